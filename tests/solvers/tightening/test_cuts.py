"""Cuts are valid, and their rounds prove optima: against enumeration and closed forms."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

import phasecut_solvers as ps
from phasecut_solvers.relaxations import as_first_order
from phasecut_solvers.tightening.cuts import moments_of_matrix
from phasecut_solvers.tightening.integer_steps import step_of_objective
from phasecut_solvers.tightening.pool import CutPool
from phasecut_studies.polynomials import box_qp, read_box_qp
from phasecut_studies.problems import spin_glass


def ground_energy(J):
    """The least sᵀ J s, by enumerating two halves of the signs."""
    half = len(J) // 2
    left, right = (
        np.array(list(itertools.product([1, -1], repeat=k))) for k in (half, len(J) - half)
    )
    left = left[: len(left) // 2]
    own = np.sum(left @ J[:half, :half] * left, 1), np.sum(right @ J[half:, half:] * right, 1)
    return (own[0][:, None] + own[1] + 2 * left @ J[:half, half:] @ right.T).min()


def test_every_cut_holds_at_every_feasible_point():
    rng = np.random.default_rng(0)
    x, b = cp.Variable(5, bounds=[-1, 3]), cp.Variable(3, boolean=True)
    v = cp.hstack([x, b])
    rules = [cp.sum(v) <= 9, cp.sum_squares(x - 1) <= 14, cp.norm(x[:2]) <= 2 + x[2]]
    sdp = ps.lift(cp.Problem(cp.Minimize(v @ (rng.standard_normal((8, 8)) @ v)), rules))
    pool = CutPool.of(sdp)
    problem = pool.lifted.problem
    cuts = []
    for size in (0.25, 0.3, 0.6):  # any symmetric matrix will do, to provoke cuts of each kind
        X = np.triu(size * rng.choice([-1, 1], (9, 9)), 1)
        cuts += pool.fresh_cuts(moments_of_matrix(problem, X + X.T + np.eye(9)))
    pool.use(cuts)
    assert {cut.family.kind(cut.key) for cut in cuts} == {
        "triangle",
        "pentagon",
        "heptagon",
        "product",
    }
    assert len({cut.family for cut in cuts}) == 3

    program = pool.relaxation().program
    count = sum(cut.family.form_count(cut.key) for cut in pool.cuts)
    corners = rng.choice([-1, 1], (400, 8))
    points = np.where(
        problem.binary | (rng.random((400, 8)) < 0.5), corners, rng.uniform(-1, 1, (400, 8))
    )
    feasible = [w for w in np.c_[points, np.ones(400)] if problem.violation(w) == 0]
    assert len(feasible) > 50
    for w in feasible:
        forms = program.constraints[-count:, :81] @ np.outer(w, w).ravel() - program.rhs[-count:]
        for cut in pool.cuts:
            own, forms = np.split(forms, [cut.family.form_count(cut.key)])
            assert (own[0] if len(own) == 1 else np.linalg.norm(own[1:]) - own[0]) <= 1e-12


def test_a_ball_cut_by_a_half_space_is_solved_by_their_product():
    x = cp.Variable(2)
    for ball in (cp.sum_squares(x) <= 1, cp.norm(x) <= 1 + 0 * x[0]):
        model = cp.Problem(cp.Minimize(-cp.square(x[0]) - x[0]), [ball, x[0] <= 0.2, x @ x <= 9])
        solution = ps.tighten(ps.lift(model))
        assert (solution.bound, "cone" in solution.remark) == (pytest.approx(-0.24, abs=1e-6), True)


def test_triangles_close_a_box_qp_on_which_products_of_bounds_give_minus_one_and_a_half():
    x = cp.Variable(3, bounds=[-1, 1])
    solution = ps.tighten(ps.lift(cp.Problem(cp.Minimize(x @ x[[1, 2, 0]]))))
    assert (solution.bound, "triangle" in solution.remark) == (pytest.approx(-1, abs=1e-6), True)


@pytest.mark.slow
def test_warm_rounds_prove_a_spin_glass_and_every_round_is_a_bound():
    J = spin_glass(26, 1)
    optimum = ground_energy(J)
    solution = ps.tighten(ps.UnitDiagonalSDP(J))
    assert (solution.solver, solution.status) == ("admm", "optimal")
    assert optimum * (1 + 1e-6) <= solution.bound <= optimum
    assert max(step.bound for step in solution.history) <= optimum
    assert ps.tightness(solution).cost_tight
    assert ps.tighten(ps.UnitDiagonalSDP(J), warm_start=False).solver == "ipm"


@pytest.mark.slow
def test_a_box_qp_is_closed_with_the_value_of_exact_rounds():
    rng = np.random.default_rng(0)
    Q = np.triu(rng.integers(-50, 51, (26, 26)))
    sdp = ps.lift(box_qp(Q + Q.T, rng.integers(-100, 101, 26)))
    warm, exact = ps.tighten(sdp), ps.tighten(sdp, warm_start=False)
    assert ps.tightness(warm).cost_tight
    assert ps.round_solution(warm).cost == pytest.approx(exact.bound, rel=1e-6)


def test_a_whole_number_objective_ends_the_rounds_early():
    J = np.sign(spin_glass(26, 2))
    solution = ps.tighten(ps.UnitDiagonalSDP(J))
    optimum = ground_energy(J)
    assert optimum - 4 < max(step.bound for step in solution.history[:-1]) < optimum - 0.01
    assert optimum - 1e-6 <= solution.bound <= optimum
    assert ("steps of 4" in solution.remark, ps.tightness(solution).cost_tight) == (True, True)


@pytest.mark.parametrize("seed", range(6))
def test_the_step_divides_every_difference_of_values(seed):
    rng = np.random.default_rng(seed)
    b = cp.Variable(5, boolean=True)
    Q, c = rng.integers(-3, 4, (5, 5)) * (seed + 1) / 2, rng.integers(-3, 4, 5) * (seed + 1)
    problem = as_first_order(ps.lift(cp.Problem(cp.Minimize(b @ (Q @ b) + c @ b + 0.25)))).problem
    points = np.array(list(itertools.product([0, 1], repeat=5)))
    doubled = (2 * (np.sum(points @ Q * points, 1) + points @ c)).astype(int)
    assert step_of_objective(problem) == np.gcd.reduce(doubled) / 2


def test_there_is_no_step_with_a_continuous_term_or_real_weights():
    b, t = cp.Variable(2, boolean=True), cp.Variable(bounds=[0, 1])
    for cost in (b[0] * b[1] + t, b[0] * b[1] + np.pi * b[0]):
        assert (
            step_of_objective(as_first_order(ps.lift(cp.Problem(cp.Minimize(cost)))).problem) == 0
        )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_rounding_finds_the_best_matrix_with_orthonormal_columns(seed):
    A, B = (M + M.T for M in np.random.default_rng(seed).standard_normal((2, 3, 3)))
    X = cp.Variable((3, 3))
    model = cp.Problem(cp.Minimize(cp.trace(A @ X @ B @ X.T)), [np.eye(3) == X.T @ X])
    point = ps.round_solution(ps.solve(ps.lift(model)))
    assert point.cost == pytest.approx(
        np.linalg.eigvalsh(A) @ np.linalg.eigvalsh(B)[::-1], rel=1e-7
    )


def test_a_box_qp_file_is_read_or_refused(tmp_path):
    (path := tmp_path / "p.in").write_text("2\r\n1 2 \r\n3 4\r\n4 5")
    assert [part.tolist() for part in read_box_qp(path)] == [[[3, 4], [4, 5]], [1, 2]]
    for text in ("0", "2 1 2 3", "1 x 2", "1 nan 2"):
        path.write_text(text)
        with pytest.raises(ps.InputError, match="must hold"):
            read_box_qp(path)


@pytest.mark.slow
def test_warm_rounds_do_not_crawl_between_two_points_of_nearly_one_cost():
    solution = ps.tighten(ps.UnitDiagonalSDP(spin_glass(50, 12)))
    assert solution.bound == pytest.approx(-503.034425, rel=1e-6)
    assert ps.tightness(solution).cost_tight


def test_a_list_of_optima_is_read_or_refused(tmp_path):
    from phasecut_studies.benchmarks.closing import _optima

    (tmp_path / "p.in").touch()
    (table := tmp_path / "optima.csv").write_text("Name; Optimum\n \np.in; -1.5\n")
    assert _optima(tmp_path) == {tmp_path / "p.in": -1.5}
    for row, reason in (("p.in,nan", "no number"), ("Total,3", "no file"), ("", "a row below")):
        table.write_text(f"name,optimum\n{row}")
        with pytest.raises(ps.InputError, match=reason):
            _optima(tmp_path)
