"""How closely a dual point confines the optimal fills of an inpainting problem.

`reduced_form` defines the letters. Weak duality gives wᵀ S w ≤ loss - dual value for every
w = [fill, 1]. Where S's top block T is definite, that confines all fills of a given loss to an
ellipsoid, and so to a ball. The *spread* is that ball's radius over the norm of its centre.
"""

import numpy as np

from phasecut_solvers.numerics import Array, cholesky, cholesky_solve, lanczos, phases

from .reduced_form import SUM_ROUNDING, ReducedForm

# A spread under this is far below what a verdict asks for, so polishing would be wasted.
_SMALL_SPREAD = 1e-4
# Gauss-Newton converges quadratically near an exact fit, so a few steps reach rounding.
_POLISHING_STEPS = 4
# A rough estimate of λ_min(T) is enough, since a Cholesky factorisation then checks it.
_LANCZOS_STEPS = 10
# That estimate lies above λ_min(T), so this share of it is tried first.
_FIRST_SHARE = 0.95
# If the check fails the estimate is halved, up to this many tries in all.
_HALVINGS = 6
# The rounding error of T(y) and its factorisation, as a share of the largest |yₖ|.
_MATRIX_ROUNDING = 4e-15
# The multiples αy that are tried halve this many times, which passes double precision.
_MULTIPLES = 60


def spread(form: ReducedForm, y: Array, fill: Array) -> float:
    """The relative radius of a ball that is proved to hold the (d,) `fill` and every best fit."""
    radius = _relative_radius(form, y, fit=fill, fill=fill)
    if radius < _SMALL_SPREAD:
        return radius
    polished = _polished(form, y, fill)
    if polished is None:
        return radius
    polished_y, polished_fit = polished
    return min(radius, _relative_radius(form, polished_y, fit=polished_fit, fill=fill))


def ellipsoid(form: ReducedForm, y: Array) -> tuple[Array, float] | None:
    """The fill that minimises wᵀ S w, and a positive bound under λ_min(T); or None.

    The eigenvalue is that for the samples themselves, and not for the fill.
    """
    T = form.toeplitz(y)
    root = cholesky(T)
    if root is None:
        return None
    centre = np.zeros(len(T))
    for _ in range(2):  # the second pass takes out the first's rounding errors
        centre -= cholesky_solve(root, form.on_gap(y * form.spectrum(centre)))
    metric = form.measurement.gains**-2.0
    # T - ε I bounds the true T from below, whatever the rounding of the FFT and of a factorisation.
    safe_diagonal = T.diagonal() - _MATRIX_ROUNDING * np.abs(y).max()

    # T ⪰ λ Diag(metric) is proved where the difference has a Cholesky factor.
    lowest = _FIRST_SHARE / _largest_of_inverse(root, metric)
    for _ in range(_HALVINGS):
        np.fill_diagonal(T, safe_diagonal - lowest * metric)
        if cholesky(T) is not None:
            return centre, lowest
        lowest /= 2
    return None


def _largest_of_inverse(root: Array, metric: Array) -> float:
    """Lanczos's estimate of the largest eigenvalue of T⁻¹ Diag(metric), from T's Cholesky root."""
    scales = np.sqrt(metric)

    def inverse(column: Array) -> Array:
        return (scales * cholesky_solve(root, scales * column[:, 0]))[:, None]

    start = np.random.default_rng(0).standard_normal(len(metric))
    return lanczos(inverse, start, _LANCZOS_STEPS)[0]


def _relative_radius(form: ReducedForm, y: Array, *, fit: Array, fill: Array) -> float:
    """The relative radius of a ball around all fills as good as `fit`, widened to hold `fill`.

    It is a ball of the samples themselves, which a window's edge shows far more faintly than the
    fill suggests.

    Any multiple αy with αy < 1 is a certificate too. On exact magnitudes the optimal y is 0 and
    only its direction matters, so a small α gives the smallest ball.
    """
    gains = form.measurement.gains
    found = ellipsoid(form, y)
    if found is None:
        return np.inf
    centre, lowest = found
    if not centre.any():
        return np.inf

    # With X the centre's spectrum, weak duality at αy says of every fill z as good as `fit` that
    #   (z - centre)ᵀ T (z - centre) ≤ loss / α + Σ c y (b² - |X|²) + α Σ c b² y² / (1 - α y).
    energies = form.counts * form.magnitudes**2
    rounding = SUM_ROUNDING * (energies @ np.abs(y))
    linear = y @ (energies - form.counts * np.abs(form.spectrum(centre)) ** 2) + rounding
    alphas = 0.5 ** np.arange(_MULTIPLES) / max(y.max(), 1.0)
    curvature = (energies * y**2 / np.maximum(1 - np.outer(alphas, y), 1e-100)).sum(axis=1)
    loss = form.loss(np.abs(form.spectrum(fit))) + 1e-30
    right_side = max(np.min(loss / alphas + linear + alphas * curvature), rounding)

    radius = max(np.sqrt(right_side / lowest), np.linalg.norm((fill - centre) / gains))
    return float(radius / np.linalg.norm(centre / gains))


def _polished(form: ReducedForm, y: Array, fill: Array) -> tuple[Array, Array] | None:
    """A nearby y, and a nearby exact fit on which its ellipsoid is centred; or None.

    On exact magnitudes the radius shrinks only like the fourth root of the duality gap. Every y
    gives a valid ball, so correcting the solver's can only sharpen the proof.
    """
    b = form.magnitudes
    envelope = form.envelope(b)
    # The last pass takes no Gauss-Newton step. It factorises at the final fill, for use below.
    for step in range(_POLISHING_STEPS + 1):
        spectrum = form.spectrum(fill)
        u = phases(spectrum)
        freedom = np.abs(spectrum) / envelope**2  # how readily each yₖ may change
        weights = freedom * np.abs(spectrum)
        root = cholesky(form.normal_matrix(weights, u))
        if root is None:
            return None
        if step < _POLISHING_STEPS:
            fill = fill - cholesky_solve(root, form.on_gap(weights * (spectrum - b * u)))

    # The fill is the centre where the gradient of wᵀ S w vanishes, so y is changed to cancel it.
    assert root is not None
    gradient = form.on_gap(y * spectrum)
    correction = np.append(cholesky_solve(root, gradient), 0)
    change_of_moduli = (u.conj() * form.spectra(correction[None])[0]).real
    return y - freedom * change_of_moduli, fill
