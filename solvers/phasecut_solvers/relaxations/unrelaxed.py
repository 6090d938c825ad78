"""The problem that a lift relaxes: polynomials that are minimised, zero, negative or in a cone.

A point is w = (x, 1), with x the problem's real coordinates. Each polynomial is called a *form*.
Form 0 is the cost, and form k is constraint k. `Unrelaxed` works on them term by term, which is how
`Polynomial` holds them. `Quadratic` holds forms of degree two as matrices, and overrides what is
faster on those where they are dense.
"""

from __future__ import annotations

import json
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from ..numerics import KINDS, ONE, Array, Cone, Inexact, Terms, quotient
from ..problems import finite
from .stored_arrays import sparse_arrays, stored_numbers, stored_sparse

#: The values in `Unrelaxed.senses`: a form is zero, at most zero, or an entry of a cone's member.
EQUATION = 0
INEQUALITY = 1
IN_CONE = 2
#: The violation, relative to a constraint's size, up to which a point is feasible.
FEASIBLE = 1e-8
#: Coordinates are scaled to about 1. One that is nearly zero counts as this large in the terms of a
#: constraint, or x ≥ 0 would be missed by all of its one term at x = -1e-17.
SMALLEST_COORDINATE = 1e-4
#: Terms that cancel exactly still leave rounding errors, so this share of them counts.
CANCELLED_SHARE = 1e-6


class Placement(NamedTuple):
    """A user's variable: its entries, by columns, are `map` times the model's coordinates."""

    name: str
    shape: tuple[int, ...]
    map: Any


@dataclass(frozen=True, eq=False, kw_only=True)
class Constraints:
    """What is asked of m forms, which follow the cost.

    Attributes
    ----------
    senses : (m,) array
        `EQUATION`, `INEQUALITY` or `IN_CONE`.
    cones : tuple of Cone
        Second-order and real semidefinite ones. The forms with the sense `IN_CONE` fill them in
        turn, a matrix by rows.
    """

    senses: Array
    cones: tuple[Cone, ...] = ()

    def has_sense(self, sense: int) -> Array:
        """(1 + m,) a mask of the forms that are constraints of this sense."""
        return np.append(False, self.senses == sense)

    def forms_with(self, sense: int) -> Array:
        """The numbers of those forms."""
        return np.flatnonzero(self.has_sense(sense))

    @cached_property
    def cone_forms(self) -> list[tuple[Cone, Array]]:
        """Each cone, with the numbers of its forms."""
        ends = np.cumsum([cone.dimension for cone in self.cones], dtype=int)
        numbers = np.split(self.forms_with(IN_CONE), ends)
        return list(zip(self.cones, numbers, strict=False))

    def misses(self, values: Array) -> Array:
        """By how much the constraints are missed, given the forms' values along the first axis."""
        if self.cones:
            values = values.copy()
        for cone, forms in self.cone_forms:
            members = values[forms].T
            excesses = outward_normals(cone, members) @ members[..., None]
            values[forms] = 0.0
            values[forms[0]] = excesses[..., 0].max(axis=-1)
        # An inequality is missed by max(value, 0), and an equation by max(value, -value).
        floors = np.where(self.senses == EQUATION, -values[1:].T, 0).T
        return np.maximum(values[1:], floors)

    def shared_in_cones(self, sizes: Array) -> Array:
        """Give all the forms of a cone the largest of their (1 + m,) sizes, in place."""
        for _, forms in self.cone_forms:
            sizes[forms] = sizes[forms].max()
        return sizes


