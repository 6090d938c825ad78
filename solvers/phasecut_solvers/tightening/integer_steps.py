"""Where an objective moves in whole steps, a bound within one step of a point proves it optimal."""

import numpy as np

from ..numerics import EPSILON, ONE, Array, Terms
from ..relaxations import INEQUALITY, Cuts, Quadratic

# Coefficients are looked at as multiples of 1 over this, a power of two that floats hold exactly.
_DENOMINATOR = 1024
# Whole numbers up to this size have been added without any rounding.
_LARGEST_EXACT = 2.0**50
# A bound must be nearer to the point than a step less this share, which allows for rounding.
_MARGIN = 1e-6


def step_of_objective(problem: Quadratic) -> float:
    """A number of which any two values of the objective differ by a multiple; or 0 if none is seen.

    Write each sign as 1 - 2 b, with b in {0, 1}. The step is the greatest common divisor of the
    objective's coefficients in b.
    """
    terms = problem.expansion.only(0)
    if not np.append(problem.binary, True)[terms.monomial].all():
        return 0.0
    first, second = terms.monomial.T
    varies = first != second
    values = terms.value[varies] * _DENOMINATOR
    if np.any(values != np.round(values)) or terms.error[varies].any():
        return 0.0
    if np.abs(terms.value).sum() * _DENOMINATOR > _LARGEST_EXACT:
        return 0.0
    first, second = first[varies], second[varies]
    is_product = first != ONE
    of_bits = np.bincount(
        np.append(second, first[is_product]), np.append(values, values[is_product])
    )
    coefficients = np.append(2 * of_bits, 4 * values[is_product]).astype(np.int64)
    step = float(np.gcd.reduce(coefficients, initial=0)) / _DENOMINATOR
    return step if 4 * terms.error.sum() < _MARGIN * step else 0.0


def is_within_a_step(bound: float, best: float, step: float) -> bool:
    """Whether no value of the objective lies between a lower bound and that of the best point."""
    rounding = 8 * EPSILON * abs(best)
    return bool(step > 0 and best - bound < (1 - _MARGIN) * step - rounding)


def no_better_than(problem: Quadratic, point: Array) -> Cuts:
    """The cut that no objective is lower than this point's. It holds once that is proved."""
    terms = problem.expansion.only(0)
    varying = terms.where(terms.monomial[:, 0] != terms.monomial[:, 1])  # these add up exactly
    return Cuts(Terms.constants(varying.at(point)) - varying, np.array([INEQUALITY]))
