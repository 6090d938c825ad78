"""NumPy .npy and MATLAB .mat arrays."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from phasecut_solvers import InputError
from phasecut_solvers.fileio import PathLike, readable
from phasecut_solvers.linalg import Array

MAX_BYTES = 1e9
MAX_VALUES = 100_000_000

_MATLAB_NUMBERS = ("double", "single", "int", "uint")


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


def read_mat(path: PathLike, variable: str | None, option: str) -> tuple[dict[str, Any], str]:
    """A .mat file's variables, and the name of the chosen one: by default its only array."""
    file = readable(path, MAX_BYTES)
    try:
        listing = scipy.io.whosmat(file)
        if sum(np.prod(shape, dtype=float) for _, shape, _ in listing) > MAX_VALUES:
            raise InputError(f"it holds over the limit of {MAX_VALUES:,} values")
        contents = scipy.io.loadmat(file, mat_dtype=False)
    except NotImplementedError:
        raise InputError(f"{path}: MATLAB 7.3 files are not read; save with '-v7'") from None
    except Exception as error:  # SciPy raises many kinds on a damaged file
        raise InputError(f"{path}: not a readable .mat file ({error})") from None
    kinds = {name: kind for name, _, kind in listing}
    names = [n for n, shape, kind in listing if kind.startswith(_MATLAB_NUMBERS) and max(shape) > 1]
    if variable is None and len(names) == 1:
        variable = names[0]
    if variable not in names:
        found = ", ".join(names) or "none"
        raise InputError(f"{path}: choose an array with {option}; its numeric arrays are: {found}")
    assert variable is not None
    variables = {name: value for name, value in contents.items() if not name.startswith("__")}
    for name in names:  # MATLAB stores whole-numbered doubles as integers
        if kinds[name] == "double" and not np.iscomplexobj(variables[name]):
            variables[name] = variables[name].astype(float)
    return variables, variable


def write_npy(path: Path, array: Array) -> None:
    """Write to exactly this path, which `np.save` would extend."""
    with path.open("wb") as file:
        np.save(file, array)
