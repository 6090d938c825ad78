"""`solve`: make the runs that the strategy lists, within a time limit, and check each.

A back end that can be trusted to stop in time runs in this process. Any other runs in a child
process, which can be ended from outside.
"""

import math
import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import numpy as np

from ..backends import LowRank, Solver, load_for, longest_step_of, require_feasible_size
from ..problems import SDP, Answer, Solution
from ..proofs import Status
from ..support import (
    InputError,
    Outcome,
    Sandbox,
    UnsupportedError,
    clock,
    fits,
    in_words,
    is_interruption,
    keep_freed_memory,
    progress_if_long,
    require_bytes,
    require_positive,
    tell,
    watcher,
    watching,
)
from .record import Record, certify
from .registry import asked_tolerance, installed_names, resolve, settings_text
from .running import Plan, Run, as_sized_for, timed_run
from .strategy import Auto, advice_on_a_proof, in_more_digits, plans, unedited_problem

# A back end runs in this process only if it looks at the clock at least once in this share of the
# time limit plus so many seconds, which is well within the overrun that `solve` allows.
_LONGEST_STEP_SHARE = 0.2
_LONGEST_STEP_SECONDS = 0.5
# A child process gets this share of the time that is spare, and iterates for that share of it.
_CHILD_SHARE = 0.8


def solve(
    sdp: SDP,
    solver: str | Solver = "auto",
    *,
    time_limit: float | None = None,
    verbose: bool = False,
    presolve: bool = True,
    zero_tolerance: float | None = None,
) -> Solution:
    """Solve an SDP, and check the answer.

    Parameters
    ----------
    sdp : SDP
    solver : str or Solver
        "auto" chooses a back end from the problem's structure and size, and says why in the
        solution's `choice`. Otherwise a name from `list_solvers()`, perhaps with options as in
        "bcd:sweeps=50"; or a configured back end such as `BCD(sweeps=50)`.
    time_limit : float, optional
        Seconds. The solve and its check return within 1.5 times this, plus 2 s.
    verbose : bool
        Print the iteration log: ours, or the peer's own.
    presolve : bool
        Scale and simplify a general SDP first. Switch it off to compare the solvers' own scaling.
    zero_tolerance : float, optional
        Bounds that are both this near zero have met. It is in the objective's own
        units. By default it is 1e-7, or less where the data show that the objective is small.

    Returns
    -------
    Solution
        Its bound, residuals and status come from our check, not from the back end. A back end
        that raises an exception gives the status "failed".

    Raises
    ------
    InputError
        If the solver is unknown, not installed or not for this kind of problem, or if the solve
        would not fit in memory.
    """
    if time_limit is not None:
        require_positive("time_limit", time_limit)
    limit = math.inf if time_limit is None else float(time_limit)
    with clock.limited(limit), watching(verbose=verbose or watcher().verbose):
        backend = admit(sdp, solver, presolve)
        record = Record(sdp.with_zero_tolerance(zero_tolerance), tolerance=asked_tolerance(backend))
        with progress_if_long() if isinstance(backend, Auto) else nullcontext():
            return attempted(record, backend, limit, presolve, partial(_run, sdp, presolve))


def attempted(
    record: Record,
    backend: Solver,
    limit: float,
    presolve: bool,
    run: Callable[[Plan], Run],
    *,
    has_referee: bool = False,
) -> Solution:
    """Make the strategy's runs, until one settles the problem. They share `limit` seconds.

    `run` says where a run is made, which is all that a race changes. Those for the proof are made
    here, and may use the time that is set aside for our check. A race that `has_referee` needs
    none after a named back end.
    """
    sdp = record.sdp
    for plan in plans(backend, record, presolve):
        if has_referee and plan.is_for_proof and not isinstance(backend, Auto):
            break
        options = settings_text(plan.backend)
        if record.attempts or isinstance(backend, Auto):
            tell(f"{plan.backend.name}: {plan.reason}")
        if plan.is_for_proof:
            with clock.overtime(), watching(verbose=False, on_gap=None):
                made = timed_run(sdp, plan, presolve)
        else:
            left = min(clock.remaining(), limit - record.seconds)
            if left <= 0 and record.attempts:
                break
            # The first run is made even if the time is up, so that there is a solution.
            made = run(replace(plan, seconds=max(min(plan.seconds, left), clock.SHORTEST_LIMIT)))
        name = plan.backend.name
        record.add(made, name, plan.reason, options=options, is_for_proof=plan.is_for_proof)
        if record.status.is_settled:
            break
    solution = record.solution()
    if (unedited := unedited_problem(solution)) is not None:
        solution = _with_unedited(solution, unedited)
    if not isinstance(backend, Auto):
        return solution
    solution = replace(solution, choice=_choice_in_words(solution))
    return solution if solution.status.is_settled else _with_advice(solution)


def with_ranks_in_digits(solution: Solution) -> Solution:
    """Go on from an optimum that "auto" has found, and whose rank doubles leave undecided."""
    sdp = solution.sdp
    record = Record(sdp, known=solution.certificate.proved)
    for plan in in_more_digits(sdp, is_for_ranks=True):
        options = settings_text(plan.backend)
        if any(attempt.options == options for attempt in solution.attempts):
            break
        record.add(_run(sdp, False, plan), plan.backend.name, plan.reason, options=options)
        further, attempts = record.solution(), (*solution.attempts, *record.attempts)
        if further.exact is not None and further.status is Status.OPTIMAL:
            solution = replace(further, unedited=solution.unedited)
        solution = replace(solution, attempts=attempts)
        solution = replace(solution, choice=_choice_in_words(solution))
    return solution if solution.exact else _with_advice(solution)


