"""The choice that `auto` makes, against every single back end at the settings that suit it."""

import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import phasecut_solvers as ps
from phasecut_solvers.backends import fallbacks_of, load_for, warm_up
from phasecut_solvers.problems import Proved
from phasecut_solvers.solving import (
    Plan,
    Record,
    admit,
    aimed_at,
    installed_names,
    resolve,
    timed_run,
)
from phasecut_solvers.support import Sandbox

from ..corpus import LARGE_SUFFIXES, find_files
from .harness import TIER, Bench, Line

# The time limit of a solve.
_LIMIT_UNITS = 40
# `auto` has chosen well if no back end is this many times as fast.
_FACTOR = 2
# A back end gets these tolerances in turn, and is charged only the first run that is accurate.
_TOLERANCES = (1e-5, 1e-6, 1e-7, 1e-8)
# `scs` is `scs-native` with the cost of CVXPY added.
_NO_RIVALS = ("auto", "scs")


class Finish(NamedTuple):
    """A solve with its check. The error is 0 if it proves that there is no optimum."""

    seconds: float
    error: float
    words: str
    proved: Proved

    @classmethod
    def of(cls, solution: ps.Solution, began: float) -> "Finish":
        """That of a solution which was begun at this reading of the clock."""
        error = 0.0 if solution.status.has_no_optimum else solution.certificate.error
        runs = ", ".join(f"{run.solver} {run.seconds:.1f} s" for run in solution.attempts)
        words = f"{solution.status}, error {error:.0e} ({runs})"
        return cls(time.perf_counter() - began, error, words, solution.certificate.proved)


def _load(backend: ps.Solver, sdp: ps.SDP) -> None:
    warm_up(backend, sdp.warm_up_problem())
    load_for(backend, sdp)


def _by_auto(sdp: ps.SDP, seconds: float) -> Finish:
    began = time.perf_counter()
    return Finish.of(ps.solve(sdp, time_limit=seconds), began)


def _by_one_run(sdp: ps.SDP, known: Proved, backend: ps.Solver) -> Finish:
    """Presolve, one run and its check, without the runs that a proof of its bounds may need.

    Its value is held against what is `known` of the optimum, as that of `auto` is.
    """
    began = time.perf_counter()
    record = Record(sdp, known)
    run = timed_run(sdp, Plan(admit(sdp, backend), "it is a rival"), presolve=True)
    record.add(run, backend.name, "it is a rival")
    return Finish.of(record.solution(), began)


def _seconds_of(backend: ps.Solver, sdp: ps.SDP, known: Proved, limit: float) -> float:
    """What a back end takes to reach the tier, or infinity if that is over the limit."""
    with Sandbox(1) as sandbox:
        sandbox.call(_load, backend, sdp)
        for settings in (backend, *fallbacks_of(backend).values()):
            for tolerance in _TOLERANCES:
                aimed = aimed_at(settings, tolerance)
                outcome = sandbox.call(_by_one_run, sdp, known, aimed, time_limit=limit)
                if outcome.failure is not None:
                    return math.inf
                if outcome.value.error <= TIER:
                    return outcome.value.seconds
    return math.inf


def _best_rival(sdp: ps.SDP, known: Proved, limit: float) -> tuple[str, float] | None:
    """The fastest back end and its seconds, if any reaches the tier within the limit."""
    best = None
    for name in installed_names():
        if name not in _NO_RIVALS:
            seconds = _seconds_of(resolve(name), sdp, known, limit)
            if seconds < limit:
                best, limit = (name, seconds), seconds
    return best


def choosing(bench: Bench) -> Iterator[Line]:
    """`auto` on the files of `--sdpa` and `--large`, and whether any back end is twice as fast."""
    folders = {"--sdpa": bench.sdplib, "--large": bench.large}
    paths = [p for option, f in folders.items() if f for p in find_files(f, LARGE_SUFFIXES, option)]
    if not paths:
        yield "the choice of auto", "skipped: no --sdpa or --large"
        return
    limit = _LIMIT_UNITS * bench.unit
    solved = slow = beaten = solved_only_by_others = 0
    for path in paths:
        sdp = ps.read(path)
        with Sandbox(1) as sandbox:
            for backend in (ps.IPM(), ps.LowRank(), ps.NativeSCS()):
                sandbox.call(_load, backend, sdp)
            ours = sandbox.call(_by_auto, sdp, limit).value
        is_solved = ours.error <= TIER and ours.seconds <= limit
        is_slow = ours.seconds > bench.unit
        rival = None
        if is_slow or not is_solved:
            rival = _best_rival(sdp, ours.proved, ours.seconds / _FACTOR if is_solved else limit)
        solved += is_solved
        slow += is_solved and is_slow
        beaten += is_solved and rival is not None
        solved_only_by_others += not is_solved and rival is not None

        words = f"{ours.seconds / bench.unit:.2f} units, {ours.words}"
        if rival is not None:
            words += f"; {rival[0]} takes {rival[1] / bench.unit:.2f} units"
        yield path.name.removesuffix(".gz").rpartition(".")[0], words
    yield (
        f"{len(paths)} problems",
        f"auto solves {solved}, and another back end {solved_only_by_others} more; of the {slow} "
        f"that take over a unit, it is within twice the best time on {slow - beaten}",
    )
