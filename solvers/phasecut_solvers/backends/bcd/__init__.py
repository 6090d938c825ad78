"""The paper's block coordinate descent."""

from .solver import BCD

__all__ = ["BCD"]
