"""The struct `prob` of MOSEK's Optimization Toolbox for MATLAB.

    minimise cᵀx + ⟨barc, X⟩ + cfix   subject to   blc ≤ a x + ⟨bara, X⟩ ≤ buc,   blx ≤ x ≤ bux,
    f x + ⟨barf, X⟩ + g in the domains that `accs` lists, and X ⪰ 0 with the orders `bardim`.

The older struct `cones` puts entries of x itself in cones. Indices count from 1, and a field that
is absent or empty states nothing. See "Data Structures and Notation" in the toolbox's manual.
"""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..numerics import Array
from ..support import InputError
from .caveats import Caveated, relaxed_conditions
from .conic import ConicProblem, Domain, starts_of, triangle_position
from .limits import MAX_ENTRY, MAX_ORDER, require_total_order
from .matlab import is_idle, numeric_matrix, struct_fields

_MARKS = ("blc", "buc", "blx", "bux", "bardim", "bara", "barc", "accs")
_READ = (*_MARKS, "a", "c", "cfix", "sense", "objsense", "cones", "f", "g", "barf", "ints")
# Names and a starting point do not change the problem.
_IGNORED = ("names", "sol")
#: The kind of `Domain` for each value of MSK_DOMAIN_… and of MSK_CT_… that we have.
_DOMAINS = dict(
    enumerate(("free", "zero", "nonnegative", "nonpositive", "second-order", "rotated"))
)
_DOMAINS[12] = "triangle"
_CONES = {0: "second-order", 1: "rotated", 6: "zero"}
# By default MOSEK takes any larger bound for an infinite one.
_LARGEST_BOUND = 1e16

Fields = Mapping[str, Any]


def is_mosek(names: Collection[str]) -> bool:
    """Whether variables or fields of these names are MOSEK's."""
    return any(mark in names for mark in _MARKS)


def from_mosek(given: Fields) -> Caveated:
    """The problem that the fields of MOSEK's struct state."""
    prob = _flattened(given)
    a, c = _matrix(prob, "a"), _vector(prob, "c")
    n = max(a.shape[1], len(c))
    m = max(a.shape[0], len(_vector(prob, "blc")), len(_vector(prob, "buc")))
    orders = _indices(prob, "bardim", MAX_ORDER) + 1
    require_total_order([n, *orders], "bardim")
    if m > MAX_ORDER or not n + len(orders):
        raise InputError(f"a: a problem needs variables, and at most {MAX_ORDER:,} constraints")
    matrices = [Domain(f"X{k}", "triangle", order) for k, order in enumerate(orders.tolist())]

    def rows(scalars: str, bar: str, height: int) -> Any:
        parts = [_matrix(prob, scalars, (height, n)), _triangles(prob, bar, height, matrices)]
        return sp.csr_array(sp.hstack(parts, "csr"))

    # The commonest bound, x ≥ 0, is the variable's own cone. Any other is a constraint.
    blx, bux = _bounds(prob, "blx", "bux", n)
    is_signed = (blx == 0) & (bux != 0)
    starts = np.flatnonzero(np.diff(is_signed, prepend=~is_signed[:1])).tolist()
    scalars = [
        Domain(f"x[{start}:{stop}]", "nonnegative" if is_signed[start] else "free", stop - start)
        for start, stop in zip(starts, [*starts[1:], n], strict=False)
    ]
    x = sp.eye_array(n, n + starts_of(matrices)[-1], format="csr")
    affine = _affine_domains(prob)
    height = int(starts_of(affine)[-1])
    members = _indices(prob, "cones.sub", n)
    groups = [
        *_between("a", rows("a", "bara", m), *_bounds(prob, "blc", "buc", m)),
        *_between("x", x, np.where(is_signed, -np.inf, blx), bux),
        (_cones(prob, len(members)), x[members], np.zeros(len(members))),
        (affine, rows("f", "barf", height), _vector(prob, "g", height)),
    ]
    cost = [sp.coo_array(_vector(prob, "c", n)[None]), _triangles(prob, "barc", 1, matrices)]
    problem = ConicProblem(
        variables=scalars + matrices,
        constraints=[domain for domains, _, _ in groups for domain in domains if domain.order],
        scalar_count=n,
        cost=sp.hstack(cost, "coo"),
        matrix=sp.vstack([matrix for _, matrix, _ in groups], "csr").tocoo(),
        constants=sp.coo_array(np.concatenate([constants for *_, constants in groups])[:, None]),
        offset=float(_vector(prob, "cfix", 1)[0]),
        maximises=_maximises(prob),
    )
    return Caveated(problem.to_sdp(), relaxed_conditions("ints.sub" in prob, has_rank_one=False))


def _flattened(given: Fields) -> Fields:
    """The fields that are not empty, with those of an inner struct named as in "bara.val"."""
    prob: dict[str, Any] = {}
    for name, value in given.items():
        if name not in (*_READ, *_IGNORED) and not is_idle(value):
            raise InputError(f"{name}: of MOSEK's fields we read only {', '.join(_READ)}")
        if name in ("barc", "bara", "barf", "cones", "ints"):
            inner = {} if is_idle(value) else struct_fields(name, value)
            prob |= {f"{name}.{key}": each for key, each in inner.items()}
        elif name in _READ:
            prob[name] = value
    return {name: value for name, value in prob.items() if max(value.shape, default=0)}


def _matrix(prob: Fields, name: str, shape: tuple[int, int] | None = None) -> Any:
    """A real matrix, which is zero if the field is empty."""
    matrix = numeric_matrix(name, prob.get(name, np.zeros((0, 0))))
    if shape is not None and 0 in matrix.shape:
        return sp.coo_array(shape)
    if matrix.dtype.kind == "c" or shape not in (None, matrix.shape):
        raise InputError(f"{name}: must be real and of shape {shape or matrix.shape}")
    return matrix


