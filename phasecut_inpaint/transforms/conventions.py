"""The ways in which people compute and store the magnitudes of one frame."""

import math
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from phasecut_solvers import InputError
from phasecut_solvers.numerics import Array
from phasecut_solvers.support import require_bytes, require_count

from .fourier import Fourier
from .windows import Window, window_array

SCALES = ("linear", "power", "db")
#: The power of L that takes magnitudes in each of NumPy's norms to the unitary scale.
NORMS = {"backward": -0.5, "ortho": 0.0, "forward": 0.5}
# About this much memory is needed for each bin of the transform, over all working arrays.
_BYTES_PER_BIN = 200.0


class _Finding(NamedTuple):
    """How the values were really stored, and what to pass for it in Python or as a flag."""

    cause: str
    in_python: str
    as_flag: str


@dataclass(frozen=True, eq=False)
class Convention:
    """How stored values relate to |FFT(window · signal, n_fft)|, once multiplied by `gain`.

    Attributes
    ----------
    norm : {"backward", "ortho", "forward"}
        The FFT's normalisation, as in `numpy.fft`.
    scale : {"linear", "power", "db"}
        Whether the values are magnitudes, their squares, or decibels.
    shifted : bool
        Whether frequency zero is in the middle, as after `fftshift`.
    gain : float
    window : str, tuple, array or None
    n_fft : int, tuple of int or None
        The transform's length along each axis, if the signal was padded with zeros.
    """

    norm: str = "backward"
    scale: str = "linear"
    shifted: bool = False
    gain: float = 1.0
    window: Window = None
    n_fft: int | tuple[int, ...] | None = None

    def magnitudes(self, values: Array) -> Array:
        """Return the stored values as plain magnitudes in FFT order, still in this `norm`."""
        with np.errstate(over="ignore"):
            if self.scale == "db":
                values = 10 ** (values / 20)
            elif self.scale == "power":
                values = np.sign(values) * np.sqrt(np.abs(values))  # a negative stays an error
            if self.shifted:
                values = fft.ifftshift(values, range(min(values.ndim, 2)))
            return self.gain * values

    def shape(self, signal: tuple[int, ...]) -> tuple[int, ...]:
        """Return the shape of the transform of a signal of this shape."""
        if self.n_fft is None:
            return signal
        sizes = self.n_fft if isinstance(self.n_fft, tuple | list) else [self.n_fft] * len(signal)
        if len(sizes) != len(signal):
            raise InputError(f"n_fft: needs one length, or one for each of {len(signal)} axes")
        for size, least in zip(sizes, signal, strict=True):
            require_count("n_fft", size, least)
        require_bytes(
            _BYTES_PER_BIN * math.prod(sizes), f"n_fft: {self.n_fft}", "Use less padding."
        )
        return tuple(sizes)

    def measurement(self, known: Array, missing: Array) -> Fourier:
        """Return the transform that these magnitudes come from."""
        window = None if self.window is None else window_array(self.window, known.shape)
        return Fourier(known, missing, window, self.shape(known.shape))

    def unitary_gain(self, measurement: Fourier) -> float:
        """Return the factor from plain magnitudes to the unitary scale."""
        return measurement.length ** NORMS[self.norm]

    def advice(self, declared: "Convention", *, flags: bool) -> str:
        """Say how this differs from the declared convention, and what flags or Python to pass."""
        findings = []
        for field in fields(self):
            # A window may be an array, which `==` would compare entry by entry.
            ours = np.array(getattr(self, field.name), object)
            theirs = np.array(getattr(declared, field.name), object)
            if not np.array_equal(ours, theirs):
                findings.append(self._finding(field.name))
        causes = [finding.cause for finding in findings]
        remedies = [finding.as_flag if flags else finding.in_python for finding in findings]
        return f"{' and '.join(causes)}, so pass {' and '.join(remedies)}"

    def _finding(self, key: str) -> _Finding:
        """Return the words for the value of one field."""
        value: Any = getattr(self, key)
        if key == "norm":
            return _Finding(f"in NumPy's {value!r} norm", f"norm={value!r}", f"--norm {value}")
        if key == "scale":
            cause, remedy = {
                "linear": ("plain magnitudes", "magnitudes"),
                "power": ("a power spectrum", "np.sqrt(magnitudes)"),
                "db": ("in decibels", "10 ** (magnitudes / 20)"),
            }[value]
            return _Finding(cause, remedy, f"--scale {value}")
        if key == "shifted":
            cause, flag = ("fftshifted", "--shifted") if value else ("unshifted", "no --shifted")
            return _Finding(cause, "np.fft.ifftshift(magnitudes)", flag)
        if key == "gain":
            cause = "scaled for another sample type"
            return _Finding(cause, f"magnitudes * {value:.12g}", f"--gain {value:.12g}")
        if key == "n_fft":
            cause = f"those of the frame with zero padding to {value} samples"
            return _Finding(cause, f"n_fft={value}", f"--n-fft {value}")
        if value == "boxcar":
            return _Finding("those of the frame with no window", "window=None", "no --window")
        cause = f"those of the frame under a {value} window or one like it"
        return _Finding(cause, f"window={value!r}", f"--window {value}")


def whole_spectrum(name: str, values: Array, measurement: Fourier) -> Array:
    """Return the (L,) values at all bins, given either all or the half that `rfft` gives.

    Any other shape is an `InputError`, which calls the argument by this `name`.
    """
    shape = measurement.shape
    half = (*shape[:-1], shape[-1] // 2 + 1)
    if values.shape == shape:
        return values.ravel()
    if values.shape == half:
        return values.ravel()[measurement.mirror]
    if len(shape) > 1 or values.ndim > 1:
        hint = "; is it transposed?" if values.shape[::-1] in (shape, half) else ""
        raise InputError(
            f"{name}: got shape {values.shape}, but need {shape} (fft) or {half} (rfft){hint}"
        )
    message = (
        f"{name}: got {len(values)} values, but a transform of {shape[0]} samples gives "
        f"{shape[0]} (fft) or {half[0]} (rfft)"
    )
    n_fft = _padded_length(values, measurement.known.size)
    if n_fft is not None:
        message += f"; if the frame was padded with zeros, pass n_fft={n_fft} (--n-fft {n_fft})"
    raise InputError(message)


def all_bins(name: str, values: Array, measurement: Fourier) -> Array:
    """(L,) a value for every bin. One that is unknown, or NaN, takes that of its mirror image."""
    whole = whole_spectrum(name, values, measurement)
    return np.where(np.isnan(whole), measurement.opposite(whole), whole)


def _padded_length(values: Array, samples: int) -> int | None:
    """Return the length of an FFT of so many samples that would give these values, if any does."""
    count = len(values)
    # A real signal's whole spectrum is its own mirror image.
    if count >= samples and np.allclose(values[1:], values[:0:-1], rtol=0.01):
        return count
    return 2 * count - 2 if 2 * count - 2 >= samples else None
