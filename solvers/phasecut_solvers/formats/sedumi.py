"""SeDuMi's problems: minimise Re cᴴx with A x = b and x in the cones that the struct K lists.

`At` is the conjugate transpose of A, and a matrix in x is listed by columns. Only the real part of
an equation holds, unless K.ycomplex lists it. K.scomplex numbers the Hermitian blocks among K.s,
K.z gives the orders of more, and K.xcomplex lists the other entries of x that are complex.

The format is that of Sturm (1999).
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..numerics import EPSILON, Array, Cone, Inexact, starts_of
from ..problems import Origin, simplest_kind
from ..support import InputError
from .caveats import Caveated
from .limits import MAX_ORDER, require_total_order
from .matlab import is_idle, numeric_matrix, struct_fields
from .rotated import evening_factors, given_in_plain_cones, in_plain_cones, translated_program

#: The fields of K that list cones, in the order of their entries in x, and our name for each.
_KINDS = {
    "f": "free",
    "l": "nonnegative",
    "q": "second-order",
    "r": "second-order",
    "s": "symmetric",
    "z": "hermitian",
}
_COMPLEX_LISTS = ("scomplex", "xcomplex", "ycomplex")
# YALMIP writes a limit on the rank of each matrix, which is its order if there is none.
_RANK_LIMITS = ("rank", "dualrank")
# How many entries at the start of a cone bound the norm of the rest.
_HEAD_LENGTHS = {"q": 1, "r": 2}
# An imaginary part this small beside its real part is taken for a rounding error.
_NEGLIGIBLE_IMAGINARY = 4 * EPSILON
_ROTATED = (
    "A rotated cone is held as (t, u, …), where x0 = k (t + u) and x1 = (t - u) / (2 k), with a "
    "power of two k that evens out its data."
)
_SQUARE = (
    "A is square, so as in SeDuMi its columns are taken for the constraints. If its rows are "
    "meant, save its transpose as At."
)


class _Block(NamedTuple):
    """A part of x: the field of K that states it, and its order."""

    field: str
    order: int

    @property
    def length(self) -> int:
        """Its number of entries in x."""
        return self.order**2 if self.field in "sz" else self.order


def is_sedumi(variables: Mapping[str, Any]) -> bool:
    """Whether a .mat file has a struct K, which marks it as SeDuMi's."""
    return "K" in variables and variables["K"].dtype.names is not None


def from_sedumi(variables: Mapping[str, Any]) -> Caveated:
    """The problem in the variables A or At, b, c and K, in our standard form."""
    fields = _fields(variables["K"])
    blocks = _blocks(fields)
    length = sum(block.length for block in blocks)
    rows, b, caveats = _stated_rows(variables, length)
    caveats += _check_complex_data(blocks, rows, fields["xcomplex"], fields["ycomplex"])
    rows, rhs = _with_imaginary_equations(rows, b, fields["ycomplex"])
    cones, rows = _in_real_terms(blocks, rows, fields["xcomplex"])

    heads = starts_of(cones)[[k for k, block in enumerate(blocks) if block.field == "r"]]
    factors = evening_factors(rows, heads)
    program = translated_program(cones, in_plain_cones(Inexact.given(rows), heads, factors), rhs)
    sdp = simplest_kind(program, Origin(source="file", note=_ROTATED if len(heads) else ""))
    return Caveated(sdp.with_given(given_in_plain_cones(rows, heads, factors, rhs)), caveats)


def _fields(K: Any) -> dict[str, Array]:
    """The positive whole numbers in each field of K that we read. An absent field has none."""
    fields = dict.fromkeys((*_KINDS, *_COMPLEX_LISTS, *_RANK_LIMITS), np.zeros(0, np.int64))
    for name, given in struct_fields("K", K).items():
        if is_idle(given):
            continue
        if name not in fields:
            raise InputError(f"K.{name}: only the cones f, l, q, r, s and z are read")
        values = np.ravel(given.data if sp.issparse(given) else given)
        is_in_range = values.dtype.kind in "iuf" and np.all((values >= 0) & (values <= MAX_ORDER))
        if not is_in_range or any(values % 1):
            raise InputError(f"K.{name}: must hold whole numbers from 0 to {MAX_ORDER:,}")
        fields[name] = values[values > 0].astype(np.int64)
    for name in _RANK_LIMITS:
        limits, orders = fields[name], fields["s"]
        if len(limits) and (len(limits) != len(orders) or any(limits < orders)):
            raise InputError(f"K.{name}: a limit on rank is not read; remove it to relax it")
    return fields


