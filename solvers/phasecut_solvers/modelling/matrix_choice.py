"""Choose the matrices of a lift: which coordinates they hold, and whether they are Hermitian.

Every choice here leaves the value of Shor's relaxation as it is. Coordinates that no product links
can be taken as uncorrelated, and a convex term is least where its coordinates do not vary at all.
What changes is the rank, to which each needless row of the matrix would add.
"""

import numpy as np

from ..numerics import Array, root_from_below
from ..relaxations import INEQUALITY, LiftedMatrix, Quadratic, linked, non_hermitian_part
from .forms import RESIDUE

# A form counts as Hermitian if it is so up to this share of its coefficients. The relaxation allows
# for the rest. A convex term must stay definite when they change by the root of this share.
_NEARLY_HERMITIAN = 1e-12
# Each pair of real entries in a Hermitian matrix costs an equation. With more entries than this,
# the real matrix is the cheaper one.
_MOST_REAL_ENTRIES = 20


def lifted_matrices(
    problem: Quadratic, pairs: Array, owners: Array, is_shifted: Array
) -> tuple[LiftedMatrix, ...]:
    """Choose the matrices of the relaxation, and the coordinates that each holds.

    There is one matrix, or two where complex entries have a free phase and real ones are multiplied
    too. A matrix is "anchored" if it also holds the 1, which linear terms need.

    `pairs` and `owners` are those of `Coordinates`. A coordinate that `is_shifted` has another zero
    than the user's. Its mirror image is then another answer, and the matrix keeps the 1 so that the
    two are told apart.
    """
    form, i, j, value = problem.entries
    count = problem.order - 1  # also the position of the 1 in w
    is_linear = problem.degrees == 1
    if problem.binary.all():
        # Shifting booleans to signs can leave a residue. The relaxation counts that as an error.
        sizes = problem.largest(form, value * (problem.degrees > 0))
        is_plain = np.abs(value[is_linear]) > RESIDUE * sizes[form[is_linear]]
        anchor = count if is_plain.any() else None
        return (LiftedMatrix.of_reals(np.arange(count), anchor),)

    is_lifted, pairs = _held_in_matrices(problem, pairs, owners)
    needs_anchor = np.isin(np.arange(count), i[is_linear]) | is_shifted
    is_anchored = needs_anchor[is_lifted].any() or not is_lifted.any()
    anchor = count if is_anchored else None
    real_matrix = LiftedMatrix.of_reals(np.flatnonzero(is_lifted), anchor)
    if pairs.size == 0 or problem.binary[pairs].any() or not _is_hermitian(problem, pairs):
        return (real_matrix,)

    # The phase is free if complex entries are multiplied only by each other, and never by the 1.
    is_complex = np.isin(np.arange(problem.order), pairs)
    reals = np.flatnonzero(is_lifted & ~is_complex[:-1])
    has_free_phase = not is_shifted[pairs].any() and np.all(is_complex[i] == is_complex[j])
    if has_free_phase:
        complex_matrix = LiftedMatrix(pairs[0], pairs[1], anchored=False)
        if len(reals) == 0:
            return (complex_matrix,)
        return (complex_matrix, LiftedMatrix.of_reals(reals, anchor))

    # Otherwise the complex and the real entries must share one matrix.
    if len(reals) > _MOST_REAL_ENTRIES:
        return (real_matrix,)
    real_entries = LiftedMatrix.of_reals(reals, anchor)
    real_parts = np.append(pairs[0], real_entries.real)
    imaginary_parts = np.append(pairs[1], real_entries.imaginary)
    return (LiftedMatrix(real_parts, imaginary_parts, real_entries.anchored),)


def _held_in_matrices(problem: Quadratic, pairs: Array, owners: Array) -> tuple[Array, Array]:
    """Decide which coordinates go into a matrix: the signs, and those that are multiplied.

    Those that occur only in convex terms stay outside, unless that would leave no matrix. Returns
    an (n,) mask, and the (2, k) real and imaginary parts of the complex entries that it includes.
    """
    _, i, _, _ = problem.entries
    is_multiplied = np.isin(np.arange(problem.order - 1), i[problem.degrees == 2])
    is_lifted = problem.binary | is_multiplied
    has_both_parts_lifted = is_lifted[pairs].all(axis=0)
    pairs = pairs[:, has_both_parts_lifted]
    groups = _groups(problem, owners, is_lifted, pairs)
    is_convex = _in_convex_groups(problem, groups)
    if (is_lifted & ~is_convex).any():
        is_lifted &= ~is_convex
    return is_lifted, pairs[:, is_lifted[pairs[0]]]


def _groups(problem: Quadratic, owners: Array, is_lifted: Array, pairs: Array) -> Array:
    """Label the n coordinates, alike for those that stay together in a matrix or outside it.

    A product joins two coordinates. So does being multiplied within one variable or, if both are
    real, in one constraint: a ball's coordinates are judged together.
    """
    form, i, j, _ = problem.entries
    count = problem.order - 1
    is_product = problem.degrees == 2
    lifted = np.flatnonzero(is_lifted)
    _, variables = np.unique(owners, return_inverse=True)
    in_constraint = is_product & (form > 0) & ~np.isin(i, pairs)
    # Nodes stand for the coordinates, then for the variables, and then for the forms.
    variable_nodes = count + variables[lifted]
    form_nodes = 2 * count + form[in_constraint]
    first = np.concatenate([i[is_product], lifted, i[in_constraint]])
    second = np.concatenate([j[is_product], variable_nodes, form_nodes])
    return linked(2 * count + problem.form_count, first, second)[:count]


def _in_convex_groups(problem: Quadratic, groups: Array) -> Array:
    """Mark, in an (n,) mask, each group whose products are all convex terms of the cost or a ≤."""
    is_product = problem.degrees == 2
    form, i, j, value = (array[is_product] for array in problem.entries)
    doubt = problem.errors[is_product] + np.sqrt(_NEARLY_HERMITIAN) * np.abs(value)

    # A product in an equation or a cone, a negative square or a sign rules out its group.
    in_equation = np.append(False, problem.senses != INEQUALITY)[form]
    is_negative_square = (i == j) & (value <= doubt)
    not_convex = np.append(i[in_equation | is_negative_square], np.flatnonzero(problem.binary))
    is_convex = ~np.isin(groups, groups[not_convex])

    # Where a form has cross terms, the group's part of it must be definite.
    is_cross_term = is_convex[i] & (i != j)
    for number in np.unique(form[is_cross_term]):
        in_form = np.flatnonzero(form == number)
        cross_terms = in_form[is_cross_term[in_form]]
        for group in np.unique(groups[i[cross_terms]]):
            part = in_form[groups[i[in_form]] == group]
            entries = i[part], j[part], value[part], doubt[part]
            if is_convex[i[part[0]]] and root_from_below(*entries) is None:
                is_convex[groups == group] = False
    return is_convex


def _is_hermitian(problem: Quadratic, pairs: Array) -> bool:
    """Tell whether each product of complex entries has one factor conjugated, but for rounding."""
    form, i, j, value = problem.entries
    is_complex = np.isin(np.arange(problem.order), pairs)
    sizes = problem.largest(form, value * (is_complex[i] & is_complex[j]))
    rest = non_hermitian_part(problem, pairs)
    return bool(np.all(rest.data <= _NEARLY_HERMITIAN * sizes[rest.row]))
