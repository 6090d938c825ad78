"""Do the magnitudes belong to the known samples, and if not, why not?

That they do not is proved, by a positive lower bound on the loss, so exact magnitudes are never
doubted. The cause is a guess: the other reading that a few AM iterations fit best.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from phasecut_solvers import LowRank, TooLargeError, solve
from phasecut_solvers.numerics import Array, phases
from phasecut_solvers.problems import PhaseCutSDP
from phasecut_solvers.support import clock, watching

from ..problem import NORMS, mirror_average, whole_spectrum
from .conventions import SCALES, Convention

# Shorter frames have too few bins to tell a cause from noise.
_SHORTEST = 48
_ITERATIONS = 30
# Losses, as shares of the signal's energy. Under the first, no cause is looked for. Under the
# second, only a window is. Above the third, a misfit is reported even if no cause is found.
_NEGLIGIBLE, _PLAUSIBLE, _LARGE = 1e-4, 0.004, 0.01
# Another reading must fit this many times better.
_DECISIVE = 6
# A loss is put down to noise up to this multiple of the noise's energy.
_NOISE_MARGIN = 3
# Beyond this many missing samples a proof would cost more than most restorations.
_LONGEST_PROOF = 3000
# Each window as Σ aₖ cos(2πkt), to this power.
_WINDOWS = {
    "Hann": ((0.5, -0.5), 1.0),
    "Hamming": ((0.54, -0.46), 1.0),
    "Blackman": ((0.42, -0.5, 0.08), 1.0),
    "sine (root Hann)": ((0.5, -0.5), 0.5),
}
_CAUSES = "a window, zero padding, or the wrong frame or channel"


@dataclass(frozen=True)
class Mismatch:
    """Magnitudes that cannot belong to the known samples.

    Attributes
    ----------
    share : float
        The least loss that any signal can have, as a share of the energy.
    likely : Convention, str or None
        How they were probably stored, or the transform that they probably come from.
    sure : bool
        That reading fits well, and not merely better.
    too_quiet : bool
        The known samples alone hold far more energy.
    """

    declared: Convention
    share: float
    likely: Convention | str | None
    sure: bool
    too_quiet: bool

    @property
    def could_be_noise(self) -> bool:
        """Whether little but the size of the misfit speaks against them."""
        named = isinstance(self.likely, Convention) or (self.likely is not None and self.sure)
        return not named and not self.too_quiet

    def message(self, *, flags: bool) -> str:
        """The cause and its remedy, as command-line flags or as Python."""
        lead = "magnitudes: they cannot belong to the known samples"
        if (likely := self.likely) is not None:
            if isinstance(likely, Convention):
                likely = likely.advice(self.declared, flags=flags)
            hedge = "" if self.sure else f"unless the cause is {_CAUSES}, "
            return f"{lead}; {hedge}they are likely {likely}"
        if self.too_quiet:
            return f"{lead}, which alone hold more energy; look for other units, {_CAUSES}"
        return (
            f"{lead}: every signal misses them by at least {100 * np.sqrt(self.share):.0f} %. "
            f"Look for {_CAUSES}; if it is noise, give its level as "
            + ("--noise" if flags else "noise=")
        )


def find_mismatch(
    known: Array,
    missing: Array,
    values: Array,
    declared: Convention,
    *,
    noise: float | None = None,
    bounds: tuple[float, float] = (0.0, np.inf),
) -> Mismatch | None:
    """Check the stored `values`. `bounds` are what is known already of the least loss."""
    length, energy = len(known), float(known @ known)
    if energy == 0 or not values.any():
        return None
    given = _unitary(values, declared, length)
    loss, share = _fit(known, missing, given)
    guesses: list[tuple[Convention | str, float]] = []
    if share > _PLAUSIBLE:
        guesses += _other_conventions(known, missing, values, declared, loss)
    if _NEGLIGIBLE < share < np.inf:
        guesses += _other_transforms(known, missing, given)
    likely, fit = None, min(share / _DECISIVE, 0.05)
    for cause, other_share in guesses:
        if other_share < 0.99 * fit:  # a tie goes to the simpler reading
            likely, fit = cause, other_share
    if np.isinf(loss):  # not magnitudes at all, as they stand
        return None if likely is None else Mismatch(declared, 1.0, likely, True, False)

    symmetric = mirror_average(given)
    sdp = PhaseCutSDP(known, symmetric, missing)
    asymmetry = float(np.sum((given - symmetric) ** 2))
    upper = min(loss - asymmetry, bounds[1]) / sdp.scale
    too_quiet = bool(given @ given < 0.25 * energy)

    noise_energy = max(asymmetry, length * ((noise or 0) * length ** NORMS[declared.norm]) ** 2)
    enough = 1e-9 if likely or too_quiet else max(_LARGE, _NOISE_MARGIN * noise_energy / sdp.scale)
    # Mirror images that differ refute a reading too, and Parseval's identity is a bound.
    parseval = max(np.sqrt(energy) - np.linalg.norm(symmetric), 0.0) ** 2
    least = (max(bounds[0], parseval) + (asymmetry if likely else 0.0)) / sdp.scale
    if least <= enough < upper:
        least = _proved_share(sdp, upper, unproved=upper if likely else 0.0)
    return Mismatch(declared, least, likely, fit < _LARGE, too_quiet) if least > enough else None


def _proved_share(sdp: PhaseCutSDP, upper: float, unproved: float) -> float:
    """The relaxation's lower bound, from a solve just accurate enough to compare with `upper`."""
    if sdp.missing.sum() > _LONGEST_PROOF:
        return unproved  # so long a frame has bins enough for the guess to be safe
    try:
        backend = LowRank(upper / 20, max_iterations=60, rank=4)
        with watching(verbose=False):
            return solve(sdp, backend, time_limit=clock.limit_left()).lower_bound / sdp.scale
    except TooLargeError:
        return unproved


