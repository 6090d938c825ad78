"""The interface of a measurement: what relaxing, solving, rounding and refining ask of it.

A measurement is an affine map X = A z + c from the missing samples to the spectrum. The matrix A is
seldom formed. Its products come from fast Fourier transforms, and so do Aᴴ Diag(y) A and the
diagonal of A B Aᴴ, whose entries depend only on the *lag*, the distance between two samples.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from phasecut_solvers.numerics import Array, frozen

# A sample under this share of the largest gain is taken to lie under a zero of the window.
_HIDDEN = 1e-9


class Measurement(ABC):
    """The spectrum of a real signal as a function of its missing samples: X = A z + c.

    The *fill* z holds the d missing samples that the measurement shows, each times its gain, so
    that a window is a change of variable. The whole spectrum has L bins, in conjugate pairs; X
    holds m of them, and C = Diag(counts) says for how many each stands. Where every bin is given,
    Aᴴ C A = I and Aᴴ C c = 0.

    Attributes
    ----------
    known : array
        The signal, of any shape, with zeros where it is missing.
    missing : bool array
        True at the missing samples.
    gap : (d,) array
        The flat indices of the missing samples that are shown.
    gains : (d,) array
        The factor on each of them: the window there, or its root sum of squares over the frames.
    missing_share : float
        The share of the spectrum's energy that is missing, if all samples are equally loud.
    """

    #: Its name in an archive.
    kind: ClassVar[str]
    #: Whether Aᴴ C A = I, as where every bin is given.
    is_complete = True
    #: Whether it is the paper's: one whole DFT along a line, with no window or padding.
    is_plain = False
    #: Whether `gram` gives a Toeplitz matrix.
    is_toeplitz = False
    #: For one DFT along a line, where the fill lies in what it transforms.
    line: Any = None
    #: For a sequence of short frames, (F, n) the samples in each.
    frames: Any = None
    #: The bins of the whole spectrum per sample that it measures.
    redundancy = 1.0

    def __init__(self, known: Array, missing: Array, gains: Array) -> None:
        """Keep the signal, and find the missing samples that `gains`, of its shape, shows."""
        self.missing = frozen(np.array(missing, bool))
        self.known = frozen(np.where(self.missing, 0.0, known))
        self.gap = np.flatnonzero(self.missing & (np.abs(gains) > _HIDDEN * np.abs(gains).max()))
        self.gains = gains.flat[self.gap]
        self.missing_share = float(np.sum(self.gains**2) / (np.sum(gains**2) or 1.0))

    @abstractmethod
    def transform(self, signal: Array) -> Array:
        """Return the (m,) spectrum of a whole signal."""

    @abstractmethod
    def forward(self, fills: Array) -> Array:
        """Return A z, the (..., m) spectrum of each (..., d) fill without the known samples."""

    @abstractmethod
    def adjoint(self, spectra: Array) -> Array:
        """Return Re Aᴴ C X, the adjoint of `forward`: (..., d) for (..., m) spectra X."""

    @abstractmethod
    def gram(self, y: Array, conjugate_weights: Array | None = None) -> Array:
        """Return the weighted (d, d) Gram matrix Re Aᴴ C Diag(y) A, for (m,) weights y.

        With (m,) `conjugate_weights` w, it adds Re Aᴴ C Diag(w) conj A. That term arises in
        Newton's method, since |X| depends on both X and its conjugate.
        """

    @abstractmethod
    def powers(self, block: Array) -> Array:
        """Return the (m,) diagonal of A B Aᴴ, for a symmetric (d, d) block B.

        For B = z zᵀ it is the power spectrum |A z|², so this is that map after lifting.
        """

    @abstractmethod
    def lag_form(self) -> tuple[Array, Any]:
        """Return (m, r) cosines and sparse (r, d²) sums, with powers(B) = cosines · sums · vec B.

        The sums add up B's entries at each of r lags. A small r means a map of low rank.
        """

    @property
    @abstractmethod
    def lag_count(self) -> int:
        """The number r of lags in `lag_form`, or a little more, found without building it."""

    @abstractmethod
    def smoothed(self, values: Array, width: float) -> Array:
        """Return (m,) non-negative values, averaged over about `width` neighbouring bins."""

    @property
    @abstractmethod
    def pairs(self) -> tuple[Array, Array]:
        """Indices into the whole spectrum: (m,) of X, and (L,) of each bin's conjugate."""

    @abstractmethod
    def to_arrays(self) -> dict[str, Array]:
        """Return the arguments that it was made with, so that it can be stored and made again."""

    @cached_property
    def length(self) -> int:
        """L, the number of bins in the whole spectrum, conjugates included."""
        return len(self.pairs[1])

    @cached_property
    def mirror(self) -> Array:
        """(L,) the bin of X that stands for each bin."""
        distinct, opposite = self.pairs
        mirror = np.empty(self.length, np.intp)
        mirror[opposite[distinct]] = np.arange(len(distinct))
        mirror[distinct] = np.arange(len(distinct))
        return mirror

    @cached_property
    def counts(self) -> Array:
        """(m,) 2 where a bin stands for its conjugate too, and otherwise 1."""
        return np.bincount(self.mirror).astype(float)

    @cached_property
    def known_spectrum(self) -> Array:
        """(m,) c, the spectrum of the signal with zeros for its missing samples."""
        return self.transform(self.known)

    @cached_property
    def energy(self) -> float:
        """‖c‖² over the whole spectrum: the energy of the known samples, as it is measured."""
        return float(self.counts @ np.abs(self.known_spectrum) ** 2)

    @cached_property
    def hidden(self) -> Array:
        """A mask, shaped like the signal, of the missing samples that no magnitude depends on."""
        hidden = self.missing.copy()
        hidden.flat[self.gap] = False
        return frozen(hidden)

    @property
    def has_edges(self) -> bool:
        """Whether a window shows some missing samples far more faintly than others."""
        squares = self.gains**2
        return bool(len(squares) and np.ptp(squares) > 0.5 * squares.max())

    @property
    def leverage(self) -> Array | float:
        """The squared norm of each row of A: how strongly the fill can move that bin."""
        return len(self.gap) / self.length

    @property
    def spare(self) -> float:
        """How many more magnitudes there are than unknowns."""
        return self.length / 2 - len(self.gap)

    def signal(self, fill: Array) -> Array:
        """Return the signal with this (d,) fill. Hidden samples are interpolated linearly."""
        signal = self.known.copy()
        signal.flat[self.gap] = fill / self.gains
        if self.hidden.any() and not self.hidden.all():
            shown = np.flatnonzero(~self.hidden)
            signal[self.hidden] = np.interp(np.flatnonzero(self.hidden), shown, signal.flat[shown])
        return signal

    def fill_in(self, signal: Array) -> Array:
        """Return the (d,) fill z of a whole signal: its missing samples times their gains."""
        return signal.flat[self.gap] * self.gains

    @property
    def ridge(self) -> float:
        """What to add to the diagonal of Aᴴ C A, where the bins leave part of the fill unseen."""
        return 0.0

    def grid(self, values: Array) -> Array:
        """Return (..., m) values as (..., frames, bins). A whole signal is one frame."""
        return values[..., None, :]

    def completed(self) -> tuple["Measurement", Array]:
        """Return the measurement with its unknown bins too, and a mask of its given bins."""
        return self, np.ones(len(self.counts), bool)

    def least_squares(self, spectra: Array) -> Array:
        """Return the (..., d) real z for which A z is nearest to each (..., m) X."""
        return self.adjoint(spectra)

    def distinct(self, whole: Array) -> Array:
        """Return the (..., m) distinct bins, which X holds, out of (..., L) whole spectra."""
        return whole[..., self.pairs[0]]

    def opposite(self, whole: Array) -> Array:
        """Return (..., L) whole spectra with each bin and its conjugate exchanged."""
        return whole[..., self.pairs[1]]

    def mirror_average(self, whole: Array) -> Array:
        """Return (L,) real values, each averaged with that of its conjugate bin.

        A real signal has equal magnitudes at the two, so this changes its loss by a constant only.
        """
        return (whole + self.opposite(whole)) / 2

    def whole(self, spectra: Array) -> Array:
        """Return the (..., L) whole spectra of real signals, from the (..., m) bins of X."""
        whole = spectra[..., self.mirror].conj()
        whole[..., self.pairs[0]] = spectra
        return whole

    def complex_fills(self, whole: Array) -> Array:
        """Return the (..., d) complex z for which A z is nearest to any (..., L) spectra."""
        distinct = self.distinct(whole)
        mirrored = self.distinct(self.opposite(whole)).conj()
        # These are the spectra of a complex signal's real part and of its imaginary part.
        real = self.least_squares((distinct + mirrored) / 2)
        imaginary = self.least_squares((distinct - mirrored) / 2j)
        return real + 1j * imaginary

    def residual(self, whole: Array) -> Array:
        """Return what `complex_fills` leave of (..., L) spectra. It may overwrite its argument."""
        z = self.complex_fills(whole)
        return whole - self.whole(self.forward(z.real)) - 1j * self.whole(self.forward(z.imag))

    def theorem_covers(self) -> bool:
        """Return whether the paper's theorem says that almost every signal is determined."""
        return False

    def real_phases(self) -> Array:
        """Return (L,) phases that make `residual` a real matrix, if any are known."""
        return np.ones(self.length)

    def free_lags(self, fill: Array, most: int) -> tuple[Array, Any]:
        """Return k ≤ `most` directions f with gram(f) = 0, where any are known.

        A dual certificate can move along them and keep its Gram matrix.

        Returns
        -------
        effects : (d, k) array
            For each direction, adjoint(f ∘ X), where X is the spectrum at this fill.
        combined : function
            Takes (k,) amounts to the (m,) sum of the directions in those amounts.
        """
        return np.empty((len(self.gap), 0)), lambda _: np.zeros(len(self.counts))
