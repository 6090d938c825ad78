"""The Schur matrix Re tr(Aᵢ X Aⱼ Z⁻¹) of a semidefinite block, by the constraints' sparsity.

As in SDPA (Fujisawa, Kojima and Nakata, 1997), each constraint takes the cheaper of two formulas.
With few entries, sum Aᵢ[a, b] X[b, c] Aⱼ[c, d] Z⁻¹[d, a] over pairs of entries. With more, form
X Aⱼ Z⁻¹ from the rows that Aⱼ touches, and take its products with every Aᵢ.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...numerics import Array, Cone

#: Adds to the Schur matrix, given stacks of X and Z⁻¹.
SchurPlan = Callable[[Array, Array, Array], None]

# Entries of an intermediate array: few enough to stay in cache, and enough to keep NumPy busy.
_BATCH = 2**17
# What a pair of entries, and an entry that waits on memory, cost in dense flops.
_PAIR_FLOPS, _ENTRY_FLOPS = 80.0, 50.0


def schur_plan(cone: Cone, A: Any) -> SchurPlan:
    """Prepare for a stack of equal cones, whose columns of the constraints are A."""
    entries = sp.coo_array(A)
    if cone.width == 2:
        numbers = entries.data * 1j ** (entries.col % 2), (entries.row, entries.col // 2)
        A = sp.csr_array(numbers, (A.shape[0], A.shape[1] // 2))
    return _Lone(cone.order, A) if A.shape[1] == cone.order**2 else _Stacked(cone.order, A)


def _ranks_within(groups: Array) -> Array:
    """0, 1, 2, … within each run of a sorted array."""
    return np.arange(len(groups)) - np.searchsorted(groups, groups)


class _Stacked:
    """Many small blocks. Each keeps the constraints that touch it as dense matrices."""

    def __init__(self, order: int, A: Any) -> None:
        entries, rows = sp.coo_array(A), A.shape[0]
        block, position = np.divmod(entries.col.astype(np.int64), order**2)
        pairs, which = np.unique(block * rows + entries.row, return_inverse=True)
        counts = np.bincount(pairs // rows, minlength=A.shape[1] // order**2)
        slots, classes = _ranks_within(pairs // rows), np.ceil(np.log2(np.maximum(counts, 0.5)))
        # Blocks are padded to the most constraints of their class, and so by at most half.
        self._batches = []
        for members in (np.flatnonzero(classes == c) for c in np.unique(classes[counts > 0])):
            most = counts[members].max()
            size = max(1, 8 * _BATCH // (most * max(most, order**2)))
            for blocks in np.split(members, range(size, len(members), size)):
                own = np.isin(block, blocks)
                at = np.searchsorted(blocks, block[own]), slots[which[own]]
                dense, numbers = (
                    np.zeros((len(blocks), most, order**2), A.dtype),
                    np.zeros((len(blocks), most), int),
                )
                dense[*at, position[own]], numbers[at] = entries.data[own], entries.row[own]
                self._batches.append((blocks, dense, numbers))

    def __call__(self, schur: Array, X: Array, inverse: Array) -> None:
        for blocks, dense, numbers in self._batches:
            matrices = dense.reshape(*numbers.shape, *X.shape[1:])
            images = (X[blocks, None] @ matrices @ inverse[blocks, None]).reshape(dense.shape)
            local = (dense.conj() @ images.swapaxes(1, 2)).real
            targets = numbers[:, :, None] * len(schur) + numbers[:, None, :]
            np.add.at(schur.reshape(-1), targets.ravel(), local.ravel())


class _Lone:
    """One block. Its constraints are sorted by their number of entries, fewest first."""

    def __init__(self, order: int, A: Any) -> None:
        self._order, counts = order, np.diff(A.indptr)
        numbers = np.argsort(counts, kind="stable")[np.count_nonzero(counts == 0) :]
        A = A[numbers]
        supports = [np.unique(row // order) for row in np.split(A.indices, A.indptr[1:-1])]
        sizes = np.array([len(support) for support in supports][: len(numbers)], float)
        firsts = np.unique(A.indices, return_index=True)[1]
        distinct = np.searchsorted(np.sort(firsts), A.indptr)
        forming = 2 * order * sizes * (order + sizes) + _ENTRY_FLOPS * (order**2 + A.nnz / 4)
        rest = np.append(np.cumsum(forming[::-1])[::-1], 0)
        self._few = few = int(np.argmin(_PAIR_FLOPS * distinct * (1.0 * A.indptr) + rest))

        in_order = np.array_equal(numbers, np.arange(len(numbers)))
        self._where: Any = (slice(len(numbers)),) * 2 if in_order else np.ix_(numbers, numbers)
        self._count = len(numbers)
        self._all, self._sparse = _Entries(A.conj(), order), _Entries(A[:few].conj(), order)
        step = max(1, _BATCH * few // max(int(distinct[few]) * int(A.indptr[few]), 1))
        self._sparse_batches = [
            (rows, _Entries(A[rows], order))
            for rows in (slice(i, min(i + step, few)) for i in range(0, few, step))
        ]
        self._dense_batches = []
        step = max(1, 4 * _BATCH // order**2)
        for rows in (slice(i, min(i + step, len(numbers))) for i in range(few, len(numbers), step)):
            width, part = int(sizes[rows].max()), sp.coo_array(A[rows])
            support = np.array([np.pad(s, (0, width - len(s))) for s in supports[rows]])
            place = np.zeros((len(support), order), int)
            for own, indices in zip(place, supports[rows], strict=True):
                own[indices] = np.arange(len(indices))
            dense, (i, j) = (
                np.zeros((len(support), width, width), A.dtype),
                np.divmod(part.col, order),
            )
            dense[part.row, place[part.row, i], place[part.row, j]] = part.data
            self._dense_batches.append((rows, support, dense))

    def __call__(self, schur: Array, X: Array, inverse: Array) -> None:
        X, inverse, few = X[0], inverse[0], self._few
        own = np.empty((self._count, self._count))
        for rows, batch in self._sparse_batches:
            # Entry (a, b) of X E_cd Z⁻¹, for all our entries (a, b) and the batch's (c, d).
            pairs = X.take(batch.rows, 1).take(self._sparse.rows, 0)
            pairs *= np.ascontiguousarray(inverse[batch.columns].T).take(self._sparse.columns, 0)
            own[rows, :few] = (batch.weights @ (self._sparse.weights @ pairs).T).real
        for rows, support, dense in self._dense_batches:
            images = X.T[support].swapaxes(1, 2) @ (dense @ inverse[support])
            entries = images.reshape(len(support), -1).take(self._all.positions, 1)
            own[:, rows] = (self._all.weights @ entries.T).real
        own[few:, :few] = own[:few, few:].T
        schur[self._where] += own


class _Entries:
    """The positions that some constraints use, and each constraint's weights on them."""

    def __init__(self, A: Any, order: int) -> None:
        self.positions, columns = np.unique(A.indices, return_inverse=True)
        self.rows, self.columns = np.divmod(self.positions, order)
        weights = sp.csr_array((A.data, columns, A.indptr), (A.shape[0], len(self.positions)))
        self.weights = weights.toarray() if 10 * A.nnz > math.prod(weights.shape) else weights
