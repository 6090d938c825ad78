"""Prove bounds on a model's variables that hold at every point which is good enough to matter.

Products of bounds hold a relaxation up, and the narrower the bounds the better. So each variable is
minimised and maximised over a relaxation, among the points that cost no more than a known one.
Integers count as continuous for that, and their bounds are then rounded inwards.
"""

from __future__ import annotations

import math
import operator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..modelling import read_model
from ..numerics import Array, Inexact, Terms, power_of_two_above, stacked_rows
from ..problems import Origin
from ..relaxations import (
    EQUATION,
    IN_CONE,
    INEQUALITY,
    FirstOrder,
    LiftedMatrix,
    Polynomial,
    Quadratic,
    implied_limits,
    rescaling,
    rows_of_forms,
    shor_relaxation,
)
from ..solving import solve
from ..support import clock
from .pool import CutPool

if TYPE_CHECKING:
    import cvxpy as cp

# A new bound is moved outwards by up to this share of the box, to a number with few bits.
_MARGIN = 2.0**-8
# No box becomes narrower than this share of the larger of its first two limits.
_NARROWEST = 2.0**-20
# The bounds need only a rough solve.
_SOLVER = "ipm:tolerance=1e-5"


class Narrowing:
    """The box that is proved so far.

    Attributes
    ----------
    box : (2, n) array
        The limits on each coordinate of the model.
    """

    def __init__(self, model: cp.Problem, sign: float) -> None:
        self._model = model
        reading, _ = read_model(model, sign, in_signs=False)
        self._problem = problem = reading.problem.as_polynomial()
        self._is_whole = reading.is_integer.copy()
        for variable, placement in zip(model.variables(), problem.placements, strict=True):
            self._is_whole[placement.map.indices] |= variable.attributes["boolean"] is True
        self.box = problem.limits.copy()
        self._least_steps = np.zeros(problem.order - 1)

    @property
    def is_empty(self) -> bool:
        """Whether no point is left."""
        return bool(np.any(self.box[0] > self.box[1]))

    def narrow(self, cutoff: float, best: dict[str, Array] | None) -> float:
        """Make one round, among the points that cost at most `cutoff`. The `best` is one of them.

        Returns the least share of its width that any side of the box has kept.
        """
        wanted = np.flatnonzero(self._problem.multiplied | self._is_whole)
        before = (self.box[1] - self.box[0])[wanted]
        point = self._coordinates_of(best or {})
        self._take(implied_limits(self._within_box(cutoff)))
        for k in wanted[np.argsort(np.isfinite(before), kind="stable")]:  # the unbounded first
            if clock.expired() or self.is_empty:
                break
            # A side on which the best point lies cannot move.
            self._bound(k, np.flatnonzero(~np.isclose(point[k], self.box[:, k])), cutoff)
        self._take(implied_limits(self._within_box(cutoff)))
        with np.errstate(invalid="ignore"):
            return float(np.nanmin((self.box[1] - self.box[0])[wanted] / before, initial=1.0))

    def _coordinates_of(self, values: dict[str, Array]) -> Array:
        """The coordinates at these values of the real variables. Any others are NaN."""
        point = np.full(self._problem.order - 1, np.nan)
        for name, _, entries in self._problem.placements:
            if name in values and entries.dtype.kind != "c":
                point[entries.indices] = np.ravel(values[name], "F")
        return point

    def _take(self, limits: Array) -> None:
        """Keep what is narrower in these proved limits, with a little room to spare."""
        lower, upper = np.maximum(self.box[0], limits[0]), np.minimum(self.box[1], limits[1])
        sizes = np.abs(np.nan_to_num([lower, upper], posinf=0, neginf=0)).max(axis=0)
        has_width = np.isfinite(upper - lower)
        widths = np.where(has_width, upper - lower, sizes)
        is_first = has_width & (self._least_steps == 0)
        self._least_steps[is_first] = _NARROWEST * np.where(sizes > 0, sizes, 1.0)[is_first]
        steps = power_of_two_above(np.maximum(_MARGIN * widths, self._least_steps))
        inwards = np.ceil(lower), np.floor(upper)
        outwards = np.floor(lower / steps) * steps, np.ceil(upper / steps) * steps
        lower, upper = np.where(self._is_whole, inwards, outwards)
        self.box = np.array([np.maximum(self.box[0], lower), np.minimum(self.box[1], upper)])

    def _within_box(self, cutoff: float) -> Polynomial:
        """The problem with the box for its limits, and with any cutoff as a constraint."""
        problem, (lower, upper) = self._problem, self.box
        others = problem.forms_other_than(problem.single_limits[0])
        problem = problem.keeping(others)
        has_room = lower < upper
        below, above = (np.flatnonzero(has_room & np.isfinite(side)) for side in self.box)
        fixed = np.flatnonzero(lower == upper)
        rules = [
            (-Terms.distances(below, lower), INEQUALITY),
            (Terms.distances(above, upper), INEQUALITY),
            (Terms.distances(fixed, lower), EQUATION),
        ]
        if math.isfinite(cutoff):
            rules.append((problem.forms.only(0) - Terms.constants([cutoff]), INEQUALITY))
        for forms, sense in rules:
            problem = problem.with_constraints(forms, sense)
        return problem

    def _bound(self, k: int, sides: Array, cutoff: float) -> None:
        """Minimise one coordinate for side 0, and maximise it for side 1, over the relaxation."""
        if len(sides) == 0 or self.box[0, k] == self.box[1, k]:
            return
        lower, upper = np.where(np.isfinite(self.box).all(axis=0), self.box, [[-1.0], [1.0]])
        # A coordinate that is fixed gets the length 0.
        lengths = (lower < upper) * power_of_two_above(upper - lower) / 2
        centre = (lower + upper) / 2
        pool = self._relaxed(cutoff, rescaling(centre, lengths))
        problem, limits = pool.lifted.problem, self.box.copy()
        coordinate = rows_of_forms(Terms.of_monomials(np.array([[k]])), problem.order)
        for side in sides:
            cost, sign = (-coordinate, -1.0) if side else (coordinate, 1.0)
            aimed = replace(problem, table=stacked_rows([cost, problem.table[1:]]))
            sdp = shor_relaxation(aimed, Origin(source="model", sign=sign), pool.stated)
            bound = solve(sdp, _SOLVER, time_limit=clock.limit_left()).bound
            value = centre[k] + lengths[k] * bound  # only the sum is rounded
            limits[side, k] = np.nextafter(value, -sign * np.inf) if np.isfinite(value) else value
        self._take(limits)

    def _relaxed(self, cutoff: float, change: Inexact) -> CutPool:
        """Shor's relaxation in new coordinates, with the products of their limits.

        It leaves out the cones, and any constraint of a higher degree or with an unbounded product.
        """
        problem = self._within_box(cutoff)
        terms = problem.forms.substituted(change)
        is_boxed = np.append(np.isfinite(self.box).all(axis=0), True)[terms.monomial].all(axis=1)
        is_unfit = (terms.degrees > 2) | ((terms.degrees == 2) & ~is_boxed)
        is_kept = (np.bincount(terms.form, is_unfit, terms.count) == 0) & (terms.form_degrees > 0)
        kept = np.flatnonzero(is_kept[1:] & (problem.senses != IN_CONE))
        forms = terms.where(terms.form > 0).taken(np.append(0, 1 + kept))
        quadratic = Quadratic(
            table=rows_of_forms(forms, problem.order),
            senses=problem.senses[kept],
            binary=problem.binary,
            labels=problem.labels,
        )
        matrix = LiftedMatrix.of_reals(np.flatnonzero(quadratic.multiplied), problem.order - 1)
        pool = CutPool(FirstOrder(replace(quadratic, matrices=(matrix,))), Origin())
        pool.use(pool.envelopes())
        return pool

    def restricted(self) -> cp.Problem:
        """The model, with the bounds that are narrower than its own as its last constraints."""
        import cvxpy as cp

        model, rules = self._model, []
        for variable, placement in zip(model.variables(), self._problem.placements, strict=True):
            if variable.is_complex():
                continue
            entries, places = cp.vec(variable, order="F"), placement.map.indices
            lower, upper = self.box[:, places]
            has_risen, has_fallen = self.box[:, places] != self._problem.limits[:, places]
            is_fixed = lower == upper
            for relation, limits, is_new in (
                (operator.eq, lower, is_fixed & (has_risen | has_fallen)),
                (operator.ge, lower, ~is_fixed & has_risen),
                (operator.le, upper, ~is_fixed & has_fallen),
            ):
                if is_new.any():
                    rules.append(relation(entries[is_new], limits[is_new]))
        return cp.Problem(model.objective, [*model.constraints, *rules])
