"""`inspect` and `compare`: what one solve shows, and how several back ends fare."""

from .comparison import DEFAULT_TIERS, compare, comparison_figure, trial_row
from .inspection import Inspection, inspect
from .trial import Trial, run_trial

__all__ = [
    "DEFAULT_TIERS",
    "Inspection",
    "Trial",
    "compare",
    "comparison_figure",
    "inspect",
    "run_trial",
    "trial_row",
]
