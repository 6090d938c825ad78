"""Shor's relaxation of a quadratic problem (Shor, 1987), as a cone program.

A form wᵀ Q w equals tr(Q X) with X = w wᵀ, and so is linear in X. The relaxation asks only that
X ⪰ 0, and forgets that its rank is 1. Its optimum is therefore a lower bound on the problem's.

The blocks are the lifted matrices, the coordinates outside them as free variables, a second-order
cone for each convex term in those coordinates, the problem's own cones, and the slacks of the
inequalities.

Each coefficient keeps its error. A term that has no place in the matrices becomes an error too. So
for each feasible point, some program within those errors has its w wᵀ feasible, at the same cost.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..numerics import (
    ROUNDED_UP,
    Array,
    Cone,
    Inexact,
    Terms,
    matrix_with,
    power_of_two_above,
    program_of,
    root_from_below,
    stacked_rows,
)
from ..problems import SDP, GivenFloats, Origin, simplest_kind, with_slacks
from .lifted_matrix import LiftedMatrix
from .quadratic import Quadratic, non_hermitian_part, rows_of_forms
from .unrelaxed import EQUATION, IN_CONE

# A constant this many times the rest of the objective would hide the rest from a relative gap.
_DOMINANT_CONSTANT = 100.0
# The builder's name for the last column, whose number is not yet known.
_RIGHT_SIDE = -1


class Cuts(NamedTuple):
    """More constraints, whose `senses` and `cones` are like those of a `Quadratic`."""

    forms: Terms
    senses: Array
    cones: tuple[Cone, ...] = ()


class _Builder:
    """A cone program that grows by blocks and by equations. Row 0 is the cost."""

    def __init__(self, form_count: int) -> None:
        self.cones: list[Cone] = []
        self.names: list[str] = []
        self.height = form_count
        self._width = 0
        self._entries: list[tuple[Array, ...]] = []

    def add_block(self, name: str, cone: Cone) -> int:
        """Append a block, and return its first column."""
        self.cones.append(cone)
        self.names.append(name)
        self._width += cone.dimension
        return self._width - cone.dimension

    def add_equations(self, count: int, value: float) -> Array:
        """Append equations with this right-hand side, and return their rows."""
        rows = self.height + np.arange(count)
        self.height += count
        self.put(rows, _RIGHT_SIDE, value)
        return rows

    def put(self, rows: Any, columns: Any, values: Any, errors: Any = 0.0) -> None:
        """Add coefficients. The arguments are broadcast against each other."""
        arrays = np.broadcast_arrays(rows, columns, values, errors)
        self._entries.append(tuple(map(np.ravel, arrays)))

    def table(self) -> Inexact:
        """All coefficients: the cost in row 0, the constraints below, and the right side last."""
        rows, columns, values, errors = map(np.concatenate, zip(*self._entries, strict=True))
        columns[columns == _RIGHT_SIDE] = self._width
        shape = self.height, self._width + 1
        return matrix_with(rows, columns, values, ROUNDED_UP * errors, shape)


def shor_relaxation(
    problem: Quadratic, origin: Origin, cuts: Cuts | None = None, products: Inexact | None = None
) -> SDP:
    """The SDP with a semidefinite matrix in place of each v vᴴ. Cuts are its last constraints.

    `products` has terms that the forms lack, as rows over the entries of those matrices.
    """
    with_cuts = problem
    if cuts is not None:
        with_cuts = replace(
            problem,
            table=stacked_rows([problem.table, rows_of_forms(cuts.forms, problem.order)]),
            senses=np.append(problem.senses, cuts.senses),
            sources=None,
            cones=(*problem.cones, *cuts.cones),
        )
    form_count = with_cuts.form_count
    form, _, _, value = with_cuts.entries
    error = with_cuts.errors
    builder = _Builder(form_count)
    is_constant = with_cuts.degrees == 0
    constants = np.bincount(form[is_constant], value[is_constant], form_count)
    constant_errors = np.bincount(form[is_constant], error[is_constant], form_count)
    if problem.binary.all() and not problem.matrices[0].anchored:
        is_linear = with_cuts.degrees == 1  # such a residue is at most its coefficient
        residues = np.abs(value[is_linear]) + error[is_linear]
        constant_errors = constant_errors + np.bincount(form[is_linear], residues, form_count)
    builder.put(np.arange(1, form_count), _RIGHT_SIDE, -constants[1:], constant_errors[1:])
    offset = constants[0]

    for name, matrix in zip(("X", "Y"), problem.matrices, strict=False):
        start = builder.add_block(name, matrix.cone)
        _add_products(builder, start, matrix, with_cuts)
        _fix_known_entries(builder, start, matrix, problem.binary)
        if matrix.anchored and not _hides_the_objective(problem, matrix, constants[0]):
            # The last diagonal entry is held at 1, so it can carry the objective's constant.
            builder.put(0, start + matrix.cone.centre()[-1], constants[0])
            offset = 0.0
    if len(problem.outside):
        _add_outside(builder, problem)
    repeated_rows = _add_cones(builder, with_cuts)

    # The builder has the problem's rows, the cuts, and then its own equations. Put the cuts last.
    problem_rows = np.arange(problem.form_count)
    cut_rows = np.arange(problem.form_count, form_count)
    added_rows = np.arange(form_count, builder.height)
    order = np.concatenate([problem_rows, added_rows, cut_rows])
    order = order[~np.isin(order, repeated_rows)]
    senses = np.append(with_cuts.senses, np.full(len(added_rows), EQUATION))[order[1:] - 1]
    senses = np.where(senses == IN_CONE, EQUATION, senses).astype(int)
    table = builder.table()
    if products is not None:
        table = table.with_corner(products)
    if np.any(np.diff(order) != 1) or len(order) < builder.height:
        table = table[order]
    is_exact = not table.error.count_nonzero()
    if EQUATION in problem.senses:  # one may repeat others, but for the last bits of its data
        table = table.with_last_bits(np.append(False, senses == EQUATION))
    program, inequalities = with_slacks(program_of(builder.cones, table), senses)
    origin = replace(
        origin,
        offset=origin.sign * offset,
        offset_error=abs(origin.sign) * ROUNDED_UP * float(constant_errors[0]),
        names=tuple(builder.names),
        reader=None,
        parent=None,
    )
    sdp = simplest_kind(program, origin, inequalities)
    return sdp.with_given(GivenFloats(program.rows, program.rhs)) if is_exact else sdp


def multipliers_of(problem: Quadratic, cuts: Cuts | None, y: Array) -> tuple[Array, Array, Array]:
    """Split the y of a general `shor_relaxation` into those of the forms, signs and cuts.

    They have the shapes (1 + m,), (n,) and (number of cuts,).
    """
    has_row = np.arange(problem.form_count) > 0
    for cone, forms in problem.cone_forms:
        has_row[_repeated(cone, forms)] = False
    of_forms, of_signs = np.zeros(problem.form_count), np.zeros(problem.order - 1)
    first_sign = np.count_nonzero(has_row)
    of_forms[has_row] = y[:first_sign]
    entries = problem.matrices[-1].real
    signs = entries[np.append(problem.binary, False)[entries]]
    of_signs[signs] = y[first_sign : first_sign + len(signs)]
    return of_forms, of_signs, y[len(y) - (len(cuts.senses) if cuts else 0) :]


def _repeated(cone: Cone, forms: Array) -> Array:
    """The forms below the diagonal of a matrix, which only repeat those above it."""
    if not cone.is_matrix:
        return forms[:0]
    return forms.reshape(cone.order, cone.order)[np.tril_indices(cone.order, -1)]


def _add_products(builder: _Builder, start: int, matrix: LiftedMatrix, problem: Quadratic) -> None:
    """Add the terms that this matrix holds, which starts at this column.

    A Hermitian matrix holds only a form's Hermitian part. The rest, and what the errors may add to
    it, is charged to the diagonal, since 2 |wᵢ wⱼ| ≤ wᵢ² + wⱼ².
    """
    _, i, j, _ = problem.entries
    is_held = np.isin(np.arange(problem.order), matrix.positions)
    in_matrix = is_held[i] & is_held[j] & (problem.degrees > 0)
    form, i, j, value, error = (array[in_matrix] for array in (*problem.entries, problem.errors))
    columns, shares = matrix.linearised(i, j)
    builder.put(form, start + columns, shares * value, np.abs(shares) * error)
    if matrix.is_complex.any():
        rest = non_hermitian_part(problem, matrix.pairs)
        # Only a product of two complex entries has half a share.
        places = np.append(form * problem.order + i, rest.row.astype(np.int64) * problem.order)
        places[len(form) :] += rest.col // problem.order
        places, group = np.unique(places, return_inverse=True)
        charges = np.bincount(group, np.append(error * (np.abs(shares) < 1), rest.data))
        form, i = np.divmod(places, problem.order)
        builder.put(form, start + matrix.linearised(i, i)[0], 0.0, charges)


def _add_cones(builder: _Builder, problem: Quadratic) -> Array:
    """Give each cone a block, and equate its entries to the cone's forms. Return the idle rows."""
    repeated_rows = [np.zeros(0, int)]
    for number, (cone, forms) in enumerate(problem.cone_forms, 1):
        columns = builder.add_block(f"cone {number}", cone) + np.arange(cone.dimension)
        if cone.is_matrix:
            square = (cone.order, cone.order)
            builder.put(forms, columns, -0.5)
            builder.put(forms, columns.reshape(square).T.ravel(), -0.5)
            repeated_rows.append(_repeated(cone, forms))
        else:
            builder.put(forms, columns, -1.0)
    return np.concatenate(repeated_rows)


