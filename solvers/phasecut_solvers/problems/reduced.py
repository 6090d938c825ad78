"""The inpainting SDP at size d + 1, with its linear maps computed by FFT.

Let A = [Φ_v̄, Φ_v x_v] have rows aₖᴴ and let pₖ(W) = aₖᴴ W aₖ. The relaxation equals

    minimise Σₖ cₖ (√pₖ(W) - bₖ)²   over real W ⪰ 0 with W[d, d] = 1,

and its dual is

    maximise -Σₖ cₖ bₖ² yₖ / (1 - yₖ) - t   with S = Σₖ cₖ yₖ Re(aₖ aₖᴴ) + t e eᵀ ⪰ 0, y < 1.

Here k runs over the m = L // 2 + 1 distinct bins, and cₖ counts how often each occurs.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d

from ..numerics import Array, unit_rows
from ..support import clock, fits

# What gathering one entry of a Toeplitz matrix costs, in dense flops.
_ENTRY_FLOPS = 500.0
# A direct blur keeps weak values exact beside strong ones, but its time grows with its width.
_WIDEST_DIRECT = 100


def smoothed(values: Array, width: float) -> Array:
    """Non-negative values under a Gaussian blur of this width, kept clear of zero."""
    if width <= _WIDEST_DIRECT:
        blurred = gaussian_filter1d(values, width, mode="mirror")
    else:
        damping = np.exp(-0.5 * (np.linspace(0, np.pi, len(values)) * width) ** 2)
        blurred = np.maximum(fft.idct(fft.dct(values, 1) * damping, 1), 0)
    return blurred + 1e-12 * blurred.max() + 1e-100


@dataclass(frozen=True, eq=False)
class ReducedForm:
    """The data of the reduced form, divided by `unit` so that the signal's energy is about 1."""

    known: Array  # (L,) the signal, zero where it is missing
    magnitudes: Array  # (m,) b
    gap: Array  # (d,) ascending indices of the missing samples
    unit: float

    @property
    def length(self) -> int:
        """L."""
        return len(self.known)

    @cached_property
    def counts(self) -> Array:
        """(m,) c: 1 for the real bins, 2 for those with a mirror image."""
        bins = np.arange(len(self.magnitudes))
        return np.where(2 * bins % self.length == 0, 1.0, 2.0)

    @cached_property
    def known_spectrum(self) -> Array:
        """(m,) Φ_v x_v, the last column of A."""
        return fft.rfft(self.known, norm="ortho")

    @cached_property
    def lags(self) -> Array:
        """(d, d) differences of the missing indices, modulo L."""
        return np.subtract.outer(self.gap, self.gap) % self.length

    @cached_property
    def mirror(self) -> Array:
        """(L,) the distinct bin that stands for each bin."""
        bins = np.arange(self.length)
        return np.minimum(bins, self.length - bins)

    def affords(self, factorisations: float) -> bool:
        """Whether there is time and memory to build and factorise so many (d, d) matrices."""
        order = len(self.gap) + 1.0
        flops = factorisations * (order**2 * (order / 3 + _ENTRY_FLOPS) + 5e3 * self.length)
        return (order <= 64 or clock.affords(flops)) and fits(64 * order**2)

    def fold(self, values: Array) -> Array:
        """(m,) the average of an (L,) array with its mirror image."""
        return np.bincount(self.mirror, values) / self.counts

    def spectrum(self, fill: Array) -> Array:
        """(m,) the spectrum of the signal whose gap holds the (d,) samples `fill`."""
        signal = self.known.copy()
        signal[self.gap] = fill
        return fft.rfft(signal, norm="ortho")

    def on_gap(self, spectrum: Array) -> Array:
        """(d,) the missing samples of the real signal that has this (m,) half spectrum."""
        return fft.irfft(spectrum, self.length, norm="ortho")[self.gap]

    def spectra(self, rows: Array) -> Array:
        """(r, m) the spectrum A w for each row w of an (r, d + 1) array."""
        signals = np.multiply.outer(rows[:, -1], self.known)
        signals[:, self.gap] = rows[:, :-1]
        return fft.rfft(signals, norm="ortho")

    def gap_powers(self, block: Array) -> Array:
        """(m,) the diagonal of Φ_v̄ B Φ_v̄ᴴ for a (d, d) block B: a transform of its lag sums."""
        sums = np.bincount(self.lags.ravel(), block.ravel(), self.length)
        return fft.rfft(sums).real / self.length

    def powers(self, matrix: Array) -> Array:
        """(m,) p(W). Only the symmetric part of W counts."""
        cross = np.zeros(self.length)
        cross[self.gap] = matrix[:-1, -1] + matrix[-1, :-1]
        known = self.known_spectrum
        border = (fft.rfft(cross, norm="ortho") + matrix[-1, -1] * known) * known.conj()
        return self.gap_powers(matrix[:-1, :-1]) + border.real

    def toeplitz(self, y: Array) -> Array:
        """(d, d) Φ_v̄ᴴ Diag(y) Φ_v̄, the top block of S. It is Toeplitz for one gap."""
        return fft.irfft(y, self.length).take(self.lags)

    def normal_matrix(self, weights: Array, u: Array) -> Array:
        """(d, d) Jᵀ Diag(weights) J, with J the Jacobian of |Φ x| where its phases are u.

        Row k of J is cos(θₖ + ωₖ i), and a product of cosines makes this Toeplitz plus Hankel.
        """
        hankel = np.tile(fft.irfft(weights * u**2, self.length), 2)
        return (self.toeplitz(weights) + hankel.take(np.add.outer(self.gap, self.gap))) / 2

    def slack(self, y: Array, t: float) -> Array:
        """(d + 1, d + 1) S(y, t), the adjoint of `powers` plus t in the corner."""
        slack = np.empty((len(self.gap) + 1,) * 2)
        slack[:-1, :-1] = self.toeplitz(y)
        slack[:-1, -1] = slack[-1, :-1] = self.on_gap(y * self.known_spectrum)
        slack[-1, -1] = (self.counts * y) @ np.abs(self.known_spectrum) ** 2 + t
        return slack

    def loss(self, moduli: Array) -> float:
        """Σ cₖ (moduliₖ - bₖ)², the objective where moduli = √p."""
        return float(self.counts @ (moduli - self.magnitudes) ** 2)

    def dual_value(self, y: Array, t: float) -> float:
        """The dual objective."""
        return float(self.counts @ self._multipliers(y) - t)

    def _multipliers(self, y: Array) -> Array:
        return -(self.magnitudes**2) * y / np.maximum(1 - y, 1e-300)

    def lift(self, root: Array) -> Array:
        """(L + 1, r) the factor V of the paper's U, from W = R Rᵀ with R of shape (d + 1, r)."""
        half = self.spectra(root.T).T
        upper = half[self.length - len(half) : 0 : -1].conj()
        return unit_rows(np.vstack([half, upper, root[-1:]]))

    def lift_dual(self, y: Array, t: float) -> Array:
        """(L + 1,) the paper's multipliers ν, in the caller's units."""
        return np.append(self._multipliers(y)[self.mirror], -t) * self.unit**2

    def reduce_dual(self, dual: Array) -> tuple[Array, float]:
        """(y, t) from ν, undoing `lift_dual`.

        By symmetry and concavity the mirror average of ν bounds at least as well as ν. An entry
        with νₖ ≥ bₖ² is infeasible whatever the others are, so it is lowered first.
        """
        energies = self.magnitudes**2
        folded = np.minimum(self.fold(dual[:-1]) / self.unit**2, energies * (1 - 1e-9))
        y = np.divide(-folded, energies - folded, out=np.ones_like(folded), where=energies > 0)
        # Keep 1 - y representable where a bin is weak but not zero.
        y = np.where(energies > 0, np.minimum(y, 1 - 1e-15), y)
        return y, float(-dual[-1] / self.unit**2)
