"""The low-rank method for any SDP: an augmented Lagrangian on a factor (Burer and Monteiro, 2003).

Each round has three steps.

1. Minimise the augmented Lagrangian over the factor W, by trust-region steps.
2. Find the lowest eigenvalues of the slack Z. A negative one shows that W lacks a column, and its
   eigenvector becomes one (Journée, Bach, Absil and Sepulchre, 2010). Dead columns are dropped.
3. Move the multipliers, and raise the penalty if the constraints are what holds progress back.

With fixed blocks alone there are no multipliers to move, and one round is usually all it takes.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...numerics import (
    EPSILON,
    Array,
    ConeProgram,
    factorise_if_affordable,
    inner,
    lowest_eigenvalue,
    lowest_ritz_pairs,
    row_sums,
)
from ...problems import Answer, Status
from ...proofs import ACCURACY
from ...support import one_thread
from ..back_end import Progress
from .lagrangian import LagrangianModel
from .one_matrix import OneMatrix
from .starting import first_model
from .trust_region import FIRST_SLOPE, TrustRegion

if TYPE_CHECKING:
    from .burer_monteiro import LowRank

# Each descent after the first goes on to this share of the largest error.
_SLOPE_SHARE = 0.3
# A slope below this is a rounding error.
_LEAST_SLOPE = 1e-14
# A descent takes at most this many steps before the multipliers move.
_STEPS_PER_ROUND = 12
# The penalty is multiplied or divided by this, and stays within this factor of its first value.
_PENALTY_GROWTH = 2.0
_PENALTY_RANGE = 1e8
# It grows unless the constraints' error has fallen to this share of the last round's.
_ENOUGH_PROGRESS = 0.4
# It grows twice over if the descent has left a slope this many times less than that error, and it
# shrinks if the slope is this many times more.
_IMBALANCE = 10.0
# A negative eigenvalue calls for a column if it is this many times what the slope explains.
_BEYOND_SLOPE = 10.0
# It must also be at least this share of the lowest.
_SHALLOWEST_ESCAPE = 0.1
# At most so many columns are added in one round.
_MOST_NEW_COLUMNS = 6
# The lengths that are tried for new columns, as shares of the length of the whole factor.
_ESCAPE_SIZES = tuple(0.3**k for k in range(1, 14))
# A column is dead if its squared length is below this share of the error, times a row's.
_DEAD_SHARE = 0.01
# A row of the slack is taken to have terms of at least this size.
_LEAST_ROW_TERMS = 1e-3
# A ray is claimed once it meets its conditions this closely.
_RAY = 1e-9
# Only one that seems to meet them this closely is worth a factorisation.
_NEAR_RAY = 1e-3
# The run has stalled after so many rounds that fail to bring the least error to this share of it.
_PATIENCE = 60
_IMPROVEMENT = 0.9
# The fixed blocks' multipliers are lowered by this many times what a proof allows for rounding.
_ROOM_FOR_PROOF = 2.0


class _Round(NamedTuple):
    """Where one round ended: its model, its errors, and any directions of negative curvature."""

    model: LagrangianModel
    #: The relative error of the constraints, and the largest of theirs, the slack's and the gap.
    primal_error: float
    error: float
    escapes: Array
    #: The slope to which the next descent should go.
    next_slope: float


def solve_by_lagrangian(options: LowRank, program: ConeProgram, progress: Progress) -> Answer:
    """Run rounds until every error is within the tolerance."""
    tolerance = options.tolerance
    problem = OneMatrix(program)
    rng = np.random.default_rng(options.seed)
    progress.built()
    with one_thread(), np.errstate(all="ignore"):
        model = first_model(problem, options.rank, rng)
        first_penalty = model.lagrangian.penalty
        # With no multipliers to move there is no reason to stop early.
        target_slope = FIRST_SLOPE if len(problem.rhs) else _SLOPE_SHARE * tolerance
        descent = TrustRegion(model)
        best = last = None
        best_at = iteration = 0
        status = Status.ITERATION_LIMIT
        for iteration in range(1, options.max_iterations + 1):
            descent.restart(model)
            model = _descended(descent, target_slope, progress)
            ray = _ray(model)
            if ray is not None:
                return replace(ray, iterations=iteration, **progress.fields())
            current = _examined(model, tolerance, last, rng)
            progress.record(iteration, model.objective * problem.cost_unit, -np.inf, current.error)
            if best is None or current.error < _IMPROVEMENT * best.error:
                best_at = iteration
            if best is None or current.error < best.error:
                best = current

            if current.error <= tolerance:
                status = Status.OPTIMAL
                break
            if progress.expired():
                status = Status.TIME_LIMIT
                break
            if iteration - best_at >= _PATIENCE or not np.isfinite(current.error):
                status = Status.STALLED
                break

            penalty = _next_penalty(current, last, first_penalty)
            lagrangian = replace(model.lagrangian, y=model.next_y, penalty=penalty)
            model = _widened(LagrangianModel(lagrangian, _trimmed(current)), current.escapes)
            target_slope = max(min(target_slope, current.next_slope), _LEAST_SLOPE)
            last = current
        assert best is not None
        return Answer(status=status, iterations=iteration, **_read(best), **progress.fields())


def _descended(
    descent: TrustRegion[LagrangianModel], target_slope: float, progress: Progress
) -> LagrangianModel:
    """Take trust-region steps until the slope is this low, or the round's steps are used up."""
    for _ in range(_STEPS_PER_ROUND):
        descent.step(progress.expired, target_slope)
        if descent.model.slope <= target_slope or progress.expired():
            break
    return descent.model


