"""The length over which each coordinate of a problem matters, seen from its origin.

The lengths d make the terms of each form alike in size: log |Qᵢ[j, k]| + log dⱼ + log dₖ ≈ rᵢ by
weighted least squares (Curtis and Reid, 1972). So they change with the units exactly as the
coordinates do. A term of higher degree has more such factors. A ball's length is its radius,
wherever on or in it the origin lies.
"""

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from ..numerics import Array
from ..relaxations import INEQUALITY, Unrelaxed

#: The mark of a coordinate whose length is known to be 1, such as a sign.
PINNED = -1

# The weight of each kind of evidence, beside 1 for an active constraint. Each is far below the one
# before, so that it counts only where those are silent.
_OBJECTIVE_WEIGHT = 1e-2  # the objective's curvature
_SLOPE_WEIGHT = 1e-4  # the objective's slope
_IDLE_WEIGHT = 1e-6  # inequalities that are not active
_PRESENT_WEIGHT = 1e-10  # the present lengths
# A constraint is active if its value is within this share of its terms from zero.
_ACTIVE = 1e-3
# A constraint's radius below this share of the present lengths is noise of the search for a centre.
_NOISE_OF_CONSTRAINTS = 1e-8
# The objective's radius, or a linear form's distance from its zeros, is noise below this share.
_NOISE_OF_OBJECTIVE = 1e-6
# A term this many times smaller than its form's largest has half the weight, and less below.
_SMALL_TERM = 30.0
# The weights depend on the lengths, so the fit is repeated.
_PASSES = 4


class _Terms:
    """The terms of all the forms. Those of one cone count as one form, as they share a unit.

    Attributes
    ----------
    form : (terms,) int array
        The form that each term belongs to. There are `form_count` forms.
    factors : (terms, D) int array
        The unknown lengths of its factors, or `PINNED`. There are `unknown_count` unknowns.
    logs : (terms,) array
        The logarithm of the absolute value of its coefficient.
    degree : (terms,) int array
        How many of its factors have an unknown length.
    is_slope : (terms,) bool array
        Whether it is linear in a coordinate that some product holds.
    """

    def __init__(self, problem: Unrelaxed, unknowns: Array) -> None:
        terms = problem.expansion.where(np.abs(problem.expansion.value) > problem.expansion.error)
        unknowns = np.append(unknowns, PINNED)  # the 1 in w has length 1
        self.form = problem.leaders[terms.form]
        self.form_count = problem.form_count
        self.factors = unknowns[terms.monomial]
        self.unknown_count = int(unknowns.max()) + 1
        self.logs = np.log(np.abs(terms.value))
        self.degree = np.count_nonzero(self.factors != PINNED, axis=1)

        # PINNED is negative, so the maximum picks the one unknown of a linear term.
        is_multiplied = np.isin(self.factors.max(axis=1), self.factors[self.degree > 1])
        self.is_slope = (self.degree == 1) & is_multiplied

    def scaled(self, log_lengths: Array) -> Array:
        """Return the logarithm of each term's size, where the coordinates have these lengths."""
        padded = np.append(log_lengths, 0.0)  # the index PINNED, -1, reads this log 1
        return self.logs + padded[self.factors].sum(axis=1)

    def largest(self, logs: Array, chosen: Array) -> Array:
        """Find each form's largest of `logs` among the chosen terms, or -inf if it has none."""
        largest = np.full(self.form_count, -np.inf)
        np.maximum.at(largest, self.form[chosen], logs[chosen])
        return largest

    def shares(self, weights: Array) -> Array:
        """Scale the terms' weights so that they add up to 1 for each degree of each form."""
        group = (self.factors.shape[1] + 1) * self.form + self.degree
        totals = np.bincount(group, weights)
        return weights / np.where(totals > 0, totals, 1.0)[group]

    def fitted(self, weights: Array, present: Array) -> Array:
        """Fit the logarithms of the lengths by weighted least squares, from the `present` ones.

        Each term asks that log |coefficient| + Σ log d[factor] - r[form] be zero. The
        unknowns are the steps in log d, and then the forms' sizes r.
        """
        used = np.flatnonzero(weights > 0)
        size_columns = self.unknown_count + self.form[used]
        width = self.factors.shape[1]
        columns = np.concatenate([*self.factors[used].T, size_columns])
        rows = np.tile(np.arange(len(used)), width + 1)
        values = np.repeat([1.0] * width + [-1.0], len(used))
        is_free = columns != PINNED
        shape = (len(used), self.unknown_count + self.form_count)
        design = sp.csr_array((values[is_free], (rows[is_free], columns[is_free])), shape)

        # The ridge holds in place each unknown of which no term says anything.
        is_empty = np.bincount(self.form[used], minlength=self.form_count) == 0
        length_ridge = np.full(self.unknown_count, _PRESENT_WEIGHT)
        size_ridge = np.where(is_empty, 1.0, 0.0)
        ridge = sp.diags_array(np.append(length_ridge, size_ridge))

        weighted = design.T @ sp.diags_array(weights[used])
        normal_matrix = sp.csc_array(weighted @ design + ridge)
        right_side = -(weighted @ self.scaled(present)[used])
        step = spla.spsolve(normal_matrix, right_side, permc_spec="MMD_AT_PLUS_A")
        return present + step[: self.unknown_count]


