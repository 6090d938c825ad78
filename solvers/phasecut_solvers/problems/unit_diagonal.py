"""The unit-diagonal SDP, of which MaxCut and PhaseCut are instances.

Its constraints are so simple that any answer can be repaired: scaling the rows of a factor makes U
feasible, and lowering ν makes the dual feasible. So both bounds are always proved.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import scipy.sparse as sp

from ..numerics import ROUNDED_UP, Array, ConeProgram, Pair, frozen, inner
from .answer import Answer
from .certificate import Certificate
from .dimacs import unit_diagonal_errors
from .general import SDP, Posed, warm_up_cost
from .matrices import checked_matrix
from .origin import Origin
from .repairing import repaired
from .slack import Slack, StoredSlack
from .unit_diagonal_forms import AsWritten, Dual, Rescaled

if TYPE_CHECKING:
    from .solution import Solution

# A row's scale is at least this share of the largest weight, so that dividing by it is safe.
_LEAST_WEIGHT = 1e-4
# A product with one entry of a sparse matrix takes about as long as this many dense ones.
_SPARSE_PENALTY = 20.0
# A cost with more than this share of its entries non-zero is stored as a dense matrix.
_DENSE_SHARE = 0.25


@dataclass(frozen=True, eq=False, kw_only=True)
class CostStructure:
    """What the tuned back ends know of the cost M, to plan and to precondition their work.

    Attributes
    ----------
    product_flops : float
        What multiplying one vector by M costs, in dense flops.
    entry_count : float
        How many entries of M a method visits that goes through it row by row.
    row_scales : (n,) array
        The rows' weights with a floor, scaled to a root mean square of 1.
    curvature_power : int
        The diagonal of the objective's Hessian is roughly `row_scales` to this power.
    real_phases : (n,) array
        Phases P that make Pᴴ M P real outside its last row and column. Ones if none are known.
    """

    product_flops: float
    entry_count: float
    row_scales: Array
    curvature_power: int
    real_phases: Array


def row_scales_of(weights: Array) -> Array:
    """(n,) the `row_scales` of a `CostStructure`, from a problem's weights."""
    floored = np.maximum(weights, _LEAST_WEIGHT * weights.max() or 1.0)
    return frozen(floored / np.sqrt(np.mean(floored**2)))


def cost_matrix(program: ConeProgram, entries: Array) -> Any:
    """For a program of one matrix: the matrix with these entries in place of its cost's."""
    cone, at = program.cones[0], program.locate(program.cost.indices)
    if cone.width == 2:
        entries = np.where(at.part == 1, 1j * entries, entries)
    cost = sp.csr_array((entries, (at.row, at.column)), (cone.order, cone.order))
    return cost.toarray() if cost.nnz > _DENSE_SHARE * cone.order**2 else cost


