"""Prove an exact fit to be the relaxation's only optimum, without solving the relaxation.

In the letters of `phasecut_solvers.reduced`, a proof is a y whose top block T(y) is definite and
for which S w = 0 at w = [gap, 1]; that is, Φ_v̄ᴴ (y ∘ X) = 0 with X the fit's spectrum.

Write y = q + f. The *free* part f has only lags that no two missing samples are apart, so
T(f) = 0, and q > 0 makes T(y) definite. For one gap under a quarter of the frame the free part
alone can meet the d equations. Whatever equations remain fall to q, found as an analytic centre.
"""

import time

import numpy as np
import scipy.linalg as sla
from scipy import fft

from phasecut_solvers import Answer, Solution, Status
from phasecut_solvers.checks import certify
from phasecut_solvers.numerics import Array, cholesky, cholesky_solve
from phasecut_solvers.problems import PhaseCutSDP, ReducedForm
from phasecut_solvers.support import clock, threads_for

from ..estimate import Estimate

_MAX_NEWTON_STEPS = 60
# The singular value decomposition and the check cost about as many Cholesky factorisations.
_FACTORISATIONS = 100


def certify_fit(sdp: PhaseCutSDP, fit: Estimate) -> Solution | None:
    """The rank-one solution that `fit` stands for, with a dual that proves it; or None.

    The result goes through the same checks as any back end's answer.
    """
    start = time.perf_counter()
    form = sdp.reduced
    fill = fit.signal[sdp.missing]
    with threads_for(len(fill)):
        if len(fill) == 0 or not form.affords(_FACTORISATIONS):
            return None
        if (y := _dual_direction(form, fit.signal / form.unit)) is None:
            return None
        # Any positive multiple is a proof. Take the one whose duality gap is about the loss.
        curvature = form.counts @ (form.magnitudes * y) ** 2
        y *= min(np.sqrt(max(fit.loss / sdp.scale, 1e-14) / curvature), 0.5 / np.abs(y).max())
        t = -float((form.counts * y) @ np.abs(form.spectrum(fill / form.unit)) ** 2)
        answer = Answer(
            status=Status.OPTIMAL,
            factor=sdp.point_of(fill)[:, None],
            dual=form.lift_dual(y, t),
            formulation="reduced",
            message="a dual built for an exact fit",
        )
        elapsed = time.perf_counter() - start
        return certify(sdp, answer, solver="certificate", tolerance=0.0, elapsed=elapsed)


def _dual_direction(form: ReducedForm, signal: Array) -> Array | None:
    L, d = form.length, len(form.gap)
    spectrum = fft.rfft(signal, norm="ortho")
    if not spectrum.any():
        return None
    is_free = np.ones(len(spectrum), bool)
    is_free[form.mirror[form.lags]] = False
    free = np.flatnonzero(is_free)[: 4 * d]  # more would only cost time
    # What a unit of each free lag adds to the d equations.
    effect = signal[(form.gap[:, None] + free) % L] + signal[(form.gap[:, None] - free) % L]
    left, values, right = np.eye(d), np.empty(0), np.empty((0, 0))
    if len(free):
        left, values, right = sla.svd(effect, full_matrices=len(free) < d, check_finite=False)
    rank = int(np.count_nonzero(values > 1e-7 * values.max(initial=0)))

    remaining = np.hstack([left[:, rank:].T, np.zeros((d - rank, 1))])
    if (q := _positive_null_vector((form.spectra(remaining) * spectrum.conj()).real, form)) is None:
        return None
    amounts = -(form.on_gap(q * spectrum) @ left[:, :rank] / values[:rank]) @ right[:rank]
    lags = np.zeros(L)
    lags[free] = amounts
    return q + 2 * fft.rfft(lags).real


def _positive_null_vector(G: Array, form: ReducedForm) -> Array | None:
    """A q > 0 with G (c ∘ q) = 0, or None.

    Newton's method maximises Σ cₖ log(1 + (Gᵀλ)ₖ), whose gradient is G (c ∘ q) at
    q = 1 / (1 + Gᵀλ). It is unbounded exactly where no such q exists.
    """
    c = form.counts
    level = np.ones(len(c))
    if len(G) == 0:
        return level
    for _ in range(_MAX_NEWTON_STEPS):
        if not clock.affords(2.0 * len(G) * G.size):
            return None
        scaled = G * (np.sqrt(c) / level)
        if (root := cholesky(scaled @ scaled.T)) is None:
            return None
        change = cholesky_solve(root, scaled @ np.sqrt(c)) @ G / level
        if change.max() < 0.5:  # Newton's linear prediction of q is positive, and meets G exactly
            change += cholesky_solve(root, scaled @ (np.sqrt(c) * (1 - change))) @ G / level
            return (1 - change) / level
        if change.min() >= 0:
            return None
        steps = np.array([0.1, 0.3, 0.5, 0.7, 0.85, 0.95]) / -change.min()
        level = level * (1 + steps[np.argmax(np.log1p(np.outer(steps, change)) @ c)] * change)
    return None
