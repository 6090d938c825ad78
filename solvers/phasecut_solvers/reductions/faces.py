"""Restrict a program to the face that its constraints expose.

With E X = 0, every feasible X is V Y Vᴴ for a smaller Y ⪰ 0, where V spans E's null space. Our V
holds a diagonal matrix, so Y is a scaled submatrix of X, and sparse data stay mostly sparse. Where
E shows no rounding, the columns of V are whole numbers times a power of two, and so are exact.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..numerics import (
    EPSILON,
    NOISE,
    ROUNDED_UP,
    Array,
    Cone,
    ConeProgram,
    Inexact,
    cholesky,
    is_proved_definite,
    product,
    program_of,
    vanishing,
)
from ..support import clock, counted
from .exposing import exposing_weights, pivots_of
from .presolve_step import TracedReduction, rounds_exact_rows

# The programs on all faces together may be this many times as large as the first, or this large.
_MOST_GROWTH = 10
_FREE_ENTRIES = 2e6
# The time allowed for one product of entries in restricting the data, in dense flops.
_PRODUCT_FLOPS = 2e3
# The dual of the whole problem may not be attained. Its slack is then brought within this share
# of its size of the cones, by a multiplier of about the reciprocal size.
_DUAL_ACCURACY = 1e-8
# The multipliers that are tried for that, from the least.
_MULTIPLIERS = (0.0, *10.0 ** np.arange(-2, 13))


class Face(TracedReduction):
    """A step that substitutes X = V Y Vᴴ, on the face that these (m,) weights expose.

    The axes outside the mask `is_kept` go. V only leaves them out, unless `bases` has an (n, n)
    matrix for the block's number, of which V is the columns that are kept. `is_rounded` tells
    whether they were found by taking last bits as zero.
    """

    def __init__(
        self,
        before: ConeProgram,
        weights: Array,
        is_kept: Array,
        bases: dict[int, Any],
        is_rounded: bool,
    ) -> None:
        super().__init__(before)
        self._weights, self._is_kept, self._bases = weights, is_kept, bases
        self.takes_last_bits_as_zero = is_rounded
        self.axes = np.flatnonzero(is_kept)
        self._columns = columns = np.flatnonzero(before.layout.entries_within(is_kept))
        counts = np.add.reduceat(is_kept, before.layout.first_axes[:-1], dtype=int)
        cones = [
            cone if cone.kind == "second-order" else Cone(cone.kind, int(count))
            for cone, count in zip(before.cones, counts, strict=True)
            if count
        ]
        if not bases:
            self._onto = sp.eye_array(before.starts[-1], format="csc")[:, columns]
            self.program = before.rearranged(cones, lambda rows: rows[:, columns])
            return
        from_left, from_right = _multiplications(before, bases)
        numbers = Inexact.given if is_rounded else Inexact.exact
        onto = numbers(from_left) @ numbers(from_right[:, columns])
        self._onto = onto.value
        # The imaginary parts on a diagonal are zero by symmetry, and need no deciding.
        at = before.locate(columns)
        onto = onto.times(of_columns=(at.row != at.column) | (at.part == 0))
        rows, relies_on_rounding = product(before.table[:, :-1], onto)
        self.program = program_of(cones, rows.beside(before.table[:, -1:])).symmetrised()
        self.takes_last_bits_as_zero |= bool(relies_on_rounding.any())

    def _x_back(self, x: Array) -> Array:
        """Return X = V Y Vᴴ, the point of the face that the smaller matrix Y stands for."""
        return self._onto @ x

    def _x_forward(self, x: Array) -> Array:
        """Read Y off the principal submatrix of X at the rows where V is diagonal."""
        return x[self._columns] / self._onto[self._columns].diagonal()

    def _y_back(self, y: Array, is_ray: bool) -> Array:
        """Return y - t w, with the least t that brings the slack Z + t E into the cones.

        The solver made Z semidefinite only on the face. The exposing weights w have bᵀw = 0, so
        subtracting them repairs the rest and leaves the dual objective as it is.
        """
        program = self.before
        slack = -(y @ program.constraints) if is_ray else program.slack(y)
        size = float(np.abs(slack).max()) or 1.0
        if not size < np.sqrt(np.finfo(float).max):  # many faces in a row can make t overflow
            return y
        exposing = program.blocks(self._weights @ program.constraints)
        kept_by_block = np.split(self._is_kept, program.layout.first_axes[1:-1])
        needed = 0.0
        for number, (Z, kept) in enumerate(zip(program.blocks(slack), kept_by_block, strict=True)):
            if not kept.all():
                basis = self._bases.get(number, sp.eye_array(len(kept), format="csr"))[:, kept]
                needed = max(needed, _least_multiplier(Z / size, exposing[number], basis))
        return y - needed * size * self._weights


def plain_faces(program: ConeProgram, may_take_last_bits: bool) -> list[Face]:
    """Restrict the program to one plainly exposed face after another, while memory and time last.

    One face can reveal the next, as x₁ = 0 does in x₂ - x₁ + x₃ = 0.
    """
    faces: list[Face] = []
    room = max(_MOST_GROWTH * (program.rows.nnz + program.starts[-1]), _FREE_ENTRIES)
    while room > 0 and not (faces and clock.expired()):
        for weights in exposing_weights(program):
            face = _proved_face(program, weights, room)
            if face is not None and (may_take_last_bits or not face.takes_last_bits_as_zero):
                break
        else:
            break
        faces.append(face)
        program = face.program
        room -= program.rows.nnz + program.starts[-1]
    if faces:
        lost = faces[0].before.layout.axis_count - program.layout.axis_count
        faces[0].summary = f"restricted to a face with {counted(lost, 'dimension')} less"
    return faces


def _proved_face(program: ConeProgram, weights: Inexact, room: float) -> Face | None:
    """The face that these weights expose, or None unless E = Aᵀw is proved to lie in the cones.

    It is None too if no variable would be left, if the data would have more entries than `room`,
    or if our own rounding would make exact data look rounded.
    """
    layout = program.layout
    used = np.unique(weights.joined.indices)
    rows = program.table[used + 1]
    exposing, relies_on_rounding = product(weights[:, used], rows[:, :-1])
    is_rounded = bool(relies_on_rounding.any())
    if exposing.error.nnz and not rows.error.nnz:
        return None
    places, numbers = exposing.joined.indices, exposing.joined.data
    blocks = program.locate(places).block
    axes = layout.left[places]
    if layout.axes_of("free", "second-order")[axes].any():
        return None

    # Where E is diagonal its signs decide. Any other block needs a basis.
    full_blocks = np.unique(blocks[layout.diagonal[axes] != places])
    by_sign = ~np.isin(blocks, full_blocks)
    if np.any(numbers.real[by_sign] <= numbers.imag[by_sign]):
        return None
    is_kept = np.ones(layout.axis_count, bool)
    is_kept[axes[by_sign]] = False
    bases = {}
    for number in full_blocks.tolist():
        part = exposing[:, program.starts[number] : program.starts[number + 1]]
        found = _null_basis(program.cones[number], part)
        if found is None:
            return None
        bases[number], pivots, is_basis_rounded = found
        is_kept[layout.first_axes[number] + pivots] = False
        is_rounded |= is_basis_rounded
    if is_kept.all() or not is_kept.any() or not _is_affordable(program, bases, room):
        return None

    face = Face(program, weights.value.toarray()[0], is_kept, bases, is_rounded)
    if bases and not is_rounded and rounds_exact_rows(program, face.program):
        return None
    return face


def _null_basis(cone: Cone, row: Inexact) -> tuple[Any, Array, bool] | None:
    """Prove the matrix E in this row semidefinite, and find its null space. None means no proof.

    Some *pivot* rows of E must meet in a definite block, and every other row must be a combination
    of them. Returns a sparse (n, n) matrix, whose columns off the pivots span the null space, and
    then the pivots, and whether last bits were taken as zero.
    """
    value, error = (cone.shaped(part.toarray()[0]) for part in (row.value, row.error))
    support = np.flatnonzero((value != 0).any(axis=0) | (error != 0).any(axis=0))
    value, error = value[np.ix_(support, support)], error[np.ix_(support, support)]
    pivots = pivots_of(value)
    if pivots is None:
        return None
    block = np.ix_(pivots, pivots)
    doubts = ROUNDED_UP * (
        np.abs(error[block]).sum(axis=1) + EPSILON * value[block].diagonal().real
    )
    if not is_proved_definite(sp.csr_array(value[block] - np.diag(doubts))):
        return None

    rest = np.setdiff1d(np.arange(len(support)), pivots)
    weights = -np.linalg.solve(value[block], value[np.ix_(pivots, rest)])
    parts = np.ascontiguousarray(weights).view(float)
    parts[np.abs(parts) < NOISE * np.abs(parts).max(initial=0)] = 0
    identity = sp.eye_array(len(support), format="csr")
    vectors = identity[:, rest] + identity[:, pivots] @ sp.csr_array(parts.view(value.dtype))
    E = Inexact(_as_real(value, cone), abs(_as_real(error, cone)))
    found = vanishing(E, cone.width * rest, _as_real(vectors, cone).T.tocsr()[:: cone.width])
    # Exact weights may be too long for floats, so they are tried as they stand.
    if len(found.rows) < len(rest) or product(Inexact.exact(found.weights), E)[0].joined.nnz:
        return None

    vectors = found.weights.T.tocsr()
    if cone.width == 2:
        vectors = vectors[::2] + 1j * vectors[1::2]
    placing = sp.eye_array(cone.order, format="csr")
    untouched = sp.diags_array(np.isin(np.arange(cone.order), support, invert=True) * 1.0)
    basis = placing[:, support] @ vectors @ placing[support[rest]] + untouched
    return sp.csr_array(basis), support[pivots], bool(found.is_rounded.any())


def _as_real(matrix: Any, cone: Cone) -> Any:
    """The sparse matrix by which this one acts on vectors as the cone stores them."""
    matrix = sp.csr_array(matrix)
    if cone.width == 1:
        return matrix
    # A complex entry is stored as (real part, imaginary part), on which i acts as a quarter turn.
    times_i = sp.csr_array([[0.0, -1.0], [1.0, 0.0]])
    return sp.kron(matrix.real, sp.eye_array(2), "csr") + sp.kron(matrix.imag, times_i, "csr")


def _multiplications(program: ConeProgram, bases: dict[int, Any]) -> tuple[Any, Any]:
    """The sparse (N, N) maps X ↦ V X and X ↦ X Vᴴ, which leave blocks without a basis V alone."""
    from_left = [sp.eye_array(cone.dimension) for cone in program.cones]
    from_right = from_left.copy()
    for number, basis in bases.items():
        cone = program.cones[number]
        from_left[number] = _as_real(sp.kron(basis, sp.eye_array(cone.order), "csr"), cone)
        from_right[number] = _as_real(sp.kron(sp.eye_array(cone.order), basis.conj(), "csr"), cone)
    return sp.block_diag(from_left, "csr"), sp.block_diag(from_right, "csr")


def _is_affordable(program: ConeProgram, bases: dict[int, Any], room: float) -> bool:
    """Whether the restricted data have room. A dense row of V fills some of them in."""
    layout = program.layout
    entries = program.rows
    # Entry (j, k) of A reaches as many entries of Vᴴ A V as rows j and k of V have pairs.
    row_lengths = np.ones(layout.axis_count)
    for number, basis in bases.items():
        first, stop = layout.first_axes[number : number + 2]
        row_lengths[first:stop] = np.diff(basis.indptr)
    products = row_lengths[layout.left[entries.col]] * row_lengths[layout.right[entries.col]]
    products_per_row = np.bincount(entries.row, weights=products, minlength=entries.shape[0])
    size = np.minimum(products_per_row, entries.shape[1]).sum()
    return size <= room and clock.affords(_PRODUCT_FLOPS * products_per_row.sum())


def _least_multiplier(Z: Array, E: Array, basis: Any) -> float:
    """Estimate the least t that makes Z + t E as nearly semidefinite as Vᴴ Z V is.

    For a block of non-negative variables, Z and E are vectors and t is exact.
    """
    if Z.ndim == 1:
        return float(np.max(-Z[E > 0] / E[E > 0], initial=0.0))
    on_face = basis.conj().T @ Z @ basis
    violation = -np.linalg.eigvalsh(on_face).min(initial=0.0)
    shifted = Z + (_DUAL_ACCURACY + 2 * violation) * np.eye(len(Z))
    for multiplier in _MULTIPLIERS:
        if cholesky(shifted + multiplier * E) is not None:
            return float(multiplier)
    return 1 / _DUAL_ACCURACY
