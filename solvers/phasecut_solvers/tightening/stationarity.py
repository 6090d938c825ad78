"""Prove a given point optimal from its own multipliers, with no SDP solved.

If Shor's relaxation is tight at v, its dual slack has Z v = 0. That is the condition that the
Lagrangian be stationary, and is linear in the multipliers y. So y is fitted by least squares, and
the usual check sees which bound it proves. A point that is not optimal simply misses that bound.
"""

import time
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from ..numerics import Array, ConeProgram, with_factors
from ..problems import SDP, Answer, Solution, Status
from ..relaxations import INEQUALITY, Cuts, FirstOrder, LiftedMatrix, with_box_products
from ..solving import certify

# An inequality may have a multiplier if its slack is below this share of its coefficients.
_ACTIVE = 1e-6
# The multipliers are fitted until only rounding is left, or the steps run out.
_FIT = {"atol": 1e-15, "btol": 1e-15, "conlim": 0, "iter_lim": 2000}


def from_multipliers(sdp: SDP, lifted: FirstOrder, w: Array) -> Solution:
    """The checked solution that has the point w, of a lift with no cones, and its multipliers."""
    began = time.perf_counter()
    sdp, lifted = _at_its_strongest(sdp, lifted)
    problem, program = lifted.problem, sdp.sparse_program
    vectors = lifted.vectors_at(w)
    factors = tuple(vectors[number][:, None] for number in program.patterns)
    x = np.zeros(program.starts[-1])
    for number, v in enumerate(vectors):
        if number not in program.patterns:
            start, end = program.starts[number : number + 2]
            x[start:end] = np.outer(v, v.conj()).ravel().view(float)
    x[program.columns("free")] = w[problem.outside]
    x = with_factors(program, x, factors)

    is_slack = program.columns("nonnegative")
    inequalities = program.constraints[:, is_slack].tocoo().row
    slacks = (program.rhs - program.constraints @ x)[inequalities]
    x[is_slack] = np.maximum(slacks, 0.0)
    is_used = np.ones(len(program.rhs), bool)
    is_used[inequalities] = slacks <= _ACTIVE * program.row_norms[inequalities]
    if lifted.cuts is not None:  # the product of two limits stands for both
        forms, coordinates, _, _ = problem.single_limits
        is_used[forms[np.isin(coordinates, lifted.cuts.forms.monomial)] - 1] = False
    weights = np.concatenate([*vectors, np.ones(len(problem.outside)), np.zeros(len(slacks))])
    y = _fitted(program, weights, is_used, inequalities)

    answer = Answer(
        status=Status.OPTIMAL, point=x, factors=factors, factor=vectors[0][:, None], dual=y
    )
    posed = sdp.posed(takes_patterns=True, presolve=False)
    seconds = time.perf_counter() - began
    return certify(
        sdp, answer, solver="multipliers", reason="a point was given", seconds=seconds, posed=posed
    )


def _at_its_strongest(sdp: SDP, lifted: FirstOrder) -> tuple[SDP, FirstOrder]:
    """Take every product into the matrix, and multiply each coordinate's two limits."""
    problem = lifted.problem
    is_lifted = problem.multiplied | problem.binary
    is_boxed = problem.multiplied & ~problem.binary & (problem.limits[0] < problem.limits[1])
    is_boxed &= np.isfinite(problem.limits).all(axis=0)
    if not (is_boxed.any() or is_lifted[problem.outside].any()):
        return sdp, lifted
    whole = LiftedMatrix.of_reals(np.flatnonzero(is_lifted), problem.order - 1)
    boxed = with_box_products(problem.as_polynomial(), problem.limits, is_boxed)
    products = boxed.forms.taken(1 + np.flatnonzero(boxed.sources < 0))
    cuts = Cuts(products, np.full(products.count, INEQUALITY)) if products.count else None
    sdp = replace(lifted, problem=replace(problem, matrices=(whole,))).relaxed(sdp.origin, cuts)
    assert isinstance(sdp.relaxation, FirstOrder)
    return sdp, sdp.relaxation


def _fitted(program: ConeProgram, v: Array, is_used: Array, inequalities: Array) -> Array:
    """The y that brings Z v nearest to zero. An inequality's is dropped if its sign is wrong."""
    rows = program.rows
    left, right = program.axes_at(rows.col)
    values = rows.data * np.where(program.locate(rows.col).part == 1, 1j, 1) * v[right]
    images = sp.csc_array((values, (left, rows.row)), (len(v), rows.shape[0]))
    images = sp.csc_array(sp.vstack([images.real, images.imag]))
    wanted, columns = images[:, [0]].toarray().ravel(), images[:, 1:]
    lengths = spla.norm(columns, axis=0)
    is_used = is_used & (lengths > 0)
    while True:
        scales = is_used / np.where(is_used, lengths, 1.0)
        y = scales * spla.lsqr(columns @ sp.diags_array(scales), wanted, **_FIT)[0]
        wrong = inequalities[y[inequalities] > 0]
        if len(wrong) == 0:
            return y
        is_used[wrong] = False