def _with_advice(solution: Solution) -> Solution:
    note = "; ".join(filter(None, [solution.certificate.note, advice_on_a_proof(solution)]))
    return replace(solution, certificate=replace(solution.certificate, note=note))


def _with_unedited(solution: Solution, sdp: SDP) -> Solution:
    """Add the solution of the problem before the user's edit, and the runs that it takes."""
    with watching(verbose=False, on_gap=None):
        unedited = attempted(Record(sdp), Auto(), clock.remaining(), True, partial(_run, sdp, True))
    reason = "the model before your edit may show that the optimum is unique"
    runs = (replace(run, reason=reason, is_for_proof=True) for run in unedited.attempts)
    return replace(solution, unedited=unedited, attempts=(*solution.attempts, *runs))


def _choice_in_words(solution: Solution) -> str:
    """Why "auto" began as it did, and what else it tried."""
    tried = [attempt for attempt in solution.attempts if not attempt.is_for_proof]
    verb = "chose" if len(tried) == 1 else "began with"
    words = f"auto {verb} {tried[0].solver} because {tried[0].reason}"
    if len(tried) == 1:
        return words
    runs = [f"{attempt.solver} ({attempt.status}, {attempt.seconds:.2g} s)" for attempt in tried]
    kept = tried.index(solution.kept) + 1
    return f"{words}. It ran {', then '.join(runs)}, and kept the answer of run {kept}"


def _run(sdp: SDP, presolve: bool, plan: Plan) -> Run:
    """Make a run, in this process if the back end can be trusted to stop in time."""
    backend = plan.backend
    if math.isinf(plan.seconds):
        return _guarded_run(sdp, plan, presolve)
    step = 0.0
    if backend.keeps_time:
        step = clock.seconds_for(longest_step_of(backend, as_sized_for(sdp, backend, presolve)))
        # A trial may overrun its own share of the time, but not the user's limit.
        if step < _LONGEST_STEP_SHARE * max(clock.remaining(), 0.0) + _LONGEST_STEP_SECONDS:
            return _guarded_run(sdp, plan, presolve)
    if clock.expired():  # even sending the problem to a child can take seconds
        too_late = Outcome(None, "timeout", "the time was up before it could start", 0.0, math.nan)
        return Run.of_outcome(sdp, backend, too_late)

    with Sandbox() as sandbox:
        # Starting the child counts against the user's limit, but not against a short trial's.
        outcome = sandbox.call(load_for, backend, sdp, deadline=clock.spare())
        if outcome.failure is None:
            with clock.limited(plan.seconds):
                deadline = _CHILD_SHARE * clock.spare()
            # A long last step must end in time too, or its answer is lost.
            iterating = _CHILD_SHARE * deadline - min(step, (1 - _CHILD_SHARE) * deadline)
            seconds = max(min(plan.seconds, iterating), clock.SHORTEST_LIMIT)
            arguments = sdp, replace(plan, seconds=seconds), presolve
            outcome = sandbox.call(_guarded_run, *arguments, deadline=deadline)
    return Run.of_outcome(sdp, backend, outcome)


def _guarded_run(sdp: SDP, plan: Plan, presolve: bool) -> Run:
    """Make a run here. An exception from the back end becomes the status "failed"."""
    began = time.perf_counter()
    try:
        return timed_run(sdp, plan, presolve)
    except BaseException as error:  # `sys.exit` and a panic in Rust raise no Exception
        if isinstance(error, InputError) or is_interruption(error):
            raise
        why = f"{type(error).__name__}: {error}"
    failed = Outcome(None, "error", why, time.perf_counter() - began, memory=math.nan)
    return Run.of_outcome(sdp, plan.backend, failed)


def unsolved(reason: str) -> Solution:
    """The solution of a problem that was not even built within the time limit."""
    answer = Answer(status=Status.TIME_LIMIT, message=reason)
    return certify(SDP(np.zeros(1)), answer, solver="none", reason=reason)


def admit(sdp: SDP, solver: str | Solver, presolve: bool = True) -> Solver:
    """The back end that `solver` names, once we know that it can take this problem."""
    if not isinstance(sdp, SDP):
        raise InputError(
            f"sdp: expected an SDP, got {type(sdp).__name__}; wrap a matrix in UnitDiagonalSDP, "
            "a CVXPY problem in `from_cvxpy`, or a path in `read`"
        )
    backend = resolve(solver)
    if refusal := _refusal(sdp, backend):
        raise UnsupportedError(f"solver: {backend.name} {refusal}")
    require_feasible_size(backend, sdp)
    keep_freed_memory()
    if isinstance(backend, Auto):
        has_a_choice = next(backend.choices(sdp, presolve), None) is not None
        needed = 0.0 if has_a_choice else LowRank().memory(sdp)
    else:
        needed = backend.memory(as_sized_for(sdp, backend, presolve))
    if not fits(needed):
        subject = f"solver: {backend.name}, on this problem of size {sdp.size},"
        require_bytes(needed, subject, _advice_on_memory(sdp, presolve))
    return backend


def _refusal(sdp: SDP, backend: Solver) -> str | None:
    """Why this back end cannot take the problem, or None if it can."""
    return sdp.refusal_by(
        handles_general=backend.handles_general, handles_complex=backend.handles_complex
    )


def _advice_on_memory(sdp: SDP, presolve: bool) -> str:
    """A sentence that names every installed back end that takes this problem and fits in memory."""
    fitting = []
    for name in installed_names():
        backend = resolve(name)
        if not _refusal(sdp, backend):
            needed = backend.memory(as_sized_for(sdp, backend, presolve))
            if fits(needed):
                fitting.append(f"'{name}' ({in_words(needed)})")
    if not fitting:
        return "No back end fits; use a smaller problem."
    return f"These solvers would fit: {', '.join(fitting)}."
