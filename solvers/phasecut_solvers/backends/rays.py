"""Certificates from back ends that claim there is no optimum, and hand in no proof of it.

Each certificate is the optimum of an SDP of its own, which the same back end is asked to solve.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..checks import has_certificate
from ..numerics import Cone, ConeProgram, program_from_rows
from ..problems import SDP, Answer, Status
from ..support import clock
from .base import Solver

_TOLERANCE = 1e-9


def _ray_program(program: ConeProgram, claim: Status) -> ConeProgram:
    """Maximise bᵀy ≤ 1 with -Aᵀy in the cones; or minimise cᵀx ≥ -1 with A x = 0."""
    one, A = sp.eye_array(1), program.constraints
    if claim is Status.INFEASIBLE:
        rows, rhs = [[0 * program.cost, one], [A, sp.csr_array(program.rhs[:, None])]], program.rhs
    else:
        rows = [[program.cost, 0 * one], [A, None], [program.cost, -one]]
        rhs = np.append(0 * program.rhs, -1.0)
    return program_from_rows([*program.cones, Cone("nonnegative", 1)], sp.block_array(rows), rhs)


def with_certificate(sdp: SDP, backend: Solver, answer: Answer) -> Answer:
    """The answer; with a certificate added, if it lacks one and one can be found in time."""
    claim = Status(answer.status)
    if claim is claim.of_the_dual() or sdp.unit_diagonal or has_certificate(sdp, answer):
        return answer
    for status in (claim, claim.of_the_dual()):
        if clock.expired():
            break
        search = SDP.of_program(_ray_program(sdp.program, status))
        found = Solver.with_tolerance(backend, _TOLERANCE).run(search, clock.remaining())
        if (
            found.point is not None
            and found.dual is not None
            and len(found.point) == search.program.starts[-1]
        ):
            ray = replace(
                answer,
                status=status,
                point=found.point[:-1],
                dual=found.dual[: len(sdp.program.rhs)],
            )
            if has_certificate(sdp, ray):
                return ray
    return answer
