"""CSDP (Borchers), an optional peer. It is a `Program` whose parameters we know by name."""

import re
import shutil
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

from ...formats import SDPA_LACKS
from ...numerics import ConeProgram
from ...problems import SDP
from ...support import blas_of_program, require_positive, watching
from ..back_end import Progress
from .launching import launch
from .native_options import options_field, types_of
from .outside_program import Program, flops_of_files
from .standard_form import Raw, StandardFormSolver

# CSDP's defaults. Up to release 6.1 it reads them by position, so all are written, in this order.
_PARAMETERS: dict[str, float] = {
    "axtol": 1e-8,
    "atytol": 1e-8,
    "objtol": 1e-8,
    "pinftol": 1e8,
    "dinftol": 1e8,
    "maxiter": 100,
    "minstepfrac": 0.90,
    "maxstepfrac": 0.97,
    "minstepp": 1e-8,
    "minstepd": 1e-8,
    "usexzgap": 1,
    "tweakgap": 0,
    "affine": 0,
    "printlevel": 1,
    "perturbobj": 1.0,
    "fastmode": 0,
}
# With no arguments it prints its version, and ends well within so many seconds.
_SECONDS_FOR_VERSION = 5.0


@dataclass(frozen=True)
class CSDP(StandardFormSolver):
    """CSDP: interior point in C, run as the program `csdp`.

    Its time includes writing the problem and reading the answer. At a time limit it is stopped,
    and gives no point.

    Parameters
    ----------
    tolerance : float
        CSDP's `axtol`, `atytol` and `objtol`.
    max_iterations : int
    formulation : {"as-written", "rescaled", "reduced", "dual"}, optional
        As for `SDPA`.
    options : mapping, optional
        CSDP's own parameters, such as `perturbobj`.
    """

    tolerance: float = 1e-8
    max_iterations: int = 100
    formulation: str | None = None
    options: Mapping[str, Any] = options_field()

    name = "csdp"
    keeps_time = True
    _phasecut_lacks = SDPA_LACKS
    _phasecut_tolerances = ("axtol", "atytol", "objtol")
    _phasecut_iterations = "maxiter"
    # Its manual page offers no perturbation of the objective, and a larger one.
    _phasecut_fallback_options = ({"perturbobj": 0}, {"perturbobj": 100})

    def _phasecut_types(self) -> Mapping[str, type]:
        return types_of(_PARAMETERS)

    def _phasecut_blas(self) -> str:
        return blas_of_program(shutil.which("csdp") or "csdp")

    def unavailable(self) -> str | None:
        """Say how to install the program if it is not on the PATH, and otherwise return None."""
        return None if shutil.which("csdp") else "not installed; Debian's package is coinor-csdp"

    def _phasecut_version(self) -> str:
        path = shutil.which("csdp")
        return _version_of(path) if path else ""

    def _phasecut_longest_step(self, sdp: SDP) -> float:
        return flops_of_files(self._phasecut_shape(sdp))

    def _phasecut_solve(self, program: ConeProgram, progress: Progress) -> Raw:
        for option, value in self.options.items():
            require_positive(f"solver: csdp's {option}", value, or_zero=True)
        settings = _PARAMETERS | self._phasecut_settings()
        files = {"param.csdp": "".join(f"{name}={value}\n" for name, value in settings.items())}
        csdp = _CsdpProgram("csdp {problem} {solution}", files=files)
        return csdp._phasecut_solve(program, progress)


class _CsdpProgram(Program):
    """Unlike some programs, CSDP does not tell a file's format by its suffix."""

    _phasecut_problem_file = "problem"


@cache
def _version_of(path: str) -> str:
    with suppress(OSError), watching(verbose=False):
        if found := re.search(r"CSDP (\d\S*)", launch([path], None, _SECONDS_FOR_VERSION).output):
            return found[1]
    return ""
