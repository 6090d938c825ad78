"""The Newton system of `cone_system`, in as many digits as the iterate needs.

The Schur matrix has a condition number of about 1 / μ². So the working precision grows as μ falls,
and rounding never stops the path. The early steps stay cheap.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from flint import arb, ctx

from ....exact import Party, Vector, bits_of
from ....numerics import Array
from ..path import Iterate, Lengths, NewtonSystem, Pace, central_path
from .digit_cones import Inside, as_array, as_balls, column, cones_of, exact_value, midpoints
from .normal_form import Approximation, NormalForm, require_time

# These bits are for the conditioning of the data. The precision grows by whole words.
_BASE_BITS = 128
_WORD = 64
# A path that has not halved its error in so many steps has stalled.
_PATIENCE = 30


class _BallData:
    """The problem's numbers, rounded to the working precision."""

    def __init__(self, form: NormalForm) -> None:
        self._form = form
        self.cones = cones_of(form.orders, form.rows)
        self.degree = sum(cone.degree for cone in self.cones)
        self._bits = 0

    def use(self, bits: int) -> None:
        """Work in at least so many bits from now on."""
        ctx.prec = max(self._bits, -(-bits // _WORD) * _WORD)
        if ctx.prec > self._bits:
            self._bits = ctx.prec
            self.b = np.array([arb(value).mid() for value in self._form.rhs], object)
            self.C = [cone.of_vector(self._form.cost) for cone in self.cones]
            for cone in self.cones:
                cone.load()

    def apply(self, parts: list[Any]) -> Array:
        """A X."""
        total = np.full(len(self.b), arb(0), object)
        for cone, part in zip(self.cones, parts, strict=True):
            total[cone.touching] += cone.apply(part)
        return midpoints(total)

    def inner(self, left: list[Any], right: list[Any]) -> Any:
        """⟨X, Z⟩."""
        return sum(cone.inner(x, z) for cone, x, z in zip(self.cones, left, right, strict=True))


class _Direction(NamedTuple):
    X: list[Any]
    y: Array
    Z: list[Any]


class DigitSystem(NewtonSystem):
    """The system at (X, y, Z). It states μ in multiples of its own, which no float might hold."""

    # Ranks are read from how eigenvalues move along the path, so the iterates must stay near it.
    pace = Pace(least_ratio=0.15, power=2.0, boldness=0.07)
    mu = 1.0

    def __init__(self, data: _BallData, X: list[Inside], y: Array, Z: list[Inside]) -> None:
        self.data, self.y = data, y
        self.inside = {Party.PRIMAL: X, Party.DUAL: Z}
        self.X, self.Z = [point.value for point in X], [point.value for point in Z]
        extremes = [cone.extremes(point) for cone, point in zip(2 * data.cones, X + Z, strict=True)]
        bits = np.array([[bits_of(exact_value(v)) for v in pair] for pair in extremes])
        spread = int(bits.max(axis=0, initial=0).sum())  # the bits above 1, and those below it
        data.use(_BASE_BITS + 2 * spread)

        self.primal_residual = midpoints(data.b - data.apply(self.X))
        terms = zip(data.cones, data.C, self.Z, strict=True)
        self.dual_residual = [C - cone.adjoint(y) - Z for cone, C, Z in terms]
        self.product = data.inner(self.X, self.Z).mid()

    def iterate(self) -> Iterate:
        """Its `gap` is an absolute error."""
        data = self.data
        objective, bound = data.inner(data.C, self.X), (data.b * self.y).sum()
        shifts = self.y * self.primal_residual
        errors = self.product, shifts.sum(), data.inner(self.X, self.dual_residual)
        gap = max(abs(float(error)) for error in (objective - bound, *errors))
        return Iterate(float(objective), float(bound), gap, dict)

    def factorise(self) -> bool:
        """Add up the Schur matrix. python-flint keeps no factor, so each solve makes its own."""
        cones, count = self.data.cones, len(self.y)
        self.inverses = [cone.inverse(Z) for cone, Z in zip(cones, self.Z, strict=True)]
        schur = np.zeros((count, count), object)
        for cone, X, inverse in zip(cones, self.X, self.inverses, strict=True):
            if len(cone.touching):
                schur[np.ix_(cone.touching, cone.touching)] += as_array(cone.schur(X, inverse))
        self.schur = as_balls(schur)
        self.scaled_residual = self._products(self.X, self.dual_residual)
        return True

    def _products(self, left: list[Any], middle: list[Any]) -> list[Any]:
        """sym(L M Z⁻¹) in each cone."""
        factors = zip(self.data.cones, left, middle, self.inverses, strict=True)
        return [cone.product(*three) for cone, *three in factors]

    def direction(self, target: float, predictor: _Direction | None) -> _Direction:
        """Solve for Δy, and then substitute to get ΔZ and ΔX."""
        data = self.data
        base = [-X for X in self.X]
        if predictor is not None:
            mu = (self.product * arb(target) / data.degree).mid()
            terms = zip(base, self.inverses, self._products(predictor.X, predictor.Z), strict=True)
            base = [part + inverse * mu - second_order for part, inverse, second_order in terms]
        wanted = self.primal_residual - data.apply(_differences(base, self.scaled_residual))
        try:
            d_y = as_array(self.schur.solve(column(wanted), algorithm="approx").mid())[:, 0]
        except ZeroDivisionError:
            raise np.linalg.LinAlgError from None
        d_Z = _differences(self.dual_residual, [cone.adjoint(d_y) for cone in data.cones])
        return _Direction(_differences(base, self._products(self.X, d_Z)), d_y, d_Z)

    def lengths(self, direction: _Direction, share: float) -> Lengths:
        """A cone's rate is the reciprocal of the step that reaches its boundary."""

        def length(party: Party, changes: list[Any]) -> float:
            moves = zip(self.data.cones, self.inside[party], changes, strict=True)
            return share / max(share, *(cone.rate(point, change) for cone, point, change in moves))

        return Lengths(length(Party.PRIMAL, direction.X), length(Party.DUAL, direction.Z))

    def mu_after(self, direction: _Direction, lengths: Lengths) -> float:
        """⟨X + α ΔX, Z + β ΔZ⟩ over ⟨X, Z⟩."""
        X = _differences(self.X, [change * arb(-lengths.primal) for change in direction.X])
        Z = _differences(self.Z, [change * arb(-lengths.dual) for change in direction.Z])
        return float(self.data.inner(X, Z) / self.product)

    def moved(self, direction: _Direction, lengths: Lengths) -> DigitSystem | None:
        """The lengths are exact enough for no step to need shortening."""

        def points(party: Party, changes: list[Any], length: float) -> list[Inside]:
            moves = zip(self.data.cones, self.inside[party], changes, strict=True)
            return [cone.moved(point, change, length) for cone, point, change in moves]

        try:
            X = points(Party.PRIMAL, direction.X, lengths.primal)
            Z = points(Party.DUAL, direction.Z, lengths.dual)
        except np.linalg.LinAlgError:
            return None
        return DigitSystem(self.data, X, midpoints(self.y + direction.y * arb(lengths.dual)), Z)


def _differences(left: list[Any], right: list[Any]) -> list[Any]:
    return [a - b for a, b in zip(left, right, strict=True)]


def path_in_digits(form: NormalForm, start_bits: int) -> Iterator[Approximation]:
    """The iterates from X = Z = 2 ** start_bits · I, which should exceed an optimal pair."""
    data = _BallData(form)
    start = [cone.start(arb(4) ** -(-start_bits // 2)) for cone in data.cones]
    y = np.full(len(form.rows), arb(0), object)
    halved, since = np.inf, 0
    precision = ctx.prec
    try:
        for system in central_path(DigitSystem(data, start, y, start)):
            require_time()
            iterate = system.iterate()
            halved, since = (iterate.gap, 0) if iterate.gap < halved / 2 else (halved, since + 1)
            if since > _PATIENCE or not iterate.gap > 0:
                return
            value = iterate.objective + float(form.constant)
            yield Approximation(value, iterate.gap, _reader(data.cones, system.inside))
    finally:
        ctx.prec = precision


def _reader(cones: list[Any], inside: dict[Party, list[Inside]]) -> Any:
    """`Approximation.matrix`. It keeps the point alone, and not the system."""

    @cache
    def matrix(party: Party) -> Vector:
        parts = (cone.to_vector(x.value) for cone, x in zip(cones, inside[party], strict=True))
        return {key: value for part in parts for key, value in part.items()}

    return matrix
