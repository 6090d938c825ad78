"""Two inpainting methods that use no magnitudes, to measure what the magnitudes add."""

import numpy as np
import scipy.linalg as sla
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from phasecut_solvers.numerics import Array
from phasecut_solvers.support import clock, require_bytes, threads_for

from ..reduced import Limits

# On clipped speech a smaller residual than this took longer, and gained nothing.
_DECLIPPING_TOLERANCE = 0.1


def spain(
    known: Array,
    missing: Array,
    limits: Limits = None,
    *,
    redundancy: int = 2,
    period: int = 32,
    tolerance: float = 0.01,
    max_iterations: int = 2048,
) -> Array:
    """A-SPAIN (Mokrý, Záviška, Rajmic and Veselý, 2019), on Hann windows that overlap by 75 %.

    A window is 1024 samples or four times the number missing, whichever is more, but no longer
    than the signal. What it covers beyond the signal's ends is treated as missing, not as zero.

    In each, ADMM alternates between the k largest coefficients z of a redundant DFT A and the
    known samples, with k growing by one every `period` iterations. It stops once
    ‖A x - z‖ ≤ tolerance · ‖x_v‖, and keeps the iterate where that was least. Working on a half
    spectrum keeps conjugate pairs together. Each iterate is kept within the limits. Where those
    keep most samples away from zero, as clipping does, this is A-SPADE (Kitić, Bertin and
    Gribonval, 2015), and k grows in every iteration.

    SPAIN is the sparse audio inpainter, SPADE the declipper, and A their analysis variant. ADMM is
    the alternating direction method of multipliers, and x_v is the windowed known samples.
    """
    if limits is not None and np.mean((limits[0] > 0) | (limits[1] < 0)) > 0.5:
        period, tolerance = 1, _DECLIPPING_TOLERANCE

    def restore_block(block: Array, lowest: Array, highest: Array) -> Array:
        """Return the sparse restoration of one windowed block, between these limits."""
        padded = redundancy * len(block)
        block = np.clip(block, lowest, highest)
        enough = tolerance * np.linalg.norm(block)
        best = block
        least_distance = np.inf
        coefficients = fft.rfft(block, padded, norm="ortho")
        dual = np.zeros_like(coefficients)
        for iteration in range(max_iterations):
            sparse = coefficients + dual
            kept = 1 + iteration // period
            dropped = max(len(sparse) - kept, 0)
            sparse[np.argpartition(np.abs(sparse), dropped - 1)[:dropped]] = 0
            x = fft.irfft(sparse - dual, padded, norm="ortho")[: len(block)]
            x = np.clip(x, lowest, highest)
            coefficients = fft.rfft(x, padded, norm="ortho")
            distance = np.sqrt(2) * np.linalg.norm(coefficients - sparse)  # over both halves
            if distance < least_distance:
                best = x
                least_distance = distance
            if distance <= enough or clock.expired():
                break
            dual += coefficients - sparse
        return best

    hop = max(1, min(len(known), max(1024, 4 * int(missing.sum()))) // 4)
    size = 4 * hop
    window = np.hanning(size + 1)[:-1]
    signal, gap = np.pad(known, size), np.pad(missing, size)
    # What each sample lies between. A known one has both limits at its value.
    ranges = np.array([known, known])
    ranges[:, missing] = [[-np.inf], [np.inf]] if limits is None else limits
    lower = np.pad(ranges[0], size, constant_values=-np.inf)
    upper = np.pad(ranges[1], size, constant_values=np.inf)
    total = np.zeros(len(signal))
    parts = [slice(start, start + size) for start in range(0, len(known) + size, hop)]
    parts = [part for part in parts if gap[part].any()]
    for done, part in enumerate(parts):
        with clock.share(len(parts) - done):
            lowest = _windowed_limit(lower[part], window)
            highest = _windowed_limit(upper[part], window)
            total[part] += window * restore_block(window * signal[part], lowest, highest)
    # Squared Hann windows at this overlap add up to 1.5.
    return np.where(missing, total[size:-size] / 1.5, known)


def _windowed_limit(limit: Array, window: Array) -> Array:
    """Return window · limit, in which an infinite limit stays so even where the window is zero."""
    return np.where(np.isinf(limit), limit, window * np.nan_to_num(limit))


def janssen(known: Array, missing: Array, limits: Limits = None, *, iterations: int = 5) -> Array:
    """Autoregressive interpolation (Janssen, Veldhuis and Vries, 1986).

    It alternates between fitting a model of order min(3d + 2, L / 5, 512), here by Burg's method,
    and choosing the gap that minimises its forward and backward prediction errors. On frames of
    speech, a higher order or more iterations overfit. Each model is fitted to a gap within the
    limits.
    """
    length = len(known)
    gap = np.flatnonzero(missing)
    order = min(3 * len(gap) + 2, length // 5, 512)
    if order == 0 or len(gap) == 0 or not known.any():
        return known
    require_bytes(24.0 * order * len(gap), f"missing: {len(gap)} samples", "Use a shorter frame.")
    while order > 8 and not clock.affords(order * (len(gap) * (order + 3000.0) + 20 * length)):
        order //= 2
    lower, upper = limits or (-np.inf, np.inf)
    x = known.copy()
    x[gap] = np.clip(x[gap], lower, upper)
    with threads_for(order):
        for iteration in range(iterations):
            predictor = _burg(x, order)
            if iteration and clock.expired():  # the model is unfinished, and the last was not
                break
            filters = (predictor, predictor[::-1])  # forward and backward
            bands = sum(_normal_bands(taps, gap, length) for taps in filters)
            gradient = sum(
                np.correlate(np.convolve(known, taps, "valid"), taps, "full") for taps in filters
            )
            x[gap] = -sla.solveh_banded(bands, np.asarray(gradient)[gap], lower=True)
            x[gap] = np.clip(x[gap], lower, upper)
    return x


def _normal_bands(taps: Array, gap: Array, length: int) -> Array:
    """The diagonals of Eᵀ E, where column j of E is what gap[j] adds to the prediction errors.

    Two samples s apart meet in Σₖ aₖ aₖ₊ₛ, over the taps k that keep the filter inside the frame.
    """
    order = len(taps) - 1
    products = sliding_window_view(np.pad(taps, (0, order + 1)), order + 1) * taps
    partial = np.pad(np.cumsum(products, axis=1), ((0, 0), (1, 0)))
    first = np.maximum(order - gap, 0)
    stop = np.minimum(order + 1, length - gap)
    bands = np.zeros((min(order + 1, len(gap)), len(gap)))
    for offset, band in enumerate(bands):
        lags = np.minimum(gap[offset:] - gap[: len(gap) - offset], order + 1)
        band[: len(lags)] = partial[lags, stop[offset:]] - partial[lags, first[offset:]]
    bands[0] += 1e-12 * bands[0].max()
    return bands


def _burg(x: Array, order: int) -> Array:
    """Return the prediction-error filter [1, a₁, …, a_order] of x, by Burg's method.

    Each stage takes the reflection coefficient -2 fᵀb / (‖f‖² + ‖b‖²), which minimises the energy
    of the forward and backward errors f and b together.
    """
    forward = backward = x
    taps = np.zeros(order + 1)
    taps[0] = 1.0
    negligible = 1e-20 * (x @ x)
    for stage in range(1, order + 1):
        forward, backward = forward[1:], backward[:-1]
        energy = forward @ forward + backward @ backward
        if energy <= negligible or (stage > 8 and clock.expired()):
            break
        reflection = -2 * (forward @ backward) / energy
        forward, backward = forward + reflection * backward, backward + reflection * forward
        taps[: stage + 1] = taps[: stage + 1] + reflection * taps[stage::-1]
    return taps
