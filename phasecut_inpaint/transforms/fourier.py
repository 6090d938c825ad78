"""The discrete Fourier transform (DFT) of a whole signal or image, with a window and zero padding.

This is the paper's measurement. Here A is some columns of the unitary DFT matrix, so Aᴴ Diag(y) A
is the inverse DFT of y, read at the differences of the missing positions.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy import fft
from scipy.ndimage import gaussian_filter1d

from phasecut_solvers.numerics import Array

from .lags import Lags
from .measurement import Measurement
from .smoothing import smoothed


class Fourier(Measurement):
    """X = rfftn(window · signal, shape), unitary and flattened.

    Parameters
    ----------
    known, missing : arrays of one shape
    window : array of that shape, optional
    shape : tuple of int, optional
        Of the transform, which pads the signal with zeros at its end.
    """

    kind = "fourier"

    def __init__(
        self, known: Array, missing: Array, window: Array | None = None, shape: Any = None
    ) -> None:
        self.window = window
        super().__init__(known, missing, np.ones(np.shape(known)) if window is None else window)
        self.shape = self.known.shape if shape is None else tuple(map(int, shape))
        self.redundancy = math.prod(self.shape) / self.known.size
        self.is_plain = window is None and self.shape == (self.known.size,)
        self._half = (*self.shape[:-1], self.shape[-1] // 2 + 1)
        self._axes = tuple(range(-len(self.shape), 0))
        places = np.unravel_index(self.gap, self.known.shape)
        self.lags = Lags(np.ravel_multi_index(places, self.shape), self.shape)
        self.is_toeplitz = bool(self.lags.is_run)
        positions = self.lags.positions
        #: Where the fill lies in the flat, padded signal.
        self.places: Any = slice(positions[0], positions[-1] + 1) if self.is_toeplitz else positions
        self.line = self.places if len(self.shape) == 1 else None

    def _rfft(self, flat: Array, norm: Any = "ortho") -> Array:
        """Return the (..., m) half spectra of (..., L) flattened signals."""
        if len(self.shape) == 1:  # NumPy's call costs less, and the search makes thousands
            return np.fft.rfft(flat, norm=norm)
        lead = flat.shape[:-1]
        spectra = fft.rfftn(flat.reshape(*lead, *self.shape), axes=self._axes, norm=norm)
        return spectra.reshape(*lead, math.prod(self._half))

    def _irfft(self, spectra: Array, norm: Any = "ortho") -> Array:
        """Return the (..., L) flattened real signals that have these (..., m) half spectra."""
        if len(self.shape) == 1:
            return np.fft.irfft(spectra, self.length, norm=norm)
        lead = spectra.shape[:-1]
        signals = fft.irfftn(spectra.reshape(*lead, *self._half), self.shape, self._axes, norm)
        return signals.reshape(*lead, self.length)

    def padded(self, signal: Array) -> Array:
        """Return a signal as the transform sees it: windowed, padded and flattened to (L,)."""
        padded = np.zeros(self.shape)
        padded[*map(slice, signal.shape)] = signal if self.window is None else signal * self.window
        return padded.ravel()

    def transform(self, signal: Array) -> Array:
        return self._rfft(self.padded(signal))

    def forward(self, fills: Array) -> Array:
        signals = np.zeros((*fills.shape[:-1], self.length))
        signals[..., self.places] = fills
        return self._rfft(signals)

    def adjoint(self, spectra: Array) -> Array:
        return self._irfft(spectra)[..., self.places]

    def gram(self, y: Array, conjugate_weights: Array | None = None) -> Array:
        toeplitz = self.lags.toeplitz(self._irfft(y, "backward"))
        if conjugate_weights is None:
            return np.require(toeplitz, requirements=["C", "W"])
        return toeplitz + self.lags.hankel(self._irfft(conjugate_weights, "backward"))

    def powers(self, block: Array) -> Array:
        return self.powers_of_totals(self.lags.totals(block))

    def powers_of_totals(self, totals: Array) -> Array:
        """Return `powers` of a block, given the (L,) sums of its entries at each lag."""
        return self._rfft(totals, "forward").real

    @cached_property
    def _occurring(self) -> Array:
        """(L,) True at the differences of two missing positions."""
        # The autocorrelation of the mask counts the pairs at each lag.
        mask_powers = np.abs(self.forward(np.ones(len(self.gap)))) ** 2
        return self._irfft(mask_powers, "forward") > 0.5

    @property
    def lag_count(self) -> int:
        return int(self._occurring.sum()) // 2 + 2 ** len(self.shape)

    def lag_form(self) -> tuple[Array, Any]:
        table = self.lags.table(-1).ravel()
        # A symmetric block has the same sum at a lag and at its negative.
        lags, rows = np.unique(np.minimum(table, self.pairs[1][table]), return_inverse=True)
        sums = sp.csr_array(
            (np.ones(len(rows)), (rows, np.arange(len(rows)))), (len(lags), len(rows))
        )
        impulses = np.equal.outer(lags, np.arange(self.length)).astype(float)
        return self.powers_of_totals(impulses).T, sums

    def smoothed(self, values: Array, width: float) -> Array:
        widths = width * np.divide(self.shape, self.known.shape)
        if len(self.shape) == 1:
            return smoothed(values, widths[0])
        widths /= np.sqrt(max(width, 1.0))  # so as to average over as many bins as on a line
        rows = gaussian_filter1d(values.reshape(self._half), widths[0], axis=0, mode="wrap")
        return smoothed(rows, widths[1]).ravel()

    @cached_property
    def pairs(self) -> tuple[Array, Array]:
        bins = np.arange(math.prod(self.shape)).reshape(self.shape)
        distinct = bins[..., : self._half[-1]]
        conjugates = np.roll(np.flip(bins), 1, self._axes)  # bin k holds -k, modulo the shape
        return distinct.ravel(), conjugates.ravel()

    def to_arrays(self) -> dict[str, Array]:
        arrays = {"known": self.known, "missing": self.missing, "shape": np.array(self.shape)}
        if self.window is not None:
            arrays["window"] = self.window
        return arrays

    def residual(self, whole: Array) -> Array:
        """Transform back, set the missing samples to zero, and transform again."""
        lead = whole.shape[:-1]
        grids = whole.reshape(*lead, *self.shape)
        signals = fft.ifftn(grids, axes=self._axes, overwrite_x=True).reshape(*lead, self.length)
        signals[..., self.places] = 0
        grids = signals.reshape(grids.shape)
        return fft.fftn(grids, axes=self._axes, overwrite_x=True).reshape(*lead, self.length)

    @property
    def spare(self) -> float:
        """Padding adds bins, but only up to as many as the signal has lags."""
        useful_bins = np.minimum(self.shape, 2 * np.array(self.known.shape) - 1)
        return float(np.prod(useful_bins) / 2 - len(self.gap))

    @cached_property
    def _starts(self) -> Array:
        """Where each run of missing samples begins, with the signal taken as periodic."""
        return np.setdiff1d(self.lags.positions, (self.lags.positions + 1) % self.length)

    def theorem_covers(self) -> bool:
        """The theorem needs one run of d < (L - 1) / 3 on a line. Padding is not generic."""
        is_one_run = self.known.shape == (self.length,) and len(self._starts) <= 1
        return is_one_run and not self.hidden.any() and 3 * len(self.gap) < self.length - 1

    def real_phases(self) -> Array:
        """For one missing run, return the shift of its centre to time zero: the mask is even."""
        if len(self.shape) > 1 or len(self._starts) != 1:
            return super().real_phases()
        twice_centre = 2 * self._starts[0] + len(self.gap) - 1
        turns = np.arange(self.length) * twice_centre % (2 * self.length)
        return np.exp(-1j * np.pi * turns / self.length)

    def free_lags(self, fill: Array, most: int) -> tuple[Array, Any]:
        """Return the cosines of the lags that no two missing samples are apart, shortest first."""
        lags = np.flatnonzero(~self._occurring & (np.arange(self.length) <= self.pairs[1]))
        steps = np.array(np.unravel_index(lags, self.shape))
        sizes = np.minimum(steps, np.array(self.shape)[:, None] - steps).max(axis=0)
        nearest = np.argsort(sizes, kind="stable")[:most]
        lags = lags[nearest]
        steps = steps[:, None, nearest]

        # Multiplying a spectrum by a cosine adds the signal shifted ahead and shifted behind.
        signal = self.padded(self.known)
        signal[self.places] = fill
        at = np.array(np.unravel_index(self.lags.positions, self.shape))[:, :, None]
        ahead = np.ravel_multi_index(tuple(at + steps), self.shape, "wrap")
        behind = np.ravel_multi_index(tuple(at - steps), self.shape, "wrap")

        def combined(amounts: Array) -> Array:
            impulses = np.bincount(lags, amounts, self.length).astype(float)
            return 2 * self._rfft(impulses, "backward").real

        return signal[ahead] + signal[behind], combined
