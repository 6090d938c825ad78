"""The names of the formulations, and which one a problem gets by default."""

import numpy as np

from ..numerics import Array
from ..support import InputError, require_choice
from .inpainting import PhaseCutSDP
from .unit_diagonal import UnitDiagonalSDP

FORMULATIONS = ("as-written", "rescaled", "reduced", "dual")


def choose_formulation(
    sdp: UnitDiagonalSDP, wanted: str | None, default: str = "reduced", plain: str = "as-written"
) -> str:
    """`wanted` if it applies; if None, `default` for inpainting and `plain` otherwise."""
    inpainting = isinstance(sdp, PhaseCutSDP)
    if wanted is None:
        return default if inpainting else plain
    require_choice("formulation", wanted, FORMULATIONS)
    if wanted == "reduced" and not inpainting:
        raise InputError("formulation: 'reduced' needs an inpainting problem, from `relax`")
    return wanted


def cone_order(sdp: UnitDiagonalSDP, formulation: str) -> int:
    """The order of the real semidefinite cone that a formulation needs."""
    if isinstance(sdp, PhaseCutSDP) and formulation == "reduced":
        return int(sdp.missing.sum()) + 1
    return sdp.size * (2 if sdp.is_complex else 1)


def row_scales(sdp: UnitDiagonalSDP) -> Array:
    """The weights with a floor, scaled to a root mean square of 1: safe to divide by."""
    weights = np.maximum(sdp.weights, 1e-4 * sdp.weights.max() or 1.0)
    return weights / np.sqrt(np.mean(weights**2))
