"""Read CVXPY expressions as polynomials.

Each product of two real factors gets a column of its own, so that every expression is linear in the
coordinates, the 1 and those columns. A factor may itself hold earlier products. Alongside, CVXPY
evaluates each atom at a random point. An atom is refused if that value differs from our reading.

An expression is a tree. Its leaves are variables and constants, and CVXPY calls the functions at
its other nodes atoms. For example, 3 x y + 2 x + 5 in the coordinates (x, y) is read as the row
(2, 0, 5, 3): the coefficients of x, of y, of 1, and of the product whose factors are x and y.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..numerics import Array, Inexact, Polynomials, enclosed_product, no_errors, stacked_rows
from ..relaxations import Placement
from ..support import InputError
from .affine_atoms import (
    along,
    dense,
    matrix_of,
    numbered,
    numbered_together,
    product_entries,
    reciprocals,
    summing,
    value_of,
)
from .polynomial_atoms import in_arithmetic, is_logic, modulus_of, whole_exponent
from .screening import brief

# The share of an entry's terms by which our value and CVXPY's may differ through rounding.
_AGREEMENT = 1e-10


class _Reading(NamedTuple):
    """An expression's entries as sparse rows, and CVXPY's value of it at the random point.

    There is one row for each entry, in row-major order. Its columns are the coordinates, the 1, the
    1 again for remainders, and the products met so far.

    A constant has None for rows until they are needed, since it is often a large factor. The rows
    may be complex, and then so are their errors, part by part.
    """

    rows: Any
    value: Any


def read_polynomials(
    expressions: Sequence[Any], placements: Mapping[int, Placement], count: int
) -> Polynomials:
    """Read every entry of these expressions as two real polynomials.

    The real parts of all the entries come first, each expression's by columns, and the imaginary
    parts follow. `placements` states each variable, by its id, in `count` real coordinates.
    """
    reader = _Reader(placements, count)
    with np.errstate(all="ignore"):
        readings = [reader.read(expression) for expression in expressions]
    rows = stacked_rows([reader.rows_of(reading) for reading in readings])

    # The reader lists an expression's entries by rows, and CVXPY lists them by columns.
    numbers, _ = numbered_together(expressions)
    rows = rows[np.concatenate([each.ravel("F") for each in numbers])]
    rows = stacked_rows([*reader.factors(), _real(rows), _imaginary(rows)])
    remainders = rows[:, count + 1 : count + 2]
    return Polynomials(rows[:, : count + 1], rows[:, count + 2 :], remainders)


def evaluator(expression: Any, variables: list[Any]) -> Callable[[list[Array]], Any]:
    """A function that evaluates an expression by CVXPY's own atoms, at values of these variables.

    It leaves the variables as they are.
    """
    constants: dict[int, Any] = {}
    atoms: dict[int, Any] = {}  # each after its arguments

    def visit(node: Any) -> None:
        if node.is_constant():
            constants[id(node)] = node.value
        elif node.args and id(node) not in atoms:
            for argument in node.args:
                visit(argument)
            atoms[id(node)] = node

    visit(expression)

    def evaluate(values: list[Array]) -> Any:
        known = constants | dict(zip(map(id, variables), values, strict=True))
        for key, atom in atoms.items():
            known[key] = value_of(atom, [known[id(argument)] for argument in atom.args])
        return known[id(expression)]

    return evaluate


class _Reader:
    """Reads expressions from the leaves up, and collects the factors of their products."""

    def __init__(self, placements: Mapping[int, Placement], count: int) -> None:
        self._placements = placements
        self._order = count + 1  # the columns of the coordinates and the 1
        self._width = self._order + 1  # with that of the remainders, and then one for each product
        # The random point has entries of both signs, and none near zero.
        self._point = np.append(np.random.default_rng(0).uniform(0.5, 1.5, count), 1.0)
        self._point[:-1:2] *= -1
        self._seen: dict[int, tuple[Any, _Reading]] = {}
        self._left_factors: list[Inexact] = []
        self._right_factors: list[Inexact] = []

    def factors(self) -> list[Inexact]:
        """Return the rows of the left factors of all the products, and then of the right ones."""
        return [self._widened(rows) for rows in self._left_factors + self._right_factors]

    def read(self, node: Any) -> _Reading:
        """Read a node of an expression tree. A node that is used twice is read only once."""
        if id(node) not in self._seen:
            reading = self._read_node(node)
            numbers = reading.value.data if sp.issparse(reading.value) else reading.value
            if not np.isfinite(numbers).all():
                raise InputError(f"problem: its data hold NaN or infinite values, in {brief(node)}")
            self._seen[id(node)] = node, reading  # holding the node keeps its id from being reused
        _, reading = self._seen[id(node)]
        return reading

    def rows_of(self, reading: _Reading) -> Inexact:
        """Return a reading's rows at the present width, so that they can be stacked with others."""
        rows = reading.rows
        if rows is None:
            # A constant is a multiple of the 1. Integers and booleans become floats.
            values = dense(reading.value).reshape(-1, 1) * 1.0
            column_of_one = np.full(values.shape, self._order - 1)
            return _exact(summing(column_of_one, self._width, values))
        return self._widened(rows)

    def _widened(self, rows: Inexact) -> Inexact:
        """Give rows the present width."""
        if rows.shape[1] == self._width:
            return rows
        shape = rows.shape[0], self._width
        return _each(rows, lambda part: sp.csr_array((part.data, part.indices, part.indptr), shape))

    def _read_node(self, node: Any) -> _Reading:
        """Read a node by the rule for its kind, once a `PolynomialTest` has found it polynomial."""
        import cvxpy as cp

        name = type(node).__name__
        if isinstance(node, cp.Variable):
            return self._variable(node)
        exponent = whole_exponent(node)
        if exponent == 0:
            ones = _Reading(None, np.ones(node.shape))
            return _Reading(self.rows_of(ones), ones.value)
        if node.is_constant():
            return _constant(node)
        if exponent is not None:
            return self._power(node, exponent)
        if is_logic(node):
            return self.read(in_arithmetic(node))
        if name == "Prod":
            return self._product_of_entries(node)
        if name == "quad_over_lin":
            return self._sum_of_squares(node)
        if name == "QuadForm":
            return self._quadratic_form(node)
        if name in ("multiply", "MulExpression") and not any(a.is_constant() for a in node.args):
            return self._multiplication(node)
        if name in ("real", "imag", "conj"):
            rows, value = self.read(node.args[0])
            # Every column stands for a real number, so these act on the coefficients alone.
            parts = {"real": _real, "imag": _imaginary, "conj": _conjugated}
            return _Reading(parts[name](rows), node.numeric([value]))
        return self._affine(node)

    def _variable(self, node: Any) -> _Reading:
        """Read a variable from its placement, which lists the entries by columns."""
        rows = self._placements[node.id].map
        values = rows @ self._point
        by_rows = np.arange(node.size).reshape(node.shape, order="F").ravel()
        return _Reading(_exact(rows[by_rows]), values[by_rows].reshape(node.shape))

    def _multiplication(self, node: Any) -> _Reading:
        """Read an entrywise product or a matrix product, of which neither factor is constant."""
        left = self.read(node.args[0])
        right = self.read(node.args[1])
        value = node.numeric([left.value, right.value])
        left_entries, right_entries = product_entries(node)
        return self._product(node, value, left, right, left_entries, right_entries)

    def _affine(self, node: Any) -> _Reading:
        """Read an affine atom, such as a sum or an index, as a matrix times its arguments' rows."""
        arguments = [self.read(argument) for argument in node.args]
        values = [argument.value for argument in arguments]
        try:
            value = value_of(node, values)
            matrix, used = matrix_of(node, values)
            inputs = np.concatenate([dense(values[k]).ravel() for k in used])
            our_value = matrix.value @ inputs
            term_sizes = abs(matrix.value) @ np.abs(inputs)
        except (ValueError, TypeError, IndexError) as error:
            raise _unreadable(node) from error
        _require_agreement(node, value, our_value, term_sizes)
        parts = [self.rows_of(arguments[k]) for k in used]
        stacked = parts[0] if len(parts) == 1 else stacked_rows(parts)
        return _Reading(self._with_remainders(_mapped(matrix, stacked), matrix, stacked), value)

    def _with_remainders(self, result: Inexact, matrix: Inexact, rows: Inexact) -> Inexact:
        """Move what the product `result` has rounded from its constants to the column after them.

        In z - 2 aᵀx + 7e11 - 1e4, the last sum loses digits that matter once x is centred.
        """
        one = self._order - 1
        if one not in result.error.indices or _is_complex(result):
            return result
        less_rounded = matrix.beside(-Inexact.exact(sp.eye_array(result.shape[0])))
        constants = stacked_rows([rows[:, [one]], Inexact.exact(result.value[:, [one]])])
        to_its_column = Inexact.exact(sp.eye_array(1, self._width, k=one + 1))
        remainders = enclosed_product(enclosed_product(less_rounded, constants), to_its_column)
        others = result.times(of_columns=np.where(np.arange(self._width) == one, 0.0, 1.0))
        return Inexact(result.value, others.error) + remainders

    def _power(self, node: Any, exponent: int) -> _Reading:
        """Read an entrywise power. An odd one holds for a negative base too, unlike CVXPY's."""
        base = node.args[0]
        modulus = modulus_of(base)
        if modulus is None:
            return self._raised(node, self.read(base), exponent)

        # |e| is not a polynomial, but its square is conj(e) · e.
        argument, entries = modulus
        inner = self.read(argument)
        value = np.square(base.numeric([inner.value]))
        square = self._product(node, value, _conjugate(inner), inner, entries, entries, real=True)
        return self._raised(node, square, exponent // 2)

    def _raised(self, node: Any, base: _Reading, exponent: int) -> _Reading:
        """Raise a reading of the node's shape to a positive power, by repeated squaring."""
        if exponent == 1:
            return base
        if exponent % 2 == 1:
            left, right = self._raised(node, base, exponent - 1), base
        else:
            left = right = self._raised(node, base, exponent // 2)
        entries = numbered(node).reshape(-1, 1)
        value = dense(left.value) * dense(right.value)
        return self._product(node, value, left, right, entries, entries)

    def _product_of_entries(self, node: Any) -> _Reading:
        """Read `prod`, one factor after the other."""
        factors = self.read(node.args[0])
        values = dense(factors.value).ravel()
        entries = along(node.args[0], node.axis)
        own_entries = numbered(node).reshape(-1, 1)
        so_far = _Reading(factors.rows[entries[:, 0]], values[entries[:, 0]])
        for column in entries.T[1:]:
            value = so_far.value * values[column]
            so_far = self._product(node, value, so_far, factors, own_entries, column[:, None])
        value = node.numeric([factors.value])
        _require_agreement(node, value, so_far.value, np.abs(so_far.value))
        return _Reading(so_far.rows, value)

    def _sum_of_squares(self, node: Any) -> _Reading:
        """Read Σ |e|² / c for a constant c, which is how CVXPY states `sum_squares` too."""
        base = node.args[0]
        denominator = dense(self.read(node.args[1]).value)
        if denominator.item() <= 0:
            raise InputError(f"problem: quad_over_lin needs a positive divisor, in {brief(node)}")
        entries = along(base, node.axis)
        if type(base).__name__ == "abs":  # the squares of |e| are those of e
            factor = self.read(base.args[0])
            value = node.numeric([np.abs(factor.value), denominator])
        else:
            factor = self.read(base)
            value = node.numeric([factor.value, denominator])
        undivided = value * denominator.item()
        squares = self._product(
            node, undivided, _conjugate(factor), factor, entries, entries, real=True
        )
        dividing = reciprocals(np.full(node.size, denominator.item()), np.arange(node.size))
        return _Reading(enclosed_product(dividing, squares.rows), value)

    def _quadratic_form(self, node: Any) -> _Reading:
        """Read xᴴ P x, for a constant P, as the inner product of x and its image P x."""
        vector = self.read(node.args[0])
        matrix = self.read(node.args[1])
        value = node.numeric([vector.value, matrix.value])
        entries = along(node.args[0], None)
        image_rows = _mapped(_exact(sp.csr_array(matrix.value) * 1.0), vector.rows)
        image = _Reading(image_rows, matrix.value @ dense(vector.value).ravel())
        return self._product(node, value, _conjugate(vector), image, entries, entries, real=True)

    def _product(
        self,
        node: Any,
        value: Any,
        left: _Reading,
        right: _Reading,
        left_entries: Array,
        right_entries: Array,
        *,
        real: bool = False,
    ) -> _Reading:
        """Read a node whose entry k is Σⱼ left[left_entries[k, j]] · right[right_entries[k, j]].

        With `real`, the entry is the real part of that sum. `value` is CVXPY's value of the node.
        A complex product (a + i b) (c + i d) takes up to four columns, for the real products a c,
        a d, b c and b d. Their coefficients are 1, i, i and -1.
        """
        left_values = dense(left.value).ravel()[left_entries]
        right_values = dense(right.value).ravel()[right_entries]
        terms = left_values * right_values
        our_value = terms.sum(axis=1)
        if real:
            our_value = our_value.real
        _require_agreement(node, value, our_value, np.abs(terms).sum(axis=1))

        shape = left_entries.shape
        columns, coefficients = [], []
        for left_unit, left_rows in self._real_factors(left.rows, left_entries):
            for right_unit, right_rows in self._real_factors(right.rows, right_entries):
                unit = left_unit * right_unit
                is_imaginary = unit.imag != 0
                if real and is_imaginary:
                    continue
                columns.append(self._add_products(left_rows, right_rows).reshape(shape))
                coefficients.append(np.full(shape, unit if is_imaginary else unit.real))
        if not columns:
            return _Reading(_exact(sp.csr_array((len(left_entries), self._width))), value)
        rows = summing(np.hstack(columns), self._width, np.hstack(coefficients))
        return _Reading(_exact(rows), value)

    def _add_products(self, left_rows: Inexact, right_rows: Inexact) -> Array:
        """Give a column to the product of each left row with its right row, and return those."""
        self._left_factors.append(left_rows)
        self._right_factors.append(right_rows)
        columns = self._width + np.arange(left_rows.shape[0])
        self._width += len(columns)
        return columns

    def _real_factors(self, rows: Inexact, entries: Array) -> list[tuple[complex, Inexact]]:
        """Split these entries of a factor into their real and their imaginary parts.

        Returns the pairs (1, real rows) and (i, imaginary rows), but not a part that is zero.
        """
        is_all_in_order = rows.shape[0] == entries.size and np.all(np.diff(entries.ravel()) == 1)
        if not is_all_in_order:
            rows = rows[entries.ravel()]
        parts = [(1, _real(rows)), (1j, _imaginary(rows))] if _is_complex(rows) else [(1, rows)]
        return [(unit, part) for unit, part in parts if part.value.nnz or part.error.nnz]


def _exact(rows: Any) -> Inexact:
    """Sparse rows, real or complex, with no error."""
    return Inexact(rows, no_errors(rows.shape))


def _each(rows: Inexact, step: Callable[[Any], Any]) -> Inexact:
    """Take the same step on the values and on their errors."""
    value = step(rows.value)
    return Inexact(value, step(rows.error)) if rows.error.nnz else _exact(value)


def _is_complex(rows: Inexact) -> bool:
    return bool(rows.value.dtype.kind == "c")


def _with_data(matrix: Any, data: Array) -> Any:
    """A sparse matrix with other numbers in its places, of which it keeps no zeros."""
    other = sp.csr_array((data, matrix.indices, matrix.indptr), matrix.shape, copy=True)
    other.eliminate_zeros()
    return other


def _real(rows: Inexact) -> Inexact:
    return _each(rows, lambda part: _with_data(part, part.data.real))


def _imaginary(rows: Inexact) -> Inexact:
    return _each(rows, lambda part: _with_data(part, part.data.imag))


def _conjugated(rows: Inexact) -> Inexact:
    return Inexact(rows.value.conj(), rows.error) if _is_complex(rows) else rows


def _mapped(matrix: Inexact, rows: Inexact) -> Inexact:
    """The product, either of which may be complex: (a + i b) (c + i d) is a real one, by blocks."""
    if not (_is_complex(matrix) or _is_complex(rows)):
        return enclosed_product(matrix, rows)
    a, b = _real(matrix), _imaginary(matrix)
    value = sp.block_array([[a.value, -b.value], [b.value, a.value]], format="csr")
    error = sp.block_array([[a.error, b.error], [b.error, a.error]], format="csr")
    both = enclosed_product(Inexact(value, error), stacked_rows([_real(rows), _imaginary(rows)]))
    height = matrix.shape[0]
    return _each(both, lambda part: part[:height] + 1j * part[height:])


def _constant(node: Any) -> _Reading:
    """Read a constant expression. A sparse matrix stays sparse."""
    value = node.value
    if value is None:
        raise InputError(f"problem: {brief(node)} has no value")
    if sp.issparse(value):
        return _Reading(None, sp.csr_array(value) if value.ndim == 2 else value.toarray())
    if np.size(value) != node.size:
        raise _unreadable(node)
    return _Reading(None, np.asarray(value))


def _conjugate(reading: _Reading) -> _Reading:
    """Return the reading of the complex conjugate of an expression."""
    return _Reading(_conjugated(reading.rows), np.conj(dense(reading.value)))


def _require_agreement(node: Any, cvxpy_value: Any, our_value: Array, term_sizes: Array) -> None:
    """Raise unless CVXPY's value of an atom is ours, up to the rounding of terms of these sizes."""
    cvxpy_value = dense(cvxpy_value).ravel()
    if not cvxpy_value.size == our_value.size == node.size:
        raise _unreadable(node)
    if np.any(np.abs(cvxpy_value - our_value) > _AGREEMENT * term_sizes):
        raise _unreadable(node)


def _unreadable(node: Any) -> InputError:
    """Make the error for an atom that we would read differently from CVXPY."""
    return InputError(
        f"problem: {type(node).__name__} cannot be read as CVXPY evaluates it, in {brief(node)}; "
        "write it with other atoms"
    )
