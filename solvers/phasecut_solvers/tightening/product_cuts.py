"""Cuts that multiply a linear constraint by another constraint.

The product of two non-negative factors is not negative, and is linear in X = w wᵀ. This is the
reformulation-linearisation technique of Sherali and Adams (1990). A member of a cone stays one when
a non-negative factor multiplies it (Sturm and Zhang, 2003).
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
import scipy.sparse as sp

from ..numerics import (
    Array,
    Cone,
    Inexact,
    Terms,
    enclosed_product,
    entries_of,
    power_of_two_above,
    root_from_below,
    stacked_rows,
)
from ..relaxations import EQUATION, IN_CONE, INEQUALITY, Cuts, Quadratic, rows_of_forms
from .cuts import Family, Key, Moments, held_positions, labels_in_cuts, most_violated

# A cone's product is as large as the cone, so a round adds only this share of its usual number.
_SHARE_OF_CONES = 0.1


def _is_elsewhere(problem: Quadratic) -> Array:
    """(n + 1,) a mask of the entries of w on which cuts cannot act."""
    return ~np.isin(np.arange(problem.order), held_positions(problem))


class _Factors:
    """The linear constraints of one sense whose terms all lie in the last matrix.

    Attributes
    ----------
    rows : (k, n + 1) Inexact
        Each is a g of norm about 1, with gᵀw ≥ 0, or gᵀw = 0.
    numbers : (k,) int array
        Their numbers among the problem's constraints.
    """

    def __init__(self, problem: Quadratic, sense: int) -> None:
        self._labels = problem.labels
        self._sense = sense
        numbers, rows = problem.linear_constraints
        norms = np.sqrt((rows.value**2).sum(axis=1))
        is_within_matrix = (abs(rows.value) + rows.error) @ _is_elsewhere(problem) == 0
        chosen = (problem.senses[numbers - 1] == sense) & is_within_matrix & (norms > 0)
        # The problem states its inequalities as ≤ 0, hence the minus sign.
        self.rows = _scaled(rows[chosen], -1 / power_of_two_above(norms[chosen] / np.sqrt(2)))
        self.numbers = numbers[chosen]

    def label(self, place: int) -> str:
        """Describe one of them, as a bound or by its first coordinates."""
        g, number = self.rows.value[[place]], self.numbers[place]
        coordinates = np.sort(g.indices[g.indices < len(self._labels)])
        names = [self._labels[k] for k in coordinates[:2]]
        if len(coordinates) == 1 and self._sense == INEQUALITY:
            side = "lower" if g[0, coordinates[0]] > 0 else "upper"
            return f"{side} bound on {names[0]} (#{number})"
        if len(coordinates) > 2:
            names.append("…")
        return f"constraint #{number} on {', '.join(names)}"


def _products(left: Inexact, right: Inexact) -> Terms:
    """The forms (left[k] · w) (right[k] · w)."""
    return Terms.affine(left) * Terms.affine(right)


def _scaled(rows: Inexact, factors: Array) -> Inexact:
    """Multiply each row by its factor."""
    return enclosed_product(Inexact.exact(sp.diags_array(factors)), rows)


class SquaredEquations(Family):
    """The cut (aᵀw)² = 0 for each linear equation aᵀw = 0.

    It makes a a null vector of X, and so implies (aᵀw) wᵢ = 0 for every i. The presolve restricts
    X to that face of the cone, where the problem has an interior again.
    """

    def __init__(self, problem: Quadratic) -> None:
        self._factors = _Factors(problem, EQUATION)

    def first(self) -> list[Key]:
        """The key of every linear equation, since each square is used from the start."""
        return [(place,) for place in range(len(self._factors.numbers))]

    def violated(self, moments: Moments, most: int, in_use: Sequence[Key]) -> list[Key]:
        """An empty list, since every square is in use already."""
        return []

    def stated(self, keys: Sequence[Key]) -> Cuts:
        """Each is an equation."""
        factors = self._factors.rows[np.ravel(keys)]
        return Cuts(_products(factors, factors), np.full(len(keys), EQUATION))

    def label(self, key: Key) -> str:
        """Such as "(constraint #1 on x[0], x[1])² = 0"."""
        return f"({self._factors.label(key[0])})² = 0"


class LinearProducts(Family):
    """The cuts (gᵀw) (hᵀw) ≥ 0. The left factor is a linear inequality.

    The right one is another, or (1 ± s) / 2 for a sign s. A key holds the places of the two.
    """

    def __init__(self, problem: Quadratic) -> None:
        self._problem = problem
        self._left = _Factors(problem, INEQUALITY)
        self._signs = np.flatnonzero(problem.binary & ~_is_elsewhere(problem)[:-1])
        identity = sp.eye_array(problem.order, format="csr")
        ones = identity[np.full(len(self._signs), problem.order - 1)]
        signs = identity[self._signs]
        halves = Inexact.exact(sp.vstack([ones + signs, ones - signs]) / 2)
        self._right = stacked_rows([self._left.rows, halves])

    def _limits(self) -> tuple[dict[int, int], dict[int, int]]:
        """The place of each coordinate's tightest lower limit, and of its upper one."""
        numbers, coordinates, limits, sides = self._problem.single_limits
        tightest = self._problem.limits[(sides > 0).astype(int), coordinates]
        is_used = (limits == tightest) & np.isin(numbers, self._left.numbers)
        places = np.searchsorted(self._left.numbers, numbers)
        lower, upper = (
            dict(zip(coordinates[mask].tolist(), places[mask].tolist(), strict=True))
            for mask in (is_used & (sides < 0), is_used & (sides > 0))
        )
        return lower, upper

    def first(self) -> list[Key]:
        """The product of each coordinate's two limits. Without it, nothing may limit its square."""
        lower, upper = self._limits()
        return [tuple(sorted((lower[k], upper[k]))) for k in lower if k in upper]

    def envelopes(self) -> list[Key]:
        """Those of the limits of two coordinates that are multiplied."""
        _, i, j, _ = self._problem.entries
        pairs = set(zip(i[i < j].tolist(), j[i < j].tolist(), strict=True))
        sides = list(product(self._limits(), repeat=2))
        return [
            tuple(sorted((one[a], other[b])))
            for a, b in sorted(pairs)
            for one, other in sides
            if a in one and b in other
        ]

    def violated(self, moments: Moments, most: int, in_use: Sequence[Key]) -> list[Key]:
        """All pairs are tried."""
        if not len(self._left.numbers) or not self._problem.matrices[-1].anchored:
            return []
        # Entry (p, q) is left[p]ᵀ X right[q]. The part above the diagonal has each pair once.
        images = self._left.rows.value[:, moments.held] @ moments.X
        products = (self._right.value[:, moments.held] @ images.T).T
        places = most_violated(np.triu(-products, 1).ravel(), most)
        return list(map(tuple, np.column_stack(np.divmod(places, products.shape[1])).tolist()))

    def stated(self, keys: Sequence[Key]) -> Cuts:
        """Each is minus the product, which is at most zero."""
        left, right = np.array(keys).T
        forms = -_products(self._right[left], self._right[right])
        return Cuts(forms, np.full(len(keys), INEQUALITY))

    def label(self, key: Key) -> str:
        """Such as "lower bound on x[0] (#1) × (1 - s2)"."""
        left, right = key
        if right < len(self._left.numbers):
            return f"{self._left.label(left)} × {self._left.label(right)}"
        is_minus, place = divmod(right - len(self._left.numbers), len(self._signs))
        sign = labels_in_cuts(self._problem)[self._signs[place]]
        return f"{self._left.label(left)} × (1 {'-' if is_minus else '+'} {sign})"


