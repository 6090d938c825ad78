"""The sparse SDPA format (.dat-s).

A file states: maximise tr(F₀ Y) with tr(Fᵢ Y) = cᵢ and Y ⪰ 0. Ours minimise, so our cost is -F₀,
and `Solution.value` is the optimum that SDPLIB publishes.

The header holds the number of constraints, the number of blocks, the blocks' sizes, and the vector
c. A negative size stands for a diagonal block. Every later line is an entry of one triangle:
`matrix block i j value`, where the matrix is counted from 0 and the rest from 1.
"""

import array
import gzip
import itertools
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..numerics import (
    Array,
    Chain,
    Cone,
    ConeProgram,
    Pair,
    Reduction,
    program_from_rows,
    starts_of,
)
from ..problems import (
    SDP,
    FloatReading,
    Given,
    Origin,
    StandIns,
    Table,
    as_unit_diagonal,
    simplest_kind,
)
from ..support import InputError, PathLike, atomic, naming, read_bytes, text_lines
from .caveats import Caveated, relaxed_conditions
from .faults import refuse_first, refuse_repeats, refuse_too_large
from .limits import MAX_ORDER, MAX_TEXT_BYTES, require_total_order

#: The kinds of cone that the format does not have.
SDPA_LACKS = ("free", "second-order", "hermitian")
SDPA_SUFFIXES = (".dat-s", ".sdpa", ".dat")

# The format takes these marks for white space.
_PUNCTUATION = str.maketrans("{}(),=", "      ")
# An exponent may start with a D, as in Fortran. A proof's problem may hold fractions.
NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?|\d+/[1-9]\d*)", re.ASCII)
# A file of up to so many lines is kept, so that a proof can be about its decimals.
_MOST_LINES_KEPT = 500_000
# Indices are cut down to this, which is beyond any valid one, so that they fit in 64 bits.
_HUGE_INDEX = 2**40

#: A line's number and its words.
_Line = tuple[int, list[str]]
_Reader = Callable[[str], Any]


def read_sdpa(path: PathLike) -> SDP:
    """Read a sparse SDPA file, which may be gzipped. Its data stay sparse.

    SDPA maximises, so the cost is negated: `solution.value` is the file's optimum, and
    `solution.objective` its negative.

    Returns
    -------
    SDP
        A `UnitDiagonalSDP` where the constraints fix each diagonal entry to 1.

    Warns
    -----
    UserWarning
        If the file marks integer variables or blocks of rank one, which are relaxed.

    Raises
    ------
    InputError
        Naming the line that is malformed.
    """
    data = read_bytes(path, MAX_TEXT_BYTES)
    with naming(path):
        return parse_sdpa(text_lines(data)).announced(path)


def content_of(lines: Sequence[str]) -> Iterator[_Line]:
    """The number and the words of each line that is not blank or a comment."""
    for number, line in enumerate(lines, 1):
        before_comment = re.split('[*"#]', line, maxsplit=1)[0]
        words = before_comment.translate(_PUNCTUATION).split()
        if words:
            yield number, words


def _float(word: str) -> float:
    top, slash, bottom = word.partition("/")
    return float(Decimal(top) / Decimal(bottom)) if slash else float(word)


def _exact(word: str) -> Fraction:
    """A number as it is written. One that is below every float counts as 0."""
    top, _, bottom = word.partition("/")
    return Fraction(Decimal(top)) / int(Decimal(bottom or 1)) if _float(word) else Fraction()


def _numbers(number: int, words: list[str], most: int, read: _Reader = _float) -> list[Any]:
    """Up to `most` numbers from the start of a line. Text after them is a comment."""
    values: list[Any] = []
    for word in words[:most]:
        if not NUMBER.fullmatch(word):
            if values and word[0].isalpha():
                break
            raise InputError(f"line {number}: {word[:30]!r} is not a number")
        values.append(read(word.lower().replace("d", "e")))
    if not all(map(math.isfinite, values)):
        raise InputError(f"line {number}: a number is too large")
    return values


