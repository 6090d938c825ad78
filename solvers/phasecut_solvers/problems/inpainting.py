"""The paper's relaxation: a unit-diagonal SDP whose cost is applied by FFT."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.linalg as sla
from numpy.typing import ArrayLike
from scipy import fft

from ..numerics import (
    Array,
    affords_lapack,
    cholesky,
    frozen,
    inner,
    lowest_eigenvalue,
    lowest_eigenvalues,
    phases,
    row_inner,
)
from ..support import InputError, real_vector
from .reduced import ReducedForm
from .spread import spread
from .unit_diagonal import Repair, UnitDiagonalSDP

# The relative misfits above which a verdict mentions one, and lists its likely causes.
_VISIBLE_MISFIT, _LARGE_MISFIT = 1e-4, 0.03


class PhaseCutSDP(UnitDiagonalSDP):
    """The SDP of size L + 1 with M = Gᴴ G and G = [Φ_vᴴ Diag(b), -x_v].

    Φ is the unitary DFT and v the set of known samples. `phasecut_inpaint.relax` checks its
    input and builds one of these.

    Parameters
    ----------
    known : (L,) float array
        The signal x. Its entries at missing samples are ignored.
    magnitudes : (L,) float array
        b, non-negative and equal to its mirror image.
    missing : (L,) bool array
    """

    _floor = 0.0

    def __init__(self, known: Array, magnitudes: Array, missing: Array) -> None:
        self.missing = frozen(np.array(missing, bool))
        self.known = frozen(np.where(self.missing, 0.0, known))
        self.magnitudes = frozen(np.array(magnitudes, float))

    @property
    def size(self) -> int:
        """L + 1."""
        return len(self.known) + 1

    @property
    def is_complex(self) -> bool:
        """True: U holds phases."""
        return True

    @cached_property
    def cost(self) -> Array:
        """M as a dense, read-only (L + 1, L + 1) array, built on first use."""
        b = self.magnitudes
        cost = np.empty((self.size, self.size), complex)
        cost[:-1, :-1] = sla.circulant(fft.fft(~self.missing, norm="forward")) * np.outer(b, b)
        cost[:-1, -1] = -b * fft.fft(self.known, norm="ortho")
        cost[-1, :-1] = cost[:-1, -1].conj()
        cost[-1, -1] = self.known @ self.known
        return frozen(cost)

    @cached_property
    def scale(self) -> float:
        """The signal's energy: the larger of ‖b‖² and ‖x_v‖², or 1 for silence."""
        return float(max(self.magnitudes @ self.magnitudes, self.known @ self.known)) or 1.0

    @cached_property
    def weights(self) -> Array:
        """(L + 1,) b, then ‖x_v‖."""
        return frozen(np.append(self.magnitudes, np.linalg.norm(self.known)))

    @cached_property
    def reduced(self) -> ReducedForm:
        """The same SDP at size d + 1."""
        unit = float(np.sqrt(self.scale))
        half = self.magnitudes[: len(self.known) // 2 + 1]
        return ReducedForm(self.known / unit, half / unit, np.flatnonzero(self.missing), unit)

    @property
    def _product_flops(self) -> float:
        return 2000.0 * self.size

    def _misfit(self, factor: Array) -> Array:
        """(r, L) the transpose of G V, with zeros at the missing samples."""
        spectra = np.multiply(factor[:-1].T, self.magnitudes, order="C")
        misfit = fft.ifft(spectra, norm="ortho", overwrite_x=True)
        misfit -= np.multiply.outer(factor[-1], self.known)
        misfit *= ~self.missing
        return misfit

    def apply(self, factor: Array) -> Array:
        """M V for an (L + 1, r) array V, by two FFTs per column."""
        misfit = self._misfit(factor)
        product = np.empty(factor.shape, complex)
        product[-1] = -(misfit @ self.known)
        product[:-1] = (fft.fft(misfit, norm="ortho", overwrite_x=True) * self.magnitudes).T
        return product

    def objective(self, factor: Array) -> float:
        """‖G V‖², which keeps its relative accuracy down to zero."""
        misfit = self._misfit(np.reshape(factor, (self.size, -1)))
        return inner(misfit, misfit)

    def fill(self, vector: Array) -> Array:
        """(d,) the missing samples Re(Φ_v̄ᴴ Diag(b) u), with u = ũ[:L] / ũ[L]."""
        anchor = vector[-1]
        if abs(anchor) <= 1e-8 * np.abs(vector).max():
            # No known sample fixes the global phase: take the one that makes the signal most real.
            signal = fft.ifft(self.magnitudes * vector[:-1])
            anchor = np.exp(0.5j * np.angle(signal @ signal)) * (np.abs(vector).max() or 1.0)
        signal = fft.ifft(self.magnitudes * vector[:-1] / anchor, norm="ortho")
        return signal.real[self.missing]

    def signal(self, fill: Array) -> Array:
        """(L,) the known samples, with these in the gaps."""
        signal = self.known.copy()
        signal[self.missing] = fill
        return signal

    def band(self, factor: Array) -> Array:
        """(L,) each sample's standard deviation about the mean estimate, with U as a covariance.

        It is the root of the diagonal of W's top block minus its last column's outer product, and
        is zero at known samples.
        """
        signals = fft.ifft(factor[:-1] * self.magnitudes[:, None], axis=0, norm="ortho")
        mean = (signals @ factor[-1].conj()).real
        deviations = signals - np.outer(mean, factor[-1])
        return np.sqrt(row_inner(deviations, deviations)) * self.missing

    def _signal_report(self, factor: Array, mean: Array) -> dict[str, Any]:
        covered = is_one_short_gap(self.missing)
        return {"mean": self.signal(mean), "band": self.band(factor), "theorem_covers": covered}

    def _scorer(self, reference: ArrayLike) -> Callable[[Array], float]:
        truth = real_vector("reference", reference)
        if len(truth) != (length := len(self.known)):
            raise InputError(f"reference: has {len(truth)} samples, but the frame has {length}")
        return partial(decibels_of_fit, truth[self.missing])

    # A candidate solution of the unrelaxed problem is a fill, so a verdict is about the signal.

    def _candidate(self, vector: Array) -> Array:
        return self.fill(vector)

    def _cost_of(self, candidate: Array) -> float:
        misfit = np.abs(fft.fft(self.signal(candidate), norm="ortho")) - self.magnitudes
        return float(misfit @ misfit)

    def _point_of(self, candidate: Array) -> Array:
        return np.append(phases(fft.fft(self.signal(candidate))), 1)

    # M - Diag ν ⪰ 0 exactly when S(y, t) ⪰ 0, so the certificates work at size d + 1.

    def _feasible_dual(self, dual: Array) -> Repair:
        if not self.reduced.affords(2):
            return Repair(np.zeros(self.size), sharp=False)  # M itself is semidefinite
        y, t = self.reduced.reduce_dual(dual)
        repaired = self._repaired(y, t)
        # One wild multiplier on a weak bin forces a large shift on all. Try taming it instead.
        for least in (-30.0, -1.0):
            if repaired.escape is not None and repaired.sharp and y.min() < least:
                tamed = self._repaired(np.maximum(y, least), t)
                repaired = max(repaired, tamed, key=lambda repair: repair.dual.sum())
        return repaired

    def _repaired(self, y: Array, t: float) -> Repair:
        form = self.reduced
        slack = form.slack(y, t)
        if cholesky(slack) is not None:
            return Repair(form.lift_dual(y, t))
        lowest = lowest_eigenvalue(slack, 0.0)
        half = form.spectra(lowest.vector[None])[0] * (1 - y) / np.maximum(form.magnitudes, 1e-150)
        whole = np.append(half, half[form.length - len(half) : 0 : -1].conj())
        # S(1, 1 - ‖x_v‖²) = I, so a step towards that point lifts every eigenvalue.
        shift = -lowest.bound
        y, t = (y + shift) / (1 + shift), (t + shift * (1 - form.known @ form.known)) / (1 + shift)
        escape = np.append(whole, lowest.vector[-1]) if shift > 0 else None
        return Repair(form.lift_dual(np.minimum(y, 1 - 1e-15), t), escape, lowest.sharp)

    def _slack_spectrum(self, dual: Array) -> Array:
        if not self.reduced.affords(2):
            return np.empty(0)
        slack = self.reduced.slack(*self.reduced.reduce_dual(dual))
        return np.linalg.eigvalsh(slack) if affords_lapack(slack) else lowest_eigenvalues(slack, 40)

    def _spread(self, dual: Array, candidate: Array) -> float:
        form = self.reduced
        if len(form.gap) == 0 or not self.weights.any():
            return 0.0
        if not form.affords(30):
            return np.inf
        return spread(form, form.reduce_dual(dual)[0], candidate / form.unit)

    def _caveat(self, cost: float) -> str:
        if (misfit := np.sqrt(cost / self.scale)) <= _VISIBLE_MISFIT:
            return ""
        caveat = f"The fit misses the magnitudes by {100 * misfit:.3g} %, so it "
        if misfit <= _LARGE_MISFIT:
            return caveat + "need not be the true signal"
        return caveat + (
            "may be far from the true signal: look for noise, a window, zero padding, the wrong "
            "frame or channel, or a search that failed"
        )


def is_one_short_gap(missing: Array) -> bool:
    """Whether the missing samples are contiguous, round the circle, with d < (L - 1) / 3."""
    gaps = np.count_nonzero(missing & ~np.roll(missing, 1))
    return bool(gaps <= 1 and 3 * missing.sum() < len(missing) - 1)


def decibels_of_fit(truth: Array, estimate: Array) -> float:
    """20 log₁₀ ‖truth‖ / ‖error‖: infinite if there is no error, and NaN if there is nothing."""
    if (error := np.linalg.norm(truth - estimate)) == 0:
        return np.inf if len(truth) else np.nan
    with np.errstate(divide="ignore"):
        return float(20 * np.log10(np.linalg.norm(truth) / error))
