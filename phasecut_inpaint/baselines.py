"""Two inpainting methods that use no magnitudes, to measure what the magnitudes add."""

import numpy as np
import scipy.linalg as sla
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from phasecut_solvers.linalg import Array, threads_for
from phasecut_solvers.memory import require_bytes


def spain(
    known: Array,
    missing: Array,
    *,
    redundancy: int = 2,
    step: int = 1,
    period: int = 32,
    tolerance: float = 0.01,
    max_iterations: int = 2048,
) -> Array:
    """A-SPAIN (Mokrý, Záviška, Rajmic and Veselý, 2019), on Hann windows that overlap by 75 %.

    A window is 1024 samples or four times the number missing, whichever is more, but no longer
    than the signal. What it covers beyond the signal's ends is treated as missing, not as zero.

    In each, ADMM alternates between the k largest coefficients z of a redundant DFT A and the
    known samples, with k growing by `step` every `period` iterations. It stops once
    ‖A x - z‖ ≤ tolerance · ‖x_v‖, and keeps the iterate where that was least. Working on a half
    spectrum keeps conjugate pairs together.
    """

    def restore_block(block: Array, unknown: Array) -> Array:
        padded = redundancy * len(block)
        best, least, enough = block, np.inf, tolerance * np.linalg.norm(block)
        coefficients = fft.rfft(block, padded, norm="ortho")
        dual = np.zeros_like(coefficients)
        for iteration in range(max_iterations):
            sparse = coefficients + dual
            dropped = max(len(sparse) - step * (1 + iteration // period), 0)
            sparse[np.argpartition(np.abs(sparse), dropped - 1)[:dropped]] = 0
            x = np.where(unknown, fft.irfft(sparse - dual, padded, norm="ortho")[:size], block)
            coefficients = fft.rfft(x, padded, norm="ortho")
            if (distance := np.sqrt(2) * np.linalg.norm(coefficients - sparse)) < least:
                best, least = x, distance
            if distance <= enough:
                break
            dual += coefficients - sparse
        return best

    hop = max(1, min(len(known), max(1024, 4 * int(missing.sum()))) // 4)
    size = 4 * hop
    window = np.hanning(size + 1)[:-1]
    signal, gap = np.pad(known, size), np.pad(missing, size)
    unknown = np.pad(missing, size, constant_values=True)
    total = np.zeros(len(signal))
    for start in range(0, len(known) + size, hop):
        if gap[part := slice(start, start + size)].any():
            total[part] += window * restore_block(window * signal[part], unknown[part])
    # Squared Hann windows at this overlap add up to 1.5.
    return np.where(missing, total[size:-size] / 1.5, known)


def janssen(known: Array, missing: Array, *, iterations: int = 5) -> Array:
    """Autoregressive interpolation (Janssen, Veldhuis and Vries, 1986).

    It alternates between fitting a model of order min(3d + 2, L / 5, 512), here by Burg's method,
    and choosing the gap that minimises its forward and backward prediction errors. On frames of
    speech, a higher order or more iterations overfit.
    """
    length, gap = len(known), np.flatnonzero(missing)
    order = min(3 * len(gap) + 2, length // 5, 512)
    if order == 0 or len(gap) == 0 or not known.any():
        return known
    require_bytes(40.0 * length * len(gap), f"missing: {len(gap)} samples", "Use a shorter frame.")
    x = known.copy()
    with threads_for(len(gap)):
        for _ in range(iterations):
            predictor = _burg(x, order)
            normal, gradient = np.zeros((len(gap),) * 2), np.zeros(len(gap))
            for taps in (predictor, predictor[::-1]):
                # Column j holds what sample j adds to each of the L - order prediction errors.
                columns = sliding_window_view(np.pad(taps, length - order - 1), length - order)
                effect = columns[length - 1 - gap]
                normal += effect @ effect.T
                gradient += effect @ np.convolve(known, taps, "valid")
            normal[np.diag_indices_from(normal)] += 1e-12 * normal.diagonal().max()
            x[gap] = -sla.cho_solve(sla.cho_factor(normal), gradient)
    return x


def _burg(x: Array, order: int) -> Array:
    """The prediction-error filter [1, a₁, …, a_order]."""
    forward, backward, taps = x, x, np.eye(1, order + 1)[0]
    for stage in range(1, order + 1):
        forward, backward = forward[1:], backward[:-1]
        if (energy := forward @ forward + backward @ backward) <= 1e-20 * (x @ x):
            break
        reflection = -2 * (forward @ backward) / energy
        forward, backward = forward + reflection * backward, backward + reflection * forward
        taps[: stage + 1] = taps[: stage + 1] + reflection * taps[stage::-1]
    return taps
