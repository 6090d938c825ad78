"""The figures of a comparison: convergence on one problem, and performance over a folder."""

import base64
import io
import warnings
from collections.abc import Hashable, Mapping

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter
from numpy.typing import ArrayLike

from ..figures import FLOOR, draw_profile, draw_threshold, plain, styles_of, tidy
from ..support import counted
from .comparison_numbers import scoreboard
from .comparison_runs import aim_in_words, by_tier


def convergence_figure(table: pd.DataFrame, curves: Mapping[Hashable, ArrayLike]) -> Figure:
    """The error along each solver's most accurate run, and the rank at each run's end.

    `table` is from `scored_runs`. Each of its rows has a curve, of pairs of seconds and an error.
    """
    figure = Figure(figsize=(10, 4), layout="constrained")
    accuracy, rank = figure.subplots(1, 2, sharex=True)
    styles = styles_of(table["label"])
    for label, rows in table.dropna(subset="gap").groupby("label", sort=False):
        style = styles[str(label)]
        seconds = rows["spent"]
        times, gaps = np.reshape(curves[rows["gap"].idxmin()], (-1, 2)).T
        accuracy.plot(times, np.maximum(gaps, FLOOR), **(style | {"marker": "", "linewidth": 1}))
        accuracy.plot(seconds, rows["gap"].clip(lower=FLOOR), **(style | {"linestyle": ""}))
        name = plain(f"{label} ({rows['formulation'].iloc[0]})")
        rank.plot(seconds, rows["rank"].astype(float), label=name, **style)
    for tier in table["tier"].dropna().unique():
        draw_threshold(accuracy, tier, f"tier {tier:g}", "upper left")

    time_label = "build and solve time (s)"
    tidy(accuracy, xlabel=time_label, xscale="log", ylabel="relative error", yscale="log")
    accuracy.set_title("Markers: checked results. Lines: iterates, where shown", fontsize=9)
    tidy(rank, xlabel=time_label, xscale="log", ylabel="numerical rank")
    # Whole decades, since the labels of minor ticks would run into each other.
    shortest, longest = np.log10(rank.get_xlim())
    rank.set_xlim(10 ** np.floor(shortest), 10 ** np.ceil(longest))
    rank.xaxis.set_minor_formatter(NullFormatter())
    rank.set_ylim(0, 1.1 * rank.get_ylim()[1])
    if table["gap"].notna().any():
        figure.legend(loc="outside right upper", frameon=False, fontsize=9)
    return figure


def profile_figure(runs: pd.DataFrame) -> Figure:
    """A performance profile and the mean times of `scored_runs`, in a row for each tier."""
    tiers = by_tier(runs)
    height = max(3.6, 0.5 * runs["label"].nunique())  # each solver's bar has two lines of text
    figure = Figure(figsize=(10, 0.4 + height * len(tiers)), layout="constrained")
    grid = figure.subplots(len(tiers), 2, squeeze=False, width_ratios=(3, 2))
    for (tier, rows), (profile, means) in zip(tiers, grid, strict=True):
        draw_profile(profile, rows["ratio"], rows["label"])
        count = rows["problem"].nunique()
        profile.set_title(f"{counted(count, 'problem')}, {aim_in_words(tier)}")
        _draw_mean_times(means, scoreboard(rows))
    return figure


def profile_in_html(runs: pd.DataFrame) -> str:
    """That figure as an image that needs no file."""
    drawn = io.BytesIO()
    # The browser sets the text, in any script. With a fixed salt and no date, a redraw is the same.
    settings = matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "profile"})
    with settings, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        profile_figure(runs).savefig(drawn, format="svg", metadata={"Date": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(drawn.getvalue()).decode()}"
    return f'<img alt="The performance profile and the mean time of each solver" src="{source}">'


def _draw_mean_times(axes: Axes, scores: pd.DataFrame) -> None:
    """A bar for each solver, marked with its time and the number of problems that it solved."""
    rows = list(scores.itertuples())
    styles = styles_of(scores["solver"])
    names = [plain(f"{row.solver}\n{row.formulation}") for row in rows]
    colors = [styles[str(row.solver)]["color"] for row in rows]
    means = scores["mean_time"].fillna(0)
    times = [f"{mean:.3f} s, " if mean else "" for mean in means]
    bars = axes.barh(range(len(rows)), means, color=colors, tick_label=names)
    texts = [f"{time}{row.solved} solved" for time, row in zip(times, rows, strict=True)]
    axes.bar_label(bars, texts, size=8, padding=3)
    tidy(axes, xlabel="shifted geometric mean time (s)", xlim=(0, 1.6 * means.max() or 1))
    axes.invert_yaxis()
