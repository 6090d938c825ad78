"""`sum_of_squares`: CVXPY constraints that make a polynomial non-negative.

They match the coefficients of p = σ₀ + Σ σᵢ gᵢ + Σ λⱼ hⱼ, where each σ is vᵀ G v for a list v of
monomials and a matrix G ⪰ 0 (Parrilo, 2000).
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..numerics import (
    ONE,
    Array,
    Inexact,
    NamedPolynomial,
    Terms,
    all_products,
    as_tuples,
    count_monomials,
    degrees_of,
    monomials_up_to,
    substitution,
)
from ..problems import Identity, Solution
from ..relaxations import EQUATION, INEQUALITY, Ansatz, Hypothesis, Size, Slot, require_solvable
from ..support import InputError, require_count
from .coordinates import Coordinates, coordinates_of, implied_constraints
from .model_variables import require_values
from .polynomial_atoms import PolynomialTest
from .screening import brief
from .statement import statement_of
from .terms import read_polynomials

if TYPE_CHECKING:
    import cvxpy as cp

#: The matrices G carry this attribute, by which a report knows the model for a certificate.
GRAM_ATTRIBUTE = "phasecut_gram"


class _Condition(NamedTuple):
    """A polynomial g ≥ 0 or h = 0, and where it came from. That of σ₀ is 1, and has no label."""

    polynomial: Terms
    sense: int
    label: str = ""


class _Multiplier(NamedTuple):
    """A CVXPY variable, which is a matrix G or a λ's coefficients, and what it multiplies."""

    variable: Any
    basis: Array
    condition: _Condition

    @property
    def is_gram(self) -> bool:
        """Whether it is the matrix G of a sum of squares."""
        return self.condition.sense == INEQUALITY

    @property
    def products(self) -> Terms:
        """The polynomial that each entry of the variable multiplies."""
        monomials = all_products(self.basis, self.basis) if self.is_gram else self.basis
        copies = self.condition.polynomial.taken(np.zeros(len(monomials), int))
        return copies * Terms.of_monomials(monomials)

    def gram_in(self, units: Array, solution: Solution | None) -> Array:
        """G, for the variables in these units. A λ gets zero, since the identity fits it anew."""
        if not self.is_gram:
            return np.zeros((1, 1))
        sizes = np.append(units, 1.0)[self.basis].prod(axis=1)
        return _value_of(self.variable, solution) * np.outer(sizes, sizes)


class SquareConstraints(list[Any]):
    """A list of CVXPY constraints, which can also show the certificate that a solve has found."""

    listed: ClassVar = ("identity",)

    def __init__(self, polynomial: _AffinePolynomial, multipliers: list[_Multiplier]) -> None:
        import cvxpy as cp

        self._polynomial, self._multipliers = polynomial, multipliers
        # Each monomial of p - Σ multiplier · condition has a row, and each unknown has a column.
        parts = [polynomial.parts, *(-each.products for each in multipliers)]
        table = Terms.stacked(parts).as_table()[0].value.T.tocsc()
        constants, slopes = table[:, [0]].toarray().ravel(), table[:, 1:]
        entries = [cp.vec(each.variable, order="F") for each in multipliers]
        super().__init__([slopes @ cp.hstack([*polynomial.unknowns, *entries]) == -constants])

    def identity(self, solution: Solution | None = None) -> Identity:
        """The polynomial as sums of squares, at a solution or at the variables' own values."""
        multipliers, labels = self._multipliers, self._polynomial.labels
        left = self._polynomial.at(solution)
        conditions = [NamedPolynomial.listed_in(m.condition.polynomial)[0] for m in multipliers]

        # What is noise can be told only in variables that are scaled to about 1.
        units = _units_of([left, *conditions], len(labels))
        scaled, unscaled = _renaming(range(len(labels)), units), _renaming(labels, 1 / units)
        slots = []
        for (_, basis, (_, sense, label)), condition in zip(multipliers, conditions, strict=True):
            factors = (Hypothesis(scaled(condition), label),) if label else ()
            slots.append(Slot(factors, sense, as_tuples(basis)))

        left = scaled(left)
        ansatz = Ansatz(
            objective=left, own_objective=left, slots=slots, signs={}, multiples=lambda h: []
        )
        grams = [each.gram_in(units, solution) for each in multipliers]
        return ansatz.identity(0.0, grams, unscaled)


