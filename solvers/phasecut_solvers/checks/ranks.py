"""Which eigenvalues of a matrix, and of its slack, are not zero.

At an optimum X Z = 0, so X's eigenvalues from the largest and Z's from the smallest come in pairs
with a zero in each. We call each the other's *partner*. A solver with the error ε leaves pairs
whose product is about ε. Usually one of the two is about 1. But where both are truly zero, so that
complementarity is not strict, both come out near √ε.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ..numerics import EPSILON, RANK_MARGIN, Array, are_positive, frozen, numerical_rank
from ..relaxations import MomentMatrix

#: These back ends follow the central path, and so end at the optimum of highest rank.
INTERIOR_POINT = ("ipm", "csdp", "sdpa", "qics")
# A slack's spectrum has left zero where it jumps by this factor, to ten times as far above ε.
# In any case an eigenvalue of the slack must be this far above its partner.
_JUMP = 1e3
# Without strict complementarity, an eigenvalue is beyond doubt only at this many times √ε.
_DOUBTFUL_MARGIN = 1000


def slack_nullity(ascending: Array, partners: Array, error: float) -> int:
    """Count the eigenvalues of a slack that may be zero: those before the first positive one.

    They are given in ascending order, and scaled to at most 1.
    """
    previous = np.abs(np.append(0.0, ascending[:-1]))
    has_jumped = ascending > _JUMP * np.maximum(previous, 10 * (error + 4 * EPSILON))
    is_positive = are_positive(ascending, error, partners) | has_jumped
    is_positive &= ascending > _JUMP * partners  # else both of the pair are in doubt
    if not is_positive.any():
        return len(is_positive)
    return int(np.flatnonzero(is_positive)[0])


@dataclass(frozen=True, eq=False, kw_only=True)
class BlockReport:
    """One semidefinite block of a solution.

    Attributes
    ----------
    name : str
    order, rank : int
    needed_rank : int
        The rank of an exact solution: the user's word, or what the constraints force, or 1.
    nullity : int or None
        The dimension of its dual slack's null space, which is the highest rank that any optimum
        can have here. None if unknown.
    spectrum, slack_spectrum : array
        Its eigenvalues, largest first, and the lowest of its slack, ascending.
    scaled_spectrum, scaled_slack_spectrum : array
        The same without units, from which `rank` and `nullity` are read. None is above 1.
    error : float
        The solver's relative error in this block.
    doubt : float
        The scaled eigenvalue up to which that error can explain one that should be zero.
    truncation_ranks : tuple of int
    flat : bool or None
        For a moment matrix, as in `Tightness`.
    """

    name: str
    order: int
    rank: int
    needed_rank: int = 1
    nullity: int | None
    spectrum: Array = field(repr=False)
    slack_spectrum: Array = field(repr=False)
    scaled_spectrum: Array = field(repr=False)
    scaled_slack_spectrum: Array = field(repr=False)
    error: float = field(repr=False)
    doubt: float = field(repr=False)
    truncation_ranks: tuple[int, ...] = field(default=(), repr=False)
    flat: bool | None = field(default=None, repr=False)
    #: Where the rank was read in more digits: a share that parts the eigenvalues which count.
    own_threshold: float | None = field(default=None, repr=False)

    @property
    def strictly_complementary(self) -> bool | None:
        """Whether the ranks of the block and its slack add up to the order."""
        return None if self.nullity is None else self.rank == self.nullity

    @property
    def highest_rank(self) -> int:
        """The highest rank that an optimum can have, for all that is known."""
        return self.order if self.nullity is None else self.nullity

    @property
    def excess(self) -> tuple[bool, int, int]:
        """A sort key: not being flat, how far the rank lies above its need, and then the rank."""
        return self.flat is False, self.rank - self.needed_rank, self.rank

    @property
    def is_clearly_too_high(self) -> bool:
        """Whether its rank is above the needed one, beyond what the solver's error explains."""
        return self.rank > self.needed_rank and self.scaled_spectrum[self.needed_rank] > self.doubt


