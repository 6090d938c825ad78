"""The score of a restoration against the true signal: its signal-to-error ratio (SER)."""

import numpy as np
from numpy.typing import ArrayLike

from phasecut_solvers import InputError
from phasecut_solvers.numerics import Array
from phasecut_solvers.support import numbers

from ..transforms import Missing, mask_like

#: JSON has no infinity, so reports and tables give a perfect restoration this SER.
MAX_SER = 400.0
#: The paper calls a gap recovered above this SER, in dB.
RECOVERED_ABOVE = 20.0


def ser(clean: ArrayLike, restored: ArrayLike, missing: Missing) -> float:
    """Return the signal-to-error ratio on the missing samples alone, in dB.

    It is 10 log₁₀(‖x‖² / ‖x - y‖²), for the clean samples x and the restored ones y. The paper
    calls a gap "recovered" above 20 dB.

    Parameters
    ----------
    clean, restored : arrays of one shape
    missing : indices, slice or bool mask

    Returns
    -------
    float
        Infinite for a perfect restoration, and NaN where nothing is missing.
    """
    truth, estimate = numbers("clean", clean), numbers("restored", restored)
    if truth.shape != estimate.shape or truth.ndim == 0:
        raise InputError(f"restored: has shape {estimate.shape}, but clean has {truth.shape}")
    gap = mask_like(truth.shape, missing)
    return decibels_of_fit(truth[gap].astype(float), estimate[gap].astype(float))


def decibels_of_fit(truth: Array, estimate: Array) -> float:
    """Return the signal-to-error ratio 20 log₁₀(‖truth‖ / ‖truth - estimate‖), in decibels.

    It is infinite if there is no error, and NaN for empty arrays.
    """
    error = np.linalg.norm(truth - estimate)
    if error == 0:
        return np.inf if len(truth) else np.nan
    with np.errstate(divide="ignore"):
        return float(20 * np.log10(np.linalg.norm(truth) / error))
