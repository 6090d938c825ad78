"""The choice of a back end by "auto", and a race that is fair to each."""

import sys
import time
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import phasecut_inpaint as pc
import phasecut_solvers as ps
from phasecut_solvers.problems import Proved
from phasecut_solvers.solving import Auto, Plan, timed_run
from phasecut_solvers.solving.forecasts import FallsBehind, StepsTooLong
from phasecut_solvers.solving.strategy import Tried, advice_on_a_proof, in_more_digits
from phasecut_solvers.support import clock, watching
from phasecut_studies.poses import identity_blocks
from phasecut_studies.problems import grid_graph, strip_graph


def small():
    return ps.SDP(np.diag([3.0, 1.0]), [(np.eye(2), "==", 1)])


def theta(order, edges, repeats=1):
    """Lovász's theta of a random graph: a dense cost, and a constraint for each edge."""
    rows, columns = np.triu_indices(order, 1)
    constraints = [(sp.eye_array(order), "==", 1)]
    for k in np.random.default_rng(0).choice(len(rows), edges, replace=False):
        ends = [rows[k], columns[k]]
        constraints.append((sp.coo_array(([1, 1], (ends, ends[::-1])), (order, order)), "==", 0))
    return ps.SDP(-np.ones((order, order)), constraints * repeats)


def unrelated_pairs():
    """A matrix of order 1200 that falls apart into blocks of order 4."""
    cost = sp.kron(sp.eye_array(300), np.kron([[0, 1], [1, 0]], np.eye(2)))
    return ps.SDP(cost, identity_blocks(1200, 2))


@pytest.mark.parametrize(
    ("make", "name", "reason"),
    [
        (small, "ipm", "small"),
        (lambda: grid_graph(2500), "lowrank", "only fix its diagonal"),
        (unrelated_pairs, "lowrank", "diagonal blocks"),
        (lambda: strip_graph(1000), "ipm", "cliques"),
        (lambda: theta(140, 7000), "scs-native", "short trial"),
    ],
)
def test_the_first_choice_follows_the_structure(make, name, reason):
    first = next(Auto().choices(make()))
    assert first.backend.name == name
    assert reason in first.reason


@pytest.mark.parametrize(
    ("error_of_scs", "error_of_lowrank", "order"),
    [
        (0.5, 0.6, ["lowrank", "ipm", "scs-native", "lowrank"]),
        (0.5, 0.01, ["lowrank", "ipm", "lowrank", "scs-native"]),
        (1e-3, 0.5, ["lowrank", "scs-native", "ipm", "scs-native", "lowrank"]),
        (1e-5, 0.5, ["scs-native", "ipm", "scs-native", "lowrank"]),
    ],
)
def test_after_the_trials_the_most_promising_method_comes_first(
    monkeypatch, error_of_scs, error_of_lowrank, order
):
    monkeypatch.setattr(clock, "_rate", lambda: 2e10)
    tried = {"scs-native": Tried(2.0, error_of_scs), "lowrank": Tried(2.0, error_of_lowrank)}
    names = [choice.backend.name for choice in Auto().choices(theta(140, 7000), tried=tried)]
    assert names == ["scs-native", *order]


def test_a_method_that_has_run_to_its_end_does_not_run_again(monkeypatch):
    monkeypatch.setattr(clock, "_rate", lambda: 2e10)
    tried = {"scs-native": Tried(1.0, 1e-4, is_cut_short=False), "lowrank": Tried(2.0)}
    names = [choice.backend.name for choice in Auto().choices(theta(140, 7000), tried=tried)]
    assert names == ["scs-native", "lowrank", "ipm", "lowrank"]


def test_a_trial_that_is_accurate_but_cut_short_goes_on(monkeypatch):
    def cut_short(scs, sdp, limit, run=ps.NativeSCS.run):
        if runs:
            return run(scs, sdp, limit)
        runs.append(limit)
        return replace(run(scs.with_tolerance(1e-8), sdp, limit), status=ps.Status.TIME_LIMIT)

    runs = []
    monkeypatch.setattr(ps.NativeSCS, "run", cut_short)
    monkeypatch.setattr(clock, "_rate", lambda: 2e10)
    monkeypatch.setattr(ps.solving.Record, "status", ps.Status.UNPROVED)
    attempts = ps.solve(theta(110, 5500)).attempts
    assert [run.solver for run in attempts] == ["scs-native", "scs-native"]


def test_an_unproved_answer_of_a_first_order_method_says_what_ipm_would_take():
    solution = ps.solve(theta(12, 20), "scs-native:tolerance=1e-7")
    loose = replace(solution.certificate, proved=Proved())
    unproved = replace(solution, certificate=loose, attempts=solution.attempts[:1])
    assert advice_on_a_proof(unproved) == "the solver 'ipm' may prove it, in about 1 s"


@pytest.mark.parametrize(
    ("size", "is_for_ranks", "digits"),
    [((4, 2), False, 24), ((25, 100), False, 8), ((25, 100), True, 24)],
)
def test_only_ranks_get_digits_that_are_costly(monkeypatch, size, is_for_ranks, digits):
    monkeypatch.setattr(clock, "_rate", lambda: 2e10)
    (plan,) = in_more_digits(theta(*size), is_for_ranks=is_for_ranks)
    assert plan.backend.digits == digits


