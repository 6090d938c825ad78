"""The tuned ways to a large Schur matrix and its solution, each against the plain one."""

import numpy as np
import pytest
import scipy.sparse as sp

import phasecut_solvers as ps
from phasecut_solvers.backends.ipm import compiled_traces, preparation, step_equations, traces
from phasecut_solvers.backends.ipm.rank_one_terms import RankOneTerms
from phasecut_solvers.backends.ipm.schur import DenseSchur
from phasecut_solvers.numerics import Cone, ConeProgram, equations
from phasecut_solvers.support import one_thread, thread_count


def symmetric(random, order, density):
    half = random.standard_normal((order, order)) * (random.random((order, order)) < density)
    return half + half.T


def lyapunov(random, order):
    row = np.outer(np.eye(order)[random.integers(order)], random.standard_normal(order))
    return row + row.T


def test_a_lyapunov_constraint_has_two_terms_whatever_its_order():
    A = lyapunov(np.random.default_rng(0), 9)
    for only_rows, count in ((False, 2), (True, 9)):
        terms = RankOneTerms.of(sp.csr_array(A.reshape(1, -1)), 9, only_rows)
        assert terms.starts.tolist() == [0, count]
        np.testing.assert_array_equal((terms.left.T @ terms.right).toarray(), A)


@pytest.mark.slow
@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("is_careful", [False, True])
@pytest.mark.parametrize("count", [1, 3])
def test_the_compiled_loop_gives_the_traces(monkeypatch, count, is_careful, threads):
    monkeypatch.setattr(compiled_traces, "thread_count", lambda: threads)
    random, order = np.random.default_rng(0), 20
    densities = [0.003, 0, 0.02, 1, 0.2, 0.004, 0.01, 0.003, 0.003]
    A = [[symmetric(random, order, density) for _ in range(count)] for density in densities]
    A = np.array([[lyapunov(random, order) for _ in range(count)], *A])
    X, Y = np.array([[symmetric(random, order, 1) for _ in range(count)] for _ in "XY"])
    schur = np.zeros((len(A), len(A)))
    plan = compiled_traces.CompiledPlan(order, sp.csr_array(A.reshape(len(A), -1)), is_careful)
    plan(DenseSchur(schur), X, Y)
    expected = np.einsum("ikab,kbc,jkcd,kda->ij", A, X, A, Y, optimize=True)
    np.testing.assert_allclose(schur, np.triu(expected), atol=1e-9)


@pytest.mark.slow
def test_further_correctors_and_the_compiled_loop_find_the_same_optimum_in_fewer_steps(monkeypatch):
    random, order = np.random.default_rng(0), 30
    edges = np.argwhere(np.triu(random.random((order, order)) < 0.6, 1))
    rows = [(sp.coo_array(([1.0, 1.0], (e, e[::-1])), (order, order)), "==", 0) for e in edges]
    theta = ps.SDP(-np.ones((order, order)), [(np.eye(order), "==", 1), *rows])
    plain = ps.solve(theta, "ipm:tolerance=1e-8")
    for module in (traces, preparation):
        monkeypatch.setattr(module, "LARGE_SCHUR", 1)
    tuned = ps.solve(theta, "ipm:tolerance=1e-8")
    assert (tuned.status, tuned.value) == ("optimal", pytest.approx(plain.value, rel=1e-7))
    assert tuned.iterations < plain.iterations


def test_one_long_cone_leaves_the_schur_matrix_sparse():
    """The distance from a point to the positive orthant is the norm of its negative part."""
    n, point = 900, np.random.default_rng(0).standard_normal(900)
    cones = (Cone("nonnegative", n), Cone("second-order", n + 1))
    rows = sp.hstack([sp.eye_array(n), sp.csr_array((n, 1)), -sp.eye_array(n)], "csr")
    cost = sp.csr_array(np.eye(1, 2 * n + 1, n))
    program = ConeProgram(cones, cost, sp.csr_array(rows), point)
    solution = ps.solve(ps.SDP.of_program(program), "ipm")
    assert program.coupling.method != "dense"
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(np.linalg.norm(point.clip(max=0)), rel=1e-7)


def test_many_free_variables_are_eliminated_to_the_same_optimum(monkeypatch):
    """Each free variable is the median of three numbers."""
    n, data = 300, np.random.default_rng(0).standard_normal(900)
    identity = sp.eye_array(3 * n)
    rows = sp.hstack([sp.kron(sp.eye_array(n), np.ones((3, 1))), identity, -identity], "csr")
    cost = sp.csr_array(np.append(np.zeros(n), np.ones(6 * n))[None])
    program = ConeProgram((Cone("free", n), Cone("nonnegative", 6 * n)), cost, rows, data)
    monkeypatch.setattr(step_equations, "DenseSchur", None)
    solution = ps.solve(ps.SDP.of_program(program), "ipm", presolve=False)
    assert solution.value == pytest.approx(np.ptp(data.reshape(n, 3), axis=1).sum(), rel=1e-7)


def test_the_repeated_equation_of_a_long_ring_is_found_without_a_dense_matrix(monkeypatch):
    monkeypatch.setattr(equations, "_split_by_pivots", None)
    n = 2500
    differences = sp.csr_array(sp.eye_array(n) - sp.eye_array(n, k=1) - sp.eye_array(n, k=1 - n))
    ((rows, weights),) = equations.suspected_repeats(differences)
    assert len(rows) == 1
    np.testing.assert_allclose(weights.toarray(), 1, atol=1e-6)


def test_the_callers_threads_are_known_while_they_are_held_back():
    before = thread_count()
    with one_thread():
        assert thread_count() == before


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("density", [0.02, 1.0])
def test_a_stack_of_small_blocks_gives_the_traces(density, is_complex):
    random, count, order, rows = np.random.default_rng(0), 12, 8, 40

    def matrices(*shape):
        return random.standard_normal((*shape, order, order, 2)) @ [1, 1j if is_complex else 0]

    halves = matrices(rows, count) * (random.random((rows, count, order, order)) < density)
    A = halves + halves.conj().swapaxes(2, 3)
    X, inverse = (root @ root.conj().swapaxes(1, 2) for root in matrices(2, count))
    cone = Cone("hermitian" if is_complex else "symmetric", order)
    schur = DenseSchur(np.zeros((rows, rows)))
    plan = traces.schur_plan(cone, sp.csr_array(A.reshape(rows, -1).view(float)), is_dense=True)
    plan(schur, X, inverse)
    expected = np.einsum("ikab,jkba->ij", A, X @ A @ inverse).real
    assert schur.entries == pytest.approx(expected.ravel(), abs=1e-8)


def test_a_ridge_that_has_failed_is_not_tried_again_but_a_large_one_is_not_kept():
    def ridge_for(correlation):
        schur.entries[:] = [1, correlation, correlation, 1]
        assert schur.inverse() is not None
        return schur.diagonal()[0] - 1

    schur = DenseSchur(np.zeros((2, 2)))
    first, needed, later = map(ridge_for, [0.5, 1 + 1e-9, 0.5])
    assert first < later < 1e-13 < 1e-9 < needed
