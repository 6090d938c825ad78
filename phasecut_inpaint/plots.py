"""Figures. They are plain `Figure` objects, so importing this changes no global state."""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from phasecut_solvers.linalg import Array

from .problem import as_inpainting

if TYPE_CHECKING:
    import pandas as pd

    from .inspection import Inspection
    from .result import Result

# Okabe and Ito's colour-blind-safe palette, with grey for its yellow, which is faint on white.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000", "#888888")
_MARKERS = "osD^vPX*"
# Solvers and methods never share a figure, so each style serves one of each.
_STYLES = (
    ("ipm", "exact relaxation"),
    ("bcd", "CR"),
    ("lowrank", "CR + AM"),
    ("scs", "AM"),
    ("scs-native", "SPAIN"),
    ("clarabel", "exact + AM"),
    ("qics", "auto"),
    ("sdpa", "Janssen"),
)
_FLOOR = 1e-16
LEGEND_BESIDE: dict[str, Any] = {"loc": "outside right upper", "frameon": False, "fontsize": 9}


def style_of(name: str, **more: Any) -> dict[str, Any]:
    """The colour and marker of a solver or method: the same in every figure."""
    if name.startswith("scs, "):  # a variant keeps the colour
        return style_of("scs", marker="x", linestyle=":") | more
    for color, marker, names in zip(PALETTE, _MARKERS, _STYLES, strict=True):
        if name in names:
            return {"color": color, "marker": marker} | more
    other = zlib.crc32(name.encode())
    return {"color": PALETTE[other % 8], "marker": "<>ph"[other // 8 % 4]} | more


def plain(text: str) -> str:
    """Keep Matplotlib from reading a user's text as mathematics, or hiding it from a legend."""
    return text.replace("$", r"\$").lstrip("_")


def tidy(axes: Axes, **settings: Any) -> None:
    """Apply the shared look, and any labels or scales."""
    axes.set(**settings)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.92")
    axes.set_axisbelow(True)


def _shade_gaps(axes: Axes, missing: Array) -> None:
    samples, across = np.arange(len(missing)), axes.get_xaxis_transform()
    axes.fill_between(samples, 0, 1, where=list(missing), color="0.93", transform=across, zorder=0)


def _spectrum(axes: Axes, values: Array, **style: Any) -> None:
    shown = np.maximum(values[:40], _FLOOR)
    axes.semilogy(np.arange(1, len(shown) + 1), shown, markersize=4, linewidth=1, **style)
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]


def restoration_figure(clean: Array, results: Mapping[str, Result], title: str) -> Figure:
    """Each result's waveform over the clean one, the misfit of its magnitudes, and its spectrum."""
    figure = Figure(figsize=(10, 3.4 + 1.5 * len(results)), layout="constrained")
    figure.suptitle(plain(title))
    mosaic: Any = [[name, name] for name in results] + [["magnitudes", "eigenvalues"]]
    axes = figure.subplot_mosaic(mosaic, height_ratios=[1] * len(results) + [2.2])

    def decibels(values: Array) -> Array:
        return 20 * np.log10(np.maximum(np.abs(values), 1e-7))

    magnitudes = np.abs(np.fft.rfft(clean))
    axes["magnitudes"].plot(decibels(magnitudes), color="0.6", linewidth=0.8, label="magnitudes")
    for name, result in results.items():
        style = style_of(name)
        _shade_gaps(axes[name], result.missing)
        axes[name].plot(clean, color="0.6", linewidth=1.4, label="clean")
        restored = np.where(result.missing, result.signal, np.nan)
        axes[name].plot(restored, color=style["color"], linewidth=0.9, label=name)
        axes[name].legend(loc="upper left", bbox_to_anchor=(0, 1.25), ncols=2, frameon=False)
        tidy(axes[name], xlim=(0, len(clean)), ylabel="amplitude")
        misfit = decibels(np.abs(np.fft.rfft(result.signal)) - magnitudes)
        axes["magnitudes"].plot(
            misfit, color=style["color"], linewidth=0.5, label=f"misfit, {name}"
        )
        if result.solution is not None:
            _spectrum(axes["eigenvalues"], result.tightness.spectrum, label=name, **style)
    axes[name].set_xlabel("sample")
    tidy(axes["magnitudes"], xlabel="bin", ylabel="dB (floor at −140)")
    tidy(axes["eigenvalues"], xlabel="eigenvalue of the energy-weighted U", ylabel="share of trace")
    axes["magnitudes"].legend(fontsize=7, loc="upper right", ncols=2)
    if axes["eigenvalues"].lines:
        axes["eigenvalues"].legend(fontsize=8)
    return figure


def inspection_figure(report: Inspection) -> Figure:
    """See `Inspection.figure`."""
    mosaic: Any = [["U", "slack"]] + [["band", "band"]] * (report.band is not None)
    figure = Figure(figsize=(10, 0.6 + 3.2 * len(mosaic)), layout="constrained")
    figure.suptitle(report.tightness.explanation, wrap=True)
    axes = figure.subplot_mosaic(mosaic)
    spectrum = report.tightness.spectrum
    _spectrum(axes["U"], spectrum, color=PALETTE[0], marker="o", label="energy-weighted")
    _spectrum(axes["U"], report.raw_spectrum, color=PALETTE[3], marker="s", label="raw")
    threshold = report.tightness.threshold * spectrum.max(initial=0)
    axes["U"].axhline(threshold, color="0.3", linestyle="--", linewidth=1, label="rank threshold")
    axes["U"].legend()
    tidy(axes["U"], xlabel="eigenvalue of U, largest first", ylabel="share of trace")
    # An inpainting problem's slack is in units of its scale already.
    relative = report.slack_spectrum / (report.solution.sdp.scale if report.band is None else 1)
    _spectrum(axes["slack"], relative, color=PALETTE[2], marker="D")
    tidy(
        axes["slack"],
        xlabel="eigenvalue of the dual slack, smallest first",
        ylabel="relative to the cost's scale",
    )
    if report.band is not None and report.mean is not None:
        mean, band = report.mean, 2 * report.band
        _shade_gaps(axes["band"], as_inpainting(report.solution.sdp).missing)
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
        accuracy.plot(seconds, rows["gap"].clip(lower=_FLOOR), label=plain(str(name)), **style)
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
