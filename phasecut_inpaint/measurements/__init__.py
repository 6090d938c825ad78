"""How magnitudes are computed and stored, and whether they belong to the samples."""

from .conventions import NORMS, SCALES, Convention, mirror_average, whole_spectrum
from .layouts import LAYOUTS
from .mismatch import find_mismatch
from .precision import is_single, printed_error
from .recognition import Claim, Spectrogram, recognise
from .windows import Window, twin, window_array

__all__ = [
    "LAYOUTS",
    "NORMS",
    "SCALES",
    "Claim",
    "Convention",
    "Spectrogram",
    "Window",
    "find_mismatch",
    "is_single",
    "mirror_average",
    "printed_error",
    "recognise",
    "twin",
    "whole_spectrum",
    "window_array",
]
