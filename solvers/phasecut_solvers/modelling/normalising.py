"""Choose coordinates in which a problem's solutions are about 1 in size.

Far from zero, as in map coordinates, the terms of a form cancel, and two distinct solutions look
alike. So the origin moves to where the data point, and from there to a first local solution. The
centre and the lengths are rounded to powers of two and their multiples, which keeps the data exact.

A coordinate's "length" is its unit in the new coordinates: old = centre + length · new. A "pinned"
coordinate needs no search, since it is ±1 or part of a complex entry with a fixed modulus.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from ..numerics import ONE, Array, Inexact
from ..relaxations import (
    EQUATION,
    Quadratic,
    Unrelaxed,
    box_of,
    implied_limits,
    lifted_coordinates,
    linked,
    local_minimum,
    rescaling,
    to_unit_box,
)
from ..support import threads_for
from .forms import FormReading
from .lengths import PINNED, refined_lengths, rough_lengths

# A coordinate keeps the user's zero unless the solution is this many lengths away from it.
_FAR_LENGTHS = 8.0
# Longer lengths may make a form this many times as large, which costs little more than a digit.
_HARMLESS_GROWTH = 16.0
# A box is rounded outwards to so many bits of its width, which keeps low powers of it exact.
_BITS_OF_A_BOX = 6
# A local search costs n³ a step. With more continuous coordinates the data alone decide.
_MOST_SEARCHED_COORDINATES = 150
# Each search sees about 1e-4 of the present lengths, so a few reach any offset that floats hold.
_MOST_SEARCHES = 4
# A search that ends this many lengths away has followed an unbounded objective.
_DIVERGED_LENGTHS = 1e9
# A length below this share of its coordinate's value would be lost to rounding.
_SHORTEST_LENGTH = 1e-11
# The tolerance of the least-squares solve for the first centre.
_VERTEX_TOLERANCE = 1e-12
# The most iterations of that solve.
_VERTEX_ITERATIONS = 500


def centred_and_scaled(reading: FormReading) -> FormReading:
    """Restate a model in coordinates in which its solutions are about 1 in size."""
    problem = reading.problem
    count = problem.order - 1
    moduli = _fixed_moduli(problem, reading.pairs)
    is_pinned = problem.binary | (moduli > 0)
    lengths = np.where(moduli > 0, moduli, 1.0)
    change = rescaling(np.zeros(count), lengths)
    if not is_pinned.all():
        with threads_for(count):
            change = _CentreSearch(reading, is_pinned, lengths).run()
    is_identity = (change.value != sp.eye_array(count + 1)).nnz == 0
    return reading if is_identity else reading.substituted(change)


def stretched_to_boxes(reading: FormReading) -> FormReading:
    """Give coordinates the length of their whole box, if that leaves every form about as large.

    A local minimum on a bound can suggest a length far below the box's. The box then reaches far
    out, and its high powers spoil a moment matrix. But a box that is much wider than the model
    needs would make the forms huge, and then the shorter lengths stay. The box is the one that the
    relaxation states, with any limits that the constraints imply.
    """
    problem = reading.problem
    lower, upper = box = box_of(problem)
    is_boxed = np.isfinite(box).all(axis=0) & ~problem.binary
    is_real = ~np.isin(np.arange(len(lower)), reading.pairs)
    is_stretched = is_boxed & is_real & (upper - lower > _FAR_LENGTHS)
    if not is_stretched.any():
        return reading
    lower, upper = np.where(is_stretched, box, [[-1.0], [1.0]])
    lengths = np.exp2(np.ceil(np.log2((upper - lower) / 2)))
    stretched = reading.substituted(rescaling(np.round((lower + upper) / 2), lengths))

    others = problem.forms_other_than(problem.single_limits[0])
    growth = stretched.problem.sizes[others] / problem.sizes[others]
    return stretched if growth.max() <= _HARMLESS_GROWTH else reading


def in_unit_box(reading: FormReading) -> FormReading:
    """Map each box that is about as wide as its coordinate's length into [-1, 1]."""
    problem = reading.problem
    may_change = lifted_coordinates(problem) & ~problem.binary
    centre, lengths = to_unit_box(box_of(problem), may_change, _BITS_OF_A_BOX, problem.degree)
    if not centre.any() and np.all(lengths == 1):
        return reading
    return reading.substituted(rescaling(centre, lengths))


