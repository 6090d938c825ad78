"""NumPy .npy arrays."""

import io

import numpy as np

from ..numerics import Array
from ..support import InputError, PathLike, readable

MAX_BYTES = 1e9
MAX_VALUES = 100_000_000


def read_npy(path: PathLike) -> Array:
    """The numeric array in a .npy file. Pickles are refused."""
    file = readable(path, MAX_BYTES)
    try:
        # Mapping compares the header with the file's size before anything is allocated.
        array = np.array(np.lib.format.open_memmap(file, mode="r"))
    except (ValueError, EOFError, SyntaxError) as error:
        raise InputError(f"{path}: cut off, or not a numeric .npy array ({error})") from None
    if array.dtype.kind not in "biufc":
        raise InputError(f"{path}: holds {array.dtype} values, not numbers")
    return array


def npy_bytes(array: Array) -> bytes:
    """A .npy file that holds this array."""
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()
