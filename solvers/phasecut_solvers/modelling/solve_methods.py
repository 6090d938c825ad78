"""Our back ends as solve methods of anyone's CVXPY problem."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..backends import BCD, IPM, LowRank, Solver, configured, solve
from ..problems import Solution, Status
from ..support import InputError, clock, require_positive
from .importing import from_cvxpy
from .interrupting import OutOfTimeError

if TYPE_CHECKING:
    import cvxpy as cp

_METHODS: dict[str, Solver] = {
    "phasecut.ipm": IPM(),
    # Someone who calls `solve` expects an optimum, not the paper's ten sweeps.
    "phasecut.bcd": BCD(sweeps=20_000, tolerance=1e-7),
    "phasecut.lowrank": LowRank(),
}
# These keywords of CVXPY's change nothing, since we never warm-start or cache.
_IGNORED = ("warm_start", "enforce_dpp", "ignore_dpp", "canon_backend", "bibtex", "solver_verbose")
# These ask for what we cannot do, unless they are left off.
_UNSUPPORTED = ("solver", "gp", "qcp", "nlp", "requires_grad")
# The statuses for which CVXPY has a word of the same meaning.
_CVXPY_STATUSES = {
    Status.OPTIMAL: "optimal",
    Status.INFEASIBLE: "infeasible",
    Status.UNBOUNDED: "unbounded",
}
# A point is handed over as "optimal_inaccurate" up to this relative error of its value.
_NEAR_VALUE = 1e-3
# Its `residuals.gap`, which covers the constraints and the duality gap, must also be at most this.
_NEAR_RESIDUAL = 1e-4


def register_with_cvxpy() -> None:
    """Add the methods "phasecut.ipm", "phasecut.bcd" and "phasecut.lowrank" to CVXPY.

    `problem.solve(method="phasecut.ipm")` then solves any model that `from_cvxpy` takes, and so
    does "phasecut.lowrank". "phasecut.bcd" needs a unit-diagonal one, and sweeps to a duality gap
    of 1e-7 by default. Further keywords are CVXPY's own, `time_limit` and the back end's options.
    Our `Solution` is left in `problem.solver_stats.extra_stats`.

    A limit that you set gives the status "user_limit". A solve that ends far from the optimum for
    any other reason raises `cvxpy.SolverError`, and leaves the variables as they were.
    """
    import cvxpy as cp

    for method in _METHODS:
        cp.Problem.register_solve(method, partial(_solve_problem, method))


def _solve_problem(
    method: str,
    problem: cp.Problem,
    *,
    time_limit: float | None = None,
    verbose: bool = False,
    presolve: bool = True,
    **options: Any,
) -> float:
    """Solve a CVXPY problem by this method, store the results in it, and return its value."""
    import cvxpy as cp
    from cvxpy.problems.problem import SolverStats
    from cvxpy.reductions.solution import Solution as CvxpySolution

    backend_options = _backend_options(method, options)
    backend = configured(_METHODS[method], backend_options)
    if time_limit is not None:
        require_positive("time_limit", time_limit)
    with clock.limited(time_limit):
        try:
            sdp = from_cvxpy(problem)
        except OutOfTimeError as error:
            raise cp.SolverError(f"{method} gave no point (time_limit): {error}") from None
        limit = clock.limit_left()
        solution = solve(sdp, backend, time_limit=limit, verbose=verbose, presolve=presolve)

    has_own_limit = "max_iterations" in backend_options or "sweeps" in backend_options
    status = _cvxpy_status(solution, has_own_limit=has_own_limit)
    if status is None and solution.has_point:
        raise cp.SolverError(
            f"{method} ended far from an optimum ({solution.status}, with a relative error of "
            f"{np.fmax(solution.value_error, solution.residuals.gap):.0e}); `inspect` shows more"
        )
    primal, duals = {}, {}
    if solution.variables is not None and solution.duals is not None:
        values = zip(problem.variables(), solution.variables.values(), strict=True)
        primal = {variable.id: value for variable, value in values}
        pairs = zip(problem.constraints, solution.duals, strict=True)
        duals = {constraint.id: dual for constraint, dual in pairs if dual is not None}
    elif status not in (cp.INFEASIBLE, cp.UNBOUNDED):
        raise cp.SolverError(f"{method} gave no point ({solution.status}): {solution.message}")
    problem.unpack(CvxpySolution(status, solution.value, primal, duals, {}))
    problem._solver_stats = SolverStats(
        method, solution.solve_time, solution.build_time, solution.iterations, solution
    )
    return float(problem.value)


def _backend_options(method: str, options: dict[str, Any]) -> dict[str, Any]:
    """Return the options without CVXPY's own keywords, or raise if one asks for too much."""
    for name in _UNSUPPORTED:
        if options.get(name):
            raise InputError(f"{method}: cannot be combined with {name}={options[name]!r}")
    cvxpy_keywords = _IGNORED + _UNSUPPORTED
    return {name: value for name, value in options.items() if name not in cvxpy_keywords}


def _cvxpy_status(solution: Solution, *, has_own_limit: bool) -> str | None:
    """Translate our status into CVXPY's, or return None where the point is no solution.

    `has_own_limit` says that the user set the limit on iterations.
    """
    if solution.status in _CVXPY_STATUSES:
        return _CVXPY_STATUSES[solution.status]
    if solution.status is Status.TIME_LIMIT:
        return "user_limit"
    if solution.status is Status.ITERATION_LIMIT and has_own_limit:
        return "user_limit"
    if solution.status is Status.FAILED:
        return None
    is_value_far = solution.value_error > _NEAR_VALUE  # False if the error is NaN
    if solution.residuals.gap <= _NEAR_RESIDUAL and not is_value_far:
        return "optimal_inaccurate"
    return None
