"""Look for an optimum of lower rank.

The optima of a semidefinite program form a face of its feasible set. An interior-point method ends
inside that face, at an optimum of the highest rank, called the *centre* here. This module finds the
face from the centre, lets `walking` propose points of lower rank in it, and checks each of them.
"""

import time
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..checks import OptimalFace, Question, Side, face_effort, face_of, least_pivot, tightness
from ..numerics import Array, Chain, Pair, Reduction, numerical_rank
from ..problems import Answer, Optimum, Solution, Status
from ..solving import certify, solve
from ..support import (
    InputError,
    clock,
    require_bytes,
    require_count,
    require_positive,
    threads_for,
)
from .walking import extreme_point, ranks_of, reweighted

# Another point is another optimum if a scaled entry of its matrices differs by this much. Nearer
# ones lie within the solver's error of any optimum.
_DISTINCT = 1e-2
# The work on a matrix of order n takes about this many times n³ flops.
_FLOPS_PER_CUBE = 200.0

_STILL_OPTIMAL = "The point returned is optimal."


class _Start(NamedTuple):
    """Where the search starts, and which cones it is about.

    Attributes
    ----------
    whole : Optimum
        The centre, as a point of the whole program.
    bases, widest : list of array
        For each cone, columns that span the face in which the centre lies, and the face that holds
        every optimum. `widest` is None where the optima are known to be many.
    needed : dict
        The needed rank of each matrix that is judged, by its number among the bases.
    way : Reduction
        From the problem to that program.
    """

    whole: Optimum
    bases: list[Any]
    widest: list[Any] | None
    needed: dict[int, int]
    way: Reduction


def reduce_rank(
    solution: Solution,
    *,
    time_limit: float | None = 60.0,
    seed: int = 0,
    rank: int | None = None,
    block: Any = None,
    side: str | None = None,
) -> Solution:
    """Look among the optima for one of lower rank.

    It walks within the optimal face to an extreme point (Barvinok, 1995; Pataki, 1998). Then it
    tries log-det reweighting on that face (Fazel, Hindi and Boyd, 2003), and keeps the lowest rank.
    The whole face is seen only from the optimum of highest rank, so a solution from another back
    end is first solved again by `ipm`.

    Parameters
    ----------
    solution : Solution
    time_limit : float, optional
        Seconds. It returns within 1.5 times this, plus 2 s.
    seed : int
    rank, block, side
        As for `tightness`.

    Returns
    -------
    Solution
        Checked like any other, so its `status` says whether it is still optimal. Its `remark`
        says whether the first rank belonged to the solver or to the relaxation.
    """
    if not isinstance(solution, Solution) or not solution.has_point:
        raise InputError("solution: expected a Solution that holds a point")
    require_count("seed", seed, 0)
    if time_limit is not None:
        require_positive("time_limit", time_limit)
    began = time.perf_counter()
    sdp = solution.sdp
    question = Question(rank, block, side).completed_for(sdp)
    if not question.blocks_of(sdp):
        return _unchanged(solution, "the problem has no semidefinite block")

    def rank_of(each: Solution) -> int | None:
        return tightness(each, rank=rank, block=block, side=side).rank

    with clock.limited(time_limit), threads_for(sdp.size):
        centre = solution
        if solution.solver != "ipm" or not solution.certificate.is_optimal():
            centre = solve(sdp, "ipm", time_limit=None if time_limit is None else time_limit / 2)
            centre = replace(centre, attempts=(*solution.attempts, *centre.attempts))
        if centre.status is not Status.OPTIMAL:
            return _unchanged(solution, f"ipm found no optimum to start from ({centre.status})")
        flops = _FLOPS_PER_CUBE * sdp.formulations["as-written"].shape.power(3)
        if sdp.is_complex:
            flops /= 8  # the shape counts a complex matrix at twice its order
        if not clock.affords(flops):
            return _unchanged(solution, "the time limit is too short for a problem of this size")
        start = _start(centre, question)
        flops, needed_bytes = face_effort(start.whole.program, start.widest or start.bases)
        require_bytes(needed_bytes, "solution: its optimal face", "Use a smaller problem.")
        if not clock.affords(2 * flops):
            return _unchanged(solution, "the time limit is too short for a face of this size")

        program, error = start.whole.program, centre.residuals.gap
        if start.widest and least_pivot(program, start.widest, error, set(start.needed)):
            return replace(centre, remark=_only_optimum(rank_of(centre)))
        found, has_others = _lowest(centre, start, np.random.default_rng(seed), began)
        before, after = rank_of(solution), rank_of(found)
        was_lower = before is not None and after is not None and before < after
        if was_lower and solution.status is Status.OPTIMAL:
            found = solution
            after = before
            has_others = True
        return replace(found, remark=_remark(before, after, start, has_others))


def _unchanged(solution: Solution, reason: str) -> Solution:
    """The same solution, with a remark that says why no lower rank was looked for."""
    return replace(solution, remark=f"Its rank was left: {reason}.")


