"""The ways people store magnitudes, and a guess at which one was really used."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import fft

from phasecut_solvers.linalg import Array, phases

from .problem import NORMS, mirror_average, whole_spectrum

SCALES = ("linear", "power", "db")

# Shorter frames have too few bins to tell a convention from noise.
_SHORTEST = 48
_ITERATIONS = 30
# A relative loss that AM reaches at once is plausible. Another reading must do this much better.
_PLAUSIBLE = 0.004
_DECISIVE = 6


@dataclass(frozen=True)
class Convention:
    """How stored values relate to |FFT(signal)|. `gain` multiplies the magnitudes."""

    norm: str = "backward"
    scale: str = "linear"
    shifted: bool = False
    gain: float = 1.0

    def magnitudes(self, values: Array) -> Array:
        """Plain magnitudes in FFT order, still in this `norm`."""
        with np.errstate(over="ignore"):
            if self.scale == "db":
                values = 10 ** (values / 20)
            elif self.scale == "power":
                values = np.sign(values) * np.sqrt(np.abs(values))  # a negative stays an error
            return self.gain * (fft.ifftshift(values) if self.shifted else values)


@dataclass(frozen=True)
class Mismatch:
    """Magnitudes that cannot belong to the known samples, and the likely reading, if any."""

    declared: Convention
    likely: Convention | None

    def message(self, *, flags: bool) -> str:
        """The cause and its remedy, as command-line flags or as Python."""
        lead = "magnitudes: they cannot belong to the known samples"
        if (likely := self.likely) is None:
            return f"{lead}, which alone hold more energy; check the frame, channel and units"
        gain = f"{likely.gain:.12g}"
        findings = {
            "norm": (f"in NumPy's {likely.norm!r} norm", f"norm={likely.norm!r}"),
            "scale": {
                "linear": ("plain magnitudes", "magnitudes"),
                "power": ("a power spectrum", "np.sqrt(magnitudes)"),
                "db": ("in decibels", "10 ** (magnitudes / 20)"),
            }[likely.scale],
            "shifted": (
                "fftshifted" if likely.shifted else "unshifted",
                "np.fft.ifftshift(magnitudes)",
            ),
            "gain": ("scaled for another sample type", f"magnitudes * {gain}"),
        }
        options = {
            "norm": f"--norm {likely.norm}",
            "scale": f"--scale {likely.scale}",
            "shifted": "--shifted" if likely.shifted else "no --shifted",
            "gain": f"--gain {gain}",
        }
        changed = [key for key in findings if getattr(likely, key) != getattr(self.declared, key)]
        causes = " and ".join(findings[key][0] for key in changed)
        remedies = " and ".join(options[key] if flags else findings[key][1] for key in changed)
        return f"{lead}; they are likely {causes}, so pass {remedies}"


def find_mismatch(
    known: Array, missing: Array, values: Array, declared: Convention
) -> Mismatch | None:
    """Compare how well a few AM iterations fit each reading of `values`.

    Noise spoils every reading alike, so it is reported only when another one fits far better,
    or when Parseval's identity rules the declared one out.
    """
    length, energy = len(known), known @ known
    if length < _SHORTEST or energy == 0 or not values.any():
        return None

    def unitary(convention: Convention) -> Array:
        plain = whole_spectrum(convention.magnitudes(values), length)
        return np.minimum(plain, 1e200) * length ** NORMS[convention.norm]

    def misfit(b: Array) -> tuple[float, float]:
        if not (b.min() >= 0 and b.max() < 1e100):
            return np.inf, np.inf
        loss = _quick_loss(known, missing, b)
        return loss, loss / max(b @ b, energy)

    loss, share = misfit(given := unitary(declared))
    if share <= _PLAUSIBLE:
        return None
    shifts = (False, True) if len(values) == length else (False,)
    gains = dict.fromkeys((declared.gain, 1.0, 2.0**-15, 2.0**15))
    likely, least = None, min(share / _DECISIVE, 0.05)
    scales = SCALES if values.max() - 10 > values.min() else SCALES[:2]  # no spectrum is so flat
    # With half the samples free, a wrong reading can be fitted as well as the right one.
    readings = itertools.product(gains, scales, shifts, NORMS) if missing.mean() < 0.48 else ()
    for gain, scale, shifted, norm in readings:
        b = unitary(other := Convention(norm, scale, shifted, gain))
        if np.abs(b).max() < 1e100 and 0.5 * energy <= b @ b <= 1e4 * energy:
            other_loss, other_share = misfit(b)
            # A loud, flat spectrum fits well in relative terms, as a click in the gap. It is no
            # explanation unless it accounts for the known samples too.
            if other_share < least and other_loss < min(loss, 0.25 * energy):
                likely, least = other, 0.99 * other_share  # a tie goes to the simpler reading
    if likely is not None or (np.isfinite(loss) and given @ given < 0.25 * energy):
        return Mismatch(declared, likely)
    return None


def _quick_loss(known: Array, missing: Array, magnitudes: Array) -> float:
    half = mirror_average(magnitudes)[: len(known) // 2 + 1]
    x = known
    for _ in range(_ITERATIONS):
        x = np.where(missing, fft.irfft(half * phases(fft.rfft(x)), len(x), norm="ortho"), known)
    return float(np.sum((np.abs(fft.fft(x, norm="ortho")) - magnitudes) ** 2))
