"""A sparse Cholesky factorisation whose dense blocks go to LAPACK: the multifrontal method.

QDLDL and SuperLU take one or a few columns at a time, and on a factor with wide dense blocks they
are twenty times as slow as LAPACK. Here each clique of the pattern has a dense matrix, its *front*
(Duff and Reid, 1983). With the clique's own rows first, a front is

    F = [[P, Bᵀ], [B, S]].

Eliminating the own rows gives the factor's blocks L = chol(P) and B L⁻ᵀ. It leaves S - B P⁻¹ Bᵀ on
the separator, which is added to the parent's front. Only lower triangles are kept up to date.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas, lapack, solve_triangular

from ...numerics import NO_PARENT, Array, Clique


class _Front(NamedTuple):
    """Where one front gets its entries, and where its remainder goes.

    Attributes
    ----------
    own, separator : int arrays
        Its rows of the whole matrix, in the order in which they are eliminated.
    sources, targets : int arrays
        Its entries among those of the whole matrix, and their places in the flattened front.
    parent : int
    in_parent : int array
        The place of each row of the separator in the parent's front. They ascend.
    """

    own: Array
    separator: Array
    sources: Array
    targets: Array
    parent: int
    in_parent: Array

    @property
    def order(self) -> int:
        """The order of its dense matrix."""
        return len(self.own) + len(self.separator)


class Fronts:
    """The plan for every matrix with one pattern, which is given by its sparse upper triangle."""

    def __init__(self, cliques: list[Clique], upper: Any) -> None:
        # From here on a row is known by its turn in the elimination.
        row_at_turn = np.concatenate([clique.own for clique in cliques])
        turn = np.argsort(row_at_turn)
        turns = [np.sort(turn[clique.rows]) for clique in cliques]

        # An entry belongs to the front that eliminates the earlier of its row and its column.
        entries = sp.coo_array(upper)
        first, second = np.sort([turn[entries.row], turn[entries.col]], axis=0)
        by_turn = np.argsort(first, kind="stable")
        ends = np.cumsum([len(clique.own) for clique in cliques])
        shares = np.split(by_turn, np.searchsorted(first[by_turn], ends[:-1]))

        self._fronts = []
        for clique, held, sources in zip(cliques, turns, shares, strict=True):
            rows = np.searchsorted(held, second[sources])
            columns = np.searchsorted(held, first[sources])
            separator = held[len(clique.own) :]
            front = _Front(
                own=clique.own,
                separator=row_at_turn[separator],
                sources=sources,
                targets=columns * len(held) + rows,
                parent=clique.parent,
                in_parent=np.searchsorted(turns[clique.parent], separator),
            )
            self._fronts.append(front)
        self.largest_order = max(front.order for front in self._fronts)

    def factorised(self, entries: Array) -> Callable[[Array], Array] | None:
        """Return the solver for the matrix with these entries, or None unless it is definite."""
        # Each front is kept flat, column after column, from when its first child is done.
        begun: dict[int, Array] = {}

        def flat_front(number: int) -> Array:
            if number not in begun:
                begun[number] = np.zeros(self._fronts[number].order ** 2)
            return begun[number]

        factors = []
        for number, front in enumerate(self._fronts):
            flat_front(number)[front.targets] += entries[front.sources]
            F = begun.pop(number).reshape(front.order, front.order, order="F")
            own = len(front.own)
            root, failed = lapack.dpotrf(F[:own, :own], lower=True, overwrite_a=True, clean=False)
            if failed or not np.isfinite(root[-1, -1]):
                return None
            below = F[own:, :own]
            if front.parent != NO_PARENT:
                below = blas.dtrsm(1.0, root, below, side=True, lower=True, trans_a=True)
                remainder = blas.dsyrk(-1.0, below, beta=1.0, c=F[own:, own:], lower=True)
                order = self._fronts[front.parent].order
                _add_lower(flat_front(front.parent), order, front.in_parent, remainder)
            factors.append((root, below))
        return partial(self._solve, factors)

    def _solve(self, factors: list[tuple[Array, Array]], right: Array) -> Array:
        """Substitute forwards from the leaves, and then backwards from the root."""
        x = right.copy()
        steps = list(zip(self._fronts, factors, strict=True))
        for front, (root, below) in steps:
            x[front.own] = solve_triangular(root, x[front.own], lower=True, check_finite=False)
            x[front.separator] -= below @ x[front.own]
        for front, (root, below) in reversed(steps):
            rest = x[front.own] - below.T @ x[front.separator]
            x[front.own] = solve_triangular(root, rest, lower=True, trans=1, check_finite=False)
        return x


# A remainder is added in strips of so many columns, which fit the cache and skip one triangle.
_STRIP = 64


def _add_lower(flat: Array, order: int, places: Array, remainder: Array) -> None:
    """Add the lower triangle of `remainder` to a flat front, at these rows and columns."""
    for first in range(0, len(places), _STRIP):
        strip = slice(first, first + _STRIP)
        targets = places[strip, None] * order + places[first:]
        np.add.at(flat, targets.ravel(), remainder[first:, strip].T.ravel())
