"""Find the unit-diagonal SDP in a user's CVXPY problem, or say why there is none.

Constraints are affine, so their values at a few points identify them however they are spelled:
a generic point exposes any dependence that should not be there.
"""

from dataclasses import dataclass
from typing import Any, NoReturn

import cvxpy as cp
import numpy as np
from cvxpy.constraints import PSD, Equality, Zero

from ..numerics import Array, hermitian_part, inner
from ..problems import UnitDiagonalSDP
from ..support import InputError


@dataclass(frozen=True)
class _Equalities:
    """A constraint whose entry j reads gains[j] · (U[rows[j], rows[j]] - 1) = 0."""

    constraint: Any
    rows: Array
    gains: Array


@dataclass(frozen=True)
class Recognized:
    """The user's objective is sign · tr(M U) + constant, with M the cost of `sdp`."""

    sdp: UnitDiagonalSDP
    variable: cp.Variable
    sign: float
    constant: float
    equalities: list[_Equalities]
    cones: list[tuple[Any, float]]

    def duals(self, dual: Array) -> dict[int, Array]:
        """CVXPY's dual value for each constraint. Repeated constraints share a multiplier."""
        weight = np.zeros(self.sdp.size)
        for group in self.equalities:
            np.add.at(weight, group.rows, group.gains**2)
        values = {
            group.constraint.id: np.reshape(
                -(dual / weight)[group.rows] * group.gains, group.constraint.shape
            )
            for group in self.equalities
        }
        slack = self.sdp.cost - np.diag(dual)
        return values | {cone.id: slack / (gain * len(self.cones)) for cone, gain in self.cones}


def _refuse(reason: str) -> NoReturn:
    raise InputError(f"problem: not a unit-diagonal SDP: {reason}")


def recognize(problem: cp.Problem) -> Recognized:
    """Match `problem` to: optimise an affine function of U ⪰ 0 with diag U = 1."""
    variable = _only_variable(problem)
    n = variable.shape[0]
    rng = np.random.default_rng(0)
    probe = rng.uniform(1, 2, (n, n))
    if variable.is_complex():
        probe = probe + 1j * rng.uniform(1, 2, (n, n))
    if variable.is_hermitian():
        probe = hermitian_part(probe)

    ramp = np.diag(np.arange(2.0, n + 2))
    points = [cp.Constant(point) for point in (np.eye(n), 2 * np.eye(n), ramp, probe)]
    equalities, cones = [], []
    for number, constraint in enumerate(problem.constraints):
        label = f"constraint {number} ({_brief(constraint)})"
        if not isinstance(constraint, Equality | Zero | PSD) or not constraint.expr.is_affine():
            _refuse(f"{label} is neither a linear equality nor `U >> 0`")
        values = [_value_at(constraint.expr, variable, point) for point in points]
        if isinstance(constraint, PSD):
            cones.append((constraint, _cone_gain(values, probe, label)))
        else:
            equalities.append(_Equalities(constraint, *_diagonal_entries(values, probe, label)))
    if not cones and not variable.attributes["PSD"]:
        _refuse("nothing makes the variable semidefinite; add `U >> 0`")
    fixed = {int(row) for group in equalities for row in group.rows[group.gains != 0]}
    if free := sorted(set(range(n)) - fixed):
        _refuse(f"diagonal entry {free[0]} is not fixed to 1")

    cost, constant = _objective(problem.objective.expr, variable, probe)
    sign = -1.0 if isinstance(problem.objective, cp.Maximize) else 1.0
    return Recognized(UnitDiagonalSDP(sign * cost), variable, sign, constant, equalities, cones)


def _brief(constraint: Any) -> str:
    text = " ".join(str(constraint).split())
    return text if len(text) <= 60 else text[:57] + "..."


