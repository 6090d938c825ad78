"""What a lift can show its user: itself as mathematics, its moments, duals and identity."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..numerics import Array, Monomial, NamedPolynomial, monomial_text, substitution
from ..problems import Identity, Solution
from ..support import InputError
from .ansatz import Ansatz, Hypotheses, multiplier_of
from .lifted import Lifted
from .outline import Outline, Outliner, ShownMatrix
from .own_variables import OwnVariables
from .smooth_search import with_least_epigraphs
from .unrelaxed import EQUATION, IN_CONE

# `print` shows a lift with at most so many coordinates, and so many constraints.
_MOST_SHOWN = 12, 40


@dataclass(frozen=True, eq=False)
class ReadableLift(Lifted):
    """A lift of either kind. Each says which polynomials it multiplies, and the rest follows."""

    @abstractmethod
    def _ansatz(self, hypotheses: Hypotheses) -> Ansatz:
        """The shape of its identity."""

    @abstractmethod
    def _grams(self, solution: Solution) -> list[Array]:
        """The matrix G of each slot's multiplier."""

    @abstractmethod
    def _own_moments(self, solution: Solution) -> dict[Monomial, float]:
        """The value of each monomial of the coordinates that the relaxation holds."""

    @abstractmethod
    def _monomials_to_list(self) -> list[Monomial]:
        """The monomials of the user's variables that may have a moment, by their numbers."""

    @abstractmethod
    def _shown(self) -> tuple[str, list[ShownMatrix]]:
        """Its title, and its matrices."""

    @property
    def solved_coordinates(self) -> dict[int, NamedPolynomial]:
        """Those that equations have removed, in terms of the others."""
        return {}

    @property
    def has_cuts(self) -> bool:
        """Whether its SDP holds inequalities that `tighten` or `certify` has added."""
        return False

    @property
    def has_its_model(self) -> bool:
        """Whether it was lifted in this process."""
        return self.written is not None and self.written.provenance is not None

    @cached_property
    def own_variables(self) -> OwnVariables:
        """The way to the user's variables."""
        return OwnVariables(self.problem)

    @cached_property
    def hypotheses(self) -> Hypotheses:
        """The model's own polynomials."""
        if self.written is None or not self.has_its_model:
            raise InputError(
                "solution: an archive does not keep the model's constraints; lift it again"
            )
        return Hypotheses(self.problem, self.written)

    @cached_property
    def ansatz(self) -> Ansatz:
        """Which polynomials it multiplies, and by what."""
        return self._ansatz(self.hypotheses)

    def point_at(self, values: Mapping[str, Any]) -> Array:
        """The w nearest to these values of the variables, by their names."""
        return with_least_epigraphs(self.problem, self.own_variables.point_at(values))

    def in_mathematics(self) -> Outline | None:
        """The relaxation written out, if it is small."""
        sizes = self.problem.order - 1, self.problem.form_count - 1
        if not self.has_its_model or np.any(np.greater(sizes, _MOST_SHOWN)):
            return None
        title, matrices = self._shown()
        outliner = Outliner(self.ansatz, self.own_variables, matrices)
        return outliner.outline(title, self.sign, self.solved_coordinates)

    def _mean_under(self, solution: Solution) -> Callable[[NamedPolynomial], float]:
        """The function ⟨p⟩. It gives NaN where the relaxation lacks a monomial."""
        moments, signs = self._own_moments(solution), np.flatnonzero(self.problem.binary).tolist()
        squares = {k: NamedPolynomial({(k, k): 1, (): -1}) for k in signs}
        kept = {k: NamedPolynomial({(k,): 1}) for k in range(self.problem.order - 1)}
        solved = substitution(kept | self.solved_coordinates)

        def mean(p: NamedPolynomial) -> float:
            terms = solved(p).divided(squares)[0].coefficients.items()
            return float(sum(value * moments.get(monomial, math.nan) for monomial, value in terms))

        return mean

    def moments_in(self, solution: Solution) -> dict[str, Any]:
        """Each monomial of the user's variables whose mean the relaxation determines."""
        if self.written is None:
            raise InputError("solution: it does not know your variables; lift the model again")
        mean, problem = self._mean_under(solution), self.problem
        images = [t * 1.0 for t in self.own_variables.in_coordinates]
        in_coordinates = substitution(dict(enumerate(images)))
        moments = {}
        for monomial in sorted(set(self._monomials_to_list()), key=lambda m: (len(m), m)):
            if problem.epigraphs[list(monomial)].any():
                continue
            value = mean(in_coordinates(NamedPolynomial({monomial: 1})))
            if not math.isnan(value):
                moments[monomial_text(tuple(problem.labels[k] for k in monomial))] = value
        return moments

    def _least_cost(self, solution: Solution) -> float:
        """The bound on the cost that the solution's multipliers stand for."""
        return self.sign * (solution.bound if solution.certificate.has_met else solution.value)

    def identity_in(self, solution: Solution) -> Identity:
        """The certificate of the solution's bound."""
        variables, bound = self.own_variables, self._least_cost(solution)
        identity = self.ansatz.identity(bound, self._grams(solution), variables.in_floats)
        identity = replace(identity, integers=variables.integers)
        surplus = bound - self.sign * solution.bound
        if math.isinf(surplus):
            return replace(identity, caution="no bound is proved, so the left side may be negative")
        return identity.raised_by(surplus) if surplus > 0 else identity

    def duals_in(self, solution: Solution) -> list[Any] | None:
        """The dual of each constraint of the model, in CVXPY's signs."""
        if self.written is None or self.written.provenance is None:
            return None
        return self.written.provenance.duals(self._written_multipliers(solution))

    def _written_multipliers(self, solution: Solution) -> Array:
        """For each written polynomial, the mean of all that multiplies it in the identity."""
        ansatz, mean, senses = self.ansatz, self._mean_under(solution), self.hypotheses.senses
        multipliers = list(map(multiplier_of, ansatz.slots, self._grams(solution)))
        means = np.zeros(len(senses))
        left = ansatz.objective - self._least_cost(solution)
        for slot, multiplier in ansatz.completed(left, multipliers):
            for k, factor in enumerate(slot.factors):
                others = (each.polynomial for each in slot.factors[:k] + slot.factors[k + 1 :])
                means[factor.source] += mean(multiplier * NamedPolynomial.product(others))
        return np.where(np.isin(senses, (EQUATION, IN_CONE)), -means, means)
