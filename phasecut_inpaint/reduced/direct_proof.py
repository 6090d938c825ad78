"""Prove an exact fit to be the relaxation's only optimum, without solving the relaxation.

In the letters of `reduced_form`, a proof is a y whose top block T(y) is definite and for
which S w = 0 at w = [fill, 1]; that is, Φ_v̄ᴴ (y ∘ X) = 0 with X the fit's spectrum. Such a y is
called a *dual certificate*. Every exact fit W has ⟨S, W⟩ = 0, and S has no other null vector than
w, so W = w wᵀ.

Write y = q + f. The *free* part f has only lags that no two missing samples are apart, so
T(f) = 0, and q > 0 makes T(y) definite. For one gap under a quarter of the frame the free part
alone can meet the d equations. Whatever equations remain fall to q, found as an analytic centre.
"""

import time
from collections.abc import Callable

import numpy as np
import scipy.linalg as sla

from phasecut_solvers import Answer, Solution, Status
from phasecut_solvers.numerics import Array, cholesky, cholesky_solve, phases
from phasecut_solvers.solving import certify
from phasecut_solvers.support import clock, fits, threads_for

from .estimate import Estimate
from .reduced_form import SAFE_MULTIPLIER, ReducedForm
from .sdp import PhaseCutSDP

# Newton's method has either found q or run off to infinity long before this many steps.
_MAX_NEWTON_STEPS = 60
# The singular value decomposition and the check cost about as many Cholesky factorisations.
_FACTORISATIONS = 100
# A free direction is used if its effect is this share of the largest. A weaker one needs a huge f.
_USABLE = 1e-7
# The share of the mean power under which the starting envelope does not fall.
_FLOOR = 0.03
# A q that spans more than this proves nothing in double precision.
_WIDEST = 1e13
# More free lags than this for each missing sample would only cost time.
_LAGS_PER_SAMPLE = 4
# A search is not begun unless the budget pays for this many Newton steps.
_LEAST_NEWTON_STEPS = 5
# The line search tries these shares of the step at which some 1 / qₖ would reach zero.
_STEP_SHARES = np.array([0.1, 0.3, 0.5, 0.7, 0.85, 0.95])
# A predicted q is accepted once it keeps more than this share of every entry of the present one.
_SAFELY_POSITIVE = 0.5
# Normal equations are trusted if every pivot of their factor is above this share of the first.
_LEAST_PIVOT = 1e-6
# A relative loss below this is rounding, and a duality gap as small could not be checked.
_LEAST_LOSS = 1e-14

Projection = Callable[[Array], Array]


def certify_fit(sdp: PhaseCutSDP, fit: Estimate, budget: float) -> Solution | None:
    """The rank-one solution that `fit` stands for, with a dual that proves it; or None.

    The result goes through the same checks as any back end's answer.
    """
    start = time.perf_counter()
    form = sdp.reduced
    fill = sdp.measurement.fill_in(fit.signal)
    with threads_for(len(fill)):
        y = dual_direction(form, fill / form.unit, budget)
        if y is None:
            return None
        # Any positive multiple is a proof. Take the one whose duality gap is about the loss.
        curvature = form.counts @ (form.magnitudes * y) ** 2
        relative_loss = max(fit.loss / sdp.scale, _LEAST_LOSS)
        y *= min(np.sqrt(relative_loss / curvature), SAFE_MULTIPLIER / np.abs(y).max())
        # This t makes wᵀ S w = 0.
        t = -float((form.counts * y) @ np.abs(form.spectrum(fill / form.unit)) ** 2)
        answer = Answer(
            status=Status.OPTIMAL,
            factor=sdp.phases_of(fill)[:, None],
            dual=form.lift_dual(y, t),
            formulation="reduced",
            message="a dual built for an exact fit",
        )
        elapsed = time.perf_counter() - start
        reason = "the search found an exact fit"
        return certify(sdp, answer, solver="certificate", reason=reason, seconds=elapsed)


def dual_direction(form: ReducedForm, fill: Array, budget: float) -> Array | None:
    """(m,) a certificate y for this (d,) fill, or None if `budget` dense flops find none."""
    d = len(fill)
    spectrum = form.spectrum(fill)
    if d == 0 or not spectrum.any():
        return None
    if 10.0 * d**3 > budget or not form.affords(_FACTORISATIONS):
        return None
    # No certificate is known where many frames lie wholly within the gap, and looking takes long.
    frames = form.measurement.frames
    if frames is not None and d > 2 * frames.shape[1]:
        return None

    # Column j of `effects` is what one unit of free direction j adds to the d equations.
    effects, free_part_of = form.measurement.free_lags(fill * form.unit, _LAGS_PER_SAMPLE * d)
    if not effects.any():
        return _positive_null_vector(form, spectrum, budget)
    remaining, least_squares = _complement_and_solver(effects / form.unit)
    q = _positive_null_vector(form, spectrum, budget, basis=remaining)
    if q is None:
        return None
    # What q leaves of the equations lies in the range of the effects, so a free part cancels it.
    amounts = least_squares(form.on_gap(q * spectrum))
    return q - free_part_of(amounts)


