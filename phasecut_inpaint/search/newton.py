"""Gauss-Newton on the missing samples: it finishes in a few steps where AM crawls."""

import numpy as np
from numpy.typing import ArrayLike

from phasecut_solvers import UnitDiagonalSDP
from phasecut_solvers.numerics import Array, cholesky, cholesky_solve, phases
from phasecut_solvers.problems import smoothed
from phasecut_solvers.support import clock, require_count, threads_for

from ..estimate import Estimate, estimate_from, fill_of
from ..problem import as_inpainting


def gauss_newton(
    sdp: UnitDiagonalSDP,
    start: Estimate | ArrayLike,
    *,
    weighted: bool = True,
    max_iterations: int = 30,
) -> Estimate:
    """Refine a signal by damped Gauss-Newton (Levenberg-Marquardt) steps.

    Parameters
    ----------
    sdp : UnitDiagonalSDP
        From `relax`.
    start : Estimate or array
    weighted : bool
        Divide each bin's residual by the smoothed spectrum, so that weak bands converge as fast
        as strong ones. An exact fit is the same either way; on noisy magnitudes only
        `weighted=False` minimises the paper's loss.
    max_iterations : int
    """
    sdp = as_inpainting(sdp)
    require_count("max_iterations", max_iterations, 0)
    form = sdp.reduced
    b, fill = form.magnitudes, sdp.confined(fill_of(sdp, start)) / form.unit
    lower, upper = (side / form.unit for side in sdp.bounds or (-np.inf, np.inf))
    whitening = 1 / smoothed(b**2, max(1.0, form.length / 200))
    whitening /= whitening.min()
    weights = whitening if weighted else np.ones_like(b)

    def cost(spectrum: Array) -> float:
        return float((form.counts * weights) @ (np.abs(spectrum) - b) ** 2)

    spectrum, damping, losses = form.spectrum(fill), 1e-3, []
    floor = 1e-29 * cost(0 * spectrum)
    with threads_for(len(fill)):
        for _ in range(max_iterations if len(fill) else 0):
            if (before := cost(spectrum)) <= floor or damping > 1e6:
                break
            if clock.expired() or not form.affords(3):
                break
            u = phases(spectrum)
            gradient = form.on_gap(weights * (spectrum - b * u))
            normal = form.normal_matrix(weights, u) + form.toeplitz(damping * weights)
            if sdp.bounds is not None:  # a sample that presses against its bound stays there
                held = np.where(gradient > 0, fill <= lower, fill >= upper)
                normal[held], normal[:, held], gradient[held] = 0, 0, 0
                normal[held, held] = 1
            step = 0 * fill
            if (root := cholesky(normal)) is not None:
                step = np.clip(-cholesky_solve(root, gradient), lower - fill, upper - fill)
            after = cost(trial := form.spectrum(fill + step))
            if after < before:
                fill, spectrum, damping = np.clip(fill + step, lower, upper), trial, damping / 10
            else:
                damping = max(10 * damping, 1e-3)
            losses.append(form.loss(np.abs(spectrum)) * sdp.scale)
            if 0.999 * before < after < before or before <= 1e6 * floor:
                break
    return estimate_from(sdp, fill * form.unit, losses)
