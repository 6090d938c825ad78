"""Any table from `compare`, of any release, in the one form from which it is shown."""

import numpy as np
import pandas as pd

from ..support import InputError
from .comparison_columns import PROVED_SINCE, SCHEMA
from .comparison_scores import over_the_best

_REQUIRED = ("solver", "reached", "status", "solve_time")
# The type of each column. An absent one is taken to be empty: "", NaN or False, by its type.
_TYPES = {**SCHEMA.columns, "known": float, "both_ways": bool}
# Of two findings about one problem, the earlier of these says more.
_FINDINGS = ("infeasible", "unbounded", "optimal")


def scored_runs(table: pd.DataFrame) -> pd.DataFrame:
    """A copy with every column of today's tables, and with each run's score.

    The table may lack columns, or may have been read from a CSV file by pandas. These are added:

    label
        The solver with its options. No two runs have the same problem, tier and label.
    heading
        The label, with the tier if there are several.
    spent
        The seconds to build and solve.
    seconds, ratio
        The same, and that over the fastest solver's. Both are infinite unless the run reached its
        tier within the limit.
    """
    _require_a_comparison(table)
    runs = pd.DataFrame(table).reset_index(drop=True)
    runs = runs.reindex(columns=[*_TYPES, "known_agrees"]).astype({"known_agrees": "boolean"})
    runs.attrs = {}
    for name, kind in _TYPES.items():
        if kind is str:
            runs[name] = ["" if pd.isna(cell) else str(cell) for cell in runs[name]]
        elif kind is bool:
            runs[name] = runs[name].astype("boolean").fillna(False).astype(bool)
        else:
            runs[name] = runs[name].astype(float)
    runs["repeats"] = runs["repeats"].fillna(1)

    _require_equal_terms(runs)
    # One problem's table states no version.
    version = runs["format_version"].fillna(PROVED_SINCE if "settings" in table else 1)
    runs = runs.assign(**_best_findings(runs, version >= PROVED_SINCE))

    contest = [runs["problem"], runs["tier"].fillna(0)]
    labels = _labels(runs)
    runs["label"] = _numbered(labels, runs.groupby([*contest, labels]).cumcount())
    runs["heading"] = runs["label"]
    if runs["tier"].nunique(dropna=False) > 1:
        runs["heading"] += [" " + aim_in_words(tier) for tier in runs["tier"]]
    runs["spent"] = runs["build_time"].fillna(0) + runs["solve_time"]
    is_late = runs["spent"] > runs["time_limit"]
    runs["seconds"] = runs["spent"].where(runs["reached"] & ~is_late, np.inf)
    runs["ratio"] = over_the_best(runs["seconds"], contest)
    return runs


def aim_in_words(tier: float) -> str:
    """What a solver was asked for, as in "to 1e-06". A tier of NaN is none."""
    return "as configured" if np.isnan(tier) else f"to {tier:g}"


def by_tier(runs: pd.DataFrame) -> list[tuple[float, pd.DataFrame]]:
    """Each tier with its rows, in the table's order. Runs without a tier have NaN."""
    parts = runs.groupby("tier", sort=False, dropna=False)
    return [(float(part["tier"].iloc[0]), part) for _, part in parts]


def _require_a_comparison(table: object) -> None:
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"table: must be a DataFrame from `compare`, got {type(table).__name__}")
    for name in _REQUIRED:
        if name not in table:
            raise InputError(f"table: it has no column {name!r}, so it is not from `compare`")
    if table.empty:
        raise InputError("table: it has no rows")


def _require_equal_terms(runs: pd.DataFrame) -> None:
    """A folder's file keeps the runs of every call, which one table must not mix."""
    run = [runs["problem"], runs["tier"].fillna(0), _labels(runs)]
    differences = {name: runs[name].nunique() for name in ("time_limit", "threads")}
    differences["digest"] = runs.groupby("problem")["digest"].nunique().max()
    differences["presolve"] = runs["presolve"].groupby(run).nunique().max()
    for name, count in differences.items():
        if count > 1:
            raise InputError(
                f"table: its runs differ in {name!r}, and so were not on equal terms. Select some "
                "of them, or call `compare` again with the same output, to get those that fit"
            )


def _labels(runs: pd.DataFrame) -> pd.Series:
    """Each row's solver with its options, as in "bcd:sweeps=100", for headings and legends."""
    whole = (runs["solver"] + ":" + runs["options"]).str.removesuffix(":")
    # A program's command is long, and is left out where its name is enough.
    is_alone = whole.groupby(runs["solver"]).transform("nunique") == 1
    return whole.mask(is_alone & whole.str.contains("command=", regex=False), runs["solver"])


def _numbered(names: pd.Series, earlier: pd.Series) -> list[str]:
    """The names, as in "ipm" and "ipm (2)", given how many namesakes come before each."""
    pairs = zip(names, earlier, strict=True)
    return [f"{name} ({count + 1})" if count else name for name, count in pairs]


def _best_findings(runs: pd.DataFrame, is_trusted: pd.Series) -> dict[str, pd.Series]:
    """What is proved of each run's problem. A row that does not say has only its own proof."""
    low = runs["best_low"].fillna(runs["low"].where(is_trusted)).fillna(-np.inf)
    high = runs["best_high"].fillna(runs["high"].where(is_trusted)).fillna(np.inf)
    status = runs["best_status"].mask(is_trusted & (runs["best_status"] == ""), runs["status"])

    def strongest(statuses: pd.Series) -> str:
        return next((finding for finding in _FINDINGS if finding in set(statuses)), "unproved")

    return {
        "best_low": low.groupby(runs["problem"]).transform("max"),
        "best_high": high.groupby(runs["problem"]).transform("min"),
        "best_status": status.groupby(runs["problem"]).transform(strongest),
    }