def _take(
    lines: Iterator[_Line], count: int, what: str, *, exact: bool = False, read: _Reader = _float
) -> tuple[int, list[Any]]:
    """Consume `count` numbers, which may run over several lines.

    Returns the number of their last line, and the values. If `exact`, no further number may follow
    on that line. `what` names them in messages.
    """
    taken: list[float] = []
    for number, words in lines:
        wanted = count - len(taken)
        values = _numbers(number, words, wanted, read)
        taken += values
        has_more_words = len(values) == wanted and len(words) > wanted
        if exact and has_more_words and NUMBER.fullmatch(words[wanted]):
            raise InputError(f"line {number}: expected {count} numbers for {what}, found more")
        if len(taken) == count:
            return number, taken
    raise InputError(f"the file is cut off: it ends before {what} is complete")


def _take_count(lines: Iterator[_Line], what: str) -> int:
    """Consume a line that starts with a positive integer, and return that."""
    number, (value,) = _take(lines, 1, what)
    if not value.is_integer() or value < 1:
        raise InputError(f"line {number}: {what} must be a positive integer, got {value:g}")
    return int(value)


def looks_like_sdpa(text: Sequence[str]) -> bool:
    """Whether a text has at least the four lines of a header, and two counts come first."""
    lines = [words for _, words in itertools.islice(content_of(text), 4)]
    return len(lines) == 4 and _is_one_count(lines[0]) and _is_one_count(lines[1])


def _is_one_count(words: list[str]) -> bool:
    """Whether a line starts with a whole number, and no second number follows it."""
    has_second_number = len(words) > 1 and NUMBER.fullmatch(words[1]) is not None
    return words[0].isdecimal() and not has_second_number


def parse_sdpa(text: Sequence[str]) -> Caveated:
    """The problem that the lines of an SDPA file state."""
    lines = content_of(text)
    count = _take_count(lines, "the number of constraints")
    block_count = _take_count(lines, "the number of blocks")
    number, sizes = _take(lines, block_count, "the block sizes")
    if not all(size.is_integer() and 1 <= abs(size) <= MAX_ORDER for size in sizes):
        raise InputError(f"line {number}: a block's size must be an integer up to {MAX_ORDER:,}")
    require_total_order(map(abs, sizes), f"line {number}")
    cones = [Cone("symmetric" if size > 0 else "nonnegative", abs(int(size))) for size in sizes]
    _, rhs = _take(lines, count, "the vector c", exact=True)

    program = program_from_rows(cones, _read_rows(lines, count, cones), rhs)
    note = "SDPA files maximise, so `value` is the negative of the objective that we minimise."
    sdp = simplest_kind(program, Origin(source="file", sign=-1.0, note=note))
    sdp.program_as_read = replace(program)  # a copy, which holds none of the cached tables
    if len(text) <= _MOST_LINES_KEPT:
        sdp = sdp.with_given(_Decimals(text, cones))
    return Caveated(sdp, _extensions(text, last_line=number))


@dataclass(frozen=True, eq=False)
class _Decimals(Given):
    """The lines of a file that has been read, and so is known to be sound."""

    text: Sequence[str]
    cones: list[Cone]

    is_text = True

    def table(self, read: FloatReading) -> Table:
        """Read them again, without rounding. One triangle counts for both."""
        lines = content_of(self.text)
        count = _take_count(lines, "")
        _take(lines, _take_count(lines, ""), "")
        starts = starts_of(self.cones).tolist()
        _, rhs = _take(lines, count, "", read=_exact)
        table = {(k, starts[-1]): value for k, value in enumerate(rhs, 1)}
        for number, words in lines:
            k, block, i, j = map(int, _numbers(number, words, 4))
            (value,) = _numbers(number, words[4:], 1, _exact)
            cone = self.cones[block - 1]
            column = starts[block - 1] + (i - 1) * cone.order * cone.is_matrix + j - 1
            table[k, column] = value * (1 if k else -1) * (1 if i == j else 2)
        return table