def _examined(
    model: LagrangianModel, tolerance: float, last: _Round | None, rng: np.random.Generator
) -> _Round:
    """Measure the errors of a model, and find the directions in which new columns would help."""
    problem = model.lagrangian.problem
    trace = inner(model.factor, model.factor)
    primal = float(np.max(np.abs(model.misses) / model.constraint_sizes(), initial=0.0))
    dual_objective = problem.rhs @ model.next_y + model.block_multipliers.trace().real
    value_size = abs(model.objective) + abs(dual_objective) + 0.01 * model.size
    gap = max(abs(model.objective - dual_objective) / value_size, model.slope)

    # Making the slack semidefinite costs the bound about -λ_min times the trace.
    weight = max(trace / value_size, 1.0)
    values, vectors = np.zeros(1), model.factor[:, :1]
    # Where the cost's factorisation is cheap, that of the slack is too, and no estimate is needed.
    if model.lagrangian.inverse_cost is None or gap > tolerance:
        known = None if last is None else last.escapes
        values, vectors = lowest_ritz_pairs(model.slack, _MOST_NEW_COLUMNS, rng, known)
    # An iteration can miss an eigenvalue, so a factorisation confirms each error at which a run may
    # end: its own tolerance, and the accuracy at which "auto" may leave it.
    estimate = max(primal, gap, -values[0] * weight)
    level = tolerance if estimate <= tolerance else ACCURACY
    if estimate <= level:
        units = _row_units(model)
        lowest = lowest_eigenvalue(units @ model.slack @ units, ceiling=-level / weight / 2)
        if lowest.sharp and -lowest.bound * weight > level:
            vector = units @ lowest.vector[:, None]
            values, vectors = np.array([lowest.bound]), vector / np.linalg.norm(vector)
    dual = max(-values[0], 0.0) * weight

    # A slack that is negative by no more than the gradient explains needs descent, not columns.
    depths = -values * max(trace, 1.0) / model.size  # in the units of the slope
    is_escape = (depths > _BEYOND_SLOPE * model.slope) & (-values * weight > tolerance / 2)
    is_escape &= depths > _SHALLOWEST_ESCAPE * depths[0]
    next_slope = _SLOPE_SHARE * max(primal, float(gap), float(depths[0]) / _BEYOND_SLOPE)
    return _Round(model, primal, float(max(primal, dual, gap)), vectors[:, is_escape], next_slope)


def _row_units(model: LagrangianModel) -> Any:
    """The diagonal matrix D for which no row of D Z D has terms below 1 on its diagonal.

    The check judges each row of the slack by its own terms, so a small row must be more accurate.
    """
    cost = model.lagrangian.problem.cost.diagonal().real
    terms = np.abs(cost) + np.abs(model.slack.diagonal().real - cost)
    return sp.diags_array(1 / np.sqrt(np.clip(terms, _LEAST_ROW_TERMS, 1.0)))


