"""Any problem file, recognised by its content."""

import csv
import io
import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from ..numerics import Array
from ..problems import SDP, Solution, UnitDiagonalSDP
from ..support import InputError, PathLike, naming, read_bytes, readable, require_choice, text_lines
from .archive import MAX_ARCHIVE_BYTES, from_archive, npz_members
from .arrays import MAX_BYTES, npy_array
from .caveats import Caveated
from .cbf import looks_like_cbf, parse_cbf
from .foreign import refuse_foreign_format
from .graphs import (
    EdgeList,
    cut_relaxation,
    from_networkx,
    is_edge_list,
    is_networkx,
    max_cut,
    parse_edge_list,
)
from .limits import MAX_ORDER, MAX_TEXT_BYTES
from .matlab import mat_variables, struct_fields
from .matrix_files import parse_matrix_market, parse_table, sparse_from_members
from .mosek import from_mosek, is_mosek
from .qubo import qubo_relaxation
from .rows import RowReader
from .sdpa import SDPA_SUFFIXES, looks_like_sdpa, parse_sdpa
from .sedumi import from_sedumi, is_sedumi

_KINDS = ("graph", "cost", "qubo")
# Biq Mac and others name their QUBOs so.
_QUBO_SUFFIXES = (".sparse", ".qubo")
# How the binary formats start.
_ZIP_MARK = b"PK"
_NPY_MARK = b"\x93NUMPY"
_MAT_MARK = b"MATLAB"
# Other text files end in .dat too, so that suffix does not tell.
_SURE_SDPA_SUFFIXES = tuple(suffix for suffix in SDPA_SUFFIXES if suffix != ".dat")
# This many of a table's last lines show whether only commas separate its cells.
_INSPECTED_LINES = 20
_GRAPH_OR_COST = "it could be a graph or a cost; pass kind='graph' or kind='cost'"
_COULD_BE_A_GRAPH = (
    "Read as a cost to minimise. Is it a graph's weights? Then pass kind='graph' (--kind graph) "
    "for its largest cut."
)


class _Matrix(NamedTuple):
    """A square matrix, and what its format says that it is: "cost", "graph" or "either"."""

    entries: Any
    usually: str = "cost"


def read(path: PathLike | Any, *, kind: str | None = None, variable: str | None = None) -> SDP:
    """The problem in a file, whatever its name; or the MaxCut relaxation of a NetworkX graph.

    It reads SDPA, SeDuMi's and MOSEK's .mat, the Conic Benchmark Format, an edge list, Matrix
    Market, our own archive, and a matrix in .mat, .npy, .npz or a table. Any may be gzipped.

    Parameters
    ----------
    path : path or networkx.Graph
    kind : {"graph", "cost", "qubo"}, optional
        What a matrix or an edge list is: a graph's weights, whose largest cut is wanted; the M of
        tr(M U), to minimise with diag U = 1; or the Q of z'Qz, to minimise over z in {0, 1}. By
        default a matrix is a cost and an edge list is a graph. A Matrix Market file with a zero
        diagonal needs the word, and so does an edge list that could be a QUBO.
    variable : str, optional
        Which matrix or struct to read, of a .mat or .npz file that holds several.

    Warns
    -----
    UserWarning
        If a part of the file is left out, as its integer conditions are.

    Raises
    ------
    InputError
        Naming the line or the variable at fault.
    """
    found = read_stored(path, kind, insist=True, variable=variable)
    return found.sdp if isinstance(found, Solution) else found


def read_stored(
    path: PathLike | Any, kind: str | None, *, insist: bool, variable: str | None = None
) -> SDP | Solution:
    """Read a file as `read` does, but return a saved solution whole, and not only its problem.

    A graph and a cost have the same optimal U. So unless we `insist`, a matrix that could be
    either is taken as a cost, and the question goes into its report.
    """
    if kind is not None:
        require_choice("kind", kind, _KINDS)
    if is_networkx(path):
        if kind == "qubo":
            raise InputError("kind: a NetworkX graph is no QUBO; save Q as a matrix, and read that")
        return from_networkx(path)
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"source: expected an SDP, a solution, a CVXPY problem, a graph or a path, got "
            f"{type(path).__name__}; wrap a matrix in UnitDiagonalSDP"
        )
    data = read_bytes(path, _size_limit(path))
    name = Path(path).name.lower().removesuffix(".gz")
    with naming(path):
        found: SDP | Solution | Caveated | EdgeList | _Matrix | None
        found = _parse_binary(data, name, variable)
        if found is None:
            found = _parse_text(text_lines(data), name, kind)
        del data  # to free its memory before the problem is built
        if isinstance(found, _Matrix):
            return _as_problem(found, kind, insist)
        if isinstance(found, EdgeList):
            return _listed_problem(found, name, kind)
        relaxation = (found if isinstance(found, SDP) else found.sdp).relaxation
        is_graph = relaxation is not None and relaxation.name_in_archives == "graph"
        if kind is not None and not (kind == "graph" and is_graph):
            raise InputError(f"it states a whole problem, so kind={kind!r} does not apply")
    return found.announced(path) if isinstance(found, Caveated) else found


