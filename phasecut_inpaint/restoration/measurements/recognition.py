"""Decide how a spectrogram was made, from the frames that no missing sample touches.

Those intact frames can be computed from the known samples, so any reading can be put to the test:

1. Compare the layouts that the common libraries use (`claim`).
2. If none fits, try others (`candidates`), and take one that is clearly better (`acceptance`).
3. Settle the gain, and the padding at the signal's ends (`padding`).

What the user has left open is taken as it is found. What the user has stated, and the frames
contradict, is an error that names the remedy (`remedies`). So is pre-emphasis (`emphasis`).
"""

from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from phasecut_solvers import InputError
from phasecut_solvers.numerics import Array
from phasecut_solvers.support import clock

from .acceptance import DECISIVE, FAR_OFF, MISFIT_OF_DAMAGE, UNRELATED, is_decisive, is_settled
from .candidates import other_readings, possible_hops
from .claim import Claim, UsualLayout, usual_layouts
from .emphasis import emphasised_reading
from .intact import EXACT_ERROR, NOISY_ERROR, FrameEvidence
from .layouts import FrameLayout
from .padding import pad_mode_shown
from .polishing import Fit, best_of, fit_of
from .remedies import remedies, remedy_for_emphasis

# A reading that leaves more than noise is advised only if it cuts the misfit to this share.
_WORTH_ADVICE = 0.3
# Misfits within this factor are as good as each other.
_AS_GOOD = 1.05
# Frames that cover each sample less often than this leave holes in the signal.
_LEAST_COVERAGE = 0.9
# Nobody makes frames that cover each sample more often than this.
_MOST_COVERAGE = 70
# A gain counts as a usual one if it is this close, relatively: single precision's rounding.
_GAIN_ROUNDING = 1e-7
# A stated error explains a misfit, or a gain, of up to this many times its own size.
_ERROR_MARGIN = 2
# A stated error excuses a gain that is off by at most this much.
_MOST_GAIN_EXCUSED = 0.1
_STATE_IT = "state the hop, the start and the win_length of its framing"
_NO_MATCH = (
    "spectrogram: its intact frames do not match the signal's under any framing that was tried. "
    f"That of a steady sound is hard to find, so if you can, {_STATE_IT}; or else look for another "
    "recording or channel, a mel scale, or a shift in time"
)
_NO_TIME = (
    "spectrogram: the time limit ran out before a framing was found that its intact frames match; "
    f"allow more time, or {_STATE_IT}"
)


@dataclass(frozen=True, eq=False)
class Spectrogram:
    """A spectrogram as the user stored it, and how to read it.

    Attributes
    ----------
    values : (channels, rows, frames) array
        The stored values.
    layout : FrameLayout
        Where the frames lie, and how their magnitudes are stored.
    error : float
        By how much the intact frames miss the signal's, relatively. NaN where none is intact.
    warning : str
        What to tell the user of that error, or an empty string.
    is_unrelated : bool
        Whether the intact frames do not fit at all.
    knows_ends : bool
        Whether a frame, or the user, has shown what lies beyond the signal's ends.
    """

    values: Array
    layout: FrameLayout
    error: float = np.nan
    warning: str = ""
    is_unrelated: bool = False
    knows_ends: bool = False

    @property
    def is_noisy(self) -> bool:
        """Whether the intact frames show errors."""
        return self.error > NOISY_ERROR

    @property
    def is_exact(self) -> bool:
        """Whether there are intact frames, and they fit to rounding."""
        return self.error < EXACT_ERROR


def recognise(evidence: FrameEvidence, claim: Claim) -> Spectrogram:
    """Find how a spectrogram is to be read.

    Parameters
    ----------
    evidence : FrameEvidence
        The signal, its missing samples and the stored spectrogram.
    claim : Claim
        What the user has stated about the spectrogram.

    Returns
    -------
    Spectrogram
        The values with their layout, and a warning if the intact frames do not fit it exactly.

    Raises
    ------
    InputError
        If the intact frames contradict the claim. The message says what to pass instead.
    """
    claim.check()
    try:
        usual = usual_layouts(evidence, claim)
    except InputError:
        _refuse_if_transposed(evidence, claim, np.inf)
        raise
    with_right_count = [layout for layout, count in usual if count in (evidence.frame_count, None)]
    has_right_count = bool(with_right_count)

    best = _first_good_fit(evidence, with_right_count + [layout for layout, _ in usual])
    is_cut_short = False
    if has_right_count and _is_untestable(evidence, with_right_count, best):
        best = _exact_reading(evidence, claim, best) or fit_of(evidence, with_right_count[0])
    elif _needs_search(best, has_right_count=has_right_count):
        best = _best_reading(evidence, claim, best, has_right_count=has_right_count)
        is_cut_short = clock.expired() and not is_settled(best)

    if not has_right_count and best.misfit > UNRELATED:
        raise InputError(
            _NO_TIME if is_cut_short else _why_no_framing(evidence, claim, usual[0], best)
        )
    if np.isinf(best.misfit):  # too little is intact to test the claim
        return Spectrogram(evidence.values, best.layout, knows_ends=claim.states_ends)
    if best.misfit > UNRELATED:
        error = best.comparison.error
        warning = _NO_TIME if is_cut_short else _NO_MATCH
        return Spectrogram(evidence.values, with_right_count[0], error, warning, is_unrelated=True)
    found = _read_as(evidence, claim, _with_gain(best, claim))
    if is_cut_short and found.warning:
        return replace(
            found, warning=f"{_NO_TIME}. The nearest misses by {100 * found.error:.2g} %"
        )
    return found


