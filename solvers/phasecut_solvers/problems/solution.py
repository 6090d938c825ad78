"""What a back end hands in, and what the shared checks make of it."""

from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..numerics import Array, frozen
from ..support import html_table, text_table
from .general import SDP


class Status(StrEnum):
    """Why a solve stopped. Members compare equal to their strings."""

    #: The back end converged, and the certified gap confirms it.
    OPTIMAL = "optimal"
    #: The back end ended by its own rule, but the certified gap does not confirm an optimum.
    INACCURATE = "inaccurate"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    #: Rounding errors stopped progress short of the tolerance.
    STALLED = "stalled"
    #: The back end gave no usable point. The solution then holds a trivial feasible one.
    FAILED = "failed"
    #: No point meets the constraints, by a certificate that we have checked.
    INFEASIBLE = "infeasible"
    #: The objective improves without end along a direction that we have checked.
    UNBOUNDED = "unbounded"

    def of_the_dual(self) -> "Status":
        """What this status of a problem says of its dual."""
        swapped = {Status.INFEASIBLE: Status.UNBOUNDED, Status.UNBOUNDED: Status.INFEASIBLE}
        return swapped.get(self, self)


class Step(NamedTuple):
    """One entry of a history: seconds since the solve began, and values in the caller's units.

    `lower_bound` is -inf where the back end had none at that step.
    """

    iteration: int
    time: float
    objective: float
    lower_bound: float


class Round(NamedTuple):
    """One round of `tighten`. `bound` and `best`, the best point's value, are in the own sense."""

    iteration: int
    time: float
    objective: float
    lower_bound: float
    rank: int
    cuts: int
    bound: float
    best: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Answer:
    """A back end's unchecked result, in the caller's units.

    Attributes
    ----------
    status : Status
        What the back end claims.
    factor, matrix : (n, r) or (n, n) array
        V with U = V Vᴴ, or U itself. Give one of them; it need not be exactly feasible.
    dual : (n,) array, optional
        ν, signed so that M - Diag ν ⪰ 0. Without it, one is estimated from the primal point.
    point : (N,) array
        For a general SDP, in place of those two: x of `sdp.program`, with y as the `dual`. With
        the status "infeasible" or "unbounded", y or x is the certificate.
    earlier : (x, y), optional
        A less accurate pair that lies deeper inside the cones, from which bounds may be proved.
    iterations, history, gaps, formulation, message
        Passed on to the `Solution`.
    build_time : float
        Seconds of the run that went on building the model rather than solving it.
    """

    status: Status
    factor: Array | None = None
    matrix: Array | None = None
    dual: Array | None = None
    point: Array | None = None
    earlier: tuple[Array, Array] | None = None
    iterations: int = 0
    build_time: float = 0.0
    history: tuple[Step, ...] = ()
    gaps: tuple[float, ...] = ()
    formulation: str = "as-written"
    message: str = ""


