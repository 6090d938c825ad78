"""`certify`: climb from the weakest relaxation of a model to the first that proves its optimum."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

from ..checks import judge
from ..modelling import lift, values_by_name
from ..problems import SDP, Solution, Status
from ..proofs import ACCURACY
from ..relaxations import FirstOrder, HigherOrder, Size, size_at_order
from ..solving import solve
from ..support import TooLargeError, clock, require_positive, tell, watcher, watching
from ..tightening import Narrowing, from_multipliers, tighten, with_products
from .best_point import BestPoint, lift_of
from .findings import Rung
from .inspection import Inspection, report_on

if TYPE_CHECKING:
    import cvxpy as cp

# It climbs at most so many orders above the lowest.
_HIGHER_ORDERS = 4
# While other rungs remain, one may take the time that is left divided by this.
_SHARE = 4
# With more variables than this, a model is too large for narrowing or a dense order 2.
_LARGE_MODEL = 60
# An interior-point solve is expected to take the time of so many cautious estimates of a step.
_STEPS = 10.0
# A problem is small if such a step has no more flops than this. `ipm` then solves it just once.
_SMALL_FLOPS = 1e10
# Narrowing goes on while some side of the box keeps less than this share of its width.
_PROGRESS = 0.9
# A rung has closed part of the gap if that part is above this share.
_NOTABLE = 1e-3
# What Shor's relaxation lacks, by the kind of linear constraint that has products.
_WITHOUT_PRODUCTS = {
    "bounds": "a variable's two bounds were not multiplied",
    "equations": "a linear equation was not multiplied",
}


def certify(
    model: cp.Problem,
    point: Mapping[Any, Any] | None = None,
    time_limit: float = 60.0,
    *,
    zero_tolerance: float | None = None,
    verbose: bool = False,
) -> Inspection:
    """Find the global optimum of a polynomial model, and the weakest relaxation that proves it.

    It tries Shor's relaxation, products of constraints, cuts and higher orders. If those fall
    short, it proves narrower bounds on the variables, and climbs again within them.

    Parameters
    ----------
    model : cvxpy.Problem
        Any that `lift` takes.
    point : dict, optional
        A value for each variable, or for its name. By default it is the variables' own `value`, if
        all have one. Its multipliers are tried first, which needs no SDP solved.
    time_limit : float
        Seconds for the whole climb.
    zero_tolerance : float, optional
        As for `solve`.
    verbose : bool
        Print each rung as it ends.

    Returns
    -------
    Inspection
        On the relaxation with the best bound, and the best point of all. `rungs` has a row for each
        that was tried, and `point` has that point's values. The optimum is proved if
        `tightness.cost_tight`, and your own point is optimal if `is_point_optimal`.
    """
    require_positive("time_limit", time_limit)
    with clock.limited(time_limit):
        first = lift(model).with_zero_tolerance(zero_tolerance)
        climb = _Climb(model, first, BestPoint(first, values_by_name(model, point)))
        climb.run(verbose)
        return climb.report()


class _PlannedRung(NamedTuple):
    """A rung's name, what solves it, and why the rung before it is looser if it is."""

    name: str
    run: Callable[[], Solution]
    cause: str = ""
    #: False if its matrix is only that of the user's point, and so says nothing of the rank.
    solves_an_sdp: bool = True


@dataclass(frozen=True, eq=False)
class _Ladder:
    """A model, perhaps within narrower bounds, and its lift of the lowest order."""

    model: cp.Problem
    first: SDP
    #: What follows the name of each of its rungs.
    suffix: str = ""
    #: The pairs (order, cliques) that have been solved.
    tried: set[tuple[int, bool | None]] = field(default_factory=set)

    def sizes_at(self, order: int) -> Iterator[tuple[bool | None, Size]]:
        """Each choice of `cliques` with its size: the default, and then one matrix."""
        problem = lift_of(self.first).problem
        default = size_at_order(problem, order)
        yield None, default
        if len(default.orders) > 1:
            yield False, size_at_order(problem, order, cliques=False)

    def lifted(self, order: int, cliques: bool | None, parts: int) -> SDP | None:
        """This relaxation, if it should take less than the time that is left divided by `parts`."""
        with suppress(TooLargeError):
            sdp = lift(self.model, order, cliques=cliques)
            if clock.seconds_for(_STEPS * sdp.step_flops) < clock.remaining() / parts:
                return sdp
        return None


