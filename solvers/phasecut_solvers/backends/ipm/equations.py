"""The linear equations of an interior-point step, which may be singular or have free variables."""

from collections.abc import Callable

import numpy as np
import scipy.linalg as sla

from ...numerics import Array, cholesky, cholesky_solve

Solve = Callable[[Array, Array], tuple[Array, Array]]

# Shares of the diagonal to add, in turn, where constraints repeat or rounding errors rule.
_RIDGES = (1e-15, 1e-14, 1e-13, 1e-12, 1e-10, 1e-8, 1e-6)


def _regularised_root(matrix: Array) -> Array | None:
    diagonal = matrix.diagonal().copy()
    diagonal[diagonal <= 0] = 1e-20 * diagonal.max(initial=0) or 1e-20  # an empty row
    for ridge in _RIDGES:
        np.fill_diagonal(matrix, diagonal * (1 + ridge))
        if (root := cholesky(matrix)) is not None:
            return root
    return None


def saddle_solver(M: Array, F: Array) -> Solve | None:
    """Solves M Δy + F Δf = g and Fᵀ Δy = h, for a semidefinite M, which is overwritten.

    Adding ρ F times the second equation to the first makes M definite wherever the pair is
    solvable. None if that fails.
    """
    if F.shape[1] == 0:
        root = _regularised_root(M)
        return None if root is None else lambda g, h: (cholesky_solve(root, g), h)
    positive = M.diagonal()[M.diagonal() > 0]
    rho = float(np.exp(np.log(positive).mean())) if len(positive) else 1.0
    M += rho * (F @ F.T)
    if (outer := _regularised_root(M)) is None:
        return None
    half = sla.solve_triangular(outer, F, lower=True, check_finite=False)
    if (inner := _regularised_root(half.T @ half)) is None:
        return None

    def solve(g: Array, h: Array) -> tuple[Array, Array]:
        g = g + rho * (F @ h)
        d_free = cholesky_solve(inner, F.T @ cholesky_solve(outer, g) - h)
        return cholesky_solve(outer, g - F @ d_free), d_free

    return solve
