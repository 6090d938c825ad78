"""What `inpaint` returns."""

from dataclasses import dataclass, field, replace
from functools import cached_property

from phasecut_solvers import Solution, Tightness, Verdict
from phasecut_solvers.checks import block_reports, judge, judge_blocks
from phasecut_solvers.numerics import Array
from phasecut_solvers.support import html_table, text_table

from .problem import as_inpainting


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """A restored signal, and how far to trust it.

    Attributes
    ----------
    signal : (L,) array
        Known samples are untouched. Floating-point input keeps its type; integers give float64.
    missing : (L,) bool array
    method : str
    fit : str
        "exact" where the signal has the given magnitudes to 120 dB, "best-found" where it does
        not, "posterior-mean" where `auto` averaged over noise, and "blind" for a baseline.
    loss : float
        ‖|Φ signal| - b‖² on the unitary scale; NaN for a baseline.
    noise : float or None
        The noise level behind a posterior mean, in the units of the given magnitudes.
    solution : Solution or None
        None where no relaxation was solved.
    time : float
        Seconds.
    """

    signal: Array = field(repr=False)
    missing: Array = field(repr=False)
    method: str
    fit: str
    loss: float
    noise: float | None = None
    solution: Solution | None = field(default=None, repr=False)
    time: float
    _best_fill: Array | None = field(default=None, repr=False)
    _caveat: str = field(default="", repr=False)

    @cached_property
    def tightness(self) -> Tightness:
        """The verdict on the relaxation, worked out on first use."""
        if self.solution is None or self._best_fill is None:
            why = "Undecided: no relaxation was solved." + f" {self._caveat}." * bool(self._caveat)
            return Tightness(verdict=Verdict.UNDECIDED, explanation=why)
        if (parent := self.solution.sdp.origin.parent) is not None:  # the relaxation with bounds
            blocks = block_reports(self.solution) if self.solution.has_point else []
            cost = parent.sdp.cost_of(self._best_fill) / self.solution.sdp.origin.sign
            return judge_blocks(self.solution, blocks, cost, self._best_fill)
        judged = judge(self.solution, self._best_fill)
        if judged.verdict is Verdict.LOOSE and as_inpainting(self.solution.sdp).bounds:
            why = "Undecided: the relaxation is loose without the bounds; method 'cr' adds them."
            return replace(
                judged,
                verdict=Verdict.UNDECIDED,
                explanation=why + f" {self._caveat}." * bool(self._caveat),
            )
        return judged

    def _facts(self) -> dict[str, str]:
        if not self.missing.any():
            return {"restored": "nothing is missing"}
        facts = {
            "restored": f"{self.missing.sum()} of {len(self.missing)} samples",
            "method": f"{self.method}, {self.time:.2f} s",
            "fit": self.fit if self.fit == "blind" else f"{self.fit} (loss {self.loss:.3g})",
        }
        if self.noise is not None:
            facts["noise level"] = f"{self.noise:.3g}"
        if (solution := self.solution) is not None:
            facts["solver"] = (
                f"{solution.solver} ({solution.formulation}): {solution.status}, "
                f"gap {solution.residuals.gap:.0e}"
            )
        return facts | self.tightness.facts()

    def __str__(self) -> str:
        return text_table(self._facts())

    def _repr_html_(self) -> str:
        return html_table("Result", self._facts())
