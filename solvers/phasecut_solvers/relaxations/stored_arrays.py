"""How an archive holds the arrays of a relaxation, and the checks on reading them back."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..numerics import Array
from ..problems import finite


def stored_part(arrays: Mapping[str, Array], part: str) -> dict[str, Array]:
    """The members of an archive whose names start with this part and a dot, by their own names."""
    prefix = f"{part}."
    return {name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)}


def sparse_arrays(name: str, matrix: Any) -> dict[str, Array]:
    """The two arrays in which an archive holds a sparse matrix."""
    entries = sp.coo_array(matrix, copy=True)  # SciPy may later sort the original in place
    return {name: entries.data, f"{name}_at": np.array(entries.coords)}


def stored_sparse(arrays: Mapping[str, Array], name: str, *shape: int) -> Any:
    """The matrix of this shape that `sparse_arrays` stored."""
    return sp.csr_array((finite(arrays, name), tuple(arrays[f"{name}_at"])), shape)


def stored_numbers(
    arrays: Mapping[str, Array], name: str, dimensions: int, start: int, stop: int
) -> Array:
    """A stored array of indices, once it is known to lie in this range."""
    numbers = finite(arrays, name, None, dimensions)
    if numbers.dtype.kind != "i" or np.any((numbers < start) | (numbers >= stop)):
        raise ValueError(f"{name} is out of range")
    return numbers
