"""The blocks of a moment relaxation, traced back to the constraints that the user wrote."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..numerics import Array, Monomial, NamedPolynomial, as_tuples
from .ansatz import Ansatz, Hypotheses, Hypothesis, Slot, as_hypothesis, monomials_in
from .boxes import box_of
from .lasserre import MomentBlock
from .unrelaxed import EQUATION, INEQUALITY, Polynomial


class Built(NamedTuple):
    """The problem after all its strengthening, and the `blocks` and `factors` of its program."""

    problem: Polynomial
    blocks: list[MomentBlock]
    factors: Array


def _entries(built: Built) -> Iterator[tuple[int, int, Any]]:
    """For each polynomial of each block but the equations: the block, its form and its place."""
    for number, block in enumerate(built.blocks):
        if block.cone.is_matrix:
            size = len(block.basis)
            forms = block.forms.reshape(block.cone.order, -1)[::size, ::size]
            for (i, j), form in np.ndenumerate(forms):
                yield number, int(form), np.s_[i * size : (i + 1) * size, j * size : (j + 1) * size]
        elif block.cone.kind != "free":
            for place, form in enumerate(block.forms):
                yield number, int(form), place


def moment_ansatz(
    problem: Polynomial,
    built: Built,
    hypotheses: Hypotheses,
    groups: list[Array],
    order: int,
    solved: int,
) -> Ansatz:
    """The slots of the blocks, and then one for each equation.

    `groups` has the coordinates of each moment matrix, with the `solved` that equations removed.
    """
    strong = built.problem
    cost, *forms = NamedPolynomial.listed_in(strong.forms)
    own = list(map(as_hypothesis, forms, strong.senses))
    limits = _limits(problem, hypotheses)

    slots = []
    for number, form, _ in _entries(built):
        basis = as_tuples(built.blocks[number].basis)
        if form == 0:
            slots.append(Slot((), INEQUALITY, basis))
            continue
        k, source = form - 1, int(strong.sources[form - 1])
        single = hypotheses.all[source] if source > 0 else Hypothesis(own[k], "implied")
        factors = limits[-1 - source] if source < 0 else (single,)
        slots.append(Slot(factors, int(strong.senses[k]), basis, own[k]))

    equations = hypotheses.equations + _of_equal_limits(problem, limits)
    # Where a combination of higher equations was solved, each is multiplied as a linear one is.
    is_combined = solved > sum(each.polynomial.degree == 1 for each in equations)
    multiples = _Multiples(groups, problem.binary, order, is_combined)
    is_written_equation = (strong.senses == EQUATION) & (strong.sources > 0)
    held = {strong.sources[k]: own[k] for k in np.flatnonzero(is_written_equation)}
    slots += [Slot((h,), EQUATION, multiples(h.polynomial), held.get(h.source)) for h in equations]
    return Ansatz(
        objective=hypotheses.cost,
        own_objective=cost,
        slots=slots,
        signs=hypotheses.of_signs,
        multiples=multiples,
    )


class _Multiples:
    """Gives the monomials that multiply an equation: those of each group that holds it."""

    def __init__(
        self, groups: list[Array], is_sign: Array, order: int, are_all_linear: bool
    ) -> None:
        self._is_sign, self._order, self._are_all_linear = is_sign, order, are_all_linear
        self._groups_with = defaultdict(list)
        for group in groups:
            for k in group.tolist():
                self._groups_with[k].append(group)

    def __call__(self, equation: NamedPolynomial) -> list[Monomial]:
        degree = 2 * self._order - (1 if self._are_all_linear else equation.degree)
        names = equation.names
        monomials: dict[Monomial, None] = {(): None}
        for group in self._groups_with[min(names, default=-1)]:
            if names <= set(group.tolist()):
                monomials |= dict.fromkeys(monomials_in(degree, group, self._is_sign))
        return list(monomials)


def _of_equal_limits(
    problem: Polynomial, limits: dict[int, tuple[Hypothesis, Hypothesis]]
) -> list[Hypothesis]:
    """The equation of each coordinate whose two limits are the same."""
    fixed = np.flatnonzero(problem.limits[0] == problem.limits[1]).tolist()
    return [
        Hypothesis(limits[k][0].polynomial, f"equal bounds of {problem.labels[k]}")
        for k in fixed
        if k in limits
    ]


def _limits(
    problem: Polynomial, hypotheses: Hypotheses
) -> dict[int, tuple[Hypothesis, Hypothesis]]:
    """The lower and the upper limit of each coordinate that has both: written, or else implied."""
    box = box_of(problem)
    forms, coordinates, values, sides = problem.single_limits
    keys = zip(coordinates.tolist(), sides.tolist(), values.tolist(), strict=True)
    stated = dict(zip(keys, problem.sources[forms - 1].tolist(), strict=True))

    def limit(k: int, side: float, value: float) -> Hypothesis:
        if (k, side, value) in stated:
            written = hypotheses.all[stated[k, side, value]]
            if written.polynomial.degree == 1:
                return written
        distance = NamedPolynomial({(k,): -side, (): side * value}) * float(problem.to_model[k, k])
        return Hypothesis(distance, f"implied bound on {problem.labels[k]}")

    boxed = np.flatnonzero(np.isfinite(box).all(axis=0) & ~problem.binary).tolist()
    return {k: (limit(k, -1.0, float(box[0, k])), limit(k, 1.0, float(box[1, k]))) for k in boxed}


def moment_grams(ansatz: Ansatz, built: Built, blocks: list[Array]) -> list[Array]:
    """The G of each slot, from the blocks of a solution's x. Those of the equations are zero."""
    grams = [np.zeros((1, 1)) for _ in ansatz.slots]
    for k, (number, form, place) in enumerate(_entries(built)):
        slot = ansatz.slots[k]
        scale = abs(built.factors[form]) if form else 1.0
        if len(slot.factors) == 2:  # the block has the two limits with slopes of 1
            coordinate = min(slot.factors[0].polynomial.names)
            scale /= -slot.constraint.coefficients[coordinate, coordinate]
        grams[k] = scale * np.atleast_2d(blocks[number][place])
    return grams