def _only_variable(problem: cp.Problem) -> cp.Variable:
    if len(variables := problem.variables()) != 1:
        _refuse(f"it has {len(variables)} variables, not one matrix")
    variable = variables[0]
    if variable.ndim != 2 or variable.shape[0] != variable.shape[1]:
        _refuse(f"its variable has shape {variable.shape}, which is not square")
    for name, value in variable.attributes.items():
        if (
            name not in ("symmetric", "hermitian", "PSD")
            and value is not None
            and value is not False
        ):
            _refuse(f"its variable has the attribute `{name}`")
    for parameter in problem.parameters():
        if parameter.value is None:
            _refuse(f"parameter {parameter.name()} has no value")
    return variable


def _substitute(expression: Any, variable: cp.Variable, replacement: Any) -> Any:
    """A copy of `expression` with the variable replaced, and parameters by their values."""
    if isinstance(expression, cp.Variable):
        return replacement
    if isinstance(expression, cp.Parameter):
        return cp.Constant(expression.value)
    if not expression.args:
        return expression
    return expression.copy([_substitute(arg, variable, replacement) for arg in expression.args])


def _value_at(expression: Any, variable: cp.Variable, point: cp.Constant) -> Array:
    value = _substitute(expression, variable, point).value
    return np.asarray(value.toarray() if hasattr(value, "toarray") else value)


def _close(left: Any, right: Any, size: Any) -> bool:
    return bool(np.all(np.abs(left - right) <= 1e-12 * size))


def _cone_gain(values: list[Array], probe: Array, label: str) -> float:
    """The g > 0 for which the constraint reads g U ⪰ 0."""
    at_identity, at_probe = values[0], values[-1]
    gain = float(at_identity.flat[0].real)
    if at_probe.shape != probe.shape or gain <= 0:
        _refuse(f"{label} is not `U >> 0`")
    if not _close(hermitian_part(at_probe), gain * hermitian_part(probe), gain):
        _refuse(f"{label} is not `U >> 0`")
    return gain


def _diagonal_entries(values: list[Array], probe: Array, label: str) -> tuple[Array, Array]:
    """Which diagonal entry each equation fixes to 1, and with what gain."""
    at_identity, at_double, at_ramp, at_probe = (value.ravel() for value in values)
    gains = at_double.real
    ratios = np.divide(at_ramp.real, gains, out=np.ones(len(gains)), where=gains != 0)
    rows = np.clip(np.rint(ratios) - 1, 0, len(probe) - 1).astype(int)
    expected = gains * (probe.diagonal().real[rows] - 1)
    if not (_close(at_identity, 0, np.abs(gains)) and _close(at_probe, expected, np.abs(gains))):
        _refuse(f"{label} does something other than fix diagonal entries to 1")
    return rows, gains


def _objective(expression: Any, variable: cp.Variable, probe: Array) -> tuple[Array, float]:
    """M and the constant of an affine objective."""
    if not expression.is_affine():
        _refuse("its objective is not linear")
    n = len(probe)
    # A free real matrix stands for U: its symmetric part for Re U, and the rest for Im U.
    free = cp.Variable((n, n))
    stand_in = (free + free.T) / 2 + 1j * (free - free.T) / 2 if variable.is_complex() else free
    objective = cp.Minimize(_substitute(expression, variable, stand_in) + 0 * cp.sum(free))
    data = cp.Problem(objective, [free[0, 0] == 0]).get_problem_data(cp.SCS)[0]
    gradient = np.reshape(data["c"], (n, n), order="F")
    cost, skew = (gradient + gradient.T) / 2, (gradient - gradient.T) / 2
    if variable.is_complex():
        cost = cost + 1j * skew
    elif not variable.is_symmetric() and not _close(skew, 0, np.abs(gradient).max()):
        _refuse("its objective is unbounded, as U may be asymmetric; declare `symmetric=True`")
    constant, at_probe = (
        float(np.real(_value_at(expression, variable, cp.Constant(point))).item())
        for point in (0 * probe, probe)
    )
    size = 1e3 * (np.abs(cost).sum() + abs(constant))
    if not _close(at_probe, inner(cost, probe) + constant, size):
        _refuse("its objective could not be read as tr(M U) plus a constant")
    return cost, constant
