"""The low-rank method as a back end: its options, its needs, and which of its two forms runs.

Both write X = V Vᴴ for a factor V with few columns. `staircase` is tuned for diag U = 1, and
`augmented` takes any SDP.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, singledispatch
from typing import NamedTuple

from ...problems import SDP, Answer, UnitDiagonalSDP
from ...support import require_count
from ..back_end import Progress, Solver, check_options
from ..bcd import load_kernel
from .augmented import solve_by_lagrangian
from .one_matrix import has_only_fixed_blocks
from .products import load_products
from .staircase import enough_columns, first_rank, is_swept, solve_by_staircase

# The factor of a general SDP is expected to have no more columns than this.
_LIKELY_COLUMNS = 30


@dataclass(frozen=True)
class LowRank(Solver):
    """Burer-Monteiro on a thin factor; for large sparse problems with an optimum of low rank.

    It ends at some optimum, often not the one of highest rank. No n×n matrix is formed for large
    sparse data. Fixed diagonal entries and blocks are kept exactly, and other constraints are met
    by an augmented Lagrangian. With diag U = 1, a sparse cost of order 400 or more starts with
    compiled sweeps of `BCD`, and needs second-order steps only if those bring no proof.

    Parameters
    ----------
    tolerance : float
        Certified relative duality gap at which to stop; for a general SDP, the largest error.
    max_iterations : int
        Batches of sweeps and trust-region steps, over all ranks. For a general SDP, rounds of a few
        such steps.
    rank : int, optional
        Columns to start with. With diag U = 1 the default is about √n / 3, or for sweeps 16 to 48.
        Otherwise it is the order of the fixed blocks, or the logarithm of the constraints' number.
    seed : int
        Of the random start.
    """

    tolerance: float = 1e-8
    max_iterations: int = 500
    rank: int | None = None
    seed: int = 0

    name = "lowrank"
    handles_general = True
    keeps_time = True
    _phasecut_takes_patterns = True

    def __post_init__(self) -> None:
        check_options(self.tolerance, self.max_iterations, None)
        require_count("seed", self.seed, 0)
        if self.rank is not None:
            require_count("rank", self.rank)

    def _phasecut_load(self, sdp: SDP) -> None:
        _method_for(sdp, self).load()

    def memory(self, sdp: SDP) -> float:
        """The bytes of a dozen factors of a likely rank, and of what grows with the data."""
        return _method_for(sdp, self).memory

    def _phasecut_longest_step(self, sdp: SDP) -> float:
        return _method_for(sdp, self).longest_step

    def run(self, sdp: SDP, time_limit: float) -> Answer:
        """Descend on a factor, and widen it until the dual slack shows that it is optimal."""
        progress = Progress(time_limit)
        return _method_for(sdp, self).run(progress)


class _Method(NamedTuple):
    """One form of the method on one problem: how to load and run it, its bytes and its flops."""

    load: Callable[[], None]
    run: Callable[[Progress], Answer]
    memory: float
    longest_step: float


@singledispatch
def _method_for(sdp: SDP, options: LowRank) -> _Method:
    """The augmented Lagrangian, which takes any SDP."""
    program = sdp.program

    def load() -> None:
        if not has_only_fixed_blocks(sdp.sparse_program):
            load_products(program.constraints.nnz, complex if sdp.is_complex else float)

    # About how many entries the factor W has, with every product Aᵢ W.
    rows = 2.0 * program.layout.axis_count
    touched = min(program.constraints.nnz, rows * len(program.rhs))
    entries = (rows + touched) * max(options.rank or 0, _LIKELY_COLUMNS)
    # A second-order cone becomes a whole matrix.
    stand_ins = sum(order**2.0 for order in program.orders("second-order"))
    return _Method(
        load=load,
        run=partial(solve_by_lagrangian, options, program),
        memory=200.0 * (sdp.sparse_program.starts[-1] + stand_ins) + 50.0 * entries,
        # Restating the problem, and one model's passes over its arrays.
        longest_step=2e4 * (program.rows.nnz + stand_ins) + 500.0 * entries,
    )


@_method_for.register
def _with_a_unit_diagonal(sdp: UnitDiagonalSDP, options: LowRank) -> _Method:
    rank = first_rank(options, sdp)
    columns = min(enough_columns(sdp), 3 * rank)
    reduced = sdp.formulations.get("reduced")
    slack = 0.0 if reduced is None else 40 * reduced.shape.power(2)
    return _Method(
        load=load_kernel if is_swept(sdp) else lambda: None,
        run=partial(solve_by_staircase, options, sdp),
        memory=96.0 * sdp.formulations["as-written"].shape.power(1) * columns + slack,
        # A few products by the cost, and passes over a factor that wait on memory.
        longest_step=(sdp.structure.product_flops + 3000.0 * sdp.size) * 4 * rank,
    )
