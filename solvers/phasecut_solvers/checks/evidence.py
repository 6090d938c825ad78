"""Answer a solution's three questions: is the bound attained, at what rank, and only there?

Where the SDP stands for a known problem, its `Relaxation` supplies the rounded points.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from ..numerics import row_inner
from ..problems import Solution, Status
from ..proofs import Interval
from ..relaxations import Relaxation, relaxation_of
from ..support import InputError, threads_for
from .digit_reading import in_digits
from .matrix_reading import Reading, reading_of
from .question import Question
from .ranks import BlockReport, of_truncations
from .verdict import Evidence, Tightness, Verdict, certified, decided, undecided

# An optimum counts as unique when the spread is at most this.
_UNIQUE_WITHIN = 0.01

_DEFAULT_QUESTION = Question()


@dataclass(frozen=True, eq=False)
class Judged:
    """A verdict, and what was worked out on the way to it.

    Attributes
    ----------
    tightness : Tightness
    blocks : tuple of BlockReport
        One for each semidefinite block.
    points, values : dict
        The rounded points by name, and the user's objective at each, or NaN if it is infeasible.
    best : str or None
        The name of the best of them.
    """

    tightness: Tightness
    blocks: tuple[BlockReport, ...] = ()
    points: dict[str, Any] = field(default_factory=dict)
    values: dict[str, float] = field(default_factory=dict)
    best: str | None = None


def tightness(
    solution: Solution, *, rank: int | None = None, block: Any = None, side: str | None = None
) -> Tightness:
    """Judge the relaxation from a solution and its rounding.

    Parameters
    ----------
    solution : Solution
    rank : int, optional
        The rank of an exact solution, such as 3 for rotations. By default it is the order of a
        definite block that the constraints fix, or else 1.
    block : str, cvxpy.Variable or a list of them, optional
        The semidefinite blocks to judge, by name. By default all are judged.
    side : {"primal", "slack"}, optional
        Whether to judge the problem's own matrices, or their dual slacks. A file from a modelling
        tool often holds the user's matrix as a slack. By default that side is taken where it has
        the pattern of a moment matrix.
    """
    if not isinstance(solution, Solution):
        raise InputError(f"solution: expected a Solution, got {type(solution).__name__}")
    return judge(solution, Question(rank, block, side)).tightness


def judge(
    solution: Solution,
    question: Question = _DEFAULT_QUESTION,
    *,
    point: Any = None,
    thorough: bool = False,
) -> Judged:
    """Gather the evidence on a solution, and have it decided.

    A given `point` of the unrelaxed problem stands in for the rounded ones. If `thorough`, every
    rounding is tried, even after one has attained the bound, and every spectrum is worked out.
    """
    sdp = solution.sdp
    question = question.completed_for(sdp)
    numbers = question.blocks_of(sdp)
    if sdp.origin.is_certificate and question.is_open and sdp.relaxation is None:
        return _of_a_certificate(solution, question)
    obstacle = _why_there_is_nothing_to_judge(solution, question, numbers)
    if obstacle is not None:
        return Judged(obstacle)

    relaxation = relaxation_of(sdp) if question.is_about_rounding(sdp) else None
    points: dict[str, Any] = {}
    values: dict[str, float] = {}
    best = None
    if relaxation is not None:
        points, values = _rounded_points(solution, relaxation, point, thorough)
        best = min(values, key=lambda name: relaxation.sorting_key(sdp, values[name]))

    reading = _reading(solution, question)
    if reading is None:
        reason = "time or memory left no room to work out the rank"
        return Judged(undecided(reason), (), points, values, best)
    with threads_for(sdp.size):
        blocks = reading.reports(relaxation.needed_rank if relaxation else question.rank, thorough)
        judged = [blocks[number] for number in numbers]
        if relaxation is None or best is None:
            evidence = _of_ranks_alone(solution, question, reading, numbers, judged)
        else:
            moments = relaxation.moment_matrices(solution)
            if max(numbers) < len(moments):
                judged = [of_truncations(moments[number]) for number in numbers]
            evidence = _with_point(solution, relaxation, points[best], values[best], judged)
            evidence = _with_uniqueness(solution, question, reading, evidence)
    return Judged(decided(solution, evidence), tuple(blocks.values()), points, values, best)


def _reading(solution: Solution, question: Question) -> Reading | None:
    if solution.exact:
        return in_digits(solution, question)
    return reading_of(solution.sdp, solution, question)


def _of_a_certificate(solution: Solution, question: Question) -> Judged:
    """A rank only counts the squares. It is reported, and not judged."""
    reading = _reading(solution, question) if solution.has_point else None
    blocks = reading.reports(None, thorough=True).values() if reading else ()
    return Judged(certified(solution), tuple(blocks))


def _why_there_is_nothing_to_judge(
    solution: Solution, question: Question, numbers: list[int]
) -> Tightness | None:
    """The verdict "undecided" if there is no optimum, no matrix or no question; otherwise None."""
    sdp = solution.sdp
    if solution.status is Status.UNBOUNDED and sdp.relaxation is not None:
        reason, advice = sdp.relaxation.if_unbounded(sdp)
        return undecided(reason, advice=advice)
    if solution.status.has_no_optimum:
        return undecided(f"the problem is {solution.status}, so there is no optimum to judge")
    if not solution.can_be_rounded:
        advice = "Allow more time" if solution.status is Status.TIME_LIMIT else "Try another solver"
        return undecided(f"the solve gave no optimum ({solution.status})", advice=advice)
    if not numbers:
        return undecided("the problem has no semidefinite block, and so no rank")
    if sdp.origin.lost_relaxation and sdp.relaxation is None and question.is_open:
        name = sdp.origin.lost_relaxation
        return undecided(
            f"it was judged by your {name}, which an archive cannot keep",
            advice=f"Call `{name}().attached_to` on it again, or say what to judge with `rank`",
        )
    return None


def _rounded_points(
    solution: Solution, relaxation: Relaxation, given: Any, thorough: bool
) -> tuple[dict[str, Any], dict[str, float]]:
    """Points of the unrelaxed problem by name, and the user's objective at each."""
    points: dict[str, Any] = {}
    values: dict[str, float] = {}
    offered = relaxation.points_to_judge(solution, thorough) if given is None else [("", given)]
    for name, point in offered:
        points[name] = point
        values[name] = relaxation.checked_value_at(point)
        if not thorough and relaxation.is_attained_at(solution, values[name]):
            break
    return points, values


