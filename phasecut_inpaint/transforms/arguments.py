"""Checks of the user's arrays, one argument at a time.

A bad argument raises an `InputError` that names it and the cause. The `require_` functions only
check, and most others return the one form that the library computes with. `steps.relaxing` puts
the arguments together.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from phasecut_solvers import InputError
from phasecut_solvers.numerics import Array
from phasecut_solvers.support import numbers

Missing = ArrayLike | slice | Sequence[slice] | None

#: An image has at least so many rows and columns. Two are far likelier to be channels.
LEAST_IMAGE_SIDE = 3
#: It has at most so many channels: red, green, blue and opacity.
MOST_IMAGE_CHANNELS = 4
# Squares of values outside this range, and sums of them, could overflow or underflow.
_SMALLEST_SIZE = 1e-100
_LARGEST_SIZE = 1e100


def real_array(name: str, values: ArrayLike) -> Array:
    """Return a float64 copy of a signal or an image. `name` is the argument's, for an error."""
    array = numbers(name, values)
    is_image = array.ndim == 2 and min(array.shape) >= LEAST_IMAGE_SIDE
    if array.size == 0 or not (array.ndim == 1 or is_image):
        raise InputError(
            f"{name}: must be one-dimensional and not empty, or an image; got shape {array.shape}"
        )
    return np.array(array, float, order="C")


def magnitude_array(name: str, values: ArrayLike | None) -> Array:
    """Return magnitudes as an array of real numbers. A complex spectrum is the usual mistake."""
    return numbers(name, values, if_complex="take np.abs of the spectrum")


def missing_mask(length: int, missing: Missing) -> Array:
    """(L,) True at the missing samples, the paper's set v̄, from indices, slices or a mask."""
    if isinstance(missing, slice):
        return _mask_of_slice(length, missing)
    if isinstance(missing, list | tuple) and missing and all(isinstance(m, slice) for m in missing):
        mask = np.zeros(length, bool)
        for part in missing:
            mask |= missing_mask(length, part)
        return mask
    try:
        given = np.atleast_1d(np.asarray(missing))
    except ValueError as error:
        raise InputError(f"missing: not an array ({error})") from None
    if given.dtype != bool:
        return _mask_of_indices(length, given)
    if given.shape != (length,):
        raise InputError(f"missing: a mask needs {length} entries, got shape {given.shape}")
    return given.copy()


def _mask_of_slice(length: int, missing: slice) -> Array:
    """(L,) True on a slice. One that NumPy would silently cut short or leave empty is refused."""
    try:
        start, stop, step = missing.indices(length)
    except (TypeError, ValueError) as error:
        raise InputError(f"missing: bad slice ({error})") from None
    if any(end is not None and abs(end) > length for end in (missing.start, missing.stop)):
        raise InputError(f"missing: {missing} is out of range for {length} samples")
    if (stop - start) * step < 0:
        raise InputError(f"missing: {missing} runs backwards; give a wrapping gap as indices")
    mask = np.zeros(length, bool)
    mask[missing] = True
    return mask


def _mask_of_indices(length: int, indices: Array) -> Array:
    """(L,) True at these indices, which count from 0."""
    mask = np.zeros(length, bool)
    if indices.size == 0:
        return mask
    if indices.dtype.kind not in "iu" or indices.ndim != 1:
        raise InputError("missing: give integer indices, a slice or a boolean mask")
    outside = indices[(indices < 0) | (indices >= length)]
    if outside.size:
        raise InputError(f"missing: index {outside[0]} is out of range for {length} samples")
    if length > 2 and len(indices) == length and indices.max() <= 1:
        raise InputError("missing: this looks like a mask of 0s and 1s; convert it to bool")
    mask[indices] = True
    return mask


def mask_like(shape: tuple[int, ...], missing: Missing) -> Array:
    """The mask of missing samples, of this shape. An image takes a mask or `np.s_[8:20, 5:9]`."""
    if len(shape) == 1:
        return missing_mask(shape[0], missing)
    if isinstance(missing, tuple) and len(missing) == 2:
        if all(isinstance(part, slice) for part in missing):
            rows = missing_mask(shape[0], missing[0])
            columns = missing_mask(shape[1], missing[1])
            return np.logical_and.outer(rows, columns)
        mask = np.zeros(shape, bool)
        try:
            mask[missing] = True
        except (IndexError, TypeError, ValueError) as error:
            raise InputError(f"missing: not an index into the image ({error})") from None
        return mask
    mask = np.array(missing, order="C")
    if mask.dtype != bool or mask.shape != shape:
        raise InputError(f"missing: an image needs a boolean mask of shape {shape}, or two slices")
    return mask


def known_samples(damaged: ArrayLike, missing: Missing) -> tuple[Array, Array]:
    """The signal with zeros in its gaps, and the mask of missing samples."""
    signal = real_array("damaged", damaged)
    mask = np.isnan(signal) if missing is None else mask_like(signal.shape, missing)
    signal[mask] = 0
    require_finite("damaged", "known sample", signal)
    return signal, mask


def require_finite(name: str, entry: str, values: Array) -> None:
    """Raise unless the values are finite, and can be squared."""
    finite = np.isfinite(values)
    if not finite.all():
        raise InputError(
            f"{name}: {entry} {_first_index(~finite)} is {values[~finite][0]}, which is not finite"
        )
    largest = np.abs(values).max(initial=0)
    if largest > _LARGEST_SIZE or 0 < largest < _SMALLEST_SIZE:
        raise InputError(f"{name}: values of size {largest:.1e} cannot be squared; rescale them")


def _first_index(mask: Array) -> str:
    """The index of the first True entry, for a message: "7", or "3, 4" in an image."""
    return ", ".join(map(str, np.argwhere(mask)[0]))


def require_magnitudes(name: str, values: Array) -> None:
    """Raise unless the magnitudes are finite and not negative."""
    require_finite(name, "bin", values)
    negative = values < 0
    if negative.any():
        raise InputError(
            f"{name}: bin {_first_index(negative)} is negative ({values[negative][0]:g}); "
            f"convert decibels with 10 ** ({name} / 20), and clip noise at zero"
        )


def error_like(error: ArrayLike, shape: tuple[int, ...]) -> Array:
    """`error` for each bin of magnitudes of this shape, without a copy."""
    values = numbers("error", error)
    if values.shape not in ((), shape):
        raise InputError(f"error: needs one value or shape {shape}, got shape {values.shape}")
    return np.broadcast_to(values, shape)


def require_errors(values: Array) -> None:
    """Raise unless the limits on the magnitudes' errors are finite and not negative."""
    if not np.all((values >= 0) & (values < _LARGEST_SIZE)):
        raise InputError("error: must be finite and not negative")


def precision_of(values: Array) -> float:
    """The machine epsilon of an array's number type. Integers count as float64."""
    return float(np.finfo(values.dtype if values.dtype.kind == "f" else float).eps)
