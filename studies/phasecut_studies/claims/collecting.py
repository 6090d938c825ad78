"""Collect all that the library says of a solution, as plain numbers of the minimisation."""

import math
import warnings
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple

import phasecut_solvers as ps

from .models import Place, TextModel
from .truth import ExactTruth


class ClaimedPoint(NamedTuple):
    """A point that is called feasible, and the cost that it is said to have."""

    place: Place
    cost: float


@dataclass(frozen=True)
class Claims:
    """What was said of one problem. The defaults claim nothing.

    Attributes
    ----------
    status, value, interval, zero_tolerance
        Those of the `Solution`.
    verdict, needed_rank, radius, symmetry
        Those of its `Tightness`.
    attained_at : float, optional
        The cost at which the bound is said to be attained.
    point : ClaimedPoint, optional
        That of `round_solution`, if it is called feasible.
    minimizers : tuple of ClaimedPoint
    lists_all : bool
        Whether `minimizers` returned without a warning.
    """

    status: str = "inaccurate"
    value: float = math.nan
    interval: tuple[float, float] = (-math.inf, math.inf)
    zero_tolerance: float = 0.0
    verdict: str = "undecided"
    needed_rank: int = 1
    radius: float = 0.0
    symmetry: str = ""
    attained_at: float | None = None
    point: ClaimedPoint | None = None
    minimizers: tuple[ClaimedPoint, ...] = ()
    lists_all: bool = False


def claims_of(solution: ps.Solution, truth: ExactTruth, always_refine: bool) -> Claims:
    """Ask for the verdict and the points. The truth gives only the sense and the variables.

    A search that does not reach the bound is slow, and the verdict has just made it. So unless
    `always_refine`, the point is then taken as it is rounded.
    """
    sign = truth.sign
    judged = ps.tightness(solution)
    low, high = map(float, solution.interval)
    attained_at = None
    if judged.cost_tight or judged.verdict in ("tight", "attained"):
        has_rounding = not math.isnan(judged.rounded_value)
        attained_at = sign * float(judged.rounded_value if has_rounding else solution.value)
    claims = Claims(
        status=str(solution.status),
        value=sign * float(solution.value),
        interval=(low, high) if sign > 0 else (-high, -low),
        zero_tolerance=float(solution.zero_tolerance),
        verdict=str(judged.verdict),
        needed_rank=judged.needed_rank or 1,
        radius=float(judged.radius),
        symmetry=judged.symmetry,
        attained_at=attained_at,
    )
    if truth.model is None or not solution.has_point:
        return claims

    rounded = ps.round_solution(solution, refine=always_refine or attained_at is not None)
    if rounded.feasible:
        claims = replace(claims, point=_point(rounded, truth.model, sign))
    if attained_at is None:  # `minimizers` would only repeat that search
        return claims
    with warnings.catch_warnings(record=True, action="always") as caught:
        listed = ps.minimizers(solution)
    return replace(
        claims,
        minimizers=tuple(_point(each, truth.model, sign) for each in listed),
        lists_all=not any(warning.category is UserWarning for warning in caught),
    )


def _point(found: Any, model: TextModel, sign: int) -> ClaimedPoint:
    values = {variable.name(): float(value) for variable, value in found.items()}
    place = tuple(Fraction(values[variable.name]) for variable in model.variables)
    return ClaimedPoint(place, sign * float(found.cost))
