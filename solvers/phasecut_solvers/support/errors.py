"""The errors that bad input raises, and the argument checks that several modules share."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


class InputError(ValueError):
    """An argument or a file cannot be used. The message names it and the cause."""


class TooLargeError(InputError):
    """The work would not fit in memory, or would take hours. The message gives an estimate."""


class UnsupportedError(InputError):
    """A back end or a formulation does not apply to this kind of problem."""


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Raise unless `value` is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name}: unknown value {value!r}; choose from {', '.join(choices)}")


def require_count(name: str, value: object, least: int = 1) -> None:
    """Raise unless `value` is an integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name}: must be an integer of at least {least}, got {value!r}")


def require_flag(name: str, value: object) -> None:
    """Raise unless `value` is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name}: must be True or False, got {value!r}")


def require_positive(name: str, value: object, *, or_zero: bool = False) -> None:
    """Raise unless `value` is a number above zero, or zero itself where that is allowed."""
    number = float(value) if isinstance(value, Real) else math.nan
    if not (number > 0 or (or_zero and number == 0)):
        kind = "non-negative" if or_zero else "positive"
        raise InputError(f"{name}: must be a {kind} number, got {value!r}")


def numbers(name: str, values: ArrayLike | None, if_complex: str = "") -> NDArray[Any]:
    """`values` as an array of real numbers, copied only to make masked entries NaN.

    `if_complex` is the remedy that the error names where they are complex.
    """
    try:
        array = np.asanyarray(values)
    except ValueError as error:
        raise InputError(f"{name}: not an array ({error})") from None
    if array.dtype.kind == "c":
        hint = f"; {if_complex}" if if_complex else ""
        raise InputError(f"{name}: must be real, not complex{hint}")
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name}: must hold numbers, got {array.dtype}")
    if np.ma.isMA(array):
        return np.ma.filled(array.astype(float), np.nan)
    return np.asarray(array)


def real_vector(name: str, values: ArrayLike) -> NDArray[Any]:
    """A one-dimensional float64 copy."""
    array = numbers(name, values)
    if array.ndim != 1 or array.size == 0:
        raise InputError(f"{name}: must be one-dimensional and not empty, got shape {array.shape}")
    return np.array(array, float)
