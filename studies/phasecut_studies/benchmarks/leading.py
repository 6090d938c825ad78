"""The default solve with its check: against a leading solver, on two cores, and as it grows."""

import statistics
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import phasecut_solvers as ps
from phasecut_solvers.support import Sandbox

from ..problems import grid_graph
from .harness import REPEATS, Bench, Line

#: The units that COPT 9.0 took on one thread at its defaults, which prove nothing.
COPT_UNITS = {
    **{"control3": 0.04, "control5": 0.19, "truss5": 0.05, "theta2": 0.10, "qap9": 0.34},
    **{"mcp500-1": 0.22, "arch0": 0.42, "gpp250-1": 1.2, "ss30": 2.1},
}
# These have 3000 constraints or more, and go to `ipm`.
_TWO_CORE_PROBLEMS = ("neu1", "neu1g", "taha1a", "copo23")
_SECOND_ORDER_PROBLEMS = ("nql60", "sched_50_50_scaled")


class TimedSolve(NamedTuple):
    """One call of `solve`: its units, and a few words on how it ended."""

    units: float
    ending: str


def _solved(path: Path, solver: str) -> tuple[float, str]:
    sdp = ps.read(path)
    began = time.perf_counter()
    solution = ps.solve(sdp, solver)
    seconds = time.perf_counter() - began
    ending = f"{solution.solver}, {solution.iterations} iterations, {solution.status}"
    return seconds, f"{ending}, error {solution.certificate.error:.0e}"


def _timed(
    bench: Bench, path: Path, solver: str = "auto", repeats: int = 1, threads: int = 1
) -> TimedSolve:
    with Sandbox(threads) as sandbox:
        runs = [sandbox.call(_solved, path, solver).value for _ in range(repeats)]
    return TimedSolve(statistics.median(seconds for seconds, _ in runs) / bench.unit, runs[0][1])


def _files(folder: Path | None, names: tuple[str, ...]) -> Iterator[tuple[str, Path]]:
    for name in names:
        for path in folder.rglob(f"{name}.*") if folder else ():
            yield name, path


def leading(bench: Bench) -> Iterator[Line]:
    """Nine problems of SDPLIB against COPT, and larger ones against Clarabel or on two cores."""
    ratios = []
    for name, path in _files(bench.sdplib, tuple(COPT_UNITS)):
        units, ending = _timed(bench, path, repeats=REPEATS)
        ratios.append(units / COPT_UNITS[name])
        yield name, f"{units:.2f} units, {ratios[-1]:.2f} times COPT's; {ending}"
    if ratios:
        mean = statistics.geometric_mean(ratios)
        yield f"{len(ratios)} problems", f"geometric mean {mean:.2f}, worst {max(ratios):.2f}"

    for name, path in _files(bench.large, _SECOND_ORDER_PROBLEMS):
        ours, peer = (_timed(bench, path, solver, REPEATS) for solver in ("auto", "clarabel"))
        ratio = f"{ours.units / peer.units:.2f} times Clarabel's with the same check"
        yield name, f"{ours.units:.2f} units, {ratio}; {ours.ending}"
    for name, path in _files(bench.large, _TWO_CORE_PROBLEMS):
        one, two = (_timed(bench, path, threads=threads) for threads in (1, 2))
        yield name, f"{one.units:.1f} units; {one.ending}"
        yield f"{name} on two cores", f"{one.units / two.units:.2f} times as fast; {two.ending}"


def _many_blocks(count: int, order: int = 5) -> ps.SDP:
    """Blocks with random costs and traces of 1, each tied to the next by one entry."""
    halves = np.random.default_rng(0).standard_normal((count, order, order))
    corner = np.diag(np.eye(order)[0])
    rows = [({k: np.eye(order)}, "==", 1.0) for k in range(count)]
    rows += [({k: corner, k + 1: -corner[::-1, ::-1]}, "==", 0.0) for k in range(count - 1)]
    return ps.SDP([half + half.T for half in halves], rows)


def _status_of(sdp: ps.SDP) -> str:
    return ps.solve(sdp).status


def growth(bench: Bench) -> Iterator[Line]:
    """Ten times the blocks, and ten times the nodes of a sparse graph."""
    for what, make, size in (
        ("blocks", _many_blocks, 1000),
        ("nodes of a grid", grid_graph, 10_000),
    ):
        outcomes = []
        for count in (size, 10 * size):
            with Sandbox(1) as sandbox:
                sandbox.call(_status_of, make(size // 10))
                outcomes.append(sandbox.call(_status_of, make(count)))
        small, large = outcomes
        yield (
            f"{size} and {10 * size} {what}",
            f"{small.seconds / bench.unit:.2f} units, then {large.seconds / small.seconds:.1f} "
            f"times the time and {large.memory / small.memory:.1f} times the memory; "
            f"{small.value} and {large.value}",
        )
