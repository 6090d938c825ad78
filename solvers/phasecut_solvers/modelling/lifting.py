"""From a non-convex quadratic model in CVXPY to its Shor relaxation."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from ..numerics import Array
from ..problems import SDP, Origin, Placement, Quadratic, outer_rows
from ..support import InputError
from .compiling import brief, require_values, variable_names
from .polynomials import Reader, modulus_of

if TYPE_CHECKING:
    import cvxpy as cp

_ATTRIBUTES = (
    "boolean",
    "complex",
    "imag",
    "symmetric",
    "nonneg",
    "nonpos",
    "pos",
    "neg",
    "bounds",
)


def lift(problem: cp.Problem) -> SDP:
    """The Shor relaxation of a quadratic model, which need not be convex.

    Variables may be real, complex or boolean. Terms may be affine, products of two affine terms,
    `square`, `sum_squares` and `quad_form`. Constraints are ==, <= and >=, and may also set `abs`
    or a 2-norm against a constant.

    The matrix X stands for w wᵀ, where w lists the variables' entries and then 1. The 1 is left out
    if no term is linear. A variable with two values, such as a boolean, is listed as ±1. X is
    Hermitian if every variable is complex and every term a Hermitian form; otherwise w lists real
    and imaginary parts.

    Returns
    -------
    SDP
        A `UnitDiagonalSDP` where every entry of w has modulus 1 and nothing else constrains it.
        `round_solution` turns its solutions into values for the model's variables.

    Raises
    ------
    InputError
        Naming the term or the constraint that is not quadratic.
    """
    import cvxpy as cp

    require_values(problem)
    placements, labels, booleans, is_complex = _placed(problem)
    sign = -1.0 if isinstance(problem.objective, cp.Maximize) else 1.0
    stated = [_stated(constraint) for constraint in (*problem.constraints, *_implied(problem))]
    reader = Reader(placements, len(labels))
    cost, *forms = reader.forms([sign * problem.objective.expr, *(left for left, _ in stated)])
    counts = [form.shape[0] for form in forms]
    senses = np.repeat([sense for _, sense in stated], counts).astype(int)
    rows = sp.csr_array(sp.vstack([cost[:1], *forms], "csr"))
    found = Quadratic(rows, senses, booleans, False, tuple(labels), tuple(placements.values()))
    found = _with_signs(_without(found, np.diff(rows.indptr)[1:] == 0))
    if (
        is_complex
        and not found.binary.any()
        and _is_hermitian(paired := replace(found, paired=True))
    ):
        found = paired
    return found.relaxation(Origin(source="model", sign=sign, keys=tuple(problem.variables())))


def _placed(problem: cp.Problem) -> tuple[dict[int, Placement], list[str], Array, bool]:
    """Coordinates for the variables, real parts first: their labels, and which are booleans."""
    labels: list[str] = []
    numbered, booleans = [], []
    names = dict(zip((v.id for v in problem.variables()), variable_names(problem), strict=True))
    for part in (1, 1j):
        for v in problem.variables():
            if odd := [
                k
                for k, on in v.attributes.items()
                if k not in _ATTRIBUTES and on is not None and on is not False
            ]:
                raise InputError(
                    f"problem: variable {v.name()} is {odd[0]}, which is not quadratic"
                )
            if v.is_imag() if part == 1 else not v.is_complex():
                continue
            numbers = np.arange(v.size).reshape(v.shape, order="F")
            if v.attributes["symmetric"]:
                numbers = np.minimum(numbers, numbers.T)
            own, at = np.unique(numbers.ravel("F"), return_inverse=True)
            numbered.append((v.id, len(labels) + at, part))
            flags = np.full(v.shape, v.attributes["boolean"] is True)
            if not isinstance(v.attributes["boolean"], bool):
                flags[v.boolean_idx] = True
            booleans.append(flags.ravel("F")[own])
            prefix = ("Re " if part == 1 else "Im ") * v.is_complex() + names[v.id]
            indices = (np.unravel_index(k, v.shape, order="F") for k in own)
            labels += [prefix + f"[{', '.join(map(str, i))}]" * bool(i) for i in indices]

    is_boolean = np.concatenate(booleans)
    placements = {}
    for v in problem.variables():
        shape = v.size, len(labels) + 1
        pieces = (
            sp.csr_array((np.full(v.size, part * 1.0), (np.arange(v.size), at)), shape)
            for key, at, part in numbered
            if key == v.id
        )
        onto = sum(pieces, sp.csr_array(shape)) @ _rescaling(is_boolean / 2, 1 - is_boolean / 2)
        placements[v.id] = Placement(names[v.id], v.shape, sp.csr_array(onto))
    return placements, labels, is_boolean, all(v.attributes["complex"] for v in problem.variables())


def _rescaling(middle: Array, half: Array) -> Any:
    """The map from (s, 1) to (middle + half · s, 1)."""
    return sp.csr_array(
        sp.block_array(
            [
                [sp.diags_array(half * 1.0), sp.csr_array(middle[:, None] * 1.0)],
                [None, sp.eye_array(1)],
            ]
        )
    )


def _implied(problem: cp.Problem) -> Iterator[Any]:
    """The constraints that the variables' attributes state."""
    import cvxpy as cp

    for v in problem.variables():
        given = v.attributes
        yield from [v >= 0] * bool(given["nonneg"] or given["pos"]) if v.is_real() else ()
        yield from [v <= 0] * bool(given["nonpos"] or given["neg"]) if v.is_real() else ()
        for side, bound in zip((-1, 1), v.bounds or (), strict=False):
            bound = np.broadcast_to(getattr(bound, "value", bound), v.shape).ravel("F")
            if (known := np.isfinite(bound)).any():
                yield side * cp.vec(v, order="F")[known] <= side * bound[known]


