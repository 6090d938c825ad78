"""Test whether one frame's magnitudes belong to its known samples, and if not, guess why.

That they do not is proved, by a positive lower bound on the loss, so exact magnitudes are never
doubted. The cause is a guess: the other convention that a few iterations of alternating
minimisation (AM) fit best. A *share* is a loss divided by the signal's energy.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from phasecut_solvers import LowRank, TooLargeError, solve
from phasecut_solvers.numerics import Array, phases
from phasecut_solvers.support import clock, watching

from ...reduced import PhaseCutSDP
from ...transforms import COMMON, NORMS, SCALES, Convention, Fourier, whole_spectrum

# Shorter frames have too few bins to tell a cause from noise.
_SHORTEST = 48
# With this share of the samples missing, a wrong reading can be fitted as well as the right one.
_MOST_MISSING = 0.48
# So many AM iterations tell a right convention from a wrong one.
_ITERATIONS = 30
# Windows of like shape differ by less than those leave, and need this many.
_ITERATIONS_FOR_A_TIE = 450
# Under this share, no cause is looked for.
_NEGLIGIBLE = 1e-4
# Under this share, only another window or padding is looked for.
_PLAUSIBLE = 0.004
# Above this share, a misfit is reported even if no cause is found.
_LARGE = 0.01
# A reading that leaves more than this share explains nothing.
_LARGEST_EXPLAINED = 0.05
# Another reading must fit this many times better.
_DECISIVE = 6
# A loss is put down to noise up to this multiple of the noise's energy.
_NOISE_MARGIN = 3
# Beyond this many missing samples a proof would cost more than most restorations.
_LONGEST_PROOF = 3000
_CAUSES = "a window, zero padding, or the wrong frame or channel"


@dataclass(frozen=True)
class Mismatch:
    """Magnitudes that cannot belong to the known samples.

    Attributes
    ----------
    declared : Convention
        How the user said that they were computed and stored.
    share : float
        The least loss that any signal can have, as a share of the energy.
    likely : Convention or None
        How they were probably computed and stored.
    sure : bool
        That reading fits well, and not merely better.
    too_quiet : bool
        The known samples alone hold far more energy.
    """

    declared: Convention
    share: float
    likely: Convention | None
    sure: bool
    too_quiet: bool

    @property
    def could_be_noise(self) -> bool:
        """Whether little but the size of the misfit speaks against them."""
        if self.too_quiet:
            return False
        if self.likely is None:
            return True
        has_same_transform = (
            self.likely.window is self.declared.window and self.likely.n_fft == self.declared.n_fft
        )
        return not self.sure and not has_same_transform

    @property
    def is_only_a_gain(self) -> bool:
        """Whether the likely reading differs from the declared one by a factor alone."""
        likely, declared = self.likely, self.declared
        if likely is None or likely.window is not declared.window:
            return False
        return all(
            getattr(likely, key) == getattr(declared, key) for key in ("scale", "shifted", "n_fft")
        )

    def message(self, *, flags: bool) -> str:
        """Return the cause and its remedy, as command-line flags or as Python."""
        lead = "magnitudes: they cannot belong to the known samples"
        if self.likely is not None:
            likely = self.likely.advice(self.declared, flags=flags)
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
    measurement: Fourier,
    values: Array,
    declared: Convention,
    *,
    noise: float | None = None,
    bounds: tuple[float, float] = (0.0, np.inf),
) -> Mismatch | None:
    """Test stored magnitudes against the known samples.

    Parameters
    ----------
    measurement : Fourier
        The declared transform, which holds the known samples.
    values : array
        The magnitudes as they were stored.
    declared : Convention
        How the user says that they were computed and stored.
    noise : float, optional
        The stated standard deviation of their noise, in the declared norm.
    bounds : (float, float)
        What is known already of the least loss: a lower and an upper bound.

    Returns
    -------
    Mismatch or None
        None unless it is shown that no signal fits them.
    """
    energy = measurement.energy
    if energy == 0 or not values.any():
        return None
    given = _unitary(values, declared, measurement)
    loss, share = _fit(measurement, given)
    likely, likely_share = _likeliest_convention(measurement, values, declared, loss, share)
    if np.isinf(loss):  # not magnitudes at all, as they stand
        if likely is None:
            return None
        return Mismatch(declared, 1.0, likely, sure=True, too_quiet=False)

    symmetric = measurement.mirror_average(given)
    sdp = PhaseCutSDP(measurement, symmetric)
    asymmetry = float(np.sum((given - symmetric) ** 2))
    too_quiet = bool(given @ given < 0.25 * energy)

    # With a cause at hand, any positive bound will do. Without one, it must exceed the noise.
    if likely or too_quiet:
        threshold = 1e-9
    else:
        deviation = (noise or 0) * declared.unitary_gain(measurement)
        noise_energy = max(asymmetry, measurement.length * deviation**2)
        threshold = max(_LARGE, _NOISE_MARGIN * noise_energy / sdp.scale)

    # By Parseval's identity, no signal with these known samples has a spectrum of less energy.
    parseval = max(np.sqrt(energy) - np.linalg.norm(symmetric), 0.0) ** 2
    least_loss = max(bounds[0], parseval)
    if likely:  # mirror images that differ refute the declared reading too
        least_loss += asymmetry
    lower = least_loss / sdp.scale
    upper = min(loss - asymmetry, bounds[1]) / sdp.scale
    if lower <= threshold < upper:
        lower = _proved_share(sdp, upper, unproved=upper if likely else 0.0)
    if lower > threshold:
        return Mismatch(declared, lower, likely, sure=likely_share < _LARGE, too_quiet=too_quiet)
    return None


def _likeliest_convention(
    measurement: Fourier, values: Array, declared: Convention, loss: float, share: float
) -> tuple[Convention | None, float]:
    """Return the convention that fits far better than the declared one, if any, and its share."""
    guesses: list[tuple[Convention, float]] = []
    if share > _PLAUSIBLE:
        guesses += _other_conventions(measurement, values, declared, loss)
    if _NEGLIGIBLE < share < np.inf:
        guesses += _other_transforms(measurement, values, declared, share / _DECISIVE)
    likely = None
    least = min(share / _DECISIVE, _LARGEST_EXPLAINED)
    for convention, other_share in guesses:
        if other_share < 0.99 * least:  # a tie goes to the simpler reading
            likely = convention
            least = other_share
    return likely, least


def _proved_share(sdp: PhaseCutSDP, upper: float, unproved: float) -> float:
    """Return the relaxation's lower bound, solved just well enough to compare with `upper`."""
    if sdp.missing.sum() > _LONGEST_PROOF:
        return unproved  # so long a frame has bins enough for the guess to be safe
    try:
        backend = LowRank(upper / 20, max_iterations=60, rank=4)
        with watching(verbose=False):
            return solve(sdp, backend, time_limit=clock.limit_left()).lower_bound / sdp.scale
    except TooLargeError:
        return unproved


