"""A non-convex quadratic problem, and its Shor relaxation."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..numerics import Array, Cone, phases, program_from_rows
from ..support import UnsupportedError
from .assembly import with_slacks, without_slacks
from .general import SDP, finite
from .origin import Origin
from .recognition import simplest_kind


class Placement(NamedTuple):
    """A user's variable: its entries, by columns, are `map` times the coordinates and 1."""

    name: str
    shape: tuple[int, ...]
    map: Any


@dataclass(frozen=True, eq=False)
class Quadratic:
    """Minimise wᵀ Q₀ w with each wᵀ Qᵢ w = 0 or ≤ 0, over real w = (coordinates, 1).

    Attributes
    ----------
    rows : (1 + m, (n + 1)²) sparse array
        The symmetric Q₀, Q₁, …, each listed by rows.
    senses : (m,) array
        0 for an equation, and 1 for ≤.
    binary : (n,) bool array
        The coordinates that are ±1. Their equations are not among the rows.
    paired : bool
        The coordinates are the real parts of a complex u, then its imaginary parts, and every form
        is a Hermitian one of (u, 1).
    labels : tuple of str
        Of the coordinates.
    placements : tuple of Placement
        Empty where the coordinates are themselves the answer.
    """

    rows: Any
    senses: Array
    binary: Array
    paired: bool = False
    labels: tuple[str, ...] = ()
    placements: tuple[Placement, ...] = ()

    @property
    def order(self) -> int:
        """n + 1."""
        return len(self.binary) + 1

    @cached_property
    def entries(self) -> tuple[Array, Array, Array, Array]:
        """The form, row, column and value of each non-zero entry."""
        rows = sp.coo_array(self.rows)
        return (
            rows.row.astype(np.int64),
            *np.divmod(rows.col.astype(np.int64), self.order),
            rows.data,
        )

    @cached_property
    def stacked(self) -> Any:
        """(n + 1, (1 + m) (n + 1)) the forms side by side."""
        form, i, j, value = self.entries
        return sp.csr_array(
            (value, (i, form * self.order + j)), (self.order, self.rows.shape[0] * self.order)
        )

    def images(self, w: Array) -> Array:
        """(1 + m, n + 1) each Qᵢ w, which is half the gradient."""
        return (w @ self.stacked).reshape(-1, self.order)

    @cached_property
    def sizes(self) -> Array:
        """(1 + m,) each form's largest coefficient, against which its violation is stated."""
        sizes = np.zeros(self.rows.shape[0])
        np.maximum.at(sizes, self.entries[0], np.abs(self.entries[3]))
        return np.where(sizes > 0, sizes, 1.0)

    def violations(self, values: Array) -> Array:
        """By how much the constraints are missed, given the forms' values along the first axis."""
        shape = (-1,) + (1,) * (values.ndim - 1)
        floors = np.where(self.senses == 0, -values[1:].T, 0).T
        return np.maximum(values[1:], floors) / self.sizes[1:].reshape(shape)

    @cached_property
    def is_homogeneous(self) -> bool:
        """Without linear terms the relaxation leaves out the 1, which would add to its rank."""
        _, i, j, _ = self.entries
        return not np.any((i == self.order - 1) != (j == self.order - 1))

    @property
    def cone(self) -> Cone:
        """That of the relaxation."""
        count = len(self.binary) // (1 + self.paired)
        return Cone("hermitian" if self.paired else "symmetric", count + (not self.is_homogeneous))

    def coordinates(self, vector: Array) -> Array:
        """(n + 1,) the w that a vector of the relaxation's order stands for."""
        if not self.is_homogeneous:
            anchor = vector[-1]
            usable = abs(anchor) > 1e-8 * np.abs(vector).max() and not self.binary.all()
            vector = vector[:-1] / (anchor if usable else phases(vector[-1:])[0])
        w = np.concatenate([vector.real, vector.imag]) if self.paired else vector.real
        return np.append(np.where(self.binary, phases(w), w), 1.0)

    def vector(self, w: Array) -> Array:
        """Undo `coordinates`."""
        entries = np.array([1, 1j]) @ w[:-1].reshape(2, -1) if self.paired else w[:-1]
        return entries if self.is_homogeneous else np.append(entries, 1)

    def lifted_rows(self) -> tuple[Any, Array]:
        """The forms as linear functions of the relaxation's matrix, and their constants."""
        form, i, j, value = self.entries
        last, cone = self.order - 1, self.cone
        constant = (i == last) & (j == last)
        constants = np.bincount(form[constant], value[constant], self.rows.shape[0])
        form, i, j, value = (array[~constant] for array in (form, i, j, value))
        columns = i * cone.order + j
        if self.paired:  # [[P, -S], [S, P]] is the real form of P + i S, and holds each part twice
            (side_i, row), (side_j, column) = (
                np.where(k == last, [[0], [last // 2]], np.divmod(k, last // 2)) for k in (i, j)
            )
            value = (
                value
                * np.where((i == last) | (j == last), 1, 0.5)
                * np.where(side_j > side_i, -1, 1)
            )
            columns = 2 * (row * cone.order + column) + (side_i != side_j)
        rows = sp.csr_array((value, (form, columns)), (self.rows.shape[0], cone.dimension))
        return rows, constants

    def relaxation(self, origin: Origin, cuts: Any = None, senses: ArrayLike = ()) -> SDP:
        """Put a matrix X ⪰ 0 for w wᵀ. Rows of `cuts` · X are = 0 or ≤ 0 too, and come last."""
        rows, constants = self.lifted_rows()
        cone, anchored = self.cone, not self.is_homogeneous
        fixed = cone.centre()[np.append(np.flatnonzero(self.binary), [-1] * anchored).astype(int)]
        ones = sp.csr_array(
            (np.ones(len(fixed)), (np.arange(len(fixed)), fixed)), (len(fixed), cone.dimension)
        )
        if anchored:  # the objective's constant has a place in the matrix
            rows = rows + sp.csr_array(([constants[0]], ([0], fixed[-1:])), rows.shape)
        cuts = rows[:0] if cuts is None else cuts
        rhs = np.concatenate([-constants[1:], np.ones(len(fixed)), np.zeros(cuts.shape[0])])
        program = program_from_rows([cone], sp.vstack([rows, ones, cuts]), rhs)
        every = np.concatenate([self.senses, np.zeros(len(fixed)), senses]).astype(int)
        offset = 0.0 if anchored else origin.sign * constants[0]
        origin = replace(
            origin, offset=offset, unrelaxed=self, names=("X",), reader=None, parent=None
        )
        program, inequalities = with_slacks(program, every)
        return simplest_kind(program, origin, inequalities)

    def values(self, w: Array) -> dict[str, Array]:
        """The user's variables, by name."""
        return {p.name: np.reshape(p.map @ w, p.shape, order="F") for p in self.placements}

    def to_arrays(self) -> dict[str, Array]:
        """Its data, for an archive."""
        facts = self.paired, self.labels, [(p.name, p.shape) for p in self.placements]
        arrays = {
            "senses": self.senses,
            "binary": self.binary,
            "facts": np.array(json.dumps(facts)),
        }
        for name, matrix in (
            ("rows", self.rows),
            *((f"map{k}", p.map) for k, p in enumerate(self.placements)),
        ):
            matrix = sp.coo_array(matrix)
            arrays |= {name: matrix.data, f"{name}_at": np.array(matrix.coords)}
        return arrays

    @staticmethod
    def from_arrays(arrays: Mapping[str, Array]) -> Quadratic:
        """Undo `to_arrays`."""
        paired, labels, variables = json.loads(str(arrays["facts"]))
        senses, binary = arrays["senses"], arrays["binary"]

        def matrix(name: str, *shape: int) -> Any:
            return sp.csr_array((finite(arrays, name), tuple(arrays[f"{name}_at"])), shape)

        placements = tuple(
            Placement(name, tuple(shape), matrix(f"map{k}", math.prod(shape), len(binary) + 1))
            for k, (name, shape) in enumerate(variables)
        )
        rows = matrix("rows", len(senses) + 1, (len(binary) + 1) ** 2)
        return Quadratic(rows, senses, binary, paired, tuple(labels), placements)


def as_signs(sdp: SDP) -> Quadratic:
    """The problem in which an SDP's one real matrix is s sᵀ, with every sᵢ = ±1."""
    program, senses = without_slacks(sdp.program, sdp.inequalities)
    if [cone.kind for cone in program.cones] != ["symmetric"] or sdp.origin.dualised:
        raise UnsupportedError("sdp: cuts for ±1 variables need one real matrix and nothing else")
    n, count = program.cones[0].order, 0 if sdp.unit_diagonal else len(senses)
    rows = sp.coo_array(program.rows.tocsr()[: 1 + count])
    constants = np.append(sdp.origin.offset / sdp.origin.sign, -program.rhs[:count])
    columns = np.append(rows.col + rows.col // n, np.full(1 + count, (n + 1) ** 2 - 1))
    entries = np.append(rows.data, constants), (np.append(rows.row, np.arange(1 + count)), columns)
    flips = sp.diags_array(np.append(1.0, np.where(senses[:count] < 0, -1.0, 1.0)))
    forms = sp.csr_array(flips @ sp.csr_array(entries, (1 + count, (n + 1) ** 2)))
    labels = tuple(f"s{k + 1}" for k in range(n))
    return Quadratic(forms, np.abs(senses[:count]), np.ones(n, bool), labels=labels)


def outer_rows(left: Any, right: Any) -> Any:
    """Row k is the outer product of row k of `left` and of `right`, listed by rows."""
    left, right = sp.coo_array(left), sp.csr_array(right)
    counts = np.diff(right.indptr)[left.row]
    own = np.repeat(np.arange(left.nnz), counts)
    other = np.arange(len(own)) + np.repeat(
        right.indptr[left.row] - (np.cumsum(counts) - counts), counts
    )
    columns = left.col[own].astype(np.int64) * right.shape[1] + right.indices[other]
    entries = left.data[own] * right.data[other], (left.row[own], columns)
    return sp.csr_array(entries, (left.shape[0], left.shape[1] * right.shape[1]))


def symmetric_rows(rows: Any) -> Any:
    """The symmetric part of the real square matrix that each row lists."""
    rows = sp.coo_array(rows)
    i, j = np.divmod(rows.col.astype(np.int64), order := math.isqrt(rows.shape[1]))
    both = (
        np.tile(rows.data / 2, 2),
        (np.tile(rows.row, 2), np.append(i * order + j, j * order + i)),
    )
    result = sp.csr_array(both, rows.shape)
    result.eliminate_zeros()
    return result