def _vector(prob: Fields, name: str, length: int | None = None, absent: float = 0.0) -> Array:
    """A real vector, which is full of `absent` if the field is empty. Only bounds are infinite."""
    given = prob.get(name, np.zeros(0))
    size = math.prod(given.shape)
    if size == 0:
        return np.full(length or 0, absent)
    is_too_long = sp.issparse(given) and size > MAX_ORDER
    if given.dtype.kind not in "biuf" or size != max(given.shape) or is_too_long:
        raise InputError(f"{name}: must be a real vector")
    if length not in (None, size):
        raise InputError(f"{name}: it has {size} entries, where the other fields need {length}")
    values = np.ravel(given.toarray() if sp.issparse(given) else given).astype(float)
    if not np.all((np.abs(values) < MAX_ENTRY) | name.startswith(("bl", "bu"))):
        raise InputError(f"{name}: holds NaN, infinite or huge entries")
    return values


def _indices(prob: Fields, name: str, most: Array | int, length: int | None = None) -> Array:
    """A vector of whole numbers from 1 to `most`, each less 1."""
    values = _vector(prob, name, length)
    wrong = values[(values % 1 != 0) | (values < 1) | (values > most)]
    if len(wrong):
        raise InputError(f"{name}: {wrong[0]:g} is out of range, or is no whole number")
    return values.astype(np.int64) - 1


def _bounds(prob: Fields, lower: str, upper: str, length: int) -> tuple[Array, Array]:
    """The lower and the upper bounds in two fields, which are infinite where there are none."""
    low, high = _vector(prob, lower, length, -np.inf), _vector(prob, upper, length, np.inf)
    if not (np.all(low <= _LARGEST_BOUND) and np.all(high >= -_LARGEST_BOUND)):
        raise InputError(f"{lower} or {upper}: a bound is NaN, or infinite on the wrong side")
    low[low < -_LARGEST_BOUND] = -np.inf
    high[high > _LARGEST_BOUND] = np.inf
    return low, high


def _between(
    name: str, rows: Any, low: Array, high: Array
) -> list[tuple[list[Domain], Any, Array]]:
    """low ≤ rows · u ≤ high, as equations and inequalities with their rows and their constants."""
    sides = (
        ("fixed", "zero", low, low == high),
        ("lower", "nonnegative", low, np.isfinite(low) & (low != high)),
        ("upper", "nonpositive", high, np.isfinite(high) & (low != high)),
    )
    return [
        ([Domain(f"{name}.{side}", kind, int(holds.sum()))], rows[holds], -bound[holds])
        for side, kind, bound, holds in sides
    ]


def _triangles(prob: Fields, name: str, height: int, matrices: list[Domain]) -> Any:
    """The rows that barc, bara or barf states, over the lower triangles of all the matrices."""
    values = _vector(prob, f"{name}.val")
    count = len(values)
    block = _indices(prob, f"{name}.subj", len(matrices), count)
    order = np.array([matrix.order for matrix in matrices], np.int64)[block]
    j, i = np.sort([_indices(prob, f"{name}.sub{axis}", order, count) for axis in "kl"], axis=0)
    row = 0 * block if name == "barc" else _indices(prob, f"{name}.subi", height, count)
    starts = starts_of(matrices)
    places = row, starts[block] + triangle_position(i, j, order)
    # In ⟨A, X⟩ an entry off the diagonal meets its mirror image too.
    rows = sp.csr_array((values * np.where(i == j, 1, 2), places), (height, starts[-1]))
    if rows.nnz < count:
        raise InputError(f"{name}: an entry is stated twice; list only the lower triangle, once")
    return rows


def _domain(name: str, kinds: Mapping[Any, str], code: float, length: float) -> Domain:
    """The domain with this code of MOSEK's, and so many entries."""
    if code not in kinds:
        known = ", ".join(f"{each} ({kind})" for each, kind in kinds.items())
        raise InputError(f"{name}: the type {code:g} is not read; we have {known}")
    kind = kinds[code]
    domain = Domain.of_scalars(name, kind, int(length))
    if domain.length != length or length < (2 if kind == "rotated" else 0):
        raise InputError(f"{name}: a cone of type {code:g} cannot have {length:g} entries")
    return domain


def _cones(prob: Fields, member_count: int) -> list[Domain]:
    """The cones of `cones`, whose members begin in `sub` at the places that `subptr` lists."""
    codes = _vector(prob, "cones.type")
    starts = np.append(_indices(prob, "cones.subptr", member_count, len(codes)), member_count)
    if starts[0] != 0:
        raise InputError("cones.subptr: must begin with 1")
    cones = enumerate(zip(codes, np.diff(starts), strict=True))
    return [_domain(f"cones[{k}]", _CONES, *cone) for k, cone in cones]


def _affine_domains(prob: Fields) -> list[Domain]:
    """The domains of `accs`, which lists the type and the length of each."""
    listed = np.append(_vector(prob, "accs"), -1)
    pairs = enumerate(zip(listed[:-1:2], listed[1::2], strict=True))
    domains = [_domain(f"accs[{k}]", _DOMAINS, *pair) for k, pair in pairs]
    require_total_order((domain.length for domain in domains), "accs")
    return domains


def _maximises(prob: Fields) -> bool:
    """Whether the struct asks for a maximum. MOSEK's command usually says that, and not it."""
    senses = {str(prob[name].flat[0]).lower() for name in ("sense", "objsense") if name in prob}
    words = {sense.removeprefix("msk_objective_sense_")[:3] for sense in senses} or {"min"}
    if words not in ({"min"}, {"max"}):
        raise InputError("sense: must be 'min' or 'max'")
    return words == {"max"}
