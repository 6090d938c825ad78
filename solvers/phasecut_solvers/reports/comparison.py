"""Run several back ends on one problem, on equal terms."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..backends import Solver, create, installed_names
from ..checks import NAMES, best_candidate, tightness
from ..formats import Source, open_source
from ..problems import Solution
from ..support import Sandbox, require_count, require_positive
from .trial import Trial, run_trial

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

DEFAULT_TIERS = (1e-3, 1e-6)
COLUMNS = (
    *("solver", "formulation", "tier", "reached", "claimed_status", "status", "objective"),
    *(
        "lower_bound",
        "gap",
        *NAMES,
        "rank",
        "eigenvalue_ratio",
        "verdict",
        "ser",
        "iterations",
        "build_time",
    ),
    *("solve_time", "peak_memory_mb", "message"),
)


def compare(
    source: Source,
    solvers: Sequence[str | Solver] | None = None,
    *,
    tiers: Sequence[float] = DEFAULT_TIERS,
    reference: ArrayLike | None = None,
    time_limit: float = 10.0,
    memory_limit: float | None = None,
    threads: int = 1,
    progress: Callable[[str], None] | None = None,
) -> pd.DataFrame:
    """A table with a row per solver and accuracy tier.

    Each run starts cold in a process of its own, so a hang, a crash or a memory blow-up is a row
    whose status says so.

    Parameters
    ----------
    source : UnitDiagonalSDP, Solution or path
        As for `inspect`.
    solvers : sequence of str or Solver, optional
        By default every installed one.
    tiers : sequence of float
        Certified relative gaps to reach, so that rank and time are compared at matched accuracy.
        Empty runs each solver once, exactly as it is configured.
    reference : (L,) array, optional
        The true signal of an inpainting problem. It is used for the `ser` column alone.
    time_limit : float
        Seconds per row.
    memory_limit : float, optional
        Bytes per run; by default 80 % of what is available.
    threads : int
        For every solver alike.
    progress : callable, optional
        Called with a label before each run.

    Returns
    -------
    pandas.DataFrame
        `status` is the checked status, or else "timeout", "memory", "crash", "error", "refused"
        or "unavailable". `reached` says whether `gap` met the tier. Times are in seconds, and
        `peak_memory_mb` is the growth of the process during the run.
    """
    import pandas as pd

    opened = open_source(source)
    sdp = opened.sdp if isinstance(opened, Solution) else opened
    require_positive("time_limit", time_limit)
    require_count("threads", threads)
    for tier in tiers:
        require_positive("tiers", tier)
    if memory_limit is not None:
        require_positive("memory_limit", memory_limit)
    if reference is not None:
        sdp._scorer(reference)
    if solvers is None:
        solvers = installed_names()
    backends = [create(s) for s in ([solvers] if isinstance(solvers, str | Solver) else solvers)]

    targets: list[float | None] = [*tiers] or [None]
    rows = []
    for backend in backends:
        for target in targets:
            if progress is not None:
                progress(backend.name if target is None else f"{backend.name} to {target:g}")
            with Sandbox(threads) as sandbox:
                trial = run_trial(
                    sandbox,
                    sdp,
                    backend,
                    tier=target,
                    time_limit=time_limit,
                    memory_limit=memory_limit,
                )
            rows.append({"solver": backend.name, **trial_row(trial, target, reference)})
    return pd.DataFrame(rows, columns=list(COLUMNS)).astype(
        {"rank": "Int64", "iterations": "Int64"}
    )


def trial_row(trial: Trial, tier: float | None, reference: ArrayLike | None) -> dict[str, Any]:
    """The columns of one run, all but the solver's name."""
    row: dict[str, Any] = {
        "tier": np.nan if tier is None else tier,
        "formulation": trial.formulation,
        "reached": False,
        "status": str(trial.status),
        "solve_time": trial.seconds,
        "peak_memory_mb": trial.memory / 1e6,
        "message": trial.message,
    }
    if (solution := trial.solution) is None:
        return row
    if np.isinf(solution.residuals.diagonal):  # no point came back, so there is no rank to show
        return row | {"claimed_status": str(solution.claimed_status)}
    judged = tightness(solution)
    if reference is not None:
        row["ser"] = solution.sdp._scorer(reference)(best_candidate(solution, "eigenvector"))
    gap = solution.residuals.gap
    return (
        row
        | trial.errors
        | {
            "reached": solution.status == "optimal" if tier is None else gap <= tier,
            "claimed_status": str(solution.claimed_status),
            "objective": solution.objective,
            "lower_bound": solution.lower_bound,
            "gap": gap,
            "rank": judged.rank,
            "verdict": str(judged.verdict),
            "eigenvalue_ratio": judged.eigenvalue_ratio,
            "iterations": solution.iterations,
            "build_time": solution.build_time,
            "solve_time": solution.solve_time,
        }
    )


def comparison_figure(table: pd.DataFrame) -> Figure:
    """Accuracy and rank against time, from a table that `compare` returned."""
    from ..figures import accuracy_and_rank_figure

    return accuracy_and_rank_figure(table)
