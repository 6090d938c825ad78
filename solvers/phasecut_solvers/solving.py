"""Run a back end on a problem, and check what it returns."""

import importlib
import math
import time

from .backends.base import Solver
from .certify import certify
from .errors import InputError, require_positive
from .isolation import Sandbox
from .linalg import threads_for
from .memory import require_room
from .problem import UnitDiagonalSDP
from .registry import resolve
from .solution import Answer, Solution, Status


def solve(
    sdp: UnitDiagonalSDP, solver: str | Solver = "ipm", *, time_limit: float | None = None
) -> Solution:
    """Solve a unit-diagonal SDP.

    Parameters
    ----------
    sdp : UnitDiagonalSDP
    solver : str or Solver
        A name from `list_solvers()`, or a configured back end such as `BCD(sweeps=50)`.
    time_limit : float, optional
        Seconds. Back ends look at the clock between iterations, so they can overrun by one.

    Returns
    -------
    Solution
        Its bound, residuals and status come from our check, not from the back end.

    Raises
    ------
    InputError
        If the solver is unknown or not installed, or the solve would not fit in memory.
    """
    backend = admit(sdp, solver)
    if time_limit is not None:
        require_positive("time_limit", time_limit)
    limit = math.inf if time_limit is None else float(time_limit)
    if backend.keeps_time or math.isinf(limit):
        return check(sdp, backend, *timed_run(sdp, backend, limit))
    with Sandbox() as sandbox:
        sandbox.call(_load, backend)
        outcome = sandbox.call(timed_run, sdp, backend, limit, time_limit=limit)
    if outcome.failure is None:
        return check(sdp, backend, *outcome.value)
    status = Status.TIME_LIMIT if outcome.failure == "timeout" else Status.FAILED
    return check(sdp, backend, Answer(status=status, message=outcome.message), outcome.seconds)


def admit(sdp: UnitDiagonalSDP, solver: str | Solver) -> Solver:
    """The back end that `solver` names, once we know that it can take this problem."""
    if not isinstance(sdp, UnitDiagonalSDP):
        raise InputError(f"sdp: expected a UnitDiagonalSDP, got {type(sdp).__name__}")
    backend = resolve(solver)
    if sdp.is_complex and not backend.handles_complex:
        raise InputError(f"solver: {backend.name} takes real problems only, and this is complex")
    require_room(sdp, backend)
    return backend


def _load(backend: Solver) -> None:
    for module in backend._modules:
        importlib.import_module(module)


def timed_run(sdp: UnitDiagonalSDP, backend: Solver, time_limit: float) -> tuple[Answer, float]:
    """The back end's answer, and the seconds that it took."""
    _load(backend)
    start = time.perf_counter()
    answer = backend.run(sdp, time_limit)
    if not isinstance(answer, Answer):
        raise InputError(f"solver: {backend.name}.run must return an Answer, got {answer!r:.60}")
    return answer, time.perf_counter() - start


def check(sdp: UnitDiagonalSDP, backend: Solver, answer: Answer, elapsed: float) -> Solution:
    """Certify an answer at the back end's own tolerance."""
    with threads_for(sdp.size):
        tolerance = backend.tolerance or 0.0
        return certify(sdp, answer, solver=backend.name, tolerance=tolerance, elapsed=elapsed)
