"""The search for a signal that has exactly the given magnitudes.

The search goes in rounds, whose methods the module `schedule` lists. This module runs each round,
refines its result by Gauss-Newton, keeps the best fit, and says when more rounds are useless.

A fit's *misfit* is the mean over the bins of (|X| - b)², each relative to the power around it.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from phasecut_solvers import UnitDiagonalSDP
from phasecut_solvers.numerics import Array
from phasecut_solvers.support import clock, require_count, require_positive, tell, watching

from ...reduced import Estimate, PhaseCutSDP, estimate_from, has_reference, is_exact
from ...steps import alternate, as_inpainting
from .gaussians import flops
from .least_squares import gauss_newton, refine
from .marching import march
from .noise import unevenness
from .propagation import Propagator
from .reflections import reflections
from .schedule import DouglasRachford, Propagation, schedule
from .subbands import solve_subbands, suits_subbands
from .texture import SCORING_TEXTURE, TexturePrior, suits_textures

# Gauss-Newton is worth its cost under these misfits, which depend on the kind of round.
_REFINE_AFTER_PROPAGATION = 3e-4
_REFINE_AFTER_DOUGLAS_RACHFORD = 3e-3
# It goes on while a step gains this share of the cost. Bounds make its progress slower.
_LEAST_GAIN = 0.1
_LEAST_GAIN_WITH_BOUNDS = 1e-3
# An exact fit is polished until its loss is this share of the energy, which is rounding error.
_POLISHED = 1e-26
# Fits under this misfit are told apart by their texture. A worse one may be merely too smooth.
_PLAUSIBLE_MISFIT = 1e-4

# A round is idle unless it cuts the misfit to this share of what it was at the last progress.
_PROGRESS = 0.7
# The search has stalled after so many idle rounds.
_PATIENCE = 100
_PATIENCE_WITH_BOUNDS = 40
# Costly rounds get only as many as these flops pay for, but never fewer than the least patience.
_IDLE_FLOPS = 1e12
_LEAST_PATIENCE = 12
# With no known sound, Douglas-Rachford starts afresh after so many idle rounds.
_IDLE_BEFORE_RESTART = 3
# Such a search needs several starts, so noise is not blamed before so many idle rounds.
_IDLE_BEFORE_NOISE = 10
# A round that comes back to the anchor is a sign of noise only after more idle rounds than this.
_IDLE_BEFORE_RETURN = 8
# A search of subbands may take a wider band in one of so many idle rounds, since that is costly.
_WIDEN_EVERY = 7

# With this many unknowns per magnitude or fewer, exact magnitudes are fitted at once.
_EASY_UNKNOWNS_PER_BIN = 0.62
# Noise leaves an `unevenness` of about 10, and seldom 100. A wrong minimum seldom leaves under 100.
_NOISE_UNEVENNESS = 30
_NOISE_UNEVENNESS_IF_EASY = 100


def propagate(
    sdp: UnitDiagonalSDP, *, rounds: int = 60, time_limit: float | None = None, seed: int = 0
) -> Estimate:
    """Look for a signal with exactly these magnitudes, and return the best fit found.

    Most rounds are up to 50 iterations of expectation propagation, which keeps a variance per bin,
    and so commits to a phase only as the other bins come to agree on it. Each starts afresh the
    bands that do not fit, and keeps the rest. The other rounds are Douglas-Rachford's, from the
    best fit so far. Gauss-Newton finishes any that comes near.

    Parameters
    ----------
    sdp : UnitDiagonalSDP
        From `relax`.
    rounds : int
        The most rounds to run.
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
        bests = list(itertools.islice(Search(sdp, seed), rounds))
    return replace(bests[-1], history=tuple(best.loss for best in bests))


