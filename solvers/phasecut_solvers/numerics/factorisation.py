"""Prove a Hermitian matrix positive definite by a Cholesky factorisation, sparse or dense.

A matrix with the small separators of a grid goes to SuperLU, under a minimum-degree ordering. Any
other fills in, and a library's sparse code is slow on that. It is eliminated in rounds. Each takes
rows of low degree no two of which touch, so its pivot block is diagonal and its Schur complement is
one sparse product, whose cost is known beforehand. What has filled in goes to LAPACK.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..support import clock, fits, threads_for
from .linalg import Array, cholesky, cholesky_solve

# What one entry of a sparse product, and the overhead of a round, cost in dense flops.
_ENTRY_FLOPS = 600.0
_ROUND_FLOPS = 2e7
_ENTRY_BYTES = 80.0
# A grid has at least this order, and a band of this many times √n. What SuperLU then needs for each
# entry: bytes, and dense flops over √n.
_GRID_FROM, _GRID_WIDTH = 1000, 4
_GRID_BYTES, _GRID_FLOPS = 1500.0, 500.0


class Unaffordable(Exception):
    """A factorisation would not fit in memory, or in the time that is left."""


@dataclass(frozen=True)
class _Round:
    """The rows eliminated, the rest, the pivots, and the rest's multiples of the pivot rows."""

    taken: Array
    rest: Array
    pivots: Array
    multipliers: Any


@dataclass(frozen=True)
class Factorisation:
    """A = L D Lᴴ with D > 0."""

    rounds: list[_Round]
    root: Array

    @property
    def size(self) -> int:
        """About the flops of a solve, over four."""
        return self.root.size

    def solve(self, right: Array) -> Array:
        """A⁻¹ B for an (n, k) array B."""
        held = []
        for step in self.rounds:
            held.append(right[step.taken])
            right = right[step.rest] - step.multipliers @ held[-1]
        solved = cholesky_solve(self.root, right)
        for step, own in zip(reversed(self.rounds), reversed(held), strict=True):
            whole = np.empty((len(solved) + len(own), solved.shape[1]), solved.dtype)
            whole[step.rest] = solved
            pushed = (step.multipliers.T @ solved.conj()).conj()
            whole[step.taken] = own / step.pivots[:, None] - pushed
            solved = whole
        return solved


@dataclass(frozen=True)
class SparseFactorisation:
    """The same from SuperLU. `solve` is as above, and so is `size`."""

    solve: Callable[[Array], Array]
    size: int


def factorise(matrix: Any) -> Factorisation | SparseFactorisation | None:
    """The factorisation, or None where the matrix is not positive definite."""
    if sp.issparse(matrix) and _is_like_a_grid(matrix := sp.csr_array(matrix)):
        return _by_superlu(matrix)
    return _by_rounds(matrix)


def _is_like_a_grid(matrix: Any) -> bool:
    """Whether it can be renumbered into a band of width about √n."""
    if (order := matrix.shape[0]) < _GRID_FROM or matrix.nnz > 30 * order:
        return False
    place = np.argsort(reverse_cuthill_mckee(matrix, symmetric_mode=True))
    entries = matrix.tocoo()
    return bool(
        np.abs(place[entries.row] - place[entries.col]).max(initial=0) ** 2
        <= _GRID_WIDTH**2 * order
    )


def _by_superlu(matrix: Any) -> SparseFactorisation | None:
    order, entries = matrix.shape[0], matrix.nnz * matrix.dtype.itemsize / 8
    if not fits(_GRID_BYTES * entries) or not clock.affords(_GRID_FLOPS * entries * order**0.5):
        raise Unaffordable
    try:
        lu = spla.splu(
            matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
    except RuntimeError:  # exactly singular
        return None
    # With its pivots on the diagonal, L U is L D Lᴴ.
    if not np.array_equal(lu.perm_r, lu.perm_c) or not np.all(lu.U.diagonal().real > 0):
        return None
    return SparseFactorisation(lu.solve, 4 * lu.nnz)


def _by_rounds(matrix: Any) -> Factorisation | None:
    rounds = []
    while sp.issparse(matrix):
        matrix = sp.csr_array(matrix)
        diagonal, order = matrix.diagonal().real, matrix.shape[0]
        if not diagonal.min() > 0:
            return None
        degrees = np.diff(matrix.indptr)
        chosen = _independent_rows(matrix, degrees)
        chosen[degrees.argmax()] = False  # so that LAPACK is left something
        entries = matrix.nnz + float(np.sum(degrees[chosen] ** 2.0))
        flops = _ENTRY_FLOPS * entries + _ROUND_FLOPS
        if flops > chosen.sum() * float(order) ** 2 or not fits(_ENTRY_BYTES * entries):
            break
        if not clock.affords(flops):
            raise Unaffordable
        taken, rest = np.flatnonzero(chosen), np.flatnonzero(~chosen)
        below = matrix[rest]
        coupling = below[:, taken]
        multipliers = coupling.copy()
        multipliers.data /= diagonal[taken][multipliers.indices]
        rounds.append(_Round(taken, rest, diagonal[taken], multipliers))
        matrix = below[:, rest] - multipliers @ coupling.conj().T
    order, width = float(matrix.shape[0]), matrix.dtype.itemsize / 8
    if not fits(24 * width * order**2) or not clock.affords((width * order) ** 2 * order / 3):
        raise Unaffordable
    with threads_for(int(order)):
        root = (
            cholesky(matrix.toarray(), overwrite=True) if sp.issparse(matrix) else cholesky(matrix)
        )
    return None if root is None else Factorisation(rounds, root)


def _independent_rows(matrix: Any, degrees: Array) -> Array:
    """(n,) True at rows of low degree no two of which touch, by Luby's rule."""
    ranks = degrees + np.random.default_rng(0).random(len(degrees))
    ranks[degrees > max(np.quantile(degrees, 0.4), degrees.min() + 2)] = np.inf
    chosen, starts = np.zeros(len(degrees), bool), matrix.indptr[:-1]
    for _ in range(3):
        # Every row holds its diagonal entry, so it is among its own neighbours.
        lowest = np.minimum.reduceat(ranks[matrix.indices], starts)
        chosen |= (ranks == lowest) & np.isfinite(ranks)
        ranks[np.logical_or.reduceat(chosen[matrix.indices], starts)] = np.inf
    return chosen


def clique_orders(pattern: Any) -> list[int]:
    """The orders of the dense blocks into which minimum-degree elimination splits a pattern."""
    pattern = sp.csr_array(pattern)
    rows = np.split(pattern.indices, pattern.indptr[1:-1])
    touching = [sum(1 << j for j in {i, *row.tolist()}) for i, row in enumerate(rows)]
    degrees = np.array([bits.bit_count() for bits in touching], float)
    orders, covered = [], [0] * len(rows)
    for left in range(len(rows), 0, -1):
        pivot = int(degrees.argmin())
        order, others = int(degrees[pivot]), touching[pivot] & ~(1 << pivot)
        if order > covered[pivot]:  # or else its clique lies within an earlier one
            orders.append(order)
        if order == left:
            break
        degrees[pivot], todo = np.inf, others
        while todo:
            todo ^= 1 << (row := todo.bit_length() - 1)
            touching[row] = (touching[row] | others) & ~(1 << pivot)
            degrees[row], covered[row] = touching[row].bit_count(), max(covered[row], order - 1)
    return orders
