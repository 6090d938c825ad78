"""What an inspection found, in words: in brief, and in full."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..checks import INTERIOR_POINT, BlockReport, Verdict, matrix_name
from ..numerics import Array
from ..problems import (
    Solution,
    Status,
    answer_in_words,
    certainty_in_words,
    rounded_up,
    solver_in_words,
)
from ..relaxations import relaxation_of

if TYPE_CHECKING:
    from .inspection import Inspection

_BLOCKS_SHOWN = 8
_EIGENVALUES_SHOWN = 6


class Rung(NamedTuple):
    """One relaxation that `certify` has tried. `best` is NaN until a feasible point is known."""

    name: str
    status: Status
    bound: float
    rank: int | None
    best: float
    seconds: float

    def in_words(self) -> str:
        """Its row in a report."""
        bound = (
            f"bound {self.bound:.10g}" if np.isfinite(self.bound) else f"no bound ({self.status})"
        )
        if self.status is Status.INFEASIBLE:
            bound = "infeasible"
        rank = "" if self.rank is None else f", rank {self.rank}"
        best = "" if np.isnan(self.best) else f", best point {self.best:.10g}"
        return f"{bound}{rank}{best}, {self.seconds:.2g} s"


def worst_blocks(report: Inspection, count: int) -> list[BlockReport]:
    """So many blocks, those whose rank is furthest above their need first."""
    return sorted(report.blocks, key=lambda block: block.excess, reverse=True)[:count]


def in_brief(report: Inspection) -> dict[str, str]:
    """The verdict and the answer, how sure they are, and what to try next."""
    solution = report.solution
    tightness = report.tightness
    facts = {"verdict": tightness.explanation, "answer": answer_in_words(solution)}
    if tightness.rank is not None:
        matrix = matrix_name(tightness.block, tightness.side)
        facts["answer"] += f", with rank {tightness.rank} in {matrix}"
    facts |= tightness.facts_on_truncations() | _best_point(report) | _given_point(report)
    facts["status"] = certainty_in_words(solution)
    facts["solver"] = solver_in_words(solution)
    return facts | _source_of_rank(report) | _closing_remarks(report)


def in_full(report: Inspection) -> dict[str, str]:
    """Everything, with the verdict and its three questions first."""
    facts = report.tightness.facts() | report.solution.facts()
    facts |= _best_point(report) | _given_point(report)
    facts.pop("try next", None)
    if len(report.rounded_costs) > 1:
        value_of = report.solution.sdp.origin.value_of
        values = [f"{name} {value_of(cost):.8g}" for name, cost in report.rounded_costs.items()]
        facts["each rounding"] = ", ".join(values)
    facts |= _source_of_rank(report) | _blocks(report) | _spectra(report)
    facts |= report.extras.facts
    for step in report.rounds:
        best = f"{step.best:.10g}" if np.isfinite(step.best) else "none"
        facts[f"round {step.iteration}"] = (
            f"bound {step.bound:<16.10g} best point {best:<16} rank {step.rank:<4} cuts {step.cuts}"
        )
    return facts | _closing_remarks(report)


def _source_of_rank(report: Inspection) -> dict[str, str]:
    """Which optimum the rank is of. In a tight relaxation all have the same."""
    if report.tightness.rank is None:
        return {}
    if report.tightness.verdict is Verdict.TIGHT:
        return {"whose rank": "every optimal matrix has this rank"}
    return {"whose rank": whose_rank(report.solution)}


def _best_point(report: Inspection) -> dict[str, str]:
    """The value of the best rounded point, and how far from the optimum it can be."""
    if report.rounded_value is None:
        return {}
    relaxation = relaxation_of(report.solution.sdp)
    assert relaxation is not None
    name = f"best {relaxation.name_of_a_point}"
    if np.isinf(report.rounded_value):
        return {name: "none: rounding found no feasible point"}
    if relaxation.beats_the_bound(report.solution, report.rounded_value):
        return {name: f"{report.rounded_value:.10g}, which no feasible point can reach"}
    bound = relaxation.bound_in(report.solution)
    distance = abs(report.rounded_value - bound)
    if np.isinf(distance):
        return {name: f"{report.rounded_value:.10g}; no bound is proved"}
    return {name: f"{report.rounded_value:.10g}, within {rounded_up(distance)} of the bound"}


def _given_point(report: Inspection) -> dict[str, str]:
    """What is proved of the point that `certify` was given."""
    value, relaxation = report.given_value, relaxation_of(report.solution.sdp)
    if value is None or relaxation is None:
        return {}
    if np.isnan(value):
        return {"your point": "not certified, since it misses a constraint or a variable's domain"}
    if relaxation.is_attained_at(report.solution, value):
        gap = abs(value - relaxation.bound_in(report.solution))
        proved = f"proved to be a global optimum, to within {gap:.1g}"
        return {"your point": f"{value:.10g}, {proved}"}
    best, key = report.rounded_value, partial(relaxation.sorting_key, report.solution.sdp)
    why = "it does not meet the bound"
    if best is not None and key(best) < key(value):
        why = f"the best point is better by {abs(value - best):.2g}"
    return {"your point": f"{value:.10g}, not certified: {why}"}


def _closing_remarks(report: Inspection) -> dict[str, str]:
    """The rungs, how the source was read, what `tighten` found, and what to try next."""
    rungs = enumerate(report.rungs, 1)
    remarks = {f"rung {k}": f"{rung.name}: {rung.in_words()}" for k, rung in rungs}
    remarks["remark"] = report.solution.remark
    remarks["note"] = report.solution.sdp.origin.note
    remarks["try next"] = report.tightness.advice
    return {name: text for name, text in remarks.items() if text}


def _blocks(report: Inspection) -> dict[str, str]:
    """A row for each block, or for the worst of many."""
    blocks = report.blocks
    side = report.tightness.side
    shown = worst_blocks(report, _BLOCKS_SHOWN)
    facts: dict[str, str] = {}
    for number, block in enumerate(blocks, 1):
        if block not in shown:
            continue
        name = matrix_name(f"block {block.name}", side).removeprefix("the ")
        if name in facts:
            name += f" ({number})"
        facts[name] = _block_in_words(block, "slack" if side == "primal" else "its partner")
    if len(blocks) > _BLOCKS_SHOWN:
        strict = len([block for block in blocks if block.strictly_complementary])
        facts["all blocks"] = f"{len(blocks)}, of which {strict} are strictly complementary"
    return facts


def _spectra(report: Inspection) -> dict[str, str]:
    """The rows on the judged matrix's eigenvalues, or none if no rank was found."""
    tightness = report.tightness
    if tightness.rank is None:
        return {}
    return {
        "weighted spectrum": _first_few(tightness.spectrum),
        "raw spectrum": _first_few(report.raw_spectrum),
        "threshold": f"{tightness.threshold:.1e} of the largest weighted eigenvalue",
        "eigenvalue ratio": f"{tightness.eigenvalue_ratio:.3g}",
        "effective rank": f"{report.effective_rank:.4g}",
        "slack spectrum": _first_few(report.slack_spectrum),
    }


