"""How magnitudes are computed and stored, and whether they belong to the samples.

An `observation` is a checked problem with what is known of its errors. For one frame, `mismatch`
tests the magnitudes against the known samples. For a spectrogram, `framing` and `layouts` describe
how it was made, and `recognition` finds that by the comparison in `intact`. The modules
`frame_errors` and `precision` estimate how accurate the values are.
"""

from .claim import Claim
from .frame_errors import MeasuredErrors, measured_errors
from .framing import KNOWN_PAD_MODES, Framing
from .intact import NOISY_ERROR, FrameEvidence, IntactFrames, correlation
from .layouts import LAYOUTS
from .mismatch import Mismatch, find_mismatch
from .observation import Observation, observe
from .precision import counting_noise, is_single, printed_error
from .recognition import Spectrogram, recognise
