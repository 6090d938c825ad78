"""The ways in which people store magnitudes."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from phasecut_solvers.numerics import Array

SCALES = ("linear", "power", "db")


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

    def advice(self, declared: "Convention", *, flags: bool) -> str:
        """How this differs from the declared convention, and what to pass, as flags or Python."""
        gain = f"{self.gain:.12g}"
        findings = {
            "norm": (f"in NumPy's {self.norm!r} norm", f"norm={self.norm!r}"),
            "scale": {
                "linear": ("plain magnitudes", "magnitudes"),
                "power": ("a power spectrum", "np.sqrt(magnitudes)"),
                "db": ("in decibels", "10 ** (magnitudes / 20)"),
            }[self.scale],
            "shifted": (
                "fftshifted" if self.shifted else "unshifted",
                "np.fft.ifftshift(magnitudes)",
            ),
            "gain": ("scaled for another sample type", f"magnitudes * {gain}"),
        }
        options = {
            "norm": f"--norm {self.norm}",
            "scale": f"--scale {self.scale}",
            "shifted": "--shifted" if self.shifted else "no --shifted",
            "gain": f"--gain {gain}",
        }
        changed = [key for key in findings if getattr(self, key) != getattr(declared, key)]
        causes = " and ".join(findings[key][0] for key in changed)
        remedies = " and ".join(options[key] if flags else findings[key][1] for key in changed)
        return f"{causes}, so pass {remedies}"
