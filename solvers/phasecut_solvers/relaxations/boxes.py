"""The box in which a problem's constraints confine its coordinates, and scaling that to [-1, 1]."""

import numpy as np
import scipy.sparse as sp

from ..numerics import EPSILON, ONE, Array, Inexact, Terms, power_of_two_above
from .unrelaxed import EQUATION, IN_CONE, Unrelaxed

# Each pass can carry a limit through one more constraint.
_PASSES = 8
# An implied limit is moved out by this share of the box. Then it is never active, and so cannot
# take the relaxation's interior away.
_MARGIN = 1e-2
# It takes the place of a stated one only if that is this many times as far from the box's middle.
_MUCH_WIDER = 4.0
# Coordinates come scaled so that the solution is about 1 in size. A box with more than this radius
# is idle, and scaling a quartic by it would lose the digits that matter.
_WIDEST_RADIUS = 16.0


def rescaling(centre: Array, lengths: Array) -> Inexact:
    """Build the change of coordinates from (u, 1) to (centre + lengths · u, 1).

    It is the sparse (n + 1, n + 1) matrix [[diag(lengths), centre], [0, 1]].
    """
    count = len(centre)
    rows = np.append(np.arange(count + 1), np.arange(count))
    columns = np.append(np.arange(count + 1), np.full(count, count))
    change = sp.csr_array((np.concatenate([lengths, [1.0], centre]), (rows, columns)))
    change.eliminate_zeros()
    return Inexact.exact(change)


def implied_limits(problem: Unrelaxed, *, linear: bool = False) -> Array:
    """(2, n) lower and upper limits that every feasible point meets, by interval arithmetic.

    In a constraint a xᵖ + rest ≤ 0, the least value of the rest limits x. With `linear`, only
    linear constraints count.
    """
    forms = problem.expansion
    if linear:
        is_used = (forms.form_degrees <= 1) & np.append(False, problem.senses != IN_CONE)
        forms = forms.where(is_used[forms.form])
    terms = _as_inequalities(problem, forms)
    coordinate = terms.monomial[:, -1]
    is_own_factor = (terms.monomial == coordinate[:, None]) | (terms.monomial == ONE)
    is_power = is_own_factor.all(axis=1) & (terms.degrees > 0)
    is_power &= np.abs(terms.value) > terms.error
    is_even = terms.degrees % 2 == 0
    lower = np.where(problem.binary, -1.0, problem.limits[0])
    upper = np.where(problem.binary, 1.0, problem.limits[1])
    for _ in range(_PASSES):
        with np.errstate(all="ignore"):
            room = _room_for_each_term(terms, lower, upper)
            # The coefficient is taken at the end of its error that allows the most.
            ratio = room / (terms.value - np.sign(room * terms.value) * terms.error)
            root = np.sign(ratio) * np.abs(ratio) ** (1 / np.maximum(terms.degrees, 1))
        usable = is_power & np.isfinite(root)
        from_above = usable & (terms.value > 0)
        from_below = usable & np.where(is_even, terms.value > 0, terms.value < 0)
        before = np.array([lower, upper])
        np.minimum.at(upper, coordinate[from_above], root[from_above])
        np.maximum.at(lower, coordinate[from_below], np.where(is_even, -root, root)[from_below])
        if np.array_equal(before, [lower, upper]) or np.any(lower > upper):
            break
    return np.array([lower, upper])


def _as_inequalities(problem: Unrelaxed, forms: Terms) -> Terms:
    """Forms that are at most zero: each inequality, both sides of each equation, and ±uⱼ - t."""
    parts = [
        forms.taken(1 + np.flatnonzero(problem.senses != IN_CONE)),
        -forms.taken(problem.forms_with(EQUATION)),
    ]
    vectors = [numbers for cone, numbers in problem.cone_forms if not cone.is_matrix]
    if vectors:
        entries = forms.taken(np.concatenate(vectors))
        heads = forms.taken(np.concatenate([np.full(len(each), each[0]) for each in vectors]))
        parts += [entries - heads, -entries - heads]
    return Terms.stacked(parts)


def _room_for_each_term(terms: Terms, lower: Array, upper: Array) -> Array:
    """(T,) the most that each term can be, while the other terms of its form are at their least."""
    least = _least_values(terms, np.append(lower, 1.0), np.append(upper, 1.0))
    is_unbounded = ~np.isfinite(least)
    least[is_unbounded] = 0.0
    others = np.bincount(terms.form, least)[terms.form] - least
    # This covers the products and the sum, and then the root that is taken of the result.
    steps = np.bincount(terms.form) + 8 * terms.monomial.shape[1]
    rounding = (EPSILON * steps * np.bincount(terms.form, np.abs(least)))[terms.form]
    has_unbounded_other = np.bincount(terms.form, is_unbounded)[terms.form] > is_unbounded
    return np.where(has_unbounded_other, np.inf, rounding - others)


def _least_values(terms: Terms, lower: Array, upper: Array) -> Array:
    """(T,) the least value of each term within these (n + 1,) limits on w."""
    low = high = np.ones(len(terms.value))
    for factor in terms.monomial.T:
        corners = np.array([a * b for a in (low, high) for b in (lower[factor], upper[factor])])
        corners[np.isnan(corners)] = 0.0  # zero times an infinite limit
        low, high = corners.min(axis=0), corners.max(axis=0)
    # A monomial whose sorted factors come in pairs is a square.
    pair_count = terms.monomial.shape[1] // 2
    first, second = (terms.monomial[:, ::-1][:, k::2][:, :pair_count] for k in (0, 1))
    is_square = np.all(first == second, axis=1) & (terms.degrees % 2 == 0)
    low = np.where(is_square, np.maximum(low, 0.0), low)
    coefficients = terms.value - terms.error, terms.value + terms.error
    corners = np.array([a * b for a in coefficients for b in (low, high)])
    return np.where(np.isnan(corners), 0.0, corners).min(axis=0)


def box_of(problem: Unrelaxed) -> Array:
    """(2, n) limits on each coordinate: those that are stated, and otherwise implied ones."""
    stated = problem.limits
    lower, upper = implied_limits(problem)
    is_boxed = np.isfinite(lower) & np.isfinite(upper) & (lower < upper)
    lower, upper = np.where(is_boxed, [lower, upper], 0.0)
    middle = (lower + upper) / 2
    radius = (upper - lower) / 2
    # A coordinate that the constraints fix has only rounding errors for a radius.
    margin = _MARGIN * np.maximum(radius, _MARGIN)
    is_loose = is_boxed & (np.abs(stated - middle) > _MUCH_WIDER * (radius + margin))
    return np.where(is_loose, [lower - margin, upper + margin], stated)


def to_unit_box(box: Array, may_change: Array, bits: int, degree: int) -> tuple[Array, Array]:
    """The (n,) centre and lengths that map each side of a box into [-1, 1], where that helps.

    The limits are first rounded outwards, to so many bits of their distance. `degree` is that of
    the problem.
    """
    widest = _WIDEST_RADIUS ** (4 / max(degree, 4))
    is_scaled = may_change & (box[0] < box[1]) & (box[1] <= box[0] + 2 * widest)
    lower, upper = np.where(is_scaled, box, [[-1.0], [1.0]])
    step = power_of_two_above(upper - lower) / 2**bits
    lower, upper = np.floor(lower / step) * step, np.ceil(upper / step) * step
    return (lower + upper) / 2, (upper - lower) / 2
