"""`inpaint_stft` restores a whole recording, one group of gaps at a time.

The magnitudes are those of its short-time Fourier transform (STFT).
"""

import time
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from phasecut_solvers import InputError, Solver
from phasecut_solvers.batches import progress_bar
from phasecut_solvers.numerics import Array
from phasecut_solvers.support import clock, numbers, watcher, watching

from ..reduced import Bounds, within
from ..transforms import Missing, Window, error_like, magnitude_array, missing_mask
from .gap_groups import Channels, GapGroup
from .measurements import Claim, FrameEvidence, Framing, recognise
from .results import Part, Result
from .settings import BASELINES, MagnitudeWarning, Settings, samples_of, writable_copy


def inpaint_stft(
    damaged: ArrayLike,
    spectrogram: ArrayLike | None,
    missing: Missing = None,
    *,
    hop: int | None = None,
    window: Window = "hann",
    n_fft: int | None = None,
    layout: str | None = None,
    stft: Any = None,
    method: str = "auto",
    solver: str | Solver | None = None,
    rounding: str = "eigenvector",
    noise: float | None = None,
    error: ArrayLike | None = None,
    bounds: Bounds = None,
    time_limit: float | None = None,
    seed: int = 0,
    verbose: bool = False,
    progress: bool | Callable[[int, int], None] = False,
    framing: Framing | None = None,
) -> Result:
    """Restore the gaps of a recording from its spectrogram.

    Only the frames that touch a gap are worked on. A few intact ones show how the spectrogram was
    framed, scaled and compressed, and what errors it has.

    Parameters
    ----------
    damaged : (samples,), (channels, samples) or (samples, channels) array
    spectrogram : (bins, frames) or (channels, bins, frames) array
        The absolute value of the whole signal's STFT. NaN marks an unknown bin or frame.
    missing : indices, slices or bool mask, optional
        By default the NaNs of `damaged`. Unless shaped like `damaged`, it serves every channel.
    hop : int, optional
        By default it is fitted, or where no frame is intact a quarter of the window.
    window : str, tuple or array
        As for `inpaint`. An array may be shorter than the FFT, and a name's length is fitted.
    n_fft : int, optional
        By default it is fitted, or else 2 · (bins - 1).
    layout : {"librosa", "torch", "scipy", "ShortTimeFFT", "uncentred"}, optional
        Needed only where no frame is intact; then the first with this many frames is the default.
    stft : scipy.signal.ShortTimeFFT, optional
        In place of the four arguments above.
    method, solver, rounding, noise, error, bounds, time_limit, seed, verbose
        As for `inpaint`. Here "am" is Griffin and Lim's method with the known samples held, and
        "gl" its fast form. "cr" suits gaps of up to a few hundred samples.
    progress : bool or callable
        Show a progress bar on a terminal or in a notebook, or call this with the groups of gaps
        done and their number.
    framing : Framing, optional
        Any of the framing, stated outright. The rest is fitted.

    Returns
    -------
    Result
        Its `signal` is shaped like `damaged`, and its `parts` are the groups of gaps.

    Raises
    ------
    InputError
        Also if the intact frames fit only as a transposed array, as powers or decibels, or
        otherwise than you have stated. The message names the remedy.

    Warns
    -----
    MagnitudeWarning
        If they miss the signal's frames by more than `noise` and `error` allow, for no known cause.
    """
    began = time.perf_counter()
    settings = Settings(method, solver, rounding, noise, time_limit, seed)
    settings.needs("spectrogram", spectrogram)
    if not isinstance(framing, Framing | None):
        raise InputError(f"framing: expected a Framing, got {type(framing).__name__}")
    samples = numbers("damaged", damaged)
    values = None if method in BASELINES else magnitude_array("spectrogram", spectrogram)
    axis = _time_axis(samples, values)

    def by_channel(array: Array) -> Array:
        return np.moveaxis(array, axis, -1).reshape(-1, samples.shape[axis])

    mask = _mask(samples, missing, axis)
    signal = writable_copy(np.ma.getdata(damaged))
    channels = Channels(
        by_channel(samples), by_channel(mask), _bounds_by_channel(bounds, samples.shape, by_channel)
    )
    doubt = ""
    with clock.limited(time_limit), watching(verbose=verbose or watcher().verbose):
        if values is not None:
            shape = (-1, *values.shape[-2:])
            errors = None if error is None else error_like(error, values.shape).reshape(shape)
            evidence = FrameEvidence(channels.samples, channels.missing, values.reshape(shape))
            stated = (framing or Framing()).with_arguments(hop=hop, n_fft=n_fft)
            admitted = _stated_relative_error(evidence.values, errors, noise)
            with clock.share(2):
                found = recognise(evidence, Claim(stated, window, layout, stft, admitted, axis))
            if noise and not found.layout.is_linear:
                raise InputError("noise: is that of plain magnitudes, and these are compressed")
            channels = replace(channels, spectrogram=found, errors=errors).with_likely_ends()
            doubt = "certain" if found.is_unrelated else ""
            if found.warning:
                warnings.warn(found.warning, MagnitudeWarning, stacklevel=2)
        parts = _restore_groups(settings, channels, signal, axis, progress)
        return settings.result(signal, mask, parts, began, doubt, channels.spectrogram)


