"""The files in which CSDP and SDPA write a solution of an SDPA file.

That file states: maximise tr(F₀ X) with tr(Fᵢ X) = cᵢ and X ⪰ 0. Its dual has multipliers y with
Z = Σ yᵢ Fᵢ - F₀ ⪰ 0. Our cost is -F₀, so our x is their X, and our y is minus theirs. We work Z out
from y, and so do not read it.

CSDP's first line holds y. Every later line is an entry of one triangle, `matrix block i j value`,
where the matrix is 1 for Z and 2 for X. Zeros are left out.

SDPA writes a log, with its claim as `phase.value`. Then come y as `xVec`, Z as `xMat` and X as
`yMat`. Each row of a matrix stands in braces, and a diagonal block is one row.
"""

import itertools
import math
import re
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..numerics import Array, ConeProgram
from ..problems import SMALL_ERROR, Status
from ..proofs import certificate_error
from ..support import InputError, PathLike, naming, numbers, read_bytes, text_lines
from .faults import refuse_first
from .sdpa import NUMBER, block_sizes, checked_places, content_of, parse_entries

#: Reads a file of another format, and returns the blocks of X, and y with the sign above.
SolutionReader = Callable[[Path], tuple[Sequence[Any], Any]]

# A file may take so many bytes for each entry of y, Z and X, and so many more for a log.
_BYTES_PER_ENTRY = 200
_BYTES_OF_A_LOG = 1e7
# In CSDP's format, the lines for the entries of X begin with this number.
_PRIMAL_MATRIX = 2
# A pair that meets its equations and closes its duality gap to this share is meant as an optimum.
_ROUGHLY = 1e-3
# With fewer digits than this, rounding alone can fail our check.
_ENOUGH_DIGITS = 9
_NOT_FINITE = re.compile(r"(?<![a-z])(nan|inf|infinity)(?![a-z])", re.I)
_FORTRAN_EXPONENT = str.maketrans("dD", "ee")


class SolutionFile(NamedTuple):
    """What a file holds, with x and y in the terms of the program that it solves."""

    x: Array | None
    y: Array
    #: What it says of them, if its format has a place for that.
    claim: Status | None = None
    remark: str = ""


def read_solution_file(
    path: PathLike, program: ConeProgram, reader: SolutionReader | None = None
) -> SolutionFile:
    """Read a solution of the SDPA file that states this program. Its content shows its format."""
    if reader is not None:
        with naming(path):
            return _from_a_reader(reader, Path(path), program)
    entries = len(program.rhs) + 2.0 * program.starts[-1]
    lines = text_lines(read_bytes(path, _BYTES_PER_ENTRY * entries + _BYTES_OF_A_LOG))
    _, first_words = next(content_of(lines), (0, [""]))
    with naming(path):
        if NUMBER.fullmatch(first_words[0]) or _NOT_FINITE.fullmatch(first_words[0].lstrip("+-")):
            return _from_csdp(lines, program)
        return _from_sdpa("\n".join(lines), program)


def ray_in(found: SolutionFile, program: ConeProgram, within: float = SMALL_ERROR) -> Status | None:
    """The claim for which y or x is the better certificate, if its error is at most `within`.

    CSDP's format does not say whether it holds a point or a certificate, so the numbers must.
    """
    if math.isfinite(within) and _is_near_an_optimum(found, program):
        return None
    rays = {Status.INFEASIBLE: found.y, Status.UNBOUNDED: found.x}
    with np.errstate(all="ignore"):
        errors = {
            claim: certificate_error(program, claim, ray)
            for claim, ray in rays.items()
            if ray is not None
        }
    claim = min(errors, key=errors.__getitem__)
    return claim if errors[claim] <= within else None


def _is_near_an_optimum(found: SolutionFile, program: ConeProgram) -> bool:
    if found.x is None:
        return False
    primal, dual = (program.cost @ found.x).item(), program.rhs @ found.y
    miss = np.abs(program.constraints @ found.x - program.rhs).max()
    size = abs(primal) + abs(dual) + program.units.objective
    return bool(miss <= _ROUGHLY * program.units.rhs and abs(primal - dual) <= _ROUGHLY * size)