def doubt_of(error: float, *, is_strict: bool) -> float:
    """`BlockReport.doubt`. Zeros come out larger unless complementarity is strict."""
    margin = RANK_MARGIN if is_strict else _DOUBTFUL_MARGIN
    return float(margin * np.sqrt(max(error, EPSILON)))


@dataclass(frozen=True)
class Pairs:
    """A cone's scaled eigenvalues, each paired with the other side's in the same direction.

    At an optimum the product of each pair is zero, which is complementary slackness.
    """

    #: This side's eigenvalues, largest first.
    values: Array
    #: The other side's, smallest first.
    partners: Array
    #: The relative duality gap, or the largest product of a pair if that is greater.
    error: float
    #: How many of the values count as positive.
    rank: int
    #: How many of the partners count as zero, which is the highest rank of any optimum.
    nullity: int

    @classmethod
    def of(cls, values: Array, partners: Array, gap: float) -> "Pairs":
        """Pair equally many values and partners, of a solution with this relative duality gap."""
        error = max(gap, float(np.abs(values * partners).max()))
        rank = int(np.count_nonzero(are_positive(values, error, partners)))
        nullity = max(rank, slack_nullity(partners, values, error))
        return cls(values, partners, error, rank, nullity)

    @property
    def room(self) -> float:
        """The sine of the angle by which an optimum can leave the partner's null space."""
        return float(np.sqrt(self.error / self.partners[self.nullity :].min(initial=1.0)))

    def report(self, order: int, spectrum: Array, partner_spectrum: Array) -> BlockReport:
        """A report that is yet to be named, with these ascending spectra in the original units."""
        # If only some eigenvalues were worked out and all are zero, more may be.
        is_nullity_known = self.nullity < len(self.partners) or self.nullity == order
        return BlockReport(
            name="",
            order=order,
            rank=self.rank,
            nullity=self.nullity if is_nullity_known else None,
            spectrum=frozen(spectrum[::-1]),
            slack_spectrum=frozen(partner_spectrum),
            scaled_spectrum=frozen(self.values),
            scaled_slack_spectrum=frozen(self.partners),
            error=self.error,
            doubt=doubt_of(self.error, is_strict=is_nullity_known and self.rank == self.nullity),
        )


def of_factor(
    name: str,
    order: int,
    raw: tuple[Array, Array],
    scaled: tuple[Array, Array],
    error: float,
    is_strict: bool,
) -> BlockReport:
    """The report on a matrix, from its factor's spectrum and any of its slack's lowest values."""
    values, lowest = scaled
    nullity = slack_nullity(lowest, np.append(values, np.zeros(len(lowest)))[: len(lowest)], error)
    return BlockReport(
        name=name,
        order=order,
        rank=numerical_rank(values, error),
        # If every eigenvalue that was worked out is zero, more may be.
        nullity=nullity if nullity < len(lowest) or nullity == order else None,
        spectrum=frozen(raw[0]),
        slack_spectrum=raw[1],
        scaled_spectrum=frozen(values),
        scaled_slack_spectrum=lowest,
        error=error,
        doubt=doubt_of(error, is_strict=is_strict),
    )


def of_truncations(matrix: MomentMatrix) -> BlockReport:
    """The report on a moment matrix, whose rank is that of its first flat truncation.

    Rank one in the truncation of degree 1 says that no coordinate varies. The moments of higher
    degree may still be inflated, and that means nothing for the model.
    """
    spectrum = matrix.spectra[matrix.judged_degree]
    spectra = spectrum / spectrum[0], np.empty(0)
    report = of_factor(matrix.name, len(spectrum), spectra, spectra, matrix.error, is_strict=True)
    # Near a minimum like that of x^(2k), an error ε allows the variance ε^(1/k).
    error = matrix.error ** (2 / matrix.degree) if matrix.flat_degree else matrix.error
    first_degree = matrix.spectra[1]
    does_vary = first_degree[1:].max(initial=0) > doubt_of(error, is_strict=True) * first_degree[0]
    return replace(
        report,
        doubt=0.0 if does_vary else np.inf,
        truncation_ranks=matrix.ranks,
        flat=matrix.flat_degree is not None,
    )
