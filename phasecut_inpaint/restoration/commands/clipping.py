"""Find the clipped samples of a recording, for `--declip`."""

import numpy as np

from phasecut_solvers.numerics import Array

# A signal rarely reaches its very extreme this often unless it is clipped.
_CLIPPED_FROM_COUNT = 3
# Both extremes are one level if they agree this closely, as 32767 and -32768 do.
_SAME_LEVEL = 1e-4


def clipped_samples(channel: Array) -> tuple[Array, Array]:
    """Masks of the samples that are clipped above and below.

    A side is clipped if its extreme is held by two neighbours, or by three samples anywhere. Then
    the other side is too, if it reaches as far.
    """
    highest = np.nanmax(channel)
    lowest = np.nanmin(channel)
    at_top = (channel == highest) & (channel > 0)
    at_bottom = (channel == lowest) & (channel < 0)
    top_is_clipped = _is_plateau(at_top)
    bottom_is_clipped = _is_plateau(at_bottom)
    if (top_is_clipped or bottom_is_clipped) and np.isclose(highest, -lowest, rtol=_SAME_LEVEL):
        return at_top, at_bottom
    return at_top & top_is_clipped, at_bottom & bottom_is_clipped


def _is_plateau(at_extreme: Array) -> bool:
    """Whether the samples of this mask are too close together, or too many, to be chance."""
    has_neighbours = (at_extreme[1:] & at_extreme[:-1]).any()
    return bool(has_neighbours or at_extreme.sum() >= _CLIPPED_FROM_COUNT)