def _fixed_moduli(problem: Unrelaxed, pairs: Array) -> Array:
    """Find the complex entries u = x + i y that an equation |u|² = r² confines to a circle.

    Such an equation has the three terms a x² + b y² + c, with a = b and r² = -c / a. Returns an
    (n,) array with r for both x and y, and 0 for every other coordinate.
    """
    moduli = np.zeros(problem.order - 1)
    terms = problem.terms_of(problem.forms_with(EQUATION))
    terms = terms.where(terms.value != 0)
    imaginary_part_of = dict(pairs.T.tolist())
    starts = np.searchsorted(terms.form, np.arange(terms.count + 1))
    may_be_circle = (np.diff(starts) == 3) & (terms.form_degrees == 2)
    for start in starts[:-1][may_be_circle]:
        monomials = map(tuple, terms.monomial[start : start + 3, -2:].tolist())
        coefficients = dict(zip(monomials, terms.value[start : start + 3], strict=True))
        _, (x, _), _ = sorted(coefficients)
        y = imaginary_part_of.get(x, x)
        expected = [(ONE, ONE), (x, x), (y, y)]
        if sorted(coefficients) == expected:
            c, a, b = (coefficients[monomial] for monomial in expected)
            if a == b and c / a < 0:
                moduli[[x, y]] = np.sqrt(-c / a)
    return moduli


