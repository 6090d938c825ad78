"""A candidate signal with its loss, which each step after the solve takes and returns.

Those steps compute with the *fill*: the (d,) missing samples that the magnitudes depend on, each
times the window's value there. With no window it is the paper's x_v̄. The functions here convert
between a fill and an `Estimate`.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from phasecut_solvers import InputError
from phasecut_solvers.numerics import Array, frozen

from ..transforms import real_array
from .sdp import PhaseCutSDP

#: A loss below this share of the signal's energy (120 dB down) counts as an exact fit.
EXACT = 1e-12
#: A loss below this share is the rounding of double precision.
ROUNDING_LOSS = 1e-24


@dataclass(frozen=True, eq=False)
class Estimate:
    """A candidate signal.

    Attributes
    ----------
    signal : array
        The known samples, with the gaps filled.
    loss : float
        ‖|Φ signal| - b‖², the paper's objective (2), with a unitary Fourier transform Φ.
    history : tuple of float
        The loss after each iteration of the step that made it.
    noise : float or None
        The noise level that `posterior_mean` used or estimated, on the unitary scale. For
        proportional noise it is the root mean square over the bins.
    noise_model : {"additive", "proportional", "measured"} or None
    band : array or None
        From `posterior_mean`: each sample's standard deviation.
    """

    signal: Array = field(repr=False)
    loss: float
    history: tuple[float, ...] = field(default=(), repr=False)
    noise: float | None = None
    noise_model: str | None = None
    band: Array | None = field(default=None, repr=False)


def estimate_from(sdp: PhaseCutSDP, fill: Array, history: ArrayLike = ()) -> Estimate:
    """The estimate whose gaps hold the (d,) `fill`, kept within the bounds."""
    fill = sdp.confined(fill)
    losses = tuple(np.ravel(history).tolist())
    return Estimate(signal=frozen(sdp.signal(fill)), loss=sdp.loss_of(fill), history=losses)


def is_exact(sdp: PhaseCutSDP, estimate: Estimate) -> bool:
    """Whether the estimate has the given magnitudes, to 120 dB."""
    return estimate.loss <= EXACT * sdp.scale


def has_reference(sdp: PhaseCutSDP) -> bool:
    """Whether the known samples hold any energy to refer the phases to."""
    return sdp.measurement.energy > EXACT * sdp.scale


def fill_of(sdp: PhaseCutSDP, start: Estimate | ArrayLike) -> Array:
    """(d,) the fill of a start given as an estimate, a whole signal or its missing samples."""
    values = real_array("start", start.signal if isinstance(start, Estimate) else start)
    signal = sdp.known.copy()
    count = int(sdp.missing.sum())
    if values.shape == signal.shape:
        signal[sdp.missing] = values[sdp.missing]
    elif values.shape == (count,):
        signal[sdp.missing] = values
    else:
        raise InputError(f"start: needs {signal.size} or {count} samples, got {values.size}")
    if not np.isfinite(signal).all():
        raise InputError("start: holds NaN or infinite values in the gap")
    return sdp.measurement.fill_in(signal)
