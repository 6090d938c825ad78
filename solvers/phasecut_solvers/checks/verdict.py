"""Is the relaxation tight? Three facts, kept apart, and a verdict."""

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from ..numerics import Array, affords_gram_spectrum, frozen, gram_spectrum
from ..problems import Solution, Status
from ..support import html_table, text_table, threads_for
from .certify import relative_gap
from .rounding import best_candidate

#: The dual slack counts as having one null vector when it confines all optima this closely.
UNIQUE_WITHIN = 0.01
# A gap of ε can hide eigenvalues of about √ε, because exact magnitudes leave no strict
# complementarity. The factors are margins on that estimate.
_RANK_MARGIN = 10
_LOOSE_MARGIN = 1000


class Verdict(StrEnum):
    """What a solve proves about the relaxation. Members compare equal to their strings."""

    TIGHT = "tight"
    LOOSE = "loose"
    UNDECIDED = "undecided"


@dataclass(frozen=True, eq=False, kw_only=True)
class Tightness:
    """The verdict on a relaxation, and the evidence for it.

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
        return float(self.spectrum[1] / self.spectrum[0]) if len(self.spectrum) > 1 else 0.0

    def _facts(self) -> dict[str, str]:
        facts = {"verdict": self.explanation}
        if self.rank is not None:
            word = {True: "yes", False: "not shown"}
            facts |= {
                "cost-tight": f"{word[self.cost_tight]} (rounded cost {self.rounded_cost:.10g})",
                "rank one": f"{'yes' if self.rank_one else 'no'} "
                f"(rank {self.rank} at threshold {self.threshold:.0e})",
                "unique": f"{word[self.unique]} (spread {self.spread:.1e})",
            }
        return facts

    def __str__(self) -> str:
        return text_table(self._facts())

    def _repr_html_(self) -> str:
        return html_table("Tightness", self._facts())


def tightness(solution: Solution) -> Tightness:
    """Judge the relaxation from a solution and its eigenvector rounding."""
    return judge(solution, best_candidate(solution, "eigenvector"))


def judge(solution: Solution, candidate: Array) -> Tightness:
    """Judge the relaxation, given a candidate solution of the unrelaxed problem."""
    sdp, gap = solution.sdp, solution.residuals.gap
    weights = sdp.weights / sdp.weights.max() if sdp.weights.any() else np.ones(sdp.size)
    if not affords_gram_spectrum(solution.factor):
        why = "Undecided: the time limit left no room to work out the rank."
        return Tightness(verdict=Verdict.UNDECIDED, explanation=why)
    with threads_for(sdp.size):
        spectrum = gram_spectrum(solution.factor * weights[:, None])
        spread = sdp._spread(solution.dual, candidate)
    rounded_cost = sdp._cost_of(candidate)
    spectrum /= spectrum.sum()
    resolution = np.sqrt(max(gap, 1e-20))
    threshold = float(np.clip(_RANK_MARGIN * resolution, 1e-6, 1e-3))
    rank = int(np.count_nonzero(spectrum > threshold * spectrum[0]))
    rounding_gap = relative_gap(sdp, rounded_cost, solution.lower_bound)
    cost_tight = bool(rounding_gap <= np.clip(10 * gap, 1e-9, 1e-6))
    unique = bool(spread <= UNIQUE_WITHIN)

    # An optimum clear of zero has a non-zero dual, and rank shows at a lower accuracy.
    clear = abs(solution.lower_bound) > 1e3 * (solution.objective - solution.lower_bound)
    margin = _RANK_MARGIN if clear else _LOOSE_MARGIN
    accurate = solution.status is Status.OPTIMAL
    if cost_tight and rank == 1 and unique:
        verdict = Verdict.TIGHT
        why = "the rounded point is a global optimum, and no other point fits as well"
    elif accurate and rank > 1 and spectrum[1] > margin * resolution * spectrum[0]:
        verdict = Verdict.LOOSE
        why = f"an accurate solve found an optimum of rank {rank}"
        why += ", though the rounded point is a global optimum too" if cost_tight else ""
    else:
        verdict = Verdict.UNDECIDED
        if not accurate:
            why = f"the solve ended at a gap of {gap:.0e} ({solution.status}), so its rank "
            why += "describes the solver, not the relaxation"
        elif rank > 1:
            why = f"a gap of {gap:.0e} is too wide to tell the lesser eigenvalues from zero"
        elif cost_tight:
            why = "the rounded point is a global optimum, but nothing proves it the only one"
        else:
            why = "the solution looks rank one, but the rounded point does not meet the bound"
    explanation = f"{verdict.capitalize()}: {why}."
    if caveat := sdp._caveat(rounded_cost):
        if verdict is Verdict.TIGHT:
            explanation = "Tight, but not exact: the rounded point is the best fit there is."
        explanation += f" {caveat}."
    return Tightness(
        verdict=verdict,
        explanation=explanation,
        cost_tight=cost_tight,
        rank_one=rank == 1,
        unique=unique,
        rank=rank,
        threshold=threshold,
        spectrum=frozen(spectrum),
        rounded_cost=float(rounded_cost),
        spread=spread,
    )