def _read_rows(lines: Iterator[_Line], count: int, cones: list[Cone]) -> Any:
    """The cost -F₀ above the `count` constraints Fᵢ, as sparse rows over the cones' coordinates."""
    numbers, entries = parse_entries(lines)
    matrix, upper, lower = checked_places(numbers, entries[:, :4], count, cones)
    refuse_too_large(numbers, entries[:, 4])
    refuse_repeats(numbers, matrix, upper)
    if matrix.max(initial=0) < count:
        raise InputError(f"constraint {count} has no entry; is the file cut off?")

    # Each entry goes into both triangles. On the diagonal, its two halves add up.
    values = entries[:, 4] * np.where(matrix == 0, -1, 1) * np.where(upper == lower, 0.5, 1)
    positions = np.tile(matrix, 2), np.append(upper, lower)
    width = sum(cone.dimension for cone in cones)
    return sp.coo_array((np.tile(values, 2), positions), (count + 1, width))


def checked_places(
    numbers: Array, indices: Array, count: int, cones: Sequence[Cone]
) -> tuple[Array, Array, Array]:
    """Each entry's matrix, and its place among the cones' coordinates in either triangle.

    `indices` holds the (entries, 4) numbers as the file has them, on the lines `numbers`.
    """
    is_fraction = (indices % 1 != 0).any(axis=1)
    refuse_first(numbers, is_fraction, "the first four numbers must be integers")
    matrix, block, i, j = np.clip(indices, -1, _HUGE_INDEX).astype(np.int64).T
    block = block - 1
    i, j = np.sort([i - 1, j - 1], axis=0)

    is_wrong = (matrix < 0) | (matrix > count)
    refuse_first(numbers, is_wrong, f"the matrix number is out of range, 0 to {count}")
    is_wrong = (block < 0) | (block >= len(cones))
    refuse_first(numbers, is_wrong, f"the block is out of range, 1 to {len(cones)}")
    order = np.array([cone.order for cone in cones])[block]
    refuse_first(numbers, (i < 0) | (j >= order), "an index is out of range for its block")
    is_matrix = np.array([cone.is_matrix for cone in cones])[block]
    is_wrong = ~is_matrix & (i != j)
    refuse_first(numbers, is_wrong, "an entry lies off the diagonal of a diagonal block")

    # A matrix is listed by rows, and a diagonal block by its diagonal alone.
    start = starts_of(cones)[block]
    row_length = np.where(is_matrix, order, 0)
    return matrix, start + i * row_length + j, start + j * row_length + i


def _extensions(text: Sequence[str], last_line: int) -> tuple[str, ...]:
    """The caveats for what SCIP-SDP adds to the format, on lines that others take for comments.

    `*INTEGER` or `*RANK1` stands after the header, and is followed by lines such as `*3`.
    """
    section = ""
    marked = set()  # the sections that list something
    for line in itertools.islice(text, last_line, None):
        if line.lstrip().startswith("*"):
            words = line.replace("*", " ").split()
            word = words[0].upper() if words else ""
            if word in ("INTEGER", "RANK1"):
                section = word
            elif word.isdecimal():
                marked.add(section)
    return relaxed_conditions("INTEGER" in marked, "RANK1" in marked)


def parse_entries(lines: Iterator[_Line]) -> tuple[Array, Array]:
    """The line number of each remaining line, and their (entries, 5) values."""
    # These take a fraction of the memory of lists.
    numbers = array.array("q")
    flat = array.array("d")
    for number, words in lines:
        values = _numbers(number, words, 6)  # a sixth number is a fault
        if len(values) != 5:
            cause = "; is the line cut off?" if len(values) < 5 else ""
            raise InputError(f"line {number}: an entry needs 5 numbers, found {len(values)}{cause}")
        numbers.append(number)
        flat.extend(values)
    return np.array(numbers), np.reshape(flat, (-1, 5))


