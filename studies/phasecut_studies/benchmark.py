"""The measurements behind the documented figures. Times are ratios within one run."""

import statistics
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import phasecut_inpaint as pc
import phasecut_solvers as ps
from phasecut_solvers.reports import Trial, run_trial
from phasecut_solvers.support import Sandbox, peak_resident_size

from .corpus import Case, Corpus

#: The maxima that SDPLIB 1.2 publishes (Borchers, 1999).
PUBLISHED = {
    "mcp100": 226.1574,
    "mcp124-1": 141.9905,
    "mcp250-1": 317.2643,
    "mcp500-1": 598.1485,
    "maxG11": 629.1648,
    "maxG32": 1567.640,
}

_RACE_SECONDS = 60.0


@dataclass(frozen=True)
class Bench:
    """What every group of measurements is given. `unit` is in seconds."""

    corpus: Corpus
    frames: int
    sdplib: Path | None
    unit: float

    def cases(
        self, length: int, fraction: float, snr: float | None = None, share: float = 1
    ) -> list[Case]:
        """This share of the frames, and at least one."""
        count = max(1, round(share * self.frames))
        return [self.corpus.case(index, length, fraction, snr) for index in range(count)]


Line = tuple[str, str]  # what was measured, and the figure


def _isolated(function: Callable[..., Any], *arguments: Any, threads: int | None = 1) -> Any:
    with Sandbox(threads) as sandbox:
        outcome = sandbox.call(function, *arguments)
    if outcome.failure is not None:
        raise RuntimeError(f"the benchmark failed: {outcome.message}")
    return outcome.value


def _ten_products() -> float:
    matrix = np.random.default_rng(0).standard_normal((1025, 2050)).view(complex)
    product, times = np.empty_like(matrix), []
    for _ in range(12):
        began = time.perf_counter()
        np.matmul(matrix, matrix, out=product)
        times.append(time.perf_counter() - began)
    return 10 * statistics.median(times)


def measure_unit() -> float:
    """The seconds that ten complex 1025×1025 matrix products take on one thread."""
    return float(_isolated(_ten_products))


def _restore_all(cases: list[Case], options: dict[str, Any], judged: bool) -> dict[str, Any]:
    sers, times, verdicts = [], [], []
    for case in cases:
        began = time.perf_counter()
        result = pc.inpaint(*case.arguments, **options)
        verdicts.append(str(result.tightness.verdict) if judged else "")
        times.append(time.perf_counter() - began)
        sers.append(case.ser(result.signal))
    return {"ser": sers, "time": times, "verdict": verdicts, "peak": peak_resident_size()}


def _restoration(
    bench: Bench, cases: list[Case], *, threads: int | None = 1, judged: bool = True, **options: Any
) -> str:
    """Recovery, time with the verdict included, and the whole process's peak memory."""
    runs = _isolated(_restore_all, cases, options, judged, threads=threads)
    recovered, median = sum(ser > 20 for ser in runs["ser"]), statistics.median(runs["time"])
    return (
        f"{recovered}/{len(cases)} recovered, "
        + f"{runs['verdict'].count('tight')} tight, " * judged
        + f"median {median / bench.unit:.3f} units ({median:.3f} s), "
        + f"peak {runs['peak'] / 1e6:.0f} MB"
    )


def speed(bench: Bench) -> Iterator[Line]:
    """L = 1024 with 30 and 35 % missing."""
    cases = bench.cases(1024, 0.3)
    yield "default call, 30 %, one thread", _restoration(bench, cases)
    yield "default call, 30 %, default threads", _restoration(bench, cases, threads=None)
    yield "default call, 35 %", _restoration(bench, bench.cases(1024, 0.35))
    yield "ipm and rounding, 30 %", _restoration(bench, cases, method="cr")
    bcd = _restoration(bench, cases, judged=False, method="cr", solver="bcd")
    yield "bcd, ten sweeps and rounding, 30 %", bcd


def reach(bench: Bench) -> Iterator[Line]:
    """L = 1024 past the relaxation's limit."""
    for percent in (40, 45):
        yield f"default call, {percent} %", _restoration(bench, bench.cases(1024, percent / 100))


def scale(bench: Bench) -> Iterator[Line]:
    """Long frames, and how time grows with L and with d."""
    yield "L = 4096, 30 %", _restoration(bench, bench.cases(4096, 0.3, share=0.4))
    for length, count in ((10240, 1024), (10240, 512), (10240, 256), (5120, 256), (2560, 256)):
        cases = bench.cases(length, count / length, share=0.1)
        yield f"L = {length}, d = {count}", _restoration(bench, cases)


