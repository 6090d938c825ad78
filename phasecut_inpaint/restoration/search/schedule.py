"""The schedule of the search: which method takes each round.

A round is either Douglas-Rachford's or expectation propagation's. They take turns because each
finds fits that the other misses. `exact_search` carries the schedule out.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from phasecut_solvers.support import clock

from ...reduced import PhaseCutSDP, has_reference
from .gaussians import DENSE, flops
from .texture import Texture, suits_textures, textures


@dataclass(frozen=True)
class DouglasRachford:
    """A round of Douglas-Rachford steps: see the module `reflections`."""


@dataclass(frozen=True)
class Propagation:
    """A round of expectation propagation: see the module `propagation`.

    Attributes
    ----------
    pull : float
        How strongly the quiet stretches of the missing samples are drawn towards zero. It helps
        with the hardest gaps, which hold a burst with most of the frame's energy.
    texture : Texture, optional
        A prior that does the same band by band. Such a round starts afresh, and is longer.
    """

    pull: float = 0.0
    texture: Texture | None = None


Step = DouglasRachford | Propagation

# The usual schedule is the opening, and then one of the two cycles without end.
_OPENING = (Propagation(), Propagation(), Propagation())
_CYCLE: tuple[Step, ...] = (
    DouglasRachford(),
    Propagation(),
    Propagation(),
    DouglasRachford(),
    Propagation(pull=0.3),
    Propagation(),
    Propagation(),
    DouglasRachford(),
    Propagation(),
    Propagation(),
    Propagation(pull=0.15),
    Propagation(),
)
# With bounds on the samples, a long unbroken run of Douglas-Rachford pays.
_LONG_RUN = tuple(DouglasRachford() for _ in range(10))
_CYCLE_WITH_BOUNDS: tuple[Step, ...] = (
    Propagation(pull=0.3),
    *_LONG_RUN,
    Propagation(pull=0.15),
    *_LONG_RUN,
)
# For problems where propagation is costly, or has no known samples to start from.
_MOSTLY_DOUGLAS_RACHFORD: tuple[Step, ...] = (*_LONG_RUN, Propagation())
# Propagation is not begun unless the time limit leaves room for this many of its iterations.
_FEWEST_ITERATIONS = 8


def schedule(sdp: PhaseCutSDP, rng: np.random.Generator) -> Iterator[Step]:
    """Return the endless sequence of rounds that suits this problem."""
    form = sdp.reduced
    unknowns = len(form.gap)
    has_bounds = bool(sdp.bounds)
    is_small = unknowns <= DENSE / 2
    is_propagation_cheap = form.measurement.is_toeplitz or (is_small and sdp.known.ndim == 1)

    if not clock.affords(_FEWEST_ITERATIONS * flops(form, extra=has_bounds)):
        return itertools.repeat(DouglasRachford())
    if unknowns > DENSE and (has_bounds or not is_propagation_cheap):
        return itertools.repeat(DouglasRachford())
    if not is_propagation_cheap or not has_reference(sdp):
        return itertools.cycle(_MOSTLY_DOUGLAS_RACHFORD)
    if suits_textures(sdp):
        return _with_textures(rng)

    cycle = _CYCLE_WITH_BOUNDS if has_bounds else _CYCLE
    if not is_small:
        # A pull spoils the Toeplitz structure that makes a long gap cheap.
        cycle = tuple(Propagation() if isinstance(step, Propagation) else step for step in cycle)
    return itertools.chain(_OPENING, itertools.cycle(cycle))


def _with_textures(rng: np.random.Generator) -> Iterator[Step]:
    """Yield the schedule for heavy clipping, which tries one texture after another."""
    yield Propagation()
    for texture in textures(rng):
        yield DouglasRachford()
        yield Propagation(texture=texture)
