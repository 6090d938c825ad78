"""The inpainting relaxation with bounds on the missing samples. `reduced` defines the letters.

With w = [gap, 1], each bound is a linear form gᵀw ≥ 0. The product of two is non-negative too, and
is linear in W = w wᵀ. For non-negative signals these products say that W ≥ 0 entry by entry.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..numerics import Array, Cone, program_from_rows
from ..support import require_bytes
from .assembly import with_slacks
from .general import SDP
from .inpainting import PhaseCutSDP
from .origin import Origin, Parent
from .quadratic import outer_rows, symmetric_rows

#: The interior-point method's steps grow with the cube of the number of products.
MOST_PRODUCTS = 2500


def bounded_relaxation(sdp: PhaseCutSDP) -> SDP:
    """The reduced form with the products of its bounds, for a signal of mean power 1."""
    form, (lower, upper) = sdp.reduced, sdp.bounds or (-np.inf, np.inf)
    order, bins, gain = len(form.gap) + 1, len(form.magnitudes), np.sqrt(form.length)
    require_bytes(150.0 * bins * order**2, "bounds: their relaxation", "Use method 'auto' or 'am'.")
    powers, corner = form.dense_rows()
    products = _products(lower * gain / form.unit, upper * gain / form.unit, form.gap)
    # (t, u, s) in a second-order cone, with t + u = p and t - u = b², has s ≤ b √p. So the least
    # 2 (t - s) is (√p - b)².
    cost = np.kron(form.counts, [2, 0, -2])[None]
    plus, minus = (sp.kron(sp.eye_array(bins), [[1.0, side, 0]]) for side in (1, -1))
    rows = sp.block_array(
        [[None, cost], [-powers, plus], [None, minus], [corner, None], [products, None]]
    )
    rhs = np.concatenate(
        [np.zeros(bins), (form.magnitudes * gain) ** 2, [1], np.zeros(products.shape[0])]
    )
    cones = [Cone("symmetric", order)] + [Cone("second-order", 3)] * bins
    senses = np.append(np.zeros(2 * bins + 1, int), -np.ones(products.shape[0], int))
    origin = Origin(
        source="signal",
        sign=sdp.scale / form.length,
        names=("W", *(f"bin{k}" for k in range(bins))),
        parent=Parent(sdp, "reduced", "W"),
    )
    program, inequalities = with_slacks(program_from_rows(cones, rows, rhs), senses)
    return SDP.of_program(program, inequalities).with_origin(origin)


def _products(lower: Any, upper: Any, gap: Array) -> Any:
    """Each bound alone, and pairs of them: all if they fit, or else the nearest samples'."""
    eye, count = sp.eye_array(len(gap) + 1, format="csr"), len(gap)
    limits, sides = np.concatenate([lower, upper]), np.repeat([1.0, -1.0], count)
    at = np.flatnonzero(np.isfinite(limits))
    G = sp.diags_array(sides[at]) @ (
        eye[at % count] - sp.diags_array(limits[at]) @ eye[[count] * len(at)]
    )
    a, b = np.triu_indices(len(at), 1)
    nearest = np.argsort(np.abs(gap[at[a] % count] - gap[at[b] % count]), kind="stable")
    a, b = (k[nearest[:MOST_PRODUCTS]] for k in (a, b))
    G = sp.csr_array(G)
    return symmetric_rows(
        sp.vstack([outer_rows(G, eye[[count] * len(at)]), outer_rows(G[a], G[b])])
    )
