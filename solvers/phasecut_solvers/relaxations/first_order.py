"""What Shor's relaxation stands for: a quadratic problem, and the best point that is known."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import singledispatch
from typing import Any

import numpy as np

from ..numerics import ONE, Array, Monomial, NamedPolynomial, as_tuples, phases
from ..problems import SDP, Origin, Solution, UnitDiagonalSDP
from ..support import clock, threads_for
from .ansatz import Ansatz, Hypotheses, Hypothesis, Slot, as_hypothesis, monomials_in
from .lifted import Extracted, Lifted
from .local_search import refined_phases
from .outline import ShownMatrix
from .quadratic import Quadratic, rows_of_forms
from .readable import ReadableLift
from .shor import Cuts, multipliers_of, shor_relaxation
from .stored_arrays import stored_part
from .thin_factors import ROUNDINGS, Rounding, while_time_lasts
from .unrelaxed import EQUATION, IN_CONE, INEQUALITY

#: What a report advises where cuts may help.
ADVICE_ON_CUTS = "Add cutting planes with `tighten`, or with tighten=True (--tighten)"


@dataclass(frozen=True, eq=False)
class FirstOrder(ReadableLift):
    """A lift of order 1.

    Attributes
    ----------
    is_cut : bool
        Whether the problem is that of a graph's largest cut.
    cuts : Cuts, optional
        Those of the SDP that it is attached to.
    """

    problem: Quadratic
    is_cut: bool = False
    cuts: Cuts | None = None

    def __post_init__(self) -> None:
        if self.is_cut:
            object.__setattr__(self, "name_of_a_point", "cut")

    def relaxed(self, origin: Origin, cuts: Cuts | None = None) -> SDP:
        """Shor's relaxation, with any cuts."""
        return replace(self, cuts=cuts).attached_to(shor_relaxation(self.problem, origin, cuts))

    def blocks_to_judge(self, sdp: SDP) -> list[int]:
        """The lifted matrices come first, before any of the model's own cones."""
        return list(range(len(self.problem.matrices)))

    @property
    def advice_if_loose(self) -> str:
        """Cuts, unless they have been tried or none applies; and for a model the next order."""
        problem = self.problem
        advice = []
        linear_constraints, _ = problem.linear_constraints
        has_products = np.any(problem.senses[linear_constraints - 1] != IN_CONE)
        if self.incumbent is None and self.has_linear_equations:
            advice.append(
                "A linear equation holds only on average here, which `tighten` mends by squaring it"
            )
        elif self.incumbent is None and (problem.binary.any() or has_products):
            advice.append(ADVICE_ON_CUTS)
        if problem.placements:
            advice.append(self._advice_on_order(2))
        return ". ".join(advice)

    @property
    def has_cuts(self) -> bool:
        """Whether `cuts` holds any."""
        return self.cuts is not None and len(self.cuts.senses) > 0

    @property
    def has_linear_equations(self) -> bool:
        """Whether one holds a coordinate of the matrices, and so could be multiplied."""
        problem = self.problem
        numbers, rows = problem.linear_constraints
        equations = rows.value[problem.senses[numbers - 1] == EQUATION][:, :-1]
        return not np.isin(equations.indices, problem.outside).all()

    @property
    def common_symmetry(self) -> str:
        """A matrix that holds no constant 1 cannot tell v from -v, or from its turns by a phase.

        That is a "phase" if it turns all the user's complex entries, and a "sign" if it negates all
        entries, or swaps 0 and 1 in all.
        """
        free = [matrix for matrix in self.problem.matrices if not matrix.anchored]
        if len(free) != 1:
            return ""
        to_entries = self.problem.to_entries
        others = np.setdiff1d(np.arange(self.problem.order - 1), free[0].positions)
        if free[0].is_complex.all():
            return "" if to_entries[:, others].data.imag.any() else "phase"
        middles = to_entries[:, [-1]].toarray()
        is_boolean = np.all(middles == 0.5) and np.all(abs(to_entries).sum(axis=1) == 1)
        is_common = to_entries[:, others].nnz == 0 and (is_boolean or not middles.any())
        return "sign" if is_common else ""

    def spread_about(self, solution: Solution, point: Array) -> float | None:
        """Any other symmetry of a matrix gives a second optimum, which its slack does not show."""
        is_anchored = all(matrix.anchored for matrix in self.problem.matrices)
        return None if is_anchored or self.common_symmetry else math.inf

    def _radii(self, spread: float, point: Array) -> Array:
        """Both vectors lie within the angle `spread` of one direction. An anchor is then made 1."""
        radii = np.full(self.problem.order, math.nan)
        for matrix in self.problem.matrices:
            v = matrix.vector(point)
            radius = 2 * spread * np.linalg.norm(v)
            if matrix.anchored:
                radius = radius * (1 + np.abs(v).max()) / (1 - radius) if radius < 1 else math.inf
            radii[matrix.positions] = radius
        return radii[:-1]

    def point_from(self, factor: Array) -> Array:
        """(n + 1,) the w for a vector v, where the problem has one matrix and nothing beside it."""
        return self.problem.coordinates([factor])

    def vectors_at(self, point: Array) -> list[Array]:
        """For each lifted matrix, the v for which it is v vᴴ at w."""
        return [matrix.vector(point) for matrix in self.problem.matrices]

    def roundings_of(self, solution: Solution, roundings: Sequence[Rounding]) -> list[Array]:
        """Each matrix is rounded by itself, and the coordinates outside keep their values."""
        problem = self.problem
        count = len(problem.matrices)
        factors = [solution.factor, *map(solution.factor_of, range(1, count))]
        outside = solution.blocks[count] if len(problem.outside) else np.zeros(0)
        return self.roundings_of_factors(factors, outside, roundings)

    def roundings_of_factors(
        self, factors: list[Array], outside: Array, roundings: Sequence[Rounding]
    ) -> list[Array]:
        """The points w of these roundings, from a factor of each matrix and `outside`."""
        vectors = []
        for factor, matrix in zip(factors, self.problem.matrices, strict=True):
            draws = [each.vectors(factor, given_last_entry=matrix.anchored) for each in roundings]
            vectors.append(np.vstack(draws))
        return [self.problem.coordinates(draw, outside) for draw in zip(*vectors, strict=True)]

    def _search(self, solution: Solution, roundings: Sequence[Rounding], starts: int) -> Array:
        return _best_point(solution.sdp, self, solution, roundings, starts)

    def points_to_judge(self, solution: Solution, thorough: bool) -> Iterator[tuple[str, Array]]:
        """The refined point. With diag U = 1 every plain rounding is feasible, and comes first."""
        return _points_to_judge(solution.sdp, self, solution, thorough)

    def extracted(self, solution: Solution) -> Extracted:
        """Order 1 shows a single point, and its mirror image if the matrix cannot tell the two."""
        points = [self.refined_point(solution, Rounding())]
        for matrix in self.problem.matrices:
            if not matrix.anchored and not matrix.is_complex.all():
                mirror = np.ones(self.problem.order)
                mirror[matrix.positions] = -1.0
                points += [mirror * w for w in points]
        return Extracted(points, is_whole=False)

    def _ansatz(self, hypotheses: Hypotheses) -> Ansatz:
        """Each constraint has a constant multiplier, and σ₀ is any non-negative quadratic."""
        problem, cuts = self.problem, self.cuts
        cost, *forms = NamedPolynomial.listed_in(problem.expansion)
        factors = [hypotheses.all[source] for source in problem.sources]
        senses = problem.senses.tolist()
        if cuts is not None:
            forms += NamedPolynomial.listed_in(cuts.forms)
            senses += cuts.senses.tolist()
        own = list(map(as_hypothesis, forms, senses))
        factors += [Hypothesis(form, "cut") for form in own[len(factors) :]]
        slots = [Slot((), INEQUALITY, [*((k,) for k in range(problem.order - 1)), ()])]
        slots += [
            Slot((f,), sense, [()], p) for f, sense, p in zip(factors, senses, own, strict=True)
        ]
        return Ansatz(
            objective=hypotheses.cost,
            own_objective=cost,
            slots=slots,
            signs=hypotheses.of_signs,
            multiples=lambda equation: [()],
        )

    def _grams(self, solution: Solution) -> list[Array]:
        """σ₀ is what the multiples of the constraints leave of the cost."""
        problem, cuts = self.problem, self.cuts
        of_forms, of_signs, of_cuts = _multipliers(solution.sdp, self, solution.dual)
        rest = np.append(1.0, -of_forms[1:]) @ problem.table.value
        senses = problem.senses
        if cuts is not None:
            rest -= of_cuts @ rows_of_forms(cuts.forms, problem.order).value
            senses = np.append(senses, cuts.senses)
        diagonal = np.append(of_signs, self._least_cost(solution) - of_signs.sum())
        constants = np.append(of_forms[1:], of_cuts) * np.where(senses == INEQUALITY, -1, 1)
        return [rest.reshape(problem.order, -1) - np.diag(diagonal), *constants.reshape(-1, 1, 1)]

    def _written_multipliers(self, solution: Solution) -> Array:
        """They are the SDP's own, so nothing need be multiplied out."""
        of_forms, of_signs, _ = _multipliers(solution.sdp, self, solution.dual)
        multipliers = np.zeros(len(self.hypotheses.senses))
        multipliers[self.problem.sources] = -of_forms[1:]
        for k, equation in self.hypotheses.of_signs.items():
            multipliers[equation.source] = -of_signs[k] / equation.polynomial.coefficients[k, k]
        return multipliers + 0.0

    def _own_moments(self, solution: Solution) -> dict[Monomial, float]:
        """A matrix without the 1 cannot tell v from -v, and so gives v the mean zero.

        A Hermitian one holds only sums of the products of two complex entries' parts.
        """
        problem, blocks, one = self.problem, solution.blocks, self.problem.order - 1
        moments: dict[Monomial, float] = {(k,): 0.0 for k in range(one)} | {(): 1.0}
        for matrix, X in zip(problem.matrices, blocks, strict=False):
            i, j = matrix.positions[np.array(np.triu_indices(len(matrix.positions)))]
            columns, shares = matrix.linearised(i, j)
            is_held_alone = np.abs(shares) == 1
            values = np.where(is_held_alone, shares * np.ravel(X).view(float)[columns], np.nan)
            monomials = np.sort(np.where(np.array([i, j]) == one, ONE, [i, j]).T)
            moments |= dict(zip(as_tuples(monomials), values.tolist(), strict=True))
        if len(problem.outside):
            outside = zip(problem.outside.tolist(), blocks[len(problem.matrices)], strict=True)
            moments |= {(k,): value for k, value in outside}
        return moments

    def moments_in(self, solution: Solution) -> dict[str, Any]:
        """A Hermitian matrix adds each product of a complex entry with a conjugated one."""
        moments, matrix = super().moments_in(solution), self.problem.matrices[0]
        entries = np.flatnonzero(matrix.is_complex)
        if len(entries) == 0:
            return moments
        X, real = solution.blocks[0], matrix.real[entries]
        means = X[entries, -1] * matrix.anchored
        # Both parts of an entry have one length, so only its mean moves with the centre.
        change = self.problem.to_model
        lengths = change.diagonal()[real]
        centres = change[:, [-1]].toarray().ravel()
        own_means = lengths * means + centres[real] + 1j * centres[matrix.imaginary[entries]]
        covariance = X[np.ix_(entries, entries)] - np.outer(means, means.conj())
        products = np.outer(lengths, lengths) * covariance + np.outer(own_means, own_means.conj())
        names = [self.problem.labels[k].removeprefix("Re ") for k in real]
        return moments | {
            f"{names[k]} conj({names[n]})": complex(v) for (k, n), v in np.ndenumerate(products)
        }

    def _monomials_to_list(self) -> list[Monomial]:
        problem = self.problem
        groups = [np.setdiff1d(matrix.positions, problem.order - 1) for matrix in problem.matrices]
        products = [m for group in groups for m in monomials_in(2, group, problem.binary)]
        return products + [(k,) for k in problem.outside.tolist()]

    def _shown(self) -> tuple[str, list[ShownMatrix]]:
        one = self.problem.order - 1
        matrices = []
        for name, matrix in zip("XY", self.problem.matrices, strict=False):
            basis: list[Monomial] = [(k,) if k < one else () for k in matrix.real.tolist()]
            pairs = matrix.pairs.T.tolist()
            matrices.append(ShownMatrix(name, basis, {(a,): (b,) for a, b in pairs}))
        return "Shor's relaxation", matrices

    @property
    def name_in_archives(self) -> str:
        """Archives know a cut by its graph."""
        return "graph" if self.is_cut else "lifted"

    @classmethod
    def from_arrays(cls, sdp: SDP, arrays: Mapping[str, Array], is_cut: bool = False) -> FirstOrder:
        """The relaxation that `arrays_to_store` stored beside this SDP."""
        problem = Quadratic.from_arrays(stored_part(arrays, "unrelaxed"))
        written = cls._stored_model(arrays, problem)
        return cls(problem, sdp.origin.sign, (), written, arrays.get("incumbent"), is_cut)


