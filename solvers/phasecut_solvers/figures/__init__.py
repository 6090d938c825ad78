"""Figures. They are plain `Figure` objects, so importing this changes no global state."""

from .reports import accuracy_and_rank_figure, inspection_figure
from .style import LEGEND_BESIDE, draw_spectrum, plain, shade_gaps, style_of, tidy

__all__ = [
    "LEGEND_BESIDE",
    "accuracy_and_rank_figure",
    "draw_spectrum",
    "inspection_figure",
    "plain",
    "shade_gaps",
    "style_of",
    "tidy",
]
