"""The low end of a Hermitian matrix's spectrum: a proved bound, and converged eigenvalues.

An iteration can only show that an eigenvalue lies at or below a value. That none lies below σ is
shown by a Cholesky factorisation of A - σI.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg as sla
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from ..support import clock, fits, quiet_peers, threads_for
from .factorisation import Unaffordable, factorise, factorise_if_affordable
from .inexact import ROUNDED_UP
from .linalg import EPSILON, Array, hermitian_part

#: Up to this order, LAPACK is the fastest way to the lowest eigenvalue.
DENSE_BOUND = 400
#: Up to this order, it is the fastest way to several of the lowest eigenvalues.
DENSE_SPECTRUM = 2500
# Where the iteration has not converged, LAPACK is worth its wait up to this order.
_DENSE_AT_NEED = 8000
# What a bound allows for the rounding errors of its factorisation, relative to the matrix's norm.
_ROUNDING = 16 * EPSILON
# How closely the lowest eigenvalue is bracketed, relative to itself.
_BRACKET = 1e-6
# The residual, relative to the matrix's norm, at which an eigenvalue counts as converged.
_CONVERGED = 1e-9
# Subspace iteration gives up after this many steps.
_SUBSPACE_STEPS = 150
# The time allowed for each entry of its block in a step, beside the solve, in dense flops.
_BLOCK_ENTRY_FLOPS = 2e3
# After a shift fails, the next is tried this many times as far down.
_STEP_GROWTH = 30
# If the shift that failed was the ceiling itself, the next lies this share of the norm below it.
_FIRST_STEP = 1e-5
# How much of a random vector is added to the eigenvector from which Lanczos is restarted.
_RESTART_NOISE = 0.01
# The leading Ritz vector gets at most this many runs of Lanczos, each of this many steps.
_RITZ_RESTARTS = 20
_RITZ_STEPS = 12
# The estimated relative error of its Ritz value at which those runs stop.
_RITZ_TOLERANCE = 1e-22
# The steps of LOBPCG that estimate the lowest eigenvalues.
_LOBPCG_STEPS = 40
# Lanczos has found an invariant subspace when only this share of an image lies outside its basis.
_BREAKDOWN = 1e-13


@dataclass(frozen=True)
class Lowest:
    """What is known of λ_min.

    Attributes
    ----------
    bound : float
        Proved: λ_min ≥ bound.
    vector : (n,) array
        The best guess at the eigenvector.
    sharp : bool
        False where time or memory ran out, so that the bound may be far below λ_min.
    rounding : float
        The sum of all rounding errors |Eᵢⱼ| in the factorisation behind the bound, if there is one.
    """

    bound: float
    vector: Array
    sharp: bool = True
    rounding: float = np.inf


def row_sums(matrix: Any) -> Array:
    """Return the (n,) sums Σⱼ |Aᵢⱼ|. The largest bounds every eigenvalue in modulus."""
    return np.asarray(abs(matrix).sum(axis=1)).ravel()


def lowest_eigenvalue(matrix: Any, ceiling: float = np.inf) -> Lowest:
    """Bound λ_min from below: sharply, or by `ceiling` if it is proved to lie above that."""
    with threads_for(matrix.shape[0]):
        return _bracketed(matrix, ceiling)


def _bracketed(matrix: Any, ceiling: float) -> Lowest:
    """Narrow an interval [low, high] around the lesser of λ_min and `ceiling`.

    Each pass factorises A - σI for a shift σ a little below `high`. Success proves λ_min > σ, and
    Lanczos on the inverse then lowers `high`. Failure shows λ_min ≤ σ, and the next step is longer.
    """
    order = matrix.shape[0]
    sums = row_sums(matrix)
    norm = float(sums.max())
    rounding = _ROUNDING * norm
    if order <= DENSE_BOUND:
        values, vectors = _dense_pairs(matrix, 1)
        return Lowest(min(float(values[0]) - rounding, ceiling), vectors[:, 0])

    diagonal = matrix.diagonal().real
    low = float(np.min(diagonal + np.abs(diagonal) - sums))  # Gershgorin's discs
    noise = np.random.default_rng(0).standard_normal(order).astype(matrix.dtype) / np.sqrt(order)
    value, vector, error = lanczos(lambda v: -(matrix @ v), noise)
    estimate = -value
    high = min(estimate, ceiling)
    # If λ_min seems to lie above the ceiling, one factorisation at the ceiling may settle it.
    step = 0.0 if estimate > ceiling else max(error, _BRACKET * abs(high) / 2, rounding)
    proof = None

    while True:
        wanted_width = _BRACKET * abs(high) + 2 * rounding
        if not high - low > wanted_width:
            break
        shift = max(high - step, (low + high) / 2)
        try:
            factors = factorise(_shifted(matrix, shift))
        except Unaffordable:
            return Lowest(low - rounding, vector, sharp=False)
        if factors is None:
            high = shift
            step = _FIRST_STEP * norm if step == 0 else max(_STEP_GROWTH * step, wanted_width)
            continue
        low, proof = shift, factors
        if high - low > wanted_width:
            # The largest eigenvalue of (A - σI)⁻¹ is 1 / (λ_min - σ).
            value, vector, error = lanczos(factors.solve, vector + _RESTART_NOISE * noise)
            high = min(high, low + 1 / value)
            step = max(2 * error / value**2, _BRACKET * abs(high) / 2 + rounding)
    bound = ceiling if low >= ceiling else low - rounding
    return Lowest(bound, vector, rounding=_all_rounding(proof, norm + abs(low)))


def semidefinite_within(matrix: Any) -> float:
    """The sum of all |Eᵢⱼ|, for an E such that one factorisation proves A + E semidefinite.

    Infinity means only that there is no proof: the matrix may be singular, or time or memory short.
    """
    norm = float(row_sums(matrix).max())
    return _all_rounding(factorise_if_affordable(_shifted(matrix, _ROUNDING * norm)), norm)


def _all_rounding(factors: Any, norm: float) -> float:
    """The errors of a factorisation, and of forming the diagonal of a matrix with this norm."""
    if factors is None:
        return np.inf
    sums = factors.rounding()
    return float(ROUNDED_UP * (sums.sum() + 2 * EPSILON * norm * len(sums)))


def lowest_eigenvalues(matrix: Any, count: int) -> Array:
    """The `count` smallest eigenvalues, ascending, each as often as it occurs.

    Only converged ones are given, so there are fewer where time or memory runs out.
    """
    order = matrix.shape[0]
    count = min(count, order)
    values = np.empty(0)
    with threads_for(order):
        if order > DENSE_SPECTRUM:
            values = lowest_sparse_eigenvalues(matrix, count)
        if len(values) < count and order <= _DENSE_AT_NEED and affords_lapack(matrix):
            return _dense_pairs(matrix, count)[0]
    return values


def lowest_ritz_pairs(
    matrix: Any, count: int, rng: np.random.Generator, guesses: Array | None
) -> tuple[Array, Array]:
    """Estimate the lowest eigenvalues from above, ascending, with their (n, count) vectors.

    A large matrix gets a few steps of LOBPCG (Knyazev, 2001) from the guesses. That is far cheaper
    than a factorisation, but it proves nothing, and can miss an eigenvalue.
    """
    order = matrix.shape[0]
    if order <= DENSE_BOUND:
        return _dense_pairs(matrix, min(count, order))
    start = rng.standard_normal((order, count)).astype(matrix.dtype) / np.sqrt(order)
    if guesses is not None:
        start[:, : guesses.shape[1]] = guesses + _RESTART_NOISE * start[:, : guesses.shape[1]]
    with quiet_peers():  # it warns that so few steps have not converged
        values, vectors = spla.lobpcg(
            matrix, start, largest=False, tol=1e-14, maxiter=_LOBPCG_STEPS
        )
    ascending = np.argsort(values)
    return values[ascending], vectors[:, ascending]


def affords_lapack(matrix: Any) -> bool:
    """Whether LAPACK's eigenvalues of this matrix fit in memory and in the time that is left."""
    order = float(matrix.shape[0])
    width = matrix.dtype.itemsize / 8  # real numbers in an entry
    # Half of the reduction to tridiagonal form waits on memory, hence more than its 4n³/3.
    in_time = order <= DENSE_BOUND or clock.affords(4 * width**2 * order**3)
    return in_time and fits(24 * width * order**2)


