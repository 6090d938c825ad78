"""How good is a result? Two figures that never see the true signal, and one sentence.

Both figures are signal-to-error ratios (SER), 10 log₁₀(‖true‖² / ‖restored - true‖²) over the
missing samples. One is a proved lower bound, and the other is what the posterior expects.
"""

from collections.abc import Sequence

import numpy as np

from phasecut_solvers.numerics import Array

from ...signals import RECOVERED_ABOVE
from ..measurements import NOISY_ERROR
from .parts import Part
from .suspicions import faint_samples, is_underdetermined, other_fit, sign_of_damage

# A sentence names at most this many parts, and counts the others.
_PLACES_NAMED = 3
# A proof of fewer decibels than this would be printed as 0 dB, which promises nothing.
_LEAST_PROMISE = 1
_ERRORS_IN_WORDS = {
    "additive": "carry additive noise",
    "proportional": "carry proportional noise",
    "measured": "have errors like those of the intact frames",
}


def proved_ser(parts: Sequence[Part], signal: Array) -> float | None:
    """The least SER that the balls allow on the samples that the magnitudes show, if above 0."""
    energy = 0.0
    error = 0.0
    for part in parts:
        ball = part.ball
        if ball is None:
            return None
        written = signal[part.index].flat[part.observation.sdp.measurement.gap]
        energy += ball.least_norm**2
        # The triangle inequality, through the ball's centre.
        error += (ball.radius + float(np.linalg.norm(written - ball.centre))) ** 2
    return float(10 * np.log10(energy / error)) if energy > error > 0 else None


def expected_ser(parts: Sequence[Part], signal: Array) -> float | None:
    """The posterior's expected energy over its expected error, in dB; or None without one."""
    energy = 0.0
    error = 0.0
    for part in parts:
        estimate = part.found.estimate
        gap = part.observation.sdp.measurement.gap
        if (estimate.band is None and part.fit != "exact") or _why_no_estimate(part):
            return None
        mean = estimate.signal.flat[gap]
        variance = 0.0 if estimate.band is None else float(np.sum(estimate.band**2))
        energy += mean @ mean + variance
        error += np.sum((signal[part.index].flat[gap] - mean) ** 2) + variance
    is_noisy = any(part.fit == "posterior-mean" for part in parts)
    return float(10 * np.log10(energy / error)) if is_noisy and error > 0 else None


def _why_no_estimate(part: Part) -> str:
    """Why a part's posterior says nothing of its true error, or an empty string if it does."""
    if part.observation.sdp.measurement.ridge:
        return "the unknown bins leave part of the gap unseen"
    if part.fit != "posterior-mean":
        return ""
    if sign_of_damage(part):
        return "the magnitudes may be those of the damaged signal"
    other = other_fit(part)
    if other:
        return f"{other} fits as well"
    return part.found.doubt


def sentence(
    parts: Sequence[Part], signal: Array, method: str, doubt: str, intact_error: float
) -> str:
    """What the user can rely on, and what to do next.

    `doubt` is "", "possible" or "certain". `intact_error` is by how much intact frames miss.
    """
    if doubt == "certain" or (doubt and any(part.fit != "posterior-mean" for part in parts)):
        return "Do not rely on this: the magnitudes do not fit the known samples; see the warning."
    failure = next((part.solver_failure for part in parts if part.solver_failure), "")
    if failure and method == "cr":
        return f"Do not rely on this: the {failure}, so there was no solution to round."
    clauses = _clauses_on_samples(parts, signal, method)
    if failure:
        clauses.append(f"the relaxation played no part, since the {failure}")
    gains = [part.observation.estimated_gain for part in parts if part.observation.estimated_gain]
    if gains:
        clauses.append(f"the magnitudes' gain was estimated as {np.mean(gains):.6g}")
    if intact_error > NOISY_ERROR:
        clauses.append(
            f"the intact frames miss by {100 * intact_error:.2g} %, "
            "through noise or another convention"
        )
    if doubt:
        clauses.append(
            "but first check that this large misfit is no window, or wrong frame or channel"
        )
    return "; ".join(clauses) + "."


