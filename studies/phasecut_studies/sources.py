"""Magnitudes as real sources give them: from a lossy copy, a picture, a mel scale or a detector."""

import io
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import scipy.signal
import soundfile

from phasecut_inpaint.signals import spectrogram, synthetic_picture
from phasecut_inpaint.transforms import window_array
from phasecut_solvers import InputError
from phasecut_solvers.numerics import Array

from .corpus import Corpus, DamagedFrame, gap_mask

#: Every recording is taken to have so many samples a second.
RATE = 16_000
SIZE, HOP = 512, 128
# One second around the gap gives a codec time to settle.
_EXCERPT = RATE
# The range of a picture in decibels, as librosa's `amplitude_to_db` has it.
_PICTURE_RANGE = 80.0
_MEL_BANDS, _MEL_STEPS = 80, 100
#: The side of a hologram's specimen, in pixels.
SPECIMEN = 24


def _magnitudes(signal: Array) -> Array:
    return spectrogram(signal, HOP, window_array("hann", (SIZE,)), float)


def lossy_copy(case: DamagedFrame, rng: np.random.Generator, codec: str) -> Array:
    """A copy that went through "MP3" or "Vorbis", with its delay taken out.

    The compression is drawn at random, from a middling one to nearly the strongest.
    """
    settings = {"format": "OGG", "subtype": "VORBIS"}
    if codec == "MP3":
        settings = {"format": "MP3", "bitrate_mode": "CONSTANT"}
    level = rng.uniform(0.7, 0.95)
    file = io.BytesIO()
    soundfile.write(file, case.clean, RATE, compression_level=level, **settings)
    copy = soundfile.read(io.BytesIO(file.getvalue()))[0]
    length = len(case.clean)
    delay = int(np.argmax(scipy.signal.correlate(copy, case.clean)[length - 1 :]))
    return np.pad(copy[delay:], (0, length))[:length]


def decibel_picture(case: DamagedFrame, rng: np.random.Generator) -> Array:
    """The spectrogram as read back from an 8-bit picture of its top 80 dB."""
    decibels = 20 * np.log10(case.magnitudes / case.magnitudes.max() + 1e-300)
    step = _PICTURE_RANGE / 255
    grey = np.round(np.maximum(decibels, -_PICTURE_RANGE) / step)
    return case.magnitudes.max() * 10 ** (grey * step / 20)


def inverted_mel(case: DamagedFrame, rng: np.random.Generator) -> Array:
    """The powers that 80 mel bands suggest, by non-negative least squares.

    The multiplicative updates start from each band's mean power, and keep the result smooth.
    """
    frequencies = np.fft.rfftfreq(SIZE, 1 / RATE)
    mels = np.linspace(0, np.log1p(frequencies[-1] / 700), _MEL_BANDS)
    centres = 700 * np.expm1(mels)
    bank = np.array([np.interp(frequencies, centres, peak) for peak in np.eye(_MEL_BANDS)])
    bank = bank[bank.any(axis=1)]
    means = bank / bank.sum(axis=1, keepdims=True)
    bands = means @ case.magnitudes**2
    powers = bank.T @ bands
    for _ in range(_MEL_STEPS):
        powers *= (means.T @ bands) / (means.T @ (means @ powers) + 1e-300)
    return np.sqrt(powers)


def interpolated_frames(case: DamagedFrame, rng: np.random.Generator) -> Array:
    """The frames that touch the gap lie on straight lines between the intact ones beside them."""
    values = case.magnitudes.copy()
    gap = np.flatnonzero(case.missing)
    centres = HOP * np.arange(values.shape[1])
    lost = np.flatnonzero((centres + SIZE // 2 > gap[0]) & (centres - SIZE // 2 <= gap[-1]))
    line = np.linspace(values[:, lost[0] - 1], values[:, lost[-1] + 1], len(lost) + 2)
    values[:, lost] = line[1:-1].T
    return values


def independent_noise(case: DamagedFrame, rng: np.random.Generator) -> Array:
    """Each bin is off by 2 dB of Gaussian noise of its own."""
    return case.magnitudes * 10 ** (2 * rng.standard_normal(case.magnitudes.shape) / 20)


CODECS = {"MP3 copy": "MP3", "Vorbis copy": "Vorbis"}
# From a case with an exact spectrogram to the one that each other source gives.
_DISTORTIONS: dict[str, Callable[[DamagedFrame, np.random.Generator], Array]] = {
    "8-bit decibels": decibel_picture,
    "inverted mel": inverted_mel,
    "interpolated": interpolated_frames,
    "independent noise": independent_noise,
}
SOURCES = (*CODECS, *_DISTORTIONS)


def source_case(corpus: Corpus, index: int, gap: int, source: str) -> DamagedFrame:
    """One gap in the middle of a second of sound, and that second's spectrogram from a source.

    Every source gets the same gap. It is the loudest of three random ones, so seldom a pause.
    """
    name, clean = corpus.frame(index, _EXCERPT)
    rng = np.random.default_rng([corpus.seed, index, gap])
    starts = rng.integers(_EXCERPT // 4, 3 * _EXCERPT // 4 - gap, 3)
    start = max(starts, key=lambda start: np.sum(clean[start : start + gap] ** 2))
    missing = gap_mask(_EXCERPT, gap, start)
    damaged = np.where(missing, np.nan, clean)
    exact = DamagedFrame(name, clean, damaged, _magnitudes(clean), missing, {"hop": HOP})
    if source in CODECS:
        copy = lossy_copy(exact, rng, CODECS[source])
        return replace(exact, magnitudes=_magnitudes(copy), copy=copy)
    return replace(exact, magnitudes=_DISTORTIONS[source](exact, rng))


def hologram_case(
    pictures: Sequence[tuple[str, Array]],
    seed: int,
    index: int,
    photons: float,
    side: int = SPECIMEN,
) -> DamagedFrame:
    """A specimen, a blank and a random reference side by side, seen as counts of photons.

    The specimen is the hole: a random square of a photograph, at a quarter of its resolution. The
    pattern is sampled twice as finely as the field needs, with `photons` in a bin on average.
    """
    rng = np.random.default_rng([seed, index])
    if pictures:
        name, picture = pictures[index % len(pictures)]
    else:
        name, picture = "synthetic", synthetic_picture(256, seed=int(rng.integers(2**31)))
    if min(picture.shape) < side:
        raise InputError(f"--images: {name} is smaller than a specimen of {side}×{side} pixels")
    step = min(4, min(picture.shape) // side)
    top, left = (rng.integers(max(size - step * side, 0) + 1) for size in picture.shape)
    square = picture[top : top + step * side, left : left + step * side]
    specimen = square.reshape(side, step, side, step).mean(axis=(1, 3)) / picture.max()
    clean = np.hstack([specimen, 0 * specimen, rng.integers(0, 2, specimen.shape)])
    missing = np.broadcast_to(np.arange(3 * side) < side, clean.shape).copy()
    shape = 2 * side, 6 * side
    powers = np.abs(np.fft.fft2(clean, shape)) ** 2
    exposure = photons / powers.mean()
    magnitudes = np.sqrt(rng.poisson(exposure * powers) / exposure)
    damaged = np.where(missing, np.nan, clean)
    return DamagedFrame(name, clean, damaged, magnitudes, missing, {"n_fft": shape})
