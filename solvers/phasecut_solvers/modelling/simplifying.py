"""Restate a constraint on a modulus, a maximum or a minimum so that it needs no epigraph.

A higher order multiplies a constraint by squares, but cannot do so through an epigraph.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..numerics import two_product
from .affine_atoms import dense
from .polynomial_atoms import PolynomialTest, modulus_of

# Each of these is at most a limit just if all the entries of its arguments are.
_MAXIMA = ("max", "maximum")
_MINIMA = ("min", "minimum")
_MAXIMA_OF_MODULI = ("abs", "norm_inf")


class Restated(NamedTuple):
    """A constraint that helps to state a written one, and what its multiplier is worth there."""

    constraint: Any
    worth: Any = 1.0
    is_rounded: bool = False


def simplified(constraint: Any, is_polynomial: PolynomialTest) -> list[Restated]:
    """The constraints that together state this one. Without a simpler way, it stays as it is."""
    import cvxpy as cp

    kind = type(constraint).__name__
    if kind not in ("Equality", "Inequality"):
        return [Restated(constraint)]
    left, right = constraint.args
    is_inequality = kind == "Inequality"
    if _is_modulus_and_limit(left, right, is_polynomial):
        # An upper limit on a polynomial is convex, and squaring it would double its degree.
        if not is_inequality or left.args[0].is_affine():
            return [_squared(type(constraint), left, right)]
    elif _is_modulus_and_limit(right, left, is_polynomial):
        return [_squared(lambda square, limit: type(constraint)(limit, square), right, left)]
    if not is_inequality or is_polynomial(left) == is_polynomial(right):
        return [Restated(constraint)]

    atom, limit = (right, left) if is_polynomial(left) else (left, right)
    name = type(atom).__name__
    is_entrywise = name in ("maximum", "minimum", "abs") or atom.size == limit.size == 1
    if atom is left and name == "abs" and atom.args[0].is_complex():
        return [Restated(_within_discs(atom.args[0], limit))]
    if not is_entrywise or any(argument.is_complex() for argument in atom.args):
        return [Restated(constraint)]
    if atom is right and name in _MINIMA:
        parts = [limit <= argument for argument in atom.args]
    elif atom is left and name in _MAXIMA:
        parts = [argument <= limit for argument in atom.args]
    elif atom is left and name in _MAXIMA_OF_MODULI:
        parts = [atom.args[0] <= limit, -atom.args[0] <= limit]
    elif atom is left and modulus_of(atom) is not None:
        cone = cp.SOC(cp.reshape(limit, (), order="F"), cp.vec(atom.args[0], order="F"))
        return [Restated(cone)]
    else:
        return [Restated(constraint)]
    return [each for part in parts for each in simplified(part, is_polynomial)]


def _within_discs(expression: Any, radius: Any) -> Any:
    """State |expression| ≤ radius as one second-order cone for each complex entry."""
    import cvxpy as cp

    zeros = np.zeros(np.broadcast_shapes(expression.shape, radius.shape))
    entries = cp.vec(expression + zeros, order="F")
    parts = cp.vstack([cp.real(entries), cp.imag(entries)])
    return cp.SOC(cp.vec(radius + zeros, order="F"), parts)


def _is_modulus_and_limit(side: Any, other_side: Any, is_polynomial: PolynomialTest) -> bool:
    """Tell whether one side is |e| or ‖e‖₂ for a polynomial e, and the other a real constant."""
    if modulus_of(side) is None or not is_polynomial(side.args[0]):
        return False
    return bool(other_side.is_constant() and other_side.is_real())


def _squared(relation: Callable[[Any, Any], Any], modulus: Any, limit: Any) -> Restated:
    """Turn the sides |e| and c of a constraint into |e|² and c |c|, which are polynomials.

    The function t ↦ t |t| is increasing, so the constraint is the same whatever the sign of c.
    What rounding takes from the right side is taken from the left one too.
    """
    import cvxpy as cp

    c = dense(limit.value).astype(float)
    square, lost = two_product(c, np.abs(c))
    left = cp.square(modulus) - lost if lost.any() else cp.square(modulus)
    return Restated(relation(left, cp.Constant(square)), 2 * np.abs(c), bool(lost.any()))
