"""What a moment relaxation stands for, and the way from its moments back to points."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..numerics import (
    ONE,
    Array,
    Inexact,
    Monomial,
    NamedPolynomial,
    Pair,
    Terms,
    all_products,
    as_tuples,
    monomials_up_to,
    padded,
    phases,
    places_among,
    without_squared_signs,
)
from ..problems import SDP, Readout, Solution
from .ansatz import Ansatz, Hypotheses, monomials_in
from .boxes import box_of
from .confinement import has_highest_ranks, outside_is_determined, spread_by_squares
from .extraction import MomentMatrix
from .grouping import (
    affordable_order,
    groups_of,
    lifted_coordinates,
    require_solvable,
    size_at_order,
    size_of,
)
from .interface import cannot_be_rounded
from .joining import hints_of, joined_draws, joined_points
from .lasserre import matrix_names, moment_program
from .lifted import Extracted
from .moment_ansatz import Built, moment_ansatz, moment_grams
from .outline import ShownMatrix
from .readable import ReadableLift
from .stored_arrays import sparse_arrays, stored_numbers, stored_part, stored_sparse
from .strengthening import with_box_products, with_fewer_coordinates, with_squared_cones
from .thin_factors import Rounding
from .unrelaxed import Polynomial, Unrelaxed
from .written import Written


@dataclass(frozen=True, eq=False, kw_only=True)
class HigherOrder(ReadableLift):
    """A lift of order 2 or more. Its first blocks are the moment matrices of its cliques.

    Attributes
    ----------
    order : int
    monomials : (m, D) int array
        The monomial whose moment each entry of the SDP's y is.
    cliques, bases : list of array
        For each moment matrix: its coordinates, and the monomials that equations have left in it.
    completion : (n + 1, n + 1) sparse array
        It fills into w the coordinates that were eliminated, and so have no moments.
    built : Built, optional
        What its SDP was made of. An archive does not keep that.
    """

    problem: Polynomial
    order: int
    monomials: Array
    cliques: list[Array]
    bases: list[Array]
    completion: Any
    built: Built | None = None

    @classmethod
    def relaxation(
        cls,
        model: Unrelaxed,
        order: int,
        sign: float,
        keys: tuple[Any, ...],
        written: Written,
        *,
        cliques: bool | None,
        may_eliminate: bool,
    ) -> SDP:
        """Build the relaxation of this order, for a model whose solutions are about 1 in size."""
        problem = model.as_polynomial()
        is_lifted = lifted_coordinates(problem)
        strong = with_box_products(problem, box_of(problem), is_lifted)
        strong = with_squared_cones(strong, is_lifted, order)
        strong, eliminated = with_fewer_coordinates(
            strong, is_lifted, is_lifted & may_eliminate, cliques
        )
        is_lifted[eliminated.coordinates] = False
        groups = groups_of(strong, is_lifted, order, cliques)
        require_solvable(size_of(groups, problem.binary, order))

        # A lower order may have had one matrix, and this one must not be weaker.
        is_split = cliques is None and len(groups) > 1
        joint_order = affordable_order(strong, is_lifted, order) if is_split else 1
        sdp, monomials, bases, blocks, factors = moment_program(
            strong, groups, order, sign, joint_order
        )
        if len(groups) > 1:
            note = f"The variables were split into {len(groups)} cliques, with a matrix for each."
            sdp = sdp.with_origin(replace(sdp.origin, note=note))
        relaxation = cls(
            problem=problem,
            sign=sign,
            keys=keys,
            written=written,
            order=order,
            monomials=monomials,
            cliques=groups,
            bases=bases,
            completion=eliminated.change.value,
            built=Built(strong, blocks, factors),
        )
        return relaxation.attached_to(sdp)

    def attached_to(self, sdp: SDP | Solution) -> Any:
        """The solutions of the copy give their moment matrices as `variables`."""
        if isinstance(sdp, SDP):
            sdp = sdp.with_origin(replace(sdp.origin, reader=self._read_out))
        return super().attached_to(sdp)

    def _read_out(self, pair: Pair) -> Readout:
        y = pair.y
        assert y is not None
        return Readout(dict(zip(matrix_names(len(self.cliques)), self._at(y), strict=True)), [])

    def blocks_to_judge(self, sdp: SDP) -> list[int]:
        """The rank of a localizing matrix says nothing of tightness."""
        return list(range(len(self.cliques)))

    @property
    def advice_if_loose(self) -> str:
        """One matrix in place of cliques, and the next order, each with its size."""
        advice = self._advice_on_order(self.order + 1)
        if len(self.cliques) == 1:
            return advice
        size = size_at_order(self.problem, self.order, cliques=False)
        if not size.is_solvable:
            return advice
        return f"Cliques can be weaker than one matrix, and cliques=False has {size}. {advice}"

    def if_unbounded(self, sdp: SDP) -> tuple[str, str]:
        """Without bounds on the variables, no order need be bounded."""
        reason, advice = super().if_unbounded(sdp)
        if not self._is_bounded:
            advice = (
                "Give each variable two bounds, or confine them to a ball. A polynomial with a "
                "minimum need not be a sum of squares plus a constant"
            )
        return reason, advice

    @cached_property
    def _places(self) -> list[Array]:
        """For each clique, the (N, N) places in (y, 1, 0) of the entries of its moment matrix."""
        is_sign = self.problem.binary
        lists = [monomials_up_to(self.order, clique, is_sign) for clique in self.cliques]
        products = np.vstack([all_products(monomials, monomials) for monomials in lists])
        known = np.vstack([self.monomials, np.full((1, self.monomials.shape[1]), ONE)])
        places = places_among(known, without_squared_signs(products, is_sign))
        parts = np.split(places, np.cumsum([len(monomials) ** 2 for monomials in lists])[:-1])
        return [part.reshape(len(each), -1) for part, each in zip(parts, lists, strict=True)]

    def _at(self, y: Array) -> list[Array]:
        """The moment matrices at these moments, on all monomials of their cliques."""
        moments = np.append(y, [1.0, 0.0])
        return [moments[places] for places in self._places]

    def moment_matrices(self, solution: Solution) -> list[MomentMatrix]:
        """Each clique's matrix, from which its ranks and points are read."""
        is_sign, error = self.problem.binary, solution.residuals.gap
        names = matrix_names(len(self.cliques))
        return [
            MomentMatrix(name, clique, is_sign, self.order, M, error)
            for name, clique, M in zip(names, self.cliques, self._at(solution.dual), strict=True)
        ]

    def _mean(self, solution: Solution) -> Array:
        """(n + 1,) the moments of degree 1, and then the 1."""
        coordinates = np.arange(self.problem.order - 1)[:, None]
        places = places_among(self.monomials, coordinates)
        return np.append(np.append(solution.dual, 0.0)[places], 1.0)

    def point_from(self, factor: Array) -> Array:
        """(n + 1,) the point near a w whose signs are not yet whole, nor all coordinates known."""
        is_sign = np.append(self.problem.binary, False)
        return self.completion @ np.where(is_sign, phases(factor), factor)

    def roundings_of(self, solution: Solution, roundings: Sequence[Rounding]) -> list[Array]:
        """Here "eigenvector" gives the extracted points, and "mean" the moments of degree 1."""
        matrices = self.moment_matrices(solution)
        mean = self._mean(solution)
        points: list[Array] = []
        for rounding in roundings:
            if rounding.name == "eigenvector":
                points += joined_points(matrices, mean).points
            elif rounding.name == "randomized":
                points += list(joined_draws(matrices, mean, rounding.draws, rounding.seed))
            else:
                points.append(mean)
        return [self.point_from(w) for w in points]

    def extracted(self, solution: Solution) -> Extracted:
        """The points of each clique, joined where they agree."""
        if not solution.has_point:
            raise cannot_be_rounded(solution)
        matrices, mean = self.moment_matrices(solution), self._mean(solution)
        points, is_whole, _ = joined_points(matrices, mean)
        is_whole &= has_highest_ranks(solution, self.bases, matrices)
        is_lifted = np.isin(np.arange(self.problem.order), np.concatenate(self.cliques))
        is_whole &= outside_is_determined(solution, self.monomials, self.problem, is_lifted)
        hints = [] if is_whole else hints_of(matrices, mean)
        return Extracted(
            list(map(self.point_from, points)), is_whole, tuple(map(self.point_from, hints))
        )

    def spread_about(self, solution: Solution, point: Array) -> float:
        """The sums of squares confine every optimum, whatever its moments of high degree are."""
        objective = self.objective_at(solution.sdp, point)
        return spread_by_squares(
            solution, self.monomials, self.bases, self.problem, point, objective
        )

    def _radii(self, spread: float, point: Array) -> Array:
        """The `spread` is relative to each lifted coordinate that is larger than 1."""
        is_lifted = np.isin(np.arange(len(point)), np.concatenate(self.cliques))
        radii = np.where(is_lifted, spread * np.maximum(np.abs(point), 1.0), np.nan)
        radii[-1] = 0.0
        return (abs(self.completion) @ radii)[:-1]

    @cached_property
    def solved_coordinates(self) -> dict[int, NamedPolynomial]:
        """Those whose row of `completion` is not that of the identity."""
        solved = np.flatnonzero(self.completion.diagonal() == 0)
        rows = NamedPolynomial.listed_in(Terms.affine(Inexact.exact(self.completion[solved])))
        return dict(zip(solved.tolist(), rows, strict=True))

    @cached_property
    def _groups(self) -> list[Array]:
        """The coordinates of each moment matrix, with those that were solved for."""
        solved = np.array(list(self.solved_coordinates), int)
        return [np.union1d(clique, solved) for clique in self.cliques]

    def _ansatz(self, hypotheses: Hypotheses) -> Ansatz:
        assert self.built is not None
        solved = len(self.solved_coordinates)
        return moment_ansatz(self.problem, self.built, hypotheses, self._groups, self.order, solved)

    def _grams(self, solution: Solution) -> list[Array]:
        assert self.built is not None
        blocks = solution.sdp.program.blocks(solution.whole_point())
        return moment_grams(self.ansatz, self.built, blocks)

    def _own_moments(self, solution: Solution) -> dict[Monomial, float]:
        return dict(zip(as_tuples(self.monomials), solution.dual.tolist(), strict=True)) | {(): 1.0}

    def _monomials_to_list(self) -> list[Monomial]:
        lists = (monomials_in(2 * self.order, group, self.problem.binary) for group in self._groups)
        return [m for each in lists for m in each] + [(k,) for k in range(self.problem.order - 1)]

    def _shown(self) -> tuple[str, list[ShownMatrix]]:
        assert self.built is not None
        blocks = [block for block in self.built.blocks if not block.forms.any()]
        matrices = [ShownMatrix(block.name, as_tuples(block.basis)) for block in blocks]
        return f"Lasserre's relaxation of order {self.order}", matrices

    @property
    def name_in_archives(self) -> str:
        """The name under which `load` knows it."""
        return "moments"

    def arrays_to_store(self) -> dict[str, Array]:
        """The problem, and which monomials the SDP's y and matrices stand for."""
        arrays = super().arrays_to_store()
        arrays["monomials"] = self.monomials
        arrays["cliques"] = np.concatenate(self.cliques)
        arrays["bases"] = np.vstack([padded(basis, self.order) for basis in self.bases])
        arrays["lengths"] = np.array([list(map(len, self.cliques)), list(map(len, self.bases))])
        return arrays | sparse_arrays("completion", self.completion)

    @classmethod
    def from_arrays(cls, sdp: SDP, arrays: Mapping[str, Array]) -> HigherOrder:
        """The relaxation that `arrays_to_store` stored beside this SDP."""
        problem = Polynomial.from_arrays(stored_part(arrays, "unrelaxed"))
        count = problem.order - 1
        monomials = stored_numbers(arrays, "monomials", 2, ONE, count)
        bases = stored_numbers(arrays, "bases", 2, ONE, count)
        clique_lengths, basis_lengths = arrays["lengths"]
        orders = [cone.order for cone in sdp.program.cones[: len(basis_lengths)]]
        if len(monomials) != len(sdp.program.rhs) or basis_lengths.tolist() != orders:
            raise ValueError("the moments do not fit the SDP")
        order = bases.shape[1]
        members = stored_numbers(arrays, "cliques", 1, 0, count)
        cliques = np.split(members, np.cumsum(clique_lengths)[:-1])
        require_solvable(size_of(cliques, problem.binary, order))
        return cls(
            problem=problem,
            sign=-sdp.origin.sign,
            order=order,
            monomials=monomials,
            cliques=cliques,
            bases=np.split(bases, np.cumsum(basis_lengths)[:-1]),
            written=cls._stored_model(arrays, problem),
            incumbent=arrays.get("incumbent"),
            completion=stored_sparse(arrays, "completion", problem.order, problem.order),
        )
