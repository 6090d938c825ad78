"""Everything that one solve says about rank and tightness."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ..backends import Solver, solve
from ..checks import ROUNDINGS, Tightness, best_candidate, judge
from ..formats import Source, open_source
from ..numerics import Array, affords_gram_spectrum, gram_spectrum
from ..problems import Solution, UnitDiagonalSDP
from ..support import clock, html_table, require_positive, text_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, kw_only=True)
class Inspection:
    """A report on a relaxation. `print` it, or call `figure`.

    Attributes
    ----------
    solution : Solution
    tightness : Tightness
        The verdict, the energy-weighted spectrum, and the numerical rank with its threshold.
    raw_spectrum : array
        Eigenvalues of U as shares of its trace, largest first.
    slack_spectrum : array
        The lowest eigenvalues of the dual slack, ascending: of S, at size d + 1, for inpainting.
        Each is converged, and stands as often as it occurs.
    effective_rank : float
        The exponential of the entropy of the energy-weighted spectrum.
    rounded_costs : dict
        The cost of each rounding's feasible point.
    mean, band : (L,) array or None
        For inpainting: the relaxation's mean estimate, and each sample's standard deviation.
    theorem_covers : bool or None
        For inpainting: see `theorem_covers`.
    """

    solution: Solution
    tightness: Tightness
    raw_spectrum: Array = field(repr=False)
    slack_spectrum: Array = field(repr=False)
    effective_rank: float
    rounded_costs: dict[str, float]
    mean: Array | None = field(default=None, repr=False)
    band: Array | None = field(default=None, repr=False)
    theorem_covers: bool | None = None

    def figure(self) -> Figure:
        """The spectra of U and of the dual slack and, for inpainting, the undecided band."""
        from ..figures import inspection_figure

        return inspection_figure(self)

    def _facts(self) -> dict[str, str]:
        def leading(values: Array) -> str:
            shown = ", ".join(f"{value:.3g}" for value in values[:6]) + ", …" * (len(values) > 6)
            return shown or "not worked out: time or memory ran out before any converged"

        solution, tightness = self.solution, self.tightness
        costs = ", ".join(f"{name} {cost:.8g}" for name, cost in self.rounded_costs.items())
        facts = tightness._facts() | solution._facts()
        facts |= {
            "rounded cost": costs,
            "rounding gap": f"{tightness.rounded_cost - solution.lower_bound:.6g} above the bound",
            "weighted spectrum": leading(tightness.spectrum),
            "raw spectrum": leading(self.raw_spectrum),
            "threshold": f"{tightness.threshold:.1e} of the largest eigenvalue: a gap of ε can "
            "hide eigenvalues near √ε, so 10 √ε, kept within 1e-6 and 1e-3",
            "eigenvalue ratio": f"{tightness.eigenvalue_ratio:.3g}",
            "effective rank": f"{self.effective_rank:.4g}",
            "slack spectrum": leading(self.slack_spectrum),
        }
        if self.band is not None:
            facts["widest band"] = f"±{self.band.max():.3g}"
            facts["theorem"] = (
                "covers this gap: almost every signal is determined"
                if self.theorem_covers
                else "does not cover this gap: it needs one gap with d < (L - 1) / 3"
            )
        return facts

    def __str__(self) -> str:
        return text_table(self._facts())

    def _repr_html_(self) -> str:
        return html_table("Inspection", self._facts())


def inspect(
    source: Source, solver: str | Solver | None = None, *, time_limit: float | None = None
) -> Inspection:
    """Solve a problem, and report on the rank of its relaxation.

    Parameters
    ----------
    source : UnitDiagonalSDP, Solution or path
        A path names a saved problem or solution (.npz), an SDPA file (.dat-s) or a cost matrix
        (.npy). For a signal with a gap, pass `relax(damaged, magnitudes, missing)`.
    solver : str or Solver, optional
        "ipm" by default. A solution is solved again only if this is given.
    time_limit : float, optional
        Seconds. The report is ready within 1.5 times this, plus 2 s.
    """
    opened = open_source(source)
    if time_limit is not None:
        require_positive("time_limit", time_limit)
    with clock.limited(time_limit):
        if isinstance(opened, UnitDiagonalSDP) or solver is not None:
            problem = opened if isinstance(opened, UnitDiagonalSDP) else opened.sdp
            opened = solve(problem, solver or "ipm", time_limit=time_limit)
        return _report(opened)


def _report(solution: Solution) -> Inspection:
    sdp = solution.sdp
    points = {name: best_candidate(solution, name) for name in ROUNDINGS}
    costs = {name: sdp._cost_of(point) for name, point in points.items()}
    tightness = judge(solution, points[min(costs, key=costs.__getitem__)])
    shares = tightness.spectrum[tightness.spectrum > 0]
    in_time = affords_gram_spectrum(solution.factor)
    return Inspection(
        solution=solution,
        tightness=tightness,
        raw_spectrum=gram_spectrum(solution.factor) / sdp.size if in_time else np.empty(0),
        slack_spectrum=sdp._slack_spectrum(solution.dual),
        effective_rank=float(np.exp(-shares @ np.log(shares))) if len(shares) else np.nan,
        rounded_costs=costs,
        **sdp._signal_report(solution.factor, points["mean"]),
    )
