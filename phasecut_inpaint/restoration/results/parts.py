"""One of the problems that a call solves, and what can be said of its answer.

A call may hold several independent problems, such as the colours of an image. Each is a `Part`,
which works out its verdict and its error bound only when asked, since those take time.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from phasecut_solvers import Solution, Status, Tightness
from phasecut_solvers.checks import judge, undecided
from phasecut_solvers.numerics import Array

from ...reduced import ROUNDING_LOSS, Ball, Estimate, confine, is_exact
from ..measurements import Observation
from ..search import gauss_newton

# From a loss under this share of the energy, Gauss-Newton shows whether the magnitudes are exact.
_NEARLY_EXACT = 1e-5
# An FFT may err in a bin by this many machine epsilons of the bin's own size.
_OWN_ROUNDINGS = 2
# Its errors also follow the whole spectrum: this many epsilons of the root mean square.
_SPECTRUM_ROUNDINGS = 8
# With no stated error, a bin may also be off by this many times the fit's misfit around it.
_MISFIT_MARGIN = 4
# That misfit is averaged over about this many bins.
_MISFIT_WIDTH = 3
# Stated errors are believed if the best loss is at most this many times what they account for.
_LOSS_MARGIN = 4


@dataclass(frozen=True)
class Restoration:
    """The estimate to return, the best fit found, and what is known of the relaxation."""

    estimate: Estimate
    best_fit: Estimate
    solution: Solution | None = None
    #: The verdict, where it has been worked out already.
    tightness: Tightness | None = None
    #: Why the estimate's band says nothing of its error, if it does not.
    doubt: str = ""
    #: Whether the estimate is an average only for want of an exact fit, with no sign of noise.
    has_failed: bool = False


@dataclass(frozen=True, eq=False)
class Part:
    """A frame, an image's channel, or the gaps of a recording that share frames.

    Attributes
    ----------
    index : tuple
        `result.signal[index]` is what it covers.
    place : str
        The same in words, or empty where it is the whole signal.
    fit : str
    solution : Solution or None
    tightness : Tightness
    """

    observation: Observation = field(repr=False)
    found: Restoration = field(repr=False)
    index: tuple[Any, ...] = (...,)
    place: str = ""
    #: Its share of the effort that a call may spend on proofs.
    share: float = field(default=1.0, repr=False)

    @property
    def fit(self) -> str:
        """How its estimate fits: "exact", "best-found" or "posterior-mean", as for `Result`."""
        if self.found.estimate.noise is not None:
            return "posterior-mean"
        return "exact" if is_exact(self.observation.sdp, self.found.estimate) else "best-found"

    @property
    def solution(self) -> Solution | None:
        """The solution of its relaxation, or None if that was not solved."""
        return self.found.solution

    @property
    def solver_failure(self) -> str:
        """Which solver gave no point, and its last words; or an empty string."""
        solution = self.solution
        if solution is None or solution.status is not Status.FAILED:
            return ""
        return f"solver {solution.solver!r} failed ({solution.message.strip().rstrip('.')})"

    @cached_property
    def tightness(self) -> Tightness:
        """The verdict on its relaxation, worked out on first use."""
        sdp = self.observation.sdp
        fill = sdp.measurement.fill_in(self.found.best_fit.signal)
        if self.observation.estimated_gain is not None:
            reason = "the magnitudes' gain was estimated, and no proof covers that"
            return undecided(reason, caveat=sdp.relaxation.caveat_about(fill))
        if self.solution is None:
            reason = "no relaxation was solved; to have it solved, name a solver"
            return undecided(reason, caveat=sdp.relaxation.caveat_about(fill))
        return self.found.tightness or judge(self.solution, point=fill).tightness

    @cached_property
    def fit_within_errors(self) -> tuple[Array, Array] | None:
        """A fill that has the magnitudes to about their errors, and those (m,) errors; or None.

        Without one the stated errors are in doubt, and so would be a proof from them. Where none
        were stated, an exact fit shows the magnitudes to be right to their number type's precision.
        """
        if self.observation.estimated_gain is not None:  # nothing bounds that estimate's error
            return None
        sdp = self.observation.sdp
        form = sdp.reduced
        stated = self.observation.error
        fit = self.found.estimate
        is_worth_refining = stated is not None or fit.loss < _NEARLY_EXACT * sdp.scale
        if self.fit == "best-found" and is_worth_refining:
            fit = min(fit, gauss_newton(sdp, fit), key=lambda estimate: estimate.loss)
        fill = sdp.measurement.fill_in(fit.signal)

        b = form.magnitudes * form.unit
        epsilons = _OWN_ROUNDINGS * b + _SPECTRUM_ROUNDINGS * np.sqrt(np.mean(b**2))
        rounding = self.observation.precision * epsilons
        if stated is None:
            if not is_exact(sdp, fit):
                return None
            misfits = np.abs(form.spectrum(fill / form.unit)) * form.unit - b
            local_misfit = np.sqrt(form.smoothed(misfits**2, _MISFIT_WIDTH))
            return fill, rounding + _MISFIT_MARGIN * local_misfit

        error = rounding + stated
        best_loss = min(fit.loss, self.found.best_fit.loss)
        explained_loss = _LOSS_MARGIN * form.counts @ error**2 + ROUNDING_LOSS * sdp.scale
        return (fill, error) if best_loss <= explained_loss else None

    @cached_property
    def ball(self) -> Ball | None:
        """A ball that is proved to hold the true missing samples, or None with no proof."""
        if len(self.observation.sdp.measurement.gap) == 0:
            return Ball(centre=np.empty(0), radius=0.0)
        if self.fit_within_errors is None:
            return None
        fill, error = self.fit_within_errors
        return confine(self.observation.sdp, fill, error, share=self.share)
