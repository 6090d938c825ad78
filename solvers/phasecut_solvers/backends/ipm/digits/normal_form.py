"""An SDP with rational data and independent equations, and its central path in doubles."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from flint import fmpq

from ....exact import Key, Orders, Party, Vector, bits_of, rational
from ....numerics import Array, Cone, ConeProgram, program_from_rows
from ....support import clock
from ..cone_system import GeneralSystem
from ..path import central_path

# Doubles are at their end after so many steps, or so many that fail to halve the error.
_MOST_STEPS = 100
_PATIENCE = 6
# Early steps may be slow, so they count as a stall only below the first error. The second is the
# least that doubles can show.
_NEAR_THE_END, _LEAST_ERROR = 1e-3, 1e-15
# Numbers beyond so many bits from 1 are left to more digits.
_RANGE_OF_DOUBLES = 300


class UndecidedError(Exception):
    """Exact arithmetic has not settled the problem. The message says why."""


class TooSlowError(UndecidedError):
    """More time might settle it."""


def require_time() -> None:
    """Raise if the time limit has passed."""
    if clock.expired():
        raise TooSlowError("the time for exact arithmetic ran out")


@dataclass(frozen=True)
class Approximation:
    """An iterate.

    Attributes
    ----------
    value : float
        Its objective.
    error : float
        Its duality gap, or how far a residual could move the value, if that is more.
    matrix : callable
        Gives a side's X or Z, which is positive definite.
    """

    value: float
    error: float
    matrix: Callable[[Party], Vector]


@dataclass(frozen=True, eq=False)
class NormalForm:
    """Minimise ⟨cost, X⟩ + constant with ⟨rows[k], X⟩ = rhs[k] and X ⪰ 0."""

    orders: Orders
    cost: Vector
    rows: list[Vector]
    rhs: list[Any]
    constant: Any = 0

    @staticmethod
    def of(
        orders: Orders, cost: Vector, rows: list[Vector], rhs: list[Any], constant: Any = 0
    ) -> "NormalForm":
        """The problem on these blocks alone, with the largest number of each equation near 1."""
        orders = {block: order for block, order in orders.items() if order}
        cost, *rows = ({at: v for at, v in row.items() if at[0] in orders} for row in [cost, *rows])
        scales = [fmpq(2) ** -max(map(bits_of, row.values())) for row in rows]
        pairs = zip(rows, scales, strict=True)
        rows = [{key: value * scale for key, value in row.items()} for row, scale in pairs]
        return NormalForm(orders, cost, rows, list(map(fmpq.__mul__, scales, rhs)), constant)

    @cached_property
    def _columns(self) -> dict[Key, tuple[int, int]]:
        """Where each entry and its mirror image stand in the x of `in_doubles`."""
        columns, start = {}, 0
        for block, n in self.orders.items():
            for i, j in zip(*(each.tolist() for each in np.triu_indices(n)), strict=True):
                columns[block, i, j] = start + i * n + j, start + j * n + i
            start += n * n
        return columns

    def in_doubles(self) -> ConeProgram | None:
        """The nearest program in floats, or None if they cannot hold it."""
        rows = [self.cost, *self.rows]
        numbers = [*self.rhs, *(value for row in rows for value in row.values())]
        if not self.rows or max(map(bits_of, numbers)) > _RANGE_OF_DOUBLES:
            return None
        entries = [
            (k, column, float(value))
            for k, row in enumerate(rows)
            for key, value in row.items()
            for column in set(self._columns[key])
        ]
        k, columns, values = zip(*entries, strict=True)
        cones = [Cone("symmetric", order) for order in self.orders.values()]
        shape = len(rows), sum(cone.dimension for cone in cones)
        table = sp.csr_array((values, (k, columns)), shape)
        return program_from_rows(cones, table, [float(value) for value in self.rhs])

    def path_in_doubles(self) -> Iterator[Approximation]:
        """The iterates of the usual method, for as long as they improve."""
        if (program := self.in_doubles()) is None:
            return
        halved, since = np.inf, 0
        for step, system in enumerate(central_path(GeneralSystem.at_start(program))):
            require_time()
            halved, since = (system.error, 0) if system.error < halved / 2 else (halved, since + 1)
            has_stalled = since > _PATIENCE and halved < _NEAR_THE_END
            if has_stalled or halved < _LEAST_ERROR or step > _MOST_STEPS:
                return
            size = system.data.objective_floor + abs(system.objective) + abs(system.dual_objective)
            unit = system.data.value_unit
            value = system.objective * unit + float(self.constant)
            if not np.isfinite(value + system.error):
                return
            matrix = cache(partial(self._matrix_of, system))
            yield Approximation(value, system.error * size * unit, matrix)

    def _matrix_of(self, system: GeneralSystem, party: Party) -> Vector:
        data = system.data
        x = data.read(system.x, system.y)["point"]
        vector: Array = x if party is Party.PRIMAL else data.read_slack(system.z)
        entries = vector.tolist()
        return {key: rational(entries[at]) for key, (at, _) in self._columns.items() if entries[at]}
