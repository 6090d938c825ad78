"""One isolated, measured run of a back end: the unit of comparisons and studies."""

import math
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..backends import Solver, admit, check, create, timed_run
from ..checks import dimacs_errors
from ..problems import Answer, PhaseCutSDP, Solution, Status, UnitDiagonalSDP
from ..support import InputError, Sandbox, TooLargeError, available_memory, clock

# How often, and by how much, a tolerance is tightened for a solver that stops short of its tier.
_RETRIES = 3
_TIGHTENING = 20
_WARM_UP_SECONDS = 120.0
# Our check is off the solver's clock, and gets at least this long, so that it judges all alike.
_CHECK_SECONDS = 10.0


@dataclass(frozen=True)
class Trial:
    """A run's result. `status` is the solution's, or else says why there is no solution:
    "timeout", "memory", "crash", "error", "refused" or "unavailable"."""

    status: str
    message: str
    solution: Solution | None = None
    errors: dict[str, float] = field(default_factory=dict)
    seconds: float = math.nan
    memory: float = math.nan
    formulation: str | None = None


def run_trial(
    sandbox: Sandbox,
    sdp: UnitDiagonalSDP,
    solver: str | Solver,
    *,
    tier: float | None,
    time_limit: float,
    memory_limit: float | None = None,
) -> Trial:
    """Solve from a cold start in `sandbox`, to the certified gap `tier` if one is given.

    A solver that claims success short of the tier starts again with a tighter tolerance, in
    what remains of the time limit. The most accurate run is reported, with its own time.
    """
    form = None
    try:
        form = create(solver)._form(sdp)
        backend = admit(sdp, solver)
    except InputError as error:
        status = "refused" if isinstance(error, TooLargeError) else "unavailable"
        return Trial(status, str(error), formulation=form)
    memory_limit = memory_limit or 0.8 * available_memory()
    # Imports and just-in-time compilation are paid on a toy problem, off the clock.
    toy_limit = _WARM_UP_SECONDS if backend.keeps_time else min(_WARM_UP_SECONDS, time_limit + 5)
    sandbox.call(_warm_up, backend, sdp.is_complex, type(sdp), time_limit=toy_limit)

    deadline = time.perf_counter() + time_limit
    best: Trial | None = None
    for attempt in range(_RETRIES + 1):
        if tier is not None:
            backend = backend.with_tolerance(tier / _TIGHTENING**attempt)
        seconds = time_limit if best is None else deadline - time.perf_counter()
        trial = _attempt(sandbox, sdp, backend, seconds, memory_limit)
        if trial.solution is None:
            return best or trial
        gap = trial.solution.residuals.gap
        if best is None or best.solution is None or gap < best.solution.residuals.gap:
            best = trial
        claimed = trial.solution.claimed_status is Status.OPTIMAL
        if tier is None or gap <= tier or not claimed or time.perf_counter() >= deadline:
            break
    assert best is not None
    return best


def _attempt(
    sandbox: Sandbox, sdp: UnitDiagonalSDP, backend: Solver, seconds: float, memory: float
) -> Trial:
    patience = 1.25 * seconds + 1 if backend.keeps_time else seconds
    outcome = sandbox.call(
        timed_run, sdp, backend, seconds, time_limit=patience, memory_limit=memory
    )
    measured: dict[str, Any] = {"seconds": outcome.seconds, "memory": outcome.memory}
    measured["formulation"] = backend._form(sdp)
    if outcome.failure is not None:
        return Trial(outcome.failure, outcome.message, **measured)
    answer: Answer = outcome.value[0]
    try:
        with clock.limited(max(seconds, _CHECK_SECONDS)):
            solution = check(sdp, backend, *outcome.value)
            errors = dimacs_errors(answer, solution)
    except (ValueError, TypeError) as error:  # a plug-in's answer can hold anything
        return Trial("error", str(error), **measured)
    measured |= {"seconds": outcome.value[1], "formulation": solution.formulation}
    return Trial(solution.status, solution.message, solution, errors, **measured)


_warm: set[tuple[str, bool, type]] = set()


def _warm_up(backend: Solver, is_complex: bool, kind: type) -> None:
    key = (f"{backend.name} {getattr(backend, 'formulation', '')}", is_complex, kind)
    if key in _warm:
        return
    _warm.add(key)
    signal = np.cos(np.arange(8.0) ** 2)
    toy: UnitDiagonalSDP = PhaseCutSDP(signal, abs(np.fft.fft(signal, norm="ortho")), signal > 0.9)
    if kind is not PhaseCutSDP:
        toy = UnitDiagonalSDP(toy.cost if is_complex else toy.cost.real)
    backend.run(toy, 0.5)
