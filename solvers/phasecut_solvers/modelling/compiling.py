"""A user's model as CVXPY compiles it: minimise cᵀv + offset with s = h - G v in the cones.

CVXPY embeds a Hermitian cone in a real one of twice the order and twice the rank, and states a
cone twice if the user does. Both are undone here.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from ..numerics import Array, Cone, hermitian_part
from ..problems import Readout
from ..support import InputError

if TYPE_CHECKING:
    import cvxpy as cp

_OTHER_CONES = {"ExpCone": "exponential", "PowCone3D": "power", "PowConeND": "power"}


@dataclass(frozen=True, eq=False)
class Compiled:
    """Rows are the independent numbers of each cone; see `Cone.packing`.

    Equations come first, as a "free" cone: their s is zero, and their multipliers are free.
    """

    cones: list[Cone]
    names: list[str]
    G: Any
    h: Array
    c: Array
    offset: float
    #: From v and the rows' multipliers, to the model's own variables and duals.
    read: Callable[[Array, Array], Readout]

    @cached_property
    def packing(self) -> Any:
        """From the vector of a cone program to these rows."""
        return sp.csr_array(sp.block_diag([cone.packing() for cone in self.cones], "csr"))


def brief(item: Any) -> str:
    """A CVXPY object in a few words."""
    text = " ".join(str(item).split())
    return text if len(text) <= 60 else text[:57] + "..."


def variable_names(problem: cp.Problem) -> list[str]:
    """Each variable's name, made unique."""
    counts = Counter(variable.name() for variable in problem.variables())
    return [v.name() + f"#{v.id}" * (counts[v.name()] > 1) for v in problem.variables()]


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


def _conic_data(problem: cp.Problem) -> tuple[dict[str, Any], Any, Any]:
    import cvxpy as cp

    require_values(problem)
    if problem.is_mixed_integer():
        raise InputError("problem: it has boolean or integer variables; relax it with `lift`")
    if not problem.is_dcp():
        part = next(p for p in (problem.objective, *problem.constraints) if not p.is_dcp())
        raise InputError(f"problem: {brief(part)} is not convex by CVXPY's rules; try `lift`")
    try:
        # A copy, so that the user's own problem keeps its cache. SCS's form needs a constraint.
        constraints = problem.constraints or [0 * cp.sum(problem.variables()[0]) == 0]
        data, chain, inverse = cp.Problem(problem.objective, constraints).get_problem_data(
            cp.SCS, ignore_dpp=True, solver_opts={"use_quad_obj": False}
        )
    except (cp.SolverError, ValueError, NotImplementedError) as error:
        raise InputError(f"problem: CVXPY cannot compile it ({error!r})") from None
    for constraint in data["param_prob"].constraints:
        if name := _OTHER_CONES.get(type(constraint).__name__):
            raise InputError(
                f"problem: it needs the {name} cone, and only linear, second-order and "
                "semidefinite cones are taken"
            )
    if not all(np.isfinite(part).all() for part in (data["A"].data, data["b"], data["c"])):
        raise InputError("problem: its data hold NaN or infinite values")
    return data, chain, inverse


def compiled(problem: cp.Problem) -> Compiled:
    """Compile a convex model to linear, second-order and semidefinite cones."""
    data, chain, inverse = _conic_data(problem)
    dims, G, h = data["dims"], sp.csr_array(data["A"]), data["b"]
    stated = [Cone("free", dims.zero), Cone("nonnegative", dims.nonneg)]
    stated += [Cone("second-order", n) for n in dims.soc] + [Cone("symmetric", n) for n in dims.psd]
    stated = [cone for cone in stated if cone.order]
    leaves = (*problem.variables(), *problem.parameters(), *problem.constants())
    has_complex = any(leaf.is_complex() for leaf in leaves)

    # A random point shows what structure the data have.
    probe = np.random.default_rng(0).standard_normal(G.shape[1])
    lengths = [c.order * (c.order + 1) // 2 if c.is_matrix else c.order for c in stated]
    samples = np.split(h - G @ probe, np.cumsum(lengths)[:-1])
    cones, maps, values = [], [], []
    for number, (cone, sample) in enumerate(zip(stated, samples, strict=False)):
        onto = sp.eye_array(len(sample), format="csr")
        if cone.is_matrix and any(
            _is_multiple(sample, later)
            for later, other in zip(samples[number + 1 :], stated[number + 1 :], strict=True)
            if other == cone
        ):
            maps.append(onto[:0])
            continue
        if cone.is_matrix and has_complex:
            cone, onto = _unembedded(cone, sample) or (cone, onto)
        cones.append(cone)
        maps.append(onto)
        values.append(cone.shaped(onto @ sample @ cone.packing()))
    kept = [number for number, onto in enumerate(maps) if onto.shape[0]]
    onto = sp.csr_array(sp.block_diag(maps, "csr"))

    def read(v: Array, multipliers: Array) -> Readout:
        info = {"status_val": 1, "solve_time": 0, "setup_time": 0, "iter": 0, "pobj": 0.0}
        found = chain.invert({"x": v, "y": multipliers @ onto, "info": info}, inverse)
        variables = [found.primal_vars[variable.id] for variable in problem.variables()]
        duals = [found.dual_vars.get(constraint.id) for constraint in problem.constraints]
        return Readout(dict(zip(variable_names(problem), variables, strict=True)), duals)

    named = read(probe, np.zeros(onto.shape[0])).variables
    ids = [None] * (len(stated) - len(dims.psd))
    ids += [c.id for c in data["param_prob"].constraints if "PSD" in type(c).__name__]
    numbers = {c.id: f"constraint {number}" for number, c in enumerate(problem.constraints)}
    for step in inverse:  # each of CVXPY's reductions may give a constraint a new id
        renamed = getattr(step, "cons_id_map", {})
        numbers |= {new: numbers[old] for old, new in renamed.items() if old in numbers}
    names: list[str] = []
    for cone, value, number in zip(cones, values, kept, strict=True):
        own = (name for name, given in named.items() if _is_matrix_of(value, given))
        constraint = numbers.get(ids[number]) if len(ids) == len(stated) else None
        names.append(next(own, constraint or f"{cone.kind} {len(names) + 1}"))
    return Compiled(cones, names, onto @ G, onto @ h, data["c"], float(inverse[-1]["offset"]), read)


def _is_multiple(left: Array, right: Array) -> bool:
    """Whether left = g · right for some g > 0."""
    sizes = np.linalg.norm(left), np.linalg.norm(right)
    return bool(min(sizes) > 0 and np.abs(left / sizes[0] - right / sizes[1]).max() < 1e-13)


def _is_matrix_of(block: Array, variable: Any) -> bool:
    variable = variable.toarray() if sp.issparse(variable) else np.asarray(variable)
    same_shape = block.ndim == 2 and variable.shape == block.shape
    return same_shape and _is_multiple(block, hermitian_part(variable))


def _unembedded(cone: Cone, sample: Array) -> tuple[Cone, Any] | None:
    """The Hermitian cone that a real one stands for, and the map onto it; or None."""
    if cone.order % 2:
        return None
    half = Cone("hermitian", cone.order // 2)
    onto = sp.csr_array(half.packing() @ half.stand_in()[1] @ cone.packing().T / 2)
    fits = np.abs(2 * (onto @ sample @ onto) - sample).max() <= 1e-13 * np.abs(sample).max()
    return (half, onto) if fits else None
