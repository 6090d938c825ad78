"""Compare a spectrogram's intact frames with the same frames computed from the signal.

A frame is *intact* if no missing sample lies under its window. Its magnitudes can then be computed
under any layout, and how they differ from the given ones tells a wrong layout from noise. Shapes
are in F frames and K frequency bins.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d

from phasecut_solvers.numerics import Array

from ...transforms import smoothed
from .layouts import FrameLayout

#: Frames fit exactly up to this relative error, which single precision stays well within.
EXACT_ERROR = 1e-5
#: From this relative error the search expects noise, and the user is warned.
NOISY_ERROR = 1e-4
#: Errors count as dependent from this correlation between neighbouring bins or frames.
DEPENDENT = 0.2
#: So many frames of a channel are compared. The search makes thousands of comparisons.
PROBE_FRAMES = 12
# They are chosen among this many, spread over the whole file.
_CANDIDATE_FRAMES = 200
# All channels share one layout, so the first few are enough.
_CHANNELS = 4
# Where no frame is intact, one will do that has this share of its window's power missing.
_DAMAGE = 0.01
# Fewer strong bins than this prove nothing.
_LEAST_BINS = 8
# The square of one bin's deviation counts for at most this, so that outliers cannot dominate.
_LARGEST_SQUARE = 9
# The share of a frame's bins that make its peaks.
_PEAK_SHARE = 0.1
# The bins over which the errors' mean is taken.
_MEAN_WIDTH = 24.0


@dataclass(frozen=True, eq=False)
class IntactFrames:
    """The magnitudes of some frames, as they were given and as the signal says.

    Attributes
    ----------
    given : (F, K) array
        From the spectrogram, with NaN at unknown bins.
    computed : (F, K) array
        From the known samples.
    is_damaged : bool
        Whether a few missing samples lie in these frames, for want of better ones.
    """

    given: Array
    computed: Array
    is_damaged: bool = False

    @cached_property
    def _is_strong(self) -> Array:
        """The upper quarter of each frame's bins, down to 60 dB under its peak."""
        computed = np.where(np.isnan(self.given), 0.0, self.computed)
        quarter = np.sort(computed, axis=1)[:, 3 * (computed.shape[1] - 1) // 4]
        return computed > np.maximum(quarter, 1e-3 * computed.max(axis=1, initial=0))[:, None]

    @cached_property
    def logarithms(self) -> tuple[Array, Array]:
        """The logarithms of the given and of the computed magnitudes, at the strong bins."""
        given = np.clip(self.given[self._is_strong], 1e-300, 1e300)
        return np.log(given), np.log(self.computed[self._is_strong])

    @property
    def count(self) -> int:
        """How many strong bins there are."""
        return len(self.logarithms[0])

    @cached_property
    def _typical_ratio(self) -> float:
        """The median of given / computed over the strong bins: a gain that outliers do not move."""
        return float(np.exp(np.median(np.subtract(*self.logarithms))))

    @cached_property
    def _residuals(self) -> tuple[Array, Array]:
        """The residuals given / typical ratio - computed, and computed. Both are 0 if unknown."""
        is_given = ~np.isnan(self.given)
        with np.errstate(over="ignore"):
            given = np.clip(self.given / self._typical_ratio, -1e100, 1e100)
        return np.where(is_given, given - self.computed, 0.0), self.computed * is_given

    @cached_property
    def gain(self) -> float:
        """The given magnitudes over the computed ones. Least squares refine it where they fit."""
        if self.count < _LEAST_BINS:
            return 1.0
        if not self.is_exact:
            return self._typical_ratio
        residuals, computed = self._residuals
        correction = np.vdot(residuals, computed) / np.vdot(computed, computed)
        return self._typical_ratio * (1 + float(correction))

    @cached_property
    def error(self) -> float:
        """The norm of the residuals over that of the magnitudes; infinite with too few to tell."""
        if self.count < _LEAST_BINS:
            return np.inf
        residuals, computed = self._residuals
        return float(np.linalg.norm(residuals) / np.linalg.norm(computed))

    @cached_property
    def misfit(self) -> float:
        """Mostly the deviation of log(given / computed) over the strong bins.

        Noise of 3 dB a bin gives about 0.4, and unrelated frames about 1. The `error` has a share
        too, so that a few wrong bins show.
        """
        if self.count < _LEAST_BINS:
            return np.inf
        deviations = np.subtract(*self.logarithms) - np.log(self._typical_ratio)
        if self._typical_ratio < 1e-290:  # most are zero or negative
            return float(np.sqrt(_LARGEST_SQUARE))
        mean_square = np.mean(np.minimum(deviations**2, _LARGEST_SQUARE))
        return float(np.sqrt(mean_square + min(self.error, 1) ** 2 / 4))

    @property
    def is_exact(self) -> bool:
        """Whether the frames fit to rounding."""
        return self.error < EXACT_ERROR

    @property
    def looks_like_noise(self) -> bool:
        """Whether neighbouring bins err independently, as they do under no other convention."""
        if np.isinf(self.error):
            return False
        residuals = self._residuals[0]
        # Frames come in pairs of neighbours, so only every second product is one of neighbours.
        in_time = 2 * correlation(residuals, axis=0)
        in_frequency = max(abs(correlation(residuals, axis=1, lag=lag)) for lag in (1, 2))
        return max(abs(in_time), in_frequency) < DEPENDENT and not self._peaks_err_alike

    @property
    def _peaks_err_alike(self) -> bool:
        """A sign test on neighbours in the spectra's peaks, which a wrong framing moves whole."""
        residuals, computed = self._residuals
        levels = np.minimum(computed[:, 1:], computed[:, :-1])
        is_peak = levels > np.quantile(levels, 1 - _PEAK_SHARE, axis=1, keepdims=True)
        agreements = np.sign(residuals[:, 1:] * residuals[:, :-1])[is_peak]
        # Independent signs would sum to about ±√n. A weak dependence, a tenth, is allowed too.
        return bool(agreements.sum() > 0.1 * agreements.size + 2.5 * np.sqrt(agreements.size))


def correlation(errors: Array, axis: int, lag: int = 1) -> float:
    """Return the correlation between neighbouring errors, which is near 0 for noise.

    Each error is first divided by the size of those around it, so that loud bins do not dominate.

    Parameters
    ----------
    errors : (F, K) array
        With zeros at unknown bins.
    axis : int
        0 for neighbours in time, and 1 for neighbours in frequency.
    lag : int
        How many frames or bins apart the neighbours are.
    """
    whitened = errors / np.sqrt(smoothed(errors**2, 8.0))
    # Errors that are clipped, or all of one sign, have a mean. That is no dependence.
    whitened = np.where(
        errors != 0, whitened - gaussian_filter1d(whitened, _MEAN_WIDTH, mode="mirror"), 0.0
    )
    whitened = np.moveaxis(whitened, axis, 0)
    if len(whitened) <= lag or not whitened.any():
        return 0.0
    return float(np.mean(whitened[lag:] * whitened[:-lag]) / np.mean(whitened**2))


def _loud_and_scattered(peaks: Array) -> Array:
    """Return an order of the frames with these peaks: the loud ones first, from near and far.

    Frames that lie close together would fit a slightly wrong hop too.
    """
    order = np.argsort(-peaks, kind="stable")
    finite = peaks[np.isfinite(peaks)]
    if not finite.size:
        return order
    count = min(np.sum(peaks >= finite.min() + 0.1 * np.ptp(finite)), len(order) // 2)
    # Multiples of the golden ratio, modulo 1, spread evenly however few of them are taken.
    golden_steps = np.arange(count) * (np.sqrt(5) - 1) / 2 % 1
    scattered = np.sort(order[:count])[np.argsort(np.argsort(golden_steps))]
    return np.concatenate([scattered, order[count:]])


@dataclass(frozen=True, eq=False)
class FrameEvidence:
    """A damaged signal beside its spectrogram, against which any layout can be tested.

    Attributes
    ----------
    samples : (channels, length) array
    missing : (channels, length) bool array
    values : (channels, rows, frames) array
        The spectrogram as it was stored, with NaN where it is unknown.
    """

    samples: Array
    missing: Array
    values: Array

    @property
    def length(self) -> int:
        """The number of samples in each channel."""
        return int(self.samples.shape[1])

    @property
    def row_count(self) -> int:
        """The number of stored frequency bins."""
        return int(self.values.shape[1])

    @property
    def frame_count(self) -> int:
        """The number of stored frames."""
        return int(self.values.shape[2])

    @cached_property
    def loudest(self) -> list[Array]:
        """For each of the first channels, frames from all over the file, the loud ones first."""
        orders = []
        for values in self.values[:_CHANNELS]:
            numbers = np.unique(np.linspace(0, values.shape[1] - 1, _CANDIDATE_FRAMES).astype(int))
            if np.isnan(values[:, numbers]).mean() > 0.9:  # only those around the gaps are given
                one_bin = values[min(1, len(values) - 1)]
                numbers = np.flatnonzero(~np.isnan(one_bin))[:_CANDIDATE_FRAMES]
            peaks = np.fmax.reduce(values[:, numbers], axis=0, initial=-np.inf, dtype=float)
            orders.append(numbers[_loud_and_scattered(peaks)])
        return orders

    def compare(self, layout: FrameLayout, numbers: Array | None = None) -> IntactFrames:
        """Compare the frames with these numbers, or else some loud ones, in the first channels."""
        parts = []
        for channel in range(len(self.loudest)):
            chosen = self.probes(layout, channel) if numbers is None else numbers
            parts.append(self.compare_channel(layout, channel, chosen))
        return IntactFrames(
            np.vstack([part.given[:PROBE_FRAMES] for part in parts]),
            np.vstack([part.computed[:PROBE_FRAMES] for part in parts]),
            is_damaged=any(part.is_damaged for part in parts),
        )

    def compare_channel(self, layout: FrameLayout, channel: int, numbers: Array) -> IntactFrames:
        """Compare those of these frames that are intact, or else those that nearly are."""
        frames = layout.frames(numbers, self.length)
        lost = self.missing[channel][frames] & (frames >= 0)
        # A sample enters a frame through the window, and through the trend that is taken out.
        influence = layout.window**2 + np.sum(layout.trends**2, axis=0)
        damage = lost @ influence / influence.sum()
        allowed = 0 if np.any(damage == 0) else _DAMAGE
        kept = np.flatnonzero(damage <= allowed)
        with np.errstate(all="ignore"):
            computed = np.nan_to_num(self.computed(layout, channel, frames[kept]), posinf=0.0)
        given = layout.read(self.values[channel], numbers[kept])
        return IntactFrames(given, computed, is_damaged=bool(damage[kept].any()))

    def computed(self, layout: FrameLayout, channel: int, places: Array) -> Array:
        """Return the (F, K) magnitudes that the layout gives the samples at these places."""
        earlier = self.known_segments(channel, places.clip(0) - 1) if layout.emphasis else None
        return layout.computed(self.known_segments(channel, places), earlier)

    def known_segments(self, channel: int, places: Array) -> Array:
        """Return the samples at these (F, n_fft) places, with 0 for padding and missing ones."""
        is_known = (places >= 0) & ~self.missing[channel][places]
        return np.where(is_known, self.samples[channel][places], 0.0)

    def probes(self, layout: FrameLayout, channel: int) -> Array:
        """Return the numbers of loud frames within the signal, to be compared.

        Intact ones come in pairs of neighbours, which show whether errors depend on each other.
        """
        numbers = self.loudest[channel]
        is_inside = layout.overhangs(numbers, self.length) == 0
        numbers = numbers[is_inside] if is_inside.any() else numbers
        starts = layout.start + layout.hop * numbers
        stops = starts + layout.hop + layout.win_length
        is_clear = self.missing_between(channel, starts, stops) == 0
        is_clear &= (numbers + 1 < self.frame_count) & (stops <= self.length)
        if not is_clear.any():
            return numbers
        clear = numbers[is_clear]
        firsts = clear[clear % 2 == clear[0] % 2]  # of one parity, so that no two pairs overlap
        firsts = firsts[: PROBE_FRAMES // 2]
        return (firsts[:, None] + [0, 1]).ravel()

    def missing_between(self, channel: int, starts: Array, stops: Array) -> Array:
        """Return how many samples are missing in each of these ranges."""
        places = self._missing_places[channel]
        return np.searchsorted(places, stops) - np.searchsorted(places, starts)

    @cached_property
    def _missing_places(self) -> list[Array]:
        """For each of the first channels, the sorted indices of its missing samples."""
        return [np.flatnonzero(mask) for mask in self.missing[:_CHANNELS]]
