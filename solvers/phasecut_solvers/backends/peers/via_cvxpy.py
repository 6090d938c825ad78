"""SCS, Clarabel and any other SDP solver, through the CVXPY model."""

import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self, cast

from ...numerics import clique_tree
from ...problems import SDP, Answer, Status
from ...support import fits, loaded_blas, quiet_peers, watcher
from ..back_end import Progress, installed_version
from .native_options import Peer, options_field, types_of

#: SCS looks at the clock every 25 iterations. They take this many flops per cubed order.
SCS_FLOPS = 500.0
# Up to this order a matrix needs so little memory that its cliques are not worth finding.
_LARGEST_UNSPLIT = 24
# SCS does not show the types of its settings.
_SCS_TYPES: dict[str, type] = {
    **dict.fromkeys(("eps_abs", "eps_rel", "eps_infeas", "time_limit_secs"), float),
    **dict.fromkeys(("alpha", "scale", "rho_x"), float),
    **dict.fromkeys(("acceleration_relaxation", "acceleration_regularization"), float),
    **dict.fromkeys(("max_iters", "acceleration_lookback", "acceleration_interval"), int),
    **dict.fromkeys(("acceleration_type_1", "adaptive_diag_scale"), int),
    **dict.fromkeys(("normalize", "adaptive_scale"), bool),
    **dict.fromkeys(("write_data_filename", "log_csv_filename"), str),
    "linear_solver": object,
}
_CLAIMS = {
    "optimal": Status.OPTIMAL,
    "optimal_inaccurate": Status.INACCURATE,
    "user_limit": Status.ITERATION_LIMIT,
    **dict.fromkeys(("infeasible", "infeasible_inaccurate"), Status.INFEASIBLE),
    **dict.fromkeys(
        ("unbounded", "unbounded_inaccurate", "infeasible_or_unbounded"), Status.UNBOUNDED
    ),
}


def cvxpy_sdp_solvers() -> list[str]:
    """The names of the installed CVXPY solvers that take semidefinite constraints."""
    from cvxpy.reductions.solvers import defines

    return [
        name
        for name, solver in defines.SOLVER_MAP_CONIC.items()
        if any("PSD" in cone.__name__ for cone in solver.SUPPORTED_CONSTRAINTS)
        and name in defines.INSTALLED_SOLVERS
    ]


class SCSSettings(Peer):
    """What SCS is told, whether it is called through CVXPY or directly."""

    max_iterations: int

    keeps_time = True
    _phasecut_distribution = "scs"
    _phasecut_tolerances = ("eps_abs", "eps_rel")
    _phasecut_iterations = "max_iters"
    _phasecut_seconds = "time_limit_secs"
    _phasecut_paths = dict.fromkeys(("write_data_filename", "log_csv_filename"), ())
    # CVXPY advises SCS without its acceleration, where that ends inaccurately.
    _phasecut_fallback_options = ({"acceleration_lookback": 0},)

    def with_tolerance(self, tolerance: float) -> Self:
        """A copy that only this accuracy or the clock stops, unless its iterations were limited."""
        is_default = self.max_iterations == type(self).max_iterations
        most = 10**9 if is_default and "max_iters" not in self.options else self.max_iterations
        return replace(cast(Any, self), tolerance=tolerance, max_iterations=most)

    def _phasecut_types(self) -> Mapping[str, type]:
        return _SCS_TYPES

    def _phasecut_blas(self) -> str:
        return "MKL, built into SCS" if "scs._scs_mkl" in sys.modules else loaded_blas("scs")


def of_its_own_form(word: str, claim: Status) -> str:
    """The last word of a peer that solves the dual, where "infeasible" and "unbounded" swap."""
    return f"{word}, in the form that it was given" if claim.has_no_optimum else word


def scs_status(info: Mapping[str, Any], out_of_time: bool) -> Status:
    """What SCS claims, from its `info` dictionary."""
    claims = {1: Status.OPTIMAL, -1: Status.UNBOUNDED, -2: Status.INFEASIBLE}
    if info["status_val"] in claims:
        return claims[info["status_val"]]
    if info["status_val"] == -5:  # SCS catches Ctrl-C itself
        raise KeyboardInterrupt
    if "time_limit" in info["status"] or out_of_time:
        return Status.TIME_LIMIT
    return Status.ITERATION_LIMIT if "max_iters" in info["status"] else Status.FAILED


class _ThroughCvxpy(Peer):
    """The run that these back ends share. Subclasses translate statuses."""

    _phasecut_modules = ("cvxpy",)

    def _phasecut_formulation(self, sdp: SDP) -> str:
        return sdp.chosen_formulation(self.formulation, "reduced", "dual")

    def _phasecut_claim(self, raw: Any, status: str, out_of_time: bool) -> Status:
        return _CLAIMS.get(status, Status.FAILED)

    def memory(self, sdp: SDP) -> float:
        """An interior-point solver factorises a dense block with a row per entry of the cone."""
        return 7 * self._phasecut_shape(sdp).power(4)

    def run(self, sdp: SDP, time_limit: float) -> Answer:
        """Compile the model, then solve it from a cold start."""
        import cvxpy as cp

        progress = Progress(time_limit)
        formulation = self._phasecut_formulation(sdp)
        with quiet_peers():
            model = sdp.formulations[formulation].declare(normalised=True)
            data, chain, inverse = model.problem.get_problem_data(
                self.name.upper(), solver_opts=dict(self.options)
            )
            progress.built()
            options = self._phasecut_settings(progress.remaining())
            try:
                raw = chain.solve_via_data(model.problem, data, False, watcher().verbose, options)
                result = chain.invert(raw, inverse)
            except cp.SolverError as error:
                return Answer(status=Status.FAILED, formulation=formulation, message=str(error))
            point: dict[str, Any] = {}
            if result.status in cp.settings.SOLUTION_PRESENT:
                model.problem.unpack(result)
                point = model.read()
        claim = self._phasecut_claim(raw, result.status, progress.expired())
        return Answer(
            status=claim.of_the_dual() if formulation == "dual" else claim,
            iterations=result.attr.get("num_iters") or 0,
            build_time=progress.build_time,
            formulation=formulation,
            message=of_its_own_form(result.status, claim)
            if formulation == "dual"
            else result.status,
            **point,
        )


