"""The six error measures of the seventh DIMACS challenge (Mittelmann, 2003)."""

import numpy as np

from ..numerics import Array, inner, lowest_eigenvalue, row_inner
from ..problems import Answer, PhaseCutSDP, Solution, UnitDiagonalSDP
from .certify import stationary_dual

NAMES = tuple(f"dimacs_{number}" for number in range(1, 7))


def dimacs_errors(answer: Answer, solution: Solution) -> dict[str, float]:
    """The errors of a back end's own point, before our repair.

    In order: primal residual, primal cone violation, dual residual, dual cone violation, gap
    and complementarity. The cost is first divided by `sdp.scale`, since the measures are not
    scale-free. The slack is defined as Z = M - Diag ν, so the third is zero by construction.
    """
    sdp = solution.sdp
    if not np.isfinite(solution.residuals.diagonal):
        return dict.fromkeys(NAMES, np.nan)
    if answer.factor is not None:
        diagonal, primal = row_inner(answer.factor, answer.factor), sdp.objective(answer.factor)
    else:
        assert answer.matrix is not None
        diagonal, primal = answer.matrix.diagonal().real, inner(sdp.cost, answer.matrix)
    dual = answer.dual
    if dual is None or not np.isfinite(dual).all():
        dual = stationary_dual(sdp, solution.factor)
    lowest, largest_entry = _slack_facts(sdp, dual)
    size = sdp.scale + abs(primal) + abs(dual.sum())
    errors = (
        np.linalg.norm(diagonal - 1) / 2,
        solution.residuals.negativity * sdp.size / 2,
        0.0,
        abs(lowest) / (sdp.scale + largest_entry),
        (primal - dual.sum()) / size,
        (primal - dual @ diagonal) / size,
    )
    return dict(zip(NAMES, map(float, errors), strict=True))


def _slack_facts(sdp: UnitDiagonalSDP, dual: Array) -> tuple[float, float]:
    """min(0, λ_min(M - Diag ν)), or NaN where that could not be worked out, and max |Mᵢⱼ|."""
    cost = sdp.cost if isinstance(sdp, PhaseCutSDP) else sdp._matrix
    slack = cost - np.diag(dual) if isinstance(sdp, PhaseCutSDP) else sdp._slack(dual)
    lowest = lowest_eigenvalue(slack, 0.0)
    return lowest.bound if lowest.sharp else np.nan, float(abs(cost).max())