def _renaming(names: Iterable[Any], factors: Array) -> Callable[[NamedPolynomial], NamedPolynomial]:
    """The substitution that replaces variable number k by factors[k] times names[k]."""
    pairs = zip(names, factors.tolist(), strict=True)
    return substitution({k: NamedPolynomial({(name,): c}) for k, (name, c) in enumerate(pairs)})


def _units_of(polynomials: list[NamedPolynomial], count: int) -> Array:
    """A power of two for each variable, in which the terms of each polynomial are most alike."""
    exponents, logs = [np.zeros((0, count))], [np.zeros(0)]
    for p in filter(lambda p: p.coefficients, polynomials):
        own = np.array([np.bincount(np.array(m, int), minlength=count) for m in p.coefficients])
        exponents.append(own - own.mean(axis=0))
        logs.append(np.log2(np.abs(list(p.coefficients.values()))))
    return np.exp2(np.round(np.linalg.lstsq(np.vstack(exponents), -np.concatenate(logs))[0]))


def _value_of(variable: cp.Variable, solution: Solution | None) -> Array:
    values = {variable.name(): variable.value} if solution is None else solution.variables or {}
    value = values.get(f"{variable.name()}#{variable.id}", values.get(variable.name()))
    if value is None:
        raise InputError(
            f"solution: {variable.name()} has no value; pass a solution that has a point"
        )
    return np.asarray(value)


class _AffinePolynomial:
    """p = parts[0] + Σₖ cₖ parts[k], where the cₖ are entries of the other variables.

    Attributes
    ----------
    parts : Terms
        Polynomials in the coordinates of x.
    entries : list of (variable, array)
        Each other variable, and the places of its cₖ among its entries by columns.
    """

    def __init__(
        self, terms: Terms, coordinates: Coordinates, others: list[Any], is_x: Array
    ) -> None:
        self.labels = coordinates.labels
        is_unknown = np.append(~is_x, False)[terms.monomial]  # for each factor of each term
        is_product = is_unknown.sum(axis=1) > 1
        if is_product.any():
            first, second = terms.monomial[is_unknown & is_product[:, None]][:2]
            raise InputError(
                f"p: its coefficients must be affine in the other variables, but it multiplies "
                f"{self.labels[first]} by {self.labels[second]}; fix one of them, or list it in x"
            )
        # A term loses its factor cₖ and goes to part k, or to part 0 if it has no such factor.
        unknown = np.where(is_unknown, terms.monomial, ONE).max(axis=1)
        part = np.append(np.cumsum(~is_x), 0)[unknown]
        monomials = np.where(is_unknown, ONE, terms.monomial)
        count = 1 + int(np.sum(~is_x))
        self.parts = Terms.collected(count, part, monomials, terms.value, terms.error)
        self.entries = [
            (each, np.unique(coordinates.placements[each.id].map.indices, return_index=True)[1])
            for each in others
        ]

    @property
    def unknowns(self) -> list[Any]:
        """The cₖ as CVXPY expressions."""
        import cvxpy as cp

        return [cp.vec(each, order="F")[places] for each, places in self.entries]

    def at(self, solution: Solution | None) -> NamedPolynomial:
        """The polynomial in x alone, where the cₖ have their values."""
        values = [np.ravel(_value_of(each, solution), "F")[places] for each, places in self.entries]
        weights = np.concatenate([[1.0], *values])
        total = self.parts.scaled(weights).summed(np.zeros(len(weights), int), 1)
        return NamedPolynomial.listed_in(total)[0]


