"""Restate as signs, ±1, the coordinates of a model that take only a few values.

A bounded integer is a sum of bits, and a bit is a sign. So is a coordinate with two values. No
degree rises by this, and integers share the rounding, the cuts and the tuned back ends of signs.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..numerics import ONE, ROUNDED_UP, Array, Inexact, Terms
from ..relaxations import EQUATION, INEQUALITY, Quadratic, Unrelaxed, implied_limits, rescaling
from ..support import InputError
from .coordinates import made_distinct
from .forms import FormReading

# The lowest bit of a wider range would weigh less than a solver's errors.
_MOST_BITS = 24
# A limit this near a whole number is that number, but for rounding.
_NEARLY_WHOLE = 1e-9


def with_bits(reading: FormReading) -> FormReading:
    """Write each integer as its lower limit plus Σⱼ 2ʲ (1 + sⱼ) / 2, with signs sⱼ.

    The lowest bit takes the integer's place among the coordinates, and the others come last. Where
    the bits reach past the upper limit, the model's own constraints still hold them back.
    """
    integers = np.flatnonzero(reading.is_integer)
    if len(integers) == 0:
        return reading
    problem = reading.problem
    count = problem.order - 1
    lowest, bit_counts = _ranges(problem, integers)

    # For each higher bit: the coordinate of its integer, and its number j.
    owners = np.repeat(integers, bit_counts - 1)
    numbers = np.concatenate([np.arange(1, bits) for bits in bit_counts])
    centre = np.zeros(count)
    centre[integers] = lowest + (2.0**bit_counts - 1) / 2
    lowest_bits = rescaling(centre, np.where(reading.is_integer, 0.5, 1.0)).value
    positions = owners, np.arange(len(owners))
    higher_bits = sp.csr_array((2.0**numbers / 2, positions), (count + 1, len(owners)))
    change = Inexact.exact(sp.hstack([lowest_bits[:, :-1], higher_bits, lowest_bits[:, -1:]]))

    names = {k: problem.labels[k] for k in integers.tolist()}
    labels = [f"bit 0 of {name}" if k in names else name for k, name in enumerate(problem.labels)]
    labels += [f"bit {j} of {names[k]}" for k, j in zip(owners.tolist(), numbers, strict=True)]
    ids = np.append(reading.owners, reading.owners[owners])
    binary = np.append(problem.binary | reading.is_integer, np.ones(len(owners), bool))
    in_bits = replace(
        reading.substituted(
            change, binary=binary, labels=made_distinct(labels, ids), integers=names
        ),
        owners=ids,
        is_integer=np.zeros(len(binary), bool),
    )
    return in_bits.keeping(_forms_that_can_fail(in_bits.problem))


def _ranges(problem: Unrelaxed, integers: Array) -> tuple[Array, Array]:
    """Return the lowest value of each of these integers, and how many bits its range needs."""
    lower, upper = implied_limits(problem)[:, integers]
    lowest = np.ceil(lower - _NEARLY_WHOLE)
    widths = np.floor(upper + _NEARLY_WHOLE) - lowest
    for integer, width in zip(integers, widths, strict=True):
        if not width < 2**_MOST_BITS:
            lack = "has no two bounds" if np.isinf(width) else f"can take {width + 1:,.0f} values"
            raise InputError(
                f"problem: the integer {problem.labels[integer]} {lack}; bound it to at most "
                f"{2**_MOST_BITS:,} values"
            )
    return lowest, np.ceil(np.log2(np.maximum(widths, 1) + 1)).astype(int)


def _forms_that_can_fail(problem: Unrelaxed) -> Array:
    """The numbers of all forms, but for linear inequalities in signs that any signs meet."""
    numbers, table = problem.linear_constraints
    rows = table.value
    slopes = abs(rows[:, :-1])
    highest = slopes.sum(axis=1) + rows[:, [-1]].toarray().ravel()
    has_only_signs = slopes @ ~problem.binary == 0
    always_holds = has_only_signs & (highest <= 0) & (problem.senses[numbers - 1] == INEQUALITY)
    return problem.forms_other_than(numbers[always_holds])


def with_signs(reading: FormReading, *, may_move: bool = True) -> FormReading:
    """Restate as ±1 each coordinate that an equation confines to two values, and drop the equation.

    The roots of a x² + b x + c = 0 are x = middle ± radius. Here middle = -b / 2a, and
    radius² = -f / a, where f is the value of the left side at the middle. Unless coordinates
    `may_move`, only the roots ±1 count.
    """
    problem = reading.problem
    count = problem.order - 1
    equations, coordinates = _equations_in_one_coordinate(problem)
    if len(equations) == 0:
        return reading
    (_, b, a), _ = _coefficients(problem.terms_of(equations))
    middle = np.zeros(count)
    middle[coordinates] = -b / (2 * a)
    squared_radii = -reading.polynomials.at(np.append(middle, 1.0))[equations] / a

    # An equation with one root, or none, stays an ordinary constraint.
    has_two_roots = squared_radii > 0 if may_move else (squared_radii == 1) & (b == 0)
    middle[coordinates[~has_two_roots]] = 0.0
    equations = equations[has_two_roots]
    coordinates = coordinates[has_two_roots]
    if len(equations) == 0:
        return reading
    radius = np.ones(count)
    radius[coordinates] = np.sqrt(squared_radii[has_two_roots])

    binary = problem.binary.copy()
    binary[coordinates] = True

    # The middle and the radius are rounded. In their units the equation reads a s² + b s + c = 0,
    # and the size of either root is within (|a + c| + |b|) / |a| of 1.
    change = rescaling(middle, radius)
    in_signs = reading.polynomials.taken(equations).substituted(change)
    (c, b, a), errors = _coefficients(in_signs.terms(problem.binary))
    misses = np.zeros(count + 1)
    misses[coordinates] = (np.abs(a + c) + np.abs(b) + errors) / (np.abs(a) - errors)
    if not np.all(misses >= 0):
        return reading
    change = change.widened(sp.diags_array(ROUNDED_UP * misses * np.append(radius, 1.0)))

    reading = reading.keeping(problem.forms_other_than(equations))
    is_unchanged = not (middle.any() or misses.any()) and np.all(radius == 1)
    if isinstance(reading.problem, Quadratic) and is_unchanged:
        return replace(reading, problem=replace(reading.problem, binary=binary))
    return reading.substituted(change, binary=binary)


def _coefficients(terms: Terms) -> tuple[list[Array], Array]:
    """For polynomials in one coordinate each: those of 1, x and x², and the sum of their errors."""
    values = [terms.value * (terms.degrees == degree) for degree in range(3)]
    sums = [np.bincount(terms.form, each, terms.count) for each in (*values, terms.error)]
    return sums[:3], sums[3]


def _equations_in_one_coordinate(problem: Unrelaxed) -> tuple[Array, Array]:
    """Find the equations a x² + b x + c = 0 with a ≠ 0, in a coordinate x that is not yet ±1.

    Only the first such equation of each coordinate counts. Returns the numbers of those forms, and
    of their coordinates.
    """
    numbers = problem.forms_with(EQUATION)
    terms = problem.terms_of(numbers)
    coordinate_counts = np.diff(terms.coordinates_of_forms(problem.order - 1).indptr)
    coordinate = np.full(terms.count, ONE)
    np.maximum.at(coordinate, terms.form, terms.monomial[:, -1])
    (_, _, a), _ = _coefficients(terms)

    is_quadratic = (coordinate_counts == 1) & (terms.form_degrees == 2) & (a != 0)
    chosen = np.flatnonzero(is_quadratic & ~problem.binary[coordinate])
    coordinates, first = np.unique(coordinate[chosen], return_index=True)
    return numbers[chosen[first]], coordinates
