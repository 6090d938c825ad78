"""The names of the formulations, and which one a problem gets by default."""

from .errors import InputError, require_choice
from .phasecut import PhaseCutSDP
from .problem import UnitDiagonalSDP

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
