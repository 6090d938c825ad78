"""Test signals and their damage, and the score of a restoration."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from phasecut_solvers import InputError
from phasecut_solvers.numerics import Array
from phasecut_solvers.problems import decibels_of_fit
from phasecut_solvers.support import numbers, real_array, require_count

from .measurements import Convention, Window, window_array
from .problem import Missing, mask_like

SYNTHETIC_RATE = 16_000
#: JSON has no infinity, so reports and tables give a perfect restoration this SER.
MAX_SER = 400.0
#: The paper calls a gap recovered above this SER, in dB.
RECOVERED_ABOVE = 20.0


def synthetic_speech(length: int = 1024, *, seed: int = 0) -> Array:
    """A seeded vowel-like signal at 16 kHz, with a peak of 0.5. It is not a recording.

    Glottal pulses of gliding pitch, with a little breath noise, pass through four formants.
    """
    from scipy.signal import lfilter  # a slow import, which little else needs

    require_count("length", length)
    require_count("seed", seed, 0)
    rng = np.random.default_rng(seed)
    lead_in = 400  # lets the filters settle
    seconds = np.arange(length + lead_in) / SYNTHETIC_RATE
    swing = np.sin(2 * np.pi * (rng.uniform(2, 5, (2, 1)) * seconds + rng.random((2, 1))))
    cycles = np.cumsum(rng.uniform(95, 230) * (1 + 0.08 * swing[0])) / SYNTHETIC_RATE
    signal = np.diff(np.floor(cycles), prepend=0) + 0.02 * rng.standard_normal(len(seconds))
    for low, high, bandwidth in (
        (300, 800, 90),
        (900, 2200, 120),
        (2400, 3000, 170),
        (3300, 4000, 250),
    ):
        radius = np.exp(-np.pi * bandwidth / SYNTHETIC_RATE)
        angle = 2 * np.pi * rng.uniform(low, high) / SYNTHETIC_RATE
        signal = lfilter([1], [1, -2 * radius * np.cos(angle), radius**2], signal)
    signal = lfilter([1, -1], [1, -0.95], signal) * (1 + 0.5 * swing[1])
    signal = (signal / signal.std() + 0.005 * rng.standard_normal(len(seconds)))[lead_in:]
    return 0.5 * signal / np.abs(signal).max()


def synthetic_picture(size: int = 128, *, seed: int = 0) -> Array:
    """A seeded (size, size) landscape with values in [0, 1]: hills, a sun with rays, and grain."""
    rng = np.random.default_rng(seed)
    y, x = np.mgrid[0 : 1 : size * 1j, 0 : 1 : size * 1j]
    sun = (x - rng.uniform(0.4, 0.6)) + 1j * (y - rng.uniform(0.35, 0.45))
    rays = (np.sin(12 * np.angle(sun)) > 0.3) & (np.abs(np.abs(sun) - 0.2) < 0.06)
    picture = np.where((np.abs(sun) < 0.11) | rays, 0.95, 0.4 + 0.35 * y)
    for height, shade in ((0.6, 0.4), (0.7, 0.25), (0.82, 0.12)):
        ridge = height + sum(0.05 / k * np.sin(7 * k * x + 7 * rng.random()) for k in range(1, 6))
        picture = np.where(y > ridge, shade + 0.05 * np.sin(40 * (x + y) / height), picture)
    return np.clip(picture + 0.01 * rng.standard_normal(picture.shape), 0, 1)


def degrade(
    clean: ArrayLike,
    missing: Missing,
    *,
    snr: float | None = None,
    seed: int = 0,
    window: Window = None,
    n_fft: int | tuple[int, ...] | None = None,
) -> tuple[Array, Array]:
    """Make an inpainting problem from a clean signal, as the paper does.

    Parameters
    ----------
    clean : (L,) array, or an image
    missing : indices, slice or bool mask
    snr : float, optional
        The magnitude SNR in dB. White Gaussian noise of exactly that energy is added to all L
        bins, and the sum is clipped at zero.
    seed : int
    window, n_fft : optional
        As for `inpaint`.

    Returns
    -------
    damaged : array
        With NaN at the missing samples.
    magnitudes : array
        As `np.abs(np.fft.fft(window * clean, n_fft))`, or `fft2` for an image.
    """
    signal = real_array("clean", clean)
    require_count("seed", seed, 0)
    if not np.isfinite(signal).all():
        raise InputError("clean: holds NaN or infinite samples")
    shape = Convention(n_fft=n_fft).shape(signal.shape)
    magnitudes = np.abs(
        np.fft.fftn(signal * window_array(window, signal.shape), shape, range(len(shape)))
    )
    damaged = np.where(mask_like(signal.shape, missing), np.nan, signal)
    return damaged, with_noise(magnitudes, snr, seed)


def with_noise(magnitudes: Array, snr: float | None, seed: int) -> Array:
    """The paper's noise: see `degrade`."""
    if snr is None:
        return magnitudes
    if not snr >= -200:
        raise InputError(f"snr: must be a number of decibels, at least -200, got {snr!r}")
    noise = np.random.default_rng(seed).standard_normal(magnitudes.shape)
    noise *= np.linalg.norm(magnitudes) / np.linalg.norm(noise) * 10 ** (-snr / 20)
    return np.maximum(magnitudes + noise, 0)


def spectrogram(signal: Array, hop: int, window: Array, kind: type = np.float32) -> Array:
    """(..., bins, frames) STFT magnitudes of (..., samples), in librosa's layout."""
    size = len(window)
    padded = np.pad(signal, [(0, 0)] * (signal.ndim - 1) + [(size // 2, size // 2)])
    frames = sliding_window_view(padded, size, axis=-1)[..., ::hop, :]
    magnitudes: Array = np.empty((*frames.shape[:-1], size // 2 + 1), kind)
    for start in range(0, frames.shape[-2], 1024):
        batch = np.s_[..., start : start + 1024, :]
        magnitudes[batch] = np.abs(np.fft.rfft(frames[batch] * window))
    return magnitudes.swapaxes(-1, -2)


def ser(clean: ArrayLike, restored: ArrayLike, missing: Missing) -> float:
    """The signal-to-error ratio on the missing samples alone, in dB. Above 20 is "recovered".

    It is infinite for a perfect restoration, and NaN where nothing is missing.
    """
    truth, estimate = numbers("clean", clean), numbers("restored", restored)
    if truth.shape != estimate.shape or truth.ndim == 0:
        raise InputError(f"restored: has shape {estimate.shape}, but clean has {truth.shape}")
    gap = mask_like(truth.shape, missing)
    return decibels_of_fit(truth[gap].astype(float), estimate[gap].astype(float))
