"""The solver "auto": which back ends to try on a problem, in which order, and why.

Our interior-point method is the most accurate, and ends at the optimum of highest rank. So it gets
every problem that it can solve in seconds. For larger ones we estimate the flops of a whole solve
by each of three methods. Those of `lowrank` and SCS are guesses, since nothing foretells how many
steps they need. So either gets only a share of the time that the next choice would take.

The order depends on the problem and on the free memory, but not on the machine's speed.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from ..problems import SDP, Answer, Solution, Status
from ..support import clock, fits, require_positive
from .base import Solver
from .ipm import IPM
from .lowrank import LowRank, has_only_fixed_blocks
from .peers import NativeSCS
from .running import as_sized_for

# An interior-point solve takes about this many steps.
_IPM_STEPS = 25
# A problem is small if those take no more flops than this: a few seconds, or MaxCut on 1000 nodes.
_SMALL_FLOPS = 2.5e11
_SMALL_ORDER = 1000
# Up to this many flops, about half a minute, `ipm` is worth waiting for.
_AFFORDABLE_FLOPS = 1.5e12
# A guess is tried before `ipm` if it is this many times less, and gets that share of its time.
_GUESS_MARGIN = 4.0
# After `ipm` has fallen short, another back end gets this many times the time that is spent.
_AFTER_IPM = 2.0

# SCS is expected to take so many iterations, with so many flops for each cubed order and entry.
_SCS_ITERATIONS = 1000
_SCS_FLOPS_PER_CUBE = 25.0
_SCS_FLOPS_PER_ENTRY = 2e3
# An augmented Lagrangian is expected to take so many flops in all, for each entry of sparse data.
_LOW_RANK_FLOPS_PER_ENTRY = 1e7
# With dense data the rank may be as high as √(2m), and that figure is for a rank of about this.
_LOW_RANK = 10
# The tolerances at which those two usually pass our check at 1e-6.
_SCS_TOLERANCE = 1e-7
_LAGRANGIAN_TOLERANCE = 1e-6
# No other back end is tried after one has come this near the optimum.
_NEAR_ENOUGH = 1e-6
# The first choice is run for this long even if the time is up, so that there is a solution.
_LEAST_SECONDS = 1e-3


class Choice(NamedTuple):
    """A back end to try, and why.

    Attributes
    ----------
    backend : Solver
    reason : str
        The words that follow "because".
    flops : float
        What its solve is expected to take.
    rival_flops : float
        What the next choice is expected to take, if this one is a guess; otherwise infinite.
    is_last_resort : bool
        Whether to try it only if those before it gave no point at all.
    """

    backend: Solver
    reason: str
    flops: float = 0.0
    rival_flops: float = math.inf
    is_last_resort: bool = False

    def seconds(self, left: float, spent_by_ipm: float | None) -> float:
        """How much it gets of the seconds that are left. All of them, if no rival could use any."""
        if spent_by_ipm is not None:
            return min(left, max(_AFTER_IPM * spent_by_ipm, 1.0))
        rival_seconds = clock.seconds_for(self.rival_flops) / 2  # that estimate is a cautious one
        share = rival_seconds / _GUESS_MARGIN
        return share if share + rival_seconds < left else left


@dataclass(frozen=True)
class Auto(Solver):
    """Chooses a back end from the problem's structure and size, and tries another if that fails.

    Parameters
    ----------
    tolerance : float, optional
        For whichever back end runs. By default each has one that suits it.
    """

    tolerance: float | None = None

    name = "auto"
    handles_general = True
    keeps_time = True

    def __post_init__(self) -> None:
        if self.tolerance is not None:
            require_positive("tolerance", self.tolerance)

    def choices(self, sdp: SDP, presolve: bool = True) -> Iterator[Choice]:
        """Yield the back ends that fit in memory, the most promising first."""
        for choice in _in_order(sdp, presolve):
            backend = choice.backend
            if fits(backend.memory(as_sized_for(sdp, backend, presolve))):
                if self.tolerance is not None:
                    backend = backend.with_tolerance(self.tolerance)
                yield choice._replace(backend=backend)

    def run(self, sdp: SDP, time_limit: float) -> Answer:
        """Run the first choice. Trying the next needs a check in between, which `solve` makes."""
        first = next(self.choices(sdp, presolve=False), Choice(IPM(), ""))
        return first.backend.run(sdp, time_limit)


Result = TypeVar("Result")


class Attempt(NamedTuple, Generic[Result]):
    """What came of one choice: the caller's result, any solution in it, its status and seconds."""

    result: Result
    solution: Solution | None
    status: str
    seconds: float

    @property
    def error(self) -> float:
        """The checked error of its point or certificate, which is infinite if it has neither."""
        if self.solution is None or self.solution.status is Status.FAILED:
            return math.inf
        return self.solution.residuals.gap

    @property
    def is_settled(self) -> bool:
        """Whether no other back end could be expected to add to it."""
        return self.status == Status.OPTIMAL or self.error <= _NEAR_ENOUGH


