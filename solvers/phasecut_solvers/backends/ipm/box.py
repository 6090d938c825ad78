"""How far a fill can lie from a given one, if each power is only known to lie in an interval.

In the letters of `problems.reduced`, with the given fill as the origin, the lifted question is

    maximise ⟨Q, W⟩   over W ⪰ 0 with W[d, d] = 1 and low ≤ p(W) ≤ high.

Its dual minimises α·high - β·low + t, with c ∘ y = α - β and S(y, t) ⪰ Q. The dual is feasible from
the start, so each y gives a bound.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ...numerics import Array, cholesky, cholesky_inverse, hermitian_part, inner
from ...problems import ReducedForm
from .reduced_schur import Solve, schur_system
from .steps import advance, step_to_boundary

_SIDES = np.array([[1.0], [-1.0]])


def box_duals(form: ReducedForm, low: Array, high: Array, metric: Array) -> Iterator[Array]:
    """Each iterate's y, with Q = Diag(metric, 0), until the gap is 2 %."""
    order, c = len(form.gap) + 1, form.counts
    Q, ends = np.diag(np.append(metric, 0.0)), np.array([high, -low])
    if (margin := form.interior[1]) <= 0:
        return
    y, t = np.full(len(c), 2 * metric.max() / margin), 4 * metric.max() / margin
    W = np.diag(np.append(np.full(order - 1, 0.1 / order), 1.0))
    # Row 0 is for the upper ends, and row 1 for the lower ones.
    room = np.abs(ends - _SIDES * form.powers(W)) + (high - low)
    prices = np.maximum(_SIDES * c * y, 0) + inner(W, form.slack(y, t) - Q) / order / room
    prices[0] = prices[1] + c * y
    build = schur_system(form)
    root_W, root_S = cholesky(W), cholesky(S := form.slack(y, t) - Q)
    while root_W is not None and root_S is not None:
        yield y
        p, gap = form.powers(W), inner(W, S) + inner(room, prices)
        excess = ends - _SIDES * p - room
        if gap < 0.02 * inner(Q, W) and abs(inner(excess, prices)) < 0.02 * inner(Q, W):
            return
        S_inverse, diagonal = cholesky_inverse(root_S), 1 / (prices / room).sum(axis=0)
        if (solve := build(W, S_inverse, diagonal)) is None:
            return
        direction = partial(_direction, form, solve, W, S_inverse, room, prices, excess, diagonal)
        second, product, target = np.zeros_like(W), np.zeros_like(room), 0.0
        for share in (1.0, 0.9):  # Mehrotra's predictor, then his corrector
            d_W, d_S, d_y, d_t, d_room, d_prices = direction(target, second, product)
            primal = share * step_to_boundary(
                W, root_W, d_W, 1 / max(np.max(-d_room / room), share)
            )
            dual = share * step_to_boundary(
                S, root_S, d_S, 1 / max(np.max(-d_prices / prices), share)
            )
            reached = inner(W + primal * d_W, S + dual * d_S)
            reached += inner(room + primal * d_room, prices + dual * d_prices)
            target = gap / (order + room.size) * np.clip(reached / gap, 0.2, 1) ** 2
            second, product = d_W @ d_S @ S_inverse, d_room * d_prices
        primal, root_W = advance(W, d_W, primal)
        dual, root_S = advance(S, d_S, dual)
        W, room = W + primal * d_W, room + primal * d_room
        S, y, t, prices = S + dual * d_S, y + dual * d_y, t + dual * d_t, prices + dual * d_prices


def _direction(
    form: ReducedForm,
    solve: Solve,
    W: Array,
    S_inverse: Array,
    room: Array,
    prices: Array,
    excess: Array,
    diagonal: Array,
    target: float,
    second: Array,
    product: Array,
) -> tuple[Array, Array, Array, float, Array, Array]:
    """Newton's step towards W S = target · I and room ∘ prices = target."""
    free = target * S_inverse - second - W
    drift = (target - product - prices * excess) / room - prices
    solved = solve(np.append(form.powers(free) + diagonal * (drift[0] - drift[1]), free[-1, -1]))
    d_y, d_t = solved[:-1] / form.counts, float(solved[-1])
    d_S = form.slack(d_y, d_t)
    d_p = _SIDES * diagonal * (solved[:-1] - drift[0] + drift[1])
    d_W = hermitian_part(free - W @ d_S @ S_inverse)
    return d_W, d_S, d_y, d_t, excess - d_p, drift + prices / room * d_p
