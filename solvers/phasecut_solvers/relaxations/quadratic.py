"""A problem of degree two: its forms as matrices, its points, and how it is stored.

Appending a 1 to the coordinates x gives w = (x, 1). Any quadratic function xᵀ A x + 2 bᵀ x + c is
then a *form* wᵀ Q w, with Q = [[A, b], [bᵀ, c]]. A problem is a list of forms: first the cost, and
then one for each constraint. Each Q is flattened, row after row, into one row of a sparse matrix.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, singledispatch
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..numerics import ONE, Array, Inexact, Terms, entries_of, matrix_with, padded, phases
from ..problems import SDP, UnitDiagonalSDP, finite, without_slacks
from ..support import UnsupportedError
from .lifted_matrix import NO_COORDINATE, LiftedMatrix
from .stored_arrays import sparse_arrays, stored_sparse
from .unrelaxed import CANCELLED_SHARE, SMALLEST_COORDINATE, Unrelaxed


@dataclass(frozen=True, eq=False, kw_only=True)
class Quadratic(Unrelaxed):
    """A problem whose forms are wᵀ Qᵢ w, over real w = (coordinates, 1).

    Attributes
    ----------
    table : (1 + m, (n + 1)²) Inexact
        The symmetric Q₀, Q₁, …, each listed by rows.
    matrices : tuple of LiftedMatrix
        The one or two matrices of Shor's relaxation. Any coordinate outside them occurs only in
        linear terms, and in convex ones with other such coordinates.
    """

    table: Inexact
    matrices: tuple[LiftedMatrix, ...] = ()

    @cached_property
    def _listed(self) -> tuple[Array, ...]:
        form, places, values, errors = entries_of(self.table)
        return form, *np.divmod(places, self.order), values, errors

    @property
    def entries(self) -> tuple[Array, ...]:
        """The form, row, column and value of each entry that may be other than zero."""
        return self._listed[:4]

    @property
    def errors(self) -> Array:
        """The error of each of the `entries`."""
        return self._listed[4]

    @cached_property
    def degrees(self) -> Array:
        """For each of the `entries`: 2 for a product, 1 for a linear term and 0 for a constant."""
        _, i, j, _ = self.entries
        last = self.order - 1  # the place of the 1 in w
        return (i < last).astype(np.int8) + (j < last)

    @cached_property
    def expansion(self) -> Terms:
        """Each entry of an upper triangle is a term, and counts twice if it is off the diagonal."""
        form, i, j, value = self.entries
        upper = i <= j
        monomials = np.column_stack([i[upper], j[upper]])
        has_the_one = monomials[:, 1] == self.order - 1
        monomials[has_the_one] = monomials[has_the_one, ::-1]
        monomials[monomials == self.order - 1] = ONE
        counts = np.where(i == j, 1.0, 2.0)
        values, errors = (counts * value)[upper], (counts * self.errors)[upper]
        return Terms(self.table.shape[0], form[upper], monomials, values, errors)

    @property
    def is_finite(self) -> bool:
        """Whether its values and errors are."""
        return bool(np.isfinite(self.table.value.data.sum() + self.table.error.data.sum()))

    def terms_of(self, forms: Array) -> Terms:
        """Only their own rows are listed, which spares the work on a dense cost."""
        return replace(self, table=self.table[forms]).expansion

    def with_forms(self, forms: Terms, **changes: Any) -> Self:
        """The forms must have a degree of two at most."""
        return replace(self, table=rows_of_forms(forms, self.order), **changes)

    def keeping(self, forms: Array) -> Self:
        """The rows are selected as they are, which is faster than by their terms."""
        return replace(self, table=self.table[forms], **self._fields_of(forms))

    @cached_property
    def _side_by_side(self) -> Any:
        """(n + 1, (1 + m) (n + 1)) the forms side by side."""
        form, i, j, value = self.entries
        shape = (self.order, self.form_count * self.order)
        return sp.csr_array((value, (i, form * self.order + j)), shape)

    @cached_property
    def _piled(self) -> Any:
        """The forms above one another. SciPy would transpose them anew for each product."""
        return self._side_by_side.T

    @cached_property
    def _used_rows(self) -> tuple[Array, Array, Any, Any]:
        """The rows of all the Q that are not zero: their forms, numbers, values and sizes."""
        form, i, j, value = self.entries
        keys, places = np.unique(form * self.order + i, return_inverse=True)
        rows = sp.csr_array((value, (places, j)), (len(keys), self.order))
        return *np.divmod(keys, self.order), rows, abs(rows)

    def _times(self, w: Array, images: Array) -> Array:
        """(1 + m,) each wᵀ Qᵢ u, given the products of the `_used_rows` with u."""
        forms, numbers, _, _ = self._used_rows
        return np.bincount(forms, w[numbers] * images, self.form_count)

    def form_values(self, w: Array) -> Array:
        """Each wᵀ Qᵢ w."""
        _, _, rows, _ = self._used_rows
        return self._times(w, rows @ w)

    def values_and_gradients(self, w: Array) -> tuple[Array, Array]:
        """Each wᵀ Qᵢ w, and each 2 Qᵢ w."""
        images = (self._piled @ w).reshape(-1, self.order)
        return images @ w, 2 * images

    def flip(self, w: Array, gradients: Array, k: int) -> None:
        """Each gradient loses 4 wₖ times row k of its Q. Side by side, those are one row."""
        forms = self._side_by_side
        row = slice(forms.indptr[k], forms.indptr[k + 1])
        gradients.reshape(-1)[forms.indices[row]] -= 4 * w[k] * forms.data[row]
        w[k] = -w[k]

    def _term_sizes(self, w: Array) -> Array:
        _, _, rows, sizes = self._used_rows
        is_sign = np.append(self.binary, True)
        signs = np.where(is_sign, w, 0.0)
        others = np.where(is_sign, 0.0, np.maximum(np.abs(w), SMALLEST_COORDINATE))
        images, both = rows @ signs, np.abs(signs) + others
        of_signs = np.abs(self._times(signs, images))
        of_others = self._times(others, 2 * np.abs(images) + sizes @ others)
        return of_signs + of_others + CANCELLED_SHARE * self._times(both, sizes @ both)

    @cached_property
    def outside(self) -> Array:
        """The coordinates that no matrix holds, in ascending order."""
        held = np.concatenate([matrix.positions for matrix in self.matrices])
        return np.setdiff1d(np.arange(self.order - 1), held)

    def coordinates(self, vectors: Sequence[Array], outside: ArrayLike = ()) -> Array:
        """(n + 1,) the w for a vector of each matrix's order, and for the values outside them."""
        w = np.zeros(self.order)
        w[self.outside] = outside
        for matrix, vector in zip(self.matrices, vectors, strict=True):
            entries = matrix.normalised(vector, keep_length=bool(self.binary.all()))
            w[matrix.real] = entries.real
            w[matrix.imaginary[matrix.is_complex]] = entries.imag[matrix.is_complex]
        return np.append(np.where(self.binary, phases(w[:-1]), w[:-1]), 1.0)

    def to_arrays(self) -> dict[str, Array]:
        """The arrays from which `from_arrays` rebuilds the problem, for an archive."""
        arrays = self._common_arrays(layout=[matrix.anchored for matrix in self.matrices])
        for number, lifted in enumerate(self.matrices):
            arrays[f"matrix{number}"] = np.array([lifted.real, lifted.imaginary])
        arrays |= sparse_arrays("rows", self.table.value)
        return arrays | sparse_arrays("errors", self.table.error)

    @staticmethod
    def from_arrays(arrays: Mapping[str, Array]) -> Quadratic:
        """The problem that `to_arrays` stored, in this version of the format or an earlier one."""
        fields, layout = Unrelaxed._stored_fields(arrays)
        count = len(fields["binary"])
        rows = stored_sparse(arrays, "rows", len(fields["senses"]) + 1, (count + 1) ** 2)
        if isinstance(layout, bool):  # versions 1 and 2 say only whether the matrix is Hermitian
            matrices = [_whole_matrix(rows, count, hermitian=layout)]
        else:
            stored = [finite(arrays, f"matrix{k}", 2, 2) for k in range(len(layout))]
            matrices = [
                LiftedMatrix(real, imaginary, bool(anchored))
                for (real, imaginary), anchored in zip(stored, layout, strict=True)
            ]
            _require_distinct_positions(matrices, count)
        table = Inexact.exact(rows)
        if "errors" in arrays:
            table = Inexact(rows, abs(stored_sparse(arrays, "errors", *rows.shape)))
        return Quadratic(table=table, matrices=tuple(matrices), **fields)


