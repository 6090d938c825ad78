"""Estimate the errors of the frames that hold missing samples, from the intact frames beside them.

In an intact frame the error is known: given less computed magnitudes. Three models of its variance
are tried, the simplest first: a constant, a multiple of the squared magnitude, and exp(wᵀf), where
f holds a bin's level and frequency and w is fitted by maximum likelihood.
"""

from typing import NamedTuple

import numpy as np

from phasecut_solvers.numerics import Array

from ...transforms import smoothed
from .intact import DEPENDENT, IntactFrames, correlation

# Fewer intact frames than this say too little about the errors.
_LEAST_FRAMES = 4
# The bins are sorted by their level into this many groups.
_LEVEL_GROUPS = 6
# A simple model fits if its errors' power varies by no more than this factor between the groups.
_EVEN = 4.0
# A bin's own level is averaged over this many bins, so that its error hardly affects it.
_NARROW = 1.5
# The level around it is averaged over this many, which spans a few harmonics.
_WIDE = 8.0
# The variance may follow the frequency through so many knots.
_KNOTS = 5
# The steps of Fisher scoring. It starts close, and needs few.
_SCORING_STEPS = 8
# Each step is shortened by this factor, since the errors' tails can make a full one overshoot.
_DAMPING = 0.7
# The fit is trusted this far beyond the intact frames' range, in the logarithm of a power.
_EXTRAPOLATION = 3
# E log e² = log E e² - 1.27 for a Gaussian e.
_MEAN_LOGARITHM = 1.27
# One error counts for at most this many variances.
_OUTLIER = 30.0


class MeasuredErrors(NamedTuple):
    """The errors to expect in some frames.

    Attributes
    ----------
    model : {"additive", "proportional", "measured"}
        The last is for errors that follow neither of the first two.
    variances : (F, K) array
        Of each magnitude's error.
    are_dependent : bool
        Whether neighbouring bins or frames err alike, as they do in a lossy copy.
    """

    model: str
    variances: Array
    are_dependent: bool


def measured_errors(beside: IntactFrames, magnitudes: Array) -> MeasuredErrors | None:
    """Estimate the errors of some magnitudes from the intact frames beside them.

    Parameters
    ----------
    beside : IntactFrames
        In order of time.
    magnitudes : (F, K) array
        F frames of K bins, whose errors are wanted.

    Returns
    -------
    MeasuredErrors or None
        None if the intact frames are too few, or fit exactly.
    """
    is_given = ~np.isnan(beside.given) & beside.computed.any(axis=1, keepdims=True)
    if is_given.any(axis=1).sum() < _LEAST_FRAMES or beside.is_damaged or beside.is_exact:
        return None
    given = np.where(is_given, beside.given, 0.0)
    computed = beside.computed * is_given
    errors = given - computed
    dependent = max(correlation(errors, axis=0), correlation(errors, axis=1)) > DEPENDENT
    levels = smoothed(computed**2, _NARROW)[is_given]
    if _is_even(errors[is_given], levels):
        variances = np.full(magnitudes.shape, np.mean(errors[is_given] ** 2))
        return MeasuredErrors("additive", variances, dependent)
    ratios = np.log((given[is_given] + 1e-300) / (computed[is_given] + 1e-300))
    if _is_even(ratios, levels) and not dependent:
        return MeasuredErrors("proportional", np.mean(ratios**2) * magnitudes**2, dependent)
    unit = np.mean(given[is_given] ** 2) or 1.0
    features = _features(given, unit)[is_given]
    weights = _fitted_variances(features, errors[is_given] ** 2 / unit + 1e-30)
    # Beyond the range of the intact frames, a straight line in the logarithms is not to be trusted.
    lowest = features.min(axis=0) - _EXTRAPOLATION
    highest = features.max(axis=0) + _EXTRAPOLATION
    wanted = np.clip(_features(np.nan_to_num(magnitudes), unit), lowest, highest)
    return MeasuredErrors("measured", unit * np.exp(wanted @ weights), dependent)


def _is_even(errors: Array, levels: Array) -> bool:
    """Return whether the errors are of one size, in the weakest bins as in the strongest."""
    groups = np.array_split(errors[np.argsort(levels)] ** 2, _LEVEL_GROUPS)
    strongest = errors[np.argsort(-levels)[: max(len(levels) // 50, 10)]] ** 2
    powers = [group.mean() for group in (*groups, strongest) if len(group)]
    return bool(max(powers) < _EVEN * min(powers))


def _features(magnitudes: Array, unit: float) -> Array:
    """Return (F, K, f) features: the log-power at each bin, around it and in its frame, and more.

    The frequency enters through hat functions, whose combinations are piecewise linear.
    """
    powers = magnitudes**2 / unit
    own = np.log(smoothed(powers, _NARROW) + 1e-9)
    around = np.log(smoothed(powers, _WIDE) + 1e-9)
    whole = np.log(powers.mean(axis=1, keepdims=True) + 1e-9)
    frequency = np.sqrt(np.linspace(0, 1, magnitudes.shape[1]))
    hats = [np.interp(frequency, np.linspace(0, 1, _KNOTS), peak) for peak in np.eye(_KNOTS)]
    # The last level lets the variance stay at a floor in weak bins, as under a picture's black.
    levels = own, around, whole, np.logaddexp(own, -6.0)
    return np.stack(np.broadcast_arrays(*levels, *hats), axis=-1)


def _fitted_variances(features: Array, squares: Array) -> Array:
    """Return the w for which exp(F w) is likeliest as the variance of Gaussian errors e.

    It starts from a regression of log e² on the features F. Each step of Fisher scoring then adds
    F⁺ (e² / exp(F w) - 1), where F⁺ is the pseudo-inverse (Harvey, 1976).
    """
    pseudo_inverse = np.linalg.pinv(features, rcond=1e-8)
    weights = pseudo_inverse @ (np.log(squares + 1e-6 * np.median(squares)) + _MEAN_LOGARITHM)
    for _ in range(_SCORING_STEPS):
        shares = np.minimum(squares * np.exp(-features @ weights), _OUTLIER)
        weights += _DAMPING * pseudo_inverse @ (shares - 1)
    return weights
