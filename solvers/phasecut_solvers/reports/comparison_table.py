"""The table that `compare` returns, and its short form for a terminal or a notebook."""

import pandas as pd

from ..backends import BCD, IPM, LowRank
from ..problems import DIMACS, bounds_in_a_clause
from ..solving import Auto
from ..support import html_folded
from .comparison_numbers import problem_facts
from .comparison_runs import scored_runs
from .comparison_sheets import (
    NO_OPTIMUM,
    conditions_sheet,
    grid_sheets,
    is_ruled_out,
    known_in_words,
    numbers_column,
    presolve_in_words,
    presolve_legend,
    presolve_marks,
    scores_sheet,
)
from .sheets import Cell, Column, Document, Sheet, in_html, in_text

#: The format of each column of numbers that is shown.
_FORMATS = {
    **dict.fromkeys(("gap", "distance", *DIMACS), ".0e"),
    **dict.fromkeys(("spent", "build_time", "solve_time"), ".3f"),
    **dict.fromkeys(("rank", "iterations", "peak_memory_mb"), ".0f"),
    "tier": "g",
    "value": ".8g",
    "ser": ".1f",
}
_HEADINGS = {"gap": "error", "value": "estimate", "spent": "seconds"}
# These are made for our presolve. Any other solver may be harmed by it.
_OUR_SOLVERS = (IPM.name, BCD.name, LowRank.name, Auto.name)
# A solver with one of these statuses never saw the problem.
_NOT_STARTED = ("unavailable", "unsupported", "refused")
# A sentence names at most so many problems. The details show them all.
_MOST_NAMES = 5


class Comparison(pd.DataFrame):
    """A DataFrame that prints as a few lines. `details`, or any slice of it, is a plain one."""

    @property
    def _constructor(self) -> type[pd.DataFrame]:
        return pd.DataFrame

    def details(self) -> pd.DataFrame:
        """Every column, as a plain DataFrame."""
        return self.iloc[:]

    def __repr__(self) -> str:
        try:
            return in_text(printout(self))
        except (KeyError, TypeError, ValueError):  # its owner has changed its columns
            return repr(self.details())

    def _repr_html_(self) -> str:
        details = self.details().to_html()
        try:
            return in_html(printout(self)) + html_folded(details)
        except (KeyError, TypeError, ValueError):
            return details


def printout(table: pd.DataFrame, *, details: bool = False) -> Document:
    """The answer, one small table, and what went wrong. The details have every run."""
    runs = scored_runs(table)
    brief: Document
    if "problem" in table:
        brief = [scores_sheet(runs), *_ruled_out(runs), presolve_in_words(runs)]
        brief.append(_without_presolve(runs))
        more = grid_sheets(runs) if details else []
    else:
        brief = [*_answer(runs), _fastest(runs), *_each_run(runs), *_remarks(table, runs)]
        more = _errors_and_costs(runs) if details else []
    parts: Document = [_nothing_was_run(table), *brief, _presolve_advice(runs)]
    parts.append(table.attrs.get("note", ""))
    if details:
        parts += [*more, conditions_sheet(runs)]
    return [part for part in parts if part]


def _nothing_was_run(table: pd.DataFrame) -> str:
    if table.attrs.get("runs_made") != 0:
        return ""
    return (
        f"Nothing was run: all rows came from {table.attrs.get('output', 'the stored table')}. "
        "To repeat a solver, name it with again= (--again SOLVER)."
    )


def _answer(runs: pd.DataFrame) -> list[str]:
    """What is proved of one problem's optimum, and whether the known one agrees."""
    facts = problem_facts(runs)
    best = facts.iloc[0]
    if best["best_status"] in NO_OPTIMUM:
        proved = f"The problem is {best['best_status']}, by a certificate that is proved."
    else:
        clause = bounds_in_a_clause("the optimum", best["best_low"], best["best_high"])
        proved = f"{clause[0].upper()}{clause[1:]}."
    if "known" not in facts:
        return [proved]
    finding = "rules out" if is_ruled_out(facts).any() else "does not rule out"
    return [proved, f"That {finding} the known optimum, {known_in_words(best['known'])}."]


def _ruled_out(runs: pd.DataFrame) -> list[str]:
    """For a folder: the problems whose known optimum is proved wrong."""
    names = _some_of(runs.loc[is_ruled_out(runs), "problem"])
    return [f"The proved interval rules out the known optimum of {names}."] if names else []


