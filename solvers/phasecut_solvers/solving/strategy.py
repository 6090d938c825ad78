"""Every run that a solve makes, in order. `plans` and `unedited_problem` are the whole list.

A back end that you name runs once. For "auto" there are up to three back ends. Our interior-point
method is the most accurate, and ends at the optimum of highest rank, so it gets every problem that
it can solve in seconds. Its work can be counted roughly, but nothing foretells how many steps SCS
and `lowrank` need. So on a larger problem they come first, and each is left as soon as its progress
promises less than a rival. `forecasts` has those rules.

After either, `ipm` may look for the points that a proof lacks. Last, "auto" gives a small problem
that is still open to exact arithmetic.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import singledispatch
from typing import NamedTuple, TypeVar

from ..backends import (
    DIGITS_OF_DOUBLES,
    IPM,
    LONGEST_RUN,
    ROUGH_ERROR,
    LowRank,
    NativeSCS,
    Solver,
    duration_in_words,
    has_only_fixed_blocks,
    is_exact,
    longest_step_of,
    seconds_in_digits,
)
from ..numerics import ConeProgram, Pair
from ..problems import SDP, SMALL_ERROR, Answer, Posed, Solution, UnitDiagonalSDP, shows_rounding
from ..proofs import ACCURACY, Status, without_cost, without_rhs
from ..support import LeavingRule, clock, fits, require_positive
from .forecasts import OVERRUN, FallsBehind, StepsTooLong, first_order_seconds
from .record import Record
from .running import Plan, as_sized_for

# An interior-point solve takes about this many steps.
_IPM_STEPS = 25
# A problem is small if those take no more flops than this, which is a few seconds. Where only the
# diagonal is fixed, `lowrank` is far faster from the second figure, which is MaxCut on 700 nodes.
_SMALL_FLOPS, _SMALL_DIAGONAL_FLOPS = 2.5e11, 8.6e10
_SMALL_ORDER = 1000
# Up to this many flops, about half a minute, `ipm` is worth waiting for.
_AFFORDABLE_FLOPS = 1.5e12
# `clock.seconds_for` gives about this many times what `ipm` really takes.
_CAUTION = 4.0
# After `ipm` has fallen short, another back end gets this many times the time that is spent.
_AFTER_IPM = 2.0

# At the first tolerance a first-order method usually passes our check. SCS's bounds may meet only
# at the second, which can take it very long, and so is asked only of a run with a share of time.
_FIRST_ORDER_TOLERANCE, _FINE_TOLERANCE = 1e-7, 1e-9
# A trial takes at most so many seconds, and at most this share of `ipm`'s time or of the limit.
_TRIAL_SECONDS, _TRIAL_SHARE = 2.0, 1 / 8
# A method goes on after its trial if it promises to take under this share of `ipm`'s time.
_RIVAL_SHARE = 1 / 4
# SCS shows nothing in fewer steps than this. Each takes so many flops for a cubed order and entry.
_SCS_STEPS = 150
_SCS_FLOPS_PER_CUBE, _SCS_FLOPS_PER_ENTRY = 16.0, 1e3
# Presolve takes about as long as this many flops for each entry of the constraints.
_PRESOLVE_FLOPS = 2e4

# A run for the proof has this tolerance.
_PROOF_TOLERANCE = 1e-10
# After an accurate run of `ipm`, another seldom proves more. It is tried only if it takes no more
# flops than this, which is under a second.
_CHEAP_FLOPS = 2e10
# Exact arithmetic gets so many seconds, and aims for so many digits. Beyond those of floats, ranks
# would be those of the data's rounding.
_EXACT_SECONDS = 5.0
_DIGITS_OF_EXACT_DATA, _DIGITS_OF_ROUNDED_DATA = 24, 13
_DIGITS_TO_ASK_FOR = 20

AnySolver = TypeVar("AnySolver", bound=Solver)


@dataclass(frozen=True)
class Auto(Solver):
    """Chooses a back end from the problem's structure and size, and tries another if that fails.

    Parameters
    ----------
    tolerance : float, optional
        For whichever back end runs. By default each has one that suits it.
    """

    tolerance: float | None = None

    name = "auto"
    handles_general = True
    keeps_time = True

    def __post_init__(self) -> None:
        if self.tolerance is not None:
            require_positive("tolerance", self.tolerance)

    def choices(
        self, sdp: SDP, presolve: bool = True, tried: Mapping[str, "Tried"] | None = None
    ) -> Iterator["Choice"]:
        """Yield the back ends that fit in memory, the most promising first.

        The caller adds to `tried` how each run has ended, by the back end's name.
        """
        for choice in _in_order(
            sdp, _Asked(presolve, self.tolerance, {} if tried is None else tried)
        ):
            backend = choice.backend
            if fits(backend.memory(as_sized_for(sdp, backend, presolve))):
                if self.tolerance is not None:
                    backend = _patient(backend).with_tolerance(self.tolerance)
                yield choice._replace(backend=backend)

    def run(self, sdp: SDP, time_limit: float) -> Answer:
        """Run the first choice. Trying the next needs a check in between, which `solve` makes."""
        return next(self.choices(sdp, presolve=False)).backend.run(sdp, time_limit)


def plans(backend: Solver, record: Record, presolve: bool) -> Iterator[Plan]:
    """Yield each run in turn. The caller adds it to the record, and stops at a settled status."""
    if not isinstance(backend, Auto):
        yield Plan(backend, "you named it")
        if is_exact(backend):
            return
        if not (isinstance(backend, IPM) and presolve):
            yield from _for_bounds(record)
        yield from _for_a_feasible_point(record)
        return
    yield from _in_doubles(backend, record, presolve)
    if backend.tolerance is None:
        yield from in_more_digits(record.sdp, is_for_ranks=False)


def in_more_digits(sdp: SDP, *, is_for_ranks: bool) -> Iterator[Plan]:
    """Yield the run in exact arithmetic, if the problem is small enough.

    The digits of doubles settle a status. More serve only the ranks, so unless those are asked for,
    it goes further only where that is cheap.
    """
    seconds = min(_EXACT_SECONDS, clock.remaining())
    if _ipm_flops(sdp) > _CHEAP_FLOPS or sdp.given is None:
        return
    if seconds_in_digits(sdp, DIGITS_OF_DOUBLES) > seconds:
        return
    digits = _DIGITS_OF_ROUNDED_DATA if shows_rounding(sdp.given_floats) else _DIGITS_OF_EXACT_DATA
    if not is_for_ranks and seconds_in_digits(sdp, digits) > clock.seconds_for(_CHEAP_FLOPS):
        digits = DIGITS_OF_DOUBLES
    failing = "left the rank undecided" if is_for_ranks else "not settled it"
    yield Plan(IPM(digits=digits, as_typed=True), f"doubles have {failing}", seconds)


def advice_on_a_proof(solution: Solution) -> str:
    """A clause on what else may settle the problem, and its cost. It is empty if nothing would."""
    sdp, last = solution.sdp, solution.attempts[-1]
    if last.is_exact and last.claimed_status is not Status.TIME_LIMIT:
        return ""
    if solution.status is Status.UNPROVED and all(
        run.solver != IPM.name for run in solution.attempts
    ):
        sized = as_sized_for(sdp, IPM())
        seconds = _likely_seconds(_ipm_flops(sized))
        if seconds <= LONGEST_RUN and fits(IPM().memory(sized)):
            return f"the solver 'ipm' may prove it, in about {duration_in_words(seconds)}"
    if _ipm_flops(sdp) > _AFFORDABLE_FLOPS or not sdp.given:
        return ""
    if (seconds := seconds_in_digits(sdp, _DIGITS_TO_ASK_FOR)) <= LONGEST_RUN:
        cost = f"would take about {duration_in_words(seconds)}"
        return (
            f"`prove`, or the solver 'ipm:digits={_DIGITS_TO_ASK_FOR}', may settle it, and {cost}"
        )
    if seconds_in_digits(sdp, DIGITS_OF_DOUBLES) <= LONGEST_RUN:
        return "more digits would take hours, but `prove` may settle it by rounding doubles exactly"
    return ""


def _in_doubles(backend: Auto, record: Record, presolve: bool) -> Iterator[Plan]:
    most_seconds = math.inf
    tried: dict[str, Tried] = {}
    for choice in backend.choices(record.sdp, presolve, tried):
        if choice.is_last_resort and record.attempts and math.isfinite(record.certificate.error):
            return
        seconds = min(choice.seconds, most_seconds)
        yield Plan(choice.backend, choice.reason, seconds, leaves=choice.leaves)
        attempt = record.attempts[-1]
        is_cut_short = attempt.claimed_status is Status.TIME_LIMIT and not clock.expired()
        was_a_trial = attempt.solver not in tried
        tried[attempt.solver] = Tried(attempt.seconds, record.last_error, is_cut_short)
        if is_cut_short and (was_a_trial or record.last_error > (backend.tolerance or ACCURACY)):
            continue
        has_converged = attempt.claimed_status is Status.OPTIMAL
        is_as_asked = backend.tolerance and has_converged
        if not (isinstance(choice.backend, IPM) and presolve):
            yield from _for_bounds(record)
        elif not is_as_asked:
            yield from _retries(choice.backend, record)
            yield from _for_inner_points(record)
        yield from _for_a_feasible_point(record)
        # Our measure of the error differs a little from the one by which a back end stops.
        if is_as_asked or record.certificate.error <= (SMALL_ERROR if has_converged else ACCURACY):
            return
        if isinstance(choice.backend, IPM) and math.isfinite(record.certificate.error):
            most_seconds = max(_AFTER_IPM * record.seconds, 1.0)


def unedited_problem(solution: Solution) -> SDP | None:
    """The problem to solve last, by "auto", if the user has only added constraints to its model.

    It has a structure that the edit hides, and so a sharper proof of uniqueness.
    """
    parent = solution.sdp.origin.parent
    is_wanted = solution.status is Status.OPTIMAL and not clock.expired()
    return parent.sdp if is_wanted and parent is not None and parent.is_restricted else None


def _retries(ipm: IPM, record: Record) -> Iterator[Plan]:
    """More runs of `ipm` on a general SDP, while its point or its bounds fall short."""
    first = record.best
    presolved = first.run.posed and first.run.posed.presolved
    if not presolved or first.attempt.solver != ipm.name:
        return
    if not math.isfinite(first.certificate.objective):
        return
    ipm = _patient(ipm)
    interval = first.certificate.interval

    def in_better_units() -> Iterator[Plan]:
        """Presolve scales by the data, which may not show the size of the solution."""
        is_loose = math.isfinite(interval.high - interval.low)
        if record.certificate.error > ACCURACY or (is_loose and _is_cheap(record.sdp)):
            rescaled = presolved.rescaled_by(Pair(first.run.answer.point, first.run.answer.dual))
            posed = Posed(SDP.of_program(rescaled.program), rescaled, is_presolved=True)
            yield Plan(ipm, "the first point shows better units than the data did", posed=posed)

    def in_balanced_steps() -> Iterator[Plan]:
        has_converged = record.best.attempt.claimed_status is Status.OPTIMAL
        is_small = _ipm_flops(SDP.of_program(presolved.program)) <= _SMALL_FLOPS
        if record.certificate.error > ACCURACY or (is_small and not has_converged):
            yield Plan(
                replace(ipm, balanced=True), "balanced steps need no strictly feasible point"
            )

    retries = [in_better_units, in_balanced_steps]
    # A run that has broken off early has shown little of the solution's size.
    if min(first.run.answer.gaps, default=0.0) > ROUGH_ERROR:
        retries.reverse()
    for retry in retries:
        if clock.remaining() >= first.run.seconds:
            yield from retry()


def _for_bounds(record: Record) -> Iterator[Plan]:
    """A peer's last point lies on the boundary of the cones, where it proves nothing alone."""
    has_answer = not math.isnan(record.certificate.objective)
    if has_answer and not record.certificate.has_met:
        yield from _for_the_proof(record, "its iterates lie inside the cones, and prove bounds")


