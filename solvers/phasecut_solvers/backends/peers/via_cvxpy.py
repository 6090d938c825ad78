"""SCS, Clarabel and any other SDP solver, through the CVXPY model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ...numerics import clique_orders
from ...problems import Answer, PhaseCutSDP, Status, UnitDiagonalSDP, choose_formulation, cone_order
from ...support import fits, quiet_peers
from ..base import Progress, Solver, check_options

#: SCS looks at the clock every 25 iterations. They take this many flops per cubed order.
SCS_FLOPS = 500.0


def cvxpy_sdp_solvers() -> list[str]:
    """The names of the installed CVXPY solvers that take semidefinite constraints."""
    from cvxpy.reductions.solvers import defines

    return [
        name
        for name, solver in defines.SOLVER_MAP_CONIC.items()
        if any("PSD" in cone.__name__ for cone in solver.SUPPORTED_CONSTRAINTS)
        and name in defines.INSTALLED_SOLVERS
    ]


def scs_status(info: Mapping[str, Any], out_of_time: bool) -> Status:
    """What SCS claims, from its `info` dictionary."""
    if info["status_val"] == 1:
        return Status.OPTIMAL
    if info["status_val"] == -5:  # SCS catches Ctrl-C itself
        raise KeyboardInterrupt
    if "time_limit" in info["status"] or out_of_time:
        return Status.TIME_LIMIT
    return Status.ITERATION_LIMIT if "max_iters" in info["status"] else Status.FAILED


class _ThroughCvxpy(Solver):
    """The run that these back ends share. Subclasses translate options and statuses."""

    formulation: str | None
    _modules = ("cvxpy",)

    def _form(self, sdp: UnitDiagonalSDP) -> str:
        return choose_formulation(sdp, self.formulation, plain="dual")

    def _options(self, seconds: float) -> dict[str, Any]:
        raise NotImplementedError

    def _claim(self, raw: Any, status: str, out_of_time: bool) -> Status:
        known = {"optimal": Status.OPTIMAL, "user_limit": Status.ITERATION_LIMIT}
        return (known | {"optimal_inaccurate": Status.INACCURATE}).get(status, Status.FAILED)

    def memory(self, sdp: UnitDiagonalSDP) -> float:
        """An interior-point solver factorises a dense block with a row per entry of the cone."""
        return 7.0 * cone_order(sdp, self._form(sdp)) ** 4

    def run(self, sdp: UnitDiagonalSDP, time_limit: float) -> Answer:
        """Compile the model, then solve it from a cold start."""
        import cvxpy as cp

        from ...problems import declare

        progress = Progress(time_limit)
        formulation = self._form(sdp)
        with quiet_peers():
            model = declare(sdp, formulation, self._unit(sdp))
            data, chain, inverse = model.problem.get_problem_data(self.name.upper(), solver_opts={})
            progress.built()
            options = self._options(progress.remaining())
            try:
                raw = chain.solve_via_data(model.problem, data, False, False, options)
                result = chain.invert(raw, inverse)
            except cp.SolverError as error:
                return Answer(status=Status.FAILED, formulation=formulation, message=str(error))
            point: dict[str, Any] = {}
            if result.status in cp.settings.SOLUTION_PRESENT:
                model.problem.unpack(result)
                point = model.read()
        return Answer(
            status=self._claim(raw, result.status, progress.expired()),
            iterations=result.attr.get("num_iters") or 0,
            build_time=progress.build_time,
            formulation=formulation,
            message=result.status,
            **point,
        )

    def _unit(self, sdp: UnitDiagonalSDP) -> float:
        """Solvers' absolute tolerances suit an objective whose terms are each about 1."""
        return sdp.scale / sdp.size


