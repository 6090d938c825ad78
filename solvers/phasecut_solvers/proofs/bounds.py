"""Bounds on a general SDP's optimum that hold in exact arithmetic.

A solver's x and y are only nearly feasible. Each side is proved in the same three steps.

1. Move the point onto its equations, and bound its distance from an exact solution of them.
2. Show that everything within that distance, and within rounding, lies in the cones.
3. If that fails, mix the point with a *witness*, a point deeper inside, and try again.

The bound is the point's objective, less what that distance and rounding could change. Each step
holds for all data within the program's errors, and so for those that state the user's problem.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from ..numerics import (
    EPSILON,
    ROUNDED_UP,
    Array,
    ConeProgram,
    Factors,
    Projector,
    accurate_sums,
    closely_factored_part,
    two_product,
    two_sum,
    unfactored_part,
)
from ..reductions import Presolved
from ..support import clock
from .interval import Exact, Interval, exact_sum
from .membership import is_inside
from .sizes import Sizes

# The witness's share of a mixture lies between 1 and ten to this power.
_LEAST_LOG_SHARE = -14.0
# The number of bisections of that power, in search of the least share that passes.
_BISECTIONS = 6
# A projection is repeated, so that the second pass removes what rounding left of the residual.
_PROJECTIONS = 2
# For the clock: what a proof costs for each variable and each entry of A, in flops.
_PROOF_FLOPS_PER_ENTRY = 500.0
# The most steps of LSQR, the least-squares iteration that looks for a dual witness.
_LSQR_STEPS = 200
# The tolerance at which it stops sooner.
_LSQR_TOLERANCE = 1e-8
# For the clock: what one of its steps costs for each entry of A, in flops.
_LSQR_FLOPS_PER_ENTRY = 100.0
# How far y is moved to make a witness: about these multiples of the identity join its slack.
_WITNESS_STEPS = (1e-3, 10.0)


def _powers_of_four(sizes: Array) -> Array:
    """The powers of four near these sizes. Their square roots scale the data without rounding."""
    return np.ldexp(1.0, np.frexp(sizes)[1] // 2 * 2)


class _Side(ABC):
    """The feasible set of the program, or of its dual.

    Attributes
    ----------
    entry_sizes, entry_errors : (m, N) sparse array
        |A|, and the errors of A.
    cost_errors, rhs_errors : (N,) and (m,) array
    """

    #: 1 if its bounds lie above the optimum, and -1 if below.
    sense: int

    def __init__(self, program: ConeProgram) -> None:
        self.program = program
        self.layout = program.layout
        self.entry_sizes = abs(program.constraints)
        errors = program.table.error
        self.entry_errors = errors[1:, :-1]
        self.cost_errors = errors[:1].toarray()[0, :-1]
        self.rhs_errors = program.constant_errors[1:]

    @abstractmethod
    def projected(self, point: Array) -> Array:
        """Move the point onto this side's equations, as nearly as rounding allows."""

    @abstractmethod
    def proved_value(self, point: Array) -> float | None:
        """Return the bound that a projected point proves, or None unless it is inside the cones."""

    @abstractmethod
    def plain_witnesses(self, point: Array) -> Iterator[Array]:
        """Yield points that often lie deeper inside the cones, and cost no solve."""

    def bound(self, point: Array, witnesses: Iterable[Array]) -> float | None:
        """Prove a bound from this point, or from its mixture with the first witness that helps.

        Returns None if no point passes, or if the time limit leaves no room for a proof.
        """
        flops = self._proof_flops()
        if not clock.affords(flops):
            return None
        point = self.projected(point)
        value = self.proved_value(point)
        if value is not None:
            return value
        values = []
        for witness in chain(witnesses, self.plain_witnesses(point)):
            if not clock.affords(flops):
                break
            witness = self.projected(witness)
            value = self.proved_value(witness)
            if value is not None:
                mixed = self._bound_of_mixture(point, witness)
                values += [value] if mixed is None else [value, mixed]
                if mixed is not None:  # a witness on the boundary, such as zero, may not help
                    break
        return min(values, key=lambda value: self.sense * value, default=None)

    def _proof_flops(self) -> float:
        """Estimate the cost of testing one point, in flops."""
        # A sparse factorisation asks the clock by itself.
        cones = [cone for cone in self.program.matrix_cones if cone.pattern is None]
        factorising = sum(2.0 * cone.width**2 * cone.order**3 for cone in cones)
        return factorising + _PROOF_FLOPS_PER_ENTRY * (len(self.cost_errors) + self.entry_sizes.nnz)

    def _bound_of_mixture(self, point: Array, witness: Array) -> float | None:
        """Return the bound of the passing mixture with the least share of the witness, if any.

        The point fails and the witness passes, so we bisect on the logarithm of that share.
        """
        flops = self._proof_flops()
        value = None
        failing = _LEAST_LOG_SHARE
        passing = 0.0
        for _ in range(_BISECTIONS):
            if not clock.affords(flops):
                break
            middle = (failing + passing) / 2
            mixed_value = self.proved_value(point + 10**middle * (witness - point))
            if mixed_value is None:
                failing = middle
            else:
                passing = middle
                value = mixed_value
        return value


