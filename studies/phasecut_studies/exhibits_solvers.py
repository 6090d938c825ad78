"""Figures and tables for the `solvers` study."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from phasecut_solvers.figures import draw_profile, tidy
from phasecut_solvers.reports import shifted_geometric_mean

from .charts import Exhibit, count_of, formulations, legend, method_curves, panels, runs_per_point
from .summaries import charged_time, median, performance_ratios, rate, solved


def solvers(rows: pd.DataFrame) -> Iterator[Exhibit]:
    """For each family of problems: a scoreboard, a performance profile, and growth with size."""
    for family, part in rows.groupby("part", sort=False):
        figure, (profile, seconds, memory) = panels(3)
        draw_profile(profile, performance_ratios(part), part["method"])
        problems = runs_per_point(part, "method")
        profile.set_ylabel(f"problems solved (%), {problems}")
        done = part[solved(part)].assign(memory=lambda t: t["peak_memory_mb"].clip(lower=1))
        method_curves(seconds, done, "size", lambda cell: median(cell["time"]))
        method_curves(memory, done, "size", lambda cell: median(cell["memory"]))
        for axes, label in ((seconds, "time (s)"), (memory, "peak memory (MB, floor at 1)")):
            tidy(axes, xlabel="size n", ylabel=label)
            if len(done):
                axes.set(xscale="log", yscale="log")
                sizes = np.unique(done["size"])
                sizes = sizes[np.diff(np.log(sizes), prepend=0) > 0.3]
                axes.set_xticks(sizes, [f"{size:g}" for size in sizes])
                axes.set_xticks([], minor=True)
        legend(figure)
        yield Exhibit(
            str(family).lower().replace(" ", "-"),
            f"Solvers on {family}",
            f"Solved means a gap of 1e-6 by our check, within {part['time_limit'].max():g} s on "
            "one thread. A claim is true when our check confirms the solver's own “optimal”. Mean "
            "time is the geometric mean shifted by 0.1 s, with failures charged the limit. Time "
            "and memory are medians of the solved runs. Workers reuse memory that they have "
            "freed, so figures of a few megabytes understate it.",
            figure,
            pd.DataFrame(_score(str(n), runs) for n, runs in part.groupby("method", sort=False)),
        )


def _score(name: str, runs: pd.DataFrame) -> dict[str, str]:
    success, claims = rate(solved(runs)), runs[runs["claimed_status"] == "optimal"]
    failures = (
        runs.loc[~solved(runs), "status"].replace("optimal", "short of the tier").value_counts()
    )
    return {
        "solver": name,
        "formulation": formulations(runs),
        "solved": count_of(solved(runs)),
        "95 % interval": f"{success.low:.0f}–{success.high:.0f} %",
        "claims true": count_of(claims["status"] == "optimal"),
        "mean time (s)": f"{shifted_geometric_mean(charged_time(runs)):.3f}",
        "failures": ", ".join(f"{count} {status}" for status, count in failures.items()),
    }
