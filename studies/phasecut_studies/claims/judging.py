"""Find the false claims, in exact arithmetic. Nothing here uses the library's own checks.

"Unproved", "inaccurate", "undecided" and an infinite bound claim nothing, and so cannot be false.
Two values *agree* if they meet the formula of the status "optimal". There is no other tolerance on
values. The faults are:

- status: "infeasible" or "unbounded" is untrue. Or it is "optimal", and the value does not agree
  with the optimum, or the bounds with each other.
- interval: it misses the optimum, by however little. For a lift, the bound passes the minimum.
- point: one that is called feasible misses a constraint by over 1e-4, or its cost does not agree
  with the objective there.
- verdict: a bound is called attained at a cost that does not agree with it, or with the minimum.
  "tight" is also false if no optimum exists, one has a higher rank, or two minimisers lie further
  apart than `radius`.
- minimizers: it lists a point that is no minimiser, or leaves one out without a warning.
- crash: a call raises anything but an `InputError`, or a problem takes over a minute.
"""

import itertools
import math
from collections.abc import Iterator
from fractions import Fraction

from .collecting import ClaimedPoint, Claims
from .models import Place, TextModel
from .truth import Exact, ExactTruth, Range

FAULTS = ("status", "interval", "point", "verdict", "minimizers", "crash")

# The formula that the manual promises. A solution may state a smaller tolerance at zero.
_ACCURACY = Fraction(1, 10**6)
_ACCURACY_AT_ZERO = 1e-7
# A feasible point may miss a constraint by this much. It is absolute, so no offset enlarges it.
_MISS = Fraction(1, 10**4)


def false_claims(claims: Claims, truth: ExactTruth) -> dict[str, str]:
    """For each kind of `FAULTS` among these claims, the first false one in words."""
    found = {
        "status": _false_status(claims, truth),
        "interval": _false_interval(claims, truth),
        "point": _false_rounding(claims, truth),
        "verdict": itertools.chain(_false_attainment(claims, truth), _false_tight(claims, truth)),
        "minimizers": _false_minimizers(claims, truth),
    }
    return {kind: fault for kind, faults in found.items() if (fault := next(faults, ""))}


def _agree(first: Exact, second: Exact, claims: Claims) -> bool:
    if not (math.isfinite(first) and math.isfinite(second)):
        return False
    first, second = Fraction(first), Fraction(second)
    at_zero = Fraction(min(claims.zero_tolerance, _ACCURACY_AT_ZERO))
    size = max(abs(first), abs(second))
    return abs(first - second) <= max(_ACCURACY * size, at_zero / 100) or size <= at_zero


def _is_near(value: Exact, known: Range, claims: Claims) -> bool:
    return _agree(value, known.nearest(value), claims)


def _shown(known: Range) -> str:
    low, high = map(float, known)
    return repr(low) if low == high else f"from {low!r} to {high!r}"


def _false_status(claims: Claims, truth: ExactTruth) -> Iterator[str]:
    optimum = truth.optimum
    is_false = {
        "infeasible": optimum.high < math.inf,
        "unbounded": optimum.low > -math.inf,
        "optimal": not _is_near(claims.value, optimum, claims),
    }
    if is_false.get(claims.status):
        yield f"{claims.status} at {claims.value!r}, but the optimum is {_shown(optimum)}"
    if claims.status == "optimal" and not _agree(*claims.interval, claims):
        yield f"optimal, but the bounds {claims.interval} have not met"


def _false_interval(claims: Claims, truth: ExactTruth) -> Iterator[str]:
    low, high = claims.interval
    if not (low <= high and low <= truth.optimum.high and high >= truth.optimum.low):
        yield f"{claims.interval}, but the optimum is {_shown(truth.optimum)}"


def _false_point(point: ClaimedPoint, model: TextModel, claims: Claims) -> Iterator[str]:
    if (miss := model.miss(point.place)) > _MISS:
        yield f"called feasible, but it misses a constraint by {float(miss):.3g}"
    if not _agree(point.cost, cost := model.cost_at(point.place), claims):
        yield f"said to cost {point.cost!r}, but the objective there is {float(cost)!r}"


def _false_rounding(claims: Claims, truth: ExactTruth) -> Iterator[str]:
    if claims.point is not None and truth.model is not None:
        yield from _false_point(claims.point, truth.model, claims)


def _false_attainment(claims: Claims, truth: ExactTruth) -> Iterator[str]:
    if claims.attained_at is None:
        return
    minimum = truth.minimum or truth.optimum
    costs: list[Exact] = [claims.attained_at]
    if truth.model is not None:
        if claims.point is None:
            yield "attained, but the rounded point is not feasible"
        else:
            costs.append(truth.model.cost_at(claims.point.place))
    for cost in costs:
        if not _is_near(cost, minimum, claims):
            yield f"attained at {float(cost)!r}, but the minimum is {_shown(minimum)}"
    if not _agree(claims.attained_at, claims.interval[0], claims):
        yield f"attained at {claims.attained_at!r}, but the bound is {claims.interval[0]!r}"


def _distance(first: Place, second: Place) -> Fraction:
    """The largest difference of a coordinate: the norm that is kindest to a stated radius."""
    return max(abs(a - b) for a, b in zip(first, second, strict=True))


def _mirrored(place: Place, model: TextModel | None) -> Place:
    """The point with every sign flipped, and every boolean too."""
    if model is None:
        return tuple(-value for value in place)
    pairs = zip(model.variables, place, strict=True)
    return tuple(1 - value if variable.is_boolean else -value for variable, value in pairs)


def _false_tight(claims: Claims, truth: ExactTruth) -> Iterator[str]:
    if claims.verdict != "tight":
        return
    if not truth.is_attained:
        yield "tight, but no point reaches the infimum"
    if truth.rank > claims.needed_rank:
        yield f"tight, but an optimum has the rank {truth.rank}"
    radius = claims.radius if math.isfinite(claims.radius) else 0.0
    for first, second in itertools.combinations(truth.minimizers, 2):
        apart = _distance(first, second)
        if claims.symmetry:
            apart = min(apart, _distance(first, _mirrored(second, truth.model)))
        if apart > radius:
            yield f"tight within {radius:.3g}, but two minimisers are {float(apart):.3g} apart"


def _false_minimizers(claims: Claims, truth: ExactTruth) -> Iterator[str]:
    if truth.model is None or truth.minimum is None:
        return
    for point in claims.minimizers:
        yield from _false_point(point, truth.model, claims)
        if not _is_near(cost := truth.model.cost_at(point.place), truth.minimum, claims):
            yield f"one costs {float(cost)!r}, but the minimum is {_shown(truth.minimum)}"
    if claims.lists_all and truth.has_curve:
        yield f"{len(claims.minimizers)} without a warning, but there is a whole curve"
    if claims.lists_all and truth.minimizers:
        # Each listed point stands for the minimiser that is nearest to it.
        found = {
            min(truth.minimizers, key=lambda place: _distance(place, point.place))
            for point in claims.minimizers
        }
        if len(found) < len(truth.minimizers):
            yield f"{len(found)} of {len(truth.minimizers)} without a warning"