class _Climb:
    """The rungs so far, and the solution with the best bound."""

    kept: Solution
    _kept_step: _PlannedRung

    def __init__(self, model: cp.Problem, first: SDP, best: BestPoint) -> None:
        self._model, self._first, self._best = model, first, best
        self._sign = lift_of(first).sign
        self.rungs: list[Rung] = []
        self._causes: list[str] = []
        #: The cost above which the present rungs know nothing, since narrowing has left it out.
        self._cutoff = math.inf
        self._lacks_time = False
        #: Whether the last rung has proved notably more than those before it.
        self._has_risen = False

    def run(self, verbose: bool) -> None:
        """Climb until the optimum is proved, or no rung is left that can be afforded."""
        began = time.perf_counter()
        try:
            for step in self.steps():
                self.add(step, began)
                began = time.perf_counter()
                with watching(verbose=verbose or watcher().verbose):
                    tell(f"{step.name}: {self.rungs[-1].in_words()}")
                if self.is_done or clock.expired():
                    return
        except TooLargeError:
            if not self.rungs:
                raise
            self._lacks_time = True

    def steps(self) -> Iterator[_PlannedRung]:
        """Yield each rung in turn. `run` solves one before it asks for the next."""
        # Climb on the model as it stands.
        ladder = _Ladder(self._model, self._first)
        yield from self._given_point()
        yield from self._lower_rungs(ladder)
        self._search(ladder)
        if not self.is_done:
            yield from self._orders(ladder, _SHARE)

        # Narrow the bounds, and climb again from the strongest of the lower rungs.
        narrowing = Narrowing(self._model, self._sign)
        while self._narrowed(narrowing, ladder):
            model = narrowing.restricted()
            first = lift(model).with_zero_tolerance(self._first.origin.zero_tolerance)
            ladder = _Ladder(model, first, ", within narrower bounds")
            yield list(self._lower_rungs(ladder))[-1]
            yield from self._orders(ladder, 2 * _SHARE)

        # Give all the time that is left to higher orders, and then to a better point.
        if not self.is_done:
            yield from self._orders(ladder, 1)
        is_promising = True
        while is_promising and not (clock.expired() or self.is_done):
            is_promising = self._search(ladder)

    def _search(self, ladder: _Ladder) -> bool:
        """Look for a better point. Return whether another search seems worthwhile."""
        return self._best.search(ladder.first, *self._unscaled)

    @cached_property
    def _unscaled(self) -> list[SDP]:
        """The lift in the user's own units. Ours suit one minimum, and may hide others."""
        is_worthwhile = not (self._is_large or lift_of(self._first).problem.binary.all())
        with suppress(TooLargeError):
            return [lift(self._model, scale=False)] if is_worthwhile else []
        return []

    @property
    def _is_large(self) -> bool:
        return sum(each.size for each in self._model.variables()) > _LARGE_MODEL

    def _narrowed(self, narrowing: Narrowing, ladder: _Ladder) -> bool:
        """Look for a better point, and narrow the bounds by it. Return whether they have moved."""
        self._search(ladder)
        if self.is_done or clock.expired():
            return False
        cost = self._sign * self._best.value
        margin = max(ACCURACY * abs(cost), self.kept.zero_tolerance)
        cutoff = math.inf if math.isnan(cost) else cost + margin
        with clock.share(2):
            has_moved = narrowing.narrow(cutoff, self._best.values) <= _PROGRESS
        if not has_moved or narrowing.is_empty:
            return False
        self._cutoff = cutoff
        return True

    def _seconds(self, parts: int) -> float:
        """A share of what is left. A large model gets it all, since no later rung would suit it."""
        return max(clock.remaining() / (1 if self._is_large else parts), clock.SHORTEST_LIMIT)

    def _solved(self, sdp: SDP, parts: int) -> Solution:
        solver = "ipm" if sdp.step_flops <= _SMALL_FLOPS else "auto"
        tolerance = self._first.origin.zero_tolerance
        return solve(sdp, solver, time_limit=self._seconds(parts), zero_tolerance=tolerance)

    def _given_point(self) -> Iterator[_PlannedRung]:
        """The multipliers of the user's point, if there is one and the model is quadratic."""
        lifted, start = lift_of(self._first), self._best.start
        if start is not None and isinstance(lifted, FirstOrder) and not lifted.problem.cones:
            run = partial(from_multipliers, self._first, lifted, start)
            yield _PlannedRung("multipliers of your point", run, solves_an_sdp=False)

    def _lower_rungs(self, ladder: _Ladder) -> Iterator[_PlannedRung]:
        """The lowest order. If that is Shor's, then products of constraints, and then cuts."""
        first, lifted, suffix = ladder.first, lift_of(ladder.first), ladder.suffix
        yield _PlannedRung(_name_of(first) + suffix, partial(self._solved, first, _SHARE))
        if isinstance(lifted, HigherOrder):
            return
        multiplied, kinds = with_products(first)
        if kinds:
            name = f"products of the linear {' and '.join(sorted(kinds))}{suffix}"
            run = partial(self._solved, multiplied, _SHARE)
            lacks = " and ".join(_WITHOUT_PRODUCTS[kind] for kind in sorted(kinds))
            yield _PlannedRung(name, run, f"Shor's relaxation was looser because {lacks}.")
        if lifted.problem.binary.any() or len(lifted.problem.linear_constraints[0]):
            yield _PlannedRung(
                f"cuts{suffix}", lambda: tighten(first, time_limit=self._seconds(_SHARE))
            )

    def _orders(self, ladder: _Ladder, parts: int) -> Iterator[_PlannedRung]:
        """Each higher order that fits the time that is left divided by `parts`.

        While narrowing is still to come, they end at one that proves no more than those before it.
        """
        lowest = _order_of(ladder.first)
        ladder.tried.add((lowest, None))
        for order in range(max(lowest, 2), lowest + _HIGHER_ORDERS + 1):
            for cliques, size in ladder.sizes_at(order):
                if (order, cliques) in ladder.tried:
                    continue
                sdp = ladder.lifted(order, cliques, parts) if size.is_solvable else None
                self._lacks_time = sdp is None
                # `lift` lowers an order that adds nothing.
                if sdp is None or _order_of(sdp) < order:
                    if cliques is None:  # no higher order will do either
                        return
                    continue
                ladder.tried.add((order, cliques))
                name = _name_of(sdp) + ladder.suffix
                run = partial(self._solved, sdp, (parts + 1) // 2)
                cause = f"Cliques were weaker than one matrix of order {order}."
                yield _PlannedRung(name, run, "" if cliques is None else cause)

                may_be_too_low = order == lowest + 1 and self.rungs[-1].status is Status.OPTIMAL
                if parts > 1 and not (self._has_risen or may_be_too_low):
                    return

    def add(self, step: _PlannedRung, began: float) -> None:
        """Solve a rung and round it, and keep it if its bound is the best."""
        solution, rank = step.run(), None
        self._has_risen = self._is_a_rise(solution)
        if self._has_risen and step.cause:
            self._causes.append(step.cause)
        if solution.has_point and step.solves_an_sdp:
            point = self._best.round(solution, is_thorough=self._has_risen)
            rank = judge(solution, point=point).tightness.rank
        if self._is_worth_keeping(solution):
            self.kept, self._kept_step = solution, step
        seconds = time.perf_counter() - began
        self.rungs.append(
            Rung(step.name, solution.status, solution.bound, rank, self._best.value, seconds)
        )

    @property
    def _floor(self) -> float:
        """The best lower bound so far on the cost, which is the objective as it is minimised."""
        return self._sign * self.kept.bound if self.rungs else -math.inf

    def _is_a_rise(self, solution: Solution) -> bool:
        """Whether its bound closes a notable part of the gap. With no gap known, any part is."""
        new, old = self._sign * solution.bound, self._floor
        gap = abs(self._sign * self._best.value - old)
        return new - old > _NOTABLE * gap if math.isfinite(gap) else new > old

    def _is_worth_keeping(self, solution: Solution) -> bool:
        """Whether its bound is the best. In a tie it replaces one that has no solved matrix."""
        new, old = self._sign * solution.bound, self._floor
        has_a_matrix = bool(self.rungs) and self.kept.has_point and self._kept_step.solves_an_sdp
        return new <= self._cutoff and (new > old if has_a_matrix else new >= old)

    def _meets_the_bound(self, value: float) -> bool:
        return lift_of(self.kept.sdp).is_attained_at(self.kept, value)

    @property
    def is_done(self) -> bool:
        """Whether the best point is proved optimal, or the model infeasible."""
        return self.kept.status is Status.INFEASIBLE or self._meets_the_bound(self._best.value)

    def report(self) -> Inspection:
        """The report on the strongest rung, with the best point."""
        best = self._best
        if best.values is None and not self.is_done:
            with clock.overtime():
                best.search(self._first)
        solution = best.attached_to(self.kept)
        source = f"The best bound is from {self._kept_step.name}."
        remark = " ".join([source, *dict.fromkeys(self._causes), solution.remark]).strip()
        report = report_on(replace(solution, remark=remark), lift_of(solution.sdp).incumbent)
        if not self.is_done:
            report = replace(report, tightness=replace(report.tightness, advice=self._advice()))
        if best.values is not None:
            point = dict(zip(self._model.variables(), best.values.values(), strict=True))
            report = replace(report, point=point, rounded_value=best.value)
        is_optimal = None if best.given_value is None else self._meets_the_bound(best.given_value)
        return replace(
            report,
            rungs=tuple(self.rungs),
            is_point_optimal=is_optimal,
            given_value=best.given_value,
        )

    def _advice(self) -> str:
        """What may keep the strongest rung loose."""
        lifted, advice = lift_of(self.kept.sdp), []
        if lacking := lifted.without_two_bounds:
            others = f" and {len(lacking) - 1} more" if len(lacking) > 1 else ""
            advice.append(
                f"Give two bounds to {lacking[0]}{others}: no order need be tight without them."
            )
        if isinstance(lifted, HigherOrder) and len(lifted.cliques) > 1:
            advice.append(
                "Cliques can be weaker than one matrix, for which time or memory was too short."
            )
        if clock.expired() or self._lacks_time:
            advice.append("A longer `time_limit` may allow a stronger relaxation.")
        else:
            advice.append(
                "Higher orders lose accuracy. If the optimum is near zero, set `zero_tolerance`."
            )
        return " ".join(advice)


def _order_of(sdp: SDP) -> int:
    lifted = lift_of(sdp)
    return lifted.order if isinstance(lifted, HigherOrder) else 1


def _name_of(sdp: SDP) -> str:
    lifted = lift_of(sdp)
    if not isinstance(lifted, HigherOrder):
        return "Shor's relaxation"
    return f"order {lifted.order}" + (" in cliques" if len(lifted.cliques) > 1 else "")