def _start(centre: Solution, question: Question) -> _Start:
    """Find the faces about the centre, for the side and the matrices that the question is about."""
    sdp = centre.sdp
    reduced = sdp.formulations.get("reduced") if question.is_about_rounding(sdp) else None
    whole = None if reduced is None else reduced.as_optimum(centre.factor, centre.dual)
    if whole is not None:
        # It has no slack. But ipm's optimum has the highest rank, so its range holds every other.
        values, vectors = np.linalg.eigh(whole.program.blocks(whole.point)[0])
        rank = numerical_rank(values[::-1], centre.residuals.gap)
        bases = [vectors[:, -rank:]]
        return _Start(whole, bases, widest=bases, needed={0: 1}, way=whole)

    side = Side(centre, question.is_on_our_slack(sdp))
    own_rank = None if sdp.relaxation is None else sdp.relaxation.needed_rank
    reports = side.reports(question.rank or own_rank)
    needed = {
        side.presolved_blocks[number]: reports[number].needed_rank
        for number in question.blocks_of(sdp)
        if number in side.presolved_blocks
    }
    widest = None if side.is_slack and side.presolved.is_on_a_face else side.bases(widest=True)
    whole = side.as_point()
    return _Start(whole, side.bases(widest=False), widest, needed, Chain(side.presolved, whole))


def _lowest(
    centre: Solution, start: _Start, rng: np.random.Generator, began: float
) -> tuple[Solution, bool]:
    """The optimum of lowest rank that passes the check, and whether a second optimum did."""
    face = face_of(start.whole.program, start.whole.point, start.bases, centre.residuals.gap)
    if not set(face.numbers) & set(start.needed):
        return centre, False
    is_judged_cone = np.isin(face.numbers, list(start.needed))
    is_judged = np.repeat(is_judged_cone, np.diff(face.program.starts))  # for each entry of a point
    excess = _excess(face, start, face.centre)
    points = sorted(_candidates(face, start, rng), key=lambda x: _excess(face, start, x))
    for point in points:
        is_lower = _excess(face, start, point) < excess
        if not is_lower and np.abs(point - face.centre)[is_judged].max() < _DISTINCT:
            continue
        found = _checked(centre, start.way.invert(Pair(face.expand(point), None)), began)
        if found.status is Status.OPTIMAL:
            lowest = found if is_lower else centre
            return lowest, True
    return centre, False


def _excess(face: OptimalFace, start: _Start, point: Array) -> int:
    """By how much the judged matrices' ranks exceed their needs, in all."""
    ranks = zip(face.numbers, ranks_of(face.program, point), strict=True)
    return sum(max(rank - start.needed.get(number, rank), 0) for number, rank in ranks)


def _candidates(face: OptimalFace, start: _Start, rng: np.random.Generator) -> list[Array]:
    """Extreme points of the face, which have a low rank.

    The first is reached from the centre. While the rank is too high, more are reached after log-det
    reweighting: of that first point, and then of the centre.
    """

    def is_low_enough(point: Array) -> bool:
        return _excess(face, start, point) == 0

    points = [extreme_point(face.program, face.centre, rng)]
    for first in (points[0], face.centre):
        if not is_low_enough(points[-1]):
            lighter = reweighted(face.program, first, is_low_enough)
            points.append(extreme_point(face.program, lighter, rng))
    return points


def _checked(centre: Solution, pair: Pair, began: float) -> Solution:
    """Certify another point of the face as a solution. The centre's bounds hold for it too."""
    answer = Answer(
        status=Status.OPTIMAL,
        point=pair.x,
        factor=pair.factors[0] if pair.x is None else None,
        dual=pair.y,
        formulation=centre.formulation,
    )
    found = certify(
        centre.sdp,
        answer,
        solver="reduce_rank",
        reason="another optimum may have a lower rank",
        seconds=time.perf_counter() - began,
        known=centre.certificate.proved,
    )
    return replace(found, attempts=(*centre.attempts, *found.attempts))


def _only_optimum(rank: int | None) -> str:
    """The remark for a problem whose optimum is shown to be unique."""
    subject = "The rank" if rank is None else f"Rank {rank}"
    return (
        f"{subject} belongs to the relaxation: the constraints leave one optimum. {_STILL_OPTIMAL}"
    )


def _remark(before: int | None, after: int | None, start: _Start, has_others: bool) -> str:
    """The remark on what the search found, given the ranks before and after it."""
    if before is None or after is None:
        return _STILL_OPTIMAL
    if after < before:
        finding = f"Rank {before} belonged to the solver: another optimum has rank {after}"
    elif after <= min(start.needed.values(), default=1):
        finding = f"Rank {after} is no more than is needed"
    elif clock.expired():
        finding = f"No optimum of rank below {after} was found within the time limit"
    elif has_others:
        finding = f"No optimum of rank below {after} was found, but there are other optima"
    else:
        finding = f"No other optimum was found, but nothing shows that rank {after} is the lowest"
    return f"{finding}. {_STILL_OPTIMAL}"
