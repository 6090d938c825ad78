"""The `auto` method: the cheapest route to a signal, and a verdict where that is cheap too.

1. Search for an exact fit, for a few rounds.
2. If there is one, try to certify it. Failing that, solve the relaxation if it is cheap enough.
3. While the fit is far above the relaxation's lower bound, search on.
4. If the magnitudes are noisy, return the posterior mean in place of the best fit.
"""

import itertools
import math
from dataclasses import replace

import numpy as np

from phasecut_solvers import Solution, Solver, TooLargeError, Verdict, solve
from phasecut_solvers.checks import judge
from phasecut_solvers.solving import admit
from phasecut_solvers.support import clock

from ..reduced import EXACT, Estimate, PhaseCutSDP, certify_fit, is_exact, path_flops
from ..steps import relaxation_of, round_to_signal
from .measurements import MeasuredErrors, Observation
from .results import Restoration
from .search import Search, choose, gauss_newton

# The rounds of search before the relaxation is solved: few if that is cheap, and more if not.
_ROUNDS_BEFORE_CHEAP_SOLVE = 3
_ROUNDS_BEFORE_COSTLY_SOLVE = 40
# Without a time limit, the search ends after so many rounds in all.
_MOST_ROUNDS = 200
# A verdict that was not asked for may cost this many times the search.
_VERDICT_SHARE = 3
# It gets these dense flops besides, which take too little time to notice.
_FREE_FLOPS = 5e9
# However long the search was, it gets no more than these, which take some seconds.
_MOST_VERDICT_FLOPS = 1e11
# The certificate stops as soon as it can tell, so it is allowed this many times the budget.
_CERTIFICATE_FACTOR = 3
# Where no fit is exact the relaxation serves the answer too, by its bound and its rounding.
_EXTRA_FLOPS_IF_INEXACT = 5e10
# On noisy magnitudes, a fit within this factor of the lower bound is not worth improving.
_NEAR_BOUND = 20
# More bounds on the samples than these would cost the relaxation far more than the search.
_FEW_BOUNDS = 48
# Above this relative misfit a fit holds more noise than guidance, and the posterior starts afresh.
_MISLEADING_MISFIT = 3e-3
# Where the known samples hold less than this share of the energy, as under a narrow window, wrong
# signals come so near the magnitudes that their misfit passes for noise.
_FAINT_REFERENCE = 0.15
_MAY_BE_A_FALSE_MINIMUM = "what looks like noise may be a failure of the search"