def _size_limit(path: PathLike) -> float:
    """The most bytes that a file may hold, by the format that its first two bytes suggest."""
    with readable(path, MAX_ARCHIVE_BYTES).open("rb") as file:
        start = file.read(2)
    if start == _ZIP_MARK:
        return MAX_ARCHIVE_BYTES
    if start in (_NPY_MARK[:2], _MAT_MARK[:2]):
        return MAX_BYTES
    return MAX_TEXT_BYTES


def _as_problem(matrix: _Matrix, kind: str | None, insist: bool) -> SDP:
    """The problem that a matrix stands for, by the user's `kind` or else by its format."""
    if max(matrix.entries.shape, default=0) > MAX_ORDER:
        raise InputError(f"the matrix's order is over the limit of {MAX_ORDER:,}")
    if kind == "qubo":
        return qubo_relaxation(matrix.entries)
    if (kind or matrix.usually) == "graph":
        return max_cut(matrix.entries)
    sdp = UnitDiagonalSDP(matrix.entries)
    could_be_a_graph = kind is None and not sdp.is_complex and not sdp.entries.diagonal().any()
    if not could_be_a_graph:
        return sdp
    if matrix.usually == "either" and insist:
        raise InputError(_GRAPH_OR_COST)
    return sdp.with_origin(replace(sdp.origin, note=_COULD_BE_A_GRAPH))


def _listed_problem(edges: EdgeList, name: str, kind: str | None) -> SDP:
    """The problem that an edge list stands for: a graph, unless the user says that it is a QUBO.

    A list that looks like a QUBO is refused until the user says which it is.
    """
    if kind == "cost":
        raise InputError("an edge list is a graph or a QUBO, so kind='cost' does not apply")
    if kind == "qubo":
        if not edges.has_weights:
            raise InputError("a QUBO needs three numbers on each line: i, j and Q[i, j]")
        return qubo_relaxation(edges.matrix)
    loop = f"line {edges.first_loop} joins a node to itself"
    looks_like_qubo = edges.first_loop > 0 or name.endswith(_QUBO_SUFFIXES)
    if kind is None and edges.has_weights and looks_like_qubo:
        hint = f"{loop}, as a QUBO's diagonal does" if edges.first_loop else "it is named as one"
        raise InputError(
            f"it could be a QUBO and not a graph, since {hint}; pass kind='qubo' to minimise z'Qz "
            "over z in {0, 1}, or kind='graph' for the largest cut (--kind)"
        )
    sdp = cut_relaxation(edges.matrix)
    if edges.first_loop:
        note = f"No cut holds a loop, so loops are ignored: {loop}."
        return sdp.with_origin(replace(sdp.origin, note=note))
    return sdp


def _parse_binary(
    data: bytes, name: str, variable: str | None
) -> SDP | Solution | Caveated | _Matrix | None:
    """What a binary file holds, or None if it is in none of our binary formats."""
    if data.startswith(_ZIP_MARK):
        members = npz_members(io.BytesIO(data))
        if "header" in members and variable is None:
            return from_archive(members)
        if "format" in members and variable is None:
            return _Matrix(sparse_from_members(members))
        return _chosen(members, variable)
    if data.startswith(_MAT_MARK) or (name.endswith(".mat") and not data.startswith(_NPY_MARK)):
        return _among(mat_variables(data), variable)
    if variable is not None:
        raise InputError("variable: only a .mat or .npz file has variables")
    return _Matrix(npy_array(data)) if data.startswith(_NPY_MARK) else None


def _among(variables: Mapping[str, Any], variable: str | None = None) -> Caveated | _Matrix:
    """The problem that MATLAB's variables state together, or else what one of them holds."""
    if variable is None and (is_sedumi(variables) or is_mosek(variables)):
        if others := [name for name, value in variables.items() if _is_problem(value)]:
            raise InputError(
                f"its variables state a problem, and so does {others[0]}; choose that with "
                "`variable`, or save one problem alone"
            )
        return from_sedumi(variables) if is_sedumi(variables) else from_mosek(variables)
    return _chosen(variables, variable)


