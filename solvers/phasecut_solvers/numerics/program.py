"""The standard form in which every SDP can be stated.

    minimise cᵀx   subject to   A x = b,  x ∈ K.

K is a product of cones. The dual maximises bᵀy with the slack z = c - Aᵀy in K too, and zero where
x is free.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components

from .cones import Cone, starts_of
from .coupling import Coupling, coupling_of
from .inexact import Inexact, last_bits
from .layout import Layout
from .linalg import Array, frozen, hermitian_part
from .pattern import Pattern


class Positions(NamedTuple):
    """For entries of the vector: their block, row and column there, and 1 for an imaginary part."""

    block: Array
    row: Array
    column: Array
    part: Array


class Units(NamedTuple):
    """The sizes of b, c and the objective against which errors are stated."""

    rhs: float
    cost: float
    objective: float


class Parts(NamedTuple):
    """The subproblems that share no variable and no constraint.

    Attributes
    ----------
    total : int
        How many there are.
    of_rows, of_axes : (m,) and (axes,) arrays
        The number of the part to which each constraint, and each axis, belongs.
    """

    total: int
    of_rows: Array
    of_axes: Array

    def containing(self, rows: Array | None = None, axes: Array | None = None) -> Array:
        """Return a (total,) mask of the parts that hold any of these rows, or else these axes."""
        members = self.of_axes[axes] if rows is None else self.of_rows[rows]
        return np.bincount(members, minlength=self.total) > 0


@dataclass(frozen=True, eq=False)
class ConeProgram:
    """The data c, A and b of the standard form. Each matrix within c or A is Hermitian.

    Attributes
    ----------
    cones : tuple of Cone
    cost : (1, N) sparse array
    constraints : (m, N) sparse array
    rhs : (m,) array
    errors : (m + 1, N + 1) sparse array, optional
        How far each entry of `table` can be from that of a program which is exactly equivalent to
        the user's. Without it the data are the user's own, and have the errors of `last_bits`.
    offset : float
        A constant that is added to the objective.
    """

    cones: tuple[Cone, ...]
    cost: Any
    constraints: Any
    rhs: Array
    errors: Any = None
    offset: float = 0.0

    @cached_property
    def table(self) -> Inexact:
        """All the data with their errors, as [[c, -offset], [A, b]]."""
        constants = sp.csr_array(np.append(-self.offset, self.rhs)[:, None])
        value = sp.csr_array(sp.hstack([self.rows.tocsr(), constants], "csr"))
        return Inexact.given(value) if self.errors is None else Inexact(value, self.errors)

    @cached_property
    def constant_errors(self) -> Array:
        """(m + 1,) the errors of the offset and of b."""
        if self.errors is None:
            return last_bits(np.append(self.offset, self.rhs))
        return self.errors[:, -1:].toarray().ravel()

    @cached_property
    def support(self) -> Any:
        """The entries of `rows` that may not be zero. An error can make one so."""
        if self.errors is None:
            return self.rows
        return (abs(self.table.value) + self.errors)[:, :-1].tocoo()

    @cached_property
    def starts(self) -> Array:
        """Where each cone's part of the vector starts, and then N."""
        return starts_of(self.cones)

    @cached_property
    def layout(self) -> Layout:
        """The cones as stacks and axes."""
        return Layout(self.cones)

    @cached_property
    def parts(self) -> Parts:
        """The unrelated subproblems, whose costs only add up."""
        # They are the components of a graph whose nodes are the constraints and then the axes.
        layout = self.layout
        entries = self.support
        first_axis = len(self.rhs)
        nodes = first_axis + layout.axis_count
        left = first_axis + layout.left[entries.col]
        right = first_axis + layout.right[entries.col]
        # A constraint joins the axes that it touches. The cost joins only an entry's own two axes.
        owners = np.where(entries.row > 0, entries.row - 1, right)
        sources = np.append(owners, left)
        targets = np.append(left, right)
        graph = sp.csr_array((np.ones(len(sources), bool), (sources, targets)), (nodes, nodes))
        total, labels = connected_components(graph, directed=False)
        return Parts(total, labels[:first_axis], labels[first_axis:])

    @cached_property
    def components(self) -> Array:
        """(axes,) a label that two axes share if the data join them within a matrix.

        A matrix whose data are block diagonal is several smaller ones, each with its own label.
        """
        count = self.layout.axis_count
        joined = self.axes_at(self.rows.col)
        graph = sp.csr_array((np.ones(self.rows.nnz, bool), joined), (count, count))
        return connected_components(graph, directed=False)[1]

    @cached_property
    def coupling(self) -> Coupling:
        """How sparse the Schur matrix of an interior-point step is, and how to factorise it."""
        entries = sp.coo_array(self.constraints)
        axes, _ = self.axes_at(entries.col)
        is_of_a_vector = ~self.layout.axes_of("symmetric", "hermitian")[axes]
        return coupling_of(entries, self.components[axes], is_of_a_vector)

    @cached_property
    def c(self) -> Array:
        """The cost as a dense, read-only (N,) vector."""
        return frozen(self.cost.toarray().ravel())

    @cached_property
    def rows(self) -> Any:
        """All the data as one (m + 1, N) sparse array in coordinate form. Row 0 is the cost."""
        return sp.vstack([self.cost, self.constraints], "csr").tocoo()

    @cached_property
    def row_norms(self) -> Array:
        """(m,) the norm of each constraint, or 1 for an empty one."""
        entries = sp.coo_array(self.constraints)
        squares = np.bincount(entries.row, weights=entries.data**2, minlength=len(self.rhs))
        norms = np.sqrt(squares)
        return np.where(norms > 0, norms, 1.0)

    @cached_property
    def units(self) -> Units:
        """The denominators of the DIMACS errors: 1 + ‖b‖∞, 1 + ‖c‖∞, and 1 for the objective.

        Each 1 shrinks with data smaller than that, so that small data do not hide an error.
        """
        largest_rhs = float(np.abs(self.rhs).max(initial=0)) or 1.0
        largest_cost = float(np.abs(self.cost.data).max(initial=0)) or 1.0
        # The size that the constraints suggest for x is the largest |bᵢ| / ‖Aᵢ‖.
        natural_size = float(np.abs(self.rhs / self.row_norms).max(initial=0)) or 1.0
        return Units(
            rhs=min(1, largest_rhs) + largest_rhs,
            cost=min(1, largest_cost) + largest_cost,
            objective=min(1, largest_cost * natural_size),
        )

    def equations_at(self, columns: Array) -> Inexact:
        """The table [Aᵀ c] of the equations in y that make these entries of the slack zero."""
        cost_last = np.roll(np.arange(len(self.rhs) + 1), -1)
        return self.table[:, columns][cost_last].T

    def blocks(self, vector: Array) -> list[Any]:
        """Split an (N,) vector into one array per cone: a matrix, or a shorter vector."""
        pieces = np.split(vector, self.starts[1:-1])
        return [cone.shaped(piece) for cone, piece in zip(self.cones, pieces, strict=True)]

    def columns(self, *kinds: str) -> Array:
        """Return an (N,) mask of the entries that lie in cones of these kinds."""
        return np.repeat([cone.kind in kinds for cone in self.cones], np.diff(self.starts))

    def identity(self) -> Array:
        """Return the (N,) identity element of K: I in a matrix, and 0 for a free variable."""
        vector = np.zeros(self.starts[-1])
        is_constrained = ~self.layout.axes_of("free")
        vector[self.layout.diagonal[is_constrained]] = 1.0
        return vector

    def slack(self, y: Array) -> Array:
        """Return the (N,) dual slack z = c - Aᵀy, which lies in the cones if y is feasible."""
        return self.c - y @ self.constraints

    @property
    def matrix_cones(self) -> list[Cone]:
        """The semidefinite cones."""
        return [cone for cone in self.cones if cone.is_matrix]

    def hermitian_part(self, vector: Array) -> Array:
        """The vector with each matrix A replaced by (A + Aᴴ) / 2."""
        vector = vector.copy()
        for stack in self.layout.stacks:
            if stack.cone.pattern is not None:
                entries = stack.of(vector).data
                mean = (entries + entries[stack.cone.pattern.mirror].conj()) / 2
                vector[stack.columns] = mean.view(float)
            elif stack.cone.is_matrix:
                vector[stack.columns] = hermitian_part(stack.of(vector)).ravel().view(float)
        return vector

    def locate(self, columns: Array) -> Positions:
        """Where entries of the vector stand. Those of a vector block count as a diagonal."""
        block = np.searchsorted(self.starts, columns, "right") - 1
        facts = np.array([(c.order, c.width, c.is_matrix) for c in self.cones], np.int64)
        order, width, is_matrix = facts[block].T
        entry, part = np.divmod(columns - self.starts[block], width)
        row = np.where(is_matrix, entry // order, entry)
        column = np.where(is_matrix, entry % order, entry)
        for number, pattern in self.patterns.items():
            here = block == number
            row[here], column[here] = pattern.rows[entry[here]], pattern.columns[entry[here]]
        return Positions(block, row, column, part)

    def axes_at(self, columns: Array) -> tuple[Array, Array]:
        """The layout's `left` and `right` for these entries alone, however long the vector is."""
        at = self.locate(columns)
        has_one_axis = np.array([cone.kind == "second-order" for cone in self.cones])[at.block]
        first = self.layout.first_axes[at.block]
        left = first + np.where(has_one_axis, 0, at.row)
        right = first + np.where(has_one_axis, 0, at.column)
        return left, right

    @cached_property
    def patterns(self) -> dict[int, Pattern]:
        """The pattern of each cone that has one, by the cone's number."""
        return {k: cone.pattern for k, cone in enumerate(self.cones) if cone.pattern is not None}

    def used_entries(self, number: int) -> Pattern:
        """The entries of one matrix block that the data use, with its diagonal."""
        columns = self.support.col
        at = self.locate(
            columns[(self.starts[number] <= columns) & (columns < self.starts[number + 1])]
        )
        return Pattern.around(self.cones[number].order, at.row, at.column)

    def rearranged(self, cones: Iterable[Cone], move: Callable[[Any], Any]) -> "ConeProgram":
        """The program over other cones, whose sparse `rows` are `move(rows)`.

        `move` may drop, copy and negate entries, but not add them up. Their errors move with them.
        """
        errors = self.errors
        if errors is not None:
            errors = sp.csr_array(sp.hstack([abs(move(errors[:, :-1])), errors[:, -1:]], "csr"))
        moved = program_from_rows(cones, move(self.rows.tocsr()), self.rhs)
        return replace(moved, errors=errors, offset=self.offset)

    def symmetrised(self) -> "ConeProgram":
        """The same problem, with the Hermitian part of each matrix in the data."""
        mirror = self.rearranged(self.cones, self._mirrored)
        if (mirror.rows != self.rows).nnz == 0:
            return mirror
        twice = self.table + mirror.table
        return program_of(self.cones, Inexact(twice.value / 2, twice.error / 2))

    def _mirrored(self, rows: Any) -> Any:
        """These sparse rows, with each matrix replaced by its conjugate transpose."""
        rows = rows.tocoo()
        at = self.locate(rows.col)
        order = np.array([cone.order for cone in self.cones])[at.block]
        width = np.array([cone.width for cone in self.cones])[at.block]
        # Entry (k, j) stands (k - j) (n - 1) entries after (j, k). In a vector block, k = j.
        mirrored = rows.col + (at.column - at.row) * (order - 1) * width
        conjugated = np.where(at.part == 1, -rows.data, rows.data)
        return sp.csr_array((conjugated, (rows.row, mirrored)), rows.shape)

    def with_an_equation(self) -> "ConeProgram":
        """Return an equivalent program with an equation, for solvers and formats that need one.

        A program without any gets a first variable s ≥ 0, and the equation s = 1.
        """
        if len(self.rhs):
            return self
        rows = sp.block_array([[None, self.cost], [sp.eye_array(1), None]])
        return program_from_rows([Cone("nonnegative", 1), *self.cones], rows, [1.0])

    def orders(self, kind: str) -> list[int]:
        """The orders of the cones of one kind."""
        return [cone.order for cone in self.cones if cone.kind == kind]


def program_from_rows(cones: Iterable[Cone], rows: Any, rhs: ArrayLike) -> ConeProgram:
    """Build a program from (m + 1, N) rows, the cost above the constraints, and the (m,) b."""
    rows = sp.csr_array(rows)
    rows.eliminate_zeros()
    return ConeProgram(tuple(cones), rows[:1], rows[1:], np.array(rhs, float))


def program_of(cones: Iterable[Cone], table: Inexact) -> ConeProgram:
    """Build the program that has this `table`, and so keeps its errors."""
    constants = table.value[:, -1:].toarray().ravel()
    program = program_from_rows(cones, table.value[:, :-1], constants[1:])
    return replace(program, errors=table.error, offset=0.0 - float(constants[0]))
