"""The interface of a back end."""

import copy
import importlib.util
import time
from abc import ABC, abstractmethod
from typing import Self

from ..problems import FORMULATIONS, Answer, Step, UnitDiagonalSDP
from ..support import require_choice, require_count, require_positive


class Solver(ABC):
    """A back end. Subclass it, set `name`, and write `run`; the rest is optional.

    The first line of the subclass's docstring is what `phasecut solvers` shows.

    Attributes
    ----------
    name : str
    tolerance : float or None
        The accuracy that the back end aims for. Its claim of optimality is checked against it.
    handles_complex : bool
        If False, complex problems are refused.
    keeps_time : bool
        Whether `run` honours its time limit. If False, `solve` enforces a limit by running the
        back end in a process that it can stop.
    """

    name: str = "custom"
    tolerance: float | None = 1e-6
    handles_complex: bool = True
    keeps_time: bool = False
    #: What `run` imports, so that loading it can be kept off the clock.
    _modules: tuple[str, ...] = ()

    @abstractmethod
    def run(self, sdp: UnitDiagonalSDP, time_limit: float) -> Answer:
        """Solve `sdp` within `time_limit` seconds, which may be infinite."""

    def memory(self, sdp: UnitDiagonalSDP) -> float:
        """An estimate of the bytes that `run` needs. A solve that cannot fit is refused."""
        return 0.0

    def _form(self, sdp: UnitDiagonalSDP) -> str:
        """The formulation that `run` will use."""
        return "as-written"

    def _longest_step(self, sdp: UnitDiagonalSDP) -> float:
        """The dense flops that `run` can spend between two looks at the clock."""
        return 0.0

    def unavailable(self) -> str | None:
        """Why the back end cannot run here and how to mend that, or None if it can."""
        return None

    def with_tolerance(self, tolerance: float) -> Self:
        """A copy that runs until it reaches this accuracy."""
        other = copy.copy(self)
        object.__setattr__(other, "tolerance", tolerance)
        return other


def check_options(tolerance: float, max_iterations: int | None, formulation: str | None) -> None:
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
    """The clock and the history of one run."""

    def __init__(self, time_limit: float, unit: float = 1.0) -> None:
        self._start = time.perf_counter()
        self._time_limit = time_limit
        self._unit = unit
        self.build_time = 0.0
        self.steps: list[Step] = []

    def remaining(self) -> float:
        """Seconds left, at least a millisecond, since solvers take zero to mean no limit."""
        return max(self._time_limit - self.elapsed(), 1e-3)

    def elapsed(self) -> float:
        """Seconds since the run began."""
        return time.perf_counter() - self._start

    def expired(self) -> bool:
        """Whether the time limit has passed."""
        return self.elapsed() >= self._time_limit

    def built(self) -> None:
        """Mark the end of building and the start of solving."""
        self.build_time = self.elapsed()

    def record(self, iteration: int, objective: float, bound: float) -> None:
        """Add a step, given in multiples of `unit`."""
        seconds = self.elapsed() - self.build_time
        values = float(objective * self._unit), float(bound * self._unit)
        self.steps.append(Step(iteration, seconds, *values))
