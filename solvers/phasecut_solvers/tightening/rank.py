"""Look for an optimum of lower rank."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..backends import IPM, read_out, solve
from ..checks import certify, tightness
from ..numerics import Array, Cone, ConeProgram, hermitian_part
from ..problems import SDP, Answer, Solution, Status
from ..support import InputError, clock, require_count, require_positive, threads_for
from .faces import Face, face_of

_REWEIGHTINGS = 12
# The δ of log det(Y + δ I), as a share of Y's largest eigenvalue: at first, and at least.
_FIRST_SMOOTHING, _LAST_SMOOTHING = 0.1, 1e-3
# Eigenvalues below this share of the largest have reached the boundary.
_ZERO = 1e-7


def reduce_rank(solution: Solution, *, time_limit: float | None = 60.0, seed: int = 0) -> Solution:
    """Look among the optima for one of lower rank.

    It walks within the optimal face to an extreme point (Barvinok, 1995; Pataki, 1998). Then it
    tries log-det reweighting on that face (Fazel, Hindi and Boyd, 2003), and keeps the lowest rank.
    The whole face is seen only from the optimum of highest rank, so a solution from another back
    end is first solved again by `ipm`.

    Returns
    -------
    Solution
        Checked like any other, so its `status` says whether it is still optimal. Its `remark`
        says whether the first rank belonged to the solver or to the relaxation.
    """
    if not isinstance(solution, Solution) or not solution.has_point:
        raise InputError("solution: expected a Solution that holds a point")
    require_count("seed", seed, 0)
    if time_limit is not None:
        require_positive("time_limit", time_limit)
    began, sdp, rng = time.perf_counter(), solution.sdp, np.random.default_rng(seed)
    with clock.limited(time_limit), threads_for(sdp.size):
        centre = solution
        if (solution.solver, solution.status) != ("ipm", Status.OPTIMAL):
            centre = solve(sdp, time_limit=time_limit and time_limit / 2)
        if centre.status is not Status.OPTIMAL:
            why = f"ipm found no optimum to start from ({centre.status})"
            return replace(solution, remark=f"Its rank was left: {why}.")
        whole = sdp.optimum(centre)
        face = face_of(whole, centre.residuals.gap)
        unknowns = sum(cone.packing().shape[0] for cone in face.program.cones)
        is_single = len(face.program.rhs) >= unknowns
        points = [face.centre] if is_single else _candidates(face, rng)
        # The lowest rank that passes the check. The centre itself always does.
        for point in sorted(points, key=lambda point: sum(_ranks(face.program, point))):
            found = centre
            if point is not face.centre:
                found = _checked(centre, whole.read(face.expand(point)), began)
            if found.status is Status.OPTIMAL:
                break
    is_single = is_single and all(cone.kind != "second-order" for cone in whole.program.cones)
    remark = _remark(tightness(solution).rank, tightness(found).rank, is_single)
    return replace(found, remark=remark)


def _candidates(face: Face, rng: np.random.Generator) -> list[Array]:
    """The centre and an extreme point; then, short of rank one, each of them reweighted."""
    program = face.program
    points = [face.centre, extreme_point(program, face.centre, rng)]
    for start in points[::-1]:
        if max(_ranks(program, points[-1]), default=0) > 1:
            points.append(extreme_point(program, _reweighted(program, start), rng))
    return points


def _checked(centre: Solution, point: dict[str, Any], began: float) -> Solution:
    """Another point as a solution. The centre's bound still holds."""
    answer = Answer(status=Status.OPTIMAL, formulation=centre.formulation, **point)
    elapsed = time.perf_counter() - began
    found = certify(centre.sdp, answer, solver="reduce_rank", tolerance=1e-7, elapsed=elapsed)
    bound = max(found.lower_bound, min(centre.lower_bound, found.upper_bound))
    return read_out(replace(found, lower_bound=bound))


def _remark(before: int | None, after: int | None, is_single: bool) -> str:
    still = "The point returned is optimal."
    if before is None or after is None:
        return still
    if is_single:
        return f"Rank {after} belongs to the relaxation: the constraints leave one optimum. {still}"
    if after < before:
        return f"Rank {before} belonged to the solver: another optimum has rank {after}. {still}"
    if after <= 1:
        return f"Rank {after} cannot be lowered. {still}"
    return f"No optimum of rank below {after} was found, but there are other optima. {still}"


