"""Models of the error on a magnitude, and what an observed magnitude says about its bin."""

from typing import NamedTuple

import numpy as np
from scipy.special import i0e, i1e

from phasecut_solvers.numerics import Array, phases

from ...reduced import ReducedForm
from .beliefs import Belief, Sites, matched_sites

# An integral over a bin's modulus is a sum over so many points, by one of two rules.
_POINTS = 12
_MIDPOINTS = (np.arange(_POINTS) + 0.5) / _POINTS
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(_POINTS)
# The integrand brings its own Gaussian, so that of the Gauss-Hermite rule is divided out.
_WEIGHTS = _WEIGHTS * np.exp(_NODES**2 / 2)
# Above this argument, 1 - I₁ / I₀ is taken from its asymptotic series, to avoid cancellation.
_ASYMPTOTIC = 1e5


class Noise(NamedTuple):
    """How a magnitude b comes from the true modulus r. With e white and Gaussian:

    ============== =====================================================================
    "additive"     b = r + e
    "proportional" b = r exp(e)
    "measured"     b = r + √shape e, with each bin's share learnt from the intact frames
    ============== =====================================================================

    `variance` is e's. It is learnt along with the signal, unless it `is_known`. The root of a
    photon count has very nearly additive noise; a Poisson model restored holograms no better.
    """

    model: str
    variance: float
    shape: Array | float = 1.0
    is_known: bool = False

    def residuals(self, b: Array, radii: Array) -> Array:
        """The e that takes these moduli to b. The bins lie along the last axis."""
        if self.model == "proportional":
            return np.log(np.maximum(b, 1e-150)) - np.log(np.maximum(radii, 1e-150))
        return (b - radii) / np.sqrt(self.shape)

    def sizes(self, powers: Array) -> Array | float:
        """The variance of b - r in bins of these powers, over `variance`."""
        return powers if self.model == "proportional" else self.shape

    def log_density(self, b: Array, radii: Array) -> Array:
        """Return log p(b | r) at these moduli r, up to a constant that all models share."""
        spread = self.variance * self.sizes(b**2)
        return -(self.residuals(b, radii) ** 2 / self.variance + np.log(spread)) / 2

    def as_gaussian(self, b: Array, radii: Array) -> tuple[Array, Array | float]:
        """The mean and variance of a Gaussian in r that is like the density near these moduli."""
        if self.model == "proportional":
            return radii * (1 + np.log(b / radii)), self.variance * radii**2
        return b, self.variance * self.shape


class Observed(NamedTuple):
    """The next sites, the noise to expect, and how well each bin was foreseen by the others."""

    sites: Sites
    noise: Noise
    log_likelihood: float


def unevenness(form: ReducedForm, spectrum: Array) -> float:
    """Return the residuals' power in the worst bands over that in the best.

    Noise is even across the bands, and a wrong minimum is not. The residuals are taken both as they
    are and relative to the power around them, and the smaller ratio counts.
    """
    b = form.magnitudes
    squares = (np.abs(spectrum) - b) ** 2
    relative_squares = squares / form.smoothed(b**2, 1.0)
    ratios = []
    for powers in (squares, relative_squares):
        worst, best = np.quantile(form.smoothed(powers, 8.0)[b > 0], [0.98, 0.02])
        ratios.append(float(worst / best))
    return min(ratios)


def observed_sites(belief: Belief, b: Array, noise: Noise, leverage: Array | float) -> Observed:
    """Combine each bin's cavity with its magnitude, and match a site to the result.

    For a cavity of mean μ and precision p, the phase integrates to a Bessel function. That leaves
    the modulus r with a density proportional to

        p(b | r) r exp(-p (r² + |μ|²)) I₀(2 p |μ| r),

    which is summed on a small grid. Given r, the phase has a von Mises distribution.
    """
    precision, centre = belief.cavity_precision, np.abs(belief.cavity_mean)
    if noise.model == "proportional":  # it cannot make a zero
        b = np.maximum(b, 1e-9 * np.sqrt(np.mean(b**2)))
    radii, weights = _quadrature(precision, centre, b, noise)

    # (points, m): the probability of each modulus.
    exponent = noise.log_density(b, radii) - precision * (radii - centre) ** 2
    largest_exponent = exponent.max(axis=0)
    concentration = 2 * precision * centre * radii
    bessel = i0e(concentration)
    mass = weights * radii * bessel
    mass *= np.exp(exponent - largest_exponent)
    total = mass.sum(axis=0)
    mass /= total
    log_likelihood = float(np.mean(np.log(total * precision) + largest_exponent))

    # Averaging over the phase shortens the mean by the circular variance, 1 - I₁ / I₀.
    leading_term = 0.5 / np.maximum(concentration, _ASYMPTOTIC)
    circular_variance = np.where(
        concentration > _ASYMPTOTIC,
        leading_term + leading_term**2 / 2,
        1 - i1e(concentration) / bessel,
    )
    mean_given_radius = radii * (1 - circular_variance)
    variance_given_radius = radii**2 * circular_variance * (2 - circular_variance)
    mean_length = np.sum(mass * mean_given_radius, axis=0)
    variance = np.sum(
        mass * ((mean_given_radius - mean_length) ** 2 + variance_given_radius), axis=0
    )
    mean = mean_length * phases(belief.cavity_mean)
    sites = matched_sites(precision, belief.cavity_mean, mean, variance, leverage)

    if not noise.is_known:
        noise = _learnt(noise, noise.residuals(b, radii), mass)
    return Observed(sites, noise, log_likelihood)


def _quadrature(precision: Array, centre: Array, b: Array, noise: Noise) -> tuple[Array, Array]:
    """Return the (points, m) moduli and weights of a rule for integrating over each bin's modulus.

    It is centred on the product of the cavity's and the observation's Gaussians.
    """
    # Proportional noise is Gaussian only locally, so its peak is found by iteration.
    is_proportional = noise.model == "proportional"
    peak = b
    for _ in range(3 if is_proportional else 1):
        mean, variance = noise.as_gaussian(b, peak)
        width = (2 * precision + 1 / variance) ** -0.5
        next_peak = (2 * precision * centre + mean / variance) * width**2
        peak = np.maximum(next_peak, peak / 3) if is_proportional else next_peak

    # The Gauss-Hermite rule, unless its nodes would pass zero. Then the midpoint rule.
    is_clear_of_zero = peak > 6 * width
    span = np.maximum(peak, 0) + 5 * width
    radii = np.where(is_clear_of_zero, peak + width * _NODES[:, None], span * _MIDPOINTS[:, None])
    weights = np.where(is_clear_of_zero, width * _WEIGHTS[:, None], span / _POINTS)
    return radii, weights


def _learnt(noise: Noise, residuals: Array, mass: Array) -> Noise:
    """Return the noise with the variance that these (points, m) residuals and their masses suggest.

    This is the update of MacKay (1992). It has the fixed point of expectation maximisation, and
    reaches it in far fewer steps.
    """
    means = np.sum(mass * residuals, axis=0)
    mean_squares = np.sum(mass * residuals**2, axis=0)
    freedom = np.clip(1 - np.mean(mean_squares - means**2) / noise.variance, 0.1, 1)
    return noise._replace(variance=float(np.mean(means**2) / freedom))