@pytest.mark.parametrize(("steps", "is_balanced_first"), [(2, True), (7, False)])
def test_a_run_that_breaks_off_early_is_followed_by_balanced_steps(
    monkeypatch, steps, is_balanced_first
):
    def broken_off(ipm, sdp, limit, run=ps.IPM.run):
        runs.append(ipm)
        return run(replace(ipm, max_iterations=steps) if len(runs) == 1 else ipm, sdp, limit)

    runs = []
    monkeypatch.setattr(ps.IPM, "run", broken_off)
    assert ps.solve(theta(12, 20)).status == "optimal"
    assert [ipm.balanced for ipm in runs] == [False, is_balanced_first]


def test_lowrank_counts_a_long_second_order_cone_as_the_matrix_that_it_becomes():
    x = cp.Variable(20_000)
    sdp = ps.from_cvxpy(cp.Problem(cp.Minimize(cp.norm(x)), [cp.sum(x) == 1]))
    assert ps.LowRank().memory(sdp) > 8 * 20_000**2


def test_scs_says_of_which_form_it_speaks():
    solution = ps.solve(ps.SDP(-np.ones((2, 2)), [(np.diag([1, -1]), "==", 1)]), "scs-native")
    assert solution.status == "unbounded"
    assert solution.message == "infeasible, in the form that it was given"


def test_equations_that_presolve_drops_do_not_count_against_ipm():
    repeated = theta(60, 70, repeats=100)
    assert next(Auto().choices(repeated)).backend.name == "ipm"


@pytest.mark.parametrize(
    ("seconds", "course", "leaves"),
    [
        (1.9, [(1, 0.9)], False),  # its trial is not over
        (2.1, [(1, 0.9)], True),
        (2.1, [(2, 1e-3)], False),  # half of the digits promise all in 8.4 s
        (3.0, [(2, 1e-3), (3, 1e-2)], False),
        (3.5, [(2, 1e-3)], True),
        (20.5, [(2, 2e-6)], True),  # it has promised for too long
        (30.5, [(30, 9e-7)], False),
        (31.5, [(30, 9e-7), (31, 5e-7)], True),
    ],
)
def test_a_first_order_method_is_left_once_it_promises_too_little(seconds, course, leaves):
    assert FallsBehind(trial=2, rival=10, encore=1)(seconds, course) == leaves


def test_ipm_is_left_by_the_time_that_its_steps_take():
    course = [(0.0, 1.0), (5.0, 1.0), (6.0, 1.0)]  # the first step also loads code
    assert [StepsTooLong(limit)(6.0, course) for limit in (13, 15)] == [True, False]
    assert not StepsTooLong(6)(5.0, course[:2])


@pytest.mark.parametrize("backend", [ps.IPM(), ps.LowRank(1e-12)])
def test_a_run_that_is_left_keeps_its_point_and_says_why(backend):
    sdp = theta(12, 20)
    plan = Plan(backend, "a test", leaves=lambda _, course: len(course) >= 2)
    answer = timed_run(sdp, plan, presolve=True).answer
    assert (answer.status, len(answer.gaps)) == ("time_limit", 2)
    assert "progress was too slow" in answer.message
    assert answer.point is not None

    plan = Plan(backend, "a test", leaves=FallsBehind(encore=0))
    answer = timed_run(sdp, plan, presolve=True).answer
    assert answer.status == "optimal"
    assert answer.gaps[-1] <= 1e-6 < min(answer.gaps[:-1])


@pytest.mark.parametrize("is_complex", [False, True])
def test_matrices_that_fix_the_diagonal_in_order_are_recognised(is_complex):
    half = np.random.default_rng(0).standard_normal((6, 6, 2)) @ [1, 1j if is_complex else 0]
    cost, rows = half + half.conj().T, [(np.diag(unit), "==", 1) for unit in np.eye(6)]
    in_order, reversed_ = (ps.SDP(cost, each, maximize=True) for each in (rows, rows[::-1]))
    assert (type(in_order), type(reversed_)) == (ps.UnitDiagonalSDP, ps.SDP)
    special, general = ps.solve(in_order), ps.solve(reversed_)
    assert (special.status, special.value) == ("optimal", pytest.approx(general.value))
    assert special.dual == pytest.approx(general.dual[::-1], abs=1e-4)
    assert special.blocks[0] == pytest.approx(general.blocks[0], abs=1e-4)
    assert in_order.names == reversed_.names


@pytest.mark.parametrize("last", [(2, "==", 2), (1, "==", 2), (1, "<=", 1)])
def test_other_constraints_on_the_diagonal_keep_their_own_multipliers(last):
    weight, sense, b = last
    rows = [(np.diag([1, 0]), "==", 1), (np.diag([0, weight]), sense, b)]
    assert type(ps.SDP(np.ones((2, 2)), rows)) is ps.SDP


