"""A lift as polynomials: which constraints it multiplies, and by what.

Each constraint of a relaxation says that the mean of some product is not negative, or zero. Its
multiplier is then a term of the identity f - bound = Σ multiplier · constraint. Everything here is
in the lift's coordinates, and is worked out only when the user asks to see it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from ..numerics import (
    Array,
    Inexact,
    Monomial,
    NamedPolynomial,
    as_tuples,
    monomials_up_to,
    squares_of,
)
from ..problems import Identity, IdentityTerm
from .own_variables import Translation
from .unrelaxed import EQUATION, IN_CONE, INEQUALITY, Unrelaxed
from .written import Written

# A square or a coefficient below this share of the objective's size is a solver's noise.
_NOISE = 1e-8
# A coefficient below this share of a square's largest does not lead it.
_LEADING = 1e-3
# The multipliers of the equations are fitted until only rounding is left.
_FIT = {"atol": 1e-14, "btol": 1e-14, "conlim": 0}
_KINDS = {EQUATION: "zero", INEQUALITY: "nonnegative", IN_CONE: "cone"}


class Hypothesis(NamedTuple):
    """A polynomial that is not negative, zero, or in a cone, at every feasible point.

    `source` is its number among the written polynomials, or 0 if we have derived it.
    """

    polynomial: NamedPolynomial
    label: str
    source: int = 0


class Slot(NamedTuple):
    """The product of some hypotheses, and the monomials v that multiply it.

    The multiplier of an equation is linear in v, and any other is a form vᵀ G v. `own` is the
    product as the SDP holds it, if it does.
    """

    factors: tuple[Hypothesis, ...]
    sense: int
    basis: list[Monomial]
    own: NamedPolynomial | None = None

    @property
    def label(self) -> str:
        """Where its factors came from."""
        return " × ".join(dict.fromkeys(factor.label for factor in self.factors))

    @property
    def constraint(self) -> NamedPolynomial:
        """The product."""
        return NamedPolynomial.product(factor.polynomial for factor in self.factors)


#: A slot with its multiplier.
Product = tuple[Slot, NamedPolynomial]


def as_hypothesis(form: NamedPolynomial, sense: int) -> NamedPolynomial:
    """Turn an inequality's form, which is at most zero, so that it reads g ≥ 0."""
    return -form if sense == INEQUALITY else form


class Hypotheses:
    """The written polynomials of a lifted problem, in its coordinates."""

    def __init__(self, problem: Unrelaxed, written: Written) -> None:
        assert written.provenance is not None
        self._problem, self._written, self._labels = problem, written, written.provenance.labels
        self.senses = np.tile(np.append(INEQUALITY, written.senses), 2)

    def polynomials(self, numbers: Array) -> list[NamedPolynomial]:
        """These of them, multiplied out with no sign's square replaced."""
        polynomials = self._written.polynomials.taken(numbers)
        polynomials = polynomials.substituted(Inexact.exact(self._problem.to_model))
        return NamedPolynomial.listed_in(polynomials.terms())

    @cached_property
    def all(self) -> list[Hypothesis]:
        """Each of them, by its number. The first is minus the cost."""
        polynomials = map(as_hypothesis, self.polynomials(np.arange(len(self.senses))), self.senses)
        return [Hypothesis(p, self._labels[k], k) for k, p in enumerate(polynomials)]

    @property
    def cost(self) -> NamedPolynomial:
        """The objective, as it is minimised."""
        return -self.all[0].polynomial

    @property
    def equations(self) -> list[Hypothesis]:
        """Those that say something, but for the ones that make a coordinate ±1."""
        of_signs = {equation.source for equation in self.of_signs.values()}
        numbers = [k for k in np.flatnonzero(self.senses == EQUATION) if k not in of_signs]
        return [self.all[k] for k in numbers if self.all[k].polynomial.coefficients]

    @cached_property
    def of_signs(self) -> dict[int, Hypothesis]:
        """The equation of each coordinate that is ±1: the written one that made it so, if any."""
        problem = self._problem
        found = {
            k: Hypothesis(
                NamedPolynomial({(k, k): 0.25, (): -0.25}), f"{problem.labels[k]} is 0 or 1"
            )
            for k in np.flatnonzero(problem.binary).tolist()
        }
        dropped = np.setdiff1d(np.flatnonzero(self.senses == EQUATION), problem.sources)
        for number, p in zip(dropped.tolist(), self.polynomials(dropped), strict=True):
            if p.degree == 2 and len(p.names) == 1 and p.names <= found.keys():
                found[min(p.names)] = Hypothesis(p, self._labels[number], number)
        return found


