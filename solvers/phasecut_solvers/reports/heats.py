"""The runs of a comparison on one problem: which are made, on what terms, and their rows."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..backends import Solver, version_of
from ..batches import Crew, Journal, Row, Runner, where_and_when
from ..checks import tightness
from ..problems import SDP, SMALL_ERROR, Certificate, Solution, Status
from ..relaxations import Rounding, relaxation_to_round
from ..solving import distinguishing_text, settings_text
from ..support import InputError, watching
from .comparison_columns import SCHEMA
from .entrants import label_of, still_stands
from .referee import judge_rows, refereed
from .trial import Trial, run_trial

# A process reuses the memory that it has freed, which hides what its next run needs. So it is
# replaced after a run that has made it grow by this many bytes.
_MOST_GROWTH = 1e7


@dataclass(frozen=True, kw_only=True)
class Heats:
    """The runs that each problem gets. The fields are the arguments of `compare`."""

    backends: Sequence[Solver]
    tiers: Sequence[float | None]
    time_limit: float
    memory_limit: float | None
    threads: int
    repeats: int
    reference: ArrayLike | None
    progress: Callable[[str], None] | None
    verbose: bool
    #: The labels of the back ends whose stored rows do not count.
    again: Sequence[str]

    def rows_of(
        self, sdp: SDP, names: Row, presolves: Sequence[bool], journal: Journal, runner: Runner
    ) -> tuple[list[Row], int]:
        """A row for each back end and tier, and the number of runs that were made for them.

        Each is the best of those with these `presolves`. `names` are the problem's own columns.
        """
        shared = names | {"size": sdp.size, "time_limit": self.time_limit, "threads": self.threads}
        rows: list[Row] = []
        missing = []
        for backend, tier, presolve in itertools.product(self.backends, self.tiers, presolves):
            run = shared | {"solver": backend.name, "options": distinguishing_text(backend)}
            run |= {"tier": math.nan if tier is None else tier, "presolve": presolve}
            stored = journal.find(run)
            label = label_of(backend)
            if still_stands(stored, label, self.again) and stored["repeats"] >= self.repeats:
                rows.append(stored)
            else:
                rows.append(run)
                missing.append((run, backend, tier))

        if missing:
            replaced = {SCHEMA.key_of(run) for run, _, _ in missing}
            kept = (row for key, row in journal.rows.items() if key not in replaced)
            others = [row for row in kept if row["digest"] == names["digest"]]
            (referee,) = runner.results(
                [partial(refereed, sdp, self.time_limit, self.memory_limit)]
            )
            for row in runner.results(partial(self._run, sdp, referee, *each) for each in missing):
                before = [dict(each) for each in others]
                judge_rows([*others, row], sdp, referee)
                changed = [new for old, new in zip(before, others, strict=True) if old != new]
                journal.append([*changed, row])
                others.append(row)
        ways = [rows[k : k + len(presolves)] for k in range(0, len(rows), len(presolves))]
        best = [min(each, key=_shortcomings) | {"both_ways": len(each) > 1} for each in ways]
        return best, len(missing)

    def _run(
        self,
        sdp: SDP,
        referee: Certificate,
        row: Row,
        backend: Solver,
        tier: float | None,
        crew: Crew,
    ) -> Row:
        """Make one run, and fill its row."""
        if self.progress is not None:
            problem = f"{row['problem']}: " if row["digest"] else ""
            self.progress(f"{problem}{label_of(backend)}" + (f" to {tier:g}" if tier else ""))
        with crew.member(f"solver {label_of(backend)}") as sandbox, watching(verbose=self.verbose):
            trial = run_trial(
                sandbox,
                sdp,
                backend,
                tier=tier,
                time_limit=self.time_limit,
                memory_limit=self.memory_limit,
                presolve=row["presolve"],
                refereed=referee.proved,
                repeats=self.repeats,
            )
            if trial.memory > _MOST_GROWTH:
                sandbox.close()
        row |= trial_row(trial, tier, self.reference) | where_and_when()
        row |= {"format_version": SCHEMA.version, "repeats": self.repeats}
        row |= {"settings": settings_text(trial.backend or backend), "version": version_of(backend)}
        row |= {"curve": _curve(trial.solution), "remarks": trial.remarks}
        return row


def _shortcomings(row: Row) -> tuple[bool, float]:
    """Of runs that reach their tier the fastest is the best, and of others the most accurate."""
    if row["reached"]:
        return False, float(np.nansum([row["build_time"], row["solve_time"]]))
    errors = [row.get("gap", math.nan), row["distance"]]
    return True, float(np.nan_to_num(errors, nan=math.inf).max())


def _curve(solution: Solution | None) -> list[tuple[float, float]]:
    """The seconds and the errors along a run, where the back end shows them."""
    if solution is None:
        return []
    steps = zip(solution.history, solution.gaps, strict=False)
    return [(solution.build_time + step.time, gap) for step, gap in steps if np.isfinite(gap)]


def trial_row(trial: Trial, tier: float | None, reference: ArrayLike | None) -> Row:
    """The columns of one run, all but the solver's name."""
    row: Row = {
        "tier": np.nan if tier is None else tier,
        "formulation": trial.formulation,
        "reached": False,
        "status": str(trial.status),
        "solve_time": trial.seconds,
        "peak_memory_mb": trial.memory / 1e6,
        "message": "; ".join(filter(None, [trial.message, *trial.remarks])),
        "blas": trial.blas,
    }
    solution = trial.as_refereed
    if solution is None or trial.solution is None:
        return row
    row["claimed_status"] = str(solution.claimed_status)
    gap = solution.residuals.gap
    if np.isinf(gap) or np.isinf(solution.residuals.diagonal):  # nothing came back
        return row
    row["status"] = str(solution.status)
    if tier is None:
        row["reached"] = solution.status is Status.OPTIMAL or trial.error <= SMALL_ERROR
    else:
        row["reached"] = trial.error <= tier
    row["gap"] = gap
    row |= trial.errors
    names = "objective", "lower_bound", "value", "iterations", "build_time", "solve_time"
    row |= {name: getattr(trial.solution, name) for name in names}
    row["low"], row["high"] = trial.solution.interval
    if solution.has_point:
        judged = tightness(solution)
        row |= {"rank": judged.rank, "verdict": str(judged.verdict)}
        row["eigenvalue_ratio"] = judged.eigenvalue_ratio
        if reference is not None:
            rounded = relaxation_to_round(solution.sdp).rounded_point(solution, Rounding())
            row["ser"] = scorer(solution.sdp, reference)(rounded)
    return row


def scorer(sdp: SDP, reference: ArrayLike) -> Callable[[Any], float]:
    """The function that scores a rounded point against the true solution."""
    if sdp.relaxation is None and sdp.origin.parent is None:
        raise InputError("reference: applies only to a problem from `relax`")
    return relaxation_to_round(sdp).scorer_against(reference)