def _is_untestable(evidence: FrameEvidence, with_right_count: list[FrameLayout], best: Fit) -> bool:
    """Return whether too little is intact to test any layout that gives this many frames."""
    if best.layout in with_right_count and np.isfinite(best.misfit):
        return False
    return all(np.isinf(fit_of(evidence, layout).misfit) for layout in with_right_count)


def _exact_reading(evidence: FrameEvidence, claim: Claim, usual: Fit) -> Fit | None:
    """Return a reading that fits exactly, or None. Raise if it contradicts the claim.

    Only that displaces a layout which cannot be tested. Frames that are intact under some other
    layout, and miss, say nothing against it; and among so few, one nearly fits by chance.
    """
    if np.isinf(usual.misfit):
        return None
    for fit in chain([usual], other_readings(evidence, claim, usual)):
        if fit.comparison.is_exact:
            _refuse_if_against_claim(claim, usual, fit)
            return fit
        if clock.expired():
            break
    return None


def _why_no_framing(evidence: FrameEvidence, claim: Claim, usual: UsualLayout, best: Fit) -> str:
    """Return the reason to refuse frames that no library counts so, and that no reading fits.

    Their number is to blame only if no padding, or lack of it, gives that many at the stated hop.
    """
    layout, count = usual
    hops = possible_hops(evidence, layout)
    is_count_possible = layout.hop in hops if claim.framing.hop else len(hops) > 0
    if claim.library or claim.stft is not None or not is_count_possible:
        return (
            f"spectrogram: has {evidence.frame_count} frames, but {evidence.length} samples at a "
            f"hop of {layout.hop} give {count}, and at no other hop do its frames match the "
            "signal's; check that it is (bins, frames) and of this recording, give the hop, and "
            "give n_fft too if its highest bins were left out"
        )
    if np.isinf(best.misfit):
        return (
            f"spectrogram: too little is intact to show where its {evidence.frame_count} frames "
            f"lie; {_STATE_IT}, where start is 0 for unpadded frames"
        )
    return (
        f"{_NO_MATCH}. Check too that it is (bins, frames), and give the window as "
        "an array, and n_fft if its highest bins were left out"
    )


def _first_good_fit(evidence: FrameEvidence, layouts: list[FrameLayout]) -> Fit:
    """Return the first of these layouts that no other beats decisively."""
    fits = [fit_of(evidence, layout) for layout in layouts]
    least = min(fit.misfit for fit in fits)
    return next(fit for fit in fits if DECISIVE * fit.misfit <= least or fit.comparison.is_exact)


def _needs_search(usual: Fit, *, has_right_count: bool) -> bool:
    """Return whether to look for another reading than the usual one."""
    comparison = usual.comparison
    if np.isinf(usual.misfit):  # too few bins to test it, and on so few some other fits by chance
        return not has_right_count
    if not comparison.is_exact and not comparison.is_damaged:
        return True  # even a misfit that looks like noise may come from a slightly wrong reading
    return not is_settled(usual)


def _best_reading(
    evidence: FrameEvidence, claim: Claim, usual: Fit, *, has_right_count: bool
) -> Fit:
    """Return the usual reading or a decisively better one. Raise if that contradicts the claim."""
    best = usual
    least = usual.misfit
    for other in other_readings(evidence, claim, usual):
        least = min(least, other.misfit)
        if other.misfit <= _AS_GOOD * least and _is_preferred(evidence, claim, other, best, usual):
            best = other
        # A slightly wrong reading can pass for noise, so only a library's own may stop at that.
        # Noise would leave every reading about as far off, so a far better one refutes it.
        is_refuted = least < DECISIVE * usual.misfit
        may_be_noisy = best is usual and has_right_count and not is_refuted
        may_stop = best.comparison.is_exact or best.comparison.is_damaged or may_be_noisy
        if (may_stop and is_settled(best)) or clock.expired():
            break
    if best.misfit > FAR_OFF and not is_settled(best):
        _refuse_if_transposed(evidence, claim, best.misfit)
    if not is_settled(best):
        _refuse_if_emphasised(evidence, claim, usual, best)
    if best is not usual:
        _refuse_if_against_claim(claim, usual, best)
    return best


def _is_preferred(evidence: FrameEvidence, claim: Claim, other: Fit, best: Fit, usual: Fit) -> bool:
    """Return whether to take another reading in place of the best so far."""
    only_other_spans = _spans_signal(evidence, other) and not _spans_signal(evidence, best)
    if only_other_spans and other.misfit < DECISIVE * min(best.misfit, UNRELATED):
        return True
    if not is_decisive(other, best.misfit):
        return False
    if not remedies(claim, usual.layout, other.layout):
        return True
    # Advice is for a reading that fits. One that merely misses by less is no reason for it.
    is_far_better = other.misfit < _WORTH_ADVICE * min(usual.misfit, 1.0)
    return is_far_better or is_settled(other)


