"""What the steps of presolve share: each knows where its rows and axes came from."""

import numpy as np

from ..numerics import Array, Cone, ConeProgram, Pair, Reduction


class TracedReduction(Reduction):
    """A step that changes nothing. A subclass sets `program`, and overrides what it changes.

    Attributes
    ----------
    before, program : ConeProgram
        The program that it was given, and the one that it made.
    rows, axes : array
        For each row and axis of `program`, the one of `before` that it stands for.
    row_worth, axis_worth : array or float
        What a unit of the new objective is worth in the old one, for each row's and axis's part.
    takes_last_bits_as_zero : bool
        Whether it relies on a sum of rounded data that is zero only within their last bits.
    """

    row_worth: Array | float = 1.0
    axis_worth: Array | float = 1.0
    takes_last_bits_as_zero = False

    def __init__(self, before: ConeProgram) -> None:
        self.before = self.program = before
        self.rows = np.arange(len(before.rhs))
        self.axes = np.arange(before.layout.axis_count)

    def apply(self, pair: Pair) -> Pair:
        """The pair of `program` that stands for this pair of `before`."""
        x = None if pair.x is None else self._x_forward(pair.x)
        y = None if pair.y is None else self._y_forward(pair.y, pair.is_ray)
        return pair._replace(x=x, y=y, remainder=None)

    def invert(self, pair: Pair) -> Pair:
        """The pair of `before` that this pair of `program` stands for."""
        x = None if pair.x is None else self._x_back(pair.x)
        y = None if pair.y is None else self._y_back(pair.y, pair.is_ray)
        return pair._replace(x=x, y=y)

    def _x_forward(self, x: Array) -> Array:
        return x

    def _x_back(self, x: Array) -> Array:
        return x

    def _y_forward(self, y: Array, is_ray: bool) -> Array:
        return y

    def _y_back(self, y: Array, is_ray: bool) -> Array:
        return y


class VariableSelection(TracedReduction):
    """A step that drops some scalar variables, and may make some non-negative ones free.

    `dropped` and `freed` are positions in the vector x of `before`. The attribute `columns` gives
    the position there of each entry of the x of `program`.
    """

    def __init__(self, before: ConeProgram, dropped: Array, freed: Array) -> None:
        super().__init__(before)
        stays = np.ones(before.starts[-1], bool)
        stays[dropped] = False
        stays[freed] = False
        # The freed variables move to a cone of their own, which comes first.
        counts = np.add.reduceat(stays, before.starts[:-1], dtype=int)
        cones = [Cone("free", len(freed))]
        for cone, count in zip(before.cones, counts, strict=True):
            cones.append(Cone(cone.kind, int(count)) if cone.is_scalars else cone)
        self.columns = np.append(freed, np.flatnonzero(stays))
        cones = [cone for cone in cones if cone.order]
        self.program = before.rearranged(cones, lambda rows: rows[:, self.columns])
        self.axes = before.layout.left[self.columns[self.program.layout.diagonal]]

    def _x_back(self, x: Array) -> Array:
        """Return the x of `before`, with zero for each variable that was dropped."""
        whole = np.zeros(self.before.starts[-1])
        whole[self.columns] = x
        return whole


def rounds_exact_rows(before: ConeProgram, after: ConeProgram) -> bool:
    """Whether a row without errors has some in a later program with the same rows."""
    had_errors = before.table.error.sum(axis=1) > 0
    has_errors = after.table.error[:, :-1].sum(axis=1) > 0
    has_errors[1:] |= after.constant_errors[1:] > 0
    return bool(np.any(has_errors & ~had_errors))
