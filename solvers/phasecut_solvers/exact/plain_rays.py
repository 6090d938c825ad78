"""Rays that the signs and zeros of the data show, with no solver (Zhu, Pataki and Tran-Dinh, 2019).

Each is semidefinite and gains at least 0. So it exposes a face of the other side, or shows by a
positive gain that the other side is infeasible.
"""

from collections import defaultdict

from flint import fmpq

from .definiteness import congruences_on
from .rationals import Key, Vector, combined, keys_of
from .subspaces import LABEL, Party, Subspaces


def plain_ray(spaces: Subspaces, party: Party) -> Vector:
    """The sum of this side's plain rays, which is empty if it has none."""
    rays = _semidefinite_rows(spaces) if party is Party.DUAL else _idle_diagonals(spaces)
    return combined((1, ray) for ray in rays)


def _semidefinite_rows(spaces: Subspaces) -> list[Vector]:
    """Equations ⟨A, X⟩ = b with A ⪰ 0 and b ≤ 0, or the negatives of those."""
    rays = []
    for row in spaces.rows:
        diagonal = {key[:2]: v for key, v in row.items() if key[1] == key[2] and key[0] != LABEL}
        signs = {1 if value > 0 else -1 for value in diagonal.values()}
        if Party.DUAL.weight in row or len(signs) != 1:
            continue
        if all(i == j or ((k, i) in diagonal and (k, j) in diagonal) for k, i, j in row):
            ray = combined([(signs.pop(), row)])
            if congruences_on({}, ray, spaces.orders) is not None:
                rays.append(ray)
    return rays


def _idle_diagonals(spaces: Subspaces) -> list[Vector]:
    """Diagonal entries of X that are in no equation, and cost at most 0."""
    costs = [row for row in spaces.rows if Party.DUAL.weight in row]
    if len(costs) != 1:
        return []
    (cost,) = costs
    used = set(keys_of(row for row in spaces.rows if row is not cost))
    diagonal = ((k, i, i) for k, order in spaces.own_orders.items() for i in range(order))
    gains = {key: -cost.get(key, 0) / cost[Party.DUAL.weight] for key in diagonal}
    idle = (key for key in gains if key not in used and gains[key] >= 0)
    return [{key: fmpq(1), Party.PRIMAL.gain: gains[key]} for key in idle]


def split_variables_ray(spaces: Subspaces) -> Vector:
    """A primal ray on the pairs of scalars that stand only as their difference: a free variable."""
    columns: dict[Key, list[tuple[int, fmpq]]] = defaultdict(list)
    for number, row in enumerate(spaces.rows):
        for key, value in row.items():
            if key[0] >= 0 and spaces.orders[key[0]] == 1:
                columns[key].append((number, value))
    owners = {tuple(column): key for key, column in columns.items()}
    opposites = {key: tuple((k, -v) for k, v in column) for key, column in columns.items()}
    pairs = ((key, owners[column]) for key, column in opposites.items() if column in owners)
    return combined((1, dict.fromkeys(pair, fmpq(1))) for pair in pairs)
