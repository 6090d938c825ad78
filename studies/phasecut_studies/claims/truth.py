"""What is known of a problem without solving it. Every float counts as the fraction that it is."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import phasecut_solvers as ps

from .models import Place, TextModel

#: A fraction, or a float for an infinity. Python compares the two kinds exactly.
Exact = Fraction | float


class Range(NamedTuple):
    """A minimum lies between `low` and `high`. It is inf if infeasible, and -inf if unbounded."""

    low: Exact = -math.inf
    high: Exact = math.inf

    @classmethod
    def at(cls, value: Exact) -> "Range":
        """The range of a minimum that is known exactly."""
        return cls(value, value)

    def nearest(self, value: Exact) -> Exact:
        """The number in this range that is nearest to the value."""
        return min(max(value, self.low), self.high)


@dataclass(frozen=True)
class ExactTruth:
    """The facts that claims are held against. Values are those of the minimisation.

    Attributes
    ----------
    optimum : Range
        The infimum of the SDP.
    sign : {1, -1}
        It is -1 where the problem is stated as the maximum of the negative.
    is_attained : bool
        False where the infimum is finite, and no point reaches it.
    rank : int
        Some optimum of the SDP has at least this rank.
    minimum : Range, optional
        The infimum of the problem that the SDP relaxes, if it relaxes one.
    minimizers : tuple
        Points that reach that minimum. Of a whole curve of them, a few that lie far apart.
    has_curve : bool
        Whether there are infinitely many.
    model : TextModel, optional
        The model that was lifted.
    """

    optimum: Range
    sign: int = 1
    is_attained: bool = True
    rank: int = 0
    minimum: Range | None = None
    minimizers: tuple[Place, ...] = ()
    has_curve: bool = False
    model: TextModel | None = None


@dataclass(frozen=True)
class KnownProblem:
    """A problem as a user would hand it over, and the truth about it.

    `state` makes the SDP. It is kept apart because importing or lifting a model is under test too.
    """

    state: Callable[[], ps.SDP]
    truth: ExactTruth
    is_tightened: bool = False