def restore(
    observation: Observation,
    solver: str | Solver | None,
    *,
    rounding: str,
    noise: float | None,
    seed: int,
    share: float,
) -> Restoration:
    """Restore one problem by the four steps of this module.

    Parameters
    ----------
    observation : Observation
    solver : str, Solver or None
        A given solver always runs. Otherwise the relaxation is solved only where that is cheap.
    rounding : str
    noise : float or None
        The standard deviation that the user has stated, on the unitary scale.
    seed : int
    share : float
        This problem's share of the budget for verdicts, where a call has several problems.
    """
    sdp = observation.sdp
    looks_noisy = observation.is_noisy or observation.is_asymmetric
    if solver is not None:
        admit(relaxation_of(sdp), solver)
    is_noisy = looks_noisy if noise is None else noise > 0
    search = Search(sdp, seed, is_noisy=is_noisy)
    _search_briefly(sdp, search, is_noisy=is_noisy)

    budget = share * min(_VERDICT_SHARE * search.work + _FREE_FLOPS, _MOST_VERDICT_FLOPS)
    if not is_exact(sdp, search.best):
        budget += share * _EXTRA_FLOPS_IF_INEXACT
    elif solver is None:
        proof = certify_fit(sdp, search.best, _CERTIFICATE_FACTOR * budget)
        if proof is not None and not noise:
            judged = judge(proof, point=sdp.measurement.fill_in(search.best.signal)).tightness
            if judged.verdict is Verdict.TIGHT:
                return Restoration(search.best, search.best, proof, judged)

    solution = _relaxation(sdp, solver, budget)
    bound = 0.0 if solution is None else max(solution.bound, 0.0)
    # A positive bound proves that no signal has these magnitudes.
    is_noise_proved = bound > EXACT * sdp.scale
    if solution is not None and solution.can_be_rounded and not is_exact(sdp, search.best):
        rounded = round_to_signal(solution, rounding, seed=seed)
        search.offer(rounded)
        search.offer(gauss_newton(sdp, rounded, weighted=not is_noise_proved))

    _search_towards_bound(sdp, search, bound)
    if is_exact(sdp, search.best) and not noise:
        return Restoration(search.best, search.best, solution)

    if noise is None and not is_noisy:
        is_noisy = is_noise_proved or search.has_met_noise
    start = search.anchor if search.misfit < _MISLEADING_MISFIT else None
    if solution is not None or not is_noisy:
        search.offer(gauss_newton(sdp, search.best, weighted=False))
    if not is_noisy:
        return Restoration(search.answer, search.best, solution)
    if len(sdp.measurement.gap) == 0 or not sdp.magnitudes.any():
        return Restoration(replace(search.best, noise=noise), search.best, solution)

    mean, doubt = _average(sdp, search, start, noise, observation.errors)
    if is_exact(sdp, search.best) and not noise:  # what looked like noise was a slow approach
        exact = replace(search.best, noise=None, noise_model=None, band=None)
        return Restoration(exact, exact, solution)
    is_noise_shown = looks_noisy or bool(noise) or is_noise_proved
    has_faint_reference = sdp.measurement.energy < _FAINT_REFERENCE * sdp.scale
    if not is_noise_shown and (observation.has_exact_neighbours or has_faint_reference):
        # The average is still the best guess, but only the search's own failure speaks for noise.
        return Restoration(
            mean, search.best, solution, doubt=_MAY_BE_A_FALSE_MINIMUM, has_failed=True
        )
    return Restoration(mean, search.best, solution, doubt=doubt)


def _search_briefly(sdp: PhaseCutSDP, search: Search, *, is_noisy: bool) -> None:
    """Run the rounds that come before the relaxation."""
    if is_noisy:
        rounds = 1
    elif path_flops(sdp.reduced) < _FREE_FLOPS:
        rounds = _ROUNDS_BEFORE_CHEAP_SOLVE
    else:
        rounds = _ROUNDS_BEFORE_COSTLY_SOLVE
    for _ in itertools.islice(search, rounds):
        if not is_exact(sdp, search.best) and (search.has_met_noise or search.has_stalled):
            break


def _search_towards_bound(sdp: PhaseCutSDP, search: Search, bound: float) -> None:
    """Run rounds while the loss is far above its lower bound. A time limit is used to the full."""
    has_time_limit = math.isfinite(clock.remaining())
    while not is_exact(sdp, search.best) and search.best.loss > _NEAR_BOUND * bound:
        if search.has_met_noise:
            break
        if not has_time_limit and (search.has_stalled or search.count >= _MOST_ROUNDS):
            break
        if next(search, None) is None:
            break


def _average(
    sdp: PhaseCutSDP,
    search: Search,
    start: Estimate | None,
    noise: float | None,
    errors: MeasuredErrors | None,
) -> tuple[Estimate, str]:
    """Return the posterior mean and any doubt about it, and offer the search what was found."""
    with clock.overtime():
        if clock.expired():
            start = search.best
        choice = choose(sdp, search.best, start, noise or None, errors)
    search.offer(choice.plain)
    search.offer(choice.estimate)
    return choice.estimate, choice.doubt


def _relaxation(sdp: PhaseCutSDP, solver: str | Solver | None, budget: float) -> Solution | None:
    """Solve the relaxation if a solver is named, or else if the flops, time and memory allow."""
    limit = clock.limit_left()
    if solver is not None:
        return solve(relaxation_of(sdp), solver, time_limit=limit)
    if clock.expired() or path_flops(sdp.reduced) > budget:
        return None
    # Without the bounds on the samples, the lower bound on the loss is weaker, but it holds.
    has_few_bounds = sdp.bounds is not None and np.isfinite(sdp.bounds).sum() <= _FEW_BOUNDS
    try:
        return solve(relaxation_of(sdp) if has_few_bounds else sdp, "ipm", time_limit=limit)
    except TooLargeError:
        return None