class _CentreSearch:
    """The search for a centre and lengths. Points are in the old coordinates, without the 1.

    Attributes
    ----------
    lengths : (n,) array
        The present estimate, which each step of the search improves.
    unknowns : (n,) int array
        The number of each coordinate's unknown length, or `PINNED`. A complex entry has one length.
    can_move : (n,) bool array
        The coordinates whose centre may differ from zero.
    definitions : tuple
        The constraints that define one coordinate by others; see `_definitions`.
    lower, upper : (n,) arrays
        The bounds on single coordinates.
    """

    def __init__(self, reading: FormReading, is_pinned: Array, lengths: Array) -> None:
        problem, pairs = reading.problem, reading.pairs
        self.reading = reading
        self.problem = problem
        self.pairs = pairs
        self.is_pinned = is_pinned
        self.lengths = lengths

        count = problem.order - 1
        real_parts, imaginary_parts = pairs
        entry_labels = linked(count, real_parts, imaginary_parts)
        _, unknown_numbers = np.unique(entry_labels[~is_pinned], return_inverse=True)
        self.unknowns = np.full(count, PINNED)
        self.unknowns[~is_pinned] = unknown_numbers

        # Two coordinates are in one group if they are multiplied, or are parts of one entry.
        terms = problem.expansion
        term, place = np.nonzero(terms.monomial[:, :-1] != ONE)
        first = np.append(terms.monomial[term, place], real_parts)
        second = np.append(terms.monomial[term, -1], imaginary_parts)
        groups = linked(count, first, second)
        # Without terms of odd degree a group is symmetric about zero, which is then its centre.
        in_odd_terms = terms.monomial[terms.degrees % 2 == 1, -1]
        self.can_move = np.isin(groups, groups[in_odd_terms]) & ~is_pinned
        is_real = ~np.isin(np.arange(count), pairs)
        # An epigraph is zero at a kink, and beside its tangent nothing would give a length there.
        may_be_defined = self.can_move & is_real & ~problem.epigraphs
        self.definitions = _definitions(problem, groups, may_be_defined)
        self.lower, self.upper = problem.limits

    def run(self) -> Inexact:
        """Search for the centre and the lengths, and return the change of coordinates."""
        point = self._centre_from_data()
        if np.count_nonzero(~self.problem.binary) > _MOST_SEARCHED_COORDINATES:
            self._refit_lengths(point, None)
        else:
            point = self._centre_from_local_minima(point)
        return self._rounded_change(point)

    def _centre_from_data(self) -> Array:
        """Set rough lengths, and return a first centre from the coefficients and bounds alone."""
        # Where the limits exclude the user's zero, the nearest of them takes its place.
        origin = np.where(self.can_move, np.clip(0, *implied_limits(self.problem, linear=True)), 0)
        self.lengths = self.lengths * rough_lengths(self._seen_from(origin), self.unknowns)
        step = np.append(_nearest_to_vertices(self._seen_from(origin), self.can_move), 1.0)
        point = (self._change(origin, self.can_move).value @ step)[:-1]
        return np.where(self.can_move, np.clip(point, self.lower, self.upper), 0.0)

    def _centre_from_local_minima(self, point: Array) -> Array:
        """Move the centre to a local minimum and refit the lengths, until they settle."""
        rng = np.random.default_rng(0)
        self._cap_by_bounds()
        for _ in range(_MOST_SEARCHES):
            change = self._change(point, self.can_move)
            previous_lengths = self.lengths
            # A start off the centre, where the gradients of a symmetric problem vanish.
            start = np.where(self.problem.binary, 0.0, rng.uniform(0.1, 0.5, len(point)))
            minimum = local_minimum(self._seen_from(point), np.append(start, 1.0))
            if np.abs(minimum).max() > _DIVERGED_LENGTHS:
                self._refit_lengths(point, None)
                break
            solution = change.value @ minimum
            # A search that fails may end just past a bound, and that distance is no length.
            solution[:-1] = np.clip(solution[:-1], self.lower, self.upper)
            point = np.where(self.can_move, solution[:-1], 0.0)
            self._refit_lengths(point, self.reading.polynomials.at(solution))
            log_ratios = np.log(self.lengths / previous_lengths)
            if np.all(np.abs(log_ratios) < np.log(_FAR_LENGTHS)):
                break
        return point

    def _seen_from(self, centre: Array) -> Unrelaxed:
        """Restate the problem with its origin at this centre, in units of the present lengths."""
        if not centre.any():  # then no terms cancel, and each can be scaled by itself
            terms = self.problem.expansion
            scales = np.append(self.lengths, 1.0)[terms.monomial].prod(axis=1)
            scaled = replace(terms, value=scales * terms.value, error=scales * terms.error)
            return self.problem.with_forms(scaled)
        change = self._change(centre, self.can_move & (centre != 0))
        return self.reading.substituted(change).problem

    def _change(self, centre: Array, is_moved: Array) -> Inexact:
        """Build the sparse (n + 1, n + 1) change for this centre and the present lengths.

        A coordinate that a constraint defines also follows those that `is_moved` marks.
        """
        count = len(centre)
        tangents = self._tangents(centre, is_moved & (centre != 0)) @ sp.diags_array(self.lengths)
        tangents.resize((count + 1, count + 1))
        return Inexact.exact(rescaling(centre, self.lengths).value + tangents)

    def _tangents(self, centre: Array, is_moved: Array) -> Any:
        """Find the (n, n) slopes by which each defined coordinate follows the moved ones.

        With z = ‖x‖² and x far from zero, z varies almost only as 2 cᵀ(x - c) does. Its coordinate
        is what remains beside that tangent.
        """
        rows, defined, sources = self.definitions
        count = len(centre)
        if not len(rows) or not is_moved.any():
            return sp.csr_array((count, count))
        gradients = self.reading.polynomials.taken(rows).gradients(np.append(centre, 1.0))[:, :-1]
        # Along a constraint f(x, z) = 0, the slope dz/dx is -(∂f/∂x) / (∂f/∂z).
        by_z = gradients[np.arange(len(rows)), defined]
        by_x = sp.coo_array(gradients * sources)
        slopes = np.where(is_moved[by_x.col], -by_x.data / by_z[by_x.row], 0.0)
        return sp.csr_array((slopes, (defined[by_x.row], by_x.col)), (count, count))

    def _refit_lengths(self, centre: Array, values: Array | None) -> None:
        """Fit the lengths anew at this centre. `values` are the forms' at a solution, if known."""
        factors = refined_lengths(self._seen_from(centre), self.unknowns, values)
        self.lengths = self.lengths * factors
        self._cap_by_bounds()
        self.lengths = self._shared_by_pairs(
            np.maximum(self.lengths, _SHORTEST_LENGTH * np.abs(centre))
        )

    def _cap_by_bounds(self) -> None:
        """Shorten each length that exceeds the distance between its coordinate's two bounds."""
        widths = self.upper - self.lower
        is_boxed = (widths > 0) & ~self.is_pinned
        capped = np.where(is_boxed, np.minimum(self.lengths, widths), self.lengths)
        self.lengths = self._shared_by_pairs(capped)

    def _shared_by_pairs(self, lengths: Array) -> Array:
        """Give both parts of a complex entry the longer length, which keeps forms Hermitian."""
        lengths = lengths.copy()
        lengths[self.pairs] = lengths[self.pairs].max(axis=0)
        return lengths

    def _rounded_change(self, point: Array) -> Inexact:
        """Build the change for a round centre near this point, or at zero where that is not far."""
        steps = _power_of_two(self.lengths)
        is_far = np.abs(point) > _FAR_LENGTHS * steps
        centre = _round_centre(point, steps)
        # Rounding has shifted the centre, and a defined coordinate follows along its tangent.
        target = point - self._tangents(centre, is_far) @ (point - centre)
        centre = _round_centre(target, steps)

        # Each length must also reach from the centre to the point.
        lengths = np.maximum(self.lengths, np.abs(target - centre))
        lengths = _power_of_two(self._shared_by_pairs(lengths))
        self.lengths = np.where(self.is_pinned, self.lengths, lengths)
        return self._change(centre, is_far)


