"""`inspect`: solve one problem, and gather all that the solve says about rank and tightness."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ..backends import Solver
from ..checks import BlockReport, Judged, Question, Tightness, Verdict, judge, undecided
from ..modelling import OutOfTimeError
from ..numerics import Array
from ..problems import Round, Solution, Status
from ..relaxations import ReportExtras, relaxation_of
from ..solving import solve, unsolved, with_ranks_in_digits
from ..support import (
    Details,
    clock,
    html_folded,
    html_table,
    require_positive,
    text_table,
)
from ..tightening import tighten as add_cuts
from .findings import Rung, in_brief, in_full
from .problem_sources import Source, open_problem, open_source

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, kw_only=True)
class Inspection:
    """A report on a relaxation. `print` gives the answer, `details` the rest, `figure` a picture.

    Attributes
    ----------
    solution : Solution
    tightness : Tightness
        The verdict, the weighted spectrum, and the numerical rank with its threshold.
    raw_spectrum : array
        Eigenvalues of U as shares of its trace, largest first.
    slack_spectrum : array
        The lowest eigenvalues of the dual slack, ascending; for a problem with a reduced
        formulation, of that one's slack. Each is converged, and stands as often as it occurs.
    effective_rank : float
        The exponential of the entropy of the weighted spectrum.
    rounded_costs : dict
        The objective of the minimisation at each rounding's feasible point.
    blocks : tuple
        For each semidefinite block: its `name`, `order`, `rank`, `needed_rank` and `spectrum`, the
        `nullity` and `slack_spectrum` of its slack, and whether it is `strictly_complementary`.
        The spectra above are those of the block that `tightness` names.
    rounded_value : float or None
        The best rounded point's objective in the problem's own sense: for a graph, its cut.
    rungs : tuple
        From `certify`: each relaxation's `name`, `status`, `bound`, `rank` and `seconds`, and the
        value of the `best` point up to there.
    point : dict or None
        From `certify`: the value of each variable at the best feasible point, if one was found.
    is_point_optimal : bool or None
        From `certify`: whether the point that you gave is proved optimal, as you gave it.

    Notes
    -----
    The report on a problem from `relax` also has `mean`, the relaxation's mean estimate; `band`,
    the standard deviation of each of its entries; and `theorem_covers`.
    """

    listed: ClassVar = ("details", "figure")

    solution: Solution
    tightness: Tightness
    raw_spectrum: Array = field(repr=False)
    slack_spectrum: Array = field(repr=False)
    effective_rank: float
    rounded_costs: dict[str, float]
    blocks: tuple[BlockReport, ...] = ()
    rounded_value: float | None = None
    rungs: tuple[Rung, ...] = ()
    point: dict[Any, Array] | None = field(default=None, repr=False)
    is_point_optimal: bool | None = None
    #: The objective at that point, or NaN if it is not feasible.
    given_value: float | None = field(default=None, repr=False)
    #: What the relaxation adds. Its fields are read as attributes of the report.
    extras: ReportExtras = field(default_factory=ReportExtras, repr=False)

    def __getattr__(self, name: str) -> Any:
        if name != "extras" and name in self.extras.fields:
            return self.extras.fields[name]
        raise AttributeError(f"this report has no {name!r}")

    @property
    def rounds(self) -> list[Round]:
        """The rounds of `tighten`, if the solution came from it."""
        return [step for step in self.solution.history if isinstance(step, Round)]

    def details(self) -> Details:
        """The whole report as a table to print: bounds, errors, each block, spectra and rounds."""
        return Details("Inspection", in_full(self))

    def figure(self) -> Figure:
        """The spectra of the matrix and of its slack, with the threshold that decides the rank.

        After `tighten` it also shows the bound, the best point, the rank and the cuts by round. For
        a problem from `relax` it shows what the relaxation leaves open.
        """
        from .inspection_figure import inspection_figure

        return inspection_figure(self)

    def __str__(self) -> str:
        return text_table(in_brief(self))

    def _repr_html_(self) -> str:
        details = html_table("Inspection", in_full(self))
        return html_table("Inspection", in_brief(self)) + html_folded(details)


def inspect(
    source: Source,
    solver: str | Solver | None = None,
    *,
    time_limit: float | None = None,
    kind: str | None = None,
    tighten: bool = False,
    binary: bool = False,
    verbose: bool = False,
    rank: int | None = None,
    block: Any = None,
    side: str | None = None,
    presolve: bool = True,
    zero_tolerance: float | None = None,
) -> Inspection:
    """Solve a problem, and report on the rank of its relaxation.

    Parameters
    ----------
    source : SDP, Solution, cvxpy.Problem, networkx.Graph or path
        A path names anything that `read` takes, or a saved solution. `lift` and `relax` give SDPs.
    solver : str or Solver, optional
        As for `solve`: "auto" by default, or with `tighten` "ipm". A solution is solved again only
        if this is given.
    time_limit : float, optional
        Seconds. The report is ready within 1.5 times this, plus 2 s, even for a CVXPY model that
        takes longer to compile.
    kind : {"graph", "cost", "qubo"}, optional
        As for `read`. Without it a matrix is a cost, and the report asks if it could be a graph.
    tighten : bool
        Add cuts as `tighten` does, for 60 s unless `time_limit` is given, and report each round.
    binary : bool
        As for `tighten`.
    verbose : bool
        Print the iteration log.
    rank, block, side
        What to judge, as for `tightness`. The report's solution remembers them, also once saved.
    presolve, zero_tolerance
        As for `solve`.
    """
    question = Question(rank, block, side)
    if time_limit is not None:
        require_positive("time_limit", time_limit)
    with clock.limited(time_limit):
        try:
            opened = open_source(source, kind)
        except OutOfTimeError as error:
            return _without_a_solve(str(error))
        sdp = open_problem(opened).with_zero_tolerance(zero_tolerance)
        question.blocks_of(sdp)  # so that a wrong question is refused before the solve
        if tighten:
            options: dict[str, Any] = {"verbose": verbose, "presolve": presolve, "binary": binary}
            if time_limit is not None:  # otherwise `tighten` has a limit of its own
                options["time_limit"] = time_limit
            solution = add_cuts(sdp, solver or "ipm", **options)
        elif isinstance(opened, Solution) and solver is None:
            certificate = replace(opened.certificate, origin=sdp.origin)
            solution = replace(opened, sdp=sdp, certificate=certificate)
        else:
            backend = solver or "auto"
            solution = solve(
                sdp, backend, time_limit=clock.limit_left(), verbose=verbose, presolve=presolve
            )
        report = report_on(replace(solution, sdp=question.asked_of(solution.sdp)))
        is_by_default = solver in (None, "auto") and not (tighten or isinstance(opened, Solution))
        if is_by_default and _needs_more_digits(report):
            return report_on(with_ranks_in_digits(report.solution))
        return report


def _needs_more_digits(report: Inspection) -> bool:
    """Whether an optimum is proved, but its verdict is open."""
    solution, judged = report.solution, report.tightness
    is_open = judged.verdict is Verdict.UNDECIDED and judged.rank is not None
    return is_open and solution.status is Status.OPTIMAL


def _without_a_solve(reason: str) -> Inspection:
    """The report on a model that was not compiled in time."""
    return Inspection(
        solution=unsolved(reason),
        tightness=undecided(reason, advice="Allow more time"),
        raw_spectrum=np.empty(0),
        slack_spectrum=np.empty(0),
        effective_rank=np.nan,
        rounded_costs={},
    )


def report_on(solution: Solution, point: Any = None) -> Inspection:
    """Judge a solution with every rounding or with this point, and add its spectra."""
    sdp = solution.sdp
    judged = judge(solution, point=point, thorough=True)
    raw_spectrum, slack_spectrum = _spectra_of_named_block(judged)
    costs = {name: sdp.origin.objective_of(value) for name, value in judged.values.items()}

    rounded_value = None
    extras = ReportExtras()
    relaxation = relaxation_of(sdp)
    if relaxation is not None and judged.best is not None:
        extras = relaxation.extras_for_report(solution, judged.points)
        # Where the user's model is the dual of a unit-diagonal SDP, signs are no point of theirs.
        if sdp.relaxation is not None or not sdp.origin.dualised:
            rounded_value = judged.values[judged.best]
            if np.isnan(rounded_value):
                rounded_value = sdp.origin.value_of(np.inf)

    shares = judged.tightness.spectrum[judged.tightness.spectrum > 0]
    entropy = -shares @ np.log(shares) if len(shares) else np.nan
    return Inspection(
        solution=solution,
        tightness=judged.tightness,
        raw_spectrum=raw_spectrum,
        slack_spectrum=slack_spectrum,
        blocks=judged.blocks,
        effective_rank=float(np.exp(entropy)),
        rounded_costs=costs,
        rounded_value=rounded_value,
        extras=extras,
    )


def _spectra_of_named_block(judged: Judged) -> tuple[Array, Array]:
    """The eigenvalues of the block that the verdict names, and the lowest of its slack."""
    named = [block for block in judged.blocks if block.name == judged.tightness.block]
    if not named:
        return np.empty(0), np.empty(0)
    worst = max(named, key=lambda block: block.excess)
    shares = np.maximum(worst.spectrum, 0) / (np.abs(worst.spectrum).sum() or 1.0)
    return shares, worst.slack_spectrum
