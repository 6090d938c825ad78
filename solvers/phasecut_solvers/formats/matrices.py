"""A square matrix from Matrix Market text, a table, or SciPy's sparse archive."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..numerics import Array
from ..support import InputError
from .cells import is_data, is_number
from .delimited import CellRow
from .faults import numeric_rows, refuse_repeats, require_indices
from .sdpa import MAX_ORDER


def parse_matrix_market(lines: list[str]) -> tuple[Any, bool]:
    """The matrix, and whether the file gives only its pattern."""
    banner = lines[0].lower().split()
    choices = (
        ("matrix",),
        ("coordinate", "array"),
        ("real", "double", "integer", "complex", "pattern"),
        ("general", "symmetric", "hermitian"),
    )
    if len(banner) != 5 or any(w not in c for w, c in zip(banner[1:], choices, strict=True)):
        raise InputError("line 1: expected a general, symmetric or Hermitian Matrix Market matrix")
    listed, numbers, whole = (
        banner[2] == "coordinate",
        {"pattern": 0, "complex": 2}.get(banner[3], 1),
        banner[4] == "general",
    )
    rows = [
        (n, words) for n, line in enumerate(lines, 1) if (words := line.partition("%")[0].split())
    ]
    if not rows:
        raise InputError("the file is cut off: it ends before the matrix's size")
    sizes = numeric_rows(rows[:1], 2 + listed, "the size")[1][0]
    if sizes[0] != sizes[1] or not 1 <= sizes[0] <= MAX_ORDER or (sizes % 1).any():
        raise InputError(
            f"line {rows[0][0]}: the matrix must be square, of order up to {MAX_ORDER:,}"
        )
    order = int(sizes[0])
    at, values = numeric_rows(rows[1:], 2 * listed + numbers, "an entry")
    if listed:
        i, j = require_indices(at, values[:, :2], order, int(sizes[2]))
        refuse_repeats(at, *((i, j) if whole else np.sort([i, j], axis=0)))
    else:  # by columns, and of a symmetric matrix only the lower triangle
        require_indices(
            at, np.ones((len(at), 2)), order, order**2 if whole else order * (order + 1) // 2
        )
        j, i = np.divmod(np.arange(order**2), order) if whole else np.triu_indices(order)
    entries = values[:, 2 * listed :] @ np.array([1, 1j][:numbers]) if numbers else np.ones(len(i))
    matrix = sp.coo_array((entries, (i, j)), (order, order))
    if not whole:
        mirror = matrix.T.conj() if banner[4] == "hermitian" else matrix.T
        matrix = matrix + mirror - sp.diags_array(mirror.diagonal())
    return matrix, numbers == 0


def parse_table(rows: list[CellRow]) -> Array:
    """A square table. It may have a title, and the names that pandas or R give rows and columns."""
    width, header = len(rows[-1][1]), None
    while rows and _is_heading(rows[0][1], len(rows) >= width + (rows[0][1][0] != "")):
        (_, header), *rows = rows
    names = [cells[0] for _, cells in rows]
    numbered = names in ([str(i + first) for i in range(len(rows))] for first in (0, 1))
    if header and len(rows) == width - 1 and (numbered or not any(map(is_data, names))):
        rows, width = [(number, cells[1:]) for number, cells in rows], width - 1
    values = numeric_rows(rows, len(rows[0][1]) if rows else 0, "a row")[1]
    if values.shape[0] != values.shape[1] or not rows:
        raise InputError(f"a cost must be square, and this table has shape {values.shape}")
    return values


def _is_heading(cells: list[str], spare: bool) -> bool:
    """Words; or, where there is a row to spare, 0, 1, 2, … perhaps after an empty corner."""
    names = cells[1:] if cells[0] == "" else cells
    counted = names == [str(i) for i in range(len(names))]
    return (spare and counted) or (
        not all(map(is_data, cells)) and not any(map(is_number, cells[1:]))
    )


def sparse_from_members(arrays: Mapping[str, Array]) -> Any:
    """What `scipy.sparse.save_npz` wrote."""
    stream = io.BytesIO()
    np.savez(stream, **dict[str, Any](arrays))
    stream.seek(0)
    try:
        matrix = sp.load_npz(stream)
        if max(matrix.shape) > MAX_ORDER:
            raise ValueError(f"its order is over the limit of {MAX_ORDER:,}")
        getattr(matrix, "check_format", bool)(True)
    except (KeyError, ValueError, TypeError, NotImplementedError) as error:
        raise InputError(f"not a readable sparse matrix ({error})") from None
    return matrix
