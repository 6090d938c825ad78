"""Large problems with a structure to use: rotations, a matrix to complete, and a thin graph.

A time here runs from the finished `SDP` to the checked solution, so it includes the choice of a
back end, presolve and our check. It leaves out imports and the loading of compiled kernels.
"""

import time
from collections.abc import Iterator
from typing import NamedTuple

import scipy.sparse as sp

import phasecut_solvers as ps
from phasecut_solvers.support import peak_resident_size

from ..corpus import find_files
from ..poses import POSE_SUFFIXES, identity_blocks, read_poses, rotation_averaging
from ..problems import matrix_completion, strip_graph
from .harness import RACE_SECONDS, REPEATS, TIER, Bench, Line, isolated
from .outside import LORADS, SDPLR, OutsideRun, race_outside, race_sdplr_checked

# The matrices to complete have this side and rank, and so many known entries.
_COMPLETION = (1000, 3, 36_000)
# We tuned on the seeds 0 to 2. Whether the optimum has rank 3 differs from seed to seed.
_COMPLETION_SEEDS = (0, 3, 4)
_STRIP_ORDERS = (500, 5000)
# Identity blocks of order 2 on a matrix of this order are 30,000 constraints.
_BUILDING_ORDER = 20_000


class _Solved(NamedTuple):
    """What we keep of a solve by "auto" and of the report on it."""

    backend: str
    objective: float
    error: float
    rank: int | None
    verdict: str
    seconds: float
    report_seconds: float
    peak_bytes: float

    def in_words(self, unit: float) -> str:
        """One line, with times in units of so many seconds."""
        return (
            f"{self.backend}, error {self.error:.0e}, rank {self.rank}, {self.verdict}; "
            f"{self.seconds / unit:.2f} units and {self.report_seconds / unit:.2f} for the report; "
            f"peak {self.peak_bytes / 1e6:.0f} MB"
        )


def _solve_and_report(sdp: ps.SDP) -> _Solved:
    """Solve with the default back end. This is meant for a new process, whose peak it reads."""
    ps.solve(matrix_completion(300, 1, 6000)[0], "lowrank", time_limit=1)  # to load the kernels
    began = time.perf_counter()
    solution = ps.solve(sdp, time_limit=RACE_SECONDS)
    solved = time.perf_counter()
    report = ps.tightness(solution)
    return _Solved(
        solution.solver,
        solution.objective,
        solution.residuals.gap,
        report.rank,
        str(report.verdict),
        solved - began,
        time.perf_counter() - solved,
        peak_resident_size(),
    )


def _beside_outside_programs(bench: Bench, name: str, sdp: ps.SDP, ours: _Solved) -> Iterator[Line]:
    """Our line on a problem, and then one for each outside program that was given."""
    yield f"{name}, order {sdp.size}", ours.in_words(bench.unit)
    for program, path in ((SDPLR, bench.sdplr), (LORADS, bench.lorads)):
        if path is not None:
            run = race_outside(program, path, sdp, ours.objective)
            yield f"{name}, {program.name}", _outcome(bench, run, "reaches our value", ours)


def _outcome(bench: Bench, run: OutsideRun, success: str, ours: _Solved) -> str:
    """An outside run in words, which begin with `success` if it was accurate."""
    return (
        f"{success if run.error <= TIER else 'falls short'}: off by {run.error:.0e} at its "
        f"tolerance {run.tolerance:.0e}, after {run.seconds / bench.unit:.2f} units, "
        f"{run.seconds / ours.seconds:.1f} times ours"
    )


def rotations(bench: Bench) -> Iterator[Line]:
    """Rotation averaging on pose graphs, beside SDPLR and LoRADS."""
    if bench.poses is None:
        yield "pose graphs", "skipped: no --poses"
        return
    for path in find_files(bench.poses, POSE_SUFFIXES, "--poses"):
        sdp = rotation_averaging(read_poses(path))
        yield from _beside_outside_programs(bench, path.stem, sdp, isolated(_solve_and_report, sdp))


def completion(bench: Bench) -> Iterator[Line]:
    """The least nuclear norm of a matrix with some known entries, beside SDPLR and LoRADS."""
    for seed in _COMPLETION_SEEDS:
        sdp, _ = matrix_completion(*_COMPLETION, seed)
        ours = isolated(_solve_and_report, sdp)
        yield from _beside_outside_programs(bench, f"seed {seed}", sdp, ours)
        if bench.sdplr is not None:  # here the value is right long before the constraints hold
            run = race_sdplr_checked(bench.sdplr, sdp)
            yield f"seed {seed}, SDPLR by our check", _outcome(bench, run, "passes", ours)


def strip(bench: Bench) -> Iterator[Line]:
    """A thin graph that presolve splits into cliques: the best of three runs at two orders."""
    sdps = [strip_graph(order) for order in _STRIP_ORDERS]
    # The orders take turns, so that a change in the machine's speed affects both.
    rounds = [[isolated(_solve_and_report, sdp) for sdp in sdps] for _ in range(REPEATS)]
    best = [min(runs, key=lambda run: run.seconds) for runs in zip(*rounds, strict=True)]
    for order, run in zip(_STRIP_ORDERS, best, strict=True):
        growth = run.seconds / best[0].seconds
        yield f"order {order}", f"{run.in_words(bench.unit)}; {growth:.1f} times the first"


def _seconds_to_build() -> float:
    """The time of `ps.SDP` alone, on matrices that are already made."""
    constraints = identity_blocks(_BUILDING_ORDER, 2)
    cost = sp.eye_array(_BUILDING_ORDER)
    began = time.perf_counter()
    ps.SDP(cost, constraints)
    return time.perf_counter() - began


def building(bench: Bench) -> Iterator[Line]:
    """Build an SDP from 30,000 sparse matrices: the best of three runs."""
    seconds = min(isolated(_seconds_to_build) for _ in range(REPEATS))
    yield f"30,000 sparse matrices of order {_BUILDING_ORDER}", f"{seconds / bench.unit:.2f} units"
