"""Find the unit-diagonal SDP in a cone program, so that it reaches the tuned back ends."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..numerics import (
    EPSILON,
    ROUNDED_UP,
    Array,
    Chain,
    ConeProgram,
    Pair,
    Reduction,
    two_product,
    two_sum,
)
from .general import SDP
from .given import Given
from .origin import Origin, Readout
from .unit_diagonal import UnitDiagonalSDP, cost_matrix
from .unit_diagonal_forms import rescaled


class Recognised(Reduction):
    """A program whose constraints each read a X[k, k] = b or 0 = 0, as one with diag U = 1.

    Attributes
    ----------
    sdp : UnitDiagonalSDP
        The problem in U, where X = Diag(√diagonal) U Diag(√diagonal).
    cost_error : float
        How far its objective can be from the program's. No entry of U exceeds 1 in size, so this is
        the sum of the errors in its cost.
    is_unit : bool
        Whether the diagonal is 1 already, to within its errors.
    """

    def __init__(self, before: ConeProgram, diagonal: Array, shares: Array) -> None:
        """`shares` holds the relative error of each entry of the diagonal."""
        self._cone = cone = before.cones[0]
        self._roots = roots = np.sqrt(diagonal)
        # The coefficient a of each constraint, in the column of its k.
        A = before.constraints
        parts = A.data, before.locate(A.indices).row, A.indptr
        self._fixing = sp.csr_array(parts, (A.shape[0], cone.order))
        self.is_unit = bool(np.all(np.abs(diagonal - 1) <= shares))

        # A root has half of its number's share, and rounds once, as does the product by it.
        shares = shares + np.where(diagonal == 1, 0, EPSILON)
        at = before.locate(before.cost.indices)
        entries = before.cost.data * (roots[at.row] * roots[at.column])
        errors = before.table.error[:1, :-1]
        at_errors = before.locate(errors.indices)
        largest = roots * (1 + shares)
        inherited = errors.data @ (largest[at_errors.row] * largest[at_errors.column])
        scaling = np.abs(entries) @ (shares[at.row] + shares[at.column])
        self.cost_error = float(ROUNDED_UP * (inherited + scaling))

        self.sdp = UnitDiagonalSDP(cost_matrix(before, entries))

    @property
    def program(self) -> ConeProgram:  # type: ignore[override]
        """The standard form of `sdp`, which is built only if it is needed."""
        return self.sdp.program

    def apply(self, pair: Pair) -> Pair:
        """From X and y to U and ν."""
        sums = None if pair.y is None else pair.y @ self._fixing
        return rescaled(Pair(pair.x, sums), self._cone, 1 / self._roots)

    def invert(self, pair: Pair) -> Pair:
        """From U and ν to X and y. Constraints on one entry share its ν as their a do."""
        pair = rescaled(pair, self._cone, self._roots)
        if pair.y is None:
            return pair
        return Pair(pair.x, self._fixing @ (pair.y / self._fixing.power(2).sum(axis=0)))


def as_unit_diagonal(program: ConeProgram) -> Recognised | None:
    """Match one matrix whose constraints only fix each diagonal entry to a positive number."""
    A = program.constraints
    cone = program.cones[0]
    entry_counts = np.diff(A.indptr)
    if len(program.cones) > 1 or not cone.is_matrix or entry_counts.max(initial=0) != 1:
        return None
    has_entry = entry_counts == 1
    at = program.locate(A.indices)
    if np.any(at.row != at.column) or program.rhs[~has_entry].any():
        return None
    a, b = A.data, program.rhs[has_entry]
    if len(np.unique(at.row)) < cone.order or np.any(b / a <= 0):
        return None

    # An error on any other entry, however small, would make another kind of constraint.
    errors = program.table.error[1:]
    rows = np.flatnonzero(has_entry)
    a_errors, b_errors = errors[rows, A.indices], errors[:, -1:].toarray()[rows, 0]
    if errors.count_nonzero() > np.count_nonzero(a_errors) + np.count_nonzero(b_errors):
        return None
    # Constraints on the same entry must agree exactly.
    first = np.unique(at.row, return_index=True)[1]
    if not np.array_equal(two_product(a, b[first][at.row]), two_product(b, a[first][at.row])):
        return None

    shares = np.zeros(cone.order)
    division = np.where(a == b, 0, EPSILON)
    np.maximum.at(shares, at.row, np.abs(a_errors / a) + np.abs(b_errors / b) + division)
    # The bounds on errors take a share to be small.
    return Recognised(program, (b / a)[first], shares) if shares.max() < ROUNDED_UP - 1 else None


def simplest_kind(program: ConeProgram, origin: Origin, inequalities: int = 0) -> SDP:
    """Return a `UnitDiagonalSDP` if that is the program as it stands, and else a general `SDP`."""
    found = as_unit_diagonal(program)
    return _stated(program, found if found and found.is_unit else None, origin, inequalities)


def sdp_behind(
    side: Reduction,
    found: Recognised | None,
    origin: Origin,
    name: Callable[..., Readout],
    given: Given | None,
) -> SDP:
    """The SDP to which a model has been reduced. `name` names the model's own x and y.

    `given` holds the exact numbers of the side's program.
    """
    chain = Chain(side, found) if found else Chain(side)

    def reader(pair: Pair) -> Readout:
        own = chain.invert(pair)
        return name(own.x, own.y)

    sdp = _stated(side.program, found, replace(origin, reader=reader), 0)
    return sdp if found else sdp.with_given(given)


def _stated(
    program: ConeProgram, found: Recognised | None, origin: Origin, inequalities: int
) -> SDP:
    """The SDP of a program. Its constant, and the errors that it cannot hold, go to its origin."""
    offset, lost = two_sum(origin.offset, origin.sign * program.offset)
    error = found.cost_error if found else 0.0
    if program.errors is not None:  # as it is wherever there is a constant
        corner = 0, program.errors.shape[1] - 1
        error += program.errors[corner]
        errors = program.errors.copy()
        if errors[corner]:
            errors[corner] = 0
            errors.eliminate_zeros()
        program = replace(program, offset=0.0, errors=errors)
    offset_error = origin.offset_error + ROUNDED_UP * float(abs(origin.sign) * error + abs(lost))
    sdp = found.sdp if found else SDP.of_program(program, inequalities)
    return sdp.with_origin(replace(origin, offset=offset, offset_error=offset_error))
