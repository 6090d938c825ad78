"""The parts of the `tightness` study that ask about the relaxation, whoever solves it."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from phasecut_inpaint.restoration.drawing import style_of_method
from phasecut_solvers.figures import tidy

from ..summaries import median, median_ser, rate, recovered, recovery, tight
from .charts import (
    MISSING,
    MOST,
    PER_CENT,
    Exhibit,
    Panels,
    among_the_others,
    count_of,
    cross_table,
    curve,
    formulations,
    page,
    per_point,
    reach,
    span,
)

_IPM = style_of_method("ipm")
# A relaxation of some order has solved a problem if its rank is one, and its SER above this.
_SOLVED_ABOVE = 40
_SECOND = {"color": "0.35", "linestyle": "--", "marker": "x"}


def _transitions(
    rows: pd.DataFrame, setting: str, across: str = MISSING, x: str = "percent"
) -> tuple[Panels, pd.DataFrame]:
    """For each value of column `panel`: the shares that are proved tight, and recovered."""
    setting += f"; solved by ipm ({formulations(rows)}); {per_point(rows, 'panel', x)}"
    panels, measures = Panels(rows, "panel", setting, across, "problems (%)", **PER_CENT), []
    for name, axes, part in panels:
        curve(axes, part, x, recovery, band=False, label="recovered by rounding", **_SECOND)
        curve(axes, part, x, lambda cell: rate(tight(cell)), label="proved tight", **_IPM)
        measures.append(part.assign(measure=f"{name}: tight", met=tight(part)))
        measures.append(part.assign(measure=f"{name}: recovered", met=recovered(part)))
    panels.legend()
    return panels, cross_table(pd.concat(measures), "measure", x, lambda c: count_of(c["met"]))


def _reaches(rows: pd.DataFrame, succeeded: Callable[[pd.DataFrame], pd.Series] = tight) -> str:
    """The span, over the lengths, of the percentage missing up to which nearly all succeed."""
    return span(pd.Series([reach(part, succeeded(part)) for _, part in rows.groupby("length")]))


def relaxation(rows: pd.DataFrame) -> Iterator[Exhibit]:
    """The transition, by length, mask and noise."""
    is_gap, is_exact = rows["mask"] == "gap", rows["snr"].isna()
    names: Any = "L = " + rows["length"].map("{:g}".format) + np.where(is_gap, "", ", scattered")
    names += rows["snr"].map(lambda snr: "" if np.isnan(snr) else f", SNR {snr:g} dB")
    panels, table = _transitions(rows.assign(panel=names), "The dotted line is at one third")
    for _, axes, _ in panels:
        axes.axvline(100 / 3, color="0.3", linestyle=":", linewidth=1)
    title = f"With exact magnitudes, at least {MOST} % of problems are proved tight up to "
    title += f"{_reaches(rows[is_gap & is_exact])} % missing in one gap"
    if not is_gap.all():
        title += f", and up to {_reaches(rows[~is_gap])} % scattered"
    yield Exhibit(
        "relaxation",
        title,
        "Magnitudes are exact unless an SNR is given. Under one third, the paper's theorem makes "
        "almost every signal unique; it does not promise tightness. Bands are 95 % intervals.",
        panels.figure,
        table,
    )


def remedies(rows: pd.DataFrame) -> Iterator[Exhibit]:
    """What bounds and rank reduction do to the transition."""
    setting = f"Rectified white noise, L = {span(rows['length'])}; solved by ipm; "
    setting += per_point(rows, "method", "percent")
    panels = Panels(rows, "method", setting, MISSING, "recovered by rounding (%)", **PER_CENT)
    among_the_others(panels, "percent", recovery, **_IPM)
    shares = 100 * recovered(rows).groupby([rows["percent"], rows["method"]], sort=False).mean()
    widest: Any = shares.groupby("percent").agg(np.ptp).idxmax()
    yield Exhibit(
        "remedies",
        f"At {widest:g} % missing, where they differ most, rounding recovers "
        + ", ".join(f"{share:.0f} % ({name})" for name, share in shares[widest].items()),
        "“bounded” is told that the signal is not negative. reduce_rank is not: it starts from the "
        "plain solution, and leaves the relaxation as loose as it was. Half of these samples lie "
        "on the bound, which is where it helps. Bands are 95 % intervals.",
        panels.figure,
        cross_table(rows, "method", "percent", lambda cell: count_of(recovered(cell))),
    )


def spectrograms(rows: pd.DataFrame) -> Iterator[Exhibit]:
    """What an STFT's redundancy does to the transition."""
    rows = rows.assign(panel=rows["redundancy"].map("redundancy {:g}".format))
    setting = f"A Hamming window of {span(rows['length'])} samples, and gaps of "
    setting += f"{span(rows['fraction'])} windows"
    panels, table = _transitions(rows, setting, "length of the gap (windows)", "fraction")
    reaches = (f"{reach(part, tight(part), 'fraction'):g} at {name}" for name, _, part in panels)
    yield Exhibit(
        "spectrograms",
        f"From a spectrogram, at least {MOST} % of problems are tight up to a gap of this many "
        f"windows: {', '.join(reaches)}",
        "Redundancy is the window's length over the hop. The gap starts anywhere in a frame.",
        panels.figure,
        table,
    )


