"""The tables of a comparison as text, with the notes that a reader needs to understand them.

The printout and the tables for a paper are both put together from these. Each takes `scored_runs`.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..problems import interval_in_words
from .comparison_numbers import grid_of, performance_profile, problem_facts, scoreboard
from .comparison_runs import by_tier
from .comparison_scores import SHIFT
from .latex_sheets import latex_profile
from .sheets import Cell, Column, Document, Sheet

_WITHOUT_PRESOLVE = "\N{DAGGER}"
NO_OPTIMUM = ("infeasible", "unbounded")
# A table shows the profile at these factors of the fastest time.
_FACTORS = (1, 2, 5, 10, 100)
_NOT_RUN = "not run"
_RULED_OUT = "ruled out"
# What each word in place of a time means.
_FAILURES = {
    "inaccurate": "it stopped short of the accuracy that was asked for",
    "wrong value": "its errors are small, but its value lies too far from the proved optimum",
    "unproved": "its errors are small, but its answer is not proved",
    "claims infeasible": "it calls the problem infeasible, which its answer does not prove",
    "claims unbounded": "it calls the problem unbounded, which its answer does not prove",
    "too late": "it got there, but after the time limit",
    "time limit": "it stopped at the time limit",
    "timeout": "it had to be ended at the time limit",
    "iteration limit": "it used up its iterations",
    "stalled": "rounding errors stopped its progress",
    "failed": "it gave no usable answer",
    "memory": "it ran out of memory",
    "refused": "it would not have fitted in memory",
    "crash": "its process died",
    "error": "it raised an error",
    "unsupported": "it does not take this kind of problem",
    "unavailable": "it could not be started on this machine",
    _NOT_RUN: "the table has no such run, so the scores of the solvers cover different problems",
}


def _number_in_words(value: Any, form: str) -> str:
    """A number in this format, or a dash if it is missing."""
    return "-" if pd.isna(value) else format(value, form)


def numbers_column(heading: str, values: Iterable[Any], form: str) -> Column:
    """A column of numbers in this format."""
    return Column.of(heading, [_number_in_words(each, form) for each in values], holds_numbers=True)


def _aim_in_a_phrase(tier: float) -> str:
    """What the solvers were asked for, to follow a word such as "seconds"."""
    return "with each solver's own settings" if np.isnan(tier) else f"to an error of {tier:g}"


def grid_sheets(runs: pd.DataFrame) -> Document:
    """Problems by solvers for each tier, with each problem's optimum once, and then the notes."""
    facts = problem_facts(runs)
    about = _problem_columns(facts)
    optimum = "The optimum is proved to lie in its interval, which is rounded outwards."
    tiers = by_tier(runs)
    sheets: Document = [] if len(tiers) == 1 else [Sheet(about, f"The problems. {optimum}")]
    cells = _run_cells(runs)
    shown = []
    for tier, part in tiers:
        grid = grid_of(part, cells, "label")
        times = [
            Column(str(label), [Cell(_NOT_RUN) if pd.isna(c) else c for c in grid[label]], True)
            for label in grid
        ]
        shown += [cell.text for column in times for cell in column.cells]
        caption = f"Seconds {_aim_in_a_phrase(tier)}, or why a run failed."
        beside = [_names(grid.index)]
        if len(tiers) == 1:
            beside, caption = about, f"{caption} {optimum}"
        sheets.append(Sheet([*beside, *times], caption, best="the fastest on each problem"))
    notes = " ".join([*_glossary(shown, facts), *presolve_legend(runs)])
    return [*sheets, notes] if notes else sheets


def _names(problems: pd.Index) -> Column:
    """The problems' names. The table of one problem has none."""
    return Column.of("problem", [name or "the problem" for name in problems])


def _problem_columns(facts: pd.DataFrame) -> list[Column]:
    """Each problem's name, size and optimum, as far as the table has them."""
    columns = [_names(facts.index)]
    if facts["size"].notna().any():
        columns.append(numbers_column("size", facts["size"].astype(object), "d"))
    proved = zip(facts["best_status"], facts["best_low"], facts["best_high"], strict=True)
    optima = [
        status if status in NO_OPTIMUM else interval_in_words(low, high)
        for status, low, high in proved
    ]
    columns.append(Column.of("proved optimum", optima, holds_numbers=True))
    if "known" in facts:
        pairs = zip(facts["known"], is_ruled_out(facts), strict=True)
        known = [known_in_words(value) + f" ({_RULED_OUT})" * is_out for value, is_out in pairs]
        columns.append(Column.of("known", known, holds_numbers=True))
    return columns


