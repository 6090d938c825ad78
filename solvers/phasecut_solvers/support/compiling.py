"""Compile a kernel with Numba, which takes half a second to import. So only kernels' modules do."""

from collections.abc import Callable
from typing import Any, TypeVar

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """Vectorised, free of the interpreter's lock, and cached on disk where it can be."""
    import numba

    # Sums may be reordered, but NaN and infinity keep their meaning.
    options = {
        "fastmath": {"reassoc", "contract", "nsz", "arcp"},
        "nogil": True,
        "error_model": "numpy",
    }
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:  # no folder takes the cache
        return numba.njit(function, **options)
