"""Name what made a settled problem hard: no interior, a gap, or an optimum that is not attained.

Each finding is settled exactly, as a problem of its own. One that fails is left unsaid.
"""

from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

from flint import fmpq

from ....exact import (
    KAPPA,
    LABEL,
    TAU,
    Party,
    RationalProgram,
    Subspaces,
    Vector,
    combined,
    congruences_on,
    copies_of,
    fraction,
    identity_of,
    rational,
    trace_product,
)
from ....problems import rounded_up
from .deciding import Decision
from .facial_reduction import smallest_face
from .normal_form import UndecidedError

# The distance to a feasible problem is worked out to within this.
_LEAST_DISTANCE = 1e-25


def findings_of(decision: Decision) -> list[str]:
    """Clauses for a report. It may also improve the decision's argument."""
    findings: list[str] = []
    with suppress(UndecidedError):
        if decision.argument.is_infeasible:
            _on_infeasibility(decision, findings)
        else:
            _on_faces(decision, findings)
    return findings


def _faces_in_words(count: int) -> str:
    return "one exact face" if count == 1 else f"{count} exact faces"


def _on_faces(decision: Decision, findings: list[str]) -> None:
    own, other, argument = decision.own, decision.other, decision.argument
    if own and own.rays:
        findings.append(f"the problem has no interior, by {_faces_in_words(len(own.rays))}")
    if other and argument.is_unbounded and len(other.rays) > 1:
        findings.append(f"its objective improves along a chain of {len(other.rays)} rays")
    if not decision.has_met:
        return
    if other and other.rays:
        findings.append(f"its dual has no interior, by {_faces_in_words(len(other.rays))}")
        attainment = "the optimum is attained" if decision.is_attained else ""
        with suppress(UndecidedError):
            attainment = attainment or _on_attainment(decision)
        findings.append(attainment or "the optimum may not be attained")
    # There is no gap if either side has an interior, or if the bound is feasible as it stands.
    may_have_a_gap = own and own.rays and (other is None or other.rays)
    if may_have_a_gap and congruences_on({}, argument.bound or {}, decision.program.orders) is None:
        findings.append("the multipliers are feasible only on its face")
        findings += _on_the_gap(decision)


def _on_attainment(decision: Decision) -> str:
    """Decide it where the bounds suggest a simple optimum, by asking for points of that value."""
    program, party = decision.program, decision.party
    assert decision.own is not None
    assert decision.other is not None
    low, high = decision.argument.gains
    largest = max(1, int(float(high - low) ** -0.4)) if high > low else Fraction(low).denominator
    guess = (Fraction(low + high) / 2).limit_denominator(largest)
    if not low <= guess <= high:
        return ""
    gain = rational(guess)
    if inner := smallest_face(program, decision.own.spaces.at_gain(party, gain), party).interior:
        spaces = decision.own.spaces.at_gain(party.other, -gain)
        if (bound := smallest_face(program, spaces, party.other).interior) is None:
            return ""
        exact_bound = decision.in_whole(party.other, bound.spaces, bound.member)
        decision.argument = replace(
            decision.argument, point=decision.point_of(inner), bound=exact_bound
        )
        decision.is_exact = True
        return "the optimum is attained"
    # Values form an interval. It holds worse ones than this, and comes arbitrarily near to it.
    relaxed = decision.other.spaces.at_gain(party, gain)
    return "the optimum is not attained" if smallest_face(program, relaxed, party).interior else ""


def _on_the_gap(decision: Decision) -> list[str]:
    """Settle the other side too, and compare."""
    program = decision.program
    dual = Decision(program, decision.party.other, decision.size)
    dual.settle(digits=10)
    (_, high), (_, dual_high) = decision.argument.gains, dual.argument.gains
    if high + dual_high >= 0:
        return []
    if dual.argument.is_infeasible:
        return ["there is an infinite duality gap, since the dual is infeasible"]
    cost = -dual_high if dual.party is Party.PRIMAL else dual_high
    value = program.sdp.origin.value_of(cost)
    shown = 0.0 if abs(value) <= 1e-9 * program.sdp.objective_size else value
    gap = abs(program.sdp.origin.sign * float(high + dual_high))
    return [f"there is a duality gap of {gap:.3g}, since the dual's optimum is about {shown:.6g}"]


def _on_infeasibility(decision: Decision, findings: list[str]) -> None:
    """Look for one ray that shows it alone, which is an ordinary certificate."""
    assert decision.own is not None
    if len(decision.own.rays) == 1:
        return
    findings.append(f"the certificate is a chain of {len(decision.own.rays)} rays")
    program, party = decision.program, decision.party.other
    certificates = _with_gain_as_weight(decision.start.rays_of(party), party)
    if inner := smallest_face(program, certificates, party).interior:
        ray = program.member_of(party, inner.spaces, inner.member)
        decision.argument = replace(decision.argument, faces=(*decision.split_rays[party], ray))
        findings.clear()
    else:
        findings.append("the infeasibility is weak: no single ray shows it")


def _with_gain_as_weight(rays: Subspaces, party: Party) -> Subspaces:
    """The problem whose points are this side's rays of gain 1. Its own gain is always 0."""

    def swapped(vector: Vector) -> Vector:
        return {{TAU: KAPPA, KAPPA: TAU}.get(key, key): value for key, value in vector.items()}

    no_gain = [{KAPPA: fmpq(1)}] if party is Party.PRIMAL else []
    orders = rays.orders | {TAU[0]: 1, KAPPA[0]: 1}
    return Subspaces(orders, [*map(swapped, rays.rows), *no_gain], rays, swapped)


def distance_to_feasible(program: RationalProgram, party: Party) -> str:
    """A clause on how small a change of its constants gives this side a point.

    It moves them a share s of the way to those for which the identity is a point, and minimises s.
    """
    whole = program.spaces
    identity = identity_of(program.orders)
    share = (len(program.orders), 0, 0)
    cost, *rows = whole.rows
    if party is Party.PRIMAL:
        changes = [trace_product(identity, row) + row.get(TAU, 0) for row in rows]
        rows = [
            combined([(1, row), (-miss, {share: fmpq(1)})])
            for row, miss in zip(rows, changes, strict=True)
        ]
        rows.insert(0, {share: fmpq(1), KAPPA: fmpq(1), (LABEL, 0, 0): fmpq(1)})
    else:
        change = combined([(1, identity), (-1, {k: v for k, v in cost.items() if k[0] >= 0})])
        changes = [value * copies_of(key) for key, value in change.items()]
        rows = [cost, *({key: v for key, v in row.items() if key != TAU} for row in rows)]
        rows.append(
            change | {share: fmpq(1), TAU: fmpq(-1), (LABEL, len(rows), len(rows)): fmpq(1)}
        )
    relaxed = program.with_spaces(Subspaces(whole.orders | {share[0]: 1}, rows))
    decision = Decision(relaxed, party, lambda value: max(abs(value), _LEAST_DISTANCE))
    try:
        decision.settle(digits=2)
    except UndecidedError:
        return "its data show rounding, which may be the cause"
    distance = -decision.argument.gains[0] * fraction(max(map(abs, changes), default=fmpq()))
    whom = "it" if party is program.party else "its dual"
    return f"changing no constant by more than {rounded_up(float(distance))} makes {whom} feasible"
