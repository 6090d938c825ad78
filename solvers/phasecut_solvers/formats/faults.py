"""Checks on a whole column of a file at once, which still name the line at fault.

Each takes `lines`, the line number in the file of every entry.
"""

from typing import Any

import numpy as np

from ..numerics import Array
from ..support import InputError
from .limits import MAX_ENTRY


def refuse_first(lines: Array, wrong: Any, fault: str) -> None:
    """Raise, with this description of the fault, at the first entry for which `wrong` is true."""
    if wrong.any():
        raise InputError(f"line {lines[wrong.argmax()]}: {fault}")


def refuse_too_large(lines: Array, values: Array) -> None:
    """Raise at the first value that is too large to be squared."""
    refuse_first(lines, np.abs(values) > MAX_ENTRY, "a number is too large")


def refuse_repeats(lines: Array, *keys: Array) -> None:
    """Raise if two entries agree in every key, as in their row and in their column."""
    order = np.lexsort(keys)  # equal entries become neighbours
    equals_next = np.all([np.diff(key[order]) == 0 for key in keys], axis=0)
    if equals_next.any():
        position = equals_next.argmax()
        first, second = lines[order[position]], lines[order[position + 1]]
        raise InputError(f"line {second}: duplicate of the entry on line {first}")


def require_line_count(lines: Array, count: int) -> None:
    """Raise unless there are as many of these lines as a header promises."""
    if len(lines) < count:
        raise InputError(f"the file is cut off: it has {len(lines)} of its {count} entries")
    if len(lines) > count:
        raise InputError(f"line {lines[count]}: the header promises only {count} entries")


def require_indices(lines: Array, indices: Array, order: int, count: int) -> Array:
    """Check a list of matrix entries, and return their (2, count) rows and columns, from 0.

    `indices` holds them as the file does, with shape (count, 2) and counted from 1 to `order`.
    """
    require_line_count(lines, count)
    with np.errstate(invalid="ignore"):  # a number that is too large is refused below
        whole = indices.astype(np.int64)
    wrong = (whole != indices) | (indices < 1) | (indices > order)
    refuse_first(lines, wrong.any(axis=1), f"an index must be a whole number from 1 to {order}")
    whole -= 1
    return whole.T
