"""Restrict one side to its smallest face (Borwein and Wolkowicz, 1981; Liu and Pataki, 2018).

Either that side has a point inside its cones, or the other side has a semidefinite ray W. Every
feasible matrix then lies in W's null space, and we go on there. One SDP finds whichever exists:

    maximise t   with   W - t I ⪰ 0,   tr W = 1,   W in the dual subspace.

Its multiplier X has tr X = 1, and X - t I lies in the primal subspace. So t > 0 makes W definite,
and t < 0 makes X - t I definite. At t = 0, each is its subspace's semidefinite member of highest
rank. We then guess that member's range in rationals, and find a member with exactly that range.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from flint import arb_mat, ctx

from ....exact import (
    Orders,
    Party,
    RationalProgram,
    Span,
    Subspaces,
    Vector,
    as_blocks,
    as_vector,
    combined,
    fraction,
    identity_of,
    is_definite,
    plain_ray,
    rational,
    split_off,
)
from ....support import tell, watcher
from .digit_cones import as_array, as_balls, exact_value
from .graded import STAYS, VANISHES, bits_for, pivoted_factor, shares_kept
from .normal_form import Approximation, NormalForm, UndecidedError, require_time
from .paths import part_way, paths_of

# A range is guessed from so many digits, and again whenever they have grown by this factor. Its
# error is only a root of the duality gap, so a long fraction can need this many.
_FIRST_DIGITS = 12
_GROWTH = 1.4
_MOST_DIGITS = 200
# The sign of t is clear once it is this many times the error.
_CLEAR = 10
# A member is rounded this many bits below its least eigenvalue; first coarsely, to keep it short.
_MARGINS = (12, 48, 192)


class Interior(NamedTuple):
    """A definite member of some subspaces. With a trace of 1, its eigenvalues exceed `depth`."""

    spaces: Subspaces
    member: Vector
    depth: float


class _Exposing(NamedTuple):
    """A semidefinite ray of some subspaces, and its range in each block where it is not zero."""

    spaces: Subspaces
    ray: Vector
    ranges: dict[int, Span]


class SmallestFace(NamedTuple):
    """A side on its smallest face, the rays that lead there, and its interior unless infeasible."""

    spaces: Subspaces
    rays: tuple[Vector, ...]
    interior: Interior | None


def ranges_of(ray: Vector, orders: Orders) -> dict[int, Span]:
    """The range of each block that is not zero."""
    return {block: Span.of_matrix(matrix) for block, matrix in as_blocks(ray, orders).items()}


def on_null_spaces(spaces: Subspaces, party: Party, ranges: dict[int, Span]) -> Subspaces:
    """Restrict a side to the face that a ray with these ranges exposes."""
    return spaces.restricted(party, {block: each.complement for block, each in ranges.items()})


def smallest_face(program: RationalProgram, spaces: Subspaces, party: Party) -> SmallestFace:
    """Reduce one side. The rays are given as members of the program's own subspaces."""
    rays: list[Vector] = []
    while True:
        require_time()
        found: _Exposing | Interior
        if ray := plain_ray(spaces, party.other):
            found = _Exposing(spaces, ray, ranges_of(ray, spaces.orders))
        else:
            found = _ray_or_interior(spaces.rays_of(party.other), party)
        if isinstance(found, Interior):
            return SmallestFace(spaces, tuple(rays), found)
        rays.append(program.member_of(party.other, found.spaces, found.ray))
        tell(f"face {len(rays)} of the {party} side")
        if party.weight[0] in found.ranges:
            return SmallestFace(spaces, tuple(rays), None)
        spaces = on_null_spaces(spaces, party, found.ranges)


