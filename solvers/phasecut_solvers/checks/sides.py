"""One side of a solution, x or its slack, freed of its units so that its ranks can be read.

A change of units D X D keeps the rank but can move eigenvalues by any factor. So each row and
column is scaled by its own size, in the presolved program, before eigenvalues are compared.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..numerics import Array, Cone, Pair, are_positive, rank_threshold
from ..problems import SMALL_ERROR, Solution
from ..proofs import Interval, own_sizes
from ..reductions import Presolved
from ..support import clock, fits
from .as_point import AsPoint, SlackAsPoint
from .needed_rank import fixed_entries, forced_rank
from .optimal_face import face_effort, least_pivot
from .ranks import BlockReport, Pairs
from .truncation import is_feasible_but_for_noise

# Uniqueness is left as not shown where its test would take more flops than this: about a second.
_UNIQUENESS_FLOPS = 3e10


class Side:
    """The standard form's slack if `is_slack`, and else its x. The other side is the partner.

    Attributes
    ----------
    program : ConeProgram
        The presolved one.
    values, partners : list of array
        Each cone's part of this side and of the other, with a diagonal of at most 1.
    """

    def __init__(self, solution: Solution, is_slack: bool) -> None:
        self.solution = solution
        self.is_slack = is_slack
        self.presolved, self._point = self._presolved_and_point()
        self.program = program = self.presolved.program

        # The presolved program's x, y and slack.
        x, y, *_ = self.presolved.apply(Pair(self._point, solution.dual))
        assert x is not None
        assert y is not None
        self._x, self._y = program.hermitian_part(x), y
        slack = program.slack(self._y)

        self._sizes = own_sizes(program, self._x, self._y)
        if is_slack:
            own, other = slack, self._x
            axis_sizes, other_sizes = self._sizes.dual, self._sizes.primal
        else:
            own, other = self._x, slack
            axis_sizes, other_sizes = self._sizes.primal, self._sizes.dual
        self._units = program.layout.entry_sizes(axis_sizes)
        self.values = program.blocks(own / self._units)
        self.partners = program.blocks(other / program.layout.entry_sizes(other_sizes))
        # In these units the partner still has the product zero with `values`.
        self._opposites = program.blocks(other * self._units)

    def _presolved_and_point(self) -> tuple[Presolved, Array]:
        """The presolved program in which to judge, and the solution as an x of its original."""
        return self.solution.sdp.presolved, self.solution.whole_point()

    @cached_property
    def presolved_blocks(self) -> dict[int, int]:
        """From the number of each original matrix that presolve left, to its number after that."""
        numbers = [k for k, cone in enumerate(self.program.cones) if cone.is_matrix]
        return {self.presolved.original_block(number): number for number in numbers}

    @cached_property
    def _pairs(self) -> dict[int, Pairs]:
        """The pairs of each matrix and of each second-order cone, by the cone's number."""
        cones = enumerate(self.program.cones)
        return {number: self._pairs_of(number) for number, cone in cones if not cone.is_scalars}

    def _pairs_of(self, number: int) -> Pairs:
        """The pairs of one presolved cone."""
        cone = self.program.cones[number]
        values = _scaled_spectrum(cone, self._weighted(number))[::-1]
        partners = _scaled_spectrum(cone, self.partners[number])
        return Pairs.of(values, partners, self.solution.residuals.gap)

    def _weighted(self, number: int) -> Array:
        """A cone's part of this side, with weights on its rows if it is the U of an edited model.

        They are the weights of the unedited problem, so rows that the cost ignores add no rank.
        """
        sdp = self.solution.sdp
        matrix = self.values[number]
        parent = sdp.origin.parent
        if parent is None or parent.formulation != "as-written" or matrix.ndim == 1:
            return matrix
        original = self.presolved.original_block(number)
        if sdp.names[original] != parent.variable:
            return matrix
        start, stop = self.program.layout.first_axes[number : number + 2]
        kept_rows = self.presolved.axes[start:stop] - sdp.program.layout.first_axes[original]
        weights = parent.sdp.structure.row_scales[kept_rows]
        return matrix * np.outer(weights, weights)

    def reports(
        self, needed_rank: int | None = None, thorough: bool = True
    ) -> dict[int, BlockReport]:
        """A report on the rank of each matrix of the original problem, by the matrix's number.

        Without a `needed_rank`, each matrix needs the rank that its fixed entries force on it.
        """
        if needed_rank is None:
            return self._reports
        return {k: replace(report, needed_rank=needed_rank) for k, report in self._reports.items()}

    @cached_property
    def _reports(self) -> dict[int, BlockReport]:
        program = self.presolved.original
        x_blocks = program.blocks(self._point)
        slack_blocks = program.blocks(program.slack(self.solution.dual))
        if self.is_slack:
            matrices, partners = slack_blocks, x_blocks
        else:
            matrices, partners = x_blocks, slack_blocks
        fixed = program.blocks(fixed_entries(program, of_slack=self.is_slack))
        names = self.solution.sdp.names

        reports = {}
        for number, cone in enumerate(program.cones):
            if cone.is_matrix:
                needed = forced_rank(fixed[number])
                report = self._report(number, matrices[number], partners[number])
                reports[number] = replace(report, name=names[number], needed_rank=needed)
        return reports

    def _report(self, original: int, matrix: Any, partner: Any) -> BlockReport:
        """The ranks and spectra of one original matrix, given in its own units with its partner."""
        pairs = self._original_pairs(original, len(matrix))
        return pairs.report(len(matrix), np.linalg.eigvalsh(matrix), np.linalg.eigvalsh(partner))

    def _original_pairs(self, original: int, order: int) -> Pairs:
        """The pairs of an original matrix, with one for each direction that presolve removed.

        In those directions x is zero, and the slack can be as large as we like.
        """
        if original in self.presolved_blocks:
            pairs = self._pairs[self.presolved_blocks[original]]
        else:
            pairs = Pairs(np.zeros(0), np.zeros(0), self.solution.residuals.gap, rank=0, nullity=0)
        removed = order - len(pairs.values)
        zeros, ones = np.zeros(removed), np.ones(removed)
        if self.is_slack:
            return replace(
                pairs,
                values=np.append(ones, pairs.values),
                partners=np.append(zeros, pairs.partners),
                rank=pairs.rank + removed,
                nullity=pairs.nullity + removed,
            )
        return replace(
            pairs, values=np.append(pairs.values, zeros), partners=np.append(pairs.partners, ones)
        )

    @property
    def has_an_optimum(self) -> bool:
        """Whether an optimum is attained. It is if the other side is strictly feasible.

        The proof of a bound shows that, but for a face, and for diagonal entries that no datum
        holds down. Such an entry can grow without end while the cost only nears its bound.
        """
        if self.is_slack:
            return not self.presolved.is_on_a_face
        layout, columns = self.program.layout, self.program.rows.col
        is_used = np.bincount(layout.left[columns], minlength=layout.axis_count) > 0
        return bool(np.isin(layout.diagonal[is_used], columns).all())

    def is_optimal_at(self, ranks: dict[int, int]) -> bool:
        """Whether this side is still an optimum with its matrices cut down to these ranks."""
        optimum = self.as_point()
        program, point = optimum.program, optimum.point.copy()
        is_judged = np.zeros(len(point), bool)
        first = len(program.cones) - len(self.program.cones)
        for original in ranks.keys() & self.presolved_blocks.keys():
            number = self.presolved_blocks[original]
            span = slice(*program.starts[first + number : first + number + 2])
            point[span] = self._cut_down(number, ranks[original]).ravel().view(float)
            is_judged[span] = True
        change = optimum.with_what_follows(point - optimum.point, is_judged)

        # What an equation is then missed by is worth its multiplier in the objective.
        misses = np.abs(program.constraints @ change)
        shift = abs(self.solution.sdp.origin.sign) * float(optimum.prices(self.presolved) @ misses)
        value, tolerance = self.solution.value, self.solution.zero_tolerance
        has_kept_value = Interval(value, value + shift).has_met(tolerance)
        noise = rank_threshold(self.solution.residuals.gap)
        return has_kept_value and is_feasible_but_for_noise(program, optimum.point + change, noise)

    def _cut_down(self, number: int, rank: int) -> Array:
        """The entries of a presolved matrix without the eigenvalues that this rank leaves out."""
        matrix, weighted = self.values[number], self._weighted(number)
        factor = _leading_directions(self.program.cones[number], weighted, rank)
        cut = factor @ (factor.conj().T @ weighted)
        if weighted is matrix:
            return cut
        # The weights are undone by the diagonal, which also fills the rows that the cost ignores.
        cut += np.diag(cut.diagonal().real <= 0)
        scales = np.sqrt(matrix.diagonal().real / cut.diagonal().real)
        return cut * np.outer(scales, scales)

    def spread(
        self, numbers: list[int], vectors: list[Array] | None, objective: float, *, with_free: bool
    ) -> float | None:
        """The spread of these blocks, each about the vector of the rounded point if it has one.

        The slack confines only each block's direction. So the spread stands only if the
        constraints then determine the rest.
        """
        if vectors is None or max(numbers) >= len(vectors):
            return None
        spread = max(self._spread_about(number, vectors[number]) for number in numbers)
        if spread < 1 and self.radius_of_optima(numbers, with_free=with_free) < np.inf:
            return spread
        return np.inf

    def radius_of_optima(self, numbers: list[int], *, with_free: bool) -> float:
        """How far apart optima can be in these matrices' entries, to first order; or infinity.

        Every optimum lies in the null space of the slack, up to the root of the error over the
        slack's next eigenvalue. It is unique if the constraints determine it within that space.
        """
        presolved, error = self.presolved, self.solution.residuals.gap
        is_many = not self.has_an_optimum or (with_free and presolved.has_merged_variables)
        if error > SMALL_ERROR or is_many or not self.knows_the_widest_face:
            return np.inf
        matrices = {self.presolved_blocks[k] for k in numbers if k in self.presolved_blocks}
        free = {k for k, cone in enumerate(self.program.cones) if cone.kind == "free" and with_free}
        program, bases = self.as_point().program, self.bases(widest=True)
        flops, size = face_effort(program, bases)
        if flops > _UNIQUENESS_FLOPS or not (clock.affords(flops) and fits(size)):
            return np.inf
        pivot = least_pivot(program, bases, error, matrices | free)
        if pivot == 0:
            return np.inf
        off_the_face = max((self._pairs[k].room for k in matrices), default=0.0)
        largest = np.abs([self._reports[k].spectrum[0] for k in numbers]).max()
        return float(largest * off_the_face * (1 + 1 / pivot))

    def _spread_about(self, original: int, vector: Array) -> float:
        """How far this vector, and every optimal one, can lie from a matrix's top eigenvector.

        The distance is the sine of an angle, and `original` is the matrix's number before presolve.
        An optimum has a product of at most ε with the slack. So at most ε / λ₂ of its trace lies
        off the slack's null vector, where λ₂ is the slack's second lowest eigenvalue.
        """
        number = self.presolved_blocks.get(original)
        if number is None:
            return 0.0
        pairs = self._pairs[number]
        if pairs.nullity == 0:
            return 0.0
        if pairs.nullity > 1 or pairs.rank == 0:
            return np.inf

        eigenvector, given = self._basis(number, 1)[:, 0], self._direction(original, number, vector)
        sine = np.linalg.norm(given - eigenvector * np.vdot(eigenvector, given))
        return max(float(sine), pairs.room)

    def _direction(self, original: int, number: int, vector: Array) -> Array:
        """A vector of an original matrix, with length 1 in the units of `values`."""
        # Carry v vᴴ through presolve and the scaling.
        starts = self.presolved.original.starts
        lifted = np.zeros(starts[-1])
        outer = np.outer(vector, vector.conj())
        lifted[starts[original] : starts[original + 1]] = outer.ravel().view(float)
        presolved = self.presolved.apply(Pair(lifted, None)).x
        scaled = self.program.blocks(presolved / self._units)[number]
        return _leading_directions(self.program.cones[number], scaled, 1)[:, 0]

    def bases(self, *, widest: bool) -> list[Any]:
        """For each cone, columns that span the face in which this side lies.

        The `widest` face is all that the partner leaves room for, and so holds every optimum.
        """
        error = self.solution.residuals.gap
        found = []
        for number, cone in enumerate(self.program.cones):
            values, partners = self.values[number], self.partners[number]
            if cone.is_scalars:
                kept = np.ones(cone.order, bool)
                if cone.kind == "nonnegative" and widest:
                    kept = ~are_positive(partners, error, values)
                elif cone.kind == "nonnegative":
                    kept = are_positive(values, error, partners)
                found.append(sp.eye_array(cone.order, format="csc")[:, kept])
                continue
            pairs = self._pairs[number]
            found.append(self._basis(number, pairs.nullity if widest else pairs.rank))
        return found

    def _basis(self, number: int, width: int) -> Array:
        """So many columns that span a face of this cone, in which this side lies."""
        values = self.values[number]
        if width > self._pairs[number].rank:
            # The partner tells the directions apart in which this side is zero.
            opposite = self._opposites[number]
            values = values - opposite / (np.abs(opposite).max() or 1.0)
        return _leading_directions(self.program.cones[number], values, width)

    @property
    def knows_the_widest_face(self) -> bool:
        """Whether `bases` can give the widest face, which holds every optimum."""
        return True

    def as_point(self) -> AsPoint:
        """This side as the point of a program, whose last cones are those of `program`."""
        pair = Pair(self._x, self._y)
        if self.is_slack:
            return SlackAsPoint(self.program, pair, self._units, self._sizes.multipliers)
        return AsPoint(self.program, pair, self._units)


def _scaled_spectrum(cone: Cone, block: Array) -> Array:
    """A block's eigenvalues, ascending, divided by the largest if that exceeds 1.

    Those of a point (t, u) of a second-order cone are t ± ‖u‖.
    """
    if cone.is_matrix:
        values = np.linalg.eigvalsh(block)
    else:
        values = block[0] + np.array([-1.0, 1.0]) * np.linalg.norm(block[1:])
    return values / max(values[-1], 1.0)


def _leading_directions(cone: Cone, block: Array, count: int) -> Array:
    """A matrix's top eigenvectors. For a second-order cone: nothing, a ray, or all of it."""
    if cone.is_matrix:
        return np.linalg.eigh(block)[1][:, cone.order - count :]
    if count == 0:
        return np.zeros((cone.order, 0))
    if count > 1:
        return np.eye(cone.order)
    ray = np.append(1.0, block[1:] / (np.linalg.norm(block[1:]) or 1.0))
    return ray[:, None] / np.linalg.norm(ray)