@dataclass(frozen=True)
class Residuals:
    """How far a back end's answer was from optimal. All are dimensionless.

    A general SDP cannot be repaired. These are then DIMACS errors: the first, the second, the
    larger of the third and fourth, and the largest of all six.

    Attributes
    ----------
    diagonal : float
        max |Uᵢᵢ - 1| of the answer, before its repair.
    negativity : float
        max(0, -λ_min(U)) / n of the answer, before its repair.
    dual : float
        What making the answer's ν feasible cost the bound, relative as `gap` is.
    gap : float
        (objective - lower_bound) / max(sdp.scale, |objective|): the certified accuracy.
    """

    diagonal: float
    negativity: float
    dual: float
    gap: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """A checked solve. Whatever the status, the optimum lies in [lower_bound, upper_bound].

    These and `objective` are of the minimisation. `value` and `bound` are in the sense of the
    model, file or graph that the problem came from.

    Attributes
    ----------
    sdp : SDP
    factor : (n, r) array
        V with unit rows, so that U = V Vᴴ is feasible. For a general SDP, a factor of the first
        semidefinite block.
    dual : (n,) or (m,) array
        ν with M - Diag ν ⪰ 0. For a general SDP, y as the back end left it.
    objective : float
        tr(M U), or cᵀx.
    lower_bound : float
        Σν, or 0 for an inpainting problem where that is higher. For a general SDP it is -inf
        unless a feasible y was found.
    variables, duals : dict and list, or None
        For a CVXPY model: its variables' values by name, and each constraint's dual.
    residuals : Residuals
    status, claimed_status : Status
        What our check found, and what the back end said.
    solver, formulation, message : str
        What ran, on which form of the problem, and its own last word.
    iterations : int
    build_time, solve_time : float
        Seconds. Neither includes our check.
    history : tuple of Step
        A back end that hides its iterates gives the last one alone.
    remark : str
        What `tighten` or `reduce_rank` found, in words.
    gaps : tuple of float
        The back end's own measure of its accuracy at each step of the history.
    """

    listed: ClassVar = ("matrix", "blocks", "value", "bound", "upper_bound")

    sdp: SDP
    factor: Array = field(repr=False)
    dual: Array = field(repr=False)
    objective: float
    lower_bound: float
    residuals: Residuals
    status: Status
    claimed_status: Status
    solver: str
    formulation: str
    message: str
    iterations: int
    build_time: float
    solve_time: float
    history: tuple[Any, ...] = field(repr=False)
    remark: str = ""
    gaps: tuple[float, ...] = field(default=(), repr=False)
    variables: dict[str, Any] | None = field(default=None, repr=False)
    duals: list[Any] | None = field(default=None, repr=False)
    #: For a general SDP: x, its six DIMACS errors, and the cost of a point proved feasible.
    point: Array | None = field(default=None, repr=False)
    errors: tuple[float, ...] = field(default=(), repr=False)
    feasible_cost: float = field(default=np.inf, repr=False)

    @cached_property
    def matrix(self) -> Array:
        """U as a dense, read-only (n, n) array, built on first use."""
        return frozen(self.factor @ self.factor.conj().T)

    @property
    def blocks(self) -> list[Array]:
        """The value of each block: a matrix or a vector."""
        if self.point is None:
            return [self.matrix]
        return self.sdp.program.blocks(self.point)[: len(self.sdp.names)]

    @property
    def upper_bound(self) -> float:
        """The cost of a point that is proved feasible, or inf. With diag U = 1, the objective."""
        return self.objective if self.point is None else self.feasible_cost

    @property
    def value(self) -> float:
        """The objective in the problem's own sense: for MaxCut it is positive."""
        origin = self.sdp.origin
        if origin.dualised and np.isfinite(self.objective):
            return origin.value_of(self.sdp.program.rhs @ self.dual)
        return origin.value_of(self.objective)

    @property
    def bound(self) -> float:
        """What no feasible point can beat, in the same sense. Infinite where it is unproved."""
        origin = self.sdp.origin
        return origin.value_of(self.upper_bound if origin.dualised else self.lower_bound)

    @property
    def has_point(self) -> bool:
        """Whether the back end gave a point, and not a certificate or nothing."""
        return bool(np.isfinite(self.residuals.diagonal) and np.isfinite(self.objective))

    def facts(self) -> dict[str, str]:
        """What `print` shows."""
        origin, is_general = self.sdp.origin, self.point is not None
        facts = {
            "solver": f"{self.solver} ({self.formulation}), n = {self.sdp.size}",
            "status": f"{self.status} after {self.iterations} iterations",
        }
        if self.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            facts["certificate"] = f"checked, with an error of {self.residuals.gap:.1e}"
        elif self.has_point or not is_general:
            attained = origin.value_of(self.lower_bound if origin.dualised else self.upper_bound)
            side = "upper bound" if origin.maximises else "lower bound"
            name = ("maximum" if origin.maximises else "minimum") if origin.source else "objective"
            facts[name] = (
                f"{self.value:.10g}"
                + " (the point is not proved feasible)" * np.isinf(attained).item()
            )
            facts[side] = f"{self.bound:.10g}" if np.isfinite(self.bound) else "unproved"
            if is_general:
                facts["DIMACS errors"] = ", ".join(f"{error:.0e}" for error in self.errors)
            else:
                facts["relative gap"] = f"{self.residuals.gap:.1e}"
        facts["time"] = f"{self.build_time:.3f} s to build, {self.solve_time:.3f} s to solve"
        if self.message and self.status is not Status.OPTIMAL:
            facts["message"] = self.message
        return facts | ({"remark": self.remark} if self.remark else {})

    def __str__(self) -> str:
        return text_table(self.facts())

    def _repr_html_(self) -> str:
        return html_table("Solution", self.facts())
