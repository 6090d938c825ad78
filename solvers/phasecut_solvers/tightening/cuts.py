"""Constraints that every X = w wᵀ of a quadratic problem meets, and the relaxation may not."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..numerics import Array
from ..problems import Quadratic, outer_rows, symmetric_rows
from ..support import clock

# A cut is worth adding once it is violated by this much, with its factors of norm 1.
_VIOLATED = 1e-6
# The signs of (i, j, k) in the four triangle inequalities, up to a common one.
_TRIANGLE_SIGNS = np.array([[1, 1, 1], [1, 1, -1], [1, -1, 1], [1, -1, -1]])


class Cut(NamedTuple):
    """The constraint `row` · X ≤ 0, or = 0 if `sense` is 0. Its label identifies it."""

    label: str
    row: Any
    sense: int


def violated_cuts(problem: Quadratic, X: Array, most: int) -> list[Cut]:
    """Up to `most` of each kind, the most violated first."""
    if problem.paired:
        return []
    return _triangles(problem, X, most) + _products(problem, X, most)


def _largest(values: Array, most: int) -> Array:
    found = np.flatnonzero(values > _VIOLATED)
    return found[np.argsort(-values[found], kind="stable")[:most]]


def _triangles(problem: Quadratic, X: Array, most: int) -> list[Cut]:
    """Three signs never add up to zero, so (± sᵢ ± sⱼ ± sₖ)² ≥ 1. The 1 of w counts as a sign."""
    signs = np.flatnonzero(np.append(problem.binary, True)[: len(X)])
    S, labels = X[np.ix_(signs, signs)], (*problem.labels, "1")
    found = [np.zeros((0, 5))]
    for i in range(len(signs) - 2):
        if clock.expired():
            break
        near, rest = S[i, i + 1 :], S[i + 1 :, i + 1 :]
        for kind, (_, b, c) in enumerate(_TRIANGLE_SIGNS):
            excess = np.triu(-S[i, i] - b * near[:, None] - c * near - b * c * rest, 1).ravel()
            # A few per corner spreads the cuts out, so that they do not repeat each other.
            at = _largest(excess, 1 + 2 * most * (len(near)) // len(signs) ** 2)
            j, k = np.divmod(at, len(near))
            found.append(
                np.column_stack([excess[at], 0 * j + kind, 0 * j + i, i + 1 + j, i + 1 + k])
            )
    table, cuts = np.vstack(found), []
    for kind, *corners in table[_largest(table[:, 0], most), 1:].astype(int):
        at, sign = signs[corners], _TRIANGLE_SIGNS[kind]
        # With sᵢ² = 1 that is 1 + Σ ± sᵢ sⱼ ≥ 0, and the 1 is written as the first corner's square.
        entries = (np.eye(3) - np.outer(sign, sign)) / 2 - np.diag([1.0, 0, 0])
        columns = (at[:, None] * len(X) + at).ravel()
        row = sp.csr_array((entries.ravel(), (0 * columns, columns)), (1, X.size))
        terms = "".join(
            f" {'+' if s > 0 else '-'} {labels[k]}" for s, k in zip(sign, at, strict=True)
        )
        cuts.append(Cut(f"triangle ({terms[3:]})² ≥ 1", row, 1))
    return cuts


def _linear_forms(problem: Quadratic) -> tuple[Any, Array, list[str]]:
    """Rows g with gᵀw ≥ 0, or = 0 where the sense is 0: the linear constraints, scaled."""
    form, i, j, value = problem.entries
    last, count = problem.order - 1, problem.rows.shape[0]
    rows = np.setdiff1d(np.arange(1, count), form[(i < last) & (j < last)])
    edge = j == last
    G = sp.csr_array(
        (-value[edge] * (1 + (i[edge] < last)), (form[edge], i[edge])), (count, last + 1)
    )[rows]
    G = sp.csr_array(sp.diags_array(1 / np.sqrt((G * G).sum(axis=1))) @ G)
    labels = [_written(G[[k]], problem.labels, number) for k, number in enumerate(rows)]
    return G, problem.senses[rows - 1], labels


def _written(g: Any, labels: tuple[str, ...], number: int) -> str:
    own = g.indices[g.indices < len(labels)]
    if len(own) != 1:
        return f"linear constraint {number}"
    return f"{'lower' if g[0, own[0]] > 0 else 'upper'} bound on {labels[own[0]]} ({number})"


def _products(problem: Quadratic, X: Array, most: int) -> list[Cut]:
    """A product of non-negative terms is non-negative, and zero times anything is zero.

    This is Sherali and Adams's reformulation-linearisation.
    """
    if problem.is_homogeneous:
        return []
    G, senses, labels = _linear_forms(problem)
    eye, signs = sp.eye_array(len(X), format="csr"), np.flatnonzero(problem.binary)
    ones = eye[[len(X) - 1] * len(signs)]
    named = np.array(labels, object)
    positive, names = G[senses == 1], named[senses == 1].tolist()
    limits = [f"(1 {side} {problem.labels[k]})" for side in "+-" for k in signs]
    others = sp.csr_array(
        sp.vstack([positive, (ones + eye[signs]) / 2, (ones - eye[signs]) / 2], "csr")
    )
    cuts = []
    for sense, left, right, left_names, right_names in (
        (1, positive, others, names, names + limits),
        (0, G[senses == 0], eye[:-1], named[senses == 0].tolist(), problem.labels),
    ):
        products = (right @ (left @ X).T).T
        excess = np.triu(-products, 1) if sense else np.abs(products)
        a, b = np.divmod(_largest(excess.ravel(), most), right.shape[0])
        rows = symmetric_rows(-outer_rows(left[a], right[b]))
        cuts += [
            Cut(f"product {left_names[p]} × {right_names[q]}", rows[[k]], sense)
            for k, (p, q) in enumerate(zip(a, b, strict=True))
        ]
    return cuts
