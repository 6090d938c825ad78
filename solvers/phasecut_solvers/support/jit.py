"""Compile a kernel with Numba.

Numba takes half a second to import, so it is imported only when a kernel is defined.
"""

import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

from . import clock

#: A kernel that states its own vector operations works on this many numbers at once.
LANES = 8
# A kernel that is not in the cache is compiled only if the time limit leaves so many seconds.
_COMPILE_SECONDS = 5

_Function = TypeVar("_Function", bound=Callable[..., Any])


def is_quick_to_load(module: str) -> bool:
    """Whether this module of kernels is loaded or cached, or there is time to compile it."""
    if clock.spare() > _COMPILE_SECONDS:
        return True
    kernels = [each for each in vars(import_module(module)).values() if hasattr(each, "signatures")]
    return any(kernel.signatures or _is_cached(kernel) for kernel in kernels)


def _is_cached(kernel: Any) -> bool:
    folder = kernel.stats.cache_path
    return folder is not None and any(Path(folder).glob(f"*.{kernel.__name__}-*.nbi"))


def compiled(function: _Function) -> _Function:
    """Compile a function to vectorised machine code that releases the interpreter's lock.

    The code is cached on disk. A cache only saves time, so no fault of it stops the function.
    """
    import numba
    from numba.core import caching, serialize

    class WithChecksum(caching.CompileResultCacheImpl):
        """zlib's checksum catches damaged machine code, which would otherwise be run."""

        def reduce(self, result: Any) -> bytes:
            return zlib.compress(serialize.dumps(super().reduce(result)))

        def rebuild(self, context: Any, data: bytes) -> Any:
            return super().rebuild(context, pickle.loads(zlib.decompress(data)))

    class Optional(caching.FunctionCache):
        _impl_class = WithChecksum

        def load_overload(self, *arguments: Any) -> Any:
            with suppress(Exception):  # unpickling a damaged file can raise anything
                return super().load_overload(*arguments)
            with suppress(OSError):
                self.flush()
            return None

        def save_overload(self, *arguments: Any) -> None:
            with suppress(Exception):
                super().save_overload(*arguments)

    # Sums may be reordered, but NaN and infinity keep their meaning.
    fastmath = {"reassoc", "contract", "nsz", "arcp"}
    kernel: Any = numba.njit(function, fastmath=fastmath, nogil=True, error_model="numpy")
    with suppress(RuntimeError):  # no folder takes the cache
        kernel._cache = Optional(function)
    return kernel