@dataclass(frozen=True)
class SCS(_ThroughCvxpy):
    """SCS through CVXPY: first order, with modest memory and modest accuracy.

    Parameters
    ----------
    tolerance : float
        SCS's `eps_abs` and `eps_rel`.
    max_iterations : int
    formulation : {"reduced", "dual", "rescaled", "as-written"}, optional
        By default "reduced" for inpainting, and "dual" otherwise.
    """

    tolerance: float = 1e-6
    max_iterations: int = 20_000
    formulation: str | None = None

    name = "scs"
    keeps_time = True

    def __post_init__(self) -> None:
        check_options(self.tolerance, self.max_iterations, self.formulation)

    def memory(self, sdp: UnitDiagonalSDP) -> float:
        """CVXPY's sparse matrices and SCS's factorisation, per entry of the cone."""
        return 1500.0 * cone_order(sdp, self._form(sdp)) ** 2 + 150.0 * sdp.size**2

    def _longest_step(self, sdp: UnitDiagonalSDP) -> float:
        # Compiling the model, and SCS's sparse factorisation, cannot be interrupted either.
        order = cone_order(sdp, self._form(sdp))
        return SCS_FLOPS * order**3 + 1e6 * order**2 + 2e4 * sdp.size**2

    def _options(self, seconds: float) -> dict[str, Any]:
        return {
            "eps_abs": float(self.tolerance),
            "eps_rel": float(self.tolerance),
            "max_iters": int(self.max_iterations),
            "time_limit_secs": 0.0 if math.isinf(seconds) else seconds,
        }

    def _claim(self, raw: Any, status: str, out_of_time: bool) -> Status:
        return scs_status(raw["info"], out_of_time)


@dataclass(frozen=True)
class Clarabel(_ThroughCvxpy):
    """Clarabel through CVXPY: interior point, for small or very sparse problems.

    Parameters
    ----------
    tolerance : float
        Clarabel's gap and feasibility tolerances.
    max_iterations : int
    formulation : {"reduced", "dual", "rescaled", "as-written"}, optional
        By default "reduced" for inpainting, and "dual" otherwise.
    """

    tolerance: float = 1e-8
    max_iterations: int = 200
    formulation: str | None = None

    name = "clarabel"
    # Clarabel has a limit of its own, but a single iteration can take minutes.
    keeps_time = False

    def __post_init__(self) -> None:
        check_options(self.tolerance, self.max_iterations, self.formulation)

    def memory(self, sdp: UnitDiagonalSDP) -> float:
        """Clarabel splits a sparse slack into the cliques of its pattern, and factorises those."""
        if self._form(sdp) != "dual" or isinstance(sdp, PhaseCutSDP):
            return super().memory(sdp)
        width = 1 + sdp.is_complex
        model = 300.0 * (width * sdp.size) ** 2
        if not fits(model):
            return model
        return model + 16.0 * sum(float(width * k) ** 4 for k in clique_orders(sdp._matrix))

    def _options(self, seconds: float) -> dict[str, Any]:
        options = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), self.tolerance)
        return options | {"max_iter": self.max_iterations, "time_limit": 0.9 * seconds}

    def _claim(self, raw: Any, status: str, out_of_time: bool) -> Status:
        stops = {"MaxTime": Status.TIME_LIMIT, "InsufficientProgress": Status.STALLED}
        return stops.get(str(raw.status)) or super()._claim(raw, status, out_of_time)


@dataclass(frozen=True)
class Cvxpy(_ThroughCvxpy):
    """Any SDP solver that CVXPY has installed.

    Parameters
    ----------
    name : str
        CVXPY's name for it, in either case, such as "mosek".
    options : mapping
        Passed to the solver as they are.
    formulation : {"reduced", "dual", "rescaled", "as-written"}, optional
        By default "reduced" for inpainting, and "dual" otherwise.
    tolerance : float
        What its claim is checked against. Set the solver's own tolerances in `options`.
    """

    name: str = field()
    options: Mapping[str, Any] = field(default_factory=dict)
    formulation: str | None = None
    tolerance: float = 1e-6

    def __post_init__(self) -> None:
        check_options(self.tolerance, None, self.formulation)

    def unavailable(self) -> str | None:
        """Whether CVXPY has it."""
        if self.name.upper() in (installed := cvxpy_sdp_solvers()):
            return None
        return f"not among CVXPY's installed SDP solvers ({', '.join(installed)})"

    def _options(self, seconds: float) -> dict[str, Any]:
        return dict(self.options)
