"""What the steps so far show of the time that a method needs, and when "auto" leaves its run."""

import math
from dataclasses import dataclass

import numpy as np

from ..proofs import ACCURACY
from ..support import Course

# No interior-point run reaches `ACCURACY` in fewer steps than this.
_FEWEST_IPM_STEPS = 10
#: A promise can be wrong, so a method is stopped at this multiple of the seconds that it must beat.
OVERRUN = 2.0


def first_order_seconds(seconds: float, error: float) -> float:
    """How long a first-order method needs in all, if it took so many seconds to reach this error.

    Its error falls ever more slowly: d digits take about d² times as long as the first. One with no
    digit yet may be about to find its first.
    """
    digits = -math.log10(np.clip(error, ACCURACY, 0.1))
    return seconds * (math.log10(ACCURACY) / digits) ** 2


@dataclass(frozen=True)
class FallsBehind:
    """Leave a first-order method that promises less than a rival, or that has done enough.

    Attributes
    ----------
    trial : float
        The seconds that it gets in any case.
    rival : float
        The seconds within which it must then promise to finish, counted from now.
    encore : float
        The seconds that it gets beyond `ACCURACY`, where its bounds may just fail to meet.
    """

    trial: float = math.inf
    rival: float = math.inf
    encore: float = math.inf

    def __call__(self, seconds: float, course: Course) -> bool:
        """Whether to leave the run now."""
        accurate_since = next((at for at, error in course if error <= ACCURACY), None)
        if accurate_since is not None:
            return seconds > accurate_since + self.encore
        least_error = min((error for _, error in course), default=1.0)
        still_needed = first_order_seconds(seconds, least_error) - seconds
        is_behind = still_needed > self.rival or seconds > OVERRUN * self.rival
        return seconds > self.trial and is_behind


@dataclass(frozen=True)
class StepsTooLong:
    """Leave `ipm` once its steps show that it cannot become accurate in `limit` seconds."""

    limit: float

    def __call__(self, seconds: float, course: Course) -> bool:
        """Whether to leave the run now. Its first step also loads code, and so does not count."""
        steps = len(course) - 1
        if steps < 2:
            return False
        (before, _), (after, _) = course[-2:]
        return seconds + (_FEWEST_IPM_STEPS - steps) * (after - before) > self.limit
