"""Tighten a relaxation by cutting planes.

A *cut* is a constraint that every point of the original problem meets, but that the relaxation's
solution may violate. Each round solves the relaxation, rounds its solution to a point, and adds
violated cuts, which can only improve the bound. The best point so far is the *incumbent*. Once it
meets the bound, it is proved optimal.
"""

import math
import time
from dataclasses import replace

import numpy as np

from ..backends import Solver
from ..checks import Question, reading_of
from ..numerics import Array, gram_spectrum, numerical_rank
from ..problems import SDP, Attempt, Round, Solution, Status
from ..proofs import ACCURACY, Interval
from ..relaxations import ROUNDINGS, Rounding, as_first_order
from ..solving import admit, aimed_at, solve
from ..support import clock, require_positive, tell, threads_for, watcher, watching
from .cuts import moments_of
from .integer_steps import is_within_a_step, no_better_than, step_of_objective
from .pool import CutPool, CuttingPlane, what_mattered
from .product_cuts import SquaredEquations
from .warm_rounds import WarmRound, suits_warm_rounds, warm_rounds

# This ends a run that has no time limit.
_MOST_ROUNDS = 100
# Rounds need no more. Only the last relaxation is solved to the back end's own accuracy.
_ROUND_TOLERANCE = 1e-7
# Up to this order of the matrix, exact rounds take a moment. They then go on until the bound meets
# the best point, which can also show that point to be the only optimum.
_SMALL_ORDER = 25
# Warm rounds have stalled if so many of them have closed less than this share of what is left.
_PATIENCE = 20
_LEAST_PROGRESS = 0.05
# Only every so many of them is rounded, since that costs more than their steps.
_ROUNDED_EVERY = 5
# They aim at this share of the distance within which a point counts as optimal.
_AIM = 0.5
# After they have stalled, the back end solves the last relaxation, unless it has more cuts.
_MOST_CUTS_SOLVED = 2000

_MET = "the best point meets the bound"
_NONE_VIOLATED = "no known cut is violated"
_TIME_UP = "time is up"
_WITHIN_A_STEP = "the bound is less than one step of the objective from the best point"


def tighten(
    sdp: SDP,
    solver: str | Solver = "ipm",
    *,
    time_limit: float | None = 60.0,
    verbose: bool = False,
    presolve: bool = True,
    warm_start: bool = True,
    binary: bool = False,
) -> Solution:
    """Add valid constraints in rounds, until the best point is proved optimal or none is violated.

    The cuts are triangle, pentagon and heptagon inequalities for ±1, boolean and bounded variables,
    and products of a linear constraint with another or with a cone. Each round drops those that
    have become slack. Where the objective moves in whole steps, a bound within one step of the best
    point is rounded to it.

    Parameters
    ----------
    sdp : SDP
        From `lift` at order 1, a graph, or a real `UnitDiagonalSDP`. For any other see `binary`.
        One with a `Relaxation` of your own is refused.
    solver : str or Solver
        It must take a general SDP.
    time_limit : float, optional
        Seconds for all rounds together.
    verbose : bool
        Print each solve's iteration log.
    presolve : bool
        As for `solve`.
    warm_start : bool
        Where a matrix of order above 25 holds only ±1 and bounded variables, start each round from
        the last, by a first-order method. With False, `solver` solves every round.
    binary : bool
        Your word that the SDP's one real matrix stands for s sᵀ, with every sᵢ = ±1. An SDPA or
        SeDuMi file and a convex CVXPY model need it, since they do not say what they relax.

    Returns
    -------
    Solution
        Of the relaxation with its cuts, whose `bound` holds for the original problem. Each entry
        of its `history` is a round, with `bound`, `best` point, `rank` and number of `cuts`.
        `remark` says why the rounds ended, and which cuts mattered.
    """
    backend = admit(sdp, solver)
    pool = CutPool.of(sdp, binary=binary)
    admit(SDP(np.eye(1)), solver)  # with cuts the SDP is a general one
    if time_limit is not None:
        require_positive("time_limit", time_limit)

    rounds = _Rounds(pool, backend, presolve)
    with clock.limited(time_limit), watching(verbose=verbose or watcher().verbose):
        remark = rounds.finish(rounds.run(warm_start))

    kept = rounds.kept
    with_incumbent = replace(as_first_order(kept.sdp), incumbent=pool.lifted.incumbent)
    final = with_incumbent.attached_to(kept.sdp)
    attempts, history = tuple(rounds.attempts), tuple(rounds.history)
    return replace(kept, sdp=final, attempts=attempts, history=history, gaps=(), remark=remark)


def with_products(sdp: SDP) -> tuple[SDP, set[str]]:
    """A lift with the cuts that `tighten` always uses, and the words for their kinds."""
    pool = CutPool.of(sdp)
    if not pool.widen():
        pool.use([])
    kinds = {
        "equations" if isinstance(cut.family, SquaredEquations) else "bounds" for cut in pool.cuts
    }
    return pool.relaxation(), kinds


