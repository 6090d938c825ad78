"""The ranks of a solution whose large sparse matrices are held as factors.

No n×n matrix is formed. The eigenvalues of X = V Vᴴ are those of the small matrix Vᴴ V. Of the
sparse slack we work out only the lowest few, which is enough to see where its null space ends.
"""

from functools import cached_property
from typing import Any

import numpy as np

from ..numerics import (
    Array,
    Pair,
    gram_spectrum,
    lowest_sparse_eigenvalues,
    rank_threshold,
    row_sums,
)
from ..problems import Solution
from ..reductions import Presolved, cliques_of, of_lowest_rank
from .ranks import BlockReport, Pairs
from .sides import Side

# So many more of the slack's eigenvalues are worked out than the factor has columns.
_FURTHER_EIGENVALUES = 2


class FactoredSide(Side):
    """The x of such a solution. Its other cones are judged as in any `Side`."""

    def __init__(self, solution: Solution) -> None:
        super().__init__(solution, is_slack=False)

    def _presolved_and_point(self) -> tuple[Presolved, Array]:
        assert self.solution.pair.x is not None
        return self.solution.sdp.sparse_presolved, self.solution.pair.x

    def _without_units(self, factors: tuple[Array, ...]) -> dict[int, Array]:
        """Factors of the original matrices in the units of `values`, by presolved cone."""
        layout = self.program.layout
        roots = np.sqrt(self._sizes.primal)[:, None]
        presolved = self.presolved.apply(Pair(None, None, factors)).factors
        return {
            number: factor / roots[layout.first_axes[number] : layout.first_axes[number + 1]]
            for number, factor in zip(self.program.patterns, presolved, strict=True)
        }

    @cached_property
    def _factors(self) -> dict[int, Array]:
        """The factors to judge. Of cliques, that is a completion of the lowest rank."""
        factors = self._without_units(self.solution.pair.factors)
        if self.solution.kept.is_split:
            least = rank_threshold(self.solution.residuals.gap)
            for number, pattern in self.program.patterns.items():
                factors[number] = of_lowest_rank(cliques_of(pattern), factors[number], least)
        return factors

    def _pairs_of(self, number: int) -> Pairs:
        if number not in self._factors:
            return super()._pairs_of(number)
        factor, slack = self._factors[number], self.partners[number]
        values = np.append(gram_spectrum(factor), np.zeros(_FURTHER_EIGENVALUES))[: len(factor)]
        lowest = lowest_sparse_eigenvalues(slack, len(values), ceiling=0.0)
        # An eigenvalue that did not converge is taken to be zero, which claims nothing.
        partners = np.append(lowest, np.zeros(len(values) - len(lowest)))
        return Pairs.of(
            values / max(values[0], 1.0),
            partners / max(row_sums(slack).max(), 1.0),
            self.solution.residuals.gap,
        )

    def _report(self, original: int, matrix: Any, partner: Any) -> BlockReport:
        if original not in self.presolved.original.patterns:
            return super()._report(original, matrix, partner)
        pairs = self._pairs[self.presolved_blocks[original]]
        spectrum = gram_spectrum(self.solution.factor_of(original))[::-1]
        lowest = lowest_sparse_eigenvalues(partner, len(pairs.values), ceiling=0.0)
        return pairs.report(matrix.shape[0], spectrum, lowest)

    def _direction(self, original: int, number: int, vector: Array) -> Array:
        if number not in self._factors:
            return super()._direction(original, number, vector)
        # The vector takes the place of its matrix's factor, and so is scaled as that is.
        pairs = zip(self.solution.program.patterns, self.solution.pair.factors, strict=True)
        factors = tuple(vector[:, None] if each == original else factor for each, factor in pairs)
        given = self._without_units(factors)[number][:, 0]
        return given / np.linalg.norm(given)

    @property
    def knows_the_widest_face(self) -> bool:
        """The factors span that face only where the slack has no further null vector."""
        return all(self._pairs[k].nullity == self._pairs[k].rank for k in self._factors)

    def _basis(self, number: int, width: int) -> Array:
        if number not in self._factors:
            return super()._basis(number, width)
        return np.linalg.svd(self._factors[number], full_matrices=False)[0][:, :width]

    def _cut_down(self, number: int, rank: int) -> Array:
        if number not in self._factors:
            return super()._cut_down(number, rank)
        basis = self._basis(number, rank)
        factor = self._factors[number]
        kept = basis @ (basis.conj().T @ factor)
        return self.program.patterns[number].entries_of(kept, kept)
