"""SDPA (Yamashita, Fujisawa, Kojima and others), an optional peer, through sdpa-python."""

import ctypes
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import scipy.sparse as sp
from threadpoolctl import threadpool_info

from ..formulations import choose_formulation
from ..problem import UnitDiagonalSDP
from ..solution import Answer, Status
from .base import Progress, Solver, check_options, missing_package
from .standard_form import standard_form, standard_form_memory


@contextmanager
def _muted() -> Iterator[None]:
    """Discard C-level standard output, where SDPA prints remarks whatever its options say."""
    sys.stdout.flush()
    saved = os.dup(1)
    try:
        with open(os.devnull, "wb") as sink:
            os.dup2(sink.fileno(), 1)
        yield
    finally:
        if os.name == "posix":
            ctypes.CDLL(None).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)


@dataclass(frozen=True)
class SDPA(Solver):
    """SDPA: interior point in C++; a complex problem is embedded at order 2n.

    Parameters
    ----------
    tolerance : float
        SDPA's `epsilonStar` and `epsilonDash`.
    max_iterations : int
    formulation : {"as-written", "rescaled", "reduced"}, optional
        By default "as-written".
    """

    tolerance: float = 1e-7
    max_iterations: int = 100
    formulation: str | None = None

    name = "sdpa"
    _modules = ("sdpap",)

    def __post_init__(self) -> None:
        check_options(self.tolerance, self.max_iterations, self.formulation)

    def unavailable(self) -> str | None:
        """Whether the package is installed."""
        return missing_package("sdpap", "sdpa-python")

    def memory(self, sdp: UnitDiagonalSDP) -> float:
        """That of the standard form."""
        return standard_form_memory(sdp, choose_formulation(sdp, self.formulation, "as-written"))

    def run(self, sdp: UnitDiagonalSDP, time_limit: float) -> Answer:
        """Solve the standard form."""
        import sdpap
        from sdpap.sdpacall import solve_sdpa

        progress = Progress(time_limit)
        formulation = choose_formulation(sdp, self.formulation, "as-written")
        form = standard_form(sdp, formulation, complex_cone=False)
        options = {
            "epsilonStar": self.tolerance,
            "epsilonDash": self.tolerance,
            "maxIteration": self.max_iterations,
            "numThreads": min(pool["num_threads"] for pool in threadpool_info()),
            "print": "no",
        }
        data = (form.constraints, form.bounds[:, None], form.cost[:, None])
        A, b, c = (sp.csc_matrix(part) for part in data)
        progress.built()
        with warnings.catch_warnings(), _muted():
            warnings.simplefilter("ignore")
            # `sdpap.solve` would add conversions and checks of its own to SDPA's time.
            primal, multipliers, _, info = solve_sdpa(
                A, b, c, sdpap.SymCone(s=tuple(form.orders)), sdpap.param(options)
            )
        status = Status.OPTIMAL if info["phasevalue"] == "pdOPT" else Status.STALLED
        if status is Status.STALLED and info["iteration"] >= self.max_iterations:
            status = Status.ITERATION_LIMIT
        return Answer(
            status=status,
            iterations=info["iteration"],
            build_time=progress.build_time,
            formulation=formulation,
            message=info["phasevalue"],
            **form.read(primal.toarray().ravel(), multipliers.toarray().ravel()),
        )