def _blocks(fields: Mapping[str, Array]) -> list[_Block]:
    """The parts of x in their order. A matrix that K.scomplex lists counts as one of K.z."""
    _require_at_most("K.scomplex", fields["scomplex"], len(fields["s"]), "blocks in K.s")
    if 1 in fields["r"]:
        raise InputError("K.r: a rotated cone needs at least two entries")
    hermitian = set(fields["scomplex"].tolist())
    blocks = []
    for field in _KINDS:
        for number, order in enumerate(fields[field].tolist(), 1):
            is_listed_as_hermitian = field == "s" and number in hermitian
            blocks.append(_Block("z" if is_listed_as_hermitian else field, order))
    if not blocks:
        raise InputError("K: it lists no cone")
    require_total_order((block.order for block in blocks), "K")
    return blocks


def _require_at_most(name: str, numbers: Array, count: int, what: str) -> None:
    """Raise if the field `name` lists a number beyond the `count` things that it refers to."""
    if np.any(numbers > count):
        raise InputError(f"{name}: it lists {numbers.max()}, but there are {count} {what}")


def _matrix(variables: Mapping[str, Any], *names: str) -> tuple[str, Any]:
    """The first of these variables that the file has: its name, and its value as a sparse array."""
    name = next((name for name in names if name in variables), None)
    if name is None:
        raise InputError(f"a SeDuMi problem needs the variable {' or '.join(names)}")
    return name, numeric_matrix(name, variables[name])


def _is_shorthand_for_zeros(vector: Any) -> bool:
    """Whether it is 0 or [], which stand for a zero vector of any length."""
    return math.prod(vector.shape) <= 1 and not vector.count_nonzero()


def _constraint_rows(stored: Any, length: int) -> Any:
    """The (m, length) rows a of the constraints aᴴx = b, from the variable A or At.

    SeDuMi knows no names, and takes a matrix for At if its shape allows.
    """
    if math.prod(stored.shape) == 0:
        return sp.coo_array((0, length))
    return stored.T if stored.shape[0] == length else stored.conj()


def _differ(first: Any, second: Any) -> bool:
    """Whether two sparse arrays differ in shape or in an entry."""
    return first.shape != second.shape or bool((first - second).count_nonzero())


def _require_one_meaning(variables: Mapping[str, Any], rows: Any) -> None:
    """Raise if the file states its constraints or its cost under two names, and they disagree."""
    length = rows.shape[1]
    if "A" in variables and "At" in variables:
        _, A = _matrix(variables, "A")
        if _differ(rows, A.conj()) and _differ(rows, _constraint_rows(A, length)):
            raise InputError("A and At state different constraints; keep only one of them")
    if "c" in variables and "C" in variables:
        sizes = {math.prod(variables["c"].shape), math.prod(variables["C"].shape)}
        if sizes != {length}:  # a variable C of another size is something else
            return
        from_c = _matrix(variables, "c")[1].reshape((1, length), order="F")
        from_C = _matrix(variables, "C")[1].reshape((1, length), order="F")
        if _differ(from_c, from_C):
            raise InputError("c and C state different costs; keep only one of them")


def _stated_rows(variables: Mapping[str, Any], length: int) -> tuple[Any, Array, tuple[str, ...]]:
    """The cost above the constraints, each an a that stands for aᴴx; b; and any caveat."""
    name, stored = _matrix(variables, "At", "A")
    _, b = _matrix(variables, "b")
    _, c = _matrix(variables, "c", "C")
    stored_shapes = f"{name} has shape {stored.shape}, b {b.shape} and c {c.shape}"
    A = _constraint_rows(stored, length)
    count = A.shape[0]
    if count > MAX_ORDER:
        raise InputError(f"{name}: it has {count:,} constraints, over the limit of {MAX_ORDER:,}")
    if _is_shorthand_for_zeros(b):
        b = sp.coo_array((count, 1))
    if _is_shorthand_for_zeros(c):
        c = sp.coo_array((1, length))
    if A.shape != (math.prod(b.shape), length) or math.prod(c.shape) != length:
        raise InputError(f"K describes {length} variables, but {stored_shapes}")
    _require_one_meaning(variables, A)
    is_ambiguous = name == "A" and count == length and _differ(A, stored.conj())
    cost = sp.csr_array(c.reshape((1, length), order="F"))
    rows = sp.csr_array(sp.vstack([cost, sp.csr_array(A)], "csr"))
    return rows, b.toarray().ravel(), (_SQUARE,) if is_ambiguous else ()


