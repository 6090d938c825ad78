"""When a reading of a spectrogram is good enough, and when it is clearly better than another.

A *reading* is a `FrameLayout`. It is judged by the `misfit` of its `IntactFrames`, which is 0
for an exact fit, about 0.4 under noise of 3 dB a bin, and about 1 for unrelated frames.
"""

import numpy as np

from .polishing import Fit

#: Above this misfit, the frames have nothing to do with the signal's.
UNRELATED = 0.75
#: Above this misfit, other hops are tried, and the array may be transposed.
FAR_OFF = 0.5
#: Where no frame is wholly intact, the missing samples alone can make about this misfit.
MISFIT_OF_DAMAGE = 0.3
#: Another reading must cut the misfit to this share, if it leaves only noise.
DECISIVE = 0.75
# It must cut the misfit to this share, if it leaves more than noise.
_DECISIVE_DESPITE_DOUBT = 0.4
# Over n bins, the best of many wrong readings can cut log(misfit) by this over √n by chance.
_CHANCE = 6


def is_settled(fit: Fit) -> bool:
    """Return whether rounding, noise or the missing samples explain all of the misfit."""
    comparison = fit.comparison
    if comparison.is_damaged:
        return fit.misfit < MISFIT_OF_DAMAGE
    return comparison.is_exact or (comparison.looks_like_noise and fit.misfit < UNRELATED)


def is_decisive(fit: Fit, misfit_so_far: float) -> bool:
    """Return whether a reading improves on the misfit so far by more than chance would."""
    comparison = fit.comparison
    if comparison.is_exact:
        return True
    share = DECISIVE if comparison.looks_like_noise else _DECISIVE_DESPITE_DOUBT
    share_by_chance = np.exp(-_CHANCE / np.sqrt(max(comparison.count, 1)))
    return fit.misfit < min(share, share_by_chance) * min(misfit_so_far, 1.0)
