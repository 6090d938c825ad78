"""The measures by which runs are scored: mean times, and ratios to the fastest."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

#: Seconds added to each time in a geometric mean, so that trivial runs do not rule it.
SHIFT = 0.1


def shifted_geometric_mean(seconds: pd.Series, shift: float = SHIFT) -> float:
    """The mean time exp(mean(log(t + shift))) - shift, in seconds.

    Unlike the plain mean it is not ruled by the longest runs, and the shift keeps the shortest from
    ruling it instead.
    """
    return float(np.exp(np.log(seconds + shift).mean()) - shift)


def over_the_best(seconds: pd.Series, problems: list[pd.Series]) -> pd.Series:
    """Each time over the least on its problem (Dolan and Moré, 2002); infinite for a failure."""
    return (seconds / seconds.groupby(problems).transform("min")).fillna(np.inf)
