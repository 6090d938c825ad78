"""The Conic Benchmark Format (CBF), in which MOSEK and CBLIB store conic problems.

A file is a list of sections, each a keyword and some lines. The first sections declare scalar
variables x, matrix variables Xⱼ, scalar constraints g and matrix constraints Gᵢ, with their cones.
The others list the entries of

    gᵢ = Σⱼ ⟨Fᵢⱼ, Xⱼ⟩ + Σⱼ aᵢⱼ xⱼ + bᵢ   and   Gᵢ = Σⱼ xⱼ Hᵢⱼ + Dᵢ,

and of an objective like gᵢ. Indices count from 0. See H. A. Friberg, "CBLIB 2014", Mathematical
Programming Computation 8 (2016), and the chapter "The CBF Format" in MOSEK's manuals.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..numerics import Array
from ..support import InputError
from .caveats import Caveated, relaxed_conditions
from .conic import ConicProblem, Domain, starts_of, triangle_position
from .faults import refuse_first, refuse_repeats, refuse_too_large
from .limits import MAX_ORDER, require_total_order
from .rows import RowReader

_NEWEST_VERSION = 4
#: CBF's name for each cone of scalars, and the kind of `Domain` that it is.
_CONES = {
    "F": "free",
    "L=": "zero",
    "L+": "nonnegative",
    "L-": "nonpositive",
    "Q": "second-order",
    "QR": "rotated",
    "SVECPSD": "triangle",
}
_LINEAR_KINDS = ("free", "zero", "nonnegative", "nonpositive")
#: For each section of entries: the declarations that its constraint's index and its variable's
#: index refer to. None stands for the objective, and for the constant term.
_ENTRIES = {
    "OBJFCOORD": (None, "PSDVAR"),
    "OBJACOORD": (None, "VAR"),
    "FCOORD": ("CON", "PSDVAR"),
    "ACOORD": ("CON", "VAR"),
    "BCOORD": ("CON", None),
    "HCOORD": ("PSDCON", "VAR"),
    "DCOORD": ("PSDCON", None),
}
#: The sections that declare variables and constraints, and the letter that names their members.
_NAMES = {"VAR": "x", "CON": "g", "PSDVAR": "X", "PSDCON": "G"}
#: The sections that mark some of a declaration's members with a condition that is not convex.
_CONDITIONS = {"INT": "VAR", "PSDVARRANK1": "PSDVAR", "PSDCONRANK1": "PSDCON"}
_KEYWORD = re.compile(r"[A-Z][A-Z*]+1?")


def looks_like_cbf(lines: Sequence[str]) -> bool:
    """Whether the first line that is not blank or a comment is the keyword VER."""
    for line in lines:
        content = line.partition("#")[0].strip()
        if content:
            return content == "VER"
    return False


def parse_cbf(lines: Sequence[str]) -> Caveated:
    """The problem that the lines of a CBF file state."""
    if not looks_like_cbf(lines):
        raise InputError("a file in the Conic Benchmark Format (CBF) starts with the keyword VER")
    reader = _CbfReader(RowReader.of_words(lines, "#"))
    reader.read_sections()
    caveats = relaxed_conditions(
        has_integers="INT" in reader.conditions,
        has_rank_one="PSDVARRANK1" in reader.conditions or "PSDCONRANK1" in reader.conditions,
    )
    if "CHANGE" in reader.keywords:
        caveats += ("Only the first problem of the file is read, up to the keyword CHANGE.",)
    return Caveated(reader.problem().to_sdp(), caveats)


class _CbfReader:
    """Reads a file section by section, and keeps what the sections declare and list."""

    def __init__(self, table: RowReader) -> None:
        #: The lines that are still to be read.
        self.rest = table
        self.keywords: set[str] = set()
        #: The keywords in `_CONDITIONS` that mark at least one variable or constraint.
        self.conditions: set[str] = set()
        self.domains: dict[str, list[Domain]] = {keyword: [] for keyword in _NAMES}
        self.maximises = False
        self.offset = 0.0
        #: For each section of entries: their rows, columns and values.
        self.entries: dict[str, tuple[Array, Array, Array]] = {}

    def read_sections(self) -> None:
        """Read up to the end, or to the start of a second problem."""
        while len(self.rest) and "CHANGE" not in self.keywords:
            number = self.rest.numbers[0]
            keyword = " ".join(self.rest.cells(0))
            self.rest = self.rest.rows(1)
            if keyword in self.keywords:
                raise InputError(f"line {number}: the keyword {keyword} stands twice")
            self.keywords.add(keyword)
            self._read_section(number, keyword)
        if "OBJSENSE" not in self.keywords:
            raise InputError("a CBF file needs the keyword OBJSENSE; is it cut off?")

    def _read_section(self, number: int, keyword: str) -> None:
        """Read the lines that follow a keyword, which stands on the line with this number."""
        if keyword == "VER":
            version_line, (version,) = self._counts(keyword, 1)
            if not 1 <= version <= _NEWEST_VERSION:
                raise InputError(
                    f"line {version_line}: CBF is read in versions 1 to {_NEWEST_VERSION}"
                )
        elif keyword == "OBJSENSE":
            sense = self._take(keyword, 1)
            if sense.cells(0) not in (["MIN"], ["MAX"]):
                raise InputError(f"line {sense.numbers[0]}: OBJSENSE must be MIN or MAX")
            self.maximises = sense.cells(0) == ["MAX"]
        elif keyword == "OBJBCOORD":
            self.offset = float(self._take(keyword, 1).values(1, "the constant")[0, 0])
        elif keyword in ("VAR", "CON"):
            self.domains[keyword] = self._scalar_domains(keyword)
        elif keyword in ("PSDVAR", "PSDCON"):
            self.domains[keyword] = self._matrix_domains(keyword)
        elif keyword in _CONDITIONS:
            self._read_condition(keyword)
        elif keyword in _ENTRIES:
            self.entries[keyword] = self._entries(keyword)
        elif keyword in ("POWCONES", "POW*CONES"):
            # Only parameters stand here. A cone that uses them is refused by its name.
            _, (cone_count, parameter_count) = self._counts(keyword, 2)
            self._take(keyword, cone_count + parameter_count)
        elif keyword == "CHANGE":
            pass  # it has no lines of its own, and ends the first problem
        elif _KEYWORD.fullmatch(keyword):
            raise InputError(f"line {number}: the CBF keyword {keyword} is not read")
        else:
            raise InputError(
                f"line {number}: expected a keyword, found {keyword[:30]!r}; "
                "has the section above more lines than it states?"
            )

    def _take(self, keyword: str, count: int) -> RowReader:
        """Consume the next `count` lines, which belong to the section `keyword`."""
        if len(self.rest) < count:
            where = f"line {self.rest.numbers[-1]}: " if len(self.rest) else ""
            raise InputError(f"{where}the file ends within {keyword}; is it cut off?")
        taken = self.rest.rows(0, count)
        self.rest = self.rest.rows(count)
        return taken

    def _counts(self, keyword: str, width: int) -> tuple[int, list[int]]:
        """Consume a line of `width` whole numbers, and return its line number and those."""
        line = self._take(keyword, 1)
        words = line.cells(0)
        if len(words) != width or not all(map(_is_count, words)):
            wanted = "a whole number" if width == 1 else f"{width} whole numbers"
            raise InputError(f"line {line.numbers[0]}: {keyword} needs {wanted} here")
        return int(line.numbers[0]), [int(word) for word in words]

    def _listed(self, keyword: str, width: int) -> tuple[Array, Array]:
        """Consume a count and that many lines. Return their numbers and (count, width) values."""
        _, (count,) = self._counts(keyword, 1)
        lines = self._take(keyword, count)
        return lines.numbers, lines.values(width, f"an entry of {keyword}")

    def _scalar_domains(self, keyword: str) -> list[Domain]:
        """Read VAR or CON: the numbers of scalars and of cones, and then a line for each cone."""
        number, (total, count) = self._counts(keyword, 2)
        require_total_order([total], f"line {number}")
        runs = _cone_runs(self._take(keyword, count))
        held = sum(stop - first for _, first, stop in runs)
        if held != total:
            raise InputError(f"line {number}: {keyword} states {total}, but its cones hold {held}")
        return [
            Domain.of_scalars(f"{_NAMES[keyword]}[{first}:{stop}]", kind, stop - first)
            for kind, first, stop in runs
        ]

    def _matrix_domains(self, keyword: str) -> list[Domain]:
        """Read PSDVAR or PSDCON, which lists the order of each matrix."""
        lines, values = self._listed(keyword, 1)
        orders = values[:, 0]
        is_wrong = (orders % 1 != 0) | (orders < 1) | (orders > MAX_ORDER)
        refuse_first(lines, is_wrong, f"an order must be a whole number from 1 to {MAX_ORDER:,}")
        if len(lines):
            require_total_order(orders, f"line {lines[-1]}")
        name = _NAMES[keyword]
        return [Domain(f"{name}{k}", "triangle", int(order)) for k, order in enumerate(orders)]

    def _read_condition(self, keyword: str) -> None:
        """Read a list of integer variables or of matrices of rank one, only to check it."""
        lines, values = self._listed(keyword, 1)
        self._indices(lines, values[:, 0], _CONDITIONS[keyword])
        if len(lines):
            self.conditions.add(keyword)

    def _indices(self, lines: Array, values: Array, declaration: str) -> Array:
        """The values as integers, once each is known to index a member of the `declaration`."""
        domains = self.domains[declaration]
        count = len(domains) if declaration.startswith("PSD") else self._length(declaration)
        is_wrong = (values % 1 != 0) | (values < 0) | (values >= count)
        declared = f"{declaration} above declares {count}, counted from 0"
        refuse_first(lines, is_wrong, f"an index is out of range: {declared}")
        return values.astype(np.int64)

    def _entries(self, keyword: str) -> tuple[Array, Array, Array]:
        """Read a section of entries, and return their rows, columns and values.

        A line holds a constraint's index, a variable's index, a row and a column in a matrix, and
        a value. Those that do not apply to its section are left out. The rows that we return count
        the coordinates of the constraints' declaration, and the columns those of the variables'.
        """
        row_declaration, column_declaration = _ENTRIES[keyword]
        declarations = [name for name in (row_declaration, column_declaration) if name]
        width = len(declarations) + 1
        if any(name.startswith("PSD") for name in declarations):
            width += 2
        lines, table = self._listed(keyword, width)
        values = table[:, -1]
        refuse_too_large(lines, values)

        coordinates = {}
        for position, name in enumerate(declarations):
            index = self._indices(lines, table[:, position], name)
            if name.startswith("PSD"):
                index = _in_triangles(lines, self.domains[name], index, table[:, -3:-1])
            if name == "PSDVAR":  # in ⟨F, X⟩ an entry off the diagonal meets its mirror image too
                is_diagonal = table[:, -3] == table[:, -2]
                values = values * np.where(is_diagonal, 1, 2)
            coordinates[name] = index
        refuse_repeats(lines, *coordinates.values())

        # The objective is a single row, and the constant term a single column.
        zeros = np.zeros(len(lines), np.int64)
        rows = coordinates[row_declaration] if row_declaration else zeros
        columns = coordinates[column_declaration] if column_declaration else zeros
        return rows, columns, values

    def _length(self, declaration: str) -> int:
        """The number of coordinates that a declaration holds."""
        return int(starts_of(self.domains[declaration])[-1])

    def _gather(self, shape: tuple[int, int], *keywords: str) -> Any:
        """One sparse array of these sections' entries, with the matrices after the scalars."""
        all_rows = [np.zeros(0, np.int64)]
        all_columns = [np.zeros(0, np.int64)]
        all_values = [np.zeros(0)]
        for keyword in keywords:
            if keyword not in self.entries:
                continue
            rows, columns, values = self.entries[keyword]
            row_declaration, column_declaration = _ENTRIES[keyword]
            if row_declaration == "PSDCON":
                rows = rows + self._length("CON")
            if column_declaration == "PSDVAR":
                columns = columns + self._length("VAR")
            all_rows.append(rows)
            all_columns.append(columns)
            all_values.append(values)
        positions = np.concatenate(all_rows), np.concatenate(all_columns)
        return sp.coo_array((np.concatenate(all_values), positions), shape)

    def problem(self) -> ConicProblem:
        """The problem that all the sections state together."""
        height = self._length("CON") + self._length("PSDCON")
        width = self._length("VAR") + self._length("PSDVAR")
        if not width:
            raise InputError("it declares no variables; is it cut off?")
        return ConicProblem(
            variables=self.domains["VAR"] + self.domains["PSDVAR"],
            constraints=self.domains["CON"] + self.domains["PSDCON"],
            scalar_count=self._length("VAR"),
            cost=self._gather((1, width), "OBJACOORD", "OBJFCOORD"),
            matrix=self._gather((height, width), "ACOORD", "FCOORD", "HCOORD"),
            constants=self._gather((height, 1), "BCOORD", "DCOORD"),
            offset=self.offset,
            maximises=self.maximises,
        )