class ConeProducts(Family):
    """The cuts ‖(gᵀw) A w‖ ≤ (gᵀw) (bᵀw), for a linear inequality and a cone ‖A w‖ ≤ bᵀw.

    A convex quadratic inequality, such as a ball, counts as a cone. A key holds the places of the
    inequality and of the cone.
    """

    def __init__(self, problem: Quadratic) -> None:
        self._factors = _Factors(problem, INEQUALITY)
        is_of_use = len(self._factors.numbers) > 0 and problem.matrices[-1].anchored
        #: The rows (b, A) of each cone, by the number of its first constraint.
        self._cones = list(_cones_of(problem).items()) if is_of_use else []

    @property
    def is_empty(self) -> bool:
        """Whether the problem has no such cuts at all."""
        return not self._cones

    def violated(self, moments: Moments, most: int, in_use: Sequence[Key]) -> list[Key]:
        """All pairs are tried."""
        if self.is_empty:
            return []
        images = (self._factors.rows.value[:, moments.held] @ moments.X).T
        members = [rows.value[:, moments.held] @ images for _, rows in self._cones]
        violations = np.array([np.linalg.norm(each[1:], axis=0) - each[0] for each in members]).T
        places = most_violated(violations.ravel(), 1 + int(_SHARE_OF_CONES * most))
        return list(map(tuple, np.column_stack(np.divmod(places, len(self._cones))).tolist()))

    def form_count(self, key: Key) -> int:
        """One for each entry of the cone's member."""
        _, rows = self._cones[key[1]]
        return int(rows.shape[0])

    def stated(self, keys: Sequence[Key]) -> Cuts:
        """Each is a second-order cone of its own."""
        counts = [self.form_count(key) for key in keys]
        left = self._factors.rows[np.repeat([factor for factor, _ in keys], counts)]
        right = stacked_rows([self._cones[cone][1] for _, cone in keys])
        cones = tuple(Cone("second-order", count) for count in counts)
        return Cuts(_products(left, right), np.full(sum(counts), IN_CONE), cones)

    def label(self, key: Key) -> str:
        """Such as "upper bound on x[0] (#2) × the cone of constraint #1"."""
        number, _ = self._cones[key[1]]
        return f"{self._factors.label(key[0])} × the cone of constraint #{number}"


