"""`inpaint`: the steps put together."""

import time
import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from phasecut_solvers import InputError, Solver, solve
from phasecut_solvers.backends import resolve
from phasecut_solvers.checks import ROUNDINGS
from phasecut_solvers.numerics import Array
from phasecut_solvers.problems import PhaseCutSDP
from phasecut_solvers.support import (
    clock,
    real_vector,
    require_choice,
    require_count,
    require_positive,
    watcher,
    watching,
)

from .alternating import alternate
from .auto import Restoration, restore, roundable
from .baselines import janssen, spain
from .bounds import Bounds, gap_bounds, within
from .estimate import EXACT, Estimate, estimate_from, is_exact
from .measurements import Convention, find_mismatch
from .problem import Missing, known_samples, observe, relaxation_of
from .result import Result
from .rounding import round_to_signal

BASELINES: dict[str, Callable[[Array, Array], Array]] = {"spain": spain, "janssen": janssen}
METHODS = ("auto", "am", "cr", "cr+am", *BASELINES)


class MagnitudeWarning(UserWarning):
    """The magnitudes cannot belong to the known samples. The message gives the likely cause."""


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
    bounds: Bounds = None,
    seed: int = 0,
    verbose: bool = False,
) -> Result:
    """Restore the missing samples of a signal from its Fourier magnitudes.

    Parameters
    ----------
    damaged : (L,) array
        The signal. Its values at missing samples are ignored.
    magnitudes : (L,) or (L // 2 + 1,) array
        `np.abs(np.fft.fft(x))` or `np.abs(np.fft.rfft(x))` of the whole signal x. The baselines
        ignore them, and accept None.
    missing : indices, slice or bool mask, optional
        By default the NaNs of `damaged`.
    method : {"auto", "am", "cr", "cr+am", "spain", "janssen"}
        "auto" is the best that this release can do. "am" is alternating minimization; "cr"
        relaxes, solves and rounds; "cr+am" refines that. The last two use no magnitudes.
    solver : str or Solver, optional
        The relaxation's back end, "ipm" by default. Left unset, it lets "auto" skip the solve
        where a cheaper certificate proves its fit.
    norm : {"backward", "ortho", "forward"}, optional
        The `norm` of the FFT that gave the magnitudes, as in `numpy.fft`.
    rounding : {"eigenvector", "randomized", "mean"}
        See `round_to_signal`.
    start : str or array, optional
        For "am": see `alternate`.
    noise : float, optional
        For "auto": the standard deviation of the noise on each magnitude, in their own units.
        By default noise is detected and estimated; 0 asks for the best fit regardless.
    time_limit : float, optional
        Seconds. Every method, with its verdict, returns the best that it has within 1.5 times
        this plus 2 s. Without it "auto" searches for a fixed number of rounds, so that its result
        is reproducible.
    bounds : (lower, upper), optional
        What the samples lie between: scalars, None, or arrays like `damaged`. They enter the
        relaxation, AM and the search; a baseline's result is clipped to them.
    seed : int
    verbose : bool
        Print the iteration log of the relaxation's solver.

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
    _check_options(method, solver, rounding, start, noise, time_limit, seed)
    if method in BASELINES:
        known, mask = known_samples(damaged, missing)
        limits = gap_bounds(bounds, known, mask)
        with clock.limited(time_limit):
            signal = _like(damaged, mask, BASELINES[method](known, mask), limits)
        seconds = time.perf_counter() - began
        return Result(
            signal=signal, missing=mask, method=method, fit="blind", loss=np.nan, time=seconds
        )
    if magnitudes is None:
        raise InputError(
            f"magnitudes: method {method!r} needs them; 'spain' and 'janssen' need none"
        )

    observation = observe(damaged, magnitudes, missing, norm, bounds)
    sdp = observation.sdp
    asymmetric = observation.asymmetry > EXACT * sdp.scale
    # Averaging two independent noisy copies of each bin halves the noise's variance.
    noise_gain = observation.gain / np.sqrt(1 + asymmetric)

    with clock.limited(time_limit), watching(verbose=verbose or watcher().verbose):
        if method == "auto":
            level = None if noise is None else noise * noise_gain
            found = restore(
                sdp, solver, asymmetric=asymmetric, rounding=rounding, noise=level, seed=seed
            )
        elif method == "am":
            estimate = alternate(sdp, "zero" if start is None else start, seed=seed)
            found = Restoration(estimate, estimate)
        else:
            solution = solve(relaxation_of(sdp), solver or "ipm", time_limit=time_limit)
            estimate = estimate_from(sdp, np.zeros(sdp.missing.sum()))
            if roundable(solution):
                estimate = round_to_signal(solution, rounding, seed=seed)
            if method == "cr+am":
                with clock.overtime():
                    estimate = alternate(sdp, estimate)
            found = Restoration(estimate, estimate, solution)

        estimate = found.estimate
        fit = "exact" if is_exact(sdp, estimate) else "best-found"
        result = Result(
            signal=_like(damaged, sdp.missing, estimate.signal, sdp.bounds),
            missing=sdp.missing,
            method=method,
            fit=fit if estimate.noise is None else "posterior-mean",
            loss=estimate.loss,
            noise=None if estimate.noise is None else float(estimate.noise / noise_gain),
            solution=found.solution,
            time=time.perf_counter() - began,
            _best_fill=found.best_fit.signal[sdp.missing],
            _caveat=sdp.caveat(found.best_fit.loss),
        )
        if sdp.missing.any() and not is_exact(sdp, found.best_fit):
            _warn_of_mismatch(sdp, real_vector("magnitudes", magnitudes), norm, noise, found)
        if time_limit is not None:
            _ = result.tightness  # now, so that the limit covers it
    return result


def _warn_of_mismatch(
    sdp: PhaseCutSDP, values: Array, norm: str | None, noise: float | None, found: Restoration
) -> None:
    bounds = (
        found.solution.lower_bound if found.solution and sdp.bounds is None else 0.0,
        found.best_fit.loss,
    )
    declared = Convention(norm or "backward")
    with clock.overtime():
        mismatch = find_mismatch(
            sdp.known, sdp.missing, values, declared, noise=noise, bounds=bounds
        )
    if mismatch:
        warnings.warn(mismatch.message(flags=False), MagnitudeWarning, stacklevel=3)


def _check_options(
    method: str,
    solver: str | Solver | None,
    rounding: str,
    start: object,
    noise: float | None,
    time_limit: float | None,
    seed: int,
) -> None:
    require_choice("method", method, METHODS)
    require_choice("rounding", rounding, ROUNDINGS)
    require_count("seed", seed, 0)
    if solver is not None:
        resolve(solver)
    if time_limit is not None:
        require_positive("time_limit", time_limit)
    if start is not None and method != "am":
        raise InputError(f"start: applies to method 'am', not {method!r}")
    if noise is not None:
        require_positive("noise", noise, or_zero=True)
        if method != "auto" or np.isinf(noise):
            raise InputError("noise: must be finite, and applies to method 'auto' alone")


def _like(
    damaged: ArrayLike, missing: Array, restored: Array, bounds: tuple[Array, Array] | None
) -> Array:
    """A copy of `damaged` with only its missing samples written."""
    signal = np.array(damaged)
    signal = signal if signal.dtype.kind == "f" else signal.astype(float)
    signal[missing] = within(restored[missing], bounds, signal.dtype)
    return signal
