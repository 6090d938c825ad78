"""One run of a study: make a problem, relax it, solve it and judge it, in a child process."""

import hashlib
import random
import sys
import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..backends import Solver, version_of, warm_up
from ..batches import Crew, Row, where_and_when
from ..checks import Verdict
from ..problems import SDP
from ..reports import inspect, open_problem, warm_up_seconds
from ..solving import Auto, admit, create
from ..support import Outcome, Sandbox

# Making a problem may take the time limit, or so many seconds, since it may import much.
_LEAST_SECONDS_TO_MAKE = 10.0
# `inspect` returns within this many times its limit, plus a few seconds. Then it is stopped.
_PATIENCE, _GRACE_SECONDS = 1.5, 3.0
# A digest sees this many bits of each number, and none that is so much smaller than the largest.
# Rounding errors, which differ between machines, then leave it the same.
_BITS, _NEGLIGIBLE = 24, 1e-13


@dataclass(frozen=True)
class Recipe:
    """How to make one problem."""

    make: Callable[..., Any]
    point: Mapping[str, Any]
    seed: int
    relax: Callable[[Any], Any] | None

    def made_in(self, sandbox: Sandbox, time_limit: float) -> Outcome:
        """Leave the problem in that process, and return its columns."""
        modelling = sys.modules.get("cvxpy.lin_ops.lin_utils")
        next_id = modelling.ID_COUNTER.count if modelling else 0
        seconds = max(time_limit, _LEAST_SECONDS_TO_MAKE)
        return sandbox.call(_make, self, next_id, time_limit=seconds)


def digest_again(row: Row, recipe: Recipe, crew: Crew) -> tuple[Row, str | None]:
    """A stored row, and the digest that its problem has now, or None if that cannot be told."""
    with crew.member() as sandbox:
        outcome = recipe.made_in(sandbox, row["time_limit"])
    if outcome.failure == "error":  # it could be made once, so `make` has changed
        return row, outcome.message
    return row, outcome.value and outcome.value["digest"]


def run_row(labels: Row, recipe: Recipe, solver: str | Solver, question: Row, crew: Crew) -> Row:
    """The row of one run, whatever happens to it. `labels` are the columns that say which it is."""
    backend, limit = create(solver), labels["time_limit"]
    row = labels | {"verdict": str(Verdict.UNDECIDED), "version": version_of(backend)}
    with crew.member() as sandbox:
        outcome = recipe.made_in(sandbox, limit)
        stage = "making the problem: "
        if outcome.failure is None:
            row, stage = row | outcome.value, ""
            outcome = sandbox.call(_warm_up, solver, time_limit=warm_up_seconds(backend, limit))
        if outcome.failure is None:
            patience = _PATIENCE * limit + _GRACE_SECONDS
            outcome = sandbox.call(_inspect, solver, limit, question, time_limit=patience)
    if outcome.failure is None:
        return row | outcome.value | where_and_when()
    return row | {"status": outcome.failure, "message": stage + outcome.message} | where_and_when()


# The rest runs in the child process, which keeps the problem between calls.
_held: dict[str, SDP] = {}


def _make(recipe: Recipe, next_id: int) -> Row:
    _held.clear()
    if next_id:  # CVXPY tells variables apart by a count, and `make` may bring some of the parent's
        from cvxpy.lin_ops.lin_utils import ID_COUNTER

        ID_COUNTER.count = max(ID_COUNTER.count, next_id)
    random.seed(recipe.seed)
    np.random.seed(recipe.seed % 2**32)  # noqa: NPY002
    began = time.perf_counter()
    problem = recipe.make(**recipe.point, seed=recipe.seed)
    if problem is None:
        raise TypeError("`make` returned None, and must return the problem")
    sdp = _held["sdp"] = open_problem(recipe.relax(problem) if recipe.relax else problem)
    seconds = time.perf_counter() - began
    return {"matrix_size": sdp.size, "make_time": seconds, "digest": _digest_of(sdp)}


def _digest_of(sdp: SDP) -> str:
    """Sixteen characters that tell this problem's data from another's."""
    digest = hashlib.sha256(f"{sdp.origin.sign:.6g} {sdp.origin.offset:.6g}".encode())
    for array in map(np.asarray, sdp.to_arrays()[1].values()):
        if array.dtype.kind in "fc":
            numbers = np.stack([array.real, array.imag])
            sizes = np.abs(numbers)
            is_seen = sizes >= _NEGLIGIBLE * sizes.max(initial=0, where=np.isfinite(sizes))
            fraction, exponent = np.frexp(np.where(is_seen, numbers, 0.0))
            array = np.ldexp(np.round(np.ldexp(fraction, _BITS)), exponent) + 0.0
        digest.update(array.tobytes())
    return digest.hexdigest()[:16]


def _warm_up(solver: str | Solver) -> None:
    """Pay for imports and compilation off the clock."""
    sdp = _held["sdp"]
    backend = admit(sdp, solver)
    if isinstance(backend, Auto):
        backend = next(backend.choices(sdp)).backend
    with suppress(Exception):  # a plug-in may take only the problems that it was written for
        warm_up(backend, sdp.warm_up_problem())


def _inspect(solver: str | Solver, time_limit: float, question: Row) -> Row:
    # A back end that cannot keep a limit is stopped with this process.
    limit = time_limit if create(solver).keeps_time else None
    began = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        report = inspect(_held.pop("sdp"), solver, time_limit=limit, **question)
    seconds = time.perf_counter() - began
    solution, judged = report.solution, report.tightness
    row: Row = {"verdict": str(judged.verdict), "status": str(solution.status)}
    row |= {"rank": judged.rank, "needed_rank": judged.needed_rank}
    row["low"], row["high"] = solution.interval
    row |= {"value": solution.value, "rounded_value": judged.rounded_value}
    row["solve_time"] = sum(run.seconds for run in solution.attempts if not run.is_for_proof)
    row["check_time"] = max(seconds - row["solve_time"], 0.0)
    if solution.has_point:
        row |= {"error": solution.residuals.gap, "eigenvalue_ratio": judged.eigenvalue_ratio}
    if judged.verdict is Verdict.UNDECIDED:
        row["message"] = f"{judged.explanation} {solution.message}".strip()
    return row
