"""A solution in words. Every value is in the terms of the user's model."""

from __future__ import annotations

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import TYPE_CHECKING

from ..proofs import Status
from ..support import counted

if TYPE_CHECKING:
    from .solution import Attempt, Solution

# The most digits that are shown of a number that is proved, and of one that is not.
_PROVED_DIGITS = 10
_ESTIMATED_DIGITS = 6


def answer_in_words(solution: Solution) -> str:
    """The optimal value in a phrase, or why there is none."""
    if solution.status.has_no_optimum:
        return f"none, since the problem is {solution.status}"
    if not solution.has_point:
        return "none, since the solver gave no point"
    return f"{_name_of_the_optimum(solution)} is {_value_in_words(solution)}"


def _value_in_words(solution: Solution) -> str:
    """The digits that the interval supports, or else the solver's value as an estimate."""
    if not solution.certificate.has_met:
        return f"estimated at {solution.value:.{_ESTIMATED_DIGITS}g}"
    low, high = solution.interval
    size = max(-low, high)
    if low == high:
        return f"{low + 0.0:.{_PROVED_DIGITS}g}"  # adding zero turns -0 into 0
    digits = _supported_digits(low, high)
    if digits < 1 or low <= 0 <= high:
        return f"0 to within {rounded_up(size)}"
    return f"{(low + high) / 2:.{min(digits, _PROVED_DIGITS)}g}"


def _supported_digits(low: float, high: float) -> int:
    """So many that the last is worth at least the interval's width, and is right to within one."""
    return math.floor(math.log10(max(-low, high))) + 1 - math.ceil(math.log10(high - low))


def certainty_in_words(solution: Solution) -> str:
    """The checked status, and what is proved of the optimum."""
    status = solution.status
    if status.has_no_optimum:
        note = solution.certificate.note
        return f"{status}, by a certificate that is proved; {note}".removesuffix("; ")
    low, high = solution.interval
    findings = [bounds_in_a_clause(_name_of_the_optimum(solution), low, high)]
    if solution.claimed_status.has_no_optimum:
        findings.insert(0, _unproved_claim(solution))
    elif not solution.has_point:
        return f"{status}: {solution.message}".removesuffix(": ")
    elif status is not Status.OPTIMAL and solution.certificate.has_met:
        findings.append(f"the point that {solution.solver} found is less accurate than that")
    elif status is Status.OPTIMAL and not solution.certificate.is_optimal():
        findings.insert(0, f"you asked for a tolerance of {solution.certificate.accuracy:g}")
    elif status is Status.UNPROVED and math.isfinite(high - low):
        near_zero = f", and are not 0 within the zero_tolerance {solution.zero_tolerance:.2g}"
        unmet = "the errors are small, but those bounds have not met"
        findings.append(unmet + near_zero * (low <= 0 <= high))
    if solution.certificate.proved.low > solution.certificate.proved.high:
        findings.append("the check failed, since its bounds contradict each other")
    return "; ".join(text for text in (status, *findings, solution.certificate.note) if text)


def _unproved_claim(solution: Solution) -> str:
    """Why the back end's word that there is no optimum has not become the status."""
    claim = f"{solution.solver} claims that the problem is {solution.claimed_status}"
    proved = solution.certificate.proved
    if proved.has_no_x or proved.has_no_y:
        return (
            f"{claim}; it is proved to be unbounded or infeasible, but no point is proved feasible"
        )
    if solution.status is Status.UNPROVED:
        error = solution.residuals.gap
        return f"{claim}; its certificate holds to {error:.0e}, but not in exact arithmetic"
    return f"{claim}, without a certificate that holds"


def bounds_in_a_clause(optimum: str, low: float, high: float) -> str:
    """What an interval proves of the optimum that has this name."""
    lower, upper = bounds_in_words(low, high)
    if math.isfinite(low) and math.isfinite(high):
        return f"{optimum} is proved to lie between {lower} and {upper}"
    if math.isfinite(low):
        return f"{optimum} is proved to be at least {lower}, and the upper bound is unproved"
    if math.isfinite(high):
        return f"{optimum} is proved to be at most {upper}, and the lower bound is unproved"
    return "both bounds are unproved"


