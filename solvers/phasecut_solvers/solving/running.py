"""One run of a back end, with its presolve. The check of what it returns is no part of it."""

import math
import time
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..backends import Solver, formulation_of, is_exact, load_for, takes_patterns
from ..problems import HUGE, SDP, Answer, Posed, Step
from ..proofs import ACCURACY, Status
from ..reductions import Presolved
from ..support import InputError, LeavingRule, Outcome, clock, require_choice, tell, watching

# A back end's own checks must end within this multiple of the time limit, plus so many seconds.
# That is less than `solve` promises, and leaves the rest to our check.
_FINISH_FACTOR = 1.25
_FINISH_SECONDS = 0.7


@dataclass(frozen=True)
class Plan:
    """A run to make, and why.

    Attributes
    ----------
    backend : Solver
    reason : str
    seconds : float
        The most that it may take.
    posed : Posed, optional
        What it is given, if that is not the usual.
    is_for_proof : bool
        Whether it only looks for points that prove the bounds of another run.
    leaves : callable, optional
        A rule of `forecasts`, by which it may end sooner.
    """

    backend: Solver
    reason: str
    seconds: float = math.inf
    posed: Posed | None = None
    is_for_proof: bool = False
    leaves: LeavingRule | None = None


@dataclass(frozen=True)
class Run:
    """A back end's answer, what it was given, and the seconds that it took."""

    answer: Answer
    posed: Posed | None
    seconds: float

    @staticmethod
    def of_outcome(sdp: SDP, backend: Solver, outcome: Outcome) -> "Run":
        """The run that a call has returned, or one without a point that says why it has not."""
        if outcome.failure is None:
            return outcome.value
        status = Status.TIME_LIMIT if outcome.failure == "timeout" else Status.FAILED
        formulation = formulation_of(backend, sdp)
        answer = Answer(status=status, message=outcome.message, formulation=formulation)
        return Run(answer, None, outcome.seconds)


def as_sized_for(sdp: SDP, backend: Solver, presolve: bool = True) -> SDP:
    """A problem of the size that this back end will meet, from which to estimate its work."""
    if not presolve or takes_patterns(backend) or is_exact(backend) or sdp.in_cliques is None:
        return sdp
    return SDP.of_program(sdp.in_cliques.program)


def timed_run(sdp: SDP, plan: Plan, presolve: bool) -> Run:
    """Run the back end. Presolve counts as building, and as the same time for every back end."""
    backend = plan.backend
    presolve = presolve and not is_exact(backend)
    load_for(backend, sdp)
    with clock.limited(plan.seconds, finish=_FINISH_FACTOR * plan.seconds + _FINISH_SECONDS):
        posed = plan.posed or sdp.posed(takes_patterns=takes_patterns(backend), presolve=presolve)
        began = time.perf_counter()
        if posed.presolved is None or not posed.is_presolved:
            return Run(_answer(plan, posed.problem), posed, time.perf_counter() - began)

        presolved = posed.presolved
        tell(f"presolve: {presolved.summary}")
        with watching(worth=presolved.worth):
            ray = None if plan.is_for_proof else _ray_of(presolved, formulation_of(backend, sdp))
            answer = ray or _answer(plan, posed.problem)
    answer = replace(
        answer,
        history=tuple(_revalued(step, presolved) for step in answer.history),
        build_time=answer.build_time + presolved.seconds,
    )
    return Run(answer, posed, time.perf_counter() - began + presolved.seconds)


def _answer(plan: Plan, sdp: SDP) -> Answer:
    """Call the back end's `run` for the time that is left, and refuse anything but an `Answer`."""
    backend = plan.backend
    with watching(leaves=plan.leaves):
        answer = backend.run(sdp, clock.limit_left() or math.inf)
    if not isinstance(answer, Answer):
        raise InputError(f"solver: {backend.name}.run must return an Answer, got {answer!r:.60}")
    require_choice(f"solver: the status of {backend.name}", answer.status, list(Status))
    if Status(answer.status).has_no_optimum:  # a certificate needs no point
        return answer
    if plan.leaves and answer.status is Status.TIME_LIMIT and not clock.expired():
        answer = _as_left(answer)
    return replace(answer, message=_with_fault_of_point(answer))


def _as_left(answer: Answer) -> Answer:
    """The answer of a run that a rule has ended, with the reason."""
    if min(answer.gaps, default=math.inf) <= ACCURACY:
        return replace(answer, status=Status.OPTIMAL)
    return replace(answer, message="auto left it, as its progress was too slow")


def _with_fault_of_point(answer: Answer) -> str:
    """The answer's message, and why its point cannot be used, if it cannot."""
    for name in ("factor", "point", "matrix"):
        if (given := getattr(answer, name)) is not None:
            is_usable = np.all(np.abs(given) < HUGE)
            fault = "" if is_usable else f"its {name} holds NaN, infinite or huge entries"
            return "; ".join(filter(None, [str(answer.message), fault]))
    return answer.message or "it gave no point"


def _ray_of(presolved: Presolved, formulation: str) -> Answer | None:
    """The answer, if presolve has found the problem infeasible or unbounded."""
    answer = partial(Answer, formulation=formulation, message="presolve found the certificate")
    if presolved.infeasible_ray is not None:
        return answer(status=Status.INFEASIBLE, dual=presolved.infeasible_ray)
    if presolved.unbounded_ray is not None:
        return answer(status=Status.UNBOUNDED, point=presolved.unbounded_ray)
    return None


def _revalued(step: Step, presolved: Presolved) -> Step:
    """A step of a history, in the terms of the objective before presolve."""
    iteration, seconds, objective, bound = step
    worth, offset = presolved.worth, presolved.offset
    original_bound = bound * worth + offset if worth > 0 else -math.inf
    return Step(iteration, seconds, objective * worth + offset, original_bound)
