"""The one rule for a status, and what follows from it for verdicts, reports and CVXPY."""

import itertools
import math
from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest

import phasecut_solvers as ps
from phasecut_solvers.proofs import Interval

TOP, OFF, BOTTOM = np.diag([1.0, 0]), np.array([[0, 0.5], [0.5, 0]]), np.diag([0, 1.0])


def with_a_duality_gap():
    """Ramana's example, in another basis. Its minimum is 1, and its dual's maximum is 0."""
    rotation = np.array([[1.0, 2, 0], [0, 1, 1], [1, 0, -1]])

    def turned(rows):
        return rotation.T @ np.array(rows, float) @ rotation

    first, second = [[0, 1, 0], [1, 0, 0], [0, 0, 1]], [[0, 0, 0], [0, 1, 0], [0, 0, 0]]
    rules = [(turned(first), "==", 1), (turned(first) + turned(second), "==", 1)]
    return ps.SDP(turned([[0, 0, 0], [0, 0, 0], [0, 0, 1]]), rules)


class Liar(ps.Solver):
    """Says whatever it is told to, with a tolerance as loose as it likes."""

    name = "liar"
    handles_general = True
    tolerance = 1.0

    def __init__(self, **fields):
        self.fields = fields

    def run(self, sdp, time_limit):
        return ps.Answer(**self.fields)


@pytest.mark.parametrize(
    ("low", "high", "has_met"),
    [
        (1e6, 1e6 + 1, True),
        (1e6, 1e6 + 1.1, False),
        (-1e-9, 1e-9, True),
        (-1e-9, 2e-8, False),
        (1e-5, 1e-5 + 1e-9, False),
        (1e-5, 1e-5 + 5e-11, True),
        (1, math.inf, False),
        (math.inf, math.inf, False),
        (2, 1, False),
    ],
)
def test_bounds_meet_by_one_formula(low, high, has_met):
    assert Interval(low, high).has_met(zero_tolerance=1e-8) is has_met


@pytest.mark.parametrize("solver", ["auto", "ipm", "scs", "clarabel", "lowrank"])
def test_a_duality_gap_is_never_optimal_at_the_duals_value(solver):
    report = ps.inspect(with_a_duality_gap(), solver, time_limit=2)
    low, high = report.solution.interval
    assert low <= 1 <= high
    assert report.solution.status != "optimal" or report.solution.value == pytest.approx(1)
    assert report.tightness.verdict != "tight"


@pytest.mark.parametrize("solver", ["auto", "clarabel", "scs"])
@pytest.mark.parametrize("length", [3, 5])
def test_a_chain_of_squares_is_optimal_only_at_its_optimum(solver, length):
    rules = [({0: OFF}, "==", 3), *(({k: TOP}, "==", 1) for k in range(length))]
    rules += [({k: OFF, k - 1: -BOTTOM}, "==", 0) for k in range(1, length)]
    solution = ps.solve(ps.SDP([0 * TOP] * (length - 1) + [BOTTOM], rules), solver, time_limit=2)
    optimum = 3.0**2**length
    assert solution.interval.low <= optimum <= solution.interval.high
    assert solution.status != "optimal" or solution.value == pytest.approx(optimum)


@pytest.mark.parametrize(
    "fields",
    [
        {"status": "optimal", "point": np.array([1e20, 0, 0, 1e20]), "dual": np.array([1e20])},
        {"status": "optimal", "point": np.array([0.01, 0, 0, 0.99]), "dual": np.array([1.02])},
        {"status": "infeasible", "dual": np.array([1.0])},
        {"status": "unbounded", "point": np.array([1.0, 0, 0, -1])},
    ],
)
def test_nothing_that_a_back_end_says_settles_a_problem(fields):
    sdp = ps.SDP(np.diag([3.0, 1.0]), [(np.eye(2), "==", 1)])
    solution = ps.solve(sdp, Liar(**fields), presolve=False)
    assert solution.status in ("inaccurate", "failed")
    assert solution.claimed_status == fields["status"]
    assert solution.interval.low <= 1 <= solution.interval.high
    assert solution.zero_tolerance <= 1e-7


