"""What the two forms of the interior-point method share: iterates and step lengths."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.linalg as sla

from ..linalg import Array, cholesky

_LANCZOS_STEPS = 8


@dataclass(frozen=True)
class Iterate:
    """A strictly feasible primal-dual pair, with values in multiples of the SDP's scale."""

    objective: float
    bound: float
    #: Gives the factor V and the multipliers ν in the caller's units.
    read: Callable[[], tuple[Array, Array]]

    @property
    def gap(self) -> float:
        """The relative duality gap."""
        return abs(self.objective - self.bound) / max(1.0, abs(self.objective))


@cache
def _lanczos_start(order: int) -> Array:
    start = np.random.default_rng(0).standard_normal(order)
    return start / np.linalg.norm(start)


def step_to_boundary(root: Array, change: Array) -> float:
    """About the largest α ≤ 10 with R Rᴴ + α Δ ⪰ 0: that is, -1 / λ_min(R⁻¹ Δ R⁻ᴴ).

    A few Lanczos steps estimate the eigenvalue at O(n²) each. They can overestimate α, so the
    caller confirms a step by the Cholesky factorisation that it needs anyway.
    """
    order = len(root)
    if order <= 64:
        pencil = sla.get_lapack_funcs("hegst" if np.iscomplexobj(root) else "sygst", (root,))
        lowest = np.linalg.eigvalsh(pencil(change, root, lower=True)[0])[0]
        return float(-1 / min(lowest, -0.1))
    solve = sla.get_blas_funcs("trsv", (root,))
    basis = np.zeros((_LANCZOS_STEPS + 1, order), root.dtype)
    images = np.zeros((_LANCZOS_STEPS, order), root.dtype)
    basis[0] = _lanczos_start(order)
    for k in range(_LANCZOS_STEPS):
        images[k] = solve(root, change @ solve(root, basis[k], lower=True, trans=2), lower=True)
        fresh = images[k]
        for _ in range(2):  # the spectrum is clustered, and one pass loses orthogonality
            fresh = fresh - (basis @ fresh.conj()).conj() @ basis
        norm = np.sqrt(np.vdot(fresh, fresh).real)
        if norm <= 1e-8 * np.abs(images[k]).max():  # an invariant subspace
            break
        basis[k + 1] = fresh / norm
    values, vectors = np.linalg.eigh(basis[:-1].conj() @ images.T)
    # An iterate that lands too near the boundary jams the method, so allow for the residual.
    lowest = values[0] - norm * abs(vectors[-1, 0])
    return float(-1 / min(lowest, -0.1))


def advance(matrix: Array, change: Array, step: float) -> tuple[float, Array | None]:
    """Shorten `step` until matrix + step · change has a Cholesky factor; give both."""
    for _ in range(20):
        if (root := cholesky(matrix + step * change)) is not None:
            return step, root
        step *= 0.85
    return 0.0, None
