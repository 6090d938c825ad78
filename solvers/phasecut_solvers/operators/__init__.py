"""Linear measurements of a signal, as maps from its gap: the DFT and the short-time DFT."""

from .base import Measurement
from .fourier import Fourier
from .short_time import ShortTime
from .smoothing import smoothed

__all__ = ["Fourier", "Measurement", "ShortTime", "smoothed"]
