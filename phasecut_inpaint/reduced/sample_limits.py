"""What the user knows of the missing samples: limits on their values."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from phasecut_solvers import InputError
from phasecut_solvers.numerics import Array
from phasecut_solvers.support import numbers

from ..transforms import Measurement

#: The lower and the upper limits as the user gives them.
Bounds = tuple[ArrayLike | None, ArrayLike | None] | None
#: The same as (d,) arrays over the missing samples, or None where nothing is limited.
Limits = tuple[Array, Array] | None


def gap_bounds(bounds: Bounds, known: Array, missing: Array, first: int = 0) -> Limits:
    """(d,) lower and upper limits on the missing samples, or None where nothing is limited.

    An error counts the samples from `first`, which is where they start in a longer recording.
    """
    if bounds is None:
        return None
    if not isinstance(bounds, tuple | list) or len(bounds) != 2:
        raise InputError("bounds: give a pair (lower, upper), with None for a side that is open")
    lower = _limit_per_sample("lower", bounds[0], -np.inf, missing)
    upper = _limit_per_sample("upper", bounds[1], np.inf, missing)
    known = known.ravel()
    missing = missing.ravel()

    is_empty = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
    if is_empty.any():
        k = np.argmax(is_empty)
        raise InputError(
            f"bounds: at sample {first + k} no value lies between {lower[k]:g} and {upper[k]:g}"
        )
    is_outside = ~missing & ((known < lower) | (known > upper))
    if is_outside.any():
        k = np.argmax(is_outside)
        raise InputError(
            f"bounds: known sample {first + k} is {known[k]:g}, outside "
            f"[{lower[k]:g}, {upper[k]:g}]"
        )
    limits = lower[missing], upper[missing]
    return limits if np.isfinite(limits).any() else None


def _limit_per_sample(name: str, given: ArrayLike | None, open_end: float, missing: Array) -> Array:
    """One side of the bounds as a flat array over all samples, with `open_end` for no limit."""
    values = numbers(f"bounds: {name}", open_end if given is None else given).astype(float)
    if values.size != 1 and values.shape != missing.shape:
        raise InputError(
            f"bounds: {name} needs 1 value or shape {missing.shape}, got {values.shape}"
        )
    values = np.broadcast_to(values.item() if values.size == 1 else values, missing.shape)
    if np.isnan(values[missing]).any():
        raise InputError(f"bounds: {name} is NaN at a missing sample; use ±inf for no bound")
    return np.where(np.isnan(values), open_end, values).ravel()


def fill_bounds(limits: Limits, measurement: Measurement) -> Limits:
    """The `gap_bounds` of the samples that a measurement shows, times their gains."""
    if limits is None:
        return None
    shown = ~measurement.hidden[measurement.missing]
    # A negative gain swaps the two sides, and sorting swaps them back.
    lower, upper = np.sort(np.array(limits)[:, shown] * measurement.gains, axis=0)
    return lower, upper


def within(values: Array, bounds: Limits, kind: np.dtype[Any]) -> Array:
    """Values of this floating-point type, rounded inwards where rounding would cross a bound."""
    if bounds is None:
        return values
    rounded = np.clip(values, *bounds).astype(kind)
    for outside, inwards in ((rounded < bounds[0], np.inf), (rounded > bounds[1], -np.inf)):
        rounded[outside] = np.nextafter(rounded[outside], kind.type(inwards))
    return rounded
