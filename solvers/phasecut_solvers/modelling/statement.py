"""State a model as polynomial expressions that are minimised, zero, negative or in a cone.

Terms that are not polynomial must be convex, and are left to CVXPY. We put a placeholder variable
in the place of each polynomial within them. That gives a convex model, which CVXPY compiles to
cones with some *epigraph* variables, such as t in ‖u‖ ≤ t. Then we put the polynomials back.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..numerics import Array, Cone
from ..relaxations import EQUATION, IN_CONE, INEQUALITY
from ..support import InputError
from .compiling import compiled
from .cone_data import Compiled
from .cone_rows import copies, row_starts
from .coordinates import implied_constraints
from .polynomial_atoms import LOGIC, PolynomialTest, exponent_of, is_sum_of_squares, modulus_of
from .screening import brief, is_perspective
from .simplifying import Restated, simplified

if TYPE_CHECKING:
    import cvxpy as cp


class Statement(NamedTuple):
    """Polynomial expressions, the objective first, and the sense of each one's entries.

    The objective's sense means nothing. Those `IN_CONE` fill the `cones` in turn. `epigraphs` is
    the one more variable that the expressions hold, if any. `bases` are the arguments, such as that
    of a root, which a convex term needs to be non-negative. `labels` say where each expression came
    from, and `duals` turns multipliers for each into those of the model's constraints.
    """

    expressions: list[Any]
    senses: list[int]
    labels: list[str]
    duals: Callable[[list[Array]], list[Any]]
    #: Whether the expressions are the user's own, with no number of ours or of CVXPY's in them.
    is_as_written: bool = False
    cones: tuple[Cone, ...] = ()
    epigraphs: cp.Variable | None = None
    bases: tuple[Any, ...] = ()
    #: Whether some term or constraint was left to CVXPY's compiler.
    has_convex_parts: bool = False


def statement_of(model: cp.Problem, sign: float, *, in_signs: bool = True) -> Statement:
    """State the objective times `sign`, the constraints, and what the variables' attributes say."""
    is_polynomial = PolynomialTest()
    constraints = list(model.constraints)
    names = [f"constraint {number}" for number in range(len(constraints))]
    for variable in model.variables():
        implied = implied_constraints(variable, in_signs=in_signs)
        constraints += implied
        names += [f"domain of {variable.name()}"] * len(implied)

    objective = sign * model.objective.expr
    expressions, senses, labels = [objective], [INEQUALITY], ["objective"]
    plain, convex = [], []
    for number, written in enumerate(constraints):
        for part in simplified(written, is_polynomial):
            against_zero = _against_zero(part.constraint)
            if against_zero is None or not is_polynomial(against_zero[0]):
                convex.append((number, part))
            elif against_zero[0].size > 0:
                plain.append((number, part))
                expressions.append(against_zero[0])
                senses.append(against_zero[1])
                labels.append(names[number])
    gathered = partial(_duals_of, model.constraints, plain + convex)
    if not convex and is_polynomial(objective):
        is_as_written = not any(part.is_rounded for _, part in plain)
        return Statement(expressions, senses, labels, gathered, is_as_written)

    parts = _convex_parts(objective, [part.constraint for _, part in convex], is_polynomial)
    return parts._replace(
        has_convex_parts=True,
        expressions=[parts.expressions[0], *expressions[1:], *parts.expressions[1:]],
        senses=[*senses, *parts.senses[1:]],
        labels=[*labels, *parts.labels[1:]],
        duals=lambda each: gathered(each[: len(plain)] + parts.duals(each[len(plain) :])),
    )


def _duals_of(
    constraints: list[Any], parts: list[tuple[int, Restated]], multipliers: list[Any]
) -> list[Any]:
    """Add up the multipliers of the parts, for each of the model's own constraints."""
    duals: list[Any] = [np.zeros(constraint.shape) for constraint in constraints]
    for (number, part), multiplier in zip(parts, multipliers, strict=True):
        if number >= len(constraints):  # a variable's attribute has no dual
            continue
        if part.constraint is constraints[number]:
            duals[number] = multiplier
        else:
            shape = constraints[number].shape
            if type(part.constraint).__name__ == "SOC":  # each cone's first entry is its limit
                limits = np.reshape(multiplier, (math.prod(shape), -1))[:, 0]
                multiplier = limits.reshape(shape, order="F")
            total = np.zeros(math.prod(shape))
            places = np.arange(len(total)).reshape(shape)
            places, values = np.broadcast_arrays(places, part.worth * np.real(multiplier))
            np.add.at(total, places, values * (np.size(multiplier) / values.size))
            duals[number] = duals[number] + total.reshape(shape)
    return [dual[()] if isinstance(dual, np.ndarray) else dual for dual in duals]


