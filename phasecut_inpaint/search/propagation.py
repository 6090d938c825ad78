"""Search for an exact fit by expectation propagation, restarting the bands that do not fit."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import i0e, i1e

from phasecut_solvers import UnitDiagonalSDP
from phasecut_solvers.numerics import Array, phases
from phasecut_solvers.problems import PhaseCutSDP, smoothed
from phasecut_solvers.support import clock, require_count, require_positive, threads_for

from ..alternating import alternate
from ..estimate import Estimate, estimate_from, is_exact
from ..problem import as_inpainting
from .beliefs import Belief, Sites, combine, limiting_sites, matched_sites
from .newton import gauss_newton
from .reflections import reflections

DEFAULT_ROUNDS = 60

_ITERATIONS_PER_ROUND = 50
_STEP = 0.9
# The relative misfit, averaged over bins, from which Gauss-Newton takes over.
_HANDOVER = 1e-5
# How strongly each round in turn pulls the gap's quiet stretches towards zero. The hardest gaps
# hold a burst with most of the frame's energy, and this about doubles the share of them found.
_PULLS = (0.0, 0.0, 0.0, 0.3, 0.15, 0.3, 0.15, 0.3)
# With bounds, most of the later rounds go to Douglas-Rachford.
_ROUNDS_BEFORE_REFLECTING, _REFLECTIONS_PER_ROUND = 4, 10


def propagate(
    sdp: UnitDiagonalSDP,
    *,
    rounds: int = DEFAULT_ROUNDS,
    time_limit: float | None = None,
    seed: int = 0,
) -> Estimate:
    """Look for a signal with exactly these magnitudes, and return the best fit found.

    Unlike AM, expectation propagation keeps a variance per bin, and so commits to a phase only
    as the other bins come to agree on it. A round is up to 50 iterations, then Gauss-Newton.
    A long gap couples only nearby bins, so a failure is confined to some bands: the next round
    starts those afresh and keeps the rest. Later rounds also learn where the gap is loud.
    With bounds, most of them are Douglas-Rachford's instead.

    Parameters
    ----------
    sdp : UnitDiagonalSDP
        From `relax`.
    rounds : int
    time_limit : float, optional
        Seconds.
    seed : int
        Of the restarts. The first round uses no randomness.

    Returns
    -------
    Estimate
        Its history holds the best loss after each round.
    """
    sdp = as_inpainting(sdp)
    require_count("rounds", rounds)
    require_count("seed", seed, 0)
    if time_limit is not None:
        require_positive("time_limit", time_limit)
    with clock.limited(time_limit):
        bests = list(itertools.islice(search(sdp, seed), rounds))
    return replace(bests[-1], history=tuple(best.loss for best in bests))


def search(sdp: PhaseCutSDP, seed: int) -> Iterator[Estimate]:
    """The best estimate after each round, until one is exact or time is up."""
    form = sdp.reduced
    b = form.magnitudes
    best = estimate_from(sdp, np.zeros(len(form.gap)))
    if len(form.gap) == 0 or not b.any():
        yield best
        return
    if not form.affords(8):  # not even two iterations
        yield alternate(sdp)
        return
    rng = np.random.default_rng(seed)
    envelope = smoothed(b**2, 3)
    # With its phase unknown, a bin has mean zero and variance b².
    sites = vague = Sites(1 / (b**2 + 0.01 * envelope), np.zeros(len(b), complex))

    bounds, limits = [side / form.unit for side in sdp.bounds or ()], None
    walk: Iterator[Estimate] | None = None

    for number in itertools.count():
        pull, prior = _PULLS[number % len(_PULLS)], np.zeros(len(form.gap))
        with threads_for(len(form.gap)):
            fill, misfit = np.zeros(len(form.gap)), np.ones(len(b))
            for _ in range(_ITERATIONS_PER_ROUND):
                if (belief := combine(form, sites, sample_prior=prior, limits=limits)) is None:
                    sites, limits = vague, None
                    break
                fill, misfit = belief.fill, (np.abs(belief.spectrum) - b) ** 2 / envelope
                if misfit.mean() < _HANDOVER or clock.expired() or not form.affords(4):
                    break
                sites = sites.towards(_constrained(belief, b), _STEP)
                limits = limiting_sites(belief, limits, *bounds) if bounds else None
                loudness = smoothed(fill**2 + belief.fill_variance, 8)
                prior = pull * (1 / loudness - 1 / loudness.max())
        found = estimate_from(sdp, fill * form.unit)
        with clock.overtime():
            polished = gauss_newton(sdp, found, max_iterations=8 if number < 3 else 25)
        best = min(best, found, polished, key=lambda estimate: estimate.loss)
        yield best
        if is_exact(sdp, best) or clock.expired():
            return

        if bounds and number >= _ROUNDS_BEFORE_REFLECTING and form.affords(30):
            walk = walk or reflections(sdp, best)
            for found in itertools.islice(walk, _REFLECTIONS_PER_ROUND):
                with clock.overtime():
                    polished = gauss_newton(sdp, found, max_iterations=25)
                best = min(best, found, polished, key=lambda estimate: estimate.loss)
                yield best
                if is_exact(sdp, best) or clock.expired():
                    return

        trouble = smoothed(misfit, rng.uniform(2, 8))
        restart = trouble >= trouble.mean() * 10 ** rng.uniform(-0.5, 0.2)
        nudge = rng.random() * b * np.exp(2j * np.pi * rng.random(len(b)))
        sites = sites.towards(Sites(vague.precision, vague.precision * nudge), restart * 1.0)
        limits = None


def _constrained(belief: Belief, b: Array) -> Sites:
    """The sites for the constraint |X| = b, under which a bin's phase is von Mises."""
    precision, centre = belief.cavity_precision, belief.cavity_mean
    # Left alone the variances collapse even in a wrong minimum. Widen them wherever the cavities
    # miss the circle by more than they claim to.
    surprise = smoothed(2 * precision * (np.abs(centre) - b) ** 2, 20)
    precision = precision / np.maximum(1.2 * surprise, 1)
    concentration = 2 * b * np.abs(centre) * precision
    length = i1e(concentration) / i0e(concentration)
    return matched_sites(precision, centre, b * length * phases(centre), b**2 * (1 - length**2))
