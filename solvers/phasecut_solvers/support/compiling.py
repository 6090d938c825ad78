"""Compile a kernel with Numba.

Numba takes half a second to import, so it is imported only when a kernel is defined.
"""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from . import clock

# A kernel that is not in the cache is compiled only if the time limit leaves so many seconds.
_COMPILE_SECONDS = 5

_Function = TypeVar("_Function", bound=Callable[..., Any])


def is_quick_to_load(module: str, folder: Path) -> bool:
    """Whether this module of kernels is loaded or cached, or there is time to compile it."""
    if module in sys.modules or clock.spare() > _COMPILE_SECONDS:
        return True
    name = module.rpartition(".")[2]
    return any(folder.glob(f"__pycache__/{name}.*.nbi"))  # Numba's cache


def compiled(function: _Function) -> _Function:
    """Compile a function to vectorised machine code that releases the interpreter's lock.

    The code is cached on disk, if a folder can be written to.
    """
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
