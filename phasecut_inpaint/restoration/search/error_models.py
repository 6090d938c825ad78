"""Where no fit is exact: let the evidence choose the model of the errors, and the estimate.

A model is a guess, so it is tested twice. Intact frames, where there are any, show the errors
directly. And an average under a model must stay about as near the magnitudes as a plain fit does.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from phasecut_solvers.support import clock

from ...reduced import ROUNDING_LOSS, Estimate, PhaseCutSDP
from ...steps import FAST_MOMENTUM, alternate
from ..measurements import MeasuredErrors, correlation
from .chains import understatement
from .least_squares import gauss_newton
from .noise import Noise, unevenness
from .posterior import Posterior, averaged, usual_models

# The plain fit is a yardstick, and for that so many steps will do.
_YARDSTICK_STEPS = 200
# An average may have this many times the loss that the true signal is expected to have.
_PLAUSIBLE_LOSS = 2.5
# A residual is far beyond the noise from this many standard deviations.
_FAR_BEYOND = 5.0
# The gap's frames err as the intact ones do if their variance is at most this many times as large.
_SIMILAR_VARIANCE = 4.0
# Independent errors leave residuals whose neighbours correlate negatively, or hardly at all.
_DEPENDENT_RESIDUALS = 0.08
# Errors that follow their model leave an `unevenness` under this.
_MOST_UNEVENNESS = 150
# Neighbours that err alike are less evidence than the posterior takes them for. On lossy copies and
# mel spectrograms its variance was too small by up to about this factor.
_DEPENDENT_MARGIN = 5.0

_UNSEEN_ERRORS = "no intact frame shows errors like these, and they are not independent noise"
_NO_MODEL = "the errors follow no model that we have"


class ChosenEstimate(NamedTuple):
    """The estimate, the best plain fit, and the reason if its accuracy cannot be estimated."""

    estimate: Estimate
    plain: Estimate
    doubt: str = ""


def choose(
    sdp: PhaseCutSDP,
    best_fit: Estimate,
    start: Estimate | None,
    noise: float | None,
    errors: MeasuredErrors | None,
) -> ChosenEstimate:
    """Average under the likeliest model of the errors, or fall back on a plain fit.

    Parameters
    ----------
    sdp : PhaseCutSDP
    best_fit : Estimate
        The search's fit of least loss.
    start : Estimate or None
        Where the posterior starts, if the search has found a place worth starting from.
    noise : float or None
        The standard deviation that the user has stated, on the unitary scale.
    errors : MeasuredErrors or None
        What intact frames show of the errors, on the unitary scale.
    """
    form = sdp.reduced
    models = usual_models(form, noise)
    if errors is not None and noise is None:
        shape = errors.variances / form.unit**2 if errors.model == "measured" else 1.0
        models = [Noise(errors.model, 1.0, shape)]
    is_dependent = errors is not None and errors.are_dependent

    plain = _plain_fit(sdp, best_fit, thorough=is_dependent)
    found = None
    # Under dependent errors a likelihood misleads, so no other start is tried, and no restart.
    if not is_dependent:
        found = averaged(sdp, start, models)
    if not _is_plausible(sdp, found, plain):
        found = averaged(sdp, plain, models, restarts=not is_dependent)
    elif found is not None and _misses_strong_bins(sdp, found, plain):
        other = averaged(sdp, plain, models, restarts=False)
        if other is not None and other.log_likelihood > found.log_likelihood:
            found = other
    doubt = "" if found is None else _doubt(sdp, found, errors)
    if doubt == _UNSEEN_ERRORS or not _is_plausible(sdp, found, plain):
        # Additive noise weighs the bins as the plain fit does, and so stays near it.
        plain = _plain_fit(sdp, plain, thorough=not is_dependent)
        found = averaged(sdp, plain, [Noise("additive", 1.0)], restarts=False)
        doubt = doubt or _NO_MODEL
    if found is None or not _is_plausible(sdp, found, plain):
        level = np.sqrt(plain.loss * understatement(form) / form.length)
        return ChosenEstimate(
            replace(plain, noise=noise or float(level)), plain, doubt or _NO_MODEL
        )

    estimate = found.estimate
    if is_dependent and estimate.band is not None:
        estimate = replace(estimate, band=np.sqrt(_DEPENDENT_MARGIN) * estimate.band)
    return ChosenEstimate(estimate, plain, doubt)


def _plain_fit(sdp: PhaseCutSDP, best_fit: Estimate, *, thorough: bool) -> Estimate:
    """Return the least-squares fit: the best of this one and fast Griffin-Lim's.

    If `thorough`, alternating minimisation and Gauss-Newton compete too, and each runs to its end.
    """
    if clock.expired():
        return best_fit
    if not thorough:
        fits = [alternate(sdp, momentum=FAST_MOMENTUM, max_iterations=_YARDSTICK_STEPS)]
    else:
        fits = [alternate(sdp), alternate(sdp, momentum=FAST_MOMENTUM)]
        fits.append(gauss_newton(sdp, best_fit, weighted=False))
    return min(best_fit, *fits, key=lambda fit: fit.loss)


def _is_plausible(sdp: PhaseCutSDP, found: Posterior | None, plain: Estimate) -> bool:
    """Whether an average is about as near the magnitudes as the true signal should be."""
    if found is None:
        return False
    expected = plain.loss * understatement(sdp.reduced)
    if found.noise.is_known:
        expected = max(expected, found.noise.variance * sdp.reduced.length * sdp.scale)
    return found.estimate.loss <= _PLAUSIBLE_LOSS * expected + ROUNDING_LOSS * sdp.scale


def _misses_strong_bins(sdp: PhaseCutSDP, found: Posterior, plain: Estimate) -> bool:
    """Whether a few bins lie far beyond the noise, as where an average has lost their phases."""
    form = sdp.reduced
    spectrum = sdp.reduced_spectrum(found.estimate.signal)
    expected = plain.loss * understatement(form) / sdp.scale
    squares = (np.abs(spectrum) - form.magnitudes) ** 2
    excess = form.counts @ np.maximum(squares - _FAR_BEYOND**2 * expected / form.length, 0)
    return found.noise.model == "additive" and excess > 0.02 * expected


def _doubt(sdp: PhaseCutSDP, found: Posterior, errors: MeasuredErrors | None) -> str:
    """Why the posterior's variance says nothing of the error; or nothing, if it does."""
    form = sdp.reduced
    spectrum = sdp.reduced_spectrum(found.estimate.signal)
    if errors is not None:
        variances = found.noise.variance * found.noise.sizes(form.magnitudes**2) * form.unit**2
        if np.median(variances / (errors.variances + 1e-300)) <= _SIMILAR_VARIANCE:
            return ""
    if sdp.measurement.frames is not None:
        residuals = sdp.measurement.grid(np.abs(spectrum) - form.magnitudes)
        if max(correlation(residuals, 0), correlation(residuals, 1)) > _DEPENDENT_RESIDUALS:
            return _UNSEEN_ERRORS
        return ""
    return _NO_MODEL if unevenness(form, spectrum) > _MOST_UNEVENNESS else ""
