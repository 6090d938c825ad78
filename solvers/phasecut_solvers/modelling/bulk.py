"""Lift a model with many dense constraints, without holding them all multiplied out.

Phase retrieval with 100 complex unknowns and 400 measurements has 16 million coefficients in real
coordinates, and every step that prepares a lift would copy them. So those constraints are set
aside, and one positive combination of them stands in. It has all their terms, and so leads to the
same matrices. Each is then multiplied out once, straight into its row of the SDP.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..numerics import ROUNDED_UP, Array, Inexact, Polynomials, stacked_rows, two_sum
from ..relaxations import EQUATION, IN_CONE, LiftedMatrix, Quadratic
from .expanding import DenseForm, Products, expanded, overflow, sparse_row

# Constraints are set aside if they have this many terms together. Fewer take under 50 MB.
_MANY_TERMS = 2e5


@dataclass(frozen=True, eq=False)
class Bulk:
    """The constraints that were set aside: their polynomials, senses and written numbers."""

    polynomials: Polynomials
    senses: Array
    sources: Array

    def substituted(self, change: Inexact) -> Bulk:
        """The same in new coordinates u, where w = change · u."""
        return replace(self, polynomials=self.polynomials.substituted(change))

    def with_equations(self, problem: Quadratic) -> Quadratic:
        """The stand-ins as equations. They may be convex where what they stand for is not."""
        is_stand_in = np.isin(problem.sources, self.sources)
        return replace(problem, senses=np.where(is_stand_in, EQUATION, problem.senses))

    def restored_to(self, problem: Quadratic) -> tuple[Quadratic, Quadratic, Inexact]:
        """Put the bulk in place of its stand-ins, as the last constraints.

        Returns that problem, which multiplies them out only if asked; the same with only their
        affine parts; and for each form its other terms, as a row over the lifted matrices.
        """
        stand_ins = 1 + np.flatnonzero(np.isin(problem.sources, self.sources))
        rest = problem.keeping(problem.forms_other_than(stand_ins))
        products = Products(self.polynomials)
        places = _Places(problem)
        affine, rows = [], []
        with np.errstate(all="ignore"):
            for form in map(products.dense, range(len(self.senses))):
                if not np.isfinite(form.Q.sum() + form.error.sum()):
                    raise overflow()
                rows.append(places.row_of(form))
                form.Q[:-1, :-1] = form.error[:-1, :-1] = 0.0
                affine.append(form.as_row(problem.order))
        whole = replace(
            rest,
            table=_WhenAsked(rest.table, self.polynomials),
            senses=np.append(rest.senses, self.senses),
            sources=np.append(rest.sources, self.sources),
        )
        none = Inexact.exact(sp.csr_array((rest.form_count, places.width)))
        return (
            whole,
            replace(whole, table=stacked_rows([rest.table, *affine])),
            stacked_rows([none, *rows]),
        )


def set_aside(both_parts: Polynomials, senses: Array) -> tuple[Polynomials, Bulk | None]:
    """Take out the dense real constraints. The first of each sense becomes their stand-in.

    The others become zero. The polynomials are the real parts of all forms, and then the imaginary.
    """
    if len(both_parts.levels) > 1:
        return both_parts, None
    products = Products(both_parts)
    of_real, of_imaginary = np.split(products.entry_counts, 2)
    if of_real[1:].sum() < _MANY_TERMS:
        return both_parts, None
    may_go = np.flatnonzero((of_imaginary == 0) & (senses[: len(of_real)] != IN_CONE))
    numbers = np.intersect1d(products.heavy(), may_go[may_go > 0]).astype(int)
    if of_real[numbers].sum() < _MANY_TERMS:
        return both_parts, None
    bulk = Bulk(both_parts.taken(numbers), senses[numbers], numbers)

    # With random weights no term cancels. Each constraint counts alike, whatever its units.
    rng = np.random.default_rng(0)
    sizes = bulk.polynomials.sizes_at(rng.uniform(0.5, 1.5, both_parts.affine.shape[1]))[0]
    weights = rng.uniform(0.5, 1.5, len(numbers)) / np.where(sizes > 0, sizes, 1.0)
    first = numbers[np.argmax(bulk.senses[:, None] == bulk.senses, axis=1)]
    height, start = both_parts.affine.shape[0], 2 * both_parts.product_count
    rows, factors = np.arange(height), np.ones(height)
    rows[start + numbers], factors[start + numbers] = start + first, weights
    mixing = sp.csr_array((factors, (rows, np.arange(height))), (height, height))
    parts = both_parts.affine, both_parts.weights, both_parts.remainders
    return Polynomials(*(Inexact(mixing @ p.value, mixing @ p.error) for p in parts)), bulk


class _WhenAsked(Inexact):
    """A table of forms whose last rows are multiplied out on first use, as by rounding."""

    def __init__(self, first: Inexact, last: Polynomials) -> None:
        vars(self).update(first=first, last=last)

    @cached_property
    def _whole(self) -> Inexact:
        return stacked_rows([vars(self)["first"], expanded(vars(self)["last"])])

    value: Any = property(lambda self: self._whole.value)
    error: Any = property(lambda self: self._whole.error)


class _Places:
    """Where the products of two coordinates lie among the entries of the lifted matrices."""

    def __init__(self, problem: Quadratic) -> None:
        self._order = problem.order
        self._matrices = problem.matrices
        self.width = sum(matrix.cone.dimension for matrix in problem.matrices)

    def row_of(self, form: DenseForm) -> Inexact:
        """The coefficients that a form's products have there. No product may be left over."""
        place = np.full(self._order + 1, -1)  # an entry that it lacks reads the row of zeros
        place[form.used[:-1]] = np.arange(len(form.used) - 1)
        Q, error = (np.pad(part[:-1, :-1], (0, 1)) for part in (form.Q, form.error))
        is_left_over = (Q != 0) | (error != 0)
        values, errors = [], []
        for matrix in self._matrices:
            value, own_error = _in_matrix(matrix, Q, error, place)
            values.append(value.ravel())
            errors.append(own_error.ravel())
            is_left_over[np.ix_(place[matrix.positions], place[matrix.positions])] = False
        assert not is_left_over.any(), "the stand-in has had every term"
        columns = np.arange(self.width)
        return Inexact(
            *(sparse_row(np.concatenate(p), columns, self.width) for p in (values, errors))
        )


