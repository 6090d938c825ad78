"""A user's model as CVXPY compiles it: minimise cᵀv + offset with s = h - G v in the cones.

CVXPY embeds a Hermitian cone in a real one of twice the order and twice the rank, and states a
cone twice if the user does. Both are undone here.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..numerics import Array, Cone, hermitian_part
from ..problems import Readout
from ..support import InputError
from .cone_rows import (
    copies,
    direction,
    is_multiple,
    is_rotated,
    repeated_cones,
    row_count,
    unembedded,
)
from .gathering import Place, gathered
from .interrupting import has_deadline
from .screening import brief, not_convex, refuse_inexact_terms, restated

if TYPE_CHECKING:
    import cvxpy as cp

__all__ = ["Compiled", "brief", "compiled", "require_values", "variable_names"]

_OTHER_CONES = {"ExpCone": "exponential", "PowCone3D": "power", "PowConeND": "power"}


@dataclass(frozen=True, eq=False)
class Compiled:
    """A convex model as: minimise cᵀv + offset, with s = h - G v in the cones.

    The rows of G and h are the independent numbers of each cone; see `cone_rows`. Equations come
    first, as a "free" cone: their s is zero, and their multipliers are free.
    """

    cones: list[Cone]
    names: list[str]
    G: Any
    h: Array
    c: Array
    offset: float
    #: The first row of each second-order cone that `is_rotated`.
    rotated: Array
    #: From v and the rows' multipliers, to the model's own variables and duals.
    read: Callable[[Array, Array], Readout]


class _SCSForm(NamedTuple):
    """CVXPY's data for SCS, its way back, and where each of the user's constraints went."""

    data: dict[str, Any]
    chain: Any
    inverse: Any
    places: list[Place]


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


def _scs_form(problem: cp.Problem) -> _SCSForm:
    """Run CVXPY's compiler on a copy, so that the user's own problem keeps its cache."""
    import cvxpy as cp

    require_values(problem)
    written = [problem.objective, *problem.constraints]
    refuse_inexact_terms(written)
    parts = restated(written)
    for part, original in zip(parts, written, strict=True):
        if not part.is_dcp():
            raise not_convex(original)
    objective = parts[0]
    constraints, places = gathered(parts[1:])
    if not constraints:  # SCS's form needs one
        constraints = [0 * cp.sum(problem.variables()[0]) == 0]
    try:
        data, chain, inverse = cp.Problem(objective, constraints).get_problem_data(
            cp.SCS,
            ignore_dpp=True,
            # The default, in C++, holds the interpreter's lock and so cannot be interrupted.
            canon_backend=cp.SCIPY_CANON_BACKEND if has_deadline() else None,
            solver_opts={"use_quad_obj": False},
        )
    except (cp.SolverError, ValueError, NotImplementedError) as error:
        raise InputError(f"problem: CVXPY cannot compile it ({error!r})") from None
    _require_supported_cones(data["param_prob"])
    data = _without_infinite_limits(data)
    if not all(np.isfinite(part).all() for part in (data["A"].data, data["b"], data["c"])):
        raise InputError("problem: its data hold NaN or infinite values")
    return _SCSForm(data, chain, inverse, places)


def _require_supported_cones(program: Any) -> None:
    """Raise if CVXPY's compiled program has integer variables, or a cone that we do not take."""
    if program.is_mixed_integer():
        raise InputError("problem: CVXPY compiles it with boolean or integer variables")
    for constraint in program.constraints:
        name = _OTHER_CONES.get(type(constraint).__name__)
        if name is not None:
            raise InputError(
                f"problem: it needs the {name} cone, and only linear, second-order and "
                "semidefinite cones are taken"
            )


