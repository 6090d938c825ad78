"""The verdict on a relaxation. It is made here, and nowhere else.

It rests on three questions. Is the bound attained? What is the rank, against the rank that the
problem needs? Is the optimum unique? The module `evidence` answers them, `_verdict_of` turns the
answers into one word, and the rest of this module puts them into sentences.
"""

import math
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, ClassVar

import numpy as np

from ..numerics import Array, frozen, rank_threshold
from ..problems import Solution, Status, rounded_up
from ..relaxations import Relaxation
from ..support import html_table, text_table
from .ranks import BlockReport


class Verdict(StrEnum):
    """What a solve proves about the relaxation. Members compare equal to their strings."""

    #: The bound is attained, at the needed rank, and no optimum has a higher one.
    TIGHT = "tight"
    #: The bound is attained, but rank or uniqueness is not shown.
    ATTAINED = "attained"
    #: An optimum has clearly too high a rank, and no point was found that attains the bound.
    LOOSE = "loose"
    #: Anything else.
    UNDECIDED = "undecided"


@dataclass(frozen=True, eq=False, kw_only=True)
class Tightness:
    """The verdict on a relaxation, and the evidence for it.

    For an SDP with no unrelaxed problem, "tight" means that no optimum has more than the needed
    rank in any block. `rank` and `spectrum` are those of the block that exceeds its need most.

    Attributes
    ----------
    verdict : Verdict
    explanation : str
        The verdict in a sentence or two.
    advice : str
        What to try next, or an empty string.
    cost_tight : bool
        Whether the bound is attained: by the rounded point, which is then a global optimum, or
        with no unrelaxed problem by an optimum of the needed rank.
    unique : bool
        Whether the dual slack leaves room for only one optimum. Where `spread` is finite, that
        means `spread` ≤ 0.01.
    rank : int or None
        How many eigenvalues count. It is None, and the numbers below are NaN, where nothing was
        solved.
    needed_rank : int or None
        The rank of an exact solution: the user's word, or what the constraints force, or 1.
    block, side : str
        The name of the block that `rank` is of, and "primal" or "slack".
    threshold : float
        An eigenvalue counts above this share of the largest. It is ten times the root of the
        solver's error, kept between 1e-6 and 1e-3.
    spectrum : array
        Eigenvalues of the weighted matrix as shares of its trace, largest first.
    rounded_value, rounded_cost : float
        The objective at the rounded point: in the model's own terms, and of the minimisation.
    spread : float
        The rounded point and every global optimum are proved to lie within this relative
        distance of one centre. Infinite where the dual gives no such distance.
    radius : float
        Where the optimum is `unique`: how far any entry of another can be from this one's, in the
        units of your variables. Otherwise infinite.
    symmetry : str
        "sign" or "phase", where a common one of all lifted variables changes no cost, and so is
        left out of `unique`. For boolean variables that is their complement. Otherwise empty.
    truncation_ranks : tuple of int
        For a lift of order 2 or more: the rank of the moment matrix on the monomials up to the
        degree 0, 1, 2, … Of several matrices it is the one that `block` names. Otherwise empty.
    flat : bool or None
        For such a lift: whether in every moment matrix some truncation has the rank of the one
        before it. `rank` is then that of the first such truncation.
    """

    listed: ClassVar = ("eigenvalue_ratio",)

    verdict: Verdict
    explanation: str
    cost_tight: bool = False
    unique: bool = False
    rank: int | None = None
    threshold: float = np.nan
    spectrum: Array = field(default_factory=lambda: np.empty(0), repr=False)
    rounded_cost: float = np.nan
    spread: float = np.inf
    radius: float = np.inf
    needed_rank: int | None = None
    block: str = ""
    side: str = "primal"
    rounded_value: float = np.nan
    symmetry: str = ""
    advice: str = ""
    truncation_ranks: tuple[int, ...] = ()
    flat: bool | None = None

    @property
    def eigenvalue_ratio(self) -> float:
        """λ₂ / λ₁ of the weighted matrix, which is 0 at rank one."""
        if not self.spectrum[1:].any():
            return 0.0
        return float(self.spectrum[1] / self.spectrum[0])

    def facts(self) -> dict[str, str]:
        """What `print` shows: the verdict, the three answers, and any advice."""
        facts = {"verdict": self.explanation}
        if self.rank is not None:
            matrix = matrix_name(self.block, self.side)
            facts["bound attained"] = self._attainment_in_words()
            facts["rank"] = f"{self.rank} in {matrix}, where {self.needed_rank} is needed"
            facts |= self.facts_on_truncations()
            facts["unique optimum"] = self._uniqueness_in_words()
        if self.advice:
            facts["try next"] = self.advice
        return facts

    def facts_on_truncations(self) -> dict[str, str]:
        """The row on a moment matrix's truncations, or none for any other matrix."""
        ranks = self.truncation_ranks
        if not ranks:
            return {}
        listed = f"{self.block} has the ranks {', '.join(map(str, ranks))} up to the degree "
        listed += ", ".join(map(str, range(len(ranks))))
        if not self.flat:
            return {"truncations": f"{listed}; it is not flat"}
        degree = next(t for t in range(1, len(ranks)) if ranks[t] == ranks[t - 1])
        return {"truncations": f"{listed}; it is flat at the degree {degree}"}

    def _attainment_in_words(self) -> str:
        answer = "yes" if self.cost_tight else "not shown"
        if np.isfinite(self.rounded_value):
            return f"{answer} (the rounded point has the value {self.rounded_value:.10g})"
        if self.cost_tight:
            return "yes (by this optimum, which has no more than the needed rank)"
        if self.unique and self.verdict is Verdict.LOOSE:
            return "no (the only optimum has too high a rank)"
        return answer

    def _uniqueness_in_words(self) -> str:
        if not self.unique:
            return "not shown"
        symmetry = f", up to a common {self.symmetry}" if self.symmetry else ""
        return f"yes{symmetry} (no entry of another differs by over {rounded_up(self.radius)})"

    def __str__(self) -> str:
        return text_table(self.facts())

    def _repr_html_(self) -> str:
        return html_table("Tightness", self.facts())