def solver_in_words(solution: Solution) -> str:
    """Which solver ran, on which formulation, for how long, why, and what else ran."""
    kept = solution.kept
    work = f"{counted(kept.iterations, 'iteration')} in {kept.seconds:.2g} s"
    parts = [f"{kept.label} ({kept.formulation}), {work}", solution.choice]
    if any(attempt.is_for_proof for attempt in solution.attempts):
        parts.append("ipm also ran, to look for points that prove the bounds")
    return "; ".join(part for part in parts if part)


def solution_facts(solution: Solution) -> dict[str, str]:
    """Everything that a solution has to say, as the rows of a table."""
    solver = f"{solution.kept.label} ({solution.formulation})"
    if solution.sdp.size:
        solver += f", n = {solution.sdp.size}"
    facts = {"solver": f"{solver}, {solution.iterations} iterations"}
    facts["status"] = certainty_in_words(solution)
    if solution.has_point:
        facts[_sense(solution)] = _value_in_words(solution)
        facts[solution.sdp.name_of_the_error] = f"{solution.residuals.gap:.1e}, relatively"
    facts["presolve"] = solution.presolve or ("not used" if solution.sdp.has_presolve else "")
    facts["time"] = f"{solution.build_time:.3f} s to build, {solution.solve_time:.3f} s to solve"
    is_in_status = solution.kept.message in facts["status"]
    facts |= {"message": "" if is_in_status else solution.kept.message, "choice": solution.choice}
    if len(solution.attempts) > 1:
        for number, attempt in enumerate(solution.attempts, 1):
            facts[f"attempt {number}"] = _attempt_in_words(attempt)
    facts["remark"] = solution.remark
    return {name: text for name, text in facts.items() if text}


def _attempt_in_words(attempt: Attempt) -> str:
    outcome = "for the proof," if attempt.is_for_proof else attempt.status
    return f"{attempt.label}, {outcome} in {attempt.seconds:.2g} s: {attempt.reason}"


def bounds_in_words(low: float, high: float) -> tuple[str, str]:
    """Two bounds to ten digits, rounded outwards so that the digits shown are bounds too."""
    lower = "unproved" if low == -math.inf else _rounded(low, _PROVED_DIGITS, ROUND_FLOOR)
    upper = "unproved" if high == math.inf else _rounded(high, _PROVED_DIGITS, ROUND_CEILING)
    return lower, upper


def interval_in_words(low: float, high: float) -> str:
    """An interval for a table, rounded outwards at the first digit that it leaves open."""
    if low > high:
        return "contradictory"
    if low == -math.inf and high == math.inf:
        return "unproved"
    if high == math.inf:
        return f"at least {_rounded(low, _ESTIMATED_DIGITS, ROUND_FLOOR)}"
    if low == -math.inf:
        return f"at most {_rounded(high, _ESTIMATED_DIGITS, ROUND_CEILING)}"
    digits = _PROVED_DIGITS
    if low < high:
        digits = min(max(_supported_digits(low, high), 1) + 1, digits)
    lower, upper = _rounded(low, digits, ROUND_FLOOR), _rounded(high, digits, ROUND_CEILING)
    if lower == upper:
        return lower
    # Both ends show equally many digits, even if the last are zeros.
    lower, upper = (f"{float(end):#.{digits}g}".removesuffix(".") for end in (lower, upper))
    return f"[{lower}, {upper}]"


def rounded_up(distance: float) -> str:
    """A distance to three digits, rounded up so that "within" it stays true."""
    return _rounded(distance, 3, ROUND_CEILING)


def _rounded(number: float, digits: int, direction: str) -> str:
    rounded = float(Context(prec=digits, rounding=direction).create_decimal(number))
    return f"{rounded + 0.0:.{digits}g}"


def _sense(solution: Solution) -> str:
    return "maximum" if solution.sdp.origin.maximises else "minimum"


def _name_of_the_optimum(solution: Solution) -> str:
    """Say whose optimum it is, since a loose relaxation's is not that of the user's problem."""
    whose = "the" if solution.sdp.relaxation is None else "the relaxation's"
    return f"{whose} {_sense(solution)}"
