"""Propose other readings of a spectrogram, where the usual one does not fit its intact frames.

They come ever further from what the user has stated, and each is computed only when it is asked
for, so a caller that stops at the first good one pays for no more.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from phasecut_solvers import InputError

from ...transforms import COMMON, Window, has_own_length, twin
from .acceptance import FAR_OFF, is_decisive, is_settled
from .claim import Claim, usual_layouts
from .intact import FrameEvidence
from .layouts import FrameLayout
from .placing import Placer
from .polishing import Fit, best_of, fit_of, polished
from .window_families import family_fits

# The default window of `scipy.signal.spectrogram`.
_SCIPY_WINDOW = ("tukey", 0.25)
# So many hops are scanned coarsely, at these lengths of the window as shares of the FFT's.
_SCANNED_HOPS = 16
_SCANNED_LENGTHS = (1.0, 0.5, 0.25)
# The best few of those are refined, since a coarse scan can step over the right start.
_REFINED_HOPS = 4
# A refined hop overtakes the scan's favourites only if it cuts their disorder to this share.
_CLEARLY_ORDERED = 0.5
# Polishing costs most, so only the best hops and the best windows get it.
_POLISHED_HOPS = 2
_POLISHED_WINDOWS = 3
# Only under this misfit can a periodic window be told from its symmetric form.
_CLOSE = 0.1
# Under a wrong window, the right hop can leave this many times the misfit of a wrong one.
_NEARLY_AS_GOOD = 1.5
# People choose multiples of this as their hop.
_ROUND_HOP = 16
# They choose a window of this many half hops, the likeliest first.
_HALF_HOPS = (5, 8, 4, 6, 10, 16)


def other_readings(evidence: FrameEvidence, claim: Claim, usual: Fit) -> Iterator[Fit]:
    """Yield readings near the usual one, then with another start, hop and window."""
    layout = usual.layout
    if claim.stft is not None:
        yield polished(evidence, layout, may_move=False)
        return
    hops = _likely_hops(evidence, layout)
    shapes: list[Window] = [
        shape for shape in (twin(claim.window), *COMMON, _SCIPY_WINDOW) if shape is not None
    ]

    nearby = _nearby_reading(evidence, usual, hops, shapes)
    yield nearby

    yield from _exact_round_reading(evidence, claim, layout, hops)

    placed = polished(evidence, Placer(evidence, layout).placed(layout))
    yield placed

    found = [placed]
    if placed.misfit > FAR_OFF or claim.framing.hop is None:
        for fit in _with_other_hops(evidence, layout, hops):
            yield fit
            found.append(fit)

    for fit in _with_other_windows(evidence, best_of(found).layout, shapes):
        yield fit
        found.append(fit)
        other_form = twin(fit.layout.shape)
        if other_form and fit.misfit < _CLOSE:
            yield polished(evidence, replace(fit.layout, shape=other_form))

    if not has_own_length(layout.shape):
        # A wrong shape is fitted with a wrong length or hop, so the usual placing is tried too,
        # and so is the best reading at each hop that does nearly as well.
        fits = [*_best_at_each_hop([*found, nearby]), usual]
        starts = [fit.layout for fit in fits if fit.misfit < FAR_OFF]
        yield from filter(is_settled, family_fits(evidence, starts))


def _exact_round_reading(
    evidence: FrameEvidence, claim: Claim, layout: FrameLayout, hops: list[int]
) -> Iterator[Fit]:
    """Yield the first library's layout with round lengths that fits exactly, if any does.

    A steady sound looks nearly alike at every start, so a local search does not find its framing.
    People choose a window of a whole number of half hops, such as 400 for 160, and those are few.
    """
    for hop in [claim.framing.hop] if claim.framing.hop else [layout.hop, *hops]:
        sizes = [layout.win_length]
        if not has_own_length(layout.shape) and not claim.framing.win_length:
            sizes += [halves * hop // 2 for halves in _HALF_HOPS]
        for size in dict.fromkeys(sizes):
            guess = claim._replace(framing=replace(claim.framing, hop=hop, win_length=size))
            for other in _with_right_count(evidence, guess):
                fit = fit_of(evidence, replace(other, emphasis=layout.emphasis))
                if fit.comparison.is_exact:
                    yield fit
                    return


def _with_right_count(evidence: FrameEvidence, guess: Claim) -> Iterable[FrameLayout]:
    """Return the libraries' layouts that give this many frames, without those that lie alike."""
    try:
        usual = usual_layouts(evidence, guess)
    except InputError:  # the window is longer than the FFT
        return []
    distinct: dict[tuple[int, str], FrameLayout] = {}
    for layout, count in usual:
        if count in (evidence.frame_count, None):
            distinct.setdefault((layout.start, layout.bins), layout)
    return distinct.values()


