import cvxpy as cp
import numpy as np
import pytest

import phasecut_solvers as ps

ps.register_with_cvxpy()
N = 5
_normals = np.random.default_rng(0).standard_normal((2, N, N))
A, B = _normals[0], _normals[0] + 1j * _normals[1]
H = B + B.conj().T


def symmetric(constraints=lambda U: [cp.diag(U) == 1, U >> 0], objective=None, **attributes):
    U = cp.Variable((N, N), **(attributes or {"symmetric": True}))
    return cp.Problem(objective(U) if objective else cp.Minimize(cp.trace(A @ U)), constraints(U))


MODELS = {
    "plain": symmetric,
    "maximise with factor and constant": lambda: symmetric(
        objective=lambda U: cp.Maximize(3 + 0.25 * cp.sum(cp.multiply(A, 1 - U)))
    ),
    "PSD attribute, many equalities": lambda: symmetric(
        lambda U: [U[i, i] == 1 for i in reversed(range(N))], PSD=True
    ),
    "scaled and flipped": lambda: symmetric(
        lambda U: [2 * np.ones(N) == 2 * cp.diag(U), 0 << 3 * U]
    ),
    "parameter": lambda: symmetric(
        objective=lambda U: cp.Minimize(cp.trace(cp.Parameter((N, N), value=A) @ U))
    ),
    "undeclared symmetry": lambda: symmetric(
        objective=lambda U: cp.Minimize(cp.trace((A + A.T) @ U)), symmetric=False
    ),
    "hermitian": lambda: symmetric(
        lambda U: [cp.real(cp.diag(U)) == 1, U >> 0],
        lambda U: cp.Minimize(cp.real(cp.trace(H @ U))),
        hermitian=True,
    ),
    "hermitian, elementwise": lambda: symmetric(
        objective=lambda U: cp.Maximize(cp.real(cp.sum(cp.multiply(B, U))) - 2), hermitian=True
    ),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("method", ["ipm", "bcd", "lowrank"])
@pytest.mark.parametrize("name", MODELS)
def test_value_variable_and_duals_match_cvxpys(name, method):
    ours, theirs = MODELS[name](), MODELS[name]()
    theirs.solve("SCS", eps=1e-9)
    assert ours.solve(method=f"phasecut.{method}") == pytest.approx(theirs.value, rel=1e-6)
    assert ours.status == "optimal"
    expected = theirs.variables()[0].value
    np.testing.assert_allclose(
        ours.variables()[0].value, (expected + expected.conj().T) / 2, atol=2e-3
    )
    for mine, reference in zip(ours.constraints, theirs.constraints, strict=True):
        np.testing.assert_allclose(mine.dual_value, reference.dual_value, atol=2e-3)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (symmetric(lambda U: [cp.diag(U) == 1]), "semidefinite"),
        (symmetric(lambda U: [cp.diag(U) == 2, U >> 0]), "constraint 0"),
        (symmetric(lambda U: [cp.trace(U) == N, U >> 0]), "constraint 0"),
        (symmetric(lambda U: [cp.diag(U)[1:] == 1, U >> 0]), "entry 0 is not fixed"),
        (symmetric(lambda U: [cp.diag(U) <= 1, U >> 0]), "neither"),
        (symmetric(lambda U: [cp.diag(U) == 1, U >> 0, U[0, 1] == 0]), "constraint 2"),
        (symmetric(lambda U: [cp.diag(U) == 1, U >> 0.1 * np.eye(N)]), "not `U >> 0`"),
        (symmetric(lambda U: [cp.diag(U) == 1, U << 0]), "not `U >> 0`"),
        (symmetric(objective=lambda U: cp.Minimize(cp.norm(U - A))), "not linear"),
        (symmetric(objective=lambda U: cp.Minimize(cp.Variable())), "2 variables"),
        (symmetric(nonneg=True), "nonneg"),
        (symmetric(symmetric=False), "unbounded"),
    ],
)
def test_any_other_model_is_refused(model, reason):
    with pytest.raises(ps.InputError, match=reason):
        model.solve(method="phasecut.ipm")
    assert model.status is None


def test_an_early_stop_is_not_called_optimal():
    model = symmetric()
    model.solve(method="phasecut.bcd", sweeps=1)
    assert model.status == cp.USER_LIMIT
    assert model.solver_stats.extra_stats.iterations == 1
