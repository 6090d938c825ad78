"""A program whose large sparse matrices are held on their patterns, and its points.

Such a point is a vector x together with *factors*: an (n, r) array V for each cone with a pattern,
in the order of those cones. The matrix is V Vᴴ, and x holds its entries on the pattern.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from .cones import ConeOnPattern, starts_of
from .inexact import power_of_two_above
from .linalg import EPSILON, Array
from .program import ConeProgram

#: One factor for each cone with a pattern. It is empty for a program that has none.
Factors = tuple[Array, ...]

# An archive stores x in the layout that these three limits decide. Changing one needs a migration.
# A matrix is sparse if its data use less than this share of its entries.
_SPARSE_SHARE = 0.2
# Only a matrix of at least this order is given a pattern,
_LEAST_ORDER = 100
# and only if all such are together more work than one of this order. Below that, dense is quick.
_LEAST_TOTAL_ORDER = 400
# The product of two rows of unit length, in multiples of this, fits in a float.
_CUT = 2.0**-25


def on_patterns(program: ConeProgram) -> ConeProgram:
    """Return the program with patterns for its large sparse matrices, or itself if it has none."""
    large = {
        number: cone.order
        for number, cone in enumerate(program.cones)
        if cone.is_matrix and cone.order >= _LEAST_ORDER
    }
    if program.patterns or not _are_much_work(large):
        return program
    used = {number: program.used_entries(number) for number in large}
    sparse = {k: order for k, order in large.items() if len(used[k]) < _SPARSE_SHARE * order**2}
    if not _are_much_work(sparse):
        return program

    cones = list(program.cones)
    for number in sparse:
        cones[number] = ConeOnPattern.of(cones[number], used[number])
    starts = starts_of(cones)

    def moved(rows: Any) -> Any:
        entries = rows.tocoo()
        at = program.locate(entries.col)
        within_cone = entries.col - program.starts[at.block]
        for number in sparse:
            here = at.block == number
            places = used[number].places(at.row[here], at.column[here])
            within_cone[here] = places * cones[number].width + at.part[here]
        positions = entries.row, starts[at.block] + within_cone
        return sp.csr_array((entries.data, positions), (entries.shape[0], starts[-1]))

    return program.rearranged(cones, moved)


def _are_much_work(orders: dict[int, int]) -> bool:
    """Whether dense matrices of these orders would take noticeable time."""
    return sum(float(order) ** 3 for order in orders.values()) > _LEAST_TOTAL_ORDER**3


def factored_part(program: ConeProgram, factors: Sequence[Array], others: Sequence[Array]) -> Array:
    """Return the (N,) vector that holds each V Wᴴ on its pattern, and zero in all other cones."""
    vector = np.zeros(program.starts[-1])
    for (number, pattern), V, W in zip(program.patterns.items(), factors, others, strict=False):
        dtype = complex if program.cones[number].width == 2 else float
        entries = pattern.entries_of(V.astype(dtype), W.astype(dtype))
        vector[program.starts[number] : program.starts[number + 1]] = entries.view(float)
    return vector


def closely_factored_part(program: ConeProgram, factors: Factors) -> tuple[Array, Array, Array]:
    """Return the `factored_part` of V Vᴴ as a high and a low part, and the error of their sum.

    Each row of V is cut at one binary place, so that its upper half has few digits. The products
    of those halves then add up exactly (Ozaki, Ogita, Oishi and Rump, 2012).
    """
    terms = 2 * max(V.shape[1] for V in factors)
    uppers, lowers, lengths = [], [], []
    for V in factors:
        length = power_of_two_above(np.linalg.norm(V, axis=1, keepdims=True))
        uppers.append(np.round(V / (length * _CUT)) * (length * _CUT))
        lowers.append(V - uppers[-1])
        lengths.append(length * V.any(axis=1, keepdims=True))
    low = factored_part(program, uppers, lowers) + factored_part(program, lowers, factors)
    diagonal = factored_part(program, lengths, lengths)[program.layout.diagonal]
    # A lower half is no longer than √terms · cut / 2, beside its row.
    error = 2 * EPSILON * (terms + 2) * terms**0.5 * _CUT * program.layout.entry_sizes(diagonal)
    return factored_part(program, uppers, uppers), low, error


def unfactored_part(program: ConeProgram, x: Array, factors: Factors) -> Array:
    """Return x with zero for each matrix that has a factor, and so is surely semidefinite."""
    if not factors:
        return x
    rest = x.copy()
    for number in program.patterns:
        rest[program.starts[number] : program.starts[number + 1]] = 0
    return rest


def with_factors(program: ConeProgram, x: Array, factors: Factors) -> Array:
    """Return x with the entries of V Vᴴ for each matrix that has a factor V."""
    if not factors:
        return x
    return unfactored_part(program, x, factors) + factored_part(program, factors, factors)


def whole_blocks(program: ConeProgram, x: Array, factors: Sequence[Array]) -> list[Array]:
    """Return the blocks of a point as dense arrays. Without factors, zeros fill the matrices."""
    blocks = program.blocks(x)
    for place, number in enumerate(program.patterns):
        if factors:
            blocks[number] = factors[place] @ factors[place].conj().T
        else:
            blocks[number] = blocks[number].toarray()
    return blocks


def whole_vector(program: ConeProgram, x: Array, factors: Sequence[Array]) -> Array:
    """Return a point as the x of the same program without patterns, with n² entries a matrix."""
    if not program.patterns:
        return x
    return np.concatenate(
        [block.ravel().view(float) for block in whole_blocks(program, x, factors)]
    )
