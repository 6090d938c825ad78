"""What is to be judged: which side, which blocks, and against which rank."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..problems import SDP
from ..relaxations import SIDES, relaxation_of
from ..support import InputError, require_choice, require_count
from .needed_rank import slack_holds_the_variables

# An error lists at most so many of the blocks' names.
_NAMES_SHOWN = 8


@dataclass(frozen=True)
class Question:
    """The user's word, as `tightness` takes it. None leaves a choice to us."""

    rank: int | None = None
    block: Any = None
    side: str | None = None

    def __post_init__(self) -> None:
        if self.rank is not None:
            require_count("rank", self.rank)
        if self.side is not None:
            require_choice("side", self.side, SIDES)

    @property
    def is_open(self) -> bool:
        """Whether it leaves everything to us."""
        return self.rank is None and self.block is None and self.side is None

    def completed_for(self, sdp: SDP) -> "Question":
        """This question, or if it leaves everything to us, the one that was asked before."""
        return Question(**sdp.origin.question) if self.is_open else self

    def asked_of(self, sdp: SDP) -> SDP:
        """The SDP, or a copy that remembers this question, also in an archive."""
        if self.is_open:
            return sdp
        names = None if self.block is None else [sdp.names[k] for k in self.blocks_of(sdp)]
        question = {"rank": self.rank and int(self.rank), "block": names, "side": self.side}
        return sdp.with_origin(replace(sdp.origin, question=question))

    def side_of(self, sdp: SDP) -> str:
        """The side to judge. "primal" is that of the user's own matrices."""
        if self.side is not None:
            return self.side
        relaxation = relaxation_of(sdp)
        if relaxation is not None:
            return relaxation.side
        if sdp.origin.source == "file" and slack_holds_the_variables(sdp.program):
            return "slack"
        return "primal"

    def is_on_our_slack(self, sdp: SDP) -> bool:
        """Whether that side is the slack of the standard form."""
        return (self.side_of(sdp) == "slack") != sdp.origin.dualised

    def is_about_rounding(self, sdp: SDP) -> bool:
        """Whether it asks about the matrix and the rank that a rounded point stands for."""
        relaxation = relaxation_of(sdp)
        if relaxation is None:
            return False
        return self.side_of(sdp) == relaxation.side and self.rank in (None, relaxation.needed_rank)

    def blocks_of(self, sdp: SDP) -> list[int]:
        """The numbers of the cones to judge."""
        names = sdp.names
        matrices = {number: names[number] for number in sdp.matrix_orders}
        largest = max(sdp.matrix_orders.values(), default=0)
        if self.rank is not None and self.rank > largest > 0:
            raise InputError(f"rank: {self.rank} is more than the order of any block")
        if self.block is None:
            relaxation = sdp.relaxation
            if matrices and relaxation is not None:
                return relaxation.blocks_to_judge(sdp)
            return list(matrices)
        is_list = isinstance(self.block, Sequence) and not isinstance(self.block, str)
        wanted = list(self.block) if is_list and len(self.block) else [self.block]
        return sorted({number for each in wanted for number in _numbers_named(each, matrices)})


def _numbers_named(block: Any, matrices: Mapping[int, str]) -> list[int]:
    """The matrices with this name, or with that of this CVXPY variable."""
    name = block.name() if callable(getattr(block, "name", None)) else block
    numbers = [number for number, own in matrices.items() if isinstance(name, str) and own == name]
    if not numbers:
        names = list(dict.fromkeys(matrices.values()))
        listed = ", ".join(map(repr, names[:_NAMES_SHOWN])) or "none"
        if len(names) > _NAMES_SHOWN:
            listed += ", …"
        raise InputError(f"block: no semidefinite block is named {name!r}; there are {listed}")
    return numbers
