"""Read a model's objective and constraints as the forms of an unrelaxed problem."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from ..numerics import Array, Inexact, NamedPolynomial, Polynomials, Terms
from ..relaxations import (
    EQUATION,
    IN_CONE,
    Polynomial,
    Provenance,
    Quadratic,
    Unrelaxed,
    Written,
    rows_of_forms,
)
from ..support import TooLargeError, clock
from .bulk import Bulk, set_aside
from .coordinates import Coordinates, coordinates_of
from .exact_terms import ExactReader
from .expanding import expanded, overflow
from .freezing import with_parameters_frozen
from .polynomial_atoms import PolynomialTest
from .statement import Statement, statement_of
from .terms import evaluator, read_polynomials

if TYPE_CHECKING:
    import cvxpy as cp

# To multiply two terms, with the error bound, takes as long as so many flops of dense arithmetic.
_FLOPS_OF_A_PRODUCT = 5e3

#: Coefficients below this share of those that they were computed with are rounding errors.
RESIDUE = 1e-14


@dataclass(frozen=True, eq=False)
class FormReading:
    """A model in some real coordinates. It holds the same forms twice.

    Attributes
    ----------
    polynomials : Polynomials
        The forms with each product kept as its factors, so that coordinates change accurately.
    problem : Unrelaxed
        The forms multiplied out. It is a `Quadratic` if no degree is above two.
    pairs, owners, is_integer
        As in `Coordinates`.
    is_shifted : (n,) bool array
        The coordinates whose zero is not the zero of the user's entry.
    bulk : Bulk, optional
        Many dense constraints, for which the forms hold only stand-ins.
    """

    polynomials: Polynomials
    problem: Unrelaxed
    pairs: Array
    owners: Array
    is_integer: Array
    is_shifted: Array
    bulk: Bulk | None = None

    def substituted(self, change: Inexact, **changes: Any) -> FormReading:
        """The model in coordinates u, where w = change · (u, 1). `changes` are to the problem."""
        fields = self.problem.common_fields() | changes
        fields["change"] = self.problem.to_model @ change.value
        polynomials = self.polynomials.substituted(change)
        problem = _multiplied_out(polynomials, fields, self.problem)
        moves = change.value[:-1, [-1]].toarray().ravel() != 0
        is_shifted = abs(change.value[:-1, :-1]).T @ (self.is_shifted | moves) > 0
        bulk = self.bulk and self.bulk.substituted(change)
        return replace(
            self, polynomials=polynomials, problem=problem, is_shifted=is_shifted, bulk=bulk
        )

    def keeping(self, forms: Array) -> FormReading:
        """The model with only these forms, of which the first is the objective."""
        problem = self.problem.keeping(forms)
        if isinstance(problem, Polynomial):  # the degree may have fallen
            problem = _of_terms(problem.forms, problem.common_fields())
        return replace(self, polynomials=self.polynomials.taken(forms), problem=problem)


def read_model(
    model: cp.Problem, sign: float, *, in_signs: bool = True, may_set_aside: bool = False
) -> tuple[FormReading, Written]:
    """Read the objective, times `sign`, and the constraints: to be relaxed, and to judge points.

    Booleans become coordinates ±1 if `in_signs`. With `may_set_aside` the reading can have a bulk.
    """
    model = with_parameters_frozen(model)
    statement = statement_of(model, sign, in_signs=in_signs)
    coordinates = coordinates_of(model, statement.epigraphs, in_signs=in_signs)
    count = len(coordinates.labels)
    polynomials = read_polynomials(statement.expressions, coordinates.placements, count)

    # There is a polynomial for the real part of every entry, and then one for each imaginary part.
    entry_counts = [expression.size for expression in statement.expressions]
    expression_of_entry = np.repeat(np.arange(len(entry_counts)), entry_counts)
    expression_of_form = np.tile(expression_of_entry, 2)
    senses = np.array(statement.senses)[expression_of_form]
    fields = {
        "senses": senses[1:],
        "cones": statement.cones,
        "binary": coordinates.boolean,
        "labels": coordinates.labels,
        "placements": tuple(coordinates.placements[each.id] for each in model.variables()),
        "sources": np.arange(1, len(senses)),
    }
    kept_forms, bulk = polynomials, None
    if may_set_aside and not coordinates.is_integer.any():
        kept_forms, bulk = set_aside(polynomials, senses)
    unchanged = Inexact.exact(sp.eye_array(count + 1))
    both_parts = _multiplied_out(kept_forms.substituted(unchanged), fields)
    if not both_parts.is_finite:
        raise overflow()
    reading = FormReading(
        polynomials=kept_forms,
        problem=both_parts,
        pairs=coordinates.pairs,
        owners=coordinates.owners,
        is_integer=coordinates.is_integer,
        is_shifted=coordinates.boolean,
        bulk=bulk and bulk.substituted(unchanged),
    )

    # Restore the model's order, with each constraint's imaginary parts after its real parts.
    kept = _needed_forms(both_parts)
    reading = reading.keeping(kept[np.argsort(expression_of_form[kept], kind="stable")])
    variables = model.variables()
    plain = list(filter(PolynomialTest(), statement.bases))
    return reading, Written(
        senses=senses[1 : len(expression_of_entry)],
        cones=statement.cones,
        polynomials=polynomials,
        objective=evaluator(sign * model.objective.expr, variables),
        bases=read_polynomials(plain, coordinates.placements, count) if plain else None,
        own_bases=tuple(evaluator(base, variables) for base in statement.bases),
        provenance=_provenance(model, statement, coordinates),
    )


def _provenance(model: cp.Problem, statement: Statement, coordinates: Coordinates) -> Provenance:
    """The way from the written forms back to the model's own constraints and numbers."""
    expressions = statement.expressions

    def duals(multipliers: Array) -> list[Any]:
        ends = np.cumsum([expression.size for expression in expressions])
        real, imaginary = (np.split(part, ends)[1:] for part in np.split(multipliers, 2))
        parts = [
            np.reshape(a + 1j * b if each.is_complex() else a, each.shape, order="F")
            for each, a, b in zip(expressions[1:], real, imaginary, strict=False)
        ]
        return statement.duals(parts)

    def exact_forms(points: list[NamedPolynomial]) -> list[NamedPolynomial]:
        variables = {
            key: np.reshape(NamedPolynomial.combined(each.map, points), each.shape, order="F")
            for key, each in coordinates.placements.items()
        }
        read = ExactReader(variables)
        entries = (read(each).reshape(each.shape).ravel("F") for each in expressions)
        return [NamedPolynomial({}) + entry for entry in np.concatenate(list(entries))]

    leaves = (*model.variables(), *model.constants())
    is_exact = statement.is_as_written and not any(leaf.is_complex() for leaf in leaves)
    shapes = [each.shape for each in expressions]
    return Provenance(
        parts=list(zip(statement.labels, shapes, strict=True)),
        duals=duals,
        exact_forms=exact_forms if is_exact else None,
    )


