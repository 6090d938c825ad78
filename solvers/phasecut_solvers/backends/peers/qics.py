"""QICS (He, Saunderson and Fawzi), an optional peer with a native Hermitian cone."""

import math
from dataclasses import dataclass

from ...problems import Answer, Status, UnitDiagonalSDP, choose_formulation
from ..base import Progress, Solver, check_options, missing_package
from .standard_form import best_standard_form, standard_form, standard_form_memory

_STOPS = {"max_iter": Status.ITERATION_LIMIT, "max_time": Status.TIME_LIMIT}


@dataclass(frozen=True)
class QICS(Solver):
    """QICS: interior point with a native Hermitian cone.

    Parameters
    ----------
    tolerance : float
        QICS's `tol_gap` and `tol_feas`.
    max_iterations : int
    formulation : {"as-written", "rescaled", "reduced", "dual"}, optional
        By default the fastest: "reduced" for a short gap, and "as-written" otherwise. It solves
        a problem and its dual at once, so "dual" gives it the same data as "as-written".
    """

    tolerance: float = 1e-8
    max_iterations: int = 100
    formulation: str | None = None

    name = "qics"
    keeps_time = True
    _modules = ("qics",)

    def __post_init__(self) -> None:
        check_options(self.tolerance, self.max_iterations, self.formulation)

    def unavailable(self) -> str | None:
        """Whether the package is installed."""
        return missing_package("qics", "qics")

    def _form(self, sdp: UnitDiagonalSDP) -> str:
        return choose_formulation(sdp, self.formulation, best_standard_form(sdp))

    def memory(self, sdp: UnitDiagonalSDP) -> float:
        """That of the standard form."""
        return standard_form_memory(sdp, self._form(sdp))

    def _longest_step(self, sdp: UnitDiagonalSDP) -> float:
        return math.inf  # its first run compiles its kernels

    def run(self, sdp: UnitDiagonalSDP, time_limit: float) -> Answer:
        """Solve the standard form."""
        import qics

        progress = Progress(time_limit)
        formulation = self._form(sdp)
        form = standard_form(sdp, formulation, complex_cone=True)
        cones = [qics.cones.PosSemidefinite(order, form.is_complex) for order in form.orders]
        model = qics.Model(form.cost.toarray(), form.constraints, form.bounds[:, None], cones=cones)
        progress.built()
        info = qics.Solver(
            model,
            max_iter=self.max_iterations,
            max_time=progress.remaining(),
            tol_gap=self.tolerance,
            tol_feas=self.tolerance,
            verbose=0,
        ).solve()
        solved = info["sol_status"] == "optimal"
        return Answer(
            status=Status.OPTIMAL if solved else _STOPS.get(info["exit_status"], Status.STALLED),
            iterations=info["num_iter"],
            build_time=progress.build_time,
            formulation=formulation,
            message=f"{info['sol_status']} ({info['exit_status']})",
            **form.read(info["x_opt"].ravel(), -info["y_opt"].ravel()),
        )
