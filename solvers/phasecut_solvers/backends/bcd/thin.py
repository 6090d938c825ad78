"""Algorithm 2 on a thin factor: the Mixing method of Wang, Chang and Kolter (arXiv 1706.00476).

With U = V Vᴴ, the update of column k replaces row k of V by -g / ‖g‖, where g = Σ_{j≠k} Mₖⱼ vⱼ.
That needs no more columns than V has. Momentum overshoots each row, as in arXiv 2106.08775.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from ...numerics import Array, unit_rows
from ...problems import UnitDiagonalSDP
from ...support import clock


def kernel_is_quick() -> bool:
    """Whether it is loaded or cached, or the time limit leaves the seconds to compile it."""
    is_loaded = f"{__package__}.kernel" in sys.modules
    return (
        is_loaded
        or clock.spare() > 5
        or any(Path(__file__).parent.glob("__pycache__/kernel.*.nbi"))
    )


def load_kernel() -> None:
    """Import the compiler, and read the kernel from its cache or compile it."""
    ThinFactor(UnitDiagonalSDP(1 - np.eye(2)), np.eye(2)).sweep(1, 0.0)


def random_factor(sdp: UnitDiagonalSDP, rng: np.random.Generator, rank: int) -> Array:
    """(n, rank) Gaussian entries, complex if the problem is."""
    normals = rng.standard_normal((sdp.size, rank * (1 + sdp.is_complex)))
    return normals.view(complex) if sdp.is_complex else normals


class ThinFactor:
    """A factor that is swept in place."""

    def __init__(self, sdp: UnitDiagonalSDP, start: Array) -> None:
        coupling = sp.csr_array(sdp.entries) / sdp.scale
        coupling = sp.csr_array(coupling - sp.diags_array(coupling.diagonal()))
        parts = coupling.data.real, coupling.data.imag if sdp.is_complex else np.empty(0)
        self._places = np.array(coupling.indptr, np.int64), np.array(coupling.indices, np.int64)
        self._entries = np.array(parts[0], float), np.array(parts[1], float)
        self._type = complex if sdp.is_complex else float
        self.restart(start)

    def restart(self, factor: Array) -> None:
        """Go on from this (n, r) factor."""
        rows = np.ascontiguousarray(unit_rows(factor), self._type).view(float)
        self._rank, width = factor.shape[1], -(-rows.shape[1] // 8) * 8
        store = np.zeros(len(rows) * width + 8)
        skip = -store.ctypes.data % 64 // 8  # so that no load straddles two cache lines
        self._rows = store[skip : skip + len(rows) * width].reshape(-1, width)
        self._rows[:, : rows.shape[1]] = rows

    @property
    def factor(self) -> Array:
        """(n, r) a copy."""
        return unit_rows(self._rows.view(self._type)[:, : self._rank])

    def sweep(self, count: int, momentum: float) -> None:
        """So many passes over the rows."""
        from .kernel import sweep_rows

        for _ in range(count):
            sweep_rows(
                *self._places,
                *self._entries,
                self._rows.ravel(),
                self._rows.shape[1],
                float(momentum),
            )


def thin_sweeps(sdp: UnitDiagonalSDP, rank: int, momentum: float) -> Iterator[tuple[Array, float]]:
    """The factor and the objective after each sweep, from a seeded random one."""
    thin = ThinFactor(sdp, random_factor(sdp, np.random.default_rng(0), min(rank, sdp.size)))

    def sweeps() -> Iterator[tuple[Array, float]]:
        while True:
            thin.sweep(1, momentum)
            yield (factor := thin.factor), sdp.objective(factor)

    return sweeps()
