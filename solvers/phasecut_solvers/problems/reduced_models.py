"""The reduced form for other people's solvers: in CVXPY, and as a cone program."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..numerics import Array, Cone, program_from_rows, psd_factor
from .declaring import Model
from .general import StandardForm
from .reduced import ReducedForm


def reduced_model(form: ReducedForm, weight: float) -> Model:
    """Minimise weight · Σ cₖ (√pₖ(W) - bₖ)² over real W ⪰ 0 with W[d, d] = 1.

    The signal is scaled to a mean power of 1. The powers p are written as a cosine transform of
    the sums r of W over each lag, which are sparse, plus a term in its last column.
    """
    import cvxpy as cp

    L, d = form.length, len(form.gap)
    gain = np.sqrt(L)
    b, c = form.magnitudes * gain, form.counts
    W = cp.Variable((d + 1, d + 1), symmetric=True, name="W")
    p = cp.Variable(len(b), name="p")
    powers, lagged = np.abs(form.known_spectrum * gain) ** 2 * W[d, d], []
    if d:
        basis, sums = form.lag_form()
        basis[:, -d:] *= gain
        sizes = np.linalg.norm(basis, axis=0) + 1e-3
        r = cp.Variable(len(sizes), name="r")
        powers += basis / sizes @ r
        lagged = [r == sp.diags_array(sizes) @ sums @ cp.vec(W, order="C")]
    constraints = [p == powers, W[d, d] == 1, *lagged, W >> 0]
    loss = c @ p - 2 * (c * b) @ cp.sqrt(p) + c @ b**2

    def read() -> dict[str, Array]:
        y = np.minimum(-constraints[0].dual_value / (c * weight), 1 - 1e-12)
        t = float(constraints[1].dual_value) / (weight * L)
        return {"factor": factor_of_model(form, W.value), "dual": form.lift_dual(y, t)}

    return Model(cp.Problem(cp.Minimize(weight * loss), constraints), read)


def factor_of_model(form: ReducedForm, W: Array) -> Array:
    """The factor of the paper's U, from a W whose signal has a mean power of 1."""
    root = psd_factor(W)
    root[:-1] /= np.sqrt(form.length)
    return form.lift(root)


def reduced_standard_form(form: ReducedForm) -> StandardForm:
    """Beside W, a block [[pₖ, sₖ], [sₖ, 1]] ⪰ 0 per bin states sₖ ≤ √pₖ."""
    order, bins = len(form.gap) + 1, len(form.magnitudes)
    b, c = form.magnitudes * np.sqrt(form.length), form.counts
    powers, corner = form.dense_rows()
    first, last = (sp.kron(sp.eye_array(bins), np.eye(4)[[entry]]) for entry in (0, 3))
    cost = np.column_stack([c, -c * b, -c * b, 0 * c]).reshape(1, -1)
    rows = sp.block_array([[None, cost], [powers, -first], [corner, None], [None, last]])

    def read(x: Array, multipliers: Array) -> dict[str, Any]:
        y, t = np.minimum(-multipliers[:bins] / c, 1 - 1e-12), -multipliers[bins] / form.length
        W = x[: order**2].reshape(order, order)
        return {"factor": factor_of_model(form, W), "dual": form.lift_dual(y, t)}

    cones = [Cone("symmetric", order)] + [Cone("symmetric", 2)] * bins
    rhs = np.append(np.zeros(bins), np.ones(bins + 1))
    return StandardForm(program_from_rows(cones, rows, rhs), read)
