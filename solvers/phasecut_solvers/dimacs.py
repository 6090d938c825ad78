"""The six error measures of the seventh DIMACS challenge (Mittelmann, 2003)."""

import numpy as np

from .certify import stationary_dual
from .linalg import Array, inner, lowest_eigenpairs, row_inner
from .phasecut import PhaseCutSDP
from .problem import UnitDiagonalSDP
from .solution import Answer, Solution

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
        max(0.0, -lowest) / (sdp.scale + largest_entry),
        (primal - dual.sum()) / size,
        (primal - dual @ diagonal) / size,
    )
    return dict(zip(NAMES, map(float, errors), strict=True))


def _slack_facts(sdp: UnitDiagonalSDP, dual: Array) -> tuple[float, float]:
    """λ_min(M - Diag ν) and max |Mᵢⱼ|."""
    cost = sdp.cost if isinstance(sdp, PhaseCutSDP) else sdp._matrix
    slack = cost - np.diag(dual) if isinstance(sdp, PhaseCutSDP) else sdp._slack(dual)
    return float(lowest_eigenpairs(slack)[0][0]), float(abs(cost).max())
