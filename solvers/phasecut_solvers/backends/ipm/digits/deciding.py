"""Settle one side of an SDP exactly.

On its smallest face that side has an interior, and so no duality gap. The other side is reduced
next. Then both have an interior, their path converges, and its iterates can be rounded exactly.

The second reduction relaxes the first side, but keeps its optimum: enough of the rays that it used
brings a relaxed point back into the cones, at no cost.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from flint import fmpq, fmpq_mat

from ....exact import (
    KAPPA,
    TAU,
    Argument,
    Party,
    RationalProgram,
    Subspaces,
    Vector,
    as_blocks,
    bits_of,
    combined,
    congruence_of,
    faces_along,
    is_definite,
    rational,
    split_off,
    split_variables_ray,
    trace_product,
)
from ....proofs import ACCURACY
from .facial_reduction import Interior, SmallestFace, on_null_spaces, ranges_of, smallest_face
from .normal_form import Approximation, NormalForm, UndecidedError, require_time
from .paths import paths_of

# A point that has rounded to outside its cones is moved towards the interior, each time by this
# many more bits.
_NUDGE_BITS = 5
# A point is rounded this many bits below its least eigenvalue.
_MARGIN = 24


@dataclass(eq=False)
class Decision:
    """What is known of one side so far. `settle` fills it in.

    Attributes
    ----------
    program : RationalProgram
    party : Party
    size : callable
        Gives the size against which the error of an objective counts.
    report : callable
        Is told of each iterate.
    argument : Argument
    split_rays : dict
        For each side: the ray, if any, that only says that split variables are free.
    start : Subspaces
        The program's, on the face that this ray exposes.
    own, other : SmallestFace, optional
        The first reduction, and the second.
    path : list of Approximation
        The iterates on the second face.
    members : dict
        The last of them, rounded, before any rays were added.
    is_exact : bool
        Whether the argument's point and bound are themselves optimal.
    """

    program: RationalProgram
    party: Party
    size: Callable[[float], float]
    report: Callable[[Approximation], object] = lambda iterate: None
    argument: Argument = field(init=False)
    own: SmallestFace | None = None
    other: SmallestFace | None = None
    path: list[Approximation] = field(default_factory=list)
    members: dict[Party, Vector] = field(default_factory=dict)
    is_exact: bool = False

    def __post_init__(self) -> None:
        self.argument = Argument(self.party)
        whole = self.program.spaces
        ray = split_variables_ray(whole)
        self.split_rays = {Party.PRIMAL: (ray,) if ray else (), Party.DUAL: ()}
        self.start = (
            on_null_spaces(whole, Party.DUAL, ranges_of(ray, whole.orders)) if ray else whole
        )

    @property
    def size_of_optimum(self) -> float:
        """`size` at the argument's bound."""
        gain = self.argument.gains[1]
        return self.size(float(gain if self.party is Party.DUAL else -gain))

    @property
    def has_met(self) -> bool:
        """Whether both bounds are finite, and agree as well as the status "optimal" asks."""
        low, high = self.argument.gains
        return high - low <= ACCURACY * self.size_of_optimum < math.inf

    @property
    def is_attained(self) -> bool:
        """Whether our side's optimum is shown to be. It is if the other side has an interior.

        That may lie on a face, if none of that side's members leaves the face's span anyway.
        """
        if self.is_exact or self.own is None or self.other is None:
            return self.is_exact
        before, after = (face.spaces.dimension(self.party.other) for face in (self.own, self.other))
        return before == after

    def settle(self, digits: int) -> None:
        """Prove bounds that agree to so many digits, or that there is no optimum; or else raise."""
        program, party = self.program, self.party
        self.own = own = smallest_face(program, self.start, party)
        self.argument = Argument(party, faces=self.split_rays[party.other] + own.rays)
        if own.interior is None:
            return
        self.argument = replace(self.argument, point=self.point_of(own.interior))
        if self._is_constant(own.spaces):
            return

        self.other = other = smallest_face(program, own.spaces, party.other)
        if other.interior is None:
            self.argument = replace(self.argument, rays=self.split_rays[party] + other.rays)
            return
        inner = smallest_face(program, other.spaces, party).interior if other.rays else own.interior
        if inner is None:
            raise UndecidedError("a face has lost its interior")
        self._interiors = {party: inner, party.other: other.interior}
        if self._is_constant(other.spaces):
            relaxed = self.in_whole(party, inner.spaces, inner.member)
            point = self.lifted(relaxed, self.split_rays[party] + other.rays)
            self.argument = replace(self.argument, point=point)
            return
        self._follow_the_path(other.spaces, digits)

    def _is_constant(self, spaces: Subspaces) -> bool:
        """If all points of our side have one value, take the other side's point that says so."""
        party = self.party.other
        if (member := spaces.point_at_zero(party)) is None:
            return False
        self.argument = replace(self.argument, bound=self.in_whole(party, spaces, member))
        self.is_exact = True
        return True

    def in_whole(self, party: Party, spaces: Subspaces, member: Vector) -> Vector:
        """A member of restricted subspaces as one of the program's own, with the weight 1."""
        whole = self.program.member_of(party, spaces, member)
        return combined([(1 / whole[party.weight], whole)])

    def point_of(self, interior: Interior) -> Vector:
        """A definite member on our side's smallest face, as a feasible point."""
        point = self.in_whole(self.party, interior.spaces, interior.member)
        return self.lifted(point, self.split_rays[self.party])

    def _follow_the_path(self, spaces: Subspaces, digits: int) -> None:
        """Round the end of doubles, and go on in more digits until the bounds agree."""
        cost, rows = split_off(spaces.basis, {KAPPA: fmpq(1)})
        assert cost is not None
        rhs = [-row.get(TAU, 0) for row in rows]
        form = NormalForm.of(spaces.own_orders, cost, rows, rhs, cost.get(TAU, 0))
        # The two inner points bound the size of every optimum.
        start_bits = 8 - 3 * math.frexp(min(each.depth for each in self._interiors.values()))[1]
        for number, path in enumerate(paths_of(form, digits, start_bits)):
            last = path[-1]
            self.report(last)
            wanted = self.size(last.value) / 10.0**digits
            if last.error <= wanted / 4 or (number == 0 and len(path) > 1):
                self._take(path)
                low, high = self.argument.gains
                if high - low <= self.size_of_optimum / 10.0**digits:
                    return
        raise UndecidedError("the interior-point method stalled")

    def _take(self, path: list[Approximation]) -> None:
        """Round the last iterate, and keep it if it improves the argument."""
        assert self.other is not None
        rays = self.split_rays[self.party] + self.other.rays
        members = {party: self.rounded(party, path[-1]) for party in Party}
        point = self.lifted(members[self.party], rays)
        found = replace(self.argument, point=point, bound=members[self.party.other])
        (low, high), (old_low, old_high) = found.gains, self.argument.gains
        if high - low <= old_high - old_low:
            self.argument, self.path, self.members = found, list(path), members

    def rounded(self, party: Party, iterate: Approximation) -> Vector:
        """An exact point near an iterate, definite on the second face, as one of the program's."""
        assert self.other is not None
        spaces = self.other.spaces
        orders = spaces.own_orders
        interior = self._interiors[party]
        inner = combined([(1 / interior.member[party.weight], interior.member)])
        matrix = iterate.matrix(party) | {party.weight: fmpq(1)}
        opposite = iterate.matrix(party.other)
        # On the path X = μ Z⁻¹.
        mu = abs(trace_product(matrix, opposite)) / sum(orders.values()) or rational(iterate.error)
        depth = bits_of(mu) - max(map(bits_of, opposite.values()))
        share_bits = depth - max(map(bits_of, inner.values()))
        while True:
            require_time()
            share = fmpq(2) ** min(share_bits, 0)
            mixed = combined([(1 - share, matrix), (share, inner)])
            member = spaces.member_near(party, mixed, min(depth, 0) - _MARGIN)
            if member.get(party.weight, 0) > 0 and is_definite(member, orders):
                return self.in_whole(party, spaces, member)
            if share == 1:
                return self.in_whole(party, interior.spaces, interior.member)
            share_bits += _NUDGE_BITS

    def lifted(self, point: Vector, rays: tuple[Vector, ...]) -> Vector:
        """Add enough of each ray of a chain, the last first, to make a point semidefinite.

        It must be definite on what the chain leaves of its side's face.
        """
        orders = self.program.orders
        faces = faces_along(rays[:-1], orders)
        for ray, face in reversed(list(zip(rays, faces, strict=False))):
            blocks = as_blocks(point, orders)
            needed = []
            for block, step in as_blocks(ray, orders).items():
                pair = [blocks.get(block, 0 * step), step]
                if block in face:
                    basis = fmpq_mat(face[block])
                    pair = [basis.transpose() * matrix * basis for matrix in pair]
                if any(pair[1].entries()):
                    needed.append(_enough(*pair))
            point = combined([(1, point), (2 * max(needed, default=0), ray)])
        return point


def _enough(matrix: Any, step: Any) -> Any:
    """A power of two t that makes matrix + t · step semidefinite, and is not needlessly large."""
    sizes = [max((bits_of(v) for v in each.entries() if v), default=0) for each in (matrix, step)]
    least = sizes[0] - sizes[1]

    def suffices(bits: int) -> bool:
        require_time()
        return congruence_of(matrix + step * fmpq(2) ** (least + bits)) is not None

    low, high = -1, 0
    while not suffices(high):
        if high > 10**6:
            raise UndecidedError("a point would need numbers of over a million bits")
        low, high = high, 2 * high + 1
    while high - low > 1 + high // 32:
        middle = (low + high) // 2
        low, high = (low, middle) if suffices(middle) else (middle, high)
    return fmpq(2) ** (least + high)
