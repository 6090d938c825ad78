"""The compiled loop behind `thin`. Importing this imports Numba.

With U = V Vᴴ, a sweep replaces each row vₖ of V in turn by -g / ‖g‖, where g = Σ_{j≠k} Mₖⱼ vⱼ. The
readable form of a sweep is `descent.sweep`. This one works on eight numbers at a time, by

    blend(a, x, i, b, y, j):   x[i:i+8] = a · x[i:i+8] + b · y[j:j+8]
    dot(x, i, y, j):           the dot product of x[i:i+8] and y[j:j+8].
"""

import math

import numpy as np

from ...numerics import Array
from ...support import LANES, compiled
from .lanes import blend, dot

# A g with a squared norm below this counts as zero.
_LEAST_SQUARED_NORM = 1e-200


@compiled
def sweep_rows(
    starts: Array,
    columns: Array,
    real: Array,
    imaginary: Array,
    V: Array,
    width: int,
    momentum: float,
) -> None:
    """Update each row of the factor V once, in place.

    Parameters
    ----------
    starts, columns : int arrays
        The pattern of the cost's off-diagonal part, in compressed sparse rows: row k has the
        entries p from starts[k] up to starts[k + 1], and entry p lies in columns[p].
    real, imaginary : arrays
        The two parts of those entries. `imaginary` is empty if the cost is real.
    V : (n · width,) array
        The factor, row after row. For a complex cost, real and imaginary parts alternate.
    width : int
        The real numbers in a row, a multiple of eight.
    momentum : float
        How far each row overshoots its best value. Zero gives the plain update.
    """
    g = np.zeros(width)
    imaginary_term = np.zeros(width)  # i Σ Im(Mₖⱼ) vⱼ, which stays zero for a real cost
    for k in range(len(starts) - 1):
        row = k * width
        first = starts[k]
        stop = starts[k + 1]
        if len(imaginary) > 0:
            for c in range(0, width, LANES):
                blend(0.0, imaginary_term, c, 0.0, V, row)  # set it to zero
                for p in range(first, stop):
                    blend(1.0, imaginary_term, c, imaginary[p], V, columns[p] * width + c)
            for c in range(0, width, 2):  # multiply by i: a + i b becomes -b + i a
                a = imaginary_term[c]
                imaginary_term[c] = -imaginary_term[c + 1]
                imaginary_term[c + 1] = a

        # g is that term plus Σ Re(Mₖⱼ) vⱼ.
        for c in range(0, width, LANES):
            blend(0.0, g, c, 1.0, imaginary_term, c)
        for p in range(first, stop):
            weight = real[p]
            other_row = columns[p] * width
            for c in range(0, width, LANES):
                blend(1.0, g, c, weight, V, other_row + c)

        squared_norm = 0.0
        g_dot_row = 0.0
        for c in range(0, width, LANES):
            squared_norm += dot(g, c, g, c)
            g_dot_row += dot(g, c, V, row + c)
        # If g is zero, every direction is as good as the present one.
        if squared_norm > _LEAST_SQUARED_NORM:
            # The row becomes (1 + momentum) · (-g / ‖g‖) - momentum · row, scaled to unit length.
            # The old row has unit length, so the new length follows from the two sums above.
            g_weight = -(1 + momentum) / math.sqrt(squared_norm)
            cross_term = 2 * momentum * g_weight * g_dot_row
            scale = 1 / math.sqrt((1 + momentum) ** 2 + momentum**2 - cross_term)
            for c in range(0, width, LANES):
                blend(-momentum * scale, V, row + c, g_weight * scale, g, c)
