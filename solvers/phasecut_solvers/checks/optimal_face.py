"""The optimal face of a solution: whether it is one point, and a small program that walks in it.

Every optimum has X = V Y Vᴴ with Y ⪰ 0, where V spans the null space of the slack. The optimum is
unique if the constraints determine Y.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..numerics import Array, Cone, ConeProgram, Pattern, hermitian_part, rank_threshold

# Variables are determined if the directions that the constraints allow have, in all, at most this
# squared length in them.
_DETERMINED = 1e-6
# What restricting one constraint to one matrix costs in Python, in flops.
_ROW_OVERHEAD = 1e6
# In the free variables' columns, a singular value below this share of the largest counts as zero.
_FREE_RANK_TOLERANCE = 1e-10


@dataclass(frozen=True)
class OptimalFace:
    """A face of the feasible set, as a small program in the matrices Y."""

    #: Its cones and constraints. It has no cost.
    program: ConeProgram
    #: The given solution, as a point of that program.
    centre: Array
    #: The number of each of its cones in the whole problem.
    numbers: list[int]
    #: From a point of the face to one of the whole problem.
    expand: Callable[[Array], Array]


class _FaceCone(NamedTuple):
    """One cone of the face, with its number and span in the whole problem, and its basis V."""

    cone: Cone
    number: int
    span: slice
    basis: Any
    #: That of the cone in the whole problem.
    pattern: Pattern | None


def _face_cones(program: ConeProgram, bases: Sequence[Any]) -> list[_FaceCone]:
    """Restrict each cone to its basis, and leave out those whose basis is empty.

    The bases are those of the last cones. Any cone before them is free, is kept whole, and gets a
    negative number.
    """
    identities = [sp.eye_array(cone.order, format="csc") for cone in program.cones[: -len(bases)]]
    all_bases = [*identities, *bases]
    face_cones = []
    for number, (cone, basis) in enumerate(zip(program.cones, all_bases, strict=True)):
        order = basis.shape[1]
        if order == 0:
            continue
        kind = cone.kind
        if kind == "second-order" and order == 1:  # one ray of the cone
            kind = "nonnegative"
        span = slice(program.starts[number], program.starts[number + 1])
        face_cones.append(
            _FaceCone(Cone(kind, order), number - len(identities), span, basis, cone.pattern)
        )
    return face_cones


def face_effort(whole: ConeProgram, bases: Sequence[Any]) -> tuple[float, float]:
    """Estimate the flops and the bytes that `face_of` or `least_pivot` takes."""
    face_cones = _face_cones(whole, bases)
    rows = len(whole.rhs)
    columns = sum(part.cone.dimension for part in face_cones)
    nonzeros = whole.constraints.nnz
    svd_flops = 10.0 * rows * columns * min(rows, columns)
    row_by_row = sum(part.pattern is None for part in face_cones)
    python_flops = _ROW_OVERHEAD * (min(nonzeros, rows * row_by_row) + len(face_cones))
    product_flops = 4.0 * nonzeros * np.sqrt(columns)
    on_patterns = sum(len(part.pattern or ()) * part.cone.dimension for part in face_cones)
    memory = 40.0 * (rows * columns + on_patterns)
    return svd_flops + python_flops + product_flops, memory


def _restricted_constraints(program: ConeProgram, face_cones: list[_FaceCone]) -> Array:
    """Scale each constraint to norm 1, and restate it on these cones, as one dense row."""
    A = sp.csc_array(sp.diags_array(1 / program.row_norms) @ program.constraints)
    blocks = [np.zeros((A.shape[0], 0))]  # so that there is a block even if there is no cone
    for part in face_cones:
        blocks.append(_restricted_columns(sp.csr_array(A[:, part.span]), part))
    return np.hstack(blocks)


def _restricted_columns(A: Any, part: _FaceCone) -> Array:
    """Restate one cone's columns A on the face. For a matrix, row i becomes Vᴴ Aᵢ V, flattened."""
    V = part.basis
    if not part.cone.is_matrix:
        return sp.csr_array(A @ V).toarray()
    if part.pattern is not None:
        # Entry (j, k) of Aᵢ adds its multiple of conj(row j of V)ᵀ (row k of V).
        products = V[part.pattern.rows].conj()[:, :, None] * V[part.pattern.columns][:, None, :]
        entries = A[:, ::2] + 1j * A[:, 1::2] if part.cone.width == 2 else A
        return (entries @ products.reshape(len(products), -1)).view(float)
    order = len(V)
    restricted = np.zeros((A.shape[0], part.cone.dimension))
    for row in np.flatnonzero(np.diff(A.indptr)):
        stored = slice(A.indptr[row], A.indptr[row + 1])
        positions, component = np.divmod(A.indices[stored], part.cone.width)
        i, j = np.divmod(positions, order)
        values = A.data[stored]
        if part.cone.width == 2:
            values = values * 1j**component  # the component is 0 for real, and 1 for imaginary
        if len(values) > order:
            product = V.conj().T @ (sp.coo_array((values, (i, j)), (order, order)) @ V)
        else:  # with few entries, use only the rows of V that they meet
            product = (V[i].conj().T * values) @ V[j]
        restricted[row] = hermitian_part(product).ravel().view(float)
    return restricted