def _multipliers(values: Array, program: ConeProgram) -> Array:
    """Our y, from the file's."""
    if values.shape != program.rhs.shape:
        raise InputError(
            f"it holds {values.size} multipliers, but the problem has {len(program.rhs)} "
            "constraints; is it cut off, or the solution of another problem?"
        )
    return -values


def _floats(words: list[str], where: str) -> Array:
    """These words as finite numbers."""
    for word in words:
        if not NUMBER.fullmatch(word) or "/" in word:
            fault = "NaN or infinite" if _NOT_FINITE.search(word) else "not a number"
            raise InputError(f"{where}: {word[:30]!r} is {fault}")
    return _finite(np.array([word.translate(_FORTRAN_EXPONENT) for word in words], float), where)


def _finite(values: Array, where: str) -> Array:
    if not np.isfinite(values).all():
        raise InputError(f"{where}: a number is NaN or infinite")
    return values


def _from_csdp(lines: Sequence[str], program: ConeProgram) -> SolutionFile:
    """Read CSDP's format. As in CSDP's own reader, y may run over several lines."""
    _refuse_a_cut_number(lines)
    parts: list[Array] = []
    for number, words in content_of(lines):
        is_entry = len(words) == 5 and "".join(words[:4]).isdecimal()
        if parts and (is_entry or sum(map(len, parts)) >= len(program.rhs)):
            break
        parts.append(_floats(words, f"line {number}"))
        last_of_y = number
    y = _multipliers(np.concatenate(parts), program)

    line_numbers, entries = _entries_after(lines, last_of_y)
    is_wrong = (entries[:, 0] != 1) & (entries[:, 0] != _PRIMAL_MATRIX)
    refuse_first(line_numbers, is_wrong, "an entry must begin with 1 for Z, or 2 for X")
    try:
        matrix, upper, lower = checked_places(line_numbers, entries[:, :4], 2, program.cones)
    except InputError as error:
        raise InputError(f"{error}; is it the solution of another problem?") from None
    of_x = matrix == _PRIMAL_MATRIX
    if program.rhs.any() and not of_x.any():
        return SolutionFile(None, y, remark="the file has no entry of X; is it cut off?")
    x = np.zeros(program.starts[-1])
    x[upper[of_x]] = x[lower[of_x]] = entries[of_x, 4]
    found = SolutionFile(x, y)
    # Nothing marks the end of this format, so a lost line looks like a zero.
    if x[-1] == 0 and not _is_near_an_optimum(found, program):
        return found._replace(remark="the file lacks the last entry of X; is it cut off?")
    return found


def _refuse_a_cut_number(lines: Sequence[str]) -> None:
    """Raise if the last line has no line break, and lacks the exponent of those before it."""
    *before, last = (bool(re.search(r"[eEdD][+-]\d\d+\s*$", line)) for line in lines[-4:])
    if lines[-1].strip() and before and all(before) and not last:
        raise InputError(f"the file is cut off within line {len(lines)}")


def _entries_after(lines: Sequence[str], count: int) -> tuple[Array, Array]:
    """The line numbers and the (entries, 5) values of all but the first so many lines."""
    rest = lines[count : len(lines) - (not lines[-1])]
    # A dense X has millions of lines. NumPy reads plain ones quickly, but cannot name a fault.
    with suppress(ValueError), warnings.catch_warnings(action="ignore"):
        entries = np.loadtxt(iter(rest), ndmin=2)
        if entries.shape == (len(rest), 5) and np.isfinite(entries).all():
            return count + 1 + np.arange(len(rest)), entries
    for number, words in content_of(lines):
        if _NOT_FINITE.search(" ".join(words[:5])):
            raise InputError(f"line {number}: a number is NaN or infinite")
    return parse_entries(itertools.dropwhile(lambda line: line[0] <= count, content_of(lines)))


