"""What a lift stands for, whatever its order: a non-convex model, whose points can be refined."""

from __future__ import annotations

import math
import warnings
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..numerics import Array
from ..problems import SDP, Solution, rounded_up
from ..proofs import ACCURACY, ACCURACY_AT_ZERO
from ..support import clock, text_table, threads_for
from .boxes import implied_limits
from .grouping import left_out_for_want_of_bounds, size_at_order
from .interface import Relaxation, cannot_be_rounded
from .local_search import merit, refined
from .smooth_search import with_least_epigraphs, with_linear_part_fitted
from .stored_arrays import stored_part
from .thin_factors import ROUNDINGS, Rounding, while_time_lasts
from .unrelaxed import EQUATION, FEASIBLE, Unrelaxed
from .written import Written

# So many of the best roundings are refined, and as many of the cheapest if those miss the bound.
_STARTS = 4
# A batch of starts holds at most this many coordinates in all, or else the search is slow.
_COORDINATES_IN_STARTS = 800
# A continuous problem that still misses the bound gets one more batch, of at most so many.
_MOST_MORE_STARTS = 40
# The worth of a point's misses is found by dense least squares, with at most so many entries.
_MOST_GRADIENT_ENTRIES = 1e6


class Extracted(NamedTuple):
    """Points that a solution's matrix is made of, and whether it is known to hold no others."""

    points: list[Array]
    is_whole: bool
    #: Other points near which a minimiser may lie.
    hints: tuple[Array, ...] = ()


def _not_among(taken: list[Array], points: list[Array]) -> list[Array]:
    """Those of the points that have not been taken as starts already."""
    return [w for w in points if not any(w is other for other in taken)]


