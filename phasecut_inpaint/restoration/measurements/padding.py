"""Find how a signal was padded, from the frames of its spectrogram that overhang its ends."""

from dataclasses import replace

import numpy as np

from phasecut_solvers.numerics import Array

from .acceptance import DECISIVE, MISFIT_OF_DAMAGE
from .framing import KNOWN_PAD_MODES
from .intact import EXACT_ERROR, FrameEvidence, IntactFrames
from .polishing import Fit

# End frames that miss by this many times as much as the inner ones have a padding of their own.
_FAR_WORSE = 100


def pad_mode_shown(evidence: FrameEvidence, fit: Fit) -> str | None:
    """Return the one of `PAD_MODES` that the end frames show, or None if they cannot tell."""
    assumed = fit.layout.pad_mode
    ends = _overhanging_frames(evidence, fit)
    if not len(ends):
        return assumed

    comparisons = {}
    for name in dict.fromkeys((assumed, *KNOWN_PAD_MODES)):  # each once, the assumed one first
        comparison = evidence.compare(replace(fit.layout, pad_mode=name), ends)
        if _is_informative(comparison):
            comparisons[name] = comparison
    if assumed not in comparisons:
        return None

    ranked = sorted(comparisons, key=lambda name: comparisons[name].misfit)
    best = comparisons[ranked[0]]
    if fit.comparison.is_exact and best.error > _FAR_WORSE * fit.comparison.error + EXACT_ERROR:
        return "unknown"
    beats_the_next = len(ranked) > 1 and best.misfit < DECISIVE * comparisons[ranked[1]].misfit
    beats_the_assumed = best.misfit < DECISIVE * comparisons[assumed].misfit
    return ranked[0] if beats_the_next or beats_the_assumed else None


def _overhanging_frames(evidence: FrameEvidence, fit: Fit) -> Array:
    """Return the numbers of those of the first and last three frames that pass an end."""
    count = evidence.frame_count
    ends = np.unique(np.clip([0, 1, 2, count - 3, count - 2, count - 1], 0, count - 1))
    overhangs = fit.layout.overhangs(ends, evidence.length)
    ends = ends[overhangs > 0]
    overhangs = overhangs[overhangs > 0]
    if not len(ends):
        return ends
    # SciPy pads the end by as much as the start, and adds zeros beyond that.
    return ends[overhangs <= max(-fit.layout.start, overhangs.min())]


def _is_informative(comparison: IntactFrames) -> bool:
    """Return whether there are bins enough, and a misfit that missing samples cannot explain."""
    is_explained = comparison.is_damaged and comparison.misfit < MISFIT_OF_DAMAGE
    return bool(np.isfinite(comparison.misfit)) and not is_explained
