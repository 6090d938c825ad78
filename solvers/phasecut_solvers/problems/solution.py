"""What a back end hands in, and what the shared checks make of it."""

from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

from ..numerics import Array, frozen
from ..support import html_table, text_table
from .unit_diagonal import UnitDiagonalSDP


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


class Step(NamedTuple):
    """One entry of a history: seconds since the solve began, and values in the caller's units.

    `lower_bound` is -inf where the back end had none at that step.
    """

    iteration: int
    time: float
    objective: float
    lower_bound: float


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
    iterations, history, formulation, message
        Passed on to the `Solution`.
    build_time : float
        Seconds of the run that went on building the model rather than solving it.
    """

    status: Status
    factor: Array | None = None
    matrix: Array | None = None
    dual: Array | None = None
    iterations: int = 0
    build_time: float = 0.0
    history: tuple[Step, ...] = ()
    formulation: str = "as-written"
    message: str = ""


@dataclass(frozen=True)
class Residuals:
    """How far a back end's answer was from optimal. All are dimensionless.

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
    """A checked solve. Whatever the status, the optimum lies in [lower_bound, objective].

    Attributes
    ----------
    sdp : UnitDiagonalSDP
    factor : (n, r) array
        V with unit rows, so that U = V Vᴴ is feasible.
    dual : (n,) array
        ν with M - Diag ν ⪰ 0.
    objective : float
        tr(M U).
    lower_bound : float
        Σν, or 0 for an inpainting problem where that is higher.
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
    """

    sdp: UnitDiagonalSDP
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
    history: tuple[Step, ...] = field(repr=False)

    @cached_property
    def matrix(self) -> Array:
        """U as a dense, read-only (n, n) array, built on first use."""
        return frozen(self.factor @ self.factor.conj().T)

    def _facts(self) -> dict[str, str]:
        facts = {
            "solver": f"{self.solver} ({self.formulation}), n = {self.sdp.size}",
            "status": f"{self.status} after {self.iterations} iterations",
            "objective": f"{self.objective:.10g}",
            "lower bound": f"{self.lower_bound:.10g}",
            "relative gap": f"{self.residuals.gap:.1e}",
            "time": f"{self.build_time:.3f} s to build, {self.solve_time:.3f} s to solve",
        }
        return facts | (
            {"message": self.message} if self.message and self.status != "optimal" else {}
        )

    def __str__(self) -> str:
        return text_table(self._facts())

    def _repr_html_(self) -> str:
        return html_table("Solution", self._facts())
