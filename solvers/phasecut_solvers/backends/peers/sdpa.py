"""SDPA (Yamashita, Fujisawa, Kojima and others), an optional peer, through sdpa-python."""

import ctypes
import os
import re
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import scipy.sparse as sp
from threadpoolctl import threadpool_info

from ...problems import Answer, Status, UnitDiagonalSDP, choose_formulation
from ...support import quiet_peers
from ..base import Progress, Solver, check_options, missing_package
from .standard_form import best_standard_form, standard_form, standard_form_memory

_REMARK = re.compile(rb"^.* :: line \d+ in \S*sdpa_\w+\.(cpp|h)\r?\n", re.M)
# Standard output belongs to the whole process, and SDPA keeps static state: one run at a time.
_TURN = threading.Lock()


@contextmanager
def _without_remarks() -> Iterator[None]:
    """Hold back standard output, where SDPA prints remarks whatever its options say.

    What other threads print meanwhile is passed on afterwards.
    """
    with _TURN, tempfile.TemporaryFile() as held, os.fdopen(os.dup(1), "wb") as output:
        os.dup2(held.fileno(), 1)
        try:
            yield
        finally:
            if os.name == "posix":
                ctypes.CDLL(None).fflush(None)
            os.dup2(output.fileno(), 1)
            held.seek(0)
            output.write(_REMARK.sub(b"", held.read()))


@dataclass(frozen=True)
class SDPA(Solver):
    """SDPA: interior point in C++; a complex problem is embedded at order 2n.

    Parameters
    ----------
    tolerance : float
        SDPA's `epsilonStar` and `epsilonDash`.
    max_iterations : int
    formulation : {"as-written", "rescaled", "reduced", "dual"}, optional
        By default the fastest: "reduced" for a short gap, and "as-written" otherwise. It solves
        a problem and its dual at once, so "dual" gives it the same data as "as-written".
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

    def _form(self, sdp: UnitDiagonalSDP) -> str:
        return choose_formulation(sdp, self.formulation, best_standard_form(sdp))

    def memory(self, sdp: UnitDiagonalSDP) -> float:
        """That of the standard form."""
        return standard_form_memory(sdp, self._form(sdp))

    def run(self, sdp: UnitDiagonalSDP, time_limit: float) -> Answer:
        """Solve the standard form."""
        import sdpap
        from sdpap.sdpacall import solve_sdpa

        progress = Progress(time_limit)
        formulation = self._form(sdp)
        form = standard_form(sdp, formulation, complex_cone=False)
        # `sdpap.param` silently resets a value that is not of Python's own type.
        options = {
            "epsilonStar": float(self.tolerance),
            "epsilonDash": float(self.tolerance),
            "maxIteration": int(self.max_iterations),
            "numThreads": min((pool["num_threads"] for pool in threadpool_info()), default=1),
            "print": "no",
        }
        data = (form.constraints, form.bounds[:, None], form.cost)
        A, b, c = (sp.csc_matrix(part) for part in data)
        progress.built()
        with quiet_peers(), _without_remarks():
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
