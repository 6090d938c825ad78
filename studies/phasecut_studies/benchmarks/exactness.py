"""What exact arithmetic settles by default, and whether the checker can be trusted and afforded."""

import copy
import importlib.util
import io
import math
import pkgutil
import runpy
import statistics
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import redirect_stdout
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import phasecut_solvers as ps
from phasecut_solvers.support import Sandbox

from ..corpus import LARGE_SUFFIXES, find_files
from .harness import RACE_SECONDS, Bench, Line, isolated, share

# An example of PEPit's is small if it has at most so many constraints.
_SMALL_EXAMPLE = 200
_CHECKED_ORDER = 200
_FORGERIES = 100


class _Settled(NamedTuple):
    """The default solve's status, value and seconds, and then the proof of `prove`."""

    status: ps.Status
    value: float
    seconds: float
    proof: ps.Proof


def _settled(path: Path) -> _Settled:
    sdp = ps.read(path)
    began = time.perf_counter()
    solution = ps.solve(sdp)
    return _Settled(solution.status, solution.value, time.perf_counter() - began, ps.prove(sdp))


def _is_refused(statement: Any, document: dict[str, Any]) -> bool:
    from phasecut_solvers.exact import ProofError, check

    try:
        check(statement, document)
    except ProofError:
        return True
    return False


def _forged(proof: ps.Proof, rng: np.random.Generator) -> dict[str, Any]:
    """The proof with one number changed, so that it is false.

    That is an end of the interval, which then misses the optimum; an entry of a matrix that is in
    an equation, which it then misses; or a multiplier of a ray, which then costs more than 0.
    """
    document, (_, c, F) = copy.deepcopy(proof.document), proof.program.statement
    steps = [step for step in (document["point"], document["bound"]) if step and "Y" in step]
    entries = [e for step in steps for e in step["Y"] if any(tuple(e[:3]) in A for A in F[1:])]
    rays = [step["x"] for step in document["faces"] if "x" in step and any(c)]
    tiny = Fraction(1, 10 ** int(rng.integers(1, 40)))
    if rays and (not entries or rng.random() < 0.5):
        x, k = rays[rng.integers(len(rays))], rng.choice([k for k, ck in enumerate(c) if ck])
        cost = sum(Fraction(text) * ck for text, ck in zip(x, c, strict=True))
        x[k] = str(Fraction(x[k]) + (tiny - cost) / c[k])
    elif entries and rng.random() < 0.7:
        entry = entries[rng.integers(len(entries))]
        entry[3] = str(Fraction(entry[3]) + tiny)
    else:
        document["interval"][0] = str(Fraction(document["interval"][1]) + tiny)
    return document


def _of_files(paths: list[Path], unit: float, what: str) -> tuple[list[Line], list[ps.Proof]]:
    runs = {path: _settled(path) for path in paths}
    units = [run.seconds / unit for run in runs.values()]
    proofs = [run.proof for run in runs.values() if run.proof.status != "unproved"]
    left = [path.name for path, run in runs.items() if not run.status.is_settled]
    figure = f"{dict(Counter(str(run.status) for run in runs.values()))}; "
    figure += f"median {statistics.median(units):.2f} units, most {max(units):.1f}; "
    figure += f"`prove` gives {len(proofs)} whole proofs, which the checker accepts"
    if left:
        figure += f"; not settled: {', '.join(left)}"
    lines = [(f"{len(paths)} {what}", figure)]
    for path, (status, value, _, proof) in runs.items():
        if path.name.startswith("hinf"):
            lines.append((path.name, f"{status} at {value:.10g}; {proof.facts()['proved']}"))
    return lines, proofs


