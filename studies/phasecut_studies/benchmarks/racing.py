"""Back ends against each other, and against published optima."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import phasecut_inpaint as pc
import phasecut_solvers as ps
from phasecut_solvers.reports import Trial, run_trial
from phasecut_solvers.support import Sandbox

from ..corpus import LARGE_SUFFIXES, find_files
from .harness import RACE_SECONDS, TIER, Bench, Line, isolated
from .restoring import restore_all

#: The maxima that SDPLIB 1.2 publishes (Borchers, 1999).
PUBLISHED = {
    "mcp100": 226.1574,
    "mcp124-1": 141.9905,
    "mcp250-1": 317.2643,
    "mcp500-1": 598.1485,
    "maxG11": 629.1648,
    "maxG32": 1567.640,
}

# On larger problems of SDPLIB, `sdplib` runs `lowrank` alone.
_LARGEST_FOR_IPM = 800
# On these `ipm` races the peers.
_SCHUR_RACE = ("mater-4", "copo23", "BH+")
_PEERS = ("csdp", "sdpa", "scs-native")


def agreement(bench: Bench) -> Iterator[Line]:
    """Independent solvers on small noisy problems, and SCS with its defaults."""
    backends = (
        ps.IPM(),
        ps.IPM(formulation="as-written"),
        ps.Clarabel(tolerance=1e-10),
        ps.SCS(tolerance=1e-9, max_iterations=200_000),
        ps.BCD(sweeps=20_000, tolerance=1e-9),
    )
    worst, excess = 0.0, -np.inf
    cases = bench.cases(24, 0.25, 10, share=0.2)
    for case in cases:
        solutions = [ps.solve(pc.relax(*case.arguments), backend) for backend in backends]
        least = min(solution.objective for solution in solutions)
        worst = max(worst, *(solution.objective / least - 1 for solution in solutions))
        excess = max(excess, *(solution.lower_bound / least - 1 for solution in solutions))
    yield (
        f"ipm (both forms), clarabel, scs, bcd; {len(cases)} problems, L = 24, 10 dB",
        f"objectives within {worst:.0e}; highest bound {excess:+.0e} from the lowest objective",
    )
    runs = isolated(restore_all, bench.cases(64, 0.25), {"method": "cr", "solver": "scs"}, False)
    yield "scs with its defaults, L = 64, 25 %", f"median SER {np.median(runs['ser']):.1f} dB"


def _race(sdp: ps.SDP, solver: str | ps.Solver, tier: float) -> Trial:
    with Sandbox(1) as sandbox:
        return run_trial(sandbox, sdp, solver, tier=tier, time_limit=RACE_SECONDS)


def _reached(trial: Trial, tier: float) -> bool:
    return trial.error <= tier


def _outcome(trial: Trial, tier: float, rivals: dict[str, Trial]) -> str:
    """A run's time, and that as a multiple of each rival's."""
    if trial.solution is None:
        return trial.status
    text = f"error {trial.error:.0e}, {trial.seconds:.3f} s"
    if not _reached(trial, tier):
        return f"short of the tier ({trial.status}), {text}"
    for name, rival in rivals.items():
        if rival is not trial and _reached(rival, tier):
            text += f", {trial.seconds / rival.seconds:.1f} times {name}"
    return text


def sdplib(bench: Bench) -> Iterator[Line]:
    """The MaxCut problems of SDPLIB against their published optima."""
    for name, optimum in PUBLISHED.items():
        if bench.sdplib is None or not (path := bench.sdplib / f"{name}.dat-s").exists():
            yield name, "skipped: not in --sdpa"
            continue
        sdp = ps.read_sdpa(path)
        solvers = ["ipm", "lowrank"] if sdp.size <= _LARGEST_FOR_IPM else ["lowrank"]
        for solver in solvers:
            solution = isolated(ps.solve, sdp, solver)
            error = abs(-solution.objective / optimum - 1)
            yield (
                f"{name}, {solver}, {solution.formulation}",
                f"{solution.status}, off by {error:.0e}, {solution.solve_time:.2f} s",
            )
        if name == "mcp250-1":
            ours = _race(sdp, "lowrank", 1e-4)
            yield f"{name} to 1e-4, lowrank, {ours.formulation}", _outcome(ours, 1e-4, {})
            for route in (
                ps.SCS(formulation="as-written"),
                ps.SCS(),
                ps.NativeSCS(),
                ps.Clarabel(),
            ):
                trial = _race(sdp, route, 1e-4)
                what = f"{name} to 1e-4, {route.name}, {trial.formulation}"
                yield what, _outcome(trial, 1e-4, {"lowrank": ours})


def peers(bench: Bench) -> Iterator[Line]:
    """L = 256 with 30 % missing, to a gap of 1e-6: the gains of solver and form, apart."""
    routes: dict[Any, tuple[str, ...]] = {
        ps.IPM: ("reduced", "as-written"),
        ps.SDPA: ("reduced", "as-written"),
        ps.CSDP: ("reduced", "as-written"),
        ps.QICS: ("reduced", "as-written"),
        ps.SCS: ("reduced",),  # on the other forms these three exhaust the time or the memory
        ps.Clarabel: ("reduced",),
        ps.NativeSCS: ("reduced",),
    }
    for index, case in enumerate(bench.cases(256, 0.3, share=0.06)):
        sdp = pc.relax(*case.arguments)
        done: dict[tuple[str, str], Trial] = {}
        for kind, forms in routes.items():
            for form in forms:
                trial = _race(sdp, kind(formulation=form), TIER)
                done[kind.name, form] = trial
                rivals = {"ipm on this form": ("ipm", form), "its reduced": (kind.name, "reduced")}
                known = {name: done[key] for name, key in rivals.items() if key in done}
                yield f"frame {index}, {kind.name}, {form}", _outcome(trial, TIER, known)


def _large_problems(bench: Bench) -> Iterator[tuple[str, ps.SDP]]:
    """The name and the problem of each file in the folder `--large`."""
    if bench.large is not None:
        for path in find_files(bench.large, LARGE_SUFFIXES, "--large"):
            yield path.name.partition(".")[0], ps.read(path)


def _by_default(sdp: ps.SDP) -> tuple[str, ps.Status, float, float]:
    """The back end, status, error and seconds of a plain call of `solve`, with its check."""
    began = time.perf_counter()
    solution = ps.solve(sdp, time_limit=RACE_SECONDS)
    seconds = time.perf_counter() - began
    return solution.solver, solution.status, solution.certificate.error, seconds


def large(bench: Bench) -> Iterator[Line]:
    """Harder problems by default. Where that falls short of 1e-6, three peers try."""
    if bench.large is None:
        yield "harder problems", "skipped: no --large"
        return
    feasible = solved = optimal = solved_only_by_peers = 0
    for name, sdp in _large_problems(bench):
        backend, status, error, seconds = isolated(_by_default, sdp)
        yield name, f"{backend}, {status}, error {error:.0e}, {seconds / bench.unit:.2f} units"
        if status == ps.Status.INFEASIBLE:
            continue
        feasible += 1
        if error <= TIER and seconds <= RACE_SECONDS:
            solved += 1
            optimal += status == ps.Status.OPTIMAL
            continue
        trials = {peer: _race(sdp, peer, TIER) for peer in _PEERS}
        solved_only_by_peers += any(_reached(trial, TIER) for trial in trials.values())
        for peer, trial in trials.items():
            yield f"{name}, {peer}", _outcome(trial, TIER, {})
    yield (
        f"{feasible} problems that are not proved infeasible",
        f"{solved} reach 1e-6 by default, {optimal} of them with the status optimal; "
        f"a peer reaches it on {solved_only_by_peers} of the others",
    )


def schur(bench: Bench) -> Iterator[Line]:
    """`ipm` against three peers, on problems where the Schur matrix takes most of the time."""
    problems = {name: sdp for name, sdp in _large_problems(bench) if name in _SCHUR_RACE}
    for name in _SCHUR_RACE:
        if name not in problems:
            yield name, "skipped: not in --large"
            continue
        ours = _race(problems[name], "ipm", TIER)
        yield f"{name}, ipm", f"{_outcome(ours, TIER, {})}, {ours.iterations} iterations"
        for peer in _PEERS:
            trial = _race(problems[name], peer, TIER)
            steps = f", {trial.iterations} iterations" if _reached(trial, TIER) else ""
            yield f"{name}, {peer}", _outcome(trial, TIER, {"ipm": ours}) + steps
