"""A solution's part of an archive: facts for the JSON header, and arrays.

No status is stored. It follows from the stored bounds and errors, by the rule of this release.
"""

import math
from dataclasses import asdict, replace
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..numerics import Array, Pair
from ..problems import (
    SDP,
    Answer,
    Attempt,
    Certificate,
    ExactFindings,
    Proved,
    RankInDigits,
    Residuals,
    Round,
    Solution,
    Step,
    finite,
)
from ..proofs import Status
from ..relaxations import stored_part

# No model has more constraints than this, so a damaged count cannot fill the memory.
_MOST_DUALS = 10**7
_OLD_BOUNDS = (
    "release 0.2 stored these bounds, and proved them only of its own rounded data; solve it again "
    "for a proof of yours"
)
_EXACT_FIELDS = ("error", "error_of_floats", "ranks", "is_attained")

Facts = dict[str, Any]


def stored_solution(solution: Solution) -> tuple[Facts, dict[str, Array]]:
    """A solution's scalars for the header, and its arrays."""
    certificate, pair = solution.certificate, solution.pair
    facts: Facts = {name: getattr(solution, name) for name in ("gaps", "choice", "remark")}
    low, high, has_no_x, has_no_y = certificate.proved
    exact = low, high, certificate.objective, certificate.dual_objective
    # JSON has no fractions, so they are stored as text.
    facts["values"] = [str(value) if isinstance(value, Fraction) else value for value in exact]
    facts |= {"has_no_x": has_no_x, "has_no_y": has_no_y, "size": certificate.size}
    facts |= {"note": certificate.note, "residuals": asdict(certificate.residuals)}
    facts["accuracy"] = certificate.accuracy
    facts["attempts"] = [asdict(attempt) for attempt in solution.attempts]
    facts["kept"] = solution.attempts.index(solution.kept)

    if (found := solution.exact) is not None:
        facts["exact"] = {name: getattr(found, name) for name in _EXACT_FIELDS}

    arrays = {"dual": solution.dual, "history": np.array(solution.history)}
    if pair.x is None:
        arrays["factor"] = pair.factors[0]
    else:
        arrays["point"] = pair.x
        arrays |= {f"factors.{place}": factor for place, factor in enumerate(pair.factors)}
    if solution.unedited is not None:
        facts["unedited"], its_arrays = stored_solution(solution.unedited)
        arrays |= {f"unedited.{name}": array for name, array in its_arrays.items()}
    if solution.duals is not None:
        variables = solution.variables or {}
        facts["variables"] = list(variables)
        facts["duals"] = len(solution.duals)
        for kind, values in (("variable", variables.values()), ("dual", solution.duals)):
            for number, value in enumerate(values):
                if value is not None:
                    dense = value.toarray() if sp.issparse(value) else np.asarray(value)
                    arrays[f"{kind}{number}"] = dense
    return facts, arrays


def solution_from(sdp: SDP, facts: Facts, arrays: dict[str, Array], version: int) -> Solution:
    """The solution that an archive of this version holds, with the shapes of its arrays checked."""
    pair = _pair(sdp, arrays)
    history = tuple(map(_step, arrays["history"].tolist()))
    if version >= 4:
        low, high, objective, dual_objective = (
            Fraction(value) if isinstance(value, str) else value for value in facts["values"]
        )
        certificate = Certificate(
            origin=sdp.origin,
            size=facts["size"],
            proved=Proved(low, high, facts["has_no_x"], facts["has_no_y"]),
            objective=objective,
            dual_objective=dual_objective,
            residuals=Residuals(**facts["residuals"]),
            note=facts["note"],
            accuracy=facts["accuracy"],
        )
        attempts = tuple(map(_attempt, facts["attempts"]))
    else:
        pair, certificate = _certified_by_old_facts(sdp, pair, facts)
        attempts = (_only_attempt(facts, certificate),)
        if version == 1:  # a large sparse problem's steps had bounds that nothing had proved
            low = certificate.bounds.low
            history = tuple(s._replace(lower_bound=min(s.lower_bound, low)) for s in history)

    solution = Solution(
        sdp=sdp,
        pair=pair,
        certificate=certificate,
        attempts=attempts,
        kept=attempts[facts.get("kept", 0)],
        history=history,
        gaps=tuple(facts.get("gaps", ())),
        exact=_exact_findings(facts["exact"]) if "exact" in facts else None,
        choice=facts.get("choice", ""),
        remark=facts.get("remark", ""),
    )
    if "unedited" in facts and sdp.origin.parent is not None:
        its_arrays = stored_part(arrays, "unedited")
        unedited = solution_from(sdp.origin.parent.sdp, facts["unedited"], its_arrays, version)
        solution = replace(solution, unedited=unedited)
    if "variables" not in facts:
        return solution
    variables = {name: arrays[f"variable{k}"] for k, name in enumerate(facts["variables"])}
    stored = (arrays.get(f"dual{k}") for k in range(min(facts["duals"], _MOST_DUALS)))
    # Indexing by () makes a number of an array with no axes, and leaves any other as it is.
    duals = [None if dual is None else dual[()] for dual in stored]
    return replace(solution, variables=variables or None, stated_duals=duals)


