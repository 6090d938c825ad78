"""The figures of `inspect` and `compare`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from .style import FLOOR, LEGEND_BESIDE, PALETTE, draw_spectrum, plain, shade_gaps, style_of, tidy

if TYPE_CHECKING:
    import pandas as pd

    from ..reports import Inspection


def inspection_figure(report: Inspection) -> Figure:
    """See `Inspection.figure`."""
    mosaic: Any = [["U", "slack"]] + [["band", "band"]] * (report.band is not None)
    figure = Figure(figsize=(10, 0.6 + 3.2 * len(mosaic)), layout="constrained")
    figure.suptitle(report.tightness.explanation, wrap=True)
    axes = figure.subplot_mosaic(mosaic)
    spectrum = report.tightness.spectrum
    draw_spectrum(axes["U"], spectrum, color=PALETTE[0], marker="o", label="energy-weighted")
    draw_spectrum(axes["U"], report.raw_spectrum, color=PALETTE[3], marker="s", label="raw")
    threshold = report.tightness.threshold * spectrum.max(initial=0)
    axes["U"].axhline(threshold, color="0.3", linestyle="--", linewidth=1, label="rank threshold")
    axes["U"].legend()
    tidy(axes["U"], xlabel="eigenvalue of U, largest first", ylabel="share of trace")
    # An inpainting problem's slack is in units of its scale already.
    relative = report.slack_spectrum / (report.solution.sdp.scale if report.band is None else 1)
    draw_spectrum(axes["slack"], relative, color=PALETTE[2], marker="D")
    tidy(
        axes["slack"],
        xlabel="eigenvalue of the dual slack, smallest first",
        ylabel="relative to the cost's scale",
    )
    if report.band is not None and report.mean is not None:
        mean, band = report.mean, 2 * report.band
        shade_gaps(axes["band"], report.band > 0)
        axes["band"].plot(mean, color=PALETTE[0], linewidth=0.9, label="mean estimate")
        axes["band"].fill_between(
            np.arange(len(mean)),
            mean - band,
            mean + band,
            color=PALETTE[3],
            alpha=0.6,
            linewidth=0,
            label="undecided (±2 standard deviations)",
        )
        axes["band"].legend()
        tidy(axes["band"], xlabel="sample of the frame", ylabel="amplitude", xlim=(0, len(mean)))
    return figure


def accuracy_and_rank_figure(table: pd.DataFrame) -> Figure:
    """See `comparison_figure`."""
    figure = Figure(figsize=(10, 4), layout="constrained")
    accuracy, rank = figure.subplots(1, 2, sharex=True)
    for name, rows in table.dropna(subset="gap").groupby("solver", sort=False):
        seconds, style = rows["build_time"] + rows["solve_time"], style_of(str(name))
        accuracy.plot(seconds, rows["gap"].clip(lower=FLOOR), label=plain(str(name)), **style)
        rank.plot(seconds, rows["rank"].astype(float), **style)
    for tier in table["tier"].dropna().unique():
        accuracy.axhline(tier, color="0.5", linestyle=":", linewidth=1)
    time_axis = {"xlabel": "build and solve time (s)", "xscale": "log"}
    tidy(accuracy, ylabel="certified relative gap (dotted: tiers)", yscale="log", **time_axis)
    tidy(rank, ylabel="numerical rank", **time_axis)
    rank.set_ylim(0, 1.1 * rank.get_ylim()[1])
    if table["gap"].notna().any():
        figure.legend(**LEGEND_BESIDE)
    return figure
