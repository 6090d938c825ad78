"""Large sparse graphs: the time to read one and to prove its bound, and a race with Mixing."""

import re
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import phasecut_solvers as ps
from phasecut_solvers.backends import load_for
from phasecut_solvers.solving import certify
from phasecut_solvers.support import peak_resident_size

from ..problems import grid_graph
from .harness import REPEATS, Bench, Line, isolated

_GRAPHS = ("G1", "G22", "G32", "G55", "G67", "G81")
# The Mixing program's default rank is √(2n), on which it is slower.
_MIXING_RANK = 32
# For each size of edge list in megabytes, the mean length of its lines.
_BYTES_PER_EDGE = {10: 14.88, 100: 16.63}


def _proved(source: Path | int, tolerance: float) -> tuple[str, float, float, float]:
    """Status, gap, seconds with the check but without loading the kernel, and peak bytes."""
    sdp = ps.read(source) if isinstance(source, Path) else grid_graph(source)
    backend = ps.LowRank(tolerance)
    load_for(backend, sdp)
    began = time.perf_counter()
    solution = ps.solve(sdp, backend)
    return (
        solution.status,
        solution.residuals.gap,
        time.perf_counter() - began,
        peak_resident_size(),
    )


def _proof_line(bench: Bench, source: Path | int, tolerance: float) -> str:
    status, gap, one, peak = isolated(_proved, source, tolerance, threads=1)
    _, _, two, _ = isolated(_proved, source, tolerance, threads=2)
    return (
        f"{status}, gap {gap:.1e}, {one / bench.unit:.3f} units ({two / bench.unit:.3f} on two "
        f"threads), peak {peak / 1e6:.0f} MB"
    )


def _gset(bench: Bench) -> list[Path]:
    """Those of our graphs that the folder `--gset` holds."""
    if bench.gset is None:
        return []
    paths = [bench.gset / f"{name}.txt" for name in _GRAPHS]
    return [path for path in paths if path.exists()]


def sparse(bench: Bench) -> Iterator[Line]:
    """`lowrank` to a proved gap, on the Gset and on grids."""
    for path in _gset(bench):
        yield f"{path.stem} to 1e-6", _proof_line(bench, path, 1e-6)
    for nodes in (400 * bench.frames, 4000 * bench.frames):
        yield f"grid of {nodes} nodes to 1e-3", _proof_line(bench, nodes, 1e-3)


def _run_mixing(program: Path, sdp: ps.SDP) -> tuple[float, ps.Solution]:
    """The seconds of its iterations by its own clock, and its factor as we check it."""
    cost = sdp.program.cost.reshape((sdp.size, sdp.size))
    edges = sp.coo_array(sp.triu(4 * cost, 1))
    with tempfile.TemporaryDirectory() as folder:
        rows = np.column_stack([edges.row + 1, edges.col + 1, edges.data])
        path = Path(folder, "graph")
        np.savetxt(path, rows, "%d %d %.17g", header=f"{sdp.size} {edges.nnz}", comments="")
        words = [str(program.resolve()), "-s", "maxcut", "-k", str(_MIXING_RANK), str(path)]
        log = subprocess.run(words, capture_output=True, text=True, cwd=folder).stdout
        times = re.findall(r"^iter +\d+ time (\S+)", log, re.M)
        if not times:
            raise ps.InputError(f"--mixing {program}: it printed no iterations")
        answer = ps.Answer(status=ps.Status.ITERATION_LIMIT, factor=np.loadtxt(f"{path}.sol"))
    return float(times[-1]), certify(sdp, answer, solver="mixing", reason="it is a peer")


def _seconds_to(path: Path, objective: float) -> float:
    """Our best time to this objective, with the set-up and the checks between the sweeps."""
    times = []
    for _ in range(REPEATS):
        solution = ps.solve(ps.read(path), ps.LowRank(1e-6))
        reached = next(step for step in solution.history if step.objective <= objective)
        times.append(solution.build_time + reached.time)
    return min(times)


def mixing(bench: Bench) -> Iterator[Line]:
    """The time to the objective at which `--mixing` stops: the best of three runs each."""
    if bench.mixing is None or not _gset(bench):
        yield "race", "skipped: no --mixing, or no graph in --gset"
        return
    for path in _gset(bench):
        theirs, checked = min(
            (_run_mixing(bench.mixing, ps.read(path)) for _ in range(REPEATS)),
            key=lambda run: run[0],
        )
        ours = isolated(_seconds_to, path, checked.objective)
        yield (
            path.stem,
            f"it reaches {checked.value:.3f} in {theirs / bench.unit:.3f} units, with a gap of "
            f"{checked.residuals.gap:.0e} by our check; lowrank takes {ours / theirs:.2f} of that",
        )


def _write_edge_list(path: Path, megabytes: int) -> None:
    """A random graph of degree 10 with weights ±1, in a file of about this size."""
    rng = np.random.default_rng(0)
    count = int(megabytes * 1e6 / _BYTES_PER_EDGE[megabytes])
    order = count // 5
    pairs = np.sort(rng.integers(1, order + 1, (count, 2)), axis=1)
    pairs = rng.permutation(np.unique(pairs[pairs[:, 0] < pairs[:, 1]], axis=0))
    edges = np.column_stack([pairs, rng.choice([-1, 1], len(pairs))])
    np.savetxt(path, edges, "%d", header=f"{order} {len(edges)}", comments="")


def _read(path: Path) -> tuple[float, float]:
    """Seconds, and the peak bytes of a process that does nothing else."""
    began = time.perf_counter()
    ps.read(path)
    return time.perf_counter() - began, peak_resident_size()


def reading(bench: Bench) -> Iterator[Line]:
    """Edge lists of 10 and 100 MB: the best of three readings, each in a new process."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{megabytes}.txt") for megabytes in _BYTES_PER_EDGE]
        for path, megabytes in zip(paths, _BYTES_PER_EDGE, strict=True):
            _write_edge_list(path, megabytes)
        sizes = [path.stat().st_size for path in paths]
        # The files take turns, so that a change in the machine's speed affects both.
        rounds = [[isolated(_read, path) for path in paths] for _ in range(REPEATS)]
    best = np.min(rounds, axis=0)
    for size, (seconds, peak) in zip(sizes, best, strict=True):
        yield (
            f"an edge list of {size / 1e6:.0f} MB",
            f"{seconds / bench.unit:.2f} units, {seconds / best[0, 0]:.1f} times the first; "
            f"peak {peak / 1e6:.0f} MB",
        )
