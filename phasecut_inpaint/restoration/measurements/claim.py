"""What the user has stated about a spectrogram, and the layouts that libraries would make of it.

These *usual* layouts are the first that are compared with the intact frames.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from phasecut_solvers import InputError
from phasecut_solvers.numerics import Array
from phasecut_solvers.support import numbers, require_choice

from ...transforms import Window, has_own_length
from .framing import TWO_SIDED, Framing
from .intact import FrameEvidence
from .layouts import LAYOUTS, FrameLayout, in_library, layout_like

# About this many frames are enough to show whether the rows are mirror images.
_FRAMES_FOR_SYMMETRY = 16


class Claim(NamedTuple):
    """What the user has said about a spectrogram.

    Attributes
    ----------
    framing : Framing
        The fields that were stated. The others are None.
    window : str, tuple, array or None
        The window's name or values.
    library : str or None
        The library that made the spectrogram: one of `LAYOUTS`.
    stft : scipy.signal.ShortTimeFFT or None
        The transform itself, in place of the hop, the window and the library.
    admitted : float
        The stated error of the values, relative to them.
    time_axis : int
        The axis of time in the user's signal, for advice that can be run as it stands.
    """

    framing: Framing
    window: Window
    library: str | None
    stft: Any
    admitted: float = 0.0
    time_axis: int = 0

    def check(self) -> None:
        """Raise an `InputError` if the library is unknown, or if something is stated twice."""
        if self.library is not None:
            require_choice("layout", self.library, LAYOUTS)
        if self.stft is not None and (self.framing.hop or self.framing.n_fft or self.library):
            raise InputError(
                "stft: it holds the hop, the window and the layout; give none beside it"
            )

    @property
    def states_ends(self) -> bool:
        """Whether it says how the signal was padded at its ends."""
        return self.library is not None or self.framing.pad_mode is not None


class UsualLayout(NamedTuple):
    """A library's layout, and the number of frames that it makes, or None if any will do."""

    layout: FrameLayout
    frame_count: int | None


def usual_layouts(evidence: FrameEvidence, claim: Claim) -> list[UsualLayout]:
    """Return the claim as each library would lay it out, the likeliest first."""
    if claim.stft is not None:
        defaults = [UsualLayout(*layout_like(claim.stft, evidence.length))]
    else:
        defaults = [
            usual
            for plain in _plain_layouts(evidence, claim)
            for usual in _in_libraries(plain, claim, evidence.length)
        ]

    stated = claim.framing.stated()
    usual = [UsualLayout(replace(layout, **stated), count) for layout, count in defaults]
    first = usual[0].layout
    if not first.fits(evidence.row_count):
        raise InputError(
            f"spectrogram: has {evidence.row_count} bins, but an FFT of {first.n_fft} gives "
            f"{first.n_fft // 2 + 1}"
        )
    return usual


def _in_libraries(plain: FrameLayout, claim: Claim, length: int) -> list[UsualLayout]:
    """Return a layout without padding as each library that the claim allows would place it."""
    if claim.framing.start is not None:
        return [UsualLayout(replace(plain, start=claim.framing.start), None)]
    libraries = [claim.library] if claim.library else LAYOUTS
    usual = [UsualLayout(*in_library(name, plain, length)) for name in libraries]
    if claim.library is None and plain.win_length < plain.n_fft:
        # Kaldi and `scipy.signal.spectrogram` count unpadded frames by the window's length,
        # where librosa and torch count them by the FFT's.
        usual.append(UsualLayout(plain, 1 + (length - plain.win_length) // plain.hop))
    return usual


def _plain_layouts(evidence: FrameEvidence, claim: Claim) -> list[FrameLayout]:
    """Return a layout without padding for each kind of bins that the rows may be.

    Rows that mirror each other suggest a whole spectrum, but half that of a pulse train does too.
    """
    stated = claim.framing
    bins = stated.bins or _bins_shown(evidence.values, stated.n_fft)
    kinds = [bins] if stated.bins or stated.n_fft or bins == "onesided" else [bins, "onesided"]
    layouts = [_plain_layout(evidence, claim, kind) for kind in kinds]
    possible = [layout for layout in layouts if layout.win_length <= layout.n_fft]
    if not possible:
        first = layouts[0]
        raise InputError(f"window: has {first.win_length} values, but the FFT has {first.n_fft}")
    return possible


def _plain_layout(evidence: FrameEvidence, claim: Claim, bins: str) -> FrameLayout:
    """Return a layout without padding, with the stated lengths and defaults for the others."""
    stated = claim.framing
    rows = evidence.row_count
    array_length = numbers("window", claim.window).size if has_own_length(claim.window) else None
    win_length = stated.with_arguments(win_length=array_length).win_length

    if stated.n_fft:
        n_fft = stated.n_fft
    elif bins in TWO_SIDED:
        n_fft = rows
    else:
        # A longer window implies an FFT of odd length, or one whose last bin was dropped.
        n_fft = max(2 * rows - 2, min(win_length or 1, 2 * rows))

    win_length = win_length or n_fft
    hop = stated.hop or max(win_length // 4, 1)
    return FrameLayout(
        shape=claim.window, n_fft=n_fft, hop=hop, win_length=win_length, start=0, bins=bins
    )


def _bins_shown(values: Array, n_fft: int | None) -> str:
    """Return "twosided", "centered" or "onesided", as the rows' symmetry shows."""
    frames = values[0][:, :: 1 + values.shape[2] // _FRAMES_FOR_SYMMETRY].astype(float)
    rows = len(frames)
    for name, in_fft_order in (
        ("twosided", frames),
        ("centered", np.fft.ifftshift(frames, axes=0)),
    ):
        if _is_whole_spectrum(in_fft_order):
            return name if n_fft in (None, rows) else "onesided"
    return "twosided" if n_fft == rows and rows > 2 else "onesided"


def _is_whole_spectrum(frames: Array) -> bool:
    """Return whether the columns are their own mirror images, with the low frequencies first."""
    rows = len(frames)
    if rows <= 4 or not np.nan_to_num(frames).any():
        return False
    is_mirrored = np.allclose(frames[1:], frames[:0:-1], rtol=0.01, equal_nan=True)
    low = np.nansum(frames[: rows // 4])
    high = np.nansum(frames[rows // 4 : rows // 2])
    return bool(is_mirrored and low >= high)
