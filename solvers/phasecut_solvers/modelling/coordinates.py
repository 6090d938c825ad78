"""Real coordinates for the variables of a model that is to be lifted."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..numerics import Array
from ..relaxations import Placement, rescaling
from ..support import InputError
from .affine_atoms import dense
from .model_variables import variable_names

if TYPE_CHECKING:
    import cvxpy as cp

# The attributes of a CVXPY variable that a lift can state.
_SIGNS = ("nonneg", "nonpos", "pos", "neg")
_SYMMETRIES = ("symmetric", "PSD", "NSD")
_ATTRIBUTES = ("boolean", "integer", "complex", "imag", "bounds", *_SYMMETRIES, *_SIGNS)


class Coordinates(NamedTuple):
    """The independent real numbers in a model's variables, real parts first.

    Attributes
    ----------
    placements : dict
        Each variable in terms of the coordinates, by its id.
    labels : tuple of str
        The name of each coordinate, such as "x[0]" or "Re z[1]".
    boolean : (n,) bool array
        The coordinates that are ±1, and stand for a boolean entry (1 ± 1) / 2.
    is_integer : (n,) bool array
        The other coordinates that must be whole numbers.
    owners : (n,) int array
        The id of the variable that each belongs to.
    pairs : (2, k) int array
        The real and the imaginary part of each complex entry.
    """

    placements: dict[int, Placement]
    labels: tuple[str, ...]
    boolean: Array
    is_integer: Array
    owners: Array
    pairs: Array


def coordinates_of(
    problem: cp.Problem, epigraphs: cp.Variable | None, *, in_signs: bool = True
) -> Coordinates:
    """Number the entries of the variables by columns. A symmetric pair of entries counts once.

    Unless `in_signs`, a boolean is a coordinate like any other.
    """
    variables = list(problem.variables())
    names = variable_names(problem)
    if epigraphs is not None:
        variables.append(epigraphs)
        names.append(epigraphs.name())
    for variable in variables:
        _require_known_attributes(variable)

    labels: list[str] = []
    marks: dict[str, list[bool]] = {"boolean": [], "integer": []}
    owners: list[int] = []
    # positions[id][unit] lists the coordinate of each entry's real part (unit 1) or imaginary part.
    positions: dict[int, dict[complex, Array]] = {variable.id: {} for variable in variables}
    for unit, prefix in ((1.0, "Re "), (1j, "Im ")):
        for variable, name in zip(variables, names, strict=True):
            has_part = variable.is_complex() if unit == 1j else not variable.is_imag()
            if not has_part:
                continue
            entries, coordinate_of_entry = np.unique(_entry_numbers(variable), return_inverse=True)
            positions[variable.id][unit] = len(labels) + coordinate_of_entry
            stem = prefix + name if variable.is_complex() else name
            labels += [_label(stem, variable.shape, entry) for entry in entries]
            for attribute, marked in marks.items():
                coordinates = coordinate_of_entry[_entries_with(attribute, variable)]
                marked += np.isin(np.arange(len(entries)), coordinates).tolist()
            owners += [variable.id] * len(entries)

    # A boolean entry is 0.5 + 0.5 s, where its coordinate s is ±1.
    is_boolean = np.array(marks["boolean"], bool)
    is_integer = np.array(marks["integer"], bool) & ~is_boolean
    is_boolean &= in_signs
    from_signs = rescaling(np.where(is_boolean, 0.5, 0.0), np.where(is_boolean, 0.5, 1.0)).value
    placements = {}
    pairs = [np.zeros((2, 0), int)]
    for variable, name in zip(variables, names, strict=True):
        parts = positions[variable.id]
        to_entries = sum(unit * from_signs[numbers] for unit, numbers in parts.items())
        placements[variable.id] = Placement(name, variable.shape, sp.csr_array(to_entries))
        if len(parts) == 2:
            pairs.append(np.unique([parts[1.0], parts[1j]], axis=1))
    distinct = made_distinct(labels, owners)
    return Coordinates(
        placements, distinct, is_boolean, is_integer, np.array(owners), np.hstack(pairs)
    )


def made_distinct(labels: list[str], owners: Iterable[int]) -> tuple[str, ...]:
    """Append "#id" to labels that repeat. A scalar may be named like another variable's entry."""
    uses, pairs = Counter(labels), zip(labels, owners, strict=True)
    return tuple(f"{label}#{owner}" if uses[label] > 1 else label for label, owner in pairs)


