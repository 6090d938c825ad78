"""What Shor's relaxation stands for: a non-convex quadratic model, as `lift` reads it."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..numerics import Array, phases
from ..problems import SDP, Origin, Solution, rounded_up
from ..support import InputError, clock, text_table, threads_for
from .interface import Relaxation
from .local_search import merit, refined, refined_phases
from .quadratic import Quadratic
from .rounding import ROUNDINGS, Rounding, while_time_lasts
from .shor import shor_relaxation
from .smooth_search import FEASIBLE

# So many of the best roundings are refined.
_STARTS = 4
# Above this many coordinates a local search is slow, and only the best rounding is refined.
_MOST_COORDINATES_FOR_STARTS = 200
# A cost within this share of its terms is zero but for rounding, and its sign means nothing.
_ROUNDING = 4 * np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class Lifted(Relaxation):
    """A quadratic problem, whose points are vectors w = (coordinates, 1).

    Attributes
    ----------
    problem : Quadratic
    sign : float
        -1 where the model maximises, and otherwise 1.
    keys : tuple
        The model's CVXPY variables. They stay in the process that made them.
    incumbent : array, optional
        The best point that an earlier round of `tighten` found.
    is_cut : bool
        Whether the problem is that of a graph's largest cut.
    """

    problem: Quadratic
    sign: float = 1.0
    keys: tuple[Any, ...] = ()
    incumbent: Array | None = None
    is_cut: bool = False

    lifts_every_block = True
    advice_if_loose = "Add cutting planes with `tighten`, or with tighten=True (--tighten)"

    def __post_init__(self) -> None:
        if self.is_cut:
            object.__setattr__(self, "name_of_a_point", "cut")

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"keys": ()}

    def relaxed(self, origin: Origin, cuts: Any = None, senses: ArrayLike = ()) -> SDP:
        """Shor's relaxation. `cuts` and `senses` state more constraints, as `Quadratic` does."""
        if cuts is None:
            cuts = self.problem.rows[:0]
        sdp = shor_relaxation(self.problem, origin, cuts, np.asarray(senses, int))
        return self.attached_to(sdp)

    @property
    def common_symmetry(self) -> str:
        """A matrix that holds no constant 1 cannot tell v from -v, or from its turns by a phase."""
        for matrix in self.problem.matrices:
            if not matrix.anchored:
                return "phase" if matrix.is_complex.all() else "sign"
        return ""

    def point_from(self, factor: Array) -> Array:
        """(n + 1,) the w for a vector v, where the problem has one matrix and nothing beside it."""
        return self.problem.coordinates([factor])

    def value_at(self, point: Array) -> float:
        """The model's objective at w, or NaN if w misses a constraint."""
        violation, cost = merit(self.problem, point)
        return math.nan if violation else self.sign * cost

    def objective_at(self, sdp: SDP, point: Array) -> float:
        """The SDP's objective at w, infinite if w is infeasible. With diag U = 1 it is vᴴ M v."""
        if sdp.unit_diagonal is not None:
            return sdp.unit_diagonal.objective(self.problem.vector(point))
        violation, cost = merit(self.problem, point)
        return math.inf if violation else cost - sdp.origin.offset / sdp.origin.sign

    def vectors_at(self, point: Array) -> list[Array]:
        """For each lifted matrix, the v for which it is v vᴴ at w."""
        return [matrix.vector(point) for matrix in self.problem.matrices]

    def rounded_point(self, solution: Solution, rounding: Rounding) -> Array:
        """The best w that one rounding offers."""
        return self._search(solution, [rounding], starts=0)

    def refined_point(self, solution: Solution, rounding: Rounding, starts: int = _STARTS) -> Array:
        """The best w that a local search finds, from so many of the best roundings."""
        return self._search(solution, [rounding.named(name) for name in ROUNDINGS], starts)

    def _search(self, solution: Solution, roundings: Sequence[Rounding], starts: int) -> Array:
        """Round in each of these ways, and refine the best `starts` of the points."""
        problem = self.problem
        unit_diagonal = solution.sdp.unit_diagonal
        if not solution.has_point and unit_diagonal is None:
            raise InputError(f"solution: cannot be rounded, as it is {solution.status}")
        by_merit = partial(merit, problem)
        with threads_for(len(solution.factor)), clock.overtime():
            vectors = self._rounded_vectors(solution, roundings)
            if unit_diagonal is not None and unit_diagonal.is_complex:
                # The point is a vector of phases, and a search over angles keeps their modulus.
                u = min(phases(vectors[0]), key=unit_diagonal.objective)
                return self.point_from(refined_phases(unit_diagonal, u) if starts else u)
            outside = solution.blocks[len(problem.matrices)] if len(problem.outside) else ()
            rounded = [problem.coordinates(draw, outside) for draw in zip(*vectors, strict=True)]
            if not starts:
                return min(rounded, key=by_merit)
            if problem.order > _MOST_COORDINATES_FOR_STARTS:
                starts = 1
            chosen = sorted(rounded, key=by_merit)[:starts]
            if not problem.binary.all():  # the first may be the best, yet a little infeasible
                chosen.append(rounded[0])
            points = [refined(problem, w, roundings[0].seed) for w in chosen]
        if self.incumbent is not None:
            points.append(self.incumbent)
        return min(points, key=by_merit)

    def _rounded_vectors(self, solution: Solution, roundings: Sequence[Rounding]) -> list[Array]:
        """For each lifted matrix, the vectors of all these roundings, one to a row."""
        found = []
        for number, matrix in enumerate(self.problem.matrices):
            factor = solution.factor if number == 0 else solution.factor_of(number)
            vectors = [each.vectors(factor, given_last_entry=matrix.anchored) for each in roundings]
            found.append(np.vstack(vectors))
        return found

    def points_to_judge(self, solution: Solution, thorough: bool) -> Iterator[tuple[str, Array]]:
        """The refined point. With diag U = 1 every plain rounding is feasible, and comes first."""
        unit_diagonal = solution.sdp.unit_diagonal
        if unit_diagonal is not None:
            for name in ROUNDINGS if thorough else ("eigenvector", "randomized"):
                vectors = phases(Rounding(name).vectors(solution.factor))
                best = min(while_time_lasts(vectors), key=unit_diagonal.objective)
                yield name, self.point_from(best)
        if thorough or unit_diagonal is None:
            yield "refined", self.refined_point(solution, Rounding())

    def result_of_rounding(self, solution: Solution, rounding: Rounding, refine: bool) -> Any:
        """The values of the model's variables; or the signs themselves, where it names none."""
        if refine:
            w = self.refined_point(solution, rounding)
        else:
            w = self.rounded_point(solution, rounding)
        point = RoundedPoint(solution, self, w)
        if not point.feasible:
            warnings.warn(f"rounding: the best point is {point.description}", stacklevel=3)
        return point if self.problem.placements else w[:-1]

    @property
    def name_in_archives(self) -> str:
        """Archives know a cut by its graph."""
        return "graph" if self.is_cut else "lifted"

    def arrays_to_store(self) -> dict[str, Array]:
        """The quadratic problem, and the best point so far."""
        arrays = {f"unrelaxed.{name}": array for name, array in self.problem.to_arrays().items()}
        if self.incumbent is not None:
            arrays["incumbent"] = self.incumbent
        return arrays

    @classmethod
    def from_arrays(cls, sdp: SDP, arrays: Mapping[str, Array], is_cut: bool = False) -> Lifted:
        """The relaxation that `arrays_to_store` stored beside this SDP."""
        stored = {
            name.removeprefix("unrelaxed."): array
            for name, array in arrays.items()
            if name.startswith("unrelaxed.")
        }
        problem = Quadratic.from_arrays(stored)
        return cls(problem, sdp.origin.sign, incumbent=arrays.get("incumbent"), is_cut=is_cut)