@dataclass(frozen=True, eq=False, kw_only=True)
class Unrelaxed(Constraints, ABC):
    """Minimise form 0 subject to m constraints, over n real coordinates.

    Attributes
    ----------
    binary : (n,) bool array
        The coordinates that are ±1. Their equations are not among the forms.
    labels : tuple of str
        Of the coordinates.
    integers : dict
        The name of each integer that was written in bits, by the coordinate of its lowest bit.
    placements : tuple of Placement
        Empty where the coordinates are themselves the answer.
    change : sparse array, optional
        It takes w to the coordinates in which the model was read, if those are other ones.
    sources : (m,) int array, optional
        For each constraint, its number among the `Written` polynomials. One that we have derived
        has 0, or -1 - k if it is the product of the limits of coordinate k.
    """

    binary: Array
    labels: tuple[str, ...] = ()
    integers: dict[int, str] = field(default_factory=dict)
    placements: tuple[Placement, ...] = ()
    change: Any = None
    sources: Any = None

    @property
    @abstractmethod
    def expansion(self) -> Terms:
        """The 1 + m forms, term by term."""

    @abstractmethod
    def with_forms(self, forms: Terms, **changes: Any) -> Self:
        """A copy with these forms in as many coordinates, and with other fields changed."""

    @abstractmethod
    def to_arrays(self) -> dict[str, Array]:
        """The arrays from which `from_arrays` rebuilds the problem, for an archive."""

    @property
    def order(self) -> int:
        """The length n + 1 of w."""
        return len(self.binary) + 1

    @property
    def form_count(self) -> int:
        """The number 1 + m of forms."""
        return len(self.senses) + 1

    @property
    def is_finite(self) -> bool:
        """Whether no coefficient has overflowed."""
        return bool(np.isfinite(self.expansion.value + self.expansion.error).all())

    @property
    def degree(self) -> int:
        """The highest degree of any form."""
        return int(self.expansion.degrees.max(initial=0))

    @cached_property
    def to_model(self) -> Any:
        """The sparse matrix that takes w to the coordinates in which the model was read."""
        return sp.eye_array(self.order, format="csr") if self.change is None else self.change

    @cached_property
    def to_entries(self) -> Any:
        """The sparse matrix that takes w to all the entries of the user's variables."""
        if not self.placements:
            return sp.csr_array(self.to_model[:-1])
        maps = [placement.map for placement in self.placements]
        return sp.csr_array(sp.vstack(maps, "csr")) @ self.to_model

    @property
    def leaders(self) -> Array:
        """(1 + m,) for each form, the number of its cone's first form, or else its own number."""
        leaders = np.arange(self.form_count)
        for _, forms in self.cone_forms:
            leaders[forms] = forms[0]
        return leaders

    @cached_property
    def epigraphs(self) -> Array:
        """(n,) a mask of the coordinates that only bound a convex term, and are in no variable."""
        return ~np.isin(np.arange(self.order - 1), self.to_entries.indices)

    @cached_property
    def multiplied(self) -> Array:
        """(n,) a mask of the coordinates that are in some term of degree 2 or more."""
        terms = self.expansion
        return np.isin(np.arange(self.order - 1), terms.monomial[terms.degrees > 1])

    def largest(self, form: Array, values: Array) -> Array:
        """(1 + m,) each form's largest absolute value, or 0. values[k] belongs to form[k]."""
        sizes = np.zeros(self.form_count)
        np.maximum.at(sizes, form, np.abs(values))
        return sizes

    @cached_property
    def sizes(self) -> Array:
        """(1 + m,) each form's largest coefficient apart from its constant, or 1 if it has none."""
        terms = self.expansion
        sizes = self.largest(terms.form, np.where(terms.degrees > 0, terms.value, 0.0))
        return np.where(sizes > 0, sizes, 1.0)

    def terms_of(self, forms: Array) -> Terms:
        """Some of the forms, term by term."""
        return self.expansion.taken(forms)

    def form_values(self, w: Array) -> Array:
        """(1 + m,) the value of each form at w."""
        return self.expansion.at(w)

    def values_and_gradients(self, w: Array) -> tuple[Array, Array]:
        """The forms' values at w, and (1 + m, n + 1) gradients whose last column means nothing."""
        return self.expansion.at(w), self.expansion.gradients(w)

    def flip(self, w: Array, gradients: Array, k: int) -> None:
        """Change the sign of w[k], and update the gradients, both in place."""
        w[k] = -w[k]
        gradients[:] = self.expansion.gradients(w)

    def _term_sizes(self, w: Array) -> Array:
        """`terms`, before the forms of a cone are given a common size."""
        forms = self.expansion
        is_sign = np.append(self.binary, False)
        sizes = np.where(is_sign, 1.0, np.maximum(np.abs(w), SMALLEST_COORDINATE))
        absolute_values = replace(forms, value=np.abs(forms.value)).at(sizes)
        if not is_sign.any():
            return absolute_values
        signs = np.where(is_sign, w, 1.0)[forms.monomial].prod(axis=1)
        rest = np.where(is_sign[forms.monomial], ONE, forms.monomial)
        signed = Terms.collected(forms.count, forms.form, rest, signs * forms.value, forms.error)
        signed_sizes = replace(signed, value=np.abs(signed.value)).at(sizes)
        return signed_sizes + CANCELLED_SHARE * absolute_values

    def terms(self, w: Array) -> Array:
        """(1 + m,) the sum of the absolute values of each form's terms at w.

        The signs are put in first. So in x ≤ M (1 + s) / 2 with s = -1, the large M is no term.
        """
        sizes = self.shared_in_cones(self._term_sizes(w))
        return np.where(sizes > 0, sizes, 1.0)

    def linearised(self, w: Array) -> tuple[Array, Array]:
        """`values_and_gradients`, with each cone restated as smooth inequalities.

        They take the place of the cone's first forms, and its other forms become zero.
        """
        values, gradients = self.values_and_gradients(w)
        for cone, forms in self.cone_forms:
            normals = outward_normals(cone, values[forms])
            for table in (values, gradients):
                restated = normals @ table[forms]
                table[forms] = 0.0
                table[forms[: len(normals)]] = restated
        return values, gradients

    def violation(self, w: Array) -> float:
        """The most by which w misses a constraint, as a share of that constraint's `terms`."""
        if not len(self.senses):
            return 0.0
        return float(np.max(self.misses(self.form_values(w)) / self.terms(w)[1:]))

    @cached_property
    def linear_constraints(self) -> tuple[Array, Inexact]:
        """The numbers of the constraints whose forms are linear, and for each the g of gᵀw."""
        numbers = 1 + np.flatnonzero(self.expansion.form_degrees[1:] <= 1)
        return numbers, self.expansion.taken(numbers).as_affine_rows(self.order)

    @cached_property
    def single_limits(self) -> tuple[Array, Array, Array, Array]:
        """The inequalities that limit one coordinate: their forms, coordinates, limits and sides.

        The inequality a x + c ≤ 0 limits x to -c / a, which is rounded outwards. The side is the
        sign of a, so 1 for an upper limit.
        """
        terms = self.expansion
        is_inequality = self.has_sense(INEQUALITY)
        has_one_term = np.bincount(terms.form, terms.degrees > 0, terms.count) == 1
        is_slope = (terms.degrees == 1) & (np.abs(terms.value) > terms.error)
        slopes = terms.where(is_slope & (is_inequality & has_one_term)[terms.form])
        constants = terms.where(terms.degrees == 0).taken(slopes.form)
        c = np.bincount(constants.form, constants.value, constants.count)
        c_error = np.bincount(constants.form, constants.error, constants.count)
        limits, errors = quotient(-c, c_error, slopes.value, slopes.error)
        sides = np.sign(slopes.value)
        widened = np.nextafter(limits + sides * errors, sides * np.inf)
        return slopes.form, slopes.monomial[:, -1], np.where(errors > 0, widened, limits), sides

    @cached_property
    def limits(self) -> Array:
        """(2, n) the lower and the upper limits that inequalities set to single coordinates."""
        _, coordinates, limits, sides = self.single_limits
        lower = np.full(self.order - 1, -np.inf)
        upper = np.full(self.order - 1, np.inf)
        np.maximum.at(lower, coordinates[sides < 0], limits[sides < 0])
        np.minimum.at(upper, coordinates[sides > 0], limits[sides > 0])
        return np.array([lower, upper])

    def substituted(self, change: Inexact) -> Self:
        """The same problem in coordinates u, where w = change · (u, 1)."""
        forms = self.expansion.substituted(change)
        return self.with_forms(forms, change=self.to_model @ change.value)

    def forms_other_than(self, forms: Array) -> Array:
        """The numbers of all the other forms, in ascending order."""
        return np.setdiff1d(np.arange(self.form_count), forms)

    def keeping(self, forms: Array) -> Self:
        """The problem with only these forms, which start with the cost and hold every cone."""
        return self.with_forms(self.expansion.taken(forms), **self._fields_of(forms))

    def _fields_of(self, forms: Array) -> dict[str, Any]:
        """The senses and the sources of these forms."""
        sources = None if self.sources is None else self.sources[forms[1:] - 1]
        return {"senses": self.senses[forms[1:] - 1], "sources": sources}

    def as_polynomial(self) -> Polynomial:
        """The same problem, held term by term."""
        return Polynomial(forms=self.expansion.with_signs(self.binary), **self.common_fields())

    def common_fields(self) -> dict[str, Any]:
        """All that it holds apart from its forms."""
        return {name: getattr(self, name) for name in Unrelaxed.__dataclass_fields__}

    def values(self, w: Array) -> dict[str, Array]:
        """The values that the user's variables have at the point w, by name."""
        x = self.to_model @ w
        return {p.name: np.reshape(p.map @ x, p.shape, order="F") for p in self.placements}

    def _common_arrays(self, layout: Any) -> dict[str, Array]:
        """`common_fields` for an archive. `layout` is any fact that a subclass stores as JSON."""
        facts = layout, self.labels, [(p.name, p.shape) for p in self.placements]
        arrays = {
            "senses": self.senses,
            "binary": self.binary,
            "facts": np.array(json.dumps(facts)),
        }
        if self.cones:
            arrays["cones"] = np.array([(KINDS.index(kind), order) for kind, order in self.cones])
        for number, placement in enumerate(self.placements):
            arrays |= sparse_arrays(f"map{number}", placement.map)
        arrays["model_order"] = np.array(self.to_model.shape[0])
        return arrays | sparse_arrays("change", self.to_model)

    @staticmethod
    def _stored_fields(arrays: Mapping[str, Array]) -> tuple[dict[str, Any], Any]:
        """The `common_fields` and the layout that `_common_arrays` stored."""
        layout, labels, variables = json.loads(str(arrays["facts"]))
        senses, binary = arrays["senses"], arrays["binary"]
        cones = [Cone(KINDS[kind], int(order)) for kind, order in arrays.get("cones", ())]
        if sum(cone.dimension for cone in cones) != np.count_nonzero(senses == IN_CONE):
            raise ValueError("the cones do not fit the constraints")
        # Before version 4, the variables were stored in the problem's own coordinates.
        width = int(arrays.get("model_order", len(binary) + 1))
        change = None
        if "change" in arrays:
            change = stored_sparse(arrays, "change", width, len(binary) + 1)
        placements = []
        for number, (name, shape) in enumerate(variables):
            to_entries = stored_sparse(arrays, f"map{number}", math.prod(shape), width)
            placements.append(Placement(name, tuple(shape), to_entries))
        fields = {"senses": senses, "binary": binary, "cones": tuple(cones), "change": change}
        fields |= {"labels": tuple(labels), "placements": tuple(placements)}
        return fields | {"integers": _stored_integers(labels, placements)}, layout


