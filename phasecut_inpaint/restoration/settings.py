"""A method with its options, applied to checked problems and put together as a result."""

import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from phasecut_solvers import InputError, Solver, solve
from phasecut_solvers.numerics import Array
from phasecut_solvers.relaxations import ROUNDINGS
from phasecut_solvers.solving import resolve
from phasecut_solvers.support import clock, require_choice, require_count, require_positive

from ..reduced import Estimate, Limits, PhaseCutSDP, estimate_from
from ..steps import FAST_MOMENTUM, alternate, relaxation_of, round_to_signal
from .auto import restore
from .baselines import janssen, spain
from .measurements import Observation, Spectrogram
from .results import Part, Restoration, Result
from .search import douglas_rachford
from .unseen import with_quiet_unknown_bins

#: Each takes the known samples, the mask, and the limits on the missing samples or None.
BASELINES: dict[str, Callable[[Array, Array, Limits], Array]] = {"spain": spain, "janssen": janssen}
#: "am" is alternating minimisation, "cr" the convex relaxation, "dr" Douglas-Rachford, and "gl"
#: fast Griffin-Lim.
METHODS = ("auto", "am", "cr", "cr+am", "dr", "gl", *BASELINES)
_FITS = ("best-found", "posterior-mean", "exact")  # the worst first


class MagnitudeWarning(UserWarning):
    """The magnitudes cannot belong to the known samples. The message gives the likely cause."""


@dataclass(frozen=True)
class Settings:
    """The arguments of `inpaint` that say how to restore."""

    method: str
    solver: str | Solver | None
    rounding: str
    noise: float | None
    time_limit: float | None
    seed: int
    start: str | Estimate | ArrayLike | None = None

    def __post_init__(self) -> None:
        require_choice("method", self.method, METHODS)
        require_choice("rounding", self.rounding, ROUNDINGS)
        require_count("seed", self.seed, 0)
        if self.solver is not None:
            resolve(self.solver)
        if self.time_limit is not None:
            require_positive("time_limit", self.time_limit)
        if self.start is not None and self.method != "am":
            raise InputError(f"start: applies to method 'am', not {self.method!r}")
        if self.noise is not None:
            require_positive("noise", self.noise, or_zero=True)
            if self.method != "auto" or np.isinf(self.noise):
                raise InputError("noise: must be finite, and applies to method 'auto' alone")

    def needs(self, name: str, magnitudes: object) -> None:
        """Raise if the method needs magnitudes, and there are none."""
        if magnitudes is None and self.method not in BASELINES:
            raise InputError(
                f"{name}: method {self.method!r} needs them; 'spain' and 'janssen' need none"
            )

    def apply(self, observation: Observation, count: int = 1, **where: Any) -> Part:
        """Restore one of a call's `count` parts."""
        sdp = observation.sdp
        if self.method == "auto":
            found = restore(
                observation,
                self.solver,
                rounding=self.rounding,
                noise=None if self.noise is None else self.noise * observation.noise_gain,
                seed=self.seed,
                share=1 / count,
            )
            found = replace(found, estimate=with_quiet_unknown_bins(sdp, found.estimate))
        else:
            found = self._restore_by_named_method(sdp)
        return Part(observation, found, share=1 / count, **where)

    def _restore_by_named_method(self, sdp: PhaseCutSDP) -> Restoration:
        """Run just the method that was named, with none of what `auto` adds."""
        solution = None
        if self.method == "dr":
            estimate = douglas_rachford(sdp)
        elif self.method in ("am", "gl"):
            start = "zero" if self.start is None else self.start
            momentum = FAST_MOMENTUM if self.method == "gl" else 0.0
            estimate = alternate(sdp, start, seed=self.seed, momentum=momentum)
        else:
            solution = solve(
                relaxation_of(sdp), self.solver or "ipm", time_limit=clock.limit_left()
            )
            estimate = estimate_from(sdp, np.zeros(len(sdp.reduced.gap)))
            if solution.can_be_rounded:
                estimate = round_to_signal(solution, self.rounding, seed=self.seed)
            if self.method == "cr+am":
                with clock.overtime():
                    estimate = alternate(sdp, estimate)
        return Restoration(estimate, estimate, solution)

    def result(
        self,
        signal: Array,
        missing: Array,
        parts: Sequence[Part],
        began: float,
        doubt: str = "",
        spectrogram: Spectrogram | None = None,
    ) -> Result:
        """Put the restored parts together as a result, and warn of any solver that failed.

        Under a time limit the verdict and the proof are worked out at once, so that the limit
        covers them too.
        """
        noisy = [part for part in parts if part.fit == "posterior-mean"]
        levels = [(part.found.estimate.noise or 0) / part.observation.noise_gain for part in noisy]
        models = [part.found.estimate.noise_model for part in noisy]
        gains = [
            part.observation.estimated_gain for part in parts if part.observation.estimated_gain
        ]
        if self.method in BASELINES:
            fit = "blind"
            loss = np.nan
        else:
            fit = min((part.fit for part in parts), key=_FITS.index, default="exact")
            loss = sum(part.found.estimate.loss for part in parts)
        result = Result(
            signal=signal,
            missing=missing,
            method=self.method,
            fit=fit,
            loss=loss,
            noise=float(np.sqrt(np.mean(np.square(levels)))) if noisy else None,
            noise_model=max(models, key=models.count, default=None),
            solution=parts[0].solution if len(parts) == 1 else None,
            time=time.perf_counter() - began,
            parts=tuple(parts),
            gain=float(np.mean(gains)) if gains else None,
            framing=None if spectrogram is None else spectrogram.layout.framing,
            _doubt=doubt,
            _intact_error=np.nan if spectrogram is None else spectrogram.error,
        )
        for failure in dict.fromkeys(part.solver_failure for part in parts):
            if failure:
                warnings.warn(f"The {failure}.", stacklevel=3)
        if self.time_limit is not None:
            _ = result.tightness, result.proved_ser, result.summary
        return result


def samples_of(part: Part) -> Array:
    """Return a part's restored samples, as they are written into the signal.

    Dividing by a window's edge would blow up a misfit. So where the fit is neither exact nor
    averaged, each sample is shrunk as far as the misfit could account for it.
    """
    sdp = part.observation.sdp
    signal = part.found.estimate.signal
    if part.fit == "best-found" and sdp.measurement.has_edges:
        gains = sdp.measurement.gains**2
        misfit = min(part.found.estimate.loss / sdp.scale, 1.0)
        shrinkage = (1 + misfit) * gains / (gains + misfit * gains.max())
        signal = sdp.signal(shrinkage * sdp.measurement.fill_in(signal))
    return signal[sdp.missing]


def writable_copy(damaged: ArrayLike) -> Array:
    """A copy in the same floating-point type, or in float64."""
    signal = np.asarray(damaged)
    return np.array(signal, signal.dtype if signal.dtype.kind == "f" else float)
