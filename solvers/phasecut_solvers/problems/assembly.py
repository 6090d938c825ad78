"""From a user's matrices to a checked standard form."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..numerics import Array, Cone, ConeProgram, program_from_rows, starts_of
from ..support import InputError, real_vector, require_choice
from .matrices import checked_entries, square_array

#: The coefficient of the slack s ≥ 0 that turns a constraint of each sense into an equation.
SENSES = {"==": 0, "<=": 1, ">=": -1}

# The cost or one constraint: its matrix or vector for each block that it touches, by number.
_Blocks = dict[int, Any]


def _checked_blocks(name: str, given: Any, count: int | None) -> _Blocks:
    """Number the blocks of the cost or of one constraint, and check their shapes.

    They may be given as a mapping, as a list, or as one matrix. `count` is the problem's number of
    blocks, or None for the cost, which defines it. A constraint may have None for a block.
    """
    is_cost = count is None
    may_be_one_block = is_cost or count == 1
    is_by_number = isinstance(given, Mapping) and not sp.issparse(given)  # DOK is a dict too
    if is_by_number:
        blocks = dict(given)
    elif isinstance(given, list | tuple) and not (may_be_one_block and _is_nested_matrix(given)):
        blocks = dict(enumerate(given))
    else:
        blocks = {0: given}

    numbers = range(count or len(blocks))
    for key in blocks:
        if key not in numbers:
            raise InputError(f"{name}: there is no block {key!r}")
    if not is_cost and not is_by_number and len(blocks) != count:
        raise InputError(f"{name}: needs an entry for each of {count} blocks, got {len(blocks)}")

    checked = {}
    for key, block in blocks.items():
        if block is not None or is_cost:
            checked[key] = square_array(f"{name}, block {key}", block, or_vector=True)
    return checked


def _is_nested_matrix(given: Sequence[Any]) -> bool:
    """Tell whether a list is like [[0, 1], [1, 0]], which is one matrix and not two vectors."""
    return all(
        isinstance(row, list | tuple) and len(row) == len(given) and np.isscalar(row[0])
        for row in given
    )


def assembled(
    cost: Any, constraints: Iterable[tuple[Any, str, float]], free: Sequence[int], maximize: bool
) -> tuple[ConeProgram, ConeProgram, int]:
    """Check the arguments of `SDP`, and return their standard form.

    It comes with the matrices as given, then with their Hermitian parts, and last is its number of
    inequalities.
    """
    costs = _checked_blocks("cost", cost, None)
    if not costs:
        raise InputError("cost: needs at least one block")
    if any(number not in costs or costs[number].ndim != 1 for number in free):
        raise InputError(f"free: must number vector blocks, got {free!r}")

    rows = [costs]  # the cost is row 0, and the constraints follow
    senses = []
    rhs = []
    for number, constraint in enumerate(constraints):
        blocks, sense, b = _checked_constraint(f"constraint {number}", constraint, costs)
        rows.append(blocks)
        senses.append(sense)
        rhs.append(b)

    cones = _cones_of(rows, free)
    data = _flattened(rows, cones)
    if maximize:
        data.data[: data.indptr[1]] *= -1  # the entries of the cost
    stated, inequalities = with_slacks(program_from_rows(cones, data, rhs), np.array(senses, int))
    return stated, stated.symmetrised(), inequalities


def _checked_constraint(name: str, constraint: Any, costs: _Blocks) -> tuple[_Blocks, int, float]:
    """Check one (A, sense, b) against the cost's shapes. Return its blocks, sense code and b."""
    if not isinstance(constraint, tuple | list) or len(constraint) != 3:
        raise InputError(f'{name}: must be (A, sense, b), such as (np.eye(3), "==", 1)')
    given_blocks, sense, given_b = constraint
    blocks = _checked_blocks(name, given_blocks, len(costs))
    for key, block in blocks.items():
        shape = costs[key].shape
        if block.shape != shape:
            raise InputError(f"{name}, block {key}: has shape {block.shape}, not {shape}")
    require_choice(f"{name}: sense", sense, SENSES)
    if isinstance(given_b, np.ndarray) and given_b.ndim > 0:
        raise InputError(f"{name}: b must be one number, got an array of shape {given_b.shape}")
    b = real_vector(f"{name}: b", [given_b])[0]
    if not np.isfinite(b):
        raise InputError(f"{name}: b is {b}, which is not finite")
    return blocks, SENSES[sense], b


