"""Merge a free variable that was written as a difference of two non-negative ones.

The two slacks z⁺ and z⁻ then add up to zero, so the dual has no interior, and an interior-point
method drives both halves towards infinity.
"""

import numpy as np
import scipy.sparse as sp

from ..numerics import NOISE, Array, ConeProgram, vanishing
from ..support import counted
from .presolve_step import TracedReduction, VariableSelection


class MergedVariables(VariableSelection):
    """A step that merges scalar variables whose columns are multiples of each other.

    Column `others[k]` is `ratios[k]` times column `leaders[k]`, cost included. Each leader is free
    afterwards, and stands for itself and its multiples.
    """

    def __init__(self, before: ConeProgram, leaders: Array, others: Array, ratios: Array) -> None:
        self._leaders = leaders
        self._others = others
        self._ratios = ratios
        # One negative multiple of each non-negative leader will hold its negative part.
        candidates = np.flatnonzero((ratios < 0) & ~before.columns("free")[leaders])
        _, first_of_each_leader = np.unique(leaders[candidates], return_index=True)
        self._negative_parts = candidates[first_of_each_leader]
        super().__init__(before, others, leaders[self._negative_parts])
        self.summary = f"{counted(len(np.unique(leaders)), 'split variable')} merged"

    def _x_back(self, x: Array) -> Array:
        """Split each merged variable into its positive and negative parts."""
        whole = super()._x_back(x)
        leaders = self._leaders[self._negative_parts]
        others = self._others[self._negative_parts]
        whole[others] = np.minimum(whole[leaders], 0) / self._ratios[self._negative_parts]
        whole[leaders] = np.maximum(whole[leaders], 0)
        return whole

    def _x_forward(self, x: Array) -> Array:
        """Add each multiple to its leader."""
        x = x.copy()
        np.add.at(x, self._leaders, self._ratios * x[self._others])
        return x[self.columns]


def merged_variables(program: ConeProgram) -> TracedReduction:
    """Merge each set of proportional scalar columns that can take either sign together."""
    is_free = program.columns("free")
    scalars = np.append(np.flatnonzero(is_free), np.flatnonzero(program.columns("nonnegative")))
    if len(scalars) < 2:
        return TracedReduction(program)
    leaders, others, ratios = _multiples(sp.csc_array(program.rows.tocsr()[:, scalars]))
    leaders, others = scalars[leaders], scalars[others]
    wanted = is_free[leaders] | np.isin(leaders, leaders[ratios < 0])
    if not wanted.any():
        return TracedReduction(program)

    leaders, others, ratios = leaders[wanted], others[wanted], ratios[wanted]
    identity = sp.eye_array(len(is_free), format="csr")
    suggested = identity[others] - sp.diags_array(ratios) @ identity[leaders]
    found = vanishing(program.table[:, :-1].T, others, suggested)
    holds = np.isin(others, found.rows)
    wanted = holds & (is_free[leaders] | np.isin(leaders, leaders[holds & (ratios < 0)]))
    if not wanted.any():
        return TracedReduction(program)
    step = MergedVariables(program, leaders[wanted], others[wanted], ratios[wanted])
    step.takes_last_bits_as_zero = bool(found.is_rounded[wanted[holds]].any())
    return step


def _multiples(matrix: sp.csc_array) -> tuple[Array, Array, Array]:
    """Suggest the columns that are multiples of an earlier one.

    Returns (k,) arrays `leaders`, `others` and `ratios`, such that column `others[i]` is
    `ratios[i]` times column `leaders[i]`.
    """
    matrix.sort_indices()
    used = np.flatnonzero(np.diff(matrix.indptr) > 0)
    if len(used) < 2:
        return used[:0], used[:0], np.zeros(0)
    # Once each is divided by its first entry, columns that are multiples become equal.
    first_entries = matrix.data[matrix.indptr[used]]
    normalised = sp.csc_array(matrix[:, used] @ sp.diags_array(1 / first_entries))

    # Equal columns have the same product with a random vector, so sorting brings them together.
    fingerprints = np.random.default_rng(0).uniform(1, 2, matrix.shape[0]) @ normalised
    order = np.argsort(fingerprints, kind="stable")
    ascending = fingerprints[order]
    differs_from_previous = np.diff(ascending) > NOISE * np.abs(ascending[1:])
    starts_a_set = np.append(True, differs_from_previous)
    earliest_of_set = np.minimum.reduceat(order, np.flatnonzero(starts_a_set))
    leaders = earliest_of_set[np.cumsum(starts_a_set) - 1]
    is_follower = order != leaders
    others, leaders = order[is_follower], leaders[is_follower]
    return used[leaders], used[others], first_entries[others] / first_entries[leaders]
