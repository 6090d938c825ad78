"""`inpaint`, which takes a damaged signal through every step to a result.

It checks the arguments, restores each channel by the chosen method, and warns if the magnitudes
do not seem to belong to the signal. The paper's three methods are made of these steps:

    "am"      `alternate`                            Algorithm 1, alternating minimization
    "cr"      `relax`, `solve`, `round_to_signal`    the convex relaxation of Algorithm 2
    "cr+am"   "cr", and then "am" from its answer

Algorithm 2 solves the relaxation by block coordinate descent, which is `solver="bcd"` here.
"""

import time
import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from phasecut_solvers import InputError, Solver
from phasecut_solvers.numerics import Array
from phasecut_solvers.support import clock, numbers, watcher, watching

from ..reduced import Bounds, Estimate, gap_bounds, within
from ..transforms import (
    MOST_IMAGE_CHANNELS,
    Convention,
    Missing,
    Window,
    known_samples,
    magnitude_array,
)
from .measurements import Observation, observe
from .misreading import GivenFrame, doubt_about, restored_at_its_gain
from .results import Part, Result
from .settings import BASELINES, MagnitudeWarning, Settings, samples_of, writable_copy


@dataclass(frozen=True)
class _Channel:
    """One colour of an image, or a whole signal, with its share of the caller's arguments."""

    index: tuple[Any, ...]
    observation: Observation
    magnitudes: Any
    bounds: Bounds

    @property
    def place(self) -> str:
        """What a report calls it. A whole signal needs no name."""
        return f"channel {self.index[-1]}" if len(self.index) > 1 else ""


def inpaint(
    damaged: ArrayLike,
    magnitudes: ArrayLike | None,
    missing: Missing = None,
    *,
    method: str = "auto",
    solver: str | Solver | None = None,
    norm: str | None = None,
    rounding: str = "eigenvector",
    start: str | Estimate | ArrayLike | None = None,
    noise: float | None = None,
    time_limit: float | None = None,
    window: Window = None,
    n_fft: int | tuple[int, ...] | None = None,
    error: ArrayLike | None = None,
    bounds: Bounds = None,
    seed: int = 0,
    verbose: bool = False,
) -> Result:
    """Restore the missing samples of a signal from its Fourier magnitudes.

    Parameters
    ----------
    damaged : (L,) array, or an image of shape (H, W) or (H, W, channels)
        The signal. Its values at missing samples are ignored.
    magnitudes : array
        `np.abs(np.fft.fft(x))` or `np.abs(np.fft.rfft(x))` of the whole signal x; for an image,
        `fft2` or `rfft2` over its first two axes. NaN marks an unknown bin. The baselines
        ignore them, and accept None.
    missing : indices, slices or bool mask, optional
        By default the NaNs of `damaged`. An image takes a mask, or `np.s_[8:20, 5:9]`.
    method : {"auto", "am", "cr", "cr+am", "dr", "gl", "spain", "janssen"}
        "auto" is the best that this release can do. "am" is alternating minimization; "cr"
        relaxes, solves and rounds; "cr+am" refines that. "dr" is 10,000 steps of plain
        Douglas-Rachford, and "gl" the fast Griffin-Lim method. The last two use no magnitudes.
    solver : str or Solver, optional
        The relaxation's back end, "ipm" by default. Left unset, it lets "auto" skip the solve
        where a certificate proves its fit, or the solve would cost far more than the answer.
    norm : {"backward", "ortho", "forward"}, optional
        The `norm` of the FFT that gave the magnitudes, as in `numpy.fft`. If it is not given,
        and the known samples show that the magnitudes carry some gain, that gain is estimated.
    rounding : {"eigenvector", "randomized", "mean"}
        See `round_to_signal`.
    start : str or array, optional
        For "am": see `alternate`.
    noise : float, optional
        For "auto": the standard deviation of the noise on each magnitude, in their own units.
        By default noise is detected and estimated; 0 asks for the best fit regardless.
    time_limit : float, optional
        Seconds. Every method, with its verdict, returns the best that it has within 1.5 times
        this plus 2 s. Without it "auto" searches until its rounds get nowhere, and its result
        is reproducible.
    window : str, tuple or array like `damaged`, optional
        What the signal was multiplied by before its FFT. A name is that of a periodic window in
        `scipy.signal.get_window`, or "root_hann". Add "_symmetric" for the form of `np.hanning`.
    n_fft : int or pair of int, optional
        The FFT's length, if it padded the signal with zeros.
    error : float or array like `magnitudes`, optional
        The most by which each magnitude is off. It is what `Result.proved_ser` rests on.
    bounds : (lower, upper), optional
        What the samples lie between: scalars, None, or arrays like `damaged`. They enter the
        relaxation, AM, the search and the baselines.
    seed : int
    verbose : bool
        Print the iteration log of the relaxation's solver.

    Returns
    -------
    Result
        The restored `signal`, shaped like `damaged`, and how far to trust it.

    Raises
    ------
    InputError
        A `ValueError` that names the argument and the cause.

    Warns
    -----
    MagnitudeWarning
        If no signal with these known samples comes near the magnitudes, and noise does not
        account for that. It names the likely cause, such as a window, another norm or decibels.
    """
    began = time.perf_counter()
    settings = Settings(method, solver, rounding, noise, time_limit, seed, start)
    settings.needs("magnitudes", magnitudes)
    convention = Convention("backward" if norm is None else norm, window=window, n_fft=n_fft)
    samples = numbers("damaged", damaged)
    with clock.limited(time_limit), watching(verbose=verbose or watcher().verbose):
        if method in BASELINES:
            signal, mask = _restored_by_baseline(method, samples, missing, bounds)
            return settings.result(signal, mask, (), began)

        # Every channel is checked before any is solved, so that bad input fails at once.
        channels = [
            _observed_channel(index, samples, magnitudes, missing, convention, bounds, error)
            for index in _channel_indices(samples, magnitudes)
        ]
        signal = writable_copy(np.ma.getdata(damaged))
        mask = np.zeros(samples.shape, bool)
        parts: list[Part] = []
        doubts = []
        for channel in channels:
            values = magnitude_array("magnitudes", channel.magnitudes).astype(float)
            frame = GivenFrame(channel.observation, values, convention, may_have_gain=norm is None)
            restore = partial(
                settings.apply, count=len(channels), index=channel.index, place=channel.place
            )
            channels_left = len(channels) - len(parts)
            with clock.share(channels_left):
                part, doubt_about_gain = restored_at_its_gain(frame, restore)
            parts.append(part)

            sdp = channel.observation.sdp
            limits = gap_bounds(channel.bounds, sdp.known, sdp.missing)
            signal[channel.index][sdp.missing] = within(samples_of(part), limits, signal.dtype)
            mask[channel.index] = sdp.missing
            with clock.overtime():
                doubt = doubt_about(frame, part, noise) or doubt_about_gain
            if doubt:
                doubts.append(doubt)

        certainty = ""
        if doubts:
            message, certainty = doubts[0]
            warnings.warn(message, MagnitudeWarning, stacklevel=2)
        return settings.result(signal, mask, parts, began, certainty)


