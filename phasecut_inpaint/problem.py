"""From the user's arrays to a checked problem, and on to its relaxation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from phasecut_solvers import SDP, InputError
from phasecut_solvers.numerics import Array
from phasecut_solvers.problems import PhaseCutSDP, bounded_relaxation
from phasecut_solvers.support import real_vector, require_choice

from .bounds import Bounds, gap_bounds

Missing = ArrayLike | slice | None

#: The power of L that takes magnitudes in each of NumPy's norms to the unitary scale.
NORMS = {"backward": -0.5, "ortho": 0.0, "forward": 0.5}


@dataclass(frozen=True)
class Observation:
    """A checked problem, and what the mirror average of its magnitudes hides."""

    sdp: PhaseCutSDP
    #: The factor from the caller's magnitudes to the unitary scale.
    gain: float
    #: The energy that the mirror average removed. Only noise makes it more than rounding.
    asymmetry: float


def missing_mask(length: int, missing: Missing) -> Array:
    """(L,) True at the missing samples, from indices, a slice or a mask."""
    mask = np.zeros(length, bool)
    if isinstance(missing, slice):
        try:
            start, stop, step = missing.indices(length)
        except (TypeError, ValueError) as error:
            raise InputError(f"missing: bad slice ({error})") from None
        if any(end is not None and abs(end) > length for end in (missing.start, missing.stop)):
            raise InputError(f"missing: {missing} is out of range for {length} samples")
        if (stop - start) * step < 0:
            raise InputError(f"missing: {missing} runs backwards; give a wrapping gap as indices")
        mask[missing] = True
        return mask
    try:
        given = np.atleast_1d(np.asarray(missing))
    except ValueError as error:
        raise InputError(f"missing: not an array ({error})") from None
    if given.dtype == bool:
        if given.shape != (length,):
            raise InputError(f"missing: a mask needs {length} entries, got shape {given.shape}")
        return given.copy()
    if given.size == 0:
        return mask
    if given.dtype.kind not in "iu" or given.ndim != 1:
        raise InputError("missing: give integer indices, a slice or a boolean mask")
    if (outside := given[(given < 0) | (given >= length)]).size:
        raise InputError(f"missing: index {outside[0]} is out of range for {length} samples")
    if len(given) == length > 2 and given.max() <= 1:
        raise InputError("missing: this looks like a mask of 0s and 1s; convert it to bool")
    mask[given] = True
    return mask


def known_samples(damaged: ArrayLike, missing: Missing) -> tuple[Array, Array]:
    """The signal with zeros in its gaps, and the mask of missing samples."""
    signal = real_vector("damaged", damaged)
    mask = np.isnan(signal) if missing is None else missing_mask(len(signal), missing)
    signal[mask] = 0
    if (bad := np.flatnonzero(~np.isfinite(signal))).size:
        raise InputError(f"damaged: known sample {bad[0]} is {signal[bad[0]]}, which is not finite")
    _require_moderate("damaged", signal)
    return signal, mask


def _require_moderate(name: str, values: Array) -> None:
    if (largest := np.abs(values).max()) > 1e100 or 0 < largest < 1e-100:
        raise InputError(f"{name}: values of size {largest:.1e} cannot be squared; rescale them")


def whole_spectrum(values: Array, length: int) -> Array:
    """(L,) from either all L bins or the L // 2 + 1 that `rfft` gives."""
    if len(values) == length:
        return values
    if len(values) != length // 2 + 1:
        raise InputError(
            f"magnitudes: got {len(values)} values, but a signal of {length} samples needs "
            f"{length} (fft) or {length // 2 + 1} (rfft)"
            + "; if the frame was padded with zeros, pad the signal too"
            * (len(values) > length // 2 + 1)
        )
    return np.append(values, values[length - len(values) : 0 : -1])


def mirror_average(magnitudes: Array) -> Array:
    """For a real signal this changes the loss by a constant only."""
    return (magnitudes + np.roll(magnitudes[::-1], 1)) / 2


def observe(
    damaged: ArrayLike, magnitudes: ArrayLike, missing: Missing, norm: str | None, bounds: Bounds
) -> Observation:
    """Check the arguments of `relax` and `inpaint`."""
    known, mask = known_samples(damaged, missing)
    norm = "backward" if norm is None else norm
    require_choice("norm", norm, NORMS)
    given = real_vector("magnitudes", magnitudes)
    if (bad := np.flatnonzero(~np.isfinite(given))).size:
        raise InputError(f"magnitudes: bin {bad[0]} is {given[bad[0]]}, which is not finite")
    if (bad := np.flatnonzero(given < 0)).size:
        raise InputError(
            f"magnitudes: bin {bad[0]} is negative ({given[bad[0]]:g}); "
            "convert decibels with 10 ** (magnitudes / 20), and clip noise at zero"
        )
    _require_moderate("magnitudes", given)
    gain = len(known) ** NORMS[norm]
    unitary = whole_spectrum(given, len(known)) * gain
    symmetric = mirror_average(unitary)
    asymmetry = float(np.sum((unitary - symmetric) ** 2))
    return Observation(
        PhaseCutSDP(known, symmetric, mask, gap_bounds(bounds, known, mask)), gain, asymmetry
    )


def relax(
    damaged: ArrayLike,
    magnitudes: ArrayLike,
    missing: Missing = None,
    *,
    norm: str | None = None,
    bounds: Bounds = None,
) -> Any:
    """The paper's semidefinite relaxation of an inpainting problem.

    The arguments are those of `inpaint`. The result also stands for the problem itself in the
    other steps, such as `alternate`.

    Returns
    -------
    UnitDiagonalSDP or SDP
        Of size L + 1. Its objective is a squared distance between unitary spectra, and so is in
        the signal's units squared. With bounds it is a general `SDP`: the reduced form with the
        bounds and up to 2500 of their products, whose solutions' `value` is that distance.
    """
    return relaxation_of(observe(damaged, magnitudes, missing, norm, bounds).sdp)


def relaxation_of(sdp: PhaseCutSDP) -> SDP:
    """The SDP to solve for a problem: itself, unless it has bounds."""
    return sdp if sdp.bounds is None else bounded_relaxation(sdp)


def as_inpainting(sdp: Any) -> PhaseCutSDP:
    """The problem behind an SDP, once that is known to come from `relax`."""
    if isinstance(sdp, SDP) and sdp.origin.source == "signal" and sdp.origin.parent:
        sdp = sdp.origin.parent.sdp
    if not isinstance(sdp, PhaseCutSDP):
        raise InputError(f"sdp: expected an inpainting problem from `relax`, got {sdp!r:.60}")
    return sdp
