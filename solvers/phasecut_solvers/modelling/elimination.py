"""From CVXPY's form back to the primal one, by eliminating its free variables.

CVXPY makes every entry of a matrix a free variable v, tied to the cone by a row G v + s = h. Solved
as it stands, the Schur matrix has a row per entry. Gaussian elimination of v through those rows
leaves the user's own constraints, on s.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..numerics import Array
from .compiling import Compiled

_ROUNDS = 40
# The most entries that one pivot may add, and its least size beside the largest in its row.
_FILL, _PIVOT_SHARE = 64, 0.1
# Which rows to pivot on first, among those equally short. A matrix's keep the constraints sparse.
_PREFERENCE = ("free", "symmetric", "hermitian", "second-order", "nonnegative")


@dataclass(frozen=True, eq=False)
class Eliminated:
    """The rows that are left, over u = (the v that remain, every s, 1).

    The first row is the cost, and the others are equations, row · u = 0. Also v = `back` · u.
    """

    rows: Any
    back: Any
    remaining: int


def eliminated(model: Compiled) -> Eliminated:
    """Eliminate, in rounds, every variable that can go without filling the rows in."""
    count, variables = model.G.shape
    cost = sp.csr_array(np.concatenate([model.c, np.zeros(count + 1)])[None])
    rows = sp.hstack([model.G, sp.eye_array(count), sp.csr_array(-model.h[:, None])], "csr")
    rows = sp.csr_array(sp.vstack([cost, rows], "csr"))
    rows.eliminate_zeros()
    back = sp.eye_array(variables, rows.shape[1], format="csr")
    lengths = [cone.packing().shape[0] for cone in model.cones]
    kinds = np.repeat([0, *(_PREFERENCE.index(cone.kind) for cone in model.cones)], [1, *lengths])
    gone = np.zeros(rows.shape[1], bool)
    for _ in range(_ROUNDS):
        at, columns = _pivots(sp.csr_array(rows[:, :variables]), kinds)
        if len(at) == 0:
            break
        # Each pivot's row gives its variable in terms of the others.
        solved = sp.diags_array(1 / rows[at, columns]) @ rows[at]
        rest = np.setdiff1d(np.arange(rows.shape[0]), at)
        gone[columns] = True
        rows, back = (_substituted(part, columns, solved) for part in (rows[rest], back))
        kinds = kinds[rest]
    return Eliminated(rows[:, ~gone], back[:, ~gone], variables - int(gone.sum()))


def _pivots(G: Any, kinds: Array) -> tuple[Array, Array]:
    """Rows and columns such that no chosen row touches another's column. Row 0 is the cost."""
    entries, lengths = G.tocoo(), np.diff(G.indptr)
    row, column, size = entries.row, entries.col, np.abs(entries.data)
    uses, largest = np.bincount(column, minlength=G.shape[1]), np.zeros(len(lengths))
    np.maximum.at(largest, row, size)
    cheap = (lengths[row] - 1.0) * (uses[column] - 1) <= _FILL
    able = np.flatnonzero((row > 0) & cheap & (size >= _PIVOT_SHARE * largest[row]))
    able = able[np.lexsort((uses[column[able]], row[able]))]
    at, first = np.unique(row[able], return_index=True)
    columns = column[able[first]]

    # Of the rows that want or touch a column, only the first in line may have it.
    line = np.full(len(lengths), np.inf)
    line[at] = 8 * lengths[at] + kinds[at] + np.random.default_rng(0).random(len(at))
    front = np.full(G.shape[1], np.inf)
    np.minimum.at(front, column, line[row])
    at, columns = (part[front[columns] == line[at]] for part in (at, columns))
    touched = np.bincount(row, np.isin(column, columns), len(lengths))
    return at[touched[at] == 1], columns[touched[at] == 1]


def _substituted(rows: Any, columns: Array, solved: Any) -> Any:
    """The rows without these columns. What cancels to rounding becomes an exact zero."""
    weights = rows[:, columns]
    result = rows - weights @ solved
    result = sp.csr_array(result.multiply(abs(result) > 1e-14 * abs(rows)))
    result.eliminate_zeros()
    return result
