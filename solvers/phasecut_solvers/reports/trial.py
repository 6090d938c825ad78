"""The isolated, measured runs of one back end on one problem: the unit of comparisons and studies.

Each solver means something else by its tolerance. At 1e-6, SCS may be accurate to 1e-10 by our
check, and another solver only to 1e-4. So to race them to a *tier*, we look for the loosest
tolerance at which each reaches it, and charge that solve alone. It makes just the runs that `solve`
makes with those settings.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from ..backends import Solver, blas_of, fallbacks_of, formulation_of, load_for, warm_up
from ..problems import DIMACS, SDP, SMALL_ERROR, Proved, Solution, Status
from ..solving import (
    Auto,
    Plan,
    Record,
    Run,
    admit,
    aimed_at,
    asked_tolerance,
    attempted,
    create,
    timed_run,
)
from ..support import (
    InputError,
    Outcome,
    Sandbox,
    TooLargeError,
    UnsupportedError,
    available_memory,
    clock,
    watching,
)

# A tolerance is tightened or loosened by this factor, at most so many times.
_TOLERANCE_STEP = 10.0
_MOST_STEPS = 4
# No solver is given a looser tolerance than this.
_LOOSEST_TOLERANCE = 0.1
# A run that is this many times as accurate as the tier is repeated with a looser tolerance.
_OVERSHOOT = 3.0
# If the run that reaches the tier takes this many times the iterations of one that does not, a
# tolerance between the two is tried.
_WIDE_BRACKET = 1.5
# The time of a run that never stops by itself is found to within an eighth of its limit.
_TIME_BISECTIONS = 3
# A first run may have to compile its kernels.
_WARM_UP_SECONDS = 120.0
#: Our check is off the solver's clock, and gets at least this long, so that it judges all alike.
CHECK_SECONDS = 10.0


@dataclass(frozen=True)
class Trial:
    """A run's result. `status` is the solution's, or else says why there is no solution:
    "timeout", "memory", "crash", "error", "refused", "unsupported" or "unavailable"."""

    status: str
    message: str
    solution: Solution | None = None
    errors: dict[str, float] = field(default_factory=dict)
    seconds: float = math.nan
    memory: float = math.nan
    formulation: str | None = None
    blas: str = ""
    #: The back end as it ran, with the settings that the race gave it, and its time limit.
    backend: Solver | None = None
    limit: float = math.nan
    #: What the referee, and the race's earlier runs of this back end, have proved.
    known: Proved = field(default_factory=Proved)
    #: What the race has to say of the run. `message` is the back end's own word.
    notes: tuple[str, ...] = ()

    @property
    def error(self) -> float:
        """Its largest error, or how far its value may be from the optimum; or infinity."""
        if self.solution is None:
            return math.inf
        certificate = self.solution.certificate.knowing(self.known)
        return max(certificate.error, certificate.gap_in_value)

    @property
    def as_refereed(self) -> Solution | None:
        """Its solution with the known bounds, which lend no status to a ray that is far off."""
        if self.solution is None:
            return None
        certificate = self.solution.certificate.knowing(self.known)
        refereed = replace(self.solution, certificate=certificate)
        is_unearned = refereed.status.has_no_optimum and certificate.error > SMALL_ERROR
        return self.solution if is_unearned else refereed

    @property
    def iterations(self) -> float:
        """How many the back end took; infinite without a solution."""
        return math.inf if self.solution is None else self.solution.iterations

    @property
    def work(self) -> float:
        """Its iterations, since the least of several times is a lucky one; or else its seconds."""
        return self.iterations or self.seconds

    @property
    def has_converged(self) -> bool:
        """Whether the back end stopped because it had met its own tolerance."""
        return self.solution is not None and self.solution.claimed_status is Status.OPTIMAL

    @property
    def was_stopped(self) -> bool:
        """Whether the back end returned the point that it had when its time ran out."""
        return self.solution is not None and self.solution.claimed_status is Status.TIME_LIMIT

    @property
    def is_out_of_room(self) -> bool:
        """Whether it ran out of time or memory, which other settings are unlikely to mend."""
        return self.status in ("timeout", "memory", Status.TIME_LIMIT)

    @property
    def remarks(self) -> tuple[str, ...]:
        """Which back end "auto" chose, if it ran, and then the race's notes."""
        choice = self.solution and self.solution.choice
        return (choice, *self.notes) if choice else self.notes


