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
    if (parent := solution.sdp.origin.parent) is not None and solution.has_point:
        values = solution.variables or dict(zip(solution.sdp.names, solution.blocks, strict=True))
        if parent.variable in values:
            return parent.sdp, parent.sdp.factor_of(parent.formulation, values[parent.variable])
    if (sdp := solution.sdp.unit_diagonal) is None:
        cause = (
            "no unrelaxed problem is known for this SDP"
            if solution.has_point
            else f"it is {solution.status}"
        )
        raise InputError(f"solution: cannot be rounded, as {cause}")
    return sdp, solution.factor


def rounded_vectors(
    factor: Array, rounding: str, draws: int, seed: int, centred: bool = True
) -> Array:
    """(k, n) approximations of ũ. Random ones are drawn given ũ's last entry, unless centred."""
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
    if not centred:
        last = factor[-1] / (np.vdot(factor[-1], factor[-1]).real or 1.0)
        normals = normals / np.sqrt(1 + np.iscomplexobj(factor))
        normals += np.outer(1 - normals @ factor[-1], last.conj())
    return normals @ factor.T


def best_candidate(
    sdp: UnitDiagonalSDP, factor: Array, rounding: str, draws: int = 100, seed: int = 0
) -> Array:
    """The cheapest solution of the unrelaxed problem that a rounding offers."""
    with threads_for(sdp.size):
        vectors = rounded_vectors(factor, rounding, draws, seed)
        vectors = phases(vectors) if rounding == "randomized" else vectors
        in_time = itertools.takewhile(lambda _: clock.affords(0), vectors[1:])
        return min(map(sdp.candidate, itertools.chain(vectors[:1], in_time)), key=sdp.cost_of)
