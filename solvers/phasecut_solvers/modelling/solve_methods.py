"""Our back ends as solve methods of anyone's CVXPY problem."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from ..backends import BCD, IPM, LowRank, Solver, solve
from ..problems import Status
from ..support import InputError

if TYPE_CHECKING:
    import cvxpy as cp

_METHODS: dict[str, Callable[..., Solver]] = {
    "phasecut.ipm": IPM,
    # Someone who calls `solve` expects an optimum, not the paper's ten sweeps.
    "phasecut.bcd": partial(BCD, sweeps=20_000, tolerance=1e-7),
    "phasecut.lowrank": LowRank,
}


def register_with_cvxpy() -> None:
    """Add the methods "phasecut.ipm", "phasecut.bcd" and "phasecut.lowrank" to CVXPY.

    `problem.solve(method="phasecut.ipm")` then solves any unit-diagonal SDP, and raises
    `InputError` on any other model. Further keywords are `time_limit` and the back end's own
    options; "phasecut.bcd" sweeps to a gap of 1e-7 by default. Our `Solution` is left in
    `problem.solver_stats.extra_stats`.
    """
    import cvxpy as cp

    for method in _METHODS:
        cp.Problem.register_solve(method, partial(_solve_problem, method))


def _solve_problem(
    method: str, problem: cp.Problem, *, time_limit: float | None = None, **options: Any
) -> float:
    import cvxpy as cp
    from cvxpy.problems.problem import SolverStats
    from cvxpy.reductions.solution import Solution as CvxpySolution

    from .recognize import recognize

    for common in ("verbose", "warm_start"):  # CVXPY's own keywords; we never print or warm-start
        options.pop(common, None)
    try:
        backend = _METHODS[method](**options)
    except TypeError as error:
        raise InputError(f"{method}: {error}") from None
    model = recognize(problem)
    solution = solve(model.sdp, backend, time_limit=time_limit)
    status = {
        Status.OPTIMAL: cp.OPTIMAL,
        Status.ITERATION_LIMIT: cp.USER_LIMIT,
        Status.TIME_LIMIT: cp.USER_LIMIT,
    }.get(solution.status, cp.OPTIMAL_INACCURATE)
    primal = {model.variable.id: solution.matrix.copy()}
    value = model.sign * solution.objective + model.constant
    problem.unpack(CvxpySolution(status, value, primal, model.duals(solution.dual), {}))
    problem._solver_stats = SolverStats(
        method, solution.solve_time, solution.build_time, solution.iterations, solution
    )
    return float(problem.value)
