"""Whether the optimum is unique, and how closely the dual slack Z confines all optima.

Every optimum X has ⟨Z, X⟩ = 0, and so lies in the null space of Z. The *spread* is the relative
radius of a ball that is proved to hold the rounded point and every optimum.
"""

import numpy as np
import scipy.sparse as sp

from ..numerics import DENSE_SPECTRUM, Array, affords_lapack, lowest_eigenvalue, lowest_eigenvalues
from ..problems import Solution, Status
from ..support import clock, fits
from .faces import face_effort, is_determined
from .sides import Side

#: An optimum counts as unique when the spread is at most this.
UNIQUE_WITHIN = 0.01
# Uniqueness is left as not shown where its test would take more flops than this: about a second.
_UNIQUENESS_FLOPS = 3e10


def spread_by_slack(solution: Solution, cost: float) -> float:
    """The spread of a unit-diagonal SDP, given the objective at a rounded point.

    Any U that costs no more has ⟨Z, U⟩ ≤ cost - Σν. So at most (cost - Σν) / λ₂(Z) of its trace n
    lies off the lowest eigenvector of Z.
    """
    sdp = solution.sdp.unit_diagonal
    assert sdp is not None
    if sdp.size == 1:
        return 0.0
    slack = sdp.entries - sp.diags_array(solution.dual)
    if sdp.size <= DENSE_SPECTRUM and affords_lapack(slack):
        second = lowest_eigenvalues(slack, 2)[1]
    else:  # by Cauchy's interlacing, λ₂ is at least the λ_min that is left when one row goes
        second = lowest_eigenvalue(slack[1:, 1:]).bound
    rounding = 1e-15 * sdp.size * sdp.scale
    room = max(cost - solution.dual.sum(), 0.0) + rounding
    if not second * sdp.size > room:  # an eigenvalue within the solver's error proves nothing
        return np.inf
    return float(np.sqrt(room / (second * sdp.size)))


def spread_by_blocks(
    side: Side, numbers: list[int], vectors: list[Array], with_free: bool
) -> float:
    """The spread of the blocks with these numbers, each about the vector of the rounded point.

    The slack confines only each block's direction. So a small spread stands only if the constraints
    then determine the rest.
    """
    spread = max(side.spread_about(number, vectors[number]) for number in numbers)
    if spread <= UNIQUE_WITHIN and not has_one_optimum(side, numbers, with_free):
        return np.inf
    return spread


def has_one_optimum(side: Side, numbers: list[int], with_free: bool = False) -> bool:
    """Whether all optima are shown to agree in these matrices, and perhaps the free variables."""
    presolved, solution = side.presolved, side.solution
    if solution.status is not Status.OPTIMAL or (side.is_slack and presolved.is_on_a_face):
        return False
    if not side.knows_the_widest_face:
        return False
    among = {side.presolved_blocks[k] for k in numbers if k in side.presolved_blocks}
    if with_free:
        if presolved.has_merged_variables:
            return False
        among |= {k for k, cone in enumerate(side.program.cones) if cone.kind == "free"}
    whole = side.optimum()
    bases = side.bases(widest=True)
    flops, size = face_effort(whole, bases)
    if flops > _UNIQUENESS_FLOPS or not (clock.affords(flops) and fits(size)):
        return False
    return is_determined(whole, bases, solution.residuals.gap, among)