def rows_of_forms(forms: Terms, order: int) -> Inexact:
    """Write polynomials of degree two as the symmetric matrices of this order, listed by rows."""
    i, j = (padded(forms.monomial, 2) % order).T
    # Half of each term stands at (i, j), and half at (j, i).
    places = np.append(i * order + j, j * order + i)
    halves = np.tile(forms.value / 2, 2), np.tile(forms.error / 2, 2)
    return matrix_with(np.tile(forms.form, 2), places, *halves, (forms.count, order**2))


def non_hermitian_part(problem: Quadratic, pairs: Array) -> Any:
    """How far each entry of `table` moves if these complex entries are all multiplied by i.

    That swaps the (2, k) real and imaginary parts, and negates one of them. It changes no product
    of which one factor is conjugated. Only products of two such parts are compared.
    """
    partner = np.full(problem.order, NO_COORDINATE)
    partner[pairs] = pairs[::-1]
    signs = np.ones(problem.order)
    signs[pairs[1]] = -1.0
    _, i, j, _ = problem.entries
    is_complex = (partner[i] != NO_COORDINATE) & (partner[j] != NO_COORDINATE)
    form, i, j, value = (array[is_complex] for array in problem.entries)
    shape = problem.table.shape
    own = sp.csr_array((value, (form, i * problem.order + j)), shape)
    images = value * signs[i] * signs[j], (form, partner[i] * problem.order + partner[j])
    return abs(own - sp.csr_array(images, shape)).tocoo()


