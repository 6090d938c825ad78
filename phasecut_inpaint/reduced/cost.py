"""The paper's M for any linear measurement, applied by the FFT and so never formed.

The paper's equation (9) has m = -Φ_v G with G = [Φ_vᴴ Diag(b), -x_v], since
Φ_v̄ Φ_v̄ᴴ - I = -Φ_v Φ_vᴴ. The columns of Φ_v are orthonormal, so M = mᴴ m = Gᴴ G. For any other
measurement A z + c, G becomes (I - A A⁺) [Diag(b), -c].

Solvers return U as a *factor* V with U = V Vᴴ.
"""

from functools import cached_property

import numpy as np

from phasecut_solvers import UnitDiagonalSDP
from phasecut_solvers.numerics import Array, frozen, hermitian_part, inner, phases

from ..rounding import signal_with_phases
from ..transforms import Measurement
from .reduced_form import ReducedForm
from .sample_limits import Limits

# The dense cost is built so many rows at a time, which bounds the memory of the FFTs.
_ROWS_AT_A_TIME = 64
# A last entry below this share of a vector's largest is too small to fix the global phase.
_NEGLIGIBLE_LAST_ENTRY = 1e-8


class PhaseCutCost(UnitDiagonalSDP):
    """The cost of the SDP of size L + 1, and the way between its vectors and fills of the gap.

    Parameters
    ----------
    measurement : Measurement
    magnitudes : (L,) float array
        b over the whole spectrum, non-negative and equal to its mirror image.
    bounds : pair of (d,) arrays, optional
        Limits on the fill. Rounding keeps them, and `bounded_relaxation` states them.
    """

    def __init__(self, measurement: Measurement, magnitudes: Array, bounds: Limits = None) -> None:
        self.measurement = measurement
        self.magnitudes = frozen(np.array(magnitudes, float))
        self.bounds = bounds
        self.known = measurement.known
        self.missing = measurement.missing

    @property
    def is_plain(self) -> bool:
        """Whether it is the paper's own problem, with no window, padding, unknown bin or bound."""
        return self.measurement.is_plain and self.bounds is None

    # The cost M.

    @property
    def size(self) -> int:
        """The order of U: one row for each of the L bins, and one for the constant 1."""
        return len(self.magnitudes) + 1

    @property
    def is_complex(self) -> bool:
        """True, since U holds products of phases."""
        return True

    def apply(self, factor: Array) -> Array:
        """M V = Gᴴ (G V) for an (L + 1, r) array V, by two FFTs per column."""
        misfit = self.measurement.residual(self._targets(factor))
        product = np.empty(factor.shape, complex)
        product[:-1] = (misfit * self.magnitudes).T
        product[-1] = -(misfit @ self._known_spectrum.conj())
        return product

    def objective(self, factor: Array) -> float:
        """tr(M V Vᴴ) as ‖G V‖², which keeps its relative accuracy down to zero."""
        misfit = self.measurement.residual(self._targets(np.reshape(factor, (self.size, -1))))
        return inner(misfit, misfit)

    def _targets(self, factor: Array) -> Array:
        """(r, L) the transpose of [Diag(b), -c] V: what the fills should add to the spectrum."""
        spectra = np.multiply(factor[:-1].T, self.magnitudes, order="C", dtype=complex)
        spectra -= np.multiply.outer(factor[-1], self._known_spectrum)
        return spectra

    @cached_property
    def _known_spectrum(self) -> Array:
        """(L,) c, the spectrum of the signal with zeros in its gap."""
        return self.measurement.whole(self.measurement.known_spectrum)

    @cached_property
    def cost(self) -> Array:
        """M as a dense, read-only (L + 1, L + 1) array, built on first use."""
        cost = np.empty((self.size, self.size), complex)
        for start in range(0, self.size, _ROWS_AT_A_TIME):
            count = min(_ROWS_AT_A_TIME, self.size - start)
            unit_vectors = np.eye(self.size, count, -start)
            cost[start : start + count] = self.apply(unit_vectors).T.conj()
        return frozen(hermitian_part(cost))

    @property
    def entries(self) -> Array:
        """M as solvers read its entries. It has no sparsity, so this is the dense `cost`."""
        return self.cost

    @cached_property
    def scale(self) -> float:
        """The signal's energy: the larger of ‖b‖² and ‖x_v‖², or 1 for silence."""
        energy = max(float(self.magnitudes @ self.magnitudes), self.measurement.energy)
        return energy or 1.0

    @property
    def objective_size(self) -> float:
        """That energy, whatever its units, since it is the range of the loss."""
        return self.scale

    @cached_property
    def weights(self) -> Array:
        """(L + 1,) how much each row of U matters: b for the bins, and ‖x_v‖ for the constant."""
        return frozen(np.append(self.magnitudes, np.sqrt(self.measurement.energy)))

    # Between vectors of phases and fills of the gap.

    def complex_fills(self, factor: Array) -> Array:
        """(r, d) for each column of an (L + 1, r) factor, the complex fill that fits it best."""
        return self.measurement.complex_fills(self._targets(factor))

    def fill(self, vector: Array) -> Array:
        """(d,) the paper's equation (13): Re(Φ_v̄ᴴ Diag(b) u), with u = ũ[:L] / ũ[L]."""
        divisor = vector[-1]
        largest = np.abs(vector).max()
        if abs(divisor) <= _NEGLIGIBLE_LAST_ENTRY * largest:
            # No known sample fixes the global phase: take the one that makes the signal most real.
            spectrum = self.magnitudes * vector[:-1]
            sum_of_squares = spectrum @ self.measurement.opposite(spectrum)  # Σ xₙ², by Parseval
            divisor = np.exp(0.5j * np.angle(sum_of_squares)) * (largest or 1.0)
        u = vector[:-1] / divisor
        if self.is_plain:
            return signal_with_phases(u, self.known, self.magnitudes, self.missing)[self.missing]
        return self.confined(self.complex_fills(np.append(u, 1)[:, None])[0].real)

    def phases_of(self, fill: Array) -> Array:
        """(L + 1,) the ũ of the signal with this fill. It costs no more than the fill's loss."""
        spectrum = self.reduced.spectrum(fill / self.reduced.unit)
        return np.append(phases(self.measurement.whole(spectrum)), 1)

    def loss_of(self, fill: Array) -> float:
        """The paper's objective (2), ‖|Φ x| - b‖², for the signal x with this (d,) fill."""
        form = self.reduced
        return form.loss(np.abs(form.spectrum(fill / form.unit))) * self.scale

    def confined(self, fill: Array) -> Array:
        """(d,) the nearest missing samples that lie within the bounds."""
        return fill if self.bounds is None else np.clip(fill, *self.bounds)

    def signal(self, fill: Array) -> Array:
        """The known samples, with this fill in the gaps."""
        return self.measurement.signal(fill)

    def reduced_fill(self, signal: Array) -> Array:
        """(d,) the fill of a whole signal, in the units of the reduced form."""
        return self.measurement.fill_in(signal) / self.reduced.unit

    def reduced_spectrum(self, signal: Array) -> Array:
        """(m,) the spectrum of that fill with the known samples, in the same units."""
        return self.reduced.spectrum(self.reduced_fill(signal))

    @cached_property
    def reduced(self) -> ReducedForm:
        """The data of the same SDP at size d + 1."""
        unit = float(np.sqrt(self.scale))
        b = self.measurement.distinct(self.magnitudes)
        return ReducedForm(self.measurement, b / unit, unit, self.measurement.known_spectrum / unit)
