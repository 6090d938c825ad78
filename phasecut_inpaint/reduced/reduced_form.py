"""The inpainting SDP at order d + 1, for any linear measurement. This is not in the paper.

The paper lifts the L phases. Lifting the d missing samples gives the same optimum with a smaller,
real matrix. Let w = [fill, 1], and let A take w to the spectrum: in the paper's letters
A = [Φ_v̄, Φ_v x_v]. With aₖᴴ its rows, the power in bin k is |aₖᴴ w|² = aₖᴴ w wᵀ aₖ. Put a matrix W
for w wᵀ, and write pₖ(W) = aₖᴴ W aₖ. Then the relaxation equals

    minimise Σₖ cₖ (√pₖ(W) - bₖ)²   over real W ⪰ 0 with W[d, d] = 1,

and its dual is

    maximise -Σₖ cₖ bₖ² yₖ / (1 - yₖ) - t   with S = Σₖ cₖ yₖ Re(aₖ aₖᴴ) + t e eᵀ ⪰ 0, y < 1.

The letters, here and in the modules that refer to this one:

    k      runs over the m distinct bins, since a real signal's bins come in conjugate pairs
    cₖ     how often bin k occurs among all L bins: 1 or 2
    e      the last unit vector, so that e eᵀ picks out the *corner* W[d, d]
    y, t   the multipliers of the powers and of the corner
    S      the dual slack, whose top left (d, d) block is called T(y)
    ν      the multipliers of diag U = 1 in the paper's SDP. The paper itself has no dual, and
           its own ν is the barrier parameter of block coordinate descent.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from phasecut_solvers.numerics import Array, hermitian_part, lowest_eigenvalue, unit_rows
from phasecut_solvers.support import clock, fits

from ..transforms import Measurement

# What gathering one entry of a Toeplitz matrix costs, in dense flops.
_ENTRY_FLOPS = 500.0
# What the FFTs that build one matrix cost, in dense flops per bin.
_BIN_FLOPS = 5e3
# Matrices up to this order are so quick to factorise that no time limit forbids it.
_ALWAYS_AFFORDABLE_ORDER = 64
# A factorisation and the work around it hold about eight matrices of doubles.
_BYTES_PER_ENTRY = 64
# The dual needs νₖ < bₖ². A multiplier is kept this share below that.
_MULTIPLIER_MARGIN = 1e-9
#: The dual needs y < 1. Up to this value, 1 - y is still representable.
BELOW_ONE = 1 - 1e-15
#: Multipliers that are built or borrowed for a proof are kept well below 1, at most at this.
SAFE_MULTIPLIER = 0.5
#: The relative rounding error allowed for in a sum over the bins.
SUM_ROUNDING = 1e-15
# A spectrum's envelope is its power, smoothed over about this many bins.
_ENVELOPE_WIDTH = 2.0


@dataclass(frozen=True, eq=False)
class ReducedForm:
    """The data of the reduced form, divided by `unit` so that the signal's energy is about 1.

    Attributes
    ----------
    measurement : Measurement
        It applies the first d columns of A, and their adjoint.
    magnitudes : (m,) array
        b, in the distinct bins.
    unit : float
        The root of the signal's energy. A fill here, times this, is in the signal's units.
    known_spectrum : (m,) complex array
        The last column of A: the spectrum of the signal with zeros for its missing samples.
    """

    measurement: Measurement
    magnitudes: Array
    unit: float
    known_spectrum: Array

    @property
    def length(self) -> int:
        """L, the number of bins in the whole spectrum."""
        return self.measurement.length

    @property
    def counts(self) -> Array:
        """(m,) c: for how many bins of the whole spectrum each distinct bin stands, 1 or 2."""
        return self.measurement.counts

    @property
    def gap(self) -> Array:
        """(d,) the indices of the samples in the fill."""
        return self.measurement.gap

    @cached_property
    def interior(self) -> tuple[float, float]:
        """A t for which S(1, t) is definite, if any is, and that matrix's lowest eigenvalue."""
        if self.measurement.is_complete:  # S = I
            return 1 - float(self.counts @ np.abs(self.known_spectrum) ** 2), 1.0
        slack = self.slack(np.ones(len(self.counts)), 1.0)
        return 1.0, lowest_eigenvalue(slack).bound

    def smoothed(self, values: Array, width: float) -> Array:
        """(m,) non-negative values, averaged over neighbouring bins."""
        return self.measurement.smoothed(values, width)

    def envelope(self, moduli: Array) -> Array:
        """(m,) the power around each bin of a spectrum with these moduli."""
        return self.smoothed(moduli**2, _ENVELOPE_WIDTH)

    def affords(self, factorisations: float) -> bool:
        """Whether there is time and memory to build and factorise so many (d, d) matrices."""
        order = len(self.gap) + 1.0
        flops = factorisations * (order**2 * (order / 3 + _ENTRY_FLOPS) + _BIN_FLOPS * self.length)
        has_time = order <= _ALWAYS_AFFORDABLE_ORDER or clock.affords(flops)
        return has_time and fits(_BYTES_PER_ENTRY * order**2)

    def spectrum(self, fill: Array) -> Array:
        """(m,) the spectrum of the signal with this (d,) fill."""
        return self.measurement.forward(fill) + self.known_spectrum

    def on_gap(self, spectrum: Array) -> Array:
        """(d,) the adjoint: for a DFT, the missing samples of the signal with this spectrum."""
        return self.measurement.adjoint(spectrum)

    def nearest_fill(self, spectrum: Array) -> Array:
        """(d,) the fill whose spectrum is nearest to this one."""
        return self.measurement.least_squares(spectrum - self.known_spectrum)

    def spectra(self, rows: Array) -> Array:
        """(r, m) the spectrum A w for each row w of an (r, d + 1) array."""
        return self.measurement.forward(rows[:, :-1]) + rows[:, -1:] * self.known_spectrum

    def powers(self, matrix: Array) -> Array:
        """(m,) the powers pₖ(W) = aₖᴴ W aₖ of a (d + 1, d + 1) W, by its symmetric part."""
        matrix = hermitian_part(matrix)
        known = self.known_spectrum
        of_top_block = self.measurement.powers(matrix[:-1, :-1])
        # The last row and the last column contribute equally, and share the corner.
        border = self.measurement.forward(2 * matrix[-1, :-1]) + matrix[-1, -1] * known
        return of_top_block + (border * known.conj()).real

    def dense_rows(self) -> tuple[Array, Any]:
        """The constraints as rows that act on W flattened, for a signal of mean power 1.

        Returns the (m, (d + 1)²) rows that give p(W), and the sparse row that gives W[d, d].
        """
        order = len(self.gap) + 1
        column_scales = np.append(np.ones(order - 1), np.sqrt(self.length))
        A = self.spectra(np.diag(column_scales)).T
        powers = np.einsum("ki,kj->kij", A, A.conj()).real.reshape(len(A), -1)
        return powers, self.corner_row()

    def corner_row(self) -> Any:
        """The sparse (1, (d + 1)²) row that picks W[d, d] out of W flattened."""
        entries = (len(self.gap) + 1) ** 2
        return sp.csr_array(([1.0], ([0], [entries - 1])), (1, entries))

    def lag_form(self) -> tuple[Array, Any]:
        """p(W) less its corner's part, as an (m, r) matrix times r sparse sums of W's entries.

        A power spectrum is the cosine transform of an autocorrelation (Wiener and Khinchin). So W's
        top block counts only through its sums over each *lag*, the distance between two samples.
        The last d sums each add an entry of W's last row to its twin in the last column.
        """
        d = len(self.gap)
        cosines, lag_sums = self.measurement.lag_form()
        border = (self.measurement.forward(np.eye(d)) * self.known_spectrum.conj()).real.T

        # Row `places[i, j]` of the identity picks W[i, j] out of W flattened.
        places = np.arange((d + 1) ** 2).reshape(d + 1, -1)
        identity = sp.eye_array(places.size, format="csr")
        top_sums = lag_sums @ identity[places[:-1, :-1].ravel()]
        border_sums = identity[places[-1, :-1]] + identity[places[:-1, -1]]
        return np.hstack([cosines, border]), sp.vstack([top_sums, border_sums], format="csr")

    def toeplitz(self, y: Array) -> Array:
        """(d, d) T(y), the top block of S. It is Toeplitz for one gap under a DFT."""
        return self.measurement.gram(y)

    def normal_matrix(self, weights: Array, u: Array, damping: float = 0.0) -> Array:
        """(d, d) Jᵀ Diag(weights) J + damping · T(weights), the matrix of a Gauss-Newton step.

        J is the Jacobian of the spectrum's moduli with respect to the fill, where the phases are u.
        Row k of J is cos(θₖ + ωₖ i), and a product of cosines makes this Toeplitz plus Hankel.
        """
        return self.measurement.gram((0.5 + damping) * weights, 0.5 * weights * u**2)

    def slack(self, y: Array, t: float) -> Array:
        """(d + 1, d + 1) S(y, t), the adjoint of `powers` plus t in the corner."""
        order = len(self.gap) + 1
        slack = np.empty((order, order))
        slack[:-1, :-1] = self.toeplitz(y)
        slack[:-1, -1] = slack[-1, :-1] = self.on_gap(y * self.known_spectrum)
        slack[-1, -1] = (self.counts * y) @ np.abs(self.known_spectrum) ** 2 + t
        return slack

    def loss(self, moduli: Array) -> float:
        """Σ cₖ (moduliₖ - bₖ)², the objective where moduli = √p."""
        return float(self.counts @ (moduli - self.magnitudes) ** 2)

    def dual_value(self, y: Array, t: float) -> float:
        """The dual objective at (y, t), which is a lower bound on the loss if S(y, t) ⪰ 0."""
        return float(self.counts @ self._multipliers(y) - t)

    def _multipliers(self, y: Array) -> Array:
        """(m,) νₖ = -bₖ² yₖ / (1 - yₖ), the multiplier of Uₖₖ = 1 that yₖ stands for."""
        return -(self.magnitudes**2) * y / np.maximum(1 - y, 1e-300)

    def lift(self, root: Array) -> Array:
        """(L + 1, r) the factor V of the paper's U, from W = R Rᵀ with R of shape (d + 1, r)."""
        spectra = self.measurement.whole(self.spectra(root.T)).T  # A R, in all L bins
        return unit_rows(np.vstack([spectra, root[-1:]]))

    def lift_dual(self, y: Array, t: float) -> Array:
        """(L + 1,) the multipliers ν of diag U = 1, in the caller's units."""
        return np.append(self._multipliers(y)[self.measurement.mirror], -t) * self.unit**2

    def reduce_dual(self, dual: Array) -> tuple[Array, float]:
        """(y, t) from ν, undoing `lift_dual`.

        By symmetry and concavity the mirror average of ν bounds at least as well as ν. An entry
        with νₖ ≥ bₖ² is infeasible whatever the others are, so it is lowered first.
        """
        energies = self.magnitudes**2
        nu = self.measurement.distinct(self.measurement.mirror_average(dual[:-1])) / self.unit**2
        nu = np.minimum(nu, energies * (1 - _MULTIPLIER_MARGIN))
        y = np.divide(-nu, energies - nu, out=np.ones_like(nu), where=energies > 0)
        # Keep 1 - y representable where a bin is weak but not zero.
        y = np.where(energies > 0, np.minimum(y, BELOW_ONE), y)
        return y, float(-dual[-1] / self.unit**2)
