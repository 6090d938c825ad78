"""The members that make a proof, and the document in which the checker reads them."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from ..proofs import Exact
from .checker import FORMAT, VERSION, ProofError
from .definiteness import FaceBases, congruences_on, face_after
from .rational_program import RationalProgram
from .rationals import Vector, fraction
from .subspaces import Party

Document = dict[str, Any]

# A bound that takes more bits than this to write is rounded outwards, to so many digits more than
# the bounds share, or than a float has.
_LONGEST_BOUND = 64
_SPARE_DIGITS = 3


@dataclass(frozen=True, eq=False)
class Argument:
    """Why one side's optimum lies where it does. All are members of a program's own subspaces.

    Attributes
    ----------
    party : Party
        The side that it is about.
    faces : tuple of Vector
        Rays of the other side. Each is semidefinite on the face that those before it expose. If the
        last has a positive gain, this side is infeasible.
    bound : Vector, optional
        A point of the other side, which need be semidefinite only on the last face.
    point : Vector, optional
        A feasible point.
    rays : tuple of Vector
        Rays of this side within the point's range, in a chain like `faces`. If the last has a
        positive gain, this side is unbounded.
    """

    party: Party
    faces: tuple[Vector, ...] = ()
    bound: Vector | None = None
    point: Vector | None = None
    rays: tuple[Vector, ...] = ()

    @property
    def is_infeasible(self) -> bool:
        """Whether it shows that no point is feasible."""
        return any(ray.get(self.party.other.gain, 0) > 0 for ray in self.faces)

    @property
    def is_unbounded(self) -> bool:
        """Whether it shows that the objective improves without end."""
        return any(ray.get(self.party.gain, 0) > 0 for ray in self.rays)

    @property
    def gains(self) -> tuple[Exact, Exact]:
        """Limits on the side's greatest gain."""
        if self.is_infeasible or self.is_unbounded:
            return (-math.inf, -math.inf) if self.is_infeasible else (math.inf, math.inf)
        party = self.party
        low = -math.inf if self.point is None else fraction(self.point.get(party.gain, 0))
        high = math.inf if self.bound is None else -fraction(self.bound.get(party.other.gain, 0))
        return low, high


def document_of(program: RationalProgram, argument: Argument, margin: float = 0.0) -> Document:
    """The proof as JSON data. Its interval is wider than it need be by this margin."""
    own, other = argument.party, argument.party.other
    low, high = _shortened(*argument.gains, Fraction(margin))
    # An SDPA file's primal maximises our gain, and its dual minimises minus our gain.
    interval = (low, high) if own is Party.PRIMAL else (-high, -low)
    faces, face = _steps(program, other, argument.faces, {})
    rays, _ = _steps(program, own, argument.rays, {})
    bound = point = None
    if argument.bound is not None:
        (bound,), _ = _steps(program, other, (argument.bound,), face)
    if argument.point is not None:
        (point,), _ = _steps(program, own, (argument.point,), {})
    return {
        "format": FORMAT,
        "version": VERSION,
        "numbers": program.numbers,
        "digest": program.statement.digest(),
        "side": str(own),
        "interval": [str(end) for end in interval],
        "faces": faces,
        "bound": bound,
        "point": point,
        "rays": rays,
    }


def _shortened(low: Exact, high: Exact, margin: Fraction) -> tuple[Exact, Exact]:
    """Limits that hold these and the margin, and are short enough to read."""
    low, high = low - margin, high + margin
    ends = [end for end in (low, high) if isinstance(end, Fraction)]
    width = ends[1] - ends[0] if len(ends) == 2 else Fraction()
    size = max(map(abs, ends), default=Fraction())
    unit = width or size / 2**_LONGEST_BOUND or Fraction(1)
    digits = math.log10(unit.numerator) - math.log10(unit.denominator)
    step = Fraction(10) ** (math.floor(digits) - _SPARE_DIGITS)

    def rounded(end: Exact, outwards: Any) -> Exact:
        is_short = not isinstance(end, Fraction) or end.denominator.bit_length() <= _LONGEST_BOUND
        return end if is_short else outwards(end / step) * step

    return rounded(low, math.floor), rounded(high, math.ceil)


def _steps(
    program: RationalProgram, party: Party, members: tuple[Vector, ...], face: FaceBases
) -> tuple[list[Document], FaceBases]:
    """A chain of members with their evidence, and the face that is left after them."""
    steps = []
    for member in members:
        congruences = congruences_on(face, member, program.orders)
        if congruences is None:
            raise ProofError("a matrix is not semidefinite")
        face = face_after(face, congruences)
        step: Document
        if party is Party.DUAL:
            step = {"x": [str(-y) for y in program.multipliers(member)]}
        else:
            step = {"Y": [[*key, str(v)] for key, v in sorted(member.items()) if key[0] >= 0]}
        step["bases"] = {
            str(block): {"positive": _columns(evidence.positive), "null": _columns(evidence.null)}
            for block, evidence in congruences.items()
        }
        steps.append(step)
    return steps, face


def _columns(matrix: Any) -> list[list[list[Any]]]:
    """Each column as a list of its rows and its entries that are not zero."""
    columns = matrix.transpose().tolist()
    return [[[i, str(value)] for i, value in enumerate(column) if value] for column in columns]
