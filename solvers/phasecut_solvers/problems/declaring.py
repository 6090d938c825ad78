"""A cone program and its dual, declared in CVXPY. That takes a second to import, so only on use."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..numerics import Array, ConeProgram
from .assembly import without_slacks
from .origin import Origin

if TYPE_CHECKING:
    import cvxpy as cp


class Model(NamedTuple):
    """A CVXPY problem, and how to read the fields of an `Answer` from it once it is solved."""

    problem: cp.Problem
    read: Callable[[], dict[str, Array]]


def in_own_sense(problem: cp.Problem, origin: Origin) -> cp.Problem:
    """The same problem, with the objective of the model that it came from."""
    import cvxpy as cp

    minimises = isinstance(problem.objective, cp.Minimize) == (origin.sign > 0)
    objective = origin.sign * problem.objective.expr + origin.offset
    return cp.Problem((cp.Minimize if minimises else cp.Maximize)(objective), problem.constraints)


def _in_cone(kind: str, value: Any) -> Any:
    import cvxpy as cp

    if kind == "second-order" and value.size > 1:
        return cp.SOC(value[0], value[1:])
    return value >> 0 if value.ndim == 2 else value >= 0


def primal_model(program: ConeProgram, names: Sequence[str], inequalities: int) -> Model:
    """Minimise cᵀx with A x = b, ≤ b or ≥ b, in one named variable per block."""
    import cvxpy as cp

    bare, senses = without_slacks(program, inequalities)
    parts, cones = [], []
    for cone, name in zip(bare.cones, names, strict=True):
        if cone.is_matrix:
            X = cp.Variable((cone.order, cone.order), name=name, **{cone.kind: True})
            entries = cp.vec(X, order="C")
            if cone.kind == "hermitian":
                entries = cp.vec(cp.vstack([cp.real(entries), cp.imag(entries)]), order="F")
        else:
            X = entries = cp.Variable(cone.order, name=name)
        parts.append(entries)
        cones += [_in_cone(cone.kind, X)] * (cone.kind != "free")
    x = cp.hstack(parts) if len(parts) > 1 else parts[0]
    linear = {}
    for sense in np.unique(senses):
        left, right = bare.constraints[senses == sense] @ x, bare.rhs[senses == sense]
        linear[sense] = (
            left == right if sense == 0 else left <= right if sense > 0 else left >= right
        )

    def read() -> dict[str, Array]:
        y = np.zeros(len(senses))
        for sense, constraint in linear.items():  # CVXPY's sign is -y, except for ≥
            y[senses == sense] = constraint.dual_value * (1 if sense < 0 else -1)
        slacks = (senses * (bare.rhs - bare.constraints @ x.value))[senses != 0]
        return {"point": np.append(x.value, slacks), "dual": y}

    return Model(cp.Problem(cp.Minimize(bare.c @ x), [*linear.values(), *cones]), read)


def dual_model(program: ConeProgram) -> Model:
    """Maximise bᵀy with c - Aᵀy in the cones. Their multipliers are x."""
    import cvxpy as cp

    real, back = program.restated("hermitian")
    count = len(real.rhs)
    y = cp.Variable(max(count, 1), name="y")
    transposed = sp.csr_array(real.constraints.T)
    transposed.resize((transposed.shape[0], y.size))
    constraints = []
    for cone, start, stop in zip(real.cones, real.starts, real.starts[1:], strict=False):
        z = real.c[start:stop] - transposed[start:stop] @ y
        z = cp.reshape(z, (cone.order, cone.order), order="C") if cone.is_matrix else z
        constraints.append(-z == 0 if cone.kind == "free" else _in_cone(cone.kind, z))

    def read() -> dict[str, Array]:
        parts = [np.ravel(v.value) for constraint in constraints for v in constraint.dual_variables]
        return {"point": back(np.concatenate(parts)), "dual": y.value[:count]}

    return Model(
        cp.Problem(cp.Maximize(np.pad(real.rhs, (0, y.size - count)) @ y), constraints), read
    )
