"""Every global minimiser that a solution shows: extracted, refined, and checked one by one."""

import math
import warnings
from functools import partial
from typing import Any

import numpy as np

from ..numerics import Array
from ..problems import Solution, Status
from ..relaxations import Lifted, Rounding, local_minimum
from ..support import InputError, threads_for
from .evidence import judge
from .ranks import INTERIOR_POINT
from .verdict import Verdict

# Coordinates are about 1 in size. Two points this near are the same one.
_SAME = 1e-4
# So are two in one flat valley: these shares of the way between them are optimal too. They are no
# simple fractions, at which a third minimiser might lie.
_SHARES = (math.exp(-1), math.log(2))


def minimizers(solution: Solution) -> list[Any]:
    """The global minimisers of a model from `lift`, or its maximisers if it maximises.

    A flat moment matrix is a mixture of the model's global minimisers. They are extracted from it,
    and refined by local search. A point is returned only if it meets every constraint of the model,
    and its objective meets the proved bound.

    Returns
    -------
    list of dict
        Points like that of `round_solution`, in the order of their coordinates.

    Raises
    ------
    InputError
        If the relaxation is infeasible or unbounded.

    Warns
    -----
    UserWarning
        If no point meets the bound, so that the list is empty. And if the list is not shown to
        hold every minimiser.
    """
    if not isinstance(solution, Solution):
        raise InputError(f"solution: expected a Solution, got {type(solution).__name__}")
    lifted = solution.sdp.relaxation
    if not isinstance(lifted, Lifted):
        raise InputError("solution: it must be of a model from `lift`; try `round_solution`")
    if solution.status.has_no_optimum:
        raise InputError(f"solution: has no minimisers, as it is {solution.status}")

    problem = lifted.problem
    with threads_for(problem.order):
        extracted, is_whole, hints = lifted.extracted(solution)
        points = [min(w, local_minimum(problem, w), key=lifted.merit) for w in extracted]
        optima = _distinct(solution, lifted, points)
        # A matrix that has mixed up near minimisers shows points between them, which then move.
        is_whole = is_whole and len(optima) == len(points) and solution.solver in INTERIOR_POINT
        is_whole = is_whole and solution.status in (Status.OPTIMAL, Status.UNPROVED)
        is_whole = is_whole and all(map(partial(_is_same, solution, lifted), extracted, points))
        if not is_whole:
            best = lifted.refined_point(solution, Rounding())
            others = [local_minimum(problem, w) for w in hints]
            optima = _distinct(solution, lifted, [*optima, best, *others])

    doubt = _doubt(solution, lifted, optima, is_whole)
    if doubt:
        warnings.warn(f"minimizers: {doubt}", stacklevel=2)
    optima.sort(key=lambda w: np.round(w, 3).tolist())
    return [lifted.result_at(solution, w) for w in optima]


def _is_optimal(solution: Solution, lifted: Lifted, w: Array) -> bool:
    """Whether w is feasible, and its cost meets the proved bound."""
    return lifted.is_attained_at(solution, lifted.checked_value_at(w))


def _is_same(solution: Solution, lifted: Lifted, first: Array, second: Array) -> bool:
    """Whether two points stand for the same minimiser."""
    problem, step = lifted.problem, second - first
    if np.abs(step)[:-1][~problem.epigraphs].max() <= _SAME:
        return True
    between = (first + share * step for share in _SHARES)
    has_same_signs = not step[:-1][problem.binary].any()
    return has_same_signs and all(_is_optimal(solution, lifted, w) for w in between)


def _distinct(solution: Solution, lifted: Lifted, points: list[Array]) -> list[Array]:
    """Keep the optimal points, and only the best of those that stand for the same minimiser."""
    kept: list[Array] = []
    for w in sorted(points, key=lifted.merit):
        is_known = any(_is_same(solution, lifted, w, other) for other in kept)
        if not is_known and _is_optimal(solution, lifted, w):
            kept.append(w)
    return kept


def _doubt(solution: Solution, lifted: Lifted, optima: list[Array], is_whole: bool) -> str:
    """What the list of these points does not show, if anything."""
    if optima and is_whole:
        return ""
    judged = judge(solution).tightness
    if not optima:
        verdict = f"{judged.explanation} {judged.advice}".strip()
        return f"no point was found that meets the bound. {verdict}"
    if judged.verdict is not Verdict.TIGHT:
        return (
            "there may be more than these. It takes a clearly flat matrix from an interior-point "
            "method to show them all, so try 'ipm' at a higher order. A whole line of minimisers "
            "cannot be listed"
        )
    if judged.symmetry == "phase":
        return "every turn of this point by a common phase is a minimiser too"
    return ""