def _against_zero(constraint: Any) -> tuple[Any, int] | None:
    """Restate a constraint as "expression = 0" or "expression ≤ 0". A cone gives None."""
    name = type(constraint).__name__
    if name == "Zero":
        return constraint.args[0], EQUATION
    if name == "NonPos":
        return constraint.args[0], INEQUALITY
    if name == "NonNeg":
        return -constraint.args[0], INEQUALITY
    if name not in ("Equality", "Inequality"):
        return None
    left, right = constraint.args
    return left - right, INEQUALITY if name == "Inequality" else EQUATION


class _Placeholders:
    """Copies expressions, with a new real variable in the place of each polynomial in them.

    Attributes
    ----------
    polynomials : dict
        The real expression that each of those variables stands for, by the variable's id.
    atoms : list
        The nodes that were met and are no polynomials, innermost first.
    bases : list
        Those of their arguments that must not be negative, and could be.
    """

    def __init__(self, is_polynomial: PolynomialTest) -> None:
        self._is_polynomial = is_polynomial
        self.polynomials: dict[int, Any] = {}
        self.atoms: list[Any] = []
        self.bases: list[Any] = []

    def within(self, node: Any, needs_sign: bool = False) -> Any:
        """Copy an expression, or a constraint, with placeholders.

        Only inside an atom that is not affine can convexity depend on a polynomial's sign.
        """
        import cvxpy as cp
        from cvxpy.atoms.affine.affine_atom import AffAtom

        if isinstance(node, cp.Constraint):
            return node.copy([self.within(argument) for argument in node.args])
        if node.is_constant():
            return node
        if not self._is_polynomial(node):
            _require_a_copy(node)
            needs_sign = needs_sign or not isinstance(node, AffAtom)
            arguments = [self.within(argument, needs_sign) for argument in node.args]
            self.atoms.append(node)
            atom = node.copy(arguments)
            domain = [] if isinstance(node, AffAtom) else atom.domain
            limited = {id(each.args[1]) for each in domain if type(each).__name__ == "Inequality"}
            for written, argument in zip(node.args, arguments, strict=True):
                if id(argument) in limited and not argument.is_nonneg():
                    self.bases.append(written)
            return atom
        if node.is_complex():
            return self._variable_for(cp.real(node)) + 1j * self._variable_for(cp.imag(node))
        # CVXPY's own signs will not do, since it takes x³ to be non-negative.
        return self._variable_for(node, is_nonneg=needs_sign and is_sum_of_squares(node))

    def _variable_for(self, polynomial: Any, is_nonneg: bool = False) -> Any:
        import cvxpy as cp

        variable = cp.Variable(polynomial.shape, name=brief(polynomial), nonneg=is_nonneg)
        self.polynomials[variable.id] = polynomial
        return variable


def _require_a_copy(node: Any) -> None:
    """Refuse an atom that would not mean what it says, with placeholders for its arguments.

    A power such as x**-2 reads as if x could be negative. The power -1 passes, since CVXPY writes
    `inv_pos` so.
    """
    if is_perspective(node):
        raise InputError("problem: `lift` takes no perspective; write it with `quad_over_lin`")
    if type(node).__name__ in LOGIC:
        raise InputError(f"problem: {brief(node)} needs variables that are boolean in every entry")
    exponent = exponent_of(node)
    is_low_whole_power = exponent is not None and exponent < -1 and exponent.is_integer()
    if is_low_whole_power and not node.args[0].is_nonneg():
        raise InputError(
            f"problem: CVXPY takes the base of {brief(node)} to be positive. If you mean that, "
            "write it with `inv_pos`. If not, use a variable y with the constraint x * y == 1"
        )