def _for_inner_points(record: Record) -> Iterator[Plan]:
    """`ipm` may meet its equations only near the boundary. With no objective it stays inside.

    Exact arithmetic does better, but cannot take data that we have rounded.
    """
    certificate = record.certificate
    is_accurate = math.isfinite(certificate.objective) and certificate.error <= SMALL_ERROR
    if is_accurate and record.sdp.given is None and _is_cheap(record.sdp):
        if certificate.bounds.low == -math.inf:
            yield from _for_the_proof(record, "the bound needs a y inside the cones", without_rhs)
        if certificate.bounds.high == math.inf:
            yield from _for_the_proof(record, "the bound needs an x inside the cones", without_cost)


def _for_a_feasible_point(record: Record) -> Iterator[Plan]:
    """A ray makes a problem unbounded only if the problem has a feasible point."""
    proved = record.certificate.proved
    if proved.has_no_x or proved.has_no_y:
        without = without_rhs if proved.has_no_x else without_cost
        yield from _for_the_proof(record, "a ray needs a feasible point to start from", without)


def _for_the_proof(
    record: Record, reason: str, changed: Callable[[ConeProgram], ConeProgram] | None = None
) -> Iterator[Plan]:
    """Yield a run of `ipm` on the presolved program, or on a changed one, if that is affordable."""
    sdp = record.sdp
    if not sdp.needs_inner_points:
        return
    ipm = IPM(_PROOF_TOLERANCE)
    sized = as_sized_for(sdp, ipm)
    flops = _ipm_flops(sized)
    # On a small problem only the user's time limit ends it. On others it may double the time.
    seconds = min(math.inf if flops <= _SMALL_FLOPS else record.seconds, clock.spare() / 2)
    if fits(ipm.memory(sized)) and _likely_seconds(flops) <= seconds:
        posed = sdp.posed(takes_patterns=False, presolve=True)
        if changed is not None:
            posed = posed._replace(problem=SDP.of_program(changed(posed.problem.program)))
        yield Plan(ipm, reason, seconds, posed, is_for_proof=True)


