"""The options that describe a damaged signal, and the frame that they lead to."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from typer import Option

from phasecut_solvers import InputError
from phasecut_solvers.numerics import Array
from phasecut_solvers.support import require_choice

from ..bounds import Bounds, clipped_samples
from ..files import ARRAY_SUFFIXES, Recording, parse_span, read_recording, suffix_of
from ..measurements import SCALES, Convention, find_mismatch
from ..problem import NORMS, known_samples, whole_spectrum
from .terminal import warn

MAX_FRAME = 2**20


def _where(*flags: str, help: str, **settings: Any) -> Any:
    return Option(*flags, help=help, rich_help_panel="Where the gap is", **settings)


def _how(*flags: str, help: str) -> Any:
    return Option(*flags, help=help, rich_help_panel="How the files were saved")


MagnitudesFile = Annotated[
    Path | None, Option("--magnitudes", "-m", help="The frame's Fourier magnitudes (fft or rfft).")
]
Reference = Annotated[
    Path | None, Option(help="The clean signal; used to report SER, nothing else.")
]
Gaps = Annotated[
    list[str] | None,
    _where(
        "--gap",
        metavar="START:STOP",
        help="Missing samples of the file, or times (20ms:35ms). Repeatable.",
    ),
]
FrameSpan = Annotated[
    str | None,
    _where(
        metavar="START:STOP",
        help="The part of the file that the magnitudes describe; by default all.",
    ),
]
Limits = Annotated[
    str | None,
    _where(
        "--bounds", metavar="LOW:HIGH", help="What the samples lie between, such as 0: or -1:1."
    ),
]
Declip = Annotated[bool, _where("--declip", help="Find the clipped samples, and restore them too.")]
Channel = Annotated[int | None, _where(help="Channel or value column, counted from 0.")]
Rate = Annotated[int | None, _where(min=1, help="Sample rate in Hz, for files that have none.")]
Norm = Annotated[str, _how(help="NumPy's FFT norm: backward, ortho or forward.")]
Scale = Annotated[str, _how(help="The magnitudes are linear, power or db.")]
Shifted = Annotated[bool, _how("--shifted", help="The magnitudes are fftshifted.")]
Gain = Annotated[float, _how(help="Multiply the magnitudes by this.")]
Trust = Annotated[bool, _how("--trust-magnitudes", help="Go on although they seem not to belong.")]
Decimal = Annotated[str | None, _how(help="In tables: point or comma.")]
BlankLines = Annotated[str | None, _how(help="In the signal's table: skip, or missing.")]
Header = Annotated[
    str | None, _how(help="Is a table's first line, such as 0, a header? yes or no.")
]
Variable = Annotated[str | None, _how(help="The signal's name in a .mat file.")]
MagnitudesVariable = Annotated[str | None, _how(help="The magnitudes' name in a .mat file.")]


@dataclass(frozen=True)
class Frame:
    """The part of one channel of a file that a command works on."""

    recording: Recording
    channel: int
    span: range
    missing: Array
    magnitudes: Array | None = None  # linear, in FFT order, in the declared norm
    clean: Array | None = None
    bounds: Bounds = None
    #: Whether the user has been warned that the magnitudes do not fit.
    doubted: bool = False

    @property
    def samples(self) -> Array:
        """(L,) the frame's samples as float64."""
        return self.recording.samples[self.span.start : self.span.stop, self.channel].astype(float)

    def filled(self, values: Array) -> tuple[Recording, int]:
        """The whole file with these values in the gaps, and how many of them were clipped."""
        positions = self.span.start + np.flatnonzero(self.missing)
        return self.recording.with_values(self.channel, positions, values)


