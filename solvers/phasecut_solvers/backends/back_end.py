"""The interface of a back end, which is any method that solves a semidefinite program (SDP).

A back end subclasses `Solver`, and returns an `Answer` from its `run`. That answer is only a claim:
`solve` checks it, and makes a `Solution` of it. `Progress` keeps the clock and the log of a run.
"""

import copy
import importlib.util
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache
from importlib import metadata
from typing import Any, Self

from ..problems import FORMULATIONS, Answer, Shape, Step
from ..support import (
    InputError,
    loaded_blas,
    require_choice,
    require_count,
    require_positive,
    watcher,
)

_HEADING = f"{'step':>6} {'seconds':>9} {'objective':>17} {'lower bound':>17} {'error':>8}"
# A warm-up need not converge. It has only to pass through the back end's code.
_WARM_UP_SECONDS = 0.5


class Solver(ABC):
    """A back end. Subclass it, set `name`, and write `run`; the rest is optional.

    The first line of the subclass's docstring is what `phasecut solvers` shows. Its class statement
    may have two keywords, as in `class Mine(Solver, fallbacks=[{"step": 0.1}], version="1.2")`.
    Each of the `fallbacks` gives some attributes the values that suit hard problems, and a race
    tries it where the back end falls short. The `version` is by default that of its package.

    Attributes
    ----------
    name : str
    tolerance : float or None
        The accuracy that the back end aims for, which a race sets.
    handles_complex : bool
        If False, complex problems are refused.
    handles_general : bool
        Whether `run` takes any `SDP`, through its `program`. If False it is given only a
        `UnitDiagonalSDP`.
    keeps_time : bool
        Whether `run` honours its time limit. If False, `solve` enforces a limit by running the
        back end in a process that it can stop.
    """

    name: str = "custom"
    tolerance: float | None = 1e-6
    handles_complex: bool = True
    handles_general: bool = False
    keeps_time: bool = False
    # A subclass may use any private name for its own ends, so ours start with `_phasecut_`.
    #: What `run` imports.
    _phasecut_modules: tuple[str, ...] = ()
    #: Whether `run` takes a program with patterns, and answers with their factors.
    _phasecut_takes_patterns = False
    #: Whether `run` works on the user's exact numbers, and so must get no presolved problem.
    _phasecut_is_exact = False
    #: Sets of its own options, each of which its manual offers for hard problems.
    _phasecut_fallback_options: tuple[Mapping[str, Any], ...] = ()
    _phasecut_stated_version = ""

    # These are keywords, since a member's name might be one that a subclass has for its own ends.
    def __init_subclass__(
        cls,
        *,
        fallbacks: Sequence[Mapping[str, Any]] | None = None,
        version: str | None = None,
        **others: Any,
    ) -> None:
        super().__init_subclass__(**others)
        if fallbacks is not None:
            cls._phasecut_fallback_options = tuple(fallbacks)
            if not all(isinstance(each, Mapping) for each in cls._phasecut_fallback_options):
                raise InputError(f"fallbacks: expected a list of mappings, got {fallbacks!r}")
        if version is not None:
            cls._phasecut_stated_version = str(version)

    @abstractmethod
    def run(self, sdp: Any, time_limit: float) -> Answer:
        """Solve `sdp` within `time_limit` seconds, which may be infinite."""

    def memory(self, sdp: Any) -> float:
        """An estimate of the bytes that `run` needs. A solve that cannot fit is refused."""
        return 0.0

    def _phasecut_require(self, sdp: Any) -> None:  # noqa: B027
        """Raise if `run` would take too long to be worth starting."""

    def _phasecut_load(self, sdp: Any) -> None:
        """Load what `run` will need, so that this can be kept off the clock."""
        for module in self._phasecut_modules:
            importlib.import_module(module)

    def _phasecut_warm_up(self, warm_up_problem: Any) -> None:
        """Solve a tiny problem, so that a timed run does not pay for loading or compiling."""
        self.run(warm_up_problem, _WARM_UP_SECONDS)

    def _phasecut_formulation(self, sdp: Any) -> str:
        """The name of the formulation that `run` will use, a key of `sdp.formulations`."""
        return "as-written"

    def _phasecut_shape(self, sdp: Any) -> Shape:
        """The sizes of the cones and constraints of the formulation that `run` will use."""
        return sdp.formulations[self._phasecut_formulation(sdp)].shape

    def _phasecut_longest_step(self, sdp: Any) -> float:
        """The dense flops that `run` can spend between two looks at the clock."""
        return 0.0

    def _phasecut_blas(self) -> str:
        """Which BLAS it runs on, asked in a process in which it has run."""
        return loaded_blas("numpy", "scipy")

    def _phasecut_version(self) -> str:
        """The version of the solver that does the work."""
        package = type(self).__module__.partition(".")[0]
        return self._phasecut_stated_version or _version_behind(package)

    def _phasecut_fallbacks(self) -> dict[str, "Solver"]:
        """Copies with the settings that its manual offers for hard problems, by those settings."""
        copies = {}
        for fallback in self._phasecut_fallback_options:
            if (changes := self._phasecut_changes_for(fallback)) is not None:
                words = (f"{k}={v:{'g' * isinstance(v, float)}}" for k, v in fallback.items())
                copies[",".join(words)] = _copy_with(self, changes)
        return copies

    def _phasecut_changes_for(self, fallback: Mapping[str, Any]) -> Mapping[str, Any] | None:
        """The attributes that a fallback sets, or None if the user has chosen any of them."""
        for name in fallback:
            if not hasattr(self, name):
                raise InputError(f"fallbacks: {self.name} has no attribute {name!r}")
            value = getattr(self, name)
            default = getattr(type(self), name, value)
            if isinstance(default, str | float | int | None) and value != default:
                return None
        return fallback

    def unavailable(self) -> str | None:
        """Why the back end cannot run here and how to mend that, or None if it can."""
        return None

    def with_tolerance(self, tolerance: float) -> Self:
        """A copy that runs until it reaches this accuracy."""
        return _copy_with(self, {"tolerance": tolerance})


