"""Our primal-dual interior-point method: Mehrotra's predictor-corrector on the HKM direction."""

from dataclasses import dataclass

from ...checks import accepted_gap
from ...problems import Answer, PhaseCutSDP, Status, UnitDiagonalSDP, choose_formulation, cone_order
from ...support import InputError, threads_for
from ..base import Progress, Solver, check_options
from .plain import plain_iterates
from .reduced import reduced_iterates

# Iterations without a better gap after which rounding errors are taken to rule.
_PATIENCE = 4


@dataclass(frozen=True)
class IPM(Solver):
    """Interior-point method; ends at the optimum of highest rank, with a certificate.

    Parameters
    ----------
    tolerance : float
        Relative gap at which to stop. A run that rounding errors stop sooner still counts as
        converged if its gap is below 1e-8.
    max_iterations : int
    formulation : {"reduced", "as-written"}, optional
        By default the size-(d + 1) form for inpainting, and the plain form otherwise.
    """

    tolerance: float = 1e-13
    max_iterations: int = 100
    formulation: str | None = None

    name = "ipm"
    keeps_time = True

    def __post_init__(self) -> None:
        check_options(self.tolerance, self.max_iterations, self.formulation)
        if self.formulation in ("rescaled", "dual"):
            raise InputError("formulation: ipm takes 'reduced' or 'as-written'")

    def _form(self, sdp: UnitDiagonalSDP) -> str:
        return choose_formulation(sdp, self.formulation)

    def memory(self, sdp: UnitDiagonalSDP) -> float:
        """The Schur matrix and its factor, and about fifteen matrices of the cone's order."""
        if self._form(sdp) == "reduced":
            order = cone_order(sdp, "reduced")
            return 4.0 * sdp.size**2 + 120.0 * order**2 + 64.0 * sdp.size * order
        return 120.0 * sdp.size * cone_order(sdp, "as-written")

    def _longest_step(self, sdp: UnitDiagonalSDP) -> float:
        if self._form(sdp) == "reduced":
            return 15.0 * cone_order(sdp, "reduced") ** 3 + sdp.size**2 * (sdp.size / 24 + 1000)
        return 10.0 * sdp.size * cone_order(sdp, "as-written") ** 2

    def run(self, sdp: UnitDiagonalSDP, time_limit: float) -> Answer:
        """Follow the central path, and return the iterate with the smallest gap."""
        progress = Progress(time_limit, sdp.scale)
        formulation = self._form(sdp)
        if isinstance(sdp, PhaseCutSDP) and formulation == "reduced":
            iterates = reduced_iterates(sdp.reduced)
        else:
            iterates = plain_iterates(sdp.cost / sdp.scale, sdp.scale)
        progress.built()

        status = Status.STALLED
        with threads_for(sdp.size):
            for iteration, iterate in enumerate(iterates):
                progress.record(iteration, iterate.objective, iterate.bound)
                if iteration == 0:
                    best, best_iteration = iterate, 0
                elif iterate.gap < best.gap:
                    best, best_iteration = iterate, iteration
                if best.gap <= self.tolerance:
                    break
                if iteration - best_iteration >= _PATIENCE and best.gap < 1e-6:
                    break
                if iteration >= self.max_iterations or progress.expired():
                    status = Status.TIME_LIMIT if progress.expired() else Status.ITERATION_LIMIT
                    break
            factor, dual = best.read()
        if status is Status.STALLED and best.gap <= max(self.tolerance, accepted_gap(0)):
            status = Status.OPTIMAL
        return Answer(
            status=status,
            factor=factor,
            dual=dual,
            iterations=iteration,
            build_time=progress.build_time,
            history=tuple(progress.steps),
            formulation=formulation,
        )
