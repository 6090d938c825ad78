"""The Schur matrix of one step: the sum of the cones' terms, and its Cholesky factorisation.

It is stored densely, or as the entries of its sparse pattern, as the program's `coupling` says.
A sparse one goes to the library QDLDL, unless its factor has wide dense blocks; see `fronts`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import qdldl
import scipy.sparse as sp
from scipy.linalg import lu_factor, lu_solve, solve_triangular
from scipy.linalg.blas import dgemm

from ...numerics import Array, ConeProgram, Coupling, cholesky, cholesky_solve, hermitian_part
from ...support import all_threads
from .fronts import Fronts

# Shares of the diagonal to add, in turn, where repeated constraints or rounding errors have made a
# matrix singular. The least that works is used, since each changes the solution.
_RIDGES = (1e-15, 1e-14, 1e-13, 1e-12, 1e-10, 1e-8, 1e-6)
# An empty row gets this share of the largest diagonal entry, since a ridge adds nothing to zero.
_EMPTY_ROW_SHARE = 1e-20
# The sparse part of a matrix gets this share of the diagonal of its long terms.
_LONG_SHARE = 1e-14
#: A matrix counts as nearly full if it has fewer than this many entries for each non-zero one.
ENTRIES_PER_NONZERO = 10
#: From this order, a dense Schur matrix repays compiled code, more threads and further correctors.
LARGE_SCHUR = 1500
#: A matrix with fewer entries than this is multiplied as a dense one, however sparse it is.
SMALL_MATRIX_ENTRIES = 20_000


class Inverse:
    """The inverse of a factorised matrix K. Calling it solves for an (m,) or (m, k) right side."""

    def __init__(self, solve: Callable[[Array], Array]) -> None:
        self._solve = solve

    def __call__(self, right: Array) -> Array:
        """Return K⁻¹ times the right side."""
        return self._solve(right)

    def gram(self, F: Any) -> Array:
        """Return the dense matrix Fᵀ K⁻¹ F, for a sparse (m, f) array F."""
        return hermitian_part(F.T @ self(F.toarray()))


class _DenseInverse(Inverse):
    """The inverse of K = L Lᵀ, from its dense factor L."""

    def __init__(self, root: Array) -> None:
        super().__init__(partial(cholesky_solve, root))
        self._root = root

    def gram(self, F: Any) -> Array:
        """As the Gram matrix of L⁻¹ F it takes half the work, and is sure to be semidefinite."""
        scaled = solve_triangular(self._root, F.toarray(), lower=True, check_finite=False)
        return scaled.T @ scaled


class Schur(ABC):
    """A symmetric (m, m) matrix that is cleared, added up and factorised at every step.

    Attributes
    ----------
    entries : array
        What is stored of it, as one flat vector.
    """

    entries: Array
    #: The places of the diagonal among those entries.
    _diagonal: Array
    _ridges: tuple[float, ...] = _RIDGES

    @abstractmethod
    def add_blocks(self, constraints: Array, blocks: Array) -> None:
        """Add k symmetric (s, s) blocks, each at the rows and columns in one row of `constraints`.

        The caller passes the same (k, s) array at every step, so its places can be remembered.
        """

    @abstractmethod
    def add_gram(self, A: Any, weights: Array) -> None:
        """Add A Diag(weights) Aᵀ, for a sparse A.

        The caller passes the same A at every step, with the same places but perhaps other values.
        """

    @abstractmethod
    def _factorised(self) -> Inverse | None:
        """Factorise the matrix as it stands, or return None if it is not positive definite."""

    def clear(self) -> None:
        """Set it to zero."""
        self.entries[:] = 0

    def diagonal(self) -> Array:
        """Return a copy of the (m,) diagonal."""
        return self.entries[self._diagonal]

    def inverse(self) -> Inverse | None:
        """Factorise the matrix plus the least ridge that makes it definite, or else return None."""
        diagonal = self.diagonal()
        diagonal[diagonal <= 0] = _EMPTY_ROW_SHARE * diagonal.max(initial=0) or _EMPTY_ROW_SHARE
        for ridge in self._ridges:
            self.entries[self._diagonal] = diagonal * (1 + ridge)
            solve = self._factorised()
            if solve is not None:
                return solve
            # Rounding errors grow along the path, so the least would fail at most later steps too.
            self._ridges = _RIDGES[1:]
        return None


def _threads_to_factorise(order: int) -> AbstractContextManager[object]:
    return all_threads() if order >= LARGE_SCHUR else nullcontext()


def schur_for(program: ConeProgram) -> Schur:
    """Make a Schur matrix for this program, stored in the way that suits its pattern."""
    if program.coupling.method == "dense":
        return DenseSchur(np.zeros((len(program.rhs), len(program.rhs))))
    return SparseSchur(program.coupling)


class DenseSchur(Schur):
    """Every entry is stored, and LAPACK factorises the upper triangle."""

    def __init__(self, matrix: Array) -> None:
        self._matrix = np.ascontiguousarray(matrix)
        self.entries = self._matrix.reshape(-1)
        self._diagonal = np.arange(len(matrix)) * (len(matrix) + 1)

    def add_blocks(self, constraints: Array, blocks: Array) -> None:
        """Several blocks may add to one entry, which `np.add.at` allows and `+=` does not."""
        count, size = constraints.shape
        if count == 1 and np.array_equal(constraints[0], np.arange(size)):
            self._matrix[:size, :size] += blocks[0]
            return
        places = constraints[:, :, None] * len(self._matrix) + constraints[:, None, :]
        np.add.at(self.entries, places.ravel(), blocks.ravel())

    def add_gram(self, A: Any, weights: Array) -> None:
        """The product is a dense one where A is small or nearly full."""
        if A.shape[0] * A.shape[1] < max(ENTRIES_PER_NONZERO * A.nnz, SMALL_MATRIX_ENTRIES):
            dense = A.toarray()
            dgemm(1.0, dense * weights, dense, 1.0, self._matrix.T, trans_b=True, overwrite_c=True)
        else:
            gram = (A @ sp.diags_array(weights) @ A.T).tocoo()
            self._matrix[gram.row, gram.col] += gram.data

    def _factorised(self) -> Inverse | None:
        with _threads_to_factorise(len(self._matrix)):
            root = cholesky(self._matrix)
        return None if root is None else _DenseInverse(root)


class _EntryPairs(NamedTuple):
    """The pairs of entries that share a short column of A, their places, and its long columns."""

    A: Any
    first: Array
    second: Array
    places: Array
    long: Array


class SparseSchur(Schur):
    """Only the upper triangle of the pattern is stored, column by column, and any long terms."""

    def __init__(self, coupling: Coupling) -> None:
        self._upper = sp.csc_array(sp.triu(coupling.pattern)).astype(float)
        self._upper.sort_indices()
        self.entries = self._upper.data
        self.entries[:] = 0
        self._order = self._upper.shape[0]
        self._diagonal = self._upper.indptr[1:] - 1
        columns = np.repeat(np.arange(self._order), np.diff(self._upper.indptr))
        # These ascend, so that an entry's place can be found by bisection.
        self._keys = columns * self._order + self._upper.indices
        self._remembered: dict[int, tuple[Array, Array]] = {}
        self._fronts = None if coupling.fronts is None else Fronts(coupling.fronts, self._upper)
        self._qdldl: Any = None
        self._longest = coupling.longest
        self._pairs: dict[int, _EntryPairs] = {}
        # The long terms, as (m, k) columns and their (k,) weights.
        self._long_columns, self._long_weights = np.zeros((self._order, 0)), np.zeros(0)

    def clear(self) -> None:
        """Drop the long terms too."""
        super().clear()
        self._long_columns, self._long_weights = np.zeros((self._order, 0)), np.zeros(0)

    def _places(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Return the numbers of the entries that lie in the upper triangle, and their places."""
        upper = np.flatnonzero(rows <= columns)
        keys = columns.astype(np.int64) * self._order + rows
        return upper, np.searchsorted(self._keys, keys.ravel()[upper])

    def add_blocks(self, constraints: Array, blocks: Array) -> None:
        """Their places in the pattern are looked up at the first step only."""
        if id(constraints) not in self._remembered:
            rows, columns = constraints[:, :, None], constraints[:, None, :]
            self._remembered[id(constraints)] = self._places(rows, columns)
        upper, places = self._remembered[id(constraints)]
        np.add.at(self.entries, places, blocks.ravel()[upper])

    def add_gram(self, A: Any, weights: Array) -> None:
        """Each pair of entries in a column adds to one place, which is looked up only once."""
        if id(A) not in self._pairs:
            self._pairs[id(A)] = self._pairs_in(A)
        pairs = self._pairs[id(A)]
        products = A.data[pairs.first] * A.data[pairs.second] * weights[A.indices[pairs.first]]
        np.add.at(self.entries, pairs.places, products)
        if len(pairs.long):
            self._long_columns = np.hstack([self._long_columns, A[:, pairs.long].toarray()])
            self._long_weights = np.append(self._long_weights, weights[pairs.long])

    def _pairs_in(self, A: Any) -> "_EntryPairs":
        rows = np.repeat(np.arange(self._order), np.diff(A.indptr))
        lengths = np.bincount(A.indices, minlength=A.shape[1])
        is_long = lengths > self._longest
        by_column = np.argsort(A.indices, kind="stable")
        by_column = by_column[~is_long[A.indices[by_column]]]
        # Each entry is paired with itself, and with those after it in its column.
        columns = A.indices[by_column]
        partners = np.searchsorted(columns, columns, "right") - np.arange(len(columns))
        first = np.repeat(np.arange(len(columns)), partners)
        second = first + np.arange(len(first)) - np.searchsorted(first, first)
        first, second = by_column[first], by_column[second]
        _, places = self._places(rows[first], rows[second])
        return _EntryPairs(A, first, second, places, np.flatnonzero(is_long))

    def inverse(self) -> Inverse | None:
        """With the long terms as U W Uᵀ, it is S⁻¹ - S⁻¹ U (I + W Uᵀ S⁻¹ U)⁻¹ W Uᵀ S⁻¹."""
        U, weights = self._long_columns, self._long_weights
        # S alone may be singular. Iterative refinement takes this share out again.
        self.entries[self._diagonal] += _LONG_SHARE * (U**2 @ np.abs(weights))
        sparse = super().inverse()
        if sparse is None or len(weights) == 0:
            return sparse
        solved = sparse(U)
        weighted = (U * weights).T
        small = lu_factor(np.eye(len(weights)) + weighted @ solved, check_finite=False)

        def solve(right: Array) -> Array:
            first = sparse(right)
            return first - solved @ lu_solve(small, weighted @ first, check_finite=False)

        return Inverse(solve)

    def _factorised(self) -> Inverse | None:
        if self._fronts is not None:
            with _threads_to_factorise(self._fronts.largest_order):
                solve = self._fronts.factorised(self.entries)
            return None if solve is None else Inverse(solve)
        try:
            if self._qdldl is None:  # this orders the rows too, which later steps need not do
                self._qdldl = qdldl.Solver(self._upper, upper=True)
            else:
                self._qdldl.update(self._upper, upper=True)
        except (RuntimeError, ValueError):  # a pivot is zero
            return None
        _, pivots, _ = self._qdldl.factors()
        if not np.all(pivots > 0):
            return None
        return Inverse(self._solved)

    def _solved(self, right: Array) -> Array:
        solve = self._qdldl.solve
        return solve(right) if right.ndim == 1 else np.apply_along_axis(solve, 0, right)
