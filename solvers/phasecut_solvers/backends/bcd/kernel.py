"""The compiled loop behind `thin`. Importing this imports Numba."""

import math

import numpy as np

from ...numerics import Array
from ...support import compiled
from .lanes import blend, dot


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
    """Update each row of the flat factor V, whose rows hold `width` real numbers.

    The cost's off-diagonal part is given by rows. `imaginary` is empty if it is real; otherwise
    real and imaginary parts alternate in V. `width` is a multiple of eight.
    """
    g, turned = np.zeros(width), np.zeros(width)
    for k in range(len(starts) - 1):
        row, first, stop = k * width, starts[k], starts[k + 1]
        length = along = 0.0
        if len(imaginary):
            for c in range(0, width, 8):
                blend(0.0, turned, c, 0.0, V, row)
                for p in range(first, stop):
                    blend(1.0, turned, c, imaginary[p], V, columns[p] * width + c)
            for c in range(0, width, 2):
                turned[c], turned[c + 1] = -turned[c + 1], turned[c]
        for c in range(0, width, 8):
            blend(0.0, g, c, 1.0, turned, c)
        for p in range(first, stop):
            weight, other = real[p], columns[p] * width
            for c in range(0, width, 8):
                blend(1.0, g, c, weight, V, other + c)
        for c in range(0, width, 8):
            length += dot(g, c, g, c)
            along += dot(g, c, V, row + c)
        if length > 1e-200:  # otherwise every direction is as good as the present one
            # The row becomes (1 + momentum) · (-g / ‖g‖) - momentum · row, at unit length.
            pull = -(1 + momentum) / math.sqrt(length)
            scale = 1 / math.sqrt((1 + momentum) ** 2 + momentum**2 - 2 * momentum * pull * along)
            for c in range(0, width, 8):
                blend(-momentum * scale, V, row + c, pull * scale, g, c)
