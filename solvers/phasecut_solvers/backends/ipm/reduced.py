"""Interior-point iterates for the size-(d + 1) form. `reduced` defines the letters."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ...numerics import Array, cholesky, cholesky_inverse, hermitian_part, inner
from ...problems import ReducedForm
from .reduced_schur import Solve, schur_system
from .steps import Iterate, advance, feasible_iterate, step_to_boundary


def reduced_iterates(form: ReducedForm) -> Iterator[Iterate]:
    """Follow W S = μ I and (1 - y) √p(W) = b, until rounding errors forbid a step."""
    order = len(form.gap) + 1
    if order == 1 or not form.magnitudes.any():
        yield _without_freedom(form)
        return
    W = np.diag(np.append(np.full(order - 1, 1 / (order - 1)), 1.0))
    y, t = np.full(len(form.magnitudes), 0.1), 0.1 / (order - 1)
    root_W, root_S = cholesky(W), cholesky(form.slack(y, t))
    build = schur_system(form)
    while root_W is not None and root_S is not None:
        newton = _Newton(form, W, y, form.slack(y, t), root_W, root_S)
        objective = form.loss(np.sqrt(newton.p))
        yield feasible_iterate(objective, form.dual_value(y, t), partial(_read, form, root_W, y, t))
        if (direction := newton.predict_and_correct(build)) is None:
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
        self, form: ReducedForm, W: Array, y: Array, S: Array, root_W: Array, root_S: Array
    ) -> None:
        self.form, self.W, self.y, self.root_W, self.root_S = form, W, y, root_W, root_S
        self.S = S
        self.p = np.maximum(form.powers(W), 1e-30)

    def predict_and_correct(
        self, build: Callable[[Array, Array, Array], Solve | None]
    ) -> tuple[Array, Array, Array, float, float] | None:
        """ΔW, ΔS, Δy, Δt and a step length, or None if the Schur matrix is not definite."""
        form, W, S, y, p = self.form, self.W, self.S, self.y, self.p
        b, c = form.magnitudes, form.counts
        S_inverse = cholesky_inverse(self.root_S)
        if (solve := build(W, S_inverse, 2 * p / (c * (1 - y)))) is None:
            return None

        def direction(
            target: float, second: Array | None
        ) -> tuple[Array, Array, Array, float, Array]:
            # W + ΔW = free - W ΔS S⁻¹, where `free` holds the terms that Δy does not touch.
            free = None if second is None else target * S_inverse - second
            # A barrier on y < 1 keeps weak and zero bins from blocking the step.
            wanted = np.sqrt(b**2 + 0.01 * target * (1 - y) / c)
            misfit = 2 * np.sqrt(p) * wanted / (1 - y) - p
            known = np.append(-misfit, -1.0)
            if free is not None:
                known += np.append(form.powers(free), free[-1, -1])
            solved = solve(known)
            d_y, d_t = solved[:-1] / c, float(solved[-1])
            d_S = form.slack(d_y, d_t)
            ratio = d_S @ S_inverse
            moved = W @ ratio
            d_W = hermitian_part(-moved if free is None else free - moved) - W
            return d_W, d_S, d_y, d_t, ratio

        mu = inner(W, S) / len(W)
        d_W, d_S, d_y, _, ratio = direction(0.0, None)
        step = self._step(d_W, d_S, d_y, 1.0)
        reachable = max(inner(W + step * d_W, S + step * d_S) / len(W), 0.0)
        # W and S both shrink like √μ on exact magnitudes, so μ can fall only eightfold a step.
        target = mu * np.clip(reachable / mu, 0.5, 1.0) ** 3
        d_W, d_S, d_y, d_t, _ = direction(target, d_W @ ratio)
        step = self._step(d_W, d_S, d_y, 0.9 + 0.08 * step)
        return d_W, d_S, d_y, d_t, step

    def _step(self, d_W: Array, d_S: Array, d_y: Array, fraction: float) -> float:
        """This fraction of the way to the nearest boundary, and at most a full step."""
        most = 1 / max(float(np.max(d_y / (1 - self.y))), fraction)
        most = step_to_boundary(self.W, self.root_W, d_W, most)
        return fraction * step_to_boundary(self.S, self.root_S, d_S, most) if most else 0.0


def _read(form: ReducedForm, root_W: Array, y: Array, t: float) -> dict[str, Array]:
    return {"factor": form.lift(root_W), "dual": form.lift_dual(y, t)}


def _without_freedom(form: ReducedForm) -> Iterate:
    """The optimum where nothing is missing or every magnitude is zero: a gap of zeros."""
    moduli = np.abs(form.known_spectrum)
    y = 1 - form.magnitudes / np.maximum(moduli, 1e-9 * form.magnitudes + 1e-150)
    y = np.minimum(y, 1 - 1e-15)
    t = -float((form.counts * y) @ moduli**2)
    root = np.eye(len(form.gap) + 1)[:, -1:]
    return feasible_iterate(
        form.loss(moduli), form.dual_value(y, t), partial(_read, form, root, y, t)
    )
