"""Douglas-Rachford for a problem with bounds, in a metric that lifts the weak bands.

One set holds the spectra with the given magnitudes, beside the gaps within their bounds. The other
holds each gap beside its own spectrum. Reflecting in each in turn does not settle in a wrong
minimum, where expectation propagation does when half of the samples are clipped.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from phasecut_solvers.numerics import phases
from phasecut_solvers.problems import PhaseCutSDP, smoothed
from phasecut_solvers.support import clock, threads_for

from ..estimate import Estimate, estimate_from

_STEPS_PER_ROUND = 5000
# Each bin is weighted by its smoothed power to the minus this, and the bounds by this share of a
# low eigenvalue of the spectrum's metric. Both were tuned on clipped speech.
_WHITENING, _BOUNDS_SHARE = 0.25, 0.2
# Over-relaxation, round by round. Neither value wins on every frame.
_RELAXATIONS = (1.0, 1.5)
_LOOK_EVERY = 20


def reflections(sdp: PhaseCutSDP, start: Estimate) -> Iterator[Estimate]:
    """The best fit of each round, along one unbroken run."""
    form = sdp.reduced
    b, known = form.magnitudes, form.known_spectrum
    lower, upper = (side / form.unit for side in sdp.bounds or (-np.inf, np.inf))
    weights = smoothed(b**2, 4) ** -_WHITENING
    values, vectors = np.linalg.eigh(form.toeplitz(weights))
    share = _BOUNDS_SHARE * values[len(values) // 10]
    inverse = (vectors / (values + share)) @ vectors.T
    v = start.signal[sdp.missing] / form.unit
    V = form.spectrum(v)
    for relaxation in itertools.cycle(_RELAXATIONS):
        best, least = v, np.inf
        with threads_for(len(v)):
            for step in range(_STEPS_PER_ROUND):
                X, x = b * phases(V), np.minimum(np.maximum(v, lower), upper)
                z = inverse @ (form.on_gap(weights * (2 * X - V - known)) + share * (2 * x - v))
                Z = form.spectrum(z)
                V, v = V + relaxation * (Z - X), v + relaxation * (z - x)
                if step % _LOOK_EVERY == 0:
                    if (misfit := weights @ (np.abs(Z) - b) ** 2) < least:
                        best, least = z, misfit
                    if clock.expired():
                        break
        yield estimate_from(sdp, best * form.unit)
