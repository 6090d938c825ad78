"""A table from `compare` as the tables of a paper, as a figure, or as text.

Pandas and Matplotlib are slow to import, so each view imports what it needs when it is called.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from ..support import InputError, PathLike, atomic
from .latex_sheets import in_latex
from .sheets import Document, html_page, in_html, in_markdown, in_text

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

#: The kinds of file that `ComparisonTables.save` writes.
TABLE_SUFFIXES = (".md", ".tex", ".html")


@dataclass(frozen=True, repr=False, eq=False)
class ComparisonTables:
    """What `comparison_tables` returns. Print it, or leave it as a notebook cell's value.

    A solver's column is named as in "bcd:sweeps=100", or "ipm to 1e-06" if there are several tiers.
    """

    listed: ClassVar = (
        *("problems", "scores", "profile"),
        *("to_markdown", "to_latex", "to_html", "save"),
    )

    #: A row for each problem: its `size`, the best proved interval from `best_low` to `best_high`
    #: with `best_status`, and `known` and `known_agrees` if any optimum was given. Then a column
    #: for each solver, with its seconds, or NaN where it did not solve the problem.
    problems: pd.DataFrame
    #: A row for each solver and tier: how many it `solved` of its `problems`, the shifted geometric
    #: `mean_time` in seconds with failures charged the limit, and that `scaled` by the least.
    scores: pd.DataFrame
    #: The performance profile of Dolan and Moré. A row for each `factor` at which it steps, with
    #: the share of the problems that each solver solved within that factor of the fastest time.
    profile: pd.DataFrame
    _runs: pd.DataFrame = field(kw_only=True)

    def to_markdown(self) -> str:
        """The tables with their notes and the conditions of the comparison, as Markdown."""
        return in_markdown(self._document())

    def to_latex(self) -> str:
        r"""The same as LaTeX, for `\input`.

        It needs the packages booktabs and longtable, and with pdfLaTeX the font encoding T1. If the
        paper loads pgfplots, the profile is drawn too.
        """
        from .comparison_sheets import profiles_in_latex

        return in_latex(self._document(), profiles_in_latex(self._runs))

    def to_html(self) -> str:
        """The same as one page that needs no other file, with a figure of the profile."""
        return html_page("A comparison of solvers", self._repr_html_())

    def save(self, path: PathLike) -> None:
        """Write a file that ends in .md, .tex or .html. An interruption leaves no partial file."""
        writers = (self.to_markdown, self.to_latex, self.to_html)
        write = dict(zip(TABLE_SUFFIXES, writers, strict=True)).get(Path(path).suffix.lower())
        if write is None:
            raise InputError(f"{path}: the name must end in one of {', '.join(TABLE_SUFFIXES)}")
        with atomic(path) as temporary:
            temporary.write_text(write(), encoding="utf-8", errors="backslashreplace")

    def __repr__(self) -> str:
        return in_text(self._document())

    def _repr_html_(self) -> str:
        from .comparison_figures import profile_in_html

        return in_html(self._document(), profile_in_html(self._runs))

    def _document(self) -> Document:
        from .comparison_sheets import all_sheets

        return all_sheets(self._runs)


def comparison_tables(table: pd.DataFrame) -> ComparisonTables:
    """The tables for a paper: problems by solvers, the solvers' scores, and their profile.

    Parameters
    ----------
    table : pandas.DataFrame
        From `compare`, for a folder or one problem. Some of its rows will do, and so will its CSV
        file as `pandas.read_csv` reads it, from any release.

    Returns
    -------
    ComparisonTables
        It holds the numbers as DataFrames, and writes them as Markdown, LaTeX or HTML.
    """
    from .comparison_numbers import performance_profile, problem_table, scoreboard
    from .comparison_runs import scored_runs

    runs = scored_runs(table)
    numbers = problem_table(runs), scoreboard(runs), performance_profile(runs)
    return ComparisonTables(*numbers, _runs=runs)


def comparison_figure(table: pd.DataFrame) -> Figure:
    """Draw a table from `compare`: convergence and rank, or a folder's performance profile."""
    from .comparison_figures import convergence_figure, profile_figure
    from .comparison_runs import scored_runs

    runs = scored_runs(table)
    if "problem" in table:
        return profile_figure(runs)
    curves = table.attrs.get("curves", {})
    return convergence_figure(runs, {k: curves.get(row, ()) for k, row in enumerate(table.index)})


def comparison_in_text(table: pd.DataFrame, *, details: bool) -> str:
    """What the command prints of a table from `compare`."""
    from .comparison_table import printout

    return in_text(printout(table, details=details))
