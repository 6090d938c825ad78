"""What a step in many digits costs, in flops of a dense product. It loads no library."""

from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp

from ...numerics import ConeProgram
from ...problems import SDP
from ...support import TooLargeError, clock

# At so many digits, one term of a product of matrices takes as long as so many flops, and one
# operation on an entry of an array so many.
_MEASURED_DIGITS = 50
_TERM = 7e2
_OPERATION = 4e3
# A step takes so many products of each matrix's order, and so many operations on each entry.
_PRODUCTS = 26
_OPERATIONS = 60
# A run takes so many steps, and about one more for each digit.
_FIRST_STEPS = 20
#: Doubles usually give so many digits, which then need only be rounded.
DIGITS_OF_DOUBLES = 8
#: A run that would take more seconds than this is refused.
LONGEST_RUN = 3600.0


def _schur_flops(order: int, rows: int, entries: int) -> tuple[float, float]:
    """By pairs of the entries in use, and by a product for each equation that touches a matrix."""
    by_pairs = entries**2 * (7 * _OPERATION + rows * _TERM / 2)
    return by_pairs, rows * (2 * order**3 * _TERM + 3 * order**2 * _OPERATION)


def prefers_pairs(order: int, rows: int, entries: int) -> bool:
    """Whether the first of those ways is the faster."""
    by_pairs, by_products = _schur_flops(order, rows, entries)
    return by_pairs < by_products


def flops_in_digits(count: int, blocks: Iterable[tuple[int, int, int]], digits: int) -> float:
    """A whole run, for so many equations, and each block's order, equations and entries in use."""
    step = 2 * count**3 * _TERM
    for order, rows, entries in blocks:
        step += order**2 * (_PRODUCTS * order * _TERM + _OPERATIONS * _OPERATION)
        step += min(_schur_flops(order, rows, entries)) + rows**2 * entries * _TERM
    return step * (_FIRST_STEPS + digits) * max(1.0, digits / _MEASURED_DIGITS) ** 1.5


def _flops_of_program(program: ConeProgram, digits: int) -> float:
    """The same for a program, whose other cones become real matrices."""
    blocks = []
    entries = program.constraints.tocoo()
    owners = np.searchsorted(program.starts, entries.col, "right") - 1
    marks, count = np.ones(entries.nnz, bool), len(program.cones)
    rows, used = (
        np.diff(sp.csr_array((marks, (owners, index)), (count, length)).indptr)
        for index, length in zip(entries.coords, entries.shape, strict=True)
    )
    for cone, touching, columns in zip(program.cones, rows.tolist(), used.tolist(), strict=True):
        if cone.is_scalars:
            blocks += [(1, -(-touching // cone.order), 1)] * cone.order
        else:
            in_triangle = (cone.width * columns + cone.order) // 2
            blocks.append((cone.width * cone.order, touching, in_triangle))
    return flops_in_digits(len(program.rhs), blocks, digits)


def flops_to_round(program: ConeProgram) -> float:
    """The exact work around the doubles: dense tables, and some products of matrices."""
    cubes = sum((c.width * c.order) ** 3.0 for c in program.cones if not c.is_scalars)
    used = len(np.unique(program.rows.col))
    count = len(program.rhs) + sum(program.orders("free"))
    return (
        _OPERATION * (_OPERATIONS * program.rows.nnz + 5 * count * used + cubes) + _TERM * count**3
    )


def seconds_in_digits(sdp: SDP, digits: int) -> float:
    """About how long a run to so many digits takes here, if there are no faces to find."""
    flops = flops_to_round(sdp.program)
    if digits > DIGITS_OF_DOUBLES:
        flops += _flops_of_program(sdp.program, digits)
    return clock.seconds_for(flops)


def duration_in_words(seconds: float) -> str:
    """A rough time."""
    for unit, name in ((86400, "days"), (3600, "hours"), (60, "minutes")):
        if seconds >= 2 * unit:
            return f"{seconds / unit:,.0f} {name}"
    return f"{max(seconds, 1):.0f} s"


def require_affordable(sdp: SDP, digits: int) -> None:
    """Raise if the run would take hours."""
    if (seconds := seconds_in_digits(sdp, digits)) > LONGEST_RUN:
        raise TooLargeError(
            f"digits: {digits} digits of this problem would take about "
            f"{duration_in_words(seconds)}, and the limit is an hour; solve it in doubles"
        )