def _stated(constraint: Any) -> tuple[Any, int]:
    """A constraint as an expression that is 0 (sense 0) or at most 0 (sense 1)."""
    import cvxpy as cp

    name = type(constraint).__name__
    if name in ("Zero", "NonNeg", "NonPos"):
        return constraint.args[0] * (-1 if name == "NonNeg" else 1), int(name != "Zero")
    if name not in ("Equality", "Inequality"):
        raise InputError(f"problem: {brief(constraint)} is a {name} constraint, and not quadratic")
    sides = list(constraint.args)
    for own, other in ((0, 1), (1, 0)):
        if modulus_of(sides[own]) and sides[other].is_constant():
            # |e| against c is |e|² against c |c|, whatever the sign of c.
            sides[own], sides[other] = (
                cp.square(sides[own]),
                sides[other].value * np.abs(sides[other].value),
            )
            break
    return sides[0] - sides[1], int(name == "Inequality")


def _without(problem: Quadratic, dropped: Array) -> Quadratic:
    return replace(
        problem, rows=problem.rows[np.append(True, ~dropped)], senses=problem.senses[~dropped]
    )


def _with_signs(problem: Quadratic) -> Quadratic:
    """Find the coordinates that an equation confines to two values, and rescale them to ±1."""
    form, i, j, value = problem.entries
    last, count = problem.order - 1, problem.rows.shape[0]
    lowest, highest = np.full(count, last), np.full(count, -1)
    np.minimum.at(lowest, form, i)
    np.maximum.at(highest, form[i < last], i[i < last])
    # a x² + 2 b x + c = 0, for a form in one coordinate.
    a, b, c = (
        np.bincount(form, value * which, count)
        for which in ((i < last) & (j < last), (i < last) & (j == last), (i == last) & (j == last))
    )
    two_valued = (
        (lowest == highest) & (a != 0) & (b * b > a * c) & np.append(False, problem.senses == 0)
    )
    rows = np.flatnonzero(two_valued)
    rows = rows[~problem.binary[lowest[rows]]]
    at, first = np.unique(lowest[rows], return_index=True)
    if len(rows := rows[first]) == 0:
        return problem
    middle, half, binary = np.zeros(last), np.ones(last), problem.binary.copy()
    a, b, c = a[rows], b[rows], c[rows]
    middle[at], half[at], binary[at] = -b / a, np.sqrt(b * b - a * c) / np.abs(a), True
    change = _rescaling(middle, half)
    pairs = outer_rows(change[i], change[j]).tocoo()
    forms = sp.csr_array(
        (pairs.data * value[pairs.row], (form[pairs.row], pairs.col)), problem.rows.shape
    )
    sizes = np.repeat(problem.sizes * min(half.min(), 1) ** 2, np.diff(forms.indptr))
    forms.data[np.abs(forms.data) < 1e-15 * sizes] = 0
    forms.eliminate_zeros()
    placements = tuple(p._replace(map=p.map @ change) for p in problem.placements)
    changed = replace(problem, rows=forms, binary=binary, placements=placements)
    return _without(changed, np.isin(np.arange(1, count), rows))


def _is_hermitian(problem: Quadratic) -> bool:
    """Whether the forms agree with their Hermitian parts at a random point."""
    u = np.random.default_rng(0).standard_normal(problem.order - 1).view(complex)
    u = u if problem.is_homogeneous else np.append(u, 1)
    w, (rows, constants) = problem.coordinates(u), problem.lifted_rows()
    entries = rows.tocoo()
    i, j = np.divmod(entries.col // 2, len(u))
    products = u[i] * u[j].conj()
    lifted = np.bincount(
        entries.row,
        entries.data * np.where(entries.col % 2, products.imag, products.real),
        rows.shape[0],
    )
    return bool(
        np.all(np.abs(lifted + constants - problem.images(w) @ w) <= 1e-11 * len(w) * problem.sizes)
    )