class Choice(NamedTuple):
    """A back end that "auto" may try, and why.

    Attributes
    ----------
    backend : Solver
    reason : str
        The words that follow "because".
    seconds : float
        The most that it may take.
    is_last_resort : bool
        Whether to try it only if those before it gave no point at all.
    leaves : callable, optional
        A rule of `forecasts`, by which it may end sooner.
    """

    backend: Solver
    reason: str
    seconds: float = math.inf
    is_last_resort: bool = False
    leaves: LeavingRule | None = None


class Tried(NamedTuple):
    """How a back end's latest run has ended, and whether more time could take it further."""

    seconds: float
    error: float = 1.0
    is_cut_short: bool = True

    @property
    def promise(self) -> tuple[float, float]:
        """The seconds that a first-order method needs in all, and its error to break a tie."""
        return first_order_seconds(self.seconds, self.error), self.error


class _Asked(NamedTuple):
    """The user's options, and the runs so far."""

    presolve: bool
    tolerance: float | None
    tried: Mapping[str, Tried]


@singledispatch
def _in_order(sdp: SDP, asked: _Asked) -> Iterator[Choice]:
    """Yield every choice, whether it fits in memory or not. Later ones are costlier to work out."""
    # `ipm` works on the unrelated parts of a sparse matrix apart, but the check takes it whole.
    orders = (pattern.order for pattern in sdp.sparse_program.patterns.values())
    if _ipm_flops(sdp) <= _SMALL_FLOPS and max(orders, default=0) <= _SMALL_ORDER:
        yield Choice(_ipm_for(sdp), "the problem is small")
        yield Choice(
            NativeSCS(_FIRST_ORDER_TOLERANCE),
            "ipm gave no point, or does not fit in memory",
            is_last_resort=True,
        )
    elif has_only_fixed_blocks(sdp.sparse_program):
        yield Choice(LowRank(), "the matrix is large, and the constraints only fix diagonal blocks")
        yield Choice(IPM(), "lowrank fell short, or does not fit in memory")
    else:
        yield from _by_watching(sdp, asked)