def _pair(sdp: SDP, arrays: dict[str, Array]) -> Pair:
    """The stored point and multipliers. With diag U = 1 the point is a factor alone."""
    if "point" not in arrays:
        factor = finite(arrays, "factor", sdp.size, 2)
        return Pair(None, finite(arrays, "dual", sdp.size), (factor,))
    program = sdp.sparse_program if "factors.0" in arrays else sdp.program
    orders = [pattern.order for pattern in program.patterns.values()]
    factors = tuple(finite(arrays, f"factors.{k}", order, 2) for k, order in enumerate(orders))
    x, y = finite(arrays, "point", program.starts[-1]), finite(arrays, "dual", len(program.rhs))
    return Pair(x, y, factors)


def _exact_findings(fields: Facts) -> ExactFindings:
    ranks = {int(k): (RankInDigits(*x), RankInDigits(*z)) for k, (x, z) in fields["ranks"].items()}
    converted: Facts = {"ranks": ranks, "is_attained": tuple(fields["is_attained"])}
    return ExactFindings(**(fields | converted))


def _attempt(fields: Facts) -> Attempt:
    statuses: Facts = {name: Status(fields[name]) for name in ("status", "claimed_status")}
    return Attempt(**(fields | statuses))


def _step(row: list[float]) -> Step | Round:
    """The entry of a history that a row stores as floats: a solver's step, or a round of cuts."""
    if len(row) == len(Step._fields):
        iteration, time, objective, lower_bound = row
        return Step(int(iteration), time, objective, lower_bound)
    iteration, time, objective, lower_bound, rank, cuts, *rest = row
    return Round(int(iteration), time, objective, lower_bound, int(rank), int(cuts), *rest)


def _certified_by_old_facts(sdp: SDP, pair: Pair, facts: Facts) -> tuple[Pair, Certificate]:
    """Before version 4: a factor is proved afresh, but any other point needs its lost witnesses."""
    residuals = Residuals(**facts["residuals"])
    if pair.x is None:
        answer = Answer(status=Status(facts["status"]), factor=pair.factors[0], dual=pair.y)
        proved, certificate = sdp.certify(answer)
        # Its errors are those of the answer before the repair, which was not stored.
        residuals = replace(residuals, gap=certificate.residuals.gap)
        return pair._replace(y=proved.y), replace(certificate, residuals=residuals)

    dual_objective = facts.get("dual_objective", math.nan)
    if not math.isfinite(facts["objective"]):
        dual_objective = facts["objective"]
    elif math.isnan(dual_objective):
        dual_objective = float(sdp.program.rhs @ pair.y)
    return pair, Certificate(
        origin=sdp.origin,
        size=sdp.objective_size,
        proved=Proved(facts["lower_bound"], facts["feasible_cost"]),
        objective=facts["objective"],
        dual_objective=dual_objective,
        residuals=residuals,
        note=_OLD_BOUNDS,
    )


def _only_attempt(facts: Facts, certificate: Certificate) -> Attempt:
    """Before version 4 an archive told only of the run that was kept."""
    claim = Status(facts["claimed_status"])
    return Attempt(
        **{name: facts[name] for name in ("solver", "formulation", "message", "iterations")},
        reason="it was not stored",
        status=certificate.status(claim),
        claimed_status=claim,
        seconds=facts["build_time"] + facts["solve_time"],
        build_time=facts["build_time"],
        presolve=facts.get("presolve", ""),
        is_split=facts.get("is_completed", False),
    )