def _unitary(values: Array, convention: Convention, measurement: Fourier) -> Array:
    """Return the (L,) magnitudes of the unitary transform that the stored values stand for."""
    plain = whole_spectrum("magnitudes", convention.magnitudes(values), measurement)
    return np.minimum(plain, 1e200) * convention.unitary_gain(measurement)


def _fit(
    measurement: Fourier, magnitudes: Array, iterations: int = _ITERATIONS
) -> tuple[float, float]:
    """Return the loss after a few AM iterations, and that as a share of the energy."""
    if not (magnitudes.min() >= 0 and magnitudes.max() < 1e100):
        return np.inf, np.inf
    b = measurement.distinct(measurement.mirror_average(magnitudes))
    spectrum = known = measurement.known_spectrum
    for _ in range(iterations):
        if clock.expired():
            break
        spectrum = known + measurement.forward(measurement.adjoint(b * phases(spectrum)))
    loss = float(np.sum((np.abs(spectrum)[measurement.mirror] - magnitudes) ** 2))
    return loss, loss / max(float(magnitudes @ magnitudes), measurement.energy)


def _can_tell(measurement: Fourier) -> bool:
    """Return whether there are known samples and time enough to tell conventions apart."""
    is_long = measurement.known.size >= _SHORTEST
    return is_long and measurement.missing.mean() < _MOST_MISSING and not clock.expired()


def _other_conventions(
    measurement: Fourier, values: Array, declared: Convention, loss: float
) -> Iterator[tuple[Convention, float]]:
    """Yield each gain, scale, shift and norm that lowers the loss, with the share that is left."""
    energy = measurement.energy
    shifts = (False, True) if values.shape == measurement.shape else (False,)
    levels = (2.0**15,) if values.ndim == 1 else (255.0, 65535.0)  # of integer samples
    gains = dict.fromkeys((declared.gain, 1.0, *(1 / level for level in levels), *levels))
    scales = SCALES if values.max() - 10 > values.min() else SCALES[:2]  # no spectrum is so flat
    for gain, scale, shifted, norm in itertools.product(gains, scales, shifts, NORMS):
        if not _can_tell(measurement):
            break
        other = replace(declared, norm=norm, scale=scale, shifted=shifted, gain=gain)
        b = _unitary(values, other, measurement)
        if np.abs(b).max() < 1e100 and 0.5 * energy <= b @ b <= 1e4 * energy:
            other_loss, other_share = _fit(measurement, b)
            # A loud, flat spectrum fits well in relative terms, as a click in the gap. It is no
            # explanation unless it accounts for the known samples too.
            if other_loss < min(loss, 0.25 * energy):
                yield other, other_share


def _other_transforms(
    measurement: Fourier, values: Array, declared: Convention, worth: float
) -> Iterator[tuple[Convention, float]]:
    """Yield the three windows or paddings that fit best, with the share that each leaves.

    A close contest is run again for longer, if its winner leaves less than the share `worth`.
    """
    others = [replace(declared, window=name) for name in COMMON]
    # The half spectrum of a frame padded to 2L - 2 has as many bins as the frame's whole one.
    if values.shape == (measurement.length,) and len(values) > 2 and not declared.shifted:
        padded = replace(declared, n_fft=2 * len(values) - 2)
        others += [padded, *(replace(padded, window=name) for name in COMMON[:2])]

    def share(other: Convention, iterations: int) -> float:
        if not _can_tell(measurement):
            return np.inf
        theirs = other.measurement(measurement.known, measurement.missing)
        return _fit(theirs, _unitary(values, other, theirs), iterations)[1]

    shares = [share(other, _ITERATIONS) for other in others]
    ranked = sorted(range(len(others)), key=lambda k: shares[k])
    best, second = shares[ranked[0]], shares[ranked[1]]
    is_close = best < worth and second < 5 * best
    for k in ranked[:3]:
        final_share = share(others[k], _ITERATIONS_FOR_A_TIE) if is_close else shares[k]
        yield others[k], final_share
