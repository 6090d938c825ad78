"""Lines of text as cells and numbers, whatever separates them."""

import csv
import re

import numpy as np

from ..numerics import Array
from ..support import InputError
from .cells import is_absent, is_data, is_number

_COMMA_DECIMAL = re.compile(r"[+-]?\d+(,\d+)?(e[+-]?\d+)?", re.I | re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})?", re.ASCII)
CellRow = tuple[int, list[str]]  # a line number and its cells; a blank line has none


def _uncommented(lines: list[str]) -> list[tuple[int, str]]:
    """The numbered lines that are no comments. Among the data, `#` and capitals may be an error
    value that we do not know, and `####` a number too wide, so these are refused as cells."""
    kept, among_data = [], False
    for number, line in enumerate(lines, 1):
        first = re.split(r"[\s,;|]", line, maxsplit=1)[0]
        if re.match(r"#|%|sep=", line) and not is_absent(first):
            could_be_cell = re.fullmatch(r"#[^a-z]+", first) is not None
            if not (could_be_cell and among_data):
                continue
        among_data = among_data or bool(line.strip())
        kept.append((number, line))
    return kept


def split_cells(lines: list[str], decimal: str | None) -> list[CellRow]:
    """The cells of each line that is no comment. `decimal` is "point", "comma" or None."""
    numbered = _uncommented(lines)
    numeric = [line.strip(" ") for _, line in numbered if re.match(r"""[\s"',;+.|-]*\d""", line)]
    sample = "\n".join(numeric[-2000:] or lines)
    delimiter = next((mark for mark in ";\t|" if mark in sample), None)
    if delimiter is None and "," in re.sub('"[^"]*"', "", sample):
        words = [line for _, line in numbered if line.strip()[:1].isalpha() and not is_data(line)]
        if not _commas_are_decimal(numeric, words, decimal):
            delimiter = ","
    rows = []
    for number, line in numbered:
        if not line.strip():
            cells = []
        elif delimiter is None:
            cells = re.findall(r'"[^"]*"|\S+', line)
        else:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        rows.append((number, [cell.strip().strip("\"'").strip() for cell in cells]))
    return rows


def _commas_are_decimal(numeric: list[str], words: list[str], decimal: str | None) -> bool:
    """Is `3,25` one number or two? Asked only where no other separator appears."""
    if decimal is not None:
        return decimal == "comma"
    cells = [cell for line in numeric for cell in line.split()]
    if not cells or not all(_COMMA_DECIMAL.fullmatch(cell) for cell in cells):
        return False
    if any(re.search(r"^-0,|,0\d|,\d{11}|e", cell, re.I) for cell in cells):
        return True
    whole = np.array([float(cell.partition(",")[0]) for cell in cells])
    if all("," in cell for cell in cells) and (is_even_ramp(whole) or (words and "," in words[-1])):
        return False
    raise InputError(
        f"{next(cell for cell in cells if ',' in cell)!r} could be one number or two columns; "
        "pass --decimal comma or --decimal point"
    )


def cell_values(rows: list[CellRow], decimal: str | None) -> Array:
    """The cells as floats."""
    width = max(len(cells) for _, cells in rows)
    written = [(n, cell) for n, cells in rows for cell in cells if not is_absent(cell)]
    for number, cell in written:
        if not is_number(cell):
            raise InputError(f"line {number}: {cell[:30]!r} is not a number")
    if commas := [(n, cell) for n, cell in written if "," in cell]:
        where = f"line {commas[0][0]}: the comma in {commas[0][1]!r}"
        if decimal == "point" or any("." in cell for _, cell in written):
            raise InputError(f"{where} is among decimal points; remove thousands separators")
        if decimal is None and all(_THOUSANDS.fullmatch(cell) for _, cell in commas):
            raise InputError(
                f"{where} could separate thousands; pass --decimal comma if it does not"
            )
    values = np.full((len(rows), width), np.nan)
    filled = max(max((i for i, c in enumerate(cells) if c), default=0) for _, cells in rows) + 1
    for row, (number, cells) in zip(values, rows, strict=True):
        if any(cells) and len(cells) < filled:
            raise InputError(f"line {number}: {len(cells)} of {filled} cells; is it cut off?")
        row[: len(cells)] = [float(c.replace(",", ".")) if is_number(c) else np.nan for c in cells]
    return values


def is_even_ramp(column: Array) -> bool:
    """Whether it rises in equal steps, as printed to a few digits. It may wrap, like `fftfreq`."""
    if len(column) < 3 or not np.isfinite(column).all():
        return False
    steps = np.diff(column)
    if np.count_nonzero(steps < 0) == 1 and column[0] == 0 > column[-1]:
        steps = steps[steps >= 0]
    return bool(steps.mean() > 0 and np.all(np.abs(steps - steps.mean()) < 0.7 * steps.mean()))
