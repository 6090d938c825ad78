"""Find out whether a spectrogram was taken after pre-emphasis, y[n] = x[n] - a · x[n - 1].

Speech front ends such as Tacotron's and Kaldi's brighten the signal with this filter. The
magnitudes are then those of y, and x restored from them would be wrong. The filter tilts every
frame, which misleads the search for the framing too, so that search is run again with it.
"""

from dataclasses import replace

from phasecut_solvers.support import clock

from .acceptance import FAR_OFF, UNRELATED, is_decisive, is_settled
from .candidates import other_readings
from .claim import Claim
from .intact import FrameEvidence
from .polishing import Fit, best_of, fit_of, polished, with_emphasis

# Nearly every front end uses this coefficient.
_CUSTOMARY = 0.97
# Polishing starts from the best of these coefficients.
_COEFFICIENTS = (_CUSTOMARY, 0.8, 0.5, 0.2, 0.05)


def emphasised_reading(evidence: FrameEvidence, claim: Claim, usual: Fit, plain: Fit) -> Fit | None:
    """Return a reading with pre-emphasis, if the intact frames show that filter, or else None.

    `usual` is the reading that the claim implies, and `plain` is the best without a filter.
    """
    may_move = claim.stft is None
    start = best_of(
        fit_of(evidence, with_emphasis(evidence, fit.layout, coefficient))
        for fit in (usual, plain)
        for coefficient in _COEFFICIENTS
    )
    if start.misfit >= plain.misfit and plain.misfit < FAR_OFF and plain.layout.is_linear:
        return None  # the frames lie about right, and no filter brings them nearer

    best = polished(evidence, start.layout, may_move=may_move)
    if not best.comparison.is_exact:
        coefficient = best.layout.emphasis if best.misfit < FAR_OFF else _CUSTOMARY
        filtered = fit_of(evidence, replace(usual.layout, emphasis=coefficient))
        for other in other_readings(evidence, claim, filtered):
            best = best_of([best, other])
            if is_settled(best) or clock.expired():
                break

    # The second search may simply have found a better framing. The filter itself must be needed.
    unfiltered = polished(evidence, replace(best.layout, emphasis=0.0), may_move=may_move)
    is_needed = is_decisive(best, min(plain.misfit, unfiltered.misfit))
    is_shown = is_needed and best.misfit < UNRELATED and not unfiltered.comparison.is_exact
    return best if is_shown else None
