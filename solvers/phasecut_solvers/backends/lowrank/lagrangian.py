"""The augmented Lagrangian of a problem in one factor W, and its derivatives.

With the misses r = 𝒜(W Wᴴ) - b, multipliers y and a penalty σ, it is

    f(W) = ⟨C, W Wᴴ⟩ - yᵀr + σ ‖r‖² / 2.

An inequality's slack takes its best value, so that its miss is at least y / σ. The derivatives are
those of a plain Lagrangian at the *next multipliers* ŷ = y - σ r. Half the gradient is Z W, for the
slack Z = C - Σ ŷᵢ Aᵢ - Λ. Here Λ holds the fixed blocks' multipliers, which make Z W a tangent.
Half the Hessian is the tangent part of Z D + σ Σ ⟨Aᵢ, W Dᴴ + D Wᴴ⟩ Aᵢ W.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ...numerics import Array, inner, row_inner, row_sums
from .one_matrix import OneMatrix
from .trust_region import LocalModel

# In the preconditioner, the slack gives a row at least this share of the mean curvature.
_LEAST_CURVATURE = 1e-3
# A constraint's terms count for at least this share of a typical entry, and at least this much.
_SIZE_FLOOR = 0.1
_LEAST_SIZE = 1e-4
# With a penalty the function changes at every round, and rough Newton steps took the least time.
_REDUCTIONS = (0.03, 0.1)


@dataclass(frozen=True, eq=False)
class Lagrangian:
    """What stays the same during one descent.

    Attributes
    ----------
    problem : OneMatrix
    y : (m,) array
    penalty : float
    inverse_cost : callable, optional
        Solves with the cost, shifted to be definite. Where only fixed blocks constrain W, that is
        nearly the Hessian's inverse (Rosen, Carlone, Bandeira and Leonard, 2019).
    """

    problem: OneMatrix
    y: Array
    penalty: float
    inverse_cost: Callable[[Array], Array] | None = None


class LagrangianModel(LocalModel):
    """That function and its derivatives, at a factor whose fixed blocks are orthonormal.

    Attributes
    ----------
    objective : float
        ⟨C, W Wᴴ⟩.
    values, misses, next_y : (m,) arrays
        𝒜(W Wᴴ), r and ŷ.
    block_multipliers, slack : (n, n) arrays
        Λ and Z.
    """

    def __init__(self, lagrangian: Lagrangian, factor: Array) -> None:
        self.lagrangian = lagrangian
        self.factor = factor
        problem, y, penalty = lagrangian.problem, lagrangian.y, lagrangian.penalty
        self._blocks = problem.blocks
        if len(y):
            self.reductions = _REDUCTIONS

        self.values = problem.measured(factor, factor)
        misses = self.values - problem.rhs
        is_idle = problem.is_inequality & (misses <= y / penalty)
        self._weights = np.where(is_idle, 0.0, 2 * penalty)
        self.misses = np.where(is_idle, y / penalty, misses)
        self.next_y = np.where(is_idle, 0.0, y - penalty * misses)
        self.objective = inner(factor, problem.cost @ factor)
        self.value = self.objective + inner(penalty / 2 * self.misses - y, self.misses)

        self.slack = problem.slack(self.next_y)
        self.block_multipliers = self._blocks.products(self.slack @ factor, factor)
        if self._blocks.stacks:
            self.slack = self.slack - self.block_multipliers
        self.gradient = self.slack @ factor

        # A row of the cost has size 1, so its terms are about as large as the trace.
        trace = inner(factor, factor)
        self.size = max(trace, abs(self.objective), 1.0)
        self.slope = math.sqrt(inner(self.gradient, self.gradient) * max(trace, 1.0)) / self.size

    def constraint_sizes(self) -> Array:
        """(m,) about the size of each constraint's terms, against which its miss is judged."""
        terms = self.lagrangian.problem.term_sizes(self.factor)
        mean_diagonal = inner(self.factor, self.factor) / len(self.factor)
        floor = _SIZE_FLOOR * min(mean_diagonal, 1.0) + _LEAST_SIZE
        return np.abs(self.lagrangian.problem.rhs) + terms + floor

    @cached_property
    def _row_curvatures(self) -> Array:
        """(n,) about the curvature that the slack gives to each row."""
        norms = np.sqrt(row_sums(abs(self.slack) ** 2))
        return np.maximum(norms, _LEAST_CURVATURE * norms.mean() or 1.0)

    @cached_property
    def _inverse_blocks(self) -> Array:
        """The inverses of the Hessian's diagonal blocks, one for each row of W, roughly."""
        blocks = self.lagrangian.problem.row_grams(self.factor, self._weights)
        blocks += self._row_curvatures[:, None, None] * np.eye(blocks.shape[1])
        return np.linalg.inv(blocks)

    @cached_property
    def largest_radius(self) -> float:  # type: ignore[override]
        """The length of W in the preconditioner's norm, or of a factor with unit rows if more."""
        if self.lagrangian.inverse_cost is not None:
            return math.sqrt(len(self.factor))
        squares = np.maximum(row_inner(self.factor, self.factor), 1.0)
        return math.sqrt(squares @ self._row_curvatures + self._weights @ self.values**2)

    def hessian(self, tangent: Array) -> Array:
        """The tangent part of Z D, and of what the change in the misses adds to the gradient."""
        problem = self.lagrangian.problem
        image = self.slack @ tangent
        if len(self.misses):
            changes = self._weights * problem.measured(self.factor, tangent)
            image += problem.combination(changes) @ self.factor
        return self._blocks.tangent_part(self.factor, image)

    def preconditioned(self, tangent: Array) -> Array:
        """Solve with the cost if it is factorised, and else with the Hessian's diagonal blocks."""
        inverse_cost = self.lagrangian.inverse_cost
        if inverse_cost is None:
            rows = tangent.view(float)[:, :, None]
            solved = (self._inverse_blocks @ rows)[:, :, 0].view(tangent.dtype)
        else:
            solved = np.ascontiguousarray(inverse_cost(tangent))
        return self._blocks.tangent_part(self.factor, solved)

    def moved(self, step: Array) -> Self:
        """The model at W + D, corrected for the curvature of the constraints.

        A straight step adds 𝒜(D Dᴴ) to the misses, which the quadratic model does not foresee.
        Under a high penalty that would keep every step short. So one more preconditioned step,
        of the best length, takes back what it can.
        """
        problem = self.lagrangian.problem
        if len(self.misses) == 0:
            return self.at(self.factor + step)
        unforeseen = problem.measured(step, step)
        pull = problem.combination(self._weights * unforeseen) @ self.factor
        correction = self.preconditioned(self._blocks.tangent_part(self.factor, pull))
        effect = 2 * problem.measured(self.factor + step, correction)
        weighted = self._weights * effect
        length = (weighted @ unforeseen) / (weighted @ effect or np.inf)
        return self.at(self.factor + step - length * correction)

    def at(self, factor: Array) -> Self:
        """The model of the same function near this factor, which may have more or fewer columns."""
        return type(self)(self.lagrangian, self._blocks.orthonormalised(factor))
