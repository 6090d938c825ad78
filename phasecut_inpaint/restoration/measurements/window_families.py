"""Fit a window that has a parameter (Kaiser, Tukey or Gaussian) to a spectrogram's intact frames.

The parameter and the window's length trade against each other: a longer Kaiser window with a
larger beta looks almost the same. A search that changes one at a time stalls in that narrow
valley. So the parameter and both ends of the window are fitted together, as real numbers, by
nonlinear least squares, and the ends are then rounded to whole samples. A window that ends
abruptly gives that fit local minima, so it alternates with a scan of lengths along the valley.

With x running from -1 to 1 over the window, the three families are (Harris, 1978):

- Kaiser: I₀(β √(1 - x²)) / I₀(β);
- Tukey: 1 in the middle, and a raised cosine over the outer share α;
- Gaussian: exp(-t² / 2σ²), where t is the distance from the centre in samples.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.special import i0

from phasecut_solvers.numerics import Array
from phasecut_solvers.support import clock

from ...transforms import SYMMETRIC
from .intact import PROBE_FRAMES, FrameEvidence
from .layouts import FrameLayout
from .placing import shortest_window
from .polishing import AS_GOOD_UNDER_NOISE, Fit, fit_of

FAMILIES = ("kaiser", "tukey", "gaussian")
# The most parameters that are tried for a window whose ends are fixed.
_PARAMETER_TRIALS = 25
# The most steps of one least-squares fit. The right family needs few, and a wrong one wastes them.
_JOINT_STEPS = 12
# A fit ends where its gradient is under this, since a step from a flat place would be 0 / 0.
_FLAT_GRADIENT = 1e-15
# A scan of lengths, and the least-squares fit after it, are repeated at most this often.
_MOST_SCANS = 4
# A scan tries these multiples of the length so far, and these changes of it in samples.
_LENGTH_FACTORS = np.linspace(0.7, 1.15, 46)
_LENGTH_CHANGES = np.arange(-4, 5)
# A scan is followed up if it cuts the error to this share.
_SOME_IMPROVEMENT = 0.95
# Moving the ends must cut the error to this share, or the two further unknowns have fitted noise.
_CLEAR_IMPROVEMENT = 0.8
# A parameter is rounded to at most this many decimals.
_MOST_DECIMALS = 3


def family_fits(evidence: FrameEvidence, layouts: list[FrameLayout]) -> Iterator[Fit]:
    """Yield the best window of each family, starting from each of these layouts.

    The cheap fits, which leave the window's ends where they are, come first.
    """
    if not layouts:
        return
    unmoved: dict[str, list[Fit]] = {family: [] for family in FAMILIES}
    for layout, family in itertools.product(layouts, FAMILIES):
        fit = _with_best_parameter(evidence, layout, family)
        unmoved[family].append(fit)
        yield fit

    nearest = {family: min(fits, key=_error_of) for family, fits in unmoved.items()}
    least_error = min(map(_error_of, nearest.values()))
    if np.isinf(least_error):
        return
    for family in sorted(FAMILIES, key=lambda family: _error_of(nearest[family])):
        layout = nearest[family].layout
        for name in (family, family + SYMMETRIC):
            if clock.expired():
                return
            fit = _with_best_parameter(evidence, _with_best_ends(evidence, layout, name), name)
            layout = fit.layout  # the symmetric window lies close to the periodic one
            if _error_of(fit) < _CLEAR_IMPROVEMENT * least_error:
                least_error = _error_of(fit)
                yield fit


def _error_of(fit: Fit) -> float:
    """Return the relative error of the intact frames, by which windows are ranked."""
    return fit.comparison.error


def _parameter_range(name: str, length: float) -> tuple[float, float]:
    """Return the least and the greatest parameter that is looked for in a window of this length."""
    if name.startswith("kaiser"):
        return 1.0, 20.0
    if name.startswith("tukey"):
        return 0.02, 0.98
    return length / 12, length / 2


def _with_best_parameter(evidence: FrameEvidence, layout: FrameLayout, name: str) -> Fit:
    """Return the best window of this family that has the layout's start and length."""
    from scipy.optimize import minimize_scalar

    @cache  # the search, the rounding and the result come back to the same parameters
    def fit_at(parameter: float) -> Fit:
        return fit_of(evidence, replace(layout, shape=(name, float(parameter))))

    def error(parameter: float) -> float:
        return min(fit_at(parameter).comparison.error, 10.0)  # the search needs finite values

    limits = _parameter_range(name, layout.win_length)
    best = minimize_scalar(error, bounds=limits, options={"maxiter": _PARAMETER_TRIALS}).x
    # People choose round parameters, so the roundest that fits as well is taken.
    allowed = AS_GOOD_UNDER_NOISE * error(best)
    for decimals in range(_MOST_DECIMALS + 1):
        rounded = round(best, decimals)
        if rounded > 0 and error(rounded) <= allowed:
            return fit_at(rounded)
    return fit_at(best)