def sum_of_squares(
    p: Any, x: Any, where: Iterable[Any] = (), *, degree: int | None = None
) -> SquareConstraints:
    """CVXPY constraints that make p(x) ≥ 0 for all x, or wherever some constraints hold.

    They ask for a certificate, which is enough but not needed: p = σ₀ + Σ σᵢ gᵢ + Σ λⱼ hⱼ, with
    sums of squares σ and any polynomials λ.

    Parameters
    ----------
    p : cvxpy.Expression
        A real scalar. It is a polynomial in x, whose coefficients are affine in other variables.
    x : cvxpy.Variable, or a list of them
        These only name the arguments of p, and are no variables of the model that you then solve.
    where : list of constraints
        Polynomial equations and inequalities in x alone. Any sign or bounds of x count too.
    degree : int, optional
        The highest degree of any term of the certificate. By default it is the least even number
        that holds p and the constraints. A higher one can certify more.

    Returns
    -------
    list of constraints
        It also has the method `identity`, which shows the certificate after a solve.
    """
    import cvxpy as cp

    arguments = list(x) if isinstance(x, Sequence) else [x]
    rules = [where] if isinstance(where, cp.Constraint) else list(where)
    _require_kinds(p, arguments, rules)
    # This model is never solved. It only lists the variables, with all those of x among them.
    model = cp.Problem(cp.Minimize(cp.sum(p) + 0 * sum(map(cp.sum, arguments))), rules)
    require_values(model)
    if not PolynomialTest()(p):
        raise InputError(f"p: {brief(p)} is no polynomial")
    _require_continuous(model.variables())
    ids = {each.id for each in arguments}
    others = [each for each in model.variables() if each.id not in ids]

    # Multiply out p and the constraints.
    stated = _stated_rules(rules, arguments)
    coordinates = coordinates_of(model, None)
    is_x = np.isin(coordinates.owners, list(ids))
    terms = _multiplied_out([p, *(expression for expression, _, _ in stated)], coordinates)
    polynomial = _AffinePolynomial(terms.only(0), coordinates, others, is_x)
    conditions = _conditions(terms, stated)

    # Give each condition an unknown multiplier, of the highest degree that the order allows.
    order = _order(polynomial.parts, conditions, degree)
    rows, coefficients = (count_monomials(k, int(is_x.sum()), 0) for k in (order, 2 * order))
    require_solvable(Size([rows], coefficients, 2 * order))
    bases = [_basis_for(condition, order, is_x) for condition in conditions]
    if len(conditions) == 1:
        bases[0] = _within_half_of(bases[0], polynomial.parts)
    multipliers = list(map(_unknown_multiplier, range(len(bases)), bases, conditions))
    return SquareConstraints(polynomial, multipliers)


def _require_kinds(p: Any, arguments: list[Any], rules: list[Any]) -> None:
    """Raise unless the three arguments of `sum_of_squares` are of the right kinds."""
    import cvxpy as cp

    if not arguments or not all(isinstance(each, cp.Variable) for each in arguments):
        raise InputError("x: expected a cvxpy.Variable, or a list of them")
    if not all(isinstance(rule, cp.Constraint) for rule in rules):
        raise InputError("where: expected a list of constraints, such as [x**2 <= 1]")
    if not isinstance(p, cp.Expression) or p.size != 1 or p.is_complex():
        raise InputError(
            "p: expected a real expression with one entry; for a matrix, take y @ P @ y with y in x"
        )


def _require_continuous(variables: list[Any]) -> None:
    if any(v.is_complex() or v.attributes["boolean"] or v.attributes["integer"] for v in variables):
        raise InputError(
            "p: its variables must be real and continuous; for two values put x**2 == x in `where`"
        )


