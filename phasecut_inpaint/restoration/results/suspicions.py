"""Reasons to doubt a signal although it fits its magnitudes.

The magnitudes may have been taken after the damage. Another signal may fit as well, since a change
of sign or a reversal keeps Fourier magnitudes. There may be too few magnitudes, or a window may
show some samples too faintly. These are heuristics: finding nothing proves nothing.
"""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from phasecut_solvers.numerics import Array

from ...reduced import EXACT, ROUNDING_LOSS, has_reference
from ...transforms import Measurement
from .parts import Part

# A stretch is flat if it is this share as rough or as loud as its surroundings.
_FLAT = 0.01
# A shorter stretch than this is flat by chance too often.
_LEAST_FLAT = 6
# Users mark a dropout with a margin, so a flat stretch need be only this share of its gap.
_LEAST_SHARE = 0.1
# The surroundings are this many samples wide on a line, and a quarter of that in an image.
_MARGIN = 16
# A fill is at its bounds if this share of it is.
_MOSTLY = 0.95
# Above this relative misfit, a fit says nothing of the magnitudes.
_NO_FIT = 0.1
# Two fills are different answers from this relative distance.
_DIFFERENT = 0.05
# A search tries so many signals that a wrong one can meet fewer spare magnitudes to 120 dB.
# It cannot meet even one to rounding.
_SAFE_SPARE = 4
# A sample lies on a bound if it is within this share of its size from it.
_ON_BOUND = 1e-3
# Another signal fits as well if its loss is at most this many times the estimate's.
_AS_GOOD = 1.001
# A sample under this share of the largest counts as silence.
_SILENT = 1e-6
# With at most this share of the samples missing, a relaxation is hardly ever loose.
_SMALL_GAP = 0.25
# A fit's error in the fill can be about this many times its error in the magnitudes.
_AMPLIFICATION = 100.0
# Samples are too faint if their error could hold this share of the gap's energy.
_TOO_FAINT = 0.01


def sign_of_damage(part: Part) -> str:
    """A phrase on how the restored samples look like damage, or an empty string.

    Magnitudes that were taken from the damaged signal give the damage back, and fit perfectly.
    """
    sdp = part.observation.sdp
    signal = part.found.estimate.signal
    fill = sdp.measurement.fill_in(signal)
    if sdp.bounds is not None and len(fill) >= _LEAST_FLAT:
        distances = np.abs(np.array(sdp.bounds) - fill).min(axis=0)
        if np.mean(distances < _ON_BOUND * np.abs(fill)) > _MOSTLY:
            return "lies on its bounds, as clipped samples do"
    if np.sqrt(part.found.estimate.loss / sdp.scale) > _NO_FIT and part.fit == "best-found":
        return ""  # the search has not got far enough to show what the magnitudes give
    shown = sdp.missing & ~sdp.measurement.hidden
    # A dropout holds a constant or a ramp, which is not rough; or faint noise, which is not loud.
    for activity in (np.abs(ndimage.laplace(signal)), np.abs(signal)):
        for box, gap in _regions(shown):
            if _holds_a_dropout(activity[box], gap):
                return "is flat amid a signal that is not, as a dropout is"
    return ""


def _regions(mask: Array) -> Iterator[tuple[tuple[slice, ...], Array]]:
    """For each connected region of a mask: a box around it with a margin, and its mask in that."""
    labels, _ = ndimage.label(mask)
    margin = _MARGIN // mask.ndim**2
    for number, box in enumerate(ndimage.find_objects(labels), 1):
        wide = tuple(slice(max(side.start - margin, 0), side.stop + margin) for side in box)
        yield wide, labels[wide] == number


def _holds_a_dropout(activity: Array, gap: Array) -> bool:
    """Whether the activity falls to almost nothing, at once, on the gap or a good part of it.

    Beside digital silence that is no sign of damage, since the known samples do the same.
    """
    around = ~ndimage.binary_dilation(gap)
    if not around.any() or _borders_on_silence(activity, around):
        return False
    # Candidates may be ten times as active as a dropout is on average, since noise has peaks.
    is_quiet = activity < 10 * _FLAT * np.median(activity[around])
    everything = (slice(None),) * gap.ndim
    stretches = [(everything, gap), *_regions(ndimage.binary_opening(gap & is_quiet))]
    for box, stretch in stretches:
        inside = ndimage.binary_erosion(stretch)
        beside = ~ndimage.binary_dilation(stretch)
        length = inside.sum() + 2  # the erosion took a sample off each end
        is_large = length >= max(_LEAST_FLAT, _LEAST_SHARE * gap.sum())
        if is_large and beside.any():
            nearby = activity[box]
            if nearby[inside].mean() < _FLAT * np.median(nearby[beside]):
                return True
    return False