def _check_complex_data(
    blocks: list[_Block], rows: Any, xcomplex: Array, ycomplex: Array
) -> tuple[str, ...]:
    """Look at the complex coefficients of real variables, and return a caveat if one is unused.

    In an equation that K.ycomplex lists, the imaginary part of such a coefficient counts. In the
    cost and the other equations it drops out.

    SeDuMi's help says that complex data make the entries under a second-order cone's norm complex,
    but its code goes by K.xcomplex alone. A file with such data and no K.xcomplex could mean
    either, so it is refused.
    """
    rows = rows.tocoo()
    block, offset = _locate(blocks, rows.col)
    is_hermitian = np.array([each.field == "z" for each in blocks])[block]
    is_real_variable = ~is_hermitian & ~np.isin(rows.col + 1, xcomplex)
    is_complex_on_real = is_real_variable & (rows.data.imag != 0)

    head_lengths = np.array([_HEAD_LENGTHS.get(each.field, math.inf) for each in blocks])
    is_under_norm = offset >= head_lengths[block]
    is_beyond_rounding = np.abs(rows.data.imag) > _NEGLIGIBLE_IMAGINARY * np.abs(rows.data.real)
    if len(xcomplex) == 0 and np.any(is_under_norm & is_beyond_rounding):
        raise InputError(
            "K.xcomplex: entries under a second-order cone's norm have complex data, so they could "
            "be meant as complex or as real; list the complex ones, or make their data real"
        )
    # The cost is row 0, so a row's index is the number of its constraint.
    if np.any(is_complex_on_real & ~np.isin(rows.row, ycomplex)):
        return (
            "The data are complex on variables that neither K.scomplex nor K.xcomplex lists. "
            "Those variables are real, so the imaginary parts have no effect outside the "
            "equations of K.ycomplex.",
        )
    return ()


def _with_imaginary_equations(rows: Any, b: Array, ycomplex: Array) -> tuple[Any, Array]:
    """Rows a that each stand for Re aᴴx, and their real right-hand side.

    Each constraint that K.ycomplex lists gets a second row, since Im aᴴx = Re (i a)ᴴx.
    """
    _require_at_most("K.ycomplex", ycomplex, len(b), "constraints")
    listed = np.unique(ycomplex) - 1
    if np.delete(b, listed).imag.any():
        raise InputError("b: it is complex in a constraint that K.ycomplex does not list")
    if len(listed):
        constraints = rows[1:]
        rows = sp.vstack([rows, 1j * constraints[listed]], "csr")
    return rows.tocoo(), np.append(b.real, b.imag[listed])


def _locate(blocks: list[_Block], entries: Array) -> tuple[Array, Array]:
    """For these entries of x, the number of each one's block and its place within that block."""
    starts = np.cumsum([0, *(block.length for block in blocks)])
    numbers = np.searchsorted(starts, entries, "right") - 1
    return numbers, entries - starts[numbers]


def _in_real_terms(blocks: list[_Block], rows: Any, xcomplex: Array) -> tuple[list[Cone], Any]:
    """Our cones, and the rows as real coefficients of their coordinates.

    Re aᴴx = Re a · Re x + Im a · Im x, so a complex entry of x takes two of our columns.
    """
    scalar_count = sum(block.length for block in blocks if block.field not in "sz")
    _require_at_most("K.xcomplex", xcomplex, scalar_count, "entries before the matrices")
    listed = np.unique(xcomplex) - 1
    cones, listed_columns = _cones_with_imaginary_parts(blocks, listed)
    starts = starts_of(cones)

    block, offset = _locate(blocks, rows.col)
    is_hermitian = np.array([each.field == "z" for each in blocks])[block]
    order = np.array([each.order for each in blocks])[block]
    # The file lists a matrix by columns. We list a Hermitian one by rows, with the imaginary part
    # of each entry after its real part. For a symmetric matrix the two orders agree.
    j, i = np.divmod(offset, order)
    real_column = starts[block] + np.where(is_hermitian, 2 * (i * order + j), offset)
    imaginary_column = real_column + 1
    is_listed = np.isin(rows.col, listed)
    imaginary_column[is_listed] = listed_columns[np.searchsorted(listed, rows.col[is_listed])]

    is_complex = is_hermitian | is_listed
    values = np.append(rows.data.real, rows.data.imag[is_complex])
    row = np.append(rows.row, rows.row[is_complex])
    column = np.append(real_column, imaginary_column[is_complex])
    return cones, sp.csr_array((values, (row, column)), (rows.shape[0], starts[-1]))


def _cones_with_imaginary_parts(blocks: list[_Block], listed: Array) -> tuple[list[Cone], Array]:
    """Our cones, and the column of the imaginary part of each listed entry of x.

    An imaginary part that counts towards a norm lengthens its cone. Any other is a free variable,
    in a last block of its own.
    """
    orders = [block.order for block in blocks]
    free_count = 0
    places = []  # for each imaginary part, the number of its cone and its place in that cone
    numbers, offsets = _locate(blocks, listed)
    for number, offset in zip(numbers.tolist(), offsets.tolist(), strict=True):
        is_under_norm = offset >= _HEAD_LENGTHS.get(blocks[number].field, math.inf)
        if is_under_norm:
            places.append((number, orders[number]))
            orders[number] += 1
        else:
            places.append((len(blocks), free_count))
            free_count += 1
    cones = [Cone(_KINDS[block.field], order) for block, order in zip(blocks, orders, strict=True)]
    if free_count:
        cones.append(Cone("free", free_count))
    starts = starts_of(cones)
    return cones, np.array([starts[number] + offset for number, offset in places], np.int64)