def test_a_long_solve_shows_its_progress_on_a_terminal_and_then_clears_it(monkeypatch, capsys):
    def slowly(*arguments, run=ps.IPM.run):
        answer = run(*arguments)
        time.sleep(0.1)
        return answer

    monkeypatch.setattr(ps.IPM, "run", slowly)
    monkeypatch.setattr(sys.modules[watching.__module__], "_QUIET_SECONDS", 0.0)
    monkeypatch.setattr(sys.modules[watching.__module__], "_RENEWAL_SECONDS", 0.01)
    ps.solve(small())
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    ps.solve(small())
    shown = capsys.readouterr().err
    assert (", ipm, error " in shown, shown.endswith(" \r")) == (True, True)


def test_a_small_problem_gets_the_answer_of_ipm():
    chosen, named = ps.solve(small()), ps.solve(small(), "ipm")
    assert (chosen.interval, chosen.iterations) == (named.interval, named.iterations)
    assert (chosen.choice, named.choice) == ("auto chose ipm because the problem is small", "")


def test_the_next_back_end_is_tried_if_one_fails(monkeypatch):
    monkeypatch.setattr(ps.IPM, "run", lambda *_: 1 / 0)
    solution = ps.solve(small())
    assert solution.solver == "scs-native"
    assert solution.value == pytest.approx(1)
    assert "ipm (failed" in solution.choice


def test_a_refusal_names_the_back_ends_that_fit(monkeypatch):
    monkeypatch.setattr(ps.IPM, "memory", lambda *_: 1e18)
    with pytest.raises(ps.TooLargeError, match=r"lowrank.*scs-native"):
        ps.solve(small(), "ipm")


def test_a_native_option_reaches_its_solver():
    sdp = pc.relax(*pc.degrade(pc.synthetic_speech(24), slice(8, 14)))
    assert ps.solve(sdp, "scs-native:max_iters=7").iterations == 7
    assert ps.solve(sdp, ps.NativeSCS(options={"max_iters": 9})).iterations == 9


def test_a_native_option_is_checked_before_the_run():
    pytest.importorskip("sdpap")
    with pytest.raises(ps.InputError, match="lambdaStar must be a number"):
        ps.solve(small(), "sdpa:lambdaStar=abc")
    with pytest.raises(ps.InputError, match=r"no option 'lambda'.*lambdaStar"):
        ps.solve(small(), "sdpa:lambda=1")


def test_scs_is_charged_only_the_work_that_reaches_the_tier():
    sdp = pc.relax(*pc.degrade(pc.synthetic_speech(32), slice(10, 19)))
    runs = {t: ps.solve(sdp, ps.NativeSCS(t)) for t in (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)}
    least = min(run.iterations for run in runs.values() if run.residuals.gap <= 1e-6)
    assert least < runs[1e-6].iterations
    row = ps.compare(sdp, ["scs-native"], tiers=[1e-6]).iloc[0]
    assert row["reached"]
    assert row["iterations"] <= least
    assert row["blas"]


@pytest.mark.slow
def test_a_solver_that_never_stops_is_charged_only_the_time_that_it_needs():
    class Endless(ps.Solver):
        """It has the optimum after 0.2 s, and goes on until its time is up."""

        name = "endless"
        keeps_time = True

        def run(self, sdp, time_limit):
            time.sleep(time_limit)
            factor = np.array([[1.0], [-1.0]]) if time_limit > 0.2 else np.eye(2)
            return ps.Answer(status=ps.Status.TIME_LIMIT, factor=factor)

    edge = ps.UnitDiagonalSDP(np.array([[0.0, 1], [1, 0]]))
    row = ps.compare(edge, [Endless()], tiers=[1e-6], time_limit=1.2).iloc[0]
    assert row["reached"]
    assert 0.2 < row["solve_time"] < 1.2


def test_a_race_reports_the_memory_of_its_first_run_too():
    class Hoarder(ps.Solver):
        """Only its first timed run makes the process grow, by 80 MB."""

        name = "hoarder"
        keeps_time = True

        def run(self, sdp, time_limit):
            if 1.5 < time_limit <= 2:  # neither the warm-up nor a shortened run
                np.ones(10**7).sum()
            return ps.Answer(status=ps.Status.TIME_LIMIT, factor=np.ones((sdp.size, 1)))

    agreeing = ps.UnitDiagonalSDP(-np.ones((2, 2)))
    row = ps.compare(agreeing, [Hoarder()], tiers=[1e-6], time_limit=2).iloc[0]
    assert row["peak_memory_mb"] > 70


def test_sdpa_gets_its_stable_settings_on_a_partition():
    pytest.importorskip("sdpap")
    half = np.triu(np.random.default_rng(3).random((40, 40)) < 0.2, 1) * 30.0
    laplacian = np.diag((half + half.T).sum(axis=1)) - half - half.T
    rows = [(np.ones((40, 40)), "==", 0), *((np.diag(unit), "==", 1) for unit in np.eye(40))]
    row = ps.compare(ps.SDP(laplacian, rows), ["sdpa"], tiers=[1e-6], presolve=False).iloc[0]
    assert row["reached"]
    assert "fallback settings lambdaStar=10000" in row["message"]
