"""A checked problem, with what is known of the errors of its magnitudes."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from phasecut_solvers.numerics import Array

from ...reduced import EXACT, Bounds, PhaseCutSDP
from ...steps import checked_frame
from ...transforms import (
    Convention,
    Fourier,
    Missing,
    all_bins,
    error_like,
    precision_of,
    require_errors,
)
from .frame_errors import MeasuredErrors
from .precision import counting_noise


@dataclass(frozen=True)
class Observation:
    """A checked problem, and what the mirror average of its magnitudes hides."""

    sdp: PhaseCutSDP
    #: The factor from the caller's magnitudes to the unitary scale.
    gain: float
    #: The energy that the mirror average removed. Only noise makes it more than rounding.
    asymmetry: float = 0.0
    #: (m,) the most by which each magnitude is off, on the unitary scale, if the user has said.
    error: Array | None = None
    #: The relative precision of the magnitudes' number type.
    precision: float = 0.0
    #: Whether other magnitudes from the same source are known to be off.
    is_noisy: bool = False
    #: Whether they are known to be exact.
    has_exact_neighbours: bool = False
    #: What intact frames show of these magnitudes' errors, for the (m,) bins on the unitary scale.
    errors: MeasuredErrors | None = None
    #: The factor by which the given magnitudes were found to be too large, if any was looked for.
    estimated_gain: float | None = None

    def divided_by(self, gain: float) -> "Observation":
        """The observation with its magnitudes divided by a gain that they were found to carry."""
        return replace(
            self,
            sdp=PhaseCutSDP(self.sdp.measurement, self.sdp.magnitudes / gain, self.sdp.bounds),
            gain=self.gain / gain,
            asymmetry=self.asymmetry / gain**2,
            error=None if self.error is None else self.error / gain,
            estimated_gain=gain,
        )

    @property
    def is_asymmetric(self) -> bool:
        """Whether the mirror average removed more than rounding."""
        return self.asymmetry > EXACT * self.sdp.scale

    @property
    def noise_gain(self) -> float:
        """`gain` for the noise: averaging two noisy copies of a bin halves its variance."""
        copies = 2 if self.is_asymmetric else 1
        return float(self.gain / np.sqrt(copies))


def observe(
    damaged: ArrayLike,
    magnitudes: ArrayLike,
    missing: Missing,
    convention: Convention,
    bounds: Bounds,
    error: ArrayLike | None = None,
) -> Observation:
    """The checked problem that the arguments of `inpaint` describe."""
    sdp, transform, stored, unitary = checked_frame(
        damaged, magnitudes, missing, convention, bounds
    )
    gain = convention.unitary_gain(transform)
    given = stored.astype(float)
    is_given = ~np.isnan(unitary)
    limits = None
    if error is not None:
        limits = _error_limits(error, given, transform)[transform.distinct(is_given)] * gain
    return Observation(
        sdp=sdp,
        gain=gain,
        asymmetry=float(np.sum((unitary[is_given] - sdp.magnitudes) ** 2)),
        error=limits,
        precision=precision_of(stored),
        is_noisy=counting_noise(given) is not None,
    )


def _error_limits(error: ArrayLike, magnitudes: Array, measurement: Fourier) -> Array:
    """(m,) the most by which each distinct bin is off after the mirror average, in given units."""
    is_unknown = np.isnan(magnitudes)
    limits = np.where(is_unknown, 0.0, error_like(error, magnitudes.shape))
    require_errors(limits)
    whole = all_bins("error", np.where(is_unknown, np.nan, limits), measurement)
    return measurement.distinct(measurement.mirror_average(whole))
