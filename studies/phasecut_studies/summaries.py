"""The statistics of the reports. A run with no result counts as a failure throughout."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from phasecut_inpaint.signals import RECOVERED_ABOVE
from phasecut_solvers.experiments import wilson_interval
from phasecut_solvers.reports import over_the_best


class ConfidenceInterval(NamedTuple):
    """An estimate, and its 95 % interval."""

    value: float
    low: float
    high: float


def rate(successes: pd.Series) -> ConfidenceInterval:
    """A percentage, with Wilson's score interval."""
    hits, runs = int(successes.sum()), len(successes)
    low, high = wilson_interval(hits, runs)
    return ConfidenceInterval(100 * hits / runs, 100 * low, 100 * high)


def recovered(rows: pd.DataFrame) -> pd.Series:
    """Whether each run is above 20 dB."""
    return rows["ser"] > RECOVERED_ABOVE


def recovery(rows: pd.DataFrame) -> ConfidenceInterval:
    """The share of runs above 20 dB."""
    return rate(recovered(rows))


def tight(rows: pd.DataFrame) -> pd.Series:
    """Whether each run proved its relaxation tight."""
    return rows["verdict"] == "tight"


def median_ser(rows: pd.DataFrame) -> ConfidenceInterval:
    """The median SER."""
    return median(rows["ser"])


def median(values: pd.Series) -> ConfidenceInterval:
    """The median, with the distribution-free interval between two order statistics.

    Under six runs no such interval reaches 95 %, and the range stands in for it. A missing value
    ranks lowest.
    """
    ordered = np.sort(values.fillna(-np.inf).to_numpy(float))
    outside = max(int(stats.binom.ppf(0.025, len(ordered), 0.5)) - 1, 0)
    return ConfidenceInterval(float(np.median(ordered)), ordered[outside], ordered[-1 - outside])


def solved(rows: pd.DataFrame) -> pd.Series:
    """Whether each run's certified gap met its tier, within its time limit."""
    return (rows["gap"] <= rows["tier"]) & (rows["time"] <= rows["time_limit"])


def charged_time(rows: pd.DataFrame) -> pd.Series:
    """Each run's seconds, with a failure charged the time limit."""
    return rows["time"].where(solved(rows), rows["time_limit"])


def performance_ratios(rows: pd.DataFrame) -> pd.Series:
    """Each run's time over the best on its problem (Dolan and Moré); infinite for a failure.

    "auto" repeats the run of a back end, and would take half of that one's wins by chance. So the
    back ends are measured against each other alone.
    """
    seconds = rows["time"].where(solved(rows), np.inf)
    problem = [rows[name].fillna(-1) for name in ("source", "length", "signal")]
    is_auto = rows["method"] == "auto"
    among_back_ends = over_the_best(seconds.mask(is_auto, np.inf), problem)
    return among_back_ends.mask(is_auto, over_the_best(seconds, problem))
