"""Algorithm 2 at matrix-product speed.

With U = V Vᴴ, the update of column k replaces row k of V by -g / ‖g‖, where g = Σ_{j≠k} Mₖⱼ vⱼ.
One product gives g for a whole block of rows; each row then adds the rows of its own block that
have changed since.
"""

import math
from collections.abc import Iterator

import numpy as np

from ...numerics import Array
from ...problems import UnitDiagonalSDP

_BLOCK = 128
_INNER_BLOCK = 16


def blocked_sweeps(sdp: UnitDiagonalSDP, barrier: float) -> Iterator[tuple[Array, float]]:
    """The factor and the objective after each sweep, from V = I."""
    twist = sdp.twist()
    M = np.multiply(sdp.cost, np.outer(twist.conj() / sdp.scale, twist), order="C")
    objective = float(M.trace().real)
    np.fill_diagonal(M, 0)
    # A real coupling halves the arithmetic. The last row and column stay complex.
    coupling = M[:-1, :-1]
    if np.abs(coupling.imag).max(initial=0) <= 1e-13 * np.abs(coupling.real).max(initial=0):
        coupling = coupling.real
    coupling = np.ascontiguousarray(coupling)

    def sweeps(objective: float) -> Iterator[tuple[Array, float]]:
        V = np.eye(sdp.size, dtype=M.dtype)
        while True:
            if barrier:  # each new row takes a direction of its own, in n spare columns
                V = np.hstack([V, np.zeros_like(V)])
            objective += _sweep(coupling, M[:-1, -1], V, barrier)
            if barrier:
                V = np.ascontiguousarray(np.asarray(np.linalg.qr(V.T, mode="r")).T)
            yield V * twist[:, None], objective * sdp.scale

    return sweeps(objective)


def _sweep(coupling: Array, border: Array, V: Array, barrier: float) -> float:
    """Update every row of V in place, and return the change in the objective."""
    n = len(V)
    rows = V.view(coupling.dtype)  # a real coupling acts on real and imaginary parts alike
    flat = V.view(float)
    shrink, fresh = math.sqrt(1 - barrier), math.sqrt(barrier)

    def replace_row(k: int, g: Array) -> float:
        if (norm := math.sqrt(g @ g)) == 0:  # every direction is as good as the present one
            return 0.0
        before = g @ flat[k]
        np.multiply(g, -shrink / norm, out=flat[k])
        if barrier:
            V[k, n + k] = fresh
        return -2 * (shrink * norm + before)

    change = 0.0
    for start in range(0, n - 1, _BLOCK):
        stop = min(start + _BLOCK, n - 1)
        block = coupling[start:stop].copy()
        earlier = np.tril(block[:, start:stop])
        block[:, start:stop] -= earlier
        G = block @ rows[:-1]
        G += np.multiply.outer(border[start:stop], V[-1]).view(G.dtype)
        for low in range(0, stop - start, _INNER_BLOCK):
            high = min(low + _INNER_BLOCK, stop - start)
            G[low:high] += earlier[low:high, :low] @ rows[start : start + low]
            for i in range(low, high):
                g = earlier[i, low:i] @ rows[start + low : start + i]
                g += G[i]
                change += replace_row(start + i, g.view(float))
    return change + replace_row(n - 1, (border.conj() @ V[:-1]).view(float))