def in_turn(
    choices: Iterator[Choice],
    attempt: Callable[[Choice, float], Attempt[Result]],
    seconds_left: Callable[[], float],
) -> tuple[Result, str, float]:
    """Attempt each choice within its seconds, until one settles the problem or the time is up.

    Returns the best result, what was done in words, and the seconds that the other attempts took.
    """
    tried: list[tuple[Choice, Attempt[Result]]] = []
    spent_by_ipm = None
    for choice in choices:
        has_point = any(math.isfinite(each.error) for _, each in tried)
        if choice.is_last_resort and has_point:
            break
        seconds = choice.seconds(max(seconds_left(), _LEAST_SECONDS), spent_by_ipm)
        latest = attempt(choice, seconds)
        tried.append((choice, latest))
        if latest.is_settled or seconds_left() <= 0:
            break
        if isinstance(choice.backend, IPM) and math.isfinite(latest.error):
            spent_by_ipm = latest.seconds

    chosen, best = min(tried, key=lambda pair: (not pair[1].is_settled, pair[1].error))
    first, _ = tried[0]
    words = f"auto chose {first.backend.name} because {first.reason}"
    if len(tried) > 1:
        runs = [f"{each.backend.name} ({ran.status}, {ran.seconds:.2g} s)" for each, ran in tried]
        words += f". It ran {', then '.join(runs)}, and kept the answer of {chosen.backend.name}"
    return best.result, words, sum(ran.seconds for _, ran in tried) - best.seconds


def _in_order(sdp: SDP, presolve: bool) -> Iterator[Choice]:
    """Yield every choice, whether it fits in memory or not. Later ones are costlier to work out."""
    scs = NativeSCS(_SCS_TOLERANCE)
    if _is_small(sdp):
        yield Choice(IPM(), "the problem is small")
        yield Choice(scs, "ipm does not fit in memory", is_last_resort=True)
    elif "reduced" in sdp.formulations:
        yield Choice(IPM(), "it has a Newton system for this kind of problem")
        yield Choice(LowRank(), "ipm does not fit in memory", is_last_resort=True)
    elif sdp.unit_diagonal is not None:
        yield Choice(LowRank(), "the matrix is large, and the constraints only fix its diagonal")
        yield Choice(IPM(), "lowrank does not fit in memory")
    elif has_only_fixed_blocks(sdp.sparse_program):
        yield Choice(LowRank(), "the matrix is large, and the constraints only fix diagonal blocks")
        yield Choice(IPM(), "lowrank does not fit in memory")
    else:
        yield from _by_estimates(sdp, presolve, scs)


def _is_small(sdp: SDP) -> bool:
    """Whether `ipm` and the check of its dense matrices take a few seconds at most."""
    if _ipm_flops(sdp) > _SMALL_FLOPS:
        return False
    if sdp.unit_diagonal is not None or sdp.size <= _SMALL_ORDER:
        return True
    # `ipm` works on the unrelated parts of a sparse matrix apart, but the check takes it whole.
    return all(each.order <= _SMALL_ORDER for each in sdp.sparse_program.patterns.values())


def _by_estimates(sdp: SDP, presolve: bool, scs: Solver) -> Iterator[Choice]:
    """Yield `ipm`, `lowrank` and SCS for a large general SDP, the cheapest first."""
    ipm = IPM()
    sized = as_sized_for(sdp, ipm, presolve)
    ipm_flops = _ipm_flops(sized)
    if not fits(ipm.memory(sized)):
        ipm_flops = math.inf
        against_ipm = "ipm does not fit in memory"
    else:
        against_ipm = f"ipm would take about {ipm_flops:.0e} flops".replace("e+", "e")

    program = sdp.sparse_program
    low_rank_flops = _LOW_RANK_FLOPS_PER_ENTRY * program.rows.nnz
    structure = "the matrix is large and its data are sparse"
    if not program.patterns:
        low_rank_flops *= max(1.0, math.sqrt(2 * len(program.rhs)) / _LOW_RANK)
        structure = "the matrix is large and has few constraints"
    shape = scs._phasecut_shape(sized)
    scs_step = _SCS_FLOPS_PER_CUBE * shape.power(3) + _SCS_FLOPS_PER_ENTRY * shape.entries
    many = f"{len(program.rhs)} constraints act on matrices of moderate order"
    guesses = [
        Choice(LowRank(_LAGRANGIAN_TOLERANCE), f"{structure}, and {against_ipm}", low_rank_flops),
        Choice(scs, f"{many}, and {against_ipm}", _SCS_ITERATIONS * scs_step),
    ]
    guesses.sort(key=lambda guess: guess.flops)

    is_worth_a_guess = ipm_flops > _AFFORDABLE_FLOPS
    before = [
        each for each in guesses if is_worth_a_guess and _GUESS_MARGIN * each.flops < ipm_flops
    ]
    rival_flops = [*(_GUESS_MARGIN * each.flops for each in before[1:]), ipm_flops]
    for guess, rival in zip(before, rival_flops, strict=False):
        yield guess._replace(rival_flops=rival)
    yield Choice(ipm, _why_ipm(sdp, sized), ipm_flops)
    yield from guesses[len(before) :]


def _why_ipm(sdp: SDP, sized: SDP) -> str:
    """The reason for `ipm` on a large problem, which presolve has given this size."""
    if sized is not sdp:
        return "presolve splits the matrix into small cliques"
    if sdp.program.coupling.method != "dense":
        return "its Schur matrix is sparse"
    return "it is the most accurate, and no other promises to be much faster"


def _ipm_flops(sdp: SDP) -> float:
    """Estimate the flops of a whole solve by `ipm`."""
    return _IPM_STEPS * IPM()._phasecut_longest_step(sdp)