def _with_best_ends(evidence: FrameEvidence, layout: FrameLayout, name: str) -> FrameLayout:
    """Return the layout with the start and the length that a joint fit with the parameter gives."""
    from scipy.optimize import least_squares

    residuals = _residual_function(evidence, layout, name)

    def error(unknowns: Array) -> float:
        return float(np.linalg.norm(residuals(unknowns)))

    assert isinstance(layout.shape, tuple)
    centre = layout.start + layout.win_length / 2
    unknowns = np.array([layout.shape[1], centre, layout.win_length])
    # The lengths may pass their limits by as much as rounding takes back.
    shortest, longest = shortest_window(layout) - 0.4, layout.n_fft + 0.4
    lower = [_parameter_range(name, shortest)[0], centre - layout.n_fft, shortest]
    upper = [_parameter_range(name, longest)[1], centre + layout.n_fft, longest]

    for _ in range(_MOST_SCANS):
        guess = np.clip(unknowns, lower, upper)
        unknowns = least_squares(
            residuals,
            guess,
            bounds=(lower, upper),
            x_scale="jac",
            max_nfev=_JOINT_STEPS,
            gtol=_FLAT_GRADIENT,
        ).x
        if clock.expired():
            break
        scanned = min(np.clip(_along_valley(name, unknowns), lower, upper), key=error)
        if not error(scanned) < _SOME_IMPROVEMENT * error(unknowns):
            break
        unknowns = scanned

    _, centre, length = unknowns
    size = round(length)
    return replace(layout, start=round(centre - size / 2), win_length=size)


def _along_valley(name: str, unknowns: Array) -> Array:
    """Return rows of (parameter, centre, length): other lengths, with about the same peak."""
    parameter, centre, length = unknowns
    lengths = np.append(length * _LENGTH_FACTORS, length + _LENGTH_CHANGES).clip(min=1)
    if name.startswith("kaiser"):  # its curvature at the peak is about (β - 1/2) / length²
        parameters = 0.5 + (parameter - 0.5) * (lengths / length) ** 2
    elif name.startswith("tukey"):  # its width at half height is (1 - α/2) · length
        parameters = 2 - (2 - parameter) * length / lengths
    else:
        parameters = np.full(len(lengths), parameter)
    return np.column_stack([parameters, np.full(len(lengths), centre), lengths])


def _residual_function(
    evidence: FrameEvidence, layout: FrameLayout, name: str
) -> Callable[[Array], Array]:
    """Return the map from (parameter, centre, length) to given less computed magnitudes.

    The frames are chosen once, so that the residuals keep their number. The gain is the best one.
    """
    channels = range(len(evidence.loudest))
    probes = [evidence.probes(layout, channel)[:PROBE_FRAMES] for channel in channels]
    given = np.vstack([layout.read(evidence.values[k], probes[k]) for k in channels])
    is_given = np.isfinite(given)
    given = given[is_given]
    given /= np.abs(given).max(initial=1e-300)

    def residuals(unknowns: Array) -> Array:
        start, window = _sampled_window(name, *unknowns)
        window = window[: layout.n_fft]
        trial = replace(layout, shape=window, start=start, win_length=len(window))
        places = [trial.frames(numbers, evidence.length) for numbers in probes]
        computed = np.vstack([evidence.computed(trial, k, places[k]) for k in channels])[is_given]
        gain = (given @ computed) / (computed @ computed or 1.0)
        return given - gain * computed

    return residuals


def _sampled_window(name: str, parameter: float, centre: float, length: float) -> tuple[int, Array]:
    """Return the first sample and the values of a window whose ends need not be whole numbers.

    A sample that the window covers only in part counts in proportion, so that the values change
    continuously with the ends. At whole numbers they are those of `scipy.signal.get_window`.
    """
    first, stop = centre - length / 2, centre + length / 2
    times = np.arange(np.floor(first), np.ceil(stop))
    coverage = np.minimum(times + 1, stop) - np.maximum(times, first)
    # A periodic window would reach its second foot one sample after its last.
    span = length - 1 if name.endswith(SYMMETRIC) else length
    from_peak = times - (first + span / 2)
    x = np.minimum(np.abs(from_peak) / (span / 2), 1.0)
    if name.startswith("kaiser"):
        values = i0(parameter * np.sqrt(1 - x**2)) / i0(parameter)
    elif name.startswith("tukey"):
        values = np.sin(np.pi / 2 * np.minimum((1 - x) / parameter, 1.0)) ** 2
    else:
        values = np.exp(-0.5 * (from_peak / parameter) ** 2)
    return int(times[0]), values * coverage
