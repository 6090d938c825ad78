"""Make sure that what CVXPY compiles is the model that the user wrote.

CVXPY relaxes or approximates some terms without a word. So everything that a model holds is looked
at, however deep: each variable must be continuous, each constraint one of the cones that CVXPY
compiles as they are, and no atom may say that it is an approximation.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from ..support import InputError

_EXACT_CONSTRAINTS = ("Equality", "Zero", "Inequality", "NonNeg", "NonPos", "SOC", "RSOC", "PSD")
_OTHER_CONES = {"ExpCone": "exponential", "PowCone3D": "power", "PowConeND": "power"}
# CVXPY turns an exponent into a fraction. 1/3 differs from its float by less than this.
_EXPONENT_ERROR = 1e-14
# The most characters of a CVXPY object that a message quotes.
_LONGEST_QUOTE = 60


def brief(item: Any) -> str:
    """Write a CVXPY object on one short line, for an error message."""
    text = " ".join(str(item).split())
    if len(text) <= _LONGEST_QUOTE:
        return text
    return text[: _LONGEST_QUOTE - len("...")] + "..."


def is_perspective(node: Any) -> bool:
    """Tell whether a node is CVXPY's `perspective`."""
    return type(node).__name__ == "PerspectiveAtom"


def not_convex(part: Any) -> InputError:
    """Make the error for a part of a model that is not convex."""
    return InputError(f"problem: {brief(part)} is not convex by CVXPY's rules; try `lift`")


def refuse_other_cones(kinds: Iterable[type]) -> None:
    """Raise if one of these classes of CVXPY's constraints is a cone that we do not take."""
    for kind in kinds:
        name = _OTHER_CONES.get(kind.__name__)
        if name is not None:
            raise InputError(
                f"problem: it needs the {name} cone, and only linear, second-order and "
                "semidefinite cones are taken"
            )


def refuse_inexact_terms(nodes: Iterable[Any]) -> None:
    """Raise if CVXPY would compile one of these parts of a model to something else."""
    import cvxpy as cp

    for node in nodes:
        kind = type(node).__name__
        if isinstance(node, cp.Variable):
            if node.attributes["boolean"] or node.attributes["integer"]:
                raise InputError(
                    f"problem: it has boolean or integer variables, such as {node.name()}; "
                    "relax it with `lift`"
                )
        elif isinstance(node, cp.Constraint) and kind not in _EXACT_CONSTRAINTS:
            refuse_other_cones([type(node)])
            raise InputError(
                f"problem: CVXPY would relax or approximate {kind} on {brief(node.args[0])}; "
                "state it with linear, second-order or semidefinite cones, or with boolean "
                "variables for `lift`"
            )
        elif getattr(node, "quad_approx", None):
            raise InputError(f"problem: CVXPY only approximates {kind}, by a quadrature")
        elif getattr(node, "approx_error", 0) > _EXPONENT_ERROR:
            raise InputError(
                f"problem: CVXPY would round the exponents of {brief(node)} by "
                f"{float(node.approx_error):.0e}; give them as fractions, or raise max_denom"
            )


def all_nodes(parts: list[Any]) -> Iterator[Any]:
    """Yield once each of CVXPY's objects that these hold, as an argument or in any other way."""
    from cvxpy.transforms.suppfunc import SuppFunc
    from cvxpy.utilities.canonical import Canonical

    waiting = list(parts)
    seen = {}  # holding a node keeps its id from being reused
    while waiting:
        node = waiting.pop()
        if isinstance(node, list | tuple):
            waiting.extend(node)
        elif id(node) not in seen and (Canonical in type(node).__mro__ or type(node) is SuppFunc):
            seen[id(node)] = node
            yield node
            waiting.extend(vars(node).values())
