"""From the relaxation of a quadratic problem back to a point of that problem."""

import math
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ..numerics import Array, phases
from ..problems import SDP, Quadratic, Solution, as_signs
from ..support import InputError, clock, require_choice, text_table, threads_for
from .local_search import FEASIBLE, merit, refined, refined_phases
from .rounding import ROUNDINGS, best_candidate, relaxed_point, rounded_vectors

# How many of the best roundings are refined. A large problem gets one.
_STARTS, _LARGE = 4, 200


class RoundedPoint(dict[Any, Array]):
    """Values by variable, for a model from `lift`. After `load` the keys are the variables' names.

    Attributes
    ----------
    cost : float
        The model's objective at this point.
    violation : float
        The most by which a constraint is missed, relative to its largest coefficient.
    feasible : bool
        Whether that is at most 1e-8. Otherwise the point is no solution.
    bound : float
        What the relaxation proves of the objective.
    gap : float
        The most by which the point can miss the optimum. Infinite unless it is feasible.
    """

    def __init__(self, solution: Solution, problem: Quadratic, w: Array) -> None:
        origin, values = solution.sdp.origin, problem.values(w)
        super().__init__(zip(origin.keys or values, values.values(), strict=True))
        forms = problem.images(w) @ w
        self.cost, self.bound = float(origin.sign * forms[0]), solution.bound
        self.violation = float(problem.violations(forms).max(initial=0))
        self.feasible = self.violation <= FEASIBLE
        self.gap = abs(self.cost - self.bound) if self.feasible else math.inf

    def facts(self) -> dict[str, str]:
        """What `print` shows."""
        if not self.feasible:
            return {"best point": f"not feasible: it misses a constraint by {self.violation:.1e}"}
        gap = (
            f"within {self.gap:.6g} of the optimum"
            if math.isfinite(self.gap)
            else "no bound is proved"
        )
        return {"best point": f"{self.cost:.10g}, feasible; {gap}"}

    def __str__(self) -> str:
        names = {getattr(key, "name", key.__str__)(): value for key, value in self.items()}
        return text_table(
            self.facts()
            | {k: np.array2string(v, precision=6, threshold=20) for k, v in names.items()}
        )


def unrelaxed(sdp: SDP) -> Quadratic | None:
    """The quadratic problem that an SDP relaxes: a lifted model, or signs for a real U."""
    if sdp.origin.unrelaxed is not None:
        return sdp.origin.unrelaxed
    is_plain = sdp.unit_diagonal is not None and not sdp.is_complex and not sdp.origin.dualised
    return as_signs(sdp) if is_plain else None


def best_point(
    solution: Solution,
    problem: Quadratic,
    roundings: Sequence[str],
    *,
    draws: int = 100,
    seed: int = 0,
    refine: bool = True,
    starts: int = _STARTS,
) -> Array:
    """(n + 1,) the best w among these roundings and the best of an earlier round, refined."""
    factor, tuned = solution.factor, solution.sdp.unit_diagonal
    if not solution.has_point and tuned is None:
        raise InputError(f"solution: cannot be rounded, as it is {solution.status}")
    with threads_for(len(factor)), clock.overtime():
        vectors = np.vstack(
            [
                rounded_vectors(factor, name, draws, seed, problem.is_homogeneous)
                for name in roundings
            ]
        )
        if tuned is not None and tuned.is_complex:  # phases, whose modulus is easily kept
            u = min(phases(vectors), key=tuned.objective)
            return problem.coordinates(refined_phases(tuned, u) if refine else u)
        points = sorted(map(problem.coordinates, vectors), key=partial(merit, problem))
        if refine:
            points = points[: 1 if problem.order > _LARGE else starts]
            points += [problem.coordinates(vectors[0])] * (not problem.binary.all())
            points = [refined(problem, w, seed) for w in points]
    earlier = solution.sdp.origin.incumbent
    return min(points + [earlier] * (refine and earlier is not None), key=partial(merit, problem))


def round_solution(
    solution: Solution,
    rounding: str = "eigenvector",
    *,
    draws: int = 100,
    seed: int = 0,
    refine: bool | None = None,
) -> Any:
    """A point of the unrelaxed problem: n signs or phases, or values for a lifted model.

    Parameters
    ----------
    solution : Solution
    rounding : {"eigenvector", "randomized", "mean"}
        U's top eigenvector; the cheapest of `draws` Gaussian vectors with covariance U (Goemans
        and Williamson); or U's last column, the mean of that Gaussian given its last entry.
    draws, seed : int
        For randomized rounding.
    refine : bool, optional
        Improve the best points of all three roundings by local search. By default this is done
        for a lifted model, a graph and a solution from `tighten`.

    Returns
    -------
    (n,) array or dict
        For diag U = 1, signs or phases, whose cost is `solution.sdp.objective(point)`. For a model
        from `lift`, {variable: value}, with the attributes `cost`, `violation`, `feasible`,
        `bound` and `gap`.

    Warns
    -----
    UserWarning
        If no feasible point was found. The one returned is then no solution.
    """
    require_choice("rounding", rounding, ROUNDINGS)
    origin = solution.sdp.origin
    if refine is None:
        refine = origin.unrelaxed is not None or origin.source == "graph"
    if origin.unrelaxed is None and (origin.parent or not refine or not unrelaxed(solution.sdp)):
        sdp, factor = relaxed_point(solution)
        u = sdp.point_of(best_candidate(sdp, factor, rounding, draws, seed))
        return refined_phases(sdp, u) if refine and sdp.is_complex else u
    problem = origin.unrelaxed or as_signs(solution.sdp)
    roundings = ROUNDINGS if refine else (rounding,)
    w = best_point(solution, problem, roundings, draws=draws, seed=seed, refine=refine)
    if not (point := RoundedPoint(solution, problem, w)).feasible:
        warnings.warn(f"rounding: the best point is {point.facts()['best point']}", stacklevel=2)
    return point if problem.placements else w[:-1]