def _ray_or_interior(spaces: Subspaces, party: Party) -> _Exposing | Interior:
    """A definite member of this side, or else a semidefinite one of the other."""
    identity = identity_of(spaces.orders)

    def of_definite(owner: Party, member: Vector, depth: float) -> _Exposing | Interior:
        if owner is party:
            return Interior(spaces, member, depth)
        return _Exposing(spaces, member, ranges_of(member, spaces.orders))

    cost, rows = split_off(spaces.basis, identity)
    if cost is None:
        return of_definite(Party.PRIMAL, identity, 1 / len(identity))
    form = NormalForm.of(spaces.orders, cost, [*rows, identity], [*(0 for _ in rows), 1])
    next_digits = -math.inf  # the end of doubles is always worth a guess
    for path in paths_of(form, _FIRST_DIGITS, start_bits=8):
        last = path[-1]
        if on_gap := watcher().on_gap:
            on_gap(last.error)
        if abs(last.value) > _CLEAR * last.error:
            owner = Party.DUAL if last.value > 0 else Party.PRIMAL
            shifted = combined([(1, last.matrix(owner)), (rational(abs(last.value)), identity)])
            if member := _definite_member(spaces, owner, shifted, abs(last.value)):
                return of_definite(owner, member, abs(last.value))
        elif (digits := -math.log10(last.error)) >= next_digits:
            if exposing := _guessed_ray(spaces, party.other, part_way(path, 1.0, 0.5), last):
                return exposing
            if digits > _MOST_DIGITS:
                break
            next_digits = _GROWTH * digits if next_digits > 0 else next_digits
        next_digits = max(next_digits, _FIRST_DIGITS)
    raise UndecidedError(
        f"the {party} side has no clear interior, and no rational face was found; the face may be "
        "irrational, rounding may have blurred it, or the data may span too many digits"
    )


def _definite_member(
    spaces: Subspaces, party: Party, vector: Vector, depth: float
) -> Vector | None:
    """A definite member near a vector whose least eigenvalue is about `depth`, if there is one."""
    for margin in _MARGINS:
        member = spaces.member_near(party, vector, math.frexp(depth)[1] - margin)
        if is_definite(member, spaces.orders):
            return member
    return None


def _guessed_ray(
    spaces: Subspaces, party: Party, earlier: Approximation, later: Approximation
) -> _Exposing | None:
    """A semidefinite member whose range is the limit of these iterates', if that can be guessed."""
    vectors = earlier.matrix(party), later.matrix(party)
    shares = shares_kept(*vectors, spaces.orders)
    ranks = {block: int((kept > STAYS).sum()) for block, kept in shares.items()}
    is_in_doubt = any((kept[ranks[block] :] > VANISHES).any() for block, kept in shares.items())
    if is_in_doubt or not any(ranks.values()):
        return None
    bits = bits_for(later.error)
    before, after = (as_blocks(vector, spaces.orders) for vector in vectors)
    guesses = {k: _guessed_ranges(before[k], after[k], rank, bits) for k, rank in ranks.items()}
    tried = []
    for chosen in zip(*guesses.values(), strict=False):
        if None in chosen or chosen in tried:
            continue
        tried.append(chosen)
        require_time()
        ranges = dict(zip(guesses, chosen, strict=True))
        narrow = spaces.restricted(party, ranges)
        corners: Vector = {}
        for block, each in ranges.items():
            corner = as_array(after[block])[np.ix_(each.pivots, each.pivots)]
            corners |= as_vector(block, corner)
        if ray := _definite_member(narrow, party, corners, 2.0**-8):
            return _Exposing(narrow, ray, {k: each for k, each in ranges.items() if each.pivots})
    return None


def _guessed_ranges(earlier: Any, later: Any, rank: int, bits: int) -> Iterator[Span | None]:
    """Rational ranges near those of a block's leading part, the simpler guess first.

    A fraction p / q can be told from a number within 1 / q² of it. The later iterate has about
    twice the digits of the earlier, so their distance is the root of its error.
    """
    order = later.nrows()
    pivots, _ = pivoted_factor(later, rank, bits)
    echelons = []
    with ctx.workprec(bits):
        for matrix in (earlier, later):
            rows = as_array(arb_mat(matrix))[pivots]
            echelons.append(as_balls(rows[:, pivots]).solve(as_balls(rows), algorithm="approx"))
        distance = np.abs(as_array(echelons[0] - echelons[1]).astype(float)).max(initial=0)
    values = [[fraction(exact_value(value)) for value in row] for row in echelons[1].tolist()]
    for power in (0.5, 1.0):
        largest = max(1, int(max(4 * distance, 2.0 ** -min(bits // 3, 1000)) ** -power))
        guess = [[value.limit_denominator(largest) for value in row] for row in values]
        # True entries share their denominator, which is a determinant. Chance ones do not.
        common = math.lcm(*(value.denominator for row in guess for value in row))
        echelon = [list(map(rational, row)) for row in guess]
        yield Span.of_echelon(echelon, pivots, order) if common <= largest**2 else None
