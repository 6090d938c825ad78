"""The Gaussian half of expectation propagation, which the search and the posterior share.

Each bin's magnitude constraint is stood in for by a circular Gaussian *site* on the spectrum X,
with density exp(-τ |X|² + 2 Re(conj(h) X)). Together the sites make the gap Gaussian. A bin's
*cavity* is what all the other sites say about it; combining that with the true constraint, and
matching mean and variance, gives the bin's next site (Minka, 2001).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from phasecut_solvers.numerics import Array

from ...reduced import PhaseCutSDP, ReducedForm
from .gaussians import moments

# Neighbouring samples move together, so their sites are damped more than the bins'.
_BOUND_SITE_STEP = 0.5
# Where no bin says otherwise, a sample may have this many times the signal's mean power.
_LOUDEST_UNSEEN = 10


@dataclass(frozen=True)
class Sites:
    """(m,) precisions τ, and (m,) shifts h = τ · mean."""

    precision: Array
    shift: Array

    def cavities(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The precisions and the means that remain of these Gaussians without their own sites."""
        # Dividing a site out subtracts its precision and its shift. The floor keeps it positive.
        precision = np.maximum(1 - variance * self.precision, 0.01) / variance
        return precision, (mean / variance - self.shift) / precision

    def towards(self, other: "Sites", share: float | Array) -> "Sites":
        """These sites, moved this share of the way to the other ones."""
        return Sites(
            (1 - share) * self.precision + share * other.precision,
            (1 - share) * self.shift + share * other.shift,
        )


@dataclass(frozen=True)
class Belief:
    """The Gaussian that the sites define.

    Attributes
    ----------
    fill, fill_variance : (d,) array
        The mean and variance of each unknown.
    spectrum, variance : (m,) array
        The mean and variance of each bin.
    cavity_precision, cavity_mean : (m,) array
        Each bin's Gaussian with its own site left out.
    covariance : (d, d) array or None
        Of the fill, where it was formed.
    """

    fill: Array
    spectrum: Array
    variance: Array
    fill_variance: Array
    cavity_precision: Array
    cavity_mean: Array
    covariance: Array | None


def white_precision(sdp: PhaseCutSDP) -> float:
    """A weak prior on each entry of the fill, for a signal of energy 1."""
    return sdp.known.size / _LOUDEST_UNSEEN


def random_sites(b: Array, precision: Array, rng: np.random.Generator) -> Sites:
    """Return sites whose means have random phases and a random share of b, for a restart."""
    means = rng.random() * b * np.exp(2j * np.pi * rng.random(len(b)))
    return Sites(precision, precision * means)


def combine(
    form: ReducedForm,
    sites: Sites,
    *,
    bin_prior: Array | float = 0.0,
    sample_prior: Array | None = None,
    bound_sites: Sites | None = None,
    texture: tuple[Array, Array] | None = None,
) -> Belief | None:
    """Multiply the sites and zero-mean priors of these precisions. None if that is singular.

    `bound_sites` are the sites that stand in for bounds on the samples; see `sites_for_bounds`.
    `texture` is the (d, d) precision and the (d,) shift from a `TexturePrior`.
    """
    bin_precision = sites.precision + bin_prior
    shift = form.on_gap(sites.shift - bin_precision * form.known_spectrum)
    if bound_sites is not None:
        shift += bound_sites.shift
        sample_prior = bound_sites.precision + (0 if sample_prior is None else sample_prior)
    if texture is not None:
        texture_precision, texture_shift = texture
        shift += texture_shift
        sample_prior = texture_precision + (0 if sample_prior is None else np.diag(sample_prior))
    found = moments(form, bin_precision, sample_prior, shift)
    if found is None:
        return None
    spectrum = form.spectrum(found.mean)
    variance = np.maximum(found.bin_variances, 1e-14 * found.bin_variances.max())
    cavity_precision, cavity_mean = sites.cavities(spectrum, variance)
    return Belief(
        fill=found.mean,
        spectrum=spectrum,
        variance=variance,
        fill_variance=found.sample_variances,
        cavity_precision=cavity_precision,
        cavity_mean=cavity_mean,
        covariance=found.covariance,
    )


def matched_sites(
    precision: Array, cavity_mean: Array, mean: Array, variance: Array, leverage: Array | float
) -> Sites:
    """The sites that turn a cavity into this mean and variance.

    Each is kept informative, but only as far as its `leverage` allows: many bins that hardly see
    the gap would otherwise add up to a false certainty.
    """
    shrinkage = np.clip(variance * precision, 1e-3, 1 - np.minimum(0.16 * leverage, 0.04))
    return _shrinking_sites(precision, cavity_mean, mean, shrinkage)


def _shrinking_sites(precision: Array, cavity_mean: Array, mean: Array, shrinkage: Array) -> Sites:
    """The sites that move a cavity to this mean, and multiply its variance by `shrinkage`."""
    return Sites(precision * (1 / shrinkage - 1), precision * (mean / shrinkage - cavity_mean))


def sites_for_bounds(belief: Belief, old: Sites | None, lower: Array, upper: Array) -> Sites:
    """Return the next (d,) sites for lower ≤ sample ≤ upper, from the `old` ones if there are any.

    The bounds cut off each sample's Gaussian cavity. With them at a and b standard deviations from
    its centre, and Z = Φ(b) - Φ(a), the truncated normal distribution has, in the same units,

        mean = (φ(a) - φ(b)) / Z,    variance = 1 + (a φ(a) - b φ(b)) / Z - mean².
    """
    if old is None:
        old = Sites(np.zeros(len(lower)), np.zeros(len(lower)))
    precision, centre = old.cavities(belief.fill, belief.fill_variance)
    deviation = precision**-0.5
    a = np.clip((lower - centre) / deviation, -1e4, 1e4)
    b = np.clip((upper - centre) / deviation, -1e4, 1e4)
    b = np.maximum(b, a + 1e-3)

    # Work in the left tail, where the logarithm of the normal distribution keeps its digits.
    sign = np.where(a + b > 0, -1.0, 1.0)
    a, b = np.sort([sign * a, sign * b], axis=0)
    log_mass = log_ndtr(b) + np.log1p(-np.exp(log_ndtr(a) - log_ndtr(b)))
    density_a = np.exp(-(a**2) / 2 - log_mass) / np.sqrt(2 * np.pi)
    density_b = np.exp(-(b**2) / 2 - log_mass) / np.sqrt(2 * np.pi)
    offset = density_a - density_b
    shrinkage = np.clip(1 + a * density_a - b * density_b - offset**2, 1e-2, 1)
    mean = np.clip(centre + sign * deviation * offset, lower, upper)

    return old.towards(_shrinking_sites(precision, centre, mean, shrinkage), _BOUND_SITE_STEP)
