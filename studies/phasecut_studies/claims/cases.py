"""A case is a family and a seed. Those two rebuild it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from . import dependent_rows, diagonals, fits, ill_posed, lifts
from .truth import KnownProblem

FAMILIES: dict[str, Callable[[np.random.Generator], KnownProblem]] = {
    "least squares": fits.least_squares,
    "minimax": fits.minimax,
    "tame chain": partial(ill_posed.chain, starts=(1,)),
    "steep chain": partial(ill_posed.chain, starts=(2, 2, 1.5, 0.5)),
    "whole numbers": dependent_rows.whole_numbers,
    "short decimals": dependent_rows.short_decimals,
    "powers of two": dependent_rows.powers_of_two,
    "dependent": dependent_rows.dependent,
    "duality gap": ill_posed.duality_gap,
    "unattained": ill_posed.unattained,
    "weakly infeasible": ill_posed.weakly_infeasible,
    "huge diagonal": diagonals.huge_diagonal,
    "means": lifts.means,
    "wells": lifts.wells,
    "ranges": lifts.ranges,
    "multiplied out": lifts.multiplied_out,
    "high degree": lifts.high_degree,
    "curves": lifts.curves,
    "no minimizer": lifts.no_minimizer,
    "corners": lifts.corners,
    "binaries": lifts.binaries,
}


@dataclass(frozen=True)
class ExactCase:
    """One problem of the test. Its `repr` is the call that makes it again."""

    family: str
    seed: int

    def build(self) -> KnownProblem:
        """The problem, and what is true of it."""
        return FAMILIES[self.family](np.random.default_rng(self.seed))


def sample(count: int) -> list[ExactCase]:
    """The first cases of an endless seeded list, which takes the families in turn."""
    names = list(FAMILIES)
    return [ExactCase(names[seed % len(names)], seed) for seed in range(count)]
