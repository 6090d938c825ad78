"""`study`: the verdict on your own problems, over a grid of parameters and seeds."""

from __future__ import annotations

import inspect
import itertools
import json
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cloudpickle
import numpy as np

from ..backends import Solver
from ..batches import Journal, Row, Runner, Schema, cell_of, open_journal, progress_bar
from ..checks import Question
from ..reports import (
    TRIED_AGAIN,
    Solvers,
    label_of,
    labels_among,
    listed,
    require_distinct,
    still_stands,
)
from ..solving import resolve
from ..support import InputError, PathLike, require_count, require_positive
from .study_run import Recipe, digest_again, run_row
from .transition import COUNTED

if TYPE_CHECKING:
    import pandas as pd

# The columns that follow those of the grid.
_COLUMNS: dict[str, type] = {
    "seed": float,
    **dict.fromkeys(("relaxation", "solver", "verdict"), str),
    **dict.fromkeys(("rank", "needed_rank", "eigenvalue_ratio"), float),
    "status": str,
    **dict.fromkeys(("low", "high", "value", "rounded_value", "error", "matrix_size"), float),
    **dict.fromkeys(("make_time", "solve_time", "check_time", "time_limit"), float),
    **dict.fromkeys(("question", "digest", "version", "machine", "date"), str),
    "format_version": float,
    "message": str,
}
_COUNTS = ("rank", "needed_rank", "matrix_size")
_NO_REPORT = (*TRIED_AGAIN, "timeout", "failed")