def run_trial(
    sandbox: Sandbox,
    sdp: SDP,
    solver: str | Solver,
    *,
    tier: float | None,
    time_limit: float,
    memory_limit: float | None = None,
    presolve: bool = True,
    refereed: Proved | None = None,
    repeats: int = 1,
) -> Trial:
    """Solve from a cold start in `sandbox`, to the checked error `tier` if one is given.

    Reaching a tier may take several runs, each with the whole time limit. The one with the least
    work that reaches it is reported, with its own time; or else the most accurate. It is made
    `repeats` times, and the median counts. `refereed` is what a referee has proved, if any.
    """
    form = None
    try:
        backend = create(solver)
        form = None if isinstance(backend, Auto) else formulation_of(backend, sdp)
        admit(sdp, backend, presolve)
    except InputError as error:
        kinds = {TooLargeError: "refused", UnsupportedError: "unsupported"}
        return Trial(kinds.get(type(error), "unavailable"), str(error), formulation=form)
    memory = memory_limit or 0.8 * available_memory()

    chosen = [backend]
    if isinstance(backend, Auto):
        chosen = [choice.backend for choice in backend.choices(sdp, presolve)]
    blas = {each.name: _warm_up_in(sandbox, sdp, each, time_limit) for each in chosen}
    growths: list[float] = []
    known = refereed or Proved()

    def run(aimed: Solver, limit: float = time_limit) -> Trial:
        nonlocal known
        record = Record(sdp, tolerance=asked_tolerance(backend))
        terms = {"presolve": presolve, "has_referee": refereed is not None}
        trial = _solved_in(sandbox, record, aimed, limit, memory, **terms)
        growths.append(trial.memory)
        if trial.solution is not None:
            known = known.joined(trial.solution.certificate.proved)
        return replace(trial, backend=aimed, limit=limit, known=known)

    best = run(backend) if tier is None else _best_settings(run, backend, tier)
    best = _median_of(run, best, repeats, SMALL_ERROR if tier is None else tier)
    name = backend.name if best.solution is None else best.solution.solver
    # A later run reuses memory that the first has freed, and so seems to need none.
    return replace(best, blas=blas.get(name, ""), memory=max(growths))