@dataclass(frozen=True, eq=False)
class Lifted(Relaxation):
    """A polynomial problem, whose points are vectors w = (coordinates, 1).

    Attributes
    ----------
    problem : Unrelaxed
    sign : float
        -1 where the model maximises, and otherwise 1.
    keys : tuple
        The model's CVXPY variables. They stay in the process that made them.
    written : Written, optional
        The model by which points are judged. Without it the problem's own forms judge them.
    incumbent : array, optional
        The best point that is known from elsewhere, such as an earlier round of `tighten`.
    """

    problem: Unrelaxed
    sign: float = 1.0
    keys: tuple[Any, ...] = ()
    written: Written | None = None
    incumbent: Array | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)} | {"keys": ()}

    @abstractmethod
    def roundings_of(self, solution: Solution, roundings: Sequence[Rounding]) -> list[Array]:
        """The points w that these roundings offer. They need not be feasible."""

    @abstractmethod
    def extracted(self, solution: Solution) -> Extracted:
        """The points w of which a solution's matrices are a mixture, as far as they show them."""

    def merit(self, w: Array) -> tuple[float, float]:
        """The pair (violation, cost) in the user's own model. If w is feasible, the first is 0."""
        violation, cost = merit(self.problem, w)
        if self.written is None or violation:
            return violation, cost
        w = self.written.within_domains(self.problem, w)
        violation = self.written.violation(self.problem, w)
        if not math.isfinite(violation):
            return math.inf, math.inf
        return violation * (violation > FEASIBLE), self.written.cost(self.problem, w)

    def value_at(self, point: Array) -> float:
        """The model's objective at w, or NaN if w misses a constraint."""
        violation, cost = self.merit(point)
        return math.nan if violation else self.sign * cost + 0.0  # adding zero turns -0 into 0

    def checked_value_at(self, point: Array) -> float:
        """`value_at`, but NaN too if the point owes its value to what it misses by.

        To first order a miss is worth its multiplier. Those are huge where constraints only touch.
        """
        problem, value = self.problem, self.value_at(point)
        is_free = np.append(~problem.binary, False)
        gradient_entries = is_free.sum() * problem.form_count
        if math.isnan(value) or not 0 < gradient_entries <= _MOST_GRADIENT_ENTRIES:
            return value
        values, gradients = problem.linearised(point)
        misses = np.where(problem.senses == EQUATION, np.abs(values[1:]), values[1:].clip(0))
        lengths = np.linalg.norm(gradients[1:, is_free], axis=1)
        is_active = (values[1:] >= -FEASIBLE * problem.terms(point)[1:]) & (lengths > 0)
        normals = gradients[1:, is_free][is_active] / lengths[is_active, None]
        multipliers = np.linalg.lstsq(normals.T, gradients[0, is_free])[0] / lengths[is_active]
        worth = np.abs(multipliers) @ misses[is_active]
        is_small = worth <= max(ACCURACY * abs(value), ACCURACY_AT_ZERO * problem.sizes[0])
        return value if is_small else math.nan

    def rounded_point(self, solution: Solution, rounding: Rounding) -> Array:
        """The best w that one rounding offers."""
        return self._search(solution, [rounding], starts=0)

    def refined_point(self, solution: Solution, rounding: Rounding, starts: int = _STARTS) -> Array:
        """The best w that a local search finds, from so many of the best roundings."""
        incumbent = self.incumbent
        if incumbent is not None and self.is_attained_at(
            solution, self.checked_value_at(incumbent)
        ):
            return incumbent
        roundings = [rounding.named(name) for name in ROUNDINGS]
        return self.or_incumbent(self._search(solution, roundings, starts))

    def or_incumbent(self, point: Array) -> Array:
        """This point, or the incumbent if that is better."""
        if self.incumbent is None:
            return point
        return min(point, self.incumbent, key=self.merit)

    def _search(self, solution: Solution, roundings: Sequence[Rounding], starts: int) -> Array:
        """Round in each of these ways, and refine the best `starts` of the points."""
        if not solution.can_be_rounded:
            raise cannot_be_rounded(solution)
        with threads_for(len(solution.factor)), clock.overtime():
            rounded = self.roundings_of(solution, roundings)
            is_optimal = partial(self.is_attained_at, solution)
            return self.best_from(rounded, starts, roundings[0].seed, is_optimal)

    def best_from(
        self,
        rounded: list[Array],
        starts: int,
        seed: int,
        is_optimal: Callable[[float], bool] | None = None,
    ) -> Array:
        """Refine the best `starts` of these points, and more while no value `is_optimal`."""
        problem = self.problem
        lower, upper = problem.limits
        is_limited = (lower <= upper) & ~problem.binary
        limits = np.where(is_limited, [lower, upper], [[-np.inf], [np.inf]])
        rounded = [np.append(np.clip(w[:-1], *limits), 1.0) for w in rounded]
        by_merit = [(merit(problem, w), w) for w in while_time_lasts(rounded)]
        in_order = [w for _, w in sorted(by_merit, key=lambda pair: pair[0])]
        if not starts:
            return with_least_epigraphs(problem, in_order[0])

        if starts * problem.order > _COORDINATES_IN_STARTS:
            starts = 1
        chosen = in_order[:starts]
        # The first rounding may be the best, yet a little infeasible.
        if not problem.binary.all():
            chosen += _not_among(chosen, rounded[:1])
        best = min(
            (refined(problem, w, seed, self.merit) for w in while_time_lasts(chosen)),
            key=self.merit,
        )
        is_done = starts == 1 or problem.binary.all() or clock.expired()
        if is_done or is_optimal is None or is_optimal(self.value_at(best)):
            return best

        for w in self._further_starts(in_order, starts, chosen):
            best = min(best, refined(problem, w, seed, self.merit), key=self.merit)
            if clock.expired() or is_optimal(self.value_at(best)):
                break
        return best

    def _further_starts(
        self, in_order: list[Array], starts: int, taken: list[Array]
    ) -> list[Array]:
        """The points to refine next, where the best `starts` roundings were not enough."""
        problem = self.problem
        # Infeasible points are in the order of their violation. That favours those near the mean,
        # where a convex constraint holds best. So the cheapest points get a turn too.
        by_cost = sorted(in_order, key=lambda w: problem.form_values(w)[0])
        cheapest = [with_linear_part_fitted(problem, w) for w in by_cost[:starts]]
        further = _not_among(taken, cheapest)
        if not problem.binary.any():
            more = min(_COORDINATES_IN_STARTS // problem.order, _MOST_MORE_STARTS)
            further += _not_among(taken + further, in_order[starts : starts + more])
        return further

    def points_to_judge(self, solution: Solution, thorough: bool) -> Iterator[tuple[str, Array]]:
        """Only the refined point, since a plain rounding is seldom feasible."""
        yield "refined", self.refined_point(solution, Rounding())

    def result_of_rounding(self, solution: Solution, rounding: Rounding, refine: bool) -> Any:
        """The best point, as `result_at` gives it."""
        if refine:
            w = self.refined_point(solution, rounding)
        else:
            w = self.rounded_point(solution, rounding)
        point = RoundedPoint(solution, self, w)
        if not point.feasible:
            warnings.warn(f"rounding: the best point is {point.description}", stacklevel=3)
        return self.result_at(solution, w)

    def result_at(self, solution: Solution, w: Array) -> Any:
        """The values of the model's variables; or the signs themselves, where it names none."""
        return RoundedPoint(solution, self, w) if self.problem.placements else w[:-1]

    def radius_in_own_units(self, spread: float, point: Array) -> float:
        """The `spread` limits the matrices. Other coordinates follow them, to first order."""
        problem = self.problem
        radii = np.append(self._radii(spread, point), 0.0)
        radii[np.append(problem.binary, False) & (radii < 2)] = 0.0  # two signs differ by 2
        is_outside = np.isnan(radii)
        if is_outside.any():
            values, gradients = problem.linearised(point)
            is_active = np.abs(values) <= FEASIBLE * problem.terms(point)
            active = (gradients / problem.sizes[:, None])[1:][is_active[1:]]
            slopes = np.linalg.lstsq(active[:, is_outside], active[:, ~is_outside])[0]
            own = spread * np.maximum(np.abs(point[is_outside]), 1.0)
            radii[is_outside] = own + np.abs(slopes) @ radii[~is_outside]
        return float((abs(problem.to_entries) @ radii).max(initial=0.0))

    @abstractmethod
    def _radii(self, spread: float, point: Array) -> Array:
        """(n,) how far each coordinate of an optimum can lie from the point's; NaN outside."""

    def arrays_to_store(self) -> dict[str, Array]:
        """The problem, the model as it was written, and the best point so far."""
        arrays = {f"unrelaxed.{name}": array for name, array in self.problem.to_arrays().items()}
        if self.written is not None:
            arrays |= {f"written.{name}": array for name, array in self.written.to_arrays().items()}
        if self.incumbent is not None:
            arrays["incumbent"] = self.incumbent
        return arrays

    @staticmethod
    def _stored_model(arrays: Mapping[str, Array], problem: Unrelaxed) -> Written | None:
        """The model that `arrays_to_store` stored. Archives before version 4 have none."""
        part = stored_part(arrays, "written")
        return Written.from_arrays(part, problem) if part else None

    def _advice_on_order(self, order: int) -> str:
        """A sentence that says how large the relaxation of this order would be."""
        size = size_at_order(self.problem, order)
        if not size.is_solvable:
            return f"`lift` with order={order} would be too large, with {size}"
        advice = f"`lift` with order={order} may be tighter, and has {size}"
        if self.problem.epigraphs.any():
            advice += (
                ". But no order tightens a norm or a maximum within a term. For that, bound it by "
                "a variable of your own that has two bounds"
            )
        left_out = np.flatnonzero(left_out_for_want_of_bounds(self.problem))
        if len(left_out) > 0:
            label = self.problem.labels[left_out[0]]
            others = " and others like it" if len(left_out) > 1 else ""
            advice += (
                f". First give two bounds to {label}{others}. Without them, the constraints on a "
                "variable that occurs only linearly hold just on average, at every order"
            )
        return advice

    @property
    def without_two_bounds(self) -> list[str]:
        """The multiplied variables that the constraints do not plainly limit on both sides."""
        problem = self.problem
        is_open = ~np.isfinite(implied_limits(problem)).all(axis=0) & problem.multiplied
        return [problem.labels[k] for k in np.flatnonzero(is_open)]

    @property
    def _is_bounded(self) -> bool:
        """Whether the constraints plainly limit every coordinate of the objective on both sides."""
        objective = self.problem.expansion.only(0)
        coordinates = objective.coordinates_of_forms(self.problem.order - 1).indices
        if self.problem.epigraphs[coordinates].any():  # those are functions of all the others
            coordinates = np.flatnonzero(~self.problem.epigraphs)
        return bool(np.isfinite(implied_limits(self.problem)[:, coordinates]).all())

    def if_unbounded(self, sdp: SDP) -> tuple[str, str]:
        """A model whose variables all have bounds is known to be bounded."""
        if not self._is_bounded:
            return super().if_unbounded(sdp)
        reason = "the relaxation is unbounded, but your model is not, as its variables have bounds"
        return reason, self.advice_if_loose


class RoundedPoint(dict[Any, Array]):
    """Values by variable, for a model from `lift`. After `load` the keys are the variables' names.

    Attributes
    ----------
    cost : float
        The model's objective at this point.
    violation : float
        The most by which a constraint is missed, relative to that constraint's size.
    feasible : bool
        Whether that is at most 1e-8. Otherwise the point is no solution.
    bound : float
        What the relaxation proves of the objective.
    gap : float
        The most by which the point can miss the optimum. Infinite unless it is feasible.
    """

    def __init__(self, solution: Solution, lifted: Lifted, w: Array) -> None:
        problem = lifted.problem
        violation, cost = lifted.merit(w)
        self.violation = violation or problem.violation(w)
        if lifted.written is not None and violation:
            cost = lifted.written.cost(problem, w)
        elif lifted.written is not None:
            w = lifted.written.within_domains(problem, w)  # as `merit` has judged it
        values = problem.values(w)
        super().__init__(zip(lifted.keys or values, values.values(), strict=True))
        self.cost = lifted.sign * cost + 0.0  # adding zero turns -0 into 0
        self.bound = solution.bound
        self.feasible = not violation
        self.gap = abs(self.cost - self.bound) if self.feasible else math.inf

    def __missing__(self, key: Any) -> Array:
        """Find a variable by its name, which is all that an archive keeps of it."""
        name = key.name() if callable(getattr(key, "name", None)) else None
        if name not in self:
            raise KeyError(key)
        return self[name]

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