def _best_at_each_hop(fits: list[Fit]) -> list[Fit]:
    """Return the best fit at each hop that comes close to the best of all, the best first."""
    limit = _NEARLY_AS_GOOD * best_of(fits).misfit
    by_hop: dict[int, Fit] = {}
    for fit in sorted(fits, key=lambda fit: fit.misfit):
        if fit.misfit <= limit:
            by_hop.setdefault(fit.layout.hop, fit)
    return list(by_hop.values())


def _nearby_reading(
    evidence: FrameEvidence, usual: Fit, hops: list[int], shapes: list[Window]
) -> Fit:
    """Return the best reading that needs no search for the frames' start."""
    layout = usual.layout
    layouts = [replace(layout, shape=shape) for shape in shapes]
    for hop in hops:
        layouts += [replace(layout, hop=hop, start=start) for start in {layout.start, 0}]
    layouts += _customary_layouts(evidence, layout, hops)
    nearest = best_of(fit_of(evidence, other) for other in layouts)
    is_promising = is_decisive(nearest, usual.misfit) and nearest.layout.hop == layout.hop
    if nearest.comparison.is_exact or is_promising:
        return polished(evidence, nearest.layout)
    return polished(evidence, layout)


def _with_other_hops(
    evidence: FrameEvidence, layout: FrameLayout, hops: list[int]
) -> Iterator[Fit]:
    """Yield the readings at the most promising of these hops, each with its own best start."""
    scans = []
    for hop in hops:
        other = replace(layout, hop=hop)
        scans.append(Placer(evidence, other).scanned(other, _SCANNED_LENGTHS)[0])
    scans.sort(key=lambda placing: placing.disorder)
    layouts = [placing.layout for placing in scans[:_REFINED_HOPS]]
    disorders = [Placer(evidence, other).refined(other).disorder for other in layouts]
    if len(layouts) > _POLISHED_HOPS:
        best = int(np.argmin(disorders))
        if disorders[best] < _CLEARLY_ORDERED * min(disorders[:_POLISHED_HOPS]):
            layouts.insert(0, layouts.pop(best))
    for other in layouts[:_POLISHED_HOPS]:
        yield polished(evidence, Placer(evidence, other).placed(other))


def _with_other_windows(
    evidence: FrameEvidence, layout: FrameLayout, shapes: list[Window]
) -> Iterator[Fit]:
    """Yield the readings with the most promising of these windows, each at its own best length."""
    placer = Placer(evidence, layout)
    placings = [placer.refined(replace(layout, shape=shape)) for shape in shapes]
    placings.sort(key=lambda placing: placing.disorder)
    for placing in placings[:_POLISHED_WINDOWS]:
        yield polished(evidence, placing.layout)


def _customary_layouts(
    evidence: FrameEvidence, layout: FrameLayout, hops: list[int]
) -> Iterator[FrameLayout]:
    """Yield common choices that differ from the usual in too many ways to be reached one by one."""
    if has_own_length(layout.shape) or layout.bins != "onesided":
        return
    rows = evidence.row_count
    size = 2 * rows
    for hop in (layout.hop, *hops):
        # The defaults of `scipy.signal.spectrogram`: its mode "magnitude", the root of its
        # power spectral density, and that density.
        scipy = replace(layout, hop=hop, start=0, shape=_SCIPY_WINDOW, detrend="constant")
        yield scipy
        yield replace(scipy, bins="doubled-power")
        yield replace(scipy, bins="doubled-power", power=2.0)
        # Neural networks often drop the last or the first bin, to be left with a power of two.
        for bins in ("onesided", "no-dc"):
            for start in (-rows, 0):
                other = replace(
                    layout, n_fft=size, win_length=size, hop=hop, start=start, bins=bins
                )
                if other.fits(rows):
                    yield other


def possible_hops(evidence: FrameEvidence, layout: FrameLayout) -> range:
    """Return the hops at which some padding, or none, gives about this many frames."""
    frames = evidence.frame_count
    shortest = max((evidence.length - layout.n_fft) // (frames + 1), 1)
    longest = (evidence.length + layout.n_fft) // max(frames - 2, 1) + 1
    return range(shortest, min(longest, layout.n_fft) + 1)


def _likely_hops(evidence: FrameEvidence, layout: FrameLayout) -> list[int]:
    """Return the possible hops other than the layout's own. Round ones lead."""
    hops = np.array(possible_hops(evidence, layout), int)
    distances = np.abs(hops - evidence.length / evidence.frame_count)
    order = np.lexsort((distances, hops % _ROUND_HOP > 0))  # by the last key first
    return [int(hop) for hop in hops[order[:_SCANNED_HOPS]] if hop != layout.hop]
