"""Why an answer is the only one: the direct certificate, and the uniqueness theorem."""

from .certificate import certify_fit
from .error_bound import Ball, confine
from .uniqueness import ambiguous_pair, theorem_covers

__all__ = ["Ball", "ambiguous_pair", "certify_fit", "confine", "theorem_covers"]