@_in_order.register
def _with_a_unit_diagonal(sdp: UnitDiagonalSDP, asked: _Asked) -> Iterator[Choice]:
    is_small = _ipm_flops(sdp) <= _SMALL_DIAGONAL_FLOPS
    if is_small or "reduced" in sdp.formulations:
        own = "it has a Newton system for this kind of problem"
        yield Choice(_ipm_for(sdp), "the problem is small" if is_small else own)
        yield Choice(LowRank(), "ipm gave no point, or does not fit in memory", is_last_resort=True)
    else:
        yield Choice(LowRank(), "the matrix is large, and the constraints only fix its diagonal")
        yield Choice(IPM(), "lowrank fell short, or does not fit in memory")


class _Outlook(NamedTuple):
    """What counting foretells of `ipm` on a large problem.

    Attributes
    ----------
    sized : SDP
        A problem of the size that it will meet.
    reason : str
        Why it may be the best choice.
    seconds : float
        What it needs, within the time limit. It is infinite if even a trial would not fit.
    """

    sized: SDP
    reason: str
    seconds: float


def _outlook_of_ipm(sdp: SDP, presolve: bool) -> _Outlook:
    sized = as_sized_for(sdp, IPM(), presolve)
    reason = _why_ipm(sdp, sized)
    if not fits(IPM().memory(sized)):
        return _Outlook(sized, reason, math.inf)
    spare = _TRIAL_SHARE * clock.remaining()
    presolving = clock.seconds_for(_PRESOLVE_FLOPS * sdp.program.constraints.nnz)
    # Presolve may drop most of the equations, and every back end will need it anyway.
    if presolve and not sdp.sparse_program.patterns and presolving < spare:
        sized = SDP.of_program(sdp.presolved.program)
    seconds = _likely_seconds(_ipm_flops(sized))
    # The count may be several times too high, so `ipm` gets a trial too if a step is short enough.
    has_short_steps = seconds / _IPM_STEPS <= spare
    return _Outlook(sized, reason, min(seconds, clock.remaining()) if has_short_steps else math.inf)


