"""Burer and Monteiro's low-rank method."""

from .solver import LowRank

__all__ = ["LowRank"]