def _require_distinct_positions(matrices: list[LiftedMatrix], count: int) -> None:
    """Refuse stored matrices that hold a coordinate twice, or one that does not exist."""
    held = np.concatenate([matrix.positions for matrix in matrices])
    if held.dtype.kind != "i" or len(np.intersect1d(held, np.arange(count + 1))) != len(held):
        raise ValueError("the lifted matrices do not fit the coordinates")


def _whole_matrix(rows: Any, count: int, *, hermitian: bool) -> LiftedMatrix:
    """One matrix for all coordinates, real parts first, with the 1 if any term is linear."""
    i, j = np.divmod(rows.indices.astype(np.int64), count + 1)
    anchored = bool(np.any((i == count) != (j == count)))
    if not hermitian:
        return LiftedMatrix.of_reals(np.arange(count), count if anchored else None)
    real, imaginary = np.arange(count).reshape(2, -1)
    if anchored:
        real = np.append(real, count)
        imaginary = np.append(imaginary, NO_COORDINATE)
    return LiftedMatrix(real, imaginary, anchored)


@singledispatch
def _constraints_on_signs(sdp: SDP) -> int:
    """How many of an SDP's constraints a vector of signs can miss."""
    return len(sdp.program.rhs)


@_constraints_on_signs.register(UnitDiagonalSDP)
def _with_a_unit_diagonal(sdp: UnitDiagonalSDP) -> int:
    """Signs meet diag U = 1 by themselves."""
    return 0


def as_signs(sdp: SDP) -> Quadratic:
    """The problem in which an SDP's one real matrix is s sᵀ, with every sᵢ = ±1."""
    program, senses = without_slacks(sdp.program, sdp.inequalities)
    if [cone.kind for cone in program.cones] != ["symmetric"] or sdp.origin.dualised:
        raise UnsupportedError("sdp: cuts for ±1 variables need one real matrix and nothing else")
    n = program.cones[0].order
    count = _constraints_on_signs(sdp)
    senses = senses[:count]

    # Each n × n matrix of the program becomes a form of order n + 1, with its constant in the last
    # corner. So entry (i, j) moves from the place i n + j to i (n + 1) + j.
    table = program.table if program.errors is not None else Inexact.exact(program.table.value)
    form, places, values, errors = entries_of(table[: 1 + count])
    is_constant = places == n * n
    corner = (n + 1) ** 2 - 1
    # The table holds right-hand sides, which change their sign. So does a constraint with ≥.
    flips = np.append(1.0, np.where(senses < 0, -1.0, 1.0))[form] * np.where(is_constant, -1, 1)
    forms = matrix_with(
        np.append(form, 0),
        np.append(np.where(is_constant, corner, places + places // n), corner),
        np.append(flips * values, sdp.origin.offset / sdp.origin.sign),
        np.append(errors, sdp.origin.offset_error / abs(sdp.origin.sign)),
        (1 + count, corner + 1),
    )
    return Quadratic(
        table=forms,
        senses=np.abs(senses),
        binary=np.ones(n, bool),
        matrices=(LiftedMatrix.of_reals(np.arange(n), None),),
        labels=tuple(f"s{k + 1}" for k in range(n)),
    )
