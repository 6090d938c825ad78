"""The inpainting relaxation with bounds on the missing samples. `reduced_form` defines the letters.

With w = [fill, 1], each bound is a linear form gᵀw ≥ 0. The product of two is non-negative too, and
is linear in W = w wᵀ (Sherali and Adams, 1990). For non-negative signals these products say that
W ≥ 0 entry by entry.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from phasecut_solvers import SDP, Relaxation, Solution
from phasecut_solvers.numerics import Array, Cone, Inexact, Terms, program_from_rows
from phasecut_solvers.problems import Origin, Parent, with_slacks
from phasecut_solvers.proofs import ACCURACY_AT_ZERO
from phasecut_solvers.relaxations import ReportExtras, Rounding, rows_of_forms
from phasecut_solvers.support import require_bytes

from .inpainting import Inpainting
from .reduced_form import SAFE_MULTIPLIER, SUM_ROUNDING
from .sdp import PhaseCutSDP

#: The interior-point method's steps grow with the cube of the number of products.
MOST_PRODUCTS = 2500
# Building and solving takes about this many bytes per bin and entry of W.
_BYTES_PER_COEFFICIENT = 150.0


def bounded_relaxation(sdp: PhaseCutSDP) -> SDP:
    """The reduced form with the products of its bounds, for a signal of mean power 1."""
    assert sdp.bounds is not None
    form = sdp.reduced
    order = len(form.gap) + 1
    bins = len(form.magnitudes)
    memory = _BYTES_PER_COEFFICIENT * bins * order**2
    require_bytes(memory, "bounds: their relaxation", "Use method 'auto' or 'am'.")
    gain = np.sqrt(form.length)
    lower, upper = sdp.bounds
    products = _products(lower * gain / form.unit, upper * gain / form.unit, form.gap)
    product_count = products.shape[0]

    # (t, u, s) in a second-order cone, with t + u = p and t - u = b², has s ≤ b √p. So the least
    # 2 (t - s) is (√p - b)².
    cones = [Cone("symmetric", order)] + [Cone("second-order", 3)] * bins
    cost = np.kron(form.counts, [2, 0, -2])[None]
    t_plus_u = sp.kron(sp.eye_array(bins), [[1.0, 1, 0]])
    t_minus_u = sp.kron(sp.eye_array(bins), [[1.0, -1, 0]])
    powers, corner = form.dense_rows()
    rows = sp.block_array(
        [
            [None, cost],
            [-powers, t_plus_u],  # t + u = p(W)
            [None, t_minus_u],  # t - u = b²
            [corner, None],  # W[d, d] = 1
            [products, None],  # each product ≥ 0
        ]
    )
    squares = (form.magnitudes * gain) ** 2
    rhs = np.concatenate([np.zeros(bins), squares, [1], np.zeros(product_count)])
    equal = np.zeros(2 * bins + 1, int)
    at_least = np.full(product_count, -1)
    senses = np.append(equal, at_least)
    program, inequalities = with_slacks(program_from_rows(cones, rows, rhs), senses)

    origin = Origin(
        sign=sdp.scale / form.length,
        zero_tolerance=ACCURACY_AT_ZERO * sdp.objective_size,
        names=("W", *(f"bin{k}" for k in range(bins))),
        parent=Parent(sdp, "reduced", "W"),
    )
    relaxed = SDP.of_program(program, inequalities).with_origin(origin).with_given(None)
    return BoundedInpainting(sdp).attached_to(relaxed)


def _products(lower: Array, upper: Array, gap: Array) -> Any:
    """Rows that state each bound alone, and pairs of them: all, or those of the nearest samples."""
    count = len(gap)
    identity = sp.eye_array(count + 1, format="csr")
    limits = np.concatenate([lower, upper])
    sides = np.repeat([1.0, -1.0], count)
    finite = np.flatnonzero(np.isfinite(limits))
    samples = finite % count
    ones = identity[[count] * len(finite)]
    # Row k is the g of one bound: z - lower ≥ 0, or upper - z ≥ 0.
    offsets = identity[samples] - sp.diags_array(limits[finite]) @ ones
    G = sp.csr_array(sp.diags_array(sides[finite]) @ offsets)

    first, second = np.triu_indices(len(finite), 1)
    distances = np.abs(gap[samples[first]] - gap[samples[second]])
    nearest = np.argsort(distances, kind="stable")[:MOST_PRODUCTS]
    bounds = Terms.affine(Inexact.exact(G))
    pairs = bounds.taken(first[nearest]) * bounds.taken(second[nearest])
    return rows_of_forms(Terms.stacked([bounds, pairs]), count + 1).value


class BoundedInpainting(Inpainting):
    """What `bounded_relaxation` stands for. Its SDP is a general one, whose first block is W."""

    @property
    def constraints_left_out(self) -> str:
        """The constraints that the SDP omits: none, since it states the bounds."""
        return ""

    def points_to_judge(self, solution: Solution, thorough: bool) -> Iterator[tuple[str, Array]]:
        """The rounding by the top eigenvector, kept within the bounds."""
        yield "refined", self.rounded_point(solution, Rounding())

    def spread_about(self, solution: Solution, point: Array) -> float:
        """The relative radius of a ball that holds this fill and every best fit within the bounds.

        With Z the dual slack, any W that costs no more than the fill has ⟨Z, W⟩ ≤ cost - bound.
        So W lies near Z's lowest eigenvector, if the second eigenvalue is large.
        """
        program = solution.sdp.program
        excess = _excess_over_bound(solution, self.objective_at(solution.sdp, point))
        slack = program.blocks(program.slack(solution.dual))[0]
        second_eigenvalue = np.linalg.eigvalsh(slack)[1:2].min(initial=np.inf)
        # This is the least that W would cost if all of it lay off the slack's lowest eigenvector.
        cost_of_leaving = second_eigenvalue * np.trace(solution.blocks[0])
        spread = np.inf
        if cost_of_leaving > excess:
            spread = float(np.sqrt(excess / cost_of_leaving))
        if self.value_at(point) <= solution.zero_tolerance:
            # What confines all exact fits confines those within the bounds, and is far sharper.
            form = self.sdp.reduced
            y = np.minimum(solution.dual[: len(form.counts)] / form.counts, SAFE_MULTIPLIER)
            spread = min(spread, self.spread_by(form.lift_dual(y, 0.0), point))
        return spread

    def extras_for_report(self, solution: Solution, points: Mapping[str, Array]) -> ReportExtras:
        """It adds nothing, since the band is read from U."""
        return ReportExtras()

    @property
    def name_in_archives(self) -> str:
        """An entry point of this name leads `load` to `from_arrays`."""
        return "signal"

    @classmethod
    def from_arrays(cls, sdp: Any, arrays: Mapping[str, Array]) -> Relaxation:
        """The relaxation of a stored SDP with bounds, whose parent is the problem without them."""
        return cls(sdp.origin.parent.sdp)


def _excess_over_bound(solution: Solution, objective: float) -> float:
    """How far an objective lies above the bound, with rounding allowed for."""
    return max(objective - solution.lower_bound, 0.0) + SUM_ROUNDING * abs(objective)
