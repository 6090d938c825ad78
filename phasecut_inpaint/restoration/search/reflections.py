"""The Douglas-Rachford method (Douglas and Rachford, 1956; Lions and Mercier, 1979).

It looks for a point in two sets: the spectra with the given magnitudes, and the spectra of signals
with the known samples. With P_b and P_A the projections on them, a step is

    V ← V + P_A(2 P_b V - V) - P_b V.

Unlike alternating minimisation, it does not settle in a wrong minimum. With bounds, a point is a
pair of a spectrum V and a fill v. The first set then also keeps v within the bounds, and the second
pairs each fill with its own spectrum.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from phasecut_solvers.numerics import Array
from phasecut_solvers.support import clock, threads_for

from ...reduced import Estimate, PhaseCutSDP, estimate_from, is_exact

# The steps of the plain method, and how often it looks whether it is done.
_PLAIN_STEPS = 10_000
_PLAIN_ROUND = 200
# Up to this gap the search lifts the weak bands, which takes a dense product in each step.
_LONGEST_WEIGHTED = 700
# Each bin is weighted by its smoothed power to the minus this. It was tuned on speech.
_WHITENING = 0.25
# The bounds weigh this share of a low eigenvalue of the spectrum's metric, tuned likewise.
_BOUNDS_SHARE = 0.2
# Over-relaxation, round by round. Neither value wins on every frame.
_RELAXATIONS = (1.0, 1.5)
# The steps between two looks at the misfit and the clock, which would slow every step.
_LOOK_EVERY = 20


def douglas_rachford(sdp: PhaseCutSDP) -> Estimate:
    """The plain method from a gap of zeros: the best fit along 10,000 steps, or an exact one."""
    best = estimate_from(sdp, np.zeros(len(sdp.reduced.gap)))
    trajectory = reflections(sdp, best, _PLAIN_ROUND, tuned=False)
    for found in itertools.islice(trajectory, _PLAIN_STEPS // _PLAIN_ROUND):
        best = min(best, found, key=lambda estimate: estimate.loss)
        if is_exact(sdp, best) or clock.expired():
            break
    return best


def reflections(
    sdp: PhaseCutSDP, start: Estimate, steps: int, *, tuned: bool = True
) -> Iterator[Estimate]:
    """Yield the best fit of each round of so many steps, along one unbroken run.

    If `tuned`, and the gap is short enough, weak bands get more weight and every other round is
    over-relaxed. Otherwise this is the textbook method.
    """
    form = sdp.reduced
    b, known = form.magnitudes, form.known_spectrum
    lower, upper = (side / form.unit for side in sdp.bounds or (-np.inf, np.inf))
    v = sdp.reduced_fill(start.signal)
    V = form.spectrum(v)
    weights = np.ones(len(b))
    bounds_weight = _BOUNDS_SHARE if sdp.bounds else 0.0
    inverse = None
    if tuned and 0 < len(v) <= _LONGEST_WEIGHTED and form.affords(30):
        weights = form.smoothed(b**2, 4) ** -_WHITENING
        values, vectors = np.linalg.eigh(form.toeplitz(weights))
        bounds_weight *= values[len(values) // 10]
        floor = max(1e-12, 1e3 * form.measurement.ridge) * values[-1]
        inverse = ((vectors / (values + bounds_weight + floor)) @ vectors.T).astype(np.float32)

    def nearest(spectrum: Array, fill: Array | float) -> Array:
        """Project on the second set: return the fill that is nearest to both of these."""
        if inverse is None:
            return (form.nearest_fill(spectrum) + bounds_weight * fill) / (1 + bounds_weight)
        # Single precision halves the time, and Gauss-Newton finishes anyway.
        right = form.on_gap(weights * (spectrum - known)) + bounds_weight * fill
        return inverse @ np.float32(right)

    relaxations = (1.0,) if inverse is None else _RELAXATIONS
    for relaxation in itertools.cycle(relaxations):
        best = v
        least_misfit = np.inf
        with threads_for(len(v)):
            for step in range(1, steps + 1):
                V += 1e-100  # so that it has a phase
                X = V * (b / np.abs(V))  # P_b V
                if sdp.bounds:
                    x = np.minimum(np.maximum(v, lower), upper)
                    z = nearest(2 * X - V, 2 * x - v)
                    v = v + relaxation * (z - x)
                else:
                    z = nearest(2 * X - V, 0.0)
                Z = form.spectrum(z)  # P_A(2 P_b V - V)
                V += relaxation * (Z - X)
                if step % _LOOK_EVERY == 0:
                    misfit = weights @ (np.abs(Z) - b) ** 2
                    if misfit < least_misfit:
                        best = z
                        least_misfit = misfit
                    if clock.expired():
                        break
        yield estimate_from(sdp, best * form.unit)