def _without_infinite_limits(data: dict[str, Any]) -> dict[str, Any]:
    """Replace each inequality such as x ≤ ∞ by 0 ≤ 1, which keeps its place among the duals."""
    # The inequalities follow the equations, so these numbers count from the first inequality.
    rows = np.arange(len(data["b"])) - data["dims"].zero
    is_inequality = (rows >= 0) & (rows < data["dims"].nonneg)
    is_unlimited = is_inequality & (data["b"] == np.inf)
    if not is_unlimited.any():
        return data
    A = sp.diags_array(np.where(is_unlimited, 0.0, 1.0)) @ data["A"]
    b = np.where(is_unlimited, 1.0, data["b"])
    return data | {"A": sp.csc_array(A), "b": b}


def compiled(problem: cp.Problem) -> Compiled:
    """Compile a convex model to linear, second-order and semidefinite cones."""
    scs_form = _scs_form(problem)
    stated, stated_blocks, factors = _stated_cones(scs_form.data)
    leaves = (*problem.variables(), *problem.parameters(), *problem.constants())
    has_complex = any(leaf.is_complex() for leaf in leaves)
    kept, cones, blocks, to_our_rows = _simplified_cones(stated, stated_blocks, has_complex)

    def read(v: Array, multipliers: Array) -> Readout:
        return _readout(problem, scs_form, v, multipliers @ to_our_rows / factors)

    # A cone is named after its variable, or else after its constraint, or else by its kind.
    owners = _owning_variables(problem, scs_form, cones, blocks)
    sources = _source_constraints(scs_form, len(stated))
    names = []
    for position, cone in enumerate(cones):
        default = f"{cone.kind} {position + 1}"
        names.append(owners[position] or sources[kept[position]] or default)

    rotated = [is_rotated(cone, block) for cone, block in zip(cones, blocks, strict=True)]
    rows = sp.csr_array(sp.vstack(blocks, "csr"))
    return Compiled(
        cones=cones,
        names=names,
        G=rows[:, :-1],
        h=rows[:, -1:].toarray().ravel(),
        c=scs_form.data["c"],
        offset=float(scs_form.inverse[-1]["offset"]),
        rotated=_row_starts(cones)[:-1][rotated],
        read=read,
    )


def _row_starts(cones: list[Cone]) -> Array:
    """Return the first row of each cone, and last the number of rows."""
    return np.cumsum([0] + [row_count(cone) for cone in cones])


def _simplified_cones(
    stated: list[Cone], stated_blocks: list[Any], has_complex: bool
) -> tuple[list[int], list[Cone], list[Any], Any]:
    """Drop the cones that are stated twice, and restore the Hermitian ones that CVXPY made real.

    Returns the numbers of the stated cones that are kept, the cones that they become, their rows of
    [G h], and the sparse map from all of CVXPY's rows to ours.
    """
    repeated = repeated_cones(stated, stated_blocks)
    kept, cones, blocks, maps = [], [], [], []
    for number, cone in enumerate(stated):
        block = stated_blocks[number]
        to_our_rows = sp.eye_array(row_count(cone), format="csr")
        if number in repeated:
            maps.append(to_our_rows[:0])  # a map onto no rows at all
            continue
        if cone.is_matrix and has_complex:
            hermitian = unembedded(cone, block)
            if hermitian is not None:
                cone, to_our_rows = hermitian
                block = to_our_rows @ block
        kept.append(number)
        cones.append(cone)
        blocks.append(block)
        maps.append(to_our_rows)
    return kept, cones, blocks, sp.csr_array(sp.block_diag(maps, "csr"))


