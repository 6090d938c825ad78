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

# What one entry of a sparse product costs, in dense flops and in bytes.
_ENTRY_FLOPS = 600.0
_ENTRY_BYTES = 80.0
# The overhead of one round of elimination, in dense flops.
_ROUND_FLOPS = 2e7
# A row has a low degree if that is within this quantile of all, or within this much of the least.
_LOW_DEGREE_QUANTILE = 0.4
_LOW_DEGREE_MARGIN = 2
# The passes in which a round gathers its rows.
_SELECTION_PASSES = 3
# A matrix counts as a grid from this order,
_GRID_FROM = 1000
# with at most this many entries in an average row,
_GRID_ROW_ENTRIES = 30
# if it can be renumbered so that they lie within this many times √n of the diagonal.
_GRID_WIDTH = 4
# What SuperLU then needs for each entry: bytes, and dense flops over √n.
_GRID_BYTES = 1500.0
_GRID_FLOPS = 500.0


class Unaffordable(Exception):
    """A factorisation would not fit in memory, or in the time that is left."""


@dataclass(frozen=True)
class _Round:
    """One round of elimination, of t rows whose pivot block is diagonal.

    Attributes
    ----------
    taken, rest : (t,) and (r,) arrays
        The rows that are eliminated, and those that remain.
    pivots : (t,) array
        The diagonal entries of the eliminated rows.
    multipliers : (r, t) sparse array
        The multiple of each eliminated row that is subtracted from each remaining one.
    """

    taken: Array
    rest: Array
    pivots: Array
    multipliers: Any


@dataclass(frozen=True)
class Factorisation:
    """The factorisation A = L D Lᴴ with D > 0, which proves A positive definite.

    `rounds` holds the sparse eliminations, and `root` the dense Cholesky factor of what they leave.
    """

    rounds: list[_Round]
    root: Array

    @property
    def size(self) -> int:
        """The work of `solve`, which takes about four times this many flops for each column."""
        return self.root.size

    def solve(self, right: Array) -> Array:
        """Return A⁻¹ B for an (n, k) array B."""
        # Forward substitution: each round sets its own rows aside, and updates the rest.
        set_aside = []
        for step in self.rounds:
            taken = right[step.taken]
            set_aside.append(taken)
            right = right[step.rest] - step.multipliers @ taken
        solved = cholesky_solve(self.root, right)
        # Back substitution: from the last round, each finds its own unknowns from the rest.
        for step, taken in zip(reversed(self.rounds), reversed(set_aside), strict=True):
            whole = np.empty((len(solved) + len(taken), solved.shape[1]), solved.dtype)
            whole[step.rest] = solved
            from_rest = (step.multipliers.T @ solved.conj()).conj()
            whole[step.taken] = taken / step.pivots[:, None] - from_rest
            solved = whole
        return solved


@dataclass(frozen=True)
class SparseFactorisation:
    """A factorisation by SuperLU, whose `solve` and `size` mean what they do in `Factorisation`."""

    solve: Callable[[Array], Array]
    size: int


def factorise(matrix: Any) -> Factorisation | SparseFactorisation | None:
    """Factorise a dense or sparse Hermitian matrix, or return None if it is not positive definite.

    Raises `Unaffordable` if memory or time is too short to find out.
    """
    if sp.issparse(matrix):
        matrix = sp.csr_array(matrix)
        if _is_like_a_grid(matrix):
            return _by_superlu(matrix)
    return _by_rounds(matrix)


def _is_like_a_grid(matrix: Any) -> bool:
    """Whether a large sparse matrix can be renumbered into a band of width about √n."""
    order = matrix.shape[0]
    if order < _GRID_FROM or matrix.nnz > _GRID_ROW_ENTRIES * order:
        return False
    place = np.argsort(reverse_cuthill_mckee(matrix, symmetric_mode=True))
    entries = matrix.tocoo()
    bandwidth = np.abs(place[entries.row] - place[entries.col]).max(initial=0)
    return bool(bandwidth**2 <= _GRID_WIDTH**2 * order)


def _by_superlu(matrix: Any) -> SparseFactorisation | None:
    """Factorise by SuperLU, or return None if the matrix is not positive definite."""
    order = matrix.shape[0]
    entries = matrix.nnz * matrix.dtype.itemsize / 8  # a complex entry counts twice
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
    """Eliminate sparse rows in rounds while that saves work, and factorise the rest densely.

    Returns None if the matrix is not positive definite.
    """
    rounds = []
    while sp.issparse(matrix):
        matrix = sp.csr_array(matrix)
        diagonal = matrix.diagonal().real
        order = matrix.shape[0]
        if not diagonal.min() > 0:
            return None
        degrees = np.diff(matrix.indptr)
        chosen = _independent_rows(matrix, degrees)
        chosen[degrees.argmax()] = False  # so that LAPACK is left something
        entries = matrix.nnz + float(np.sum(degrees[chosen] ** 2.0))
        flops = _ENTRY_FLOPS * entries + _ROUND_FLOPS
        dense_flops_saved = chosen.sum() * float(order) ** 2
        if flops > dense_flops_saved or not fits(_ENTRY_BYTES * entries):
            break
        if not clock.affords(flops):
            raise Unaffordable
        taken, rest = np.flatnonzero(chosen), np.flatnonzero(~chosen)
        below = matrix[rest]
        coupling = below[:, taken]
        multipliers = coupling.copy()
        multipliers.data /= diagonal[taken][multipliers.indices]
        rounds.append(_Round(taken, rest, diagonal[taken], multipliers))
        matrix = below[:, rest] - multipliers @ coupling.conj().T  # the Schur complement
    root = _dense_cholesky(matrix)
    return None if root is None else Factorisation(rounds, root)


def _dense_cholesky(matrix: Any) -> Array | None:
    """Return LAPACK's Cholesky factor, or None if the matrix is not positive definite."""
    order = float(matrix.shape[0])
    width = matrix.dtype.itemsize / 8  # real numbers in an entry
    needed_bytes = 24 * width * order**2
    flops = (width * order) ** 2 * order / 3
    if not fits(needed_bytes) or not clock.affords(flops):
        raise Unaffordable
    with threads_for(int(order)):
        if sp.issparse(matrix):
            return cholesky(matrix.toarray(), overwrite=True)
        return cholesky(matrix)


def _independent_rows(matrix: Any, degrees: Array) -> Array:
    """Return an (n,) mask of rows of low degree, no two of which touch.

    As in Luby (1986), a row is chosen if its random rank is the lowest among its neighbours, and
    those neighbours then drop out. Adding the degree to the rank favours rows that fill in little.
    """
    ranks = degrees + np.random.default_rng(0).random(len(degrees))
    low_degree = max(np.quantile(degrees, _LOW_DEGREE_QUANTILE), degrees.min() + _LOW_DEGREE_MARGIN)
    ranks[degrees > low_degree] = np.inf
    chosen = np.zeros(len(degrees), bool)
    row_starts = matrix.indptr[:-1]
    for _ in range(_SELECTION_PASSES):
        # Every row holds its diagonal entry, so it is among its own neighbours.
        lowest_nearby = np.minimum.reduceat(ranks[matrix.indices], row_starts)
        chosen |= (ranks == lowest_nearby) & np.isfinite(ranks)
        touches_chosen = np.logical_or.reduceat(chosen[matrix.indices], row_starts)
        ranks[touches_chosen] = np.inf
    return chosen