@dataclass(frozen=True, eq=False, kw_only=True)
class Polynomial(Unrelaxed):
    """A problem whose `forms` have any degree. No sign occurs twice in one of their monomials."""

    forms: Terms

    @property
    def expansion(self) -> Terms:
        """The forms as they are held."""
        return self.forms

    def with_forms(self, forms: Terms, **changes: Any) -> Self:
        """Squares of signs are replaced by 1."""
        return replace(self, forms=forms.with_signs(self.binary), **changes)

    def with_constraints(self, forms: Terms, sense: int, sources: Array | int = 0) -> Self:
        """The problem with these forms as its last constraints."""
        senses = np.append(self.senses, np.full(forms.count, sense))
        sources = np.append(self.sources, np.broadcast_to(sources, forms.count))
        return self.with_forms(Terms.stacked([self.forms, forms]), senses=senses, sources=sources)

    def to_arrays(self) -> dict[str, Array]:
        """The arrays from which `from_arrays` rebuilds the problem, for an archive."""
        forms = self.forms
        terms = {"form": forms.form, "monomial": forms.monomial, "value": forms.value}
        return self._common_arrays(layout=None) | terms | {"error": forms.error}

    @staticmethod
    def from_arrays(arrays: Mapping[str, Array]) -> Polynomial:
        """The problem that `to_arrays` stored."""
        fields, _ = Unrelaxed._stored_fields(arrays)
        form_count = len(fields["senses"]) + 1
        value = finite(arrays, "value")
        form = stored_numbers(arrays, "form", 1, 0, form_count)
        monomial = stored_numbers(arrays, "monomial", 2, ONE, len(fields["binary"]))
        error = np.abs(finite(arrays, "error")) if "error" in arrays else np.zeros(len(value))
        return Polynomial(forms=Terms.collected(form_count, form, monomial, value, error), **fields)


