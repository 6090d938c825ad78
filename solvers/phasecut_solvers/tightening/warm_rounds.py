"""Rounds of cuts that each go on from the last, by the first-order method of `cut_solver`.

A round takes a few dozen steps, and does not wait for them to converge. Any multipliers give a
bound, so the rounds can stop as soon as one is good enough. That one then goes through our check.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..numerics import Array, ConeProgram
from ..problems import SDP, Answer, Solution, Status
from ..solving import certify
from ..support import is_quick_to_load
from .cut_solver import CutSolver, WarmIterate
from .cuts import moments_of_matrix
from .odd_sums import is_within_one
from .pool import CutPool, CuttingPlane
from .product_cuts import ConeProducts, SquaredEquations

_STEPS_PER_ROUND = 40
# With no violated cut left, the rounds go on until the two copies of the matrix agree this well.
_CONVERGED = 1e-7


class WarmRound(NamedTuple):
    """A relaxation with its cuts, where the steps on it have led, and their number so far."""

    sdp: SDP
    cuts: list[CuttingPlane]
    iterate: WarmIterate
    steps: int

    def split(self, y: Array) -> tuple[Array, dict[CuttingPlane, float]]:
        """Those of these multipliers that belong to no cut, and that of each cut."""
        own_count = len(y) - len(self.cuts)
        return y[:own_count], dict(zip(self.cuts, y[own_count:], strict=True))

    @property
    def active_cuts(self) -> list[CuttingPlane]:
        """The cuts that have a multiplier."""
        _, of_cuts = self.split(self.iterate.multipliers)
        return [cut for cut, y in of_cuts.items() if y != 0]

    def checked(self, pool: CutPool, matrix: Array, claim: Status, seconds: float) -> Solution:
        """Check this matrix with the round's multipliers. The pool is left with the active cuts."""
        own, of_cuts = self.split(self.iterate.dual)
        pool.use(self.active_cuts)
        y = np.append(own, [of_cuts[cut] for cut in pool.cuts])

        sdp = pool.relaxation()
        # The moments of a point drawn evenly from the signs and the box lie inside every cut.
        problem = pool.lifted.problem
        squares = np.append(np.where(problem.binary, 1.0, 1 / 3), 1.0)
        centre = _with_slacks(sdp.program, np.diag(squares[problem.matrices[0].real]))
        x = _with_slacks(sdp.program, matrix)
        answer = Answer(status=claim, point=x, dual=y, earlier=[(centre, y)], iterations=self.steps)
        return certify(
            sdp, answer, solver="admm", reason="each round goes on from the last", seconds=seconds
        )


def _with_slacks(program: ConeProgram, matrix: Array) -> Array:
    """The program's point with this matrix, and the slacks that it leaves in the inequalities."""
    x = np.zeros(program.starts[-1])
    x[: matrix.size] = matrix.ravel()
    slacks = program.constraints[:, matrix.size :].T @ (program.rhs - program.constraints @ x)
    x[matrix.size :] = np.maximum(slacks, 0.0)
    return x


def suits_warm_rounds(pool: CutPool) -> bool:
    """Whether one real matrix holds every coordinate, each within [-1, 1], and all cuts are linear.

    A linear equation leaves the relaxation no interior, and the method would then crawl.
    """
    problem = pool.lifted.problem
    matrix, *others = problem.matrices
    if others or matrix.is_complex.any() or len(problem.outside) or problem.cones:
        return False
    for family in pool.families:
        if isinstance(family, SquaredEquations) and family.first():
            return False
        if isinstance(family, ConeProducts) and not family.is_empty:
            return False
    kernel = f"{__package__}.hildreth"
    return bool(is_within_one(problem).all()) and is_quick_to_load(kernel)


def warm_rounds(pool: CutPool, start: Solution) -> Iterator[WarmRound]:
    """Yield round after round, until the steps have converged and no cut is violated."""
    problem = pool.lifted.problem
    order = problem.matrices[0].cone.order
    has_start = start.has_point and len(start.factor) == order
    solver = CutSolver(start.blocks[0] if has_start else np.eye(order))
    own_multipliers: Array | float = 0.0  # of the constraints that are no cuts
    of_cuts: dict[CuttingPlane, float] = {}
    steps = 0
    while True:
        sdp = pool.relaxation()
        multipliers = np.zeros(len(sdp.program.rhs))
        own_count = len(multipliers) - len(pool.cuts)
        multipliers[:own_count] = own_multipliers
        multipliers[own_count:] = [of_cuts.get(cut, 0.0) for cut in pool.cuts]
        iterate = solver.advance(sdp, multipliers, _STEPS_PER_ROUND)
        steps += _STEPS_PER_ROUND
        latest = WarmRound(sdp, pool.cuts, iterate, steps)
        yield latest

        own_multipliers, of_cuts = latest.split(iterate.multipliers)
        fresh = pool.fresh_cuts(moments_of_matrix(problem, iterate.matrix))
        if not fresh and iterate.residual <= _CONVERGED:
            return
        pool.use([*latest.active_cuts, *fresh])

        # Between two points of nearly one cost, the steps crawl towards the better while the bound
        # stands still. If the best point is already better than Y, they may as well start there.
        if not fresh and pool.lifted.incumbent is not None:
            best = pool.matrix_of_incumbent()
            if sdp.program.c[: best.size] @ best.ravel() < iterate.objective:
                solver.move_to(best)
