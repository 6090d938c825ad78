"""From a non-convex polynomial model in CVXPY to its relaxation of some order.

With w = (coordinates, 1), the objective and each scalar constraint is a polynomial in w, which we
call a *form*. List the monomials of w up to the degree k in a vector v. Every form of degree up to
2k is then linear in the matrix v vᵀ. The relaxation of order k asks only that this matrix be
positive semidefinite (Lasserre, 2001). At order 1, v is w itself, and the relaxation is Shor's
(1987).
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ..problems import SDP, Origin
from ..relaxations import (
    EQUATION,
    FirstOrder,
    HigherOrder,
    Quadratic,
    Written,
    lifted_coordinates,
    require_solvable,
    shor_relaxation,
    size_at_order,
)
from ..support import InputError, require_count, require_flag
from .forms import FormReading, read_model
from .matrix_choice import lifted_matrices
from .model_variables import require_values, sign_of
from .normalising import centred_and_scaled, in_unit_box, stretched_to_boxes
from .whole_numbers import with_bits, with_signs

if TYPE_CHECKING:
    import cvxpy as cp


def lift(
    problem: cp.Problem,
    order: int | None = None,
    *,
    cliques: bool | None = None,
    scale: bool = True,
) -> SDP:
    """The semidefinite relaxation of a polynomial model, which need not be convex.

    Variables may be real, complex, boolean, or integer with bounds. Terms may be sums, products and
    whole powers, `sum_squares` and `quad_form`. `x**3` means the cube of any x. Constraints are ==,
    <= and >=. Convex parts, such as a norm, a maximum or a cone of such terms, stay as they are.

    Parameters
    ----------
    problem : cvxpy.Problem
    order : int, optional
        The highest degree of the monomials that index the matrix. By default it is the lowest that
        holds the model, which is half its degree. A higher order is tighter, and much larger.
    cliques : bool, optional
        From order 2: whether each group of variables that interact gets a matrix of its own. That
        is smaller than one matrix, and can be weaker. By default there is one matrix if that has at
        most 1000 unknowns.
    scale : bool
        With False the matrix is in your own variables: none is centred, scaled or eliminated, and a
        boolean stays 0 or 1. That is easier to read, and can cost accuracy. An integer still
        becomes its bits, each as ±1.

    Returns
    -------
    SDP
        `print` shows a small one as mathematics. `round_solution` and `minimizers` turn its
        solutions into values for the model's variables.

        At order 1 the matrix X stands for v vᴴ, where v lists the entries that are multiplied, and
        then 1. The 1 is left out if none of them has a linear term. Each entry is centred and
        scaled, and one with two values, such as a boolean, is listed as ±1. X is Hermitian if every
        product of complex entries has one of them conjugated. The result is a `UnitDiagonalSDP`
        where every entry of v has modulus 1 and nothing else constrains it.

        From order 2 there is a real moment matrix M, or one for each clique. A solution's
        `variables` holds them.

    Raises
    ------
    InputError
        Naming the term or the constraint that is neither polynomial nor convex.
    TooLargeError
        With the relaxation's size, if no back end could solve it.
    """
    require_values(problem)
    if order is not None:
        require_count("order", order)
    if cliques is not None:
        require_flag("cliques", cliques)
    require_flag("scale", scale)
    sign = sign_of(problem)
    reading, written = read_model(problem, sign, in_signs=scale, may_set_aside=order in (None, 1))
    reading = with_signs(with_bits(reading), may_move=scale)
    order = _chosen_order(reading, order)
    if order > 1 and EQUATION not in reading.problem.senses:  # or else equations may shrink it
        require_solvable(size_at_order(reading.problem, order, cliques))

    if scale:
        reading = centred_and_scaled(reading)
    keys = tuple(problem.variables())
    if order == 1:
        return _first_order(reading, sign, keys, written)
    if scale:
        reading = in_unit_box(stretched_to_boxes(reading))
    return HigherOrder.relaxation(
        reading.problem, order, sign, keys, written, cliques=cliques, may_eliminate=scale
    )


def _first_order(reading: FormReading, sign: float, keys: tuple[Any, ...], written: Written) -> SDP:
    """Shor's relaxation of a quadratic model."""
    problem, bulk, origin = reading.problem, reading.bulk, Origin(source="model", sign=sign)
    assert isinstance(problem, Quadratic)
    seen = bulk.with_equations(problem) if bulk else problem
    matrices = lifted_matrices(seen, reading.pairs, reading.owners, reading.is_shifted)
    problem = replace(problem, matrices=matrices)
    if bulk is None:
        return FirstOrder(problem, sign, keys, written).relaxed(origin)
    whole, affine_parts, products = bulk.restored_to(problem)
    sdp = shor_relaxation(affine_parts, origin, products=products)
    return FirstOrder(whole, sign, keys, written).attached_to(sdp)


def _chosen_order(reading: FormReading, wanted: int | None) -> int:
    """The order to build: the wanted one, if that holds the model, or by default the lowest."""
    problem = reading.problem
    lowest = 1 if isinstance(problem, Quadratic) else (problem.degree + 1) // 2
    if wanted is None or wanted == lowest:
        return lowest
    if wanted < lowest:
        raise InputError(
            f"order: the model has the degree {problem.degree}, and so needs the order {lowest} or "
            f"more; got {wanted}. To lower the degree, give an inner term a variable of its own: "
            "write t**2 with t == x**2 - 1, and not (x**2 - 1)**2"
        )
    is_lifted = lifted_coordinates(problem)
    if not is_lifted.any():  # nothing is multiplied, so order 1 is exact
        return 1
    if problem.binary[is_lifted].all():  # the monomials of n signs end at the degree n
        return min(int(wanted), int(is_lifted.sum()) + 1)
    return int(wanted)
