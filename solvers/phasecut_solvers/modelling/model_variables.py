"""What every reader asks of a CVXPY model: its direction, and its variables' names and values."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..numerics import Array
from ..support import InputError
from .affine_atoms import dense

if TYPE_CHECKING:
    import cvxpy as cp


def sign_of(problem: cp.Problem) -> float:
    """The factor that makes the objective a cost: -1 if it is maximised, and otherwise 1."""
    import cvxpy as cp

    return -1.0 if isinstance(problem.objective, cp.Maximize) else 1.0


def variable_names(problem: cp.Problem) -> list[str]:
    """List the names of a problem's variables. A name that several share gets "#id" appended."""
    counts = Counter(variable.name() for variable in problem.variables())
    names = []
    for variable in problem.variables():
        name = variable.name()
        if counts[name] > 1:
            name += f"#{variable.id}"
        names.append(name)
    return names


def values_by_name(problem: cp.Problem, point: Any) -> dict[str, Array] | None:
    """A user's point as an array for each variable. Without one, the values that all may have."""
    variables = problem.variables()
    if point is None and any(variable.value is None for variable in variables):
        return None
    if point is not None and not isinstance(point, Mapping):
        raise InputError(
            f"point: expected a dict from variables to values, got {type(point).__name__}"
        )
    given = (
        {variable.id: variable.value for variable in variables}
        if point is None
        else {getattr(key, "id", key): value for key, value in point.items()}
    )
    values = {}
    for variable, name in zip(variables, variable_names(problem), strict=True):
        value = given.get(variable.id, given.get(name))
        if value is None:
            raise InputError(f"point: it has no value for {name}")
        value = dense(value)
        if value.dtype.kind not in "biufc" or not np.isfinite(value).all():
            raise InputError(f"point: the value of {name} must hold finite numbers")
        if np.squeeze(value).shape != np.squeeze(np.empty(variable.shape)).shape:
            raise InputError(
                f"point: {name} has the shape {variable.shape}, and its value {value.shape}"
            )
        values[name] = value.reshape(variable.shape) * 1.0
    return values


def require_values(problem: cp.Problem) -> None:
    """Raise unless this is a CVXPY problem with variables, and a value for every parameter."""
    import cvxpy as cp

    if not isinstance(problem, cp.Problem):
        raise InputError(f"problem: expected a cvxpy.Problem, got {type(problem).__name__}")
    if not problem.variables():
        raise InputError("problem: it has no variables")
    for parameter in problem.parameters():
        if parameter.value is None:
            raise InputError(f"problem: parameter {parameter.name()} has no value")
