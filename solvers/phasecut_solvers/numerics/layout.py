"""Two views of a vector of cones, which let code work on all cones at once.

A *stack* holds the cones of one kind and order. An *axis* is what can have a unit of its own: a
scalar variable, a second-order cone, or a row and column of a matrix. Changing the units of axes
keeps every cone, since X ⪰ 0 exactly when D X D ⪰ 0.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .cones import Cone, starts_of
from .linalg import Array, cholesky
from .spectra import lowest_eigenvalue, semidefinite_within


@dataclass(frozen=True, eq=False)
class Stack:
    """The k cones of one kind and order. Scalar variables count as cones of order 1.

    Attributes
    ----------
    cone : Cone
        The kind and order that they share.
    starts : (k,) array
        Where each cone starts in the vector.
    axes : (k, a) array
        The numbers of each cone's axes.
    """

    cone: Cone
    starts: Array
    axes: Array

    @property
    def columns(self) -> Array | slice:
        """The places of its entries in the vector, cone after cone."""
        if len(self.starts) == 1:
            return slice(self.starts[0], self.starts[0] + self.cone.dimension)
        return (self.starts[:, None] + np.arange(self.cone.dimension)).ravel()

    def of(self, vector: Array) -> Any:
        """Its part of a vector: (k, n, n) matrices, or (k, n) vectors.

        A matrix with a pattern is alone in its stack, and is given as one sparse (n, n) array.
        """
        part = np.ascontiguousarray(vector[self.columns])
        if self.cone.pattern is not None:
            return self.cone.shaped(part)
        if not self.cone.is_matrix:
            return part.reshape(-1, self.cone.order)
        entries = part.view(complex) if self.cone.width == 2 else part
        return entries.reshape(-1, self.cone.order, self.cone.order)

    def entry_axes(self) -> tuple[Array, Array]:
        """The axis of the row, and that of the column, of each of its entries."""
        cone = self.cone
        axes = self.axes.astype(np.int32)
        if cone.pattern is not None:
            rows, columns = axes[0, cone.pattern.rows], axes[0, cone.pattern.columns]
            return np.repeat(rows, cone.width), np.repeat(columns, cone.width)
        left = np.repeat(axes, cone.dimension // axes.shape[1])
        if not cone.is_matrix:
            return left, left
        one_row = np.repeat(axes, cone.width, axis=1)
        return left, np.tile(one_row, cone.order).ravel()


class Layout:
    """The stacks and axes of a list of cones.

    Attributes
    ----------
    stacks : list of Stack
    first_axes : (cones + 1,) array
        Each cone's first axis, and then the number of axes.
    diagonal : (axes,) array
        The entry that gives an axis its size: a diagonal entry, or the t of a second-order cone.
    """

    def __init__(self, cones: Sequence[Cone]) -> None:
        starts = starts_of(cones)
        self.first_axes = np.cumsum([0, *(axis_count(cone) for cone in cones)])
        self.axis_count = int(self.first_axes[-1])
        self.stacks = _stacks(cones, starts, self.first_axes)
        self._length = int(starts[-1])
        self.diagonal = np.empty(self.axis_count, np.int64)
        for stack in self.stacks:
            if stack.cone.is_matrix:
                self.diagonal[stack.axes] = stack.starts[:, None] + stack.cone.centre()
            else:
                self.diagonal[stack.axes[:, 0]] = stack.starts

    @cached_property
    def _entry_axes(self) -> Array:
        """`left` and `right`. They are as long as the vector, and so are made only on demand."""
        both = np.empty((2, self._length), np.int32)
        for stack in self.stacks:
            both[0, stack.columns], both[1, stack.columns] = stack.entry_axes()
        return both

    @property
    def left(self) -> Array:
        """(N,) the axis j of each entry (j, k) of a matrix, or the one axis of any other entry."""
        return self._entry_axes[0]

    @property
    def right(self) -> Array:
        """(N,) the axis k of each entry (j, k) of a matrix, or the one axis of any other entry."""
        return self._entry_axes[1]

    def entry_sizes(self, axis_sizes: Array) -> Array:
        """Return the (N,) sizes √(sⱼ sₖ) of the entries (j, k), from the sizes s of the axes.

        They bound the entries of a semidefinite matrix whose diagonal is s.
        """
        roots = np.sqrt(axis_sizes)
        return roots[self.left] * roots[self.right]

    def entries_within(self, axes: Array) -> Array:
        """Return an (N,) mask of the entries whose two axes are both marked in the mask `axes`."""
        return axes[self.left] & axes[self.right]

    def axes_of(self, *kinds: str) -> Array:
        """Return an (axes,) mask of the axes that belong to cones of these kinds."""
        marked = np.zeros(self.axis_count, bool)
        for stack in self.stacks:
            marked[stack.axes] = stack.cone.kind in kinds
        return marked

    def violations(self, vector: Array) -> Array:
        """Return for each axis how far the vector lies outside that axis's cone, or 0 if inside.

        That is -λ_min for a matrix, ‖u‖ - t for a second-order cone, and -x for a variable x ≥ 0.
        A matrix with a pattern is taken to be zero elsewhere, as a dual slack is.
        """
        found = np.zeros(self.axis_count)
        for stack in self.stacks:
            values = stack.of(vector)
            if stack.cone.pattern is not None:
                if values.data.any() and semidefinite_within(values) == np.inf:
                    found[stack.axes] = -lowest_eigenvalue(values, 0.0).bound
                continue
            if stack.cone.is_matrix and len(values) == 1 and cholesky(values[0]) is not None:
                continue  # this is several times as fast as the eigenvalues
            if stack.cone.is_matrix:
                found[stack.axes] = -np.linalg.eigvalsh(values)[:, :1]
            elif stack.cone.kind != "free":
                # A non-negative variable is a second-order cone whose u is empty.
                t, u = values[:, 0], values[:, 1:]
                found[stack.axes[:, 0]] = np.linalg.norm(u, axis=1) - t
        return np.maximum(found, 0)


def axis_count(cone: Cone) -> int:
    """Count a cone's axes: one for a second-order cone, and for any other as many as its order."""
    return 1 if cone.kind == "second-order" else cone.order


def _stacks(cones: Sequence[Cone], starts: Array, first_axes: Array) -> list[Stack]:
    """Group the cones by kind and order, given each one's first position and first axis."""
    numbers: dict[Cone, list[int]] = defaultdict(list)
    for number, cone in enumerate(cones):
        stacked_as = Cone(cone.kind, 1) if cone.is_scalars else cone
        numbers[stacked_as].append(number)
    stacks = []
    for cone, members in numbers.items():
        if cone.is_scalars:
            columns = np.concatenate([np.arange(starts[k], starts[k + 1]) for k in members])
            axes = np.concatenate([np.arange(first_axes[k], first_axes[k + 1]) for k in members])
            stacks.append(Stack(cone, columns, axes[:, None]))
        else:
            axes = first_axes[members][:, None] + np.arange(axis_count(cone))
            stacks.append(Stack(cone, starts[members], axes))
    return stacks
