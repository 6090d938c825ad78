"""The DFT of a whole signal, of which some bins are unknown, as behind a beam stop."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from phasecut_solvers.numerics import Array, cholesky, cholesky_solve

from .fourier import Fourier
from .incomplete import MaybeIncomplete

# Up to this many numbers, the rows of A at the unknown bins are kept as a dense matrix.
_MOST_ENTRIES = 3e7


class PartialFourier(MaybeIncomplete):
    """X = rfftn(window · signal, shape)[given].

    Parameters
    ----------
    known, missing, window, shape
        As for `Fourier`.
    given : bool array
        Over that transform's flattened half spectrum. A bin and its conjugate must agree.
    """

    kind = "partial-fourier"
    is_complete = False

    def __init__(
        self,
        known: Array,
        missing: Array,
        given: Array,
        window: Array | None = None,
        shape: Any = None,
    ) -> None:
        self.complete = Fourier(known, missing, window, shape)
        self.given = given
        super().__init__(known, missing, np.ones(np.shape(known)) if window is None else window)
        self.redundancy = self.complete.redundancy

    def completed(self) -> tuple[Fourier, Array]:
        return self.complete, self.given

    def _scattered(self, values: Array) -> Array:
        """Return values for all bins from those for the given ones, with zeros at the others."""
        every = np.zeros((*values.shape[:-1], len(self.given)), values.dtype)
        every[..., self.given] = values
        return every

    def transform(self, signal: Array) -> Array:
        return self.complete.transform(signal)[self.given]

    def forward(self, fills: Array) -> Array:
        return self.complete.forward(fills)[..., self.given]

    def adjoint(self, spectra: Array) -> Array:
        return self.complete.adjoint(self._scattered(spectra))

    def gram(self, y: Array, conjugate_weights: Array | None = None) -> Array:
        others = None if conjugate_weights is None else self._scattered(conjugate_weights)
        return self.complete.gram(self._scattered(y), others)

    def powers(self, block: Array) -> Array:
        return self.complete.powers(block)[self.given]

    def lag_form(self) -> tuple[Array, Any]:
        cosines, sums = self.complete.lag_form()
        return cosines[self.given], sums

    @property
    def lag_count(self) -> int:
        return self.complete.lag_count

    def smoothed(self, values: Array, width: float) -> Array:
        blurred = self.complete.smoothed(self._scattered(values), width)
        return (blurred / self.complete.smoothed(self.given.astype(float), width))[self.given]

    @cached_property
    def pairs(self) -> tuple[Array, Array]:
        """The whole spectrum is the complete one's, without the unknown bins."""
        distinct, opposite = self.complete.pairs
        is_given = self.given[self.complete.mirror]
        places = np.cumsum(is_given) - 1
        return places[distinct[self.given]], places[opposite[is_given]]

    def to_arrays(self) -> dict[str, Array]:
        return self.complete.to_arrays() | {"given": self.given}

    @cached_property
    def leverage(self) -> float:
        return len(self.gap) / self.complete.length

    @property
    def spare(self) -> float:
        """The given bins, but no more than the complete transform has to spare."""
        return min(self.complete.spare, super().spare)

    def _solver(self, ridge: float) -> Callable[[Array], Array]:
        """With few unknown bins, solve a small system by Woodbury's formula.

        Let U hold the real and imaginary parts of A's rows at the unknown bins. Then
        Aᴴ C A = I - Uᵀ U, and with s = 1 + ridge,

            (s I - Uᵀ U)⁻¹ = (I + Uᵀ (s I - U Uᵀ)⁻¹ U) / s.
        """
        unknown = np.flatnonzero(~self.given)
        if 4 * len(unknown) > len(self.gap) or len(unknown) * len(self.gap) > _MOST_ENTRIES:
            return super()._solver(ridge)
        rows = []
        for number in unknown:
            unit = np.zeros((2, len(self.given)), complex)
            unit[:, number] = np.array([1, 1j]) / np.sqrt(self.complete.counts[number])
            rows.append(self.complete.adjoint(unit))
        U = np.vstack(rows)
        factor = cholesky((1 + ridge) * np.eye(len(U)) - U @ U.T)
        if factor is None:
            return super()._solver(ridge)
        return lambda right: (right + U.T @ cholesky_solve(factor, U @ right)) / (1 + ridge)
