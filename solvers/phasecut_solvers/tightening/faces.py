"""The optimal face of a solution, as a small cone program of its own.

Every optimum has X = V Y Vᴴ with Y ⪰ 0, where V spans the optimum of highest rank. The constraints
on Y repeat each other, so they are replaced by an orthonormal basis.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..checks import rank_threshold
from ..numerics import Array, Cone, ConeProgram, hermitian_part
from ..problems import Optimum
from ..support import require_bytes


@dataclass(frozen=True)
class Face:
    """The `program` has no cost, and `centre` is the given solution in it."""

    program: ConeProgram
    centre: Array
    #: From a point of the face to one of the whole problem.
    expand: Callable[[Array], Array]


class _Piece(NamedTuple):
    """A cone of the face, its part of the centre, and its map into a span of the whole vector."""

    cone: Cone
    centre: Array
    span: slice
    basis: Array


def face_of(whole: Optimum, gap: float) -> Face:
    """What lies below the rank threshold is held as it is, so the constraints stay met."""
    program, threshold = whole.program, rank_threshold(gap)
    A = sp.csr_array(sp.diags_array(1 / program.row_norms) @ program.constraints)
    pieces = [piece for piece in _pieces(whole, threshold) if piece.cone.order]
    width = sum(piece.cone.dimension for piece in pieces)
    require_bytes(40.0 * A.shape[0] * width, "solution: its optimal face", "Use a smaller problem.")
    B = np.hstack(
        [np.zeros((A.shape[0], 0)), *(_restricted(A[:, piece.span], piece) for piece in pieces)]
    )
    free = np.flatnonzero(program.columns("free"))
    absorb = np.linalg.pinv(F := A[:, free].toarray(), 1e-10) @ B  # what the free variables take up
    values, directions = np.linalg.svd(B - F @ absorb, full_matrices=False)[1:]
    rows = directions[values > threshold * np.linalg.norm(B, axis=1).max(initial=0)]
    centre = np.concatenate([np.zeros(0), *(piece.centre for piece in pieces)])
    cones = tuple(piece.cone for piece in pieces)
    face = ConeProgram(cones, sp.csr_array((1, width)), sp.csr_array(rows), rows @ centre)

    def expand(point: Array) -> Array:
        x = whole.point.copy()
        x[free] -= absorb @ (point - centre)
        for piece, change in zip(pieces, face.blocks(point - centre), strict=True):
            moved = piece.basis @ change
            x[piece.span] += (
                (moved @ piece.basis.conj().T if piece.cone.is_matrix else moved)
                .ravel()
                .view(float)
            )
        return x

    return Face(face, centre, expand)


def _pieces(whole: Optimum, threshold: float) -> Iterator[_Piece]:
    program = whole.program
    least = threshold * program.natural_size
    for cone, start, x in zip(
        program.cones, program.starts, program.blocks(whole.point), strict=False
    ):
        span = slice(start, start + cone.dimension)
        if cone.is_matrix:
            values, vectors = np.linalg.eigh(x)
            kept = (values > threshold * values[-1]) & (values[-1] > least)
            centre = np.diag(values[kept]).astype(x.dtype).ravel().view(float)
            yield _Piece(Cone(cone.kind, int(kept.sum())), centre, span, vectors[:, kept])
        elif cone.kind == "nonnegative":
            kept = x > least
            yield _Piece(
                Cone(cone.kind, int(kept.sum())),
                x[kept],
                span,
                sp.eye_array(len(x), format="csc")[:, kept],
            )
        elif cone.kind == "second-order" and x[0] > least:  # it may only grow or shrink
            size = np.linalg.norm(x)
            yield _Piece(Cone("nonnegative", 1), np.array([size]), span, x[:, None] / size)


def _restricted(A: Any, piece: _Piece) -> Array:
    """The constraints' columns for a piece: Vᴴ Aᵢ V for a matrix."""
    V = piece.basis
    if not piece.cone.is_matrix:
        return sp.csr_array(A @ V).toarray()
    B, width = np.zeros((A.shape[0], piece.cone.dimension)), piece.cone.width
    for row, start, stop in zip(B, A.indptr, A.indptr[1:], strict=False):
        entries, part = np.divmod(A.indices[start:stop], width)
        i, j = np.divmod(entries, len(V))
        values = A.data[start:stop] * 1j**part if width == 2 else A.data[start:stop]
        if len(values) > len(V):
            part = V.conj().T @ (sp.coo_array((values, (i, j)), (len(V), len(V))) @ V)
        else:
            part = (V[i].conj().T * values) @ V[j]
        row[:] = hermitian_part(part).ravel().view(float)
    return B