def affords_gram_spectrum(factor: Array) -> bool:
    """Whether the eigenvalues of V Vᴴ can be had in the time that is left."""
    narrow, wide = sorted(factor.shape)
    flops = (factor.itemsize / 8 * narrow) ** 2 * (2 * wide + 4 * narrow)
    return narrow <= DENSE_BOUND / 4 or clock.affords(flops)


def top_ritz_vector(operator: Callable[[Array], Array], start: Array) -> Array:
    """The leading eigenvector of a Hermitian operator, or a vector of a leading cluster."""
    vector = start
    for _ in range(_RITZ_RESTARTS):
        value, vector, error = lanczos(operator, vector, _RITZ_STEPS)
        if error <= _RITZ_TOLERANCE * abs(value) or not clock.affords(0):
            break
    return vector


def _dense_pairs(matrix: Any, count: int) -> tuple[Array, Array]:
    """Return the lowest (count,) eigenvalues and their (n, count) eigenvectors, by LAPACK."""
    dense = matrix.toarray() if sp.issparse(matrix) else matrix
    try:
        values, vectors = sla.eigh(dense, subset_by_index=(0, count - 1), driver="evx")
    except np.linalg.LinAlgError:
        values = np.empty(0)
    if len(values) < count:  # inside a cluster, bisection can fail or come back short
        values, vectors = np.linalg.eigh(dense)
    return values[:count], vectors[:, :count]


