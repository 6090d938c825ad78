"""From a recording and its spectrogram to one checked problem for each group of gaps."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from phasecut_solvers import InputError
from phasecut_solvers.numerics import Array
from phasecut_solvers.operators import ShortTime
from phasecut_solvers.problems import PhaseCutSDP
from phasecut_solvers.support import clock

from .bounds import fill_bounds, gap_bounds
from .measurements import Spectrogram
from .problem import Observation, precision_of, require_errors, require_finite, require_magnitudes
from .search import propagate

# The samples on each side of a gap from which a baseline learns, at least.
_CONTEXT = 2048


class Group(NamedTuple):
    """Gaps that share frames, with the samples around them."""

    channel: int
    span: slice
    place: str
    known: Array
    limits: tuple[Array, Array] | None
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

    def groups(self) -> Iterator[Group]:
        """In order of channel and time."""
        for channel, lost in enumerate(self.missing):
            for span, numbers in self._stretches(lost):
                place = f"samples {span.start}:{span.stop}"
                place += f" of channel {channel}" * (len(self.missing) > 1)
                known = np.where(lost[span], 0.0, self.samples[channel, span].astype(float))
                lower, upper = (b if b is None else b[channel, span] for b in self.bounds)
                try:
                    require_finite("damaged", "known sample", known)
                    limits = gap_bounds((lower, upper), known, lost[span])
                    group = Group(channel, span, place, known, limits, None)
                    yield group._replace(observation=self._observe(group, numbers))
                except InputError as fault:
                    raise InputError(f"{fault} (counted within {place})") from None

    def with_likely_ends(self) -> Self:
        """Where gaps spoil the frames at both ends, only a fit tells zeros from a mirror image."""
        if (found := self.spectrogram) is None or found.knows_ends:
            return self
        size, other = len(found.layout.window), replace(self, spectrogram=found.with_other_ends())
        if not (self.missing[:, :size].any() or self.missing[:, -size:].any()):
            return self
        ours, theirs = (each._loss_at_an_end() for each in (self, other))
        return other if theirs < ours / 3 else self

    def _loss_at_an_end(self) -> float:
        for group in self.groups():
            if group.observation and (
                group.span.start <= 1 or group.span.stop == self.missing.shape[1]
            ):
                with clock.share(4):
                    return propagate(group.observation.sdp, rounds=1).loss
        return 0.0

    def _stretches(self, lost: Array) -> Iterator[tuple[slice, Array]]:
        """The samples and frames of each run of gaps that share a frame, or their context."""
        if not len(at := np.flatnonzero(lost)):
            return
        breaks, layout = (
            np.flatnonzero(np.diff(at) > 1),
            getattr(self.spectrogram, "layout", None),
        )
        starts, stops = at[np.append(0, breaks + 1)], at[np.append(breaks, -1)] + 1
        if layout is None:
            margins = np.maximum(2 * (stops - starts), _CONTEXT)
            lows, highs = np.maximum(starts - margins, 0), np.minimum(stops + margins, len(lost))
        else:
            lows, highs = layout.reach(starts, stops, len(lost))
        later, earlier = np.minimum.accumulate(lows[::-1])[::-1], np.maximum.accumulate(highs)
        for group in np.split(
            np.arange(len(starts)), np.flatnonzero(later[1:] >= earlier[:-1]) + 1
        ):
            low, high = int(lows[group].min()), int(highs[group].max())
            if layout is None:
                yield slice(low, high), np.empty(0, int)
                continue
            frames = layout.frames(np.arange(low, high), len(lost))
            ends = np.append(frames[frames >= 0], [starts[group[0]], stops[group[-1]] - 1])
            yield slice(int(ends.min()), int(ends.max()) + 1), np.arange(low, high)

    def _observe(self, group: Group, numbers: Array) -> Observation | None:
        if (found := self.spectrogram) is None:
            return None
        window, lost = found.layout.window, self.missing[group.channel, group.span]
        frames = found.layout.frames(numbers, self.missing.shape[1]) - group.span.start
        frames = np.maximum(frames, -1).astype(np.int32)
        magnitudes, gain = found.read(found.values, group.channel, numbers), len(window) ** -0.5
        used = (lost[frames] & (frames >= 0) & (window != 0)).any(axis=1)
        used &= ~np.isnan(magnitudes).all(axis=1)
        frames, magnitudes, errors = frames[used], magnitudes[used], None
        if not used.any():  # no magnitude sees these gaps, just as in a frame of padding
            frames, magnitudes = np.full((1, len(window)), -1), np.zeros((1, len(found.rows)))
        given = ~np.isnan(magnitudes)
        require_magnitudes("spectrogram", np.where(given, magnitudes, 0).T)
        if self.errors is not None and used.any():
            require_errors(
                errors := found.read(self.errors, group.channel, numbers[used])[given] * gain
            )
        measurement = ShortTime(group.known, lost, window, frames, given)
        whole = measurement.whole(magnitudes[given] * gain)
        sdp = PhaseCutSDP(measurement, whole, fill_bounds(group.limits, measurement))
        sdp.forget()
        return Observation(
            sdp, gain / found.layout.gain, 0.0, errors, precision_of(found.values), found.is_noisy
        )
