"""The parts of the `tightness` study that ask what a solver makes of the relaxation."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..summaries import median, rate, recovered, solved, tight
from .charts import (
    MISSING,
    MOST,
    PER_CENT,
    Exhibit,
    Panels,
    count_of,
    cross_table,
    curve,
    formulations,
    look_of,
    per_point,
    span,
    with_formulations,
)

_PROBLEM = ["length", "percent", "signal"]


def _terms(rows: pd.DataFrame) -> str:
    aim = "with its own settings" if rows["tier"].isna().all() else "to a checked gap of "
    aim += ", ".join(f"{tier:g}" for tier in np.unique(rows["tier"].dropna()))
    return f"each {aim}, within {span(rows['time_limit'])} s"


def solvers(rows: pd.DataFrame) -> Iterator[Exhibit]:
    """Each back end's verdicts at each length, and then its ranks."""
    rows = with_formulations(rows[(rows["mask"] == "gap") & rows["snr"].isna()])
    for _, part in rows.groupby("length"):
        yield _verdicts(part)
    if len(matched := rows[solved(rows)]):
        yield _ranks(matched)


def _verdicts(rows: pd.DataFrame) -> Exhibit:
    length, counts = span(rows["length"]), per_point(rows, "method", "percent", what="problems")
    setting = f"L = {length}, one gap, exact magnitudes; {counts}; {_terms(rows)}"
    percents = np.unique(rows["percent"])
    panels = Panels(rows, "panel", setting, MISSING, "problems (%)", ylim=(0, 100), xticks=percents)
    width = 0.75 * np.diff(percents, append=100).min()
    for _, axes, part in panels:
        colour, floor = look_of(part)["color"], np.zeros(part["percent"].nunique())
        for verdict, fill, hatch in (("tight", colour, ""), ("loose", "white", "/////")):
            shares = 100 * (part["verdict"] == verdict).groupby(part["percent"]).mean()
            style = {"facecolor": fill, "edgecolor": colour, "hatch": hatch, "linewidth": 0.6}
            axes.bar(shares.index, shares, width, floor, **style)
            floor = floor + shares.to_numpy()
    for label, fill, hatch in (("tight", "0.3", ""), ("loose", "white", "/////")):
        axes.bar(percents[0], 0, facecolor=fill, edgecolor="0.3", hatch=hatch, label=label)
    axes.bar(percents[0], 0, facecolor="none", label="the rest: undecided")
    panels.legend()

    decided = rows[rows["verdict"].isin(["tight", "loose"])]
    disputes = (decided.groupby(_PROBLEM)["verdict"].nunique() > 1).sum()
    lines = [
        {
            "solver": name,
            "formulation": formulations(runs),
            "reached the gap": count_of(solved(runs)) if runs["tier"].notna().any() else "–",
            "tight": tight(runs).sum(),
            "loose": (runs["verdict"] == "loose").sum(),
            "undecided": (~runs["verdict"].isin(["tight", "loose"])).sum(),
            "tight, yet under 20 dB": count_of(~recovered(runs)[tight(runs)]),
            "median time (s)": f"{runs['time'].median():.3f}",
        }
        for name, runs in rows.groupby("method", sort=False)
    ]
    decisive = rows["verdict"].isin(["tight", "loose"]).groupby(rows["method"]).mean()
    return Exhibit(
        f"solvers-{length}",
        f"At L = {length} the back ends decide {span((100 * decisive).round())} % of the problems, "
        f"and contradict each other on {disputes} of {len(rows.drop_duplicates(_PROBLEM))}",
        "Each verdict is our check's, from the solver's point. “Tight” needs a proof that the "
        "optimum is unique and of rank one, and “loose” an optimum of higher rank. An undecided "
        "run cannot be wrong, and shows nothing. The times are not a race: see the solvers study.",
        panels.figure,
        pd.DataFrame(lines),
    )