def _hides_the_objective(problem: Quadratic, matrix: LiftedMatrix, constant: float) -> bool:
    """Whether the objective's constant is better kept apart. Signs and phases always keep it."""
    if problem.binary.all() or matrix.is_complex.any():
        return False
    rest = np.abs(problem.table.value[[0]].data).sum() - abs(constant)
    return bool(abs(constant) > _DOMINANT_CONSTANT * rest)


def _fix_known_entries(builder: _Builder, start: int, matrix: LiftedMatrix, binary: Array) -> None:
    """Signs and the anchor have the square 1, and a product of real entries is real.

    With the latter equations a Hermitian matrix relaxes exactly as tightly as the real one.
    """
    cone = matrix.cone
    has_unit_square = np.append(binary, True)[matrix.real]
    ones = cone.centre()[has_unit_square]  # the places of those diagonal entries
    builder.put(builder.add_equations(len(ones), 1.0), start + ones, 1.0)
    if cone.kind == "hermitian":
        real_entries = np.flatnonzero(~matrix.is_complex)
        row, column = real_entries[np.array(np.triu_indices(len(real_entries), 1))]
        equations = builder.add_equations(len(row), 0.0)
        # The imaginary part of entry (i, j) is stored at 2 (i n + j) + 1.
        builder.put(equations, start + 2 * (row * cone.order + column) + 1, 0.5)
        builder.put(equations, start + 2 * (column * cone.order + row) + 1, -0.5)


