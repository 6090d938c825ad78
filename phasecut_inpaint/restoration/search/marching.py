"""Restore a long gap in a spectrogram frame by frame, from its edge inwards.

Where frames overlap by three quarters, each adds only a quarter of new samples: the paper's own
problem, at a size that is easy. Gauss-Newton over the latest frames then keeps errors from growing.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from scipy.ndimage import uniform_filter1d

from phasecut_solvers.numerics import Array
from phasecut_solvers.support import clock, tell

from ...reduced import Estimate, PhaseCutSDP, estimate_from, fill_bounds, has_reference, is_exact
from ...transforms import ShortTime
from .gaussians import DENSE
from .least_squares import refine

# A step takes frames until it has this many magnitudes per new sample.
_MAGNITUDES_PER_UNKNOWN = 1.35
# A sample stays new until the frames so far have shown this share of its window's power.
_SETTLED_SHARE = 1e-5
# A step aims at this relative misfit, or at ten times that of the steps before it.
_EXACT_MISFIT = 1e-10
# It may take so many rounds of search for that.
_ROUNDS = 16
# The first step takes fewer, as there may be noise.
_FIRST_ROUNDS = 6
# A step that cannot be exact takes fewer still.
_INEXACT_ROUNDS = 1
# Beyond this misfit a step is lost, or the magnitudes are noisy.
_LOST_MISFIT = 1e-5
# Samples with at most this share of a frame's energy are too faint to refer its phases to.
_FAINT_SHARE = 1e-4
# No more frames than these reach back to the samples that are refined.
_FRAMES_LOOKED_BACK = 64


#: Searches a section to a relative misfit, for at most so many rounds; gives the fit and misfit.
Searcher = Callable[[PhaseCutSDP, float, int], tuple[Estimate, float]]


def march(sdp: PhaseCutSDP, search: Searcher, *, is_noisy: bool) -> Estimate | None:
    """Return the best of a march from the left, one from the right, and their splice.

    The first is enough where it is exact or the magnitudes are noisy. The result is None where
    there is no spectrogram, or a step would have too many unknowns.
    """
    if sdp.measurement.frames is None:
        return None
    order = np.arange(len(sdp.measurement.frames))
    first_rounds = _INEXACT_ROUNDS if is_noisy else _FIRST_ROUNDS
    forward = _March(sdp, search).run(order, first_rounds)
    if forward is None or is_noisy or is_exact(sdp, forward) or clock.expired():
        return forward
    backward = _March(sdp, search).run(order[::-1], _FIRST_ROUNDS)
    if backward is None:
        return forward
    return min(forward, backward, _spliced(sdp, forward, backward), key=lambda found: found.loss)


def _spliced(sdp: PhaseCutSDP, left: Estimate, right: Estimate) -> Estimate:
    """Silence hides the sign of what follows it, so join the two where they agree."""
    gap = sdp.measurement.gap
    size = sdp.measurement.frames.shape[1]
    disagreement = uniform_filter1d((left.signal - right.signal)[gap] ** 2, size // 2 + 1)
    on_left = np.arange(len(sdp.known)) < gap[np.argmin(disagreement)]
    return estimate_from(sdp, sdp.measurement.fill_in(np.where(on_left, left.signal, right.signal)))


def _is_growing(misfits: list[float]) -> bool:
    """Whether the last step's misfit is far above the earlier ones, and yet not hopeless."""
    if len(misfits) < 2:
        return False
    *earlier, last = misfits
    return bool(_EXACT_MISFIT / 10 < last < _LOST_MISFIT and last > 10 * np.median(earlier))


