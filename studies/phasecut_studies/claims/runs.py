"""Give a problem to back ends as a user would, and judge what comes back."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import phasecut_solvers as ps

from ..units import SETTLED, general_solvers
from .collecting import claims_of
from .judging import false_claims
from .truth import KnownProblem

# First-order methods would spend most of the test's time on problems that they cannot solve. They
# are stopped by a count, and not by the clock, so that a fault can be made again.
_ITERATIONS = {"lowrank": 15, "scs": 1000, "scs-native": 1000}


@dataclass(frozen=True)
class JudgedRun:
    """How one back end did on one problem.

    Attributes
    ----------
    status : str
        That of the solution, or "refused" for an `InputError`, or "crash" for any other exception.
    faults : dict
        Each of `FAULTS` that it got wrong, with what it said.
    has_bound : bool
        Whether a finite bound on the optimum was claimed, on the side that no point can beat.
    is_attained : bool
        Whether that bound was said to be attained.
    """

    status: str
    faults: dict[str, str] = field(default_factory=dict)
    has_bound: bool = False
    is_attained: bool = False

    @classmethod
    def crashed(cls, message: str) -> "JudgedRun":
        """A run that raised an exception, killed its process or never ended."""
        return cls("crash", {"crash": message})

    @property
    def is_decided(self) -> bool:
        """Whether the status is one of the three that need a proof."""
        return self.status in SETTLED


def back_ends() -> list[str]:
    """The choice "auto" and every installed general back end, each as `solve` takes it."""
    return [
        f"{name}:max_iterations={_ITERATIONS[name]}" if name in _ITERATIONS else name
        for name in ("auto", *general_solvers())
    ]


def run(posed: KnownProblem, solver: str = "auto", time_limit: float | None = None) -> JudgedRun:
    """State the problem, solve or tighten it, and judge every claim."""
    method = ps.tighten if posed.is_tightened else ps.solve
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            solution = method(posed.state(), solver, time_limit=time_limit)
            claims = claims_of(solution, posed.truth, always_refine=solver == "auto")
    except ps.InputError:
        return JudgedRun("refused")
    except Exception as error:
        return JudgedRun.crashed(f"{type(error).__name__}: {error}")
    return JudgedRun(
        claims.status,
        false_claims(claims, posed.truth),
        has_bound=math.isfinite(claims.interval[0]),
        is_attained=claims.attained_at is not None,
    )


def runs_of(posed: KnownProblem, solvers: Sequence[str]) -> dict[str, JudgedRun]:
    """The run of each back end. The SDP is made only once."""
    shared = replace(posed, state=cache(posed.state))
    return {solver: run(shared, solver) for solver in solvers}