def _clauses_on_samples(parts: Sequence[Part], signal: Array, method: str) -> list[str]:
    """A clause on the missing samples that the magnitudes show, and one on any hidden ones."""
    hidden = sum(int(part.observation.sdp.measurement.hidden.sum()) for part in parts)
    shown = sum(len(part.observation.sdp.measurement.gap) for part in parts)
    clauses = []
    if shown:
        judgement = _main_clause(parts, signal, method)
        if hidden:
            subject = f"For the {shown} missing samples that the magnitudes show, and only those"
            judgement = f"{subject}: {judgement.replace('The gap is restored: its', 'their', 1)}"
        clauses.append(judgement)
    if hidden:
        count = "1 missing sample lies" if hidden == 1 else f"{hidden} missing samples lie"
        where = "where no known magnitude sees, as under a zero of the window or in unknown frames"
        clause = f"{count} {where}, and can only be interpolated"
        clauses.append(f"but {clause}" if shown else clause)
    return clauses


def _fits(part: Part) -> bool:
    """Whether a part's signal has the magnitudes, to within their noise or their errors."""
    return part.fit != "best-found" or part.fit_within_errors is not None


def _main_clause(parts: Sequence[Part], signal: Array, method: str) -> str:
    """A failure comes first, since a wrong fit can look like a mistake or an ambiguity too."""
    mistake = _mistake(parts)
    failed = [part for part in parts if part.found.has_failed or not _fits(part)]
    if not failed:
        return mistake or _judgement(parts, signal, method)
    failure = _of_a_failure(failed, parts, method)
    return f"{failure}. {mistake}" if mistake else failure


def _mistake(parts: Sequence[Part]) -> str:
    """An ambiguity, a likely mistake of the user's, or both. No fit and no proof shows those."""
    return ". ".join(filter(None, (_ambiguity(parts), _suspicion_of_damage(parts))))


def _suspicion_of_damage(parts: Sequence[Part]) -> str:
    """A sentence on the parts that came back looking damaged, or an empty string."""
    damaged = [part for part in parts if sign_of_damage(part)]
    if not damaged:
        return ""
    return (
        f"Check that the magnitudes are not those of the damaged signal: what they give"
        f"{_where(damaged, parts)} {sign_of_damage(damaged[0])}"
    )


def _ambiguity(parts: Sequence[Part]) -> str:
    """A sentence on the parts that their magnitudes leave open, or an empty string."""
    fitted = [part for part in parts if _fits(part)]
    ambiguous = [part for part in fitted if other_fit(part)]
    if ambiguous:
        fit = "The fit is exact, but other" if ambiguous[0].fit == "exact" else "Other"
        return (
            f"{fit} signals may fit as well{_where(ambiguous, parts)}: {other_fit(ambiguous[0])} "
            "does, and only more known samples or bounds can tell them apart"
        )
    unseen = [part for part in fitted if part.observation.sdp.measurement.ridge]
    if unseen:
        return (
            f"The unknown bins leave part of the gap unseen{_where(unseen, parts)}, so the "
            "accuracy is unknown: what lies in those bins was left as quiet as it can be"
        )
    return ""


def _judgement(parts: Sequence[Part], signal: Array, method: str) -> str:
    """The main clause where no mistake is suspected: what is proved, expected or unknown."""
    failed = [part for part in parts if part.fit == "best-found"]
    proved = proved_ser(parts, signal) if all(_fits(part) for part in parts) else None
    promise = _promise(parts, proved)
    if failed and not promise:
        return _of_a_failure(failed, parts, method)
    expected = expected_ser(parts, signal)
    if expected is not None:
        return _of_an_average(parts, expected, promise)
    # A weak proof says less of an exact fit than what follows.
    is_exact = all(part.fit == "exact" for part in parts)
    proves_recovery = proved is not None and proved >= RECOVERED_ABOVE
    if promise and (proves_recovery or not is_exact):
        return f"The gap is restored: its SER is {promise}"
    if not is_exact:
        reasons = (_why_no_estimate(part) for part in parts)
        reason = next((reason for reason in reasons if reason), "the time ran out")
        return (
            f"The magnitudes are not exact, and the accuracy is unknown, since {reason}; if they "
            "are rough, method 'janssen', which needs none, may do as well"
        )
    return _of_an_exact_fit(parts)