def _from_sdpa(text: str, program: ConeProgram) -> SolutionFile:
    """Read SDPA's format, which its variants in more digits share."""
    if not re.search(r"^\s*(SDPA\S* start|phase\.value|xVec)", text, re.M):
        start = text.strip().partition("\n")[0][:40]
        raise InputError(f"it is in neither CSDP's format nor SDPA's, and begins with {start!r}")
    if len(re.findall(r"^[ \t]*xVec\s*=", text, re.M)) > 1:
        raise InputError("it holds several solutions, each with its xVec")
    of_y, of_x = _rows_of("xVec", text), _rows_of("yMat", text)
    y = _multipliers(_floats([word for row in of_y for word in row], "xVec"), program)
    cones = program.cones
    lengths = [cone.order for cone in cones for _ in range(cone.order if cone.is_matrix else 1)]
    if list(map(len, of_x)) != lengths:
        raise InputError(
            f"yMat does not have the blocks of the problem, whose sizes are {_sizes(program)}; is "
            "it the solution of another?"
        )
    x = program.hermitian_part(np.concatenate([_floats(row, "yMat") for row in of_x]))

    phase, steps, most = (
        "".join(re.findall(rf"^[ \t]*{name}\s*=\s*(\w+)", text, re.M)[-1:])
        for name in (r"phase\.value", "Iteration", "maxIteration")
    )
    found = SolutionFile(x, y)
    claim = None
    if re.search("INF|UNBD", phase):  # not every phase says which side has no point
        claim = ray_in(found, program, within=math.inf)
    elif phase == "pdOPT":
        claim = Status.OPTIMAL
    elif phase:
        claim = Status.ITERATION_LIMIT if steps and steps == most else Status.STALLED
    remarks = phase, _word_on_digits(of_y[0][0], of_x[0][0])
    return found._replace(claim=claim, remark="; ".join(filter(None, remarks)))


def _rows_of(name: str, text: str) -> list[list[str]]:
    """The words in each innermost pair of braces, from `name =` up to the next line of prose."""
    section = re.search(rf"^[ \t]*{name}\s*=\s*(NOPRINT)?", text, re.M)
    if section is None:
        raise InputError(f"the file is cut off, or SDPA stopped early: it has no {name}")
    if section[1]:
        raise InputError(f"its {name} is NOPRINT; set xPrint and YPrint to %+.16e in param.sdpa")
    body = re.split(r"\n[ \t]*[A-Za-z]", text[section.end() :], maxsplit=1)[0]
    if not 0 < body.count("{") == body.count("}"):
        raise InputError(f"the file is cut off within {name}")
    return [row.replace(",", " ").split() for row in re.findall(r"\{([^{}]*)\}", body)]


def _word_on_digits(*words: str) -> str:
    """How to get more digits, if these numbers are in a fixed format with few."""
    forms = (re.fullmatch(r"[+-]?\d\.(\d+)[eE][+-]\d+", word) for word in words)
    digits = min((1 + len(form[1]) for form in forms if form), default=_ENOUGH_DIGITS)
    if digits >= _ENOUGH_DIGITS:
        return ""
    return f"the file has only {digits} digits, so set xPrint and YPrint to %+.16e in param.sdpa"


def _sizes(program: ConeProgram) -> str:
    """The blocks' sizes as an SDPA file lists them, or the first of them."""
    sizes = block_sizes(program)
    return " ".join(sizes[:10]) + " ..." * (len(sizes) > 10)


def _from_a_reader(reader: SolutionReader, path: Path, program: ConeProgram) -> SolutionFile:
    """Call the user's reader, and check what it returns."""
    try:
        given, y = reader(path)
        blocks = [block.toarray() if sp.issparse(block) else block for block in given]
    except Exception as error:
        raise InputError(f"the reader failed with {error!r}") from error
    blocks = [numbers("the reader's X", block) for block in blocks]
    if [block.shape for block in blocks] != [
        (cone.order,) * (1 + cone.is_matrix) for cone in program.cones
    ]:
        raise InputError(
            "the reader must return a matrix for each block, or a vector for a diagonal one; their "
            f"sizes are {_sizes(program)}"
        )
    x = _finite(np.concatenate([block.ravel() for block in blocks], dtype=float), "X")
    y = _finite(numbers("the reader's y", y).astype(float), "y")
    return SolutionFile(program.hermitian_part(x), _multipliers(y, program))
