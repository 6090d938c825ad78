"""From a user's matrices to a checked standard form."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..numerics import Array, Cone, ConeProgram, flat_row, program_from_rows
from ..support import InputError, real_vector, require_choice

SENSES = {"==": 0, "<=": 1, ">=": -1}


def checked_matrix(name: str, given: Any, *, or_vector: bool = False) -> Any:
    """A symmetric or Hermitian copy in double precision. A sparse matrix stays sparse."""
    try:
        matrix = sp.csr_array(given) if sp.issparse(given) else np.asarray(given)
    except ValueError as error:
        raise InputError(f"{name}: not a matrix ({error})") from None
    if matrix.dtype.kind not in "biufc":
        raise InputError(f"{name}: must hold numbers, got {matrix.dtype}")
    is_vector = or_vector and matrix.ndim == 1 and matrix.dtype.kind != "c"
    if not (is_vector or matrix.shape == matrix.shape[:1] * 2 != ()) or matrix.shape[0] == 0:
        kinds = "a square matrix" + " or a real vector" * or_vector
        raise InputError(f"{name}: must be {kinds}, got shape {matrix.shape}")
    rounding = np.finfo(matrix.dtype).eps if matrix.dtype.kind in "fc" else 0.0
    matrix = matrix.astype(complex if matrix.dtype.kind == "c" else float)
    largest = abs(matrix).max()
    if not np.isfinite(largest):
        raise InputError(f"{name}: holds NaN or infinite entries")
    if largest > 1e140 or 0 < largest < 1e-140:
        raise InputError(f"{name}: entries of size {largest:.1e} cannot be squared; rescale them")
    if abs(matrix - matrix.conj().T).max() > max(1e-10, 100 * rounding) * largest:
        raise InputError(f"{name}: must be symmetric or Hermitian; pass (M + M.conj().T) / 2")
    return (matrix + matrix.conj().T) / 2


def _by_block(name: str, given: Any, count: int | None) -> dict[int, Any]:
    if isinstance(given, Mapping):
        blocks = dict(given)
    elif isinstance(given, list | tuple) and not (count in (None, 1) and _is_nested_matrix(given)):
        blocks = dict(enumerate(given))
    else:
        blocks = {0: given}
    if strays := [key for key in blocks if key not in range(count or len(blocks))]:
        raise InputError(f"{name}: there is no block {strays[0]!r}")
    if count is not None and not isinstance(given, Mapping) and len(blocks) != count:
        raise InputError(f"{name}: needs an entry for each of {count} blocks, got {len(blocks)}")
    return {
        key: checked_matrix(f"{name}, block {key}", block, or_vector=True)
        for key, block in blocks.items()
        if block is not None or count is None
    }


def _is_nested_matrix(given: Sequence[Any]) -> bool:
    """Such as [[0, 1], [1, 0]], which is one matrix and not two vectors."""
    return all(
        isinstance(row, list | tuple) and len(row) == len(given) and np.isscalar(row[0])
        for row in given
    )


def assembled(
    cost: Any, constraints: Iterable[tuple[Any, str, float]], free: Sequence[int], maximize: bool
) -> tuple[ConeProgram, int]:
    """The standard form for the arguments of `SDP`, and its number of inequalities."""
    costs = _by_block("cost", cost, None)
    if not costs:
        raise InputError("cost: needs at least one block")
    if any(number not in costs or costs[number].ndim != 1 for number in free):
        raise InputError(f"free: must number vector blocks, got {free!r}")
    lines, senses, rhs = [{k: -c if maximize else c for k, c in costs.items()}], [], []
    for number, constraint in enumerate(constraints):
        name = f"constraint {number}"
        if not isinstance(constraint, tuple | list) or len(constraint) != 3:
            raise InputError(f'{name}: must be (A, sense, b), such as (np.eye(3), "==", 1)')
        lines.append(_by_block(name, constraint[0], len(costs)))
        for key, block in lines[-1].items():
            if block.shape != (shape := costs[key].shape):
                raise InputError(f"{name}, block {key}: has shape {block.shape}, not {shape}")
        require_choice(f"{name}: sense", constraint[1], SENSES)
        senses.append(SENSES[constraint[1]])
        rhs.append(real_vector(f"{name}: b", [constraint[2]])[0])
        if not np.isfinite(rhs[-1]):
            raise InputError(f"{name}: b is {rhs[-1]}, which is not finite")

    complex_blocks = {k for line in lines for k, block in line.items() if block.dtype.kind == "c"}
    cones = [
        Cone("free" if key in free else "nonnegative", block.shape[0])
        if block.ndim == 1
        else Cone("hermitian" if key in complex_blocks else "symmetric", block.shape[0])
        for key, block in sorted(costs.items())
    ]
    starts = np.cumsum([0, *(cone.dimension for cone in cones)])
    pieces = [
        (np.full(row.nnz, number), row.indices + starts[key], row.data)
        for number, line in enumerate(lines)
        for key, block in line.items()
        for row in [flat_row(block, cones[key].width)]
    ]
    numbers, columns, entries = map(np.concatenate, zip(*pieces, strict=True))
    rows = sp.csr_array((entries, (numbers, columns)), (len(lines), starts[-1]))
    return with_slacks(program_from_rows(cones, rows, rhs), np.array(senses, int))


def with_slacks(program: ConeProgram, senses: Array) -> tuple[ConeProgram, int]:
    """Turn the rows whose sense is 1 (≤) or -1 (≥) into equations with a slack; count them."""
    if len(rows := np.flatnonzero(senses)) == 0:
        return program, 0
    entries = senses[rows] * 1.0, (rows + 1, np.arange(len(rows)))
    slacks = sp.csr_array(entries, (len(senses) + 1, len(rows)))
    cones = *program.cones, Cone("nonnegative", len(rows))
    wider = sp.hstack([program.rows.tocsr(), slacks], "csr")
    return program_from_rows(cones, wider, program.rhs), len(rows)


def without_slacks(program: ConeProgram, inequalities: int) -> tuple[ConeProgram, Array]:
    """Undo `with_slacks`: the rows alone, and the sense of each."""
    if not inequalities:
        return program, np.zeros(len(program.rhs), int)
    rows, start = program.rows.tocsr(), program.starts[-2]
    senses = (rows[1:, start:] @ np.ones(inequalities)).astype(int)
    return program_from_rows(program.cones[:-1], rows[:, :start], program.rhs), senses
