"""Both sides of an SDP as two orthogonal subspaces, and their restriction to a face.

Give each side two more scalars: a *weight*, which multiplies its constants, and a *gain*, which is
its objective to maximise. The sides are then the subspaces

    primal:  (X, weight, gain)  with  A X = weight · b  and  gain = -⟨C, X⟩,
    dual:    (Z, gain, weight)  with  Z = weight · C - Aᵀy  and  gain = bᵀy.

Each is the orthogonal complement of the other, so one list of rows states both. They span the dual
side, and are the equations of the primal. A member of weight 1 is a point, and of weight 0 a ray.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq, fmpq_mat

from .rationals import (
    Key,
    Orders,
    Vector,
    as_blocks,
    as_matrix,
    as_vector,
    bits_of,
    combined,
    copies_of,
    echelon_form,
    independent_columns,
    keys_of,
    null_basis,
    on_grid,
    selection,
    telling_keys,
    trace_product,
)

#: The keys of the two scalars. Their blocks have negative numbers, and the problem's own do not.
TAU, KAPPA = (-1, 0, 0), (-2, 0, 0)
#: Under the key (LABEL, k, k), a dual member keeps its factor of the original row number k.
LABEL = -3


class Party(StrEnum):
    """One side of duality."""

    PRIMAL = "primal"
    DUAL = "dual"

    @property
    def other(self) -> Party:
        """The opposite side."""
        return Party.DUAL if self is Party.PRIMAL else Party.PRIMAL

    @property
    def weight(self) -> Key:
        """Where its members hold their weight. The other side holds its gain there."""
        return TAU if self is Party.PRIMAL else KAPPA

    @property
    def gain(self) -> Key:
        """Where its members hold their gain."""
        return self.other.weight


class Span(NamedTuple):
    """A subspace of one block, and its orthogonal complement, each with a basis in echelon form.

    The rows `pivots` of `basis` are I, and so are the `other_pivots` of `normal`.
    """

    basis: Any
    pivots: list[int]
    normal: Any
    other_pivots: list[int]

    @staticmethod
    def of_echelon(rows: list[list[Any]], pivots: list[int], order: int) -> Span:
        """The span of rows that are I in the columns `pivots`."""
        basis = fmpq_mat(len(rows), order, [value for row in rows for value in row]).transpose()
        return Span(basis, pivots, *null_basis(rows, pivots, order))

    @staticmethod
    def of_matrix(matrix: Any) -> Span:
        """The range of a symmetric matrix."""
        return Span.of_echelon(*echelon_form(matrix), matrix.nrows())

    @property
    def complement(self) -> Span:
        """The same two subspaces, the other way round."""
        return Span(self.normal, self.other_pivots, self.basis, self.pivots)


@dataclass(frozen=True, eq=False)
class Subspaces:
    """The blocks' orders, which include the two scalars, and the rows.

    `before` and `back` say where it was restricted from, and how a primal member goes back there.
    A dual member needs no such map, since its labels tell its y.
    """

    orders: Orders
    rows: list[Vector]
    before: Subspaces | None = None
    back: Callable[[Vector], Vector] = dict

    @property
    def own_orders(self) -> Orders:
        """The orders of the problem's own blocks, without the weight and the gain."""
        return {block: order for block, order in self.orders.items() if block >= 0}

    @cached_property
    def basis(self) -> list[Vector]:
        """Independent rows that span all of them."""
        independent = independent_columns(as_matrix(self.rows, self._pivots).transpose())
        return [self.rows[k] for k in independent]

    def dimension(self, party: Party) -> int:
        """That of this side's subspace."""
        entries = sum(order * (order + 1) // 2 for order in self.orders.values())
        return len(self.basis) if party is Party.DUAL else entries - len(self.basis)

    def restricted(self, party: Party, ranges: dict[int, Span]) -> Subspaces:
        """Keep the members of this side whose blocks have their ranges within these.

        The other side is then seen only on those ranges, and so has more members in the cones.
        """
        if party is Party.PRIMAL:
            return self._in_bases({block: each.basis for block, each in ranges.items()})
        # In a basis of the pivots' unit vectors and the normal, only a corner of Z may be left.
        bases = {}
        for block, each in ranges.items():
            columns = selection(self.orders[block], each.pivots).transpose().tolist()
            bases[block] = fmpq_mat(columns + each.normal.transpose().tolist()).transpose()
        corners = {block: len(each.pivots) for block, each in ranges.items()}
        return self._in_bases(bases)._with_dual_in_corners(corners)

    def rays_of(self, party: Party) -> Subspaces:
        """Keep the members of this side whose weight is 0."""
        block = party.weight[0]
        if not self.orders[block]:
            return self
        return self.restricted(party, {block: Span.of_matrix(fmpq_mat(1, 1))})

    def at_gain(self, party: Party, gain: Any) -> Subspaces:
        """Keep the members of this side that have this gain for each unit of their weight."""
        equation = {party.gain: fmpq(1), party.weight: -gain}
        if party is Party.PRIMAL:
            return Subspaces(self.orders, [*self.rows, equation], self)
        return Subspaces(self.orders, split_off(self.rows, equation)[1], self)

    def _in_bases(self, bases: dict[int, Any]) -> Subspaces:
        """Write each of these blocks as X = V X' Vᵀ. Every row A becomes Vᵀ A V."""
        changes = {block: _ChangeOfBasis(basis) for block, basis in bases.items()}
        orders = self.orders | {block: basis.ncols() for block, basis in bases.items()}
        changes_back = {block: _ChangeOfBasis(basis.transpose()) for block, basis in bases.items()}
        rows = [_changed(row, changes) for row in self.rows]
        return Subspaces(orders, rows, self, lambda x: _changed(x, changes_back))

    def _with_dual_in_corners(self, corners: Orders) -> Subspaces:
        """Combine the rows so that they vanish outside the leading corner of these blocks.

        In X those entries become free variables, which the rows that are used up determine.
        """
        free = [key for key in keys_of(self.rows) if key[2] >= corners.get(key[0], np.inf)]
        is_free = set(free).__contains__
        touched = [row for row in self.rows if any(map(is_free, row))]
        untouched = [row for row in self.rows if not any(map(is_free, row))]
        echelon, used = echelon_form(as_matrix(touched, free).transpose())
        factors, _ = null_basis(echelon, used, len(touched))
        keys = keys_of(touched)
        cleared = (factors.transpose() * as_matrix(touched, keys)).tolist()
        rows = [{key: v for key, v in zip(keys, row, strict=True) if v} for row in cleared]

        def back(x: Vector) -> Vector:
            equations = [touched[k] for k in used]
            return _solved_for(telling_keys(equations, free), equations, x)

        return Subspaces(self.orders | corners, untouched + rows, self, back)

    def within(self, whole: Subspaces, x: Vector) -> Vector:
        """A primal member, as one of subspaces from which these were restricted."""
        spaces = self
        while spaces is not whole:
            assert spaces.before is not None
            x, spaces = spaces.back(x), spaces.before
        return x

    @cached_property
    def _pivots(self) -> list[Key]:
        """Entries that the equations determine well. The primal weight is the last resort."""
        keys = [key for key in keys_of(self.rows) if key[0] != LABEL]
        return telling_keys(self.rows, keys, lambda key: (key == TAU) - (key == KAPPA))

    def point_at_zero(self, party: Party) -> Vector | None:
        """A point of this side whose matrices are all zero, if there is one."""
        if party is Party.PRIMAL:
            cost, rows = split_off(self.rows, {KAPPA: fmpq(1)})
            if cost is None or any(TAU in row for row in rows):
                return None
            return {TAU: fmpq(1), KAPPA: -cost.get(TAU, fmpq())}
        keys = [key for key in keys_of(self.basis) if key[0] >= 0]
        if len(telling_keys(self.basis, keys)) == len(self.basis):
            return None
        no_blocks = dict.fromkeys(self.own_orders, 0)
        return split_off(self._with_dual_in_corners(no_blocks).rows, {KAPPA: fmpq(1)})[0]

    def member_near(self, party: Party, vector: Vector, exponent: int) -> Vector:
        """A member of this side that is near the vector, to about 2 ** exponent."""
        if party is Party.PRIMAL:
            rounded = {key: on_grid(value, exponent) for key, value in vector.items()}
            return _solved_for(self._pivots, self.basis, rounded)
        wanted = as_matrix([vector], self._pivots).transpose()
        factors = as_matrix(self.basis, self._pivots).transpose().solve(wanted).entries()
        sizes = (max(bits_of(v) for key, v in row.items() if key[0] != LABEL) for row in self.basis)
        rounded_factors = map(on_grid, factors, (exponent - size for size in sizes))
        return combined(zip(rounded_factors, self.basis, strict=True))


def split_off(rows: list[Vector], test: Vector) -> tuple[Vector | None, list[Vector]]:
    """One member of the rows' span with tr(row · test) = 1, and others that span where it is 0."""
    products = [trace_product(test, row) for row in rows]
    chosen = min(
        (k for k in range(len(rows)) if products[k]), key=lambda k: len(rows[k]), default=None
    )
    if chosen is None:
        return None, rows
    pivot = combined([(1 / products[chosen], rows[chosen])])
    others = (k for k in range(len(rows)) if k != chosen)
    return pivot, [combined([(1, rows[k]), (-products[k], pivot)]) for k in others]


def _solved_for(unknowns: list[Key], equations: list[Vector], x: Vector) -> Vector:
    """Change these entries of x so that it meets the equations, of which there are as many."""
    misses = fmpq_mat(len(equations), 1, [trace_product(row, x) for row in equations])
    steps = zip(unknowns, as_matrix(equations, unknowns).solve(misses).entries(), strict=True)
    return combined([(1, x), (-1, {key: step / copies_of(key) for key, step in steps})])


class _ChangeOfBasis:
    """The map from one block A to Vᵀ A V. It only renumbers entries if V's columns are I's."""

    def __init__(self, basis: Any) -> None:
        self._basis = basis
        entries = [
            (i, k, v) for i, row in enumerate(basis.tolist()) for k, v in enumerate(row) if v
        ]
        self._numbers = {i: k for i, k, value in entries if value == 1}
        self._only_renumbers = len(entries) == len(set(self._numbers.values()))

    def __call__(self, block: int, entries: Vector) -> Vector:
        if not self._only_renumbers:
            matrix = as_blocks(entries, {block: self._basis.nrows()})[block]
            return as_vector(block, self._basis.transpose() * matrix * self._basis)
        new = self._numbers
        kept = ((new[i], new[j], v) for (_, i, j), v in entries.items() if i in new and j in new)
        return {(block, min(i, j), max(i, j)): value for i, j, value in kept}


def _changed(vector: Vector, changes: dict[int, _ChangeOfBasis]) -> Vector:
    """The vector with each of these changes made to its block."""
    result: Vector = {}
    parts: dict[int, Vector] = {}
    for key, value in vector.items():
        (parts.setdefault(key[0], {}) if key[0] in changes else result)[key] = value
    for block, entries in parts.items():
        result |= changes[block](block, entries)
    return result