class PrimalProof(_Side):
    """Proves that a feasible x costs no more than some value. x is zero off the `active` axes.

    Attributes
    ----------
    units : (N,) array
        The size of each entry of x. Distances are measured in these units.
    step_units : (N,) array
        The same, but zero at the entries that are held at zero.
    worth : (N,) array
        What a unit of each entry's cost is worth in the original objective.
    touched : (axes,) bool array
        The axes that occur in an equation. Only they are moved to meet it.
    """

    sense = 1

    def __init__(
        self, presolved: Presolved, program: ConeProgram, sizes: Sizes, active: Array
    ) -> None:
        super().__init__(program)
        layout = self.layout
        self.units = layout.entry_sizes(_powers_of_four(sizes.primal))
        self.step_units = self.units * layout.entries_within(active)
        self.worth = presolved.axis_worth[layout.left]
        self._costs = sp.csr_array((self.worth * program.c)[None])
        table = program.table[1:].times(of_columns=np.append(self.step_units, 1.0))
        self.projector = Projector(table, presolved.takes_last_bits_as_zero)
        self.touched = np.zeros(layout.axis_count, bool)
        self.touched[layout.left[self.projector.moved]] = True
        self._cost_sizes, self._cost_doubts = (
            np.abs(self.worth * program.c),
            self.worth * self.cost_errors,
        )
        slopes = (self._cost_sizes + self._cost_doubts) * self.step_units * self.projector.moved
        self._slope = np.linalg.norm(slopes)

    def projected(self, point: Array) -> Array:
        """Return the nearest x with A x = b, with each entry measured against its own size."""
        x = point * (self.step_units > 0)  # a mask, which clears the entries held at zero
        for _ in range(_PROJECTIONS):
            x = x + self.step_units * self.projector.correction(self._residual(x)[0])
        return self.program.hermitian_part(x)

    def _residual(self, x: Array, low: Array | None = None) -> tuple[Array, Array]:
        """Return b - A (x + low), and its error."""
        excess, error = accurate_sums(-self.program.rhs, self.program.constraints, x, low)
        return -excess, error

    def proved_value(self, point: Array) -> float | None:
        """Return cᵀx rounded up, so that an exactly feasible x near this one costs no more."""
        return self._proved_cost(point, None, 0.0, unproved=point)

    def _proved_cost(
        self, x: Array, low: Array | None, x_error: Array | float, unproved: Array
    ) -> float | None:
        """Return cᵀx rounded up, or None if unproved, for x + low, known within this error.

        It is the sum of a point that is known to lie in the cones, and of an `unproved` one.
        """
        moduli = np.abs(x if low is None else x + low) + x_error
        # An exact solution of A x = b lies within this radius.
        residual, rounding = self._residual(x, low)
        residual_bound = np.abs(residual) + rounding + self.entry_errors @ moduli + self.rhs_errors
        if np.any(x_error):
            residual_bound += self.entry_sizes @ x_error
        radius = self.projector.distance(residual_bound)
        if np.isinf(radius):
            return None

        # Everything within the radius must lie in the cones.
        scaled = unproved / self.units
        if not is_inside(self.layout, scaled, np.zeros_like(scaled), radius * self.touched):
            return None

        # By Cauchy and Schwarz, a move within the radius adds at most radius · slope.
        doubt = self._cost_doubts @ moduli + radius * self._slope
        if np.any(x_error):
            doubt += self._cost_sizes @ x_error
        return _rounded_up(self._costs, x, doubt, low)

    def plain_witnesses(self, point: Array) -> Iterator[Array]:
        """Yield the point with its diagonal raised, then a diagonal of its size, and then zero."""
        diagonal = self.program.identity() * self.units
        yield point + diagonal / 10
        yield diagonal
        yield np.zeros_like(diagonal)


