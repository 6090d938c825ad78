"""From a solution of the relaxation to a signal."""

import numpy as np
from scipy import fft

from phasecut_solvers import Solution
from phasecut_solvers.linalg import Array, row_inner
from phasecut_solvers.rounding import best_candidate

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


def undecided_band(solution: Solution) -> Array:
    """(L,) each sample's standard deviation about the mean estimate, with U as a covariance.

    It is the root of the diagonal of W's top block minus its last column's outer product, and is
    zero at known samples.
    """
    sdp = as_inpainting(solution.sdp)
    factor = solution.factor
    signals = fft.ifft(factor[:-1] * sdp.magnitudes[:, None], axis=0, norm="ortho")
    mean = (signals @ factor[-1].conj()).real
    deviations = signals - np.outer(mean, factor[-1])
    return np.sqrt(row_inner(deviations, deviations)) * sdp.missing
