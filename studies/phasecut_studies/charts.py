"""The pieces that every study's figures are made of."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from phasecut_solvers.figures import LEGEND_BESIDE, plain, style_of

from .summaries import Interval

Statistic = Callable[[pd.DataFrame], Interval]


@dataclass(frozen=True)
class Exhibit:
    """A figure, perhaps a table, and the text that explains them. `name` names the files."""

    name: str
    title: str
    caption: str
    figure: Figure
    table: pd.DataFrame | None = None


def panels(count: int, **sharing: Any) -> tuple[Figure, list[Axes]]:
    """A row of panels, as wide as a paper's two columns."""
    figure = Figure(figsize=(7.5 if count == 1 else 11, 3.9), layout="constrained")
    return figure, list(figure.subplots(1, count, squeeze=False, **sharing)[0])


def curve(axes: Axes, rows: pd.DataFrame, x: str, statistic: Statistic, **style: Any) -> None:
    """A statistic against column `x`, with its 95 % band."""
    cells = {key: statistic(cell) for key, cell in rows.groupby(x)}
    if not cells:
        return
    xs, table = np.array(list(cells), float), np.array(list(cells.values()), float)
    value, low, high, _ = np.where(np.isfinite(table), table, np.nan).T
    axes.plot(xs, value, markersize=4, linewidth=1.4, **style)
    axes.fill_between(xs, low, high, color=style["color"], alpha=0.1, linewidth=0)


def method_curves(axes: Axes, rows: pd.DataFrame, x: str, statistic: Statistic) -> None:
    """One curve per method, each in its own colour."""
    for name, part in rows.groupby("method", sort=False):
        curve(axes, part, x, statistic, label=plain(str(name)), **style_of(str(name)))


def legend(figure: Figure) -> None:
    """One legend beside all panels."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend(entries.values(), entries, **LEGEND_BESIDE)


def runs_per_point(rows: pd.DataFrame, *keys: str) -> str:
    """Such as "n = 25", or "n = 5 to 25"."""
    counts = rows.groupby(list(keys), dropna=False).size()
    return f"n = {counts.min()}" + f" to {counts.max()}" * int(counts.max() > counts.min())


def cross_table(
    rows: pd.DataFrame, down: str, across: str, cell: Callable[[pd.DataFrame], str]
) -> pd.DataFrame:
    """A table of text, with a line per value of `down` and a column per value of `across`."""
    lines = [
        {down: name if isinstance(name, str) else format(name, "g")}
        | {f"{key:g}": cell(group) for key, group in part.groupby(across)}
        for name, part in rows.groupby(down, sort=False)
    ]
    return pd.DataFrame(lines).fillna("–")


def formulations(rows: pd.DataFrame) -> str:
    """The formulations that these runs were given."""
    return ", ".join(rows["formulation"].dropna().unique()) or "–"


def count_of(successes: pd.Series) -> str:
    """Such as "18/20"."""
    return f"{int(successes.sum())}/{len(successes)}"