def matrix_name(block: str, side: str) -> str:
    """What a report calls the matrix that was judged, such as "Z" or "the slack of X1"."""
    return f"the slack of {block}" if side == "slack" else block


@dataclass(frozen=True, eq=False, kw_only=True)
class Evidence:
    """The answers to the three questions.

    Attributes
    ----------
    worst : BlockReport
        The judged block whose rank exceeds its need most.
    side, spread, radius
        As for `Tightness`.
    has_optimum : bool
        The solution's matrices are an optimum, and not only a point at which a solver stopped.
    is_attained, is_unique : bool
        These become `Tightness.cost_tight` and `Tightness.unique`.
    is_confined : bool
        The slack allows no optimum more than the needed rank.
    is_radius_of_points : bool
        The radius is of the unrelaxed problem's points, and not of the matrices.
    relaxation, point, value
        The unrelaxed problem if one is known, its best rounded point, and the user's objective
        there. That is NaN unless the point is feasible.
    hint : str
        What else to try if the verdict is not "tight".
    """

    worst: BlockReport
    side: str
    has_optimum: bool
    is_attained: bool
    is_confined: bool = False
    is_unique: bool = False
    spread: float = math.inf
    radius: float = math.inf
    is_radius_of_points: bool = False
    relaxation: Relaxation | None = None
    point: Any = None
    value: float = math.nan
    hint: str = ""

    @property
    def has_needed_rank(self) -> bool:
        """Whether no judged block has more."""
        return self.worst.rank <= self.worst.needed_rank

    @property
    def constraints_left_out(self) -> str:
        """Any constraints that the SDP ignores, so that its looseness proves nothing."""
        return self.relaxation.constraints_left_out if self.relaxation else ""


def undecided(reason: str, *, caveat: str = "", advice: str = "") -> Tightness:
    """The verdict where there is no evidence, for this reason."""
    explanation = _sentences(f"Undecided: {reason}", caveat)
    return Tightness(verdict=Verdict.UNDECIDED, explanation=explanation, advice=_sentences(advice))


