"""Our primal-dual interior-point method as a back end: which system to follow, and when to stop."""

from dataclasses import dataclass
from functools import partial, singledispatch
from typing import Any

import numpy as np

from ...numerics import Array
from ...problems import SDP, Answer, OwnNewtonSystem, Status, UnitDiagonalSDP
from ...proofs import ACCURACY
from ...support import InputError, clock, require_count, threads_for
from ..back_end import Progress, Solver, check_options
from .cone_system import BalancedSystem, GeneralSystem
from .diagonal_system import UnitDiagonalSystem
from .digit_effort import flops_to_round, require_affordable
from .path import ROUGH_ERROR, Iterate, central_path

# Pairs of a count and a duality gap. Rounding errors are taken to rule after so many iterations
# that fail to halve a gap below that one.
_PATIENCE = ((3, 1e-9), (5, 1e-6), (15, ROUGH_ERROR))
# A run that is not patient has enough at this gap, as a share of the value.
_ENOUGH = 1e-8
# The last iterates lie within rounding of the boundary, and prove no bound. We keep the latest that
# reaches each of these depths: the first gives the sharpest bound, and the last the surest.
_WITNESS_DEPTHS = (1.0, 30.0, 1e3, 1e5)
# A step may take this many times its estimate.
_CAUTION = 1.5
# Errors and spectra are reported as floats, whose range ends soon after this.
_MOST_DIGITS = 250


@dataclass(frozen=True)
class IPM(Solver):
    """Interior-point method; ends at the optimum of highest rank, with a certificate.

    Parameters
    ----------
    tolerance : float
        Relative duality gap at which to stop. A run that rounding errors stop sooner still claims
        to have converged if its errors are below 1e-6.
    max_iterations : int
    formulation : {"reduced", "as-written"}, optional
        By default "reduced" where the problem offers it.
    balanced : bool
        For a general SDP: meet the equations only as fast as the duality gap closes. That is
        slower, but keeps the iterates bounded where no point is strictly feasible. "auto" turns
        it on for one more run, if others are inaccurate.
    digits : int, optional
        Reduce both sides to their smallest faces in exact arithmetic, and solve to so many digits,
        up to 250. The data are taken exactly, and the options above do not apply.
    as_typed : bool
        With `digits`: read a float as the short decimal or fraction that it is nearest to, and
        claim nothing that the last bits of any other decide. That is how "auto" runs it.
    patient : bool
        If False, stop at the first step that fails to halve the gap, once the value has eight
        digits. Where its bounds cannot be proved, also stop at two such steps in a row, from six
        digits. "auto" asks for that where no constant is added to the value.
    """

    tolerance: float = 1e-13
    max_iterations: int = 100
    formulation: str | None = None
    balanced: bool = False
    digits: int | None = None
    as_typed: bool = False
    patient: bool = True

    name = "ipm"
    handles_general = True
    keeps_time = True

    def __post_init__(self) -> None:
        check_options(self.tolerance, self.max_iterations, self.formulation)
        if self.formulation in ("rescaled", "dual"):
            raise InputError("formulation: ipm takes 'reduced' or 'as-written'")
        if self.digits is not None:
            require_count("digits", self.digits)
            if self.digits > _MOST_DIGITS:
                raise InputError(f"digits: must be at most {_MOST_DIGITS}, got {self.digits}")

    @property
    def _phasecut_is_exact(self) -> bool:  # type: ignore[override]
        return self.digits is not None

    def _phasecut_require(self, sdp: SDP) -> None:
        if self.digits is not None:
            require_affordable(sdp, self.digits)

    def _phasecut_formulation(self, sdp: SDP) -> str:
        if self.digits is not None:
            return "as-written"
        return sdp.chosen_formulation(self.formulation, "reduced", "as-written")

    def _phasecut_system(self, sdp: SDP) -> OwnNewtonSystem:
        """The Newton system of the most special kind that the problem allows."""
        own = sdp.formulations[self._phasecut_formulation(sdp)].newton_system()
        return own or _usual_system(sdp, self.balanced)

    def memory(self, sdp: SDP) -> float:
        """The Schur matrix and its factor, and some twenty matrices of each cone's order."""
        return self._phasecut_system(sdp).memory

    def _phasecut_longest_step(self, sdp: SDP) -> float:
        if self.digits is not None:  # one exact step can take as long as all the others
            return flops_to_round(sdp.program)
        return self._phasecut_system(sdp).step_flops

    def run(self, sdp: SDP, time_limit: float) -> Answer:
        """Follow the central path, and return the iterate with the smallest duality gap."""
        progress = Progress(time_limit)
        if self.digits is not None:
            from .digits import exact_answer

            self._phasecut_require(sdp)
            with clock.limited(time_limit), threads_for(sdp.size), np.errstate(all="ignore"):
                return exact_answer(sdp, self.digits, self.as_typed, progress)
        formulation = self._phasecut_formulation(sdp)
        record = _Record()
        status = Status.STALLED
        with threads_for(sdp.size), np.errstate(all="ignore"):
            path = central_path(self._phasecut_system(sdp).start())
            progress.built()
            for iteration, system in enumerate(path):
                iterate = system.iterate()
                progress.record(iteration, iterate.objective, iterate.bound, iterate.gap)
                record.add(iterate)
                if record.best.ray or record.best.gap <= self.tolerance or record.has_stalled:
                    break
                if not self.patient and record.has_enough:
                    break
                if progress.expired():
                    status = Status.TIME_LIMIT
                    break
                if iteration >= self.max_iterations:
                    status = Status.ITERATION_LIMIT
                    break
            best = record.best
            point: dict[str, Any] = best.read()
            if sdp.needs_inner_points and not best.ray:
                point["earlier"] = record.witnesses()

        if status is Status.STALLED and best.gap <= max(self.tolerance, ACCURACY):
            status = Status.OPTIMAL
        return Answer(
            status=best.ray or status,
            iterations=iteration,
            formulation=formulation,
            **point,
            **progress.fields(),
        )