def _is_count(word: str) -> bool:
    """Whether a word is a whole number that is not negative, and fits in 64 bits."""
    return re.fullmatch(r"\+?[0-9]{1,18}", word) is not None


def _cone_runs(lines: RowReader) -> list[tuple[str, int, int]]:
    """The kind, the first coordinate and the end of each cone that these lines list.

    Neighbouring linear cones of one kind are joined, as a file may have one for each scalar.
    """
    runs: list[tuple[str, int, int]] = []
    stop = 0
    for row in range(len(lines)):
        kind, length = _cone(int(lines.numbers[row]), lines.cells(row))
        first = stop
        if kind in _LINEAR_KINDS and runs and runs[-1][0] == kind:
            _, first, _ = runs.pop()
        stop += length
        runs.append((kind, first, stop))
    return runs


def _cone(number: int, words: list[str]) -> tuple[str, int]:
    """The kind and the length of the cone on a line such as `Q 3`."""
    if len(words) != 2 or not _is_count(words[1]):
        raise InputError(f"line {number}: expected a cone and its length, such as 'L+ 3'")
    name, length = words[0], int(words[1])
    if name not in _CONES:
        raise InputError(
            f"line {number}: the cone {name[:30]} is not read; of CBF's cones we have "
            f"{', '.join(_CONES)} and semidefinite matrices"
        )
    shortest = 2 if name == "QR" else 1
    if length < shortest or Domain.of_scalars(name, _CONES[name], length).length != length:
        raise InputError(f"line {number}: a cone {name} cannot have {length} entries")
    return _CONES[name], length


def _in_triangles(lines: Array, domains: list[Domain], matrix: Array, entries: Array) -> Array:
    """The coordinates of k matrix entries, among the lower triangles of all the `domains`.

    `matrix` holds the number of each entry's matrix, and `entries` the (k, 2) rows and columns,
    which may lie in either triangle.
    """
    order = np.array([domain.order for domain in domains], np.int64)[matrix]
    is_wrong = (entries % 1 != 0) | (entries < 0) | (entries >= order[:, None])
    refuse_first(lines, is_wrong.any(axis=1), "a row or column is out of range for its matrix")
    j, i = np.sort(entries.astype(np.int64), axis=1).T
    return starts_of(domains)[matrix] + triangle_position(i, j, order)