def _median_of(run: Callable[..., Trial], first: Trial, repeats: int, tier: float) -> Trial:
    """Make a run so many times. Return the middle one, with any that falls short as the slowest."""
    if first.is_out_of_room and first.error > tier:
        return first
    trials = [first, *(run(first.backend, first.limit) for _ in range(repeats - 1))]
    median = sorted(trials, key=lambda trial: (trial.error > tier, trial.seconds))[repeats // 2]
    short = sum(trial.error > tier for trial in trials)
    notes = first.notes
    if 0 < short < repeats:
        notes += (f"{short} of {repeats} repeats fell short",)
    return replace(median, notes=notes)


def _best_settings(run: Callable[..., Trial], backend: Solver, tier: float) -> Trial:
    """Race a back end with its own settings and then, while it falls short, with its fallbacks."""
    best = _least_time(run, _least_work(run, backend, tier), tier)
    for settings, fallback in fallbacks_of(backend).items():
        if best.error <= tier or best.is_out_of_room:
            break
        trial = _least_time(run, _least_work(run, fallback, tier), tier)
        if trial.error < best.error:
            best = replace(trial, notes=(f"with its fallback settings {settings}",))
    return best


def _least_work(run: Callable[[Solver], Trial], backend: Solver, tier: float) -> Trial:
    """Return the run at about the loosest tolerance that takes a back end to the tier."""
    runs = {tier: run(aimed_at(backend, tier))}
    if aimed_at(backend, tier).tolerance == aimed_at(backend, tier / 2).tolerance:
        return runs[tier]  # the user has fixed its tolerance

    is_loosening = runs[tier].error <= tier
    tolerance = tier
    for _ in range(_MOST_STEPS):
        last = runs[tolerance]
        if not (_has_overshot(last, tier) if is_loosening else _stopped_short(last, tier)):
            break
        tolerance = tolerance * _TOLERANCE_STEP if is_loosening else tolerance / _TOLERANCE_STEP
        if tolerance > _LOOSEST_TOLERANCE:
            break
        runs[tolerance] = run(aimed_at(backend, tolerance))
        if is_loosening and last.has_converged and runs[tolerance].work >= last.work:
            break

    reaching = [each for each in runs if runs[each].error <= tier]
    if not reaching:
        return min(reversed(runs.values()), key=lambda trial: trial.error)
    enough = min(reaching, key=lambda each: runs[each].work)
    too_loose = min((each for each in runs if each > enough and each not in reaching), default=None)
    if too_loose and runs[enough].work > _WIDE_BRACKET * runs[too_loose].work:
        between = run(aimed_at(backend, math.sqrt(enough * too_loose)))
        if between.error <= tier and between.work < runs[enough].work:
            return between
    return runs[enough]


def _least_time(run: Callable[[Solver, float], Trial], trial: Trial, tier: float) -> Trial:
    """If a run reached the tier but never stopped, find by bisection how much time it needs."""
    too_short = 0.0
    for _ in range(_TIME_BISECTIONS):
        if trial.error > tier or not trial.was_stopped:
            break
        limit = (too_short + trial.seconds) / 2
        assert trial.backend is not None
        shorter = run(trial.backend, limit)
        if shorter.error <= tier:
            trial = shorter
        else:
            too_short = limit
    return trial


def _has_overshot(trial: Trial, tier: float) -> bool:
    """Whether a run reached the tier, and went on well beyond it or until it was stopped."""
    if trial.solution is None or not trial.solution.has_point or trial.error > tier:
        return False
    return trial.error < tier / _OVERSHOOT or not trial.has_converged


def _stopped_short(trial: Trial, tier: float) -> bool:
    """Whether a run met its own tolerance, but not the tier."""
    return trial.has_converged and trial.error > tier


def warm_up_seconds(backend: Solver, time_limit: float) -> float:
    """How long a first run may take. A back end that cannot keep time may hang even on that."""
    return _WARM_UP_SECONDS if backend.keeps_time else min(_WARM_UP_SECONDS, time_limit + 5)


def _warm_up_in(sandbox: Sandbox, sdp: SDP, backend: Solver, time_limit: float) -> str:
    """Pay for imports and compilation off the clock, and return the name of the solver's BLAS."""
    limit = warm_up_seconds(backend, time_limit)
    with watching(verbose=False, on_gap=None):
        sandbox.call(warm_up, backend, sdp.warm_up_problem(), time_limit=limit)
        sandbox.call(load_for, backend, sdp, time_limit=_WARM_UP_SECONDS)
        return sandbox.call(blas_of, backend, time_limit=_WARM_UP_SECONDS).value or ""


def _solved_in(
    sandbox: Sandbox,
    record: Record,
    backend: Solver,
    seconds: float,
    memory: float,
    *,
    presolve: bool,
    has_referee: bool,
) -> Trial:
    """Make the runs of one solve in the sandbox, and check each outside, off its clock."""
    sdp = record.sdp
    outcomes: list[Outcome] = []

    def run(plan: Plan) -> Run:
        # A back end that keeps time is given a little longer, to return the point that it has.
        patience = 1.25 * plan.seconds + 1 if plan.backend.keeps_time else plan.seconds
        limits = {"time_limit": patience, "memory_limit": memory}
        outcome = sandbox.call(timed_run, sdp, plan, presolve, **limits)
        outcomes.append(outcome)
        return Run.of_outcome(sdp, plan.backend, outcome)

    try:
        with clock.limited(seconds, finish=seconds + 1.5 * max(seconds, CHECK_SECONDS)):
            solution = attempted(record, backend, seconds, presolve, run, has_referee=has_referee)
            errors = (
                sdp.dimacs_errors(solution, record.best.run.answer) if solution.has_point else ()
            )
    except (ValueError, TypeError) as error:  # a plug-in's answer can hold anything
        return Trial("error", str(error), seconds=sum(outcome.seconds for outcome in outcomes))
    measured: dict[str, Any] = {
        "seconds": record.seconds,
        "memory": max(outcome.memory for outcome in outcomes),
        "formulation": solution.formulation,
    }
    if all(outcome.failure for outcome in outcomes):
        return Trial(str(outcomes[-1].failure), outcomes[-1].message, **measured)
    by_name = dict(zip(DIMACS, errors, strict=False))
    return Trial(solution.status, solution.message, solution, by_name, **measured)
