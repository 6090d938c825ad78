"""The referee of a race, who proves where the optimum lies and does not compete.

It solves each problem once, off the clock. A run is then judged by its own errors, and by its
distance from the best interval that the referee or any run has proved.
"""

import math
from collections.abc import Sequence

from ..batches import Crew, Row
from ..problems import SDP, SMALL_ERROR, Certificate, Proved, Status
from ..proofs import Interval
from ..solving import solve
from ..support import watching
from .comparison_columns import PROVED_SINCE
from .trial import CHECK_SECONDS


def refereed(sdp: SDP, time_limit: float, memory_limit: float | None, crew: Crew) -> Certificate:
    """What "auto" proves of a problem. If it fails, that is nothing."""
    seconds = max(time_limit, CHECK_SECONDS)
    limits = {"time_limit": 2 * seconds, "memory_limit": memory_limit or math.inf}
    with crew.member("referee") as sandbox, watching(verbose=False):
        outcome = sandbox.call(_proved, sdp, seconds, **limits)
    proved, size = outcome.value or (Proved(), sdp.objective_size)
    return Certificate(origin=sdp.origin, size=size, proved=proved)


def _proved(sdp: SDP, seconds: float) -> tuple[Proved, float]:
    certificate = solve(sdp, time_limit=seconds).certificate
    return certificate.proved, certificate.size


def judge_rows(rows: Sequence[Row], sdp: SDP, referee: Certificate) -> None:
    """Write the best interval into one problem's rows. Those far from it have not `reached`."""
    best = referee.interval
    for row in rows:
        best = _narrowed(best, row.get("best_low"), row.get("best_high"))
        if row["format_version"] >= PROVED_SINCE:
            best = _narrowed(best, row.get("low"), row.get("high"))

    status = _status_of(best, sdp.origin.maximises, referee.zero_tolerance)
    for row in rows:
        row |= {"best_low": best.low, "best_high": best.high, "best_status": str(status)}
        value = row.get("value", math.nan)
        row["distance"] = value if math.isnan(value) else best.distance_to(value, referee.size)
        row["reached"] = bool(row["reached"]) and not row["distance"] > _allowed_distance(row)


def _status_of(best: Interval, maximises: bool, zero_tolerance: float) -> Status:
    """What an interval says of the problem. `Certificate.status` judges an answer too."""
    if best.low == best.high and math.isinf(best.low):
        return Status.INFEASIBLE if (best.low > 0) != maximises else Status.UNBOUNDED
    return Status.OPTIMAL if best.has_met(zero_tolerance) else Status.UNPROVED


def _narrowed(best: Interval, low: float | None, high: float | None) -> Interval:
    """Data that show rounding can be read in two ways. Then the earlier interval stands."""
    if low is None or high is None or not low <= high:
        return best
    both = best.narrowed(Interval(low, high))
    return both if both.low <= both.high else best


def _allowed_distance(row: Row) -> float:
    """How far from the interval its value may lie. A run without a tier has NaN for one."""
    if row["tier"] > 0:
        return float(row["tier"])
    return math.inf if row["status"] == Status.OPTIMAL else SMALL_ERROR
