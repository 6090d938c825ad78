"""The look that every figure shares.

Our figures are plain `Figure` objects, so drawing one changes none of Matplotlib's global state.
Matplotlib is slow to import, so only the modules that draw import this one.
"""

from __future__ import annotations

import re
import zlib
from collections import Counter
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .numerics import Array

if TYPE_CHECKING:
    import pandas as pd

#: Okabe and Ito's colour-blind-safe palette, with grey for its yellow, which is faint on white.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000", "#888888")
#: The least value that a logarithmic axis shows.
FLOOR = 1e-16
#: Ten pairs of a colour and a marker, which can be told apart.
STYLES = tuple(zip((*PALETTE, "#882255", "#999933"), "osD^vPX*hd", strict=True))
_PEERS = ("scs", "scs-native", "clarabel", "qics", "sdpa", "csdp")
_SOLVERS = ("ipm", "bcd", "lowrank", *_PEERS, "auto")
#: A spectrum is drawn up to so many eigenvalues.
EIGENVALUES_DRAWN = 40
_DASHES = ("-", "--", "-.", ":")
# A performance profile reaches at least this factor over the fastest time.
_LEAST_WIDTH = 50.0
_MARKERS_A_CURVE = 3


def style_of(name: str, known: tuple[str, ...] = _SOLVERS) -> dict[str, Any]:
    """The colour and the marker for a name, which are the same in every figure.

    The `known` names get the `STYLES` in their order, and any other a style by its hash.
    """
    if name in known:
        color, marker = STYLES[known.index(name)]
    else:
        shape, shade = divmod(zlib.crc32(name.encode()), len(PALETTE))
        color, marker = PALETTE[shade], "<>ph"[shape % 4]
    return {"color": color, "marker": marker}


def styles_of(labels: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Each solver of a figure has a colour of its own, and its variants differ by dashes and fill.

    A known solver keeps its style. Any other gets that of a known one which the figure lacks.
    """
    # A solver's name is its label without its options or its formulation.
    names = {label: re.split(r":| \(", label)[0] for label in labels}
    others = sorted(set(names.values()) - set(_SOLVERS))
    absent = [name for name in _SOLVERS if name not in names.values()]
    borrowed = dict(zip(others, absent, strict=False))
    seen: Counter[str] = Counter()
    styles = {}
    for label, name in names.items():
        style = style_of(borrowed.get(name, name))
        style["linestyle"] = _DASHES[seen[name] % len(_DASHES)]
        style["fillstyle"] = "none" if seen[name] else "full"
        styles[label] = style
        seen[name] += 1
    return styles


def plain(text: str) -> str:
    """Keep Matplotlib from reading a user's text as mathematics, or hiding it from a legend."""
    return re.sub("^_", " _", text.replace("$", r"\$"))


def tidy(axes: Axes, **settings: Any) -> None:
    """Apply the shared look, and any labels or scales."""
    axes.set(**settings)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.92")
    axes.set_axisbelow(True)


def draw_spectrum(axes: Axes, values: Array, **style: Any) -> None:
    """Plot the first `EIGENVALUES_DRAWN` eigenvalues, on a logarithmic scale."""
    shown = np.maximum(values[:EIGENVALUES_DRAWN], FLOOR)
    axes.semilogy(np.arange(1, len(shown) + 1), shown, markersize=4, linewidth=1, **style)
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]


def draw_threshold(axes: Axes, level: float, label: str, corner: str = "upper right") -> None:
    """Draw a dashed line at this level, with its meaning written above or below one of its ends."""
    height, end = corner.split()
    axes.axhline(level, color="0.3", linestyle="--", linewidth=1)
    axes.annotate(
        label,
        (1 if end == "right" else 0, level),
        (-3 if end == "right" else 3, 2 if height == "upper" else -3),
        xycoords=axes.get_yaxis_transform(),
        textcoords="offset points",
        ha=end,
        va="bottom" if height == "upper" else "top",
        color="0.3",
        size=8,
    )


def draw_profile(axes: Axes, ratios: pd.Series, labels: pd.Series) -> None:
    """For each solver, the share of problems that it solves within each factor of the fastest.

    This is the performance profile of Dolan and Moré (2002). Curves often coincide, so each has its
    markers at other places. The legend lists them as they end, from the top.
    """
    widest = 2 * max([_LEAST_WIDTH, *ratios[np.isfinite(ratios)]])
    styles = styles_of(labels)
    solvers = [(str(label), runs) for label, runs in ratios.groupby(labels, sort=False)]
    solvers.sort(key=lambda solver: (-np.isfinite(solver[1]).mean(), solver[1].median()))
    for position, (label, runs) in enumerate(solvers):
        style = styles[label]
        steps = np.concatenate([[1.0], np.sort(runs[np.isfinite(runs)]), [widest]])
        line: dict[str, Any] = style | {"marker": ""}
        axes.step(steps, 100 * shares_within(runs, steps), where="post", **line)
        shift = (position + 0.5) / len(solvers)
        marked = widest ** ((np.arange(_MARKERS_A_CURVE) + shift) / _MARKERS_A_CURVE)
        markers: dict[str, Any] = style | {"linestyle": ""}
        axes.plot(marked, 100 * shares_within(runs, marked), **markers)
        axes.plot([], [], label=plain(f"{label}: {np.isfinite(runs).sum()}"), **style)
    tidy(axes, xscale="log", xlabel="time over the fastest solver's", xlim=(0.9, widest))
    axes.set(ylabel="problems solved (%)", ylim=(-3, 103))
    beside: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
    axes.legend(title="solved in all", fontsize=8, title_fontsize=8, alignment="left", **beside)


def shares_within(ratios: pd.Series, factors: ArrayLike) -> Array:
    """The share of the problems that are solved within each of these factors."""
    return np.searchsorted(np.sort(ratios), np.asarray(factors), side="right") / len(ratios)
