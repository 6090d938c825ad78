"""Polish a spectrogram's layout: a local search that lowers the misfit of its intact frames.

Each move takes the best single change: of a number, such as the start or the hop, or of a kind,
such as detrending or compression. The module `placing` finds the layout to start from.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from phasecut_solvers.support import clock

from ...transforms import has_own_length
from .framing import BINS, DECIBELS_PER_NEPER, DETRENDS, TWO_SIDED
from .intact import EXACT_ERROR, FrameEvidence, IntactFrames
from .layouts import FrameLayout
from .placing import MOST_MOVES, other_lengths, shortest_window

#: Under noise a usual number is kept, unless the misfit is then this many times as large.
AS_GOOD_UNDER_NOISE = 1.03
# A change of kind, such as detrending, must cut the misfit to this share.
_CLEAR_IMPROVEMENT = 0.8
# Any change must cut it to this share, or the search would wander in the noise.
_SOME_IMPROVEMENT = 0.995
# On small values log(1 + x) is nearly x. This factor gives such a tie to the plain reading.
_COMPRESSION_HANDICAP = 1.01
# Magnitudes, powers, and what turns a natural logarithm into decibels or into a common logarithm.
_USUAL_POWERS = (1.0, 2.0, DECIBELS_PER_NEPER, 1 / np.log(10))


class Fit(NamedTuple):
    """A layout, and how its intact frames compare."""

    layout: FrameLayout
    comparison: IntactFrames

    @property
    def misfit(self) -> float:
        """How badly the frames fit: 0 if exactly, and about 1 if they are unrelated."""
        return self.comparison.misfit


def fit_of(evidence: FrameEvidence, layout: FrameLayout) -> Fit:
    """Return the layout with the comparison of its intact frames."""
    return Fit(layout, evidence.compare(layout))


def best_of(fits: Iterable[Fit]) -> Fit:
    """Return the fit with the least misfit, and of equal ones the first."""
    return min(fits, key=lambda fit: fit.misfit)


def polished(evidence: FrameEvidence, layout: FrameLayout, *, may_move: bool = True) -> Fit:
    """Return the fit that results from taking the best single change for as long as one helps.

    Unless it `may_move`, the frames stay where they are, and only the kind of storage changes.
    """
    best = fit_of(evidence, layout)
    for _ in range(MOST_MOVES):
        if best.comparison.is_exact or not np.isfinite(best.misfit) or clock.expired():
            break
        fits = [fit_of(evidence, each) for each in _other_kinds(evidence, best, may_move=may_move)]
        fits = [fit for fit in fits if fit.misfit < _CLEAR_IMPROVEMENT * best.misfit]
        if may_move:
            fits += [fit_of(evidence, each) for each in _nearby(evidence, best)]
        fits += [fit_of(evidence, each) for each in _other_emphases(evidence, best.layout)]
        better = min(fits, key=_handicapped_misfit, default=best)
        if not better.misfit < _SOME_IMPROVEMENT * best.misfit:
            break
        best = better
    return _with_usual_placing(evidence, best) if may_move else best


def _handicapped_misfit(fit: Fit) -> float:
    """Return the misfit by which changes are ranked."""
    if fit.layout.compression == "none":
        return fit.misfit
    return _COMPRESSION_HANDICAP * fit.misfit


def _nearby(evidence: FrameEvidence, fit: Fit) -> Iterator[FrameLayout]:
    """Yield the layout with a slightly other start, hop, window, FFT length or power."""
    layout = fit.layout
    rows = evidence.row_count
    for step in (-3, -1, 1, 3):
        yield replace(layout, start=layout.start + step)
    middle = evidence.frame_count // 2  # the frame that stays where it is, as the hop changes
    for step in (-1, 1):
        if layout.hop + step > 0:
            yield replace(layout, hop=layout.hop + step, start=layout.start - step * middle)
    for step in (2, 6):
        yield from other_lengths(layout, step)
    for sized in other_lengths(layout, 1):
        yield from (replace(sized, start=layout.start + step) for step in (-1, 0, 1))
    if layout.bins not in TWO_SIDED:
        for n_fft in (2 * rows - 2, 2 * rows - 1, 2 * rows):
            other = replace(layout, n_fft=n_fft)
            if n_fft != layout.n_fft and other.fits(rows):
                yield other
    if layout.power != 1:
        yield _with_fitted_power(fit)


def _other_emphases(evidence: FrameEvidence, layout: FrameLayout) -> Iterator[FrameLayout]:
    """Yield a layout that has pre-emphasis with one decimal of its coefficient changed."""
    if not layout.emphasis:
        return
    for step in (0.1, 0.01, 0.001, 0.0001):
        for coefficient in (layout.emphasis - step, layout.emphasis + step):
            coefficient = round(coefficient, 4)
            if 0 < coefficient <= 1:
                yield with_emphasis(evidence, layout, coefficient)


def with_emphasis(evidence: FrameEvidence, layout: FrameLayout, coefficient: float) -> FrameLayout:
    """Return the layout with this pre-emphasis. A power is fitted again, since both tilt frames."""
    other = replace(layout, emphasis=coefficient)
    return other if layout.is_linear else _with_fitted_power(fit_of(evidence, other))


def _other_kinds(evidence: FrameEvidence, fit: Fit, *, may_move: bool) -> Iterator[FrameLayout]:
    """Yield the layout with other bins, detrending or compression."""
    layout = fit.layout
    rows = evidence.row_count
    others = [replace(layout, detrend=name) for name in DETRENDS if name != layout.detrend]
    others += [replace(layout, bins=name) for name in BINS if name != layout.bins]
    if layout.detrend == "none" and layout.bins == "onesided":  # SciPy's `spectrogram` does both
        others += [replace(layout, detrend=name, bins="doubled-power") for name in DETRENDS[1:]]
    if may_move:
        others.append(replace(layout, bins="no-dc", n_fft=2 * rows))
    yield from (other for other in others if other.fits(rows))
    for compression in ("none", "log1p", "log"):
        plain = replace(layout, compression=compression, power=1.0)
        yield plain
        yield _with_fitted_power(fit_of(evidence, plain))


def _with_fitted_power(fit: Fit) -> FrameLayout:
    """Return the layout with the exponent p for which given = gain · computed ** p fits best.

    It is the slope of one logarithm against the other. A round one is taken if the scatter allows.
    """
    given, computed = fit.comparison.logarithms
    if len(given) < 2 or not np.ptp(computed) > EXACT_ERROR:  # a flat spectrum shows no slope
        return fit.layout
    slope, intercept = np.polyfit(computed, given, 1)
    power = float(slope * fit.layout.power)
    scatter = np.std(given - slope * computed - intercept) / np.std(computed) * fit.layout.power
    for usual in (*_USUAL_POWERS, round(6 * power) / 6, round(power, 2)):
        if abs(power - usual) <= max(scatter / 4, 1e-6):
            power = float(usual)
            break
    return replace(fit.layout, power=power) if 1e-3 < power < 1e3 else fit.layout


def _with_usual_placing(evidence: FrameEvidence, fit: Fit) -> Fit:
    """Return a usual placing that fits as well, if any does: noise blurs the last few samples."""
    if fit.comparison.is_exact:
        return fit
    layout = fit.layout
    if has_own_length(layout.shape):
        sizes = [layout.win_length]
    else:
        sizes = [layout.n_fft, 4 * layout.hop, layout.n_fft // 2, layout.win_length]
    for size in sizes:
        if not shortest_window(layout) <= size <= layout.n_fft:
            continue
        overlap = size - layout.hop
        centred_in_fft = (layout.n_fft - size) // 2
        for start in (-(size // 2), 0, centred_in_fft, -(overlap // 2), -overlap):
            usual = fit_of(evidence, replace(layout, win_length=size, start=start))
            if usual.misfit <= AS_GOOD_UNDER_NOISE * fit.misfit:
                return usual
    return fit
