"""SCS called directly, with its native complex semidefinite cone."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ...problems import Answer, UnitDiagonalSDP, choose_formulation, cone_order, row_scales
from ...support import InputError
from ..base import Progress, Solver, check_options
from .via_cvxpy import SCS_FLOPS, scs_status


@dataclass(frozen=True)
class NativeSCS(Solver):
    """SCS without CVXPY, on a Hermitian cone of order n instead of a real one of order 2n.

    Parameters
    ----------
    tolerance : float
        SCS's `eps_abs` and `eps_rel`.
    max_iterations : int
    formulation : {"rescaled", "dual", "as-written"}, optional
        By default "rescaled" for inpainting, and "dual" otherwise. SCS's variables are always ν,
        so "as-written" gives it the same data as "dual".
    """

    tolerance: float = 1e-6
    max_iterations: int = 20_000
    formulation: str | None = None

    name = "scs-native"
    keeps_time = True
    _modules = ("scs",)

    def __post_init__(self) -> None:
        check_options(self.tolerance, self.max_iterations, self.formulation)
        if self.formulation == "reduced":
            raise InputError("formulation: the reduced form is real, so use solver 'scs' for it")

    def _form(self, sdp: UnitDiagonalSDP) -> str:
        return choose_formulation(sdp, self.formulation, "rescaled", "dual")

    def memory(self, sdp: UnitDiagonalSDP) -> float:
        """Some seventy vectors of the cone's dimension, most of them for acceleration."""
        return 400.0 * sdp.size**2 * (1 + sdp.is_complex)

    def _longest_step(self, sdp: UnitDiagonalSDP) -> float:
        return SCS_FLOPS * sdp.size * cone_order(sdp, "as-written") ** 2

    def run(self, sdp: UnitDiagonalSDP, time_limit: float) -> Answer:
        """Maximise Σν subject to M - Diag ν ⪰ 0. U is that constraint's multiplier."""
        import scs

        progress = Progress(time_limit)
        n, unit = sdp.size, sdp.scale / sdp.size
        formulation = self._form(sdp)
        scales = row_scales(sdp) if formulation == "rescaled" else np.ones(n)
        outer = np.outer(scales, scales)

        # SCS lists the lower triangle by columns: a diagonal entry as one number, any other
        # times √2, followed by its imaginary part where the cone is complex.
        columns, rows = np.triu_indices(n)
        stretch = np.where(rows == columns, 1.0, np.sqrt(2))
        kept = np.column_stack([np.ones(len(rows), bool), (rows != columns) & sdp.is_complex])
        entries = (sdp.cost / (outer * unit))[rows, columns] * stretch
        packed = np.column_stack([entries.real, entries.imag])[kept]
        diagonal = (np.cumsum(kept).reshape(kept.shape)[:, 0] - 1)[rows == columns]
        select = sp.csc_matrix((np.ones(n), (diagonal, np.arange(n))), (len(packed), n))
        progress.built()

        result = scs.solve(
            {"A": select, "b": packed, "c": -(scales**2)},
            {"cs" if sdp.is_complex else "s": [n]},
            eps_abs=self.tolerance,
            eps_rel=self.tolerance,
            max_iters=self.max_iterations,
            time_limit_secs=0.0 if math.isinf(time_limit) else progress.remaining(),
            verbose=False,
        )
        parts = np.zeros(kept.shape)
        parts[kept] = result["y"]
        matrix = np.zeros((n, n), complex)
        matrix[rows, columns] = (parts[:, 0] + 1j * parts[:, 1]) / stretch
        matrix[columns, rows] = matrix[rows, columns].conj()
        return Answer(
            status=scs_status(result["info"], progress.expired()),
            matrix=matrix / outer,
            dual=result["x"] * scales**2 * unit,
            iterations=result["info"]["iter"],
            build_time=progress.build_time,
            formulation=formulation,
            message=result["info"]["status"],
        )
