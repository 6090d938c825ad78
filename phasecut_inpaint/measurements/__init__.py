"""How magnitudes are stored, and whether they belong to the samples."""

from .conventions import SCALES, Convention
from .mismatch import find_mismatch

__all__ = ["SCALES", "Convention", "find_mismatch"]
