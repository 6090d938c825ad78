"""What we make of an answer: bounds, errors, rounding and the verdict."""

from .certify import WEAK_BOUND, accepted_gap, bound_of, certify, relative_gap, stationary_dual
from .dimacs import DIMACS, dimacs_errors
from .general import TRUSTED_ERROR, has_certificate
from .ranks import BlockReport, block_reports
from .rounding import ROUNDINGS, best_candidate, relaxed_point, round_solution
from .verdict import Tightness, Verdict, judge, judge_blocks, tightness

__all__ = [
    "DIMACS",
    "ROUNDINGS",
    "TRUSTED_ERROR",
    "WEAK_BOUND",
    "BlockReport",
    "Tightness",
    "Verdict",
    "accepted_gap",
    "best_candidate",
    "block_reports",
    "bound_of",
    "certify",
    "dimacs_errors",
    "has_certificate",
    "judge",
    "judge_blocks",
    "relative_gap",
    "relaxed_point",
    "round_solution",
    "stationary_dual",
    "tightness",
]
