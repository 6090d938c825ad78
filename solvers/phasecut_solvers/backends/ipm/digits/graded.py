"""The ranks, ranges and spectra of matrices whose eigenvalues span more than doubles can hold.

Along the central path, an eigenvalue either tends to a positive limit or falls like a power of the
duality gap. So comparing two iterates tells which is which, in any units and with no threshold on
their sizes.
"""

import math
from typing import Any

import numpy as np
import scipy.linalg as sla
from flint import arb_mat, ctx, fmpq_mat

from ....exact import Orders, Vector, as_blocks, bits_of, congruence_of, near_floats
from ....numerics import Array
from .digit_cones import as_array, midpoints

#: An eigenvalue that keeps more than the first share of its size stays, and one that keeps less
#: than the second vanishes.
STAYS, VANISHES = 0.2, 0.02
# Doubles give the spectrum of a matrix whose relative error is above this.
_REACH_OF_DOUBLES = 1e-12


def bits_for(error: float) -> int:
    """A precision in which to eliminate, for a matrix whose eigenvalues reach down to this."""
    return 256 - 3 * min(math.frexp(error)[1], 0)


def shares_kept(earlier: Vector, later: Vector, orders: Orders) -> dict[int, Array]:
    """For each block, the later matrix's eigenvalues relative to the earlier, largest first."""
    before, after = as_blocks(earlier, orders), as_blocks(later, orders)
    shares = {}
    for block, matrix in before.items():
        evidence = congruence_of(matrix)
        if evidence is None or evidence.null.ncols():  # doubles have left the cone by a rounding
            shares[block] = np.full(orders[block], np.sqrt(STAYS * VANISHES))
            continue
        basis = fmpq_mat(evidence.positive)
        pair = [basis.transpose() * each * basis for each in (after[block], matrix)]
        shifts = [bits_of(pair[1][i, i]) // 2 for i in range(orders[block])]
        floats = (near_floats(each, shifts) for each in pair)
        shares[block] = sla.eigh(*floats, eigvals_only=True)[::-1]
    return shares


def pivoted_factor(matrix: Any, rank: int, bits: int) -> tuple[list[int], Array]:
    """So many steps of Cholesky's method, each on the largest diagonal entry that is left.

    Returns the pivots and the (n, rank) factor, as balls of so many bits.
    """
    pivots, columns = [], []
    with ctx.workprec(bits):
        rest = as_array(arb_mat(matrix).mid())
        for _ in range(rank):
            pivot = int(np.argmax(rest.diagonal()))
            if not rest[pivot, pivot] > 0:
                break
            pivots.append(pivot)
            columns.append(midpoints(rest[:, pivot] / rest[pivot, pivot].sqrt()))
            rest = midpoints(rest - np.outer(columns[-1], columns[-1]))
            rest[pivot] = rest[:, pivot] = rest[pivot, pivot] * 0
    return pivots, np.array(columns, object).reshape(-1, len(rest)).T


def spectrum_of(matrix: Any, error: float) -> Array:
    """The eigenvalues of a matrix with this relative error, largest first, and as accurate.

    Below the reach of doubles, Jacobi's method gives that from the floats of a pivoted factor
    (Drmač and Veselić, 2008).
    """
    order = matrix.nrows()
    if error > _REACH_OF_DOUBLES or (evidence := congruence_of(matrix)) is None:
        return np.linalg.eigvalsh(near_floats(matrix, [0] * order))[::-1]
    factor = pivoted_factor(matrix, evidence.positive.ncols(), bits_for(error))[1].astype(float)
    spectrum = np.zeros(order)
    if factor.size and np.isfinite(factor).all():
        values, _, _, (top, bottom, *_), *_ = sla.lapack.dgejsv(
            factor, joba=0, jobu=3, jobv=3, jobr=0
        )
        spectrum[: len(values)] = (values * (top / bottom)) ** 2
    return spectrum
