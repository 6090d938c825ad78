"""Why an answer is the only one: the direct certificate, and the uniqueness theorem."""

from .certificate import certify_fit
from .uniqueness import ambiguous_pair, theorem_covers

__all__ = ["ambiguous_pair", "certify_fit", "theorem_covers"]