def _restored_by_baseline(
    method: str, samples: Array, missing: Missing, bounds: Bounds
) -> tuple[Array, Array]:
    """The (L,) signal as a method that uses no magnitudes restores it, and its (L,) mask."""
    if samples.ndim != 1:
        raise InputError(f"method: {method!r} takes one-dimensional signals only")
    known, mask = known_samples(samples, missing)
    limits = gap_bounds(bounds, known, mask)
    restored = BASELINES[method](known, mask, limits)
    signal = writable_copy(samples)
    signal[mask] = within(restored[mask], limits, signal.dtype)
    return signal, mask


def _observed_channel(
    index: tuple[Any, ...],
    samples: Array,
    magnitudes: ArrayLike | None,
    missing: Missing,
    convention: Convention,
    bounds: Any,
    error: ArrayLike | None,
) -> _Channel:
    """The checked problem of the channel at this index."""
    if isinstance(bounds, tuple | list):
        bounds = [_in_channel(side, index) for side in bounds]
    stored = _in_channel(magnitudes, index)
    missing = _in_channel(missing, index)
    error = _in_channel(error, index)
    observation = observe(samples[index], stored, missing, convention, bounds, error)
    return _Channel(index, observation, stored, bounds)


def _channel_indices(samples: Array, magnitudes: ArrayLike | None) -> list[tuple[Any, ...]]:
    """The index of each channel of a colour image, or of the whole signal."""
    if samples.ndim != 3:
        return [(...,)]
    count = samples.shape[-1]
    magnitudes_shape = magnitude_array("magnitudes", magnitudes).shape
    shapes_agree = len(magnitudes_shape) == 3 and magnitudes_shape[-1] == count
    if not (0 < count <= MOST_IMAGE_CHANNELS and shapes_agree):
        raise InputError(
            f"damaged: a colour image has shape (H, W, channels), with up to 4, and its magnitudes "
            f"have their channels last too; got {samples.shape} and {magnitudes_shape}"
        )
    return [(..., channel) for channel in range(count)]


def _in_channel(values: Any, index: tuple[Any, ...]) -> Any:
    """One channel of an argument that has channels. Any other serves them all."""
    has_channels = len(index) > 1 and not isinstance(values, tuple) and np.ndim(values) == 3
    if has_channels and np.shape(values)[-1] <= index[-1]:
        raise InputError(f"an array of shape {np.shape(values)} has too few channels for the image")
    return np.asanyarray(values)[index] if has_channels else values
