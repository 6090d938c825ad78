"""Mehrotra's predictor-corrector method: the one loop behind all our interior-point solves.

A primal matrix X and a dual slack Z are optimal when both are feasible and X Z = 0. The *central
path* puts X Z = μ I in place of that, and leads to an optimum as μ falls to 0. Each iteration
factorises the Newton system of those equations once, and solves it twice (Mehrotra, 1992):

1. The *predictor* aims straight at μ = 0. How far it gets before it leaves the cones shows how
   much μ can fall.
2. The *corrector* aims at that reachable μ, and allows for the second-order term ΔX ΔZ of the
   predictor, which Newton's linearisation leaves out.

All that depends on the problem is in a `NewtonSystem`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from ...numerics import Array
from ...problems import Status

#: Above this error, slow steps are usual. Below it they show that rounding errors begin to rule.
ROUGH_ERROR = 1e-3
# A step goes at least this share of the way to the boundary of the cones.
_LEAST_SHARE = 0.9


@dataclass(frozen=True)
class Iterate:
    """A primal-dual pair inside the cones, with its values in the caller's units."""

    objective: float
    bound: float
    #: The relative duality gap or, from an infeasible start, the largest relative error.
    gap: float
    #: Gives the point's fields of an `Answer`.
    read: Callable[[], dict[str, Array]]
    #: "infeasible" or "unbounded", once the iterate is a certificate of that.
    ray: Status | None = None
    #: From an infeasible start: how many times deeper inside the cones x and y lie than they miss
    #: their equations. Bounds can be proved only where this is large.
    depths: tuple[float, float] = (0.0, 0.0)
    #: The size that `gap` is a share of, in the caller's units. Near 0 it far exceeds the value.
    size: float = np.inf

    @property
    def gap_in_value(self) -> float:
        """The gap as a share of the two values alone."""
        return self.gap * self.size / (2 * abs(self.objective)) if self.objective else np.inf


def feasible_iterate(
    objective: float, bound: float, unit: float, read: Callable[[], dict[str, Array]]
) -> Iterate:
    """An iterate whose only error is its duality gap. Its values are in multiples of `unit`."""
    size = max(1.0, abs(objective))
    gap = abs(objective - bound) / size
    return Iterate(objective * unit, bound * unit, gap, read, size=size * unit)


class Lengths(NamedTuple):
    """How far to move the primal and the dual variables. A full Newton step has the length 1."""

    primal: float
    dual: float


class Pace(NamedTuple):
    """How boldly the loop moves. The defaults are those of SDPT3 (Toh, Todd and Tütüncü, 1999).

    Say that the predictor goes the length α, and leaves the share ρ of μ. The corrector then aims
    at μ · max(ρ, `least_ratio`) ** `power`, and goes the share 0.9 + `boldness` · α of the way to
    the boundary. With no `power` given it is max(1, 3 α²), which centres more after a short step.

    Each of the further `correctors` takes its second-order term from halfway between the last two
    directions, and is kept if it goes further. They pay where factorising takes most of the time.
    """

    least_ratio: float = 0.0
    power: float | None = None
    boldness: float = 0.09
    correctors: int = 0


class NewtonSystem(ABC):
    """The equations of the central path, linearised at one iterate.

    A *direction* is a solution of them, in whatever form suits the subclass.
    """

    pace = Pace()

    @abstractmethod
    def iterate(self) -> Iterate:
        """The point at which the equations are linearised, and how good it is."""

    @property
    @abstractmethod
    def mu(self) -> float:
        """⟨X, Z⟩ / n, the mean product of primal and dual eigenvalues."""

    @abstractmethod
    def factorise(self) -> bool:
        """Form and factorise the Schur matrix. Return False if there is no step to take."""

    @abstractmethod
    def direction(self, target: float, predictor: Any) -> Any:
        """The Newton step towards X Z = target · I. The corrector is given the predictor's step."""

    @abstractmethod
    def lengths(self, direction: Any, share: float) -> Lengths:
        """This share of the way to the boundary of the cones, and at most a full step."""

    @abstractmethod
    def mu_after(self, direction: Any, lengths: Lengths) -> float:
        """What μ would be after such a step."""

    @abstractmethod
    def moved(self, direction: Any, lengths: Lengths) -> Self | None:
        """The system after such a step or a shorter one; None if no step stays in the cones."""


System = TypeVar("System", bound=NewtonSystem)


def central_path(start: System) -> Iterator[System]:
    """The system at each iterate, until rounding errors forbid a step. The caller stops sooner."""
    system: System | None = start
    while system is not None:
        yield system
        if not system.factorise():
            return
        try:
            direction, lengths = _predicted_and_corrected(system)
        except np.linalg.LinAlgError:  # rounding or overflow has ruined the step
            return
        system = system.moved(direction, lengths)


def _predicted_and_corrected(system: NewtonSystem) -> tuple[Any, Lengths]:
    """Mehrotra's direction, and how far to follow it. `Pace` gives the formulas."""
    pace, mu = system.pace, system.mu

    predictor = system.direction(0.0, None)
    reach = system.lengths(predictor, 1.0)
    shortest = min(reach)

    ratio = np.clip(system.mu_after(predictor, reach) / mu, pace.least_ratio, 1.0)
    power = pace.power or max(1.0, 3 * shortest**2)
    target, share = mu * ratio**power, _LEAST_SHARE + pace.boldness * shortest
    corrector = system.direction(target, predictor)
    lengths = system.lengths(corrector, share)

    for _ in range(pace.correctors):
        if min(lengths) == 1:
            break
        halfway = [(a + b) / 2 for a, b in zip(predictor, corrector, strict=True)]
        predictor = type(predictor)(*halfway)
        further = system.direction(target, predictor)
        longer = system.lengths(further, share)
        if longer.primal * longer.dual <= lengths.primal * lengths.dual:
            break
        corrector, lengths = further, longer
    return corrector, lengths
