"""The dual slack Z = M - Diag ν of a unit-diagonal SDP, from which its lower bounds are proved.

If Z ⪰ 0, then every feasible U has tr(M U) = tr(Z U) + Σν ≥ Σν. A solver's ν usually misses Z ⪰ 0
by a little. Adding λ_min(Z) to each entry of ν repairs that, and lowers the bound by n |λ_min(Z)|.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..numerics import (
    EPSILON,
    Array,
    lowest_eigenvalue,
    lowest_eigenvalues,
    row_sums,
    semidefinite_within,
    two_sum,
)

#: A report shows at most this many of a large slack's lowest eigenvalues.
EIGENVALUES_SHOWN = 40


class Repair(NamedTuple):
    """A ν that is proved feasible."""

    dual: Array
    #: A direction of negative curvature of the slack before its repair, if there was one.
    escape: Array | None = None
    #: False where no factorisation fitted in time or memory, and a weaker proof stood in.
    sharp: bool = True


class Slack(ABC):
    """What the checks and the back ends ask of a slack.

    Attributes
    ----------
    floor : float
        A lower bound on the optimum that holds before any solve.
    scale : float
        The size against which its eigenvalues are small or not.
    """

    floor = -np.inf
    scale = 1.0

    @abstractmethod
    def repaired(self, dual: Array) -> Repair:
        """A ν near this one for which M - Diag ν ⪰ 0 is proved."""

    @abstractmethod
    def rounding(self, dual: Array) -> float:
        """The most that rounding in the proof of this ν can take from the bound Σν."""

    @abstractmethod
    def spectrum(self, dual: Array) -> Array:
        """The lowest eigenvalues of the slack at this ν, ascending."""

    def proves(self, dual: Array) -> bool:
        """Whether this ν is proved feasible as it stands."""
        return np.array_equal(self.repaired(dual).dual, dual)


class StoredSlack(Slack):
    """The slack of a cost whose entries are stored, in a dense or a sparse matrix."""

    def __init__(self, cost: Any, scale: float) -> None:
        self._cost = cost
        self.scale = scale
        # The last ν that a factorisation proved feasible, so that checking it again takes none.
        self._proved: Any = None
        self._rounding = np.inf  # of that factorisation

    def _at(self, dual: Array) -> Any:
        return self._cost - sp.diags_array(dual)

    def proves(self, dual: Array) -> bool:
        """Whether one factorisation shows that M - Diag ν ⪰ 0."""
        rounding = semidefinite_within(self._at(dual))
        if rounding < np.inf:
            self._proved, self._rounding = dual.copy(), rounding
        return rounding < np.inf

    def repaired(self, dual: Array) -> Repair:
        """Lower every entry of ν by a proved bound on the slack's most negative eigenvalue."""
        if np.array_equal(dual, self._proved):
            return Repair(dual)
        lowest = lowest_eigenvalue(self._at(dual), 0.0)
        repaired = _sum_from_below(dual, lowest.bound)
        if lowest.sharp:
            self._proved, self._rounding = repaired.copy(), lowest.rounding
        else:
            repaired = max(repaired, self._diagonally_dominant_dual(), key=np.sum)
        escape = lowest.vector if lowest.bound < 0 else None
        return Repair(repaired, escape, lowest.sharp)

    def rounding(self, dual: Array) -> float:
        """A factorisation that runs through is exact for Z + E, with |Eᵢⱼ| ≤ (n + 4) u √(Zᵢᵢ Zⱼⱼ).

        Here u is the unit roundoff (Demmel, 1989), and every feasible U has |Uᵢⱼ| ≤ 1. A sparse
        factorisation has far fewer terms, and its own account of them is then sharper.
        """
        roots = np.sqrt(np.abs(self._cost.diagonal().real - dual))
        width = 2 if self._cost.dtype.kind == "c" else 1
        in_general = float(width * EPSILON * (len(dual) + 4) * roots.sum() ** 2)
        return min(in_general, self._rounding) if np.array_equal(dual, self._proved) else in_general

    def _diagonally_dominant_dual(self) -> Array:
        """νᵢ = Mᵢᵢ - Σ_{j≠i} |Mᵢⱼ|, which Gershgorin's theorem proves with no factorisation."""
        diagonal = self._cost.diagonal()
        return _sum_from_below(diagonal.real, -row_sums(self._at(diagonal)))

    def spectrum(self, dual: Array) -> Array:
        """The lowest eigenvalues of M - Diag ν, ascending."""
        return lowest_eigenvalues(self._at(dual), EIGENVALUES_SHOWN)


def _sum_from_below(a: Array, b: Any) -> Array:
    """a + b, rounded down. Beside a large diagonal, one last bit of ν can outweigh its repair."""
    total, lost = two_sum(a, b)
    return np.where(lost < 0, np.nextafter(total, -np.inf), total)
