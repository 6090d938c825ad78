"""The `auto` method: the cheapest route to a signal whose verdict a certificate backs."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from phasecut_solvers import Solution, Solver, TooLargeError, Verdict, solve
from phasecut_solvers.backends import admit
from phasecut_solvers.checks import judge
from phasecut_solvers.problems import PhaseCutSDP
from phasecut_solvers.support import clock, require_bytes

from .estimate import EXACT, Estimate, is_exact
from .problem import relaxation_of
from .proofs import certify_fit
from .rounding import round_to_signal
from .search import DEFAULT_ROUNDS, gauss_newton, posterior_mean, search

# Rounds of search before the relaxation is solved. Together they cost about one solve.
_EARLY_ROUNDS = 3
# On noisy magnitudes, a fit this close to the lower bound is not worth improving.
_NEAR_BOUND = 20
_FEW_BOUNDS = 48


@dataclass(frozen=True)
class Restoration:
    """The estimate to return, the best fit found, and what is known of the relaxation."""

    estimate: Estimate
    best_fit: Estimate
    solution: Solution | None = None


def restore(
    sdp: PhaseCutSDP,
    solver: str | Solver | None,
    *,
    asymmetric: bool,
    rounding: str,
    noise: float | None,
    seed: int,
) -> Restoration:
    """Search; certify or solve the relaxation; search on where it is loose; average if noisy.

    `asymmetric` says that the given spectrum showed noise, and `noise` is on the unitary scale.
    A given `solver` always runs. Under a time limit the search goes on until that.
    """
    count = int(sdp.missing.sum())
    require_bytes(80.0 * count**2, f"missing: {count} samples", "Use a shorter gap.")
    if solver is not None:
        admit(relaxation_of(sdp), solver)
    noisy = asymmetric if noise is None else noise > 0

    rounds = search(sdp, seed)
    *_, best = itertools.islice(rounds, 1 if noisy else _EARLY_ROUNDS)
    if solver is None and is_exact(sdp, best) and not noisy:
        proof = certify_fit(sdp, best)
        if proof is not None and judge(proof, best.signal[sdp.missing]).verdict is Verdict.TIGHT:
            return Restoration(best, best, proof)

    solution = _relaxation(sdp, solver)
    bound = 0.0 if solution is None else max(solution.bound, 0.0)
    if solution is not None and roundable(solution) and not is_exact(sdp, best):
        rounded = round_to_signal(solution, rounding, seed=seed)
        best = _best(best, rounded, gauss_newton(sdp, rounded, weighted=bound <= EXACT * sdp.scale))

    timed = math.isfinite(clock.remaining())
    for _ in itertools.count() if timed else range(DEFAULT_ROUNDS - _EARLY_ROUNDS):
        if is_exact(sdp, best) or best.loss <= _NEAR_BOUND * bound:
            break
        if (found := next(rounds, None)) is None:
            break
        best = _best(best, found)
    if not is_exact(sdp, best):
        best = _best(best, gauss_newton(sdp, best, weighted=False))

    # A positive bound proves that no signal has these magnitudes.
    noisy = noisy or (noise is None and bound > EXACT * sdp.scale)
    if noisy and (noise or not is_exact(sdp, best)):
        with clock.overtime():
            return Restoration(posterior_mean(sdp, best, noise=noise), best, solution)
    return Restoration(best, best, solution)


def roundable(solution: Solution) -> bool:
    """Whether a solve left a point. With diag U = 1 it always does."""
    return solution.has_point or solution.sdp.unit_diagonal is not None


def _best(*estimates: Estimate) -> Estimate:
    return min(estimates, key=lambda estimate: estimate.loss)


def _relaxation(sdp: PhaseCutSDP, solver: str | Solver | None) -> Solution | None:
    """Solve it if it was asked for; otherwise only as time and memory allow."""
    limit = clock.limit_left()
    if solver is not None:
        return solve(relaxation_of(sdp), solver, time_limit=limit)
    try:
        # Many bounds cost far more than the search. Without them the bound is weaker, but holds.
        few = sdp.bounds is not None and np.isfinite(sdp.bounds).sum() <= _FEW_BOUNDS
        return (
            solve(relaxation_of(sdp) if few else sdp, time_limit=limit)
            if not clock.expired()
            else None
        )
    except TooLargeError:
        return None
