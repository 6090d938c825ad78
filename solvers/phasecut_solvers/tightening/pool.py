"""The cuts that are in use: adding violated ones, dropping idle ones, and saying which mattered."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..numerics import Array, Terms
from ..problems import SDP, Origin, Solution
from ..relaxations import INEQUALITY, Cuts, FirstOrder, as_first_order
from .cuts import Family, Key, Moments
from .odd_sums import OddSums
from .product_cuts import ConeProducts, LinearProducts, SquaredEquations
from .widening import scaled_for_cuts, widened

# A round adds this many cuts of each kind for each row of the matrix.
_CUTS_PER_ROW = 8
# With more cuts of a kind than this in a round, the steps grow slow.
_MOST_CUTS = 600
# A cut with this much room to spare is dropped, once. If it comes back it stays, which ends cycles.
_SPARE_ROOM = 1e-3
# A cut matters if its multiplier is at least this share of the largest.
_MATTERS = 1e-4


class CuttingPlane(NamedTuple):
    """One member of a family."""

    family: Family
    key: Key


class CutPool:
    """A lifted problem with its best point so far, and the cuts in use.

    Attributes
    ----------
    cuts : list of CuttingPlane
        In the order in which they are the last constraints of `relaxation`.
    stated : Cuts or None
        Those constraints.
    """

    def __init__(self, lifted: FirstOrder, origin: Origin) -> None:
        self._origin = origin
        self._start_with(lifted)

    @staticmethod
    def of(sdp: SDP, *, binary: bool = False) -> "CutPool":
        """An empty pool for the problem behind an SDP. `binary` is as for `tighten`."""
        return CutPool(scaled_for_cuts(as_first_order(sdp, binary=binary)), sdp.origin)

    def _start_with(self, lifted: FirstOrder) -> None:
        self.lifted = lifted
        kinds = SquaredEquations, LinearProducts, OddSums, ConeProducts
        self.families: list[Family] = [kind(lifted.problem) for kind in kinds]
        self.cuts: list[CuttingPlane] = []
        self.stated: Cuts | None = None
        self._first = [
            CuttingPlane(family, key) for family in self.families for key in family.first()
        ]
        self._dropped: set[CuttingPlane] = set()

    def relaxation(self) -> SDP:
        """Shor's relaxation with the cuts in use."""
        return self.lifted.relaxed(self._origin, self.stated)

    def relaxation_with(self, cuts: Cuts) -> SDP:
        """Shor's relaxation with other cuts."""
        return self.lifted.relaxed(self._origin, cuts)

    def matrix_of_incumbent(self) -> Array:
        """The v vᵀ of the best point, for a problem that has one real matrix."""
        assert self.lifted.incumbent is not None
        [v] = self.lifted.vectors_at(self.lifted.incumbent)
        return np.outer(v, v)

    def use(self, cuts: list[CuttingPlane]) -> None:
        """Make these the cuts in use, beside those that always are."""
        distinct = dict.fromkeys([*self._first, *cuts])
        parts = []
        self.cuts = []
        for family in self.families:
            members = [cut for cut in distinct if cut.family is family]
            if members:
                parts.append(family.stated([cut.key for cut in members]))
                self.cuts += members
        self.stated = None
        if parts:
            forms = Terms.stacked([part.forms for part in parts])
            senses = np.concatenate([part.senses for part in parts])
            self.stated = Cuts(forms, senses, sum((part.cones for part in parts), ()))

    def envelopes(self) -> list[CuttingPlane]:
        """The products of the limits of any two coordinates that the problem multiplies."""
        family = next(each for each in self.families if isinstance(each, LinearProducts))
        return [CuttingPlane(family, key) for key in family.envelopes()]

    def widen(self) -> bool:
        """Take into the matrix what cuts need there, and start anew. False if nothing lacks."""
        wider = widened(self.lifted.problem)
        if wider is not None:
            self._start_with(replace(self.lifted, problem=wider))
            self.use([])
        return wider is not None

    def fresh_cuts(self, moments: Moments) -> list[CuttingPlane]:
        """Cuts that are not in use, and that these moments violate or that always should be."""
        most = min(_CUTS_PER_ROW * len(moments.X), _MOST_CUTS)
        found = list(self._first)
        for family in self.families:
            in_use = [cut.key for cut in self.cuts if cut.family is family]
            found += [CuttingPlane(family, key) for key in family.violated(moments, most, in_use)]
        in_use_now = set(self.cuts)
        return [cut for cut in dict.fromkeys(found) if cut not in in_use_now]

    def without_spare_cuts(self, moments: Moments) -> list[CuttingPlane]:
        """The cuts in use, but for those that have room to spare here for the first time."""
        if self.stated is None:
            return []
        values = moments.values(self.stated.forms)
        is_slack_form = (self.stated.senses == INEQUALITY) & (values < -_SPARE_ROOM)
        is_spare = is_slack_form[_starts(self.cuts)]
        spare = {cut for cut, has_room in zip(self.cuts, is_spare, strict=True) if has_room}
        spare -= self._dropped
        self._dropped |= spare
        return [cut for cut in self.cuts if cut not in spare]


def _starts(cuts: list[CuttingPlane]) -> Array:
    """The first row of each of these cuts among their forms, counted back from the end."""
    counts = np.array([cut.family.form_count(cut.key) for cut in cuts])
    return -np.cumsum(counts[::-1])[::-1]


def what_mattered(solution: Solution, cuts: list[CuttingPlane]) -> str:
    """Name the inequalities that have a multiplier: the bound would fall without them."""
    if not cuts:
        return "No cut was used."
    if not solution.has_point:
        return ""
    # The cuts are the last constraints. The rows' norms make their multipliers comparable.
    weights = np.abs(solution.dual * solution.sdp.program.row_norms)[_starts(cuts)]
    is_square = np.array([isinstance(cut.family, SquaredEquations) for cut in cuts])
    weights[is_square] = 0
    squares = "Each linear equation was squared." if is_square.any() else ""
    heaviest = [cuts[k] for k in np.argsort(-weights) if weights[k] > _MATTERS * weights.max()]
    if not heaviest:
        return squares
    kinds = Counter(cut.family.kind(cut.key) for cut in heaviest)
    counts = [f"1 {kind}" if count == 1 else f"{count} {kind}s" for kind, count in kinds.items()]
    labels = "; ".join(cut.family.label(cut.key) for cut in heaviest[:3])
    verb = "holds" if len(heaviest) == 1 else "hold"
    held = f"Of the cuts in use, {' and '.join(counts)} {verb} the bound up, most of all {labels}"
    return f"{held}. {squares}".strip()