class RoundedPoint(dict[Any, Array]):
    """Values by variable, for a model from `lift`. After `load` the keys are the variables' names.

    Attributes
    ----------
    cost : float
        The model's objective at this point.
    violation : float
        The most by which a constraint is missed, relative to that constraint's own terms.
    feasible : bool
        Whether that is at most 1e-8. Otherwise the point is no solution.
    bound : float
        What the relaxation proves of the objective.
    gap : float
        The most by which the point can miss the optimum. Infinite unless it is feasible.
    """

    def __init__(self, solution: Solution, lifted: Lifted, w: Array) -> None:
        problem = lifted.problem
        values = problem.values(w)
        super().__init__(zip(lifted.keys or values, values.values(), strict=True))
        _, cost = merit(problem, w)
        if abs(cost) < _ROUNDING * problem.absolute_values(w)[0]:
            cost = 0.0
        self.cost = lifted.sign * cost + 0.0  # adding zero turns -0 into 0
        self.bound = solution.bound
        self.violation = problem.violation(w)
        self.feasible = self.violation <= FEASIBLE
        self.gap = abs(self.cost - self.bound) if self.feasible else math.inf

    @property
    def description(self) -> str:
        """Its cost, and how near the optimum that is proved to be."""
        if not self.feasible:
            return f"not feasible: it misses a constraint by {self.violation:.1e}"
        if math.isinf(self.gap):
            return f"{self.cost:.10g}, feasible; no bound is proved"
        return f"{self.cost:.10g}, feasible; within {rounded_up(self.gap)} of the optimum"

    def __str__(self) -> str:
        rows = {"best point": self.description}
        for key, value in self.items():
            name = key if isinstance(key, str) else key.name()
            rows[name] = np.array2string(value, threshold=20, formatter={"float": "{:.13g}".format})
        return text_table(rows)
