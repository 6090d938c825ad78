"""The kinds of SDP, each of which answers for its own structure, and what solving one gives."""

from .formulations import FORMULATIONS, choose_formulation, cone_order, row_scales
from .inpainting import PhaseCutSDP, decibels_of_fit, is_one_short_gap
from .models import declare
from .reduced import ReducedForm, smoothed
from .solution import Answer, Residuals, Solution, Status, Step
from .unit_diagonal import UnitDiagonalSDP

__all__ = [
    "FORMULATIONS",
    "Answer",
    "PhaseCutSDP",
    "ReducedForm",
    "Residuals",
    "Solution",
    "Status",
    "Step",
    "UnitDiagonalSDP",
    "choose_formulation",
    "cone_order",
    "decibels_of_fit",
    "declare",
    "is_one_short_gap",
    "row_scales",
    "smoothed",
]