def whose_rank(solution: Solution) -> str:
    """Say which matrix a report's rank is of. Where optima are many, each method finds another."""
    name = solution.solver
    if not solution.certificate.is_optimal():
        return f"that of the point at which {name} stopped, which may be no optimum"
    if solution.kept.is_split:
        return (
            f"that of a minimum-rank completion of the cliques that {name} found; other optima may "
            "have more, or less"
        )
    if name in INTERIOR_POINT:
        return (
            f"that of the optimum that {name} found, and an interior-point method finds the highest"
        )
    return f"that of the optimum that {name} found; others may have more, or less"


def _first_few(eigenvalues: Array) -> str:
    """The first few eigenvalues as text, with an ellipsis for any others."""
    if len(eigenvalues) == 0:
        return "not worked out: time or memory ran out before any converged"
    shown = [f"{value:.3g}" for value in eigenvalues[:_EIGENVALUES_SHOWN]]
    if len(eigenvalues) > _EIGENVALUES_SHOWN:
        shown.append("…")
    return ", ".join(shown)


def _block_in_words(block: BlockReport, partner: str) -> str:
    """A block's order and rank, and whether that rank equals the nullity of its `partner`."""
    line = f"order {block.order}, rank {block.rank}"
    if block.needed_rank > 1:
        line += f" ({block.needed_rank} needed)"
    if block.nullity is None:
        return line
    strict = "holds" if block.strictly_complementary else "is not shown"
    return f"{line}, {partner} of nullity {block.nullity}: strict complementarity {strict}"