def _cones_of(problem: Quadratic) -> dict[int, Inexact]:
    """The second-order cones within the last matrix, as rows of norm up to 1, by constraint."""
    marks = problem.expansion.coordinates_of_forms(problem.order - 1)
    is_within_matrix = marks @ _is_elsewhere(problem)[:-1] == 0
    degrees = problem.expansion.form_degrees
    numbers, linear_rows = problem.linear_constraints
    cones = {}
    for cone, forms in problem.cone_forms:
        if not cone.is_matrix and is_within_matrix[forms].all() and degrees[forms].max() == 1:
            cones[int(forms[0])] = linear_rows[np.searchsorted(numbers, forms)]
    is_inequality = problem.has_sense(INEQUALITY)
    for number in np.flatnonzero(is_inequality & is_within_matrix & (degrees == 2)).tolist():
        rows = _as_cone(problem.expansion.only(number), problem.order)
        if rows is not None:
            cones[number] = rows
    sizes = {number: power_of_two_above(abs(rows.value).max()) for number, rows in cones.items()}
    return {k: _scaled(rows, np.full(rows.shape[0], 1 / sizes[k])) for k, rows in cones.items()}


def _as_cone(form: Terms, order: int) -> Inexact | None:
    """Rows of a second-order cone that this form ≤ 0 implies, or None unless it is convex.

    Scaled, the form is at least ‖F x‖² + l for an affine l. The cone is ‖(1 + l, 2 F x)‖ ≤ 1 - l.
    """
    is_product = form.degrees == 2
    form = form.scaled(1 / power_of_two_above(np.abs(form.value[is_product]).max(keepdims=True)))
    _, places, values, errors = entries_of(rows_of_forms(form.where(is_product), order))
    i, j = np.divmod(places, order)
    F = root_from_below(i, j, values, errors)
    if F is None:
        return None
    images = sp.csr_array((2 * F.data, (F.row, np.unique(i)[F.col])), (F.shape[0], order))
    affine = form.where(~is_product).as_affine_rows(order)
    one = Inexact.exact(np.eye(1, order, order - 1))
    return stacked_rows([one - affine, one + affine, Inexact.exact(images)])
