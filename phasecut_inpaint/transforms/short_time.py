"""The short-time Fourier transform: the DFTs of a signal's windowed frames, some bins unknown.

Each missing sample is scaled by the root of Σ window² over the frames that hold it. That makes the
columns of A orthonormal where every bin is given, as in the least-squares inverse of Griffin and
Lim (1984). Each frame adds a block of its own to the Gram matrix.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as sla
import scipy.sparse as sp

from phasecut_solvers.numerics import Array

from .incomplete import MaybeIncomplete
from .lags import Lags
from .smoothing import smoothed


class _FramePart(NamedTuple):
    """The k missing samples of one frame: their places, entries of the fill, and factors."""

    lags: Lags
    columns: Array
    shares: Array


class ShortTime(MaybeIncomplete):
    """X = rfft(window · signal[frames])[given], unitary in each frame.

    Parameters
    ----------
    known, missing : (N,) arrays
    window : (n,) array
    frames : (F, n) int array
        The sample at each place of each frame, or -1 for a zero. One may occur twice in a frame.
    given : (F, n // 2 + 1) bool array
    """

    kind = "short-time"

    def __init__(
        self, known: Array, missing: Array, window: Array, frames: Array, given: Array
    ) -> None:
        self.window = window
        self.frames = frames
        self.given = given
        self._has_every_bin = bool(given.all())
        self.is_complete = self._has_every_bin
        weights = self._weights
        squares = np.bincount(np.maximum(frames, 0).ravel(), weights.ravel() ** 2, len(known))
        super().__init__(known, missing, np.sqrt(squares))
        self.redundancy = max(float(np.sum(weights != 0) / (np.sum(squares > 0) or 1)), 1.0)

    def like(self, known: Array, missing: Array, frames: Array, given: Array) -> "ShortTime":
        """Return the same transform of other samples, frames or bins."""
        return ShortTime(known, missing, self.window, frames, given)

    def completed(self) -> tuple["ShortTime", Array]:
        has_any = self.given.any(axis=1, keepdims=True)
        every = np.broadcast_to(has_any, self.given.shape)
        return self.like(self.known, self.missing, self.frames, every), self.given[every]

    @cached_property
    def _weights(self) -> Array:
        """(F, n) the window, where it meets a sample in a frame that is given."""
        return np.where(
            (self.frames >= 0) & self.given.any(axis=1, keepdims=True), self.window, 0.0
        )

    @cached_property
    def _columns(self) -> Array:
        """(F, n) the entry of the fill at each place, or -1."""
        columns = np.full(len(self.known) + 1, -1)
        columns[self.gap] = np.arange(len(self.gap))
        return columns[self.frames]

    @cached_property
    def _shares(self) -> Array:
        """(F, n) the factor on the fill's entry at each place: the window over its gain, or 0."""
        return self._weights / np.append(self.gains, np.inf)[self._columns]

    @cached_property
    def _gather(self) -> Any:
        """The sparse (d, F n) matrix that overlaps and adds the frames into a fill."""
        inside = self._shares != 0
        entries = self._shares[inside], (self._columns[inside], np.flatnonzero(inside))
        return sp.csr_array(entries, (len(self.gap), self.frames.size))

    def _spectra(self, frames: Array) -> Array:
        """Return the (..., m) given bins of (..., F, n) frames that are windowed already."""
        spectra = np.fft.rfft(frames, norm="ortho")
        if self._has_every_bin:
            return spectra.reshape(*frames.shape[:-2], self.given.size)
        return spectra[..., self.given]

    def grid(self, values: Array) -> Array:
        """Return (..., m) values as (..., F, n // 2 + 1), with zeros at the unknown bins."""
        if self._has_every_bin:
            return values.reshape(*values.shape[:-1], *self.given.shape)
        grid = np.zeros((*values.shape[:-1], *self.given.shape), values.dtype)
        grid[..., self.given] = values
        return grid

    def transform(self, signal: Array) -> Array:
        return self._spectra(signal[self.frames] * self._weights)

    def forward(self, fills: Array) -> Array:
        if not len(self.gap):
            return np.zeros((*fills.shape[:-1], len(self.counts)), complex)
        return self._spectra(fills.take(self._columns, axis=-1) * self._shares)

    def adjoint(self, spectra: Array) -> Array:
        frames = np.fft.irfft(self.grid(spectra), len(self.window), norm="ortho")
        return (self._gather @ frames.reshape(*spectra.shape[:-1], self.frames.size).T).T

    @cached_property
    def _parts(self) -> list[_FramePart]:
        """The missing samples of each frame."""
        parts = []
        for columns, shares in zip(self._columns, self._shares, strict=True):
            places = np.flatnonzero(shares)
            parts.append(
                _FramePart(Lags(places, self.window.shape), columns[places], shares[places])
            )
        return parts

    def _blocks(self) -> Iterator[tuple[int, Lags, Any, Array]]:
        """Yield (number, lags, index into a (d, d) matrix, shares) for each damaged frame."""
        for frame, (lags, columns, shares) in enumerate(self._parts):
            if not len(columns):
                continue
            if np.all(np.diff(columns) == 1):  # slices are far faster than arrays of indices
                run = slice(columns[0], columns[-1] + 1)
                yield frame, lags, (run, run), shares
            else:
                yield frame, lags, np.ix_(columns, columns), shares

    def gram(self, y: Array, conjugate_weights: Array | None = None) -> Array:
        """Add up each frame's Toeplitz block, and its Hankel block for the conjugate weights."""
        size = len(self.window)
        gram = np.zeros((len(self.gap), len(self.gap)))
        by_difference = np.fft.irfft(self.grid(y), size)
        by_sum = None
        if conjugate_weights is not None:
            by_sum = np.fft.irfft(self.grid(conjugate_weights), size)
        for frame, lags, where, shares in self._blocks():
            block = lags.toeplitz(by_difference[frame])
            if by_sum is not None:
                block = block + lags.hankel(by_sum[frame])
            block = block * shares  # a copy, since the block may be a view
            block *= shares[:, None]
            if isinstance(where[0], slice):
                gram[where] += block
            else:  # a sample may occur twice in a padded frame
                np.add.at(gram, where, block)
        return gram

    def powers(self, block: Array) -> Array:
        """Sum each frame's part of the block over each lag, and transform those sums."""
        totals = np.zeros(self.frames.shape)
        for frame, lags, where, shares in self._blocks():
            totals[frame] = lags.totals(block[where] * shares * shares[:, None])
        return self._spectra(totals).real / np.sqrt(len(self.window))

    @cached_property
    def leverage(self) -> Array:
        return np.repeat(np.mean(self._shares**2, axis=1), self.given.sum(axis=1))

    @property
    def spare(self) -> float:
        """The least surplus of magnitudes over unknowns, among all runs of consecutive frames.

        A run's unknowns are the missing samples that no frame outside it holds.
        """
        count = len(self.frames)
        numbers, places = np.nonzero(self._shares)
        # The first and the last frame that hold each missing sample.
        first = np.full(len(self.gap), count)
        last = np.zeros(len(self.gap), int)
        np.minimum.at(first, self._columns[numbers, places], numbers)
        np.maximum.at(last, self._columns[numbers, places], numbers)

        equations = self.given.sum(axis=1)
        ending_at = np.zeros(count, int)  # of the samples that no frame before `start` holds
        least = np.inf
        for start in reversed(range(count)):
            np.add.at(ending_at, last[first == start], 1)
            unknowns = np.cumsum(ending_at[start:])
            surplus = np.cumsum(equations[start:]) - unknowns
            least = min(least, surplus[unknowns > 0].min(initial=10**9))
        return float(least)

    @property
    def lag_count(self) -> int:
        spans = (np.ptp(lags.positions) + 1 for _, lags, _, _ in self._blocks())
        return int(sum(min(span, self.given.shape[1]) for span in spans))

    def lag_form(self) -> tuple[Array, Any]:
        size = len(self.window)
        order = len(self.gap)
        cosines = []
        sums = []
        for (lags, columns, shares), given in zip(self._parts, self.given, strict=True):
            table = lags.table(-1).ravel()
            used, rows = np.unique(np.minimum(table, size - table), return_inverse=True)
            entries = np.add.outer(columns * order, columns).ravel()
            values = np.outer(shares, shares).ravel()
            sums.append(sp.csr_array((values, (rows, entries)), (len(used), order**2)))
            cosines.append(np.cos(2 * np.pi * np.outer(np.flatnonzero(given), used) / size) / size)
        return sla.block_diag(*cosines), sp.vstack(sums, format="csr")

    def smoothed(self, values: Array, width: float) -> Array:
        width *= len(self.window) / (np.ptp(np.flatnonzero(self.window)) + 1)
        blurred = smoothed(self.grid(values), width)
        if not self._has_every_bin:
            blurred /= smoothed(self.given.astype(float), width)
        return blurred[self.given]

    @cached_property
    def pairs(self) -> tuple[Array, Array]:
        """The whole spectrum is X, and then the conjugates that it lacks."""
        frequencies = np.nonzero(self.given)[1]
        # The bins at zero and at the Nyquist frequency are their own conjugates.
        paired = np.flatnonzero(2 * frequencies % len(self.window))
        distinct = np.arange(self.given.sum())
        opposite = np.append(distinct, paired)
        opposite[paired] = len(distinct) + np.arange(len(paired))
        return distinct, opposite

    def to_arrays(self) -> dict[str, Array]:
        return {
            name: getattr(self, name) for name in ("known", "missing", "window", "frames", "given")
        }
