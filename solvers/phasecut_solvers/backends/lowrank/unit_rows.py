"""The function tr(M V Vᴴ) over the factors V with unit rows, for a unit-diagonal SDP.

A tangent D has each row orthogonal to that of V. With the multipliers ν = diag(M V Vᴴ) and the
slack Z = M - Diag ν, half the gradient is Z V, and half the Hessian is the tangent part of Z D.
"""

import math
from typing import Self

from ...numerics import Array, inner, row_inner, unit_rows
from ...problems import UnitDiagonalSDP
from .trust_region import LocalModel


class UnitRowsModel(LocalModel):
    """That function and its derivatives, at a factor with unit rows."""

    def __init__(self, sdp: UnitDiagonalSDP, factor: Array) -> None:
        self._sdp = sdp
        # Roughly the Hessian's diagonal.
        metric = sdp.structure.row_scales[:, None] ** sdp.structure.curvature_power
        self._inverse_metric = 1 / metric
        self.largest_radius = math.sqrt(metric.sum())

        product = sdp.apply(factor)
        self.factor = factor
        self._dual = row_inner(factor, product)[:, None]
        self.gradient = product - self._dual * factor
        self.value = float(self._dual.sum())
        self.size = max(sdp.scale, abs(self.value))
        self.slope = math.sqrt(inner(self.gradient, self.gradient) * len(factor)) / self.size

    def hessian(self, tangent: Array) -> Array:
        """The tangent part of Z D."""
        image = self._sdp.apply(tangent)
        image -= self._dual * tangent
        image -= row_inner(self.factor, image)[:, None] * self.factor
        return image

    def preconditioned(self, tangent: Array) -> Array:
        """Each row is divided by its weight in the cost."""
        return self._inverse_metric * tangent

    def moved(self, step: Array) -> Self:
        """The rows of V + D are scaled back to unit length."""
        return type(self)(self._sdp, unit_rows(self.factor + step))
