"""`inspect` and `compare`: what one solve shows, and how several back ends fare."""

from .comparison import DEFAULT_TIERS, compare
from .comparison_scores import over_the_best, shifted_geometric_mean
from .comparison_views import (
    TABLE_SUFFIXES,
    ComparisonTables,
    comparison_figure,
    comparison_in_text,
    comparison_tables,
)
from .entrants import (
    TRIED_AGAIN,
    Solvers,
    label_of,
    labels_among,
    listed,
    require_distinct,
    still_stands,
)
from .findings import whose_rank
from .heats import trial_row
from .inspection import Inspection, inspect
from .ladder import certify
from .problem_sources import Source, open_problem
from .trial import Trial, run_trial, warm_up_seconds
