"""Check an answer to a general SDP. It cannot be repaired, so it is measured."""

from typing import Any

import numpy as np

from ..numerics import Array, ConeProgram, frozen, psd_factor
from ..problems import SDP, Answer, Residuals, Status
from ..support import InputError
from .bounds import proved_lower_bound, proved_upper_bound, traces

#: An answer this large, or NaN, has diverged, and squaring it could overflow.
HUGE = 1e60
#: The errors that never put a claim of optimality in doubt, and those that always do.
TRUSTED_ERROR, _DOUBTED_ERROR = 1e-6, 1e-5
# How far the errors may move the value, relatively and to first order, in an "optimal" solve.
_VALUE_DOUBT = 5e-6
_CERTIFICATE_ERROR = 1e-6


def measured(sdp: SDP, answer: Answer, solver: str, tolerance: float) -> dict[str, Any]:
    """The fields of a `Solution`, with a status that rests on the six DIMACS errors."""
    program, status = sdp.program, Status(answer.status)
    x = _vector(answer.point, int(program.starts[-1]), f"{solver} gave a point")
    y = _vector(answer.dual, len(program.rhs), f"{solver} gave a dual")
    found: dict[str, Any] = {
        "factor": frozen(np.zeros((0, 1))),
        "point": np.zeros(program.starts[-1]) if x is None else frozen(x),
        "dual": np.zeros(len(program.rhs)) if y is None else frozen(y),
        "objective": np.nan,
        "lower_bound": -np.inf,
        "residuals": Residuals(np.inf, np.inf, np.inf, np.inf),
    }
    if status in (Status.INFEASIBLE, Status.UNBOUNDED):
        if (error := certificate_error(program, status, x, y)) > _CERTIFICATE_ERROR:
            message = f"it claims that the problem is {status}, without a certificate that holds"
            return found | {"status": Status.FAILED, "message": message}
        value = np.inf if status is Status.INFEASIBLE else -np.inf
        found |= {"objective": value, "lower_bound": value, "feasible_cost": value}
        return found | {"status": status, "residuals": Residuals(0.0, 0.0, 0.0, error)}
    if x is None or y is None:
        stopped = status in (Status.TIME_LIMIT, Status.ITERATION_LIMIT)
        return found | {"status": status if stopped else Status.FAILED}

    inside, dual_inside = program.margins(x), program.margins(program.slack(y))
    errors, doubt = _errors(sdp, x, y, inside, dual_inside)
    worst = max(map(abs, errors))
    accepted = np.clip(10 * tolerance, TRUSTED_ERROR, _DOUBTED_ERROR)
    if status is Status.OPTIMAL and not (worst <= accepted and doubt <= _VALUE_DOUBT):
        status = Status.INACCURATE
    if matrices := [block for block in program.blocks(x) if block.ndim == 2]:
        found["factor"] = frozen(psd_factor(matrices[0]))
    lower, upper = (
        proved_lower_bound(program, y, dual_inside),
        proved_upper_bound(program, x, inside),
    )
    if answer.earlier is not None:
        x0, y0 = answer.earlier
        lower = max(lower, proved_lower_bound(program, y0, program.margins(program.slack(y0))))
        upper = min(upper, proved_upper_bound(program, x0, program.margins(x0)))
    if lower - upper > 1e-12 * max(abs(upper), sdp.scale):
        found["message"] = f"the check failed: the bounds cross by {lower - upper:.1e}"
        status, lower, upper = Status.FAILED, -np.inf, np.inf
    return found | {
        "status": status,
        "objective": float(program.c @ x),
        "lower_bound": lower,
        "feasible_cost": upper,
        "errors": errors,
        "residuals": Residuals(errors[0], errors[1], max(errors[2:4]), worst),
    }


def _vector(given: Array | None, length: int, what: str) -> Array | None:
    if given is not None and np.shape(given) != (length,):
        raise InputError(f"solver: {what} of shape {np.shape(given)}, not ({length},)")
    if length == 0:
        return np.zeros(0)
    return np.array(given, float) if given is not None and np.all(np.abs(given) < HUGE) else None


def _errors(
    sdp: SDP, x: Array, y: Array, inside: Array, dual_inside: Array
) -> tuple[tuple[float, ...], float]:
    """The six errors, and how far they could move the value.

    Small errors are not enough: a residual counts for as much as its multiplier is large.
    """
    program, units = sdp.program, sdp.program.units
    residual, z = program.constraints @ x - program.rhs, program.slack(y)
    free = program.columns("free")
    primal, dual = program.c @ x, program.rhs @ y
    size = units.objective + abs(primal) + abs(dual)
    errors = (
        np.linalg.norm(residual) / units.rhs,
        -inside.min(initial=0) / units.rhs,
        np.linalg.norm(z[free]) / units.cost,
        -dual_inside.min(initial=0) / units.cost,
        (primal - dual) / size,
        x[~free] @ z[~free] / size,
    )
    shifts = (
        abs(primal - dual),
        abs(y @ residual),
        abs(x[free] @ z[free]),
        np.maximum(-inside, 0) @ np.abs(traces(program, z)),
        np.maximum(-dual_inside, 0) @ np.abs(traces(program, x)),
    )
    value = min(abs(float(primal)), abs(sdp.origin.value_of(primal)))
    return tuple(float(e) + 0.0 for e in errors), float(sum(shifts) / max(value, units.objective))


def certificate_error(
    program: ConeProgram, claim: Status, x: Array | None, y: Array | None
) -> float:
    """How nearly y proves that no x is feasible, or x that the objective falls without end.

    With bᵀy > 0 and -Aᵀy in the cones, no feasible x exists (Farkas). An error of ε shows that
    none exists within 1 / ε times the size that the data suggest; and likewise for the dual.
    """
    if claim is Status.INFEASIBLE and y is not None and (gain := program.rhs @ y) > 0:
        z = -(y @ program.constraints)
        worst = max(-program.margins(z).min(initial=0), np.linalg.norm(z[program.columns("free")]))
        return abs(float(worst * program.natural_size / gain))
    if claim is Status.UNBOUNDED and x is not None and (gain := -program.c @ x) > 0:
        drift = np.linalg.norm(program.constraints @ x / program.row_norms)
        return float(
            max(-program.margins(x).min(initial=0), drift) * np.abs(program.c).max() / gain
        )
    return np.inf


def has_certificate(sdp: SDP, answer: Answer) -> bool:
    """Whether an answer that claims infeasibility or unboundedness can prove it."""
    error = certificate_error(sdp.program, Status(answer.status), answer.point, answer.dual)
    return error <= _CERTIFICATE_ERROR
