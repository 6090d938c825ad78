"""Join what the moment matrices of several cliques show into whole points.

The matrices come in an order in which each shares with the earlier ones only coordinates that one
of those holds. So a point can be extended clique by clique.
"""

import numpy as np

from ..numerics import Array
from .extraction import MomentMatrix
from .lifted import Extracted

# Independent cliques multiply their numbers of points. No more than this many are listed.
_MOST_LISTED = 256
# Two cliques agree on their common coordinates, which are about 1 in size, within this distance.
_AGREEMENT = 1e-2
# A variance below this is a solver's error, and is not divided by.
_LEAST_VARIANCE = 1e-9


def joined_points(matrices: list[MomentMatrix], mean: Array) -> Extracted:
    """Every point that agrees with one of each clique's. One that shows none gives its mean."""
    points = mean[None].copy()
    is_known = np.zeros(len(mean), bool)
    is_whole = True
    for matrix in matrices:
        clique_points = matrix.points()
        if clique_points is None:
            clique_points, is_whole = matrix.mean[None], False
        shared = is_known[matrix.clique]
        differences = points[:, None, matrix.clique[shared]] - clique_points[None, :, shared]
        distances = np.abs(differences).max(axis=2, initial=0.0)
        which, extension = np.nonzero(distances <= distances.min(axis=1)[:, None] + _AGREEMENT)
        is_whole &= matrix.has_clear_rank and len(which) <= _MOST_LISTED
        if len(which) > len(points):
            points = points[which[:_MOST_LISTED]]
        points[:, matrix.clique[~shared]] = clique_points[extension[:_MOST_LISTED]][:, ~shared]
        is_known[matrix.clique] = True
    return Extracted(list(points), is_whole)


def hints_of(matrices: list[MomentMatrix], mean: Array) -> list[Array]:
    """Points near which a minimiser may lie, where the matrices do not show them all.

    Higher moments may be inflated, so these come from the lower ones: what each lower order would
    show, and a standard deviation each way along the axes of the widest clique.
    """
    widest = max(matrices, key=lambda matrix: matrix.covariance.trace())
    count = widest.ranks[1] - 1
    if count == 0:
        return []
    hints = []
    for degree in range(2, widest.degree):
        hints += joined_points([matrix.up_to(degree) for matrix in matrices], mean).points
    variances, axes = np.linalg.eigh(widest.covariance)
    steps = np.zeros((count, len(mean)))
    steps[:, widest.clique] = (axes * np.sqrt(np.abs(variances))).T[-count:]
    return [*hints, *(mean + steps), *(mean - steps)]


def joined_draws(matrices: list[MomentMatrix], mean: Array, count: int, seed: int) -> Array:
    """(count, n + 1) Gaussian points that have each clique's moments up to the degree 2.

    A clique's new coordinates are drawn on the condition of those that it shares.
    """
    rng = np.random.default_rng(seed)
    deviations = np.zeros((count, len(mean)))
    is_known = np.zeros(len(mean), bool)
    for matrix in matrices:
        shared = is_known[matrix.clique]
        covariance = matrix.covariance
        of_shared = covariance[np.ix_(shared, shared)] + _LEAST_VARIANCE * np.eye(shared.sum())
        mixed = covariance[np.ix_(shared, ~shared)]
        slopes = np.linalg.lstsq(of_shared, mixed)[0]
        variances, axes = np.linalg.eigh(covariance[np.ix_(~shared, ~shared)] - mixed.T @ slopes)
        noise = rng.standard_normal((count, len(axes))) * np.sqrt(np.maximum(variances, 0.0))
        expected = deviations[:, matrix.clique[shared]] @ slopes
        deviations[:, matrix.clique[~shared]] = expected + noise @ axes.T
        is_known[matrix.clique] = True
    return mean + deviations