def _add_outside(builder: _Builder, problem: Quadratic) -> None:
    """The coordinates that no matrix holds, with their linear terms and their convex ones."""
    form, i, j, value = problem.entries
    error = problem.errors
    column = np.full(problem.order, -1)
    start = builder.add_block("unlifted", Cone("free", len(problem.outside)))
    column[problem.outside] = start + np.arange(len(problem.outside))
    linear = (column[i] >= 0) & (j == problem.order - 1)
    builder.put(form[linear], column[i[linear]], 2 * value[linear], 2 * error[linear])

    quadratic = np.flatnonzero((column[i] >= 0) & (column[j] >= 0))
    for number in np.unique(form[quadratic]):
        in_form = quadratic[form[quadratic] == number]
        entries = i[in_form], j[in_form], value[in_form], error[in_form]
        _add_convex_term(builder, number, entries, column)


def _add_convex_term(
    builder: _Builder, number: int, entries: tuple[Array, ...], column: Array
) -> None:
    """Add a convex term xᵀ A x to row `number`, through a second-order cone.

    `entries` has the row, column, value and error of each entry of A, and `column` has each
    coordinate's column in the program. With A ⪰ t Fᵀ F, the cone ‖(b, F x)‖ ≤ a and the equation
    a - b = 1 say that ‖F x‖² ≤ a + b. So the linear term t (a + b) can stand for xᵀ A x.
    """
    i, j, value, error = entries
    support = np.unique(i)
    size = power_of_two_above(value[i == j].sum())  # this is t
    F = root_from_below(i, j, value / size, error / size)
    height = F.shape[0]

    # The block is (a, b, F x), and these are its columns.
    a = builder.add_block(f"convex term {number}", Cone("second-order", 2 + height))
    b = a + 1
    image = a + 2 + np.arange(height)
    builder.put(number, [a, b], size)
    builder.put(builder.add_equations(1, 1.0), [a, b], [1.0, -1.0])
    equations = builder.add_equations(height, 0.0)
    builder.put(equations, image, -1.0)
    builder.put(equations[F.row], column[support[F.col]], F.data)
