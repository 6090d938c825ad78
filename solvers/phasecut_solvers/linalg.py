"""Small dense and sparse linear-algebra helpers, and the choice of BLAS threads."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

import numpy as np
import scipy.linalg as sla
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

Array = NDArray[Any]

# Above this order a sparse factorisation may fill in to a dense one.
_LARGEST_FACTORISATION = 4000


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def threads_for(order: int) -> AbstractContextManager[object]:
    """Run BLAS on one thread unless matrices of this order repay more.

    NumPy and SciPy each bring a pool whose idle threads spin, so code that alternates between
    them on small matrices is several times slower on two threads than on one.
    """
    return _thread_pools().limit(limits=1, user_api="blas") if order < 3000 else nullcontext()


def frozen(array: Array) -> Array:
    """Mark an array that we own as read-only, and return it."""
    array.flags.writeable = False
    return array


def inner(left: Array, right: Array) -> float:
    """The real inner product Re tr(leftᴴ right)."""
    return float(np.vdot(left, right).real)


def row_inner(left: Array, right: Array) -> Array:
    """The real inner product of each row of `left` with the same row of `right`."""
    if np.iscomplexobj(left) or np.iscomplexobj(right):
        left, right = (np.ascontiguousarray(a, complex).view(float) for a in (left, right))
    return np.einsum("ij,ij->i", left, right)


def unit_rows(factor: Array) -> Array:
    """Scale each row to unit length. A zero row has no direction, and becomes (1, 0, …)."""
    norms = np.sqrt(row_inner(factor, factor))
    rows = factor * (1 / np.where(norms > 0, norms, 1.0))[:, None]
    rows[norms == 0, 0] = 1
    return rows


def phases(values: Array) -> Array:
    """values / |values|, with 1 where a value is zero. Real input gives signs."""
    moduli = np.abs(values)
    return np.divide(values, moduli, out=np.ones_like(values), where=moduli > 1e-300)


def hermitian_part(matrix: Array) -> Array:
    """(A + Aᴴ) / 2."""
    return (matrix + matrix.conj().T) * 0.5


def cholesky(matrix: Array) -> Array | None:
    """The lower Cholesky factor, or None where the matrix is not positive definite."""
    # The transposed view is in Fortran order, which saves LAPACK a transposing copy.
    root, failed = sla.get_lapack_funcs("potrf", (matrix,))(matrix.conj().T, lower=True)
    return None if failed or not np.isfinite(root[-1, -1]) else root


def cholesky_solve(root: Array, vector: Array) -> Array:
    """Solve (root rootᴴ) x = vector."""
    return sla.get_lapack_funcs("potrs", (root,))(root, vector, lower=True)[0]


def cholesky_inverse(root: Array) -> Array:
    """(root rootᴴ)⁻¹, both triangles filled."""
    lower = sla.get_lapack_funcs("potri", (root,))(root, lower=True)[0]
    inverse = np.add(lower, lower.conj().T, order="C")
    np.fill_diagonal(inverse, lower.diagonal())
    return inverse


def psd_factor(matrix: Array) -> Array:
    """A factor V such that V Vᴴ is the positive semidefinite matrix nearest to `matrix`."""
    values, vectors = np.linalg.eigh(hermitian_part(matrix))
    kept = max(1, int(np.count_nonzero(values > 0)))
    return (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1][:, :kept]


def gram_spectrum(factor: Array) -> Array:
    """The eigenvalues of V Vᴴ that its shape allows to be non-zero, largest first."""
    tall = factor if factor.shape[0] >= factor.shape[1] else factor.T
    return np.maximum(np.linalg.eigvalsh(tall.conj().T @ tall)[::-1], 0)


def lowest_eigenpairs(matrix: Any, count: int = 1) -> tuple[Array, Array]:
    """The `count` smallest eigenvalues of a Hermitian matrix, ascending, with their vectors.

    A sparse matrix stays sparse. Its eigenvalues are lowered by their residual norms, so that
    an iteration that has not quite converged errs on the safe side of a bound.
    """
    order = matrix.shape[0]
    count = min(count, order)
    if not sp.issparse(matrix) or order <= max(64, count + 2):
        dense = matrix.toarray() if sp.issparse(matrix) else matrix
        return sla.eigh(dense, subset_by_index=(0, count - 1), check_finite=False)
    norm = float(abs(matrix).sum(axis=1).max()) or 1.0
    start = np.random.default_rng(0).standard_normal(order).astype(matrix.dtype)
    options = {"v0": start, "ncv": min(order - 1, 2 * count + 40)}
    if order <= _LARGEST_FACTORISATION:
        inverse = _inverse_near_lowest(matrix, norm)
        vectors = spla.eigsh(inverse, count, which="LM", tol=1e-8, **options)[1]
    else:
        flipped = 2 * norm * sp.eye_array(order) - matrix
        vectors = spla.eigsh(flipped, count, which="LM", tol=1e-10, **options)[1]
    images = matrix @ vectors
    values = row_inner(vectors.T, images.T)
    values = values - np.linalg.norm(images - vectors * values, axis=0)
    ascending = np.argsort(values)
    return values[ascending], vectors[:, ascending]


def _inverse_near_lowest(matrix: Any, norm: float) -> spla.LinearOperator:
    """(A + sI)⁻¹ for about the smallest s > 0 at which the pivots prove A + sI definite."""

    def factorise(exponent: float) -> Any:
        shifted = sp.csc_array(matrix + norm * 10**exponent * sp.eye_array(matrix.shape[0]))
        try:
            lu = spla.splu(shifted, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        except RuntimeError:  # exactly singular
            return None
        definite = np.array_equal(lu.perm_r, lu.perm_c) and np.all(lu.U.diagonal().real > 0)
        return lu if definite else None

    low, high = -13.0, 0.5
    best = factorise(high)
    while high - low > 0.5:
        middle = (low + high) / 2
        if (trial := factorise(middle)) is None:
            low = middle
        else:
            high, best = middle, trial
    return spla.LinearOperator(matrix.shape, matvec=best.solve, dtype=matrix.dtype)
