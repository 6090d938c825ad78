"""Which coordinates of a quadratic problem a semidefinite matrix holds, and where."""

from typing import NamedTuple

import numpy as np

from ..numerics import Array, Cone, phases

#: In `LiftedMatrix.imaginary`, the mark of an entry that is real.
NO_COORDINATE = -1
# An anchor below this share of the largest entry is noise, and dividing by it would magnify that.
_SMALLEST_ANCHOR = 1e-8


class LiftedMatrix(NamedTuple):
    """The matrix that stands for v vᴴ, with v[k] = w[real[k]] + i w[imaginary[k]].

    w lists the problem's coordinates, and then 1.

    Attributes
    ----------
    real, imaginary : (order,) int arrays
        Positions in w. The matrix is real if no entry has an imaginary part.
    anchored : bool
        Whether the last entry of v is the 1. Otherwise v is known only up to a sign or a phase.
    """

    real: Array
    imaginary: Array
    anchored: bool

    @staticmethod
    def of_reals(coordinates: Array, anchor: int | None) -> "LiftedMatrix":
        """Make a real matrix of these coordinates, and of the 1 if `anchor` gives its place."""
        real = coordinates if anchor is None else np.append(coordinates, anchor)
        return LiftedMatrix(real, np.full(len(real), NO_COORDINATE), anchor is not None)

    @property
    def is_complex(self) -> Array:
        """An (order,) mask of the entries of v that have an imaginary part."""
        return self.imaginary != NO_COORDINATE

    @property
    def pairs(self) -> Array:
        """(2, k) the positions of the real and of the imaginary part of each complex entry."""
        return np.array([self.real, self.imaginary])[:, self.is_complex]

    @property
    def cone(self) -> Cone:
        """The cone in which the matrix lies."""
        return Cone("hermitian" if self.is_complex.any() else "symmetric", len(self.real))

    @property
    def positions(self) -> Array:
        """Every position in w that it holds, in ascending order."""
        return np.sort(np.append(self.real, self.imaginary[self.is_complex]))

    def vector(self, w: Array) -> Array:
        """Gather from w the (order,) vector v, whose v vᴴ the matrix stands for."""
        if not self.is_complex.any():
            return w[self.real]
        return w[self.real] + 1j * np.where(self.is_complex, w[self.imaginary], 0)

    def normalised(self, vector: Array, *, keep_length: bool) -> Array:
        """Choose among the multiples of a vector the one that can stand for v.

        If v is anchored, divide by the last entry to make that 1. With `keep_length`, or if that
        entry is tiny, divide only by its phase. Without an anchor, turn the phase so that the
        largest of the entries that should be real is real.
        """
        if self.anchored:
            anchor = vector[-1]
            if keep_length or abs(anchor) <= _SMALLEST_ANCHOR * np.abs(vector).max():
                anchor = phases(vector[-1:])[0]
            return vector / anchor
        real_entries = vector[~self.is_complex]
        if np.iscomplexobj(vector) and len(real_entries):
            return vector / phases(real_entries)[np.abs(real_entries).argmax()]
        return vector

    def linearised(self, i: Array, j: Array) -> tuple[Array, Array]:
        """Restate the terms w[i] w[j] of symmetric forms as linear in the matrix.

        Returns each term's column in the cone's part of x, and its coefficient's share there.

        With v = a + i b, entry (k, l) of the matrix has the real part aₖ aₗ + bₖ bₗ and the
        imaginary part bₖ aₗ - aₖ bₗ. Where vₖ and vₗ are both complex, a Hermitian form has both
        terms of such a sum, so each gives half its coefficient.
        """
        order = len(self.real)
        length = self.positions[-1] + 1
        imaginary_positions = self.imaginary[self.is_complex]
        # For each position in w: the entry of v that holds it, and whether as its imaginary part.
        entry_of = np.zeros(length, np.int64)
        entry_of[self.real] = np.arange(order)
        entry_of[imaginary_positions] = np.flatnonzero(self.is_complex)
        is_imaginary = np.zeros(length, bool)
        is_imaginary[imaginary_positions] = True

        row = entry_of[i]
        column = entry_of[j]
        entries = row * order + column
        if not self.is_complex.any():
            return entries, np.ones(len(entries))
        shares = np.where(self.is_complex[row] & self.is_complex[column], 0.5, 1.0)
        signs = np.where(is_imaginary[j] & ~is_imaginary[i], -1.0, 1.0)  # the term -aₖ bₗ
        # A complex entry takes two columns. A product of an a and a b belongs in the second.
        part = np.where(is_imaginary[i] != is_imaginary[j], 1, 0)
        return 2 * entries + part, shares * signs
