"""`relax`: from the user's arrays to a checked problem, and on to its relaxation.

The paper's Φ is the unitary discrete Fourier transform, and its b has all L bins. So the given
magnitudes are rescaled to that *unitary scale*, and completed to L bins.

A real signal has the same magnitude in bin k and in its *mirror image*, bin -k. Where noise makes
the two differ, their average takes their place, which changes the loss only by a constant.
"""

from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from phasecut_solvers import SDP, InputError
from phasecut_solvers.numerics import Array
from phasecut_solvers.support import require_choice

from ..reduced import Bounds, Inpainting, PhaseCutSDP, bounded_relaxation, fill_bounds, gap_bounds
from ..transforms import (
    NORMS,
    Convention,
    Fourier,
    Measurement,
    Missing,
    PartialFourier,
    Window,
    all_bins,
    known_samples,
    magnitude_array,
    require_magnitudes,
)


class CheckedFrame(NamedTuple):
    """A problem, and the user's magnitudes from which it was made."""

    sdp: PhaseCutSDP
    #: The transform with all its bins, also where the SDP leaves out unknown ones.
    transform: Fourier
    #: The magnitudes in the user's own shape and number type.
    stored: Array
    #: (L,) the same on the unitary scale, before the mirror average. NaN marks an unknown bin.
    unitary: Array


def checked_frame(
    damaged: ArrayLike,
    magnitudes: ArrayLike,
    missing: Missing,
    convention: Convention,
    bounds: Bounds,
) -> CheckedFrame:
    """The problem that the arguments of `relax` or `inpaint` describe."""
    known, mask = known_samples(damaged, missing)
    require_choice("norm", convention.norm, NORMS)
    stored = magnitude_array("magnitudes", magnitudes)
    transform = convention.measurement(known, mask)
    given = stored.astype(float)
    require_magnitudes("magnitudes", np.where(np.isnan(given), 0.0, given))

    unitary = all_bins("magnitudes", given, transform) * convention.unitary_gain(transform)
    is_given = ~np.isnan(unitary)
    if not is_given.any():
        raise InputError("magnitudes: every bin is NaN, which marks an unknown one")
    used: Measurement = transform
    if not is_given.all():
        given_bins = transform.distinct(is_given)
        used = PartialFourier(known, mask, given_bins, transform.window, transform.shape)
    b = transform.mirror_average(unitary)[is_given]
    sdp = PhaseCutSDP(used, b, fill_bounds(gap_bounds(bounds, known, mask), used))
    return CheckedFrame(sdp, transform, stored, unitary)


def relax(
    damaged: ArrayLike,
    magnitudes: ArrayLike,
    missing: Missing = None,
    *,
    norm: str | None = None,
    window: Window = None,
    n_fft: int | tuple[int, ...] | None = None,
    bounds: Bounds = None,
) -> Any:
    """The paper's relaxation (11) of an inpainting problem to a semidefinite program (SDP).

    It minimises tr(M U) over Hermitian U ⪰ 0 with diag U = 1.

    The arguments are those of `inpaint`. The result also stands for the problem itself in the
    other steps, such as `alternate`.

    Returns
    -------
    UnitDiagonalSDP or SDP
        Of size L + 1. Its objective is a squared distance between unitary spectra, and so is in
        the signal's units squared. With bounds it is a general `SDP`: the reduced form with the
        bounds and up to 2500 of their products, whose solutions' `value` is that distance.
    """
    convention = Convention("backward" if norm is None else norm, window=window, n_fft=n_fft)
    return relaxation_of(checked_frame(damaged, magnitudes, missing, convention, bounds).sdp)


def relaxation_of(sdp: PhaseCutSDP) -> SDP:
    """The SDP to solve for a problem: itself, unless it has bounds."""
    return sdp if sdp.bounds is None else bounded_relaxation(sdp)


def as_inpainting(sdp: Any) -> PhaseCutSDP:
    """The problem behind an SDP, once that is known to come from `relax`."""
    relaxation = sdp.relaxation if isinstance(sdp, SDP) else None
    if not isinstance(relaxation, Inpainting):
        raise InputError(f"sdp: expected an inpainting problem from `relax`, got {sdp!r:.60}")
    return cast(PhaseCutSDP, relaxation.sdp)
