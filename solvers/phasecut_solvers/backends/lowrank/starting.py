"""The first factor of the augmented Lagrangian, its first penalty, and its preconditioner."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...numerics import Array, Unaffordable, factorise, lowest_eigenvalue
from .lagrangian import Lagrangian, LagrangianModel
from .one_matrix import OneMatrix

# The first penalty, for constraints of norm 1 and a matrix whose entries are of size 1.
_FIRST_PENALTY = 0.1
# The cost is shifted until its lowest eigenvalue is this, beside rows of size 1.
_LEAST_EIGENVALUE = 1e-7
# Its factorisation is used only if a solve takes no longer than this many products with it.
_MOST_PRODUCTS = 100
# The steps of inverse iteration that find its lowest eigenvectors.
_INVERSE_ITERATIONS = 8


def first_model(problem: OneMatrix, rank: int | None, rng: np.random.Generator) -> LagrangianModel:
    """Start from the cost's lowest eigenvectors if only fixed blocks constrain it, or at random."""
    blocks = problem.blocks
    inverse_cost = None if len(problem.rhs) else _inverse_of_cost(problem)
    is_spectral = inverse_cost is not None and blocks.largest_order > 1
    if rank is None:
        # Some optimum has a rank of at most √(2m). Those that are worth a factor have far less.
        rank = blocks.largest_order if is_spectral else math.ceil(math.log(len(problem.rhs) + 8))
    rank = min(max(rank, blocks.largest_order), problem.order)

    width = 2 if problem.dtype is complex else 1
    factor: Array = rng.standard_normal((problem.order, width * rank)).view(problem.dtype)
    if inverse_cost is not None and is_spectral:
        for _ in range(_INVERSE_ITERATIONS):
            factor = np.linalg.qr(inverse_cost(factor))[0]
        factor = factor * math.sqrt(problem.order)

    # The entries of X are taken to be as large as the right-hand sides.
    used = np.abs(problem.rhs[problem.rhs != 0])
    entry_size = 1.0 if blocks.stacks or len(used) == 0 else float(np.median(used))
    factor = blocks.orthonormalised(factor * math.sqrt(entry_size / (width * rank)))
    y = np.zeros(len(problem.rhs))
    return LagrangianModel(
        Lagrangian(problem, y, _FIRST_PENALTY / entry_size, inverse_cost), factor
    )


def _inverse_of_cost(problem: OneMatrix) -> Callable[[Array], Array] | None:
    """Factorise a definite matrix that is near the final slack, unless that would fill in."""
    matrix = _as_laplacian(problem) if problem.blocks.covers_all_rows else problem.cost
    identity = sp.eye_array(problem.order)
    try:
        factors = factorise(matrix + _LEAST_EIGENVALUE * identity)
        if factors is None:
            shift = _LEAST_EIGENVALUE - lowest_eigenvalue(matrix).bound
            factors = factorise(matrix + shift * identity)
    except Unaffordable:
        return None
    if factors is None or factors.size > _MOST_PRODUCTS * max(matrix.nnz, 1e4):
        return None
    return factors.solve


def _as_laplacian(problem: OneMatrix) -> Any:
    """The cost with each fixed block replaced by a multiple of I, as in a graph's Laplacian.

    That changes the objective only by a constant. The multiple is the sum of the sizes of the other
    blocks in those rows, so it does not matter whether the user wrote distances or agreements.
    """
    first_row = np.empty(problem.order, int)
    block_order = np.empty(problem.order)
    for rows in problem.blocks.stacks:
        first_row[rows] = rows[:, :1]
        block_order[rows] = rows.shape[1]
    entries = sp.coo_array(problem.cost)
    between = first_row[entries.row] != first_row[entries.col]
    row, column, value = entries.row[between], entries.col[between], entries.data[between]

    places = first_row[row], first_row[column]
    squared_norms = sp.csr_array((np.abs(value) ** 2, places), entries.shape)
    degrees = squared_norms.sqrt().sum(axis=1)[first_row] / np.sqrt(block_order)
    return sp.csr_array((value, (row, column)), entries.shape) + sp.diags_array(degrees)
