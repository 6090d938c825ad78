"""One run of `ipm` in more digits: settle the problem exactly, and hand in the proof of that."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import count

import numpy as np

from ....exact import Document, Party, RationalProgram, document_of
from ....numerics import last_bits
from ....problems import SDP, Answer, ExactFindings, Status, shows_rounding
from ....proofs import ACCURACY, ACCURACY_AT_ZERO
from ....support import clock
from ...back_end import Progress
from .deciding import Decision
from .diagnosis import distance_to_feasible, findings_of
from .in_floats import answer_in_floats
from .normal_form import Approximation, TooSlowError, UndecidedError

# Naming the causes may take as long as settling the problem has, and this many seconds more.
_SECONDS_FOR_FINDINGS = 1.0


def exact_proof(program: RationalProgram, digits: int) -> tuple[Document, str]:
    """The checker's document, and a message on what was found or why it fell short."""
    decision, _, findings = _decided(program, digits, Progress(math.inf))
    return document_of(program, decision.argument), "; ".join(findings)


def exact_answer(sdp: SDP, digits: int, is_as_typed: bool, progress: Progress) -> Answer:
    """The same proof, with the nearest floats to its points, and their ranks."""
    program = RationalProgram(sdp, is_as_typed=is_as_typed)
    progress.built()
    decision, status, findings = _decided(program, digits, progress)
    effect, is_sensitive = _effect_of_last_bits(decision)
    if is_sensitive:
        findings.append("the last bits of its data may decide its optimum")

    # A text's decimals are exact. Floats that were typed or worked out may have meant other bits.
    are_bits_in_doubt = is_as_typed and not program.is_text
    if is_as_typed and shows_rounding(sdp.given_floats):
        if status.has_no_optimum:
            findings.insert(0, f"to the last bit of its data it is {sdp.origin.status_of(status)}")
        if not decision.has_met or (is_sensitive and are_bits_in_doubt):
            claim = status if status is Status.TIME_LIMIT else Status.STALLED
            message = "; ".join(findings)
            return Answer(status=claim, exact=ExactFindings(), message=message, **progress.fields())
    if last_bits(sdp.given_floats).any() and program.is_given:
        findings.append(f"the proof is of {program.data_in_words()}")

    with clock.overtime():
        answer = answer_in_floats(decision, status)
    assert answer.exact is not None
    proof = document_of(program, decision.argument, effect if are_bits_in_doubt else 0.0)
    exact = replace(answer.exact, proof=proof, is_as_typed=is_as_typed)
    iterations, message = len(decision.path), "; ".join(findings)
    return replace(answer, exact=exact, iterations=iterations, message=message, **progress.fields())


def _decided(
    program: RationalProgram, digits: int, progress: Progress
) -> tuple[Decision, Status, list[str]]:
    """Settle the user's side. Return the standard form's status too, and clauses for a report."""
    sdp = program.sdp
    steps = count()

    def report(iterate: Approximation) -> None:
        error = iterate.error / decision.size(iterate.value)
        progress.record(next(steps), iterate.value, -math.inf, error)

    decision = Decision(program, program.party, _size_in(sdp), report)
    status, shortfall = Status.OPTIMAL, []
    try:
        decision.settle(digits)
    except TooSlowError as error:
        status, shortfall = Status.TIME_LIMIT, [str(error)]
    except UndecidedError as error:
        status, shortfall = Status.STALLED, [str(error)]
    except OverflowError:
        status, shortfall = Status.STALLED, ["its numbers pass the range of floats"]

    argument, findings = decision.argument, []
    with clock.limited(progress.elapsed() + _SECONDS_FOR_FINDINGS):
        if argument.is_infeasible or argument.is_unbounded:
            own = Status.INFEASIBLE if argument.is_infeasible else Status.UNBOUNDED
            status = sdp.origin.status_of(own)
            floats, is_read_as_meant = sdp.given_floats, program.is_as_typed or program.is_text
            if shows_rounding(floats) if is_read_as_meant else last_bits(floats).any():
                party = program.party if argument.is_infeasible else program.party.other
                findings.append(distance_to_feasible(program, party))
        findings += findings_of(decision)
    return decision, status, findings + shortfall


def _size_in(sdp: SDP) -> Callable[[float], float]:
    """The size of the user's value at one of our objectives, in our units, and with a floor."""
    origin = sdp.origin
    tolerance = origin.zero_tolerance or ACCURACY_AT_ZERO * sdp.fitted_size()
    floor = tolerance / ACCURACY_AT_ZERO / abs(origin.sign)
    return lambda value: max(abs(value + origin.offset / origin.sign), floor)


def _effect_of_last_bits(decision: Decision) -> tuple[float, bool]:
    """Twice what the data's last bits move the optimum by, to first order, and whether they matter.

    They do if that is much, or if a point is so large that they spoil its equations. The first
    result only ever widens a proved interval, so that this suits each reading of the floats.
    """
    program, party, argument = decision.program, decision.party, decision.argument
    floats = program.sdp.program
    errors = floats.table.value.copy()
    errors.data = last_bits(errors.data)
    errors += floats.table.error
    if argument.point is None or argument.bound is None or not errors.count_nonzero():
        return 0.0, False
    members = decision.members or {party: argument.point, party.other: argument.bound}
    x, y = (np.abs(program.floats(each, members[each])) for each in Party)
    x, y = np.append(x, 1), np.append(1, np.resize(y, len(floats.rhs)))
    effect = float(np.nan_to_num(2 * y @ (errors @ x)))
    moves_and_sizes = (
        (effect, decision.size_of_optimum),
        ((errors @ x)[1:].max(initial=0), np.abs(floats.rhs).max(initial=0)),
        ((y @ errors)[:-1].max(), np.abs(floats.c).max()),
    )
    return effect, any(move > ACCURACY * size > 0 for move, size in moves_and_sizes)
