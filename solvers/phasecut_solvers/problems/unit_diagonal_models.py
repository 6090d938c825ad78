"""The relaxation and its dual, declared in CVXPY."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from ..numerics import Array
from .declaring import Model

if TYPE_CHECKING:
    import cvxpy as cp


def lifted(M: Array, diagonal: Array | float) -> cp.Problem:
    """The paper's equation: minimise tr(M U) subject to diag U = 1 and U ⪰ 0."""
    import cvxpy as cp

    if np.iscomplexobj(M):
        U = cp.Variable(M.shape, hermitian=True, name="U")
        objective, diag_U = cp.real(cp.trace(M @ U)), cp.real(cp.diag(U))
    else:
        U = cp.Variable(M.shape, symmetric=True, name="U")
        objective, diag_U = cp.trace(M @ U), cp.diag(U)
    return cp.Problem(cp.Minimize(objective), [diag_U == diagonal, U >> 0])


def lifted_model(M: Array, scales: Array, unit: float) -> Model:
    """That equation for D U D, with D = Diag(scales) and the objective divided by `unit`."""
    outer = np.outer(scales, scales)
    problem = lifted(M / (outer * unit), 1 if np.all(scales == 1) else scales**2)

    def read() -> dict[str, Array]:
        multipliers = -np.ravel(problem.constraints[0].dual_value)  # CVXPY's sign is -ν
        matrix = problem.variables()[0].value / outer
        return {"matrix": matrix, "dual": multipliers * scales**2 * unit}

    return Model(problem, read)


def dual_of_lifted(M: Any, unit: float) -> Model:
    """Maximise Σν subject to M - Diag ν ⪰ 0. U is the multiplier of that sparse slack."""
    import cvxpy as cp

    nu = cp.Variable(M.shape[0], name="nu")
    n, is_complex = nu.size, M.dtype.kind == "c"
    if is_complex:  # CVXPY would embed it too, but reads U from only half of the multiplier
        M = sp.block_array([[sp.csr_array(M.real), -M.imag], [M.imag, M.real]])
    slack = M / unit - cp.diag(cp.hstack([nu, nu]) if is_complex else nu) >> 0

    def read() -> dict[str, Array]:
        U = slack.dual_value
        if is_complex:
            U = U[:n, :n] + U[n:, n:] + 1j * (U[n:, :n] - U[:n, n:])
        return {"matrix": U, "dual": nu.value * unit}

    return Model(cp.Problem(cp.Maximize(cp.sum(nu)), [slack]), read)
