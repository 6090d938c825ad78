"""The low-rank method as a back end: its options, its needs, and which of its two forms runs.

Both write X = V Vᴴ for a factor V with few columns. `staircase` is tuned for diag U = 1, and
`augmented` takes any SDP.
"""

from dataclasses import dataclass

from ...problems import SDP, Answer
from ...support import require_count
from ..base import Progress, Solver, check_options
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
        if sdp.unit_diagonal is not None and is_swept(sdp.unit_diagonal):
            load_kernel()
        elif sdp.unit_diagonal is None and not has_only_fixed_blocks(sdp.sparse_program):
            load_products(sdp.program.constraints.nnz, complex if sdp.is_complex else float)

    def memory(self, sdp: SDP) -> float:
        """The bytes of a dozen factors of a likely rank, and of what grows with the data."""
        tuned = sdp.unit_diagonal
        if tuned is None:
            return 200.0 * sdp.sparse_program.starts[-1] + 50.0 * _factor_entries(self, sdp)
        reduced = sdp.formulations.get("reduced")
        slack = 0.0 if reduced is None else 40 * reduced.shape.power(2)
        columns = min(enough_columns(tuned), 3 * first_rank(self, tuned))
        return 96.0 * sdp.formulations["as-written"].shape.power(1) * columns + slack

    def _phasecut_longest_step(self, sdp: SDP) -> float:
        tuned = sdp.unit_diagonal
        if tuned is None:  # restating the problem, and one model's passes over its arrays
            return 2e4 * sdp.program.rows.nnz + 500.0 * _factor_entries(self, sdp)
        # A few products by the cost, and passes over a factor that wait on memory.
        return (tuned.structure.product_flops + 3000.0 * sdp.size) * 4 * first_rank(self, tuned)

    def run(self, sdp: SDP, time_limit: float) -> Answer:
        """Descend on a factor, and widen it until the dual slack shows that it is optimal."""
        progress = Progress(time_limit)
        if sdp.unit_diagonal is not None:
            return solve_by_staircase(self, sdp.unit_diagonal, progress)
        return solve_by_lagrangian(
            sdp.program,
            progress,
            tolerance=self.tolerance,
            max_iterations=self.max_iterations,
            rank=self.rank,
            seed=self.seed,
        )


def _factor_entries(options: LowRank, sdp: SDP) -> float:
    """About how many entries a general SDP's factor W has, with every product Aᵢ W."""
    program = sdp.program
    rows = 2.0 * program.layout.axis_count
    touched = min(program.constraints.nnz, rows * len(program.rhs))
    return (rows + touched) * max(options.rank or 0, _LIKELY_COLUMNS)
