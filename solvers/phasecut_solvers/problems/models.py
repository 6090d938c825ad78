"""The relaxation declared in CVXPY, in several formulations with one optimal value."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from ..numerics import Array, psd_factor
from .formulations import choose_formulation, row_scales
from .inpainting import PhaseCutSDP
from .unit_diagonal import UnitDiagonalSDP

if TYPE_CHECKING:
    import cvxpy as cp


@dataclass(frozen=True)
class Model:
    """A CVXPY problem, and how to read the fields of an `Answer` from it once it is solved."""

    problem: cp.Problem
    read: Callable[[], dict[str, Array]]


def declare(sdp: UnitDiagonalSDP, formulation: str, unit: float = 1.0) -> Model:
    """Declare `sdp` with its objective divided by `unit`."""
    formulation = choose_formulation(sdp, formulation)
    if isinstance(sdp, PhaseCutSDP) and formulation == "reduced":
        return _reduced(sdp, unit)
    return {"as-written": _as_written, "rescaled": _rescaled, "dual": _dual}[formulation](sdp, unit)


def _lifted(M: Array, diagonal: Array | float) -> cp.Problem:
    """The paper's equation: minimise tr(M U) subject to diag U = 1 and U ⪰ 0."""
    import cvxpy as cp

    if np.iscomplexobj(M):
        U = cp.Variable(M.shape, hermitian=True, name="U")
        objective, diag_U = cp.real(cp.trace(M @ U)), cp.real(cp.diag(U))
    else:
        U = cp.Variable(M.shape, symmetric=True, name="U")
        objective, diag_U = cp.trace(M @ U), cp.diag(U)
    return cp.Problem(cp.Minimize(objective), [diag_U == diagonal, U >> 0])


def _as_written(sdp: UnitDiagonalSDP, unit: float) -> Model:
    return _congruent(sdp, np.ones(sdp.size), unit)


def _rescaled(sdp: UnitDiagonalSDP, unit: float) -> Model:
    """Solve for D U D with D the weights, so that a solver's tolerance falls where it matters."""
    return _congruent(sdp, row_scales(sdp), unit)


def _congruent(sdp: UnitDiagonalSDP, scales: Array, unit: float) -> Model:
    outer = np.outer(scales, scales)
    problem = _lifted(sdp.cost / (outer * unit), 1 if np.all(scales == 1) else scales**2)

    def read() -> dict[str, Array]:
        multipliers = -np.ravel(problem.constraints[0].dual_value)  # CVXPY's sign is -ν
        matrix = problem.variables()[0].value / outer
        return {"matrix": matrix, "dual": multipliers * scales**2 * unit}

    return Model(problem, read)


def _dual(sdp: UnitDiagonalSDP, unit: float) -> Model:
    """Maximise Σν subject to M - Diag ν ⪰ 0. U is the multiplier of that sparse slack."""
    import cvxpy as cp

    nu = cp.Variable(sdp.size, name="nu")
    M = sdp.cost if isinstance(sdp, PhaseCutSDP) else sdp._matrix
    problem = cp.Problem(cp.Maximize(cp.sum(nu)), [M / unit - cp.diag(nu) >> 0])
    return Model(
        problem, lambda: {"matrix": problem.constraints[0].dual_value, "dual": nu.value * unit}
    )


def _reduced(sdp: PhaseCutSDP, unit: float) -> Model:
    """Minimise Σ cₖ (√pₖ(W) - bₖ)² over real W ⪰ 0 with W[d, d] = 1.

    The signal is scaled to a mean power of 1. The powers p are written as the cosine transform
    of the autocorrelation r, which is a sparse function of W.
    """
    import cvxpy as cp

    form = sdp.reduced
    L, d = form.length, len(form.gap)
    gain = np.sqrt(L)
    b, c, x_v = form.magnitudes * gain, form.counts, form.known * gain
    bins = np.arange(len(b))
    cosines = np.cos(2 * np.pi * np.outer(bins, bins) / L)
    by_lag = sp.csr_array(
        (np.ones(d * d), (form.mirror[form.lags].ravel(), np.arange(d * d))), (len(b), d * d)
    )
    cross = (x_v[(form.gap + bins[:, None]) % L] + x_v[(form.gap - bins[:, None]) % L]) * c[:, None]

    W = cp.Variable((d + 1, d + 1), symmetric=True, name="W")
    r = cp.Variable(len(b), name="r")
    p = cp.Variable(len(b), name="p")
    autocorrelation = by_lag @ cp.vec(W[:d, :d], order="C") + cross @ W[:d, d] if d else 0
    known_power = np.abs(form.known_spectrum * gain) ** 2
    constraints = [
        p == cosines @ r + known_power * W[d, d],
        W[d, d] == 1,
        r == autocorrelation / L,
        W >> 0,
    ]
    loss = c @ p - 2 * (c * b) @ cp.sqrt(p) + c @ b**2
    weight = sdp.scale / (L * unit)

    def read() -> dict[str, Array]:
        y = np.minimum(-constraints[0].dual_value / (c * weight), 1 - 1e-12)
        t = float(constraints[1].dual_value) / (weight * L)
        root = psd_factor(W.value)
        root[:-1] /= gain
        return {"factor": form.lift(root), "dual": form.lift_dual(y, t)}

    return Model(cp.Problem(cp.Minimize(weight * loss), constraints), read)
