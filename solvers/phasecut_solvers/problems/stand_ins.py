"""A cone program for a solver or a format that lacks some kinds of cone."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..numerics import KINDS, ConeProgram, Pair, Reduction, starts_of


class StandIns(Reduction):
    """Replaces each cone of these kinds by its `Cone.stand_in`, and sorts the cones by `KINDS`.

    The multipliers y are unchanged. Without `sort`, so is the order of the cones.
    """

    def __init__(self, before: ConeProgram, *lacking: str, sort: bool = True) -> None:
        self.program = before
        self._onto = None
        #: For each cone of `program`, the number of the one that it stands for.
        self.numbers = list(range(len(before.cones)))
        kinds = [cone.kind for cone in before.cones]
        is_in_order = not sort or kinds == sorted(kinds, key=KINDS.index)
        if is_in_order and set(kinds).isdisjoint(lacking):
            return

        cones, maps = [], []
        for cone in before.cones:
            if cone.kind in lacking:
                substitute, onto = cone.stand_in()
            else:
                substitute, onto = cone, sp.eye_array(cone.dimension)
            cones.append(substitute)
            maps.append(onto)
        order = self.numbers
        if sort:
            order.sort(key=lambda k: KINDS.index(cones[k].kind))
        starts = starts_of(cones)
        columns = np.concatenate([np.arange(starts[k], starts[k + 1]) for k in order])
        self._onto = sp.csc_array(sp.block_diag(maps, "csc"))[:, columns].tocsr()
        cost, constraints = before.cost @ self._onto, before.constraints @ self._onto
        self.program = ConeProgram(tuple(cones[k] for k in order), cost, constraints, before.rhs)

    @property
    def onto(self) -> Any:
        """The sparse map from the x of `program` to that of the program before."""
        if self._onto is None:
            return sp.eye_array(self.program.starts[-1], format="csr")
        return self._onto

    def invert(self, pair: Pair) -> Pair:
        """Map each stand-in's part of x onto the cone that it stands for."""
        if self._onto is None or pair.x is None:
            return pair
        return pair._replace(x=self._onto @ pair.x)