def _by_watching(sdp: SDP, asked: _Asked) -> Iterator[Choice]:
    """For a large general SDP: each method while it promises most, and then those cut short."""
    sized, why_ipm, ipm_seconds = _outlook_of_ipm(sdp, asked.presolve)
    may_try_ipm = math.isfinite(ipm_seconds)
    trial = min(_TRIAL_SECONDS, _TRIAL_SHARE * min(ipm_seconds, clock.remaining()))
    to_beat = _RIVAL_SHARE * ipm_seconds

    scs = NativeSCS().with_tolerance(_FIRST_ORDER_TOLERANCE)
    fine_scs = scs.with_tolerance(_FINE_TOLERANCE)
    lowrank = LowRank(_FIRST_ORDER_TOLERANCE)
    enough = FallsBehind(encore=math.inf if asked.tolerance else trial)
    # What each takes before its error says anything.
    flops = {
        scs.name: max(longest_step_of(scs, sized), _SCS_STEPS * _scs_step_flops(sized)),
        lowrank.name: longest_step_of(lowrank, sdp),
    }
    first_sign = {name: _likely_seconds(each) for name, each in flops.items()}

    def latest(method: Solver) -> Tried:
        return asked.tried.get(method.name, Tried(max(first_sign[method.name], trial)))

    # A trial must repay its loading. SCS's does so sooner where it saves a dense Schur matrix.
    is_long = _ipm_flops(sized) > _AFFORDABLE_FLOPS or not may_try_ipm
    is_dense = _ipm_flops(sized) > _SMALL_FLOPS and sized.program.coupling.method == "dense"
    if (is_long or is_dense) and first_sign[scs.name] <= trial:
        yield Choice(fine_scs, "a short trial shows whether it can beat ipm", trial)
    scs_promise = latest(scs).promise[0] if latest(scs).is_cut_short else math.inf
    if is_long and first_sign[lowrank.name] <= trial < scs_promise / OVERRUN:
        rule = replace(enough, trial=trial, rival=min(to_beat, scs_promise))
        yield Choice(lowrank, "the problem is large, and a trial shows its pace", leaves=rule)
    if scs_promise < to_beat and latest(scs).error < 1:  # SCS hides its steps, so it starts again
        seconds = OVERRUN * min(to_beat, OVERRUN * scs_promise)
        yield Choice(fine_scs, "its trial promises to beat the others", seconds)
    if may_try_ipm:
        yield Choice(_ipm_for(sdp), why_ipm, leaves=StepsTooLong(clock.remaining()))
    for method in sorted((scs, lowrank), key=lambda each: latest(each).promise):
        if latest(method).is_cut_short:
            yield Choice(
                method, "ipm fell short, would take too long, or does not fit", leaves=enough
            )
    if not may_try_ipm:
        yield Choice(IPM(), "the others fell short")


def _scs_step_flops(sdp: SDP) -> float:
    shape = sdp.formulations["dual"].shape
    return _SCS_FLOPS_PER_CUBE * shape.power(3) + _SCS_FLOPS_PER_ENTRY * shape.entries


def _patient(backend: AnySolver) -> AnySolver:
    return replace(backend, patient=True) if isinstance(backend, IPM) else backend


def _ipm_for(sdp: SDP) -> IPM:
    """`ipm` waits for every digit where a constant may cancel its value.

    So it does in a problem's own reduced form, whose points have only half of the value's digits.
    """
    if sdp.origin.offset or "reduced" in sdp.formulations:
        return IPM()
    presolved = sdp.posed(takes_patterns=False, presolve=True).presolved
    return IPM(patient=bool(presolved and presolved.offset))


def _why_ipm(sdp: SDP, sized: SDP) -> str:
    """The reason for `ipm` on a large problem, which presolve has given this size."""
    if sized is not sdp:
        return "presolve splits the matrix into small cliques"
    if sdp.program.coupling.method != "dense":
        return "its Schur matrix is sparse"
    return "it is the most accurate, and no trial has shown a faster one"


def _is_cheap(sdp: SDP) -> bool:
    """Whether one more run of `ipm` costs so little that a small chance of a proof repays it."""
    return _ipm_flops(as_sized_for(sdp, IPM())) <= _CHEAP_FLOPS


def _likely_seconds(flops: float) -> float:
    return clock.seconds_for(flops) / _CAUTION


def _ipm_flops(sdp: SDP) -> float:
    """Estimate the flops of a whole solve by `ipm`."""
    return _IPM_STEPS * longest_step_of(IPM(), sdp)
