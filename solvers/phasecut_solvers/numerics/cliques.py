"""The cliques into which eliminating its rows splits a sparse symmetric pattern.

Eliminating a row joins it and its later neighbours into a *clique*, a dense principal block. The
maximal cliques form a tree, in which a clique shares with the rest of the tree only rows that its
parent holds too. Those rows are its *separator*, and the others are its *own*. See Vandenberghe
and Andersen (2015).

The tree foretells the work of a sparse factorisation, and tells presolve how to split a matrix.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from .linalg import Array

#: The parent of a clique at the top of its tree.
NO_PARENT = -1


class Clique(NamedTuple):
    """One node of the tree. In a list of them, each comes before its parent.

    Attributes
    ----------
    own, separator : int arrays
        The rows that no later clique holds, and those that it shares with its parent.
    parent : int
        Its parent's place in the list, or `NO_PARENT`.
    """

    own: Array
    separator: Array
    parent: int

    @property
    def rows(self) -> Array:
        """All its rows: first its own, and then those of its separator."""
        return np.concatenate([self.own, self.separator])

    @property
    def order(self) -> int:
        """The number of its rows."""
        return len(self.own) + len(self.separator)


def elimination_flops(own: int, shared: int) -> float:
    """The flops of Cholesky's method for so many rows of a clique, beside `shared` others."""
    return (float(own + shared) ** 3 - float(shared) ** 3) / 3


def minimum_degree_order(pattern: Any) -> Array:
    """Return the rows of a symmetric pattern in an order whose elimination fills in little.

    SciPy has SuperLU's multiple minimum degree ordering, but only as part of a factorisation. An
    incomplete one that drops every entry costs next to nothing.
    """
    order = pattern.shape[0]
    ones = sp.csc_array(pattern != 0).astype(float)
    dominant = sp.csc_array(ones + 2.0 * order * sp.eye_array(order))
    factors = spla.spilu(
        dominant,
        drop_tol=1.0,
        fill_factor=1,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    return np.argsort(factors.perm_c)


def clique_tree(pattern: Any, largest: float = np.inf) -> list[Clique] | None:
    """Return the maximal cliques of a symmetric (n, n) pattern, after minimum-degree elimination.

    The result is None as soon as a clique has more than `largest` rows.
    """
    order = minimum_degree_order(pattern)
    # From here on a row is known by its place in that order.
    later = sp.csr_array(sp.triu(sp.csr_array(pattern)[order][:, order], 1))
    neighbours, starts = later.indices.tolist(), later.indptr.tolist()

    # An eliminated row hands its remaining neighbours to the first of them, with its clique.
    handed: dict[int, list[tuple[set[int], int]]] = defaultdict(list)
    members: list[list[int]] = []
    own_counts: list[int] = []
    parents: list[int] = []
    for row in range(len(order)):
        children = sorted(handed.pop(row, []), key=lambda child: len(child[0]))
        joined, number = children.pop() if children else (set(), NO_PARENT)
        size_before = len(joined)
        joined.update([row], neighbours[starts[row] : starts[row + 1]])
        joined.update(*(rows for rows, _ in children))
        if len(joined) > largest:
            return None
        if len(joined) > size_before:  # or else its clique lies within that of its largest child
            if number != NO_PARENT:
                parents[number] = len(members)
            number = len(members)
            members.append(sorted(joined))
            own_counts.append(0)
            parents.append(NO_PARENT)
        for _, child in children:
            parents[child] = number
        own_counts[number] += 1
        joined.remove(row)
        if joined:
            handed[min(joined)].append((joined, number))

    cliques = [
        Clique(order[rows[:count]], order[rows[count:]], parent)
        for rows, count, parent in zip(members, own_counts, parents, strict=True)
    ]
    last_own_rows = [rows[count - 1] for rows, count in zip(members, own_counts, strict=True)]
    return _selected(cliques, np.argsort(last_own_rows).tolist())


def merged(cliques: list[Clique], cost: Callable[[int, int], float]) -> list[Clique]:
    """Merge each clique into its parent, from the leaves up, wherever that lowers the cost.

    `cost` is given the number of a clique's own rows, and the size of its separator.
    """
    cliques = list(cliques)
    kept = []
    for number in range(len(cliques)):
        child = cliques[number]
        if child.parent == NO_PARENT:
            kept.append(number)
            continue
        parent = cliques[child.parent]
        shared = len(parent.separator)
        apart = cost(len(child.own), len(child.separator)) + cost(len(parent.own), shared)
        if cost(len(child.own) + len(parent.own), shared) <= apart:
            cliques[child.parent] = parent._replace(own=np.concatenate([child.own, parent.own]))
        else:
            kept.append(number)

    # The children of a clique that is gone belong to the one that took it in.
    is_kept = {NO_PARENT, *kept}
    for number in reversed(range(len(cliques))):
        parent_number = cliques[number].parent
        if parent_number not in is_kept:
            cliques[number] = cliques[number]._replace(parent=cliques[parent_number].parent)
    return _selected(cliques, kept)


def _selected(cliques: list[Clique], numbers: list[int]) -> list[Clique]:
    """The cliques with these numbers, in this order, with their parents numbered anew."""
    places = {NO_PARENT: NO_PARENT} | {number: place for place, number in enumerate(numbers)}
    return [cliques[number]._replace(parent=places[cliques[number].parent]) for number in numbers]
