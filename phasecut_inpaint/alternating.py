"""Alternating minimization: the paper's Algorithm 1."""

from contextlib import suppress

import numpy as np
import scipy.sparse.linalg as spla
from numpy.typing import ArrayLike
from scipy import fft

from phasecut_solvers import UnitDiagonalSDP
from phasecut_solvers.numerics import Array, phases
from phasecut_solvers.problems import PhaseCutSDP
from phasecut_solvers.support import clock, require_choice, require_count, require_positive

from .estimate import Estimate, estimate_from, fill_of
from .problem import as_inpainting

STARTS = ("zero", "random", "spectral")
_WINDOW = 5


def alternate(
    sdp: UnitDiagonalSDP,
    start: str | Estimate | ArrayLike = "zero",
    *,
    max_iterations: int = 1000,
    tolerance: float = 1e-10,
    seed: int = 0,
) -> Estimate:
    """Alternate between the best phases for the signal and the best signal for the phases.

    Parameters
    ----------
    sdp : UnitDiagonalSDP
        From `relax`. It supplies the magnitudes b and the known samples x_v, and any bounds.
    start : {"zero", "random", "spectral"}, Estimate or array
        Zeros in the gap; random phases; the phases of a lowest eigenvector of the cost; or a given
        signal, whole or its missing samples alone.
    max_iterations : int
    tolerance : float
        Stop once the loss has changed by no more than this in each of the last five iterations.
        The paper's threshold is absolute; ours is a share of the signal's energy.
    seed : int
        For the random start.
    """
    sdp = as_inpainting(sdp)
    require_count("max_iterations", max_iterations, 0)
    require_positive("tolerance", tolerance, or_zero=True)
    b, gap = sdp.magnitudes, sdp.missing
    x = sdp.signal(sdp.confined(_initial_fill(sdp, start, seed)))

    spectrum = fft.fft(x, norm="ortho")
    losses: list[float] = []
    for _ in range(max_iterations):
        u = phases(spectrum)
        x[gap] = sdp.confined(fft.ifft(b * u, norm="ortho").real[gap])
        spectrum = fft.fft(x, norm="ortho")
        losses.append(float(np.sum((np.abs(spectrum) - b) ** 2)))
        changes = np.abs(np.diff(losses[-_WINDOW - 1 :]))
        if (len(changes) == _WINDOW and changes.max() <= tolerance * sdp.scale) or clock.expired():
            break
    return estimate_from(sdp, x[gap], losses)


def _initial_fill(sdp: PhaseCutSDP, start: str | Estimate | ArrayLike, seed: int) -> Array:
    if not isinstance(start, str):
        return fill_of(sdp, start)
    require_choice("start", start, STARTS)
    require_count("seed", seed, 0)
    if start == "random":
        noise = np.random.default_rng(seed).standard_normal(len(sdp.known))
        return sdp.fill(np.append(phases(fft.fft(noise)), 1))
    if start == "spectral" and sdp.known.any() and sdp.magnitudes.any():
        return _spectral_fill(sdp)
    return np.zeros(sdp.missing.sum())


def _spectral_fill(sdp: PhaseCutSDP) -> Array:
    """Relax |ũ| = 1 to a sphere, which leaves an eigenvector problem.

    M itself has d + 1 null vectors. Taking the last entry as given singles one out: the
    regularised least-squares solution of Φ_vᴴ Diag(b) u = x_v, which is one step of inverse
    iteration from the last unit vector.
    """
    form = sdp.reduced
    energies = form.magnitudes**2 + 1e-6 * np.mean(form.magnitudes**2)

    def covariance(known: Array) -> Array:
        spectrum = fft.rfft(np.where(sdp.missing, 0, known))
        return np.where(sdp.missing, 0, fft.irfft(energies * spectrum, form.length))

    operator = spla.LinearOperator((form.length,) * 2, covariance, dtype=float)
    dual = np.zeros(form.length)

    def keep(iterate: Array) -> None:
        dual[:] = iterate
        if clock.expired():
            raise TimeoutError

    with suppress(TimeoutError), clock.limited(clock.remaining() / 2):
        spla.cg(operator, form.known, rtol=1e-6, maxiter=2000, callback=keep)
    return sdp.fill(np.append(phases(fft.fft(dual)), 1))