def _cones_of(rows: list[_Blocks], free: Sequence[int]) -> list[Cone]:
    """Return each block's cone. A matrix is Hermitian if any of its data are complex."""
    complex_blocks = set()
    for blocks in rows:
        for key, block in blocks.items():
            if block.dtype.kind == "c":
                complex_blocks.add(key)
    cones = []
    for key, cost in sorted(rows[0].items()):
        if cost.ndim == 1:
            kind = "free" if key in free else "nonnegative"
        else:
            kind = "hermitian" if key in complex_blocks else "symmetric"
        cones.append(Cone(kind, cost.shape[0]))
    return cones


def _flattened(rows: list[_Blocks], cones: list[Cone]) -> Any:
    """Check the entries of every block, and return all rows as one (1 + m, N) sparse array."""
    names, matrices, row_numbers, keys = [], [], [], []
    for number, blocks in enumerate(rows):
        subject = "cost" if number == 0 else f"constraint {number - 1}"
        for key, block in blocks.items():
            names.append(f"{subject}, block {key}")
            matrices.append(block)
            row_numbers.append(number)
            keys.append(key)
    entries = checked_entries(names, matrices)

    # A vector counts as a diagonal, so there the column alone gives the place.
    block = np.array(keys, int)[entries.matrix]
    starts = starts_of(cones)
    row_lengths = np.array([cone.order if cone.is_matrix else 0 for cone in cones])[block]
    widths = np.array([cone.width for cone in cones])[block]
    places = starts[block] + widths * (entries.row * row_lengths + entries.column)
    row = np.array(row_numbers)[entries.matrix]

    is_complex = widths == 2  # an imaginary part follows its real part
    values = np.append(entries.value.real, entries.value[is_complex].imag)
    positions = np.append(row, row[is_complex]), np.append(places, places[is_complex] + 1)
    return sp.csr_array((values, positions), (len(rows), starts[-1]))


def with_slacks(program: ConeProgram, senses: Array) -> tuple[ConeProgram, int]:
    """Turn the rows whose sense is 1 (≤) or -1 (≥) into the equations aᵀx + sense · s = b.

    The slacks s ≥ 0 form a last cone. Returns the new program and their number.
    """
    inequalities = np.flatnonzero(senses)
    count = len(inequalities)
    if count == 0:
        return program, 0
    positions = (inequalities + 1, np.arange(count))  # row 0 is the cost
    slacks = sp.csr_array((senses[inequalities].astype(float), positions), (len(senses) + 1, count))
    cones = (*program.cones, Cone("nonnegative", count))
    rows = sp.csr_array(sp.hstack([program.rows.tocsr(), slacks], "csr"))
    errors = program.errors
    if errors is not None:  # the slacks' coefficients have none
        no_errors = sp.csr_array(slacks.shape)
        errors = sp.csr_array(sp.hstack([errors[:, :-1], no_errors, errors[:, -1:]], "csr"))
    return replace(program, cones=cones, cost=rows[:1], constraints=rows[1:], errors=errors), count


def without_slacks(program: ConeProgram, inequalities: int) -> tuple[ConeProgram, Array]:
    """Undo `with_slacks`. Return the program without its slacks, and the sense of each row."""
    if inequalities == 0:
        return program, np.zeros(len(program.rhs), int)
    first_slack = program.starts[-2]
    # A row has at most one slack, so the sum of its slacks' coefficients is its sense.
    senses = (program.constraints[:, first_slack:] @ np.ones(inequalities)).astype(int)
    return program.rearranged(program.cones[:-1], lambda rows: rows[:, :first_slack]), senses
