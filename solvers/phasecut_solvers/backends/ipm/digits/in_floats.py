"""An exact decision as an `Answer`: the nearest floats to its points, and their ranks."""

import math
from contextlib import suppress

import numpy as np

from ....exact import Party, Vector, as_blocks, bits_of, faces_along, fraction
from ....numerics import EPSILON, Array
from ....problems import Answer, ExactFindings, RankInDigits, Status
from .deciding import Decision
from .graded import STAYS, VANISHES, shares_kept, spectrum_of
from .normal_form import Approximation, UndecidedError
from .paths import part_way

# Points from which floats prove bounds have these relative errors.
_WITNESS_ERRORS = (1e-11, 1e-8, 1e-4)
# A point runs off to infinity if it grows by more than this many bits as its error falls.
_RUNNING_OFF = 3
# It is then shown at this relative error, which still suffices for the status "optimal" near zero.
_ROUGH_ERROR = 5e-10
# A tiny eigenvalue shows only late. It may count if it keeps this share after so much of the path.
_HAS_SETTLED, _LAST_DIGITS = 0.5, 0.8


def answer_in_floats(decision: Decision, status: Status) -> Answer:
    """The answer with this status. Its `exact` still lacks the proof."""
    program, party, argument = decision.program, decision.party, decision.argument
    if status.has_no_optimum:
        owner = Party.DUAL if status is Status.INFEASIBLE else Party.PRIMAL
        chain = argument.faces if argument.is_infeasible else argument.rays
        is_ordinary = len(chain) == 1 + len(decision.split_rays[owner])
        ray = program.floats(owner, chain[-1]) if is_ordinary else None
        x, y = (ray, None) if owner is Party.PRIMAL else (None, ray)
        return Answer(status=status, point=x, dual=y, exact=ExactFindings())
    if argument.point is None or argument.bound is None:
        return Answer(status=status, exact=ExactFindings())

    members = _members_to_show(decision, argument.point, argument.bound)
    judged = members | {party.other: argument.bound}
    gains = {each: fraction(judged[each].get(each.gain, 0)) for each in Party}
    own_rays, other_rays = (face.rays if face else () for face in (decision.own, decision.other))
    rays = {party: other_rays, party.other: own_rays}
    primal, dual = (_ranks_of(decision, each, members[each], rays[each]) for each in Party)
    exact = ExactFindings(
        objective=-gains[Party.PRIMAL],
        dual_objective=gains[Party.DUAL],
        error=float(abs(sum(gains.values()))) / decision.size_of_optimum,
        ranks={number: (primal[number], dual[number]) for number in primal},
        is_attained=(decision.is_attained, not own_rays),
    )
    x, y = (program.floats(each, members[each]) for each in Party)
    return Answer(
        status=status,
        point=x,
        # A problem that can repair an answer may list its equations in another order than its file.
        dual=y if program.sdp.needs_inner_points else None,
        earlier=[] if program.is_given else _witnesses(decision),
        exact=exact,
    )


def _iterate_near(decision: Decision, error: float) -> Approximation:
    """The first iterate with this relative error, or else the last."""
    near = (each for each in decision.path if each.error <= error * decision.size(each.value))
    return next(near, decision.path[-1])


def _members_to_show(decision: Decision, point: Vector, bound: Vector) -> dict[Party, Vector]:
    """A point of each side, in its cones unless there may be a duality gap.

    Where an optimum is not attained, points near it are huge, and their floats would miss the
    equations. A less accurate point is then shown.
    """
    party, own, other = decision.party, decision.own, decision.other
    members = {party: point, party.other: bound}
    if not decision.path or decision.is_exact or not (own and other and own.rays + other.rays):
        return members
    side, rays = (party, other.rays) if other.rays else (party.other, own.rays)
    rays = decision.split_rays[side] + rays
    if side is party and decision.is_attained:
        return members
    with suppress(UndecidedError):
        early = decision.rounded(side, _iterate_near(decision, _ROUGH_ERROR))
        rough = decision.lifted(early, rays)
        fine = point if side is party else decision.lifted(bound, rays)
        rough_bits, fine_bits = (max(map(bits_of, each.values())) for each in (rough, fine))
        members[side] = rough if fine_bits > rough_bits + _RUNNING_OFF else fine
    return members


def _witnesses(decision: Decision) -> list[tuple[Array, Array]]:
    """Inner points, from which the usual check proves bounds that allow for our rounding."""
    witnesses = []
    with suppress(UndecidedError):
        for iterate in (_iterate_near(decision, e) for e in _WITNESS_ERRORS if decision.path):
            x, y = (
                decision.program.floats(each, decision.rounded(each, iterate)) for each in Party
            )
            witnesses.append((x, y))
    return witnesses


def _ranks_of(
    decision: Decision, party: Party, member: Vector, rays: tuple[Vector, ...]
) -> dict[int, RankInDigits]:
    """The rank and the spectrum of this side in each of the problem's matrices.

    That rank is the one on the second face, and all that its rays take from the other side.
    """
    program, error = decision.program, EPSILON**2
    shares: dict[int, Array] = {}
    lately: dict[int, Array] = {}
    if decision.is_exact:
        rays = (*rays, member)
    else:
        assert decision.other is not None
        later, size = decision.path[-1], decision.size_of_optimum
        orders, error = decision.other.spaces.orders, later.error / size
        halfway, late = (part_way(decision.path, size, part) for part in (0.5, _LAST_DIGITS))
        shares = shares_kept(halfway.matrix(party), later.matrix(party), orders)
        lately = shares_kept(late.matrix(party), later.matrix(party), orders)
    face = faces_along(rays, program.orders)[-1]
    blocks = as_blocks(member, program.orders)
    found = {}
    for number, block in program.block_of.items():
        order, width = program.orders[block], program.sdp.program.cones[number].width
        added = order - face[block].ncols() if block in face else 0
        kept = shares.get(block, np.zeros(0))
        sure, most = (added + int((kept > share).sum()) for share in (STAYS, VANISHES))
        most = max(most, added + int((lately.get(block, kept) > _HAS_SETTLED).sum()))
        spectrum = spectrum_of(blocks[block], error) if block in blocks else np.zeros(order)
        # A Hermitian matrix's stand-in has each eigenvalue twice, and X is the sum of its halves.
        spectrum = spectrum[::width] * (width if party is Party.PRIMAL else 1)
        found[number] = RankInDigits(sure // width, math.ceil(most / width), spectrum.tolist())
    return found
