"""Polynomials of any degree, multiplied out into their terms.

A *monomial* is stored as the sorted numbers of its factors. Monomials of lower degree are padded in
front with `ONE`, so x₀² x₂ is (0, 0, 2) and x₁ is (ONE, ONE, 1). A point is w = (x, 1), and `ONE`
is -1. The product of w[monomial] is therefore the monomial's value.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..support import TooLargeError
from .inexact import ROUNDED_UP, Inexact, entries_of, grouped_sums, matrix_with, times
from .linalg import Array

#: The factor that stands for the number 1.
ONE = -1
# Multiplying out stops with an error at this many terms, which take about 2 GB to collect.
_MOST_TERMS = 3e7
# The cliques of a sparse model repeat a few lists of monomials very often.
_LISTS_CACHED = 64


def padded(monomials: Array, width: int) -> Array:
    """Write (T, D) monomials with so many factors each, by adding or removing `ONE`s in front."""
    missing = width - monomials.shape[1]
    if missing <= 0:
        return monomials[:, -missing:]
    return np.hstack([np.full((len(monomials), missing), ONE), monomials])


def degrees_of(monomials: Array) -> Array:
    """Return the (T,) degrees of (T, D) monomials."""
    return np.count_nonzero(monomials != ONE, axis=1)


def distinct_rows(table: Array) -> tuple[Array, Array]:
    """Return the different rows of an integer table, and the place of each row among them.

    They come in lexicographic order, which for monomials is by ascending degree.
    """
    # Each row becomes one number, whose digits are its entries. Those are quick to sort.
    keys, key_count = np.zeros(len(table), np.int64), 1
    for column in table.T:
        digits = column.astype(np.int64) - column.min(initial=0)
        base = int(digits.max(initial=0)) + 1
        if key_count * base >= 2**63:
            keys, key_count = np.unique(keys, return_inverse=True)[1], len(table)
        keys, key_count = keys * base + digits, key_count * base
    _, first, places = np.unique(keys, return_index=True, return_inverse=True)
    return table[first], places


def places_among(known: Array, monomials: Array) -> Array:
    """Find the place of each monomial among the `known` ones. One that is absent gets -1."""
    width = max(known.shape[1], monomials.shape[1])
    distinct, places = distinct_rows(np.vstack([padded(known, width), padded(monomials, width)]))
    place_in_known = np.full(len(distinct), -1)
    place_in_known[places[: len(known)]] = np.arange(len(known))
    return place_in_known[places[len(known) :]]


def without_squared_signs(monomials: Array, is_sign: Array) -> Array:
    """Sort each monomial's factors, and apply s² = 1 to the coordinates that `is_sign` marks."""
    monomials = np.sort(monomials, axis=1)
    if not is_sign.any():
        return monomials
    is_sign = np.append(is_sign, False)  # for `ONE`
    for k in range(monomials.shape[1] - 1):
        is_square = (monomials[:, k] == monomials[:, k + 1]) & is_sign[monomials[:, k]]
        monomials[is_square, k : k + 2] = ONE
    return np.sort(monomials, axis=1)


def all_products(left: Array, right: Array) -> Array:
    """Multiply each monomial of `left` by each of `right`, row by row. Factors stay unsorted."""
    return np.hstack([np.repeat(left, len(right), axis=0), np.tile(right, (len(left), 1))])


def monomials_up_to(degree: int, coordinates: Array, is_sign: Array) -> Array:
    """List the monomials of these ascending coordinates by degree. No sign occurs twice in one."""
    pattern = tuple(is_sign[coordinates].tolist())
    return np.append(coordinates, ONE)[_monomials_up_to(degree, pattern)]


@lru_cache(_LISTS_CACHED)
def _monomials_up_to(degree: int, is_sign: tuple[bool, ...]) -> Array:
    """List the monomials of the coordinates 0, 1, 2, … by degree, as a (T, D) array."""
    width = max(degree, 1)
    by_degree: list[list[tuple[int, ...]]] = [[()]]
    for _ in range(degree):
        longer = []
        for monomial in by_degree[-1]:
            # Factors ascend, and the last one may be repeated unless it is a sign.
            first = monomial[-1] if monomial else 0
            if monomial and is_sign[first]:
                first += 1
            longer += [(*monomial, factor) for factor in range(first, len(is_sign))]
        by_degree.append(longer)
    listed = itertools.chain.from_iterable(by_degree)
    return np.array([(ONE,) * (width - len(monomial)) + monomial for monomial in listed])