def _worst(blocks: list[BlockReport]) -> BlockReport:
    """The block whose rank exceeds its need most, of those where that is beyond doubt if any."""
    return max(blocks, key=lambda block: (block.is_clearly_too_high, block.excess))


def _of_ranks_alone(
    solution: Solution,
    question: Question,
    reading: Reading,
    numbers: list[int],
    blocks: list[BlockReport],
) -> Evidence:
    """With no unrelaxed problem, an optimum attains the bound if it can have the needed rank."""
    worst = _worst(blocks)
    has_optimum = solution.certificate.is_optimal() and reading.has_an_optimum
    radius = reading.radius_of_optima(numbers, with_free=False) if has_optimum else math.inf
    side = question.side_of(solution.sdp)
    is_confined = all(block.highest_rank <= block.needed_rank for block in blocks)
    if not is_confined and len(blocks) == 1 and side == "primal":
        is_confined = _is_tight_before_the_edit(solution, worst)
    hint = ""
    if solution.sdp.origin.source == "file" and side == "primal":
        slack_rank = max(block.order - (block.nullity or block.rank) for block in blocks)
        hint = (
            f"If a modelling tool wrote the file, your matrix may be the slack, of rank "
            f'{slack_rank}: judge it with side="slack"'
        )
    ranks = {number: block.rank for number, block in zip(numbers, blocks, strict=True)}
    has_needed_rank = has_optimum and worst.rank <= worst.needed_rank
    return Evidence(
        worst=worst,
        side=side,
        has_optimum=has_optimum,
        is_attained=has_needed_rank and reading.is_optimal_at(ranks),
        is_confined=is_confined,
        is_unique=radius < math.inf,
        radius=radius,
        hint=hint,
    )


def _is_tight_before_the_edit(solution: Solution, block: BlockReport) -> bool:
    """Constraints that do not raise the optimum leave only optima of the model without them."""
    unedited, parent = solution.unedited, solution.sdp.origin.parent
    if unedited is None or parent is None or block.name != parent.variable:
        return False
    both = Interval(unedited.lower_bound, unedited.upper_bound).widened_to(solution.interval.high)
    is_no_higher = both.has_met(solution.zero_tolerance)
    return is_no_higher and judge(unedited).tightness.verdict is Verdict.TIGHT


def _with_point(
    solution: Solution, relaxation: Relaxation, point: Any, value: float, blocks: list[BlockReport]
) -> Evidence:
    """The ranks, and whether the best rounded point attains the bound."""
    return Evidence(
        worst=_worst(blocks),
        side=relaxation.side,
        has_optimum=solution.certificate.is_optimal(),
        is_attained=relaxation.is_attained_at(solution, value),
        relaxation=relaxation,
        point=point,
        value=value,
    )


def _with_uniqueness(
    solution: Solution, question: Question, reading: Reading, evidence: Evidence
) -> Evidence:
    """Add how closely the dual slack confines all optima to the rounded point."""
    relaxation, point = evidence.relaxation, evidence.point
    assert relaxation is not None
    numbers = question.blocks_of(solution.sdp)
    spread = relaxation.spread_about(solution, point)
    if spread is None:
        objective = relaxation.objective_at(solution.sdp, point)
        vectors = relaxation.vectors_at(point)
        spread = reading.spread(numbers, vectors, objective, with_free=question.block is None)
    if spread is None:
        # A point that attains the bound is an optimum, and so is the only one if there is one.
        radius = reading.radius_of_optima(numbers, with_free=False)
        is_unique = radius < math.inf
        may_fall = evidence.worst.rank > evidence.worst.needed_rank and not is_unique
        hint = "`reduce_rank` may also find an optimum of lower rank" if may_fall else ""
        return replace(
            evidence, is_confined=is_unique, is_unique=is_unique, radius=radius, hint=hint
        )
    is_unique = bool(spread <= _UNIQUE_WITHIN)
    evidence = replace(evidence, is_confined=is_unique, is_unique=is_unique, spread=spread)
    if not is_unique:
        return evidence
    of_points = relaxation.radius_in_own_units(spread, point)
    if of_points is not None:
        return replace(evidence, radius=of_points, is_radius_of_points=True)
    # Two matrices of trace n, each within this angle of one direction, are 4 n angles apart.
    factor = relaxation.factor_to_round(solution)
    diagonal = row_inner(factor, factor)
    return replace(evidence, radius=4 * spread * len(diagonal) * float(diagonal.max()))
