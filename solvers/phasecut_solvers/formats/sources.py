"""Open whatever `inspect` and `compare` accept as a problem."""

import os
from pathlib import Path

from ..problems import Solution, UnitDiagonalSDP
from ..support import InputError, PathLike
from .archive import load
from .arrays import read_npy
from .sdpa import read_sdpa

Source = UnitDiagonalSDP | Solution | PathLike

SDPA_SUFFIXES = (".dat-s", ".sdpa", ".dat")
PROBLEM_SUFFIXES = (".npz", ".npy", *SDPA_SUFFIXES)


def open_source(source: Source) -> UnitDiagonalSDP | Solution:
    """The problem or solution itself, or what the file at that path holds."""
    if isinstance(source, UnitDiagonalSDP | Solution):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"source: expected a problem, a solution or a path, got {type(source).__name__}; "
            "wrap a matrix in UnitDiagonalSDP, or a signal with `relax`"
        )
    suffix = Path(source).suffix.lower()
    if suffix in SDPA_SUFFIXES:
        return read_sdpa(source)
    if suffix == ".npz":
        return load(source)
    if suffix != ".npy":
        raise InputError(f"{source}: a problem file ends in one of {', '.join(PROBLEM_SUFFIXES)}")
    matrix = read_npy(source)
    try:
        return UnitDiagonalSDP(matrix)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
