"""Where the frames of a spectrogram lie, as each library places and scales them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from phasecut_solvers import InputError
from phasecut_solvers.numerics import Array

#: "uncentred" is `center=False` in librosa or torch, and "scipy" is `scipy.signal.stft`.
LAYOUTS = ("librosa", "torch", "scipy", "ShortTimeFFT", "uncentred")


@dataclass(frozen=True, eq=False)
class Layout:
    """Frame k of `count` holds gain · |rfft(window · signal[first + k · hop :][:n])|."""

    name: str
    window: Array  # (n,), with any zero padding
    hop: int
    first: int
    count: int
    gain: float = 1.0
    #: Whether the signal is mirrored beyond its ends, and not zero there.
    reflects: bool = False

    def frames(self, numbers: Array, length: int) -> Array:
        """(F, n) the sample at each place of these frames, or -1 for a zero."""
        places = self.first + self.hop * numbers[:, None] + np.arange(len(self.window))
        if self.reflects and length > 1:
            return length - 1 - np.abs(places % (2 * length - 2) - (length - 1))
        return np.where((places >= 0) & (places < length), places, -1)

    def reach(self, start: Array, stop: Array, length: int) -> tuple[Array, Array]:
        """The range of frames that may hold each range of samples."""
        size = len(self.window)
        if self.reflects:
            start, stop = (
                np.where(start <= size, -size, start),
                np.where(stop >= length - size, length + size, stop),
            )
        low, high = (
            (start - self.first - size) // self.hop + 1,
            (stop - 1 - self.first) // self.hop + 1,
        )
        return np.clip(low, 0, self.count), np.clip(high, 0, self.count)

    @property
    def usual_gains(self) -> list[float]:
        """Its own; none; torch's `normalized`; SciPy's "spectrum"; and torchaudio's."""
        sizes = np.sqrt(len(self.window)), abs(self.window.sum()), np.linalg.norm(self.window)
        return [self.gain, 1.0, *(1 / size for size in sizes if size > 0)]


def layout_of(name: str, window: Array, n_fft: int, hop: int, length: int) -> Layout:
    """What this library does by default with a signal of this length."""
    size = len(window)
    if name == "ShortTimeFFT":
        from scipy.signal import ShortTimeFFT

        return layout_like(ShortTimeFFT(window, hop, 1.0, mfft=n_fft), length)
    if name == "scipy":
        count = -((size - length - 2 * (size // 2)) // hop) + 1
        return Layout(
            name,
            np.pad(window, (0, n_fft - size)),
            hop,
            -(size // 2),
            count,
            1 / (abs(window.sum()) or 1),
        )
    centred = np.pad(window, ((n_fft - size) // 2, (n_fft - size + 1) // 2))
    first = 0 if name == "uncentred" else -(n_fft // 2)
    return Layout(
        name, centred, hop, first, 1 + (length - 2 * first - n_fft) // hop, 1.0, name == "torch"
    )


def layout_like(stft: Any, length: int) -> Layout:
    """That of a `scipy.signal.ShortTimeFFT`, whose window holds its scaling."""
    if not all(hasattr(stft, name) for name in ("win", "hop", "mfft", "p_min")):
        raise InputError(f"stft: expected a scipy.signal.ShortTimeFFT, got {type(stft).__name__}")
    if np.iscomplexobj(stft.win):
        raise InputError("stft: its window must be real")
    count = stft.p_max(max(length, stft.m_num)) - stft.p_min
    window = np.pad(np.asarray(stft.win, float), (0, stft.mfft - stft.m_num))
    return Layout(
        "ShortTimeFFT", window, int(stft.hop), stft.p_min * stft.hop - stft.m_num_mid, count
    )