def _stated_rules(rules: list[Any], arguments: list[Any]) -> list[tuple[Any, int, str]]:
    """`where` and the domain of x, as expressions that are zero or at most zero, with labels."""
    labelled = [(rule, f"where[{number}]") for number, rule in enumerate(rules)]
    for each in arguments:
        labelled += [(rule, f"domain of {each.name()}") for rule in implied_constraints(each)]
    ids = {each.id for each in arguments}
    return [(*part, label) for rule, label in labelled for part in _as_polynomials(rule, ids)]


def _as_polynomials(rule: Any, ids: set[int]) -> list[tuple[Any, int]]:
    """One constraint on the variables with these ids, as expressions with their senses."""
    import cvxpy as cp

    if strangers := [each.name() for each in rule.variables() if each.id not in ids]:
        raise InputError(
            f"where: {brief(rule)} holds {strangers[0]}, which is not in x; give it a value"
        )
    statement = statement_of(cp.Problem(cp.Minimize(0), [rule]), 1.0)
    if statement.has_convex_parts or any(each.is_complex() for each in statement.expressions):
        raise InputError(f"where: {brief(rule)} is no real polynomial equation or inequality")
    parts = zip(statement.expressions, statement.senses, statement.labels, strict=True)
    return [(expression, sense) for expression, sense, label in parts if label == "constraint 0"]


def _multiplied_out(expressions: list[Any], coordinates: Coordinates) -> Terms:
    """The terms that are not zero, of each entry of these expressions in turn."""
    count = len(coordinates.labels)
    polynomials = read_polynomials(expressions, coordinates.placements, count)
    unchanged = Inexact.exact(sp.eye_array(count + 1))
    terms = polynomials.substituted(unchanged).terms()
    return terms.where(terms.value != 0)


def _conditions(terms: Terms, stated: list[tuple[Any, int, str]]) -> list[_Condition]:
    """That of σ₀, and one for each entry of the stated rules. Those follow p among the `terms`."""
    conditions = [_Condition(Terms.constants([1.0]), INEQUALITY)]
    for expression, sense, label in stated:
        for _ in range(expression.size):
            form = terms.only(len(conditions))
            conditions.append(_Condition(-form if sense == INEQUALITY else form, sense, label))
    return conditions


def _order(parts: Terms, conditions: list[_Condition], degree: int | None) -> int:
    """Half the degree of the certificate."""
    polynomials = [parts, *(condition.polynomial for condition in conditions)]
    least = max(int(each.degrees.max(initial=0)) for each in polynomials)
    if degree is not None:
        require_count("degree", degree, least)
    return ((least if degree is None else degree) + 1) // 2


def _basis_for(condition: _Condition, order: int, is_x: Array) -> Array:
    """The monomials of its λ, or the v of its σ, so that no term has a degree above 2 · order."""
    room = 2 * order - int(condition.polynomial.degrees.max(initial=0))
    degree = room if condition.sense == EQUATION else room // 2
    return monomials_up_to(degree, np.flatnonzero(is_x), np.zeros_like(is_x))


def _unknown_multiplier(number: int, basis: Array, condition: _Condition) -> _Multiplier:
    """Free coefficients for an equation, and a matrix G ⪰ 0 for an inequality."""
    import cvxpy as cp

    if condition.sense == EQUATION:
        return _Multiplier(cp.Variable(len(basis), name=f"lambda{number}"), basis, condition)
    gram = cp.Variable((len(basis), len(basis)), PSD=True, name=f"sigma{number}")
    setattr(gram, GRAM_ATTRIBUTE, True)
    return _Multiplier(gram, basis, condition)


def _within_half_of(basis: Array, parts: Terms) -> Array:
    """Without constraints, the degrees of a square lie between p's lowest and its highest."""
    degrees = 2 * degrees_of(basis)
    lowest, highest = parts.degrees.min(initial=degrees.max()), parts.degrees.max(initial=0)
    kept = (lowest <= degrees) & (degrees <= highest)
    return basis[kept] if kept.any() else basis[:1]