def _round_centre(point: Array, steps: Array) -> Array:
    """Round each coordinate to a multiple of its step, or to zero if that is not far away."""
    is_far = np.abs(point) > _FAR_LENGTHS * steps
    return np.where(is_far, np.round(point / steps) * steps, 0.0)


def _power_of_two(values: Array) -> Array:
    """Round positive values to powers of two, by which floats are multiplied exactly."""
    return 2.0 ** np.round(np.log2(values))


def _definitions(problem: Unrelaxed, groups: Array, eligible: Array) -> tuple[Array, Array, Any]:
    """Find constraints such as z = q(x), which define an `eligible` coordinate z by others.

    No constraint multiplies z. If the objective does, it is in x's group already. Returns the
    numbers of those k forms, the z of each, and a sparse (k, n) array that marks the x of each.
    Only a quadratic problem is searched.
    """
    if not isinstance(problem, Quadratic):
        return np.zeros(0, int), np.zeros(0, int), None
    form, i, j, value = problem.entries
    count = problem.order - 1
    in_constraint = (problem.degrees == 2) & (form > 0)
    # Row k marks the coordinates that constraint k multiplies.
    shape = (problem.form_count, count)
    marks = np.ones(np.count_nonzero(in_constraint), bool)
    sources = sp.csr_array((marks, (form[in_constraint], i[in_constraint])), shape)

    # A candidate is a linear term in an eligible coordinate, within a constraint with products.
    eligible = eligible & ~np.isin(np.arange(count), i[in_constraint])
    is_eligible_term = np.append(eligible, False)[i] & (j == count) & (value != 0)
    has_products = np.diff(sources.indptr) > 0
    candidates = np.flatnonzero(is_eligible_term & has_products[form])
    equations_first = candidates[np.argsort(problem.senses[form[candidates] - 1], kind="stable")]

    # Each constraint defines one coordinate at most, and each coordinate is defined once at most.
    form_that_defines: dict[int, int] = {}
    used_forms = set()
    for number, z in zip(form[equations_first].tolist(), i[equations_first].tolist(), strict=True):
        x = sources.indices[sources.indptr[number] : sources.indptr[number + 1]]
        joins_no_groups = not problem.multiplied[z] or groups[z] in groups[x]
        if z not in form_that_defines and number not in used_forms and joins_no_groups:
            form_that_defines[z] = number
            used_forms.add(number)
    rows = np.array(list(form_that_defines.values()), int)
    defined = np.array(list(form_that_defines), int)
    return rows, defined, sources[rows]


def _nearest_to_vertices(problem: Unrelaxed, can_move: Array) -> Array:
    """Find the (n,) point at which the derivatives of all the forms are nearest to zero.

    The derivative of wᵀ Q w by coordinate i is twice row i of Q times w. Setting each to zero gives
    a linear system, whose rows are scaled to norm 1, and which is solved by least squares. A
    problem of higher degree has no such system, and starts from zero.
    """
    if not isinstance(problem, Quadratic):
        return np.zeros(problem.order - 1)
    form, i, j, value = problem.entries
    count = problem.order - 1
    used = np.append(can_move, False)[i]
    derivatives, row = np.unique(form[used] * problem.order + i[used], return_inverse=True)
    system = sp.csr_array((value[used], (row, j[used])), (len(derivatives), problem.order))
    norms = spla.norm(system[:, :-1], axis=1)
    if not norms.any():
        return np.zeros(count)
    system = sp.csr_array(sp.diags_array(1 / norms[norms > 0]) @ system[norms > 0])
    target = -system[:, [count]].toarray().ravel()
    return spla.lsqr(
        system[:, :-1],
        target,
        atol=_VERTEX_TOLERANCE,
        btol=_VERTEX_TOLERANCE,
        iter_lim=_VERTEX_ITERATIONS,
    )[0]
