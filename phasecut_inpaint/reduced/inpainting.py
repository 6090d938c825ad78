"""What the paper's SDP stands for: filling the gap so that the signal has the given magnitudes.

A point of this problem is a fill, so every verdict is about the signal, and not about its phases.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from phasecut_solvers import InputError, Solution
from phasecut_solvers.numerics import Array, row_inner
from phasecut_solvers.relaxations import (
    ROUNDINGS,
    ReportExtras,
    Rounding,
    UnitVectors,
    refined_phases,
)

from ..rounding import top_eigenvector
from ..signals import decibels_of_fit
from ..transforms import real_array
from .cost import PhaseCutCost
from .spread import spread

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A verdict mentions a relative misfit above this.
_VISIBLE_MISFIT = 1e-4
# Above this one it also lists the likely causes.
_LARGE_MISFIT = 0.03
# Up to this order U is formed for its eigenvectors. Above it Lanczos's method on a factor is
# faster.
_LARGEST_FORMED = 65
# The proof of a spread takes about this many factorisations.
_SPREAD_FACTORISATIONS = 30


class Inpainting(UnitVectors):
    """The paper's problem (2): minimise ‖|Φ x| - b‖² over the missing samples of x."""

    sdp: PhaseCutCost

    @property
    def advice_if_loose(self) -> str:
        """No cut holds for phases."""
        return "`inpaint` searches further than the relaxation can prove"

    @property
    def common_symmetry(self) -> str:
        """The symmetry that uniqueness ignores: none, since the known samples fix the phase."""
        return ""

    @property
    def constraints_left_out(self) -> str:
        """The constraints that the SDP omits, in words: at size L + 1 it cannot state bounds."""
        return "" if self.sdp.bounds is None else "the bounds; method 'cr' adds them"

    def point_from(self, factor: Array) -> Array:
        """(d,) the fill that an approximate ũ stands for."""
        return self.sdp.fill(factor)

    def value_at(self, point: Array) -> float:
        """The loss ‖|Φ x| - b‖² of the signal x with this (d,) fill."""
        return self.sdp.loss_of(point)

    def rounded_factor(self, factor: Array, rounding: Rounding) -> Array:
        """(d,) the best fill that one rounding of U = V Vᴴ offers, given the factor V."""
        if rounding.name == "eigenvector" and self.sdp.size <= _LARGEST_FORMED:
            return self.point_from(top_eigenvector(factor @ factor.conj().T))
        return super().rounded_factor(factor, rounding)

    def points_to_judge(self, solution: Solution, thorough: bool) -> Iterator[tuple[str, Array]]:
        """Each rounding's name and fill. A verdict alone takes the paper's top eigenvector."""
        names = ROUNDINGS if thorough else ("eigenvector",)
        for name in names:
            yield name, self.rounded_point(solution, Rounding(name))

    def result_of_rounding(self, solution: Solution, rounding: Rounding, refine: bool) -> Array:
        """(L + 1,) the phases ũ of the rounded signal. `round_to_signal` gives the signal."""
        u = self.sdp.phases_of(self.rounded_point(solution, rounding))
        return refined_phases(self.sdp, u) if refine else u

    def spread_about(self, solution: Solution, point: Array) -> float:
        """The relative radius of a ball of fills that holds this one and every best fit."""
        return self.spread_by(solution.dual, point)

    def spread_by(self, dual: Array, fill: Array) -> float:
        """The radius of `spread_about`, as proved by these (L + 1,) multipliers of diag U = 1."""
        form = self.sdp.reduced
        if len(form.gap) == 0 or not self.sdp.weights.any():
            return 0.0
        if not form.affords(_SPREAD_FACTORISATIONS):
            return np.inf
        y, _ = form.reduce_dual(dual)
        return spread(form, y, fill / form.unit)

    def radius_in_own_units(self, spread: float, point: Array) -> float:
        """The diameter of that ball in the samples' units. Its centre is about as long as they."""
        samples = point / self.sdp.measurement.gains
        return float(2 * spread / (1 - spread) * np.linalg.norm(samples))

    def headline_if_tight(self, solution: Solution) -> str:
        """A positive bound shows that no signal has the magnitudes, so the fit may be false."""
        if solution.bound > _VISIBLE_MISFIT**2 * self.sdp.scale:
            return "Tight, but with a misfit: the rounded point is the best fit there is"
        return ""

    def caveat_about(self, point: Array) -> str:
        """Any misfit of the magnitudes, and any missing samples that the verdict does not cover."""
        remarks = []
        misfit = self._misfit(point)
        misses = f"The fit misses the magnitudes by {100 * misfit:.3g} %, so it"
        if len(point) > len(self.sdp.reduced.magnitudes) and self.sdp.bounds is None:
            remarks.append(
                "More samples are missing than there are magnitudes, so these cannot determine them"
            )
        elif misfit > _LARGE_MISFIT:
            remarks.append(
                f"{misses} may be far from the true signal. A misfit that no search can remove "
                "comes from noise, a window, zero padding, or the wrong frame or channel"
            )
        elif misfit > _VISIBLE_MISFIT:
            remarks.append(f"{misses} need not be the true signal")
        hidden = int(self.sdp.measurement.hidden.sum())
        if hidden:
            remarks.append(
                f"This covers {len(point)} missing samples, and not the {hidden} that are hidden"
            )
        return ". ".join(remarks)

    def _misfit(self, fill: Array) -> float:
        """‖|Φ x| - b‖ over the signal's norm."""
        return float(np.sqrt(self.sdp.loss_of(fill) / self.sdp.scale))

    def extras_for_report(self, solution: Solution, points: Mapping[str, Array]) -> ReportExtras:
        """The mean estimate, how far the relaxation leaves it open, and what the theorem says."""
        mean = self.sdp.signal(points["mean"])
        band = self._band(solution.factor)
        is_covered = self.sdp.measurement.theorem_covers()
        theorem = "does not cover these missing samples: it needs one gap with d < (L - 1) / 3"
        if is_covered:
            theorem = "covers these missing samples: almost every signal is determined"
        return ReportExtras(
            fields={"mean": mean, "band": band, "theorem_covers": is_covered},
            facts={"widest band": f"±{band.max():.3g}", "theorem": theorem},
            draw=partial(_draw_band, mean, band),
        )

    def _band(self, factor: Array) -> Array:
        """Each sample's standard deviation about the mean estimate, with U as a covariance.

        It is the root of the diagonal of W's top block minus its last column's outer product, and
        is zero at known samples.
        """
        measurement = self.sdp.measurement
        fills = self.sdp.complex_fills(factor).T
        mean = (fills @ factor[-1].conj()).real
        deviations = fills - np.outer(mean, factor[-1])
        band = np.zeros(measurement.known.shape)
        band.flat[measurement.gap] = np.sqrt(row_inner(deviations, deviations))
        band.flat[measurement.gap] /= np.abs(measurement.gains)
        return band

    def scorer_against(self, reference: ArrayLike) -> Callable[[Array], float]:
        """A function that gives a fill's signal-to-error ratio (SER) against the true signal."""
        truth = real_array("reference", reference)
        measurement = self.sdp.measurement
        if truth.shape != measurement.known.shape:
            raise InputError(
                f"reference: has {truth.size} samples, but the frame has {measurement.known.size}"
            )
        return lambda fill: decibels_of_fit(truth.flat[measurement.gap], fill / measurement.gains)


def _draw_band(mean: Array, band: Array, axes: Axes) -> None:
    """Draw the report's panel. Matplotlib is slow to import, so that waits until now."""
    from .band_figure import draw_band

    draw_band(axes, mean, band)