def _stated_cones(data: dict[str, Any]) -> tuple[list[Cone], list[Any], Array]:
    """Split CVXPY's data for SCS into cones.

    SCS multiplies each entry off a matrix's diagonal by √2, which is taken out here. Returns the
    cones, each one's rows of [G h], and the factor (1 or √2) that was taken out of each row.
    """
    dims = data["dims"]
    cones = [Cone("free", dims.zero), Cone("nonnegative", dims.nonneg)]
    cones += [Cone("second-order", order) for order in dims.soc]
    cones += [Cone("symmetric", order) for order in dims.psd]
    cones = [cone for cone in cones if cone.order > 0]

    copy_counts = [np.diff(copies(cone).indptr) for cone in cones]  # 2 off a diagonal, or else 1
    factors = np.sqrt(np.concatenate(copy_counts))
    rows = sp.csr_array(sp.hstack([data["A"], sp.csr_array(data["b"][:, None])], "csr"))
    rows.eliminate_zeros()
    rows.sort_indices()
    rows.data = rows.data / np.repeat(factors, np.diff(rows.indptr))
    starts = _row_starts(cones)
    blocks = [rows[starts[k] : starts[k + 1]] for k in range(len(cones))]
    return cones, blocks, factors


def _readout(problem: cp.Problem, scs_form: _SCSForm, v: Array, multipliers: Array) -> Readout:
    """Let CVXPY recover the model's variables and duals, as if SCS had found this solution."""
    info = {"status_val": 1, "solve_time": 0, "setup_time": 0, "iter": 0, "pobj": 0.0}
    found = scs_form.chain.invert({"x": v, "y": multipliers, "info": info}, scs_form.inverse)
    variables = [found.primal_vars[variable.id] for variable in problem.variables()]
    duals = []
    for constraint, row in scs_form.places:
        dual = found.dual_vars.get(constraint.id)
        if dual is not None and row is not None:  # the constraint is one row of a gathered one
            dual = float(dual[row])
        duals.append(dual)
    return Readout(dict(zip(variable_names(problem), variables, strict=True)), duals)


def _owning_variables(
    problem: cp.Problem, scs_form: _SCSForm, cones: list[Cone], blocks: list[Any]
) -> list[str | None]:
    """Name the variable that each cone holds up to a positive factor, or give None for it.

    They are compared at a random point, each entry against the size of its own terms.
    """
    probe = np.random.default_rng(0).standard_normal(len(scs_form.data["c"]))
    no_multipliers = np.zeros(len(scs_form.data["b"]))
    values = _readout(problem, scs_form, probe, no_multipliers).variables
    by_direction: dict[bytes, tuple[str, Array]] = {}
    for name, value in values.items():
        value = value.toarray() if sp.issparse(value) else np.asarray(value)
        if value.ndim == 2 and value.shape[0] == value.shape[1]:
            numbers = np.ravel(hermitian_part(value)).view(float)
            by_direction.setdefault(direction(numbers), (name, numbers))

    column_of_h = len(probe)
    negated = np.append(-probe, 0)
    sizes = np.abs(negated)

    def owner(cone: Cone, block: Any) -> str | None:
        if not cone.is_matrix or column_of_h in block.indices:
            return None
        slack = block @ negated @ copies(cone)  # s = -G v, as a whole matrix
        match = by_direction.get(direction(slack))
        if match is None:
            return None
        name, numbers = match
        term_sizes = abs(block) @ sizes @ abs(copies(cone))
        return name if is_multiple(slack, numbers, term_sizes) else None

    return [owner(cone, block) for cone, block in zip(cones, blocks, strict=True)]


def _source_constraints(scs_form: _SCSForm, count: int) -> list[str | None]:
    """Name the user's matrix constraint behind each of CVXPY's `count` cones, or give None."""
    names = {place.constraint.id: f"constraint {k}" for k, place in enumerate(scs_form.places)}
    for step in scs_form.inverse:  # each of CVXPY's reductions may give a constraint a new id
        renamed = getattr(step, "cons_id_map", {})
        names |= {new: names[old] for old, new in renamed.items() if old in names}
    constraints = scs_form.data["param_prob"].constraints
    ids = [constraint.id for constraint in constraints if "PSD" in type(constraint).__name__]
    if len(ids) != len(scs_form.data["dims"].psd):  # a batch of matrices is one constraint
        return [None] * count
    # The matrix cones come last.
    return [None] * (count - len(ids)) + [names.get(constraint_id) for constraint_id in ids]
