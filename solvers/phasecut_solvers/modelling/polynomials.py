"""Read CVXPY expressions as polynomials of degree two.

Each product of non-constant terms is cut out, and a fresh variable put in its place. What is left,
and each factor, is affine, so one compilation by CVXPY gives all the coefficients.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..numerics import Array, flat_row
from ..problems import Placement, outer_rows, symmetric_rows
from ..support import InputError
from .compiling import brief

if TYPE_CHECKING:
    import cvxpy as cp

# A form with more entries than this is built by one matrix product, and not entry by entry.
_HEAVY = 50_000


class _Product(NamedTuple):
    """Entry k of `stand_in` is Σⱼ left[at_left[k, j]] · right[at_right[k, j]]."""

    term: Any
    stand_in: list[cp.Variable]  # its real part, and its imaginary part if it has one
    left: Any
    right: Any
    at_left: Array
    at_right: Array


def _numbered(expression: Any) -> Array:
    return np.arange(expression.size).reshape(expression.shape, order="F")


def _conjugate(expression: Any) -> Any:
    import cvxpy as cp

    return cp.conj(expression) if expression.is_complex() else expression


def modulus_of(term: Any) -> tuple[Any, Array] | None:
    """If a term is |e| or ‖e‖₂: e, and for each entry of the term those of e that it sums."""
    name = type(term).__name__
    if name == "abs":
        return term.args[0], _numbered(term.args[0]).reshape(-1, 1, order="F")
    if name in ("Pnorm", "PnormApprox") and term.p == 2:
        return term.args[0], _along(term.args[0], term.axis)
    return None


def _along(expression: Any, axis: int | tuple[int, ...] | None) -> Array:
    numbers = _numbered(expression)
    axes = list(range(numbers.ndim)) if axis is None else np.atleast_1d(axis).tolist()
    last = np.moveaxis(numbers, axes, range(-len(axes), 0))
    return last.reshape(-1, math.prod(numbers.shape[k] for k in axes), order="F")


class Reader:
    """Turns expressions in a model's variables into rows over w ⊗ w, with w = (coordinates, 1)."""

    def __init__(self, placements: Mapping[int, Placement], count: int) -> None:
        import cvxpy as cp

        self._coordinates = v = cp.Variable(count)
        self._products: list[_Product] = []
        self._seen: dict[int, tuple[Any, Any]] = {}
        self._variables = {}
        for key, (_, shape, onto) in placements.items():
            flat = onto[:, :-1].real @ v + onto[:, [count]].toarray().ravel().real
            flat = flat + 1j * (onto[:, :-1].imag @ v) if onto.dtype.kind == "c" else flat
            self._variables[key] = cp.reshape(flat, shape, order="F")

    def _affine(self, node: Any) -> Any:
        if id(node) not in self._seen:  # a term that is used twice is read once
            self._seen[id(node)] = node, self._rewritten(node)
        return self._seen[id(node)][1]

    def _rewritten(self, node: Any) -> Any:
        import cvxpy as cp
        from cvxpy.atoms.affine.affine_atom import AffAtom

        name = type(node).__name__
        if isinstance(node, cp.Variable):
            return self._variables[node.id]
        if node.is_constant():
            return cp.Constant(node.value)
        if name in ("Power", "PowerApprox", "power") and node.p.value in (1, 2):
            base = node.args[0]
            if node.p.value == 1:
                return self._affine(base)
            if (modulus := modulus_of(base)) is not None:
                return self._squared_modulus(node, *modulus)
            at = _numbered(base).reshape(-1, 1, order="F")
            return self._cut_out(node, self._affine(base), self._affine(base), at, at)
        if name == "quad_over_lin" and node.args[1].is_constant():
            at = _along(node.args[0], getattr(node, "axis", None))
            return self._squared_modulus(node, node.args[0], at) / float(node.args[1].value)
        if name == "QuadForm" and node.args[1].is_constant():
            x, at = cp.vec(self._affine(node.args[0]), order="F"), _along(node.args[0], None)
            return self._cut_out(node, _conjugate(x), cp.Constant(node.args[1].value) @ x, at, at)
        if name in ("multiply", "MulExpression") and not any(a.is_constant() for a in node.args):
            left, right = map(_numbered, node.args)
            if name == "MulExpression":
                left = np.atleast_2d(left)[:, None, :]
                right = right.reshape(len(right), -1).T[None]
            pairs = (
                at.reshape(node.size, -1, order="F") for at in np.broadcast_arrays(left, right)
            )
            return self._cut_out(node, *map(self._affine, node.args), *pairs)
        if not (isinstance(node, AffAtom) and node.is_atom_convex() and node.is_atom_concave()):
            hint = "; square it, or bound it by a constant" if modulus_of(node) else ""
            raise InputError(f"problem: {name} is not quadratic, in {brief(node)}{hint}")
        arguments = [self._affine(argument) for argument in node.args]
        if name in ("real", "conj", "imag") and not arguments[0].is_complex():
            return arguments[0] * (name != "imag")
        if name == "cumsum":  # CVXPY would compile it with variables of its own
            at = _along(node.args[0], node.axis)
            later, earlier = (at[:, k].ravel() for k in np.tril_indices(at.shape[1]))
            sums = sp.csr_array((np.ones(len(later)), (later, earlier)))
            return cp.reshape(sums @ cp.vec(arguments[0], order="F"), node.shape, order="F")
        return node.copy(arguments)

    def _squared_modulus(self, term: Any, base: Any, at: Array) -> Any:
        return self._cut_out(
            term, _conjugate(self._affine(base)), self._affine(base), at, at, real=True
        )

    def _cut_out(
        self, term: Any, left: Any, right: Any, at_left: Array, at_right: Array, real: bool = False
    ) -> Any:
        import cvxpy as cp

        is_complex = not real and term.is_complex() and (left.is_complex() or right.is_complex())
        parts = [cp.Variable(term.shape) for _ in range(1 + is_complex)]
        self._products.append(_Product(term, parts, left, right, at_left, at_right))
        return parts[0] + 1j * parts[1] if is_complex else parts[0]

    def forms(self, expressions: Sequence[Any]) -> list[Any]:
        """For each expression, a row per real entry; those of imaginary parts come second."""
        roots = [self._affine(expression) for expression in expressions]
        products, order = self._products, self._coordinates.size + 1
        variables = [part for product in products for part in product.stand_in]
        factors = [factor for product in products for factor in (product.left, product.right)]
        found = _coefficients([*roots, *factors], self._coordinates, variables)

        # Pool the products of two entries. Each stand-in is the real part of a sum of them.
        one = sp.csr_array(([1.0], ([0], [order - 1])), (1, order))
        lefts, rights, sums = [one[:0]], [one[:0]], [sp.csr_array((0, 0))]
        for product, left, right in zip(
            products, found[len(roots) :: 2], found[len(roots) + 1 :: 2], strict=True
        ):
            if left[:, order:].count_nonzero() or right[:, order:].count_nonzero():
                raise InputError(f"problem: {brief(product.term)} has a degree above two")
            lefts.append(left[product.at_left.ravel()][:, :order])
            rights.append(right[product.at_right.ravel()][:, :order])
            each = sp.kron(
                sp.eye_array(len(product.at_left)), np.ones((1, product.at_left.shape[1]))
            )
            sums.append(sp.vstack([each, -1j * each][: len(product.stand_in)]))
        parts = [
            sp.vstack([rows.real, rows.imag][: 1 + root.is_complex()])
            for root, rows in zip(roots, found, strict=False)
        ]
        rows = sp.csr_array(sp.vstack(parts, "csr"))
        weights = sp.csr_array(rows[:, order:] @ sp.block_diag(sums, "csr"))
        linear = outer_rows(rows[:, :order], one[[0] * rows.shape[0]])
        whole = symmetric_rows(
            linear
            + _summed(weights, *(sp.csr_array(sp.vstack(side, "csr")) for side in (lefts, rights)))
        )
        ends = np.cumsum([0, *(part.shape[0] for part in parts)])
        return [whole[start:stop] for start, stop in itertools.pairwise(ends)]


