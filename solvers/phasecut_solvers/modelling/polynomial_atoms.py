"""Which of CVXPY's atoms are polynomials in their arguments."""

from functools import reduce
from typing import Any

from ..numerics import Array
from .affine_atoms import along, numbered

#: On 0 and 1, each operation on two arguments is these multiples of a + b and of a b.
LOGIC = {"And": (0, 1), "Or": (1, -1), "Xor": (1, -2), "Not": (0, 0)}


def modulus_of(term: Any) -> tuple[Any, Array] | None:
    """Recognise a term |e| or ‖e‖₂, whose square is a polynomial in e.

    Returns e, and an array whose row k numbers the entries of e under entry k of the term. For any
    other term the result is None.
    """
    name = type(term).__name__
    if name == "abs":
        return term.args[0], numbered(term.args[0]).reshape(-1, 1)
    if name in ("Pnorm", "PnormApprox") and term.p == 2:
        return term.args[0], along(term.args[0], term.axis)
    return None


def exponent_of(node: Any) -> float | None:
    """The exponent of a power, and None for any other node."""
    is_power = type(node).__name__ in ("Power", "PowerApprox")
    return float(node.p.value) if is_power else None


def whole_exponent(node: Any) -> int | None:
    """The exponent of a power, if it is 0, 1, 2, …; and None for any other node."""
    exponent = exponent_of(node)
    if exponent is None or exponent < 0 or not exponent.is_integer():
        return None
    return int(exponent)


def is_sum_of_squares(node: Any) -> bool:
    """Tell whether a polynomial is written as an even power, or as `sum_squares`."""
    exponent = whole_exponent(node)
    return type(node).__name__ == "quad_over_lin" if exponent is None else exponent % 2 == 0


def is_logic(node: Any) -> bool:
    """Whether it is one of ~, &, | and ^, on arguments whose every entry is a boolean."""
    marks = (each.attributes["boolean"] for each in node.args if hasattr(each, "attributes"))
    return type(node).__name__ in LOGIC and not any(isinstance(mark, list) for mark in marks)


def in_arithmetic(node: Any) -> Any:
    """A logical atom as a polynomial that has the same value on 0 and 1."""
    import cvxpy as cp

    if type(node).__name__ == "Not":
        return 1 - node.args[0]
    of_sum, of_product = LOGIC[type(node).__name__]
    return reduce(lambda a, b: of_sum * (a + b) + of_product * cp.multiply(a, b), node.args)


def _operands(node: Any) -> list[Any] | None:
    """The expressions in which a node is a polynomial, or None if it is no such atom."""
    import cvxpy as cp
    from cvxpy.atoms.affine.affine_atom import AffAtom

    name = type(node).__name__
    exponent = whole_exponent(node)
    if isinstance(node, cp.Variable) or exponent == 0 or node.is_constant():
        return []
    if exponent is not None:
        base = node.args[0]
        return base.args[:1] if exponent % 2 == 0 and modulus_of(base) else [base]
    if name == "quad_over_lin" and node.args[1].is_constant():
        base = node.args[0]
        return base.args if type(base).__name__ == "abs" else [base]
    if name == "QuadForm" and node.args[1].is_constant():
        return node.args[:1]
    if is_logic(node):
        return node.args
    is_affine = isinstance(node, AffAtom) and node.is_atom_convex() and node.is_atom_concave()
    if is_affine or name in ("multiply", "MulExpression", "Prod", "real", "imag", "conj"):
        return node.args
    return None


class PolynomialTest:
    """Call it to learn whether `read_polynomials` takes an expression. It remembers each node."""

    def __init__(self) -> None:
        self._seen: dict[int, tuple[Any, bool]] = {}

    def __call__(self, node: Any) -> bool:
        """Whether the node is a polynomial in operands that are polynomials themselves."""
        if id(node) not in self._seen:
            operands = _operands(node)
            answer = operands is not None and all(map(self, operands))
            self._seen[id(node)] = node, answer  # holding the node keeps its id from being reused
        _, answer = self._seen[id(node)]
        return answer
