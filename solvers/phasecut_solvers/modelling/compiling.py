"""Run CVXPY's compiler on a user's model, and keep the way back to its names."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..numerics import Array, Cone, Inexact, hermitian_part
from ..problems import Readout
from ..support import InputError
from .affine_atoms import dense
from .cone_data import Compiled, in_our_cones, stated_rows
from .cone_rows import copies, direction
from .gathering import Place, gathered
from .interrupting import has_deadline
from .model_variables import require_values, variable_names
from .quadratic_forms import TAG_LENGTH, untagged
from .restating import restated
from .screening import all_nodes, brief, is_perspective, not_convex

if TYPE_CHECKING:
    import cvxpy as cp


class _WayBack(NamedTuple):
    """CVXPY's reductions, where each of the user's constraints went, and each variable's id.

    It may be sent to another process. So it holds neither the user's problem nor the compiled one,
    since CVXPY caches objects in both that cannot be pickled.
    """

    chain: Any
    inverse: Any
    places: list[Place]
    ids_by_name: dict[str, int]
    #: Which entries of CVXPY's variable are the tag of `quadratic_forms`, and no part of our v.
    is_tag: Array

    def readout(self, v: Array, multipliers: Array) -> Readout:
        """Let CVXPY recover the model's variables and duals, as if a solver had found these."""
        with_tag = np.zeros(len(self.is_tag))
        with_tag[~self.is_tag] = v
        found = self.chain.invert((with_tag, multipliers), self.inverse)
        variables = {name: found.primal_vars[number] for name, number in self.ids_by_name.items()}
        duals = []
        for constraint, row in self.places:
            dual = found.dual_vars.get(constraint.id)
            if dual is not None and row is not None:  # the constraint is one row of a gathered one
                dual = float(dual[row])
            duals.append(dual)
        return Readout(variables, duals)


def _compiler_output(problem: cp.Problem) -> tuple[dict[str, Any], _WayBack]:
    """Run CVXPY's compiler on a copy, so that the user's own problem keeps its cache."""
    import cvxpy as cp

    from .conic_form import ConicForm

    require_values(problem)
    written = [problem.objective, *problem.constraints]
    tag = cp.Variable(TAG_LENGTH)
    parts = restated(written, tag)
    for part, original in zip(parts, written, strict=True):
        if not part.is_dcp():
            raise not_convex(original)
    for node in filter(is_perspective, all_nodes(parts)):
        _require_single_cones(node)
    constraints, places = gathered(parts[1:])
    try:
        data, chain, inverse = cp.Problem(parts[0], constraints).get_problem_data(
            ConicForm(),
            ignore_dpp=True,
            # The default, in C or C++, holds the interpreter's lock and so cannot be interrupted.
            canon_backend=cp.SCIPY_CANON_BACKEND if has_deadline() else None,
        )
    except InputError:
        raise
    except (cp.SolverError, ValueError, NotImplementedError) as error:
        raise InputError(f"problem: CVXPY cannot compile it ({error!r})") from None
    is_tag = np.zeros(len(data["c"]), bool)
    first = data["param_prob"].var_id_to_col.get(tag.id)
    if first is not None:
        is_tag[first : first + TAG_LENGTH] = True
    ids = [variable.id for variable in problem.variables()]
    ids_by_name = dict(zip(variable_names(problem), ids, strict=True))
    return data, _WayBack(chain, inverse, places, ids_by_name, is_tag)


def _require_single_cones(perspective: Any) -> None:
    """Raise if a perspective holds a batch of second-order cones, which CVXPY takes for one."""
    import cvxpy as cp

    f = perspective.f
    data, _ = _compiler_output(cp.Problem(cp.Minimize(f) if f.is_convex() else cp.Maximize(f)))
    if len(data["dims"].soc) > len(data["param_prob"].constr_map[cp.SOC]):
        raise InputError(
            f"problem: CVXPY would merge the cones in the perspective of {brief(f)}; "
            "write them one by one, or as one sum_squares"
        )


def compiled(problem: cp.Problem) -> Compiled:
    """Compile a convex model to linear, second-order and semidefinite cones."""
    data, way_back = _compiler_output(problem)
    is_tag = way_back.is_tag
    cones, rows = stated_rows(data)
    table = untagged(rows, np.append(is_tag, False)) if is_tag.any() else Inexact.exact(rows)
    leaves = (*problem.variables(), *problem.parameters(), *problem.constants())
    has_complex = any(leaf.is_complex() for leaf in leaves)

    # A cone is named after the variable that it holds up to a positive factor, as a random point
    # shows, or else after its constraint.
    probe = np.random.default_rng(0).standard_normal(table.shape[1] - 1)
    negated = np.append(-probe, 0)
    owners = _by_direction(way_back.readout(probe, np.zeros(table.shape[0])).variables)
    sources = _source_constraints(data, way_back, len(cones))

    def name_of(number: int, cone: Cone, block: Any) -> str | None:
        if not cone.is_matrix or len(probe) in block.indices:  # h is not zero
            return sources[number]
        return owners.get(direction(block @ negated @ copies(cone)), sources[number])

    objective = data["c"][~is_tag], data["offset"]
    read = way_back.readout
    return in_our_cones(cones, table, objective, read, name_of, may_be_complex=has_complex)


def _by_direction(values: dict[str, Any]) -> dict[bytes, str]:
    """The names of the square matrices, by the `direction` of their Hermitian parts."""
    names: dict[bytes, str] = {}
    for name, value in values.items():
        value = dense(value)
        if value.ndim == 2 and value.shape[0] == value.shape[1]:
            names.setdefault(direction(np.ravel(hermitian_part(value)).view(float)), name)
    return names


def _source_constraints(data: dict[str, Any], way_back: _WayBack, count: int) -> list[str | None]:
    """Name the user's matrix constraint behind each of CVXPY's `count` cones, or give None."""
    names = {place.constraint.id: f"constraint {k}" for k, place in enumerate(way_back.places)}
    for step in way_back.inverse:  # each of CVXPY's reductions may give a constraint a new id
        renamed = getattr(step, "cons_id_map", {})
        names |= {new: names[old] for old, new in renamed.items() if old in names}
    constraints = data["param_prob"].constraints
    ids = [constraint.id for constraint in constraints if "PSD" in type(constraint).__name__]
    if len(ids) != len(data["dims"].psd):  # a batch of matrices is one constraint
        return [None] * count
    # The matrix cones come last.
    return [None] * (count - len(ids)) + [names.get(constraint_id) for constraint_id in ids]
