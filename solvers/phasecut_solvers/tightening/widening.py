"""Restate a problem so that its matrix can take cuts."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..numerics import Array
from ..relaxations import FirstOrder, LiftedMatrix, Quadratic, linked, rescaling, to_unit_box
from .cuts import held_positions

# Cuts need the box to lie within [-1, 1] despite rounding, and are weaker by what it leaves free.
_BITS_OF_A_BOX = 36


def scaled_for_cuts(lifted: FirstOrder) -> FirstOrder:
    """Scale each real coordinate with two limits to [-1, 1], where triangle cuts hold for it."""
    problem = lifted.problem
    may_change = np.append(~problem.binary, False)
    for matrix in problem.matrices:
        if matrix.is_complex.any():  # scaling one part of an entry would leave no Hermitian form
            may_change[matrix.positions] = False
    centre, lengths = to_unit_box(problem.limits, may_change[:-1], _BITS_OF_A_BOX, degree=2)
    if not centre.any() and np.all(lengths == 1):
        return lifted
    incumbent = lifted.incumbent
    if incumbent is not None:
        incumbent = np.append((incumbent[:-1] - centre) / lengths, 1.0)
    scaled = problem.substituted(rescaling(centre, lengths))
    return replace(lifted, problem=scaled, incumbent=incumbent)


def widened(problem: Quadratic) -> Quadratic | None:
    """Give the problem a real last matrix that holds the linear constraints that bear on it.

    Products of those constraints can then be stated as cuts. Returns None if the matrix holds them
    already. A coordinate joins the matrix only if it has two bounds, whose product limits its
    square. Any other would add a free diagonal entry, and so only rank.
    """
    count = problem.order - 1
    matrix = problem.matrices[-1]
    is_held = np.isin(np.arange(count), matrix.positions)
    has_two_bounds = np.isfinite(problem.limits).all(axis=0)
    may_join = is_held | has_two_bounds

    # A linear constraint is of use only if all of its coordinates may join.
    _, rows = problem.linear_constraints
    coefficients = (abs(rows.value) + rows.error)[:, :-1]
    is_usable = coefficients @ ~may_join == 0
    constraints = sp.coo_array(coefficients[is_usable])

    groups = _connected_groups(problem, constraints, may_join)
    is_needed = np.isin(groups, groups[is_held])
    constrained = constraints.col[is_needed[constraints.col]]
    holds_the_coordinates = np.isin(constrained, held_positions(problem)).all()
    lacks_the_one = len(constrained) > 0 and not matrix.anchored
    if holds_the_coordinates and not lacks_the_one:
        return None
    wider = LiftedMatrix.of_reals(np.flatnonzero(is_needed), count)
    return replace(problem, matrices=(*problem.matrices[:-1], wider))


def _connected_groups(problem: Quadratic, constraints: Any, may_join: Array) -> Array:
    """Label the n coordinates, alike where a product or one of these constraints links them."""
    _, i, j, _ = problem.entries
    count = problem.order - 1
    is_product = (problem.degrees == 2) & np.append(may_join, False)[i]
    # Nodes stand for the coordinates, and then for the linear constraints.
    first = np.append(i[is_product], constraints.col)
    second = np.append(j[is_product], count + constraints.row)
    return linked(count + constraints.shape[0], first, second)[:count]
