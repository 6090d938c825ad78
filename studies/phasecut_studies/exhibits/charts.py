"""The pieces that every study's figures are made of."""

import math
import re
import textwrap
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from phasecut_inpaint.restoration.drawing import style_of_method
from phasecut_solvers.figures import plain, tidy

from ..summaries import ConfidenceInterval, rate

Statistic = Callable[[pd.DataFrame], ConfidenceInterval]

MISSING = "missing samples (%)"
PER_CENT: dict[str, Any] = {"ylim": (-4, 104), "yticks": (0, 50, 100)}
#: The share of a cell's problems, in per cent, that counts as "nearly all" in a title.
MOST = 90
# Inches: the two columns of a journal's page.
_WIDTH = 7.2


@dataclass(frozen=True)
class Exhibit:
    """A figure, perhaps a table, and the text that explains them. `name` names the files.

    The title states the figure's one message. It is worked out from the rows, never assumed.
    """

    name: str
    title: str
    caption: str
    figure: Figure
    table: pd.DataFrame | None = None

    def __post_init__(self) -> None:
        lines = textwrap.fill(
            re.sub(r" (?=[%+=])|(?<=[+=]) ", "\N{NO-BREAK SPACE}", self.title), 78
        )
        self.figure.suptitle(plain(lines), fontsize=10, weight="bold")


def page(setting: str, height: float) -> tuple[Figure, Any]:
    """A figure, and the part of it that lies under its title and a line on the setting."""
    figure = Figure(figsize=(_WIDTH, height + 1.1), layout="constrained")
    body = figure.add_subfigure(figure.add_gridspec()[0])
    body.suptitle(plain(textwrap.fill(setting, 105)), fontsize=8.5, color="0.25")
    return figure, body


def small_ticks(axes: Axes) -> None:
    """A narrow panel has no room for the minor labels of a logarithmic scale."""
    axes.tick_params(which="both", labelsize=8)
    axes.tick_params(which="minor", labelbottom=False)


class Panels:
    """Small panels on shared scales. Iterate for each value of column `by`, its axes and rows."""

    def __init__(
        self, rows: pd.DataFrame, by: str, setting: str, across: str, up: str, **scales: Any
    ) -> None:
        groups = [(str(name), part) for name, part in rows.groupby(by, sort=False)]
        columns = 4 if len(groups) in (4, 7, 8) else min(len(groups), 3)
        lines = math.ceil(len(groups) / columns)
        self.figure, body = page(setting, 0.6 + 1.45 * lines)
        grid = body.subplots(lines, columns, sharex=True, sharey=True, squeeze=False).ravel()
        for index in range(len(groups), len(grid)):
            grid[index].remove()
            grid[index - columns].tick_params(labelbottom=True)
        self._panels = [
            (name, axes, part) for (name, part), axes in zip(groups, grid, strict=False)
        ]
        for name, axes, _ in self._panels:
            tidy(axes, **scales)
            small_ticks(axes)
            axes.set_title(plain(name), fontsize=9)
        body.supxlabel(across, fontsize=9)
        body.supylabel(up, fontsize=9)

    def __iter__(self) -> Iterator[tuple[str, Axes, pd.DataFrame]]:
        return iter(self._panels)

    def legend(self) -> None:
        """One legend under all panels."""
        entries: dict[str, Any] = {}
        for _, axes, _ in self:
            handles, labels = axes.get_legend_handles_labels()
            entries |= dict(zip(labels, handles, strict=True))
        place: Any = {"loc": "outside lower center", "ncols": len(entries), "frameon": False}
        self.figure.legend(entries.values(), entries, fontsize=8.5, **place)


def curve(
    axes: Axes, rows: pd.DataFrame, x: str, statistic: Statistic, band: bool = True, **style: Any
) -> None:
    """A statistic against column `x`, with its 95 % band."""
    cells = {key: statistic(cell) for key, cell in rows.groupby(x)}
    if not cells:
        return
    xs, table = np.array(list(cells), float), np.array(list(cells.values()), float)
    value, low, high = np.where(np.isfinite(table), table, np.nan).T
    style = {"markersize": 3.5, "linewidth": 1.3} | style
    axes.plot(xs, value, **style)
    if band:
        axes.fill_between(xs, low, high, color=style["color"], alpha=0.2, linewidth=0)


def look_of(rows: pd.DataFrame, **more: Any) -> dict[str, Any]:
    """The colour and marker of these rows' method."""
    method = rows["method"].iloc[0]
    if method.startswith("scs, "):  # a variant keeps the colour
        return style_of_method("scs") | {"marker": "x", "linestyle": ":"} | more
    return style_of_method(method) | more


def among_the_others(panels: Panels, x: str, statistic: Statistic, **style: Any) -> None:
    """In each panel its method's curve, over those of all the others in grey."""
    for _, axes, part in panels:
        for _, _, other in panels:
            curve(axes, other, x, statistic, band=False, color="0.82", linewidth=0.7)
        curve(axes, part, x, statistic, **look_of(part, **style))


def reach(rows: pd.DataFrame, successes: pd.Series, x: str = "percent") -> float:
    """The value of column `x` up to which every cell has nearly all successes, or else 0."""
    shares = successes.groupby(rows[x]).apply(lambda cell: rate(cell).value)
    return float(max(shares.index[(shares >= MOST).cummin()], default=0))


def span(values: pd.Series) -> str:
    """Such as "25", "5–25" or "-1 to 3"."""
    low, high = values.min() + 0.0, values.max() + 0.0
    return f"{low:g}{' to ' if low < 0 else '–'}{high:g}" if high > low else f"{low:g}"


def per_point(rows: pd.DataFrame, *keys: str, what: str = "signals") -> str:
    """Such as "25 signals a point"."""
    counts = span(rows.groupby(list(keys), dropna=False).size())
    return f"{counts} {what.removesuffix('s') if counts == '1' else what} a point"


def cross_table(
    rows: pd.DataFrame, down: str, across: str, cell: Callable[[pd.DataFrame], str]
) -> pd.DataFrame:
    """A table of text, with a line per value of `down` and a column per value of `across`."""
    lines = [
        {down: _label(name)} | {_label(key): cell(group) for key, group in part.groupby(across)}
        for name, part in rows.groupby(down, sort=False)
    ]
    return pd.DataFrame(lines).fillna("–")


def _label(value: Any) -> str:
    return value if isinstance(value, str) else format(value, "g")


def formulations(rows: pd.DataFrame) -> str:
    """The formulations that these runs were given."""
    return ", ".join(rows["formulation"].dropna().unique()) or "–"


def with_formulations(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows with a column `panel`, such as "ipm (reduced)"."""
    names = {name: f"{name} ({formulations(runs)})" for name, runs in rows.groupby("method")}
    return rows.assign(panel=rows["method"].map(names))


def count_of(successes: pd.Series) -> str:
    """Such as "18/20"."""
    return f"{int(successes.sum())}/{len(successes)}"
