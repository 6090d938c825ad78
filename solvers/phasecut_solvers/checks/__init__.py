"""What we make of an answer: bounds, errors, rounding and the verdict."""

from .certify import WEAK_BOUND, accepted_gap, bound_of, certify, relative_gap, stationary_dual
from .dimacs import DIMACS, dimacs_errors
from .general import TRUSTED_ERROR, has_certificate
from .local_search import merit
from .points import best_point, round_solution
from .ranks import BlockReport, block_reports, numerical_rank, rank_threshold
from .rounding import ROUNDINGS, best_candidate, relaxed_point
from .verdict import (
    PROVED_OPTIMAL,
    Tightness,
    Verdict,
    judge,
    judge_blocks,
    rounded_cost,
    tightness,
)

__all__ = [
    "DIMACS",
    "PROVED_OPTIMAL",
    "ROUNDINGS",
    "TRUSTED_ERROR",
    "WEAK_BOUND",
    "BlockReport",
    "Tightness",
    "Verdict",
    "accepted_gap",
    "best_candidate",
    "best_point",
    "block_reports",
    "bound_of",
    "certify",
    "dimacs_errors",
    "has_certificate",
    "judge",
    "judge_blocks",
    "merit",
    "numerical_rank",
    "rank_threshold",
    "relative_gap",
    "relaxed_point",
    "round_solution",
    "rounded_cost",
    "stationary_dual",
    "tightness",
]
