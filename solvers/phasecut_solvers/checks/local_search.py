"""Improve a point of a quadratic problem by local moves."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from ..numerics import Array
from ..problems import Quadratic, UnitDiagonalSDP
from ..support import clock
from .general import HUGE

#: The violation, relative to a constraint's largest coefficient, up to which a point is feasible.
FEASIBLE = 1e-8
_FLIPS_PER_SIGN, _MOST_FLIPS, _MOST_JOINT_FLIPS = 20, 20_000, 30
# SLSQP's steps cost n³, so it is tried only up to this many continuous coordinates.
_MOST_CONTINUOUS = 600


def merit(problem: Quadratic, w: Array) -> tuple[float, float]:
    """The violation, or 0 for a feasible point, and then the cost: lower is better."""
    values = problem.images(w) @ w
    violation = float(problem.violations(values).max(initial=0))
    return (violation if violation > FEASIBLE else 0.0), float(values[0])


def refined(problem: Quadratic, w: Array, seed: int) -> Array:
    """A point that is no worse: signs by tabu search, and the rest by a smooth method."""
    points = [w]
    if not problem.binary.all():
        points.append(_smoothly(problem, w))
    if problem.binary.any():
        points.append(_tabu_search(problem, points[-1], np.random.default_rng(seed)))
        if not problem.binary.all():
            points.append(_smoothly(problem, points[-1]))
            # A sign may pay only once the rest has moved with it.
            for k in np.flatnonzero(problem.binary)[:_MOST_JOINT_FLIPS]:
                flipped = min(points, key=partial(merit, problem)).copy()
                flipped[k] *= -1
                points.append(_smoothly(problem, flipped))
    return min(points, key=partial(merit, problem))


def _tabu_search(problem: Quadratic, w: Array, rng: np.random.Generator) -> Array:
    """Flip the best sign that has not been flipped lately, even uphill (Glover, 1989).

    Violations carry a price, which rises while the point is infeasible and falls while it is not.
    """
    w, signs, stacked = w.copy(), np.flatnonzero(problem.binary), problem.stacked
    form, i, j, value = problem.entries
    images, diagonals = problem.images(w), np.zeros((problem.rows.shape[0], problem.order))
    diagonals[form[i == j], i[i == j]] = value[i == j]
    values, price, rested = (
        images @ w,
        problem.sizes[0],
        np.where(np.append(problem.binary, False), 0, np.inf),
    )
    best, least = w.copy(), merit(problem, w)
    tenures = 1 + rng.integers(
        min(len(signs) // 4, 10 + len(signs) // 20) + 1,
        size=min(_FLIPS_PER_SIGN * len(signs), _MOST_FLIPS),
    )
    for step, tenure in enumerate(tenures):
        after = values[:, None] + 4 * (diagonals - images * w)
        missed = problem.violations(after) if len(values) > 1 else after[:0]
        scores = after[0] + price * missed.sum(axis=0)
        k = int(np.argmin(np.where(rested <= step, scores, np.inf)))
        if rested[k] > step or clock.expired():
            break
        row = slice(*stacked.indptr[k : k + 2])
        images.reshape(-1)[stacked.indices[row]] -= 2 * w[k] * stacked.data[row]
        values, w[k], rested[k] = after[:, k], -w[k], step + 1 + tenure
        violation = missed[:, k].max(initial=0)
        price = np.clip(
            price * (1.2 if violation > FEASIBLE else 0.8),
            *problem.sizes[0] * np.array([1e-3, 1e6]),
        )
        if (now := (violation * (violation > FEASIBLE), values[0])) < least:
            best, least = w.copy(), now
    return best


def _smoothly(problem: Quadratic, w: Array) -> Array:
    """Sequential quadratic programming on the continuous coordinates, with the signs held."""
    from scipy.optimize import minimize

    free = np.flatnonzero(~problem.binary)
    if len(free) > _MOST_CONTINUOUS or clock.expired():
        return w
    form, i, _, _ = problem.entries
    moving = np.isin(np.arange(1, len(problem.sizes)), form[np.isin(i, free)])

    def whole(x: Array) -> Array:
        point = w.copy()
        point[free] = x
        return point

    def part(rows: Any, sign: float) -> dict[str, Any]:
        sizes = sign * problem.sizes[rows]
        return {
            "fun": lambda x: problem.images(whole(x))[rows] @ whole(x) / sizes,
            "jac": lambda x: (2 * problem.images(whole(x))[rows][..., free].T / sizes).T,
        }

    def stop_when_late(_: Array) -> None:
        if clock.expired():
            raise StopIteration

    groups = (("eq", moving & (problem.senses == 0)), ("ineq", moving & (problem.senses == 1)))
    constraints = [
        {"type": kind, **part(1 + np.flatnonzero(rows), -1)} for kind, rows in groups if rows.any()
    ]
    found = w[free]
    with np.errstate(all="ignore"), suppress(StopIteration):
        options = {"maxiter": 200, "ftol": 1e-14}
        found = minimize(
            x0=found,
            method="SLSQP",
            constraints=constraints,
            options=options,
            callback=stop_when_late,
            **part(0, 1),
        ).x
    return _projected(problem, whole(found if np.all(np.abs(found) < HUGE) else w[free]), free)


def _projected(problem: Quadratic, w: Array, free: Array) -> Array:
    """A few Gauss-Newton steps onto the constraints, which SLSQP leaves slightly missed."""
    best = w
    for _ in range(20):
        images = problem.images(w)
        values = images @ w
        missed = problem.violations(values)
        if missed.max(initial=0) <= 1e-13 or not np.all(np.abs(values) < HUGE):
            break
        rows = 1 + np.flatnonzero(
            (problem.senses == 0) | (values[1:] > -FEASIBLE * problem.sizes[1:])
        )
        sizes, w = problem.sizes[rows], w.copy()
        w[free] -= np.linalg.lstsq(
            2 * images[rows][:, free] / sizes[:, None], values[rows] / sizes
        )[0]
        best = min(
            w,
            best,
            key=lambda point: problem.violations(problem.images(point) @ point).max(initial=0),
        )
    return best


def refined_phases(sdp: UnitDiagonalSDP, u: Array) -> Array:
    """Minimise uᴴ M u over the angles of a complex u, by L-BFGS."""
    from scipy.optimize import minimize

    def cost(angles: Array) -> tuple[float, Array]:
        point = np.exp(1j * angles / sdp.row_scales)
        products = point.conj() * sdp.apply(point[:, None])[:, 0] / sdp.scale
        return float(products.real.sum()), 2 * products.imag / sdp.row_scales

    options = {"maxiter": 500, "ftol": 1e-16, "gtol": 1e-13}
    found = minimize(
        cost, np.angle(u) * sdp.row_scales, jac=True, method="L-BFGS-B", options=options
    )
    return min(u, np.exp(1j * found.x / sdp.row_scales), key=sdp.objective)
