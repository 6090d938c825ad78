"""Test signals and their damage, and the score of a restoration."""

import numpy as np
from numpy.typing import ArrayLike

from phasecut_solvers import InputError
from phasecut_solvers.numerics import Array
from phasecut_solvers.problems import decibels_of_fit
from phasecut_solvers.support import real_vector, require_count

from .problem import Missing, missing_mask

SYNTHETIC_RATE = 16_000
#: JSON has no infinity, so reports and tables give a perfect restoration this SER.
MAX_SER = 400.0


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


def degrade(
    clean: ArrayLike, missing: Missing, *, snr: float | None = None, seed: int = 0
) -> tuple[Array, Array]:
    """Make an inpainting problem from a clean signal, as the paper does.

    Parameters
    ----------
    clean : (L,) array
    missing : indices, slice or bool mask
    snr : float, optional
        The magnitude SNR in dB. White Gaussian noise of exactly that energy is added to all L
        bins, and the sum is clipped at zero.
    seed : int

    Returns
    -------
    damaged : (L,) array
        With NaN at the missing samples.
    magnitudes : (L,) array
        As `np.abs(np.fft.fft(clean))`.
    """
    signal = real_vector("clean", clean)
    require_count("seed", seed, 0)
    if not np.isfinite(signal).all():
        raise InputError("clean: holds NaN or infinite samples")
    magnitudes = np.abs(np.fft.fft(signal))
    if snr is not None:
        if not snr >= -200:
            raise InputError(f"snr: must be a number of decibels, at least -200, got {snr!r}")
        noise = np.random.default_rng(seed).standard_normal(len(signal))
        noise *= np.linalg.norm(magnitudes) / np.linalg.norm(noise) * 10 ** (-snr / 20)
        magnitudes = np.maximum(magnitudes + noise, 0)
    return np.where(missing_mask(len(signal), missing), np.nan, signal), magnitudes


def ser(clean: ArrayLike, restored: ArrayLike, missing: Missing) -> float:
    """The signal-to-error ratio on the missing samples alone, in dB. Above 20 is "recovered".

    It is infinite for a perfect restoration, and NaN where nothing is missing.
    """
    truth, estimate = real_vector("clean", clean), real_vector("restored", restored)
    if len(truth) != len(estimate):
        raise InputError(f"restored: has {len(estimate)} samples, but clean has {len(truth)}")
    gap = missing_mask(len(truth), missing)
    return decibels_of_fit(truth[gap], estimate[gap])
