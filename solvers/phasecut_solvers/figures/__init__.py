"""Figures. They are plain `Figure` objects, so importing this changes no global state."""

from .reports import convergence_figure, inspection_figure, profile_figure
from .style import PALETTE, draw_spectrum, plain, shade_gaps, style_of, tidy

__all__ = [
    "PALETTE",
    "convergence_figure",
    "draw_spectrum",
    "inspection_figure",
    "plain",
    "profile_figure",
    "shade_gaps",
    "style_of",
    "tidy",
]
