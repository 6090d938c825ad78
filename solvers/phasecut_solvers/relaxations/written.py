"""A model as its user wrote it, by which the cost and the feasibility of a point are judged.

The forms that a relaxation holds are multiplied out, and so can lose every digit where terms
cancel. They guide the search for a point, but do not have the last word on it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from ..numerics import EPSILON, Array, Inexact, Polynomials
from .provenance import Provenance
from .stored_arrays import sparse_arrays, stored_part, stored_sparse
from .unrelaxed import EQUATION, FEASIBLE, Constraints, Unrelaxed

# A feasible point misses no constraint by more than this, in the user's own units. The last bits of
# its variables may add to that, but never more than this share of the constraint's terms.
_LARGEST_MISS = 1e-6
# A cost is worked out in twice the precision if rounding may have changed it by this share.
_NOISE = 1e-9
# A base is moved to so many times what rounding can take from it.
_DEPTH = 16.0
_PARTS = ("affine", "weights", "remainders")


@dataclass(frozen=True, eq=False, kw_only=True)
class Written(Constraints):
    """The objective and the m constraints, in the entries of the user's variables.

    Attributes
    ----------
    polynomials : Polynomials
        The 1 + m real parts, and then the imaginary ones.
    objective : callable, optional
        CVXPY's own value of the cost, for a list of the variables' values. It stays in the process
        that made it.
    bases : Polynomials, optional
        The polynomials under a root, or in a like place, where a negative number gives no value.
    own_bases : tuple of callable
        As `objective`, for everything in such a place.
    provenance : Provenance, optional
        It too stays in the process that made it.
    """

    polynomials: Polynomials
    objective: Callable[[list[Array]], Any] | None = None
    bases: Polynomials | None = None
    own_bases: tuple[Callable[[list[Array]], Any], ...] = ()
    provenance: Provenance | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"objective": None, "own_bases": (), "provenance": None}

    def within_domains(self, problem: Unrelaxed, w: Array) -> Array:
        """Move a nearly feasible point by the shortest step that makes no base negative.

        A search meets its constraints only to a tolerance, but a root of -1e-14 has no value.
        """
        if self.bases is None:
            return w
        x = problem.to_model @ w
        values, (_, rounding, _) = self.bases.at(x), self.bases.sizes_at(x)
        if np.all(values >= rounding):
            return w
        gradients = self.bases.gradients(x)[:, :-1]
        last_bits = EPSILON * (abs(gradients) @ (abs(problem.to_model) @ np.abs(w))[:-1])
        shortfalls = _DEPTH * (rounding + last_bits) - values
        slopes = (gradients @ problem.to_model[:-1]).multiply(np.append(~problem.binary, False))
        lengths = spla.norm(slopes, axis=1)
        rows = np.flatnonzero((shortfalls > 0) & (lengths > 0))
        normals = sp.diags_array(1 / lengths[rows]) @ slopes.tocsr()[rows]
        return w + spla.lsqr(normals, shortfalls[rows] / lengths[rows], atol=0, btol=0)[0]

    def cost(self, problem: Unrelaxed, w: Array) -> float:
        """The cost at the values that the user gets for this point of the problem."""
        x = problem.to_model @ w
        cost = self.polynomials.at(x)[0]
        if self.objective is not None:
            with np.errstate(all="ignore"):
                own = np.real(self.objective(list(problem.values(w).values()))).item()
            cost = own if np.isfinite(own) else cost  # x² / y has only a limit at x = y = 0
        _, rounding, errors = (sizes[0] for sizes in self.polynomials.sizes_at(x))
        is_noisy = rounding > _NOISE * max(abs(cost), min(problem.sizes[0], 1.0))
        if is_noisy and not problem.epigraphs.any():
            closer = self.polynomials.closely_at(x)[0]
            cost = np.clip(cost, closer - errors, closer + errors)
        return float(cost)

    def violation(self, problem: Unrelaxed, w: Array) -> float:
        """The most by which those values miss a constraint. The most allowed is `FEASIBLE`."""
        with np.errstate(all="ignore"):
            for base in self.own_bases:
                if not np.all(base(list(problem.values(w).values())) >= 0):
                    return math.inf
        x = problem.to_model @ w
        terms, rounding, _ = map(self._by_constraint, self.polynomials.sizes_at(x))
        misses = self._misses(self.polynomials.at(x))
        allowed = np.full(len(misses), _LARGEST_MISS)
        if np.any(misses + rounding > allowed):
            misses = self._misses(self.polynomials.closely_at(x))
            slopes = abs(self.polynomials.gradients(x)[:, :-1])
            last_bits = 4 * EPSILON * self._by_constraint(slopes @ np.abs(x[:-1]))
            allowed += np.minimum(last_bits, _LARGEST_MISS * terms)
        return FEASIBLE * float(np.max(misses / allowed, initial=0.0))

    def _misses(self, values: Array) -> Array:
        """(m,) by how much each constraint is missed, where the polynomials have these values."""
        real, imaginary = np.split(values, 2)
        is_equation = self.has_sense(EQUATION)
        return self.misses(np.where(is_equation, np.hypot(real, imaginary), real))

    def _by_constraint(self, sizes: Array) -> Array:
        """(m,) one size for each constraint, from those of its real and its imaginary part."""
        return self.shared_in_cones(sizes.reshape(2, -1).sum(axis=0))[1:]

    def to_arrays(self) -> dict[str, Array]:
        """The arrays from which `from_arrays` rebuilds it, for an archive."""
        arrays = {"senses": self.senses} | _arrays_of(self.polynomials)
        if self.bases is not None:
            arrays |= {f"bases.{name}": array for name, array in _arrays_of(self.bases).items()}
            arrays["bases.rows"] = np.array(self.bases.affine.shape[0])
        return arrays

    @staticmethod
    def from_arrays(arrays: Mapping[str, Array], problem: Unrelaxed) -> Written:
        """What `to_arrays` stored beside this problem."""
        senses, part = arrays["senses"], stored_part(arrays, "bases")
        polynomials = _stored(arrays, 2 * (int(arrays["products"]) + 1 + len(senses)), problem)
        bases = _stored(part, int(part["rows"]), problem) if part else None
        return Written(senses=senses, cones=problem.cones, polynomials=polynomials, bases=bases)


def _arrays_of(polynomials: Polynomials) -> dict[str, Array]:
    """The arrays from which `_stored` rebuilds these polynomials."""
    arrays = {"products": np.array(polynomials.product_count)}
    for name in _PARTS:
        arrays |= sparse_arrays(name, getattr(polynomials, name).value)
    return arrays


def _stored(arrays: Mapping[str, Array], height: int, problem: Unrelaxed) -> Polynomials:
    """Polynomials in this problem's variables, which have so many rows with their factors."""
    widths = zip(_PARTS, (problem.to_model.shape[0], int(arrays["products"]), 1), strict=True)
    parts = [stored_sparse(arrays, name, height, width) for name, width in widths]
    return Polynomials(*map(Inexact.exact, parts))
