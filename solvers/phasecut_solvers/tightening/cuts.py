"""Constraints that every X = w wᵀ of a quadratic problem meets, and the relaxation may not.

Such a constraint is called a cut. As in `Quadratic`, w lists the coordinates and then 1. Cuts come
in *families*, within which each is known by a *key* of a few integers.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..numerics import Array, Terms, padded
from ..problems import Solution
from ..relaxations import Cuts, Quadratic

#: A cut is worth adding once it is violated by this much. Its coefficients are about 1 in size, in
#: coordinates that `lift` has scaled, so this does not depend on the model's units.
LEAST_VIOLATION = 1e-5

Key = tuple[int, ...]


class Moments(NamedTuple):
    """X[k, l] stands for w[held[k]] · w[held[l]]. The last that is held is the 1.

    Cuts can be stated in these products alone.
    """

    held: Array
    X: Array

    def values(self, forms: Terms) -> Array:
        """Evaluate polynomials of degree two at these moments."""
        place_in_X = np.zeros(self.held[-1] + 1, int)
        place_in_X[self.held] = np.arange(len(self.held))
        i, j = place_in_X[padded(forms.monomial, 2)].T
        return np.bincount(forms.form, forms.value * self.X[i, j], forms.count)


class Family(ABC):
    """The cuts of one kind, for one problem."""

    def first(self) -> list[Key]:
        """The cuts that are used from the start, and never dropped."""
        return []

    @abstractmethod
    def violated(self, moments: Moments, most: int, in_use: Sequence[Key]) -> list[Key]:
        """Find about `most` cuts that these moments violate, or fewer."""

    @abstractmethod
    def stated(self, keys: Sequence[Key]) -> Cuts:
        """These cuts as constraints, in turn."""

    @abstractmethod
    def label(self, key: Key) -> str:
        """What the cut joins, for a remark."""

    def kind(self, key: Key) -> str:
        """The word by which a remark counts it."""
        return "product"

    def form_count(self, key: Key) -> int:
        """How many forms state this cut."""
        return 1


def held_positions(problem: Quadratic) -> Array:
    """Return the positions in w of the real entries of the last matrix, on which cuts can act."""
    matrix = problem.matrices[-1]
    return matrix.real[~matrix.is_complex]


def moments_of(problem: Quadratic, solution: Solution) -> Moments:
    """Read the products of real entries from a solution's last matrix.

    An unbounded relaxation gives a ray, which cuts can remove too. Its largest entry is made 1.
    """
    is_real = ~problem.matrices[-1].is_complex
    X = solution.blocks[len(problem.matrices) - 1].real[np.ix_(is_real, is_real)]
    if solution.has_point:
        return moments_of_matrix(problem, X)
    return moments_of_matrix(problem, X / (np.abs(X).max(initial=0) or 1.0), one=0.0)


def moments_of_matrix(problem: Quadratic, X: Array, one: float = 1.0) -> Moments:
    """The moments that this matrix holds. Without a row for the 1, that gets the square `one`."""
    held = held_positions(problem)
    if problem.matrices[-1].anchored:
        return Moments(held, X)
    X = np.pad(X, (0, 1))
    X[-1, -1] = one
    return Moments(np.append(held, problem.order - 1), X)


def most_violated(violations: Array, most: int) -> Array:
    """Return the positions of up to `most` violations that are worth a cut, the largest first."""
    positions = np.flatnonzero(violations > LEAST_VIOLATION)
    largest_first = np.argsort(-violations[positions], kind="stable")
    return positions[largest_first[:most]]


def labels_in_cuts(problem: Quadratic) -> list[str]:
    """Name the entries of w for a cut, in which a model's two-valued variable is its sign, ±1."""
    is_converted = problem.binary & bool(problem.placements)
    pairs = zip(problem.labels, is_converted, strict=True)
    return [*(f"sign({label})" if converted else label for label, converted in pairs), "1"]
