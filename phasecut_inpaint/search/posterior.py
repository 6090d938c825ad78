"""The posterior mean of the gap under noisy magnitudes, by expectation propagation."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import i0e, i1e

from phasecut_solvers import UnitDiagonalSDP
from phasecut_solvers.numerics import Array, phases
from phasecut_solvers.problems import smoothed
from phasecut_solvers.support import clock, require_count, require_positive, threads_for

from ..estimate import Estimate, estimate_from, fill_of
from ..problem import as_inpainting
from .beliefs import Belief, Sites, combine, limiting_sites, matched_sites

_STEP = 0.7
_RUNAWAY = 100
_PRIOR_SMOOTHING = 1.2  # bins: narrow enough to follow the harmonics of speech
_NODES = (np.arange(12) + 0.5) / 12


def posterior_mean(
    sdp: UnitDiagonalSDP,
    start: Estimate | ArrayLike | None = None,
    *,
    noise: float | None = None,
    iterations: int = 50,
) -> Estimate:
    """Average over the signals that the noisy magnitudes allow, instead of fitting the noise.

    The model is b = |Φ x| + white Gaussian noise, with x a stationary Gaussian signal whose
    power spectrum is learnt along the way.

    Parameters
    ----------
    sdp : UnitDiagonalSDP
        From `relax`.
    start : Estimate or array, optional
        A good fit, which helps where the noise is low.
    noise : float, optional
        The standard deviation of the noise on a mirror-averaged magnitude, on the unitary scale.
        If omitted it is estimated, by expectation-maximisation.
    iterations : int
    """
    sdp = as_inpainting(sdp)
    require_count("iterations", iterations)
    if noise is not None:
        require_positive("noise", noise)
    form = sdp.reduced
    b, share = form.magnitudes, len(form.gap) / form.length
    fill = np.zeros(len(form.gap)) if start is None else fill_of(sdp, start) / form.unit
    if share == 0 or not b.any():
        return replace(estimate_from(sdp, 0 * fill), noise=noise)

    spectrum = form.spectrum(fill)
    power = smoothed((b**2 + np.abs(spectrum) ** 2) / 2, _PRIOR_SMOOTHING)
    least = 1e-16 * np.mean(b**2)
    # A fit spends d of the L / 2 equations, so its residual understates the noise.
    variance = np.mean((np.abs(spectrum) - b) ** 2) / max(1 - 2 * share, 0.05) + least
    first_fill, first_variance = fill, variance if noise is None else (noise / form.unit) ** 2
    trust = np.full(len(b), 0.0 if start is None else 0.5 / variance)
    sites, losses = Sites(trust, trust * spectrum), []
    bounds, limits = [side / form.unit for side in sdp.bounds or ()], None
    with threads_for(len(fill)):
        for _ in range(iterations):
            if clock.expired() or not form.affords(4):
                break
            if (belief := combine(form, sites, bin_prior=1 / power, limits=limits)) is None:
                break
            variance = max(variance if noise is None else (noise / form.unit) ** 2, least)
            update, variance = _observed(belief, b, variance)
            sites = sites.towards(update, _STEP)
            limits = limiting_sites(belief, limits, *bounds) if bounds else None
            power = smoothed(np.abs(belief.spectrum) ** 2 + belief.variance, _PRIOR_SMOOTHING)
            fill = belief.fill
            losses.append(form.loss(np.abs(belief.spectrum)) * sdp.scale)
    # With almost no noise and barely enough equations, the iteration can run away from a good fit.
    explained = form.loss(np.abs(spectrum)) + form.length * first_variance
    if start is not None and not form.loss(np.abs(form.spectrum(fill))) <= _RUNAWAY * explained:
        fill, variance = first_fill, first_variance
    level = noise or float(np.sqrt(variance) * form.unit)
    return replace(estimate_from(sdp, fill * form.unit, losses), noise=level)


def _observed(belief: Belief, b: Array, variance: float) -> tuple[Sites, float]:
    """The sites for b = |X| + noise, and the expected squared noise.

    The phase integrates to Bessel functions. The radius is summed on a small grid, centred on
    the product of the cavity's and the observation's Gaussians.
    """
    precision, centre = belief.cavity_precision[:, None], np.abs(belief.cavity_mean)[:, None]
    width = (2 * precision + 1 / variance) ** -0.5
    peak = (2 * precision * centre + b[:, None] / variance) * width**2
    low = np.maximum(peak - 4 * width, 0)
    radii = low + (peak + 4.5 * width - low) * _NODES
    concentration = 2 * precision * centre * radii
    bessel = i0e(concentration)
    mass = radii * bessel * np.exp(-0.5 * ((radii - peak) / width) ** 2)
    mass /= mass.sum(axis=1, keepdims=True)
    mean = np.sum(mass * radii * i1e(concentration) / bessel, axis=1)
    spread = np.sum(mass * radii**2, axis=1) - mean**2
    sites = matched_sites(
        belief.cavity_precision, belief.cavity_mean, mean * phases(belief.cavity_mean), spread
    )
    return sites, float(np.mean(np.sum(mass * (radii - b[:, None]) ** 2, axis=1)))