@singledispatch
def _multipliers(sdp: SDP, lifted: FirstOrder, y: Array) -> tuple[Array, Array, Array]:
    """The parts of y that belong to the forms, the signs and the cuts."""
    return multipliers_of(lifted.problem, lifted.cuts, y)


@_multipliers.register(UnitDiagonalSDP)
def _of_a_diagonal(
    sdp: UnitDiagonalSDP, lifted: FirstOrder, y: Array
) -> tuple[Array, Array, Array]:
    """There is one for each diagonal entry. The forms that fix a continuous entry share it."""
    problem = lifted.problem
    entries = problem.matrices[0].real
    by_coordinate = np.bincount(entries, y, problem.order)[:-1]
    form, i, j, value = problem.entries
    fixes = (form > 0) & (i == j) & np.isin(i, entries[~np.append(problem.binary, True)[entries]])
    form, i, value = form[fixes], i[fixes], value[fixes]
    shares = value / np.bincount(i, value**2)[i] if len(i) else value
    of_forms = np.bincount(form, shares * by_coordinate[i], problem.form_count)
    of_cuts = np.zeros(len(lifted.cuts.senses) if lifted.cuts else 0)
    return of_forms, by_coordinate * problem.binary, of_cuts


@singledispatch
def _best_point(
    sdp: SDP, lifted: FirstOrder, solution: Solution, roundings: Sequence[Rounding], starts: int
) -> Array:
    """Round in each of these ways, and refine the best `starts` of the points."""
    return Lifted._search(lifted, solution, roundings, starts)