def _copy_with(backend: Any, changes: Mapping[str, Any]) -> Any:
    other = copy.copy(backend)
    for name, value in changes.items():
        object.__setattr__(other, name, value)  # a subclass may be a frozen dataclass
    return other


@cache
def installed_version(distribution: str) -> str:
    """The version of what pip knows by this name, or "" if that is not installed."""
    with suppress(metadata.PackageNotFoundError, ValueError):
        return metadata.version(distribution)
    return ""


@cache
def _version_behind(package: str) -> str:
    """The version of the distribution that holds a top-level package, or ""."""
    if package == __name__.partition(".")[0]:
        return installed_version("phasecut-inpaint")
    holders = [] if package == "__main__" else metadata.packages_distributions().get(package, [])
    return installed_version(holders[0] if holders else package)


def check_options(
    tolerance: float | None, max_iterations: int | None, formulation: str | None
) -> None:
    """Validate the options that most back ends share."""
    require_positive("tolerance", tolerance)
    if max_iterations is not None:
        require_count("max_iterations", max_iterations)
    if formulation is not None:
        require_choice("formulation", formulation, FORMULATIONS)


def missing_package(module: str, package: str) -> str | None:
    """An installation hint if `module` cannot be imported."""
    found = importlib.util.find_spec(module) is not None
    return None if found else f"not installed; run: pip install {package}"


class Progress:
    """The clock and the history of one run, which begins when this is made."""

    def __init__(self, time_limit: float) -> None:
        self._start = time.perf_counter()
        self._time_limit = time_limit
        self.build_time = 0.0
        self._steps: list[Step] = []
        self._course: list[tuple[float, float]] = []
        self._leaves = watcher().leaves

    def remaining(self) -> float:
        """Seconds left, at least a millisecond, since solvers take zero to mean no limit."""
        return max(self._time_limit - self.elapsed(), 1e-3)

    def elapsed(self) -> float:
        """Seconds since the run began."""
        return time.perf_counter() - self._start

    def expired(self) -> bool:
        """Whether the time limit has passed, or "auto" has ended the time early."""
        if self._leaves is not None and self._leaves(self.elapsed(), self._course):
            self._time_limit = 0.0
        return self.elapsed() >= self._time_limit

    def built(self) -> None:
        """Mark the end of building and the start of solving."""
        self.build_time = self.elapsed()

    def record(self, iteration: int, objective: float, bound: float, gap: float) -> None:
        """Add a step, with its relative error, to the history and to any log or callback."""
        seconds = self.elapsed() - self.build_time
        step = Step(iteration, seconds, float(objective), float(bound))
        watching = watcher()
        if watching.verbose:
            if not self._steps:
                print(_HEADING)  # noqa: T201
            worth = watching.worth  # presolve may have scaled the objective
            values = f"{objective * worth:17.9e} {bound * worth:17.9e}"
            print(f"{iteration:6d} {seconds:9.3f} {values} {gap:8.1e}", flush=True)  # noqa: T201
        if watching.on_gap is not None and math.isfinite(gap):
            watching.on_gap(gap)
        self._steps.append(step)
        self._course.append((self.elapsed(), float(gap)))

    def fields(self) -> dict[str, Any]:
        """The build time, the history and its errors, as keyword arguments of `Answer`."""
        return {
            "build_time": self.build_time,
            "history": tuple(self._steps),
            "gaps": tuple(gap for _, gap in self._course),
        }