def count_monomials(degree: int, continuous: int, signs: int) -> int:
    """How many monomials `monomials_up_to` would list, for so many coordinates of each kind."""
    return sum(
        math.comb(signs, used) * math.comb(continuous + degree - used, continuous)
        for used in range(min(signs, degree) + 1)
    )


@dataclass(frozen=True, eq=False)
class Terms:
    """Several polynomials. Term t adds value[t] · monomial[t] to polynomial number form[t].

    Attributes
    ----------
    count : int
        The number of polynomials.
    form : (T,) int array
        Ascending.
    monomial : (T, D) int array
    value, error : (T,) arrays
        The true coefficient lies within its error of its value. A term whose value is zero stays
        for as long as it has an error.
    """

    count: int
    form: Array
    monomial: Array
    value: Array
    error: Array

    @staticmethod
    def collected(count: int, form: Array, monomial: Array, value: Array, error: Array) -> Terms:
        """Add up like terms. Factors may come in any order."""
        keys, places = distinct_rows(np.column_stack([form, np.sort(monomial, axis=1)]))
        errors: Array = np.bincount(places, error, len(keys))
        sums: Array
        if len(keys) == len(places):
            sums, lost = np.bincount(places, value, len(keys)), np.zeros(len(keys))
        else:
            sums, lost = grouped_sums(places, value, len(keys))
        # A sum that cannot be told from zero is made zero, so that no step builds on it.
        noise = np.where(np.abs(sums) <= errors + lost, sums, 0.0)
        sums, errors = sums - noise, ROUNDED_UP * (errors + lost + np.abs(noise))
        kept = (sums != 0) | (errors != 0)
        monomials = keys[kept, 1:]
        width = int(degrees_of(monomials).max(initial=1))
        return Terms(count, keys[kept, 0], padded(monomials, width), sums[kept], errors[kept])

    @staticmethod
    def affine(rows: Inexact) -> Terms:
        """The polynomials gᵀw, for the rows g of an (m, n + 1) matrix."""
        form, columns, values, errors = entries_of(rows)
        factors = np.where(columns == rows.shape[1] - 1, ONE, columns)
        return Terms(rows.shape[0], form, factors[:, None], values, errors)

    @staticmethod
    def of_monomials(monomials: Array) -> Terms:
        """One polynomial for each of these (T, D) monomials."""
        count = len(monomials)
        ones = np.ones(count), np.zeros(count)
        return Terms(count, np.arange(count), np.sort(monomials, axis=1), *ones)

    @staticmethod
    def constants(values: Any) -> Terms:
        """One constant polynomial for each of these numbers."""
        return Terms.of_monomials(np.full((len(values), 1), ONE)).scaled(np.asarray(values))

    @staticmethod
    def distances(coordinates: Array, point: Array) -> Terms:
        """The polynomial xₖ - point[k], for each of these coordinates k."""
        return Terms.of_monomials(coordinates[:, None]) - Terms.constants(point[coordinates])

    @staticmethod
    def stacked(parts: Sequence[Terms]) -> Terms:
        """The polynomials of all these parts, one after the other."""
        width = max(part.monomial.shape[1] for part in parts)
        starts = np.cumsum([0, *(part.count for part in parts)])
        return Terms(
            count=int(starts[-1]),
            form=np.concatenate([part.form + k for part, k in zip(parts, starts, strict=False)]),
            monomial=np.vstack([padded(part.monomial, width) for part in parts]),
            value=np.concatenate([part.value for part in parts]),
            error=np.concatenate([part.error for part in parts]),
        )

    @cached_property
    def degrees(self) -> Array:
        """(T,) the degree of each term."""
        return degrees_of(self.monomial)

    @cached_property
    def form_degrees(self) -> Array:
        """(count,) the degree of each polynomial."""
        degrees = np.zeros(self.count, int)
        np.maximum.at(degrees, self.form, self.degrees)
        return degrees

    def as_table(self) -> tuple[Inexact, Array]:
        """The (count, M) coefficients, and the (M, D) monomials that their columns mean."""
        monomials, columns = distinct_rows(self.monomial)
        shape = (self.count, len(monomials))
        return matrix_with(self.form, columns, self.value, self.error, shape), monomials

    def as_affine_rows(self, order: int) -> Inexact:
        """The inverse of `affine`, for a w of this length. No degree may be above 1."""
        columns = self.monomial[:, -1] % order
        return matrix_with(self.form, columns, self.value, self.error, (self.count, order))

    def coordinates_of_forms(self, coordinate_count: int) -> Any:
        """A sparse (count, n) array of ones, which marks the coordinates of each polynomial."""
        term, place = np.nonzero(self.monomial != ONE)
        positions = self.form[term], self.monomial[term, place]
        marks = sp.csr_array((np.ones(len(term)), positions), (self.count, coordinate_count))
        return marks.sign()

    @cached_property
    def _starts(self) -> Array:
        return np.searchsorted(self.form, np.arange(self.count + 1))

    def _terms_of(self, forms: Array) -> tuple[Array, Array]:
        """List the terms of these polynomials in turn: for each, its place in `forms` and here."""
        starts = self._starts
        lengths = starts[forms + 1] - starts[forms]
        if lengths.sum() > _MOST_TERMS:
            raise TooLargeError(
                f"problem: multiplying it out takes {lengths.sum():,} terms, and at most "
                f"{_MOST_TERMS:,.0f} are taken; use fewer variables or a lower degree"
            )
        which = np.repeat(np.arange(len(forms)), lengths)
        shifts = starts[forms] - (np.cumsum(lengths) - lengths)
        return which, np.arange(len(which)) + shifts[which]

    def taken(self, forms: Array) -> Terms:
        """Select polynomials by their numbers, which may repeat."""
        which, terms = self._terms_of(forms)
        return Terms(len(forms), which, self.monomial[terms], self.value[terms], self.error[terms])

    def only(self, number: int) -> Terms:
        """Select one polynomial."""
        return self.taken(np.array([number]))

    def where(self, is_kept: Array) -> Terms:
        """The same polynomials, with only the terms that this (T,) mask marks."""
        parts = self.form, self.monomial, self.value, self.error
        return Terms(self.count, *(part[is_kept] for part in parts))

    def scaled(self, factors: Array, errors: Array | None = None) -> Terms:
        """Multiply each polynomial by its own factor, which may have an error."""
        errors_by_term = 0.0 if errors is None else errors[self.form]
        value, error = times(self.value, self.error, factors[self.form], errors_by_term)
        return replace(self, value=value, error=error)

    def summed(self, places: Array, count: int) -> Terms:
        """Make `count` sums, to which polynomial k adds in the place places[k]."""
        return Terms.collected(count, places[self.form], self.monomial, self.value, self.error)

    def plus(self, others: Terms, places: Array) -> Terms:
        """Add each of the other polynomials to the one in its place."""
        all_places = np.append(np.arange(self.count), places)
        return Terms.stacked([self, others]).summed(all_places, self.count)

    def __neg__(self) -> Terms:
        return replace(self, value=-self.value)

    def __add__(self, other: Terms) -> Terms:
        return self.plus(other, np.arange(self.count))

    def __sub__(self, other: Terms) -> Terms:
        return self + -other

    def __mul__(self, other: Terms) -> Terms:
        """Multiply each polynomial by the one of the same number."""
        left, right = other._terms_of(self.form)
        monomials = np.hstack([self.monomial[left], other.monomial[right]])
        products = times(self.value[left], self.error[left], other.value[right], other.error[right])
        return Terms.collected(self.count, self.form[left], monomials, *products)

    def with_signs(self, is_sign: Array) -> Terms:
        """Simplify by s² = 1, for the coordinates that this (n,) mask marks."""
        if not is_sign.any():
            return self
        monomials = without_squared_signs(self.monomial, is_sign)
        return Terms.collected(self.count, self.form, monomials, self.value, self.error)

    def substituted(self, change: Inexact) -> Terms:
        """Write the same polynomials in new coordinates u, where (x, 1) = change · (u, 1)."""
        monomials, places = distinct_rows(self.monomial)
        old_coordinates = Terms.affine(change)
        factors = monomials % change.shape[0]  # the row of the 1 is the last
        images = old_coordinates.taken(factors[:, 0])
        for column in factors.T[1:]:
            images = images * old_coordinates.taken(column)
        return images.taken(places).scaled(self.value, self.error).summed(self.form, self.count)

    def at(self, w: Array) -> Array:
        """Evaluate the polynomials at a point w of shape (n + 1,)."""
        return np.bincount(self.form, self.value * w[self.monomial].prod(axis=1), self.count)

    def gradients(self, w: Array) -> Array:
        """Return the (count, n + 1) gradients at w. The last column means nothing."""
        factors = w[self.monomial]
        gradients = np.zeros(self.count * len(w))
        for k, column in enumerate(self.monomial.T):
            others = np.delete(factors, k, axis=1).prod(axis=1)
            places = self.form * len(w) + column % len(w)
            gradients += np.bincount(places, self.value * others, len(gradients))
        return gradients.reshape(self.count, len(w))
