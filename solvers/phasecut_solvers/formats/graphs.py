"""Graphs, as the SDP that relaxes their largest cut."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..numerics import Array
from ..problems import Origin, UnitDiagonalSDP, checked_matrix
from ..support import InputError, real_vector
from .delimited import CellRow
from .faults import numeric_rows, refuse_repeats, require_indices
from .sdpa import MAX_ORDER


def max_cut(adjacency: Any) -> UnitDiagonalSDP:
    """Maximise tr(L U) / 4, with L the Laplacian. At U = u uᵀ that is the weight of u's cut."""
    weights = sp.csr_array(checked_matrix("the graph's weights", adjacency))
    if weights.dtype.kind == "c":
        raise InputError("a graph's weights must be real")
    cost = (weights - sp.diags_array(weights.sum(axis=1))) / 4
    return UnitDiagonalSDP(cost).with_origin(Origin(source="graph", sign=-1.0))


def _from_edges(order: int, ends: Array, weights: Array) -> UnitDiagonalSDP:
    half = sp.coo_array((weights, tuple(ends)), (order, order))
    return max_cut(half + half.T)


def is_edge_list(rows: list[CellRow]) -> bool:
    """Whether the first line is `n m`."""
    return len(rows[0][1]) == 2 and all(cell.isdecimal() for cell in rows[0][1])


def parse_edge_list(rows: list[CellRow]) -> UnitDiagonalSDP:
    """As the Gset: a line `n m`, then m lines `i j weight` or `i j`, counted from 1."""
    order, count = map(int, rows[0][1])
    if not 1 <= order <= MAX_ORDER:
        raise InputError(f"line {rows[0][0]}: a graph has from 1 to {MAX_ORDER:,} nodes")
    width = 2 if len(rows) > 1 and len(rows[1][1]) == 2 else 3
    lines, values = numeric_rows(rows[1:], width, "an edge")
    ends = require_indices(lines, values[:, :2], order, count)
    refuse_repeats(lines, *np.sort(ends, axis=0))
    return _from_edges(order, ends, values[:, 2] if width == 3 else np.ones(count))


def is_networkx(source: object) -> bool:
    """Without importing NetworkX, which is not a dependency."""
    return all(hasattr(source, name) for name in ("nodes", "edges", "is_directed"))


def from_networkx(graph: Any) -> UnitDiagonalSDP:
    """Rows follow `graph.nodes`. An edge weighs its "weight" attribute, or 1."""
    if graph.is_directed() or len(graph) == 0:
        raise InputError(
            "source: the graph must have nodes, and be undirected; see to_undirected()"
        )
    numbers = {node: number for number, node in enumerate(graph.nodes)}
    edges = list(graph.edges(data="weight", default=1))
    ends = np.array([(numbers[u], numbers[v]) for u, v, _ in edges], int).reshape(-1, 2).T
    weights = real_vector("the graph's weights", [0, *(weight for *_, weight in edges)])[1:]
    return _from_edges(len(numbers), ends, weights)