def known_in_words(value: float) -> str:
    """A known optimum with the digits that it was given."""
    return _number_in_words(value, ".15g")


def is_ruled_out(rows: pd.DataFrame) -> pd.Series:
    """Whether the proved interval of each row's problem excludes its known optimum."""
    return ~rows["known_agrees"].fillna(True).astype(bool)


def _run_cells(runs: pd.DataFrame) -> pd.Series:
    """Each run's cell in the grid: its time if it counts as solved, and otherwise why it is not."""
    is_fastest = (runs["ratio"] == 1) & (runs["label"].nunique() > 1)
    cells = zip(map(_outcome, runs.itertuples()), is_fastest, presolve_marks(runs), strict=True)
    return pd.Series([Cell(*cell) for cell in cells], runs.index)


def _outcome(run: Any) -> str:
    if np.isfinite(run.seconds):
        # An answer that there is no optimum must not pass for a value that was found.
        is_news = run.claimed_status in NO_OPTIMUM and run.claimed_status != run.best_status
        return f"claims {run.claimed_status}, " * is_news + f"{run.seconds:.3f}"
    if run.reached:
        return "too late"
    if run.claimed_status in NO_OPTIMUM:
        return f"claims {run.claimed_status}"
    if run.gap <= run.tier < run.distance:
        return "wrong value"
    if run.status in ("optimal", "unproved") and not np.isnan(run.tier):
        return "inaccurate"
    return str(run.status).replace("_", " ")


def _glossary(shown: list[str], facts: pd.DataFrame) -> list[str]:
    """What the words in a grid mean, for those that it has."""
    words = {text.partition(",")[0] for text in shown}
    meanings = [f"{word.capitalize()}: {why}." for word, why in _FAILURES.items() if word in words]
    if "known" in facts and is_ruled_out(facts).any():
        why = "the proved interval excludes the known optimum, to the digits that it was given"
        meanings.append(f"{_RULED_OUT.capitalize()}: {why}.")
    return meanings


def presolve_marks(runs: pd.DataFrame) -> list[str]:
    """A mark for each run without presolve, unless the whole comparison had none."""
    was_used = runs["presolve"].any() or runs["both_ways"].any()
    return ["" if has_it or not was_used else _WITHOUT_PRESOLVE for has_it in runs["presolve"]]


def presolve_legend(runs: pd.DataFrame) -> list[str]:
    """What that mark means, if any run has it."""
    return [f"{_WITHOUT_PRESOLVE} marks a run without presolve."] * any(presolve_marks(runs))


def presolve_in_words(runs: pd.DataFrame) -> str:
    """Which runs had our presolve, and how that was chosen."""
    both_ways = "with and without our presolve, and the better run is reported."
    if runs["both_ways"].all():
        return f"Each solver ran {both_ways}"
    if runs["both_ways"].any():
        count = runs.loc[runs["both_ways"], "problem"].nunique()
        return f"On {count} of {runs['problem'].nunique()} problems, solvers ran {both_ways}"
    if runs["presolve"].all():
        return "Every solver was given the same presolved problem."
    if not runs["presolve"].any():
        return "Presolve was not used."
    if (runs.groupby("problem")["presolve"].nunique() > 1).any():
        return "Some solvers had our presolve on a problem on which others did not."
    return (
        "Every solver was given the same problems, presolved where that applies: a problem with "
        "diag U = 1 needs no presolve, and one that was begun without goes on so."
    )


