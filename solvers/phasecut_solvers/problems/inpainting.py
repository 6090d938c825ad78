"""The paper's relaxation: a unit-diagonal SDP whose cost is applied by FFT."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.linalg as sla
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy import fft

from ..numerics import (
    Array,
    Cone,
    ConeProgram,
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
from .declaring import Model
from .general import FORMULATIONS, SDP, Optimum, Shape, StandardForm, finite
from .reduced import ReducedForm
from .reduced_models import factor_of_model, reduced_model, reduced_standard_form
from .spread import spread
from .unit_diagonal import Repair, UnitDiagonalSDP

# The relative misfits above which a verdict mentions one, and lists its likely causes.
_VISIBLE_MISFIT, _LARGE_MISFIT = 1e-4, 0.03
_STORED = ("known", "magnitudes", "missing")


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
    bounds : pair of (d,) arrays, optional
        Limits on the missing samples. Rounding keeps them, and `bounded_relaxation` states them.
    """

    kind = "inpainting"
    formulations = FORMULATIONS
    floor = 0.0
    stiffness = 2  # the rows of M differ by up to 80 dB

    def __init__(
        self,
        known: Array,
        magnitudes: Array,
        missing: Array,
        bounds: tuple[Array, Array] | None = None,
    ) -> None:
        self.bounds = bounds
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
    def product_flops(self) -> float:
        return 2000.0 * self.size

    @property
    def entries(self) -> Array:
        """M, which is dense."""
        return self.cost

    @property
    def slack_scale(self) -> float:
        """1: S is in units of the signal's energy already."""
        return 1.0

    def shape(self, formulation: str) -> Shape:
        """The reduced form has a dense constraint per bin."""
        if formulation != "reduced":
            return super().shape(formulation)
        order = int(self.missing.sum()) + 1
        return Shape([order], self.size, self.size / 2 * order**2)

    def standard_form(self, formulation: str) -> StandardForm:
        """The reduced form too."""
        if formulation == "reduced":
            return reduced_standard_form(self.reduced)
        return super().standard_form(formulation)

    def declare(self, formulation: str, *, normalised: bool) -> Model:
        """The reduced form too."""
        if formulation != "reduced":
            return super().declare(formulation, normalised=normalised)
        weight = (self.size if normalised else self.scale) / len(self.known)
        return self._marked(reduced_model(self.reduced, weight), formulation)

    def factor_of(self, formulation: str, value: Array) -> Array:
        """From W too."""
        if formulation == "reduced":
            return factor_of_model(self.reduced, value)
        return super().factor_of(formulation, value)

    def optimum(self, solution: Any) -> Optimum:
        """W, which is real and smaller than U. All optima have the same powers p(W)."""
        form, factor = self.reduced, solution.factor
        gap = fft.ifft(factor[:-1] * self.magnitudes[:, None], axis=0, norm="ortho")[self.missing]
        root = np.vstack([gap * np.sqrt(form.length) / form.unit, factor[-1:]])
        W = (root @ root.conj().T).real.ravel()
        rows = reduced_standard_form(form).program.constraints[: len(form.magnitudes) + 1, : len(W)]
        program = ConeProgram(
            (Cone("symmetric", len(root)),), sp.csr_array((1, len(W))), rows, rows @ W
        )
        return Optimum(
            program,
            W,
            lambda x: {
                "factor": factor_of_model(form, program.blocks(x)[0]),
                "dual": solution.dual,
            },
        )

    def toy(self) -> SDP:
        """Eight samples."""
        signal = np.cos(np.arange(8.0) ** 2)
        return PhaseCutSDP(signal, abs(fft.fft(signal, norm="ortho")), signal > 0.9)

    def to_arrays(self) -> tuple[str, dict[str, Array]]:
        """The arguments that it was made with."""
        return self.kind, {name: getattr(self, name) for name in _STORED} | (
            {"bounds": np.array(self.bounds)} if self.bounds else {}
        )

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array], size: int) -> SDP:
        """Undo `to_arrays`."""
        known, magnitudes, missing = (finite(arrays, name, size - 1) for name in _STORED)
        bounds = (arrays["bounds"][0], arrays["bounds"][1]) if "bounds" in arrays else None
        return PhaseCutSDP(known, magnitudes, missing, bounds)

    def twist(self) -> Array:
        """For one gap, the shift of its centre to time zero: the mask is then even."""
        starts = np.flatnonzero(self.missing & ~np.roll(self.missing, 1))
        if len(starts) != 1:
            return super().twist()
        length, twice_centre = self.size - 1, 2 * starts[0] + self.missing.sum() - 1
        turns = np.arange(length) * twice_centre % (2 * length)
        return np.append(np.exp(-1j * np.pi * turns / length), 1)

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
        return self.confined(signal.real[self.missing])

    def confined(self, fill: Array) -> Array:
        """(d,) the nearest missing samples that lie within the bounds."""
        return fill if self.bounds is None else np.clip(fill, *self.bounds)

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

    def signal_report(self, factor: Array, mean: Array) -> dict[str, Any]:
        covered = is_one_short_gap(self.missing)
        return {"mean": self.signal(mean), "band": self.band(factor), "theorem_covers": covered}

    def scorer(self, reference: ArrayLike) -> Callable[[Array], float]:
        truth = real_vector("reference", reference)
        if len(truth) != (length := len(self.known)):
            raise InputError(f"reference: has {len(truth)} samples, but the frame has {length}")
        return partial(decibels_of_fit, truth[self.missing])

    # A candidate solution of the unrelaxed problem is a fill, so a verdict is about the signal.

    def candidate(self, vector: Array) -> Array:
        return self.fill(vector)

    def cost_of(self, candidate: Array) -> float:
        misfit = np.abs(fft.fft(self.signal(candidate), norm="ortho")) - self.magnitudes
        return float(misfit @ misfit)

    def point_of(self, candidate: Array) -> Array:
        return np.append(phases(fft.fft(self.signal(candidate))), 1)

    # M - Diag ν ⪰ 0 exactly when S(y, t) ⪰ 0, so the certificates work at size d + 1.

    def feasible_dual(self, dual: Array) -> Repair:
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

    def slack_spectrum(self, dual: Array) -> Array:
        if not self.reduced.affords(2):
            return np.empty(0)
        slack = self.reduced.slack(*self.reduced.reduce_dual(dual))
        return np.linalg.eigvalsh(slack) if affords_lapack(slack) else lowest_eigenvalues(slack, 40)

    def spread(self, dual: Array, candidate: Array) -> float:
        form = self.reduced
        if len(form.gap) == 0 or not self.weights.any():
            return 0.0
        if not form.affords(30):
            return np.inf
        return spread(form, form.reduce_dual(dual)[0], candidate / form.unit)

    def caveat(self, cost: float) -> str:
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
