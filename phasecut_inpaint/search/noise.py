"""Two models of the noise on a magnitude, and what an observed one says about its bin."""

from typing import NamedTuple

import numpy as np
from scipy.special import i0e, i1e

from phasecut_solvers.numerics import Array, phases
from phasecut_solvers.problems import ReducedForm

from .beliefs import Belief, Sites, matched_sites

#: b = |X| + noise, or b = |X| · exp(noise), with white Gaussian noise.
MODELS = ("additive", "proportional")

_MIDPOINTS = (np.arange(12) + 0.5) / 12
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(12)
_WEIGHTS = _WEIGHTS * np.exp(_NODES**2 / 2)


class Noise(NamedTuple):
    """A model, and its noise's variance."""

    model: str
    variance: float


class Observed(NamedTuple):
    """The next sites, the noise to expect, and how well each bin was foreseen by the others."""

    sites: Sites
    noise: Noise
    log_likelihood: float


def residuals(model: str, b: Array, radii: Array) -> Array:
    """The noise that takes these moduli to b."""
    if model == "additive":
        return b - radii
    return np.log(np.maximum(b, 1e-150)) - np.log(np.maximum(radii, 1e-150))


def unevenness(form: ReducedForm, spectrum: Array) -> float:
    """The residuals' power in the worst bands over that in the best, under the fitter model."""
    b = form.magnitudes
    squares = (np.abs(spectrum) - b) ** 2
    both = (
        form.smoothed(sizes, 8.0)[b > 0] for sizes in (squares, squares / form.smoothed(b**2, 1.0))
    )
    return min(float(np.divide(*np.quantile(local, [0.98, 0.02]))) for local in both)


def observe(belief: Belief, b: Array, noise: Noise, leverage: Array | float) -> Observed:
    """Combine each bin's cavity with its magnitude.

    The phase integrates to Bessel functions. The radius is summed on a small grid, centred on
    the product of the cavity's and the observation's Gaussians.
    """
    precision, centre = belief.cavity_precision[:, None], np.abs(belief.cavity_mean)[:, None]
    seen = aim = b[:, None]
    variance: Array | float = noise.variance
    is_additive = noise.model == "additive"
    peak = seen = seen if is_additive else np.maximum(seen, 1e-9 * np.sqrt(np.mean(b**2)))
    for _ in range(1 if is_additive else 3):
        if not is_additive:  # the logarithm, linearised where the product peaks
            aim, variance = peak * (1 + np.log(seen / peak)), noise.variance * peak**2
        width = (2 * precision + 1 / variance) ** -0.5
        moved = (2 * precision * centre + aim / variance) * width**2
        peak = moved if is_additive else np.maximum(moved, peak / 3)
    # Gauss and Hermite's rule, unless its nodes would pass zero.
    is_clear, span = peak > 6 * width, np.maximum(peak, 0) + 5 * width
    radii = np.where(is_clear, peak + width * _NODES, span * _MIDPOINTS)
    misses = residuals(noise.model, seen, radii)
    exponent = -precision * (radii - centre) ** 2 - misses**2 / (2 * noise.variance)
    top = exponent.max(axis=1, keepdims=True)
    concentration = 2 * precision * centre * radii
    bessel = i0e(concentration)
    mass = np.where(is_clear, width * _WEIGHTS, span / 12) * radii * bessel * np.exp(exponent - top)
    total = mass.sum(axis=1, keepdims=True)
    mass /= total
    # How far the phase's mean falls short of the circle, without cancellation.
    far = 0.5 / np.maximum(concentration, 1e5)
    short = np.where(concentration > 1e5, far + far**2 / 2, 1 - i1e(concentration) / bessel)
    along = radii * (1 - short)
    mean = np.sum(mass * along, axis=1)
    spread = np.sum(mass * ((along - mean[:, None]) ** 2 + radii**2 * short * (2 - short)), axis=1)
    mean = mean * phases(belief.cavity_mean)
    sites = matched_sites(belief.cavity_precision, belief.cavity_mean, mean, spread, leverage)
    density = total * precision / np.sqrt(noise.variance) / (1 if is_additive else seen)
    # MacKay's form of the update: EM's fixed point, reached in far fewer steps.
    means, squares = (np.sum(mass * misses**power, axis=1) for power in (1, 2))
    freedom = np.clip(1 - np.mean(squares - means**2) / noise.variance, 0.1, 1)
    learnt = Noise(noise.model, float(np.mean(means**2) / freedom))
    return Observed(sites, learnt, float(np.mean(np.log(density) + top)))
