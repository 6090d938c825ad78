"""From a matrix U back to a vector."""

import itertools

import numpy as np

from ..numerics import Array, phases, top_ritz_vector
from ..problems import Solution, UnitDiagonalSDP
from ..support import InputError, clock, require_choice, require_count, threads_for

ROUNDINGS = ("eigenvector", "randomized", "mean")


def top_eigenvector(factor: Array) -> Array:
    """(n,) the leading eigenvector of V Vᴴ, scaled by the root of its eigenvalue."""
    width = factor.shape[1]
    if width <= 48:
        return factor @ np.linalg.eigh(factor.conj().T @ factor)[1][:, -1]
    # U's last column is usually close to the answer; the noise covers the case where it is not.
    start = factor[-1].conj() + 1e-3 * np.random.default_rng(0).standard_normal(width)
    return factor @ top_ritz_vector(lambda z: ((factor @ z).conj().T @ factor).conj().T, start)


def relaxed_point(solution: Solution) -> tuple[UnitDiagonalSDP, Array]:
    """The unit-diagonal problem that a solution relaxes, and the factor of its U."""
    if (parent := solution.sdp.origin.parent) is not None and solution.variables is not None:
        return parent.sdp, parent.sdp.factor_of(
            parent.formulation, solution.variables[parent.variable]
        )
    if (sdp := solution.sdp.unit_diagonal) is None:
        cause = (
            "no unrelaxed problem is known for this SDP"
            if solution.has_point
            else f"it is {solution.status}"
        )
        raise InputError(f"solution: cannot be rounded, as {cause}")
    return sdp, solution.factor


def _rounded_vectors(factor: Array, rounding: str, draws: int, seed: int) -> Array:
    """(k, n) approximations of ũ. Only the randomized ones have unit-modulus entries."""
    require_choice("rounding", rounding, ROUNDINGS)
    require_count("draws", draws)
    require_count("seed", seed, 0)
    if rounding == "eigenvector":
        return top_eigenvector(factor)[None]
    if rounding == "mean":
        return (factor @ factor[-1].conj())[None]
    rng = np.random.default_rng(seed)
    normals = rng.standard_normal((draws, factor.shape[1]))
    if np.iscomplexobj(factor):
        normals = normals + 1j * rng.standard_normal(normals.shape)
    return phases(normals @ factor.T)


def best_candidate(
    sdp: UnitDiagonalSDP, factor: Array, rounding: str, draws: int = 100, seed: int = 0
) -> Array:
    """The cheapest solution of the unrelaxed problem that a rounding offers."""
    with threads_for(sdp.size):
        vectors = _rounded_vectors(factor, rounding, draws, seed)
        in_time = itertools.takewhile(lambda _: clock.affords(0), vectors[1:])
        return min(map(sdp.candidate, itertools.chain(vectors[:1], in_time)), key=sdp.cost_of)


def round_solution(
    solution: Solution, rounding: str = "eigenvector", *, draws: int = 100, seed: int = 0
) -> Array:
    """A feasible point of the unrelaxed problem: n signs, or n complex phases.

    Parameters
    ----------
    solution : Solution
    rounding : {"eigenvector", "randomized", "mean"}
        The phases of U's top eigenvector; the cheapest of `draws` Gaussian vectors with
        covariance U (Goemans and Williamson); or the phases of U's last column, the mean of that
        Gaussian given its last entry.
    draws, seed : int
        For randomized rounding.

    Returns
    -------
    (n,) array
        `solution.sdp.objective(point)` is its cost.
    """
    sdp, factor = relaxed_point(solution)
    return sdp.point_of(best_candidate(sdp, factor, rounding, draws, seed))
