"""The Newton system of any cone program, from a start that need not be feasible.

The central path is A x = b, Aᵀy + z = c and x ∘ z = μ e. Linearising the last equation gives
Δx = aim - x - H(Δz), where each cone has its own H and aim; see `algebra`. That leaves m equations
in Δy, whose Schur matrix is A H Aᵀ.

The path ends in the relative interior of the optimal face, so at the optimum of highest rank. With
no optimum, x or y runs off along a ray, which is the certificate.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from ...numerics import Array, ConeProgram
from ...problems import SMALL_ERROR, Status
from .algebra import ConeScaling
from .path import ROUGH_ERROR, Iterate, Lengths, NewtonSystem, Pace
from .preparation import Prepared
from .step_equations import saddle_solver

# A ray is claimed once the iterate meets its equations this closely, on data of norm 1.
_RAY = 1e-9
# The most rounds of iterative refinement that a corrector gets.
_REFINEMENTS = 12
# They end with one that leaves this share of the squared miss.
_LEAST_GAIN = 0.9
# A step is spoilt if it misses its equations by this share of the iterate's error.
_HARMFUL_MISS = 0.01
# Below this error that is to be expected, and is not worth slower steps.
_ACCURATE_ENOUGH = 1e-8
# What a proof must allow for in an equation that seems to hold exactly, relative to its terms.
_ROUNDING = 1e-14
# A dual residual within this share of the slack is a few roundings.
_DUAL_RESIDUE = 1e-15
# A step that leaves the cones is shortened by this factor, at most so many times.
_BACKTRACKING = 0.8
_MOST_TRIALS = 30


class Direction(NamedTuple):
    """A Newton step in the primal point, the multipliers and the dual slack."""

    x: Array
    y: Array
    z: Array

    def plus(self, length: float, other: Direction) -> Direction:
        """This step, and so much of another."""
        return Direction(*(a + length * b for a, b in zip(self, other, strict=True)))


class GeneralSystem(NewtonSystem):
    """The system at (x, y, z). Making one raises `LinAlgError` unless x and z lie in the cones."""

    def __init__(self, data: Prepared, x: Array, y: Array, z: Array) -> None:
        self.data = data
        if data.is_ruled_by_factorising:
            self.pace = Pace(power=2, correctors=4)
        self.x, self.y, self.z = x, y, z
        self.scalings = self._scalings()
        self.primal_residual = data.b - data.A @ x
        self.dual_residual = data.c - data.adjoint(y) - z
        self.objective = float(data.c @ x)
        self.dual_objective = float(data.b @ y)

        primal_error, self.dual_error = data.infeasibilities(
            self.primal_residual, self.dual_residual
        )
        #: The largest of the relative errors in the primal, in the dual, and in the value.
        self.error = max(primal_error, self.dual_error, self._value_error())

    @classmethod
    def at_start(cls, program: ConeProgram) -> GeneralSystem:
        """Multiples of the cones' identities for x and z, and y = 0."""
        data = Prepared(program)
        x, z = data.start()
        return cls(data, x, np.zeros(len(data.b)), z)

    def _scalings(self) -> list[tuple[slice, ConeScaling]]:
        """For each group of cones: where it lies in x and z, and its H and aim at this iterate."""
        groups = self.data.cones
        return [(group.span, group.at(self.x[group.span], self.z[group.span])) for group in groups]

    def _value_error(self) -> float:
        """The relative duality gap, or how far a residual could move the value, if that is more."""
        shifts = [
            self.objective - self.dual_objective,
            self.x @ self.z,
            self.y @ self.primal_residual,
            self.x @ self.dual_residual,
        ]
        return float(np.abs(np.array(shifts)).max() / self._size)

    @property
    def _size(self) -> float:
        return self.data.objective_floor + abs(self.objective) + abs(self.dual_objective)

    def iterate(self) -> Iterate:
        """The dual objective is a bound only once y is feasible."""
        unit = self.data.value_unit
        bound = self.dual_objective * unit if self.dual_error < _ROUNDING else -np.inf
        read = partial(self.data.read, self.x, self.y)
        objective, size = self.objective * unit, self._size * unit
        return Iterate(objective, bound, self.error, read, self._ray(), self._depths(), size)

    def _ray(self) -> Status | None:
        """What the iterate proves, if it has run off so far that it is a certificate.

        Aᵀy + z = 0 with bᵀy > 0 shows infeasibility, and A x = 0 with cᵀx < 0 unboundedness.
        """
        if np.linalg.norm(self.data.c - self.dual_residual) < _RAY * self.dual_objective:
            return Status.INFEASIBLE
        if np.linalg.norm(self.data.b - self.primal_residual) < -_RAY * self.objective:
            return Status.UNBOUNDED
        return None

    def _depths(self) -> tuple[float, float]:
        """`Iterate.depths`. On the path x lies about μ / ‖z‖ inside its cones, and z μ / ‖x‖."""
        x_size = np.abs(self.x).max()
        z_size = np.abs(self.z).max()
        primal_miss = np.linalg.norm(self.primal_residual) + _ROUNDING * x_size
        dual_miss = np.linalg.norm(self.dual_residual) + _ROUNDING * z_size
        mu = self.mu
        return float(mu / z_size / primal_miss), float(mu / x_size / dual_miss)

    @property
    def mu(self) -> float:
        """xᵀz over the degree of the cones."""
        return self.x @ self.z / self.data.degree

    def factorise(self) -> bool:
        """Add up A H Aᵀ cone by cone, and factorise it together with the free variables."""
        schur = self.data.schur
        schur.clear()
        for _, scaling in self.scalings:
            scaling.add_schur(schur)
        self.solve = saddle_solver(schur, self.data.free_columns)
        # After one full step the dual residual is only rounding, and is not worth its products.
        if np.abs(self.dual_residual).max() <= _DUAL_RESIDUE * np.abs(self.z).max():
            self.dual_residual = np.zeros_like(self.z)
            self.scaled_residual = self.dual_residual
        else:
            self.scaled_residual = self._scaled(self.dual_residual)
        return self.solve is not None or (self._may_take_care and self._factorise_with_care())

    @property
    def _may_take_care(self) -> bool:
        """Whether slower and more accurate steps are still untried, and worth trying."""
        return not self.data.is_careful and self.error > _ACCURATE_ENOUGH

    def _factorise_with_care(self) -> bool:
        self._take_care()
        return self.factorise()

    def _take_care(self) -> None:
        """Change to careful steps for good."""
        self.data.take_care()
        self.scalings = self._scalings()

    def _scaled(self, vector: Array) -> Array:
        """H(vector), with zeros where x is free."""
        image = np.zeros_like(vector)
        for span, scaling in self.scalings:
            image[span] = scaling.push(vector[span])
        return image

    def direction(self, target: float, predictor: Direction | None) -> Direction:
        """Solve for Δy, and then substitute to get Δz and Δx."""
        data, free = self.data, self.data.free
        assert self.solve is not None
        base = -self.x  # aim - x: the part of Δx that does not depend on Δz
        base[free] = 0
        if predictor is not None:
            for span, scaling in self.scalings:
                base[span] += scaling.aim(target, predictor.x[span], predictor.z[span])
        share = self._share_of_residuals(target)
        primal_change, dual_change = share * self.primal_residual, share * self.dual_residual
        wanted = primal_change - data.A @ (base - share * self.scaled_residual)
        d_y, d_free = self.solve(wanted, dual_change[free])
        d_z = dual_change - data.adjoint(d_y)
        d_x = base - self._scaled(d_z)
        d_x[free] = d_free

        step = Direction(d_x, d_y, d_z)
        if predictor is not None:
            step = self._refined(step, primal_change)
            miss, _ = data.infeasibilities(primal_change - data.A @ step.x, step.z[:0])
            if self._may_take_care and miss > _HARMFUL_MISS * self.error:
                if not self._factorise_with_care():
                    raise np.linalg.LinAlgError
                return self.direction(target, self.direction(0.0, None))
            if miss > self.error > ROUGH_ERROR:  # even a careful step does more harm than good
                raise np.linalg.LinAlgError
        step.z[free] = 0
        return step

    def _share_of_residuals(self, target: float) -> float:
        """How much of the residuals a full step towards this μ removes: all of them."""
        return 1.0

    def _refined(self, step: Direction, primal_change: Array) -> Direction:
        """Iterative refinement. Near the end the Schur matrix loses digits, and A Δx misses.

        Each correction is made orthogonal to those before in what it changes, and is taken as far
        as lowers the miss most. That is the method of generalised conjugate residuals.
        """
        data, free, count = self.data, self.data.free, len(primal_change)
        assert self.solve is not None
        # A proof needs the miss to be far less than the depth inside the cones, which falls with μ.
        small_enough = 1e-6 * min(self.error, 1e-4) ** 1.3
        miss = np.append(primal_change - data.A @ step.x, step.z[free])
        earlier: list[tuple[Direction, Array]] = []
        for _ in range(_REFINEMENTS):
            if max(data.infeasibilities(miss[:count], miss[count:])) < small_enough:
                break
            more_y, more_free = self.solve(miss[:count], miss[count:])
            less_z = data.adjoint(more_y)
            more_x = self._scaled(less_z)
            more_x[free] = more_free
            more = Direction(more_x, more_y, -less_z)
            effect = np.append(data.A @ more_x, less_z[free])
            for other, its_effect in earlier:
                overlap = (effect @ its_effect) / (its_effect @ its_effect)
                more, effect = more.plus(-overlap, other), effect - overlap * its_effect
            length = (effect @ miss) / (effect @ effect)
            left = miss - length * effect
            if not left @ left < _LEAST_GAIN * (miss @ miss):
                break
            step, miss = step.plus(length, more), left
            earlier.append((more, effect))
        return step

    def lengths(self, direction: Direction, share: float) -> Lengths:
        """A cone's rate is the reciprocal of the step that reaches its boundary."""
        rates = [
            scaling.rates(direction.x[span], direction.z[span]) for span, scaling in self.scalings
        ]
        primal, dual = share / np.maximum(np.max(rates, axis=0), share)
        return Lengths(float(primal), float(dual))

    def mu_after(self, direction: Direction, lengths: Lengths) -> float:
        """(x + α Δx)ᵀ (z + β Δz) over the degree of the cones."""
        x = self.x + lengths.primal * direction.x
        z = self.z + lengths.dual * direction.z
        return float(x @ z) / self.data.degree

    def moved(self, direction: Direction, lengths: Lengths) -> GeneralSystem | None:
        """The lengths are estimates, which the next system's factorisations confirm."""
        primal, dual = lengths
        for _ in range(_MOST_TRIALS):
            x = self.x + primal * direction.x
            y = self.y + dual * direction.y
            z = self.z + dual * direction.z
            try:
                moved = type(self)(self.data, x, y, z)
            except np.linalg.LinAlgError:
                primal *= _BACKTRACKING
                dual *= _BACKTRACKING
                continue
            # Refinement can make a step meet its equations, and leave it too rough to get far.
            if moved._may_take_care and self.error / 2 < moved.error < SMALL_ERROR:
                moved._take_care()
            return moved
        return None


class BalancedSystem(GeneralSystem):
    """Steps that lower the residuals only as fast as μ, for a problem with no interior.

    If no feasible z is strictly inside its cones, then meeting the dual equations early drives z
    to the boundary. On the path x is μ z⁻¹, so x grows without limit, and rounding ends the run.
    Residuals in proportion to μ keep both sides bounded. That takes more steps.
    """

    def _share_of_residuals(self, target: float) -> float:
        return 1 - target / self.mu

    def lengths(self, direction: Direction, share: float) -> Lengths:
        """Both sides go equally far, so that their residuals fall together."""
        length = min(super().lengths(direction, share))
        return Lengths(length, length)