def _next_penalty(current: _Round, last: _Round | None, first: float) -> float:
    """A higher penalty meets the constraints sooner, but makes each descent slower."""
    penalty = current.model.lagrangian.penalty
    error, slope = current.primal_error, current.model.slope
    is_slow = last is not None and error > _ENOUGH_PROGRESS * last.primal_error
    if is_slow and error > _IMBALANCE * slope:
        penalty *= _PENALTY_GROWTH**2
    elif is_slow and error > slope:
        penalty *= _PENALTY_GROWTH
    elif slope > _IMBALANCE * error:
        penalty /= _PENALTY_GROWTH
    return float(np.clip(penalty, first / _PENALTY_RANGE, first * _PENALTY_RANGE))


def _trimmed(current: _Round) -> Array:
    """The round's factor, turned to its principal axes and without its dead columns."""
    factor = current.model.factor
    blocks = current.model.lagrangian.problem.blocks
    squares, axes = np.linalg.eigh(factor.conj().T @ factor)
    dead = _DEAD_SHARE * min(current.error, 1.0) * squares.sum() / len(factor)
    kept = max(np.count_nonzero(squares > dead), blocks.largest_order)
    return blocks.orthonormalised(factor @ axes[:, ::-1][:, :kept])


def _widened(model: LagrangianModel, escapes: Array) -> LagrangianModel:
    """Add these columns to the factor, at the length that lowers the function most."""
    factor = model.factor
    escapes = escapes[:, : len(factor) - factor.shape[1]]
    if escapes.size == 0:
        return model
    length = max(float(np.linalg.norm(factor)), 1.0)
    best = None
    for size in _ESCAPE_SIZES:
        trial = model.at(np.hstack([factor, size * length * escapes]))
        if best is not None and best.value < min(trial.value, model.value):
            break
        best = trial
    assert best is not None
    return best


def _ray(model: LagrangianModel) -> Answer | None:
    """The claim that there is no optimum, if the factor or the misses have become a certificate.

    If nothing is feasible, the misses r tend to the least possible ones, and then y = -r has
    bᵀy > 0 and Σ yᵢ Aᵢ ⪯ 0. If the objective has no floor, W Wᴴ runs off along a ray.
    """
    problem = model.lagrangian.problem
    factor = model.factor
    if -_RAY * model.objective > 1 + np.linalg.norm(model.values - model.misses):
        ray = factor / np.sqrt(-model.objective)
        return Answer(status=Status.UNBOUNDED, **problem.read_point(ray, rhs_weight=0.0))

    y = -model.misses
    y[problem.is_inequality] = np.minimum(y[problem.is_inequality], 0.0)
    slack = -problem.combination(y)
    multipliers = problem.blocks.products(slack @ factor, factor)
    slack = slack - multipliers
    gain = problem.rhs @ y + multipliers.trace().real
    is_stationary = np.linalg.norm(slack @ factor) * np.linalg.norm(factor) < _NEAR_RAY * gain
    if is_stationary and lowest_eigenvalue(slack, 0.0).bound >= -_RAY * gain:
        return Answer(status=Status.INFEASIBLE, dual=problem.read_dual(y, multipliers))
    return None


def _read(best: _Round) -> dict[str, Any]:
    """The point and the multipliers of a round, as fields of an `Answer`."""
    model = best.model
    problem = model.lagrangian.problem
    multipliers = model.block_multipliers
    if problem.blocks.covers_all_rows:
        shift = problem.blocks.levelled(_shift_for_proof(model.slack))
        multipliers = multipliers - sp.diags_array(shift)
    dual = problem.read_dual(model.next_y, multipliers)
    return problem.read_point(_trimmed(best)) | {"dual": dual}


def _shift_for_proof(slack: Any) -> Array:
    """(n,) what to add to the slack's diagonal, so that a check can prove it definite as it is."""
    order = slack.shape[0]
    least = EPSILON * row_sums(slack).max()
    shift = least - lowest_eigenvalue(slack, -least).bound
    factors = factorise_if_affordable(slack + shift * sp.eye_array(order))
    if factors is None:
        return np.full(order, shift)
    return shift + _ROOM_FOR_PROOF * factors.rounding()
