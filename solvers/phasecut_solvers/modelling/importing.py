"""A user's convex CVXPY model as an `SDP`, on whichever side of duality is smaller."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from ..numerics import ConeProgram, Inexact, Pair, Reduction, program_of
from ..problems import (
    PARENT_ATTRIBUTE,
    SDP,
    Declared,
    GivenFloats,
    Origin,
    Parent,
    as_unit_diagonal,
    sdp_behind,
)
from ..proofs import ACCURACY_AT_ZERO
from .compiling import compiled
from .cone_data import Compiled
from .cone_rows import copies
from .elimination import PrimalSide
from .interrupting import within_time_limit
from .model_variables import sign_of, variable_names
from .pivoting import FEW
from .squares import GRAM_ATTRIBUTE

if TYPE_CHECKING:
    import cvxpy as cp


@within_time_limit("compilation of the CVXPY model")
def from_cvxpy(problem: cp.Problem) -> SDP:
    """The SDP of a convex model that compiles to linear, second-order and semidefinite cones.

    Its solutions give `value`, `variables` and `duals` in the model's own names and signs. The
    model itself is left as it is.

    Returns
    -------
    SDP
        A `UnitDiagonalSDP` where the model is one or the dual of one, however it is spelled.

    Raises
    ------
    InputError
        Naming the cone that is not taken, the part that is not convex, or the term that CVXPY
        would relax or approximate.
    """
    model = compiled(problem)
    sign = sign_of(problem)
    declared = declared_in(problem)
    if declared is None:
        sdp = sdp_of(model, sign)
        is_certificate = any(hasattr(each, GRAM_ATTRIBUTE) for each in problem.variables())
        return sdp.with_origin(replace(sdp.origin, is_certificate=is_certificate))
    names = zip(problem.variables(), variable_names(problem), strict=True)
    name = next(name for variable, name in names if hasattr(variable, PARENT_ATTRIBUTE))
    parent = Parent(declared.sdp, declared.formulation, name, declared.is_kept_in(problem))
    # The variable of the dual formulation is no matrix, and so nothing can be rounded from it.
    sdp = sdp_of(model, sign, None if declared.formulation == "dual" else parent)
    if parent.is_restricted:  # it has the same objective, and so the same idea of zero
        sdp = sdp.with_zero_tolerance(ACCURACY_AT_ZERO * declared.sdp.objective_size)
    return sdp.as_kind_of(declared.sdp) if declared.is_all_of(problem) else sdp


def sdp_of(model: Compiled, sign: float = 1.0, parent: Parent | None = None) -> SDP:
    """State a compiled model on both sides of duality, and return the better one's SDP.

    `sign` is -1 if the user maximises the negative of the model's objective.
    """
    primal, dual = PrimalSide(model), _DualSide(model)
    origin = Origin(source="model", sign=sign, names=tuple(primal.names), parent=parent)
    # A side that is a unit-diagonal SDP reaches the tuned back ends, and so goes before size.
    if found := as_unit_diagonal(primal.program):
        return sdp_behind(primal, found, origin, model.read, primal.given)

    found = as_unit_diagonal(dual.program)
    if not found and _is_better(model, primal.program, dual.program):
        return sdp_behind(primal, None, origin, model.read, primal.given)
    origin = replace(origin, sign=-sign, dualised=True, names=tuple(model.names))
    if found:
        note = f"The model is the dual of a unit-diagonal SDP: U is {model.names[0]}'s multiplier."
        origin = replace(origin, names=("U",), note=note)
    return sdp_behind(dual, found, origin, model.read, dual.given)


def _is_better(model: Compiled, primal: ConeProgram, dual: ConeProgram) -> bool:
    """Tell whether to solve the primal side: if it has fewer equations, or is a small one as it is.

    Only on that side can presolve centre the user's own matrices, and find their faces.
    """
    # Equations and free variables together are the order of an interior-point step's system.
    order, dual_order = (len(side.rhs) + sum(side.orders("free")) for side in (primal, dual))
    # The errors of a factored form loosen a proof far more in equations, so those count twice.
    factored = int(np.count_nonzero(np.diff(model.errors.indptr)))
    is_as_it_is = not factored and not primal.orders("free")
    return order + factored <= dual_order or (is_as_it_is and order <= FEW)


def declared_in(model: cp.Problem | cp.Expression) -> Declared | None:
    """The mark that `to_cvxpy` left on one of these variables, if there is one."""
    marks = (getattr(variable, PARENT_ATTRIBUTE, None) for variable in model.variables())
    return next(filter(None, marks), None)


class _DualSide(Reduction):
    """The model as the dual of a standard-form program, which is how CVXPY compiles it.

    CVXPY's v is then our y, and its multipliers are our x. Nothing is rounded.
    """

    def __init__(self, model: Compiled) -> None:
        self._spreading = sp.csr_array(sp.block_diag([copies(cone) for cone in model.cones], "csr"))
        rows = sp.vstack([sp.csr_array(model.h[None]), model.G.T], "csr") @ self._spreading
        constants = sp.csr_array(np.append(model.offset, -model.c)[:, None])
        table = Inexact.given(sp.hstack([rows, constants], "csr"))
        h_first = np.roll(np.arange(table.shape[0]), 1)
        errors = sp.csr_array(model.errors.T)[h_first] @ abs(self._spreading)
        errors.resize(table.shape)
        self.program = program_of(model.cones, table.widened(errors))
        self.given = None if errors.count_nonzero() else GivenFloats(rows, -model.c)

    def invert(self, pair: Pair) -> Pair:
        """CVXPY's v, and the multipliers of its rows."""
        return Pair(pair.y, self._spreading @ pair.x)
