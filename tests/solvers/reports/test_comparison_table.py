import numpy as np
import pytest

from phasecut_solvers.reports import comparison_figure, comparison_in_text

CLAIM = {"reached": False, "status": "failed", "claimed_status": "infeasible"}


def line_of(solver, table):
    return next(line.split() for line in str(table).splitlines() if line.startswith(solver))


def test_the_best_interval_is_shown_once_and_each_run_by_its_own_error(rows):
    zeros = {"solver": "zeros", "reached": False, "value": 0.0, "gap": 0.5, "distance": 0.9}
    table = rows({"solver": "ipm", "low": 4.522542057184693}, zeros)
    assert str(table).startswith("The optimum is proved to lie between 4.522542057 and 4.522542772")
    assert comparison_in_text(table, details=True).count("4.52254205") == 1
    assert line_of("solver", table)[5:7] == ["error", "distance"]
    assert line_of("zeros", table)[5:7] == ["5e-01", "9e-01"]


def test_the_referee_alone_says_that_there_is_no_optimum(rows):
    best = {"best_low": np.inf, "best_high": np.inf, "best_status": "infeasible"}
    assert str(rows(CLAIM, solver="scs", **best)).startswith("The problem is infeasible")
    assert str(rows(CLAIM, solver="scs")).startswith("The optimum is proved")


def test_estimates_are_shown_where_the_bounds_have_not_met(rows):
    assert "4.5225424" in line_of("scs", rows({"best_status": "unproved"}, solver="scs"))
    assert "4.5225424" not in line_of("scs", rows({}, solver="scs"))


def test_runs_without_presolve_are_named(rows):
    runs = [{"solver": "ipm"}, {"solver": "sdpa", "presolve": False}]
    one, folder = rows(*runs, both_ways=True), rows(*runs, both_ways=True, problem="arch2")
    assert (line_of("ipm", one)[1], "†" in line_of("sdpa", one)[0]) == ("as-written", True)
    assert "† marks a run without presolve" in str(one)
    assert "without presolve: sdpa on arch2." in str(folder)
    assert all("the better run is reported" in str(table) for table in (one, folder))


@pytest.mark.parametrize("where", [{}, {"problem": "arch2"}])
@pytest.mark.parametrize(
    ("run", "is_advised"),
    [
        ({}, True),
        ({"both_ways": True}, False),
        ({"presolve": False}, False),
        ({"reached": True}, False),
        ({"solver": "ipm"}, False),
        ({"status": "unavailable"}, False),
    ],
)
def test_both_ways_are_advised_where_a_peer_failed_under_presolve(rows, where, run, is_advised):
    text = str(rows(CLAIM | run, solver="sdpa", **where))
    assert text.count('presolve="both" (--presolve-both)') == is_advised


def test_it_says_first_that_nothing_was_run(rows):
    table = rows({}, problem="a", solver="ipm")
    table.attrs |= {"runs_made": 1, "output": "rows.csv"}
    assert "Nothing was run" not in str(table)
    table.attrs["runs_made"] = 0
    first = str(table).splitlines()[0]
    assert all(words in first for words in ("Nothing was run", "rows.csv", "again=", "--again"))


@pytest.mark.parametrize("where", [{}, {"problem": "a"}])
def test_a_known_optimum_that_is_ruled_out_is_named(rows, where):
    assert "rules out" in str(rows(where, solver="ipm", known=4.6, known_agrees=False))
    assert "rules out" not in str(rows(where, solver="ipm", known=4.5, known_agrees=True))


@pytest.mark.parametrize("where", [{}, {"problem": "a"}])
def test_the_details_have_the_machine_the_versions_and_the_date(rows, where):
    table = rows(where, solver="ipm")
    details = comparison_in_text(table, details=True)
    for fact in ("Abacus, 2 cores", "version of ipm  1.2", "2026-05-01"):
        assert (fact in details, fact in str(table)) == (True, False)


def test_a_notebook_shows_names_as_text(rows):
    assert "<i>" not in rows({}, solver="<i>")._repr_html_()


def test_the_figure_shows_the_printed_means(rows):
    table = rows({"problem": "a"}, {"problem": "b", "solve_time": 4.3}, solver="ipm")
    (bar,) = comparison_figure(table).axes[1].patches
    assert (bar.get_width(), line_of("ipm", table)[-2]) == (pytest.approx(2.1), "2.100")


def test_the_legend_keeps_a_name_that_starts_with_an_underscore(rows):
    legend = comparison_figure(rows({}, problem="a", solver="_mine")).axes[0].get_legend()
    assert [text.get_text().strip() for text in legend.get_texts()] == ["_mine: 1"]


def test_no_two_solvers_share_a_colour(rows):
    names = ["ipm", "bcd", "scs", *(f"mine-{k}" for k in range(7))]
    figure = comparison_figure(rows(*({"solver": name} for name in names), problem="a"))
    curves = figure.axes[0].get_legend().get_lines()
    assert len({curve.get_color() for curve in curves}) == len(names)
    assert len({bar.get_facecolor() for bar in figure.axes[1].patches}) == len(names)
