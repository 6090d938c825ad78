"""SCS called directly, with its native complex semidefinite cone."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import scipy.sparse as sp

from ...numerics import ConeProgram
from ...problems import SDP
from ...support import watcher
from ..back_end import Progress
from .native_options import options_field
from .standard_form import Raw, StandardFormSolver, packing_of
from .via_cvxpy import SCS_FLOPS, SCSSettings, of_its_own_form, scs_status


@dataclass(frozen=True)
class NativeSCS(SCSSettings, StandardFormSolver):
    """SCS without CVXPY, on a Hermitian cone of order n instead of a real one of order 2n.

    Parameters
    ----------
    tolerance : float
        SCS's `eps_abs` and `eps_rel`.
    max_iterations : int
    formulation : {"reduced", "rescaled", "dual", "as-written"}, optional
        By default "dual"; but where a problem offers "reduced", that if it is small, and
        otherwise "rescaled".
        SCS's variables are always the multipliers, so "as-written" is the same data as "dual".
    options : mapping, optional
        SCS's own settings, such as `scale`.
    """

    tolerance: float = 1e-6
    max_iterations: int = 20_000
    formulation: str | None = None
    options: Mapping[str, Any] = options_field()

    name = "scs-native"
    _phasecut_modules = ("scs",)

    def _phasecut_formulation(self, sdp: SDP) -> str:
        formulation = super()._phasecut_formulation(sdp)
        if self.formulation or formulation != "as-written":
            return formulation
        return "rescaled" if "reduced" in sdp.formulations else "dual"

    def memory(self, sdp: SDP) -> float:
        """Some seventy vectors of the cones' dimension, most of them for acceleration."""
        shape = self._phasecut_shape(sdp)
        # `shape` counts a Hermitian cone as a real one of twice the order, which is twice as large.
        dimension = shape.power(2) / 2 if sdp.is_complex else shape.power(2)
        return 400 * dimension + 120 * shape.entries

    def _phasecut_longest_step(self, sdp: SDP) -> float:
        shape = self._phasecut_shape(sdp)
        return SCS_FLOPS * shape.power(3) + (2e4 + 10 * shape.rows) * shape.entries

    def _phasecut_solve(self, program: ConeProgram, progress: Progress) -> Raw:
        """Maximise bᵀy with c - Aᵀy in the cones. Their multipliers are x."""
        import scs

        pack = packing_of(program)
        data = {
            "A": sp.csc_matrix(pack @ program.constraints.T),
            "b": pack @ program.c,
            "c": -program.rhs,
        }
        cones = {"z": sum(program.orders("free")), "l": sum(program.orders("nonnegative"))}
        kinds = {"q": "second-order", "s": "symmetric", "cs": "hermitian"}
        progress.built()
        result = scs.solve(
            data,
            cones | {key: program.orders(kind) for key, kind in kinds.items()},
            **self._phasecut_settings(progress.remaining()),
            verbose=watcher().verbose,
        )
        info = result["info"]
        status = scs_status(info, progress.expired()).of_the_dual()
        word = of_its_own_form(info["status"], status)
        return Raw(status, result["y"] @ pack, result["x"], info["iter"], word)
