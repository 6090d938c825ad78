"""The part of a file that a command works on, and its missing samples."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from phasecut_solvers import InputError
from phasecut_solvers.numerics import Array

from ...reduced import Bounds
from ..files import Recording, parse_span
from .clipping import clipped_samples

# One Fourier transform of more samples than this suggests a forgotten --frame.
MAX_FRAME = 2**20
# Larger images than 4096 × 4096 would need too much memory.
MAX_PIXELS = 2**24


@dataclass(frozen=True)
class Excerpt:
    """A span of one channel, whole channels as (channels, samples), or an image."""

    recording: Recording
    channels: int | slice
    span: range
    missing: Array
    bounds: Bounds = None
    magnitudes: Array | None = None  # linear, in FFT order, in the declared norm
    #: The most by which they are off, and a sentence on where that comes from.
    error: Array | float | None = None
    error_source: str = ""
    clean: Array | None = None
    #: Whether the user has been warned that the magnitudes do not fit.
    doubted: bool = False

    def view(self, table: Array) -> Array:
        """This part of an array that is laid out like the recording's samples."""
        if self.recording.image is not None and self.recording.shape:
            return table.reshape(*self.recording.shape[:2], -1)[..., self.channels]
        return table[self.span.start : self.span.stop, self.channels].T

    @property
    def samples(self) -> Array:
        """The samples of this part of the file, as float64."""
        return self.view(self.recording.samples).astype(float, copy=False)

    @property
    def source(self) -> str:
        """For a table of several columns: which of them this is. Otherwise it is empty."""
        table = self.recording.table
        chosen: Any = np.array(table.sources)[self.channels] if table and table.sources else []
        return " and ".join(np.atleast_1d(chosen))

    def filled(self, values: Array) -> tuple[Recording, int]:
        """The whole file with these values in the gaps, and how many of them were clipped."""
        samples = self.recording.samples.copy()
        rounded, clipped = self.recording.rounded(values)
        self.view(samples)[self.missing] = rounded
        return replace(self.recording, samples=samples), clipped


def cut_out(
    path: Path, recording: Recording, channel: int | None, span: str | None, *, whole: bool
) -> Excerpt:
    """The part of a recording that --channel and --frame choose, with its NaNs marked as missing.

    `whole` is for a spectrogram, which describes all of the file.
    """
    length = len(recording.samples)
    is_image = recording.image is not None
    if span and (whole or is_image):
        raise InputError("--frame: an image's magnitudes or a spectrogram describe the whole file")
    if whole and is_image:
        raise InputError(f"{path}: an image has no spectrogram; give its fft2 magnitudes with -m")
    channels: int | slice
    if channel is None and (whole or is_image) and recording.colours > 1:
        channels = slice(recording.colours)
    elif channel is None and is_image:  # grey, perhaps with an alpha channel beside it
        channels = recording.channel(path, 0)
    else:
        channels = recording.channel(path, channel)
    chosen_span = parse_span("--frame", span or ":", length, recording.rate)
    frame = Excerpt(recording, channels, chosen_span, missing=np.empty(0))
    if is_image and length > MAX_PIXELS:
        raise InputError(f"{path}: an image is at most {MAX_PIXELS} pixels")
    if len(frame.span) > MAX_FRAME and not (whole or is_image):
        raise InputError(f"{path}: a frame is at most {MAX_FRAME} samples; choose one with --frame")
    return replace(frame, missing=np.isnan(frame.view(recording.samples)))


def with_gaps(frame: Excerpt, gaps: list[str], mask: Array | None) -> Excerpt:
    """The frame with more samples missing: each --gap, and where the --mask is not zero."""
    recording = frame.recording
    marked = np.zeros(recording.samples.shape, bool)
    # A view of `marked` with the channels last, after an image's rows and columns.
    grid = marked if recording.image is None else marked.reshape(*frame.missing.shape[:2], -1)
    for text in gaps:
        if recording.image is None:
            gap = parse_span("--gap", text, len(marked), recording.rate)
            if gap.start < frame.span.start or gap.stop > frame.span.stop:
                raise InputError(f"--gap {text}: lies outside --frame; both count from the start")
            marked[gap.start : gap.stop] = True
        elif text.count(",") != 1:
            raise InputError(f"--gap {text}: an image needs ROWS,COLUMNS, such as 10:40,25:60")
        else:
            row_text, column_text = text.split(",")
            rows = parse_span("--gap", row_text, grid.shape[0], None)
            columns = parse_span("--gap", column_text, grid.shape[1], None)
            grid[np.ix_(list(rows), list(columns))] = True
    if mask is not None:
        if mask.shape[: grid.ndim - 1] != grid.shape[:-1] or mask.ndim > grid.ndim:
            raise InputError(f"--mask: has shape {mask.shape}, but the file has {grid.shape[:-1]}")
        if np.isnan(mask).any():
            raise InputError("--mask: holds empty cells or NaN; write 1 where a sample is missing")
        layers = mask.reshape(*grid.shape[:-1], -1) != 0
        by_channel = recording.image is None and layers.shape == grid.shape
        grid |= layers if by_channel else layers.any(axis=-1, keepdims=True)
    return replace(frame, missing=frame.missing | frame.view(marked))


def with_bounds(frame: Excerpt, text: str | None, *, declip: bool) -> Excerpt:
    """The frame with its --bounds. With --declip, clipped samples are missing and bounded too."""
    try:
        low_text, high_text = (text or ":").split(":")
        low = float(low_text or "-inf")
        high = float(high_text or "inf")
    except ValueError:
        raise InputError(f"--bounds {text}: expected LOW:HIGH, such as 0: or -1:1") from None
    if not declip:
        return replace(frame, bounds=(low, high) if text else None)
    # The levels are the whole channel's, since a frame may miss one of them.
    channels = frame.recording.samples.T.astype(float)
    clipped = np.array([clipped_samples(channel) for channel in channels])  # (channels, 2, samples)
    above = frame.view(clipped[:, 0].T) & ~frame.missing
    below = frame.view(clipped[:, 1].T) & ~frame.missing
    # The true value of a clipped sample lies beyond the level that it was cut to.
    lower = np.where(above, np.maximum(low, frame.samples), low)
    upper = np.where(below, np.minimum(high, frame.samples), high)
    return replace(frame, missing=frame.missing | above | below, bounds=(lower, upper))
