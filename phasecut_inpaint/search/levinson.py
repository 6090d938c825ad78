"""Levinson and Durbin's recursion, compiled. Importing Numba is slow, so only long gaps do."""

import numpy as np

from phasecut_solvers.numerics import Array
from phasecut_solvers.support import compiled


@compiled
def _update(forward: Array, backward: Array, following: Array, reflection: float) -> float:
    """Mix the two predictors in place, and correlate the new backward one with `following`."""
    total = 0.0
    for j in range(len(forward)):
        f, b = forward[j], backward[j]
        forward[j], backward[j] = f - reflection * b, b - reflection * f
        total += backward[j] * following[j]
    return total


@compiled
def first_column_of_inverse(column: Array) -> Array:
    """T⁻¹ e₁ for the symmetric Toeplitz T with this first column; zeros if T is not definite."""
    order = len(column)
    # The backward predictor ends at the buffer's end, so that its shift each step costs nothing.
    forward, backward, following = np.zeros(order), np.zeros(order), np.zeros(order)
    forward[0] = backward[-1] = 1.0
    following[:-1] = column[1:]
    error, total = column[0], following[0]
    for k in range(1, order):
        reflection = total / error
        error *= 1 - reflection**2
        if not error > 0:
            return np.zeros(order)
        total = _update(forward[: k + 1], backward[order - 1 - k :], following, reflection)
    return forward / error
