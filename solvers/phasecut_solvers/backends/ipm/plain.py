"""Interior-point iterates for any real or complex unit-diagonal SDP."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ...numerics import Array, cholesky, cholesky_inverse, cholesky_solve, hermitian_part, inner
from .steps import Iterate, advance, feasible_iterate, step_to_boundary


def _read(root_U: Array, nu: Array, unit: float) -> dict[str, Array]:
    return {"factor": root_U, "dual": nu * unit}


def plain_iterates(M: Array, unit: float) -> Iterator[Iterate]:
    """Follow U Z = μ I with Z = M - Diag ν and diag U = 1, until rounding errors forbid a step.

    Linearising gives ΔU = μ Z⁻¹ - U + U Diag(Δν) Z⁻¹, and diag(U + ΔU) = 1 then leaves n
    equations in Δν with the Schur matrix Re(U ∘ conj Z⁻¹).
    """
    n = len(M)
    U = np.eye(n, dtype=M.dtype)
    nu = M.diagonal().real - 1.1 * np.abs(M - np.diag(M.diagonal())).sum(axis=1) - 0.1 / n
    root_U: Array | None = np.asfortranarray(U)
    root_Z = cholesky(M - np.diag(nu))
    while root_U is not None and root_Z is not None:
        yield feasible_iterate(inner(M, U), nu.sum(), partial(_read, root_U, nu, unit))
        Z = M - np.diag(nu)
        Z_inverse = cholesky_inverse(root_Z)
        if (schur := cholesky((U * Z_inverse.conj()).real)) is None:
            return
        mu = inner(U, Z) / n

        # Predictor: aim at μ = 0, to learn how far μ can fall.
        d_nu = cholesky_solve(schur, np.ones(n))
        d_U = hermitian_part((U * d_nu) @ Z_inverse) - U
        d_Z = np.diag(-d_nu).astype(M.dtype)
        primal = step_to_boundary(U, root_U, d_U, 1.0)
        dual = step_to_boundary(Z, root_Z, d_Z, 1.0)
        reachable = max(inner(U + primal * d_U, Z + dual * d_Z) / n, 0.0)
        target = mu * np.clip(reachable / mu, 0.25, 1.0) ** 2

        # Corrector: aim at the target, and allow for the predictor's second-order term.
        second = d_U * d_nu
        known = target * Z_inverse.diagonal().real + (second * Z_inverse.T).sum(axis=1).real
        d_nu = cholesky_solve(schur, 1 - known)
        d_U = hermitian_part((U * d_nu + second) @ Z_inverse) + target * Z_inverse - U
        np.fill_diagonal(d_U, 0)
        d_Z = np.diag(-d_nu).astype(M.dtype)
        fraction = 0.9 + 0.08 * min(primal, dual)
        primal, root_U = advance(U, d_U, fraction * step_to_boundary(U, root_U, d_U, 1 / fraction))
        dual, root_Z = advance(Z, d_Z, fraction * step_to_boundary(Z, root_Z, d_Z, 1 / fraction))
        U, nu = U + primal * d_U, nu + dual * d_nu