class UnitDiagonalSDP(SDP):
    """Minimise tr(M U) over Hermitian U ⪰ 0 with diag U = 1.

    Parameters
    ----------
    cost : (n, n) array or SciPy sparse matrix
        M, real symmetric or complex Hermitian. It is copied, and a sparse one stays sparse.
        To maximise tr(C U), pass -C and negate the objective.
    """

    listed = ("size", "is_complex", "cost", "scale", "weights", "apply", "objective")
    name_of_the_error = "duality gap"
    has_presolve = False
    needs_inner_points = False

    def __init__(self, cost: Any) -> None:
        self._matrix, error = checked_matrix("cost", cost)
        self.origin = Origin(offset_error=error)

    @classmethod
    def _in_place_of(cls, sdp: SDP) -> SDP | None:
        """With its rows in any other order or scale, a user would expect other multipliers."""
        program = sdp.program
        cone, A = program.cones[0], program.constraints
        if len(program.cones) > 1 or not cone.is_matrix or program.errors is not None:
            return None
        is_one_a_row = np.array_equal(A.indptr, np.arange(cone.order + 1))
        is_the_diagonal = is_one_a_row and np.array_equal(A.indices, cone.centre())
        if not is_the_diagonal or np.any(A.data != 1) or np.any(program.rhs != 1):
            return None
        special = UnitDiagonalSDP(cost_matrix(program, program.cost.data))
        return special.with_origin(replace(sdp.origin, names=sdp.names))

    def __repr__(self) -> str:
        field = "complex" if self.is_complex else "real"
        return f"{type(self).__name__}(size={self.size}, {field})"

    @property
    def size(self) -> int:
        """The order n of U."""
        return int(self._matrix.shape[0])

    @property
    def is_complex(self) -> bool:
        """Whether U is complex Hermitian rather than real symmetric."""
        return bool(self._matrix.dtype.kind == "c")

    @cached_property
    def cost(self) -> Array:
        """M as a dense, read-only (n, n) array, built on first use."""
        return frozen(self._matrix.toarray() if sp.issparse(self._matrix) else self._matrix)

    @cached_property
    def scale(self) -> float:
        """The size of M against which accuracy is stated: its Frobenius norm, or 1 if M = 0."""
        entries = self._matrix.data if sp.issparse(self._matrix) else self._matrix
        return float(np.linalg.norm(entries)) or 1.0

    @cached_property
    def weights(self) -> Array:
        """(n,) how much each row of U matters to the cost: the norm of M's row off the diagonal."""
        diagonal = sp.diags_array(self._matrix.diagonal())
        return frozen(np.sqrt(np.asarray((abs(self._matrix - diagonal) ** 2).sum(axis=1))))

    def apply(self, factor: Array) -> Array:
        """M V for an (n, r) array V, without forming a dense M."""
        return self._matrix @ factor

    def objective(self, factor: Array) -> float:
        """tr(M V Vᴴ) for an (n, r) factor V, or uᴴ M u for an (n,) vector u."""
        columns = np.reshape(factor, (self.size, -1))
        return inner(columns, self.apply(columns))

    # What only a unit-diagonal problem offers the other folders.

    @property
    def entries(self) -> Any:
        """M as it is stored: sparse if it was given so, and otherwise dense."""
        return self._matrix

    @cached_property
    def slack(self) -> Slack:
        """The dual slack M - Diag ν, which proves lower bounds."""
        return StoredSlack(self._matrix, scale=float(self.weights.max()) or 1.0)

    @cached_property
    def structure(self) -> CostStructure:
        """What the tuned back ends know of M."""
        is_sparse = sp.issparse(self._matrix)
        entry_count = float(self._matrix.nnz if is_sparse else self._matrix.size)
        flops = 8.0 * entry_count if self.is_complex else 2.0 * entry_count
        return CostStructure(
            product_flops=_SPARSE_PENALTY * flops if is_sparse else flops,
            entry_count=entry_count,
            row_scales=row_scales_of(self.weights),
            curvature_power=1,
            real_phases=np.ones(self.size),
        )

    # What every problem offers them.

    @cached_property
    def in_cliques(self) -> None:
        """None, since its back ends and its check need no presolve."""
        return None

    def refusal_by(self, *, handles_general: bool, handles_complex: bool) -> str | None:
        """A back end need not handle general problems to take it."""
        return super().refusal_by(handles_general=True, handles_complex=handles_complex)

    def posed(self, *, takes_patterns: bool, presolve: bool) -> Posed:
        """Every back end gets it as it stands."""
        return Posed(self)

    def certify(self, answer: Answer, posed: Posed | None = None) -> tuple[Pair, Certificate]:
        """Repair the answer, which proves both bounds."""
        return repaired(self, answer, Certificate(origin=self.origin, size=self.objective_size))

    def dimacs_errors(self, solution: Solution, answer: Answer) -> tuple[float, ...]:
        """Those of the answer before its repair."""
        return unit_diagonal_errors(self, solution, answer)

    def as_kind_of(self, original: SDP) -> SDP:
        """The original itself, in this one's terms. The two costs differ by rounding alone."""
        if original.attached_relaxation is not None:  # whose values are not the model's
            return self
        distance = ROUNDED_UP * abs(self.entries - cast(UnitDiagonalSDP, original).entries).sum()
        error = self.origin.offset_error + float(distance)
        return original.with_origin(replace(self.origin, offset_error=error, parent=None))

    def program_at(self, pair: Pair) -> ConeProgram:
        """Its pairs hold only a factor of U, and so need no pattern."""
        return self.program

    @cached_property
    def matrix_orders(self) -> dict[int, int]:
        """Its one block, for which the standard form need not be built."""
        return {0: self.size}

    @property
    def names(self) -> tuple[str, ...]:
        """The name of its one block, which is "U" unless a model gave it another."""
        return self.origin.names or ("U",)

    @cached_property
    def program(self) -> ConeProgram:
        """The standard form, with one equation for each diagonal entry."""
        return AsWritten(self).program(unit=1.0)

    @property
    def formulations(self) -> Mapping[str, AsWritten]:
        """The ways to state it, by name."""
        return {form.name: form(self) for form in (AsWritten, Rescaled, Dual)}

    def warm_up_problem(self) -> SDP:
        """A tiny unit-diagonal problem, on which a back end can load and compile its code."""
        return UnitDiagonalSDP(warm_up_cost(self.is_complex))

    def to_arrays(self) -> tuple[str, dict[str, Array]]:
        """Its kind and its cost for an archive, dense or sparse as the cost was given."""
        if not sp.issparse(self._matrix):
            return "dense", {"cost": self.cost}
        cost = self._matrix.tocoo()
        return "sparse", {"rows": cost.row, "columns": cost.col, "entries": cost.data}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array], size: int) -> SDP:
        """The problem that `to_arrays` stored."""
        if "cost" in arrays:
            return UnitDiagonalSDP(arrays["cost"])
        positions = arrays["rows"], arrays["columns"]
        return UnitDiagonalSDP(sp.coo_array((arrays["entries"], positions), (size, size)))