def _restore_groups(
    settings: Settings,
    channels: Channels,
    signal: Array,
    time_axis: int,
    progress: bool | Callable[[int, int], None],
) -> list[Part]:
    """Restore each group of gaps into `signal`, and return the parts. A baseline leaves none."""
    groups = list(channels.groups())  # so that all is checked before any long work
    parts = []
    with _reporter(progress, len(groups)) as report:
        for done, group in enumerate(groups):
            report(done)
            lost = channels.missing[group.channel, group.span]
            index = _index_of(group, signal.ndim, time_axis)
            with clock.share(len(groups) - done):
                if group.observation is None:
                    restored = BASELINES[settings.method](group.known, lost, group.limits)[lost]
                else:
                    part = settings.apply(
                        group.observation, len(groups), index=index, place=group.place
                    )
                    parts.append(part)
                    restored = samples_of(part)
                    group.observation.sdp.forget()
            signal[index][lost] = within(restored, group.limits, signal.dtype)
        report(len(groups))
    return parts


def _index_of(group: GapGroup, ndim: int, time_axis: int) -> tuple[int | slice, ...]:
    """Return where a group's samples lie in the user's array."""
    if ndim == 1:
        return (group.span,)
    if time_axis == 0:
        return (group.span, group.channel)
    return (group.channel, group.span)


def _stated_relative_error(values: Array, errors: Array | None, noise: float | None) -> float:
    """The error and the noise that the user has stated, relative to the values, on some frames."""
    some_frames = np.s_[..., :: 1 + values.shape[-1] // 200]
    is_given = np.isfinite(values[some_frames])
    stated = np.full(is_given.shape, noise or 0.0)
    if errors is not None:
        stated = stated + errors[some_frames]
    size = np.linalg.norm(values[some_frames][is_given].astype(float))
    return float(np.linalg.norm(np.nan_to_num(stated[is_given])) / size) if size else 0.0


def _time_axis(samples: Array, values: Array | None) -> int:
    """Return the axis of time: the one that is not the spectrogram's channels, or the longer."""
    if samples.ndim not in (1, 2) or samples.size == 0:
        raise InputError(f"damaged: needs samples, or channels of them; got shape {samples.shape}")
    if values is None:
        return int(np.argmax(samples.shape))
    channels = len(values) if values.ndim == 3 else 1
    sizes = samples.shape if samples.ndim == 2 else (1,)
    if values.ndim not in (2, 3) or values.size == 0 or channels not in sizes:
        raise InputError(
            f"spectrogram: needs shape (bins, frames), or (channels, bins, frames) with the "
            f"signal's channels; got {values.shape} for a signal of shape {samples.shape}"
        )
    return samples.ndim - 1 - sizes.index(channels)


def _mask(samples: Array, missing: Missing, axis: int) -> Array:
    """Return a bool array like `samples`, which is true where they are missing."""
    if missing is None:
        return np.isnan(samples)
    if isinstance(missing, np.ndarray) and missing.dtype == bool and missing.shape == samples.shape:
        return missing.copy()
    shared = missing_mask(samples.shape[axis], missing)
    return np.broadcast_to(shared if axis == samples.ndim - 1 else shared[:, None], samples.shape)


def _bounds_by_channel(
    bounds: Bounds, shape: tuple[int, ...], by_channel: Callable[[Array], Array]
) -> Any:
    """Each side of the bounds as a view by channel."""
    try:
        lower, upper = (
            b if b is None else by_channel(np.broadcast_to(numbers("bounds", b), shape))
            for b in bounds or (None, None)
        )
    except (TypeError, ValueError):
        raise InputError(
            f"bounds: give a pair of numbers, None, or arrays of shape {shape}"
        ) from None
    return lower, upper


def _reporter(
    progress: bool | Callable[[int, int], None], total: int
) -> AbstractContextManager[Callable[[int], None]]:
    """Provide the function to call with the number of groups that are done."""
    if callable(progress):
        return nullcontext(lambda done: progress(done, total))
    return progress_bar("Restoring gaps", total) if progress else nullcontext(lambda done: None)
