import os
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import phasecut_solvers as ps
from phasecut_solvers.problems import Certificate


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


# The least eigenvalue of this cost is 1.
EIGENVALUE = ps.SDP(np.array([[2.0, 1], [1, 2]]), [(np.eye(2), "==", 1)])
INFEASIBLE = ps.SDP(np.eye(2), [(np.eye(2), "==", 1), (np.array([[0, 1.0], [1, 0]]), "==", 2)])


def zeros(claim):
    class Zeros(ps.Solver):
        name = f"zeros-{claim}"
        handles_general = True

        def run(self, sdp, time_limit):
            program = sdp.program
            return ps.Answer(status=claim, point=0 * program.c, dual=0 * program.rhs)

    return Zeros()


@pytest.fixture
def folder():
    Path("set").mkdir()
    for k in (1, 2):
        cost = k * np.array([[2.0, 1], [1, 2]])
        ps.write_sdpa(f"set/p{k}.dat-s", ps.SDP(-cost, [(np.eye(2), "==", 1)]))
    return "set"


@pytest.mark.parametrize("tiers", [(), [1e-6]])
def test_a_solver_that_returns_zeros_is_not_shown_with_the_referees_interval(tiers):
    nothing, peer = ps.compare(EIGENVALUE, [zeros("optimal"), "clarabel"], tiers=tiers).itertuples()
    assert 1 - 1e-6 < nothing.best_low == peer.best_low <= 1 <= nothing.best_high < 1 + 1e-6
    assert not nothing.high - nothing.low < 0.5
    assert (nothing.reached, nothing.status, nothing.distance > 0.5) == (False, "inaccurate", True)
    assert (peer.reached, peer.best_status) == (True, "optimal")


@pytest.mark.slow
def test_the_referees_certificate_is_not_credited_to_a_solver_without_one():
    solvers = [zeros("optimal"), zeros("infeasible"), "ipm"]
    table = ps.compare(INFEASIBLE, solvers, tiers=(), presolve=False)
    assert set(table["best_status"]) == {"infeasible"}
    assert (table["status"] == "infeasible").tolist() == [False, False, True]
    assert table["reached"].tolist() == [False, False, True]


@pytest.mark.slow
def test_an_accurate_run_keeps_its_tier_where_the_referee_proves_nothing(monkeypatch):
    def silent(sdp, *_):
        return Certificate(origin=sdp.origin, size=1.0)

    monkeypatch.setattr("phasecut_solvers.reports.heats.refereed", silent)
    for tiers in ((), [1e-6]):
        assert ps.compare(EIGENVALUE, ["scs:tolerance=1e-9"], tiers=tiers)["reached"].all()


@pytest.mark.slow
def test_each_solver_is_reported_by_its_better_way_and_the_table_keeps_both(folder):
    class Harmed(ps.IPM):
        name = "harmed"

        def run(self, sdp, time_limit):
            if sdp.origin.source != "file":
                raise RuntimeError("presolved")
            return super().run(sdp, time_limit)

    settings = {"tiers": [1e-6], "output": "rows.csv"}
    assert not ps.compare(folder, [Harmed()], **settings)["reached"].any()
    table = ps.compare(folder, [Harmed()], presolve="both", **settings)
    assert table[["reached", "presolve", "both_ways"]].to_numpy().tolist() == [[1, 0, 1]] * 2
    assert len(pd.read_csv("rows.csv")) == 4


def test_a_folder_shares_one_process_a_solver_and_can_run_one_again(folder):
    class Telling(ps.IPM):
        name = "telling"

        def run(self, sdp, time_limit):
            return replace(super().run(sdp, time_limit), message=str(os.getpid()))

    solvers, settings = ["ipm", Telling()], {"tiers": (), "output": "rows.csv"}
    first = ps.compare(folder, solvers, **settings)
    assert first["message"][1] == first["message"][3] != ""
    assert all(first["date"].str.fullmatch(r"\d{4}-\d\d-\d\d") & (first["machine"] != ""))
    assert ps.compare(folder, solvers, **settings).attrs["runs_made"] == 0
    second = ps.compare(folder, solvers, again="ipm", **settings)
    assert (second["solve_time"] == first["solve_time"]).tolist() == [False, True] * 2
    assert len(pd.read_csv("rows.csv")) == 4

    Path("optima.csv").write_text("problem,published\np1,3.0\np2.dat-s,6.02\n")
    table = ps.compare(folder, "ipm", optima="optima.csv", **settings)
    assert table[["known", "known_agrees"]].to_numpy().tolist() == [[3, True], [6.02, False]]
    assert table["reached"].all()


@pytest.mark.slow
def test_repeats_report_the_median():
    class Uneven(ps.IPM):
        name = "uneven"

        def run(self, sdp, time_limit):
            if sdp.size == 2:  # not the warm-up
                os.environ["RUNS"] = runs = os.environ.get("RUNS", "") + "x"
                return replace(super().run(sdp, time_limit), iterations=pause(len(runs)))
            return super().run(sdp, time_limit)

    def pause(run):
        time.sleep({1: 1.0, 2: 0.0, 3: 0.5}[run])
        return run

    (row,) = ps.compare(EIGENVALUE, [Uneven()], tiers=(), repeats=3).itertuples()
    assert (row.repeats, row.iterations) == (3, 3)


@pytest.mark.slow
def test_a_solver_is_not_credited_with_what_presolve_proves():
    contradiction = ps.SDP(np.eye(2), [(np.eye(2), "==", 1), (np.eye(2), "==", 2)])
    table = ps.compare(contradiction, [zeros("optimal")], tiers=[1e-6])
    assert table[["best_status", "reached", "presolve"]].to_numpy().tolist() == [
        ["infeasible", False, False]
    ]


def test_a_file_is_held_to_what_it_says_and_not_to_its_repair():
    entries = [f"2 1 {i} {j} {7 if i == j else -3.5}\n" for i in (1, 2, 3) for j in range(i, 4)]
    Path("seven.sol").write_text("1 1 1\n" + "".join(entries))
    solution = ps.read_solution("seven.sol", ps.UnitDiagonalSDP(1 - np.eye(3)))
    assert (solution.status, "misses its constraints" in str(solution)) == ("inaccurate", True)


def test_the_printout_has_the_races_remarks_and_not_a_solvers_own_words():
    class Chatty(ps.IPM):
        name = "chatty"

        def run(self, sdp, time_limit):
            return replace(super().run(sdp, time_limit), message="I need no fallback settings")

    table = ps.compare(EIGENVALUE, ["auto", Chatty()], tiers=())
    assert "auto: auto chose ipm because" in str(table)
    assert ("I need no" in str(table), "I need no" in table["message"][1]) == (False, True)
