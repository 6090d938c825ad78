"""What each kind of cone brings to an interior-point step.

A `Group` is a stack of equal cones. At an iterate (x, z) it gives a `Scaling`, which is its part of
the linearised equation x ∘ z = target · e, in the form  Δx = aim - x - H(Δz).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg as sla
import scipy.sparse as sp

from ...numerics import Array, Cone, cholesky, cholesky_inverse
from .sparse_schur import SchurPlan, schur_plan
from .steps import step_to_boundary

# Above this order a few Lanczos steps find a step length sooner than LAPACK does.
_LARGEST_EXACT_STEP = 150
# A slack with under this share of its entries non-zero is multiplied as a sparse matrix.
_SPARSE_SHARE = 0.03


class Scaling(ABC):
    """Built at an iterate. It raises `LinAlgError` unless x and z lie inside the cone."""

    @abstractmethod
    def push(self, change: Array) -> Array:
        """H(change)."""

    @abstractmethod
    def aim(self, target: float, d_x: Array, d_z: Array) -> Array:
        """target · z⁻¹, less the second-order term of the predictor's step."""

    @abstractmethod
    def add_schur(self, schur: Array) -> None:
        """Add A H Aᵀ."""

    @abstractmethod
    def rates(self, d_x: Array, d_z: Array) -> tuple[float, float]:
        """The reciprocals of the longest steps that keep x and z in the cone."""


class Group:
    """`count` equal cones, their `span` of the vector, and their columns A of the constraints."""

    def __init__(self, cone: Cone, span: slice, A: Any, scaling: Callable[..., Scaling]) -> None:
        self.cone, self.span, self.A, self._scaling = cone, span, A, scaling
        self.count = A.shape[1] // cone.dimension
        self.degree = self.count * len(cone.centre())

    def identity(self) -> Array:
        """Its part of e."""
        ones = np.zeros((self.count, self.cone.dimension))
        ones[:, self.cone.centre()] = 1
        return ones.ravel()

    def at(self, x: Array, z: Array) -> Scaling:
        """Its scaling at an iterate."""
        return self._scaling(self, x, z)


def group_of(cone: Cone, span: slice, A: Any, cost: Array) -> Group:
    """The group of these cones, with whatever can be worked out once."""
    if not cone.is_matrix:
        return Group(cone, span, A, _Orthant if cone.kind == "nonnegative" else _SecondOrder)
    used = np.union1d(np.union1d(A.indices, np.flatnonzero(cost)), cone.centre()) // cone.width
    is_sparse = cone.order > _LARGEST_EXACT_STEP and len(used) < _SPARSE_SHARE * cone.order**2
    pattern = np.divmod(np.unique(used), cone.order) if is_sparse else None
    return Group(cone, span, A, partial(_Semidefinite, schur_plan(cone, A), pattern))


def _add_weighted_gram(schur: Array, A: Any, weights: Array) -> None:
    """Add A Diag(weights) Aᵀ, by BLAS where A is small or nearly full."""
    if A.shape[0] * A.shape[1] < max(10 * A.nnz, 20_000):
        dense = A.toarray()
        schur += (dense * weights) @ dense.T
    else:
        gram = (A @ sp.diags_array(weights) @ A.T).tocoo()
        schur[gram.row, gram.col] += gram.data


class _Orthant(Scaling):
    """x z = μ entry by entry, so H = x / z."""

    def __init__(self, group: Group, x: Array, z: Array) -> None:
        if not (x.min() > 0 and z.min() > 0):
            raise np.linalg.LinAlgError
        self.A, self.x, self.z = group.A, x, z

    def push(self, change: Array) -> Array:
        return self.x / self.z * change

    def aim(self, target: float, d_x: Array, d_z: Array) -> Array:
        return (target - d_x * d_z) / self.z

    def add_schur(self, schur: Array) -> None:
        _add_weighted_gram(schur, self.A, self.x / self.z)

    def rates(self, d_x: Array, d_z: Array) -> tuple[float, float]:
        return float(np.max(-d_x / self.x)), float(np.max(-d_z / self.z))


