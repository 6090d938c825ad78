"""The problem that every back end solves."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..numerics import (
    DENSE_SPECTRUM,
    Array,
    affords_lapack,
    frozen,
    inner,
    lowest_eigenvalue,
    lowest_eigenvalues,
    phases,
    row_sums,
)
from ..support import InputError

if TYPE_CHECKING:
    import cvxpy as cp


class Repair(NamedTuple):
    """A ν that is proved feasible."""

    dual: Array
    #: A direction of negative curvature of the slack before its repair, if there was one.
    escape: Array | None = None
    #: False where no factorisation fitted in time or memory, and a weaker proof stood in.
    sharp: bool = True


class UnitDiagonalSDP:
    """Minimise tr(M U) over Hermitian U ⪰ 0 with diag U = 1.

    Parameters
    ----------
    cost : (n, n) array or SciPy sparse matrix
        M, real symmetric or complex Hermitian. It is copied, and a sparse one stays sparse.
        To maximise tr(C U), pass -C and negate the objective.
    """

    #: A lower bound that holds before any solve.
    _floor = -np.inf

    def __init__(self, cost: Any) -> None:
        self._matrix = _checked_cost(cost)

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

    def to_cvxpy(self, formulation: str = "as-written") -> cp.Problem:
        """The SDP as a plain `cvxpy.Problem`.

        Parameters
        ----------
        formulation : {"as-written", "rescaled", "reduced", "dual"}
            "as-written" is the equation above, in a variable named U. The others have the same
            optimal value and suit solvers better; "reduced" needs an inpainting problem, and "dual"
            maximises Σν subject to M - Diag ν ⪰ 0.
        """
        from .models import declare

        return declare(self, formulation).problem

    # What follows is what the certificates need. A structured problem overrides it.

    @property
    def _product_flops(self) -> float:
        """What `apply` costs per column, in dense flops."""
        entries = 20.0 * self._matrix.nnz if sp.issparse(self._matrix) else self._matrix.size
        return 2.0 * entries * (1 + 3 * self.is_complex)

    def _slack(self, dual: Array) -> Any:
        """M - Diag ν, sparse where M is."""
        return self._matrix - sp.diags_array(dual)

    def _feasible_dual(self, dual: Array) -> Repair:
        """Lower ν until M - Diag ν ⪰ 0 is proved."""
        lowest = lowest_eigenvalue(self._slack(dual), 0.0)
        repaired = dual + lowest.bound
        if not lowest.sharp:  # a slack whose diagonal dominates needs no factorisation
            diagonal = self._matrix.diagonal().real
            dominant = diagonal + np.abs(diagonal) - row_sums(self._matrix) * (1 + 1e-14)
            repaired = max(repaired, dominant, key=np.sum)
        return Repair(repaired, lowest.vector if lowest.bound < 0 else None, lowest.sharp)

    def _slack_spectrum(self, dual: Array) -> Array:
        """The smallest eigenvalues of the dual slack, ascending."""
        return lowest_eigenvalues(self._slack(dual), 40)

    def _spread(self, dual: Array, candidate: Array) -> float:
        """How far from one centre, relatively, anything as cheap as `candidate` can be.

        Such a U has ⟨Z, U⟩ ≤ cost - Σν with Z the slack, so at most (cost - Σν) / λ₂(Z) of its
        trace n lies off Z's lowest eigenvector.
        """
        if self.size == 1:
            return 0.0
        slack, rounding = self._slack(dual), 1e-15 * self.size * self.scale
        if self.size <= DENSE_SPECTRUM and affords_lapack(slack):
            second = lowest_eigenvalues(slack, 2)[1]
        else:  # interlacing: λ₂ is at least the λ_min that is left when one row goes
            second = lowest_eigenvalue(slack[1:, 1:]).bound
        gap = max(self.objective(candidate) - dual.sum(), 0.0) + rounding
        # An eigenvalue that is zero but for the solver's error proves nothing.
        return float(np.sqrt(gap / (second * self.size))) if second * self.size > gap else np.inf

    def _signal_report(self, factor: Array, mean: Array) -> dict[str, Any]:
        return {}

    def _scorer(self, reference: ArrayLike) -> Callable[[Array], float]:
        raise InputError("reference: applies only to an inpainting problem, from `relax`")

    def _caveat(self, cost: float) -> str:
        """Why a global optimum of this cost may still not be what the user is after."""
        return ""

    def _candidate(self, vector: Array) -> Array:
        """The solution of the unrelaxed problem that an approximate vector stands for."""
        return phases(vector)

    def _cost_of(self, candidate: Array) -> float:
        return self.objective(candidate)

    def _point_of(self, candidate: Array) -> Array:
        """(n,) a unit-modulus vector that costs no more than the candidate."""
        return candidate


def _checked_cost(cost: Any) -> Any:
    try:
        matrix = sp.csr_array(cost) if sp.issparse(cost) else np.asarray(cost)
    except ValueError as error:
        raise InputError(f"cost: not a matrix ({error})") from None
    if matrix.dtype.kind not in "biufc":
        raise InputError(f"cost: must hold numbers, got {matrix.dtype}")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.shape[0] == 0:
        raise InputError(f"cost: must be a square matrix, got shape {matrix.shape}")
    rounding = np.finfo(matrix.dtype).eps if matrix.dtype.kind in "fc" else 0.0
    matrix = matrix.astype(complex if matrix.dtype.kind == "c" else float)
    largest = abs(matrix).max()
    if not np.isfinite(largest):
        raise InputError("cost: holds NaN or infinite entries")
    if largest > 1e140 or 0 < largest < 1e-140:
        raise InputError(f"cost: entries of size {largest:.1e} cannot be squared; rescale them")
    if abs(matrix - matrix.conj().T).max() > max(1e-10, 100 * rounding) * largest:
        raise InputError("cost: must be symmetric or Hermitian; pass (M + M.conj().T) / 2")
    return (matrix + matrix.conj().T) / 2