def _of_collections(bench: Bench) -> list[Line]:
    lines: list[Line] = []
    proofs: list[ps.Proof] = []
    for option, folder, pattern in (
        ("--infeasible", bench.infeasible, "*"),
        ("--degenerate", bench.degenerate, "*.mat*"),
        ("--degenerate", bench.degenerate, "hinf*"),
        ("--sdpa", bench.sdplib, "hinf*"),
    ):
        paths = [] if folder is None else find_files(folder, LARGE_SUFFIXES, option)
        if paths := [path for path in paths if path.match(pattern)]:
            more_lines, more = _of_files(paths, bench.unit, f"problems {pattern} of {option}")
            lines, proofs = lines + more_lines, proofs + more
    proofs += [ps.prove(_random_problem(order)) for order in (3, 6)]

    rng = np.random.default_rng(0)
    by_status = [[p for p in proofs if p.status == status] for status in ("bounded", "infeasible")]
    kinds = [kind for kind in by_status if kind]
    chosen = [kind[k % len(kind)] for kind in kinds for k in range(_FORGERIES // len(kinds))]
    refused = [_is_refused(proof.program.statement, _forged(proof, rng)) for proof in chosen]
    return [
        *lines,
        ("proofs with one number changed, so as to be false", f"refused: {share(refused)}"),
    ]


def _random_problem(order: int) -> ps.SDP:
    half = np.random.default_rng(order).standard_normal((order, order))
    return ps.UnitDiagonalSDP(half + half.T)


def _seconds_to_prove_and_check() -> tuple[float, float, float]:
    began = time.perf_counter()
    proof = ps.prove(_random_problem(_CHECKED_ORDER))
    proved = time.perf_counter()
    is_refused = _is_refused(proof.program.statement, proof.document)
    low, high = map(float, proof.interval)
    width = math.inf if is_refused else (high - low) / abs(high)
    return proved - began, time.perf_counter() - proved, width


def _status_of_example(name: str) -> str | None:
    """What CVXPY is told of the first model that an example of PEPit's solves, if that is small."""
    import cvxpy as cp

    with (
        mock.patch.object(cp.Problem, "solve", autospec=True, side_effect=StopIteration) as solve,
        redirect_stdout(io.StringIO()),
        warnings.catch_warnings(action="ignore"),
    ):
        try:
            runpy.run_module(name, run_name="__main__")
        except StopIteration:
            model = solve.call_args.args[0]
        else:
            return None
    if len(model.constraints) > _SMALL_EXAMPLE:
        return None
    model.solve(solver=ps.cvxpy_solver("auto"))
    return str(model.status)


def _of_pepit() -> Line:
    if (found := importlib.util.find_spec("PEPit")) is None or found.origin is None:
        return "PEPit's examples", "skipped: PEPit is not installed"
    folder = Path(found.origin).with_name("examples")
    modules = pkgutil.walk_packages([str(folder)], "PEPit.examples.")
    names = [module.name for module in modules if not module.ispkg]
    names = [name for name in names if not name.endswith("template")]  # which does not run
    statuses = {}
    with Sandbox(1) as sandbox:
        for name in names:
            outcome = sandbox.call(_status_of_example, name, time_limit=RACE_SECONDS)
            if status := outcome.failure or outcome.value:
                statuses[name.rpartition(".")[2] if outcome.failure else name] = status
    raised = [name for name, status in statuses.items() if status in ("error", "crash", "timeout")]
    counts = dict(Counter(statuses.values()))
    what = f"{len(statuses)} of PEPit's examples, with up to {_SMALL_EXAMPLE} constraints"
    return what, f"{counts}; raised: {', '.join(raised) or 'none'}"


def exact(bench: Bench) -> Iterator[Line]:
    """Ill-posed collections by default, the checker, and PEPit's examples."""
    yield from isolated(_of_collections, bench)
    to_prove, to_check, width = isolated(_seconds_to_prove_and_check)
    yield (
        f"a dense problem of order {_CHECKED_ORDER} with a unit diagonal",
        f"proved to {width:.0e} in {to_prove / bench.unit:.1f} units, and checked in "
        f"{to_check / bench.unit:.1f}",
    )
    yield _of_pepit()