def proof_in_digits(program: Any, digits: int) -> tuple[dict[str, Any], str]:
    """For a `RationalProgram`: only the proof of a run to so many digits, and its message."""
    from .digits import exact_proof

    with threads_for(program.sdp.size), np.errstate(all="ignore"):
        return exact_proof(program, digits)


@singledispatch
def _usual_system(sdp: SDP, is_balanced: bool) -> OwnNewtonSystem:
    """The system of any cone program."""
    program, shape = sdp.program, sdp.formulations["as-written"].shape
    return OwnNewtonSystem(
        start=partial((BalancedSystem if is_balanced else GeneralSystem).at_start, program),
        step_flops=_CAUTION * sdp.step_flops,
        memory=200 * shape.power(2) + program.coupling.memory + 100 * shape.entries,
    )


@_usual_system.register
def _with_a_unit_diagonal(sdp: UnitDiagonalSDP, is_balanced: bool) -> OwnNewtonSystem:
    shape = sdp.formulations["as-written"].shape
    return OwnNewtonSystem(
        start=lambda: UnitDiagonalSystem.at_start(sdp.cost / sdp.scale, sdp.scale),
        step_flops=10.0 * sdp.size * shape.power(2),
        memory=120.0 * sdp.size * shape.power(1),
    )


class _Record:
    """What is kept of the iterates: the best, and some deeper ones from which to prove bounds."""

    best: Iterate

    def __init__(self) -> None:
        self._halved_gap = np.inf
        self._since_halved = 0
        # For each of the depths, the iterate that serves x and the one that serves y.
        self._witnesses: list[list[Iterate]] = []

    def add(self, iterate: Iterate) -> None:
        """Keep this iterate if it is the best, and wherever it is the better witness."""
        if not self._witnesses:
            self.best = iterate
            self._witnesses = [[iterate, iterate] for _ in _WITNESS_DEPTHS]
        if iterate.gap < self.best.gap or iterate.ray:
            self.best = iterate

        self._since_halved += 1
        if self.best.gap <= self._halved_gap / 2:
            self._halved_gap = self.best.gap
            self._since_halved = 0

        for wanted, pair in zip(_WITNESS_DEPTHS, self._witnesses, strict=True):
            for side, depth in enumerate(iterate.depths):
                if depth >= min(wanted, pair[side].depths[side]):
                    pair[side] = iterate

    @property
    def has_stalled(self) -> bool:
        """Whether the gap is small, and has stopped falling."""
        return any(self._since_halved >= count and self.best.gap < gap for count, gap in _PATIENCE)

    @property
    def has_enough(self) -> bool:
        """Whether accurate steps have begun to gain little.

        One such step suffices at eight digits. Two do at six, unless iterates deep in the cones
        prove the bounds, which further steps would then narrow.
        """
        gap, slow_steps = self.best.gap_in_value, self._since_halved
        is_proof_assured = all(each.gap_in_value < ACCURACY / 10 for each in self._witnesses[1])
        return (slow_steps >= 1 and gap < _ENOUGH) or (
            slow_steps >= 2 and gap < ACCURACY and not is_proof_assured
        )

    def witnesses(self) -> list[tuple[Array, Array]]:
        """The different pairs of an x and a y, the latest first."""
        distinct = {(id(primal), id(dual)): (primal, dual) for primal, dual in self._witnesses}
        return [(primal.read()["point"], dual.read()["dual"]) for primal, dual in distinct.values()]