@dataclass(frozen=True)
class SignalOptions:
    """The options above, under the names that the commands give them."""

    magnitudes: Path | None = None
    reference: Path | None = None
    gap: list[str] | None = None
    frame: str | None = None
    channel: int | None = None
    rate: int | None = None
    norm: str = "backward"
    scale: str = "linear"
    shifted: bool = False
    gain: float = 1.0
    trust_magnitudes: bool = False
    decimal: str | None = None
    blank_lines: str | None = None
    header: str | None = None
    noise: float | None = None
    bounds: str | None = None
    declip: bool = False
    variable: str | None = None
    magnitudes_variable: str | None = None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """Pick these options out of a command's arguments."""
        return cls(**{f.name: arguments[f.name] for f in fields(cls) if f.name in arguments})

    def __post_init__(self) -> None:
        require_choice("--norm", self.norm, NORMS)
        require_choice("--scale", self.scale, SCALES)
        require_choice("--decimal", self.decimal or "point", ("point", "comma"))
        require_choice("--blank-lines", self.blank_lines or "skip", ("skip", "missing"))
        require_choice("--header", self.header or "no", ("yes", "no"))
        if not 0 < self.gain < math.inf:
            raise InputError(f"--gain: must be a positive number, got {self.gain}")

    def load(self, path: Path) -> Frame:
        """Read and check the signal at `path`, its magnitudes and its reference."""
        counted = self.magnitudes and self._readings and self.frame is None
        recording = read_recording(
            path,
            variable=self.variable,
            decimal=self.decimal,
            blank_lines=self.blank_lines,
            header=self.header,
            fits=self._fits_magnitudes if counted else None,
        )
        if self.rate is not None and recording.rate not in (None, self.rate):
            raise InputError(f"--rate {self.rate}: {path} is at {recording.rate} Hz")
        recording = replace(recording, rate=recording.rate or self.rate)
        frame = self._cut(path, recording)
        if self.magnitudes is not None:
            frame = self._with_magnitudes(frame)
        return replace(frame, clean=self._clean(frame))

    def _cut(self, path: Path, recording: Recording) -> Frame:
        channel, length = recording.channel(path, self.channel), len(recording.samples)
        span = parse_span("--frame", self.frame or ":", length, recording.rate)
        if len(span) > MAX_FRAME:
            raise InputError(
                f"{path}: a frame is at most {MAX_FRAME} samples; choose one with --frame"
            )
        missing = np.isnan(recording.samples[span.start : span.stop, channel])
        for text in self.gap or ():
            gap = parse_span("--gap", text, length, recording.rate)
            if gap.start < span.start or gap.stop > span.stop:
                raise InputError(
                    f"--gap {text}: lies outside --frame {self.frame}; both count from the start"
                )
            missing[gap.start - span.start : gap.stop - span.start] = True
        lower, upper = (np.full(len(span), end) for end in _ends(self.bounds))
        if self.declip:  # the levels are the whole channel's, since a frame may miss one of them
            samples = recording.samples[:, channel].astype(float)
            above, below = (
                side[span.start : span.stop] & ~missing for side in clipped_samples(samples)
            )
            samples = samples[span.start : span.stop]
            lower[above], upper[below] = (
                np.maximum(lower, samples)[above],
                np.minimum(upper, samples)[below],
            )
            missing |= above | below
        return Frame(recording, channel, span, missing, bounds=(lower, upper))

    @cached_property
    def _readings(self) -> list[Array]:
        """The magnitudes; and without their first line too, if that could be a header."""
        try:
            return [self._stored_magnitudes(None)]
        except InputError:  # any other fault is raised again
            return [self._stored_magnitudes(header) for header in ("no", "yes")]

    def _fits_magnitudes(self, length: int) -> bool:
        return any(len(values) in (length, length // 2 + 1) for values in self._readings)

    def _stored_magnitudes(self, header: str | None) -> Array:
        assert self.magnitudes is not None
        suffix_of(self.magnitudes, ARRAY_SUFFIXES)
        # No magnitude may be missing, and their count is checked, so blank lines are padding.
        columns = read_recording(
            self.magnitudes,
            variable=self.magnitudes_variable,
            variable_option="--magnitudes-variable",
            decimal=self.decimal,
            blank_lines="skip",
            header=header,
        ).samples
        if columns.shape[1] > 1:
            raise InputError(
                f"{self.magnitudes}: has {columns.shape[1]} columns of values; keep the "
                "magnitudes, and at most an evenly spaced index or frequency beside them"
            )
        return columns[:, 0].astype(float)

    def _with_magnitudes(self, frame: Frame) -> Frame:
        counts = len(frame.span), len(frame.span) // 2 + 1
        values = max(self._readings, key=lambda reading: len(reading) in counts)
        declared = Convention(self.norm, self.scale, self.shifted, self.gain)
        known, missing = known_samples(frame.samples, frame.missing)
        try:
            whole_spectrum(values, len(known))
        except InputError as error:
            hint = "" if self.frame else "; if they describe part of the file, pass --frame"
            raise InputError(f"{error}{hint}") from None
        if self.shifted and len(values) != len(known):
            raise InputError("--shifted: needs the whole spectrum, and this is rfft's half")
        suspect = not self.trust_magnitudes and np.all(values < np.inf)
        mismatch = None
        if suspect and missing.any():
            mismatch = find_mismatch(known, missing, values, declared, noise=self.noise)
        if mismatch and not mismatch.could_be_noise:
            raise InputError(f"{mismatch.message(flags=True)} (or insist with --trust-magnitudes)")
        if mismatch:
            warn(f"Warning: {mismatch.message(flags=True)}")
        if self.scale != "db" and np.any(values < 0):
            raise InputError(
                f"magnitudes: bin {np.argmax(values < 0)} is negative; for decibels pass --scale db"
            )
        return replace(frame, magnitudes=declared.magnitudes(values), doubted=bool(mismatch))

    def _clean(self, frame: Frame) -> Array | None:
        if self.reference is None:
            return None
        reference = read_recording(
            self.reference,
            variable=self.variable,
            decimal=self.decimal,
            blank_lines=self.blank_lines,
            header=self.header,
            fits=lambda rows: rows in (len(frame.span), len(frame.recording.samples)),
        )
        mono = reference.samples.shape[1] == 1
        clean = reference.samples[:, reference.channel(self.reference, 0 if mono else self.channel)]
        if len(clean) == len(frame.recording.samples):
            clean = clean[frame.span.start : frame.span.stop]
        if len(clean) != len(frame.span) or not np.isfinite(clean).all():
            raise InputError(
                f"{self.reference}: must be finite, and as long as the file or the frame"
            )
        return clean.astype(float)


def _ends(text: str | None) -> tuple[float, float]:
    try:
        low, high = (text or ":").split(":")
        return float(low or "-inf"), float(high or "inf")
    except ValueError:
        raise InputError(f"--bounds {text}: expected LOW:HIGH, such as 0: or -1:1") from None
