"""Algorithm 2 on a thin factor: the Mixing method (Wang, Chang and Kolter, 2017).

With U = V Vᴴ and no barrier, the update of column k of U replaces row k of V by -g / ‖g‖, where
g = Σ_{j≠k} Mₖⱼ vⱼ. That needs no more columns than V has, so V can be *thin*: n × r with r ≪ n.
Momentum moves each row past that best value (Kim and others, 2021, arXiv 2106.08775).

This module lays out the data. The loop itself is in `compiled_sweep`, which is imported only on
first use because Numba is slow to load.
"""

import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ...numerics import Array, unit_rows
from ...problems import UnitDiagonalSDP
from ...support import LANES, is_quick_to_load

_CACHE_LINE_BYTES = 64


def kernel_is_quick() -> bool:
    """Whether the kernel is loaded or cached, or the time limit leaves time to compile it."""
    return is_quick_to_load(f"{__package__}.compiled_sweep")


def load_kernel() -> None:
    """Import Numba, and read the kernel from its cache or compile it, by sweeping a tiny factor."""
    tiny = UnitDiagonalSDP(1 - np.eye(2))
    ThinFactor(tiny, np.eye(2)).sweep(count=1, momentum=0.0)


def random_factor(sdp: UnitDiagonalSDP, rng: np.random.Generator, rank: int) -> Array:
    """An (n, rank) array of Gaussian entries to start from, complex if the problem is."""
    if sdp.is_complex:
        return rng.standard_normal((sdp.size, 2 * rank)).view(complex)
    return rng.standard_normal((sdp.size, rank))


class ThinFactor:
    """A factor V with unit rows, stored as the compiled kernel needs it and swept in place.

    Parameters
    ----------
    sdp : UnitDiagonalSDP
    start : (n, r) array
        The first factor. Its rows are scaled to unit length.
    """

    def __init__(self, sdp: UnitDiagonalSDP, start: Array) -> None:
        M = sp.csr_array(sdp.entries) / sdp.scale
        off_diagonal = sp.csr_array(M - sp.diags_array(M.diagonal()))
        self._starts = np.array(off_diagonal.indptr, np.int64)
        self._columns = np.array(off_diagonal.indices, np.int64)
        self._real = np.array(off_diagonal.data.real, float)
        self._imaginary = np.array(off_diagonal.data.imag, float) if sdp.is_complex else np.empty(0)
        self._type = complex if sdp.is_complex else float
        self.restart(start)

    def restart(self, factor: Array) -> None:
        """Replace V by this (n, r) factor, which may have another number of columns."""
        self._rank = factor.shape[1]
        rows = np.ascontiguousarray(unit_rows(factor), self._type).view(float)
        size, width = rows.shape
        padded_width = LANES * math.ceil(width / LANES)
        self._rows = _aligned_zeros(size * padded_width).reshape(size, padded_width)
        self._rows[:, :width] = rows

    @property
    def factor(self) -> Array:
        """An (n, r) copy of V, without the padding, which later sweeps leave as it is."""
        return unit_rows(self._rows.view(self._type)[:, : self._rank])

    def sweep(self, count: int, momentum: float) -> None:
        """Update every row `count` times. A momentum of zero gives the plain update."""
        from .compiled_sweep import sweep_rows

        cost = self._starts, self._columns, self._real, self._imaginary
        width = self._rows.shape[1]
        for _ in range(count):
            sweep_rows(*cost, self._rows.ravel(), width, float(momentum))


def _aligned_zeros(count: int) -> Array:
    """So many zeros, starting on a cache line, so that no load of the kernel straddles two."""
    store = np.zeros(count + _CACHE_LINE_BYTES)
    first = -store.ctypes.data % _CACHE_LINE_BYTES // store.itemsize
    return store[first : first + count]


def thin_sweeps(sdp: UnitDiagonalSDP, rank: int, momentum: float) -> Iterator[tuple[Array, float]]:
    """Sweep a seeded random factor. After each sweep, yield the (n, rank) V and tr(M V Vᴴ)."""
    start = random_factor(sdp, np.random.default_rng(0), min(rank, sdp.size))
    thin = ThinFactor(sdp, start)

    # An inner generator, so that the work above is done at the call, and is timed as building.
    def sweeps() -> Iterator[tuple[Array, float]]:
        while True:
            thin.sweep(count=1, momentum=momentum)
            factor = thin.factor
            yield factor, sdp.objective(factor)

    return sweeps()
