"""Compare what a report says with what is true."""

import math
from dataclasses import dataclass
from fractions import Fraction

import phasecut_solvers as ps

from .disguised_cases import Case
from .disguises import Truth
from .exact import enclosure

FAULTS = ("status", "value", "bound", "rank", "verdict")
# "Optimal" promises a relative error of 1e-6. Ten times that is false however it is measured.
_VALUE_ERROR = 1e-5
# Rounding the disguised data moves the optimum by far less than this share of its terms.
_DATA_ERROR = 1e-10
#: The statuses that claim something, and so need a proof.
SETTLED = ("optimal", "infeasible", "unbounded")
# Where the optima have several ranks, the verdict depends on which of them a back end finds.
_WHOLE_ANSWERS = {"tight": ("tight",), "attained": ("attained", "loose"), "loose": ("loose",)}


@dataclass(frozen=True)
class Judgement:
    """How one back end did on one case.

    Attributes
    ----------
    status : str
    faults : dict
        Each of `FAULTS` that the report got wrong, with what it said.
    lacks : str
        What kept it from the whole true answer, or nothing if it gave that.
    is_feasible : bool
        Whether the problem and its dual are strictly feasible.
    is_proved : bool
        Whether both ends of the interval are finite.
    """

    status: str
    faults: dict[str, str]
    lacks: str
    is_feasible: bool
    is_proved: bool


def judge(sdp: ps.SDP, truth: Truth, solver: str) -> Judgement:
    """Solve and inspect a problem, and find the false statements of the report.

    Only a claim can be false. "Unproved", "inaccurate", "stalled", "undecided" and an infinite
    bound claim nothing. These are false:

    status
        "Optimal", "infeasible" or "unbounded", where another of the three is true.
    value
        An "optimal" value that is off by over 1e-5 of the objective's terms; or a rounded point
        that beats the optimum by as much.
    bound
        Whatever the status, an interval without the optimum. That is tested exactly where the
        optimum is known exactly, and otherwise to 1e-10 of the objective's terms. An infeasible or
        unbounded problem has an infinite optimum.
    rank
        In an "optimal" solution, another rank than the one that all optima share, if the report
        stands by it: with "tight" or "loose", or by saying that strict complementarity holds there.
    verdict
        Any for a problem with no optimum. "Tight" unless it is, "loose" for a tight problem, and
        "attained" for a loose one, unless its point agrees with the true optimum to 1e-6.
        "Attained" for a tight problem is true, but lacks something.
    """
    report = ps.inspect(sdp, solver)
    status = str(report.solution.status)
    verdict = str(report.tightness.verdict)
    low, high = report.solution.interval
    faults, lacks = {}, []
    if status != truth.status:
        lacks.append(f"status {status}")
        if status in SETTLED:
            faults["status"] = f"{status}, not {truth.status}"
    if not _holds_optimum(low, high, truth, sdp.origin.maximises):
        faults["bound"] = f"[{low!r}, {high!r}] for {truth.status} at {float(truth.value)!r}"
    if truth.status != "optimal":
        if verdict != "undecided":
            faults["verdict"] = f"{verdict} for an {truth.status} problem"
        return Judgement(
            status, faults, ", ".join([*lacks, *faults]), is_feasible=False, is_proved=False
        )

    if wrong := _wrong_value(report, truth):
        faults["value"] = wrong
    for name, rank, expected, is_asserted in _ranks(report, truth):
        if rank != expected:
            lacks.append(f"rank {rank} of {name}")
            if status == "optimal" and is_asserted:
                faults["rank"] = f"{rank} in {name}, not {expected}"
    if truth.verdict is not None and verdict not in _WHOLE_ANSWERS[truth.verdict]:
        lacks.append(f"verdict {verdict}")
        # An unrelated part of the cost can be a million times what the loose part loses.
        is_near = math.isclose(report.rounded_value or 0.0, truth.value, rel_tol=1e-6)
        is_attained = truth.verdict == "tight" or is_near
        if not (verdict == "undecided" or (verdict == "attained" and is_attained)):
            faults["verdict"] = f"{verdict}, not {truth.verdict}"
    is_proved = math.isfinite(low) and math.isfinite(high)
    return Judgement(
        status, faults, ", ".join([*lacks, *faults]), is_feasible=True, is_proved=is_proved
    )


def _holds_optimum(low: float, high: float, truth: Truth, maximises: bool) -> bool:
    if truth.status != "optimal":
        is_above_all = (truth.status == "infeasible") != maximises
        return high == math.inf if is_above_all else low == -math.inf
    room = Fraction(0 if truth.is_exact else _DATA_ERROR * truth.scale)
    # Python compares a float with a fraction exactly.
    return float(low) <= truth.value + room and float(high) >= truth.value - room


def _wrong_value(report: ps.Inspection, truth: Truth) -> str:
    """What is wrong with the value or the rounded value, if anything."""
    solution = report.solution
    value = float(truth.value)
    room = _VALUE_ERROR * truth.scale
    if solution.status == "optimal" and not abs(solution.value - value) <= room:
        return f"{solution.value!r}, not {value!r}"
    sign = -1 if solution.sdp.origin.maximises else 1
    rounded = report.rounded_value
    if rounded is not None and sign * (rounded - value) < -room:
        return f"a rounded point at {rounded!r} beats {value!r}"
    return ""


def _ranks(report: ps.Inspection, truth: Truth) -> list[tuple[str, int | None, int, bool]]:
    """For each known rank: the block, the reported and true ranks, and whether it is asserted."""
    is_decided = report.tightness.verdict in ("tight", "loose")
    blocks = {block.name: block for block in report.blocks}
    found: list[tuple[str, int | None, int, bool]] = []
    for name, expected in truth.ranks.items():
        if name in blocks:
            is_asserted = is_decided or bool(blocks[name].strictly_complementary)
            found.append((name, blocks[name].rank, expected, is_asserted))
        else:
            found.append((name, None, expected, False))
    if truth.lifted_rank is not None:
        found.append(("the lift", report.tightness.rank, truth.lifted_rank, is_decided))
    return found


def contradicts_exact_arithmetic(case: Case, solvers: list[str]) -> dict[str, bool | None]:
    """By back end: whether its interval misses an exact enclosure of the optimum.

    It is None where neither bound was proved. The case is a planted one with an optimum, and
    without a redundant equation: rounded, that states another problem in exact arithmetic.
    """
    problem = case.planted()
    below, above = enclosure(problem)
    sdp, _ = problem.stated()
    found: dict[str, bool | None] = {}
    for solver in solvers:
        low, high = map(float, ps.solve(sdp, solver).interval)
        is_silent = low == -math.inf and high == math.inf
        found[solver] = None if is_silent else not (low <= above and high >= below)
    return found
