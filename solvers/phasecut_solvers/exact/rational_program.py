"""A problem with exact numbers, in the form of an SDPA file, as the checker takes it."""

import copy
from collections import defaultdict
from fractions import Fraction
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from flint import fmpq

from ..numerics import Array
from ..problems import SDP, GivenFloats, StandIns, Table, as_typed
from .checker import SdpaProblem
from .rationals import Key, Orders, Vector, combined, copies_of, fraction, rational
from .subspaces import KAPPA, LABEL, TAU, Party, Subspaces

# A number that is larger than any float is shown as this.
_LARGEST = rational(1e300)


class RationalProgram:
    """Each free variable is a difference, and each other cone a real matrix or a list of scalars.

    Parameters
    ----------
    sdp : SDP
    is_as_typed : bool
        Read a float as the short decimal or fraction that rounds to it, if there is one.
    in_floats : bool
        Round each number to a float, as a proof may ask.

    Attributes
    ----------
    party : Party
        The side of the standard form that is the user's problem.
    is_given : bool
        Whether these are the user's own numbers. If not, they are floats that we have rounded.
    is_text : bool
        Whether they are a file's decimals.
    numbers : str
        "floats" if all are floats and no text gave them, and otherwise "written".
    spaces : Subspaces
        Row 0 is the cost, and row k is minus constraint k, so that the labels are y.
    block_of : dict
        The block that stands for each of the problem's semidefinite cones.
    """

    def __init__(self, sdp: SDP, *, is_as_typed: bool = False, in_floats: bool = False) -> None:
        self.sdp, self.is_as_typed = sdp, is_as_typed
        self.party = Party.DUAL if sdp.origin.dualised else Party.PRIMAL
        program = sdp.program
        given = sdp.given or GivenFloats(program.rows, program.rhs)
        self.is_given, self.is_text = sdp.given is not None, given.is_text and not in_floats

        self._stand_ins = StandIns(program, "free", "second-order", "hermitian")
        cones = self._stand_ins.program.cones
        orders = [
            n for cone in cones for n in ([cone.order] if cone.is_matrix else [1] * cone.order)
        ]
        block_counts = (1 if cone.is_matrix else cone.order for cone in cones)
        self._first_blocks = np.cumsum([0, *block_counts])
        firsts = zip(self._stand_ins.numbers, self._first_blocks.tolist(), strict=False)
        self.block_of = {k: block for k, block in firsts if program.cones[k].is_matrix}

        rows = self._rows_of(given.table(as_typed if is_as_typed else Fraction))
        floats = [{key: rational(float(value)) for key, value in row.items()} for row in rows]
        are_floats = in_floats or (floats == rows and not given.is_text)
        self.numbers = "floats" if are_floats else "written"
        rows = floats if in_floats else rows
        rows[0][KAPPA] = fmpq(1)
        labelled = ({**row, (LABEL, k, k): fmpq(1)} for k, row in enumerate(rows))
        rows = [{key: value for key, value in row.items() if value} for row in labelled]
        self.spaces = Subspaces({TAU[0]: 1, KAPPA[0]: 1, **dict(enumerate(orders))}, rows)

    def _rows_of(self, table: Table) -> list[Vector]:
        """The cost, and minus each constraint with its b under `TAU`, in our blocks."""
        program = self.sdp.program
        count = max(len(program.rhs), max((k for k, _ in table), default=0))
        last = int(program.starts[-1])
        entries = self._entries_at(sorted({column for _, column in table} - {last}))
        entries[last] = [(TAU, -1)]
        rows: list[Vector] = [defaultdict(fmpq) for _ in range(count + 1)]
        for (k, column), value in table.items():
            for key, sign in entries[column]:
                rows[k][key] += rational(value) * (-sign if k else sign) / copies_of(key)
        return rows

    def _entries_at(self, columns: list[int]) -> dict[int, list[tuple[Key, int]]]:
        """For these entries of the problem's x: which of our entries add up to each, with signs."""
        onto = sp.coo_array(self._stand_ins.onto[columns])
        program = self._stand_ins.program
        at = program.locate(onto.col)
        is_matrix = np.array([cone.is_matrix for cone in program.cones])[at.block]
        blocks = self._first_blocks[at.block] + np.where(is_matrix, 0, at.row)
        i, j = np.sort([at.row, at.column], axis=0) * is_matrix
        entries = defaultdict(list)
        terms = np.column_stack([onto.row, blocks, i, j, onto.data.astype(int)]).tolist()
        for place, block, row, column, sign in terms:
            entries[columns[place]].append(((block, row, column), sign))
        return entries

    def data_in_words(self) -> str:
        """Which numbers these are."""
        if not self.is_given:
            return "the floats of `sdp.program`, which we have rounded from your data"
        if self.is_text:
            return "the file's decimals, as they are written"
        if self.is_as_typed:
            return "your floats, with short decimals and fractions read as they were typed"
        return "your floats, to the last bit"

    def with_spaces(self, spaces: Subspaces) -> "RationalProgram":
        """Another problem, whose rows are labelled in the same way."""
        other = copy.copy(self)
        other.spaces = spaces
        return other

    @property
    def orders(self) -> Orders:
        """The orders of the blocks, without the weight and the gain."""
        return self.spaces.own_orders

    @cached_property
    def statement(self) -> SdpaProblem:
        """The same problem for the checker, whose F0 is minus our cost."""
        rows = self.spaces.rows
        F = [{key: -fraction(v) for key, v in row.items() if key[0] >= 0} for row in rows]
        c = [fraction(row.get(TAU, 0)) for row in rows[1:]]
        return SdpaProblem(list(self.orders.values()), c, F)

    def member_of(self, party: Party, spaces: Subspaces, member: Vector) -> Vector:
        """A member of subspaces that were restricted from ours, as one of ours."""
        if party is Party.PRIMAL:
            return spaces.within(self.spaces, member)
        labels = ((value, key[1]) for key, value in member.items() if key[0] == LABEL)
        return combined((factor, self.spaces.rows[k]) for factor, k in labels)

    def multipliers(self, member: Vector) -> list[fmpq]:
        """The y of a dual member."""
        return [member.get((LABEL, k, k), fmpq()) for k in range(1, len(self.spaces.rows))]

    def entries(self, member: Vector) -> list[fmpq]:
        """The x of a primal member, in the problem's own `program`."""
        columns = list(range(self.sdp.program.starts[-1]))
        terms = self._entries_at(columns)
        return [sum((sign * member.get(key, 0) for key, sign in terms[k]), fmpq()) for k in columns]

    def floats(self, party: Party, member: Vector) -> Array:
        """The nearest floats to a member's x or y, in the problem's own `program`."""
        values = self.multipliers(member) if party is Party.DUAL else self.entries(member)
        return np.array([max(-_LARGEST, min(value, _LARGEST)) for value in values], float)

    def sdpa_text(self) -> str:
        """An SDPA file that states it exactly. A number that no decimal holds is a fraction."""
        orders, c, F = self.statement
        lines = [str(len(c)), str(len(orders)), " ".join(map(str, orders)), " ".join(map(str, c))]
        for k, matrix in enumerate(F):
            entries = sorted(matrix.items()) or [((0, 0, 0), Fraction())]
            lines += [f"{k} {block + 1} {i + 1} {j + 1} {v}" for (block, i, j), v in entries]
        return "\n".join([*lines, ""])
