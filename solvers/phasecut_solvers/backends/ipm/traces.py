"""The Schur matrix of semidefinite blocks, computed according to the constraints' sparsity.

With the scaling H(D) = sym(X D Z⁻¹), a block adds to entry (i, j) of the Schur matrix

    Re tr(Aᵢ X Aⱼ Z⁻¹),

where Aᵢ is the block's matrix in constraint i. There are two ways to compute that.

- *By pairs*: sum Aᵢ[b, a] X[a, c] Aⱼ[c, d] Z⁻¹[d, b] over the pairs of non-zero entries. This forms
  no matrix, and is the cheaper way if both constraints have few entries.
- *By products*: form the image X Aⱼ Z⁻¹ from the `rank_one_terms` of Aⱼ, and take its inner product
  with every Aᵢ.

As in SDPA (Fujisawa, Kojima and Nakata, 1997), a count of operations decides which constraints go
which way. The constraints never change, so that *plan* is made once and used at every iterate.

Near an optimum X and Z⁻¹ can both be huge in directions that Aᵢ cancels, as in a truss that is
almost a mechanism. A sum by pairs then has the rounding error of |X| |Z⁻¹|. Products cancel each
matrix by itself, and keep far more digits. So a *careful* plan goes by products throughout.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...numerics import Array, Cone
from ...support import is_quick_to_load
from .rank_one_terms import RankOneTerms, upper_triangles
from .schur import ENTRIES_PER_NONZERO, LARGE_SCHUR, SMALL_MATRIX_ENTRIES, Schur

#: Called as plan(schur, X, Z⁻¹), with (count, order, order) stacks. It adds to `schur` in place.
SchurPlan = Callable[[Schur, Array, Array], None]

# Entries of an intermediate array: few enough to stay in cache, and enough to keep NumPy busy.
_BATCH = 2**17
# At least so many images X Aⱼ Z⁻¹ are formed together.
_LEAST_IMAGES = 4
# Loading the compiled loop is repaid where a step visits so many entries of images, or pairs.
_COMPILED_FROM = 3e7
# What a pair of entries costs, in flops of a dense product.
_PAIR_FLOPS = 80.0
# What an entry that waits on memory costs, in the same flops.
_ENTRY_FLOPS = 50.0


def schur_plan(cone: Cone, A: Any, is_dense: bool, is_careful: bool = False) -> SchurPlan:
    """Plan the Schur matrix of one or more equal cones, whose columns of the constraints are A.

    `is_dense` says how that matrix is stored.
    """
    # A constraint with more entries than its matrix has rows goes by a product in any case.
    pairs = float(np.minimum(np.diff(A.indptr), cone.order).sum()) ** 2
    visited = min(A.shape[0] * cone.dimension, math.inf if is_careful else pairs)
    is_large = A.shape[0] >= LARGE_SCHUR or visited >= _COMPILED_FROM
    if cone.width == 2:
        A = _with_complex_entries(A)
    elif is_dense and is_large and is_quick_to_load(f"{__package__}.compiled_traces"):
        from .compiled_traces import CompiledPlan

        return CompiledPlan(cone.order, A, is_careful)
    if A.shape[1] == cone.order**2:
        return _SingleBlockPlan(cone.order, A, is_careful)
    return _StackPlan(cone.order, A)


def _with_complex_entries(A: Any) -> Any:
    """Join each pair of columns, a real part and an imaginary part, into one complex column."""
    entries = sp.coo_array(A)
    columns, part = np.divmod(entries.col, 2)
    values = entries.data * 1j**part  # the part is 0 for real, and 1 for imaginary
    return sp.csr_array((values, (entries.row, columns)), (A.shape[0], A.shape[1] // 2))


def _slices(start: int, stop: int, length: int) -> list[slice]:
    """Cut the range from start to stop into slices of this length. The last may be shorter."""
    return [slice(first, min(first + length, stop)) for first in range(start, stop, length)]


def _positions_within_runs(labels: Array) -> Array:
    """Count 0, 1, 2, … within each run of a sorted array: [4, 4, 7, 7, 7] gives [0, 1, 0, 1, 2]."""
    return np.arange(len(labels)) - np.searchsorted(labels, labels)


def _batches_of_blocks(counts: Array, order: int) -> list[tuple[Array, int]]:
    """Sort blocks into batches, given how many constraints touch each block.

    Returns each batch's blocks, and the number of constraints to which they are all padded. Blocks
    go together if their counts round up to the same power of two, so at most half is padding.
    """
    size_classes = np.ceil(np.log2(np.maximum(counts, 0.5)))  # 0.5 avoids the logarithm of zero
    batches = []
    for size_class in np.unique(size_classes[counts > 0]):
        members = np.flatnonzero(size_classes == size_class)
        padded_count = counts[members].max()
        entries_per_block = padded_count * max(padded_count, order**2)
        length = max(1, _BATCH // entries_per_block)
        for part in _slices(0, len(members), length):
            batches.append((members[part], padded_count))
    return batches


class _StackPlan:
    """The plan for many small blocks, which goes by products throughout.

    Each block keeps the constraints that touch it as dense matrices, one in each of its *slots*.
    A batch consists of:

    - `blocks`, (k,): the numbers of its blocks;
    - `matrices`, (k, order², slots): the flattened Aᵢ in each slot, or zero in an unused slot;
    - `readers`: their conjugates as (k, slots, order²), or as a sparse block-diagonal matrix;
    - `constraints`, (k, slots): the number i of each of those.
    """

    def __init__(self, order: int, A: Any) -> None:
        entries = sp.coo_array(A)
        constraint_count = A.shape[0]
        block_count = A.shape[1] // order**2
        block_of_entry, position = np.divmod(entries.col.astype(np.int64), order**2)

        # List each pair of a block and a constraint that touches it, sorted by block.
        pair_keys = block_of_entry * constraint_count + entries.row
        pairs, pair_of_entry = np.unique(pair_keys, return_inverse=True)
        block_of_pair = pairs // constraint_count
        slot_of_entry = _positions_within_runs(block_of_pair)[pair_of_entry]
        counts = np.bincount(block_of_pair, minlength=block_count)
        any_constraint = np.zeros(block_count, int)
        any_constraint[block_of_entry] = entries.row

        self._batches = []
        for blocks, slot_count in _batches_of_blocks(counts, order):
            in_batch = np.isin(block_of_entry, blocks)
            block = np.searchsorted(blocks, block_of_entry[in_batch])
            slot = slot_of_entry[in_batch]
            place, values = position[in_batch], entries.data[in_batch]
            matrices = np.zeros((len(blocks), order**2, slot_count), A.dtype)
            matrices[block, place, slot] = values
            readers: Any = matrices.conj().swapaxes(1, 2)
            if matrices.size > max(ENTRIES_PER_NONZERO * len(values), SMALL_MATRIX_ENTRIES):
                places = block * slot_count + slot, block * order**2 + place
                shape = len(blocks) * slot_count, len(blocks) * order**2
                readers = sp.csr_array((values.conj(), places), shape)
            constraints = np.zeros((len(blocks), slot_count), int)
            # An unused slot adds its zeros at a constraint of its block, and so within the pattern.
            constraints[:] = any_constraint[blocks, None]
            constraints[block, slot] = entries.row[in_batch]
            self._batches.append((blocks, matrices, readers, constraints))

    def __call__(self, schur: Schur, X: Array, inverse: Array) -> None:
        order = X.shape[1]
        for blocks, matrices, readers, constraints in self._batches:
            count, slots = constraints.shape
            # With the slots last, each product serves all the constraints of a block at once.
            left = (X[blocks] @ matrices.reshape(count, order, -1)).reshape(count, order, order, -1)
            images = inverse[blocks, None].swapaxes(2, 3) @ left
            # (k, slots, slots): each block's inner products of Aᵢ with X Aⱼ Z⁻¹.
            traces = readers @ images.reshape(*readers.shape[:-2], -1, slots)
            schur.add_blocks(constraints, traces.real.reshape(count, slots, slots))


class _SingleBlockPlan:
    """The plan for one block, which chooses between the two ways.

    The constraints that touch the block are sorted by their number of entries, fewest first.
    Those before `_sparse_count` meet each other by pairs. The others go by products.
    """

    def __init__(self, order: int, A: Any, is_careful: bool) -> None:
        entry_counts = np.diff(A.indptr)
        empty_count = np.count_nonzero(entry_counts == 0)
        constraints = np.argsort(entry_counts, kind="stable")[empty_count:]
        A = A[constraints]
        self._count = len(constraints)
        self._constraints = constraints[None]

        terms = RankOneTerms.of(A, order, only_rows=is_careful)
        distinct = _distinct_positions(A)
        sparse_count = 0 if is_careful else _cheapest_split(A, order, terms, distinct)
        self._sparse_count = sparse_count
        # The inner product of Aᵢ with an image M is Re Σ conj(Aᵢ[a, b]) M[a, b].
        self._upper = _Entries(upper_triangles(A, order), order)
        self._mirrored = self._upper.columns * order + self._upper.rows
        self._sparse = _Entries(A[:sparse_count].conj(), order)

        pair_count = int(distinct[sparse_count]) * int(A.indptr[sparse_count])
        length = max(1, _BATCH * sparse_count // max(pair_count, 1))
        self._pair_batches = []
        for batch in _slices(0, sparse_count, length):
            self._pair_batches.append((batch, _Entries(A[batch], order)))

        length = max(_LEAST_IMAGES, _BATCH // order**2)
        self._product_batches = []
        for batch in _slices(sparse_count, self._count, length):
            self._product_batches.append((batch, *_padded(terms, batch)))

    def __call__(self, schur: Schur, X: Array, inverse: Array) -> None:
        traces = np.empty((self._count, self._count))
        self._fill_by_pairs(traces, X[0], inverse[0])
        self._fill_by_products(traces, X[0], inverse[0])
        # What is left, below the sparse constraints' corner, follows by symmetry.
        split = self._sparse_count
        traces[split:, :split] = traces[:split, split:].T
        schur.add_blocks(self._constraints, traces[None])

    def _fill_by_pairs(self, traces: Array, X: Array, inverse: Array) -> None:
        """Fill the corner of `traces` where both constraints are sparse."""
        sparse = self._sparse
        for batch, entries in self._pair_batches:
            # X[a, c] Z⁻¹[d, b], with a row for each position (a, b) of any sparse constraint and a
            # column for each position (c, d) of this batch.
            pairs = X.take(entries.rows, axis=1).take(sparse.rows, axis=0)
            pairs *= np.ascontiguousarray(inverse[entries.columns].T).take(sparse.columns, axis=0)
            # Sum over (a, b) with the weights of each Aᵢ, and over (c, d) with those of each Aⱼ.
            summed = sparse.weights @ pairs
            traces[batch, : self._sparse_count] = (entries.weights @ summed.T).real

    def _fill_by_products(self, traces: Array, X: Array, inverse: Array) -> None:
        """Fill the whole column of `traces` for each constraint that is not sparse."""
        columns = np.ascontiguousarray(X.T)
        for batch, left, right in self._product_batches:
            shape = batch.stop - batch.start, -1, len(X)
            images = (left @ columns).reshape(shape).swapaxes(1, 2) @ (right @ inverse).reshape(
                shape
            )
            images = images.reshape(len(images), -1)
            needed = images.take(self._upper.positions, axis=1)
            needed += images.take(self._mirrored, axis=1).conj()
            traces[:, batch] = (self._upper.weights @ needed.T).real


def _distinct_positions(A: Any) -> Array:
    """Count the different positions that the first k constraints use, for k = 0, …, m."""
    _, first_uses = np.unique(A.indices, return_index=True)
    return np.searchsorted(np.sort(first_uses), A.indptr)


def _cheapest_split(A: Any, order: int, terms: RankOneTerms, distinct: Array) -> int:
    """Return how many constraints to take by pairs, the rest by products, at the least cost."""
    multiplying = 2.0 * order * (order * np.diff(terms.starts) + np.diff(A.indptr))
    reading = _ENTRY_FLOPS * (order**2 + A.nnz / 4)
    image_flops = multiplying + reading
    # Entry k of each array is the cost if the split is at k. A.indptr[k] counts the entries before.
    by_products = np.append(np.cumsum(image_flops[::-1])[::-1], 0)
    by_pairs = _PAIR_FLOPS * distinct * A.indptr.astype(float)
    return int(np.argmin(by_pairs + by_products))


def _padded(terms: RankOneTerms, batch: slice) -> list[Any]:
    """The left and the right vectors of k constraints, padded with zeros to (k · s, order)."""
    starts = terms.starts[batch.start : batch.stop + 1]
    counts = np.diff(starts)
    is_used = (np.arange(counts.max()) < counts[:, None]).ravel()
    sides = []
    for side in (terms.left, terms.right):
        rows = side[starts[0] : starts[-1]]
        row_starts = rows.indptr[np.append(0, np.cumsum(is_used))]
        padded = sp.csr_array((rows.data, rows.indices, row_starts), (len(is_used), side.shape[1]))
        is_full = ENTRIES_PER_NONZERO * padded.nnz > math.prod(padded.shape)
        sides.append(padded.toarray() if is_full else padded)
    return sides


class _Entries:
    """Some constraints, written on only those positions of the matrix that one of them uses.

    Attributes
    ----------
    positions : (p,) array
        The positions, in the flattened matrix.
    rows, columns : (p,) arrays
        The row and the column of each position.
    weights : (k, p) dense or sparse array
        Each constraint's entry at each position.
    """

    def __init__(self, A: Any, order: int) -> None:
        self.positions, renumbered = np.unique(A.indices, return_inverse=True)
        self.rows, self.columns = np.divmod(self.positions, order)
        shape = (A.shape[0], len(self.positions))
        self.weights = sp.csr_array((A.data, renumbered, A.indptr), shape)
        if ENTRIES_PER_NONZERO * A.nnz > math.prod(shape):
            self.weights = self.weights.toarray()
