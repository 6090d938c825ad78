"""Constraints that every X = w wᵀ of a quadratic problem meets, and the relaxation may not."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..numerics import Array
from ..problems import Quadratic, outer_rows, symmetric_rows
from ..support import clock

# A cut is worth adding once it is violated by this much, with its factors of norm 1.
_VIOLATED = 1e-5
_EXCHANGES = 4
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
    return _odd_sums(problem, X, most) + _products(problem, X, most)


def _largest(values: Array, most: int) -> Array:
    found = np.flatnonzero(values > _VIOLATED)
    return found[np.argsort(-values[found], kind="stable")[:most]]


def _odd_sums(problem: Quadratic, X: Array, most: int) -> list[Cut]:
    """An odd number of signs never adds up to zero, so (± sᵢ ± sⱼ ± …)² ≥ 1. The 1 is a sign too.

    Triangles are all tried. Once few are violated, those that are tightest grow into pentagons.
    """
    signs = np.flatnonzero(np.append(problem.binary, True)[: len(X)])
    S, labels = X[np.ix_(signs, signs)], (*problem.labels, "1")
    table = _tightest_triangles(S, most)
    found = [(corners, sign) for square, corners, sign in table if square < S[0, 0] - _VIOLATED]
    if len(found) < len(S) and len(S) >= 5:
        found += _pentagons(S, table, most // 2)
    cuts = {}
    for corners, sign in found:
        at, sign = signs[np.sort(corners)], sign[np.argsort(corners)] * sign[corners.argmin()]
        # With every sᵢ² = 1 the squares add up to a constant, which the first one stands for.
        entries = (np.eye(len(at)) - np.outer(sign, sign)) / 2
        entries[0, 0] = (1 - len(at)) / 2
        columns = (at[:, None] * len(X) + at).ravel()
        row = sp.csr_array((entries.ravel(), (0 * columns, columns)), (1, X.size))
        terms = "".join(
            f" {'+' if s > 0 else '-'} {labels[k]}" for s, k in zip(sign, at, strict=True)
        )
        label = f"{'triangle' if len(at) == 3 else 'pentagon'} ({terms[3:]})² ≥ 1"
        cuts[label] = Cut(label, row, 1)
    return list(cuts.values())


_Sum = tuple[float, Array, Array]  # the square of a sum, its terms and their signs


def _tightest_triangles(S: Array, most: int) -> list[_Sum]:
    found = [np.zeros((0, 5))]
    for i in range(len(S) - 2):
        if clock.expired():
            break
        near, rest = S[i, i + 1 :], S[i + 1 :, i + 1 :]
        j, k = np.triu_indices(len(near), 1)
        # A few per corner spreads the cuts out, so that they do not repeat each other.
        count = min(1 + 2 * most * len(near) // len(S) ** 2, len(j))
        for kind, (_, b, c) in enumerate(_TRIANGLE_SIGNS):
            squares = 3 * S[i, i] + 2 * (b * near[j] + c * near[k] + b * c * rest[j, k])
            at = np.argpartition(squares, count - 1)[:count]
            found.append(
                np.column_stack(
                    [squares[at], 0 * at + kind, 0 * at + i, i + 1 + j[at], i + 1 + k[at]]
                )
            )
    table = np.vstack(found)
    return [
        (row[0], row[2:].astype(int), _TRIANGLE_SIGNS[int(row[1])])
        for row in table[np.argsort(table[:, 0])[:most]]
    ]


def _pentagons(S: Array, triangles: list[_Sum], most: int) -> list[tuple[Array, Array]]:
    """Add the best two terms to each triangle; then drop the two oldest, and do so again."""
    n, found = len(S), []
    doubled = np.block([[S, -S], [-S, S]])  # each term with either sign
    same = np.equal.outer(*[np.arange(2 * n) % n] * 2)
    for _, corners, sign in triangles:
        for _ in range(_EXCHANGES * (not clock.expired())):
            corners, sign = corners[-3:], sign[-3:]
            pull = sign @ S[corners]
            gains = np.append(pull, -pull)
            gains[[*corners, *(corners + n)]] = np.inf
            pairs = np.where(same, np.inf, gains[:, None] + gains + doubled)
            added = np.array(np.divmod(pairs.argmin(), 2 * n))
            square = pull[corners] @ sign + 2 * S[0, 0] + 2 * pairs.min()
            corners, sign = np.append(corners, added % n), np.append(sign, 1 - 2 * (added // n))
            found.append((S[0, 0] - square, corners, sign))
    return [found[k][1:] for k in _largest(np.array([excess for excess, *_ in found]), most)]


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
