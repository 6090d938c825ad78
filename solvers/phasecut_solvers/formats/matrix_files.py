"""A square matrix from Matrix Market text, a table, or SciPy's sparse archive."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..numerics import Array
from ..support import InputError
from .cells import is_data, is_number
from .faults import refuse_repeats, require_indices, require_line_count
from .foreign import UNKNOWN_FORMAT
from .limits import MAX_ORDER
from .rows import RowReader

#: How many numbers state one value, for each field of Matrix Market. SciPy adds the last two.
_NUMBERS_PER_VALUE = {
    "pattern": 0,
    "real": 1,
    "integer": 1,
    "complex": 2,
    "double": 1,
    "unsigned-integer": 1,
}
#: What each word of a Matrix Market file's first line may be, after `%%MatrixMarket`.
_BANNER_CHOICES = (
    ("matrix",),
    ("coordinate", "array"),
    tuple(_NUMBERS_PER_VALUE),
    ("general", "symmetric", "hermitian"),
)


def parse_matrix_market(lines: Sequence[str]) -> tuple[Any, bool]:
    """The sparse matrix in a Matrix Market file, and whether the file gives only its pattern.

    After the banner and a line of sizes, the layout "coordinate" lists entries as `i j value`, and
    the layout "array" lists only the values, by columns. A symmetric or Hermitian matrix is given
    by one triangle.
    """
    layout, field, symmetry = _parse_banner(lines[0])
    table = RowReader.of_words(lines, "%")
    sizes = _parse_sizes(table, layout)
    order = int(sizes[0])
    body = table.rows(1)
    value_width = _NUMBERS_PER_VALUE[field]
    if layout == "coordinate":
        numbers = body.values(2 + value_width, "an entry")
        i, j = require_indices(body.numbers, numbers[:, :2], order, count=int(sizes[2]))
        if symmetry == "general":
            refuse_repeats(body.numbers, i, j)
        else:
            refuse_repeats(body.numbers, np.minimum(i, j), np.maximum(i, j))
        values = numbers[:, 2:]
    else:
        values = body.values(value_width, "an entry")
        i, j = _array_positions(body, order, symmetry)

    if field == "pattern":
        entries = np.ones(len(i))
    elif field == "complex":
        entries = values @ np.array([1, 1j])
    else:
        entries = values[:, 0]
    matrix = sp.coo_array((entries, (i, j)), (order, order))
    if symmetry != "general":
        mirror = matrix.T.conj() if symmetry == "hermitian" else matrix.T
        matrix = matrix + mirror - sp.diags_array(mirror.diagonal())
    return matrix, field == "pattern"


def _parse_banner(line: str) -> tuple[str, str, str]:
    """The layout, the field and the symmetry that a Matrix Market file's first line states."""
    words = line.lower().split()[1:]
    is_known = len(words) == len(_BANNER_CHOICES) and all(
        word in choices for word, choices in zip(words, _BANNER_CHOICES, strict=True)
    )
    if not is_known:
        raise InputError("line 1: expected a general, symmetric or Hermitian Matrix Market matrix")
    _, layout, field, symmetry = words
    if layout == "array" and field == "pattern":
        raise InputError("line 1: a pattern must be in coordinate format")
    return layout, field, symmetry


def _parse_sizes(table: RowReader, layout: str) -> Array:
    """The numbers of rows and of columns, and in the coordinate layout that of entries."""
    if not len(table):
        raise InputError("the file is cut off: it ends before the matrix's size")
    sizes = table.rows(0, 1).values(3 if layout == "coordinate" else 2, "the size")[0]
    are_counts = not any(sizes % 1) and sizes[-1] >= 0
    if not are_counts or sizes[0] != sizes[1] or not 1 <= sizes[0] <= MAX_ORDER:
        raise InputError(
            f"line {table.numbers[0]}: the matrix must be square, of order up to {MAX_ORDER:,}"
        )
    return sizes


def _array_positions(body: RowReader, order: int, symmetry: str) -> tuple[Array, Array]:
    """The row and the column of each value in the array layout, which runs down the columns."""
    if symmetry == "general":
        require_line_count(body.numbers, order**2)
        j, i = np.divmod(np.arange(order**2), order)
    else:  # the lower triangle by columns is the upper one by rows, transposed
        require_line_count(body.numbers, order * (order + 1) // 2)
        j, i = np.triu_indices(order)
    return i, j


def parse_table(table: RowReader) -> Array:
    """The square matrix in a table.

    The table may have a title, and the names that pandas or R give to rows and columns.
    """
    width = len(table.cells(-1))
    has_header = False
    while len(table) and _starts_with_heading(table, width):
        table = table.rows(1)
        has_header = True
    if has_header and len(table) == width - 1 and _has_row_names(table):
        table = replace(table, first_column=1)
    if not len(table) or _is_mostly_words(table.cells(0)):
        raise InputError(UNKNOWN_FORMAT)
    values = table.values(len(table.cells(0)), "a row")
    if values.shape[0] != values.shape[1]:
        hint = "; an edge list needs a first line `n m`" if values.shape[1] in (2, 3) else ""
        raise InputError(f"a matrix must be square, and this table has shape {values.shape}{hint}")
    return values


def _is_mostly_words(cells: list[str]) -> bool:
    """Whether a row is prose, and not a row of numbers with a bad cell."""
    data_count = sum(is_data(cell) for cell in cells)
    return data_count < len(cells) / 2


def _starts_with_heading(table: RowReader, width: int) -> bool:
    """Whether the first row is a title or names the columns, in a table of this many columns.

    The names 0, 1, 2, … could be data, so they count only if a square is left without them.
    """
    cells = table.cells(0)
    has_empty_corner = cells[0] == ""  # above a column of the rows' names
    names = cells[1:] if has_empty_corner else cells
    order = width - 1 if has_empty_corner else width
    if _counts_from(0, names) and len(table) > order:
        return True
    has_words = not all(map(is_data, cells))
    return has_words and not any(map(is_number, cells[1:]))


def _has_row_names(table: RowReader) -> bool:
    """Whether the first column holds only words, or counts the rows from 0 or from 1."""
    names = [table.cells(row)[0] for row in range(len(table))]
    return _counts_from(0, names) or _counts_from(1, names) or not any(map(is_data, names))


def _counts_from(first: int, cells: list[str]) -> bool:
    """Whether the cells hold first, first + 1, and so on."""
    return cells == [str(first + k) for k in range(len(cells))]


def sparse_from_members(arrays: Mapping[str, Array]) -> Any:
    """The sparse matrix whose arrays `scipy.sparse.save_npz` put in an archive.

    SciPy reads them only from an archive, so they are packed into one again, in memory.
    """
    stream = io.BytesIO()
    np.savez(stream, **dict[str, Any](arrays))
    stream.seek(0)
    try:
        matrix = sp.load_npz(stream)
        if hasattr(matrix, "check_format"):  # only the compressed formats have this check
            matrix.check_format(full_check=True)
    except (KeyError, ValueError, TypeError, NotImplementedError) as error:
        raise InputError(f"not a readable sparse matrix ({error})") from None
    return matrix