def sdpa_lines(program: ConeProgram) -> Iterator[str]:
    """The text of an SDPA file, piece by piece, for a program with none of `SDPA_LACKS`."""
    yield f"{len(program.rhs)}\n{len(program.cones)}\n{' '.join(block_sizes(program))}\n"
    yield " ".join(map(_shortest, program.rhs.tolist())) + "\n"
    rows = program.rows
    place = program.locate(rows.col)
    values = np.where(rows.row == 0, -rows.data, rows.data)
    is_written = (place.row <= place.column) & (values != 0)
    fields = rows.row, place.block + 1, place.row + 1, place.column + 1, values
    written_fields = [field[is_written].tolist() for field in fields]
    # The constraints come last, so that a file that is cut off shows it. For the same reason, an
    # empty last constraint gets an entry of 0.
    for matrix, block, i, j, value in zip(*written_fields, strict=True):
        yield f"{matrix} {block} {i} {j} {_shortest(value)}\n"
    if not program.constraints[-1:].count_nonzero():
        yield f"{len(program.rhs)} 1 1 1 0\n"


def block_sizes(program: ConeProgram) -> list[str]:
    """The sizes as the header lists them, with a minus sign for a diagonal block."""
    return [str(cone.order if cone.is_matrix else -cone.order) for cone in program.cones]


def _shortest(value: float) -> str:
    """The shortest text that reads back as exactly this number."""
    return repr(value).removesuffix(".0")


class SdpaForm(Reduction):
    """The program that a problem's SDPA file states, and the way back for a solution of that.

    The blocks keep their order. A problem that was read from such a file keeps its equations too,
    so a solution fits both that file and the one that we would write.
    """

    def __init__(self, sdp: SDP) -> None:
        as_read = sdp.program_as_read
        found = None if as_read is None else as_unit_diagonal(as_read)
        if as_read is not None and found is not None and found.is_unit:
            self._stated, self._back = as_read, found.apply
        else:
            real = sdp.formulations["as-written"].in_real_numbers()
            chain = Chain(real, StandIns(real.program, *SDPA_LACKS, sort=False))
            self._stated, self._back = chain.program, chain.invert
        self.program = self._stated.with_an_equation()

    def invert(self, pair: Pair) -> Pair:
        """Drop the variable and the equation that a program without any was given, and go back."""
        x = None if pair.x is None else pair.x[-self._stated.starts[-1] :]
        y = None if pair.y is None else pair.y[: len(self._stated.rhs)]
        return self._back(Pair(x, y))


def write_sdpa(path: PathLike, sdp: SDP) -> None:
    """Write a problem as a sparse SDPA file, whose optimum is the negative of our objective.

    The format has only real matrices and non-negative variables. So a Hermitian block becomes a
    real one of twice the order, a second-order cone a matrix, and a free variable a difference.
    A unit-diagonal problem stays one. The blocks keep their order, and the slacks of inequalities
    follow them. `read_solution` maps a solution of the file back. A name that ends in .gz is
    gzipped.
    """
    if not isinstance(sdp, SDP):
        raise InputError(f"sdp: expected an SDP, got {type(sdp).__name__}; the path comes first")
    program = SdpaForm(sdp).program
    opener: Any = gzip.open if Path(path).suffix.lower() == ".gz" else open
    with atomic(path) as temporary, opener(temporary, "wt", encoding="ascii", newline="\n") as file:
        file.write(_comment_on_value(sdp.origin))
        file.writelines(sdpa_lines(program))


def _comment_on_value(origin: Origin) -> str:
    """A comment line that says how to get the original problem's optimum from the file's."""
    formula = "this file's maximum" if origin.sign < 0 else "-(this file's maximum)"
    if abs(origin.sign) != 1:
        formula += f" * {_shortest(abs(origin.sign))}"
    if origin.offset:
        operator = "+" if origin.offset > 0 else "-"
        formula += f" {operator} {_shortest(abs(origin.offset))}"
    return f'" phasecut-inpaint: the optimum of the original problem is {formula}\n'
