"""Drop the equations that others imply, and the free variables that others can stand in for.

A free variable is an equation of the dual, so the two steps mirror each other.
"""

import numpy as np
import scipy.sparse as sp

from ..numerics import (
    RESIDUE,
    Array,
    ConeProgram,
    Inexact,
    decimal_places,
    program_of,
    redundancy,
)
from ..support import counted
from .presolve_step import TracedReduction, VariableSelection


class RedundantEquations(TracedReduction):
    """A step that drops the equations which are linear combinations of the others.

    `unscaled_rhs` is b in the user's units. If the equations are proved to contradict each other,
    `ray` is a y with Aᵀy = 0 and bᵀy > 0. Otherwise it is None.
    """

    def __init__(self, before: ConeProgram, unscaled_rhs: Array) -> None:
        super().__init__(before)
        self._repeating, contrary = redundancy(
            _with_residues(before.table[1:], before.rhs, unscaled_rhs)
        )
        self.takes_last_bits_as_zero = any([*self._repeating.is_rounded, *contrary.is_rounded])
        if count := len(self._repeating.rows):
            self.rows = np.setdiff1d(self.rows, self._repeating.rows)
            self.program = program_of(before.cones, before.table[np.append(0, self.rows + 1)])
            self.summary = f"{counted(count, 'redundant equation')} dropped"
        self.ray = contrary.weights.toarray()[0, self.rows] if len(contrary.rows) else None

    def _y_back(self, y: Array, is_ray: bool) -> Array:
        """An equation that was dropped needs no multiplier."""
        whole = np.zeros(len(self.before.rhs))
        whole[self.rows] = y
        return whole

    def _y_forward(self, y: Array, is_ray: bool) -> Array:
        """The equations that imply a dropped one take over its multiplier."""
        return self._repeating.cleared(y)[self.rows]


class RedundantVariables(VariableSelection):
    """Drops free variables whose column and cost are a combination of other free variables'.

    `unscaled_cost` gives the cost of each axis in the user's units. If the free variables alone are
    proved to give an x with A x = 0 and cᵀx < 0, that is `ray`. Otherwise it is None.
    """

    def __init__(self, before: ConeProgram, unscaled_cost: Array) -> None:
        self._free = np.flatnonzero(before.columns("free"))
        costs = unscaled_cost[before.layout.left[self._free]]
        repeating, contrary = redundancy(
            _with_residues(before.equations_at(self._free), before.c[self._free], costs)
        )
        if len(repeating.rows) == before.starts[-1]:  # a program needs a variable
            repeating = repeating.among(np.arange(1, len(repeating.rows)))
        self._repeating = repeating
        super().__init__(before, dropped=self._free[repeating.rows], freed=np.zeros(0, int))
        self.takes_last_bits_as_zero = any([*repeating.is_rounded, *contrary.is_rounded])
        if count := len(repeating.rows):
            self.summary = f"{counted(count, 'redundant free variable')} dropped"
        self.ray = None
        if len(contrary.rows):
            ray = np.zeros(before.starts[-1])
            ray[self._free] = -contrary.weights.toarray()[0]
            self.ray = self._x_forward(ray)

    def _x_forward(self, x: Array) -> Array:
        """The variables that stand in for a dropped one take over its value."""
        x = x.copy()
        x[self._free] = self._repeating.cleared(x[self._free])
        return x[self.columns]


def _with_residues(table: Inexact, r: Array, unscaled: Array) -> Inexact:
    """The table [M r], where an entry of r that may be what rounding left of a zero may be zero.

    Such a number, like 0.3 - 0.1 - 0.2, looks exact. It is known by being no short decimal, and by
    lying in the last bits of 1 both in the user's units, as `unscaled` has it, and in ours.
    """
    sizes = np.abs(r)
    rows = np.flatnonzero((sizes > 0) & (np.maximum(sizes, np.abs(unscaled)) < RESIDUE))
    if len(rows) == 0:
        return table
    rows = rows[decimal_places(sizes[rows]) <= 0]
    places = rows, np.full(len(rows), table.shape[1] - 1)
    return table.widened(sp.csr_array((sizes[rows], places), table.shape))