def _promise(parts: Sequence[Part], proved: float | None) -> str:
    """A proved SER in words, with what it assumes; or an empty string if it is worth nothing."""
    if proved is None or proved < _LEAST_PROMISE:
        return ""
    if parts[0].observation.error is None:
        limit = "their number type's precision"
    else:
        limit = "their stated or printed precision"
    return f"proved to be at least {np.floor(proved):.0f} dB if the magnitudes are right to {limit}"


def _of_a_failure(failed: Sequence[Part], parts: Sequence[Part], method: str) -> str:
    """The main clause where some parts miss their magnitudes, and nothing is proved."""
    misfit = max(np.sqrt(part.found.best_fit.loss / part.observation.sdp.scale) for part in failed)
    misses = f"misses the magnitudes by {100 * misfit:.2g} %{_where(failed, parts)}"
    if method != "auto":
        return f"This fit {misses}, so its accuracy is unknown: try method 'auto'"
    failure = f"The search failed to find an exact fit: the best {misses}"
    remedy = "try a longer time limit or a shorter gap"
    if all(part.observation.has_exact_neighbours for part in failed):
        return (
            f"{failure}, so the accuracy is unknown. The intact frames are exact, so {remedy}; "
            "if those over the gap are estimates, give their noise level or try method 'janssen'"
        )
    return f"{failure}, so {remedy}, or give the noise level if there is noise"


def _of_an_average(parts: Sequence[Part], expected: float, promise: str) -> str:
    """The main clause for a posterior mean: the SER to expect, and how to improve on it."""
    model = next(filter(None, (part.found.estimate.noise_model for part in parts)))
    text = f"The magnitudes {_ERRORS_IN_WORDS[model]}, so expect an SER of about {expected:.0f} dB"
    if promise:
        return f"{text}, {promise}"
    if any(part.observation.errors and part.observation.errors.are_dependent for part in parts):
        return f"{text} or more; if they come from a lossy copy, pasting that in is as good"
    if expected < RECOVERED_ABOVE:
        return f"{text}, which better magnitudes or a shorter gap would raise"
    if parts[0].observation.error is not None:
        return f"{text}, though nothing is proved"
    return f"{text}; state their error for a proof"


def _of_an_exact_fit(parts: Sequence[Part]) -> str:
    """The main clause for an exact fit that is not proved to be the true signal."""
    underdetermined = [part for part in parts if is_underdetermined(part)]
    if underdetermined:
        return (
            f"The fit is exact, but other signals may fit as well{_where(underdetermined, parts)}: "
            "more known samples or bounds are needed to tell them apart"
        )
    faint = sum(faint_samples(part) for part in parts)
    if faint:
        return (
            f"The fit is exact, but the window shows {faint} of the missing samples so faintly "
            "that they may be wrong"
        )
    return (
        "The fit is exact, with magnitudes to spare, so it is very likely the true signal, "
        "though that is not proved"
    )


def _where(some: Sequence[Part], parts: Sequence[Part]) -> str:
    """Which of the parts these are, as " in 2 of 3 parts (…)". Of a single part it says nothing."""
    if len(parts) == 1:
        return ""
    more = f", and {len(some) - _PLACES_NAMED} more" if len(some) > _PLACES_NAMED else ""
    places = ", ".join(part.place for part in some[:_PLACES_NAMED])
    return f" in {len(some)} of {len(parts)} parts ({places}{more})"
