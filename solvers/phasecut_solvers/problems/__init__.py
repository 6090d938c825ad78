"""The kinds of SDP, each of which answers for its own structure, and what solving one gives."""

from .assembly import checked_matrix
from .general import FORMULATIONS, SDP, finite
from .inpainting import PhaseCutSDP, decibels_of_fit, is_one_short_gap
from .origin import Origin, Parent, Readout
from .recognition import as_unit_diagonal, simplest_kind
from .reduced import ReducedForm, smoothed
from .solution import Answer, Residuals, Solution, Status, Step
from .unit_diagonal import PARENT_ATTRIBUTE, UnitDiagonalSDP

__all__ = [
    "FORMULATIONS",
    "PARENT_ATTRIBUTE",
    "SDP",
    "Answer",
    "Origin",
    "Parent",
    "PhaseCutSDP",
    "Readout",
    "ReducedForm",
    "Residuals",
    "Solution",
    "Status",
    "Step",
    "UnitDiagonalSDP",
    "as_unit_diagonal",
    "checked_matrix",
    "decibels_of_fit",
    "finite",
    "is_one_short_gap",
    "simplest_kind",
    "smoothed",
]