@dataclass(frozen=True)
class SCS(SCSSettings, _ThroughCvxpy):
    """SCS through CVXPY: first order, with modest memory and modest accuracy.

    Parameters
    ----------
    tolerance : float
        SCS's `eps_abs` and `eps_rel`.
    max_iterations : int
    formulation : {"reduced", "dual", "rescaled", "as-written"}, optional
        By default "reduced" where the problem offers it, and "dual" otherwise.
    options : mapping, optional
        SCS's own settings, such as `scale`.
    """

    tolerance: float = 1e-6
    max_iterations: int = 20_000
    formulation: str | None = None
    options: Mapping[str, Any] = options_field()

    name = "scs"

    def memory(self, sdp: SDP) -> float:
        """CVXPY's sparse matrices and SCS's factorisation, per entry of the cone."""
        shape = self._phasecut_shape(sdp)
        entries = sdp.size**2 if self._phasecut_formulation(sdp) == "reduced" else shape.entries
        return 1500 * shape.power(2) + 150.0 * entries

    def _phasecut_longest_step(self, sdp: SDP) -> float:
        # Compiling the model, and SCS's sparse factorisation, cannot be interrupted either.
        shape = self._phasecut_shape(sdp)
        return SCS_FLOPS * shape.power(3) + 700 * self.memory(sdp)

    def _phasecut_claim(self, raw: Any, status: str, out_of_time: bool) -> Status:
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
        By default "reduced" where the problem offers it, and "dual" otherwise.
    options : mapping, optional
        Clarabel's own settings, such as `max_step_fraction`.
    """

    tolerance: float = 1e-8
    max_iterations: int = 200
    formulation: str | None = None
    options: Mapping[str, Any] = options_field()

    name = "clarabel"
    # Clarabel has a limit of its own, but a single iteration can take minutes.
    keeps_time = False
    _phasecut_distribution = "clarabel"
    _phasecut_tolerances = ("tol_gap_abs", "tol_gap_rel", "tol_feas")
    _phasecut_iterations = "max_iter"
    _phasecut_seconds = "time_limit"

    def memory(self, sdp: SDP) -> float:
        """Clarabel splits a sparse slack into the cliques of its pattern, and factorises those."""
        if self._phasecut_formulation(sdp) != "dual" or "reduced" in sdp.formulations:
            return super().memory(sdp)
        needed = 300 * sdp.formulations["dual"].shape.power(2)
        if not fits(needed):
            return needed
        for number, cone in enumerate(sdp.program.cones):
            if not cone.is_matrix:
                continue
            orders = [cone.order]
            if cone.order > _LARGEST_UNSPLIT:
                pattern = sdp.program.used_entries(number)
                orders = [clique.order for clique in clique_tree(pattern.graph()) or ()]
            # Clarabel merges cliques that overlap, which about doubles their cost.
            bytes_per_entry = 16 if len(orders) > 1 else 7
            needed += bytes_per_entry * sum(float(cone.width * order) ** 4 for order in orders)
        return needed

    def _phasecut_settings(self, seconds: float = math.inf) -> dict[str, Any]:
        """It is told a shorter limit, so that it can hand in its point before it is stopped."""
        return super()._phasecut_settings(0.9 * seconds)

    def _phasecut_types(self) -> Mapping[str, type]:
        import clarabel

        defaults = clarabel.DefaultSettings()
        names = {name for name in dir(defaults) if name[0] != "_"} - {"default", "verbose"}
        return types_of({name: getattr(defaults, name) for name in names})

    def _phasecut_blas(self) -> str:
        return loaded_blas("scipy")

    def _phasecut_claim(self, raw: Any, status: str, out_of_time: bool) -> Status:
        stops = {"MaxTime": Status.TIME_LIMIT, "InsufficientProgress": Status.STALLED}
        return stops.get(str(raw.status)) or super()._phasecut_claim(raw, status, out_of_time)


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
        By default "reduced" where the problem offers it, and "dual" otherwise.
    tolerance : float
        What its claim is checked against. Set the solver's own tolerances in `options`.
    """

    name: str = field()
    options: Mapping[str, Any] = field(default_factory=dict, hash=False)
    formulation: str | None = None
    tolerance: float = 1e-6

    def unavailable(self) -> str | None:
        """Whether CVXPY has it."""
        installed = cvxpy_sdp_solvers()
        if self.name.upper() in installed:
            return None
        return f"not among CVXPY's installed SDP solvers ({', '.join(installed)})"

    def _phasecut_blas(self) -> str:
        return "unknown"

    def _phasecut_version(self) -> str:
        name = self.name.lower()
        return installed_version({"sdpa": "sdpa-python", "copt": "coptpy"}.get(name, name))