def _largest_row_norm(B: Array) -> float:
    """Return the norm of B's longest row, or 0 if it has none."""
    return np.linalg.norm(B, axis=1).max(initial=0)


def _independent_rows(B: Array, size: float, error: float) -> tuple[Array, Array]:
    """Return an orthonormal basis of B's rows, without the directions that the solver's error made.

    Those are the directions whose singular value is negligible beside `size`. The second result
    holds the others' singular values, as shares of it.
    """
    _, singular_values, directions = np.linalg.svd(B, full_matrices=False)
    is_kept = singular_values > rank_threshold(error) * size
    return directions[is_kept], singular_values[is_kept] / size


def least_pivot(whole: ConeProgram, bases: Sequence[Any], error: float, among: set[int]) -> float:
    """How firmly the constraints determine the cones with these numbers, within this face.

    That is their least singular value that counts, or 0 if feasible points of the face differ.
    An unknown is determined if its unit vector lies in the span of the constraints, so that its
    projection on that span has length 1. We add up what the squared lengths lack of that.
    """
    face_cones = _face_cones(whole, bases)
    B = _restricted_constraints(whole, face_cones)
    rows, pivots = _independent_rows(B, _largest_row_norm(B), error)
    is_asked = np.array([part.number in among for part in face_cones], bool)
    asked_columns = np.repeat(is_asked, [part.cone.dimension for part in face_cones])
    unknowns = sum(part.cone.packing().shape[0] for part in face_cones if part.number in among)
    squared_projections = np.sum(rows[:, asked_columns] ** 2)
    return float(pivots.min(initial=1.0)) if unknowns - squared_projections <= _DETERMINED else 0.0


def face_of(whole: ConeProgram, point: Array, bases: Sequence[Any], error: float) -> OptimalFace:
    """Build the small program whose points are those of the face with these bases.

    Whatever the solution holds outside the bases is left as it is, so the constraints stay met.
    """
    face_cones = _face_cones(whole, bases)
    conic = [part for part in face_cones if part.cone.kind != "free"]
    free = [part for part in face_cones if part.cone.kind == "free"]

    # A move must keep B Δx + F Δf = 0. The free variables absorb what they can, with Δf = -F⁺B Δx,
    # and the rest constrains Δx.
    B = _restricted_constraints(whole, conic)
    F = _restricted_constraints(whole, free)
    absorbed = np.linalg.pinv(F, _FREE_RANK_TOLERANCE) @ B
    rows, _ = _independent_rows(B - F @ absorbed, _largest_row_norm(B), error)

    blocks = [_restricted_point(part, point) for part in conic]
    centre = np.concatenate(blocks) if blocks else np.zeros(0)
    cones = tuple(part.cone for part in conic)
    no_cost = sp.csr_array((1, len(centre)))
    face = ConeProgram(cones, no_cost, sp.csr_array(rows), rows @ centre)

    def expand(other: Array) -> Array:
        x = point.copy()
        x[whole.columns("free")] -= absorbed @ (other - centre)
        for part, change in zip(conic, face.blocks(other - centre), strict=True):
            moved = part.basis @ change
            if part.cone.is_matrix:
                moved = moved @ part.basis.conj().T
            x[part.span] += moved.ravel().view(float)
        return x

    return OptimalFace(face, centre, [part.number for part in conic], expand)


def _restricted_point(part: _FaceCone, point: Array) -> Array:
    """Return a whole point's coordinates in one cone of the face: Vᴴ X V for a matrix."""
    V = part.basis
    entries = point[part.span]
    if not part.cone.is_matrix:
        return entries @ V
    X = Cone(part.cone.kind, len(V)).shaped(entries)
    return hermitian_part(V.conj().T @ X @ V).ravel().view(float)
