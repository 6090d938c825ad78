"""Run several back ends on one problem or a folder of them, on equal terms."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from numpy.typing import ArrayLike

from ..batches import Journal, Row, Runner, open_journal, reserved, write_rows
from ..problems import SDP
from ..solving import create, installed_names
from ..support import InputError, PathLike, require_choice, require_count, require_positive
from .comparison_columns import COLUMNS, SCHEMA, require_replaceable
from .entrants import Solvers, labels_among, listed, require_distinct
from .given_optima import Optima, add_optima, read_optima
from .heats import Heats, scorer
from .problem_sources import Source, open_problem, problems_in

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_TIERS = (1e-3, 1e-6)
# These depend on the call, and not on the run.
_OF_THE_CALL = ("both_ways", "known", "known_agrees")


def compare(
    source: Source,
    solvers: Solvers | None = None,
    *,
    tiers: Sequence[float] = DEFAULT_TIERS,
    reference: ArrayLike | None = None,
    time_limit: float = 10.0,
    memory_limit: float | None = None,
    threads: int = 1,
    progress: Callable[[str], None] | None = None,
    kind: str | None = None,
    output: PathLike | None = None,
    verbose: bool = False,
    presolve: bool | Literal["both"] = True,
    repeats: int = 1,
    again: Solvers = (),
    optima: Optima = None,
) -> pd.DataFrame:
    """A table with a row per solver and accuracy tier.

    Each solver runs in a process of its own, so a hang, a crash or a memory blow-up is a row
    whose status says so. A referee first solves each problem, off the clock, to prove where its
    optimum lies.

    Parameters
    ----------
    source : SDP, Solution, cvxpy.Problem, networkx.Graph or path
        As for `inspect`; or a folder, which gives these rows for every problem in it.
    solvers : sequence of str or Solver, optional
        By default every installed back end; "auto" may be named too. One may come twice, as in
        "bcd" and "bcd:sweeps=100".
    tiers : sequence of float
        Checked errors to reach, so that rank and time compare at equal accuracy. With diag U = 1
        that is the relative duality gap, and otherwise the largest of the relative errors.
        Empty runs each solver once, exactly as it is configured.
    reference : array, optional
        The true solution of a problem from `relax`. It is used for the `ser` column alone.
    time_limit : float
        Seconds per run. A tier may take a few runs, of which the row reports one.
    memory_limit : float, optional
        Bytes per run; by default 80 % of what is available.
    threads : int
        For every solver alike.
    progress : callable, optional
        Called with a label before each run.
    kind : {"graph", "cost", "qubo"}, optional
        As for `read`.
    output : path, optional
        A CSV file for the table. A folder's rows are saved as they finish, and those that the file
        holds already are not run again, unless the solver was unavailable, broke or lacked memory.
        One problem's table replaces only another such. A file that a running comparison writes is
        refused.
    verbose : bool
        Print each solver's iteration log.
    presolve : bool or "both"
        Give every solver the same presolved problem, and charge each the time that this took.
        Switch it off to compare the solvers' own scaling. With "both", each solver runs with it
        and without, and the better run is its row. The check is the same either way.
    repeats : int
        Make each reported run so many times, and report the one with the median time.
    again : sequence of str or Solver
        Those of `solvers` to run although `output` holds their rows.
    optima : mapping or path, optional
        Published optima by the names of the problems' files, or a CSV file of them. They are shown
        beside the proved interval, and decide nothing.

    Returns
    -------
    pandas.DataFrame
        It prints as the answer and one small table; its `details()` shows every column.
        `status` is the checked status, or else "timeout", "memory", "crash", "error", "refused",
        "unsupported" or "unavailable". `best_low` and `best_high` are the best interval proved for
        the problem, and `low` and `high` what the run's own answer proves. `reached` says whether
        both `gap`, its error, and `distance`, that of its `value` from the best interval, met the
        tier. `settings` are those that the race gave the solver, in the form that `solve` takes.
        Times are in seconds, and `peak_memory_mb` is the most that the process grew in a run.
        `presolve` says whether the solver was given a presolved problem, which with diag U = 1 it
        never needs. `version`, `blas`, `machine` and `date` say what ran, where and when.
    """
    require_positive("time_limit", time_limit)
    require_count("threads", threads)
    require_count("repeats", repeats)
    if isinstance(presolve, str):
        require_choice("presolve", presolve, ["both"])
    for tier in tiers:
        require_positive("tiers", tier)
    if memory_limit is not None:
        require_positive("memory_limit", memory_limit)
    backends = [create(each) for each in listed(installed_names() if solvers is None else solvers)]
    known = read_optima(optima)
    heats = Heats(
        backends=backends,
        tiers=list(dict.fromkeys(tiers)) or [None],  # with no tier, it runs as configured
        time_limit=float(time_limit),
        memory_limit=memory_limit,
        threads=threads,
        repeats=repeats,
        reference=reference,
        progress=progress,
        verbose=verbose,
        again=labels_among(again, backends),
    )
    path = None if output is None else Path(output)
    is_path = isinstance(source, str | os.PathLike)

    if is_path and Path(source).is_dir():
        if reference is not None:
            raise InputError("reference: applies to one problem, not to a folder")
        require_distinct(backends)
        with open_journal(path, SCHEMA) as journal:
            rows, runs = _raced(problems_in(Path(source), kind, path), heats, presolve, journal)
        add_optima(rows, known)
        table = _table(rows, (*SCHEMA.columns, *_OF_THE_CALL))
        table.attrs |= {"runs_made": runs, "output": str(path)}
        return table

    columns = (*COLUMNS, "size", "time_limit", "threads", *_OF_THE_CALL)
    with nullcontext() if path is None else reserved(path, SCHEMA.kind):
        if path is not None:
            require_replaceable(path, columns)
        sdp = open_problem(source, kind)
        if reference is not None:
            scorer(sdp, reference)  # so that a wrong one is refused before any run
        names = {"problem": Path(source).name if is_path else "", "digest": ""}
        rows, _ = _raced([(names, sdp)], heats, presolve, Journal(SCHEMA, None))
        add_optima(rows, known)
        if path is not None:
            write_rows(path, rows, columns)
    table = _table(rows, columns)
    table.attrs |= {
        "curves": dict(enumerate(row["curve"] for row in rows)),
        "remarks": dict(enumerate(row["remarks"] for row in rows)),
        "note": sdp.origin.note,
    }
    return table


def _raced(
    problems: Iterable[tuple[Row, SDP]], heats: Heats, presolve: bool | str, journal: Journal
) -> tuple[list[Row], int]:
    """The rows of every problem, and the number of runs that the journal lacked."""
    stored = journal.rows.values()
    # Version 1 had no presolve. A problem that it began goes on so, to keep all solvers equal.
    begun_without = {row["digest"] for row in stored if row["format_version"] == 1}
    begun_with = {row["digest"] for row in stored if row["presolve"]}
    rows: list[Row] = []
    runs = 0
    with Runner(threads=heats.threads) as runner:
        for names, sdp in problems:
            presolves = [False]
            is_wanted = presolve == "both" or (presolve and names["digest"] not in begun_without)
            if is_wanted and (names["digest"] in begun_with or _is_open_after_presolve(sdp)):
                presolves = [True, False] if presolve == "both" else [True]
            found, made = heats.rows_of(sdp, names, presolves, journal, runner)
            rows, runs = rows + found, runs + made
    return rows, runs


def _is_open_after_presolve(sdp: SDP) -> bool:
    """Whether there is a presolve, and it leaves the solvers something to do."""
    # With patterns, a large sparse matrix is never made whole, which might not fit in memory.
    presolved = sdp.posed(takes_patterns=True, presolve=True).presolved
    return presolved is not None and presolved.infeasible_ray is presolved.unbounded_ray is None


def _table(rows: list[Row], columns: Sequence[str]) -> pd.DataFrame:
    """These rows as a `Comparison`. Its counts stay whole numbers even where some are missing."""
    import pandas as pd

    from .comparison_table import Comparison

    types = {"rank": "Int64", "iterations": "Int64", "known_agrees": "boolean"}
    types |= dict.fromkeys(("tier", "time_limit", "best_low", "best_high"), "float")
    return Comparison(pd.DataFrame(rows, columns=list(columns)).astype(types))