class _FactoredPrimalSide(PrimalProof):
    """Proves a bound on the cost of a feasible x whose matrices with patterns have factors V.

    V Vᴴ is semidefinite, but lies on the boundary of its cone and only nearly meets the equations.
    So we look for a feasible point w V Vᴴ + R, with a weight w ≥ 0 and a sparse R ⪰ 0. Here a
    *point* is R with w as one more entry. A mixture of two such points is again one.
    """

    def __init__(self, presolved: Presolved, sizes: Sizes, active: Array, factors: Factors) -> None:
        super().__init__(presolved, presolved.program, sizes, active)
        is_active = self.step_units > 0
        parts = closely_factored_part(self.program, factors)
        self._high, self._low, self._error = (part * is_active for part in parts)

    def _whole(self, rest: Array, weight: float) -> tuple[Array, Array, Array]:
        """Return w V Vᴴ + R as a high and a low part, and the error of their sum."""
        product, lost = two_product(weight, self._high)
        high, more_lost = two_sum(product, rest)
        small = np.array([lost, more_lost, weight * self._low])
        rounding = 2 * EPSILON * np.abs(small).sum(axis=0)
        return high, small.sum(axis=0), weight * self._error + rounding

    def projected(self, point: Array) -> Array:
        """Return the point with R moved as little as possible, so that A x = b."""
        rest, weight = point[:-1] * (self.step_units > 0), point[-1]
        for _ in range(_PROJECTIONS):
            residual, _ = self._residual(*self._whole(rest, weight)[:2])
            rest = rest + self.step_units * self.projector.correction(residual)
        return np.append(self.program.hermitian_part(rest), weight)

    def proved_value(self, point: Array) -> float | None:
        """Only R needs a proof that it lies in the cones."""
        rest, weight = point[:-1], point[-1]
        return self._proved_cost(*self._whole(rest, weight), unproved=rest)

    def plain_witnesses(self, point: Array) -> Iterator[Array]:
        """Yield the point with its diagonal raised, a diagonal, its mean with the point, and 0."""
        diagonal = np.append(self.program.identity() * self.units, 0.0)
        yield point + diagonal / 10
        yield diagonal
        yield (point + diagonal) / 2
        yield 0 * diagonal


