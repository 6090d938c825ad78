"""The rank of each semidefinite block and of its slack."""

from dataclasses import dataclass, field

import numpy as np

from ..numerics import Array, frozen
from ..problems import SDP, Solution

#: A gap of ε can hide eigenvalues of about √ε where complementarity is not strict. This factor is
#: a margin on that estimate.
RANK_MARGIN = 10
#: Such hidden eigenvalues come in pairs of like size, one in the block and one in its slack. So a
#: small one also counts where it exceeds its partner, and the gap, by this factor.
PARTNER_MARGIN = 1e6


def rank_threshold(gap: float) -> float:
    """The share of the largest eigenvalue above which one counts."""
    return float(np.clip(RANK_MARGIN * np.sqrt(max(gap, 0.0)), 1e-6, 1e-3))


def numerical_rank(spectrum: Array, gap: float) -> int:
    """How many of these eigenvalues, largest first, lie above the threshold."""
    return int(np.count_nonzero(spectrum > rank_threshold(gap) * spectrum[0]))


@dataclass(frozen=True, eq=False)
class BlockReport:
    """One semidefinite block of a solution.

    Attributes
    ----------
    name : str
    order, rank : int
    nullity : int or None
        Of its dual slack: the highest rank that any optimum can have here. None if unknown.
    spectrum, slack_spectrum : array
        Its eigenvalues, largest first, and the lowest of its slack, ascending.
    slack_scale : float
        The size against which the slack's eigenvalues are small or not.
    """

    name: str
    order: int
    rank: int
    nullity: int | None
    spectrum: Array = field(repr=False)
    slack_spectrum: Array = field(repr=False)
    slack_scale: float = field(repr=False)

    @property
    def strictly_complementary(self) -> bool | None:
        """Whether the ranks of the block and its slack add up to the order."""
        return None if self.nullity is None else self.rank == self.nullity


def block_reports(solution: Solution) -> list[BlockReport]:
    """For a general SDP. Where the user's model is our dual, their matrices are our slacks."""
    sdp, program = solution.sdp, solution.sdp.program
    assert solution.point is not None
    sides = [
        (program.blocks(solution.point), program.natural_size),
        (program.blocks(program.slack(solution.dual)), float(np.abs(program.c).max()) or 1.0),
    ]
    (matrices, size), (slacks, slack_size) = sides[:: -1 if sdp.origin.dualised else 1]
    numbers = [number for number, cone in enumerate(program.cones) if cone.is_matrix]
    spectra = [np.linalg.eigvalsh(_weighted(sdp, k, matrices[k]))[::-1] for k in numbers]
    slack_spectra = [np.linalg.eigvalsh(slacks[k]) for k in numbers]
    threshold = rank_threshold(solution.residuals.gap)
    scales = (
        _references(spectra, size, threshold),
        _references(slack_spectra, slack_size, threshold),
    )
    reports, gap = [], solution.residuals.gap
    for number, values, lows, scale, slack_scale in zip(
        numbers, spectra, slack_spectra, *scales, strict=True
    ):
        own, partners = values / scale, lows / slack_scale
        rank, nullity = _count(own, partners, gap), len(own) - _count(partners, own, gap)
        reports.append(
            BlockReport(
                sdp.names[number],
                len(own),
                rank,
                nullity,
                frozen(values),
                frozen(lows),
                slack_scale,
            )
        )
    return reports


def _count(values: Array, partners: Array, gap: float) -> int:
    """The eigenvalues above the threshold, or far above their partners."""
    least = np.minimum(rank_threshold(gap), PARTNER_MARGIN * np.maximum(partners, max(gap, 1e-15)))
    return int(np.count_nonzero(values > least))


def _weighted(sdp: SDP, number: int, matrix: Array) -> Array:
    """An edited model's U is weighted as the unedited one's is, so that empty bins do not count."""
    parent = sdp.origin.parent
    if parent and (parent.formulation, parent.variable) == ("as-written", sdp.names[number]):
        return matrix * np.outer(parent.sdp.row_scales, parent.sdp.row_scales)
    return matrix


def _references(spectra: list[Array], size: float, threshold: float) -> list[float]:
    """Each block's largest eigenvalue, unless the whole block is negligible beside the data."""
    return [top if (top := float(values.max())) > threshold * size else size for values in spectra]
