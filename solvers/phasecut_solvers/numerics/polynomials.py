"""Polynomials that are kept as sums of products, the way in which they were written.

Multiplied out, (x - 400000)² holds terms of 1e11 that cancel. A change of coordinates that is made
in the factors loses nothing, and nor does evaluating the factors first.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .inexact import (
    Inexact,
    enclosed_product,
    entries_of,
    grouped_sums,
    no_errors,
    stacked_rows,
    two_product,
)
from .linalg import EPSILON, Array
from .monomials import Terms


@dataclass(frozen=True, eq=False)
class Polynomials:
    """Row k stands for affine[k] · w + weights[k] · q.

    Here w lists the n coordinates and then 1, and q lists p products of two factors. The first p
    rows are the left factors, the next p the right ones, and the last m the polynomials themselves.
    A factor is *nested* if it holds earlier products.

    Attributes
    ----------
    affine : (2 p + m, n + 1) Inexact
    weights : (2 p + m, p) Inexact
    remainders : (2 p + m, 1) Inexact
        What rounding took from each row's constant. It counts once a change of coordinates has
        cancelled the rest, and `substituted` puts it back.
    """

    affine: Inexact
    weights: Inexact
    remainders: Inexact

    @property
    def product_count(self) -> int:
        """The number p."""
        return self.weights.shape[1]

    @cached_property
    def levels(self) -> list[Array]:
        """The numbers of the products in groups, each of which needs only earlier groups."""
        rows, needed, _, _ = entries_of(self.weights)
        is_factor = rows < 2 * self.product_count
        products, needed = rows[is_factor] % max(self.product_count, 1), needed[is_factor]
        levels = []
        is_waiting = np.ones(self.product_count, bool)
        while is_waiting.any():
            is_ready = is_waiting.copy()
            is_ready[products[is_waiting[needed]]] = False
            if not is_ready.any():
                raise ValueError("a product is among its own factors")
            levels.append(np.flatnonzero(is_ready))
            is_waiting &= ~is_ready
        return levels

    def _parts(self, rows: Any) -> tuple[Any, Any, Any]:
        """Split what there is for each row into that of left factors, right ones, and the rest."""
        p = self.product_count
        return rows[:p], rows[p : 2 * p], rows[2 * p :]

    def taken(self, numbers: Array) -> Polynomials:
        """Select some of the polynomials, with the products that they need."""
        p = self.product_count
        rows, columns, _, _ = entries_of(self.weights)
        is_needed = np.isin(np.arange(self.affine.shape[0]), 2 * p + numbers)
        for _ in self.levels:
            products = columns[is_needed[rows]]
            is_needed[products] = is_needed[p + products] = True
        kept = np.append(np.flatnonzero(is_needed[: 2 * p]), 2 * p + numbers)
        weights = self.weights[kept][:, np.flatnonzero(is_needed[:p])]
        return Polynomials(self.affine[kept], weights, self.remainders[kept])

    def substituted(self, change: Inexact) -> Polynomials:
        """Write the same polynomials in new coordinates u, where w = change · u."""
        if not (self.remainders.value.nnz or self.remainders.error.nnz):
            return replace(self, affine=enclosed_product(self.affine, change))
        both = self.affine.beside(self.remainders)
        affine = enclosed_product(both, stacked_rows([change, change[-1:]]))
        return Polynomials(affine, self.weights, Inexact.exact(no_errors(self.remainders.shape)))

    def _rows_at(self, w: Array) -> Array:
        rows = affine = self.affine.value @ w
        for _ in self.levels:  # each pass gets one more level right
            left, right, _ = self._parts(rows)
            rows = affine + self.weights.value @ (left * right)
        return rows

    def at(self, w: Array) -> Array:
        """Evaluate the m polynomials at a point w of shape (n + 1,)."""
        return self._parts(self._rows_at(w))[2]

    def closely_at(self, w: Array) -> Array:
        """The same values in twice the precision, so that terms of 1e16 may cancel to 1."""
        parts = self.remainders, self.affine, self.weights
        entries = sp.hstack([part.value for part in parts], "csr").tocoo()
        w = np.append(1.0, w)
        count = entries.shape[0]
        rows = np.append(np.tile(entries.row, 3), np.arange(count))
        # Each number is held as the sum of a high and a low part.
        high, low = np.append(w, np.zeros(self.product_count)), np.zeros(entries.shape[1])
        for _ in range(1 + len(self.levels)):
            products = [*two_product(entries.data, high[entries.col])]
            products.append(entries.data * low[entries.col])
            sums, _ = grouped_sums(rows, np.concatenate([*products, np.zeros(count)]), count)
            rests, _ = grouped_sums(rows, np.concatenate([*products, -sums]), count)
            left, right, values = self._parts(sums)
            left_rest, right_rest, _ = self._parts(rests)
            high[len(w) :], lost = two_product(left, right)
            low[len(w) :] = lost + left * right_rest + left_rest * right
        return values

    def _carried(self, changes: Any, weights: Any, left: Array, right: Array) -> Any:
        """Carry each row's own changes through the products, as d(l r) = l dr + r dl."""
        total = changes
        for _ in self.levels:
            of_left, of_right, _ = self._parts(total)
            total = changes + weights @ (of_left.T * right + of_right.T * left).T
        return self._parts(total)[2]

    def gradients(self, w: Array) -> Any:
        """The sparse (m, n + 1) gradients at w. The last column means nothing."""
        left, right, _ = self._parts(self._rows_at(w))
        return sp.csr_array(self._carried(self.affine.value, self.weights.value, left, right))

    @cached_property
    def _absolute(self) -> tuple[Any, Any]:
        return abs(self.affine.value), abs(self.weights.value)

    def sizes_at(self, w: Array) -> tuple[Array, Array, Array]:
        """The (m,) sizes of the outermost terms, of what `at` rounds, and of the data's error."""
        left, right, _ = map(np.abs, self._parts(self._rows_at(w)))
        affine, weights = self._absolute
        terms = affine @ np.abs(w) + weights @ (left * right)
        errors = self.affine.error @ np.abs(w) + self.weights.error @ (left * right)
        rounding = self._carried(EPSILON * terms, weights, left, right)
        return self._parts(terms)[2], rounding, self._carried(errors, weights, left, right)

    def terms(self, is_sign: ArrayLike = (), approve: Callable[[int], None] | None = None) -> Terms:
        """Multiply the polynomials out, with s² = 1 for any coordinates that `is_sign` marks.

        They must have been `substituted`, so that no remainders are left. `approve` is told how
        many products of two terms each step is about to make.
        """
        p = self.product_count
        affine = Terms.affine(self.affine)
        rows, columns, values, errors = entries_of(self.weights)
        products = replace(affine.taken(np.zeros(0, int)), count=p)

        def sums(numbers: Array) -> Terms:
            own = np.isin(rows, numbers)
            places = np.searchsorted(numbers, rows[own])
            parts = products.taken(columns[own]).scaled(values[own], errors[own])
            return affine.taken(numbers).plus(parts, places)

        for level in self.levels:
            left, right = sums(level), sums(p + level)
            if approve is not None:
                approve(int(np.bincount(right.form, minlength=right.count)[left.form].sum()))
            products = products.plus((left * right).with_signs(np.asarray(is_sign)), level)
        return sums(np.arange(2 * p, self.affine.shape[0]))
