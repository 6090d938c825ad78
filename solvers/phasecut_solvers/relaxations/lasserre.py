"""Lasserre's relaxation of a polynomial problem (Lasserre, 2001), as a cone program.

Give each monomial m an unknown *moment* L(m), with L(1) = 1, and extend L linearly. Let v list the
monomials up to the degree k. At a feasible point, v vᵀ ⪰ 0, and -g v vᵀ ⪰ 0 for each constraint
g ≤ 0. So the relaxation of order k is

    minimise L(f)   with   L(v vᵀ) ⪰ 0,   L(-g v vᵀ) ⪰ 0 for g ≤ 0,   L(h m) = 0 for h = 0,

where v and m are shortened so that no degree exceeds 2k. The first matrix is the *moment matrix*,
and the others are *localizing matrices*.

There are far fewer moments than entries. So the moments are the y of our standard form, and those
matrices its slack. Its x then writes f minus the bound as sums of squares times the constraints.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..numerics import (
    ONE,
    Array,
    Cone,
    ConeProgram,
    Terms,
    all_products,
    degrees_of,
    distinct_rows,
    matrix_with,
    monomials_up_to,
    padded,
    power_of_two_above,
    program_of,
    suspected_repeats,
)
from ..problems import SDP, Origin
from .grouping import constraint_marks, lies_within
from .moment_equations import standard_monomials
from .unrelaxed import EQUATION, INEQUALITY, Polynomial

_ONLY_THE_ONE = np.full((1, 1), ONE)


class MomentBlock(NamedTuple):
    """One cone, whose entry e is L(p · monomials[e]), with p the polynomial number forms[e].

    For a matrix, `basis` holds the monomials v that each of its polynomials multiplies.
    """

    name: str
    cone: Cone
    forms: Array
    monomials: Array
    basis: Array = _ONLY_THE_ONE


class MomentProgram(NamedTuple):
    """A relaxation, the monomial of each entry of its y, and the v of each moment matrix.

    The polynomials of the `blocks` are the 1, and then each constraint's form times its factor.
    """

    sdp: SDP
    monomials: Array
    bases: list[Array]
    blocks: list[MomentBlock]
    factors: Array


def matrix_names(count: int) -> list[str]:
    """The names of so many moment matrices."""
    return ["M"] if count == 1 else [f"M{number}" for number in range(1, count + 1)]


def moment_program(
    problem: Polynomial, cliques: list[Array], order: int, sign: float, joint_order: int
) -> MomentProgram:
    """Build the relaxation. Its first blocks are the moment matrices of these cliques, in turn.

    It also holds the one matrix of any `joint_order` above 1, and so is no weaker than that.
    """
    builder = _MomentBuilder(problem, order)
    multiplied = _constraints_by_clique(problem, cliques)
    names = matrix_names(len(cliques))
    for name, clique, constraints in zip(names, cliques, multiplied, strict=True):
        builder.add_clique(name, clique, constraints, order)
    if joint_order > 1:
        whole = np.unique(np.concatenate(cliques))
        [constraints] = _constraints_by_clique(problem, [whole])
        builder.add_clique(f"matrix of order {joint_order}", whole, constraints, joint_order)
    blocks = builder.blocks()

    # Polynomial 0 is the 1, for the moment matrices. Every other must lie in its cone, and so an
    # inequality changes its sign. Each is divided by a power of two near its largest coefficient.
    sizes = problem.shared_in_cones(problem.largest(problem.forms.form, problem.forms.value))
    factors = np.where(problem.has_sense(INEQUALITY), -1.0, 1.0) / power_of_two_above(sizes)
    members = problem.forms.scaled(factors).taken(np.arange(1, problem.form_count))
    members = Terms.stacked([Terms.constants([1.0]), members])
    forms = np.concatenate([block.forms for block in blocks])
    monomials = np.vstack([padded(block.monomials, 2 * order) for block in blocks])
    entries = (members.taken(forms) * Terms.of_monomials(monomials)).with_signs(problem.binary)

    # Row 0 belongs to the monomial 1. The slack is c - Aᵀy, and the dual maximises bᵀy.
    cost = problem.forms.only(0)
    is_constant = cost.degrees == 0
    terms = Terms.stacked([entries, cost.where(~is_constant)])
    moments, rows = distinct_rows(terms.monomial)
    values = np.where(rows == 0, terms.value, -terms.value)
    table = matrix_with(rows, terms.form, values, terms.error, (len(moments), terms.count))
    program = _without_repeated_equations(program_of([block.cone for block in blocks], table))
    origin = Origin(
        source="model",
        sign=-sign,
        offset=sign * cost.value[is_constant].sum(),
        offset_error=float(cost.error[is_constant].sum()),
        dualised=True,
        has_natural_units=True,
        names=tuple(block.name for block in blocks),
    )
    sdp = SDP.of_program(program).with_origin(origin)
    return MomentProgram(sdp, moments[1:], builder.bases[: len(cliques)], blocks, factors)


def _without_repeated_equations(program: ConeProgram) -> ConeProgram:
    """Leave out each L(h m) = 0 that the others imply, if only up to rounding.

    Such an equation spoils the Newton steps. Presolve must keep it unless it repeats the others
    exactly, but a relaxation is valid with any choice of multiples.
    """
    free = np.flatnonzero(program.columns("free"))
    if len(free) == 0:
        return program
    groups = suspected_repeats(program.equations_at(free).value)
    repeats = [column for rows, _ in groups for column in free[rows]]
    kept = np.setdiff1d(np.arange(program.table.shape[1]), repeats)
    cones = [*program.cones[:-1], Cone("free", len(free) - len(repeats))]
    return program_of(cones, program.table[:, kept])


def _constraints_by_clique(problem: Polynomial, cliques: list[Array]) -> list[Array]:
    """For each clique, the numbers of the constraints whose coordinates it holds all."""
    numbers = np.repeat(np.arange(len(cliques)), [len(clique) for clique in cliques])
    entries = np.ones(len(numbers)), (numbers, np.concatenate(cliques))
    members = sp.csr_array(entries, (len(cliques), problem.order - 1))
    marks = constraint_marks(problem)
    may_be_multiplied = lies_within(marks, members.sum(axis=0) > 0)
    shared: Any = sp.csr_array(members @ marks.T)
    shared.sort_indices()
    is_held = shared.data == np.diff(marks.indptr)[shared.indices]
    is_held &= may_be_multiplied[shared.indices]
    spans = map(slice, shared.indptr[:-1], shared.indptr[1:])
    return [shared.indices[span][is_held[span]] for span in spans]


class _MomentBuilder:
    """Collects the blocks, clique by clique. A constraint that gets no matrix holds on average.

    Attributes
    ----------
    bases : list of array
        The monomials that index each moment matrix.
    """

    def __init__(self, problem: Polynomial, order: int) -> None:
        self._problem = problem
        self._order = order
        self._senses = np.append(INEQUALITY, problem.senses)  # by the number of the form
        self._degrees = problem.forms.form_degrees
        self.bases: list[Array] = []
        self._moment_matrices: list[MomentBlock] = []
        self._localizing_matrices: list[MomentBlock] = []
        self._has_matrix = np.zeros(problem.form_count, bool)
        self._has_matrix[0] = True  # the cost is no constraint
        # Each row is the number of an equation, and then a monomial that multiplies it.
        self._multiples = [self._pairs(problem.forms_with(EQUATION), _ONLY_THE_ONE)]

    def _pairs(self, forms: Array, monomials: Array) -> Array:
        """Pair each of these forms with each of these monomials."""
        return all_products(forms[:, None], padded(monomials, 2 * self._order))

    def _multiples_up_to(self, degree: int, equations: Array, clique: Array) -> Array:
        """Pair each equation with the clique's monomials that keep its degree within this one."""
        pairs = [self._pairs(equations[:0], _ONLY_THE_ONE)]
        degrees = self._degrees[equations]
        for own_degree in np.unique(degrees[degrees <= degree]):
            monomials = monomials_up_to(int(degree - own_degree), clique, self._problem.binary)
            pairs.append(self._pairs(equations[degrees == own_degree], monomials))
        return np.vstack(pairs)

    def _basis(self, degree: int, equations: Array, clique: Array) -> Array:
        """The clique's monomials up to this degree, less one for each null vector."""
        monomials = monomials_up_to(degree, clique, self._problem.binary)
        if not np.any(self._degrees[equations] <= degree):
            return monomials
        pairs = self._multiples_up_to(degree, equations, clique)
        null_vectors = self._problem.forms.taken(pairs[:, 0]) * Terms.of_monomials(pairs[:, 1:])
        return standard_monomials(monomials, null_vectors.with_signs(self._problem.binary))

    def add_clique(self, name: str, clique: Array, constraints: Array, order: int) -> None:
        """Add a moment matrix, and multiply these constraints by the clique's monomials."""
        equations = constraints[self._senses[constraints] == EQUATION]
        if len(equations):
            self._multiples.append(self._multiples_up_to(2 * order, equations, clique))
        bases = {order: self._basis(order, equations, clique)}
        self.bases.append(bases[order])
        self._moment_matrices.append(_matrix(name, np.zeros((1, 1), int), bases[order]))

        # An inequality is a matrix constraint of order 1.
        inequalities = constraints[self._senses[constraints] == INEQUALITY]
        matrices = list(inequalities.reshape(-1, 1, 1))
        for cone, forms in self._problem.cone_forms:
            if cone.is_matrix and forms[0] in constraints:
                matrices.append(forms.reshape(cone.order, cone.order))
        for forms in matrices:
            degree = max(int(2 * order - self._degrees[forms].max()) // 2, 0)
            if degree not in bases:
                bases[degree] = self._basis(degree, equations, clique)
            if len(bases[degree]) > 1:
                own_name = f"localizing matrix {len(self._localizing_matrices) + 1}"
                self._localizing_matrices.append(_matrix(own_name, forms, bases[degree]))
                self._has_matrix[forms] = True

    def blocks(self) -> list[MomentBlock]:
        """All the blocks, with the moment matrices first."""
        blocks = self._moment_matrices + self._localizing_matrices
        plain = np.flatnonzero((self._senses == INEQUALITY) & ~self._has_matrix)
        if len(plain):
            blocks.append(_on_average("inequalities", Cone("nonnegative", len(plain)), plain))
        for number, (cone, forms) in enumerate(self._problem.cone_forms, 1):
            if not self._has_matrix[forms[0]]:
                blocks.append(_on_average(f"cone {number}", cone, forms))
        pairs, _ = distinct_rows(np.vstack(self._multiples))
        if len(pairs):
            cone = Cone("free", len(pairs))
            blocks.append(MomentBlock("equations", cone, pairs[:, 0], pairs[:, 1:]))
        return blocks


def _matrix(name: str, forms: Array, basis: Array) -> MomentBlock:
    """The block L(G ⊗ v vᵀ), for a square array G of forms and the monomials v."""
    size = len(basis)
    basis = padded(basis, max(int(degrees_of(basis).max()), 1))
    places = np.tile(np.arange(size), len(forms))
    monomials = all_products(basis[places], basis[places])
    entries = np.repeat(np.repeat(forms, size, axis=0), size, axis=1).ravel()
    return MomentBlock(name, Cone("symmetric", len(places)), entries, monomials, basis)


def _on_average(name: str, cone: Cone, forms: Array) -> MomentBlock:
    """The block that holds L of these forms themselves."""
    return MomentBlock(name, cone, forms, np.full((len(forms), 1), ONE))
