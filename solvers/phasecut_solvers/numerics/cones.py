"""The cones of an SDP, and how their members are laid out in one real vector.

A matrix is listed by rows, both triangles, and a complex entry as two numbers. So the dot product
of two such vectors is the trace inner product Re tr(Aᴴ B).
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .linalg import Array
from .pattern import Pattern

KINDS = ("free", "nonnegative", "second-order", "symmetric", "hermitian")


class Cone(NamedTuple):
    """One block of variables: a vector of `order` entries, or a semidefinite matrix of that order.

    A second-order cone holds the vectors (t, u) with ‖u‖ ≤ t.
    """

    kind: str
    order: int

    @property
    def pattern(self) -> Pattern | None:
        """The only entries of a matrix that the vector holds, or None if it holds them all."""
        return None

    @property
    def is_matrix(self) -> bool:
        """Whether it is a semidefinite cone."""
        return self.kind in ("symmetric", "hermitian")

    @property
    def is_scalars(self) -> bool:
        """Whether it is a list of separate variables, free or non-negative."""
        return self.kind in ("free", "nonnegative")

    @property
    def width(self) -> int:
        """How many real numbers store one entry: 2 in a complex matrix, and otherwise 1."""
        return 2 if self.kind == "hermitian" else 1

    @property
    def dimension(self) -> int:
        """The length of its part of the vector."""
        if self.pattern is not None:
            return self.width * len(self.pattern)
        return self.width * self.order**2 if self.is_matrix else self.order

    def shaped(self, part: Array) -> Any:
        """View its part of the vector as an (n, n) matrix, which is sparse if it has a pattern.

        A vector cone's part stays as it is.
        """
        if not self.is_matrix:
            return part
        entries = np.ascontiguousarray(part).view(complex) if self.width == 2 else part
        if self.pattern is not None:
            return self.pattern.matrix(entries)
        return entries.reshape(self.order, self.order)

    def centre(self) -> Array:
        """The positions of the ones in its identity element, within its part of the vector."""
        if self.pattern is not None:
            return self.pattern.diagonal * self.width
        if self.is_matrix:
            return np.arange(self.order) * (self.order + 1) * self.width
        if self.kind == "free":
            return np.arange(0)
        if self.kind == "second-order":
            return np.arange(1)
        return np.arange(self.order)

    def principal_entries(self, indices: Array) -> Array:
        """The positions of X[indices, indices], or of x[indices], within its part of the vector.

        A matrix must be held whole, and not on a pattern.
        """
        if not self.is_matrix:
            return indices
        entries = (indices[:, None] * self.order + indices).ravel()
        return (self.width * entries[:, None] + np.arange(self.width)).ravel()

    def packing(self) -> Any:
        """The isometry onto its independent numbers, in the order that SCS lists them.

        That is the lower triangle by columns: a diagonal entry as one number, and any other times
        √2, followed by its imaginary part if it has one.
        """
        if not self.is_matrix:
            return sp.eye_array(self.order, format="csr")
        n = self.order
        width = self.width
        # One packed number for each entry (i, j) with i ≥ j and each part: 0 real, 1 imaginary.
        j, i = np.repeat(np.triu_indices(n), width, axis=1)
        part = np.arange(len(i)) % width
        can_be_nonzero = (i != j) | (part == 0)
        i, j, part = i[can_be_nonzero], j[can_be_nonzero], part[can_be_nonzero]

        # Each is read from both (i, j) and its mirror (j, i), which holds the conjugate.
        weight = np.where(i == j, 0.5, np.sqrt(0.5))
        mirror_weight = np.where(part == 1, -weight, weight)
        columns = np.append(i * n + j, j * n + i) * width + np.tile(part, 2)
        entries = np.append(weight, mirror_weight)
        rows = np.tile(np.arange(len(i)), 2)
        return sp.csr_array((entries, (rows, columns)), (len(i), self.dimension))

    def stand_in(self) -> tuple["Cone", Any]:
        """Return a more basic cone, and a sparse linear map from that cone onto this one.

        This serves solvers that lack free variables, second-order cones or complex matrices.
        """
        n = self.order
        if self.kind == "free":
            # A free variable is a difference of two non-negative ones.
            return Cone("nonnegative", 2 * n), sp.hstack([sp.eye_array(n), -sp.eye_array(n)])
        if self.kind == "second-order":
            # For Y ⪰ 0, take t = tr Y and uⱼ = Y₀ⱼ + Yⱼ₀.
            other = Cone("symmetric", n)
            rest = np.arange(1, n)
            rows = np.concatenate([np.zeros(n, int), rest, rest])
            columns = np.concatenate([other.centre(), rest, rest * n])
            entries = np.ones(len(rows))
        else:
            # For a real Y ⪰ 0 of four (n, n) blocks, take X = Y₁₁ + Y₂₂ + i (Y₂₁ - Y₁₂).
            other = Cone("symmetric", 2 * n)
            flat = np.arange(n * n)
            i, j = np.divmod(flat, n)
            y11 = i * 2 * n + j
            y12 = y11 + n
            y21 = y11 + 2 * n * n
            y22 = y21 + n
            real, imaginary = 2 * flat, 2 * flat + 1
            rows = np.concatenate([real, real, imaginary, imaginary])
            columns = np.concatenate([y11, y22, y21, y12])
            entries = np.repeat([1.0, 1.0, 1.0, -1.0], n * n)
        return other, sp.csr_array((entries, (rows, columns)), (self.dimension, other.dimension))


class ConeOnPattern(Cone):
    """A semidefinite cone of which the vector holds only the entries of a pattern.

    Plug-ins unpack a cone as (kind, order), so the pattern is no third member of the tuple.
    """

    _pattern: Pattern

    @classmethod
    def of(cls, cone: Cone, pattern: Pattern) -> "ConeOnPattern":
        """This cone, held on this pattern."""
        held = cls(*cone)
        held._pattern = pattern
        return held

    @property
    def pattern(self) -> Pattern:
        """The entries that the vector holds."""
        return self._pattern

    def __eq__(self, other: object) -> bool:
        return self is other

    def __ne__(self, other: object) -> bool:
        return self is not other

    def __hash__(self) -> int:
        return id(self)


def starts_of(cones: Iterable[Cone]) -> Array:
    """Where each cone begins in a vector that lists them in turn, and last that vector's length."""
    return np.cumsum([0, *(cone.dimension for cone in cones)])


def flat_row(block: Any, width: int) -> Any:
    """A dense or sparse matrix, or a vector, as a sparse row in the layout of its cone."""
    entries = sp.coo_array(block if sp.issparse(block) else np.atleast_2d(block))
    columns = entries.row.astype(np.int64) * entries.shape[1] + entries.col
    numbers = entries.data.astype(complex if width == 2 else float).view(float)
    columns = (columns[:, None] * width + np.arange(width)).ravel()
    shape = 1, width * entries.shape[0] * entries.shape[1]
    row = sp.csr_array((numbers, (np.zeros_like(columns), columns)), shape)
    row.eliminate_zeros()
    return row
