"""Read real CVXPY expressions as polynomials in rational numbers, for a proof about them.

This follows `terms` atom by atom, but rounds nothing, and so suits only small models. Each constant
is taken as it was typed: 2.1 is 21/10.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..numerics import Array, NamedPolynomial
from ..problems import as_typed
from .affine_atoms import along, dense, matrix_of, product_entries
from .polynomial_atoms import in_arithmetic, is_logic, modulus_of, whole_exponent

_typed = np.frompyfunc(lambda value: as_typed(float(value)), 1, 1)


class ExactReader:
    """Gives the entries of an expression by rows, from those of its variables by their ids."""

    def __init__(self, variables: Mapping[int, Array]) -> None:
        self._variables = variables
        self._seen: dict[int, tuple[Any, Array]] = {}

    def __call__(self, node: Any) -> Array:
        """A flat array of `NamedPolynomial`s, or of plain fractions."""
        if id(node) not in self._seen:
            self._seen[id(node)] = node, np.ravel(self._read(node))
        return self._seen[id(node)][1]

    def _read(self, node: Any) -> Any:
        name, exponent = type(node).__name__, whole_exponent(node)
        if name == "Variable":
            return self._variables[node.id]
        if exponent == 0:
            return _typed(np.ones(node.size))
        if node.is_constant():
            return _typed(dense(node.value))
        first = node.args[0]
        if exponent is not None and (modulus := modulus_of(first)):
            argument, entries = modulus
            return (self(argument)[entries] ** 2).sum(axis=1) ** (exponent // 2)
        if exponent is not None:
            return self(first) ** exponent
        if is_logic(node):
            return self(in_arithmetic(node))
        if name == "Prod":
            return self(first)[along(first, node.axis)].prod(axis=1)
        if name == "quad_over_lin":
            inner = self(first.args[0] if type(first).__name__ == "abs" else first)
            squares = inner[along(first, node.axis)] ** 2
            return squares.sum(axis=1) * (1 / self(node.args[1]))
        if name == "QuadForm":
            return self(first) @ self(node.args[1]).reshape(first.size, -1) @ self(first)
        if name in ("multiply", "MulExpression", "DivExpression"):
            left, right = product_entries(node)
            others = self(node.args[1])
            factors = 1 / others if name == "DivExpression" else others
            return (self(first)[left] * factors[right]).sum(axis=1)
        if name in ("real", "conj", "imag"):
            return self(first) * int(name != "imag")
        return self._affine(node)

    def _affine(self, node: Any) -> Array:
        values = [dense(a.value) if a.is_constant() else np.zeros(a.shape) for a in node.args]
        matrix, used = matrix_of(node, values)
        inputs = np.concatenate([self(node.args[k]) for k in used])
        entries = matrix.value.tocoo()
        sums = np.full(node.size, NamedPolynomial({}), object)
        np.add.at(sums, entries.row, _typed(entries.data) * inputs[entries.col])
        return sums
