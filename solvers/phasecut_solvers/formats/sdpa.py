"""The sparse SDPA format (.dat-s), for unit-diagonal problems.

A file states: maximise tr(F₀ Y) with tr(Fᵢ Y) = cᵢ and Y ⪰ 0. Ours minimise, so M = -F₀, and
our objective is the negative of the optimum that SDPLIB publishes.
"""

import math
import re
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ..problems import PhaseCutSDP, UnitDiagonalSDP
from ..support import InputError, PathLike, atomic, read_lines

_MAX_BYTES = 500e6

_PUNCTUATION = str.maketrans("{}(),=", "      ")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?", re.ASCII)

_Line = tuple[int, list[str]]


def read_sdpa(path: PathLike) -> UnitDiagonalSDP:
    """Read a unit-diagonal problem from a sparse SDPA file. Its cost stays sparse.

    SDPA maximises, so the cost is negated: `-solution.objective` is the file's optimum.

    Raises
    ------
    InputError
        Naming the line that is malformed, or why the problem is not unit-diagonal.
    """
    lines = read_lines(path, _MAX_BYTES)
    try:
        return _parse(_content(lines))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _content(lines: list[str]) -> Iterator[_Line]:
    """The words of each line that is not blank or a comment."""
    for number, line in enumerate(lines, 1):
        if words := re.split('[*"#]', line, maxsplit=1)[0].translate(_PUNCTUATION).split():
            yield number, words


def _numbers(number: int, words: list[str], most: int) -> list[float]:
    """Up to `most` numbers from the start of a line. Text after them is a comment."""
    values: list[float] = []
    for word in words[:most]:
        if not _NUMBER.fullmatch(word):
            if values and word[0].isalpha():
                break
            raise InputError(f"line {number}: {word[:30]!r} is not a number")
        values.append(float(word.lower().replace("d", "e")))
    if not all(map(math.isfinite, values)):
        raise InputError(f"line {number}: a number is too large")
    return values


def _take(
    lines: Iterator[_Line], count: int, what: str, *, exact: bool = False
) -> tuple[int, list[float]]:
    """The next `count` numbers, which may run over several lines."""
    taken: list[float] = []
    for number, words in lines:
        wanted = count - len(taken)
        taken += (values := _numbers(number, words, wanted))
        if exact and len(values) == wanted < len(words) and _NUMBER.fullmatch(words[wanted]):
            raise InputError(f"line {number}: expected {count} numbers for {what}, found more")
        if len(taken) == count:
            return number, taken
    raise InputError(f"the file is cut off: it ends before {what} is complete")


def _take_count(lines: Iterator[_Line], what: str) -> int:
    number, (value,) = _take(lines, 1, what)
    if not value.is_integer() or value < 1:
        raise InputError(f"line {number}: {what} must be a positive integer, got {value:g}")
    return int(value)


def _not_ours(reason: str) -> InputError:
    return InputError(f"not a unit-diagonal problem: {reason}")


def _parse(lines: Iterator[_Line]) -> UnitDiagonalSDP:
    constraints = _take_count(lines, "the number of constraints")
    if (blocks := _take_count(lines, "the number of blocks")) != 1:
        raise _not_ours(f"it has {blocks} blocks, not one")
    order = _take(lines, 1, "the block size")[1][0]
    if order != constraints:
        raise _not_ours(f"it has {constraints} constraints on a block of size {order:g}")
    n, bounds = constraints, _take(lines, constraints, "the vector c", exact=True)[1]

    seen: dict[tuple[int, int, int], int] = {}
    cost: list[tuple[int, int, float]] = []
    row_of: dict[int, int] = {}
    for number, words in lines:
        if len(values := _numbers(number, words, 6)) != 5:
            cause = "; is the line cut off?" if len(values) < 5 else ""
            raise InputError(f"line {number}: an entry needs 5 numbers, found {len(values)}{cause}")
        matrix, block, i, j = (int(value) for value in values[:4])
        if [matrix, block, i, j] != values[:4]:
            raise InputError(f"line {number}: the first four numbers must be integers")
        if not (0 <= matrix <= n and block == 1 and 1 <= i <= n and 1 <= j <= n):
            raise InputError(f"line {number}: an index is out of range for one block of size {n}")
        if (first := seen.setdefault((matrix, min(i, j), max(i, j)), number)) != number:
            raise InputError(f"line {number}: duplicate of the entry on line {first}")
        if matrix == 0:
            cost.append((i - 1, j - 1, -values[4]))
        elif values[4] != 0:
            if i != j or matrix in row_of:
                raise _not_ours(f"line {number}: constraint {matrix} is not one diagonal entry")
            if not math.isclose(values[4], bounds[matrix - 1], rel_tol=1e-12):
                fixed = bounds[matrix - 1] / values[4]
                raise _not_ours(f"line {number}: entry ({i}, {i}) is fixed to {fixed:g}, not 1")
            row_of[matrix] = i
    if empty := set(range(1, n + 1)) - set(row_of):
        raise InputError(f"constraint {min(empty)} has no entry; is the file cut off?")
    if free := set(range(1, n + 1)) - set(row_of.values()):
        raise _not_ours(f"no constraint fixes diagonal entry {min(free)}")

    rows, columns, entries = np.reshape(cost, (-1, 3)).T
    half = sp.coo_array((entries, (rows.astype(int), columns.astype(int))), (n, n))
    return UnitDiagonalSDP(half + half.T - sp.diags_array(half.diagonal()))


def write_sdpa(path: PathLike, sdp: UnitDiagonalSDP) -> None:
    """Write a problem as a sparse SDPA file, whose optimum is the negative of ours.

    The format is real, so a complex M becomes [[Re M, -Im M], [Im M, Re M]] / 2, a unit-diagonal
    problem of size 2n with the same optimum.
    """
    cost = sp.coo_array(sdp.cost if isinstance(sdp, PhaseCutSDP) else sdp._matrix)
    if sdp.is_complex:
        cost = sp.block_array([[cost.real, -cost.imag], [cost.imag, cost.real]]) / 2
    upper, n = sp.triu(cost, format="coo"), cost.shape[0]
    with atomic(path) as temporary, temporary.open("w", encoding="ascii", newline="\n") as file:
        file.write('" phasecut-inpaint: this maximum is the negative of the minimum of tr(M U)\n')
        file.write(f"{n}\n1\n{n}\n{' '.join(['1'] * n)}\n")
        for i, j, value in zip(upper.row, upper.col, upper.data, strict=True):
            if value:
                file.write(f"0 1 {i + 1} {j + 1} {float(-value)!r}\n")
        # The constraints come last, so that a file that is cut off cannot pass for a whole one.
        file.writelines(f"{i} 1 {i} {i} 1\n" for i in range(1, n + 1))