class Search:
    """An iterator over the best estimate after each round, until one is exact or time is up.

    Parameters
    ----------
    sdp : PhaseCutSDP
    seed : int
    is_noisy : bool
        Whether the magnitudes are already known to be noisy.
    is_section : bool
        Whether the problem is one step of a march through a spectrogram.

    Attributes
    ----------
    best : Estimate
        The estimate of least loss.
    anchor : Estimate
        The estimate that later rounds start from: the one of least misfit or, where textures are
        used, the likeliest under one.
    misfit : float
        The anchor's misfit.
    work : float
        About what the rounds have cost, in dense flops. Unlike a clock it is reproducible.
    count : int
        The rounds so far.
    """

    def __init__(
        self, sdp: PhaseCutSDP, seed: int, *, is_noisy: bool = False, is_section: bool = False
    ) -> None:
        self._sdp = sdp
        self._form = sdp.reduced
        self._seed = seed
        self._is_noisy = is_noisy
        self._is_section = is_section
        self._has_reference = has_reference(sdp)

        self.best = estimate_from(sdp, np.zeros(len(self._form.gap)))
        self.anchor = self.best
        self.misfit = np.inf
        self.work = 0.0
        self.count = 0

        self._latest = self.best
        self._anchor_score = (np.inf, 0.0)
        self._misfit_at_last_progress = np.inf
        self._idle_rounds = 0
        self._has_marched = False

        self._rng = np.random.default_rng(seed)
        self._propagator = Propagator(sdp, seed)
        self._texture_prior = TexturePrior(sdp, SCORING_TEXTURE) if suits_textures(sdp) else None
        # One unbroken run of Douglas-Rachford, which each of its rounds continues.
        self._trajectory: Iterator[Estimate] | None = None
        self._rounds = self._run()

    def __iter__(self) -> Iterator[Estimate]:
        return self

    def __next__(self) -> Estimate:
        next(self._rounds)
        self.count += 1
        tell(f"search round {self.count}: misfit {np.sqrt(self.best.loss / self._sdp.scale):.1e}")
        return self.best

    @property
    def answer(self) -> Estimate:
        """The estimate to return if no fit is exact."""
        return self.anchor if self._texture_prior else self.best

    @property
    def has_stalled(self) -> bool:
        """Whether it has long got nowhere. The costlier its rounds, the sooner that is said."""
        patience = _PATIENCE_WITH_BOUNDS if self._sdp.bounds else _PATIENCE
        affordable_rounds = _IDLE_FLOPS * self.count / (self.work + 1)
        return self._idle_rounds >= np.clip(affordable_rounds, _LEAST_PATIENCE, patience)

    @property
    def has_met_noise(self) -> bool:
        """Whether what is left of the misfit is noise, as far as a search can tell.

        A wrong minimum fits most bands far better than the others. A search that is wholly lost
        fits all alike, but never comes back to the same place.
        """
        form = self._form
        needs_several_starts = not (self._has_reference or self._is_noisy)
        if needs_several_starts and self._idle_rounds < _IDLE_BEFORE_NOISE:
            return False

        is_easy = len(form.gap) <= _EASY_UNKNOWNS_PER_BIN * len(form.magnitudes)
        if is_easy and self._idle_rounds > 0:
            if self._has_marched:  # from exact magnitudes, its first frames would be exact
                return self._is_noisy or self._is_nowhere_exact()
            return unevenness(form, self._spectrum(self.anchor)) < _NOISE_UNEVENNESS_IF_EASY

        if self._idle_rounds > _IDLE_BEFORE_RETURN and self._has_returned_to_anchor():
            return unevenness(form, self._spectrum(self.anchor)) < _NOISE_UNEVENNESS
        return False

    def offer(self, found: Estimate) -> bool:
        """Take note of an estimate, and say whether it is the new anchor."""
        self._keep_if_best(found)
        misfit = self._misfit(found)
        score = self._score(found, misfit)
        is_better = score < self._anchor_score
        if is_better:
            self.anchor = found
            self.misfit = misfit
            self._anchor_score = score
        return is_better

    def _run(self) -> Iterator[None]:
        """Do the rounds, and pause after each."""
        if len(self._form.gap) == 0 or not self._form.magnitudes.any():
            yield
            return
        if not self._is_section:
            yield from self._marching_round()
        for step in schedule(self._sdp, self._rng):
            if self.count > 0 and self._is_over():
                return
            if self.count > 0 and suits_subbands(self._sdp):
                yield from self._subband_rounds()
                if self._is_over():
                    return
            if isinstance(step, DouglasRachford):
                self._douglas_rachford_round()
            else:
                self._propagation_round(step)
            yield

    def _marching_round(self) -> Iterator[None]:
        """Restore a spectrogram frame by frame. Other problems have no such round."""
        marched = march(self._sdp, self._search_section, is_noisy=self._is_noisy)
        if marched is None:
            return
        self._finish_round(marched, refine_below=0.0)
        self._idle_rounds = 1
        self._has_marched = True
        self._propagator.adopt(self._spectrum(marched))
        yield

    def _search_section(
        self, section: PhaseCutSDP, enough: float, rounds: int
    ) -> tuple[Estimate, float]:
        """Search one step of the march until its misfit is `enough`. Return the fit and misfit."""
        search = Search(section, self._seed, is_section=True)
        with watching(verbose=False, on_news=None):
            for _ in itertools.islice(search, rounds):
                if search.misfit <= enough or search.has_met_noise:
                    break
        self.work += search.work
        return search.anchor, search.misfit

    def _douglas_rachford_round(self) -> None:
        """Continue the trajectory, or begin one, and hand any new anchor to propagation."""
        steps = self._douglas_rachford_steps()
        if self._trajectory is None:
            self._trajectory = reflections(self._sdp, self._douglas_rachford_start(), steps)
        flops_per_step = 1000.0 * self._form.length + 1e6
        self.work += steps * flops_per_step

        found = next(self._trajectory)
        is_new_anchor = self._finish_round(found, refine_below=_REFINE_AFTER_DOUGLAS_RACHFORD)
        if is_new_anchor:
            self._propagator.adopt(self._spectrum(self.anchor))
        if not self._has_reference and self._idle_rounds % _IDLE_BEFORE_RESTART == 0:
            self._trajectory = None

    def _douglas_rachford_steps(self) -> int:
        """Return the steps in a round. A long signal gets fewer, since each costs more."""
        if self._is_section:
            return 400
        most = 5000 if self._sdp.bounds else 2000
        return int(np.clip(3e7 / self._form.length, 200, most))

    def _douglas_rachford_start(self) -> Estimate:
        """Return the anchor, or with no known sound a random start: zeros would prefer no phase."""
        if self._has_reference:
            return self.anchor
        seed = int(self._rng.integers(2**31))
        return alternate(self._sdp, "random", max_iterations=20, seed=seed)

    def _propagation_round(self, step: Propagation) -> None:
        """Propagate, and then forget the bands that fit worst, for the next round to try again."""
        found = self._propagator.run(step.pull, step.texture)
        has_sample_prior = bool(step.pull or step.texture or self._sdp.bounds)
        flops_per_iteration = flops(self._form, extra=has_sample_prior) + 1e7
        self.work += len(found.history) * flops_per_iteration
        self._propagator.restart(self._spectrum(found))

        is_new_anchor = self._finish_round(found, refine_below=_REFINE_AFTER_PROPAGATION)
        # With bounds a long trajectory pays, unless a texture has shown a likelier place.
        if is_new_anchor and (self._texture_prior or not self._sdp.bounds):
            self._trajectory = None

    def _subband_rounds(self) -> Iterator[None]:
        """Solve the worst bands again, until two rounds in a row have not helped."""
        failures = 0
        while failures < 2 and not self._is_over():
            misfit_before = self.misfit
            may_widen = self._idle_rounds % _WIDEN_EVERY == _WIDEN_EVERY - 1
            fill = self._sdp.reduced_fill(self.anchor.signal)
            found, work = solve_subbands(
                self._sdp, fill, self._propagator.envelope, self._rng, may_widen=may_widen
            )
            self.work += work
            self._finish_round(found, refine_below=np.inf)
            has_helped = self.misfit < 0.95 * misfit_before
            failures = 0 if has_helped else failures + 1
            yield
        self._propagator.adopt(self._spectrum(self.anchor))

    def _finish_round(self, found: Estimate, *, refine_below: float) -> bool:
        """Refine a round's result if it is worth that, and say whether it is the new anchor."""
        self._keep_if_best(found)
        always_refines = (
            self._sdp.bounds
            or suits_subbands(self._sdp)
            or self._is_section
            or not self._has_reference
        )
        if always_refines or self._misfit(found) < refine_below:
            found = self._refined(found)
        self._latest = found
        is_new_anchor = self.offer(found)

        self._idle_rounds += 1
        if self.misfit < _PROGRESS * self._misfit_at_last_progress:
            self._misfit_at_last_progress = self.misfit
            self._idle_rounds = 0
        return is_new_anchor

    def _refined(self, found: Estimate) -> Estimate:
        """Return the estimate after Gauss-Newton, whose cost is added to `work`."""
        sdp = self._sdp
        least_gain = _LEAST_GAIN_WITH_BOUNDS if sdp.bounds else _LEAST_GAIN
        with clock.overtime():
            found = refine(sdp, found, weighted=True, max_iterations=25, least_gain=least_gain)
            if is_exact(sdp, found) and found.loss > _POLISHED * sdp.scale:
                found = gauss_newton(sdp, found)
        self.work += len(found.history) * flops(self._form, extra=True) / 3
        return found

    def _score(self, found: Estimate, misfit: float) -> tuple[float, float]:
        """Return the key by which anchors are ranked. The least is the best.

        Under a texture, plausible fits tie in the first entry, and the second is minus the
        logarithm of their posterior density.
        """
        if self._texture_prior and misfit < _PLAUSIBLE_MISFIT:
            # Only the equations that the unknowns leave over are evidence.
            spare_equations = max(len(self._form.magnitudes) - len(self._form.gap), 4)
            surprise = self._texture_prior.surprise(self._sdp.reduced_fill(found.signal))
            return 0.0, surprise + spare_equations / 2 * np.log(misfit + 1e-300)
        return misfit, 0.0

    def _keep_if_best(self, found: Estimate) -> None:
        if found.loss < self.best.loss:
            self.best = found

    def _is_over(self) -> bool:
        return is_exact(self._sdp, self.best) or clock.expired()

    def _is_nowhere_exact(self) -> bool:
        """Whether the anchor misses the magnitudes even in the 2 % of bins that it fits best."""
        form = self._form
        local_misfit = form.smoothed(self._propagator.misfit(self._spectrum(self.anchor)), 8)
        return bool(np.quantile(local_misfit[form.magnitudes > 0], 0.02) > 1e-9)

    def _has_returned_to_anchor(self) -> bool:
        """Whether the latest round ended within 20 dB of the anchor."""
        anchor = self.anchor.signal
        squared_distance = np.sum((self._latest.signal - anchor) ** 2)
        return bool(squared_distance <= 0.01 * np.sum(anchor[self._sdp.missing] ** 2))

    def _spectrum(self, estimate: Estimate) -> Array:
        return self._sdp.reduced_spectrum(estimate.signal)

    def _misfit(self, estimate: Estimate) -> float:
        return float(self._propagator.misfit(self._spectrum(estimate)).mean())
