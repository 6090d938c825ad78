"""Multiply quadratic polynomials out to their matrices. A dense one takes one matrix product."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..numerics import (
    ROUNDED_UP,
    Array,
    Inexact,
    Polynomials,
    Terms,
    entries_of,
    plain_rounding,
    stacked_rows,
    two_sum,
)
from ..relaxations import rows_of_forms
from ..support import InputError

# Only a form with more entries than this can repay a matrix product of its own.
_HEAVY = 2000
# Work on sparse matrices is about this many times slower per entry than on dense ones.
_SPARSE_OVERHEAD = 20


class DenseForm(NamedTuple):
    """The symmetric Q of a form and its errors, on the entries of w that it uses, the 1 last."""

    used: Array
    Q: Array
    error: Array

    def as_row(self, order: int) -> Inexact:
        """The whole matrix of this order, listed by rows."""
        places = (self.used[:, None] * order + self.used).ravel()
        return Inexact(*(sparse_row(part.ravel(), places, order**2) for part in self[1:]))


def overflow() -> InputError:
    """Make the error for a model whose coefficients are infinite once it is multiplied out."""
    return InputError("problem: its data are too large to be multiplied; rescale them")


def sparse_row(numbers: Array, places: Array, width: int) -> Any:
    """The one row that has these numbers in these ascending places."""
    kept = np.flatnonzero(numbers)
    kind = sp.get_index_dtype(maxval=width)
    entries = numbers[kept], places[kept].astype(kind), np.array([0, len(kept)], kind)
    return sp.csr_array(entries, (1, width))


class Products:
    """Polynomials with no nested factor, each as a sum of products of affine functions.

    Attributes
    ----------
    entry_counts : (m,) array
        How many terms multiplying each out would make.
    """

    def __init__(self, polynomials: Polynomials) -> None:
        self._p = p = polynomials.product_count
        self._order = polynomials.affine.shape[1]
        self._factors = factors = Terms.affine(polynomials.affine)
        lengths = np.bincount(factors.form, minlength=factors.count)
        form, self._products, self._weights, self._errors = entries_of(polynomials.weights)
        self._form = form - 2 * p
        counts = lengths[self._products] * lengths[p + self._products]
        self.entry_counts = np.bincount(self._form, counts, factors.count - 2 * p)

    def _parts(self, number: int) -> tuple[Terms, Terms, Terms, Array]:
        """One polynomial's left factors, right ones and affine part, and the entries they use."""
        own = slice(*np.searchsorted(self._form, [number, number + 1]))
        factors, products = self._factors, self._products[own]
        right = factors.taken(self._p + products).scaled(self._weights[own], self._errors[own])
        parts = factors.taken(products), right, factors.taken(np.array([2 * self._p + number]))
        is_used = np.zeros(self._order, bool)
        for part in parts:
            is_used[part.monomial] = True
        is_used[-1] = True
        return *parts, is_used

    def heavy(self) -> list[int]:
        """The polynomials that repay a matrix product of their own."""
        numbers = []
        for number in np.flatnonzero(self.entry_counts > _HEAVY).tolist():
            left, _, _, is_used = self._parts(number)
            width = np.count_nonzero(is_used)
            if (left.count + width) * width < _SPARSE_OVERHEAD * self.entry_counts[number]:
                numbers.append(number)
        return numbers

    def dense(self, number: int) -> DenseForm:
        """Multiply one polynomial out by a matrix product."""
        return _dense_form(*self._parts(number))


def expanded(polynomials: Polynomials) -> Inexact:
    """Multiply out each polynomial, none of whose factors is nested, to wᵀ Q w with a symmetric Q.

    Each of the m rows of the result lists one Q by rows.
    """
    order = polynomials.affine.shape[1]
    products = Products(polynomials)
    heavy = products.heavy()
    light = np.setdiff1d(np.arange(len(products.entry_counts)), heavy)
    rest = polynomials.taken(light) if heavy else polynomials
    rows = rows_of_forms(rest.terms(), order)
    if not heavy:
        return rows
    dense_rows = [products.dense(number).as_row(order) for number in heavy]
    return stacked_rows([rows, *dense_rows])[np.argsort(np.append(light, heavy))]


def _dense_form(left: Terms, right: Terms, affine: Terms, is_used: Array) -> DenseForm:
    """Multiply out Σₖ left[k] right[k] + affine, in the entries of w that it uses."""
    columns = np.cumsum(is_used) - 1
    width = columns[-1] + 1

    def table(factors: Terms, numbers: Array) -> Array:
        dense = np.zeros((factors.count, width))
        dense[factors.form, columns[factors.monomial[:, -1]]] = numbers
        return dense

    # The left factors are often single coordinates, as in xᵀ (Q x).
    L, R = table(left, left.value).T, table(right, right.value)
    longest_sums = np.count_nonzero(L, axis=1)[:, None]
    if _SPARSE_OVERHEAD * len(left.value) < L.size:
        L = sp.csr_array(L)
    Q = L @ R
    error = plain_rounding(abs(L) @ np.abs(R), longest_sums, left.value, right.value)
    if left.error.any() or right.error.any():
        of_left, of_right = table(left, left.error).T, table(right, right.error)
        error += abs(L) @ of_right + of_left @ (np.abs(R) + of_right)

    Q[-1], lost = two_sum(Q[-1], table(affine, affine.value)[0])
    error[-1] += np.abs(lost) + table(affine, affine.error)[0]
    Q, lost = two_sum(Q / 2, Q.T / 2)
    error = ROUNDED_UP * ((error + error.T) / 2 + np.abs(lost))
    return DenseForm(np.flatnonzero(is_used), Q, error)
