"""Linear measurements of a signal, as maps from its missing samples to its spectrum.

They are the discrete Fourier transform (DFT) and the short-time DFT. The module `measurement` gives
the notation, and what each of them must offer.
"""

from .arguments import (
    LEAST_IMAGE_SIDE,
    MOST_IMAGE_CHANNELS,
    Missing,
    error_like,
    known_samples,
    magnitude_array,
    mask_like,
    missing_mask,
    precision_of,
    real_array,
    require_errors,
    require_finite,
    require_magnitudes,
)
from .conventions import NORMS, SCALES, Convention, all_bins, whole_spectrum
from .detrended import Detrended
from .fourier import Fourier
from .measurement import Measurement
from .partial import PartialFourier
from .short_time import ShortTime
from .smoothing import smoothed
from .windows import COMMON, SYMMETRIC, Window, has_own_length, is_named, twin, window_array
