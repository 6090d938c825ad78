"""The part of the `solvers` study that holds each back end's own word against an exact proof."""

from collections.abc import Iterator
from pathlib import PurePosixPath

import numpy as np
import pandas as pd

from phasecut_solvers.figures import plain, tidy

from ..designs import PROOF
from ..units import SETTLED
from .charts import Exhibit, page, span

# A value is right if it misses the optimum by at most this share of 1 + |optimum|. That is a
# hundred times what the interior-point methods aim for, and SCS's own default.
_RIGHT_WITHIN = 1e-4
_COLOURS = {
    "right": "#0072B2",
    "false value": "#E69F00",
    "false status": "#D55E00",
    "no claim": "0.85",
}
# The maxima in the table of SDPLIB 1.2 (Borchers, 1999), as it prints them.
_PUBLISHED = {
    "hinf1": "2.0326",
    "hinf3": "56.9",
    "hinf4": "274.764",
    "hinf7": "391",
    "hinf8": "116",
    "hinf9": "236.25",
    "hinf13": "46",
}


def claims_and_truth(rows: pd.DataFrame) -> Iterator[Exhibit]:
    """How often each claim is true, and then the optima of SDPLIB's hinf problems."""
    is_proof = rows["method"] == PROOF
    truths = rows[is_proof & rows["status"].isin(SETTLED)]
    truths = truths[["part", "source", "status", "objective"]]
    runs = rows[~is_proof & (rows["status"] != "unsupported")]
    runs = runs.merge(truths, on=["part", "source"], suffixes=("", "_proved"))
    if len(runs):
        yield _shares(runs.assign(outcome=_outcomes(runs)), int(is_proof.sum()) - len(truths))
    runs = runs.assign(
        name=[PurePosixPath(source).name.partition(".")[0] for source in runs["source"]]
    )
    runs = runs[runs["name"].isin(_PUBLISHED) & (runs["status_proved"] == "optimal")]
    if len(runs):
        yield _hinf(runs)


def _outcomes(runs: pd.DataFrame) -> np.ndarray:
    """One of `_COLOURS` for each run."""
    claim, truth, optimum = runs["claimed_status"], runs["status_proved"], runs["objective_proved"]
    # A solver that says "unbounded" means that the dual is infeasible, which may be true as well.
    is_silent = ~claim.isin(SETTLED) | ((claim == "unbounded") & (truth == "infeasible"))
    is_near = (runs["objective"] - optimum).abs() <= _RIGHT_WITHIN * (1 + optimum.abs())
    cases = [is_silent, claim != truth, (truth == "optimal") & ~is_near]
    return np.select(cases, ["no claim", "false status", "false value"], "right")


def _shares(runs: pd.DataFrame, unproved: int) -> Exhibit:
    names, families = list(runs["method"].unique()), list(runs["part"].unique())
    setting = (
        f"Each with its own settings and {span(runs['time_limit'])} s; only auto has our presolve"
    )
    figure, body = page(setting, 0.9 + 0.25 * len(names))
    grid = body.subplots(1, len(families), sharey=True, squeeze=False)[0]
    for axes, family in zip(grid, families, strict=True):
        part = runs[runs["part"] == family]
        counts = pd.crosstab(part["method"], part["outcome"]).reindex(names).fillna(0)
        left = np.zeros(len(names))
        for outcome, colour in _COLOURS.items():
            widths = np.asarray(counts.get(outcome, 0 * left))
            axes.barh(range(len(names)), widths, 0.7, left, color=colour, label=outcome)
            left = left + widths
        tidy(axes, ylim=(len(names) - 0.5, -0.5))
        axes.set_yticks(range(len(names)), map(plain, names))
        axes.set_title(plain(f"{family} ({part['source'].nunique()})"), fontsize=9)
    body.supxlabel("problems", fontsize=9)
    legend = grid[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=len(_COLOURS), frameon=False)

    table = pd.crosstab([runs["part"], runs["method"]], runs["outcome"])
    table = table.reindex(columns=list(_COLOURS), fill_value=0).rename_axis(columns=None)
    false = runs["outcome"].str.startswith("false").groupby(runs["method"]).sum()
    count = len(runs.drop_duplicates(["part", "source"]))
    return Exhibit(
        "claims",
        f"On {count} ill-posed problems the back ends make {span(false)} false claims each",
        "The truth is proved in exact arithmetic. A claim is the back end's own word, before our "
        "check. Its value is false if it misses the optimum by over 1e-4 (1 + |optimum|). A back "
        f"end that stops at a limit or stalls makes no claim. {unproved} problems have no proof, "
        "and are left out.",
        figure,
        table.rename_axis(["problems", "solver"]).reset_index(),
    )


def _hinf(runs: pd.DataFrame) -> Exhibit:
    """An SDPA file maximises, so its values are the negatives of the rows' objectives."""
    proved = 0.0 - runs.groupby("name")["objective_proved"].first()
    proved = proved.reindex([name for name in _PUBLISHED if name in proved.index])
    published = pd.Series(_PUBLISHED)[proved.index]
    figure, body = page("A dot for each back end that says “optimal”", 0.7 + 0.3 * len(proved))
    axes = body.subplots()
    levels = np.arange(len(proved))
    claims = runs[runs["claimed_status"] == "optimal"]
    level = [proved.index.get_loc(name) for name in claims["name"]]
    axes.plot(-claims["objective"], level, ".", color="0.4", label="claimed", zorder=3)
    axes.plot(
        published.astype(float), levels, "s", color="#E69F00", ms=9, mfc="none", label="published"
    )
    axes.plot(proved, levels, "o", color="#0072B2", ms=12, mfc="none", label="proved")
    tidy(axes, ylim=(len(proved) - 0.5, -0.5), xlabel="maximum")
    axes.set_yticks(levels, proved.index)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)

    last_digits = published.map(lambda text: 10.0 ** -len(text.partition(".")[2]))
    is_wrong = (published.astype(float) - proved).abs() > last_digits
    table = pd.DataFrame({"published": published, "proved": proved.map("{:.10g}".format)})
    return Exhibit(
        "hinf",
        f"SDPLIB's published optimum is wrong for {is_wrong.sum()} of {len(proved)} hinf problems",
        "The proofs are of the files' decimals. Where a problem has no interior, points that miss "
        "its equations by very little can have a far higher value.",
        figure,
        table.rename_axis("problem").reset_index(),
    )