def _chosen(variables: Mapping[str, Any], variable: str | None) -> Caveated | _Matrix:
    """What the named variable holds, or the only one that could. Scalars and text do not count."""
    problems = [name for name, value in variables.items() if _is_problem(value)]
    choices = problems or [
        name
        for name, value in variables.items()
        if value.dtype.kind not in "SU" and (math.prod(value.shape) > 1 or value.dtype.names)
    ]
    if variable is None and len(choices) == 1:
        (variable,) = choices
    if variable is None or variable not in variables:
        raise InputError(
            "it does not hold just one matrix, or just one problem with SeDuMi's struct K or "
            "MOSEK's fields; choose with `read(path, variable=...)` or --variable among: "
            f"{', '.join(choices) or 'none'}"
        )
    value = variables[variable]
    if variable in problems:
        fields = struct_fields(variable, value)
        senses = {name: variables[name] for name in ("sense", "objsense") if name in variables}
        return _among(senses | fields if is_mosek(fields) else fields)
    is_square = value.ndim == 2 and value.shape[0] == value.shape[1] > 1
    if value.dtype.kind not in "biufc" or not is_square:
        raise InputError(f"{variable}: it is neither a square numeric matrix nor a whole problem")
    return _Matrix(value)


def _is_problem(value: Any) -> bool:
    """Whether a variable is a struct with the fields of a whole problem."""
    names = value.dtype.names or ()
    return is_mosek(names) or {"K", "b"} <= set(names)


def _parse_text(lines: Sequence[str], name: str, kind: str | None) -> Caveated | EdgeList | _Matrix:
    """What a text file holds. One that no format claims is an edge list or a square table."""
    if lines[0].lower().startswith("%%matrixmarket"):
        entries, is_pattern = parse_matrix_market(lines)
        return _Matrix(entries, "graph" if is_pattern else "either")
    if looks_like_cbf(lines) or name.endswith(".cbf"):
        return parse_cbf(lines)
    if looks_like_sdpa(lines) or name.endswith(_SURE_SDPA_SUFFIXES):
        return parse_sdpa(lines)
    refuse_foreign_format(lines)
    try:
        table = RowReader.of_cells(lines, "point" if _has_commas_only(lines) else None)
        if not len(table):
            raise InputError("it holds no numbers")
        if is_edge_list(table) and not _is_matrix_of_order_two(table, kind):
            return parse_edge_list(table)
        matrix = parse_table(table)
        if len(table.cells(-1)) == 3:  # a fourth column would hold the rows' names
            _refuse_if_three_edges(matrix, kind)
        return _Matrix(matrix)
    except csv.Error as error:
        raise InputError(f"not a readable table ({error})") from None


def _is_matrix_of_order_two(table: RowReader, kind: str | None) -> bool:
    """Whether a table that starts with two whole numbers is a 2 × 2 matrix, not an edge list."""
    if len(table) == 3:  # under pandas' header
        return table.cells(0) == ["0", "1"]
    if len(table) != 2 or len(table.cells(1)) != 2:
        return False
    if kind is None and _is_one_edge(table):
        raise InputError(_GRAPH_OR_COST)
    return kind != "graph"


def _is_one_edge(table: RowReader) -> bool:
    """Whether two lines of two cells are a valid graph: `n 1`, then two different nodes."""
    node_count, edge_count = map(int, table.cells(0))
    if edge_count != 1 or not is_edge_list(table.rows(1)):
        return False
    i, j = sorted(map(int, table.cells(1)))
    return 1 <= i < j <= node_count


def _refuse_if_three_edges(matrix: Array, kind: str | None) -> None:
    """Raise if a 3 × 3 table could as well be three lines `i j value` without their header."""
    if kind not in ("qubo", "graph") or matrix.shape != (3, 3):
        return
    # Other programs count a QUBO's variables from 0. In a graph's matrix, 0 is the usual diagonal.
    lowest_index = 0 if kind == "qubo" else 1
    pairs = matrix[:, :2]
    are_indices = (pairs % 1 == 0).all() and (pairs >= lowest_index).all()
    are_distinct = len({(i, j) for i, j in pairs}) == 3
    if are_indices and are_distinct:
        raise InputError(
            "it could be a 3 × 3 matrix, or an edge list without its first line; for a list, add "
            "the line `n 3` with n the order, and count from 1; for a matrix, save it as .npy, "
            ".mat or Matrix Market"
        )


def _has_commas_only(lines: Sequence[str]) -> bool:
    """Whether nothing but commas stands between the numbers.

    A problem has several columns, so such commas must separate them, and cannot be decimal.
    """
    other_separator = re.compile(r"\d[ \t;|]+[-+\d]")
    return not any(other_separator.search(line) for line in lines[-_INSPECTED_LINES:])