class DualSide(_Side):
    """Proves that a feasible y gains at least some value. y is zero outside the `active` rows.

    The equations of this side say that some entries of the slack z = c - Aᵀy are zero.

    Attributes
    ----------
    units : (N,) array
        The size of each entry of the slack.
    step_units : (m,) array
        The size of each entry of y, or zero where it is held at zero.
    touched_units : (m,) array
        The same, but zero also where it occurs in no equation, and so is never moved to meet one.
    worth : (m,) array
        What a unit of each row's gain is worth in the original objective.
    unpinned : (N,) bool array
        The entries of the slack that need not be zero.
    equations : int array
        The entries of the slack that y must make zero.
    margins : (axes,) array
        Zero, or positive on the matrices if the slack is to be proved definite there.
    """

    sense = -1

    def __init__(
        self,
        presolved: Presolved,
        program: ConeProgram,
        sizes: Sizes,
        active: Array,
        is_definite: bool = False,
    ) -> None:
        super().__init__(program)
        layout = self.layout
        self.units = layout.entry_sizes(_powers_of_four(sizes.dual))
        self.step_units = _powers_of_four(sizes.multipliers) * active
        self.worth = presolved.row_worth
        self._losses = sp.csr_array((-self.worth * program.rhs)[None])
        # Most entries of a sparse slack are zero for every y, and need no arithmetic.
        entry_bounds = self.entry_sizes + self.entry_errors
        self._used = np.flatnonzero(np.abs(program.c) + self.cost_errors + entry_bounds.sum(axis=0))
        self._columns = sp.csr_array(program.constraints.T)[self._used]
        self._column_errors = sp.csr_array(self.entry_errors.T)[self._used]

        # The slack is zero at a free variable, and all along a row whose diagonal has no term.
        has_terms = np.abs(program.c) + self.cost_errors + self.step_units @ entry_bounds > 0
        pinned = layout.axes_of("free") | ~has_terms[layout.diagonal]
        self.margins = EPSILON * is_definite * layout.axes_of("symmetric", "hermitian")
        self.unpinned = layout.entries_within(~pinned)
        in_upper_triangle = layout.left <= layout.right
        self.equations = np.flatnonzero(~self.unpinned & has_terms & in_upper_triangle)
        table = program.equations_at(self.equations).times(
            of_columns=np.append(self.step_units, 1.0)
        )
        self.projector = Projector(table, presolved.takes_last_bits_as_zero)
        self.touched_units = self.step_units * self.projector.moved
        self._slack_slopes = self.touched_units @ entry_bounds

    def projected(self, point: Array) -> Array:
        """Return the nearest y whose slack is zero where it must be."""
        y = point * (self.step_units > 0)  # a mask, which clears the entries held at zero
        if len(self.equations) == 0:
            return y
        for _ in range(_PROJECTIONS):
            residual = self.program.slack(y)[self.equations]
            y = y + self.step_units * self.projector.correction(residual)
        return y

    def proved_value(self, point: Array) -> float | None:
        """Return bᵀy rounded down, so that an exactly feasible y near this one gains no less."""
        # An exact solution of the equations lies within this radius.
        moduli = np.abs(point)
        z, error = np.zeros((2, len(self.units)))
        used = self._used
        z[used], error[used] = accurate_sums(self.program.c[used], self._columns, -point)
        error[used] += self.cost_errors[used] + self._column_errors @ moduli
        radius = self.projector.distance(np.abs(z[self.equations]) + error[self.equations])
        if np.isinf(radius):
            return None

        # The slack of every y within the radius must lie in the cones. Pinned entries are zero.
        factors = self.unpinned[used] / self.units[used]
        z[used] *= factors
        error[used] = ROUNDED_UP * (error[used] + radius * self._slack_slopes[used]) * factors
        if not is_inside(self.layout, z, error, self.margins):
            return None

        gains, errors = self.worth * self.program.rhs, self.worth * self.rhs_errors
        doubt = errors @ moduli
        doubt += radius * np.linalg.norm((np.abs(gains) + errors) * self.touched_units)
        return 0.0 - _rounded_up(self._losses, point, float(doubt))

    def plain_witnesses(self, point: Array) -> Iterator[Array]:
        """Yield zero, and then points y - t w, where Aᵀw is near the identity.

        Their slack is that of y plus about t times the identity. Such a w exists exactly where the
        constraints bound the trace.
        """
        yield 0 * point
        program = self.program
        for rows in self._rows_that_may_bound_the_trace():
            scaled = sp.csr_array(program.constraints[rows].multiply(1 / self.units))
            flops = _LSQR_FLOPS_PER_ENTRY * _LSQR_STEPS * scaled.nnz
            if scaled.nnz == 0 or not clock.affords(flops):
                return
            used = np.unique(scaled.indices)
            target = program.identity()[used]
            fit = spla.lsqr(scaled[:, used].T, target, atol=_LSQR_TOLERANCE, iter_lim=_LSQR_STEPS)
            w = np.zeros(len(point))
            w[rows] = fit[0]
            for step in _WITNESS_STEPS:
                yield point - step * w

    def _rows_that_may_bound_the_trace(self) -> Iterator[Array]:
        """Yield sets of active constraints: those on diagonals only, on matrices only, and all."""
        layout = self.layout
        entries = sp.coo_array(self.program.constraints)
        axes = layout.left[entries.col]
        on_diagonal = layout.diagonal[axes] == entries.col
        in_matrix = layout.axes_of("symmetric", "hermitian")[axes]
        anywhere = np.ones(entries.nnz, bool)
        tried: list[list[int]] = []
        for allowed in (on_diagonal, in_matrix, anywhere):
            rows = np.setdiff1d(np.flatnonzero(self.step_units), entries.row[~allowed])
            if len(rows) > 0 and rows.tolist() not in tried:
                tried.append(rows.tolist())
                yield rows


