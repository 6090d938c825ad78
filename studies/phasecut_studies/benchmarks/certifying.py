"""`certify` on published models and on a large given point, and a lift of dense constraints."""

import math
import statistics
import time
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

import phasecut_solvers as ps
from phasecut_solvers.support import Sandbox, peak_resident_size

from ..claims import KnownProblem, claims_of, false_claims
from ..poses import locally_averaged, random_poses, rotation_model
from .claiming import minlplib_models
from .harness import RACE_SECONDS, Bench, Line, isolated

_UNITS_FOR_A_MODEL = 6
# A point is optimal if it is this near the published optimum, which has about six digits.
_PUBLISHED = 1e-5
_POSES, _NOISE = 1000, 0.05
_UNKNOWNS, _MEASUREMENTS = 100, 400


class _Certified(NamedTuple):
    """How `certify` did on one model. `rung` names the one that proved its optimum, if any did."""

    rung: str = ""
    is_optimal: bool = False
    faults: tuple[str, ...] = ()
    seconds: float = math.nan


def _kind_of(rung: str) -> str:
    return (
        "narrower bounds" if "narrower" in rung else rung.partition(" of ")[0].partition(" in ")[0]
    )


def _certified(truth: Any, seconds: float) -> _Certified:
    model = truth.model.problem(truth.sign)
    began = time.perf_counter()
    try:
        report = ps.certify(model, time_limit=seconds)
    except ps.InputError:
        return _Certified()
    seconds = time.perf_counter() - began
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        faults = false_claims(claims_of(report.solution, truth, always_refine=False), truth)
    optimum, found = truth.sign * float(truth.minimum.high), report.rounded_value
    is_optimal = found is not None and abs(found - optimum) <= _PUBLISHED * max(abs(optimum), 1)
    rung = _kind_of(report.rungs[-1].name) if report.tightness.cost_tight else ""
    return _Certified(rung, is_optimal, tuple(faults.values()), seconds)


def _published(models: dict[str, KnownProblem], unit: float) -> Iterator[Line]:
    runs = {}
    with Sandbox(1) as sandbox:
        for name, posed in models.items():
            outcome = sandbox.call(
                _certified, posed.truth, _UNITS_FOR_A_MODEL * unit, time_limit=RACE_SECONDS
            )
            runs[name] = outcome.value or _Certified(faults=(outcome.message,))
    proved = [run for run in runs.values() if run.rung]
    median = statistics.median(run.seconds for run in proved)
    yield (
        f"{len(runs)} models of MINLPLib, {_UNITS_FOR_A_MODEL} units each",
        f"{len(proved)} proved, in a median of {median / unit:.2f} units; "
        f"{sum(run.is_optimal for run in runs.values())} optimal points; "
        f"{sum(bool(run.faults) for run in runs.values())} with a false claim; "
        f"the longest took {np.nanmax([run.seconds for run in runs.values()]) / unit:.1f} units",
    )
    for rung in sorted({run.rung for run in proved}):
        yield f"proved by {rung}", str(sum(run.rung == rung for run in proved))
    yield "not proved", ", ".join(name for name, run in runs.items() if not run.rung)
    yield "no optimal point", ", ".join(name for name, run in runs.items() if not run.is_optimal)
    yield from (
        (name, f"false: {', '.join(run.faults)}") for name, run in runs.items() if run.faults
    )


def _given_rotations(seconds: float) -> list[tuple[bool, int, float]]:
    """The answer, rungs and seconds: for a local optimum, and for it with one pose turned."""
    graph = random_poses(_POSES, 3, _NOISE)
    model, variables = rotation_model(graph)
    best = locally_averaged(graph)
    turned = best.copy()
    turned[_POSES // 2] = turned[_POSES // 2][[1, 2, 0]]
    runs = []
    for rotations in (best, turned):
        began = time.perf_counter()
        report = ps.certify(model, dict(zip(variables, rotations, strict=True)), seconds)
        runs.append((bool(report.is_point_optimal), len(report.rungs), time.perf_counter() - began))
    return runs


def _phase_retrieval() -> tuple[float, float]:
    """The seconds to lift it, and the peak bytes."""
    import cvxpy as cp

    rng = np.random.default_rng(0)
    A = rng.standard_normal((_MEASUREMENTS, 2 * _UNKNOWNS)).view(complex)
    measured = np.abs(A @ rng.standard_normal(2 * _UNKNOWNS).view(complex)) ** 2
    x = cp.Variable(_UNKNOWNS, complex=True)
    began = time.perf_counter()
    ps.lift(cp.Problem(cp.Minimize(cp.sum_squares(x)), [cp.square(cp.abs(A @ x)) == measured]))
    return time.perf_counter() - began, peak_resident_size()


def certifying(bench: Bench) -> Iterator[Line]:
    """Phase retrieval, a rotation average that is given as a point, and `--minlplib`."""
    seconds, peak = isolated(_phase_retrieval)
    yield (
        f"lifting phase retrieval, {_UNKNOWNS} complex unknowns and {_MEASUREMENTS} measurements",
        f"{seconds / bench.unit:.2f} units; peak {peak / 1e6:.0f} MB",
    )
    names = "a local optimum", "the same with one pose turned"
    for name, (is_optimal, rungs, seconds) in zip(
        names, isolated(_given_rotations, RACE_SECONDS / 2), strict=True
    ):
        outcome = "certified" if is_optimal else "not certified"
        yield (
            f"{_POSES} rotations, {name}",
            f"{outcome} after {rungs} rungs, in {seconds / bench.unit:.2f} units with the lift",
        )
    if bench.minlplib is None:
        yield "MINLPLib", "skipped: no --minlplib"
        return
    yield from _published(dict(minlplib_models(bench.minlplib, "--minlplib")), bench.unit)
