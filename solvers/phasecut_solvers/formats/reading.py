"""Any problem file, recognised by its content."""

import csv
import io
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ..problems import SDP, Origin, Solution, UnitDiagonalSDP
from ..support import InputError, PathLike, naming, read_bytes, readable, require_choice, text_lines
from .archive import MAX_ARCHIVE_BYTES, from_archive, npz_members
from .arrays import MAX_BYTES, npy_array
from .delimited import split_cells
from .graphs import from_networkx, is_edge_list, is_networkx, max_cut, parse_edge_list
from .matlab import mat_variables
from .matrices import parse_matrix_market, parse_table, sparse_from_members
from .sdpa import MAX_TEXT_BYTES, SDPA_SUFFIXES, looks_like_sdpa, parse_sdpa
from .sedumi import from_sedumi, is_sedumi

_COULD_BE_A_GRAPH = (
    "Read as a cost to minimise. Is it a graph's weights? Then pass kind='graph' (--kind graph) "
    "for its largest cut."
)


class _Matrix(NamedTuple):
    """A square matrix, and what its format says that it is: "cost", "graph" or "either"."""

    entries: Any
    usually: str = "cost"


def read(path: PathLike | Any, *, kind: str | None = None) -> SDP:
    """The problem in a file, whatever its name; or the MaxCut relaxation of a NetworkX graph.

    It reads SDPA, SeDuMi's .mat, a Gset edge list, Matrix Market, our own archive, and a matrix in
    .mat, .npy, .npz or a table. Any of them may be gzipped.

    Parameters
    ----------
    path : path or networkx.Graph
    kind : {"graph", "cost"}, optional
        What a matrix is: a graph's weights, whose largest cut is wanted, or the M to minimise. It
        is a cost by default. A Matrix Market file with a zero diagonal needs the word.

    Raises
    ------
    InputError
        Naming the line or the variable at fault.
    """
    found = read_stored(path, kind, insist=True)
    return found.sdp if isinstance(found, Solution) else found


def read_stored(path: PathLike | Any, kind: str | None, *, insist: bool) -> SDP | Solution:
    """As `read`, but a saved solution stays one.

    A graph and a cost have the same optimal U. So unless we `insist`, a matrix that could be
    either is taken as a cost, and the question goes into its report.
    """
    if kind is not None:
        require_choice("kind", kind, ("graph", "cost"))
    if is_networkx(path):
        return from_networkx(path)
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"source: expected an SDP, a solution, a CVXPY problem, a graph or a path, got "
            f"{type(path).__name__}; wrap a matrix in UnitDiagonalSDP, or a signal with `relax`"
        )
    with readable(path, MAX_ARCHIVE_BYTES).open("rb") as file:
        start = file.read(6)
    limits = {b"PK": MAX_ARCHIVE_BYTES, b"\x93N": MAX_BYTES, b"MA": MAX_BYTES}
    data = read_bytes(path, limits.get(start[:2], MAX_TEXT_BYTES))
    with naming(path):
        found = _parse(data, Path(path).name.lower().removesuffix(".gz"), kind)
        if isinstance(found, _Matrix):
            return _as_problem(found, kind, insist)
        origin = (found.sdp if isinstance(found, Solution) else found).origin
        if kind is not None and (kind, origin.source) != ("graph", "graph"):
            raise InputError(f"it states a whole problem, so kind={kind!r} does not apply")
        return found


def _as_problem(matrix: _Matrix, kind: str | None, insist: bool) -> SDP:
    if (kind or matrix.usually) == "graph":
        return max_cut(matrix.entries)
    sdp = UnitDiagonalSDP(matrix.entries)
    if kind is not None or sdp.is_complex or sdp.entries.diagonal().any():
        return sdp
    if matrix.usually == "either" and insist:
        raise InputError("it could be a graph or a cost; pass kind='graph' or kind='cost'")
    return sdp.with_origin(Origin(note=_COULD_BE_A_GRAPH))


def _parse(data: bytes, name: str, kind: str | None) -> SDP | Solution | _Matrix:
    if data.startswith(b"PK"):
        members = npz_members(io.BytesIO(data))
        if "header" in members:
            return from_archive(members)
        return _Matrix(
            sparse_from_members(members) if "format" in members else _only_matrix(members)
        )
    if data.startswith(b"\x93NUMPY"):
        return _Matrix(npy_array(data))
    if data.startswith(b"MATLAB") or name.endswith(".mat"):
        variables = mat_variables(data)
        return from_sedumi(variables) if is_sedumi(variables) else _Matrix(_only_matrix(variables))

    lines = text_lines(data)
    if lines[0].lower().startswith("%%matrixmarket"):
        entries, is_pattern = parse_matrix_market(lines)
        return _Matrix(entries, "graph" if is_pattern else "either")
    if looks_like_sdpa(lines) or name.endswith(SDPA_SUFFIXES[:2]):
        return parse_sdpa(lines)
    try:
        rows = [
            row
            for row in split_cells(lines, "point" if _has_commas_only(lines) else None)
            if any(row[1])
        ]
    except csv.Error as error:
        raise InputError(f"not a readable table ({error})") from None
    if not rows:
        raise InputError("it holds no numbers")
    for _, cells in rows:  # a spreadsheet pads short lines
        while cells[-1] == "":
            cells.pop()
    if not is_edge_list(rows):
        return _Matrix(parse_table(rows))
    if [len(cells) for _, cells in rows] == [2, 2]:  # one edge, or a matrix of order 2
        if kind is None and rows[0][1] == ["2", "1"] and sorted(rows[1][1]) == ["1", "2"]:
            raise InputError("it could be a graph or a cost; pass kind='graph' or kind='cost'")
        if kind != "graph":
            return _Matrix(parse_table(rows))
    if len(rows) == 3 and rows[0][1] == ["0", "1"]:  # that matrix under pandas' header
        return _Matrix(parse_table(rows))
    return parse_edge_list(rows)


def _has_commas_only(lines: list[str]) -> bool:
    """A matrix has several columns, so commas with nothing else between cells separate them."""
    return not any(re.search(r"\d[ \t;|]+[-+\d]", line) for line in lines[-20:])


def _only_matrix(variables: Mapping[str, Any]) -> Any:
    square = {
        name: value
        for name, value in variables.items()
        if value.dtype.kind in "biufc" and value.ndim == 2 and value.shape[0] == value.shape[1] > 1
    }
    if len(square) != 1:
        found = ", ".join(square) or "none"
        raise InputError(
            f"it must hold one square matrix or a whole problem; its matrices are: {found}"
        )
    return next(iter(square.values()))
