"""Our formulations as `minimise ⟨C, X⟩ with A vec X = b and X ⪰ 0`, for solvers that take that."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...numerics import Array, psd_factor
from ...problems import PhaseCutSDP, UnitDiagonalSDP, cone_order, row_scales

# The reduced form's dense constraints cost L d³ flops and L d² bytes. Up to this d it still wins.
_LONGEST_REDUCED = 250


@dataclass(frozen=True)
class StandardForm:
    """X is block diagonal. vec lists each block by rows, a complex entry as two numbers."""

    orders: list[int]
    is_complex: bool
    cost: sp.coo_array  # one column
    constraints: sp.csr_matrix
    bounds: Array
    #: From vec X and the multipliers λ of C - Aᵀλ ⪰ 0, to the fields of an `Answer`.
    read: Callable[[Array, Array], dict[str, Any]]


def standard_form(sdp: UnitDiagonalSDP, formulation: str, *, complex_cone: bool) -> StandardForm:
    """The chosen formulation. Without a complex cone, a Hermitian U is embedded at order 2n."""
    if isinstance(sdp, PhaseCutSDP) and formulation == "reduced":
        return _reduced(sdp)
    n = sdp.size
    scales = row_scales(sdp) if formulation == "rescaled" else np.ones(n)
    unit, inverse = sdp.scale / np.sqrt(n), sp.diags_array(1 / scales)
    cost = (
        inverse
        @ sp.csr_array(sdp.cost if isinstance(sdp, PhaseCutSDP) else sdp._matrix)
        @ inverse
        / unit
    )
    native, embedded = sdp.is_complex and complex_cone, sdp.is_complex and not complex_cone
    if embedded:
        cost = sp.block_array([[cost.real, -cost.imag], [cost.imag, cost.real]])
    order = cost.shape[0]
    vector = sp.coo_array(cost).reshape((-1, 1))
    if native:
        vector = sp.hstack([vector.real, vector.imag], "coo").reshape((-1, 1))
    diagonal = np.arange(order) * (order + 1) * (1 + native)
    select = sp.csr_matrix((np.ones(order), (np.arange(order) % n, diagonal)), (n, vector.shape[0]))

    def read(primal: Array, multipliers: Array) -> dict[str, Any]:
        X = np.ascontiguousarray(primal).view(cost.dtype).reshape(order, order)
        if embedded:
            X = X[:n, :n] + X[n:, n:] + 1j * (X[n:, :n] - X[:n, n:])
        return {"matrix": X / np.outer(scales, scales), "dual": multipliers * scales**2 * unit}

    return StandardForm([order], native, vector, select, scales**2, read)


def best_standard_form(sdp: UnitDiagonalSDP) -> str:
    """The formulation of an inpainting problem on which an interior-point peer is fastest."""
    return "reduced" if cone_order(sdp, "reduced") <= _LONGEST_REDUCED else "as-written"


def standard_form_memory(sdp: UnitDiagonalSDP, formulation: str) -> float:
    """Bytes for an interior-point solver. The reduced form has L / 2 dense constraints."""
    copies = 60.0 * sdp.size if formulation == "reduced" else 400.0
    return copies * cone_order(sdp, formulation) ** 2


def _reduced(sdp: PhaseCutSDP) -> StandardForm:
    """Beside W, a block [[pₖ, sₖ], [sₖ, 1]] ⪰ 0 per bin states sₖ ≤ √pₖ."""
    form = sdp.reduced
    order, bins = len(form.gap) + 1, len(form.magnitudes)
    gain = np.append(np.ones(order - 1), np.sqrt(form.length))  # to a mean power of 1
    b, c = form.magnitudes * gain[-1], form.counts
    A = form.spectra(np.diag(gain)).T
    powers = np.einsum("ki,kj->kij", A, A.conj()).real.reshape(bins, -1)
    corner = sp.csr_matrix(([1.0], ([0], [order**2 - 1])), (1, order**2))
    first, last = (sp.kron(sp.eye(bins), np.eye(4)[[entry]]) for entry in (0, 3))
    constraints = sp.bmat([[powers, -first], [corner, None], [None, last]], "csr")
    constraints.eliminate_zeros()
    cost = np.append(np.zeros(order**2), np.column_stack([c, -c * b, -c * b, 0 * c]))

    def read(primal: Array, multipliers: Array) -> dict[str, Any]:
        root = psd_factor(primal[: order**2].reshape(order, order)) * gain[:, None]
        y, t = np.minimum(-multipliers[:bins] / c, 1 - 1e-12), -multipliers[bins] / form.length
        return {"factor": form.lift(root), "dual": form.lift_dual(y, t)}

    bounds = np.append(np.zeros(bins), np.ones(bins + 1))
    return StandardForm(
        [order] + [2] * bins, False, sp.coo_array(cost[:, None]), constraints, bounds, read
    )
