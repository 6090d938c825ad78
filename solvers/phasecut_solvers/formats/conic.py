"""A conic problem with cones on its variables and on its constraints, as an `SDP`.

    minimise cᵀu + c₀   subject to   u ∈ K_u  and  A u + b ∈ K_g.

Either this or its dual can be our standard form. We take the one with fewer equations. A symmetric
matrix is listed as its lower triangle, by columns.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..numerics import EPSILON, Array, Cone, Inexact, Pair, Reduction, last_bits
from ..problems import SDP, Origin, Readout, as_unit_diagonal, sdp_behind
from ..support import InputError
from .limits import MAX_ORDER
from .rotated import evening_factors, given_in_plain_cones, in_plain_cones, translated_program

#: Each kind of domain, and the kind of cone that holds it in our standard form.
_OUR_KINDS = {
    "free": "free",
    "nonnegative": "nonnegative",
    "nonpositive": "nonnegative",
    "second-order": "second-order",
    "rotated": "second-order",
    "triangle": "symmetric",
}
#: The dual of every other kind of domain is of the same kind.
_DUAL_KINDS = {"free": "zero", "zero": "free"}


class Domain(NamedTuple):
    """A run of coordinates, and the cone that holds it: "zero", or one of `_OUR_KINDS`.

    A triangle lists a semidefinite matrix, with the entries off its diagonal times `stretch`.
    """

    name: str
    kind: str
    order: int
    stretch: float = 1.0

    @classmethod
    def of_scalars(cls, name: str, kind: str, length: int) -> Domain:
        """The domain of so many scalars. CBF and MOSEK both stretch a triangle of them by √2.

        Its `length` is another if no triangle has this one.
        """
        if kind == "triangle":
            return cls(name, kind, math.isqrt(2 * abs(length)), math.sqrt(2))
        return cls(name, kind, length)

    @property
    def length(self) -> int:
        """Its number of coordinates."""
        return self.order * (self.order + 1) // 2 if self.kind == "triangle" else self.order

    def dual(self) -> Domain:
        """The dual cone: the vectors whose dot product with each of this one's is at least 0.

        An entry off the diagonal counts twice in ⟨X, S⟩, so the two stretches multiply to 2.
        """
        return self._replace(kind=_DUAL_KINDS.get(self.kind, self.kind), stretch=2 / self.stretch)


def triangle_position(i: Array, j: Array, order: Array) -> Array:
    """Where the entry (i, j) with i ≥ j stands in a lower triangle that is listed by columns."""
    return j * order - j * (j - 1) // 2 + i - j


def _triangle_entry(position: Array, order: Array | int) -> tuple[Array, Array]:
    """The entry (i, j) at this position in a lower triangle, which undoes `triangle_position`.

    Counted from the end, the columns have 1, 2, 3, … entries, so the last k hold k (k + 1) / 2.
    Solving that for k gives the number of columns after the entry's own.
    """
    from_end = order * (order + 1) // 2 - 1 - position
    later_columns = ((np.sqrt(8 * from_end + 1) - 1) // 2).astype(np.int64)
    later_rows = from_end - later_columns * (later_columns + 1) // 2
    return order - 1 - later_rows, order - 1 - later_columns


def starts_of(domains: Sequence[Domain]) -> Array:
    """The first coordinate of each domain, and then the number of all."""
    return np.cumsum([0, *(domain.length for domain in domains)])


class _Translation(Reduction):
    """From rows over some domains' coordinates to our standard form, with the same multipliers.

    `rows` holds the cost above the constraints.
    """

    def __init__(self, domains: Sequence[Domain], rows: Any, rhs: Array) -> None:
        self.domains = domains
        moved = self._in_our_columns(rows)
        # The first column of each rotated cone, and the factor that evens out its data.
        heads = self._starts[:-1][[domain.kind == "rotated" for domain in domains]]
        self._rotation = heads, evening_factors(moved.value, heads)
        self.program = translated_program(self.cones, in_plain_cones(moved, *self._rotation), rhs)
        is_exact = all(domain.stretch % 1 == 0 for domain in domains)
        self.given = given_in_plain_cones(moved.value, *self._rotation, rhs) if is_exact else None

    def invert(self, pair: Pair) -> Pair:
        """The domains' coordinates, each of which is a linear function of our x."""
        coordinates = self._in_our_columns(sp.eye_array(starts_of(self.domains)[-1]))
        return Pair(in_plain_cones(coordinates, *self._rotation).value @ pair.x, pair.y)

    @cached_property
    def cones(self) -> list[Cone]:
        """Our cone for each domain. A domain of zeros needs no variables, and has none."""
        return [
            Cone(_OUR_KINDS[domain.kind], domain.order)
            for domain in self.domains
            if domain.kind != "zero"
        ]

    @cached_property
    def _starts(self) -> Array:
        """The first of our columns for each domain, and then the number of all."""
        cones = iter(self.cones)
        widths = []
        for domain in self.domains:
            widths.append(0 if domain.kind == "zero" else next(cones).dimension)
        return np.cumsum([0, *widths])

    def _in_our_columns(self, rows: Any) -> Inexact:
        """The rows with each coefficient moved to our column for it. Rotated cones stay so.

        A non-positive variable is negated, a triangle's entry goes to its place in the whole
        matrix, and a variable that is fixed at zero is dropped.
        """
        kinds = np.array([domain.kind for domain in self.domains])
        orders = np.array([domain.order for domain in self.domains])
        stretches = np.array([domain.stretch for domain in self.domains])

        # For each coefficient: the number of its domain, and its place within that domain.
        rows = sp.coo_array(rows)
        stated_starts = starts_of(self.domains)
        number = np.searchsorted(stated_starts, rows.col, "right") - 1
        offset = rows.col - stated_starts[number]
        values = np.where((kinds == "nonpositive")[number], -rows.data, rows.data)

        in_matrix = (kinds == "triangle")[number]
        order = orders[number[in_matrix]]
        i, j = _triangle_entry(offset[in_matrix], order)
        offset[in_matrix] = i * order + j
        factors = np.ones(len(values))
        factors[in_matrix] = np.where(i == j, 1.0, stretches[number[in_matrix]])
        # A stretch of √2 is rounded up to twice itself, and once more in the product.
        errors = last_bits(values) + np.where(factors % 1 == 0, 0, 2 * EPSILON * np.abs(values))

        kept = (kinds != "zero")[number]
        places = rows.row[kept], (self._starts[number] + offset)[kept]
        shape = (rows.shape[0], self._starts[-1])
        parts = [sp.csr_array(((factors * part)[kept], places), shape) for part in (values, errors)]
        return Inexact(*parts)


