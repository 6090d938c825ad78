"""The figure of an inspection."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..figures import EIGENVALUES_DRAWN, PALETTE, draw_spectrum, draw_threshold, plain, tidy
from ..problems import Round
from .findings import worst_blocks

if TYPE_CHECKING:
    from .inspection import Inspection

# One for each of the blocks that are drawn.
_MARKERS = "osD^"
# At most about so many rounds are marked with their number of cuts.
_ROUNDS_MARKED = 12


def inspection_figure(report: Inspection) -> Figure:
    """The two spectra side by side; below them the relaxation's own panel, and any rounds."""
    mosaic: list[Any] = [["matrix", "slack"]]
    if report.extras.draw is not None:
        mosaic.append(["extra", "extra"])
    if report.rounds:
        mosaic.append(["bound", "rank"])
    figure = Figure(figsize=(10, 0.6 + 3.2 * len(mosaic)), layout="constrained")
    figure.suptitle(plain(report.tightness.explanation), wrap=True)
    axes = figure.subplot_mosaic(mosaic)

    _draw_spectra(axes["matrix"], axes["slack"], report)
    if report.extras.draw is not None:
        report.extras.draw(axes["extra"])
    if report.rounds:
        _draw_rounds(axes["bound"], axes["rank"], report.rounds)
    return figure


def _draw_spectra(matrix: Axes, slack: Axes, report: Inspection) -> None:
    """The eigenvalues of the judged side and of the other, each with its threshold."""
    tightness = report.tightness
    blocks = worst_blocks(report, len(_MARKERS))
    # A unit-diagonal U that was rounded is judged by its weighted spectrum, and not by scaled
    # blocks.
    is_weighted = report.solution.pair.x is None and bool(report.rounded_costs)
    if is_weighted:
        draw_spectrum(matrix, tightness.spectrum, color=PALETTE[0], marker="o", label="weighted")
        draw_spectrum(matrix, report.raw_spectrum, color=PALETTE[3], marker="s", label="raw")
    for block, color, marker in zip(blocks, PALETTE, _MARKERS, strict=False):
        name = plain(block.name)
        if not is_weighted:
            draw_spectrum(matrix, block.scaled_spectrum, color=color, marker=marker, label=name)
        draw_spectrum(slack, block.scaled_slack_spectrum, color=color, marker=marker, label=name)
    if tightness.rank is not None:
        threshold = tightness.threshold
        largest = tightness.spectrum[0] if is_weighted else 1.0
        label = f"rank threshold: {threshold:.0e} of the largest"
        draw_threshold(matrix, threshold * largest, label)
        draw_threshold(slack, threshold, f"threshold of zero: {threshold:.0e}", "lower right")
    if blocks:
        matrix.legend()
        slack.legend()

    judged, other = "solution", "dual slack"
    if tightness.side == "slack":
        judged, other = other, judged
    share = "share of trace" if is_weighted else "relative size, without units"
    order = "largest first"
    if len(tightness.spectrum) > EIGENVALUES_DRAWN:
        order = f"the largest {EIGENVALUES_DRAWN} of {len(tightness.spectrum)}"
    tidy(matrix, xlabel=f"eigenvalue of the {judged}, {order}", ylabel=share)
    tidy(slack, xlabel=f"eigenvalue of the {other}, smallest first", ylabel="relative size")


def _draw_rounds(values: Axes, ranks: Axes, rounds: Sequence[Round]) -> None:
    """The bound and the best point closing in; and the rank, marked with the number of cuts."""
    numbers = [step.iteration for step in rounds]
    bounds = [step.bound if np.isfinite(step.bound) else np.nan for step in rounds]
    bests = [step.best if np.isfinite(step.best) else np.nan for step in rounds]
    values.plot(numbers, bounds, color=PALETTE[0], marker="o", label="proved bound")
    values.plot(numbers, bests, color=PALETTE[1], marker="s", linestyle="--", label="best point")
    values.legend()
    tidy(values, xlabel="round of cuts", ylabel="objective")

    ranks.plot(numbers, [step.rank for step in rounds], color=PALETTE[2], marker="D")
    for step in rounds[:: 1 + len(rounds) // _ROUNDS_MARKED]:
        place = step.iteration, step.rank
        ranks.annotate(
            str(step.cuts), place, (0, 7), textcoords="offset points", ha="center", size=8
        )
    top = 1.2 * max(step.rank for step in rounds) + 0.5
    tidy(ranks, xlabel="round of cuts, marked with the number in use", ylabel="rank", ylim=(0, top))
    for axis in (values.xaxis, ranks.xaxis, ranks.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
