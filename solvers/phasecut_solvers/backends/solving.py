"""Run a back end on a problem, and check what it returns."""

import importlib
import math
import time
from dataclasses import replace

from ..checks import certify
from ..problems import Answer, Solution, Status, UnitDiagonalSDP
from ..support import (
    InputError,
    Sandbox,
    clock,
    fits,
    in_words,
    require_bytes,
    require_positive,
    threads_for,
)
from .base import Solver
from .ipm import IPM
from .lowrank import LowRank
from .registry import resolve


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
        Seconds. The solve and its check return within 1.5 times this, plus 2 s.

    Returns
    -------
    Solution
        Its bound, residuals and status come from our check, not from the back end. A back end
        that raises an exception gives the status "failed".

    Raises
    ------
    InputError
        If the solver is unknown or not installed, or the solve would not fit in memory.
    """
    backend = admit(sdp, solver)
    if time_limit is not None:
        require_positive("time_limit", time_limit)
    limit = math.inf if time_limit is None else float(time_limit)
    with clock.limited(limit):
        if math.isinf(limit) or _stops_in_time(sdp, backend, limit):
            return _run_and_check(sdp, backend, limit)
        return _in_a_child(sdp, backend, limit)


def _stops_in_time(sdp: UnitDiagonalSDP, backend: Solver, limit: float) -> bool:
    return backend.keeps_time and clock.seconds_for(backend._longest_step(sdp)) < 0.2 * limit + 0.5


def _run_and_check(
    sdp: UnitDiagonalSDP, backend: Solver, limit: float, finish: float = math.inf
) -> Solution:
    began = time.perf_counter()
    with clock.limited(None, finish):
        try:
            return check(sdp, backend, *timed_run(sdp, backend, limit))
        except (InputError, KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a panic in Rust is no Exception
            answer = _no_point(sdp, backend, Status.FAILED, f"{type(error).__name__}: {error}")
        return check(sdp, backend, answer, time.perf_counter() - began)


def _in_a_child(sdp: UnitDiagonalSDP, backend: Solver, limit: float) -> Solution:
    with Sandbox() as sandbox:
        outcome = sandbox.call(_load, backend, deadline=clock.spare())
        if outcome.failure is None:
            finish = clock.spare() - 0.1
            seconds = max(min(limit, 0.75 * finish), 1e-6)
            arguments = sdp, backend, seconds, finish
            outcome = sandbox.call(_run_and_check, *arguments, deadline=clock.spare())
    if outcome.failure is None:
        return replace(outcome.value, sdp=sdp)
    status = Status.TIME_LIMIT if outcome.failure == "timeout" else Status.FAILED
    return check(sdp, backend, _no_point(sdp, backend, status, outcome.message), outcome.seconds)


def _no_point(sdp: UnitDiagonalSDP, backend: Solver, status: Status, message: str) -> Answer:
    return Answer(status=status, message=message, formulation=backend._form(sdp))


def admit(sdp: UnitDiagonalSDP, solver: str | Solver) -> Solver:
    """The back end that `solver` names, once we know that it can take this problem."""
    if not isinstance(sdp, UnitDiagonalSDP):
        raise InputError(f"sdp: expected a UnitDiagonalSDP, got {type(sdp).__name__}")
    backend = resolve(solver)
    if sdp.is_complex and not backend.handles_complex:
        raise InputError(f"solver: {backend.name} takes real problems only, and this is complex")
    if not fits(needed := backend.memory(sdp)):
        advice = "No back end fits; use a smaller problem."
        for other in (LowRank(), IPM()):
            if fits(other.memory(sdp)):
                advice = f"Use solver '{other.name}', which needs {in_words(other.memory(sdp))}."
        subject = f"solver: {backend.name}, on this problem of size {sdp.size},"
        require_bytes(needed, subject, advice)
    return backend


def _load(backend: Solver) -> None:
    for module in backend._modules:
        importlib.import_module(module)


def timed_run(sdp: UnitDiagonalSDP, backend: Solver, time_limit: float) -> tuple[Answer, float]:
    """The back end's answer, and the seconds that it took."""
    _load(backend)
    start = time.perf_counter()
    # The back end's own checks leave some of the time to ours.
    with clock.limited(time_limit, 1.25 * time_limit + 0.7):
        answer = backend.run(sdp, time_limit)
    if not isinstance(answer, Answer):
        raise InputError(f"solver: {backend.name}.run must return an Answer, got {answer!r:.60}")
    return answer, time.perf_counter() - start


def check(sdp: UnitDiagonalSDP, backend: Solver, answer: Answer, elapsed: float) -> Solution:
    """Certify an answer at the back end's own tolerance."""
    with threads_for(sdp.size):
        tolerance = backend.tolerance or 0.0
        return certify(sdp, answer, solver=backend.name, tolerance=tolerance, elapsed=elapsed)
