"""A small lift as mathematics, for a terminal and for a notebook."""

from collections.abc import Iterator, Mapping
from html import escape
from typing import NamedTuple

from ..numerics import Monomial, NamedPolynomial, monomial_text
from .ansatz import Ansatz, Slot
from .own_variables import OwnVariables
from .unrelaxed import EQUATION, IN_CONE, INEQUALITY

# A matrix of a higher order is described and not drawn, and a longer list is cut.
_LARGEST_DRAWN = 10


class ShownMatrix(NamedTuple):
    """A semidefinite matrix, and the monomials of its rows.

    A complex row is listed by its real part, and `imaginary_parts` gives the other for that.
    """

    name: str
    basis: list[Monomial]
    imaginary_parts: Mapping[Monomial, Monomial] = {}


class Outline(NamedTuple):
    """Lines of text, and then each matrix as a title and as rows of cells with their labels."""

    lines: list[str]
    matrices: list[tuple[str, list[list[str]]]]

    def __str__(self) -> str:
        lines = list(self.lines)
        for title, cells in self.matrices:
            widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
            lines += ["", title]
            lines += ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
        return "\n".join(lines)

    def as_html(self) -> str:
        """The lines as they stand, and each matrix as a table. All text is escaped."""
        html = "<pre>" + escape("\n".join(self.lines)) + "</pre>"
        for title, cells in self.matrices:
            html += f"<p>{escape(title)}</p><table>"
            for i, row in enumerate(cells):
                html += "<tr>"
                for j, cell in enumerate(row):
                    tag = "td" if i and j else "th"  # the first row and column are the labels
                    html += f"<{tag}>{escape(cell)}</{tag}>"
                html += "</tr>"
            html += "</table>"
        return html


class Outliner:
    """Writes polynomials with E[m] for each monomial m that a matrix holds."""

    def __init__(
        self, ansatz: Ansatz, variables: OwnVariables, matrices: list[ShownMatrix]
    ) -> None:
        self._ansatz, self._variables, self._matrices = ansatz, variables, matrices
        rows = [m for each in matrices for m in (*each.basis, *each.imaginary_parts.values())]
        self._lifted = {k for monomial in rows for k in monomial}

    def outline(self, title: str, sign: float, solved: dict[int, NamedPolynomial]) -> Outline:
        """The whole relaxation. `solved` gives the coordinates that equations have removed."""
        goal = "minimise  " if sign > 0 else "maximise  "
        rules = [f"{matrix.name} >> 0" for matrix in self._matrices]
        rules += [self._rule(slot) for slot in self._ansatz.slots if slot.factors and slot.own]
        lines = [f"{title}. E[m] is the unknown that stands for the monomial m.", ""]
        lines.append(f"{goal}  {self._mean(self._ansatz.own_objective * sign)}")
        for heading, items in (("subject to", rules), ("where", self._notes(solved))):
            lines += [f"{'' if k else heading:<10}  {item}" for k, item in enumerate(items)]
        return Outline(lines, list(map(self._matrix, self._matrices)))

    def _notes(self, solved: dict[int, NamedPolynomial]) -> Iterator[str]:
        shown = self._variables.shown
        yield from (f"{name} = {bits}" for name, bits in self._variables.integers.items())
        for k in self._variables.moved:
            yield f"{self._words((k,))} = {self._variables.in_variables[k] * 1.0}"
        for k, image in solved.items():
            yield f"{shown[k]} = {self._plain(image)}, by the equations"
        if self._ansatz.signs:
            yield f"the square of each of {self._listed([(k,) for k in self._ansatz.signs])} is 1"

    def _words(self, monomial: Monomial) -> str:
        return monomial_text(tuple(self._variables.shown[k] for k in monomial))

    def _unknown(self, monomial: Monomial) -> str:
        words = self._words(monomial)
        return f"E[{words}]" if self._lifted & set(monomial) else words

    def _plain(self, p: NamedPolynomial) -> str:
        return (p * 1.0).written(self._words)

    def _mean(self, p: NamedPolynomial) -> str:
        return (p * 1.0).written(self._unknown)

    def _listed(self, basis: list[Monomial]) -> str:
        return _cut_short([self._words(monomial) for monomial in basis])

    def _entry(self, real: Monomial, imaginary: Monomial | None) -> str:
        """An entry of a complex v. It is z where its parts are shown as Re z and Im z."""
        if imaginary is None:
            return self._words(real)
        of_real, of_imaginary = (self._variables.shown[k] for k in (*real, *imaginary))
        name = of_real.removeprefix("Re ")
        if of_imaginary == f"Im {name}":
            return monomial_text((name,))
        return f"{self._words(real)} + i {self._words(imaginary)}"

    def _rule(self, slot: Slot) -> str:
        assert slot.own is not None
        if len(slot.basis) == 1:
            relation = {EQUATION: "= 0", INEQUALITY: ">= 0", IN_CONE: "is an entry of a cone"}
            rule = f"{self._mean(slot.own)} {relation[slot.sense]}"
        elif slot.sense == EQUATION:
            rule = f"E[({self._plain(slot.own)}) m] = 0 for m = {self._listed(slot.basis)}"
        else:
            claim = ">> 0" if slot.sense == INEQUALITY else "is a block of a matrix >> 0"
            rule = f"E[({self._plain(slot.own)}) v v^T] {claim} "
            rule += f"for v = ({self._listed(slot.basis)})"
        return f"{rule}    ({slot.label})"

    def _matrix(self, matrix: ShownMatrix) -> tuple[str, list[list[str]]]:
        name, basis, imaginary_parts = matrix
        if imaginary_parts:
            entries = _cut_short([self._entry(row, imaginary_parts.get(row)) for row in basis])
            return f"{name} = E[v v^H] is Hermitian, for v = ({entries})", []
        if len(basis) > _LARGEST_DRAWN:
            entries = self._listed(basis)
            return f"{name} = E[v v^T] has the order {len(basis)}, for v = ({entries})", []
        cells = [["", *map(self._words, basis)]]
        for left in basis:
            products = (NamedPolynomial({tuple(sorted(left + right)): 1}) for right in basis)
            entries_of_row = (self._ansatz.divided(p)[0].without_small(1e-9) for p in products)
            cells.append([self._words(left), *map(self._mean, entries_of_row)])
        return f"{name} =", cells


def _cut_short(words: list[str]) -> str:
    """These words with commas. A long list keeps only its first ones and its last."""
    if len(words) > _LARGEST_DRAWN:
        words = [*words[: _LARGEST_DRAWN - 2], "…", words[-1]]
    return ", ".join(words)