def study(
    make: Callable[..., Any],
    grid: Mapping[str, Iterable[Any]],
    *,
    seeds: int | Iterable[int] = 20,
    solvers: Solvers = "auto",
    relaxations: Mapping[str, Callable[[Any], Any]] | None = None,
    output: PathLike | None = None,
    time_limit: float = 60.0,
    workers: int | None = None,
    scheduler: Any = None,
    again: Solvers = (),
    rank: int | None = None,
    block: str | Sequence[str] | None = None,
    side: str | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Inspect the problem that `make` gives for each point of a grid and each seed.

    Each run has one thread in a child process, so a hang, a crash or an exception is a row.

    Parameters
    ----------
    make : callable
        It is called with the grid's names and `seed` as keywords, and returns what `inspect`
        takes: an SDP, a convex CVXPY model, a lift, a graph or a path. All of its randomness
        must come from the seed.
    grid : mapping
        Each parameter's values: numbers, strings, truth values, None, or tuples of those. Every
        combination is a point.
    seeds : int or iterable of int
        How many problems to make at each point, with the seeds 0, 1, 2, …; or the seeds.
    solvers : sequence of str or Solver
        As for `solve`. Each gets the same problems.
    relaxations : mapping, optional
        Named functions that each relax what `make` returns, such as `lift` at two orders.
    output : path, optional
        A folder, whose `rows.csv` gets each row as it finishes. Runs that it holds are not made
        again, unless they broke or lacked memory. So a study resumes, and can grow.
    time_limit : float
        Seconds for each solve and its report.
    workers : int, optional
        How many runs to make at once; by default one for each core.
    scheduler : str, cluster or client of Dask, optional
        Make the runs there.
    again : sequence of str or Solver
        Those of `solvers` to run although `output` holds their rows.
    rank, block, side
        What to judge, as for `tightness`. A block is given by its name.
    progress : bool
        Show a bar, on a terminal or in a notebook.

    Returns
    -------
    pandas.DataFrame
        A row for each point, seed, relaxation and solver. `study_summary` counts its verdicts, and
        `study_figure` draws them.
    """
    from joblib import cpu_count

    axes = {name: _values_of(name, values) for name, values in grid.items()}
    _require_callable(make, relaxations, axes)
    module = inspect.getmodule(make)
    if module is not None and module.__spec__ is None:  # a child could not import it
        cloudpickle.register_pickle_by_value(module)
    require_positive("time_limit", time_limit)
    Question(rank, block, side)  # so that a wrong one is refused before any run
    question = {"rank": rank, "block": block, "side": side}
    question = {name: value for name, value in question.items() if value is not None}
    shared = {"time_limit": float(time_limit), "question": _as_json("block", question or None)}
    named = listed(solvers)
    backends = [resolve(solver) for solver in named]
    require_distinct(backends)
    repeated = labels_among(again, backends)

    ways: Mapping[str, Any] = relaxations or dict.fromkeys([""])
    points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    runs: list[tuple[Row, Recipe, str | Solver]] = []
    for point, seed, way in itertools.product(points, _seeds_of(seeds), ways):
        for solver, backend in zip(named, backends, strict=True):
            labels = {"seed": seed, "relaxation": str(way), "solver": label_of(backend)}
            recipe = Recipe(make, point, seed, ways[way])
            runs.append((_as_cells(point) | labels | shared, recipe, solver))

    schema = _schema_for(axes)
    with (
        Runner(cpu_count() if workers is None else workers, scheduler) as runner,
        open_journal(_table_in(output), schema) as journal,
    ):
        _require_the_same_problems(journal, runs, runner, output, progress)
        jobs = [
            partial(run_row, labels, recipe, solver, question)
            for labels, recipe, solver in runs
            if not still_stands(journal.find(labels), labels["solver"], repeated)
        ]
        with progress_bar("study", len(runs), progress) as show:
            show(finished := len(runs) - len(jobs))
            for row in runner.results(jobs):
                journal.append([row])
                show(finished := finished + 1)
    rows = [journal.rows[schema.key_of(labels)] | dict(recipe.point) for labels, recipe, _ in runs]
    _warn_of_faults(rows, list(axes))
    return _frame(rows, schema)


def _values_of(name: str, given: Any) -> list[Any]:
    """A parameter's values as plain Python objects. A single one stands for a list of it."""
    if name in (*_COLUMNS, *COUNTED):
        raise InputError(
            f"grid: {name!r} is a column of every study or summary; call it 'my_{name}', say"
        )
    is_single = isinstance(given, str) or not isinstance(given, Iterable)
    values = [
        x.item() if isinstance(x, np.generic) else x for x in ([given] if is_single else given)
    ]
    cells = [cell_of(_as_cells({name: value})[name]) for value in values]
    if not values or len(set(cells)) < len(cells):
        raise InputError(f"grid: {name} needs one value or more, and none twice")
    return values


def _as_cells(point: Mapping[str, Any]) -> Row:
    """A point as the file holds it, with JSON for what is no single number or word."""
    return {
        name: value if isinstance(value, str | int | float) else _as_json(f"grid: {name}", value)
        for name, value in point.items()
    }


def _as_json(what: str, value: Any) -> str:
    try:
        return "" if value is None else json.dumps(value)
    except (TypeError, ValueError):
        raise InputError(
            f"{what}: a {type(value).__name__} cannot be stored in a table; give a name or a number"
        ) from None


def _seeds_of(seeds: int | Iterable[int]) -> list[int]:
    if not isinstance(seeds, Iterable):
        require_count("seeds", seeds)
        return list(range(seeds))
    unique = list(dict.fromkeys(seeds))
    require_count("seeds", len(unique))
    for seed in unique:
        require_count("seeds", seed, least=0)
    return [int(seed) for seed in unique]


def _require_callable(make: Any, relaxations: Any, names: Iterable[str]) -> None:
    """Refuse at once what would fail in every run."""
    keywords = [*names, "seed"]
    try:
        inspect.signature(make).bind(**dict.fromkeys(keywords))
    except TypeError as error:
        call = ", ".join(f"{name}=..." for name in keywords)
        raise InputError(f"make: it must take the call make({call}); {error}") from None
    is_mapping = isinstance(relaxations, Mapping) and all(map(callable, relaxations.values()))
    if relaxations is not None and not is_mapping:
        raise InputError("relaxations: expected names and functions, as in {'first': ps.lift}")


def _schema_for(axes: Mapping[str, Sequence[Any]]) -> Schema:
    key = (*axes, "seed", "relaxation", "solver", "time_limit", "question")
    kinds = {name: _kind_of(values) for name, values in axes.items()}
    return Schema("study", version=1, columns=kinds | _COLUMNS, key=key)


def _kind_of(values: Sequence[Any]) -> type:
    """Numbers and truth values are read as such, since a spreadsheet spells them in its own way."""
    kinds = {type(value) for value in values}
    return bool if kinds == {bool} else float if kinds <= {int, float} else str


def _table_in(folder: PathLike | None) -> Path | None:
    if folder is None:
        return None
    if Path(folder).is_file():
        raise InputError(f"output: {folder} is a file, and a study needs a folder")
    Path(folder).mkdir(parents=True, exist_ok=True)
    return Path(folder, "rows.csv")


def _require_the_same_problems(
    journal: Journal,
    runs: Sequence[tuple[Row, Recipe, Any]],
    runner: Runner,
    output: Any,
    is_shown: bool,
) -> None:
    """Make each stored problem that is asked for again, since `make` may have been edited.

    All are checked before the first run, so that a study that is refused adds no row to the file.
    """
    names = journal.schema.key[: journal.schema.key.index("solver")]
    for name in journal.header[: journal.header.index("seed")]:
        if name not in names:
            raise InputError(f"{output}: its study also varies {name!r}; choose another output")

    def problem(row: Row) -> tuple[str, ...]:
        return tuple(cell_of(row[name]) for name in names)

    stored = {problem(row): row for row in journal.rows.values() if row["digest"]}
    wanted = {problem(labels): recipe for labels, recipe, _ in runs}
    jobs = [partial(digest_again, stored[each], wanted[each]) for each in wanted if each in stored]
    with progress_bar("checking stored problems", len(jobs), is_shown and bool(jobs)) as show:
        for finished, (row, digest) in enumerate(runner.results(jobs), 1):
            show(finished)
            if digest not in (None, row["digest"]):
                where = ", ".join(f"{name}={row[name]}" for name in names if row[name] != "")
                raise InputError(
                    f"{output}: its row for {where} is of another problem than is made now. Either "
                    "the code has changed, or not all randomness comes from the seed; choose "
                    "another output"
                )


def _warn_of_faults(rows: Sequence[Row], names: Sequence[str]) -> None:
    """Say what would make a count of the verdicts misleading."""
    failed = [row for row in rows if row["status"] in _NO_REPORT]
    if failed:
        first = f"{failed[0]['status']}: {failed[0]['message']}"
        warnings.warn(
            f"{len(failed)} of {len(rows)} runs failed; the first with {first}", stacklevel=3
        )
    places: dict[str, dict[int, set[str]]] = {}
    for row in rows:
        if row.get("digest"):
            place = repr([row[name] for name in (*names, "relaxation")])
            places.setdefault(place, {}).setdefault(row["seed"], set()).add(row["digest"])
    by_seed = [list(digests.values()) for digests in places.values()]
    if any(len(digests) > 1 for place in by_seed for digests in place):
        fault = "gave the solvers different problems; draw all randomness from `seed`"
    elif by_seed and all(len(place) > 1 and len(set().union(*place)) == 1 for place in by_seed):
        fault = "gave the same problem for every seed, so its runs only repeat each other"
    else:
        return
    warnings.warn(f"`make` {fault}", stacklevel=3)


def _frame(rows: Sequence[Row], schema: Schema) -> pd.DataFrame:
    import pandas as pd

    table = pd.DataFrame(rows, columns=list(schema.columns))
    text = [name for name, kind in _COLUMNS.items() if kind is str]
    numbers = [name for name, kind in _COLUMNS.items() if kind is float]
    numbers = [name for name in numbers if name not in ("seed", "format_version")]
    table[text] = table[text].astype(object).fillna("").astype(str)
    return table.astype(dict.fromkeys(numbers, float)).astype(dict.fromkeys(_COUNTS, "Int64"))
