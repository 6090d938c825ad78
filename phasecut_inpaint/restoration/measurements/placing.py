"""Search for where a spectrogram's frames start, and for the length of their window.

The gain and the compression need not be known for this. Both preserve order, so at the right
placing the computed magnitudes fall in the same order as the stored ones. Sort a frame's bins by
their stored values, and let m₁, m₂, … be the computed magnitudes in that order. The *disorder* is
the mean of (log mₖ₊₁ - log mₖ)², which is small only if the two orders agree.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from phasecut_solvers.numerics import Array

from ...transforms import has_own_length
from .intact import FrameEvidence
from .layouts import FrameLayout

# So many loud frames are enough to tell the right placing, and keep each trial cheap.
_PROBE_FRAMES = 8
# The window's lengths that are scanned, as shares of the FFT's.
_LENGTHS = (1.0, 0.8, 0.63, 0.5, 0.37, 0.25)
# For each length, the window's centre crosses two FFT lengths in this many steps.
_SCAN_STEPS = 64
# So many of the scan's best placings are refined.
_REFINED = 2
#: A local search that has not come to rest after so many moves is lost.
MOST_MOVES = 60
# One pair of bins adds at most this to the disorder, so that a near-zero bin cannot dominate.
_LARGEST_SQUARE = 4.0


class Placing(NamedTuple):
    """A layout with a start and a window's length that were tried, and their disorder."""

    disorder: float
    layout: FrameLayout


class Placer:
    """Searches for the best placing, for the hop and the FFT length of one layout.

    It keeps some loud frames of the first channel, with the samples all around them.
    """

    def __init__(self, evidence: FrameEvidence, layout: FrameLayout) -> None:
        size = layout.n_fft
        numbers = _clearest_frames(evidence, layout)
        self._reach = 2 * size
        places = layout.hop * numbers[:, None] + np.arange(-self._reach, self._reach + size)
        inside = np.clip(places, 0, evidence.length - 1)
        is_known = (places == inside) & ~evidence.missing[0][inside]
        samples = np.where(is_known, evidence.samples[0][inside], 0.0)
        self._samples = np.nan_to_num(samples, posinf=0, neginf=0)
        self._samples[:, 1:] -= layout.emphasis * self._samples[:, :-1]

        # Only the stronger half of the bins is ordered, since noise shuffles the weak ones.
        plain = replace(layout, gain=1.0, power=1.0, compression="none")
        stored = np.nan_to_num(plain.read(evidence.values[0], numbers), nan=-np.inf)
        bins_given = int(np.isfinite(stored).sum(axis=1).min(initial=size))
        self._order = np.argsort(-stored, axis=1)[:, : max(bins_given // 2, 2)]

    def disorders(self, layout: FrameLayout, starts: Array) -> Array:
        """Return the disorder of the layout's window at each of these starts."""
        starts = np.clip(starts, -self._reach, self._reach) + self._reach
        segments = self._samples[:, starts[:, None] + np.arange(layout.n_fft)]
        spectra = np.fft.rfft(segments * layout.window)  # (frames, starts, bins)
        ordered = np.take_along_axis(spectra, self._order[:, None], axis=2)
        steps = np.diff(np.log(np.abs(ordered) + 1e-300), axis=2)
        if not steps.size:
            return np.ones(len(starts))
        return np.minimum(steps**2, _LARGEST_SQUARE).mean(axis=(0, 2))

    def _best_start(self, layout: FrameLayout, starts: Array) -> Placing:
        """Return the layout at the one of these starts that has the least disorder."""
        disorders = self.disorders(layout, starts)
        best = disorders.argmin()
        return Placing(float(disorders[best]), replace(layout, start=int(starts[best])))

    def scanned(self, layout: FrameLayout, lengths: tuple[float, ...] = _LENGTHS) -> list[Placing]:
        """Return the best start on a coarse grid for each of these lengths, the best first."""
        if has_own_length(layout.shape):
            sizes = {layout.win_length}
        else:
            sizes = {max(round(share * layout.n_fft), shortest_window(layout)) for share in lengths}
        centres = np.round(np.linspace(-layout.n_fft, layout.n_fft, _SCAN_STEPS + 1)).astype(int)
        placings = [
            self._best_start(layout.with_length(size), centres - size // 2)
            for size in sorted(sizes)
        ]
        return sorted(placings, key=lambda placing: placing.disorder)

    def refined(self, layout: FrameLayout) -> Placing:
        """Return a local minimum of the disorder near this layout, by a pattern search.

        It moves to the best neighbour in start and length, and halves its step if none is better.
        """
        best = Placing(np.inf, layout)
        step = max(2 * layout.n_fft // _SCAN_STEPS, 1)
        for _ in range(MOST_MOVES):
            before = best.layout
            offsets = step * np.arange(-2, 3)
            for sized in (before, *other_lengths(before, 4 * step)):
                placing = self._best_start(sized, sized.start + offsets)
                if placing.disorder < best.disorder:
                    best = placing
            if (best.layout.start, best.layout.win_length) == (before.start, before.win_length):
                if step == 1:
                    break
                step //= 2
        return best

    def placed(self, layout: FrameLayout) -> FrameLayout:
        """Return the layout with the start and the window's length that fit best."""
        refined = [self.refined(placing.layout) for placing in self.scanned(layout)[:_REFINED]]
        return min(refined, key=lambda placing: placing.disorder).layout


def _clearest_frames(evidence: FrameEvidence, layout: FrameLayout) -> Array:
    """Return the numbers of loud frames that have the fewest unknown samples around them."""
    numbers = evidence.loudest[0]
    firsts = layout.hop * numbers - layout.n_fft
    stops = layout.hop * numbers + layout.n_fft
    beyond_ends = np.maximum(-firsts, 0) + np.maximum(stops - evidence.length, 0)
    unknown = evidence.missing_between(0, firsts, stops) + beyond_ends
    return numbers[np.argsort(unknown, kind="stable")[:_PROBE_FRAMES]]


def shortest_window(layout: FrameLayout) -> int:
    """Return the length of the shortest window that is looked for."""
    return min(max(layout.n_fft // 16, 4), layout.n_fft)


def other_lengths(layout: FrameLayout, step: int) -> Iterator[FrameLayout]:
    """Yield the layout with its window longer and shorter by this step, where that is possible."""
    if has_own_length(layout.shape):
        return
    for size in {min(layout.win_length + step, layout.n_fft), layout.win_length - step}:
        if size >= shortest_window(layout) and size != layout.win_length:
            yield layout.with_length(size)
