"""Estimate the unknown gain of a frame's or an image's magnitudes, as of raw counts.

The known samples determine it: only at one gain do they, with some fill, have these magnitudes.
Here the *scale* is one over the gain, and a loss is always measured in the given magnitudes' units.
"""

from typing import NamedTuple

import numpy as np

from phasecut_solvers.numerics import Array, phases
from phasecut_solvers.support import clock

from ..reduced import Estimate, PhaseCutSDP
from ..steps import FAST_MOMENTUM, alternate
from .search import gauss_newton, newton_step

# With fewer magnitudes to spare, noise could pass for a gain.
_LEAST_SPARE = 12
# Steps of fast Griffin-Lim to come near a scale, and of Gauss-Newton to make it precise.
_GRIFFIN_LIM_STEPS = 150
_NEWTON_STEPS = 6
# A gain is looked for before restoring, if the gap would have to be this many times as loud as the
# known samples.
_SUSPICIOUSLY_LOUD = 4.0
# Such a gain must cut the loss to this share, since the loss that it is compared with is rough.
_DECISIVE_BEFORE = 1 / 6
#: After restoring, the loss is the best that there is, and a gain need cut it only to this share.
DECISIVE_AFTER = 0.5
# It is looked for only if one Newton step promises this share of the loss.
_PROMISING = 0.15


class Scaled(NamedTuple):
    """A factor on the magnitudes, and the loss of the best fit found with it."""

    scale: float
    loss: float


def rescaled(sdp: PhaseCutSDP, scale: float) -> PhaseCutSDP:
    """Return the same problem with its magnitudes multiplied by `scale`."""
    return PhaseCutSDP(sdp.measurement, scale * sdp.magnitudes, sdp.bounds)


def is_determined(sdp: PhaseCutSDP) -> bool:
    """Whether there are known samples to tell a gain by, and magnitudes to spare."""
    measurement = sdp.measurement
    has_both = measurement.energy > 0 and sdp.magnitudes.any() and len(measurement.gap) > 0
    return bool(has_both and measurement.spare >= max(_LEAST_SPARE, 0.05 * len(measurement.gap)))


def scale_before_restoring(sdp: PhaseCutSDP, *, is_unknown: bool = False) -> Scaled | None:
    """A scale, if the energies call for one and it fits far better; or if the gain `is_unknown`.

    Its `loss` is then the one to beat: what the result must reach for the scale to be believed.
    """
    if not is_determined(sdp):
        return None
    measurement = sdp.measurement
    gap_energy = float(sdp.magnitudes @ sdp.magnitudes) - measurement.energy
    share = measurement.missing_share
    is_usual = 0 <= gap_energy * (1 - share) <= _SUSPICIOUSLY_LOUD * measurement.energy * share
    if is_usual and not is_unknown:
        return None
    found, _ = _scale_by_griffin_lim(sdp, np.zeros(len(measurement.gap)))
    if is_unknown:
        return Scaled(found.scale, np.inf)
    unscaled = alternate(sdp, max_iterations=_GRIFFIN_LIM_STEPS, momentum=FAST_MOMENTUM)
    to_beat = _DECISIVE_BEFORE * unscaled.loss
    return Scaled(found.scale, to_beat) if found.loss < to_beat else None


def scale_after_restoring(sdp: PhaseCutSDP, fit: Estimate, *, is_near: bool) -> Scaled | None:
    """The scale that suits a good fit best. Unless it `is_near` 1, it must look promising."""
    if not is_determined(sdp) or clock.expired():
        return None
    scale = 1.0
    if not is_near:
        _, saving = _newton_on_scale(sdp, fit)
        if saving < _PROMISING * fit.loss:
            return None
        rough, fill = _scale_by_griffin_lim(sdp, sdp.measurement.fill_in(fit.signal))
        scale = rough.scale
        fit = gauss_newton(rescaled(sdp, scale), sdp.signal(fill), weighted=False)
    for _ in range(_NEWTON_STEPS):
        factor, saving = _newton_on_scale(rescaled(sdp, scale), fit)
        if saving < 1e-3 * fit.loss or not 0.5 < factor < 2 or clock.expired():
            break
        scale *= factor
        fit = gauss_newton(rescaled(sdp, scale), fit, weighted=False)
    return Scaled(scale, fit.loss / scale**2)


def _scale_by_griffin_lim(sdp: PhaseCutSDP, fill: Array) -> tuple[Scaled, Array]:
    """The fast Griffin-Lim method on the spectrum A z + α c, with α free; and the fill z / α."""
    measurement = sdp.measurement
    b = measurement.distinct(sdp.magnitudes)
    known = measurement.known_spectrum
    # Split c into what a fill can make and the orthogonal rest, on which α is a projection.
    absorbed = measurement.least_squares(known)
    unabsorbed = known - measurement.forward(absorbed)
    weights = (
        measurement.counts * unabsorbed.conj() / (measurement.counts @ np.abs(unabsorbed) ** 2)
    )
    spectrum = extrapolated = known + measurement.forward(fill)
    for step in range(_GRIFFIN_LIM_STEPS):
        target = b * phases(extrapolated)
        alpha = float((weights @ target).real)
        projected = measurement.least_squares(target)
        previous = spectrum
        spectrum = measurement.forward(projected) + alpha * unabsorbed
        # The first spectrum has the wrong size, so it gives no momentum.
        momentum = 0.0 if step == 0 else FAST_MOMENTUM
        extrapolated = spectrum + momentum * (spectrum - previous)
        if clock.expired():
            break
    loss = float(measurement.counts @ (np.abs(spectrum) - b) ** 2)
    if not abs(alpha) > 1e-100:
        return Scaled(1.0, np.inf), fill
    return Scaled(1 / abs(alpha), loss), projected / alpha - absorbed


def _newton_on_scale(sdp: PhaseCutSDP, fit: Estimate) -> tuple[float, float]:
    """Gauss-Newton on the scale and the fill together: the factor, and the loss that it saves."""
    form = sdp.reduced
    spectrum = sdp.reduced_spectrum(fit.signal)
    moduli, u = np.abs(spectrum), phases(spectrum)
    # Only what a change of the fill cannot imitate tells of a change of the scale.
    imitation = newton_step(
        form,
        weights=np.ones(len(spectrum)),
        u=u,
        damping=1e-9,
        held=np.zeros(len(form.gap), bool),
        right=form.on_gap(spectrum),
    )
    direction = moduli - (form.measurement.forward(imitation) * u.conj()).real
    slope = (form.counts * direction) @ (form.magnitudes - moduli)
    curvature = form.counts @ direction**2
    if not curvature > 1e-14:
        return 1.0, 0.0
    factor = 1 / (1 + slope / curvature + 1e-300)
    saving = slope**2 / curvature * sdp.scale
    return float(factor), float(saving)
