"""The iterates of Algorithm 2, computed at the speed of matrix products.

`descent.sweep` is the readable form. This one differs from it in three ways.

1. It keeps a factor V of U = V Vᴴ, with rows vⱼ. The paper's z is then V[kᶜ] gᴴ and its γ is ‖g‖²,
   where g = Σ_{j≠k} Mₖⱼ vⱼ. So the update of column k of U replaces vₖ by -√(1 - ν) g / ‖g‖. With a
   barrier ν > 0, the row also gets the entry √ν in a new column, which restores its unit length.
2. One matrix product gives g for a whole block of rows. Each row then adds the terms of those rows
   of its own block that have been updated before it.
3. In the paper's problem, M can be made real outside its last row and column. So a real column of V
   stays real while its last entry is zero. A sweep fills the last row, but a real rotation of the
   columns gathers that into two of them. After t sweeps only 2t + 1 columns are complex, which
   halves the arithmetic. V is stored as [C, R], where R holds the columns that are still real.
"""

import math
from collections.abc import Iterator

import numpy as np

from ...numerics import Array
from ...problems import UnitDiagonalSDP

# So many rows share one product with all of V, which is enough for it to run at full speed.
_BLOCK = 128
# Within a block, so many rows share one product with the block's rows that are already updated.
_INNER_BLOCK = 16
# Imaginary parts up to this share of the largest real part are rounding errors.
_NEGLIGIBLE_IMAGINARY = 1e-13


def blocked_sweeps(sdp: UnitDiagonalSDP, barrier: float) -> Iterator[tuple[Array, float]]:
    """Run Algorithm 2 from U = I. After each sweep, yield a V with U = V Vᴴ, and tr(M U)."""
    # With P = Diag(phases), we sweep Pᴴ U P for the cost Pᴴ M P, which is as real as can be.
    phases = sdp.structure.real_phases
    M = np.multiply(sdp.cost, np.outer(phases.conj() / sdp.scale, phases), order="C")
    first_objective = float(M.trace().real)
    np.fill_diagonal(M, 0)  # the sum for g leaves out j = k
    coupling = _real_if_possible(M[:-1, :-1])
    border = M[:-1, -1]
    keeps_real_columns = coupling.dtype != M.dtype and not barrier

    # An inner generator, so that the work above is done at the call, and is timed as building.
    def sweeps() -> Iterator[tuple[Array, float]]:
        real_columns = sdp.size - 1 if keeps_real_columns else 0
        R, C = np.hsplit(np.eye(sdp.size), [real_columns])
        C = C.astype(M.dtype)
        objective = first_objective
        while True:
            if barrier:  # n spare columns, one for the entry √ν of each row
                C = np.hstack([C, np.zeros_like(C)])
            C, R, change = _sweep(coupling, border, C, R, barrier)
            objective += change
            if barrier:  # back to n columns, with the same C Cᴴ
                C = np.asarray(np.linalg.qr(C.T, mode="r")).T
            yield np.hstack([C, R]) * phases[:, None], objective * sdp.scale

    return sweeps()


def _real_if_possible(matrix: Array) -> Array:
    """A contiguous copy of the matrix, of a real type if its imaginary part is negligible."""
    largest_real = np.abs(matrix.real).max(initial=0)
    largest_imaginary = np.abs(matrix.imag).max(initial=0)
    if largest_imaginary <= _NEGLIGIBLE_IMAGINARY * largest_real:
        matrix = matrix.real
    return np.ascontiguousarray(matrix)


def _sweep(
    coupling: Array, border: Array, C: Array, R: Array, barrier: float
) -> tuple[Array, Array, float]:
    """Update every row of V = [C, R] once. Return the new C and R, and the change in tr(M U).

    `coupling` is M without its last row and column, and `border` is its last column.
    """
    n = len(C)
    length = math.sqrt(1 - barrier)

    # One real array holds V, with the real and imaginary parts of C alternating. `V`, `C` and `R`
    # are views of it. `V` has the coupling's type, as a real coupling acts on both parts alike.
    C_as_reals = np.ascontiguousarray(C).view(float)
    C_width = C_as_reals.shape[1]
    V_as_reals = np.hstack([C_as_reals, R])
    V = V_as_reals.view(coupling.dtype)
    C = V_as_reals[:, :C_width].view(C.dtype)
    R = V_as_reals[:, C_width:]

    def replace_row(k: int, row: Array, g: Array) -> float:
        """Overwrite row k, given like g as real numbers. Return the change in tr(M U)."""
        norm = math.sqrt(g @ g)
        if norm == 0:  # every direction is as good as the present one
            return 0.0
        # The row's share of the objective is 2 ⟨g, row⟩.
        g_dot_old_row = g @ row
        np.multiply(g, -length / norm, out=row)
        if barrier:
            C[k, n + k] = math.sqrt(barrier)
        return -2 * (length * norm + g_dot_old_row)

    change = 0.0
    for start in range(0, n - 1, _BLOCK):
        stop = min(start + _BLOCK, n - 1)
        # `earlier` couples each row to those before it in the block, whose new values it needs.
        block = coupling[start:stop].copy()
        earlier = np.tril(block[:, start:stop])
        block[:, start:stop] -= earlier
        # Row i of G is all the rest of g for row start + i. The last row of R is zero.
        G = block @ V[:-1]
        G.view(float)[:, :C_width] += np.multiply.outer(border[start:stop], C[-1]).view(float)
        for low in range(0, stop - start, _INNER_BLOCK):
            high = min(low + _INNER_BLOCK, stop - start)
            G[low:high] += earlier[low:high, :low] @ V[start : start + low]
            for i in range(low, high):
                g = earlier[i, low:i] @ V[start + low : start + i]
                g += G[i]
                change += replace_row(start + i, V_as_reals[start + i], g.view(float))

    # The last row's g is complex. Rotate R so that g is zero in all but two of its columns.
    if R.size:
        g_parts = np.array([border.real, border.imag]) @ R[:-1]
        R = _rotated(R, g_parts)
        C = np.hstack([C, R[:, :2]])
        R = R[:, 2:]
    g = border.conj() @ C[:-1]
    change += replace_row(n - 1, C[-1].view(float), g.view(float))
    return C, R, change


def _rotated(R: Array, two_rows: Array) -> Array:
    """Overwrite R by R Q, for an orthogonal Q that makes `two_rows` Q zero after two columns.

    Q is the product of the Householder reflections I - τ w wᵀ of a QR factorisation.
    """
    reflections, taus = np.linalg.qr(two_rows.T, mode="raw")
    for index, tau in enumerate(taus):
        # LAPACK stores only the part of w that follows its leading zeros and its 1.
        w = np.concatenate([np.zeros(index), [1], reflections[index, index + 1 :]])
        R -= np.outer(tau * (R @ w), w)
    return R
