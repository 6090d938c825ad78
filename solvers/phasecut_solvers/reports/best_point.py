"""The best point of a model, across lifts that each have coordinates of their own."""

import math
from dataclasses import replace
from typing import cast

import numpy as np

from ..numerics import Array
from ..problems import SDP, Solution
from ..relaxations import ReadableLift, Rounding, implied_limits, refined
from ..support import clock, threads_for

# A search may take the time that is left divided by this.
_SHARE = 6
# A search that need not be thorough starts from so many of the best roundings.
_QUICK_STARTS = 2
# A search with no matrix to round has so many random starts.
_BLIND_STARTS = 20
# Such searches end after so many in a row that found nothing better.
_PATIENCE = 10
# A point is the user's own if no entry has moved by more than this, nor by this share of itself.
_UNMOVED = 1e-9


def lift_of(sdp: SDP) -> ReadableLift:
    """The relaxation of an SDP from `lift`."""
    return cast(ReadableLift, sdp.relaxation)


class BestPoint:
    """The best feasible point so far.

    Attributes
    ----------
    values : dict or None
        Those of the variables, by name.
    value : float
        Its objective, or NaN.
    given_value : float or None
        That of the user's point as it was given, or NaN if it is not feasible.
    start : array or None
        That point after a local search, in the first lift's coordinates.
    """

    def __init__(self, first: SDP, given: dict[str, Array] | None) -> None:
        self.values: dict[str, Array] | None = None
        self.value = math.nan
        self.given_value: float | None = None
        self.start: Array | None = None
        self._rng, self._idle_searches = np.random.default_rng(0), 0
        if given is not None:
            self._take(lift_of(first), given)

    def _take(self, lifted: ReadableLift, given: dict[str, Array]) -> None:
        w = lifted.point_at(given)
        taken = lifted.problem.values(w)
        is_same = all(np.allclose(taken[name], given[name], _UNMOVED, _UNMOVED) for name in given)
        value = self._offer(lifted, w)
        self.given_value = value if is_same else math.nan
        with threads_for(lifted.problem.order), clock.share(_SHARE):
            self.start = refined(lifted.problem, w, 0, lifted.merit)
        if self.start is not w:
            self._offer(lifted, self.start)

    def _offer(self, lifted: ReadableLift, w: Array) -> float:
        value = lifted.checked_value_at(w)
        if not math.isnan(value) and not lifted.sign * value >= lifted.sign * self.value:
            self.values, self.value = lifted.problem.values(w), value
        return value

    def attached_to(self, solution: Solution) -> Solution:
        """The solution, whose lift then knows this point."""
        lifted = lift_of(solution.sdp)
        if self.values is None:
            return solution
        incumbent = lifted.or_incumbent(lifted.point_at(self.values))
        return replace(lifted, incumbent=incumbent).attached_to(solution)

    def round(self, solution: Solution, *, is_thorough: bool) -> Array:
        """Round a solution, and return the better of that point and this one."""
        solution = self.attached_to(solution)
        lifted = lift_of(solution.sdp)
        rounding = Rounding(seed=int(self._rng.integers(2**31)))
        with clock.share(_SHARE):
            if is_thorough:
                w = lifted.refined_point(solution, rounding)
            else:
                w = lifted.refined_point(solution, rounding, starts=_QUICK_STARTS)
        self._offer(lifted, w)
        return w

    def search(self, *sdps: SDP) -> bool:
        """Start local searches from random points. Return whether more of them seem worthwhile."""
        before = self.value
        for sdp in sdps:
            self._search_in(lift_of(sdp))
        is_first = math.isnan(before) != math.isnan(self.value)
        has_improved = is_first or abs(before - self.value) > _UNMOVED * abs(before)
        self._idle_searches = 0 if has_improved else self._idle_searches + 1
        return self._idle_searches < _PATIENCE

    def _search_in(self, lifted: ReadableLift) -> None:
        problem = lifted.problem
        box = implied_limits(problem)
        is_boxed = np.isfinite(box).all(axis=0) & (box[0] <= box[1])
        with threads_for(problem.order), clock.share(_SHARE):
            for _ in range(_BLIND_STARTS):
                inside = self._rng.uniform(*np.where(is_boxed, box, 0.0))
                u = np.where(is_boxed, inside, self._rng.standard_normal(len(is_boxed)))
                start = np.append(np.where(problem.binary, np.sign(u), u), 1.0)
                self._offer(lifted, lifted.best_from([start], 1, int(self._rng.integers(2**31))))
                if clock.expired():
                    return
