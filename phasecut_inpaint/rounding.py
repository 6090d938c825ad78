"""From a solution of the relaxation to a signal."""

from phasecut_solvers import Solution
from phasecut_solvers.checks import best_candidate

from .estimate import Estimate, estimate_from
from .problem import as_inpainting


def round_to_signal(
    solution: Solution, rounding: str = "eigenvector", *, draws: int = 100, seed: int = 0
) -> Estimate:
    """Round U to a vector ũ, and fill the gap with Re(Φ_v̄ᴴ Diag(b) ũ[:L] / ũ[L]).

    Parameters
    ----------
    solution : Solution
        Of a problem from `relax`.
    rounding : {"eigenvector", "randomized", "mean"}
        U's top eigenvector, as in the paper; the best fit among the phases of `draws` Gaussian
        vectors with covariance U; or U's last column, which is the relaxation's mean estimate.
    draws, seed : int
        For randomized rounding.
    """
    sdp = as_inpainting(solution.sdp)
    return estimate_from(sdp, best_candidate(solution, rounding, draws, seed))