def _convex_parts(
    objective: Any, constraints: list[Any], is_polynomial: PolynomialTest
) -> Statement:
    """State an objective and constraints whose convex terms are not all polynomials."""
    import cvxpy as cp

    placeholders = _Placeholders(is_polynomial)
    parts = []
    for written in [cp.Minimize(0 if is_polynomial(objective) else objective), *constraints]:
        known_atoms = len(placeholders.atoms)
        if isinstance(written, cp.Minimize):
            parts.append(cp.Minimize(placeholders.within(written.expr)))
        else:
            parts.append(placeholders.within(written))
        if not parts[-1].is_dcp():
            raise _neither_polynomial_nor_convex(written, placeholders.atoms[known_atoms:])
    convex_model = cp.Problem(parts[0], parts[1:])
    if not convex_model.variables():
        raise InputError(f"problem: {brief(constraints[0])} has no variables; leave it out")
    model = compiled(convex_model)

    v, epigraphs = _compiled_variables(convex_model, model, placeholders.polynomials)
    expressions = [objective if is_polynomial(objective) else model.c @ v + model.offset]
    senses = [INEQUALITY]
    cones, maps = [], []
    starts = row_starts(model.cones)
    for cone, rows in zip(model.cones, map(slice, starts[:-1], starts[1:]), strict=True):
        to_entries = copies(cone).T
        if cone.kind == "hermitian":
            cone, folding = cone.stand_in()
            to_entries = folding.T @ to_entries
        member = to_entries @ model.h[rows] - sp.csr_array(to_entries @ model.G[rows]) @ v
        maps.append(to_entries if cone.is_scalars else -to_entries)
        if cone.is_scalars:
            expressions.append(-member)
            senses.append(EQUATION if cone.kind == "free" else INEQUALITY)
        else:
            expressions.append(member)
            senses.append(IN_CONE)
            cones.append(cone)

    def duals(multipliers: list[Array]) -> list[Any]:
        rows = [
            np.ravel(each) @ to_entries for each, to_entries in zip(multipliers, maps, strict=True)
        ]
        return model.read(np.zeros(len(model.c)), np.concatenate([[], *rows])).duals

    labels = ["convex parts"] * len(expressions)
    bases = tuple(placeholders.bases)
    return Statement(expressions, senses, labels, duals, False, tuple(cones), epigraphs, bases)


def _compiled_variables(
    convex_model: cp.Problem, model: Compiled, polynomials: dict[int, Any]
) -> tuple[Any, cp.Variable | None]:
    """Write the compiled model's vector v in the polynomials, and in a variable for the rest."""
    import cvxpy as cp

    # Reading a v that holds 1, 2, 3, … shows where in it each placeholder's entries lie.
    length = len(model.c)
    values = model.read(1.0 + np.arange(length), np.zeros(len(model.h))).variables.values()
    places: Array = np.concatenate([np.ravel(value, "F") for value in values]).astype(int) - 1
    entries = [cp.vec(polynomials[each.id], order="F") for each in convex_model.variables()]

    rest = np.setdiff1d(np.arange(length), places)
    epigraphs = cp.Variable(len(rest), name="epigraph") if len(rest) else None
    if epigraphs is not None:
        entries.append(epigraphs)
    return cp.hstack(entries)[np.argsort(np.append(places, rest))], epigraphs


def _neither_polynomial_nor_convex(part: Any, atoms: list[Any]) -> InputError:
    """Make the error for an objective or a constraint, which holds these other atoms."""
    if not atoms:
        return InputError(f"problem: {brief(part)} is not convex by CVXPY's rules")
    hint = "; square it, or bound it by a constant" if modulus_of(atoms[0]) else ""
    if any(type(atom).__name__ == "DivExpression" or exponent_of(atom) == -1 for atom in atoms):
        return InputError(
            f"problem: a fraction is no polynomial, in {brief(part)}. To clear p / q, write a new "
            "variable t in its place, with the constraint t * q == p"
        )
    name = type(atoms[0]).__name__.removesuffix("Approx")
    return InputError(
        f"problem: {name} is no polynomial, and is not used convexly, in {brief(part)}{hint}"
    )
