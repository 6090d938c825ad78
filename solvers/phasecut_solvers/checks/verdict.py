"""Is the relaxation tight? Three facts, kept apart, and a verdict."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, ClassVar

import numpy as np

from ..numerics import Array, affords_gram_spectrum, frozen, gram_spectrum
from ..problems import Solution, Status
from ..support import html_table, text_table, threads_for
from .certify import relative_gap
from .local_search import merit
from .points import best_point
from .ranks import RANK_MARGIN, BlockReport, block_reports, numerical_rank, rank_threshold
from .rounding import ROUNDINGS, best_candidate, relaxed_point

#: The dual slack counts as having one null vector when it confines all optima this closely.
UNIQUE_WITHIN = 0.01
#: A point this near the bound, relatively, counts as a global optimum.
PROVED_OPTIMAL = 1e-6
# Without strict complementarity, an eigenvalue is believed only at this many times √gap.
_LOOSE_MARGIN = 1000
_UNFINISHED = (
    "the solve ended at a gap of {gap:.0e} ({status}), so its rank describes the solver, "
    "not the relaxation"
)
_TOO_WIDE = "a gap of {gap:.0e} is too wide to tell the lesser eigenvalues from zero"


class Verdict(StrEnum):
    """What a solve proves about the relaxation. Members compare equal to their strings."""

    TIGHT = "tight"
    LOOSE = "loose"
    UNDECIDED = "undecided"


@dataclass(frozen=True, eq=False, kw_only=True)
class Tightness:
    """The verdict on a relaxation, and the evidence for it.

    For an SDP with no unrelaxed problem, "tight" means that every optimum has rank one at most in
    every block. `rank` and `spectrum` are then those of the block of highest rank.

    Attributes
    ----------
    verdict : Verdict
        "tight" where all three facts hold, "loose" where an accurate solve shows an optimum of
        higher rank, and otherwise "undecided".
    explanation : str
        The verdict in a sentence.
    cost_tight : bool
        The rounded point meets the lower bound, so it is a global optimum.
    rank_one : bool
        The energy-weighted U has one eigenvalue above `threshold`.
    unique : bool
        The dual slack has one null vector, in the sense that `spread` is at most 0.01.
    rank : int or None
        Eigenvalues above the threshold. None, like NaN below, where nothing was solved.
    threshold : float
        Relative to the largest eigenvalue: 10 √gap, kept between 1e-6 and 1e-3.
    spectrum : array
        Eigenvalues of the energy-weighted U as shares of its trace, largest first.
    rounded_cost : float
    spread : float
        The rounded point and every global optimum are proved to lie within this relative
        distance of one centre. Infinite where the dual proves nothing.
    """

    listed: ClassVar = ("eigenvalue_ratio",)

    verdict: Verdict
    explanation: str
    cost_tight: bool = False
    rank_one: bool = False
    unique: bool = False
    rank: int | None = None
    threshold: float = np.nan
    spectrum: Array = field(default_factory=lambda: np.empty(0), repr=False)
    rounded_cost: float = np.nan
    spread: float = np.inf

    @property
    def eigenvalue_ratio(self) -> float:
        """λ₂ / λ₁ of the energy-weighted U."""
        return float(self.spectrum[1] / self.spectrum[0]) if self.spectrum[1:].any() else 0.0

    def facts(self) -> dict[str, str]:
        """What `print` shows."""
        facts = {"verdict": self.explanation}
        if np.isfinite(self.rounded_cost):
            word = {True: "yes", False: "not shown"}
            facts |= {
                "cost-tight": f"{word[self.cost_tight]} (rounded cost {self.rounded_cost:.10g})",
                "rank one": f"{'yes' if self.rank_one else 'no'} "
                f"(rank {self.rank} at threshold {self.threshold:.0e})",
                "unique": f"{word[self.unique]} (spread {self.spread:.1e})",
            }
        return facts

    def __str__(self) -> str:
        return text_table(self.facts())

    def _repr_html_(self) -> str:
        return html_table("Tightness", self.facts())


def tightness(solution: Solution) -> Tightness:
    """Judge the relaxation from a solution and its eigenvector rounding."""
    if (sdp := solution.sdp.unit_diagonal) is None:
        blocks = block_reports(solution) if solution.has_point else []
        return judge_blocks(solution, blocks, rounded_cost(solution))
    return judge(solution, best_candidate(sdp, solution.factor, "eigenvector"))


def rounded_cost(solution: Solution) -> float | None:
    """The objective at the best point of a general SDP's unrelaxed problem, if it has one.

    It is infinite where no feasible point was found.
    """
    origin = solution.sdp.origin
    if not solution.has_point:
        return None
    if origin.source == "signal":
        sdp, factor = relaxed_point(solution)
        return sdp.cost_of(best_candidate(sdp, factor, "eigenvector")) / origin.sign
    if origin.unrelaxed is None:
        return None
    violation, cost = merit(origin.unrelaxed, best_point(solution, origin.unrelaxed, ROUNDINGS))
    return np.inf if violation else cost - origin.offset / origin.sign


def judge_blocks(
    solution: Solution, blocks: list[BlockReport], cost: float | None, fill: Array | None = None
) -> Tightness:
    """Judge a general SDP, given the `rounded_cost` and, for a signal, the gap that has it.

    With no unrelaxed problem, the question is whether every optimal matrix has rank one.
    """
    if not solution.has_point:
        why = f"Undecided: the solve gave no optimum ({solution.status})."
        return Tightness(verdict=Verdict.UNDECIDED, explanation=why)
    if not blocks:
        why = "Undecided: the problem has no semidefinite block, and so no rank."
        return Tightness(verdict=Verdict.UNDECIDED, explanation=why)
    gap, worst = solution.residuals.gap, max(blocks, key=lambda block: block.rank)
    accurate = solution.status is Status.OPTIMAL
    confined = all(block.nullity is not None and block.nullity <= 1 for block in blocks)
    evident = [
        block
        for block in blocks
        if block.rank > 1 and _is_evident(block.spectrum, gap, bool(block.strictly_complementary))
    ]
    found: dict[str, Any] = {
        "rank_one": worst.rank <= 1,
        "rank": worst.rank,
        "threshold": rank_threshold(gap),
    }
    found["spectrum"] = frozen(
        np.maximum(worst.spectrum, 0) / (np.abs(worst.spectrum).sum() or 1.0)
    )
    if cost is not None:
        # Anything as cheap as the point has ⟨Z, X⟩ ≤ cost - bound, as for diag U = 1.
        room = max(cost - solution.lower_bound, 0.0) + 1e-15 * abs(cost)
        second = worst.slack_spectrum[1:2].min(initial=np.inf) * worst.spectrum.sum()
        spread = float(np.sqrt(room / second)) if second > room else np.inf
        if solution.sdp.origin.source == "signal":
            spread = min(spread, _spread_without_bounds(solution, fill))
        meets = bool(room <= PROVED_OPTIMAL * max(abs(solution.objective), solution.sdp.scale))
        return _verdict(solution, found, cost, meets, spread, bool(evident))
    verdict = Verdict.UNDECIDED
    if not accurate:
        why = _UNFINISHED.format(gap=gap, status=solution.status)
    elif worst.rank <= 1 and confined:
        verdict = Verdict.TIGHT
        why = "every matrix has rank one at most, and its slack allows no optimum a higher rank. "
        why += "No unrelaxed problem is known, so tight means that requiring rank one costs nothing"
    elif evident:
        verdict = Verdict.LOOSE
        why = f"an accurate solve found an optimum where {evident[0].name} has rank "
        why += f"{evident[0].rank}. No unrelaxed problem is known, so tight would mean rank one"
    elif worst.rank > 1:
        why = _TOO_WIDE.format(gap=gap)
    else:
        why = "this optimum has rank one at most, but its slack leaves room for others that do not"
    return Tightness(verdict=verdict, explanation=f"{verdict.capitalize()}: {why}.", **found)


def _spread_without_bounds(solution: Solution, fill: Array | None) -> float:
    """What confines all exact fits confines those within the bounds, and is far sharper."""
    sdp, factor = relaxed_point(solution)
    fill = best_candidate(sdp, factor, "eigenvector") if fill is None else fill
    if (form := sdp.reduced) is None or sdp.cost_of(fill) > 1e-9 * sdp.scale:
        return np.inf
    y = np.minimum(solution.dual[: len(form.counts)] / form.counts, 0.5)
    return sdp.spread(form.lift_dual(y, 0.0), fill)


def _is_evident(spectrum: Array, gap: float, strict: bool) -> bool:
    """Whether λ₂ is too large for the gap to hide. Strict complementarity lets it hide less."""
    margin = RANK_MARGIN if strict else _LOOSE_MARGIN
    return bool(spectrum[1] > margin * np.sqrt(max(gap, 1e-20)) * spectrum[0])


def judge(solution: Solution, candidate: Array) -> Tightness:
    """Judge a unit-diagonal relaxation, given a candidate solution of the unrelaxed problem."""
    sdp, gap = solution.sdp.unit_diagonal, solution.residuals.gap
    assert sdp is not None
    weights = sdp.weights / sdp.weights.max() if sdp.weights.any() else np.ones(sdp.size)
    if not affords_gram_spectrum(solution.factor):
        why = "Undecided: the time limit left no room to work out the rank."
        return Tightness(verdict=Verdict.UNDECIDED, explanation=why)
    with threads_for(sdp.size):
        spectrum = gram_spectrum(solution.factor * weights[:, None])
        spread = sdp.spread(solution.dual, candidate)
    cost = sdp.cost_of(candidate)
    spectrum /= spectrum.sum()
    threshold, rank = rank_threshold(gap), numerical_rank(spectrum, gap)
    rounding_gap = relative_gap(sdp, cost, solution.lower_bound)
    cost_tight = bool(rounding_gap <= np.clip(10 * gap, 1e-9, PROVED_OPTIMAL))

    # An optimum clear of zero has a non-zero dual, and rank shows at a lower accuracy.
    clear = abs(solution.lower_bound) > 1e3 * (solution.objective - solution.lower_bound)
    found = {
        "rank_one": rank == 1,
        "rank": rank,
        "threshold": threshold,
        "spectrum": frozen(spectrum),
    }
    evident = rank > 1 and _is_evident(spectrum, gap, clear)
    return _verdict(solution, found, cost, cost_tight, spread, evident)


def _verdict(
    solution: Solution,
    found: dict[str, Any],
    cost: float,
    cost_tight: bool,
    spread: float,
    evident: bool,
) -> Tightness:
    """From the rank, the rounded point's cost, and whether a higher rank is beyond doubt."""
    gap, rank, origin = solution.residuals.gap, found["rank"], solution.sdp.origin
    accurate, unique = solution.status is Status.OPTIMAL, bool(spread <= UNIQUE_WITHIN)
    if cost_tight and rank <= 1 and unique:
        verdict = Verdict.TIGHT
        why = "the rounded point is a global optimum, and no other point fits as well"
    elif accurate and evident:
        verdict = Verdict.LOOSE
        why = f"an accurate solve found an optimum of rank {rank}"
        why += ", though the rounded point is a global optimum too" if cost_tight else ""
    else:
        verdict = Verdict.UNDECIDED
        if not accurate:
            why = _UNFINISHED.format(gap=gap, status=solution.status)
        elif rank > 1:
            why = _TOO_WIDE.format(gap=gap)
        elif cost_tight:
            why = "the rounded point is a global optimum, but nothing proves it the only one"
        elif np.isinf(cost):
            why = "the solution looks rank one, but rounding found no feasible point"
        else:
            why = "the solution looks rank one, but the rounded point does not meet the bound"
    explanation = f"{verdict.capitalize()}: {why}."
    problem = (
        origin.parent.sdp
        if origin.source == "signal" and origin.parent
        else solution.sdp.unit_diagonal
    )
    if problem and (caveat := problem.caveat(cost * abs(origin.sign))):
        if verdict is Verdict.TIGHT:
            explanation = "Tight, but not exact: the rounded point is the best fit there is."
        explanation += f" {caveat}."
    return Tightness(
        verdict=verdict,
        explanation=explanation,
        cost_tight=cost_tight,
        unique=unique,
        rounded_cost=float(cost * abs(origin.sign)),
        spread=spread,
        **found,
    )