def proofs(rows: pd.DataFrame) -> Iterator[Exhibit]:
    """The SER that is proved, against the true one."""
    setting = f"auto, L = {span(rows['length'])}, 25 % missing; a dot per signal with a proof; "
    setting += per_point(rows, "snr").replace("a point", "at each magnitude SNR")
    figure, body = page(setting, 3.2)
    axes = body.subplots()
    axes.plot(
        rows["ser"], rows["proved_ser"], ".", color=style_of_method("auto")["color"], markersize=3
    )
    axes.axline((0, 0), slope=1, label="proved = true", color="0.5")
    for snr, part in rows.dropna(subset="proved_ser").groupby("snr"):
        place = part["ser"].median(), part["proved_ser"].max() + 2
        axes.text(*place, f"SNR {snr:g} dB", ha="center", fontsize=8)
    tidy(axes, xlabel="true SER (dB)", ylabel="proved SER (dB)", xmargin=0.08, ymargin=0.1)
    axes.legend(frameon=False, loc="upper left")
    slack = (rows["ser"] - rows["proved_ser"]).dropna()
    measures = {
        "with a proof": lambda cell: count_of(cell["proved_ser"].notna()),
        "median proved SER (dB)": lambda cell: f"{median(cell['proved_ser']).value:.1f}",
        "median true SER (dB)": lambda cell: f"{median_ser(cell).value:.1f}",
    }
    tables = (cross_table(rows.assign(measure=n), "measure", "snr", f) for n, f in measures.items())
    yield Exhibit(
        "proofs",
        f"{(slack >= 0).sum()} of {len(slack)} proofs hold, and they understate the SER by a "
        f"median of {slack.median():.0f} dB",
        "Each magnitude has uniform noise, and the method is told its bound. A proof covers the "
        "worst noise within that bound, and so lies far under the SER that random noise gives. In "
        "the table's median, no proof counts as the lowest.",
        figure,
        pd.concat(tables),
    )


def _is_solved(rows: pd.DataFrame) -> pd.Series:
    return (rows["rank"] == 1) & (rows["ser"] > _SOLVED_ABOVE)


def orders(rows: pd.DataFrame) -> Iterator[Exhibit]:
    """The second order of the moment hierarchy beside the first, and what it costs."""
    rows = rows.assign(panel=rows["length"].map("L = {:g}".format), percent=rows["percent"].round())
    setting = "Exact magnitudes; lifted from CVXPY, solved by ipm, and rounded by the mean alone; "
    setting += per_point(rows, "panel", "method", "percent")
    up = f"rank one, above {_SOLVED_ABOVE} dB (%)"
    panels = Panels(rows, "panel", setting, MISSING, up, **PER_CENT)
    for _, axes, part in panels:
        for order, runs in part.groupby("method"):
            style = _SECOND if order == "order 1" else _IPM
            curve(axes, runs, "percent", lambda cell: rate(_is_solved(cell)), label=order, **style)
    panels.legend()

    def solved_and_seconds(cell: pd.DataFrame) -> str:
        return f"{count_of(_is_solved(cell))} in {cell['time'].median():.2g} s"

    rows = rows.sort_values(["length", "percent", "method"])
    rows = rows.assign(frames=rows["panel"] + rows["percent"].map(", {:g} % missing".format))
    table = cross_table(rows, "frames", "method", solved_and_seconds)
    reaches = {order: _reaches(runs, _is_solved) for order, runs in rows.groupby("method")}
    yield Exhibit(
        "orders",
        f"On short frames, at least {MOST} % of problems are solved up to "
        + " and up to ".join(f"{share} % missing at {order!s}" for order, share in reaches.items()),
        "At order 2 the rank is that of the first flat truncation. The table gives the median time "
        "to build and solve, which at order 2 grows so fast that it suits only short frames. Bands "
        "are 95 % intervals.",
        panels.figure,
        table,
    )


PARTS = {part.__name__: part for part in (relaxation, remedies, spectrograms, proofs, orders)}