def _borders_on_silence(activity: Array, around: Array) -> bool:
    """Whether the samples around a gap on a line are silent all along one of its sides."""
    if around.ndim > 1:
        return False
    sides = ndimage.find_objects(ndimage.label(around)[0])
    return any(activity[side].max() <= _SILENT * activity.max() for side in sides)


def other_fit(part: Part) -> str:
    """A phrase for another signal within the bounds that fits as well, or an empty string."""
    sdp = part.observation.sdp
    found = part.found.estimate
    fill = sdp.measurement.fill_in(found.signal)
    allowed = max(EXACT * sdp.scale, _AS_GOOD * found.loss)
    for name, signal in _symmetric_copies(found.signal, sdp.measurement):
        other = sdp.confined(sdp.measurement.fill_in(signal))
        is_different = np.linalg.norm(other - fill) > _DIFFERENT * np.linalg.norm(fill)
        if is_different and sdp.loss_of(other) <= allowed:
            return name
    return ""


def _symmetric_copies(signal: Array, measurement: Measurement) -> Iterator[tuple[str, Array]]:
    """Named changes of a signal that keep its magnitudes, if the known samples allow them."""
    missing = measurement.missing
    in_gap = np.where(missing, signal, 0.0)
    turned = "its reversal" if signal.ndim == 1 else "its twin, turned by half a circle,"
    sounding = np.abs(in_gap) > _SILENT * np.abs(in_gap).max(initial=0)
    for support in (missing, sounding):
        for box in ndimage.find_objects(support.astype(int)):
            twin = signal.copy()
            twin[box] = np.flip(signal[box])
            yield turned, twin
            yield f"the negative of {turned}", -twin
    yield "its negative", -signal
    if signal.ndim == 1:
        for sound in _sounds_amid_silence(signal, measurement):
            flipped = signal.copy()
            flipped[sound] *= -1
            yield "a sound amid silence with its sign flipped", flipped


def _sounds_amid_silence(signal: Array, measurement: Measurement) -> Iterator[tuple[slice, ...]]:
    """Stretches that silence cuts off from the rest of the signal, which may hide their sign.

    Sounds that share a frame can only flip together, so they are offered as one too.
    """
    pauses = [2 * _MARGIN + 1]
    if measurement.frames is not None:
        pauses.append(measurement.frames.shape[1])
    is_sound = np.abs(signal) > _SILENT * np.abs(signal).max(initial=0)
    for pause in pauses:
        sounds, count = ndimage.label(ndimage.maximum_filter1d(is_sound, pause))
        if count > 1:
            yield from ndimage.find_objects(sounds)


def is_underdetermined(part: Part) -> bool:
    """Whether the data may well allow other exact fits.

    The signs are too few magnitudes; no known sample in a frame or an image to refer the phases
    to; or an optimum of higher rank although so little is missing that this is most unusual.
    """
    sdp = part.observation.sdp
    measurement = sdp.measurement
    is_small_gap = len(measurement.gap) <= _SMALL_GAP * sdp.known.size
    is_solved = part.solution is not None and part.solution.status == "optimal"
    if is_small_gap and is_solved and (part.tightness.rank or 0) > 1:
        return True
    has_no_reference = not has_reference(sdp) and measurement.frames is None
    needed = 1 if part.found.estimate.loss < ROUNDING_LOSS * sdp.scale else _SAFE_SPARE
    if part.observation.estimated_gain is not None:  # the gain is one more unknown
        needed += 1
    return bool(sdp.magnitudes.any() and (measurement.spare < needed or has_no_reference))


def faint_samples(part: Part) -> int:
    """How many samples a window shows so faintly that even an exact fit may have them wrong."""
    sdp = part.observation.sdp
    found = part.found.estimate
    gains = sdp.measurement.gains
    samples = found.signal.flat[sdp.measurement.gap]
    if not sdp.measurement.has_edges:
        return 0
    precision = max(part.observation.precision, np.finfo(float).eps)
    misfit = found.loss + precision**2 * sdp.scale
    errors = _AMPLIFICATION**2 * misfit / sdp.measurement.length / gains**2
    gap_energy = np.average(samples**2, weights=gains**2) * len(samples)
    return int(np.count_nonzero(errors > _TOO_FAINT * gap_energy))