@dataclass(frozen=True, eq=False)
class ConicProblem:
    """Minimise, or maximise, cᵀu + c₀ with u in K_u and A u + b in K_g.

    Attributes
    ----------
    variables, constraints : list of Domain
        K_u and K_g. The variables start with `scalar_count` scalars, and the rest are triangles.
    cost : (1, n) sparse array
        The vector c.
    matrix : (m, n) sparse array
        The matrix A.
    constants : (m, 1) sparse array
        The vector b.
    offset : float
        The constant c₀.
    """

    variables: list[Domain]
    constraints: list[Domain]
    scalar_count: int
    cost: Any
    matrix: Any
    constants: Any
    offset: float
    maximises: bool

    def to_sdp(self) -> SDP:
        """The problem or its dual in our standard form, whichever has fewer equations.

        Either way, a solution's `variables` are the scalars x, and the matrices X0, X1, ….
        """
        # A size counts the equations and the free variables.
        height, width = self.matrix.shape
        primal_size = height - _count(self.constraints, "free") + _count(self.variables, "free")
        dual_size = width + _count(self.constraints, "zero")
        # If every variable is fixed at 0, only the dual is sure to have a cone.
        is_all_zero = _count(self.variables, "zero") == width
        is_dualised = dual_size < primal_size or is_all_zero
        if (dual_size if is_dualised else primal_size) > MAX_ORDER:
            raise InputError(f"it takes over the limit of {MAX_ORDER:,} equations to state")
        translation = self._dual() if is_dualised else self._primal()

        def name(coordinates: Array, multipliers: Array) -> Readout:
            return Readout(self._named(multipliers if is_dualised else coordinates), [])

        origin = Origin(
            source="model",
            sign=-self._sign if is_dualised else self._sign,
            offset=self.offset,
            dualised=is_dualised,
            names=tuple(domain.name for domain in translation.domains if domain.kind != "zero"),
        )
        found = as_unit_diagonal(translation.program)
        return sdp_behind(translation, found, origin, name, translation.given)

    @property
    def _sign(self) -> float:
        """The factor that turns the objective into one to minimise."""
        return -1.0 if self.maximises else 1.0

    def _primal(self) -> _Translation:
        """The problem itself, with slack variables g.

        It minimises cᵀu with A u - g = -b, over u in K_u and g in K_g. A constraint whose cone is
        free says nothing, and is left out.
        """
        binds = np.array([domain.kind != "free" for domain in self.constraints], bool)
        binding = np.flatnonzero(np.repeat(binds, np.diff(starts_of(self.constraints))))
        slacks = [domain for domain in self.constraints if domain.kind != "free"]
        equations = self.matrix.tocsr()[binding].tocoo(), -sp.eye_array(len(binding))
        rows = sp.block_array([[self._sign * self.cost, None], equations], format="coo")
        rhs = -self.constants.tocsr()[binding].toarray().ravel()
        return _Translation([*self.variables, *slacks], rows, rhs)

    def _dual(self) -> _Translation:
        """The dual problem.

        It minimises bᵀλ with -Aᵀλ - μ = -c, over λ and μ in the dual cones of K_g and K_u. The
        multipliers of these equations are u.
        """
        count = self.cost.shape[1]
        equations = -self.matrix.T, -sp.eye_array(count)
        rows = sp.block_array([[self.constants.T, None], equations], format="coo")
        domains = [domain.dual() for domain in (*self.constraints, *self.variables)]
        return _Translation(domains, rows, -self._sign * self.cost.toarray().ravel())

    def _named(self, u: Array) -> dict[str, Array]:
        """The coordinates u by name: the vector x of scalars, and each symmetric matrix."""
        values = {}
        if self.scalar_count:
            values["x"] = u[: self.scalar_count]
        for domain, start in zip(self.variables, starts_of(self.variables)[:-1], strict=True):
            if start >= self.scalar_count:
                triangle = u[start : start + domain.length]
                i, j = _triangle_entry(np.arange(domain.length), domain.order)
                matrix = np.empty((domain.order, domain.order))
                matrix[i, j] = triangle
                matrix[j, i] = triangle
                values[domain.name] = matrix
        return values


def _count(domains: Sequence[Domain], kind: str) -> int:
    """The number of coordinates in the domains of this kind."""
    return sum(domain.length for domain in domains if domain.kind == kind)