def _complement_and_solver(effects: Array) -> tuple[Array, Callable[[Array], Array]]:
    """Split the d equations into those that the (d, k) effects can meet, and the rest.

    Returns an orthonormal basis of the rest, and a function that gives the (k,) amounts whose
    effect is nearest to a (d,) vector.
    """
    order, count = effects.shape
    if count < order:  # a QR factorisation is several times quicker, where it will do
        Q, R = sla.qr(effects, check_finite=False)
        pivots = np.abs(R.diagonal())
        if pivots.min() > np.sqrt(_USABLE) * pivots.max():
            return Q[:, count:], lambda v: sla.solve_triangular(R[:count], v @ Q[:, :count])
    left, values, right = sla.svd(effects, full_matrices=count < order, check_finite=False)
    rank = int(np.count_nonzero(values > _USABLE * values[0]))
    return left[:, rank:], lambda v: (v @ left[:, :rank] / values[:rank]) @ right[:rank]


def _positive_null_vector(
    form: ReducedForm, spectrum: Array, budget: float, *, basis: Array | None = None
) -> Array | None:
    """A q > 0 with G (c ∘ q) = 0, or None. G holds the equations in this basis, or all of them.

    Newton's method maximises Σ cₖ log(s + Gᵀλ)ₖ, whose gradient is G (c ∘ q) at q = 1 / (s + Gᵀλ).
    It is unbounded exactly where no such q exists. Starting from the spectrum's envelope s keeps
    q small on the strong bins, whose errors weigh most in a proof.
    """
    c = form.counts
    power = form.envelope(np.abs(spectrum))
    level = power / power.mean() + _FLOOR  # s + Gᵀλ, which is 1 / q
    if basis is not None and basis.shape[1] == 0:
        return 1 / level
    step_flops, memory = _newton_step_cost(form, basis)
    if _LEAST_NEWTON_STEPS * step_flops > budget or not fits(memory):
        return None
    G = None
    if basis is not None:
        G = (form.measurement.forward(basis.T) * spectrum.conj()).real

    for _ in range(int(min(_MAX_NEWTON_STEPS, budget / step_flops))):
        if not clock.affords(2 * step_flops):
            return None
        if G is None:
            project = _projection_by_fft(form, spectrum, level)
        else:
            project = _projection_by_rows(G, c, level)
        if project is None:
            return None
        # Newton's step multiplies the level by 1 + change. To first order q becomes
        # (1 - change) / level, which meets the equations exactly.
        change = project(np.ones(len(c)))
        if change.max() < 1 - _SAFELY_POSITIVE:
            change += project(1 - change)  # a second projection takes out rounding errors
            return (1 - change) / level
        is_unbounded = change.min() >= 0
        if is_unbounded or level.max() > _WIDEST * level.min():
            return None
        steps = _STEP_SHARES / -change.min()
        increases = np.log1p(np.outer(steps, change)) @ c
        level = level * (1 + steps[np.argmax(increases)] * change)
    return None


def _newton_step_cost(form: ReducedForm, basis: Array | None) -> tuple[float, float]:
    """The dense flops of one step of `_positive_null_vector`, and the bytes to hold its G."""
    fft_flops = 1e4 * form.length
    if basis is None:  # G is applied by FFTs, and is never stored
        order = float(len(form.gap))
        return order**2 * (order / 3 + 1000) + fft_flops, 0
    order = float(basis.shape[1])
    bins = len(form.counts)
    return order**2 * bins + fft_flops, 64 * order * bins


def _projection_by_rows(G: Array, c: Array, level: Array) -> Projection:
    """The projection onto the rows of G / level, in the inner product with weights c."""
    roots = np.sqrt(c)
    scaled = G * (roots / level)
    root = cholesky(scaled @ scaled.T)
    if root is not None and root.diagonal().min() > _LEAST_PIVOT * root[0, 0]:
        return lambda v: cholesky_solve(root, scaled @ (roots * v)) @ scaled / roots
    # Near the end of tightness the levels span ten decades, and their squares too many.
    Q = sla.qr(scaled.T, mode="economic", check_finite=False)[0]
    return lambda v: Q @ (roots * v @ Q) / roots


def _projection_by_fft(form: ReducedForm, spectrum: Array, level: Array) -> Projection | None:
    """As `_projection_by_rows`, for all d equations and by FFTs; None if they are dependent."""
    scaled = spectrum / level
    root = cholesky(form.normal_matrix(np.abs(scaled) ** 2, phases(spectrum)))
    if root is None:
        return None

    def project(v: Array) -> Array:
        weights = cholesky_solve(root, form.on_gap(v * scaled))
        return (form.measurement.forward(weights) * scaled.conj()).real

    return project