def _without_presolve(runs: pd.DataFrame) -> str:
    """For a folder: which runs had no presolve, unless none had."""
    marked = runs[[bool(mark) for mark in presolve_marks(runs)]]
    is_of_all = ~marked["problem"].isin(runs.loc[runs["presolve"], "problem"])
    whose = marked["heading"].mask(is_of_all, "every solver")
    groups = marked["problem"].groupby(whose, sort=False)
    clauses = "; ".join(f"{who} on {_some_of(problems)}" for who, problems in groups)
    return f"Reported without presolve: {clauses}." if clauses else ""


def _some_of(problems: pd.Series) -> str:
    """The first few of these names, and how many more there are."""
    names = list(problems.unique())
    more = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + f" and {more} more" * (more > 0)


def _fastest(runs: pd.DataFrame) -> str:
    """Which solver was the first to reach the highest accuracy that any reached."""
    winners = runs[runs["ratio"] == 1]
    if winners.empty:
        is_cut_short = (runs["reached"] | runs["status"].isin(["timeout", "time_limit"])).any()
        advice = " in time; try a longer time limit" if is_cut_short else ""
        return f"No solver reached the accuracy that was asked for{advice}."
    if winners["tier"].isna().all():
        return "Each solver ran with its own settings, so their accuracies and times differ."
    tier, label, seconds = winners.sort_values("tier").iloc[0][["tier", "label", "seconds"]]
    return f"The fastest to an error of {tier:g} was {label}, in {seconds:.3f} s."


def _each_run(runs: pd.DataFrame) -> Document:
    """One problem's runs, each with its own error and its distance from the proved interval."""
    # Where the bounds have not met, the solvers' values are the best that there is.
    estimate = ["value"] if (runs["best_status"] == "unproved").all() else []
    distance, score = ([name] if runs[name].notna().any() else [] for name in ("distance", "ser"))
    names = ["formulation", "tier", "reached", "status", *estimate, "gap", *distance]
    names += ["rank", "verdict", *score, "spent"]
    sheet = _shown(runs, names)
    meaning = "Distance is how far a run's value lies outside the proved interval, relatively."
    return [sheet, meaning] if distance else [sheet]


def _errors_and_costs(runs: pd.DataFrame) -> Document:
    """One problem's runs in detail."""
    costs = ["iterations", "build_time", "solve_time", "peak_memory_mb"]
    return [
        _shown(runs, ["tier", "claimed_status", "value", *costs]),
        _shown(runs, ["tier", *DIMACS]),
        _shown(runs, ["tier", "settings"]),
        _shown(runs.drop_duplicates("label"), ["blas"]),
    ]


def _shown(runs: pd.DataFrame, names: list[str]) -> Sheet:
    """These columns as text, after each run's solver."""
    pairs = zip(runs["label"], presolve_marks(runs), strict=True)
    columns = [Column("solver", [Cell(label, mark=mark) for label, mark in pairs])]
    for name in names:
        heading = _HEADINGS.get(name, name.replace("_", " "))
        if name in _FORMATS:
            columns.append(numbers_column(heading, runs[name], _FORMATS[name]))
        elif name == "reached":
            columns.append(Column.of(heading, ["yes" if each else "no" for each in runs[name]]))
        else:
            columns.append(Column.of(heading, [text or "-" for text in runs[name]]))
    return Sheet(columns)


def _remarks(table: pd.DataFrame, runs: pd.DataFrame) -> list[str]:
    """Why some solvers gave nothing or ran otherwise, and whether there was a presolve."""
    noted = table.attrs.get("remarks", {})
    remarks = []
    for row, run in zip(table.index, runs.itertuples(), strict=True):
        if pd.isna(run.gap):
            remarks.append(f"{run.label}: {run.status}: {run.message}".removesuffix(": "))
        elif noted.get(row):
            remarks.append(f"{run.label}: {'; '.join(noted[row])}")
    return [*dict.fromkeys(remarks), " ".join([presolve_in_words(runs), *presolve_legend(runs)])]


def _presolve_advice(runs: pd.DataFrame) -> str:
    """Name the peers that failed with our presolve, and were not tried without it."""
    is_peer = ~runs["solver"].isin(_OUR_SOLVERS) & ~runs["status"].isin(_NOT_STARTED)
    failed = runs[is_peer & runs["presolve"] & ~runs["both_ways"] & ~runs["reached"]]
    if failed.empty:
        return ""
    return (
        f"Our presolve can harm a solver, and {', '.join(failed['label'].unique())} failed with "
        'it. presolve="both" (--presolve-both) also runs each solver without.'
    )