class _March:
    """One pass. `_shown` is the share of each missing sample's power that its frames have shown."""

    def __init__(self, sdp: PhaseCutSDP, search: Searcher) -> None:
        self._sdp = sdp
        self._search = search
        self._stft = cast(ShortTime, sdp.measurement)
        self._magnitudes = self._stft.grid(sdp.reduced.magnitudes * sdp.reduced.unit)
        self._signal = sdp.known.copy()
        self._power = np.full(len(sdp.known) + 1, np.inf)  # the last entry is the padding's
        self._power[self._stft.gap] = self._stft.gains**2
        self._shown = np.where(np.isinf(self._power), np.inf, 0.0)
        # A frame with no energy says that its samples are zero, as they are to begin with.
        self._is_silent: Any = ~self._magnitudes.any(axis=1) & self._stft.given.any(axis=1)
        self._shown[self._stft.frames[self._is_silent][:, self._stft.window != 0]] = np.inf
        self._limits = np.outer([-np.inf, np.inf], np.ones(len(sdp.known)))
        if sdp.bounds:
            self._limits[:, self._stft.gap] = np.array(sdp.bounds) / self._stft.gains

    def run(self, order: Array, rounds: int) -> Estimate | None:
        """Go through the frames in this order, with so many rounds of search for the first step."""
        order = order[~self._is_silent[order]]
        size = len(self._stft.window)
        misfits: list[float] = []
        start = 0
        while start < len(order) and not clock.expired():
            stop, new = self._next_step(order, start)
            if len(new) > DENSE:
                return None
            step = order[start:stop]
            if len(new):
                enough = max(_EXACT_MISFIT, 10 * np.median(misfits)) if misfits else _EXACT_MISFIT
                misfit = self._find(step, new, enough, rounds)
                misfits.append(misfit)
                # After a step that failed or met noise, no search can make the next one exact.
                rounds = _ROUNDS if misfit <= min(enough, _LOST_MISFIT) else _INEXACT_ROUNDS
            samples = self._stft.frames[step]
            np.add.at(self._shown, samples, self._stft.window**2 / self._power[samples])

            # A misfit that has begun to grow comes from samples that were settled too soon.
            refined_count = 2 * size if _is_growing(misfits) else 7 * size // 8
            latest_frames = order[max(start - _FRAMES_LOOKED_BACK, 0) : stop]
            self._refine(latest_frames, new, refined_count)
            start = stop
            tell(f"frame {stop} of {len(order)}")
        return estimate_from(self._sdp, self._stft.fill_in(self._signal))

    def _find(self, frame_numbers: Array, new: Array, enough: float, rounds: int) -> float:
        """Search these frames for the new samples, write those in, and return the misfit."""
        section, span = self._section(frame_numbers, new)
        found, misfit = self._search(section, enough, rounds if has_reference(section) else _ROUNDS)
        self._signal[span] = found.signal
        return misfit

    def _refine(self, frame_numbers: Array, new: Array, count: int) -> None:
        """Gauss-Newton on the new samples and the latest others, up to this count."""
        frames = self._stft.frames[frame_numbers]
        places = np.unique(frames[np.isfinite(self._shown[frames])])
        others = np.setdiff1d(places, new)
        latest = np.argsort(np.abs(others - np.median(frames[-1])), kind="stable")
        recent = np.union1d(new, others[latest[: max(count - len(new), 0)]])
        if len(recent):
            section, span = self._section(
                frame_numbers[np.isin(frames, recent).any(axis=1)], recent
            )
            # Damping would leave the errors that hardly show yet, and those are what grows.
            refined = refine(
                section,
                self._signal[span],
                weighted=True,
                max_iterations=10,
                least_gain=0.01,
                damping=1e-9,
            )
            self._signal[span] = refined.signal

    def _next_step(self, order: Array, start: int) -> tuple[int, Array]:
        """Where the step ends, and the samples that it must find."""
        frames = self._stft.frames
        new = np.empty(0, int)
        equations = 0
        # After silence there is nothing to refer the phases to. Then only overlapping frames tell
        # a sound from its reversal, so the step takes those of a whole window's length.
        after_silence = self._follows_silence(order[start])
        fewest_frames = int(np.ceil(self._stft.redundancy)) + 2 if after_silence else 1
        for stop in range(start + 1, len(order) + 1):
            frame = frames[order[stop - 1]]
            new = np.union1d(new, frame[self._shown[frame] < _SETTLED_SHARE])
            equations += self._stft.given[order[stop - 1]].sum()
            is_worth_a_step = len(new) >= len(frame) / 8
            is_determined = len(new) <= equations / _MAGNITUDES_PER_UNKNOWN
            is_enough = is_worth_a_step and is_determined and stop - start >= fewest_frames
            # Beyond a silent frame lies another sound, which needs a first step of its own.
            meets_silence = stop < len(order) and abs(order[stop] - order[stop - 1]) > 1
            if is_enough or meets_silence or len(new) > DENSE:
                break
        return stop, new

    def _follows_silence(self, frame_number: int) -> bool:
        """Whether the samples so far give this frame next to none of its energy.

        A silence that was itself restored is zero only to within the errors of its fit.
        """
        frame = self._stft.frames[frame_number]
        so_far = np.where(frame >= 0, self._signal[frame], 0.0) * self._stft.window
        return bool(so_far @ so_far <= _FAINT_SHARE * np.sum(self._magnitudes[frame_number] ** 2))

    def _section(self, frame_numbers: Array, samples: Array) -> tuple[PhaseCutSDP, slice]:
        """The problem of these frames with only these samples missing, and where it lies."""
        frames = self._stft.frames[frame_numbers]
        given = self._stft.given[frame_numbers]
        span = slice(frames[frames >= 0].min(), frames.max() + 1)
        missing = np.isin(np.arange(span.start, span.stop), samples)
        inside = np.maximum(frames - span.start, -1)
        section = self._stft.like(self._signal[span], missing, inside, given)
        lower, upper = self._limits[:, span][:, missing]
        bounds = fill_bounds((lower, upper), section) if self._sdp.bounds else None
        magnitudes = section.whole(self._magnitudes[frame_numbers][given])
        return PhaseCutSDP(section, magnitudes, bounds), span
