"""Figures and tables for the paper's three experiments."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from phasecut_solvers.figures import tidy

from .charts import Exhibit, count_of, cross_table, legend, method_curves, panels, runs_per_point
from .summaries import RECOVERED_ABOVE, median, recovery


def _recovered(rows: pd.DataFrame) -> str:
    return count_of(rows["ser"] > RECOVERED_ABOVE)


def fraction(rows: pd.DataFrame) -> Iterator[Exhibit]:
    """Recovery against the missing fraction."""
    figure, (axes,) = panels(1)
    method_curves(axes, rows, "percent", recovery)
    title = f"L = {rows['length'].iloc[0]:g}, {runs_per_point(rows, 'method', 'percent')} per point"
    tidy(axes, xlabel="missing samples (%)", ylabel="recovered (%)", ylim=(-3, 103), title=title)
    legend(figure)
    yield Exhibit(
        "recovery",
        "Recovery against the missing fraction",
        "Recovered means SER above 20 dB on the gap. CR is the paper's ten sweeps of BCD; the "
        "exact relaxation is solved by ipm. Bands are 95 % Wilson intervals. The table's "
        "columns are the percentage missing.",
        figure,
        cross_table(rows, "method", "percent", _recovered),
    )


def length(rows: pd.DataFrame) -> Iterator[Exhibit]:
    """The recovery map over length and missing fraction."""
    names = [name for name in ("CR + AM", "auto") if (rows["method"] == name).any()]
    lengths, percents = np.unique(rows["length"]), np.unique(rows["percent"])
    figure, all_axes = panels(len(names), sharey=True)
    for axes, name in zip(all_axes, names, strict=True):
        shares = np.full((len(lengths), len(percents)), np.nan)
        for _, cell in rows[rows["method"] == name].groupby(["length", "percent"]):
            i = int(np.searchsorted(lengths, cell["length"].iloc[0]))
            j = int(np.searchsorted(percents, cell["percent"].iloc[0]))
            found = recovery(cell)
            shares[i, j], ink = found.value, "black" if found.value > 55 else "white"
            text = f"{_recovered(cell)}\n{found.low:.0f}–{found.high:.0f}"
            axes.text(j, i, text, ha="center", va="center", fontsize=7, color=ink)
        image = axes.imshow(shares, cmap="cividis", vmin=0, vmax=100, origin="lower", aspect="auto")
        axes.set_xticks(range(len(percents)), [f"{value:g}" for value in percents])
        axes.set_yticks(range(len(lengths)), [f"{value:g}" for value in lengths])
        axes.set(xlabel="missing samples (%)", title=name)
    all_axes[0].set_ylabel("frame length L")
    figure.colorbar(image, ax=all_axes, label="recovered (%)")
    yield Exhibit(
        "map",
        "Recovery over length and missing fraction",
        "Each cell gives the count recovered and its 95 % Wilson interval in per cent. Blank cells "
        "were not run: ten sweeps of BCD cost L³.",
        figure,
    )


def noise(rows: pd.DataFrame) -> Iterator[Exhibit]:
    """SER against the SNR of the magnitudes."""
    figure, (axes,) = panels(1)
    method_curves(axes, rows, "snr", lambda cell: median(cell["ser"]))
    title = f"L = {rows['length'].iloc[0]:g}, 25 % missing, {runs_per_point(rows, 'method', 'snr')}"
    tidy(axes, xlabel="magnitude SNR (dB)", ylabel="median SER (dB)", title=title)
    legend(figure)
    yield Exhibit(
        "ser",
        "SER against magnitude SNR",
        "Medians with distribution-free 95 % intervals. SPAIN and Janssen use no magnitudes, and "
        "auto is not told the noise level. The table gives median SER in dB at each SNR.",
        figure,
        cross_table(rows, "method", "snr", lambda cell: f"{median(cell['ser']).value:.1f}"),
    )