def _summed(weights: Any, left: Any, right: Any) -> Any:
    """Row i is Re Σₖ weights[i, k] · left[k] ⊗ right[k]."""
    work = np.diff(left.indptr) * np.diff(right.indptr).astype(float)
    heavy = (weights != 0) @ work > _HEAVY
    light = sp.csr_array(sp.diags_array(1.0 * ~heavy) @ weights)
    light.eliminate_zeros()
    used = np.unique(light.indices)
    # Sparse products would allocate a row of every possible column, so entries are joined directly.
    entries = light[:, used].tocoo()
    pairs = outer_rows(left[used], right[used])[entries.col].tocoo()
    rows, columns, values = (
        [entries.row[pairs.row]],
        [pairs.col],
        [(pairs.data * entries.data[pairs.row]).real],
    )
    for number in np.flatnonzero(heavy):
        own = weights[[number]]
        A, B = left[own.indices].T, sp.diags_array(own.data) @ right[own.indices]
        is_dense = 20 * work[own.indices].sum() > A.shape[0] ** 2 * A.shape[1]
        form = flat_row((A.toarray() @ B.toarray() if is_dense else A @ B).real)
        rows, columns, values = (
            [*rows, np.full(form.nnz, number)],
            [*columns, form.indices],
            [*values, form.data],
        )
    at = np.concatenate(rows), np.concatenate(columns)
    return sp.csr_array((np.concatenate(values), at), (weights.shape[0], left.shape[1] ** 2))


def _coefficients(
    expressions: list[Any], first: cp.Variable, others: list[cp.Variable]
) -> list[Any]:
    """Each affine expression's entries, by columns, as rows over (first, 1, others)."""
    import cvxpy as cp

    parts = [(cp.real(e), cp.imag(e)) if e.is_complex() else (e,) for e in expressions]
    anchor = 0 * cp.sum(first)  # so that no equation is dropped for being constant
    equations = [cp.vec(part, order="F") + anchor == 0 for pair in parts for part in pair]
    data = cp.Problem(cp.Minimize(0), equations).get_problem_data(cp.SCS)[0]
    A, starts = sp.csc_array(data["A"]), data["param_prob"].var_id_to_col
    if A.shape[0] != sum(equation.size for equation in equations):
        raise InputError("problem: one of its affine atoms cannot be read; write it as a product")
    if not (np.isfinite(A.data).all() and np.isfinite(data["b"]).all()):
        raise InputError("problem: its data hold NaN or infinite values")
    spare = A.shape[1] + 1
    A = sp.hstack([A, sp.csc_array(-data["b"][:, None]), sp.csc_array((A.shape[0], 1))], "csc")
    columns = [
        starts[v.id] + np.arange(v.size) if v.id in starts else np.full(v.size, spare)
        for v in (first, *others)
    ]
    rows = sp.csr_array(A[:, np.concatenate([columns[0], [spare - 1], *columns[1:]])])
    found, start = [], 0
    for expression, pair in zip(expressions, parts, strict=True):
        pieces = [
            rows[start + k * expression.size : start + (k + 1) * expression.size]
            for k in range(len(pair))
        ]
        found.append(pieces[0] + 1j * pieces[1] if len(pair) == 2 else pieces[0])
        start += len(pair) * expression.size
    return found
