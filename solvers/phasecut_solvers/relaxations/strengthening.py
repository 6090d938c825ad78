"""Prepare a polynomial problem for its moment relaxation, by constraints that it implies."""

import numpy as np
import scipy.sparse as sp

from ..numerics import Array, Inexact, Terms
from .grouping import groups_of, size_of
from .moment_equations import Elimination, elimination, independent_equations
from .unrelaxed import EQUATION, INEQUALITY, Polynomial

# Solving for coordinates makes the forms denser, and is tried only up to this many.
_MOST_COORDINATES = 100


def with_box_products(problem: Polynomial, box: Array, is_lifted: Array) -> Polynomial:
    """State l ≤ x ≤ u as (x - l) (x - u) ≤ 0, for each lifted coordinate that has both limits.

    A linear limit says nothing of the moments of the highest degree. The product bounds them all,
    which gives the sums of squares an interior, and so lets the check prove their bound. It implies
    the linear limits, which are dropped. Where l = u the constraint is the equation x = l.
    """
    lower, upper = box
    is_boxed = is_lifted & ~problem.binary & np.isfinite(box).all(axis=0) & (lower <= upper)
    numbers, coordinates, limits, sides = problem.single_limits
    own_sides = np.where(sides > 0, upper[coordinates], lower[coordinates])
    is_implied = is_boxed[coordinates] & (sides * (own_sides - limits) <= 0)
    problem = problem.keeping(problem.forms_other_than(numbers[is_implied]))

    wide = np.flatnonzero(is_boxed & (lower < upper))
    fixed = np.flatnonzero(is_boxed & (lower == upper))
    products = Terms.distances(wide, lower) * Terms.distances(wide, upper)
    problem = problem.with_constraints(products, INEQUALITY, -1 - wide)
    return problem.with_constraints(Terms.distances(fixed, lower), EQUATION)


def with_squared_cones(problem: Polynomial, is_lifted: Array, order: int) -> Polynomial:
    """Add 0 ≤ t and ‖u‖² ≤ t² for each cone ‖u‖ ≤ t in lifted coordinates, if the order allows.

    These are polynomial inequalities, and so get localizing matrices.
    """
    is_allowed = np.append(is_lifted, True)  # and so is the 1
    implied = []
    for cone, numbers in problem.cone_forms:
        member = problem.forms.taken(numbers)
        fits = member.degrees.max(initial=0) <= order and is_allowed[member.monomial].all()
        if fits and not cone.is_matrix:
            signs = np.append(-1.0, np.ones(cone.order - 1))
            squares = (member * member).scaled(signs).summed(np.zeros(cone.order, int), 1)
            implied += [-member.only(0), squares]
    return problem.with_constraints(Terms.stacked(implied), INEQUALITY) if implied else problem


def with_fewer_coordinates(
    problem: Polynomial, is_lifted: Array, may_go: Array, cliques: bool | None
) -> tuple[Polynomial, Elimination]:
    """Eliminate what the equations make affine in the rest, unless that joins too many cliques."""
    unchanged = problem, Elimination(np.zeros(0, int), Inexact.exact(sp.eye_array(problem.order)))
    marks = problem.forms.coordinates_of_forms(problem.order - 1)
    is_usable = problem.has_sense(EQUATION) & (marks @ ~is_lifted == 0)
    numbers = np.flatnonzero(is_usable)
    if np.count_nonzero(is_lifted) > _MOST_COORDINATES:
        return unchanged
    equations = problem.forms.taken(numbers)
    found = elimination(equations, may_go & ~problem.binary)
    if found is None:
        return unchanged

    smaller = problem.with_forms(problem.forms.substituted(found.change))
    needed = numbers[independent_equations(equations, smaller.forms.taken(numbers))]
    smaller = smaller.keeping(np.union1d(np.flatnonzero(~is_usable), needed))
    remains = is_lifted & ~np.isin(np.arange(len(is_lifted)), found.coordinates)
    before = size_of(groups_of(problem, is_lifted, 2, cliques), problem.binary, order=2)
    after = size_of(groups_of(smaller, remains, 2, cliques), problem.binary, order=2)
    return (smaller, found) if after.moments <= before.moments else unchanged
