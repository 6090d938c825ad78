"""Figures and tables for the `tightness` study."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from phasecut_solvers.figures import plain, style_of, tidy

from .charts import (
    Exhibit,
    count_of,
    cross_table,
    curve,
    formulations,
    legend,
    method_curves,
    panels,
    runs_per_point,
)
from .summaries import RECOVERED_ABOVE, Interval, median, rate, recovery

_PROBLEM = ["length", "percent", "signal", "mask", "snr"]
_MISSING = "missing samples (%)"


def tightness(rows: pd.DataFrame) -> Iterator[Exhibit]:
    """One exhibit per part of the study that has rows yet."""
    parts = {
        "relaxation": _relaxation,
        "solvers": _solvers,
        "accuracy": _accuracy,
        "sweeps": _sweeps,
    }
    for name, exhibit in parts.items():
        if len(part := rows[rows["part"] == name]):
            yield exhibit(part)


def _tight(rows: pd.DataFrame) -> Interval:
    return rate(rows["verdict"] == "tight")


def _ratio(rows: pd.DataFrame) -> Interval:
    return median(rows["eigenvalue_ratio"].clip(lower=1e-12), failed=1.0)


def _mark_theorem(axes: Axes) -> None:
    axes.axvline(100 / 3, color="0.3", linestyle=":", linewidth=1.2, label="theorem's one third")


def _relaxation(rows: pd.DataFrame) -> Exhibit:
    setting = "L = " + rows["length"].map("{:g}".format)
    setting += np.where(rows["mask"] == "gap", "", ", scattered")
    setting += rows["snr"].map(lambda snr: "" if np.isnan(snr) else f", SNR {snr:g} dB")
    rows = rows.assign(setting=setting)
    figure, all_axes = panels(3)
    # Every curve is ipm's, so they differ by shade and dash rather than by the methods' colours.
    shades = dict(zip(np.unique(rows["length"]), ("#7fb8d8", "#0072B2", "#00304d"), strict=False))
    for index, (name, part) in enumerate(rows.groupby("setting", sort=False)):
        first = part.iloc[0]
        dashes = "--" if first["mask"] != "gap" else "-" if np.isnan(first["snr"]) else "-."
        color = shades[first["length"]] if np.isnan(first["snr"]) else f"{first['snr'] / 130:.2f}"
        style = {
            "color": color,
            "linestyle": dashes,
            "marker": "osD^vPX*"[index % 8],
            "label": name,
        }
        for axes, statistic in zip(all_axes, (_tight, _ratio, recovery), strict=True):
            curve(axes, part, "percent", statistic, **style)
    for axes, label in zip(
        all_axes, ("proved tight (%)", "median λ₂ / λ₁", "recovered (%)"), strict=True
    ):
        _mark_theorem(axes)
        tidy(axes, xlabel=_MISSING, ylabel=label)
    all_axes[1].set_yscale("log")
    figure.suptitle(
        f"The relaxation solved by ipm ({formulations(rows)}), "
        f"{runs_per_point(rows, 'setting', 'percent')} per point"
    )
    legend(figure)
    return Exhibit(
        "relaxation",
        "Where the relaxation stops being tight",
        "Magnitudes are exact unless an SNR is given. Recovery is by eigenvector rounding alone. "
        "Bands are 95 % intervals. The table counts the problems proved tight at each percentage.",
        figure,
        cross_table(rows, "setting", "percent", lambda cell: count_of(cell["verdict"] == "tight")),
    )


def _solvers(rows: pd.DataFrame) -> Exhibit:
    plain_gaps = rows[(rows["mask"] == "gap") & rows["snr"].isna()]
    figure, all_axes = panels(3)
    statistics = {"proved tight (%)": _tight, "median λ₂ / λ₁": _ratio, "recovered (%)": recovery}
    for axes, (label, statistic) in zip(all_axes, statistics.items(), strict=True):
        method_curves(axes, plain_gaps, "percent", statistic)
        _mark_theorem(axes)
        tidy(axes, xlabel=_MISSING, ylabel=label)
    all_axes[1].set_yscale("log")
    figure.suptitle(
        f"One gap, exact magnitudes, {runs_per_point(plain_gaps, 'method', 'percent')} per point"
    )
    legend(figure)

    proved = rows.loc[(rows["method"] == "ipm") & (rows["verdict"] == "tight"), _PROBLEM]
    rows = rows.merge(proved.assign(proved=True), how="left", on=_PROBLEM)
    lines = []
    for name, runs in rows.groupby("method", sort=False):
        tight, loose = runs["verdict"] == "tight", runs["verdict"] == "loose"
        exact = runs["snr"].isna()
        easy = exact & (runs["mask"] == "gap") & (runs["percent"] <= 25)
        lines.append(
            {
                "solver": name,
                "formulation": formulations(runs),
                "runs": len(runs),
                "time limit (s)": f"{runs['time_limit'].max():g}",
                "tight": tight.sum(),
                "loose": loose.sum(),
                "undecided": (~tight & ~loose).sum(),
                "tight, one gap up to 25 %": count_of(tight[easy]),
                "tight, yet under 20 dB": count_of(runs["ser"][tight & exact] <= RECOVERED_ABOVE),
                "loose, where ipm proves tight": count_of(runs["proved"][loose].notna()),
            }
        )
    return Exhibit(
        "solvers",
        "What each back end makes of the relaxation",
        "This is no race: the time limits differ, as the table shows. Each solver runs with its "
        "defaults, on both lengths. The slower peers get a few of the "
        "signals, and Clarabel only gaps of up to 40 samples. The table adds the noisy and the "
        "scattered problems; its last two columns count wrong verdicts among those given. "
        "An undecided run cannot be wrong, and shows nothing.",
        figure,
        pd.DataFrame(lines),
    )


def _accuracy(rows: pd.DataFrame) -> Exhibit:
    figure, all_axes = panels(3, sharex=True)
    columns = {"eigenvalue_ratio": "λ₂ / λ₁", "rank": "numerical rank", "ser": "SER (dB)"}
    for axes, (column, label) in zip(all_axes, columns.items(), strict=True):
        for name, runs in rows.groupby("method", sort=False):
            gaps = runs["gap"].clip(lower=1e-16)
            style = style_of(str(name), linestyle="", markersize=4)
            axes.plot(gaps, runs[column], label=plain(str(name)), **style)
        tidy(axes, xlabel="certified relative gap", ylabel=label, xscale="log")
    all_axes[0].set_yscale("log")
    all_axes[0].invert_xaxis()
    figure.suptitle(f"L = {rows['length'].iloc[0]:g}, 25 % missing; one point per run")
    table = cross_table(rows, "method", "tier", lambda cell: count_of(cell["verdict"] == "tight"))
    table.insert(1, "formulation", [formulations(r) for _, r in rows.groupby("method", sort=False)])
    legend(figure)
    return Exhibit(
        "accuracy",
        "Rank and SER against accuracy",
        "The second eigenvalue falls with the square root of the gap, whichever solver gets there. "
        "The table counts the runs proved tight at each requested gap.",
        figure,
        table,
    )


def _sweeps(rows: pd.DataFrame) -> Exhibit:
    figure, (ratio, ser, recovered) = panels(3, sharex=True)
    unrefined = rows[rows["method"] == "CR"]
    method_curves(ratio, unrefined, "sweeps", _ratio)
    ratio.axhline(1e-3, color="0.3", linestyle="--", linewidth=1, label="loosest rank threshold")
    method_curves(ser, rows, "sweeps", lambda cell: median(cell["ser"]))
    method_curves(recovered, rows, "sweeps", recovery)
    for axes, label in (
        (ratio, "median λ₂ / λ₁"),
        (ser, "median SER (dB)"),
        (recovered, "recovered (%)"),
    ):
        tidy(axes, xlabel="sweeps of BCD", ylabel=label, xscale="log")
    ratio.set_yscale("log")
    count = runs_per_point(rows, "method", "sweeps")
    figure.suptitle(f"L = {rows['length'].iloc[0]:g}, 30 % missing, {count} per point")
    legend(figure)
    named = rows.assign(measure=rows["method"] + " recovered", met=rows["ser"] > RECOVERED_ABOVE)
    measures = [
        named,
        unrefined.assign(measure="rank one shown", met=unrefined["rank"] == 1),
        unrefined.assign(measure="proved tight", met=unrefined["verdict"] == "tight"),
    ]
    return Exhibit(
        "sweeps",
        "How many sweeps BCD needs to show the true rank",
        "The paper stops at ten sweeps. The table's columns are the number of sweeps.",
        figure,
        cross_table(pd.concat(measures), "measure", "sweeps", lambda cell: count_of(cell["met"])),
    )