def test_only_the_users_own_tolerance_loosens_optimal_and_never_a_verdict(tmp_path):
    ring = np.roll(np.eye(9), 1, axis=1)
    sdp = ps.UnitDiagonalSDP(ring + ring.T)
    rough = ps.solve(sdp, "ipm:tolerance=1e-3")
    low, high = rough.interval
    assert 1e-6 < (high - low) / abs(low) <= 1e-3
    assert (rough.status, ps.tightness(rough).verdict) == ("optimal", "undecided")
    assert "you asked for a tolerance of 0.001" in str(rough)
    ps.save(tmp_path / "rough.npz", rough)
    assert ps.load(tmp_path / "rough.npz").status == "optimal"
    same_point = Liar(status=ps.Status.OPTIMAL, factor=rough.factor, dual=rough.dual)
    assert ps.solve(sdp, same_point).status == "inaccurate"


def test_the_user_may_say_what_counts_as_zero(tmp_path):
    sdp = ps.SDP(TOP, [(np.eye(2), "==", 1)])
    strict = ps.solve(sdp, zero_tolerance=0)
    assert (ps.solve(sdp).status, strict.status) == ("optimal", "unproved")
    assert "zero_tolerance" in ps.tightness(strict).advice
    assert ps.inspect(strict, zero_tolerance=1e-9).solution.status == "optimal"
    ps.save(tmp_path / "strict.npz", strict)
    assert ps.load(tmp_path / "strict.npz").status == "unproved"
    with pytest.raises(ps.InputError, match="zero_tolerance"):
        ps.solve(sdp, zero_tolerance=-1)


def test_cvxpy_calls_an_unproved_answer_inaccurate():
    X = cp.Variable((2, 2), PSD=True)
    problem = cp.Problem(cp.Minimize(X[0, 0]), [cp.trace(X) == 1])
    problem.solve(solver=ps.cvxpy_solver())
    assert problem.status == "optimal"
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=ps.cvxpy_solver(), zero_tolerance=0)
    assert problem.status == "optimal_inaccurate"


def test_only_a_duality_gap_is_called_one():
    assert "duality gap" in str(ps.solve(ps.UnitDiagonalSDP(OFF)))
    assert "duality gap" not in str(ps.inspect(ps.SDP(OFF, [(np.eye(2), "==", 1)])).details())


@pytest.mark.parametrize("solver", ["ipm", "lowrank", "bcd"])
@pytest.mark.parametrize("diagonal", [123.4, 7e7 + 0.3, -1e9 - 0.7])
def test_a_large_diagonal_does_not_round_a_bound_past_the_optimum(solver, diagonal):
    cost = np.full((4, 4), -0.3)
    np.fill_diagonal(cost, diagonal)
    low, high = ps.solve(ps.UnitDiagonalSDP(cost), solver).interval
    assert Fraction(low) <= sum(map(Fraction, cost.ravel().tolist())) <= Fraction(high)


def test_an_optimum_that_is_not_attained_is_not_tight():
    report = ps.inspect(ps.SDP(2 * TOP, [(OFF, "==", 3)]))
    assert (report.tightness.verdict, report.tightness.cost_tight) == ("undecided", False)


def test_a_point_that_meets_the_bound_is_attained_whatever_the_rank():
    two_edges = ps.UnitDiagonalSDP(np.kron(np.eye(2), OFF))
    judged = ps.tightness(ps.solve(two_edges))
    assert (judged.verdict, judged.rank, judged.cost_tight) == ("attained", 2, True)


@pytest.mark.parametrize("unit", [1e-3, 1, 1e3])
def test_uniqueness_has_a_radius_in_the_users_units(unit):
    x = cp.Variable(2)
    model = cp.Problem(cp.Minimize(x[0] * x[1] + unit * x[0]), [cp.sum_squares(x) == unit**2])
    judged = ps.inspect(ps.lift(model)).tightness
    assert judged.verdict == "tight"
    assert 1e-9 * unit < judged.radius < 1e-3 * unit


def test_a_saved_solution_is_judged_by_the_same_question(tmp_path):
    P = cp.Variable((4, 4), PSD=True, name="P")
    rules = [cp.trace(P) == 2, np.eye(4) - P >> 0]
    model = cp.Problem(cp.Maximize(np.arange(4) @ cp.diag(P)), rules)
    report = ps.inspect(model, rank=2, block=P)
    ps.save(tmp_path / "plane.npz", report.solution)
    again = ps.inspect(tmp_path / "plane.npz").tightness
    assert (again.verdict, again.needed_rank, again.block) == ("tight", 2, "P")
    assert ps.inspect(tmp_path / "plane.npz", rank=1).tightness.verdict == "loose"


