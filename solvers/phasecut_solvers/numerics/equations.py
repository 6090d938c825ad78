"""Linear equations M v = r: which of them repeat others, and how near an exact solution lies."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg as sla
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..support import clock, fits
from .cancelling import NOISE, Combinations, vanishing
from .factorisation import factorise_if_affordable
from .inexact import ROUNDED_UP, Inexact
from .linalg import EPSILON, Array, cholesky_solve, used_columns

# The squared distance of a unit row from the others' span, below which it is examined further.
_SUSPECT = 1e-10
# Rows with a column to themselves are set aside in at most this many rounds.
_PEELING_ROUNDS = 20
# From this share of non-zero entries, a dense product is faster than a sparse one.
_DENSE_SHARE = 0.05
# Up to this order, M Mᵀ is stored as a dense array.
_LARGEST_DENSE_GRAM = 300
# From this order, up to so many dependent rows are looked for without forming it densely.
_SPARSE_SEARCH_FROM, _MOST_NULL_VECTORS = 2000, 12
# The memory allowed for each entry of M Mᵀ in the search for dependent rows.
_GRAM_ENTRY_BYTES = 32.0
# The steps of inverse iteration that estimate the least eigenvalue of M Mᵀ.
_INVERSE_ITERATIONS = 6
# That estimate lies above the eigenvalue, so it is divided by each of these until a proof succeeds.
_ESTIMATE_DIVISORS = (4, 400)
# A bound on a distance is enlarged by this factor, as a margin.
_DISTANCE_MARGIN = 1.01


def redundancy(table: Inexact) -> tuple[Combinations, Combinations]:
    """Find the equations of the table [M r] that repeat others, and one that contradicts them.

    The first combinations w have wᵀM = 0 and wᵀr = 0. The second are at most one, with wᵀM = 0 and
    wᵀr > 0. Where time or memory is short, only empty rows are found.
    """
    matrix = used_columns(table.value[:, :-1])
    empty = np.flatnonzero(np.diff(matrix.indptr) == 0)
    found = suspected_repeats(matrix)
    if len(empty) == 0 and not found:
        return Combinations.none(matrix.shape[0]), Combinations.none(matrix.shape[0])
    # An empty row is zero by itself, so its combination is a row of the identity.
    found.append((empty, sp.eye_array(matrix.shape[0], format="csr")[empty]))
    rows = np.concatenate([rows for rows, _ in found])
    weights = sp.csr_array(sp.vstack([weights for _, weights in found], "csr"))

    rhs = table.joined[:, -1:].toarray().ravel()
    doubts = NOISE * np.abs(rhs.real) + rhs.imag
    is_contrary = np.abs(weights @ rhs.real) > abs(weights) @ doubts
    repeating = vanishing(table, rows[~is_contrary], weights[~is_contrary])
    contrary = vanishing(table[:, :-1], rows[is_contrary], weights[is_contrary])
    # The weights may have changed, so the right-hand sides are compared again.
    misses = contrary.weights @ rhs.real
    proved = np.flatnonzero(np.abs(misses) > abs(contrary.weights) @ doubts)
    best = proved[np.argsort(contrary.is_rounded[proved])[:1]]
    contrary = contrary.among(best)
    return repeating, contrary._replace(weights=contrary.weights * np.sign(misses[best].sum()))


def suspected_repeats(matrix: Any) -> list[tuple[Array, Any]]:
    """Find rows that seem to repeat others, in groups as `_suspects_among` gives them.

    Floating point suggests them, which proves nothing.
    """
    groups = _unrelated_groups(matrix, _possibly_dependent_rows(matrix))
    return [each for group in groups if (each := _suspects_among(matrix, group))]


def _possibly_dependent_rows(matrix: Any) -> Array:
    """Return the numbers of the rows that may depend on each other.

    A row with a column to itself cannot. Setting it aside may leave another row with such a column,
    so this is repeated.
    """
    entries = matrix.tocoo()
    remains = np.diff(matrix.indptr) > 0
    for _ in range(_PEELING_ROUNDS):
        present = remains[entries.row]
        uses = np.bincount(entries.col[present], minlength=matrix.shape[1])
        alone = entries.row[present & (uses[entries.col] == 1)]
        if len(alone) == 0:
            break
        remains[alone] = False
    return np.flatnonzero(remains)


def _unrelated_groups(matrix: Any, rows: Array) -> list[Array]:
    """Split these rows into groups that share no column, and so cannot depend on each other.

    Small groups are put together, since each costs a call to LAPACK.
    """
    if len(rows) <= _LARGEST_DENSE_GRAM:
        return [rows]
    submatrix = used_columns(matrix[rows])
    graph = sp.block_array([[None, submatrix], [submatrix.T, None]])
    labels = connected_components(graph, directed=False)[1][: len(rows)]
    sizes = np.bincount(labels)
    batch = (np.cumsum(sizes) // _LARGEST_DENSE_GRAM)[labels]
    by_batch = np.argsort(batch, kind="stable")
    return np.split(rows[by_batch], np.flatnonzero(np.diff(batch[by_batch])) + 1)


def _suspects_among(matrix: Any, rows: Array) -> tuple[Array, Any] | None:
    """Suggest k of these rows that depend on the others, and (k, m) weights w with wᵀM ≈ 0."""
    if len(rows) == 0:
        return None
    norms = np.sqrt((matrix[rows] ** 2).sum(axis=1))
    unit_rows = sp.csr_array(sp.diags_array(1 / norms) @ used_columns(matrix[rows]))
    products = float(np.sum(np.bincount(unit_rows.indices) ** 2.0))
    if not fits(_GRAM_ENTRY_BYTES * min(products, len(rows) ** 2)):
        return None
    gram = _gram(unit_rows)
    # One sparse factorisation may show that no row is near the span of the others.
    if sp.issparse(gram) and factorise_if_affordable(gram - _SUSPECT * sp.eye_array(len(rows))):
        return None
    split = (sp.issparse(gram) and _split_by_null_vectors(gram)) or _split_by_pivots(gram)
    if split is None:
        return None
    kept, suspects, solve = split

    # Solve for each suspect's weights. The second pass wins back the digits that M Mᵀ lost.
    weights = sp.csr_array((len(suspects), len(kept)))
    residuals = unit_rows[suspects]
    for _ in range(2):
        correction = solve((unit_rows[kept] @ residuals.T).toarray()).T
        dense = weights.toarray() + correction
        largest = np.abs(dense).max(axis=1, keepdims=True)
        dense[np.abs(dense) < NOISE * largest] = 0
        weights = sp.csr_array(dense)
        residuals = unit_rows[suspects] - weights @ unit_rows[kept]
    cancels = np.sqrt((residuals**2).sum(axis=1)) <= NOISE * (1 + abs(weights).sum(axis=1))

    # The weights are those of rows of unit length. State them for the rows of M itself.
    onto = sp.csr_array((1 / norms, (np.arange(len(rows)), rows)), (len(rows), matrix.shape[0]))
    combinations = sp.diags_array(norms[suspects]) @ (onto[suspects] - weights @ onto[kept])
    return rows[suspects[cancels]], sp.csr_array(combinations)[cancels]


#: Independent rows, the rows that are left over, and a solver with the Gram matrix of the former.
_Split = tuple[Array, Array, Callable[[Array], Array]]


def _split_by_pivots(gram: Any) -> _Split | None:
    """Pivoted Cholesky on M Mᵀ keeps a set of independent rows, and leaves the suspects over."""
    count = gram.shape[0]
    if not fits(_GRAM_ENTRY_BYTES * count**2) or not clock.affords(count**3.0):
        return None
    gram = gram.toarray() if sp.issparse(gram) else gram
    root, order, rank, _ = sla.lapack.dpstrf(gram, tol=_SUSPECT, lower=True)
    if rank == count:
        return None
    pivots = order - 1  # LAPACK counts from 1
    root = np.asfortranarray(root[:rank, :rank])
    return pivots[:rank], pivots[rank:], partial(cholesky_solve, root)


def _split_by_null_vectors(gram: Any) -> _Split | None:
    """Find a few null vectors of a large sparse M Mᵀ by inverse iteration, and a row for each."""
    count = gram.shape[0]
    if count < _SPARSE_SEARCH_FROM:
        return None
    shifted = factorise_if_affordable(gram + _SUSPECT * sp.eye_array(count))
    if shifted is None:
        return None
    basis = np.random.default_rng(0).standard_normal((count, _MOST_NULL_VECTORS))
    for _ in range(_INVERSE_ITERATIONS):
        basis, _ = np.linalg.qr(shifted.solve(basis))
    values, vectors = np.linalg.eigh(basis.T @ (gram @ basis))
    null = basis @ vectors[:, values < _SUSPECT]
    if not 0 < null.shape[1] < _MOST_NULL_VECTORS:
        return None
    *_, pivots = sla.qr(null.T, mode="r", pivoting=True)
    suspects, kept = pivots[: null.shape[1]], np.sort(pivots[null.shape[1] :])
    factors = factorise_if_affordable(gram[kept][:, kept])
    return None if factors is None else (kept, suspects, factors.solve)


def _gram(matrix: Any) -> Any:
    """M Mᵀ: dense if M is nearly full or has few rows, and sparse otherwise."""
    if matrix.nnz > _DENSE_SHARE * matrix.shape[0] * matrix.shape[1]:
        dense = matrix.toarray()
        return dense @ dense.T
    gram = sp.csr_array(matrix @ matrix.T)
    return gram.toarray() if matrix.shape[0] <= _LARGEST_DENSE_GRAM else gram


class Projector:
    """Moves a vector onto M v = r, and bounds how far an exact solution then is.

    That distance is at most ‖M v - r‖ / σ, with σ the least singular value of any M within the
    errors of the table [M r]. Equations that repeat others are left out: those that do so exactly,
    and with `takes_last_bits_as_zero` also those that do so within their rounding. Only the
    entries of v in the mask `moved` occur in an equation, and need to move.
    """

    def __init__(self, table: Inexact, takes_last_bits_as_zero: bool) -> None:
        self._matrix = table.value[:, :-1]
        self.moved = np.bincount(self._matrix.indices, minlength=self._matrix.shape[1]) > 0
        self._error_norms = np.sqrt(table.error**2 @ np.append(self.moved, False))
        rows = np.flatnonzero(np.diff(table.value.indptr) + np.diff(table.error.indptr))
        self._prepare(rows)
        if self._singular_value == 0:
            repeating, _ = redundancy(table)
            is_left_out = ~repeating.is_rounded | takes_last_bits_as_zero
            self._prepare(np.setdiff1d(rows, repeating.rows[is_left_out]))

    def _prepare(self, rows: Array) -> None:
        """Factorise M Mᵀ for these rows, scaled to unit length, and prove a bound on σ."""
        norms = np.sqrt((self._matrix[rows] ** 2).sum(axis=1))
        self._rows = rows
        self._norms = np.where(norms > 0, norms, 1.0)
        self._unit_rows = sp.csr_array(sp.diags_array(1 / self._norms) @ self._matrix[rows])
        self._factors = None
        if len(rows) == 0:
            self._singular_value = np.inf
            return
        self._singular_value = 0.0
        gram = _gram(used_columns(self._unit_rows))
        self._factors = factorise_if_affordable(gram)
        if self._factors is not None:
            # An error of M lowers σ by no more than its own norm.
            lowering = _DISTANCE_MARGIN * np.linalg.norm(self._error_norms[rows] / self._norms)
            proved = self._proved_singular_value(gram, self._factors)
            self._singular_value = max(proved - float(lowering), 0.0)

    def _proved_singular_value(self, gram: Any, factors: Any) -> float:
        """Return a proved lower bound on σ, or 0 if none is found.

        Inverse iteration estimates σ², the least eigenvalue of M Mᵀ. A smaller number s is then
        proved to lie below σ² by factorising M Mᵀ - s I, with rounding allowed for.
        """
        order = gram.shape[0]
        vector = np.random.default_rng(0).standard_normal((order, 1))
        for _ in range(_INVERSE_ITERATIONS):
            vector = factors.solve(vector / np.linalg.norm(vector))
        estimate = 1 / float(np.linalg.norm(vector))

        # Rounding errors arise in forming M Mᵀ - s I, and in factorising it.
        sizes = abs(self._unit_rows)
        longest_row = np.diff(sizes.indptr).max()
        forming = EPSILON * (longest_row + 10) * float((sizes @ sizes.sum(axis=0)).max())
        for divisor in _ESTIMATE_DIVISORS:
            shift = estimate / divisor
            shifted = factorise_if_affordable(gram - shift * sp.eye_array(order, format="csr"))
            if shifted is not None:
                square = shift - ROUNDED_UP * (forming + shifted.rounding().max())
                return float(np.sqrt(max(square, 0.0)))
        return 0.0

    def correction(self, residual: Array) -> Array:
        """The shortest δ with M δ = residual, or zero where M Mᵀ could not be factorised."""
        if self._factors is None:
            return np.zeros(self._matrix.shape[1])
        scaled = residual[self._rows] / self._norms
        return self._factors.solve(scaled[:, None])[:, 0] @ self._unit_rows

    def distance(self, residual_bound: Array) -> float:
        """How far an exact solution can be, given a bound on each |M v - r|."""
        if not self._singular_value:
            return np.inf
        norm = np.linalg.norm(residual_bound[self._rows] / self._norms)
        return _DISTANCE_MARGIN * float(norm) / self._singular_value