def _noisy_medians(cases: list[Case]) -> list[float]:
    sers = []
    for case in cases:
        sdp = pc.relax(*case.arguments)
        rounded = pc.round_to_signal(ps.solve(sdp, "bcd"))
        found = pc.inpaint(*case.arguments), pc.alternate(sdp), rounded, pc.alternate(sdp, rounded)
        sers.append([case.ser(estimate.signal) for estimate in found])
    return np.median(sers, axis=0).tolist()


def noise(bench: Bench) -> Iterator[Line]:
    """Median SER at L = 1024 and 25 % missing, with the noise level not given."""
    for snr in (0, 10, 20, 30, 40):
        medians = _isolated(_noisy_medians, bench.cases(1024, 0.25, snr))
        yield f"{snr} dB", "auto {:.1f}, AM {:.1f}, CR {:.1f}, CR + AM {:.1f} dB".format(*medians)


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
    for case in (cases := bench.cases(24, 0.25, 10, share=0.2)):
        solutions = [ps.solve(pc.relax(*case.arguments), backend) for backend in backends]
        least = min(solution.objective for solution in solutions)
        worst = max(worst, *(solution.objective / least - 1 for solution in solutions))
        excess = max(excess, *(solution.lower_bound / least - 1 for solution in solutions))
    yield (
        f"ipm (both forms), clarabel, scs, bcd; {len(cases)} problems, L = 24, 10 dB",
        f"objectives within {worst:.0e}; highest bound {excess:+.0e} from the lowest objective",
    )
    runs = _isolated(_restore_all, bench.cases(64, 0.25), {"method": "cr", "solver": "scs"}, False)
    yield "scs with its defaults, L = 64, 25 %", f"median SER {np.median(runs['ser']):.1f} dB"


def _race(sdp: ps.SDP, solver: str | ps.Solver, tier: float) -> Trial:
    with Sandbox(1) as sandbox:
        return run_trial(sandbox, sdp, solver, tier=tier, time_limit=_RACE_SECONDS)


def _reached(trial: Trial, tier: float) -> bool:
    return trial.solution is not None and trial.solution.residuals.gap <= tier


def _outcome(trial: Trial, tier: float, rivals: dict[str, Trial]) -> str:
    """A run's time, and that as a multiple of each rival's."""
    if trial.solution is None:
        return trial.status
    text = f"gap {trial.solution.residuals.gap:.0e}, {trial.seconds:.3f} s"
    if not _reached(trial, tier):
        return f"short of the tier ({trial.status}), {text}"
    others = {n: r for n, r in rivals.items() if r is not trial and _reached(r, tier)}
    return text + "".join(f", {trial.seconds / r.seconds:.1f} times {n}" for n, r in others.items())


def sdplib(bench: Bench) -> Iterator[Line]:
    """The MaxCut problems of SDPLIB against their published optima."""
    for name, optimum in PUBLISHED.items():
        if bench.sdplib is None or not (path := bench.sdplib / f"{name}.dat-s").exists():
            yield name, "skipped: not in --sdpa"
            continue
        sdp = ps.read_sdpa(path)
        for solver in ("ipm", "lowrank")[sdp.size > 800 :]:
            solution = _isolated(ps.solve, sdp, solver)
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
        ps.QICS: ("reduced", "as-written"),
        ps.SCS: ("reduced",),  # on the other forms these two exhaust the time or the memory
        ps.Clarabel: ("reduced",),
        ps.NativeSCS: ("rescaled",),
    }
    for index, case in enumerate(bench.cases(256, 0.3, share=0.06)):
        sdp, done = pc.relax(*case.arguments), dict[tuple[str, str], Trial]()
        for kind, forms in routes.items():
            for form in forms:
                trial = done[kind.name, form] = _race(sdp, kind(formulation=form), 1e-6)
                rivals = {"ipm on this form": ("ipm", form), "its reduced": (kind.name, "reduced")}
                known = {name: done[key] for name, key in rivals.items() if key in done}
                yield f"frame {index}, {kind.name}, {form}", _outcome(trial, 1e-6, known)


GROUPS: dict[str, Callable[[Bench], Iterator[Line]]] = {
    group.__name__: group for group in (speed, reach, scale, sdplib, peers, agreement, noise)
}