def certified(solution: Solution) -> Tightness:
    """The verdict on a model from `sum_of_squares`, where any feasible point is a certificate."""
    if solution.status is Status.INFEASIBLE:
        reason = (
            "no certificate of this degree exists, though the polynomials may still be non-negative"
        )
        return undecided(reason, advice="A higher `degree` may certify more")
    low, high = solution.interval
    if (low if solution.sdp.origin.maximises else -high) == -math.inf:
        advice = "`prove` looks for one exactly. Floats need room to spare, such as a margin in p"
        return undecided(f"no certificate is proved ({solution.status})", advice=advice)
    if not solution.certificate.is_optimal():
        return undecided(
            f"a certificate exists, but this one is not proved the best ({solution.status})"
        )
    reason = "Certified: sums of squares exist that make each polynomial non-negative on its set"
    explanation = _sentences(reason, "None of this degree has a better objective")
    return Tightness(verdict=Verdict.ATTAINED, explanation=explanation, cost_tight=True)


def _verdict_of(evidence: Evidence) -> Verdict:
    if evidence.is_attained:
        is_tight = evidence.has_needed_rank and evidence.is_confined
        return Verdict.TIGHT if is_tight else Verdict.ATTAINED
    is_too_high = evidence.has_optimum and evidence.worst.is_clearly_too_high
    return Verdict.LOOSE if is_too_high and not evidence.constraints_left_out else Verdict.UNDECIDED


def decided(solution: Solution, evidence: Evidence) -> Tightness:
    """The verdict that this evidence supports."""
    worst, relaxation, origin = evidence.worst, evidence.relaxation, solution.sdp.origin
    if relaxation is not None and relaxation.beats_the_bound(solution, evidence.value):
        verdict = Verdict.UNDECIDED
        reason = (
            "Undecided: the rounded point beats the proved bound, so either it is not feasible, or "
            "this SDP does not relax its problem"
        )
        advice = "Check the relaxation's `point_from`, `value_at` and `side`"
    else:
        verdict = _verdict_of(evidence)
        reason, advice = _IN_WORDS[verdict](solution, evidence)
    caveat = relaxation.caveat_about(evidence.point) if relaxation else ""

    value = evidence.value
    if relaxation is not None and math.isnan(value):  # no point is worse than an infeasible one
        value = origin.value_of(math.inf)
    spectrum = np.maximum(worst.scaled_spectrum, 0)
    return Tightness(
        verdict=verdict,
        explanation=_sentences(reason, caveat),
        advice="" if verdict is Verdict.TIGHT else _sentences(advice, evidence.hint),
        cost_tight=evidence.is_attained,
        unique=evidence.is_unique,
        rank=worst.rank,
        needed_rank=worst.needed_rank,
        block=worst.name,
        side=evidence.side,
        threshold=worst.own_threshold or rank_threshold(worst.error),
        spectrum=frozen(spectrum / (spectrum.sum() or 1.0)),
        rounded_cost=(value - origin.offset) * math.copysign(1.0, origin.sign),
        rounded_value=value,
        spread=evidence.spread,
        radius=evidence.radius,
        symmetry=relaxation.common_symmetry if relaxation else "",
        truncation_ranks=worst.truncation_ranks,
        flat=worst.flat,
    )


def _sentences(*texts: str) -> str:
    """The texts that are not empty, each with one full stop."""
    return " ".join(f"{text.rstrip('.')}." for text in texts if text)


def _tight(solution: Solution, evidence: Evidence) -> tuple[str, str]:
    worst, relaxation = evidence.worst, evidence.relaxation
    if relaxation is None:
        return (
            f"Tight: {matrix_name(worst.name, evidence.side)} has rank {worst.rank}, and no "
            "optimum has more than the needed rank. No unrelaxed problem is known, so tight means "
            f"that requiring rank {worst.needed_rank} costs nothing"
        ), ""
    radius = rounded_up(evidence.radius)
    if not evidence.is_radius_of_points:
        others = f"no entry of another optimal matrix differs by over {radius}"
    elif evidence.radius == 0:
        others = "there is no other"
    else:
        others = f"no entry of another differs by over {radius}"
    but_for = {
        "": "",
        "sign": ", but for flipping every sign (or boolean)",
        "phase": ", but for turning every phase alike",
    }
    headline = (
        relaxation.headline_if_tight(solution) or "Tight: the rounded point is a global optimum"
    )
    return f"{headline}, and {others}{but_for[relaxation.common_symmetry]}", ""


