"""Text tables as people save them. What a file leaves ambiguous is asked for, never guessed."""

import csv
import itertools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from phasecut_solvers import InputError
from phasecut_solvers.formats import (
    CellRow,
    as_text,
    cell_values,
    is_data,
    is_even_ramp,
    is_number,
    split_cells,
)
from phasecut_solvers.numerics import Array
from phasecut_solvers.support import PathLike, read_lines

_MAX_BYTES = 50e6

_AXIS_NAME = re.compile(r"(time|t|index|idx|n|k|bin|f|freq|frequency|hz|seconds)(\b|_)", re.I)


@dataclass(frozen=True)
class Table:
    """(rows, columns) numbers, NaN where a cell is empty, and which columns are values."""

    cells: Array
    header: list[str] | None
    value_columns: list[int]
    #: The columns that hold text, which an output keeps.
    labels: dict[int, list[str]] = field(default_factory=dict)


def read_table(
    path: PathLike,
    *,
    decimal: str | None = None,
    blank_lines: str | None = None,
    header: str | None = None,
    fits: Callable[[int], bool] | None = None,
) -> Table:
    """Read a table of samples or magnitudes.

    Parameters
    ----------
    decimal : {"point", "comma"}, optional
    blank_lines : {"skip", "missing"}, optional
    header : {"yes", "no"}, optional
        Whether a first line of whole numbers names the columns. All three are needed only where
        the file does not settle them.
    fits : callable, optional
        Whether a number of rows is possible, which can settle the last two.
    """
    lines = read_lines(path, _MAX_BYTES)
    try:
        rows = _upright(split_cells(lines[:-1] if lines[-1] == "" else lines, decimal))
        text = _text_columns(rows)
        names, body = _without_header(rows, text)
        if names is None and _starts_with_names(body, header, fits):
            names, body = body[0][1], body[1:]
        return _table(names, body, text, decimal, blank_lines, fits)
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def _table(
    header: list[str] | None,
    body: list[CellRow],
    text: list[int],
    decimal: str | None,
    blank_lines: str | None,
    fits: Callable[[int], bool] | None,
) -> Table:
    labels = {i: [cells[i] if i < len(cells) else "" for _, cells in body] for i in text}
    blank = _blank_rows(body)
    body = [(n, ["" if i in text else c for i, c in enumerate(row)]) for n, row in body]
    cells = cell_values(body, decimal)
    if header is not None and len(header) != cells.shape[1]:
        header = None
    # Trailing separators leave columns with nothing in them.
    numeric = [i for i, column in enumerate(cells.T) if not np.isnan(column).all()] or [0]
    axes = _axes(cells[~blank][:, numeric], header and [header[i] for i in numeric])
    line_numbers = np.array([number for number, _ in body])
    kept = ~blank if axes else _kept_rows(blank, line_numbers, blank_lines, fits)
    values = [column for i, column in enumerate(numeric) if i not in axes]
    labels = {i: list(itertools.compress(column, kept)) for i, column in labels.items()}
    return Table(cells[kept], header, values, labels)


def _starts_with_names(
    body: list[CellRow], choice: str | None, fits: Callable[[int], bool] | None
) -> bool:
    """Is a first line such as `0` or `0,1` the column names that pandas makes up, or samples?"""
    (line, first), rest = body[0], [cells for _, cells in body[1:] if cells]
    numbers = [cell for cells in rest for cell in cells if is_number(cell)]
    if not numbers or not first or not all(re.fullmatch(r"\d\d?", cell) for cell in first):
        return False
    if choice is not None:
        return choice == "yes"
    # pandas writes a whole float as 4.0. Excel, MATLAB and R write 4, and so may start with 0.
    whole = sum(cell.lstrip("+-").isdigit() for cell in numbers)
    counts_from_zero = first == [str(i) for i in range(len(first))]
    has_index = len(first) > 1 and [cells[0] for cells in rest[:2]] == ["1", "2"]
    if has_index or (whole and not (whole == len(numbers) and counts_from_zero)):
        return False
    if body[1][0] == line or any("," in cell for cell in numbers):  # a row, or decimal commas
        return False
    if any(cell.endswith(".0") for cell in numbers):
        return True
    if fits is not None and len(rest) == len(body) - 1 and fits(len(rest)) != fits(len(body)):
        return fits(len(rest))
    raise InputError(
        f"line {line}: {','.join(first)!r} could be the header that pandas writes, or the first "
        "sample; pass --header yes or --header no"
    )


