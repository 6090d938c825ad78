"""Bounds on a general SDP's optimum, where they can be proved.

A solver's y and x are only nearly feasible. Each is moved to a point that is feasible beyond the
doubt of rounding errors, if such a move can be found; otherwise that side stays unproved.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from ..numerics import Array, ConeProgram
from ..support import clock

_ROUNDING = 16 * np.finfo(float).eps
_LSQR_STEPS = 200


def traces(program: ConeProgram, vector: Array) -> Array:
    """The inner product with the identity, for each of `program.margins`."""
    return np.concatenate(
        [
            [block.trace().real] if cone.is_matrix else block[cone.centre()]
            for cone, block in zip(program.cones, program.blocks(vector), strict=True)
        ]
    )


def _norms(program: ConeProgram, vector: Array) -> Array:
    """At least the spectral norm, for each of `program.margins`."""
    norms: list[Any] = []
    for cone, block in zip(program.cones, program.blocks(vector), strict=True):
        sizes = np.abs(block)
        if cone.is_matrix or cone.kind == "second-order":
            norms.append([sizes.sum(axis=0).max()])
        else:
            norms.append(sizes[cone.centre()])
    return np.concatenate(norms)


def _least_squares(matrix: Any, target: Array) -> Array:
    if not matrix.nnz or not clock.affords(100.0 * _LSQR_STEPS * matrix.nnz):
        return np.zeros(matrix.shape[1])
    return spla.lsqr(matrix, target, atol=1e-15, btol=1e-15, conlim=0, iter_lim=_LSQR_STEPS)[0]


def proved_lower_bound(program: ConeProgram, y: Array, margins: Array) -> float:
    """bᵀy for a feasible y near this one, whose slack has these margins; or -inf.

    If Aᵀw lies inside the cones then y - t w is feasible for a large enough t. Such a w exists
    exactly where the constraints bound the trace.
    """
    A, free = program.constraints, np.flatnonzero(program.columns("free"))
    moved = _with_right_signs(program, y + _least_squares(A[:, free].T, program.slack(y)[free]))
    if not np.array_equal(moved, y):
        y, margins = moved, program.margins(program.slack(moved))

    def settled(y: Array) -> bool:
        """Whether the equations of the free variables hold, to rounding."""
        sizes = np.abs(program.c[free]) + np.abs(y) @ abs(A[:, free])
        return bool(np.all(np.abs(program.slack(y)[free]) <= _ROUNDING * sizes.max(initial=0)))

    margins = margins - _ROUNDING * _norms(program, np.abs(program.c) + np.abs(y) @ abs(A))
    if not settled(y):
        return -np.inf
    if not (short := margins < 0).any():
        return float(program.rhs @ y)
    for w in _inward_directions(program):
        gains = program.margins(w @ A) - _ROUNDING * _norms(program, np.abs(w) @ abs(A))
        if gains[short].min() > 0:
            step = np.max(-margins[short] / gains[short]) * (1 + 1e-9)
            if np.all(margins + step * gains >= 0) and settled(y - step * w):  # Weyl's inequality
                return float(program.rhs @ (y - step * w))
    return -np.inf


def _with_right_signs(program: ConeProgram, y: Array) -> Array:
    """Clip the multipliers of inequalities: rows with a slack that has no cost and no other row."""
    columns = np.flatnonzero(program.columns("nonnegative"))
    part = sp.csc_array(program.constraints[:, columns])
    lone = part.indptr[:-1][(np.diff(part.indptr) == 1) & (program.c[columns] == 0)]
    wrong = part.indices[lone][part.data[lone] * y[part.indices[lone]] > 0]
    return np.where(np.isin(np.arange(len(y)), wrong), 0.0, y)


def _inward_directions(program: ConeProgram) -> Iterator[Array]:
    """Each w that brings Aᵀw nearest to the identity, from ever more of the constraints."""
    entries, count = sp.coo_array(program.constraints), len(program.rhs)
    at, identity = program.locate(entries.col), program.identity()
    in_matrix = program.columns("symmetric", "hermitian")[entries.col]
    tried = []
    for barred in (at.row != at.column, ~in_matrix, np.zeros(entries.nnz, bool)):
        rows = np.setdiff1d(np.arange(count), entries.row[barred])
        if len(rows) and rows.tolist() not in tried:
            tried.append(rows.tolist())
            part = sp.diags_array(1 / program.row_norms[rows]) @ program.constraints[rows]
            used, w = np.unique(part.indices), np.zeros(count)
            w[rows] = _least_squares(part[:, used].T, identity[used]) / program.row_norms[rows]
            yield w


def proved_upper_bound(program: ConeProgram, x: Array, margins: Array) -> float:
    """cᵀx for a feasible x near this one, which has these margins; or inf.

    x is projected onto the equations, and must then still lie inside the cones.
    """
    if margins.min(initial=1) <= 0:
        return np.inf
    A = sp.diags_array(1 / program.row_norms) @ program.constraints
    b, used = program.rhs / program.row_norms, np.unique(A.indices)
    moved = x.copy()
    moved[used] += _least_squares(A[:, used], b - A @ x)
    if np.any(
        np.abs(b - A @ moved) > _ROUNDING * (abs(A) @ np.abs(moved) + np.abs(b)).max(initial=0)
    ):
        return np.inf
    inside = np.all(program.margins(moved) >= _ROUNDING * _norms(program, moved))
    return float(program.c @ moved) if inside else np.inf
