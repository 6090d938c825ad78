"""A proof about a lifted model itself: identities between its polynomials, read exactly.

Importing this loads python-flint.
"""

import math
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..exact import polynomial_checker
from ..numerics import NamedPolynomial, squares_of
from ..problems import SDP, Identity
from ..relaxations import (
    EQUATION,
    INEQUALITY,
    Ansatz,
    Hypothesis,
    ReadableLift,
    Rounding,
    Slot,
    identity_of,
    monomials_in,
)
from ..support import clock
from .lemmas import Lemma, Matching, NoLemmaError
from .solve import solve

# The best point is tried with each of these denominators, until it is exactly feasible.
_DENOMINATORS = [10**k for k in range(17)]


class AboutPolynomials(NamedTuple):
    """The two documents of the checker, the last identity, and what fell short."""

    problem: dict[str, Any]
    proof: dict[str, Any]
    identity: Identity | None
    message: str


def why_not_about_polynomials(lifted: ReadableLift) -> str:
    """What keeps a lift's proof from being about its model, or nothing."""
    if lifted.written is None or lifted.written.provenance is None:
        return "an archive does not keep the model"
    if lifted.written.provenance.exact_forms is None:
        return "the model is complex, or has a norm or another convex part that we had to restate"
    if lifted.has_cuts:
        return "its cuts are no constraints of the model"
    return ""