def _require_known_attributes(variable: cp.Variable) -> None:
    """Raise if a variable has an attribute that a lift cannot state, such as `diag`."""
    for attribute, setting in variable.attributes.items():
        if attribute not in _ATTRIBUTES and setting is not None and setting is not False:
            raise InputError(
                f"problem: variable {variable.name()} is {attribute}, which `lift` does not take; "
                "state that with constraints"
            )


def _entry_numbers(variable: cp.Variable) -> Array:
    """Return for each entry, by columns, the number of the first entry that it must equal."""
    numbers = np.arange(variable.size).reshape(variable.shape, order="F")
    if any(variable.attributes[symmetry] for symmetry in _SYMMETRIES):
        numbers = np.minimum(numbers, np.swapaxes(numbers, -1, -2))
    return numbers.ravel("F")


def _entries_with(attribute: str, variable: cp.Variable) -> Array:
    """Number the "boolean" or the "integer" entries, as CVXPY does for its own solvers."""
    from cvxpy.reductions.matrix_stuffing import extract_mip_idx

    if not variable.attributes[attribute]:
        return np.zeros(0, int)
    try:
        boolean, integer = extract_mip_idx([variable])
        return np.array(boolean if attribute == "boolean" else integer, int).ravel()
    except (ValueError, TypeError, IndexError):
        raise InputError(
            f"problem: the discrete indices of variable {variable.name()} do not fit its shape"
        ) from None


def _label(name: str, shape: tuple[int, ...], entry: int) -> str:
    """Name an entry, numbered by columns, as in "X[1, 0]". A scalar keeps its plain name."""
    if not shape:
        return name
    indices = np.unravel_index(entry, shape, order="F")
    subscript = ", ".join(str(index) for index in indices)
    return f"{name}[{subscript}]"


def implied_constraints(variable: cp.Variable, *, in_signs: bool = True) -> list[Any]:
    """Write out the constraints that a variable's sign, definiteness and bounds state.

    Unless booleans are `in_signs`, they need b² = b too.
    """
    import cvxpy as cp

    constraints = []
    if not in_signs and variable.attributes["boolean"]:
        booleans = cp.vec(variable, order="F")[_entries_with("boolean", variable)]
        constraints.append(cp.square(booleans) == booleans)
    signs = {sign for sign in _SIGNS if variable.attributes[sign]}
    if (signs or variable.bounds) and variable.is_complex():
        raise InputError(f"problem: variable {variable.name()} is complex, and cannot have bounds")
    if signs & {"nonneg", "pos"}:
        constraints.append(variable >= 0)
    if signs & {"nonpos", "neg"}:
        constraints.append(variable <= 0)
    if variable.attributes["PSD"]:
        constraints.append(variable >> 0)
    if variable.attributes["NSD"]:
        constraints.append(variable << 0)
    # The lower bound l reads -x ≤ -l, and the upper bound u reads x ≤ u.
    for side, given in zip((-1, 1), variable.bounds or (), strict=False):
        value = given.value if isinstance(given, cp.Expression) else given
        if value is None:
            raise InputError(f"problem: a bound of variable {variable.name()} has no value")
        bound = np.broadcast_to(dense(value), variable.shape).ravel("F")
        is_bounded = side * bound != np.inf
        if is_bounded.any():
            entries = cp.vec(variable, order="F")[is_bounded]
            constraints.append(side * entries <= side * bound[is_bounded])
    return constraints
