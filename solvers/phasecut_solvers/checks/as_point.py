"""Either side of a solution as the point of a program, so that one method serves both sides."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from ..numerics import Array, Cone, ConeProgram, Pair
from ..problems import Optimum
from ..proofs import ACCURACY
from ..reductions import Presolved


class AsPoint(Optimum):
    """The x of a pair in these units, as the `point` of A x = b with no cost."""

    def __init__(self, before: ConeProgram, pair: Pair, units: Array) -> None:
        self._pair, self._units = pair, units
        constraints = sp.csr_array(before.constraints.multiply(units))
        self.program = ConeProgram(before.cones, 0 * before.cost, constraints, before.rhs)
        self.point = pair.x / units

    def invert(self, pair: Pair) -> Pair:
        """Another x, with the same y."""
        return self._pair._replace(x=pair.x * self._units)

    def prices(self, presolved: Presolved) -> Array:
        """What a miss of 1 in each equation is worth in the original objective, to first order."""
        return np.abs(np.asarray(self._pair.y)) * presolved.row_worth

    def with_what_follows(self, change: Array, is_judged: Array) -> Array:
        """A change of the judged matrices, with that of any variables that define them."""
        return change


class SlackAsPoint(AsPoint):
    """The y of a pair and its slack z, as the `point` of Aᵀy + z = c with y free and no cost."""

    def __init__(self, before: ConeProgram, pair: Pair, z_units: Array, y_units: Array) -> None:
        assert pair.y is not None
        self._pair, self._units = pair, y_units
        y_columns = before.constraints.T @ sp.diags_array(y_units)
        # Where x is free, z is held at zero by being left out.
        z_columns = sp.diags_array(np.where(before.columns("free"), 0.0, z_units))
        constraints = sp.csr_array(sp.hstack([y_columns, z_columns], "csr"))
        constraints.eliminate_zeros()
        cones = (Cone("free", len(y_units)), *before.cones)
        no_cost = sp.csr_array((1, constraints.shape[1]))
        self.program = ConeProgram(cones, no_cost, constraints, before.c)
        self.point = np.append(pair.y / y_units, before.slack(pair.y) / z_units)

    def invert(self, pair: Pair) -> Pair:
        """Another y, with the same x."""
        assert pair.x is not None
        return self._pair._replace(y=pair.x[: len(self._units)] * self._units)

    def prices(self, presolved: Presolved) -> Array:
        """These equations have x as their multipliers."""
        worth = presolved.axis_worth[presolved.program.layout.left]
        return np.abs(np.asarray(self._pair.x)) * worth

    def with_what_follows(self, change: Array, is_judged: Array) -> Array:
        """The slack is c - Aᵀy, so y is fitted to it again."""
        count = len(self._units)
        equations = self.program.constraints[is_judged[count:]]
        fit = lsqr(equations[:, :count], -(equations @ change), atol=ACCURACY, btol=ACCURACY)
        return np.append(fit[0], change[count:])