def _spans_signal(evidence: FrameEvidence, fit: Fit) -> bool:
    """Return whether the last frame lies near the signal's end."""
    layout = fit.layout
    last_start = layout.start + layout.hop * (evidence.frame_count - 1)
    return evidence.length - layout.n_fft - layout.hop < last_start < evidence.length + layout.hop


def _refuse_if_against_claim(claim: Claim, usual: Fit, found: Fit) -> None:
    """Raise an `InputError` with the remedy, if the reading found contradicts the claim."""
    advice = remedies(claim, usual.layout, found.layout)
    if advice:
        _refuse_with(advice, found, is_sure=is_settled(found))


def _refuse_with(advice: str, found: Fit, *, is_sure: bool) -> None:
    """Raise an `InputError` with this advice, and say so if its reading does not quite fit."""
    message = f"spectrogram: its intact frames show that {advice}"
    if not is_sure:
        message += (
            f". They still miss by {100 * found.comparison.error:.2g} % then, so that is only "
            "the nearest reading that was found; if you know the true one, state it"
        )
    raise InputError(message)


def _refuse_if_emphasised(evidence: FrameEvidence, claim: Claim, usual: Fit, best: Fit) -> None:
    """Raise an `InputError` with the remedy, if pre-emphasis explains what the best fit leaves."""
    found = emphasised_reading(evidence, claim, usual, best)
    if found is not None:
        # Under a slightly wrong window the coefficient is wrong too, yet the rest looks like noise.
        advice = remedy_for_emphasis(found.layout, claim.time_axis)
        _refuse_with(advice, found, is_sure=found.comparison.is_exact)


def _refuse_if_transposed(evidence: FrameEvidence, claim: Claim, misfit: float) -> None:
    """Raise an `InputError` if the transposed array does decisively better than this misfit."""
    transposed = replace(evidence, values=evidence.values.swapaxes(1, 2))
    # A frame as long as the whole signal would take long to try, and is none.
    if not 2 < transposed.row_count < max(evidence.length, 1) // 2 + 2:
        return
    try:
        usual = best_of(
            fit_of(transposed, each.layout) for each in usual_layouts(transposed, claim)
        )
    except InputError:
        return

    best = usual
    coverage = transposed.frame_count * usual.layout.n_fft / transposed.length
    if not is_settled(usual) and _LEAST_COVERAGE < coverage < _MOST_COVERAGE:
        for other in other_readings(transposed, claim, usual):
            best = best_of([best, other])
            if is_settled(best):
                break
    if is_decisive(best, misfit):
        message = (
            "spectrogram: its intact frames show that it is transposed; pass it as (bins, frames)"
        )
        advice = remedies(claim, usual.layout, best.layout)
        if advice:
            message += f", and {advice}"
        raise InputError(message)


def _with_gain(fit: Fit, claim: Claim) -> Fit:
    """Return the fit with a usual gain if the frames allow one, or else with the gain they show."""
    layout, comparison = fit
    found = layout.gain * comparison.gain
    allowed = [claim.framing.gain] if claim.framing.gain else layout.usual_gains
    # The distances are rounded, so that of two gains that are all but equal the first is taken.
    gain = min(allowed, key=lambda gain: round(abs(np.log(found / gain)), 6))
    excused = min(_ERROR_MARGIN * claim.admitted, _MOST_GAIN_EXCUSED)
    tolerance = max(fit.misfit, excused, _GAIN_ROUNDING)
    if comparison.is_damaged:
        tolerance = max(tolerance, MISFIT_OF_DAMAGE)
    if abs(np.log(found / gain)) <= tolerance:
        return Fit(replace(layout, gain=gain), comparison)
    if claim.framing.gain:
        raise InputError(
            f"spectrogram: its intact frames show a gain of {found:.7g}, and not {gain:.7g}; "
            "leave the gain out"
        )
    return Fit(replace(layout, gain=found), comparison)


def _read_as(evidence: FrameEvidence, claim: Claim, fit: Fit) -> Spectrogram:
    """Return the spectrogram in this layout, with its padding, and a warning if doubt remains."""
    layout, comparison = fit
    knows_ends = claim.states_ends
    if claim.framing.pad_mode is None:
        pad_mode = pad_mode_shown(evidence, fit)
        if pad_mode is not None:
            layout = replace(layout, pad_mode=pad_mode)
            knows_ends = True

    error = np.nan if comparison.is_damaged else comparison.error
    warning = ""
    if error > max(NOISY_ERROR, _ERROR_MARGIN * claim.admitted):
        warning = (
            f"spectrogram: its intact frames miss the signal's by {100 * error:.2g} %. The cause "
            "may be noise, as in a lossy copy or an estimate, or another convention, such as "
            "a filter or an unusual window"
        )
    return Spectrogram(evidence.values, layout, error, warning, knows_ends=knows_ends)
