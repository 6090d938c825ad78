"""From a solution of the relaxation to a signal."""

import numpy as np

from phasecut_solvers import InputError, Solution, UnitDiagonalSDP
from phasecut_solvers.checks import best_candidate, relaxed_point

from .estimate import Estimate, estimate_from
from .problem import as_inpainting


def round_to_signal(
    solution: Solution,
    rounding: str = "eigenvector",
    *,
    draws: int = 100,
    seed: int = 0,
    problem: UnitDiagonalSDP | None = None,
) -> Estimate:
    """Round U to a vector ũ, and fill the gap with Re(Φ_v̄ᴴ Diag(b) ũ[:L] / ũ[L]).

    Parameters
    ----------
    solution : Solution
        Of a problem from `relax`, or of that problem's `to_cvxpy()` model after any edit.
    rounding : {"eigenvector", "randomized", "mean"}
        U's top eigenvector, as in the paper; the best fit among the phases of `draws` Gaussian
        vectors with covariance U; or U's last column, which is the relaxation's mean estimate.
    draws, seed : int
        For randomized rounding.
    problem : UnitDiagonalSDP, optional
        From `relax`, where the solution is of a model written by hand. Its U is then the
        solution's variable or block of order L + 1.
    """
    if problem is None:
        relaxed, factor = relaxed_point(solution)
        sdp = as_inpainting(relaxed)
    else:
        sdp = as_inpainting(problem)
        values = (
            [*(solution.variables or {}).values(), *solution.blocks] if solution.has_point else []
        )
        if (U := next((v for v in values if np.shape(v) == (sdp.size,) * 2), None)) is None:
            raise InputError(f"solution: it holds no matrix of order {sdp.size}")
        factor = sdp.factor_of("as-written", U.astype(complex))
    return estimate_from(sdp, best_candidate(sdp, factor, rounding, draws, seed))