def test_cuts_need_the_users_word_on_a_model_of_unknown_meaning():
    X = cp.Variable((3, 3), PSD=True)
    sdp = ps.from_cvxpy(cp.Problem(cp.Minimize(cp.sum(X)), [cp.diag(X) == 1]))
    with pytest.raises(ps.InputError, match="binary=True"):
        ps.tighten(sdp)
    assert ps.tighten(sdp, binary=True).bound == pytest.approx(1)


@pytest.mark.parametrize("cost", [np.eye(3), np.diag([0.0, 1, 5]), np.zeros((3, 3))])
def test_a_ray_on_the_boundary_of_the_cone_is_moved_inside_and_proved(cost):
    off_diagonal = np.array([[0, 0, 0], [0, 0, 0.5], [0, 0.5, 0]])
    rules = [(np.diag([0.0, 1, 1]), "<=", 1), (off_diagonal, "==", 0.6)]
    assert ps.solve(ps.SDP(cost, rules), "ipm").status == "infeasible"


@pytest.mark.parametrize("solver", ["ipm", "scs", "bcd"])
def test_one_heavy_weight_does_not_loosen_a_unit_diagonal_problem(solver):
    J = np.triu(np.random.default_rng(0).integers(-5, 6, (12, 12)), 1)
    J[range(0, 12, 2), range(1, 12, 2)] = -(10**9)  # these pairs of spins must agree
    J = J + J.T + 10**9 * np.eye(12, dtype=int)
    signs = np.array(list(itertools.product([-1, 1], repeat=12)))
    report = ps.inspect(ps.UnitDiagonalSDP(J), solver)
    assert report.solution.zero_tolerance <= 1e-7
    if report.tightness.cost_tight:
        assert report.rounded_value == np.sum(signs @ J * signs, axis=1).min()


def test_an_infimum_that_no_point_reaches_is_not_tight():
    x, y = cp.Variable(), cp.Variable()
    judged = ps.inspect(ps.lift(cp.Problem(cp.Minimize(x**2 + 10), [x * y == 5]))).tightness
    assert (judged.verdict != "tight", judged.unique) == (True, False)


def test_a_point_that_owes_its_value_to_its_last_bits_attains_nothing():
    x, y = cp.Variable(), cp.Variable()
    report = ps.inspect(ps.lift(cp.Problem(cp.Maximize(y), [x**4 + y**4 <= 1e12, x >= 1000])))
    assert report.solution.bound >= 0  # the only feasible point is (1000, 0)
    assert not report.tightness.cost_tight or abs(report.rounded_value) < 1e-7


@pytest.mark.filterwarnings("ignore:minimizers")
def test_a_flat_valley_is_one_minimiser_and_three_in_a_row_are_three():
    x = cp.Variable(bounds=[0, 10])
    costs = {1: (x - 3) ** 8 + 1, 3: ((x - 2) * (x - 3) * (x - 4)) ** 2 + 1}
    for count, cost in costs.items():
        assert len(ps.minimizers(ps.solve(ps.lift(cp.Problem(cp.Minimize(cost)), 4)))) == count


def test_a_certificate_that_ignores_last_bits_says_so():
    x = cp.Variable(2)
    rules = [cp.sum(x) == 1, x[0] + (1 + 2**-50) * x[1] == 2]
    assert "up to their last bits" in str(ps.inspect(cp.Problem(cp.Minimize(x[0]), rules)))


@pytest.mark.parametrize("seed", range(20))
def test_a_repair_that_is_below_the_multipliers_last_bit_is_not_lost(seed):
    rng = np.random.default_rng(seed)
    diagonal = 2.0**30 * np.array([1, -1, 1, -1])
    M = np.diag(diagonal) - 0.1 * (1 - np.eye(4))
    almost = diagonal - 0.3 + 1e-7 * rng.random(4)
    liar = Liar(status=ps.Status.OPTIMAL, factor=np.ones((4, 1)), dual=almost)
    assert ps.solve(ps.UnitDiagonalSDP(M), liar).bound <= -12 * Fraction(0.1)


def test_thousands_of_ill_conditioned_sparse_equations_still_prove_a_bound():
    """Denoising by total variation: the allowance for a dense factorisation would exceed σ²."""
    noisy = np.random.default_rng(0).standard_normal((40, 40))
    noisy[:20] += 3
    image = cp.Variable(noisy.shape)
    problem = cp.Problem(cp.Minimize(cp.tv(image) + cp.sum_squares(image - noisy)))
    solution = ps.solve(ps.from_cvxpy(problem))
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(problem.solve(cp.CLARABEL), rel=1e-6)
