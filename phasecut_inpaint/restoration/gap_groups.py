"""From a recording and its spectrogram to one checked problem for each group of gaps.

A gap is a run of missing samples. Gaps that share a frame must be restored together.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from phasecut_solvers import InputError
from phasecut_solvers.numerics import Array
from phasecut_solvers.support import clock

from ..reduced import EXACT, Limits, PhaseCutSDP, fill_bounds, gap_bounds
from ..transforms import precision_of, require_errors, require_finite, require_magnitudes
from .measurements import (
    KNOWN_PAD_MODES,
    FrameEvidence,
    IntactFrames,
    Observation,
    Spectrogram,
    measured_errors,
)
from .search import propagate

# The samples on each side of a gap from which a baseline learns, at least.
_CONTEXT = 2048
# The frames on each side of a gap from which the errors of its own are learnt.
_NEIGHBOURING_FRAMES = 24
# Undoing a compression multiplies the rounding errors of the stored values by up to about this.
_DECOMPRESSION_FACTOR = 16


class GapGroup(NamedTuple):
    """Gaps that share frames, with the samples around them."""

    channel: int
    span: slice
    place: str
    known: Array
    limits: Limits
    #: None where there is no spectrogram.
    observation: Observation | None


@dataclass(frozen=True)
class Channels:
    """(channels, length) views of the user's arrays, none of which is copied."""

    samples: Array
    missing: Array
    bounds: tuple[Any, Any]
    spectrogram: Spectrogram | None = None
    errors: Array | None = None  # like the spectrogram's values

    def groups(self) -> Iterator[GapGroup]:
        """Yield each group of gaps with its problem, in order of channel and time."""
        for channel, lost in enumerate(self.missing):
            for span, frame_numbers in self._stretches(lost):
                place = f"samples {span.start}:{span.stop}"
                if len(self.missing) > 1:
                    place += f" of channel {channel}"
                known = np.where(lost[span], 0.0, self.samples[channel, span].astype(float))
                lower, upper = (b if b is None else b[channel, span] for b in self.bounds)
                limits = gap_bounds((lower, upper), known, lost[span], span.start)
                try:
                    require_finite("damaged", "known sample", known)
                    group = GapGroup(channel, span, place, known, limits, observation=None)
                    yield group._replace(observation=self._observe(group, frame_numbers))
                except InputError as fault:
                    raise InputError(f"{fault} (counted within {place})") from None

    def with_likely_ends(self) -> Self:
        """Return these channels with the padding that fits the recording's ends best.

        Where gaps spoil the frames at both ends, only a fit tells what lies beyond them.
        """
        found = self.spectrogram
        if found is None or found.knows_ends:
            return self
        size = found.layout.win_length
        if not (self.missing[:, :size].any() or self.missing[:, -size:].any()):
            return self
        best = self
        least_loss = self._loss_at_an_end()
        for pad_mode in KNOWN_PAD_MODES:
            if pad_mode != found.layout.pad_mode and least_loss > EXACT:
                layout = replace(found.layout, pad_mode=pad_mode)
                other = replace(self, spectrogram=replace(found, layout=layout))
                loss = other._loss_at_an_end()
                if loss < least_loss / 3:
                    best = other
                    least_loss = loss
        return best

    def _loss_at_an_end(self) -> float:
        """Return the relative loss of a quick fit to the first group that touches an end."""
        for group in self.groups():
            touches_an_end = group.span.start <= 1 or group.span.stop == self.missing.shape[1]
            if group.observation and touches_an_end:
                with clock.share(4):
                    sdp = group.observation.sdp
                    return propagate(sdp, rounds=1).loss / sdp.scale
        return 0.0

    def _stretches(self, lost: Array) -> Iterator[tuple[slice, Array]]:
        """The samples and frames of each run of gaps that share a frame, or their context."""
        positions = np.flatnonzero(lost)
        if len(positions) == 0:
            return
        breaks = np.flatnonzero(np.diff(positions) > 1)
        starts = positions[np.append(0, breaks + 1)]
        stops = positions[np.append(breaks, -1)] + 1

        # Each gap reaches over a range of frames or, with no spectrogram, of samples.
        found = self.spectrogram
        layout = None if found is None else found.layout
        if found is None:
            margins = np.maximum(2 * (stops - starts), _CONTEXT)
            lows = np.maximum(starts - margins, 0)
            highs = np.minimum(stops + margins, len(lost))
        else:
            lows, highs = found.layout.reach(starts, stops, len(lost), found.values.shape[2])

        # A new group begins where no later range overlaps an earlier one.
        lowest_from_here = np.minimum.accumulate(lows[::-1])[::-1]
        highest_so_far = np.maximum.accumulate(highs)
        group_starts = np.flatnonzero(lowest_from_here[1:] >= highest_so_far[:-1]) + 1
        for group in np.split(np.arange(len(starts)), group_starts):
            low, high = int(lows[group].min()), int(highs[group].max())
            if layout is None:
                yield slice(low, high), np.empty(0, int)
                continue
            frames = layout.frames(np.arange(low, high), len(lost))
            ends = np.append(frames[frames >= 0], [starts[group[0]], stops[group[-1]] - 1])
            yield slice(int(ends.min()), int(ends.max()) + 1), np.arange(low, high)

    def _observe(self, group: GapGroup, frame_numbers: Array) -> Observation | None:
        """Return the checked problem of a group under these frames, if there is a spectrogram."""
        found = self.spectrogram
        if found is None:
            return None
        layout = found.layout
        length = self.missing.shape[1]
        lost = self.missing[group.channel, group.span]
        unitary = layout.n_fft**-0.5
        # Each frame's samples, counted within the group. Padding is -1.
        frames = layout.frames(frame_numbers, length) - group.span.start
        frames = np.maximum(frames, -1).astype(np.int32)
        magnitudes = layout.read(found.values[group.channel], frame_numbers)

        # A frame is of use if it sees a missing sample and has a magnitude.
        used = (lost[frames] & (frames >= 0) & (layout.window != 0)).any(axis=1)
        used &= ~np.isnan(magnitudes).all(axis=1) & layout.is_known(frame_numbers, length)
        frames, magnitudes = frames[used], magnitudes[used]
        if not used.any():  # no magnitude sees these gaps, just as in a frame of padding
            frames = np.full((1, layout.n_fft), -1)
            magnitudes = np.zeros((1, layout.n_fft // 2 + 1))
        given = ~np.isnan(magnitudes)
        require_magnitudes("spectrogram", np.where(given, magnitudes, 0).T)

        error_limits = None
        if self.errors is not None and used.any():
            error_limits = (
                self._error_limits(found, group.channel, frame_numbers[used])[given] * unitary
            )
        measurement = layout.measurement(group.known, lost, frames, given)
        whole = measurement.whole(magnitudes[given] * unitary)
        sdp = PhaseCutSDP(measurement, whole, fill_bounds(group.limits, measurement))
        sdp.forget()

        errors = None
        if found.is_noisy and used.any():
            neighbours = self._neighbouring_frames(found, group.channel, frame_numbers)
            errors = measured_errors(neighbours, magnitudes)
        if errors is not None:
            errors = errors._replace(variances=errors.variances[given] * unitary**2)
        precision = precision_of(found.values) * (1 if layout.is_linear else _DECOMPRESSION_FACTOR)
        return Observation(
            sdp,
            gain=unitary / layout.gain,
            error=error_limits,
            precision=precision,
            is_noisy=found.is_noisy,
            has_exact_neighbours=found.is_exact,
            errors=errors,
        )

    def _error_limits(self, found: Spectrogram, channel: int, frame_numbers: Array) -> Array:
        """The most by which each plain magnitude of these frames is off, from the stored errors."""
        assert self.errors is not None
        values = found.values[channel][:, frame_numbers]
        errors = self.errors[channel][:, frame_numbers]
        require_errors(np.where(np.isnan(values), 0.0, errors))
        every = np.arange(len(frame_numbers))
        if found.layout.is_linear:
            return found.layout.read(errors, every)
        low, middle, high = (
            found.layout.read(values + side * errors, every) for side in (-1.0, 0.0, 1.0)
        )
        return np.maximum(high - middle, middle - low)

    def _neighbouring_frames(
        self, found: Spectrogram, channel: int, frame_numbers: Array
    ) -> IntactFrames:
        """Compare the intact frames on both sides of these with the signal's own."""
        near = np.arange(
            frame_numbers[0] - _NEIGHBOURING_FRAMES, frame_numbers[-1] + _NEIGHBOURING_FRAMES + 1
        )
        near = near[(near >= 0) & (near < found.values.shape[2])]
        near = near[found.layout.overhangs(near, self.missing.shape[1]) == 0]
        evidence = FrameEvidence(self.samples, self.missing, found.values)
        return evidence.compare_channel(found.layout, channel, near)