def _attained(solution: Solution, evidence: Evidence) -> tuple[str, str]:
    worst = evidence.worst
    if evidence.relaxation is None:
        return (
            f"Attained: this optimum has no more than the needed rank {worst.needed_rank}, but its "
            "slack leaves room for optima of a higher rank"
        ), ""
    doubt = "nothing proves it the only one"
    if evidence.has_optimum and worst.is_clearly_too_high:
        doubt = f"the relaxation also has an optimal matrix of rank {worst.rank}"
    advice = "`minimizers` lists the optima that it can extract" if worst.truncation_ranks else ""
    return f"Attained: the rounded point is a global optimum, but {doubt}", advice


def _loose(solution: Solution, evidence: Evidence) -> tuple[str, str]:
    rank, needed = evidence.worst.rank, evidence.worst.needed_rank
    if evidence.relaxation is not None:
        return (
            f"Loose: an accurate solve found an optimum of rank {rank}, and no rounded point "
            "meets the bound"
        ), evidence.relaxation.advice_if_loose
    matrix = matrix_name(evidence.worst.name, evidence.side)
    if evidence.is_unique:
        return (
            f"Loose: {matrix} has rank {rank} at every optimum, and {needed} is needed. Their "
            f"entries differ by at most {rounded_up(evidence.radius)}"
        ), f"No unrelaxed problem is known; if rank {rank} is exact for yours, say so with `rank`"
    return (
        f"Loose: {matrix} has rank {rank} at this optimum, and {needed} is needed. Another optimum "
        "may still have that rank"
    ), "`reduce_rank` looks for an optimum of lower rank"


def _undecided(solution: Solution, evidence: Evidence) -> tuple[str, str]:
    status, relaxation = solution.status, evidence.relaxation
    error = f"a {solution.sdp.name_of_the_error} of {solution.residuals.gap:.0e}"
    advice = "" if relaxation is None else relaxation.advice_if_loose
    if status is Status.UNPROVED:
        reason = "the bounds are not proved to meet, so this matrix may be no optimum"
        advice = _advice_on_the_solve(solution)
    elif not solution.certificate.is_optimal():
        reason = (
            f"the solve ended at {error} ({status}), so its rank describes the solver, not the "
            "relaxation"
        )
        advice = _advice_on_the_solve(solution)
    elif not evidence.has_optimum:
        reason = "the bounds have met, but nothing shows that any matrix attains them"
        advice = "Bound the matrix, as by a limit on its trace"
    elif evidence.worst.is_clearly_too_high:
        reason = f"the relaxation is loose without {evidence.constraints_left_out}"
    elif not evidence.has_needed_rank:
        reason = f"{error} is too large to tell the lesser eigenvalues from zero"
        is_by_ipm = solution.solver in ("ipm", "reduce_rank")
        lower = "`reduce_rank` looks for an optimum of lower rank"
        advice = lower if is_by_ipm else _advice_on_the_solve(solution)
    elif relaxation is None:
        reason = "without the eigenvalues that are too small to count, it is no optimum"
        advice = "Solve it more accurately, as with 'ipm', or 'ipm:digits=60'"
    elif math.isnan(evidence.value):
        reason = "the matrix has the needed rank, but rounding found no feasible point"
    else:
        reason = "the matrix has the needed rank, but the rounded point does not meet the bound"
    return f"Undecided: {reason}", advice


def _advice_on_the_solve(solution: Solution) -> str:
    """What may help where the solve itself has fallen short."""
    if solution.claimed_status is Status.TIME_LIMIT:
        return "Allow more time"
    if solution.solver != "ipm":
        if solution.choice:  # "auto" has found the problem too large for ipm
            return "Solve it more accurately, as with 'auto:tolerance=1e-10'"
        return "Solve it more accurately, as the solver 'ipm' does"
    if solution.status is Status.ITERATION_LIMIT:
        return (
            "Allow more iterations, as in 'ipm:max_iterations=300'. If that changes nothing, check "
            "that the optimum is finite and attained"
        )
    low, high = solution.interval
    if -math.inf < low <= 0 <= high < math.inf:
        size = rounded_up(max(-low, high))
        return f"If {size} is as good as 0 for you, pass that as `zero_tolerance`"
    return (
        "A proof needs strictly feasible points, and data whose terms do not cancel. Give the "
        "variables bounds, and move their origin near the solution"
    )


#: For each verdict, what makes its explanation and its advice.
_IN_WORDS = {
    Verdict.TIGHT: _tight,
    Verdict.ATTAINED: _attained,
    Verdict.LOOSE: _loose,
    Verdict.UNDECIDED: _undecided,
}
