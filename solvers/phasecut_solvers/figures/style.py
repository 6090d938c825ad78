"""The look that every figure shares."""

import zlib
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..numerics import Array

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
FLOOR = 1e-16


def style_of(name: str, **more: Any) -> dict[str, Any]:
    """The colour and marker of a solver or method: the same in every figure."""
    if name.startswith("scs, "):  # a variant keeps the colour
        return style_of("scs", marker="x", linestyle=":") | more
    if name in ("csdp", "Douglas–Rachford"):
        return {"color": "#882255", "marker": "h"} | more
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


def shade_gaps(axes: Axes, missing: Array) -> None:
    """Grey the missing samples."""
    samples, across = np.arange(len(missing)), axes.get_xaxis_transform()
    axes.fill_between(samples, 0, 1, where=list(missing), color="0.93", transform=across, zorder=0)


def draw_spectrum(axes: Axes, values: Array, **style: Any) -> None:
    """The first forty eigenvalues, on a logarithmic scale."""
    shown = np.maximum(values[:40], FLOOR)
    axes.semilogy(np.arange(1, len(shown) + 1), shown, markersize=4, linewidth=1, **style)
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
