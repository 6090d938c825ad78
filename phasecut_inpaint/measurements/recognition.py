"""Tell a spectrogram's layout from its intact frames, which can be computed and compared.

What differs between libraries is taken as it is found. What the user has stated, and the frames
contradict, is an error that names the remedy.
"""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from phasecut_solvers import InputError
from phasecut_solvers.numerics import Array
from phasecut_solvers.support import numbers, require_choice, require_count

from .conventions import Convention
from .layouts import LAYOUTS, Layout, layout_like, layout_of
from .windows import COMMON, Window, is_named, twin, window_array

# Misfits, as the deviation of the logarithm of given over computed magnitudes. Noise of 3 dB per
# bin gives 0.35, and unrelated frames about 1.
_EXACT, _UNRELATED = 1e-4, 0.7
# Another reading must cut the misfit to this share.
_DECISIVE = 0.6
# Where no frame is intact, one with this share of its window's power on the gaps will do. That
# alone can make about this misfit.
_DAMAGE, _OF_DAMAGE = 0.01, 0.1
_PROBES, _CANDIDATES = 12, 200


@dataclass(frozen=True, eq=False)
class Spectrogram:
    """(channels, bins, frames) magnitudes as the user stored them, and how to read them."""

    values: Array
    layout: Layout
    #: The row of each of the n // 2 + 1 distinct bins, and the factor on it.
    rows: Array
    factors: Array
    #: A warning, if the intact frames fit in no known way.
    doubt: str = ""
    #: Whether a frame has shown what lies beyond the signal's ends.
    knows_ends: bool = False
    #: Whether intact frames show noise.
    is_noisy: bool = False

    def with_other_ends(self) -> Self:
        """With a mirror image beyond the signal's ends in place of zeros, or the reverse."""
        return replace(self, layout=replace(self.layout, reflects=not self.layout.reflects))

    def read(self, values: Array, channel: int, numbers: Array) -> Array:
        """(F, n // 2 + 1) these frames, out of an array like `values`, as plain FFT magnitudes."""
        return values[channel][np.ix_(self.rows, numbers)].T / (self.factors * self.layout.gain)


class _Fit(NamedTuple):
    misfit: float  # infinite where no frame is intact
    gain: float
    spectrogram: Spectrogram
    #: The misfit under which another reading is believed instead.
    aim: float = _DECISIVE