def _unitary(values: Array, convention: Convention, length: int) -> Array:
    plain = whole_spectrum(convention.magnitudes(values), length)
    return np.minimum(plain, 1e200) * length ** NORMS[convention.norm]


def _fit(known: Array, missing: Array, magnitudes: Array) -> tuple[float, float]:
    """The loss after a few AM iterations, and that as a share of the energy."""
    if not (magnitudes.min() >= 0 and magnitudes.max() < 1e100):
        return np.inf, np.inf
    half = mirror_average(magnitudes)[: len(known) // 2 + 1]
    x = known
    for _ in range(_ITERATIONS):
        if clock.expired():
            break
        x = np.where(missing, fft.irfft(half * phases(fft.rfft(x)), len(x), norm="ortho"), known)
    loss = float(np.sum((np.abs(fft.fft(x, norm="ortho")) - magnitudes) ** 2))
    return loss, loss / max(magnitudes @ magnitudes, known @ known)


def _can_tell(missing: Array) -> bool:
    # With half the samples free, a wrong reading can be fitted as well as the right one.
    return len(missing) >= _SHORTEST and missing.mean() < 0.48 and not clock.expired()


def _other_conventions(
    known: Array, missing: Array, values: Array, declared: Convention, loss: float
) -> Iterator[tuple[Convention, float]]:
    energy = known @ known
    shifts = (False, True) if len(values) == len(known) else (False,)
    gains = dict.fromkeys((declared.gain, 1.0, 2.0**-15, 2.0**15))
    scales = SCALES if values.max() - 10 > values.min() else SCALES[:2]  # no spectrum is so flat
    for gain, scale, shifted, norm in itertools.product(gains, scales, shifts, NORMS):
        if not _can_tell(missing):
            break
        b = _unitary(values, other := Convention(norm, scale, shifted, gain), len(known))
        if np.abs(b).max() < 1e100 and 0.5 * energy <= b @ b <= 1e4 * energy:
            other_loss, other_share = _fit(known, missing, b)
            # A loud, flat spectrum fits well in relative terms, as a click in the gap. It is no
            # explanation unless it accounts for the known samples too.
            if other_loss < min(loss, 0.25 * energy):
                yield other, other_share


def _other_transforms(known: Array, missing: Array, given: Array) -> Iterator[tuple[str, float]]:
    for cause, problem in _transforms(known, missing, given):
        if _can_tell(missing):
            yield cause, _fit(*problem)[1]


def _transforms(
    known: Array, missing: Array, given: Array
) -> Iterator[tuple[str, tuple[Array, Array, Array]]]:
    """Each cause with its remedy, and the problem that the magnitudes would then describe."""
    length = len(known)
    angles = 2 * np.pi * np.arange(length) / length
    for name, (terms, power) in _WINDOWS.items():
        window = np.abs(sum(a * np.cos(k * angles) for k, a in enumerate(terms))) ** power
        cause = f"those of the frame under a {name} window or one like it, so multiply the signal"
        yield f"{cause} by that window first", (known * window, missing, given)
    # The half spectrum of a frame padded to 2L - 2 has as many bins as the frame's whole one.
    padded = 2 * length - 2
    if padded > length:
        spectrum = whole_spectrum(given, padded) * np.sqrt(length / padded)
        cause = f"those of the frame with zero padding to {padded} samples, so pad the signal too"
        yield cause, (np.pad(known, (0, length - 2)), np.pad(missing, (0, length - 2)), spectrum)
