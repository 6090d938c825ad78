"""The Schur matrix of the reduced form: the hot spot of the interior-point method."""

import numpy as np

from ...numerics import Array
from ...problems import ReducedForm

# Up to this many entries in A, two matrix products beat the FFTs.
_DENSE_ENTRIES = 20_000
# Rows of the Schur matrix per batch of FFTs: few enough to stay in cache.
_BATCH_SAMPLES = 2**14


class SchurBuilder:
    """Gives the (m + 1, m + 1) matrix tr(Aₖ X Aₗ Y), with Aₖ = Re(aₖ aₖᴴ) and Aₘ = e eᵀ.

    With P = A X Aᴴ and Q = A Y Aᴴ over all L bins, entry (k, l) is the average of Re(P ∘ conj Q)
    at (k, l) and at (k, -l). The buffers are kept between calls, because touching fresh memory
    costs as much as the arithmetic; so each result overwrites the last.
    """

    def __init__(self, form: ReducedForm) -> None:
        self._form = form
        bins, order, length = len(form.magnitudes), len(form.gap) + 1, form.length
        self._schur = np.empty((bins + 1, bins + 1))
        self._dense = bins * order <= _DENSE_ENTRIES
        if self._dense:
            columns = form.spectra(np.eye(order))
            self._parts = np.hstack([columns.real, columns.imag])
            self._forms: Array = np.empty((2, 2 * bins, 2 * bins))
            return
        first, last = form.gap[0], form.gap[-1]
        self._gap = slice(first, last + 1) if last - first == order - 2 else form.gap
        self._batch = max(1, _BATCH_SAMPLES // length)
        self._halves = np.empty((2, order, bins), complex)
        self._forms = np.empty((2, self._batch, length), complex)
        self._known = form.known.astype(complex)

    def __call__(self, left: Array, right: Array) -> Array:
        """The Schur matrix for symmetric X and Y."""
        schur = self._schur
        last_columns = self._form.spectra(np.array([left[-1], right[-1]]))
        schur[-1, :-1] = schur[:-1, -1] = (last_columns[0] * last_columns[1].conj()).real
        schur[-1, -1] = left[-1, -1] * right[-1, -1]
        (self._by_products if self._dense else self._by_fft)(left, right, schur[:-1, :-1])
        return schur

    def _by_products(self, left: Array, right: Array, out: Array) -> None:
        # Aₖ = c cᵀ + s sᵀ with c and s the parts of aₖ, so each entry is a sum of four terms.
        bins, parts = len(out), self._parts
        for matrix, form in zip((left, right), self._forms, strict=True):
            weighted = parts.T @ matrix
            np.matmul(weighted[:bins], parts, out=form[:bins])
            np.matmul(weighted[bins:], parts[:, bins:], out=form[bins:, bins:])
        P, Q = self._forms
        P[:bins] *= Q[:bins]
        np.multiply(P[bins:, bins:], Q[bins:, bins:], out=out)
        out += P[:bins, :bins]
        out += P[:bins, bins:]
        out += P[:bins, bins:].T

    def _by_fft(self, left: Array, right: Array, out: Array) -> None:
        bins, length, batch = len(out), self._form.length, self._batch
        for matrix, half in zip((left, right), self._halves, strict=True):
            for start in range(0, len(matrix), batch):
                half[start : start + batch] = self._form.spectra(matrix[start : start + batch])
        for start in range(0, bins, batch):
            rows = slice(start, start + batch)
            forms = self._forms[:, : len(out[rows])]
            np.multiply(self._halves[:, -1, rows, None], self._known, out=forms)
            forms[:, :, self._gap] = self._halves[:, :-1, rows].transpose(0, 2, 1)
            P, Q = np.fft.fft(forms, out=forms)
            P *= np.conjugate(Q, out=Q)
            np.add(P.real[:, 1:bins], P.real[:, : length - bins : -1], out=out[rows, 1:])
            out[rows, 0] = 2 * P.real[:, 0]
        out *= 0.5 / length
