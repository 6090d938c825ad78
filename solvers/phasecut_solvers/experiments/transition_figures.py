"""The figures of a study: the transition along one parameter, and its map over two."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ..figures import PALETTE, STYLES, plain, tidy
from ..numerics import Array

_MAPS_IN_A_ROW = 3
# A cross this large, in square points, marks a cell whose runs are all undecided.
_FULL_CROSS = 120.0
_CROSS: dict[str, Any] = {"marker": "X", "facecolor": PALETTE[1], "edgecolor": "white"}
# Values that span this factor, and are more evenly spaced in their logarithms, are drawn so.
_WIDE_RANGE = 10.0


def draw_curves(figure: Figure, summary: pd.DataFrame, x: str, apart: list[str]) -> None:
    """The share of tight runs with its interval, and below it the share of undecided ones."""
    figure.set_size_inches(8, 5)
    tight, undecided = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    summary = summary.assign(_x=_laid_out(undecided.xaxis, summary[x]))
    line = "-" if _is_numeric(summary[x]) else ""
    for number, (label, part) in enumerate(_parts(summary, apart)):
        rows = part.sort_values("_x")
        color, marker = STYLES[number % len(STYLES)]
        # Curves often coincide, so each has hollow markers of another size.
        style: dict[str, Any] = {"color": color, "marker": marker, "fillstyle": "none"}
        style |= {"linestyle": line, "markersize": 5 + 2 * (number % 4)}
        share, low, high = (100 * rows[name] for name in ("share", "share_low", "share_high"))
        bars = np.maximum([share - low, high - share], 0)
        tight.errorbar(rows["_x"], share, bars, label=label or "tight", capsize=3, **style)
        if rows["attained"].any():
            solved = share + 100 * rows["attained"] / rows["runs"]
            tight.plot(rows["_x"], solved, color=color, linestyle=":" * bool(line), marker=".")
        undecided.plot(rows["_x"], 100 * rows["undecided"] / rows["runs"], **style)

    handles = tight.get_legend_handles_labels()[0]
    if summary["attained"].any():
        handles.append(Line2D([], [], color="0.3", ls=":", marker=".", label="tight or attained"))
    figure.legend(handles=handles, loc="outside right upper", frameon=False, fontsize=9)
    tight.set_title(f"{_runs_in_words(summary)}, with 95 % confidence intervals", fontsize=10)
    tidy(tight, ylabel="proved tight (%)", ylim=(-4, 104))
    tidy(undecided, xlabel=plain(x), ylabel="undecided (%)", ylim=(-10, 110))


def draw_maps(figure: Figure, summary: pd.DataFrame, x: str, y: str, apart: list[str]) -> None:
    """The share of tight runs as a colour, with a cross where some are undecided."""
    parts = _parts(summary, apart)
    columns = min(len(parts), _MAPS_IN_A_ROW)
    rows = math.ceil(len(parts) / columns)
    figure.set_size_inches(2 + 4 * columns, 0.8 + 3.8 * rows)
    for number, (label, part) in enumerate(parts):
        axes = figure.add_subplot(rows, columns, number + 1)
        across, up = _laid_out(axes.xaxis, summary[x]), _laid_out(axes.yaxis, summary[y])
        cells = summary.assign(_x=across, _y=up)
        mesh = _draw_map(axes, cells.loc[part.index], np.unique(across), np.unique(up))
        axes.set(xlabel=plain(x), ylabel=plain(y))
        axes.set_title(label, fontsize=10)
    figure.colorbar(mesh, ax=figure.axes, label="proved tight (%)")
    figure.suptitle(_runs_in_words(summary), fontsize=10)
    if summary["undecided"].any():
        crosses = [
            axes.scatter([], [], _FULL_CROSS * share, label=f"{share:.0%} undecided", **_CROSS)
            for share in (0.25, 1)
        ]
        figure.legend(handles=crosses, loc="outside lower center", ncols=2, frameon=False)


def _draw_map(axes: Axes, cells: pd.DataFrame, across: Array, up: Array) -> Any:
    shares = cells.pivot(index="_y", columns="_x", values="share").reindex(index=up, columns=across)
    edges = _edges(across, axes.get_xscale()), _edges(up, axes.get_yscale())
    mesh = axes.pcolormesh(*edges, 100 * shares.to_numpy(), cmap="Blues", vmin=0, vmax=100)
    open_cells = cells[cells["undecided"] > 0]
    areas = _FULL_CROSS * open_cells["undecided"] / open_cells["runs"]
    axes.scatter(open_cells["_x"], open_cells["_y"], areas, linewidths=0.5, **_CROSS)
    axes.set(xlim=edges[0][[0, -1]], ylim=edges[1][[0, -1]])  # a curve drawn later keeps these
    return mesh


def _edges(centres: Array, scale: str) -> Array:
    """The borders of cells, halfway between their centres as the axis shows them."""
    if scale == "log":
        return np.exp(_edges(np.log(centres), "linear"))
    if len(centres) == 1:
        return centres + np.array([-0.5, 0.5])
    padded = np.pad(centres, 1, "reflect", reflect_type="odd")
    return (padded[:-1] + padded[1:]) / 2


def _is_numeric(values: pd.Series) -> bool:
    return values.dtype.kind in "iuf" and bool(np.isfinite(values).all())


def _laid_out(axis: Axis, values: pd.Series) -> Array:
    """Give an axis the scale or the names that suit these values, and return their positions."""
    if not _is_numeric(values):
        positions, names = pd.factorize(values.map(_shown))
        axis.set_ticks(range(len(names)), [plain(name) for name in names])
        return positions.astype(float)
    if values.dtype.kind != "f":
        axis.set_major_locator(MaxNLocator(integer=True))
    distinct = np.unique(values.to_numpy(float))
    if len(distinct) > 2 and 0 < _WIDE_RANGE * distinct[0] <= distinct[-1]:
        linear, logarithmic = np.diff(distinct), np.diff(np.log(distinct))
        if logarithmic.max() / logarithmic.min() < linear.max() / linear.min():
            axis.axes.set(**{f"{axis.axis_name}scale": "log"})  # type: ignore[attr-defined]
    return values.to_numpy(float)


def _shown(value: Any) -> str:
    if pd.isna(value) is True:  # pandas holds None as NaN
        return "None"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _parts(summary: pd.DataFrame, apart: list[str]) -> list[tuple[str, pd.DataFrame]]:
    """The rows of each curve or map, with its label."""
    if not apart:
        return [("", summary)]
    parts = []
    for _, rows in summary.groupby([summary[name].map(repr) for name in apart], sort=False):
        words = {name: _shown(rows[name].iloc[0]) for name in apart}
        label = ", ".join(
            word if name in ("relaxation", "solver") else f"{name} = {word}"
            for name, word in words.items()
        )
        parts.append((plain(label), rows))
    return parts


def _runs_in_words(summary: pd.DataFrame) -> str:
    least, most = summary["runs"].min(), summary["runs"].max()
    return f"Runs at each point: {least}" + (f" to {most}" if most > least else "")