def _multiplied_out(
    polynomials: Polynomials, fields: dict[str, Any], before: Unrelaxed | None = None
) -> Unrelaxed:
    """Make the problem with these forms. `before` is the same one in other coordinates."""
    with np.errstate(all="ignore"):
        if len(polynomials.levels) <= 1:
            return Quadratic(table=expanded(polynomials), **fields)
        terms = polynomials.terms(fields["binary"], _require_time_for)
    if before is not None:  # no degree can have risen, though rounding may hide that terms cancel
        terms = terms.where(terms.degrees <= before.expansion.form_degrees[terms.form])
    return _of_terms(terms, fields)


def _require_time_for(products: int) -> None:
    """Refuse a step that would pass the time limit of `certify` by more than a second."""
    if clock.seconds_for(_FLOPS_OF_A_PRODUCT * products) > max(clock.spare(), 1.0):
        raise TooLargeError(
            f"time_limit: too short to multiply the model out, which takes {products:,} products "
            "of two terms in one step"
        )


def _of_terms(terms: Terms, fields: dict[str, Any]) -> Unrelaxed:
    """Make the problem with these forms, which is a `Quadratic` if their degrees allow."""
    if terms.degrees.max(initial=0) > 2:
        return Polynomial(forms=terms, **fields)
    return Quadratic(table=rows_of_forms(terms, len(fields["binary"]) + 1), **fields)


def _needed_forms(both_parts: Unrelaxed) -> Array:
    """Return the numbers of the forms worth keeping, among the real and then the imaginary parts.

    A real part is kept unless it is zero and in no cone. An imaginary part is kept only in an
    equation, and only if it is more than a rounding error of the real part.
    """
    count = both_parts.form_count // 2
    constraints = np.append(np.arange(1, count), count + np.arange(1, count))
    real_sizes, imaginary_sizes = np.split(_sizes_by_degree(both_parts.terms_of(constraints)), 2)
    senses = both_parts.senses[: count - 1]
    has_real_part = real_sizes.any(axis=1) | (senses == IN_CONE)
    has_imaginary_part = np.any(imaginary_sizes > RESIDUE * real_sizes, axis=1)
    is_needed = np.append(has_real_part, has_imaginary_part & (senses == EQUATION))
    return np.append(0, constraints[is_needed])  # the objective stays, even if it is zero


def _sizes_by_degree(terms: Terms) -> Array:
    """Find each polynomial's largest coefficient of each degree, as (count, 1 + degree)."""
    sizes = np.zeros((terms.count, 1 + terms.monomial.shape[1]))
    np.maximum.at(sizes, (terms.form, terms.degrees), np.abs(terms.value) + terms.error)
    return sizes