def _ranks(rows: pd.DataFrame) -> Exhibit:
    rows = rows[rows["length"] == rows["length"].min()]
    # A problem that one back end did not finish would tilt the others' medians.
    is_common = rows.groupby(_PROBLEM)["method"].transform("size") == rows["method"].nunique()
    rows = rows[is_common] if is_common.any() else rows
    counts = per_point(rows, "method", "percent", what="problems")
    setting = f"L = {span(rows['length'])}; {counts}; {_terms(rows)}"
    panels = Panels(rows, "panel", setting, MISSING, "numerical rank")
    for _, axes, part in panels:
        curve(axes, part, "percent", lambda cell: median(cell["rank"]), **look_of(part))
    hardest = rows[rows["percent"] == rows["percent"].max()].groupby("method")["rank"].median()
    return Exhibit(
        "ranks",
        f"At one accuracy and {rows['percent'].max():g} % missing, the median rank runs from "
        f"{hardest.min():g} ({hardest.idxmin()}) to {hardest.max():g} ({hardest.idxmax()})",
        "Only the problems on which every back end reached the gap are counted. Where the optimum "
        "is not unique, an interior-point method ends at the one of highest rank. Bands are 95 % "
        "intervals of the median.",
        panels.figure,
        cross_table(rows, "method", "percent", lambda cell: f"{cell['rank'].median():g}"),
    )


def accuracy(rows: pd.DataFrame) -> Iterator[Exhibit]:
    """The second eigenvalue against the gap."""
    rows = with_formulations(rows).assign(gap=rows["gap"].clip(lower=1e-14))
    rows["ratio"] = rows["eigenvalue_ratio"].clip(lower=1e-14)
    setting = f"L = {span(rows['length'])}, {span(rows['percent'])} % missing; a dot per run; "
    setting += f"{rows['signal'].nunique()} problems; {_terms(rows)}"
    scales = {"xscale": "log", "yscale": "log"}
    panels = Panels(rows, "panel", setting, "checked relative gap", "λ₂ / λ₁", **scales)
    slopes = {}
    for _, axes, part in panels:
        axes.plot(rows["gap"], rows["ratio"], ".", color="0.85", markersize=2, rasterized=True)
        axes.plot(part["gap"], part["ratio"], ".", color=look_of(part)["color"], markersize=3)
        if (logs := part[["gap", "ratio"]].dropna().apply(np.log))["gap"].nunique() > 2:
            slopes[part["method"].iloc[0]] = round(np.polyfit(logs["gap"], logs["ratio"], 1)[0], 1)
    table = cross_table(rows, "method", "tier", lambda cell: count_of(tight(cell)))
    table["power of the gap"] = [slopes.get(name, "–") for name in table["method"]]
    yield Exhibit(
        "accuracy",
        f"The second eigenvalue falls like the gap to a power of {span(pd.Series(slopes))}, "
        "by back end"
        if slopes
        else "Too few runs to show how the second eigenvalue falls with the gap",
        "Grey dots are all back ends' runs, and both scales have a floor of 1e-14. The power is "
        "a least-squares slope. The table counts the runs proved tight at each requested gap.",
        panels.figure,
        table,
    )


def sweeps(rows: pd.DataFrame) -> Iterator[Exhibit]:
    """What more sweeps than the paper's ten bring."""
    plain, refined = (rows[rows["method"] == name] for name in ("CR", "CR + AM"))
    measures = pd.concat(
        [
            refined.assign(measure="CR + AM recovers", met=recovered(refined)),
            plain.assign(measure="CR recovers", met=recovered(plain)),
            plain.assign(measure="rank one shows", met=plain["rank"] == 1),
        ]
    )
    setting = f"L = {span(rows['length'])}, 30 % missing; {per_point(rows, 'method', 'sweeps')}; "
    setting += "the dotted line is at the paper's ten"
    across, needs = "sweeps of BCD", []
    panels = Panels(measures, "measure", setting, across, "problems (%)", xscale="log", **PER_CENT)
    for name, axes, part in panels:
        curve(axes, part, "sweeps", lambda cell: rate(cell["met"]), **look_of(part))
        axes.axvline(10, color="0.3", linestyle=":", linewidth=1)
        shares = part.groupby("sweeps")["met"].mean()
        enough = shares.index[100 * shares >= MOST]
        needs.append(
            f"{name} " + (f"from {enough[0]:g} sweeps" if len(enough) else "at none tried")
        )
    yield Exhibit(
        "sweeps",
        f"On {MOST} % of problems, {', '.join(needs)}",
        "Bands are 95 % intervals. The table's columns are the number of sweeps.",
        panels.figure,
        cross_table(measures, "measure", "sweeps", lambda cell: count_of(cell["met"])),
    )


PARTS = {part.__name__: part for part in (solvers, accuracy, sweeps)}
