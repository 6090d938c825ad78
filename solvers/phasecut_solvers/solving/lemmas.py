"""Find an exact identity p - bound = Σ multiplier · constraint, for polynomials in rationals.

Matching coefficients is an SDP with exact data, and any feasible point of it is such an identity.
"""

import itertools
import math
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..backends import DIGITS_OF_DOUBLES, IPM, proof_in_digits, require_feasible_size
from ..exact import RationalProgram, fraction, rational
from ..numerics import Cone, Monomial, NamedPolynomial, program_from_rows
from ..problems import SDP, GivenFloats, Origin, Table
from ..relaxations import EQUATION, Ansatz, Slot

# A fraction with a denominator up to this is tried as the exact bound,
_SIMPLE = 10**6
# if it is within so many units of the last digit.
_NEAR = 100


class NoLemmaError(Exception):
    """No identity was found. The message says why."""


class Lemma(NamedTuple):
    """left = Σ multiplier · constraint, with the matrix G of each sum of squares.

    `pairs` has each slot with its multiplier: those with a matrix first.
    """

    left: NamedPolynomial
    pairs: list[tuple[Slot, NamedPolynomial]]
    grams: list[Any]


@dataclass(frozen=True, eq=False)
class Matching:
    """The SDP whose unknowns are the matrices G, and the multipliers of the equations."""

    ansatz: Ansatz
    digits: int

    @property
    def _slots(self) -> tuple[list[Slot], list[Slot]]:
        """Those whose multiplier is a sum of squares, and those of the equations."""
        slots = self.ansatz.slots
        return [s for s in slots if s.sense != EQUATION], [s for s in slots if s.sense == EQUATION]

    def _columns(self) -> list[NamedPolynomial]:
        """What each unknown multiplies, with the squares of signs replaced."""
        squares, equations = self._slots
        columns = []
        for slot in squares + equations:
            pairs = itertools.product(slot.basis, [()] if slot.sense == EQUATION else slot.basis)
            constraint, monomials = slot.constraint, [tuple(sorted(a + b)) for a, b in pairs]
            products = {
                m: self.ansatz.divided(constraint * NamedPolynomial({m: Fraction(1)}))[0]
                for m in set(monomials)
            }
            columns += [products[m] for m in monomials]
        return columns

    def _sdp(self, target: NamedPolynomial, is_constant_free: bool) -> SDP:
        """Match the target. If its constant is free, row 0 makes that of the sum least."""
        squares, equations = self._slots
        columns = [*self._columns(), self.ansatz.divided(target)[0]]
        rows: dict[Monomial | None, int] = {() if is_constant_free else None: 0}
        table: Table = {
            (rows.setdefault(monomial, len(rows)), k): Fraction(value)
            for k, column in enumerate(columns)
            for monomial, value in column.coefficients.items()
        }
        constant = table.pop((0, len(columns) - 1), 0)
        places = tuple(np.array(list(table), int).reshape(-1, 2).T)
        values = [float(value) for value in table.values()]
        floats = sp.csr_array((values, places), (len(rows), len(columns)))
        cones = [Cone("symmetric", len(slot.basis)) for slot in squares]
        if free := sum(len(slot.basis) for slot in equations):
            cones.append(Cone("free", free))
        program = program_from_rows(cones, floats[:, :-1], floats[1:, [-1]].toarray().ravel())
        sdp = SDP.of_program(program).with_given(GivenFloats(program.rows, program.rhs, table))
        return sdp.with_origin(Origin(source="model", sign=-1.0, offset=float(constant)))

    def _solved(
        self, target: NamedPolynomial, is_constant_free: bool
    ) -> tuple[list[Fraction], bool]:
        """An exactly feasible point, and whether the constant can fall without end."""
        sdp = self._sdp(target, is_constant_free)
        require_feasible_size(IPM(digits=DIGITS_OF_DOUBLES), sdp)
        program = RationalProgram(sdp)
        document, message = proof_in_digits(program, self.digits)
        if document["interval"] == ["-inf", "-inf"]:
            raise NoLemmaError("no identity of this order exists")
        if document["point"] is None:
            raise NoLemmaError(message)
        point = {(block, i, j): rational(Fraction(v)) for block, i, j, v in document["point"]["Y"]}
        return list(map(fraction, program.entries(point))), document["interval"][0] == "inf"

    def best(self) -> tuple[Lemma, Fraction | float]:
        """The identity with the highest bound. If nothing is feasible, its left side is -1."""
        objective = self.ansatz.objective
        x, is_infeasible = self._solved(objective, is_constant_free=True)
        if is_infeasible:
            absurd = NamedPolynomial({(): Fraction(-1)})
            return self._lemma(absurd, self._solved(absurd, is_constant_free=False)[0]), math.inf
        exact = self._constant_in(_rest(objective, self._parts(x)[1]))
        step = Fraction(10) ** (math.floor(math.log10(abs(exact) or 1)) - self.digits)
        step = max(step, Fraction(10) ** (-2 * self.digits))
        simple = exact.limit_denominator(_SIMPLE)
        if abs(simple - exact) <= _NEAR * max(step, Fraction(10) ** -self.digits):
            with suppress(NoLemmaError):
                left = objective - simple
                return self._lemma(left, self._solved(left, is_constant_free=False)[0]), simple
        bound = math.floor(exact / step) * step
        return self._lemma(objective - bound, x), bound

    def at_least_zero(self) -> Lemma:
        """The identity whose left side is the objective itself."""
        x, _ = self._solved(self.ansatz.objective, is_constant_free=False)
        return self._lemma(self.ansatz.objective, x)

    def _parts(self, x: list[Fraction]) -> tuple[list[Any], list[tuple[Slot, NamedPolynomial]]]:
        """The matrices G in a point of the SDP, and each slot with its multiplier."""
        squares, equations = self._slots
        values = iter(x)
        grams = [
            np.reshape([next(values) for _ in range(len(s.basis) ** 2)], (len(s.basis), -1))
            for s in squares
        ]
        pairs = [
            (s, NamedPolynomial.of_gram(s.basis, G)) for s, G in zip(squares, grams, strict=True)
        ]
        pairs += [(s, NamedPolynomial.of((m, next(values)) for m in s.basis)) for s in equations]
        return grams, pairs

    def _constant_in(self, rest: NamedPolynomial) -> Fraction:
        return self.ansatz.divided(rest)[0].coefficients.get((), Fraction())

    def _lemma(self, left: NamedPolynomial, x: list[Fraction]) -> Lemma:
        """Any constant that is left over joins σ₀, whose first monomial is 1."""
        grams, pairs = self._parts(x)
        rest = _rest(left, pairs)
        constant = self._constant_in(rest)
        grams[0][0, 0] += constant
        pairs[0] = pairs[0][0], pairs[0][1] + constant
        return Lemma(left, pairs + self.ansatz.of_signs(rest - constant), grams)


def _rest(left: NamedPolynomial, pairs: list[tuple[Slot, NamedPolynomial]]) -> NamedPolynomial:
    """What the terms leave of the left side: a constant, but for the signs' equations."""
    return left - NamedPolynomial.total(slot.constraint * multiplier for slot, multiplier in pairs)
