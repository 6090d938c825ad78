"""Seeded problems for lifting, cuts and bounds."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

import phasecut_inpaint as pc
from phasecut_solvers.numerics import Array

from .corpus import Case

if TYPE_CHECKING:
    import cvxpy as cp

#: The bound z ≥ 0 says most where samples lie on it, as half of the rectified ones do.
NON_NEGATIVE: dict[str, Callable[[np.random.Generator, int], Array]] = {
    "rectified": lambda rng, length: np.maximum(rng.standard_normal(length), 0),
    "folded": lambda rng, length: np.abs(rng.standard_normal(length)),
    "uniform": lambda rng, length: rng.random(length),
}


def spin_glass(size: int, seed: int) -> Array:
    """Sherrington and Kirkpatrick's couplings: symmetric and Gaussian, with a zero diagonal."""
    upper = np.triu(np.random.default_rng([size, seed]).standard_normal((size, size)), 1)
    return upper + upper.T


def binary_model(seed: int) -> tuple[cp.Problem, float]:
    """A constrained model of 3 to 12 boolean or ±1 variables, and its optimum by enumeration."""
    import cvxpy as cp

    rng = np.random.default_rng(seed)
    size, boolean, sign = int(rng.integers(3, 13)), bool(rng.integers(2)), int(rng.choice([-1, 1]))
    x = cp.Variable(size, boolean=boolean, name="x")
    points = np.array(list(itertools.product([0 if boolean else -1, 1], repeat=size)))

    def term(quadratic: bool) -> tuple[Any, Array]:
        Q, q = rng.integers(-4, 5, (size, size)) * quadratic, rng.integers(-4, 5, size)
        values = np.einsum("ki,ij,kj->k", points, Q, points) + points @ q
        return (cp.quad_form(x, (Q + Q.T) / 2) + q @ x if quadratic else q @ x), values

    # Every constraint holds at one chosen point, so that the model is feasible.
    chosen, feasible = rng.integers(len(points)), np.ones(len(points), bool)
    constraints = [] if boolean else [cp.square(x) == 1]
    for kind in rng.integers(4, size=rng.integers(1, 4)):
        left, values = term(quadratic=kind >= 2)
        right = values[chosen] + rng.integers(4) * (kind % 2)
        constraints.append(left <= right if kind % 2 else left == right)
        feasible &= values <= right if kind % 2 else values == right
    cost, values = term(quadratic=True)
    objective = cp.Minimize(cost) if sign > 0 else cp.Maximize(cost)
    return cp.Problem(objective, constraints), float(sign * (sign * values[feasible]).min())


def non_negative(length: int, fraction: float, seed: int, kind: str = "rectified") -> Case:
    """Non-negative white noise with one random gap."""
    rng = np.random.default_rng([length, seed])
    clean, count = NON_NEGATIVE[kind](rng, length), round(fraction * length)
    missing = np.roll(np.arange(length) < count, rng.integers(length - count + 1))
    return Case(kind, clean, *pc.degrade(clean, missing), missing)


def clipped(clean: Array, source: str = "") -> tuple[Case, tuple[Array, Array]]:
    """The frame with the larger half of its samples clipped, and the bounds that this implies."""
    level = np.median(np.abs(clean))
    missing = np.abs(clean) > level
    bounds = (
        np.where(missing & (clean > 0), level, -np.inf),
        np.where(missing & (clean < 0), -level, np.inf),
    )
    return Case(source, clean, *pc.degrade(clean, missing), missing), bounds
