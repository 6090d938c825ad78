"""How good is a result? Two figures that never see the truth, and one sentence."""

from collections.abc import Sequence

import numpy as np

from phasecut_solvers.numerics import Array

from .parts import Part
from .signals import RECOVERED_ABOVE

_PLACES_NAMED = 3
# A search tries so many signals that a wrong one can meet a few spare magnitudes to 120 dB, though
# not to rounding.
_SAFE_SPARE, _AT_ROUNDING = 4, 1e-24


def proved_ser(parts: Sequence[Part], signal: Array) -> float | None:
    """The least SER that the balls allow on the samples that the magnitudes show, if above 0."""
    energy = error = 0.0
    for part in parts:
        if (ball := part.ball) is None:
            return None
        written = signal[part.index].flat[part.observation.sdp.measurement.gap]
        energy += ball.least**2
        error += (ball.radius + float(np.linalg.norm(written - ball.centre))) ** 2
    return float(10 * np.log10(energy / error)) if energy > error > 0 else None


def expected_ser(parts: Sequence[Part], signal: Array) -> float | None:
    """The ratio of the posterior's expected energy to its expected error, if there is one."""
    energy = error = 0.0
    for part in parts:
        estimate, gap = part.found.estimate, part.observation.sdp.measurement.gap
        if estimate.band is None and part.fit != "exact":
            return None
        mean = estimate.signal.flat[gap]
        variance = 0.0 if estimate.band is None else float(np.sum(estimate.band**2))
        energy += mean @ mean + variance
        error += np.sum((signal[part.index].flat[gap] - mean) ** 2) + variance
    is_noisy = any(part.fit == "posterior-mean" for part in parts)
    return float(10 * np.log10(energy / error)) if is_noisy and error > 0 else None


def sentence(parts: Sequence[Part], signal: Array, method: str, doubt: str) -> str:
    """What the user can rely on, and what to do next. `doubt` is "", "possible" or "certain"."""
    if doubt == "certain" or (doubt and any(part.fit != "posterior-mean" for part in parts)):
        return "Do not rely on this: the magnitudes do not fit the known samples; see the warning."
    hidden = sum(int(part.observation.sdp.measurement.hidden.sum()) for part in parts)
    text = (
        _judgement(parts, signal, method)
        if any(len(p.observation.sdp.reduced.gap) for p in parts)
        else ""
    )
    if hidden:
        count = "1 missing sample lies" if hidden == 1 else f"{hidden} missing samples lie"
        text += "; but " * bool(text) + f"{count} where no magnitude sees, "
        text += "as under a zero of the window, and can only be interpolated"
    if doubt:
        text += "; but first check that this large misfit is no window, or wrong frame or channel"
    return text + "."


def _judgement(parts: Sequence[Part], signal: Array, method: str) -> str:
    failed = [part for part in parts if part.fit == "best-found"]
    is_stated = parts[0].observation.error is not None
    proved = None if any(part.witness is None for part in failed) else proved_ser(parts, signal)
    proved = None if proved is None or proved < 1 else np.floor(proved)
    promise = f"proved to be at least {proved or 0:.0f} dB if the magnitudes are right to "
    promise += "the stated error" if is_stated else "their number type's precision"
    if failed and proved is None:
        misfit = max(np.sqrt(p.found.estimate.loss / p.observation.sdp.scale) for p in failed)
        misses = f"misses the magnitudes by {100 * misfit:.2g} %{_where(failed, parts)}"
        if method != "auto":
            return f"This fit {misses}, so its accuracy is unknown: try method 'auto'"
        return (
            f"The search failed to find an exact fit: the best {misses}, so try a longer time "
            "limit or a shorter gap, or give the noise level if there is noise"
        )
    if (expected := expected_ser(parts, signal)) is not None:
        model = next(filter(None, (part.found.estimate.noise_model for part in parts)))
        text = f"The magnitudes carry {model} noise, so expect an SER of about {expected:.0f} dB"
        if proved is not None:
            return f"{text}, {promise}"
        if expected < RECOVERED_ABOVE:
            return f"{text}, which only better magnitudes or a shorter gap would raise"
        return text + (
            ", though nothing is proved" if is_stated else "; state their error for a proof"
        )
    # A weak proof says less of an exact fit than what follows.
    is_exact = all(part.fit == "exact" for part in parts)
    if proved is not None and (proved >= RECOVERED_ABOVE or not is_exact):
        return f"The gap is restored: its SER is {promise}"
    if any(part.fit == "posterior-mean" for part in parts):
        return (
            "The magnitudes are noisy and the accuracy is unknown: try more time, or a shorter gap"
        )
    if loose := [part for part in parts if _is_underdetermined(part)]:
        return (
            f"The fit is exact, but other signals may fit as well{_where(loose, parts)}: "
            "more known samples or bounds are needed to tell them apart"
        )
    return (
        "The fit is exact, with magnitudes to spare, so it is very likely the true signal, "
        "though that is not proved"
    )


def _is_underdetermined(part: Part) -> bool:
    """Too few magnitudes; no known sample to tell the signal from its negative; or a relaxation
    that is loose although so little is missing that this is most unusual."""
    sdp = part.observation.sdp
    if 4 * len(sdp.measurement.gap) <= sdp.known.size and part.tightness.verdict == "loose":
        return True
    is_signless = sdp.measurement.energy < 1e-12 * sdp.scale and not sdp.bounds
    needed = 1 if part.found.estimate.loss < _AT_ROUNDING * sdp.scale else _SAFE_SPARE
    return bool(sdp.magnitudes.any() and (sdp.measurement.spare < needed or is_signless))


def _where(some: Sequence[Part], parts: Sequence[Part]) -> str:
    if len(parts) == 1:
        return ""
    more = f", and {len(some) - _PLACES_NAMED} more" * (len(some) > _PLACES_NAMED)
    places = ", ".join(part.place for part in some[:_PLACES_NAMED])
    return f" in {len(some)} of {len(parts)} parts ({places}{more})"
