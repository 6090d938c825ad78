"""The figure of a restoration."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from phasecut_solvers.figures import draw_spectrum, plain, shade_gaps, style_of, tidy
from phasecut_solvers.numerics import Array

from .result import Result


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
        shade_gaps(axes[name], result.missing)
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
            draw_spectrum(axes["eigenvalues"], result.tightness.spectrum, label=name, **style)
    axes[name].set_xlabel("sample")
    tidy(axes["magnitudes"], xlabel="bin", ylabel="dB (floor at −140)")
    tidy(axes["eigenvalues"], xlabel="eigenvalue of the energy-weighted U", ylabel="share of trace")
    axes["magnitudes"].legend(fontsize=7, loc="upper right", ncols=2)
    if axes["eigenvalues"].lines:
        axes["eigenvalues"].legend(fontsize=8)
    return figure
