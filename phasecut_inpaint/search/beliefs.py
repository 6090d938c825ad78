"""The Gaussian half of expectation propagation, which the search and the posterior share.

Each bin's magnitude constraint is stood in for by a circular Gaussian *site* on the spectrum X,
with density exp(-τ |X|² + 2 Re(conj(h) X)). Together the sites make the gap Gaussian. A bin's
*cavity* is what all the other sites say about it; combining that with the true constraint, and
matching mean and variance, gives the bin's next site.
"""

from dataclasses import dataclass

import numpy as np

from phasecut_solvers.numerics import Array, cholesky, cholesky_inverse, cholesky_solve
from phasecut_solvers.problems import ReducedForm


@dataclass(frozen=True)
class Sites:
    """(m,) precisions τ, and (m,) shifts h = τ · mean."""

    precision: Array
    shift: Array

    def towards(self, other: "Sites", share: float | Array) -> "Sites":
        """These sites, moved this share of the way to the other ones."""
        return Sites(
            (1 - share) * self.precision + share * other.precision,
            (1 - share) * self.shift + share * other.shift,
        )


@dataclass(frozen=True)
class Belief:
    """The Gaussian that the sites define: the gap's mean, and each bin's marginal and cavity."""

    fill: Array
    spectrum: Array
    variance: Array
    fill_variance: Array
    cavity_precision: Array
    cavity_mean: Array


def combine(
    form: ReducedForm,
    sites: Sites,
    *,
    bin_prior: Array | float = 0.0,
    sample_prior: Array | float = 0.0,
) -> Belief | None:
    """Multiply the sites and zero-mean priors of these precisions. None if that is singular."""
    total = sites.precision + bin_prior
    precision = form.toeplitz(total)
    precision[np.diag_indices_from(precision)] += sample_prior
    if (root := cholesky(precision)) is None:
        return None
    fill = cholesky_solve(root, form.on_gap(sites.shift - total * form.known_spectrum))
    spectrum, covariance = form.spectrum(fill), cholesky_inverse(root)
    variance = form.gap_powers(covariance)
    variance = np.maximum(variance, 1e-14 * variance.max())
    cavity = np.maximum(1 - variance * sites.precision, 0.01) / variance
    cavity_mean = (spectrum / variance - sites.shift) / cavity
    return Belief(fill, spectrum, variance, covariance.diagonal().copy(), cavity, cavity_mean)


def matched_sites(precision: Array, cavity_mean: Array, mean: Array, variance: Array) -> Sites:
    """The sites that turn a cavity into this mean and variance. Each is kept informative."""
    shrinkage = np.clip(variance * precision, 1e-3, 0.96)
    return Sites(precision * (1 / shrinkage - 1), precision * (mean / shrinkage - cavity_mean))
