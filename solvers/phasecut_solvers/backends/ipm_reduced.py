"""Interior-point iterates for the size-(d + 1) form. `reduced` defines the letters."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ..linalg import Array, cholesky, cholesky_inverse, cholesky_solve, hermitian_part, inner
from ..reduced import ReducedForm
from .ipm_steps import Iterate, advance, step_to_boundary


def reduced_iterates(form: ReducedForm) -> Iterator[Iterate]:
    """Follow W S = μ I and (1 - y) √p(W) = b, until rounding errors forbid a step."""
    order = len(form.gap) + 1
    if order == 1 or not form.magnitudes.any():
        yield _without_freedom(form)
        return
    W = np.diag(np.append(np.full(order - 1, 1 / (order - 1)), 1.0))
    y, t = np.full(len(form.magnitudes), 0.1), 0.1 / (order - 1)
    root_W, root_S = cholesky(W), cholesky(form.slack(y, t))
    while root_W is not None and root_S is not None:
        newton = _Newton(form, W, y, t, root_W, root_S)
        objective = form.loss(np.sqrt(newton.p))
        yield Iterate(objective, form.dual_value(y, t), partial(_read, form, root_W, y, t))
        if (direction := newton.predict_and_correct()) is None:
            return
        d_W, d_S, d_y, d_t, step = direction
        step, root_W = advance(W, d_W, step)
        shorter, root_S = advance(newton.S, d_S, step)
        if shorter < step:
            root_W = cholesky(W + shorter * d_W)
        W, t = W + shorter * d_W, t + shorter * d_t
        y = np.minimum(y + shorter * d_y, 1 - 1e-15)


class _Newton:
    """The optimality conditions linearised at one iterate."""

    def __init__(
        self, form: ReducedForm, W: Array, y: Array, t: float, root_W: Array, root_S: Array
    ) -> None:
        self.form, self.W, self.y, self.root_W, self.root_S = form, W, y, root_W, root_S
        self.S = form.slack(y, t)
        self.p = np.maximum(form.powers(W), 1e-30)

    def predict_and_correct(self) -> tuple[Array, Array, Array, float, float] | None:
        """ΔW, ΔS, Δy, Δt and a step length, or None if the Schur matrix is not definite."""
        form, W, S, y, p = self.form, self.W, self.S, self.y, self.p
        b, c = form.magnitudes, form.counts
        S_inverse = cholesky_inverse(self.root_S)
        schur = form.schur(W, S_inverse)
        bins = np.arange(len(b))
        schur[bins, bins] += 2 * p / (c * (1 - y))
        if (root := cholesky(schur)) is None:
            schur[np.diag_indices_from(schur)] *= 1 + 1e-12
            if (root := cholesky(schur)) is None:
                return None

        def direction(target: float, second: Array | None) -> tuple[Array, Array, Array, float]:
            # W + ΔW = free - W ΔS S⁻¹, where `free` holds the terms that Δy does not touch.
            free = np.zeros_like(W) if second is None else target * S_inverse - second
            # A barrier on y < 1 keeps weak and zero bins from blocking the step.
            wanted = np.sqrt(b**2 + 0.01 * target * (1 - y) / c)
            misfit = 2 * np.sqrt(p) * wanted / (1 - y) - p
            solved = cholesky_solve(root, np.append(form.powers(free) - misfit, free[-1, -1] - 1))
            d_y, d_t = solved[:-1] / c, float(solved[-1])
            d_S = form.slack(d_y, d_t)
            d_W = hermitian_part(free - W @ (d_S @ S_inverse)) - W
            return d_W, d_S, d_y, d_t

        mu = inner(W, S) / len(W)
        d_W, d_S, d_y, _ = direction(0.0, None)
        step = min(1.0, self._step_to_boundary(d_W, d_S, d_y))
        reachable = max(inner(W + step * d_W, S + step * d_S) / len(W), 0.0)
        # W and S both shrink like √μ on exact magnitudes, so μ can fall only eightfold a step.
        target = mu * np.clip(reachable / mu, 0.5, 1.0) ** 3
        d_W, d_S, d_y, d_t = direction(target, d_W @ d_S @ S_inverse)
        step = min(1.0, (0.9 + 0.08 * step) * self._step_to_boundary(d_W, d_S, d_y))
        return d_W, d_S, d_y, d_t, step

    def _step_to_boundary(self, d_W: Array, d_S: Array, d_y: Array) -> float:
        bins = 1 / max(float(np.max(d_y / (1 - self.y))), 0.1)
        return min(bins, step_to_boundary(self.root_W, d_W), step_to_boundary(self.root_S, d_S))


def _read(form: ReducedForm, root_W: Array, y: Array, t: float) -> tuple[Array, Array]:
    return form.lift(root_W), form.lift_dual(y, t)


def _without_freedom(form: ReducedForm) -> Iterate:
    """The optimum where nothing is missing or every magnitude is zero: a gap of zeros."""
    moduli = np.abs(form.known_spectrum)
    y = 1 - form.magnitudes / np.maximum(moduli, 1e-9 * form.magnitudes + 1e-150)
    y = np.minimum(y, 1 - 1e-15)
    t = -float((form.counts * y) @ moduli**2)
    root = np.eye(len(form.gap) + 1)[:, -1:]
    return Iterate(form.loss(moduli), form.dual_value(y, t), partial(_read, form, root, y, t))