def outward_normals(cone: Cone, members: Array) -> Array:
    """Rows a for which a member m lies in the cone just if every aᵀm ≤ 0.

    For (t, u) and a second-order cone the one product is ‖u‖ - t. For a matrix the products are its
    eigenvalues, negated. `members` has the shape (…, dimension), and the result (…, k, dimension).
    """
    members = np.nan_to_num(members)
    if cone.is_matrix:
        _, vectors = np.linalg.eigh(members.reshape(*members.shape[:-1], cone.order, cone.order))
        outer = np.einsum("...ik,...jk->...kij", vectors, vectors)
        return -outer.reshape(*members.shape[:-1], cone.order, cone.dimension)
    lengths = np.linalg.norm(members[..., 1:], axis=-1, keepdims=True)
    normals = members / np.where(lengths > 0, lengths, 1.0)
    normals[..., 0] = -1.0
    return normals[..., None, :]


def _stored_integers(labels: list[str], placements: list[Placement]) -> dict[int, str]:
    """An archive marks an integer by words before its variable's name, which no name can mimic."""
    names = {k: each.name for each in placements for k in each.map.indices.tolist()}
    return {
        k: label.removeprefix("bit 0 of ")
        for k, label in enumerate(labels)
        if k in names and label.startswith(f"bit 0 of {names[k]}")
    }
