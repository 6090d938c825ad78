"""What we make of an answer: bounds, errors, rounding and the verdict."""

from .certify import WEAK_BOUND, accepted_gap, bound_of, certify, relative_gap, stationary_dual
from .dimacs import NAMES, dimacs_errors
from .rounding import ROUNDINGS, best_candidate, round_solution
from .verdict import Tightness, Verdict, judge, tightness

__all__ = [
    "NAMES",
    "ROUNDINGS",
    "WEAK_BOUND",
    "Tightness",
    "Verdict",
    "accepted_gap",
    "best_candidate",
    "bound_of",
    "certify",
    "dimacs_errors",
    "judge",
    "relative_gap",
    "round_solution",
    "stationary_dual",
    "tightness",
]