def _in_matrix(matrix: LiftedMatrix, Q: Array, error: Array, place: Array) -> tuple[Array, Array]:
    """A form's part on one matrix, and its errors, laid out as that cone is.

    With v = a + i b, a Hermitian matrix holds the mean of the terms in aₖ aₗ and bₖ bₗ, and that of
    those in bₖ aₗ and -aₖ bₗ. Their differences are charged to the diagonal, as in `shor`.
    """
    a, b = place[matrix.real], place[matrix.imaginary]
    if not matrix.is_complex.any():
        return Q[np.ix_(a, a)], error[np.ix_(a, a)]
    has_both = np.outer(matrix.is_complex, matrix.is_complex)
    values, errors = np.zeros((2, len(a), len(a), 2))
    charges = np.zeros(len(a))
    for part, (first, second, sign) in enumerate([((a, a), (b, b), 1.0), ((b, a), (a, b), -1.0)]):
        one, other = Q[np.ix_(*first)], sign * Q[np.ix_(*second)]
        doubt = error[np.ix_(*first)] + error[np.ix_(*second)]
        total, lost = two_sum(one, other)
        values[..., part] = np.where(has_both, total / 2, total)
        errors[..., part] = np.where(has_both, np.abs(lost) / 2, doubt)
        charges += (has_both * (np.abs(one - other) + doubt)).sum(axis=1)
    errors[np.arange(len(a)), np.arange(len(a)), 0] += charges
    return values, ROUNDED_UP * errors
