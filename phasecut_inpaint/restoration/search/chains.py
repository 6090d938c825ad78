"""Expectation propagation for noisy magnitudes, under one model of the noise and from one start.

Each iteration combines the sites into a Gaussian belief, and updates them by the observed
magnitudes. It also learns the signal's power spectrum, which is the prior, and the noise's level.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from phasecut_solvers.numerics import Array
from phasecut_solvers.support import clock

from ...reduced import PhaseCutSDP, ReducedForm
from .beliefs import Belief, Sites, combine, sites_for_bounds, white_precision
from .gaussians import flops
from .laplace import Prior
from .noise import Noise, observed_sites

# Damping: the sites move this share of the way to their update.
_STEP = 0.7
_PRIOR_SMOOTHING = 1.2  # bins: narrow enough to follow the harmonics of speech
# The iteration has settled once a step moves the mean by this share of its standard deviation.
_SETTLED = 0.02
# Under the edge of a window, a sample's variance is at most this many times the mean power.
_LOUDEST_AT_EDGE = 10


class State(NamedTuple):
    """An iterate, and the sites that the next one starts from."""

    belief: Belief
    sites: Sites
    noise: Noise
    prior: Prior
    #: Of each magnitude given all the others, on average.
    log_likelihood: float


def understatement(form: ReducedForm) -> float:
    """A fit spends d of the L / 2 equations, so its residual understates the noise this much."""
    return 1 / max(1 - 2 * len(form.gap) / form.length, 0.05)


def from_fit(form: ReducedForm, fill: Array, noise: Noise, *, trusted: bool) -> tuple[Sites, Noise]:
    """Return the sites and the noise from which a chain starts at this fill.

    The sites believe a `trusted` fill as far as it fits, and otherwise say nothing. Unless the
    noise is known, its variance is the one that the residuals suggest.
    """
    b = form.magnitudes
    spectrum = form.spectrum(fill)
    squares = noise.residuals(b, np.abs(spectrum)) ** 2
    typical = np.mean(squares)
    if noise.model == "proportional":
        # Weak bins give outliers. A Gaussian's variance is 2.2 times its median square.
        typical = min(2.2 * np.median(squares), 0.3)
    variance = float(typical * understatement(form)) + _least_variance(form, noise)

    precision = np.zeros(len(b))
    if trusted:
        local_error = form.smoothed((np.abs(spectrum) - b) ** 2, 10) * understatement(form)
        sizes = noise.sizes(form.smoothed(b**2, _PRIOR_SMOOTHING))
        precision = 0.5 / np.maximum(local_error, variance * sizes)
    if not noise.is_known:
        noise = noise._replace(variance=variance)
    return Sites(precision, precision * spectrum), noise


def _least_variance(form: ReducedForm, noise: Noise) -> float:
    """The variance at which the magnitudes are as good as exact."""
    powers = form.magnitudes**2
    return 1e-16 * float(np.mean(powers) / np.mean(noise.sizes(powers)))


def chain(sdp: PhaseCutSDP, fill: Array, sites: Sites, noise: Noise) -> Iterator[State]:
    """Yield the iterates, until they settle, run away or time is up."""
    form = sdp.reduced
    b = form.magnitudes
    power = form.smoothed((b**2 + np.abs(form.spectrum(fill)) ** 2) / 2, _PRIOR_SMOOTHING)
    if noise.model == "proportional":  # it cannot make a zero, nor anything near one
        b = np.maximum(b, 1e-3 * np.sqrt(power))
    sample_prior = _sample_prior(sdp, fill)
    bounds = [side / form.unit for side in sdp.bounds or ()]
    bound_sites = None
    best_log_likelihood = -np.inf
    cost = flops(form, extra=bool(bounds) or sample_prior is not None)
    while not clock.expired() and clock.affords(4 * cost):
        prior = Prior(1 / (power * sdp.measurement.redundancy), sample_prior)
        belief = combine(
            form, sites, bin_prior=prior.bins, sample_prior=sample_prior, bound_sites=bound_sites
        )
        if belief is None:
            return
        noise = noise._replace(variance=max(noise.variance, _least_variance(form, noise)))
        observed = observed_sites(belief, b, noise, sdp.measurement.leverage)
        if not observed.log_likelihood > best_log_likelihood - 1:  # it has run away
            return

        sites = sites.towards(observed.sites, _STEP)
        noise = observed.noise
        if bounds:
            bound_sites = sites_for_bounds(belief, bound_sites, *bounds)
        power = form.smoothed(np.abs(belief.spectrum) ** 2 + belief.variance, _PRIOR_SMOOTHING)
        yield State(belief, sites, noise, prior, observed.log_likelihood)

        if np.sum((belief.fill - fill) ** 2) < _SETTLED**2 * belief.fill_variance.sum():
            return
        fill = belief.fill
        best_log_likelihood = max(best_log_likelihood, observed.log_likelihood)


def _sample_prior(sdp: PhaseCutSDP, fill: Array) -> Array | None:
    """Return (d,) precisions for what the bins' prior hardly reaches, or None if it reaches all.

    That is the samples under a window's edge, and whatever lies in unknown bins.
    """
    precision = None
    if sdp.measurement.has_edges:
        gains = sdp.measurement.gains**2
        known_power = np.sum(sdp.known**2) / sdp.scale / max(np.sum(~sdp.missing), 1)
        fill_power = (fill @ fill + 1e-3) / gains.sum()
        precision = (1 / gains - 1 / gains.max()) / (
            _LOUDEST_AT_EDGE * max(known_power, fill_power)
        )
    if not sdp.measurement.is_complete:
        white = np.full(len(fill), white_precision(sdp))
        precision = white if precision is None else precision + white
    return precision