class ExactModel:
    """A lift's model in rationals, in the lift's coordinates.

    Attributes
    ----------
    cost : NamedPolynomial
    nonnegative, zero : list of Hypothesis
    lemmas : list of Lemma
        Each one's left side follows the `nonnegative` among what is known.
    """

    def __init__(self, lifted: ReadableLift, digits: int) -> None:
        assert lifted.written is not None
        assert lifted.written.provenance is not None
        assert lifted.written.provenance.exact_forms is not None
        self._lifted, self._digits = lifted, digits
        problem, hypotheses = lifted.problem, lifted.hypotheses
        coordinates = [NamedPolynomial({(k,): Fraction(1)}) for k in range(problem.order - 1)]
        in_model = list(NamedPolynomial.combined(problem.to_model[:-1], coordinates))
        self.cost, *forms = lifted.written.provenance.exact_forms(in_model)
        self._written = {}
        for k, form in enumerate(forms, 1):
            polynomial = -form if hypotheses.senses[k] == INEQUALITY else form
            self._written[k] = hypotheses.all[k]._replace(polynomial=polynomial)
        self._signs = {k: self._exactly(h) for k, h in hypotheses.of_signs.items()}
        self.nonnegative = [
            h for k, h in self._written.items() if hypotheses.senses[k] == INEQUALITY
        ]
        self.zero = [h for k, h in self._written.items() if hypotheses.senses[k] == EQUATION]
        self.zero += [h for h in self._signs.values() if not h.source]
        seen = set()
        for h in self.nonnegative:  # g ≥ 0 and -g ≥ 0 are an equation
            if frozenset((-h.polynomial).coefficients.items()) in seen:
                self.zero.append(h._replace(source=0))
            seen.add(frozenset(h.polynomial.coefficients.items()))
        self.lemmas: list[Lemma] = []
        self._implied: list[Hypothesis] = []

    def _exactly(self, hypothesis: Hypothesis) -> Hypothesis:
        """As the user has written it, or with the floats that the lift has derived it in."""
        if hypothesis.source in self._written:
            return self._written[hypothesis.source]
        p = hypothesis.polynomial
        coefficients = {monomial: Fraction(c) for monomial, c in p.coefficients.items()}
        return hypothesis._replace(polynomial=replace(p, coefficients=coefficients))

    def _matching(self, objective: NamedPolynomial, slots: list[Slot], multiples: Any) -> Matching:
        """The SDP for these slots, and for one more of each equation that is not a sign's."""
        others = [
            h for h in self.zero if h not in self._signs.values() and h.polynomial.coefficients
        ]
        slots = slots + [Slot((h,), EQUATION, multiples(h.polynomial)) for h in others]
        ansatz = Ansatz(
            objective=objective,
            own_objective=objective,
            slots=slots,
            signs=self._signs,
            multiples=multiples,
        )
        return Matching(ansatz, self._digits)

    def _is_shown(self, bound: Hypothesis) -> bool:
        """Prove a bound that the lift has derived, from the constraints, at the lowest order."""
        if bound in self._implied:
            return True
        problem = self._lifted.problem
        everything = np.arange(problem.order - 1)
        order = max(1, *((h.polynomial.degree + 1) // 2 for h in self.nonnegative + self.zero))

        def up_to(degree: int) -> Any:
            return monomials_in(degree, everything, problem.binary)

        slots = [Slot((), INEQUALITY, up_to(order))]
        slots += [
            Slot((h,), INEQUALITY, up_to((2 * order - h.polynomial.degree) // 2))
            for h in self.nonnegative
        ]
        matching = self._matching(bound.polynomial, slots, lambda h: up_to(2 * order - h.degree))
        with suppress(NoLemmaError):
            self.lemmas.append(matching.at_least_zero())
            self._implied.append(bound)
        return bound in self._implied

    def best(self) -> Fraction | float:
        """Prove the lift's own bound, as the last lemma."""
        ansatz = self._lifted.ansatz
        slots = []
        for slot in ansatz.slots:
            if slot.sense == INEQUALITY:
                exact = map(self._exactly, slot.factors)
                factors = tuple(h for h in exact if h.source or self._is_shown(h))
                if factors or not slot.factors:
                    slots.append(Slot(factors, INEQUALITY, sorted(slot.basis, key=len)))
        lemma, bound = self._matching(self.cost, slots, ansatz.multiples).best()
        self.lemmas.append(lemma)
        return bound

    def feasible_point(self, sdp: SDP) -> tuple[dict[str, Fraction], Fraction] | None:
        """A rational point near the best that rounding finds, and its cost."""
        lifted, variables = self._lifted, self._lifted.own_variables
        solution = solve(sdp, "ipm", time_limit=clock.limit_left())
        if not solution.has_point:
            return None
        t = (variables.matrix @ lifted.refined_point(solution, Rounding()))[:-1].tolist()
        found = []
        for most in _DENOMINATORS:
            point = {
                name: Fraction(value).limit_denominator(most)
                for name, value in zip(lifted.problem.labels, t, strict=True)
            }
            coordinates = {k: u.at(point) for k, u in variables.in_variables.items()}
            is_feasible = all(_value(h.polynomial, coordinates) >= 0 for h in self.nonnegative)
            if is_feasible and not any(_value(h.polynomial, coordinates) for h in self.zero):
                found.append((point, _value(self.cost, coordinates)))
        return min(found, key=lambda pair: pair[1], default=None)

    def _text(self, p: NamedPolynomial) -> list[Any]:
        terms = self._lifted.own_variables.translated(p).coefficients.items()
        return [[str(value), list(monomial)] for monomial, value in sorted(terms)]

    def statement(self) -> dict[str, Any]:
        """The problem as the checker reads it."""
        sign = int(self._lifted.sign)
        return {
            "format": polynomial_checker.PROBLEM,
            "version": polynomial_checker.VERSION,
            "sense": "minimize" if sign > 0 else "maximize",
            "objective": self._text(self.cost * sign),
            "nonnegative": [self._text(h.polynomial) for h in self.nonnegative],
            "zero": [self._text(h.polynomial) for h in self.zero],
            "integers": {
                name: str(bits) for name, bits in self._lifted.own_variables.integers.items()
            },
        }

    def stated(self, lemma: Lemma) -> dict[str, Any]:
        """A lemma as the checker reads it, with matrices on monomials of the user's variables."""
        known, translated = self.nonnegative + self._implied, self._lifted.own_variables.translated
        terms = []
        for (slot, _), G in zip(lemma.pairs, lemma.grams, strict=False):
            images = [
                translated(NamedPolynomial({m: Fraction(1)})).coefficients for m in slot.basis
            ]
            monomials = sorted(set().union(*images), key=lambda m: (len(m), m))
            T = np.array([[image.get(m, 0) for m in monomials] for image in images], object)
            gram = [list(map(str, row)) for row in T.T @ G @ T]
            terms.append(
                {
                    "factors": [known.index(h) for h in slot.factors],
                    "monomials": list(map(list, monomials)),
                    "gram": gram,
                }
            )
        multipliers = [
            NamedPolynomial.total(
                p for slot, p in lemma.pairs if slot.sense == EQUATION and slot.factors == (h,)
            )
            for h in self.zero
        ]
        return {
            "polynomial": self._text(lemma.left),
            "terms": terms,
            "multipliers": list(map(self._text, multipliers)),
        }

    def identity(self) -> Identity:
        """The last lemma, as squares."""
        left, pairs, grams = self.lemmas[-1]
        squares = [squares_of(slot.basis, G) for (slot, _), G in zip(pairs, grams, strict=False)]
        variables = self._lifted.own_variables
        identity = identity_of(left, pairs, squares, variables.translated)
        return replace(identity, integers=variables.integers)


def _value(p: NamedPolynomial, coordinates: dict[int, Fraction]) -> Fraction:
    terms = (c * math.prod(coordinates[k] for k in m) for m, c in p.coefficients.items())
    return sum(terms, Fraction())


def about_polynomials(sdp: SDP, lifted: ReadableLift, digits: int) -> AboutPolynomials:
    """Bound the model's optimum by an identity on one side, and by a point on the other."""
    model = ExactModel(lifted, digits)
    low: Fraction | float = -math.inf
    identity, findings = None, []
    try:
        low, identity = model.best(), model.identity()
    except NoLemmaError as error:
        findings.append(str(error))
    with clock.overtime():
        found = model.feasible_point(sdp) if low < math.inf else None
    if found is None and math.isfinite(low):
        findings.append("no point in rational numbers was found that is exactly feasible")
    point, high = found or ({}, math.inf)
    if isinstance(high, Fraction) and high.denominator > 10**digits:
        step = Fraction(10) ** (math.floor(math.log10(abs(high))) - digits)
        high = math.ceil(high / step) * step
    interval = (low, high) if lifted.sign > 0 else (-high, -low)
    proof = {
        "format": polynomial_checker.FORMAT,
        "version": polynomial_checker.VERSION,
        "interval": list(map(str, interval)),
        "lemmas": list(map(model.stated, model.lemmas)),
        "point": {name: str(value) for name, value in point.items()},
    }
    return AboutPolynomials(model.statement(), proof, identity, "; ".join(findings))