def scores_sheet(runs: pd.DataFrame) -> Sheet:
    """How many problems each solver solved, and how fast."""
    scores = pd.concat([part for _, part in by_tier(scoreboard(runs))])
    has_rivals = scores["solver"].nunique() > 1
    means = [
        Cell(_number_in_words(mean, ".3f"), bool(has_rivals and solved and scaled == 1))
        for mean, scaled, solved in scores[["mean_time", "scaled", "solved"]].to_numpy()
    ]
    solved = [f"{row.solved} of {row.problems}" for row in scores.itertuples()]
    columns = [
        Column.of("solver", list(scores["solver"])),
        Column.of("formulation", [name or "-" for name in scores["formulation"]]),
        numbers_column("tier", scores["tier"], "g"),
        Column.of("solved", solved, holds_numbers=True),
        Column("mean time", means, holds_numbers=True),
        numbers_column("scaled", scores["scaled"], ".2f"),
    ]
    caption = (
        f"Problems solved, and the geometric mean of the seconds, shifted by {SHIFT} s, with "
        "failures charged the limit. Scaled is that mean over the best one."
    )
    return Sheet(columns, caption, best="the best")


def _profile_sheet(runs: pd.DataFrame) -> Sheet:
    """The performance profile at a few factors."""
    profile = performance_profile(pd.concat([part for _, part in by_tier(runs)]), _FACTORS)
    columns = [Column.of("solver", list(profile.columns))]
    columns += [numbers_column(f"within {k}", profile.loc[k], ".2f") for k in _FACTORS]
    caption = (
        "The performance profile of Dolan and Moré: the share of the problems that a solver "
        "solved within each factor of the fastest solver's time."
    )
    return Sheet(columns, caption)


def conditions_sheet(runs: pd.DataFrame) -> Sheet:
    """What a reader needs in order to repeat the comparison."""
    tiers = ["none" if np.isnan(tier) else f"{tier:g}" for tier in runs["tier"].unique()]
    repeats = _listed(runs["repeats"])
    if (runs["repeats"] > 1).any():
        repeats += "; the times are those of the median run"
    facts = [
        ("tier", ", ".join(tiers)),
        ("time limit", _listed(runs["time_limit"], " s")),
        ("threads", _listed(runs["threads"])),
        ("repeats", repeats),
        ("shift", f"{SHIFT} s"),
        ("presolve", presolve_in_words(runs)),
    ]
    for solver, part in runs.groupby("solver", sort=False):
        facts.append((f"version of {solver}", ", ".join(_recorded(part["version"]))))
    facts += [("machine", machine) for machine in _recorded(runs["machine"])]
    days = sorted(set(filter(None, runs["date"])))
    span = " to ".join(dict.fromkeys(days[:1] + days[-1:]))
    facts.append(("date", ", ".join(_recorded(runs["date"].mask(runs["date"] != "", span)))))
    names, values = zip(*facts, strict=True)
    columns = [Column.of("condition", names), Column.of("value", values)]
    return Sheet(columns, "The conditions of the comparison.")


def _listed(numbers: pd.Series, unit: str = "") -> str:
    """The values that a setting had."""
    return ", ".join(_recorded(numbers.map(lambda x: "" if np.isnan(x) else f"{x:g}{unit}")))


def _recorded(texts: pd.Series) -> list[str]:
    """Each text once, with the number of its runs if there are several."""
    counts = texts.replace("", "not recorded").value_counts(sort=False)
    if len(counts) == 1:
        return list(counts.index)
    return [f"{text} ({count} of {len(texts)} runs)" for text, count in counts.items()]


def all_sheets(runs: pd.DataFrame) -> Document:
    """Every table for a paper, with its notes."""
    return [*grid_sheets(runs), scores_sheet(runs), _profile_sheet(runs), conditions_sheet(runs)]


def profiles_in_latex(runs: pd.DataFrame) -> list[str]:
    """A figure of the whole performance profile for each tier."""
    figures = []
    for tier, part in by_tier(runs):
        profile = performance_profile(part.assign(heading=part["label"]))
        # The curves go on beyond their last step, so that it can be seen.
        profile.loc[max(2 * profile.index[-1], 10)] = profile.iloc[-1]
        curves = {}
        for label, shares in profile.items():
            corners = pd.concat([shares.iloc[:-1].drop_duplicates(), shares.iloc[-1:]])
            curves[str(label)] = list(zip(corners.index, corners, strict=True))
        figures.append(latex_profile(curves, f"The performance profile {_aim_in_a_phrase(tier)}."))
    return figures