@_best_point.register(UnitDiagonalSDP)
def _best_unit_vector(
    sdp: UnitDiagonalSDP,
    lifted: FirstOrder,
    solution: Solution,
    roundings: Sequence[Rounding],
    starts: int,
) -> Array:
    """A vector of phases is refined over its angles, which keeps every modulus."""
    if not sdp.is_complex:
        return Lifted._search(lifted, solution, roundings, starts)
    anchored = lifted.problem.matrices[0].anchored
    with threads_for(sdp.size), clock.overtime():
        draws = [each.vectors(solution.factor, given_last_entry=anchored) for each in roundings]
        u = min(phases(np.vstack(draws)), key=sdp.objective)
        return lifted.point_from(refined_phases(sdp, u) if starts else u)


@singledispatch
def _points_to_judge(
    sdp: SDP, lifted: FirstOrder, solution: Solution, thorough: bool
) -> Iterator[tuple[str, Array]]:
    return Lifted.points_to_judge(lifted, solution, thorough)


@_points_to_judge.register(UnitDiagonalSDP)
def _unit_vectors_to_judge(
    sdp: UnitDiagonalSDP, lifted: FirstOrder, solution: Solution, thorough: bool
) -> Iterator[tuple[str, Array]]:
    for name in ROUNDINGS if thorough else ("eigenvector", "randomized"):
        vectors = phases(Rounding(name).vectors(solution.factor))
        yield name, lifted.point_from(min(while_time_lasts(vectors), key=sdp.objective))
    if thorough:
        yield from Lifted.points_to_judge(lifted, solution, thorough)
