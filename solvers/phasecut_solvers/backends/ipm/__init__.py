"""Our interior-point method."""

from .solver import IPM

__all__ = ["IPM"]
