"""The figures of a result, and of the demos."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from scipy.ndimage import binary_dilation

from phasecut_solvers.figures import PALETTE, draw_spectrum, plain, shade_gaps, style_of, tidy
from phasecut_solvers.numerics import Array
from phasecut_solvers.support import InputError, numbers

from .signals import ser

if TYPE_CHECKING:
    from .result import Result

_GAPS_DRAWN = 4


def restoration_figure(clean: Array, results: Mapping[str, Result], title: str) -> Figure:
    """The frame as the last result restores it; then each result's error, and its eigenvalues."""
    figure = Figure(figsize=(10, 6), layout="constrained")
    figure.suptitle(plain(title), weight="bold")
    grid, (last, best) = figure.add_gridspec(3, len(results)), list(results.items())[-1]
    whole, missing = figure.add_subplot(grid[0, :]), best.missing
    shade_gaps(whole, missing)
    whole.plot(np.where(missing, np.nan, clean), color="0.25", linewidth=0.9, label="known")
    restored = np.where(binary_dilation(missing), best.signal, np.nan)
    whole.plot(restored, color=style_of(last)["color"], linewidth=1.6, label=f"restored: {last}")
    whole.legend(loc="lower left", bbox_to_anchor=(0, 0.95), ncols=2, frameon=False)
    tidy(whole, xlim=(0, len(clean)), ylabel="signal")

    errors = {name: (result.signal - clean)[missing] for name, result in results.items()}
    widest = 1.1 * np.abs(list(errors.values())).max()
    for column, (name, result) in enumerate(results.items()):
        above, below = (figure.add_subplot(grid[row, column]) for row in (1, 2))
        style, judged = style_of(name), result.tightness
        above.plot(np.flatnonzero(missing), errors[name], color=style["color"], linewidth=1.2)
        score = f"{name}: SER {ser(clean, result.signal, missing):.0f} dB"
        tidy(above, title=score, xlabel="sample", ylim=(-widest, widest))
        above.set_ylabel("" if column else "error in the gap")
        if result.solution is None:
            below.text(0.5, 0.5, "no relaxation,\nand so no proof", ha="center", va="center")
            below.set_axis_off()
            continue
        draw_spectrum(below, judged.spectrum[:20], **style)
        tidy(below, title=f"rank {judged.rank}: {judged.verdict}", ylim=(1e-11, 10))
        below.set(xlabel="eigenvalue of U", ylabel="share of the trace")
    return figure


def result_figure(result: Result, reference: ArrayLike | None) -> Figure:
    """See `Result.figure`."""
    clean = None if reference is None else numbers("reference", reference).astype(float)
    if clean is not None and clean.shape != result.signal.shape:
        raise InputError(
            f"reference: has shape {clean.shape}, but the signal has {result.signal.shape}"
        )
    if not result.missing.any():
        raise InputError("figure: nothing is missing")
    if result.parts and result.parts[0].observation.sdp.known.ndim == 2:
        panels = {
            "given": np.where(result.missing, np.nan, result.signal),
            "restored": result.signal,
        }
        panels |= {} if clean is None else {"true": clean}
        return image_figure(panels, result.summary, result.band)
    # The gaps that failed come first, and then those with the widest band.
    parts = sorted(
        result.parts,
        key=lambda p: (
            p.fit != "best-found",
            -np.max(p.found.estimate.band if p.found.estimate.band is not None else 0),
        ),
    )
    shown = [(part.index, part.place) for part in parts[:_GAPS_DRAWN]] or [
        _around_first_gap(result.missing)
    ]
    figure = Figure(figsize=(10, 1 + 2.4 * len(shown)), layout="constrained")
    figure.suptitle(plain(result.summary), wrap=True, fontsize=11)
    for axes, (index, place) in zip(
        figure.subplots(len(shown), squeeze=False)[:, 0], shown, strict=True
    ):
        signal, missing = result.signal[index], result.missing[index]
        time = next((i.start for i in index if isinstance(i, slice)), 0) + np.arange(len(signal))
        axes.plot(
            time, np.where(missing, np.nan, signal), color="0.25", linewidth=0.8, label="known"
        )
        if clean is not None:
            axes.plot(
                time,
                np.where(missing, clean[index], np.nan),
                color="0.6",
                linewidth=2,
                label="true",
            )
        restored = np.where(binary_dilation(missing), signal, np.nan)
        axes.plot(time, restored, color=PALETTE[0], linewidth=0.9, label="restored")
        if result.band is not None:
            ends = restored - 2 * result.band[index], restored + 2 * result.band[index]
            axes.fill_between(
                time,
                *ends,
                color=PALETTE[3],
                alpha=0.6,
                linewidth=0,
                label="±2 standard deviations",
            )
        tidy(axes, xlim=(time[0], time[-1]), ylabel="amplitude")
        axes.set_title(place, fontsize=9, loc="left")
    axes.set_xlabel("sample")
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=4,
        frameon=False,
    )
    return figure


def _around_first_gap(missing: Array) -> tuple[tuple[Any, ...], str]:
    first, axis = list[Any](np.argwhere(missing)[0]), int(np.argmax(missing.shape))
    first[axis] = slice(max(first[axis] - 1024, 0), first[axis] + 4096)
    return tuple(first), ""


def image_figure(panels: Mapping[str, Array], title: str, band: Array | None = None) -> Figure:
    """Images side by side on one grey scale, with NaN in orange; and their error band."""
    count = len(panels) + (band is not None)
    figure = Figure(figsize=(max(3.2 * count, 8), 4.2), layout="constrained")
    figure.suptitle(plain(title), wrap=True, fontsize=11)
    row = figure.subplots(1, count, squeeze=False)[0]
    first = next(iter(panels.values()))
    low, high = np.nanquantile(first if np.isfinite(first).any() else [0, 1], [0, 1])
    for axes, (name, image) in zip(row, panels.items(), strict=False):
        levels = np.clip((np.atleast_3d(image) - low) / (high - low or 1), 0, 1)
        colours = levels[..., :3] if levels.shape[2] > 2 else levels[..., [0, 0, 0]]
        axes.imshow(
            np.where(np.isnan(colours), to_rgb(PALETTE[3]), colours), interpolation="antialiased"
        )
        axes.set_title(name, fontsize=10)
    if band is not None:
        figure.colorbar(row[-1].imshow(np.atleast_3d(band).max(axis=2), cmap="Oranges"), shrink=0.7)
        row[-1].set_title("standard deviation", fontsize=10)
    for axes in row:
        axes.set(xticks=[], yticks=[])
    return figure