def proved_upper_bound(
    presolved: Presolved,
    x: Array,
    sizes: Sizes,
    witnesses: Iterable[Array] = (),
    factors: Factors = (),
) -> Exact:
    """Return the cost of a feasible point near x, in the original's units, or inf if unproved."""
    program = presolved.program
    # Where a part has no right-hand side, zero is feasible, and optimal if anything is.
    has_rhs = np.abs(program.rhs) + program.constant_errors[1:] > 0
    active = program.parts.containing(rows=has_rhs)[program.parts.of_axes]
    if factors:
        point = np.append(unfactored_part(program, x, factors), 1.0)
        value = _FactoredPrimalSide(presolved, sizes, active, factors).bound(point, ())
    else:
        value = PrimalProof(presolved, program, sizes, active).bound(x, witnesses)
    if value is None:
        return np.inf
    return exact_sum(value, presolved.offset, presolved.offset_error)


def proved_lower_bound(
    presolved: Presolved,
    y: Array,
    sizes: Sizes,
    witnesses: Iterable[Array] = (),
    *,
    of_the_dual: bool = False,
) -> Exact:
    """Return bᵀy for a feasible point near y, in the original's units, or -inf if unproved.

    With `of_the_dual` it must bound the original dual's own optimum. On a face that can lie below
    the presolved one's, unless the slack there is definite.
    """
    program = presolved.program
    # Where a part has no cost, y = 0 is feasible, and optimal if anything is.
    has_cost = program.parts.containing(
        axes=program.layout.left[program.support.col[program.support.row == 0]]
    )
    is_definite = of_the_dual and presolved.is_on_a_face
    side = DualSide(presolved, program, sizes, has_cost[program.parts.of_rows], is_definite)
    value = side.bound(y, witnesses)
    if value is None:
        return -np.inf
    return exact_sum(value, presolved.offset, -presolved.offset_error)


def _rounded_up(row: sp.csr_array, x: Array, doubt: float, low: Array | None = None) -> float:
    """Return a float that is at least row · (x + low) + doubt."""
    (value,), (rounding,) = accurate_sums(0.0, row, x, low)
    if not np.isfinite(value + doubt + rounding):
        return np.inf
    total = exact_sum(value, ROUNDED_UP * (doubt + rounding))
    return Interval.around(total, total).high