class _Rounds:
    """The state of a run.

    Attributes
    ----------
    kept : Solution
        The checked solution with the best bound. Its cuts are `_kept_cuts`.
    attempts : list of Attempt
        Those of every solve.
    history : list of Round
    """

    kept: Solution

    def __init__(self, pool: CutPool, backend: Solver, presolve: bool) -> None:
        self._pool = pool
        self._backend = backend
        self._rough_backend = aimed_at(backend, max(backend.tolerance or 0, _ROUND_TOLERANCE))
        self._presolve = presolve
        self._step = step_of_objective(pool.lifted.problem)
        self._began = time.perf_counter()
        self._kept_cuts: list[CuttingPlane] = []
        self.attempts: list[Attempt] = []
        self.history: list[Round] = []

    def _solved(self, relaxation: SDP, by: Solver) -> Solution:
        solution = solve(relaxation, by, time_limit=clock.limit_left(), presolve=self._presolve)
        self.attempts.extend(solution.attempts)
        return solution

    @property
    def _best(self) -> float:
        """The incumbent's objective in the terms of `kept`, or inf without a feasible point."""
        return self._best_for(self.kept.sdp)

    def _best_for(self, sdp: SDP) -> float:
        lifted = self._pool.lifted
        value = math.nan if lifted.incumbent is None else lifted.value_at(lifted.incumbent)
        return sdp.origin.objective_of(value)

    def _is_within_a_step(self) -> bool:
        """Whether the kept bound proves the incumbent optimal, as the objective moves in steps."""
        return is_within_a_step(self.kept.lower_bound, self._best, self._step)

    def run(self, may_start_warm: bool) -> str:
        """Run the rounds, and say why they ended."""
        pool = self._pool
        for _ in range(_MOST_ROUNDS):
            solution = self._exact_round()
            is_large = solution.sdp.size > _SMALL_ORDER
            reason = _reason_to_end(solution, self._best_for(solution.sdp))
            if reason is not None:
                return reason
            if is_large and self._is_within_a_step():
                return _WITHIN_A_STEP
            if not pool.widen():
                moments = moments_of(pool.lifted.problem, solution)
                fresh = pool.fresh_cuts(moments)
                if not fresh:
                    return _TIME_UP if clock.expired() else _NONE_VIOLATED
                in_use = pool.without_spare_cuts(moments) if solution.has_point else pool.cuts
                pool.use([*in_use, *fresh])
            if may_start_warm and is_large and suits_warm_rounds(pool):
                with threads_for(solution.sdp.size):
                    return self._run_warm(solution)
        return f"{_MOST_ROUNDS} rounds are done"

    def _exact_round(self) -> Solution:
        """Solve the pool's relaxation by the back end, and round it."""
        pool = self._pool
        solution = self._solved(pool.relaxation(), self._rough_backend)
        if solution.has_point:
            point = pool.lifted.refined_point(solution, Rounding(seed=len(self.history)), starts=1)
            pool.lifted = replace(pool.lifted, incumbent=point)
        self._keep_if_better(solution, pool.cuts)
        self._record_solution(solution, len(pool.cuts))
        return solution

    def _keep_if_better(self, solution: Solution, cuts: list[CuttingPlane]) -> None:
        if not self.history or _is_better(solution, self.kept):
            self.kept, self._kept_cuts = solution, cuts

    def _record_solution(self, solution: Solution, cuts: int) -> None:
        rank = _rank(solution) if solution.has_point else 0
        self._record(solution.sdp, solution.objective, solution.lower_bound, rank, cuts)

    def _record(self, sdp: SDP, objective: float, lower_bound: float, rank: int, cuts: int) -> None:
        seconds = time.perf_counter() - self._began
        bound, best = map(sdp.origin.value_of, (lower_bound, self._best_for(sdp)))
        number = len(self.history)
        self.history.append(Round(number, seconds, objective, lower_bound, rank, cuts, bound, best))
        tell(f"round {number}: bound {bound:.10g}, best point {best:.10g}, {cuts} cuts")

    def _run_warm(self, start: Solution) -> str:
        """Run the rest of the rounds warm, check the best of them, and say why they ended."""
        pool = self._pool
        bounds: list[float] = []  # the best so far, after each round
        ending = _NONE_VIOLATED
        for latest in warm_rounds(pool, start):
            iterate = latest.iterate
            if not bounds or iterate.bound > bounds[-1]:
                strongest = latest
            if len(bounds) % _ROUNDED_EVERY == 0:
                self._improve_incumbent(iterate.factor)
            bounds.append(strongest.iterate.bound)
            rank = numerical_rank(gram_spectrum(iterate.factor), iterate.residual)
            self._record(latest.sdp, iterate.objective, iterate.bound, rank, len(latest.cuts))
            reason = self._reason_to_end_warm(latest.sdp, bounds)
            if reason is not None:
                ending = reason
                break
        return self._finish_warm(strongest, ending)

    def _improve_incumbent(self, factor: Array) -> None:
        lifted = self._pool.lifted
        seed = len(self.history)
        roundings = [Rounding(name, seed=seed) for name in ROUNDINGS]
        rounded = lifted.roundings_of_factors([factor], np.zeros(0), roundings)
        point = lifted.or_incumbent(lifted.best_from(rounded, 1, seed))
        self._pool.lifted = replace(lifted, incumbent=point)

    def _reason_to_end_warm(self, sdp: SDP, bounds: list[float]) -> str | None:
        """Why no more warm rounds are needed or of use, or None."""
        best = self._best_for(sdp)
        size = min(abs(best), abs(sdp.origin.value_of(best) / sdp.origin.sign))
        if best - bounds[-1] <= _AIM * ACCURACY * size < math.inf:
            return _MET
        if is_within_a_step(bounds[-1], best, self._step):
            return _WITHIN_A_STEP
        if clock.expired():
            return _TIME_UP
        if len(bounds) > _PATIENCE:
            progress = bounds[-1] - bounds[-1 - _PATIENCE]
            if progress <= _LEAST_PROGRESS * (best - self._step - bounds[-1]):
                return "the bound has stopped rising"
        return None

    def _finish_warm(self, strongest: WarmRound, ending: str) -> str:
        """Check the strongest warm round. If that proves too little, the back end solves it."""
        pool = self._pool
        seconds = time.perf_counter() - self._began
        if ending == _MET:  # the incumbent is an exact optimum of the relaxation
            solution = strongest.checked(pool, pool.matrix_of_incumbent(), Status.OPTIMAL, seconds)
        else:
            claim = Status.TIME_LIMIT if ending == _TIME_UP else Status.ITERATION_LIMIT
            solution = strongest.checked(pool, strongest.iterate.matrix, claim, seconds)
        self.attempts.extend(solution.attempts)
        self._keep_if_better(solution, pool.cuts)
        if _is_proved(self.kept, self._best) or self._is_within_a_step():
            return ending

        if len(pool.cuts) <= _MOST_CUTS_SOLVED and not clock.expired():
            solution = self._exact_round()
            reason = _reason_to_end(solution, self._best_for(solution.sdp))
            if reason is not None:
                return reason
        if ending in (_MET, _WITHIN_A_STEP):
            return "the bound seemed to prove the best point, but our check did not confirm it"
        return ending

    def finish(self, ending: str) -> str:
        """Make the last solve, to the back end's own accuracy, and return the remark on the run."""
        kept, backend = self.kept, self._backend
        if self._is_within_a_step() and not _is_proved(kept, self._best):
            with clock.overtime():
                return self._round_the_bound()
        is_rough = self._rough_backend.tolerance != backend.tolerance
        if kept.has_point and kept.solver == backend.name and is_rough and not clock.expired():
            exact = self._solved(kept.sdp, backend)
            if exact.residuals.gap < kept.residuals.gap and _is_better(exact, kept):
                self.kept = exact
        return f"The rounds ended because {ending}. {what_mattered(self.kept, self._kept_cuts)}"

    def _round_the_bound(self) -> str:
        """Replace the cuts by the one that they have proved, and return the remark on the run."""
        pool, proof = self._pool, self.kept
        mattered = what_mattered(proof, self._kept_cuts)
        assert pool.lifted.incumbent is not None
        cut = no_better_than(pool.lifted.problem, pool.lifted.incumbent)
        solution = self._solved(pool.relaxation_with(cut), self._backend)
        self._keep_if_better(solution, [])
        self._record_solution(solution, 1)
        return (
            f"The rounds ended with the bound {proof.bound:.10g}. The objective moves in steps of "
            f"{self._step:g}, so the best point is optimal, and a last cut says just that. "
            f"Before it: {mattered[:1].lower()}{mattered[1:]}"
        )