@dataclass(frozen=True, eq=False, kw_only=True)
class Ansatz:
    """The shape of a lift's identity.

    Attributes
    ----------
    objective, own_objective : NamedPolynomial
        The cost as it was written, and as the SDP holds it.
    slots : list of Slot
    signs : dict
        The equation of each coordinate that is ±1. Its multiplier may be any polynomial.
    multiples : callable
        Gives the monomials by which an equation may be multiplied.
    """

    objective: NamedPolynomial
    own_objective: NamedPolynomial
    slots: list[Slot]
    signs: dict[int, Hypothesis]
    multiples: Callable[[NamedPolynomial], list[Monomial]]

    def divided(self, p: NamedPolynomial) -> tuple[NamedPolynomial, dict[int, NamedPolynomial]]:
        """What is left of a polynomial by the equations of the signs, and their multipliers."""
        return p.divided({k: self.signs[k].polynomial for k in p.names & self.signs.keys()})

    def completed(self, left: NamedPolynomial, multipliers: list[NamedPolynomial]) -> list[Product]:
        """Fit the equations' multipliers to what these leave of the left side.

        The lift has solved some equations and dropped others, so its SDP does not hold theirs.
        Returns each slot with its multiplier, and then those of the signs.
        """
        pairs = list(zip(self.slots, multipliers, strict=True))

        def rest() -> NamedPolynomial:
            return left - NamedPolynomial.total(slot.constraint * each for slot, each in pairs)

        equations = [k for k, slot in enumerate(self.slots) if slot.sense == EQUATION]
        unknowns = [(k, m) for k in equations for m in self.slots[k].basis]
        products = [self.slots[k].constraint * NamedPolynomial({m: 1}) for k, m in unknowns]
        if products:
            weights = _fitted([self.divided(p)[0] for p in products], self.divided(rest())[0])
            fitted: dict[int, dict[Monomial, float]] = {k: {} for k in equations}
            for (k, monomial), weight in zip(unknowns, weights.tolist(), strict=True):
                fitted[k][monomial] = weight
            for k, coefficients in fitted.items():
                pairs[k] = self.slots[k], multipliers[k] + NamedPolynomial(coefficients)
        return pairs + self.of_signs(rest())

    def of_signs(self, p: NamedPolynomial) -> list[Product]:
        """The multiples of the signs' equations that take every square of a sign from p."""
        quotients = sorted(self.divided(p)[1].items())
        return [(Slot((self.signs[k],), EQUATION, []), quotient) for k, quotient in quotients]

    def identity(self, bound: float, grams: Sequence[Array], translated: Translation) -> Identity:
        """The identity with these matrices G, less the solver's noise, in the user's variables."""
        left = self.objective - bound
        varying = NamedPolynomial({m: c for m, c in left.coefficients.items() if m})

        def noise_in(slot: Slot) -> float:
            return _NOISE * (varying.size or 1.0) / (slot.constraint.size or 1.0)

        own_noise = _NOISE * translated(varying).size

        def tidied(slot: Slot, p: NamedPolynomial) -> NamedPolynomial:
            """Drop the noise, unless it is small only because a coordinate's length is."""
            kept = p.without_small(noise_in(slot))
            return kept if translated((p - kept) * slot.constraint).size <= own_noise else p

        squares, multipliers = [], []
        for slot, gram in zip(self.slots, grams, strict=True):
            is_sum = slot.sense == INEQUALITY
            found = squares_of(slot.basis, gram, noise_in(slot)) if is_sum else []
            squares.append([(float(weight), p.without_small(_NOISE)) for weight, p in found])
            total = NamedPolynomial.total(p * p * weight for weight, p in squares[-1])
            multipliers.append(total if is_sum else multiplier_of(slot, gram))
        pairs = [
            (slot, p if slot.sense == INEQUALITY else tidied(slot, p))
            for slot, p in self.completed(left, multipliers)
        ]
        return identity_of(left, pairs, squares, translated)


def multiplier_of(slot: Slot, gram: Array) -> NamedPolynomial:
    """vᵀ G v. For an equation, G holds only a constant."""
    return NamedPolynomial.of_gram([()] if slot.sense == EQUATION else slot.basis, gram)


def identity_of(
    left: NamedPolynomial,
    pairs: list[Product],
    squares: list[list[tuple[float, NamedPolynomial]]],
    translated: Translation,
) -> Identity:
    """State the terms that are not zero. The first slots have these squares, and σ₀ is one term."""
    terms: list[IdentityTerm] = []
    for number, (slot, multiplier) in enumerate(pairs):
        own = squares[number] if number < len(squares) else []
        own = [_with_a_leading_one(weight, translated(p)) for weight, p in own]
        term = IdentityTerm(
            slot.label, _KINDS[slot.sense], translated(multiplier), translated(slot.constraint), own
        )
        if terms and not slot.factors:
            first = terms[0]
            terms[0] = first._replace(
                multiplier=first.multiplier + term.multiplier, squares=first.squares + own
            )
        elif multiplier.coefficients or not slot.factors:
            terms.append(term)
    residual = left - NamedPolynomial.total(slot.constraint * each for slot, each in pairs)
    return Identity(translated(left), terms, translated(residual))


def _with_a_leading_one(weight: float, p: NamedPolynomial) -> tuple[float, NamedPolynomial]:
    """Scale a square so that its largest term of the highest degree has the coefficient 1."""
    sizes = {m: c for m, c in p.coefficients.items() if abs(c) > _LEADING * p.size}
    lead = sizes[max(sizes, key=lambda m: (len(m), abs(sizes[m])))]
    return weight * lead**2, p * (1 / lead)


def _fitted(columns: list[NamedPolynomial], target: NamedPolynomial) -> Array:
    """The weights of these polynomials whose sum is nearest to the target."""
    rows: dict[Monomial, int] = {}
    entries = [
        (rows.setdefault(m, len(rows)), k, c)
        for k, p in enumerate(columns)
        for m, c in p.coefficients.items()
    ]
    if not entries:
        return np.zeros(len(columns))
    i, j, values = map(np.array, zip(*entries, strict=True))
    sizes = np.array([p.size or 1.0 for p in columns])
    table = sp.csr_array((values / sizes[j], (i, j)), (len(rows), len(columns)))
    wanted = np.array([target.coefficients.get(m, 0) for m in rows], float)
    return spla.lsqr(table, wanted, iter_lim=20 * len(columns), **_FIT)[0] / sizes


def monomials_in(degree: int, coordinates: Array, is_sign: Array) -> list[Monomial]:
    """The monomials of these coordinates up to a degree, the 1 first."""
    return as_tuples(monomials_up_to(max(degree, 0), np.sort(coordinates), is_sign))