class _Semidefinite(Scaling):
    """X Z = μ I, symmetrised afterwards: H(D) = sym(X D Z⁻¹), the HKM direction."""

    def __init__(
        self, plan: SchurPlan, pattern: tuple[Array, Array] | None, group: Group, x: Array, z: Array
    ) -> None:
        self.plan, self.pattern, self.cone = plan, pattern, group.cone
        self.X, self.Z = self._stack(x), self._stack(z)
        if group.count > 1:
            self.roots = list(np.linalg.inv(np.linalg.cholesky([self.X, self.Z])))
            self.inverse = _adjoint(self.roots[1]) @ self.roots[1]
            return
        # A lone matrix keeps its factors for the step lengths; a stack keeps their inverses.
        root_X, root_Z = cholesky(self.X[0]), cholesky(self.Z[0])
        if root_X is None or root_Z is None:
            raise np.linalg.LinAlgError
        self.roots, self.inverse = [root_X, root_Z], cholesky_inverse(root_Z)[None]

    def _stack(self, vector: Array) -> Array:
        entries = vector.view(complex) if self.cone.width == 2 else vector
        return entries.reshape(-1, self.cone.order, self.cone.order)

    def _sandwich(self, left: Array, change: Array) -> Array:
        """sym(left · change · Z⁻¹) as a vector, for a change in the slack."""
        D: Any = self._stack(change)
        if self.pattern is None:
            product = left @ (D @ self.inverse)
        else:
            D = sp.csr_array((D[0][self.pattern], self.pattern), D[0].shape)
            product = left @ (D @ self.inverse[0])
        return ((product + _adjoint(product)) / 2).ravel().view(float)

    def push(self, change: Array) -> Array:
        return self._sandwich(self.X, change)

    def aim(self, target: float, d_x: Array, d_z: Array) -> Array:
        inverse = (self.inverse + _adjoint(self.inverse)).ravel().view(float)
        return target / 2 * inverse - self._sandwich(self._stack(d_x), d_z)

    def add_schur(self, schur: Array) -> None:
        self.plan(schur, self.X, self.inverse)

    def rates(self, d_x: Array, d_z: Array) -> tuple[float, float]:
        return self._rate(self.X, self.roots[0], d_x), self._rate(self.Z, self.roots[1], d_z)

    def _rate(self, matrix: Array, root: Array, change: Array) -> float:
        """-λ_min(R⁻¹ Δ R⁻ᴴ), where matrix = R Rᴴ."""
        D = self._stack(change)
        if root.ndim == 3:
            return float(-np.linalg.eigvalsh(root @ D @ _adjoint(root)).min())
        if self.cone.order > _LARGEST_EXACT_STEP:
            return 1 / step_to_boundary(matrix[0], root, D[0], 2.0, 16)
        name = "hegst" if self.cone.width == 2 else "sygst"
        reduced = sla.get_lapack_funcs(name, (root,))(D[0], root, lower=True)[0]
        return float(-sla.eigvalsh(reduced, subset_by_index=(0, 0), check_finite=False)[0])


def _adjoint(stack: Array) -> Array:
    return stack.conj().swapaxes(-1, -2)


def _reflected(u: Array) -> Array:
    """J u, with J = Diag(1, -1, …, -1)."""
    return np.hstack([u[:, :1], -u[:, 1:]])


def _dot(u: Array, v: Array) -> Array:
    return np.sum(u * v, axis=1, keepdims=True)


def _determinant(u: Array) -> Array:
    radius = np.linalg.norm(u[:, 1:], axis=1, keepdims=True)
    if not np.all(u[:, :1] > radius):
        raise np.linalg.LinAlgError
    return (u[:, :1] - radius) * (u[:, :1] + radius)


class _SecondOrder(Scaling):
    """Nesterov and Todd's scaling: W z = W⁻¹ x = λ, and H = W² = β² (2 w wᵀ - J).

    The product of this cone is u ∘ v = (uᵀv, u₀ v₁ + v₀ u₁), and det u = uᵀ J u.
    """

    def __init__(self, group: Group, x: Array, z: Array) -> None:
        self.A, self.shape = group.A, (group.count, group.cone.order)
        self.x, self.z = x.reshape(self.shape), z.reshape(self.shape)
        self.det_x, self.det_z = _determinant(self.x), _determinant(self.z)
        unit_x, unit_z = self.x / np.sqrt(self.det_x), self.z / np.sqrt(self.det_z)
        self.beta = (self.det_x / self.det_z) ** 0.25
        self.w = (unit_x + _reflected(unit_z)) / np.sqrt(2 + 2 * _dot(unit_x, unit_z))

    @staticmethod
    def _boost(w: Array, u: Array) -> Array:
        """The square root of 2 w wᵀ - J, applied to u. With J w for w it is the inverse."""
        v = np.hstack([w[:, :1] + 1, w[:, 1:]])
        return v * _dot(v, u) / v[:, :1] - _reflected(u)

    def push(self, change: Array) -> Array:
        u = change.reshape(self.shape)
        return (self.beta**2 * (2 * self.w * _dot(self.w, u) - _reflected(u))).ravel()

    def aim(self, target: float, d_x: Array, d_z: Array) -> Array:
        u = self._boost(_reflected(self.w), d_x.reshape(self.shape))
        v = self._boost(self.w, d_z.reshape(self.shape))
        head, tail = _dot(u, v), u[:, :1] * v[:, 1:] + v[:, :1] * u[:, 1:]
        # Solve λ ∘ q = u ∘ v for q.
        lam = self.beta * self._boost(self.w, self.z)
        first = (lam[:, :1] * head - _dot(lam[:, 1:], tail)) / np.sqrt(self.det_x * self.det_z)
        q = np.hstack([first, (tail - first * lam[:, 1:]) / lam[:, :1]])
        inverse = _reflected(self.z) / self.det_z
        return (target * inverse - self.beta * self._boost(self.w, q)).ravel()

    def add_schur(self, schur: Array) -> None:
        count, order = self.shape
        entries = (self.beta * self.w).ravel(), np.repeat(np.arange(count), order)
        spread = sp.csr_array((*entries, np.arange(count * order + 1)))
        _add_weighted_gram(schur, self.A @ spread, np.full(count, 2.0))
        _add_weighted_gram(schur, self.A, -_reflected(self.beta**2 * np.ones(order)).ravel())

    def rates(self, d_x: Array, d_z: Array) -> tuple[float, float]:
        return self._rate(self.x, self.det_x, d_x), self._rate(self.z, self.det_z, d_z)

    def _rate(self, u: Array, determinant: Array, change: Array) -> float:
        """Move u to e, by a map that keeps the cone; then the lower eigenvalue is plain to see."""
        root = np.sqrt(determinant)
        moved = self._boost(_reflected(u) / root, change.reshape(self.shape)) / root
        return float(np.max(np.linalg.norm(moved[:, 1:], axis=1) - moved[:, 0]))