def _upright(rows: list[CellRow]) -> list[CellRow]:
    """Turn a table whose series run along its rows."""
    series = [(n, cells) for n, cells in rows if sum(map(is_number, cells)) > 1]
    width = max((len(cells) for _, cells in series), default=0)
    single = sum(any(map(is_number, cells)) for _, cells in rows) - len(series)
    if not 0 < len(series) < min(width, 4) or single:
        return rows
    if any(len(cells) != width for _, cells in series):
        raise InputError(f"line {series[-1][0]}: the rows differ in length; is the file cut off?")
    return [(series[0][0], list(cells)) for cells in zip(*(c for _, c in series), strict=True)]


def _text_columns(rows: list[CellRow]) -> list[int]:
    """Columns such as labels or dates: beside numbers, they hold words and never a number."""
    data = [cells for _, cells in rows if any(map(is_number, cells))]
    width = min(map(len, data[len(data) // 2 :]), default=0)
    columns = zip(*(cells[:width] for cells in data if len(cells) >= width), strict=True)
    return [
        i
        for i, column in enumerate(columns)
        if len(column) > 1 and not any(map(is_number, column)) and not all(map(is_data, column))
    ]


def _without_header(rows: list[CellRow], text: list[int]) -> tuple[list[str] | None, list[CellRow]]:
    """Set aside titles and a header: the lines of words above the first numbers."""
    header, start, several = None, 0, False
    width = next((len(cells) for _, cells in reversed(rows) if any(map(is_number, cells))), 0)
    for index, (_, cells) in enumerate(rows):
        own = [cell for i, cell in enumerate(cells) if i not in text or len(cells) != width]
        words = any(not is_data(cell) and not re.match(r"[+.-]*\d", cell) for cell in own)
        # Numbers beside a word, in a row of full width, are data with a bad cell.
        spoilt = len(cells) == width and any(map(is_number, own)) and header is not None
        unnamed = index == 0 and cells[:2] == ["", "0"] and rows[1:] and rows[1][1][:1] == ["0"]
        if unnamed or (words and not spoilt):
            header, start, several = cells, index + 1, header is not None
        elif any(cells):
            if several and header and any(is_number(cell) and "." in cell for cell in header):
                return None, rows[start - 1 :]  # such as "about 0.5": a sample, and no header
            return header, rows[start:]
    raise InputError("it holds no numbers")


def _blank_rows(rows: list[CellRow]) -> Array:
    """A lone "" is how a single column marks an empty cell, so it is not blank."""
    return np.array([not any(cells) and len(cells) != 1 for _, cells in rows])


def _axes(cells: Array, header: Sequence[str] | None) -> list[int]:
    """The columns of time, frequency or index. At least one column is left for values."""
    axes = [i for i, column in enumerate(cells.T) if is_even_ramp(column)]
    if header and _AXIS_NAME.match(header[0]):
        if cells.shape[1] == 1 and axes:
            raise InputError(f"it holds the column {header[0]!r}, and no values")
        if cells.shape[1] > 1 and len(cells) > 2 and 0 not in axes:
            raise InputError(
                f"column {header[0]!r} is not evenly spaced; are rows missing or doubled?"
            )
    return axes[: cells.shape[1] - 1]


def _kept_rows(
    blank: Array, lines: Array, choice: str | None, fits: Callable[[int], bool] | None
) -> Array:
    """Which rows count, where a blank one could be padding or a missing sample."""
    if choice is not None or not blank.any():
        return ~blank | (choice == "missing")
    after_first = np.maximum.accumulate(~blank)
    before_last = np.maximum.accumulate(~blank[::-1])[::-1]
    interior = after_first & before_last
    if fits is None:
        possible = [] if (blank & interior).any() else [~blank]
    else:
        readings = {
            r.tobytes(): r for r in (~blank, interior, after_first, before_last, blank | True)
        }
        possible = [reading for reading in readings.values() if fits(int(reading.sum()))]
    if len(possible) == 1:
        return possible[0]
    doubtful = lines[blank & interior] if (blank & interior).any() else lines[blank]
    raise InputError(
        f"line {doubtful[0]} is blank, and could be padding or a missing sample; "
        "pass --blank-lines skip or --blank-lines missing"
    )


def write_table(path: Path, table: Table, delimiter: str) -> None:
    """Write UTF-8 with decimal points, and enough digits to read every number back exactly."""
    columns = table.cells.T.tolist()
    for index, labels in table.labels.items():
        columns[index] = list(map(as_text, labels))
    empty = [np.isnan(column).all() for column in table.cells.T]
    used = [
        i for i in range(len(columns)) if not empty[i] or i in (*table.labels, *table.value_columns)
    ]
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
        if table.header is not None:
            writer.writerow(as_text(table.header[i]) for i in used)
        writer.writerows(zip(*(columns[i] for i in used), strict=True))