def rough_lengths(problem: Unrelaxed, unknowns: Array) -> Array:
    """Estimate the (n,) lengths from all terms alike, which needs no earlier guess.

    Coordinates with the same number in `unknowns` get the same length, and `PINNED` ones get 1.
    """
    terms = _Terms(problem, unknowns)
    weights = terms.shares(np.ones(len(terms.logs)))
    is_objective_constant = (terms.form == 0) & (terms.degree == 0)
    weights[is_objective_constant] *= _IDLE_WEIGHT  # it changes no solution
    log_lengths = terms.fitted(weights, np.zeros(terms.unknown_count))
    return _coordinate_lengths(log_lengths, unknowns)


def refined_lengths(problem: Unrelaxed, unknowns: Array, values: Array | None) -> Array:
    """Estimate the (n,) lengths of a problem that is roughly scaled, from the terms that dominate.

    `values` are those of the forms at a first solution, and show which constraints are idle.
    """
    terms = _Terms(problem, unknowns)
    log_lengths = np.zeros(terms.unknown_count)
    for _ in range(_PASSES):
        weights = _term_weights(problem, terms, terms.scaled(log_lengths), values)
        log_lengths = terms.fitted(weights, log_lengths)
    return _coordinate_lengths(log_lengths, unknowns)


def _coordinate_lengths(log_lengths: Array, unknowns: Array) -> Array:
    """Give each coordinate the length of its unknown, or 1 if it is `PINNED`."""
    return np.exp(np.append(log_lengths, 0.0))[unknowns]


def _term_weights(problem: Unrelaxed, terms: _Terms, logs: Array, values: Array | None) -> Array:
    """Weigh each term by the importance of its form, and by its size within that form.

    `logs` are the logarithms of the terms' sizes at the present lengths.
    """
    log_sizes = terms.largest(logs, terms.degree > 0)
    importance = np.ones(terms.form_count)
    if values is not None:
        is_inequality = problem.has_sense(INEQUALITY)
        is_idle = is_inequality & (values < -_ACTIVE * np.exp(log_sizes))
        importance[is_idle] = _IDLE_WEIGHT
    importance[0] = _OBJECTIVE_WEIGHT

    # A deficit of 1 is a term that is `_SMALL_TERM` times smaller than its form's largest.
    deficits = np.where(terms.degree > 0, log_sizes[terms.form] - logs, 0.0) / np.log(_SMALL_TERM)
    weights = np.where(_is_evidence(terms, logs), 1 / (1 + deficits**4), 0.0)
    weights = terms.shares(weights)
    weights *= importance[terms.form]

    in_objective = terms.form == 0
    is_slope_or_constant = terms.is_slope | (terms.degree == 0)
    weights[in_objective & is_slope_or_constant] *= _SLOPE_WEIGHT / _OBJECTIVE_WEIGHT
    return weights


def _is_evidence(terms: _Terms, logs: Array) -> Array:
    """Mark the terms that say something of the lengths.

    The roots of a x² + b x + c reach about max(|b / a|, √|c / a|). Only the term that decides this
    radius counts, since the other is small wherever the origin happens to be a root or a vertex.
    All sizes here are logarithms, so that a quotient is a difference.
    """
    log_a = terms.largest(logs, terms.degree > 1)
    is_curved = np.isfinite(log_a)
    is_slope = terms.is_slope & is_curved[terms.form]
    log_b = terms.largest(logs, is_slope)
    log_c = terms.largest(logs, terms.degree == 0)
    noise = np.full(terms.form_count, np.log(_NOISE_OF_CONSTRAINTS))
    noise[0] = np.log(_NOISE_OF_OBJECTIVE)
    with np.errstate(invalid="ignore"):  # a form may lack any of the three
        radius_by_slope = log_b - log_a
        radius_by_constant = (log_c - log_a) / 2
        distance = log_c - terms.largest(logs, terms.degree == 1)  # from a linear form's zeros

    slope_counts = radius_by_slope > np.maximum(radius_by_constant, noise)
    constant_decides_radius = (radius_by_constant > noise) & ~slope_counts
    constant_counts = np.where(is_curved, constant_decides_radius, distance > noise[0])
    # The objective's constant changes no solution, and counts only where it has no slope.
    slope_counts[0] = radius_by_slope[0] > noise[0]
    constant_counts[0] = is_curved[0] and radius_by_constant[0] > noise[0] and not slope_counts[0]

    is_largest_slope = is_slope & (logs == log_b[terms.form])
    is_largest_constant = (terms.degree == 0) & (logs == log_c[terms.form])
    evidence = (terms.degree > 0) & ~is_slope
    evidence |= is_largest_slope & slope_counts[terms.form]
    evidence |= is_largest_constant & constant_counts[terms.form]
    return evidence