@dataclass(frozen=True)
class Claim:
    """What is said of the (channels, bins, frames) values."""

    values: Array
    hop: int | None
    window: Window
    n_fft: int | None
    layout: str | None
    stft: Any
    #: Whether an error is admitted, which may be in every magnitude alike.
    is_inexact: bool = False
    scale: str = "linear"

    def readings(self, length: int) -> Iterator[Spectrogram]:
        """One for each library that it leaves possible."""
        bins = self.values.shape[1]
        if self.stft is not None:
            layouts = [layout_like(self.stft, length)]
        else:
            size = (
                None
                if self.window is None or is_named(self.window)
                else numbers("window", self.window).size
            )
            n_fft = self.n_fft or max(2 * bins - 2, min(size or 1, 2 * bins - 1))
            if (size or 0) > n_fft:
                raise InputError(f"window: has {size} values, but the FFT has {n_fft}")
            window = window_array(self.window, (size or n_fft,))
            hop = self.hop or max(len(window) // 4, 1)
            layouts = [
                layout_of(name, window, n_fft, hop, length)
                for name in ([self.layout] if self.layout else LAYOUTS)
            ]
        size = len(layouts[0].window)
        if bins not in (size // 2 + 1, size):
            raise InputError(
                f"spectrogram: has {bins} bins, but an FFT of {size} gives {size // 2 + 1}"
            )
        rows, mode = np.arange(size // 2 + 1), getattr(self.stft, "fft_mode", "")
        factors = np.ones(len(rows))
        if mode == "onesided2X":
            factors[2 * rows % size > 0] = np.sqrt(2) if self.stft.scaling == "psd" else 2
        rows = (rows + size // 2) % size if mode == "centered" else rows
        return (Spectrogram(self.values, layout, rows, factors) for layout in layouts)


def recognise(samples: Array, missing: Array, claim: Claim) -> Spectrogram:
    """For (channels, length) samples and their mask."""
    for name, count in (("hop", claim.hop), ("n_fft", claim.n_fft)):
        if count is not None:
            require_count(name, count)
    if claim.layout is not None:
        require_choice("layout", claim.layout, LAYOUTS)
    if claim.stft is not None and (claim.hop or claim.n_fft or claim.layout):
        raise InputError("stft: it holds the hop, the window and the layout; give none beside it")
    frames = claim.values.shape[2]
    try:
        readings = list(claim.readings(samples.shape[1]))
    except InputError:
        _refute(samples, missing, claim, None, _DECISIVE)
        raise
    fits = [_fit(samples, missing, reading) for reading in readings]
    matching = [fit for fit in fits if fit.spectrogram.layout.count == frames]
    least = min(fit.misfit for fit in fits)
    # A spectrogram that has lost or gained a last frame is still read, if its frames fit.
    close = [
        fit
        for fit in matching + fits
        if _DECISIVE * fit.misfit <= max(least, _EXACT) and np.isfinite(least)
    ]
    if least > _EXACT and (np.isfinite(least) or not matching):
        _refute(samples, missing, claim, readings[0].layout, min(fit.aim for fit in fits))
    if not matching and least > _UNRELATED:
        found = readings[0].layout
        raise InputError(
            f"spectrogram: has {frames} frames, but {samples.shape[1]} samples at a hop of "
            f"{found.hop} give {found.count}; check the hop, and that it is (bins, frames)"
        )
    if least > _UNRELATED:
        doubt = (
            "spectrogram: its intact frames do not match the signal's; look for another "
            "recording or channel, a mel scale, or a shift in time"
        )
        return replace(matching[0].spectrogram, doubt=doubt if np.isfinite(least) else "")
    return _with_ends(samples, missing, _with_gain(close[0], 0.1 if claim.is_inexact else 1e-3))


def _with_gain(fit: _Fit, tolerance: float) -> Spectrogram:
    layout = fit.spectrogram.layout
    gain = min(layout.usual_gains, key=lambda gain: round(abs(np.log(fit.gain / gain)), 6))
    if abs(np.log(fit.gain / gain)) > max(tolerance, 2 * fit.misfit):
        raise InputError(
            f"spectrogram: its intact frames are {fit.gain:.7g} times the signal's own, which is "
            f"no usual scaling; divide it by that (--gain {1 / fit.gain:.7g})"
        )
    # The aim is 0 where damage may be the cause.
    is_noisy = fit.misfit > 10 * _EXACT and fit.aim > 0
    return replace(fit.spectrogram, layout=replace(layout, gain=gain), is_noisy=is_noisy)


def _with_ends(samples: Array, missing: Array, found: Spectrogram) -> Spectrogram:
    """Only the frames that overhang the signal's ends tell zeros from a mirror image."""
    count = min(found.layout.count, found.values.shape[2])
    ends = np.unique(np.clip([0, 1, count - 2, count - 1], 0, count - 1))
    other = found.with_other_ends()
    ours, theirs = (_fit(samples, missing, each, ends) for each in (found, other))
    chosen = other if theirs.misfit < ours.aim and np.isfinite(ours.misfit) else found
    is_known = chosen is other or (ours.misfit < theirs.aim and np.isfinite(theirs.misfit))
    return replace(chosen, layout=replace(chosen.layout, count=count), knows_ends=is_known)


def _fit(
    samples: Array,
    missing: Array,
    found: Spectrogram,
    numbers: Array | None = None,
    scale: str = "linear",
) -> _Fit:
    """Compare the strong bins of some loud, intact frames."""
    layout, logarithms, is_damaged = found.layout, [], False
    if (count := min(layout.count, found.values.shape[2])) <= 0:
        return _Fit(np.inf, 1.0, found)
    for channel, (signal, mask) in enumerate(zip(samples[:4], missing, strict=False)):
        chosen = (
            _probes(found.values[channel], layout, count, len(signal))
            if numbers is None
            else numbers
        )
        frames = layout.frames(chosen, len(signal))
        lost = mask[frames] & (frames >= 0)
        damage = lost @ layout.window**2 / np.sum(layout.window**2)
        kept = np.flatnonzero(damage <= (0 if np.any(damage == 0) else _DAMAGE))[:_PROBES]
        windowed = np.where(lost | (frames < 0), 0, signal[frames])[kept] * layout.window
        with np.errstate(all="ignore"):
            computed = np.abs(np.fft.rfft(windowed))
            stored = found.values[channel][np.ix_(found.rows, chosen[kept])].T.astype(float)
            ratios = np.log(Convention(scale=scale).magnitudes(stored) / found.factors / computed)
        if len(kept):
            is_damaged |= bool(damage[kept].any())
            floor = np.maximum(np.quantile(computed, 0.75, axis=1), 1e-3 * computed.max(axis=1))
            logarithms.append(ratios[(computed > floor[:, None]) & ~np.isnan(stored)])
    ratios = np.concatenate([np.empty(0), *logarithms])
    if len(ratios) < 8:
        return _Fit(np.inf, 1.0, found)
    ratios = np.nan_to_num(ratios, nan=-700, neginf=-700, posinf=700)
    middle = np.median(ratios)
    misfit = np.sqrt(np.mean(np.minimum((ratios - middle) ** 2, 9))) if abs(middle) < 700 else 3
    # Few bins prove little.
    aim = min(misfit, 1) * min(_DECISIVE, np.exp(-6 / np.sqrt(len(ratios))))
    if is_damaged and misfit < 3 * _OF_DAMAGE:
        misfit, aim = max(misfit, _OF_DAMAGE), 0.0
    return _Fit(float(misfit), float(np.exp(middle)), found, float(aim))


def _probes(values: Array, layout: Layout, count: int, length: int) -> Array:
    """Frames from all over the file, the loudest first. Those at its ends come last."""
    numbers = np.unique(np.linspace(0, count - 1, _CANDIDATES).astype(int))
    if np.isnan(values[:, numbers]).mean() > 0.9:  # only the frames around the gaps are given
        numbers = np.flatnonzero(~np.isnan(values[min(1, len(values) - 1), :count]))[:_CANDIDATES]
    starts = layout.first + layout.hop * numbers
    overhangs = (starts < 0) | (starts + len(layout.window) > length)
    numbers = numbers if overhangs.all() else numbers[~overhangs]
    loudness = np.fmax.reduce(values[:, numbers], axis=0, initial=-np.inf, dtype=float)
    return numbers[np.argsort(-loudness)][: max(_PROBES, 2**19 // len(layout.window))]


def _refute(
    samples: Array, missing: Array, claim: Claim, layout: Layout | None, aim: float
) -> None:
    """Raise if some other claim brings the misfit under `aim`."""
    best = None
    for cause, other in _other_claims(claim, layout, samples.shape[1]):
        with suppress(InputError):
            for reading in other.readings(samples.shape[1]):
                if abs(reading.layout.count - other.values.shape[2]) <= 1:
                    misfit = _fit(samples, missing, reading, scale=other.scale).misfit
                    if misfit < 0.99 * aim:
                        best, aim = cause, misfit
        if best and aim < _EXACT:
            break
    if best:
        raise InputError(f"spectrogram: its intact frames show that {best}")


def _other_claims(claim: Claim, layout: Layout | None, length: int) -> Iterator[tuple[str, Claim]]:
    flipped = replace(claim, values=claim.values.swapaxes(1, 2))
    transposed = "it is transposed; pass it as (bins, frames)"
    yield transposed, flipped
    if claim.stft is None:
        yield (
            "it has negative frequencies too; pass n_fft (--n-fft)",
            replace(claim, n_fft=claim.values.shape[1]),
        )
        for lead, other in (("", claim), (f"{transposed}, and ", flipped)):
            for hop in _likely_hops(other, length):
                yield (
                    f"{lead}its hop is {hop}; pass hop={hop} (--hop {hop})",
                    replace(other, hop=hop),
                )
    if layout is None:
        return
    yield (
        "it holds powers; pass np.sqrt(spectrogram) (--scale power)",
        replace(claim, scale="power"),
    )
    yield (
        "it is in decibels; pass 10 ** (spectrogram / 20) (--scale db)",
        replace(claim, scale="db"),
    )
    if claim.stft is not None:
        return
    if claim.layout:
        yield (
            f"its layout is not {claim.layout}'s; leave the layout out",
            replace(claim, layout=None),
        )
    claim, size = replace(claim, hop=layout.hop, n_fft=len(layout.window)), len(layout.window)
    for name in filter(None, (twin(claim.window), *COMMON)):
        yield (
            f"its window is {name}; pass window={name!r} (--window {name})",
            replace(claim, window=name),
        )
    for name, short in itertools.product(COMMON[:2], {size // 2, 25 * size // 32, 4 * layout.hop}):
        if 0 < short < size:
            cause = f"its window is {name} of {short}; pass that as an array (--win-length {short})"
            yield cause, replace(claim, window=window_array(name, (short,)))


def _likely_hops(claim: Claim, length: int) -> list[int]:
    """Those that give about this many frames, in any layout."""
    size, frames = 2 * claim.values.shape[1], claim.values.shape[2]
    low, high = max((length - size) // (frames + 1), 1), (length + size) // max(frames - 2, 1) + 1
    hops = np.arange(low, min(high, size) + 1)
    roundest = np.lexsort((np.abs(hops - length / frames), hops % 16 > 0))
    return [int(hop) for hop in hops[roundest[:16]] if hop != claim.hop]