def _shifted(matrix: Any, shift: float) -> Any:
    """Return A - shift I, which is sparse if A is."""
    return matrix - shift * sp.eye_array(matrix.shape[0], format="csr")


def lanczos(
    operator: Callable[[Array], Array], start: Array, steps: int = 30
) -> tuple[float, Array, float]:
    """Estimate the largest eigenvalue of a Hermitian operator, by the method of Lanczos (1950).

    The operator maps (n, 1) arrays to (n, 1) arrays. It is tridiagonal in an orthonormal basis of
    the Krylov space of `start`, and the eigenvalues of that small matrix are its Ritz values.

    Returns the largest Ritz value, its (n,) vector, and an estimate of how far below an eigenvalue
    it lies. That is its squared residual over its distance to the next Ritz value, and is no bound.
    """
    steps = min(steps, len(start))
    basis = np.zeros((steps + 1, len(start)), start.dtype)
    basis[0] = start / np.linalg.norm(start)
    diagonal, off_diagonal = [], []
    for k in range(steps):
        image = operator(basis[k][:, None])[:, 0]
        diagonal.append(np.vdot(basis[k], image).real)
        remainder = image
        for _ in range(2):  # one pass loses orthogonality on a clustered spectrum
            overlaps = (basis[: k + 1] @ remainder.conj()).conj()
            remainder = remainder - overlaps @ basis[: k + 1]
        length = float(np.linalg.norm(remainder))
        off_diagonal.append(length)
        if length <= _BREAKDOWN * np.linalg.norm(image) or not clock.affords(0):
            break
        basis[k + 1] = remainder / length

    # `eigh` reads only the lower triangle.
    values, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(off_diagonal[:-1], -1))
    ritz_vector = vectors[:, -1] @ basis[: len(diagonal)]
    residual = off_diagonal[-1] * abs(vectors[-1, -1])
    next_value = values[-2] if len(values) > 1 else values[-1]
    separation = max(values[-1] - next_value, residual) or 1.0
    return float(values[-1]), ritz_vector, residual**2 / separation


def lowest_sparse_eigenvalues(matrix: Any, count: int, ceiling: float = np.inf) -> Array:
    """Return those of the lowest `count` eigenvalues that converge, by block inverse iteration.

    Single vectors cannot replace the block: a Krylov sequence holds one eigenvector of a multiple
    eigenvalue, and misses the others. A `ceiling` near the lowest eigenvalue saves finding that.
    """
    order = matrix.shape[0]
    norm = float(row_sums(matrix).max()) or 1.0
    width = min(2 * count + 10, order)
    shift = lowest_eigenvalue(matrix, ceiling).bound - _CONVERGED * norm
    inverse = factorise_if_affordable(_shifted(matrix, shift))
    if inverse is None:
        return np.empty(0)
    block = np.random.default_rng(0).standard_normal((order, width)).astype(matrix.dtype)
    converged = np.empty(0)
    for _ in range(_SUBSPACE_STEPS):
        if not clock.affords(width * (4 * inverse.size + _BLOCK_ENTRY_FLOPS * order)):
            break
        block = sla.qr(inverse.solve(block), mode="economic", check_finite=False)[0]
        images = matrix @ block
        values, rotation = np.linalg.eigh(hermitian_part(block.conj().T @ images))
        block = block @ rotation
        residuals = np.linalg.norm(images @ rotation - block * values, axis=0)[:count]
        # An eigenvalue counts only if all those below it have converged too.
        converged_so_far = np.logical_and.accumulate(residuals <= _CONVERGED * norm)
        converged = values[: np.count_nonzero(converged_so_far)]
        if len(converged) == count:
            break
    return converged