def _ranks(program: ConeProgram, x: Array) -> list[int]:
    spectra = [np.linalg.eigvalsh(block) for block in program.blocks(x) if block.ndim == 2]
    top = max((values[-1] for values in spectra), default=0)
    return [int(np.count_nonzero(values > 10 * _ZERO * top)) for values in spectra]


def extreme_point(program: ConeProgram, x: Array, rng: np.random.Generator) -> Array:
    """Move along directions that keep the constraints, until none is left.

    With Y = R Rᴴ, a change R D Rᴴ stays in the cone until an eigenvalue of I + D reaches zero, and
    then the rank has fallen. Such a D exists while it has more entries than there are constraints.
    """
    A, x = program.constraints.toarray(), x.copy()
    for _ in range(sum(cone.order for cone in program.cones)):
        if clock.expired():
            break
        roots = [_root(block, _ZERO * np.abs(x).max()) for block in program.blocks(x)]
        moves = [_moves(R, cone) for R, cone in zip(roots, program.cones, strict=True)]
        columns = np.split(A, program.starts[1:-1], axis=1)
        blocks = [restrict(part) for (restrict, _), part in zip(moves, columns, strict=True)]
        B = np.hstack(blocks)
        values, directions = np.linalg.svd(B, full_matrices=False)[1:]
        blocked = directions[values > 1e-9 * values.max(initial=0)]
        if len(blocked) == B.shape[1]:
            break
        d = rng.standard_normal(B.shape[1])
        d -= blocked @ d @ blocked
        parts = np.split(d, np.cumsum([block.shape[1] for block in blocks])[:-1])
        changes, spectra = zip(
            *(extend(part) for (_, extend), part in zip(moves, parts, strict=True)), strict=True
        )
        spectrum = np.concatenate(spectra)
        # Either end of the segment will do. Prefer the one where more eigenvalues vanish.
        ends = [
            end
            for end in (spectrum.min(), spectrum.max())
            if abs(end) > 1e-3 * np.abs(spectrum).max()
        ]
        x -= np.concatenate(changes) / max(
            (end for end in ends if np.all(spectrum / end <= 1)),
            key=lambda end: (np.count_nonzero(spectrum / end > 1 - 1e-6), abs(end)),
        )
    return x


def _root(block: Array, least: float) -> Array:
    """R with R Rᴴ the block, without its zero eigenvalues. For a vector, its entries or 0."""
    if block.ndim == 1:
        return block * (block > least)
    values, vectors = np.linalg.eigh(block)
    return vectors[:, values > least] * np.sqrt(values[values > least])


def _moves(
    R: Array, cone: Cone
) -> tuple[Callable[[Array], Array], Callable[[Array], tuple[Array, Array]]]:
    """Constraints on D's independent numbers; and from those, R D Rᴴ and D's spectrum."""
    if not cone.is_matrix:
        onto = np.diag(R)[:, R > 0]
        return lambda A: A @ onto, lambda d: (onto @ d, d)
    small = Cone(cone.kind, R.shape[1])
    pack = small.packing()

    def restrict(A: Array) -> Array:
        matrices = np.ascontiguousarray(A).view(R.dtype).reshape(len(A), cone.order, cone.order)
        return (R.conj().T @ matrices @ R).reshape(len(A), small.order**2).view(float) @ pack.T

    def extend(d: Array) -> tuple[Array, Array]:
        D = small.shaped(d @ pack)
        return (R @ D @ R.conj().T).ravel().view(float), np.linalg.eigvalsh(D)

    return restrict, extend


def _reweighted(program: ConeProgram, x: Array) -> Array:
    """Minimise log det(Y + δ I), a smooth stand-in for rank, by minimising its tangents in turn."""
    for step in range(_REWEIGHTINGS):
        if clock.expired() or max(_ranks(program, x)) <= 1:
            break
        blocks = program.blocks(x)
        largest = max(np.linalg.norm(b, 2) for b in blocks if b.ndim == 2)
        delta = max(_FIRST_SMOOTHING * 0.6**step, _LAST_SMOOTHING) * largest
        weights = [
            hermitian_part(np.linalg.inv(b + delta * np.eye(len(b)))) if b.ndim == 2 else 0 * b
            for b in blocks
        ]
        cost = sp.csr_array(np.concatenate([w.ravel().view(float) for w in weights])[None])
        found = IPM(1e-10).run(SDP.of_program(replace(program, cost=cost)), clock.remaining())
        if found.point is None or found.status is not Status.OPTIMAL:
            break
        x = found.point
    return x
