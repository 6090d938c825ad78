"""Time two outside programs for SDPs with a low-rank optimum: SDPLR and LoRADS.

Neither proves its answer, and LoRADS does not write its solution. So we ask less of them than of
our own solvers. A run counts as accurate if the value that it prints is within 1e-6 of the value
that we proved, relative to 1 + |value|. Its feasibility is taken on trust.
"""

import math
import re
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

import phasecut_solvers as ps

from .harness import RACE_SECONDS, TIER

# Each program starts at its default tolerance, which is tightened while the value is too far off.
_TOLERANCES = (1e-5, 1e-6, 1e-7, 1e-8)
# A program is told to stop at the limit, and is killed so many seconds later.
_GRACE_SECONDS = 5.0
# SDPLR's own rank is √(2m), which is several hundred here. It is much faster from a thin start.
_SDPLR_RANK = 10
_SDPLR_COUNTERS = ("majiter", "iter", "lambdaupdate", "CG", "curr_CG", "totaltime")
_PROBLEM = "problem.dat-s"


class Program(NamedTuple):
    """How to run an outside program in a folder that holds the problem, and to read its value."""

    name: str
    arguments: Callable[[Path, ps.SDP, float], list[str]]
    #: Its last match in the output is the objective.
    value_pattern: str


class OutsideRun(NamedTuple):
    """The seconds of a run, and the relative error of its value: infinite if it printed none."""

    seconds: float
    error: float
    tolerance: float


def _sdplr_arguments(folder: Path, sdp: ps.SDP, tolerance: float) -> list[str]:
    """Write SDPLR's settings and a random start of low rank, for a problem with one block."""
    settings = f"Feasibility tolerance : {tolerance:.1e}\nTime limit : {RACE_SECONDS:.0f}\n"
    (folder / "settings").write_text(settings)
    count = len(sdp.sparse_program.rhs)
    largest_rank = int(math.sqrt(2 * count)) + 1
    rank = min(_SDPLR_RANK, largest_rank)
    factor = np.random.default_rng(0).uniform(-1, 1, sdp.size * rank)
    lines = [f"dual variable {count}", *["0"] * count]
    lines += [f"primal variable 1 s {sdp.size} {largest_rank} {rank}", *map(str, factor)]
    lines += [f"special {counter} 0" for counter in _SDPLR_COUNTERS]
    lines += [f"special sigma {1 / sdp.size}", "special scale 1"]
    (folder / "start").write_text("\n".join(lines) + "\n")
    return [_PROBLEM, "settings", "start"]


def _lorads_arguments(folder: Path, sdp: ps.SDP, tolerance: float) -> list[str]:
    return [_PROBLEM, "--phase2Tol", str(tolerance), "--timeSecLimit", str(RACE_SECONDS)]


SDPLR = Program("SDPLR", _sdplr_arguments, r"^ *\d+ +\d+ +(\S+) +\S+ +\d+ *$")
LORADS = Program("LoRADS", _lorads_arguments, r"(?:pObj:|Primal Objective: +: )(\S+)")


def race_outside(program: Program, path: Path, sdp: ps.SDP, objective: float) -> OutsideRun:
    """Return the first run that is accurate or out of time; or else the most accurate."""
    runs = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        ps.write_sdpa(folder / _PROBLEM, sdp)
        for tolerance in _TOLERANCES:
            words = [str(path.resolve()), *program.arguments(folder, sdp, tolerance)]
            seconds, log = _timed(words, folder)
            values = re.findall(program.value_pattern, log, re.MULTILINE)
            if not values and seconds < RACE_SECONDS:
                raise ps.InputError(f"{path}: it printed no value, as {program.name} would")
            error = abs(float(values[-1]) - objective) if values else math.inf
            runs.append(OutsideRun(seconds, error / (1 + abs(objective)), tolerance))
            if runs[-1].error <= TIER or seconds >= RACE_SECONDS:
                return runs[-1]
    return min(runs, key=lambda run: run.error)


def _timed(words: list[str], folder: Path) -> tuple[float, str]:
    """Run a program, and return its seconds and what it printed, even if it had to be killed."""
    began = time.perf_counter()
    try:
        limit = RACE_SECONDS + _GRACE_SECONDS
        log = subprocess.run(words, capture_output=True, cwd=folder, timeout=limit).stdout
    except subprocess.TimeoutExpired as expired:
        log = expired.stdout or b""
    except OSError as error:
        raise ps.InputError(f"{words[0]}: cannot be run ({error.strerror})") from None
    return time.perf_counter() - began, log.decode(errors="replace")
