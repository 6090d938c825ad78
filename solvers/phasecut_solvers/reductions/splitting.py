"""Split each large sparse matrix into the cliques of its pattern.

The entries of X on a chordal pattern belong to a semidefinite matrix exactly when every clique's
block is semidefinite (Grone, Johnson, Sá and Wolkowicz, 1984). So X can be replaced by one small
matrix for each clique, with equations that make them agree where they overlap (Fukuda, Kojima,
Murota and Nakata, 2001). The optimum stays the same, and so does every bound on it.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..numerics import (
    NO_PARENT,
    Array,
    Clique,
    Cone,
    ConeProgram,
    Inexact,
    Pair,
    Pattern,
    axis_count,
    clique_tree,
    fills_in,
    merged,
    program_of,
    starts_of,
)
from ..support import counted
from .completion import completed
from .presolve_step import TracedReduction

# A matrix is left whole if one of its cliques would have more than this share of its rows,
_LARGEST_SHARE = 0.3
# or more than this many. The equations between such cliques are more than any solver could take.
_LARGEST_CLIQUE = 400
# Up to this order the cliques of any pattern are found in a fraction of a second.
_QUICKLY_ORDERED = 4000
# What one more matrix costs an interior-point step beside its arithmetic, in flops.
_MATRIX_FLOPS = 1e6
# What an entry of the Schur matrix costs to work out and to put in its place, in flops.
_SCHUR_ENTRY_FLOPS = 2e3
# The products and eigenvalues of a matrix take this many flops for its cubed order.
_FLOPS_PER_CUBE = 40.0
# Up to this order a matrix is charged this many instead. That is more than it takes, but stops the
# greedy merging sooner: on a strip of width 4 it gives cliques of order 10, which were the fastest.
_SMALL_ORDER = 24
_SMALL_FLOPS_PER_CUBE = 5000.0


def clique_flops(own: int, shared: int) -> float:
    """Roughly what a clique costs an interior-point step, given its own rows and its separator.

    It meets an equation for each entry of its separator, about as many for its children's, and
    about two of the model's constraints for each row of its own.
    """
    equations = shared * (shared + 1.0) + 2 * own
    schur = _SCHUR_ENTRY_FLOPS * equations**2 + equations**3
    order = float(own + shared)
    per_entry = _FLOPS_PER_CUBE * order + _SMALL_FLOPS_PER_CUBE * min(order, _SMALL_ORDER)
    return _MATRIX_FLOPS + per_entry * order**2 + schur


def cliques_of(pattern: Pattern) -> list[Clique]:
    """The cliques into which to split a matrix: just one, if its pattern has no small ones.

    Cliques that overlap much are merged, since each entry that they share takes an equation.
    """
    largest = min(_LARGEST_SHARE * pattern.order, _LARGEST_CLIQUE)
    graph = pattern.graph()
    is_hopeless = pattern.order > _QUICKLY_ORDERED and fills_in(graph, largest)
    cliques = None if is_hopeless else clique_tree(graph, largest)
    if cliques is None:
        return [Clique(np.arange(pattern.order), np.arange(0), NO_PARENT)]
    return merged(cliques, clique_flops)


class _SplitMatrix:
    """Where the entries of one matrix stand, among the cones of its cliques.

    `start` is the place of the first clique in the new vector.
    """

    def __init__(self, cone: Cone, cliques: list[Clique], start: int) -> None:
        self.cone = cone
        self.cliques = cliques
        self.cones = [Cone(cone.kind, clique.order) for clique in cliques]
        self.rows = np.concatenate([clique.rows for clique in cliques])
        self.starts = start + starts_of(self.cones)

        self._orders = np.array([clique.order for clique in cliques])
        self._first_rows = np.cumsum(self._orders) - self._orders
        keys = np.repeat(np.arange(len(cliques)), self._orders) * cone.order + self.rows
        self._by_key = np.argsort(keys)
        self._sorted_keys = keys[self._by_key]

    def _places(self, numbers: Array, rows: Array, columns: Array) -> Array:
        """The places in the new vector of these entries, each in the clique with its number."""

        def within_clique(indices: Array) -> Array:
            found = np.searchsorted(self._sorted_keys, numbers * self.cone.order + indices)
            return self._by_key[found] - self._first_rows[numbers]

        entries = within_clique(rows) * self._orders[numbers] + within_clique(columns)
        return self.starts[numbers] + self.cone.width * entries

    def pattern_places(self) -> Array:
        """The place of each number of the pattern, in the last clique that holds its entry."""
        pattern = self.cone.pattern
        assert pattern is not None
        owners = np.empty(self.cone.order, int)
        for number, clique in enumerate(self.cliques):
            owners[clique.own] = number
        numbers = np.minimum(owners[pattern.rows], owners[pattern.columns])
        places = self._places(numbers, pattern.rows, pattern.columns)
        return (places[:, None] + np.arange(self.cone.width)).ravel()

    def overlaps(self, length: int) -> Any:
        """The equations that make each separator agree with the parent, as rows of this length."""
        listed = []
        for number, clique in enumerate(self.cliques):
            j, k = clique.separator[np.array(np.triu_indices(len(clique.separator)))]
            listed.append([np.full(len(j), number), np.full(len(j), clique.parent), j, k])
        child, parent, j, k = np.hstack(listed)
        places = [
            self._places(number, a, b) for number in (child, parent) for a, b in ((j, k), (k, j))
        ]
        # A row holds the entries (j, k) and (k, j) of the child, and then those of the parent.
        columns = np.column_stack(places)
        values = np.tile([0.5, 0.5, -0.5, -0.5], (len(j), 1))
        if self.cone.width == 2:  # imaginary parts change sign in the mirror
            imaginary = columns[j != k] + 1
            columns = np.vstack([columns, imaginary])
            values = np.vstack([values, np.tile([0.5, -0.5, -0.5, 0.5], (len(imaginary), 1))])
        rows = np.repeat(np.arange(len(columns)), 4)
        return sp.csr_array((values.ravel(), (rows, columns.ravel())), (len(columns), length))


class Splitting(TracedReduction):
    """A step that replaces each cone with a pattern by these cliques, given by the cone's number.

    The equations between cliques follow the others. A pair of `before` does not show their
    multipliers, so pairs only go back through this step.
    """

    def __init__(self, before: ConeProgram, cliques: dict[int, list[Clique]]) -> None:
        super().__init__(before)
        self._matrices: list[_SplitMatrix] = []
        cones, columns, axes = [], [], []
        length = 0
        for number, cone in enumerate(before.cones):
            first_axis = before.layout.first_axes[number]
            if number in cliques:
                matrix = _SplitMatrix(cone, cliques[number], length)
                self._matrices.append(matrix)
                cones.extend(matrix.cones)
                columns.append(matrix.pattern_places())
                axes.append(first_axis + matrix.rows)
                length = int(matrix.starts[-1])
            else:
                cones.append(cone)
                columns.append(length + np.arange(cone.dimension))
                axes.append(first_axis + np.arange(axis_count(cone)))
                length += cone.dimension
        self._columns = np.concatenate(columns)
        self.axes = np.concatenate(axes)

        overlaps = sp.vstack([matrix.overlaps(length + 1) for matrix in self._matrices], "csr")
        added = overlaps.shape[0]
        table = before.table
        value = sp.vstack([self._moved(table.value, length), overlaps], "csr")
        error = sp.vstack([self._moved(table.error, length), sp.csr_array(overlaps.shape)], "csr")
        self.program = program_of(cones, Inexact(value, error))
        # The new equations have b = 0, so it does not matter which row they are said to stand for.
        self.rows = np.append(self.rows, np.zeros(added, int))
        orders = [cone.order for matrix in self._matrices for cone in matrix.cones]
        self.summary = f"split into {counted(len(orders), 'clique')} of order up to {max(orders)}"

    def _moved(self, table: Any, length: int) -> Any:
        """A sparse table of `before`, with each entry at its place in a vector of this length."""
        entries = table.tocoo()
        columns = np.append(self._columns, length)[entries.col]
        return sp.csr_array((entries.data, (entries.row, columns)), (table.shape[0], length + 1))

    def invert(self, pair: Pair) -> Pair:
        """Complete each split matrix to a factor, within the pair's error if its cliques allow."""
        if pair.x is None:
            return super().invert(pair)
        found = []
        for matrix in self._matrices:
            parts = np.split(pair.x, matrix.starts)[1:-1]
            blocks = [cone.shaped(part) for cone, part in zip(matrix.cones, parts, strict=True)]
            found.append(completed(matrix.cliques, blocks, pair.error))
        factors, misses = zip(*found, strict=True)
        return super().invert(pair)._replace(factors=factors, error=max(pair.error, *misses))

    def _x_back(self, x: Array) -> Array:
        """Return the entries on the patterns."""
        return x[self._columns]

    def _y_back(self, y: Array, is_ray: bool) -> Array:
        """The cliques' slacks add up to the whole one, in which the new multipliers cancel."""
        return y[: len(self.before.rhs)]
