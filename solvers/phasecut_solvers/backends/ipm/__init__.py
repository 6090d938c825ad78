"""Our interior-point method."""

from .box import box_duals
from .reduced_schur import path_flops
from .solver import IPM

__all__ = ["IPM", "box_duals", "path_flops"]