def _rank(solution: Solution) -> int:
    """The highest rank of any matrix of the solution, or 0 if time leaves no room to read it."""
    reading = reading_of(solution.sdp, solution, Question())
    reports = reading.reports(None, thorough=False).values() if reading else ()
    return max((report.rank for report in reports), default=0)


def _is_better(new: Solution, old: Solution) -> bool:
    """Whether to keep a later solution. It is preferred, unless its bound is clearly worse."""
    if not old.has_point or new.status is Status.INFEASIBLE:
        return True
    # Two relaxations may keep different shares of the objective's constant apart.
    sense = -1.0 if old.sdp.origin.maximises else 1.0
    loss = Interval(sense * new.bound, sense * old.bound)
    return new.has_point and (loss.high <= loss.low or loss.has_met(old.zero_tolerance))


def _is_proved(solution: Solution, best: float) -> bool:
    """Whether a point with the objective `best` meets the bound."""
    sdp = solution.sdp
    return as_first_order(sdp).is_attained_at(solution, sdp.origin.value_of(best))


def _reason_to_end(solution: Solution, best: float) -> str | None:
    """Why no more rounds are needed or possible, or None."""
    if solution.status is Status.INFEASIBLE:
        return "the problem has no feasible point"
    if solution.has_point and _is_proved(solution, best):
        return _MET
    if clock.expired():
        return _TIME_UP
    if not solution.has_point and solution.status is not Status.UNBOUNDED:
        return "a solve failed"
    return None
