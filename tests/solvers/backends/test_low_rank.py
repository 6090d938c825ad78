"""`lowrank` on general SDPs, and the check of a matrix that is known only by its factor."""

import tracemalloc
from dataclasses import dataclass, replace

import numpy as np
import pytest
import scipy.sparse as sp

import phasecut_solvers as ps
from phasecut_solvers.backends.lowrank import augmented, products
from phasecut_solvers.backends.lowrank import compiled_products as kernel
from phasecut_studies.poses import connection_laplacian, random_poses, rotation_averaging
from phasecut_studies.problems import matrix_completion


@pytest.fixture(scope="module")
def rotations():
    """Rotation averaging at an order that is held as a factor, and its solution."""
    graph = random_poses(140, 3, noise=0.1)
    return graph, ps.solve(rotation_averaging(graph), "lowrank")


def test_rotations_are_proved_optimal(rotations):
    graph, solution = rotations
    report = ps.tightness(solution)
    assert (solution.status, report.verdict, report.rank) == ("optimal", "tight", 3)
    # The dual certificate, worked out densely from the factor alone.
    L, X = connection_laplacian(graph).toarray(), solution.matrix
    on_blocks = np.kron(np.eye(140), np.ones((3, 3)))
    assert X * on_blocks == pytest.approx(np.eye(420), abs=1e-9)
    multipliers = (L @ X + X @ L) / 2 * on_blocks
    lowest = np.trace(multipliers) + 420 * min(0, np.linalg.eigvalsh(L - multipliers)[0])
    low, high = solution.interval
    assert lowest <= high < lowest + 1e-6
    assert np.vdot(L, X) - 1e-6 < low <= np.vdot(L, X) + 1e-12


def test_a_factor_is_stored_and_judged_again(rotations, tmp_path):
    _, solution = rotations
    ps.save(tmp_path / "solved.npz", solution)
    assert (tmp_path / "solved.npz").stat().st_size < 8 * 420**2 / 4
    loaded = ps.load(tmp_path / "solved.npz")
    assert loaded.interval == solution.interval
    assert np.array_equal(loaded.matrix, solution.matrix)
    assert ps.tightness(loaded).verdict == "tight"


@dataclass(frozen=True)
class Boastful(ps.LowRank):
    """It scales its factor and its multipliers, and still claims the optimum."""

    primal_scale: float = 1.0
    dual_scale: float = 1.0

    def run(self, sdp, time_limit):
        answer = super().run(sdp, time_limit)
        return replace(
            answer,
            point=self.primal_scale**2 * answer.point,
            factors=tuple(self.primal_scale * factor for factor in answer.factors),
            dual=self.dual_scale * answer.dual,
        )


@pytest.mark.slow
def test_a_wrong_factor_and_multipliers_prove_nothing_false(rotations):
    _, right = rotations
    wrong = ps.solve(right.sdp, Boastful(primal_scale=0.99, dual_scale=1.02))
    assert wrong.status != "optimal"
    assert wrong.interval[0] <= right.interval[1]
    assert wrong.interval[1] >= right.interval[0]


def test_no_square_matrix_is_formed():
    sdp = rotation_averaging(random_poses(1500, 2, noise=0.05))
    tracemalloc.start()
    try:
        report = ps.inspect(sdp)
        report.details()
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert (report.solution.solver, report.tightness.verdict) == ("lowrank", "tight")
    assert peak < 8 * 3000**2 / 2


def test_a_matrix_is_completed():
    sdp, nuclear_norm = matrix_completion(200, rank=1, known=4000)
    solution = ps.solve(sdp, ps.LowRank(1e-7))
    low, high = solution.interval
    assert solution.status == "optimal"
    assert low <= nuclear_norm <= high < low + 1e-5 * nuclear_norm
    assert ps.tightness(solution).rank == 1


@pytest.mark.parametrize("imaginary", [0, 1j])
def test_equalities_and_inequalities_agree_with_ipm(imaginary):
    halves = np.random.default_rng(0).standard_normal((7, 8, 8, 2)) @ [1, imaginary]
    cost, *matrices = halves + halves.conj().transpose(0, 2, 1)
    senses = ["==", "<=", ">="] * 2
    limits = [(A, sense, np.trace(A).real) for A, sense in zip(matrices, senses, strict=True)]
    sdp = ps.SDP(cost, [*limits, (sp.eye_array(8), "<=", 8)])
    solution = ps.solve(sdp, "lowrank")
    assert solution.status == "optimal"
    assert solution.interval == pytest.approx(ps.solve(sdp, "ipm").interval, rel=1e-6)


def test_the_compiled_products_equal_the_readable_ones():
    rng = np.random.default_rng(0)
    left, right = rng.standard_normal((2, 9, 3))
    rows, columns = rng.integers(9, size=(2, 20))
    pairs = (left, right, rows, columns)
    assert kernel.paired_products(*pairs) == pytest.approx(products.paired_products(*pairs))
    grams = (left, rng.random(9), rng.integers(4, size=9), 4)
    assert kernel.grouped_grams(*grams) == pytest.approx(products.grouped_grams(*grams))


def test_a_weighted_trace_keeps_its_optimum():
    weights, X01 = np.diag([1e-2, 9e2]), np.array([[0, 0.5], [0.5, 0]])
    solution = ps.solve(ps.SDP(weights, [(X01, "==", 1)]), "lowrank", presolve=False)
    assert solution.status == "optimal"
    assert solution.matrix == pytest.approx(np.array([[300, 1], [1, 1 / 300]]), rel=1e-4)


def test_an_error_that_passes_for_accurate_is_confirmed_before_the_tolerance_is_met(monkeypatch):
    def blind(slack, *_):
        return np.zeros(1), np.ones((slack.shape[0], 1))

    monkeypatch.setattr(augmented, "lowest_ritz_pairs", blind)
    half, unit = np.random.default_rng(0).standard_normal((12, 12)), np.eye(12)
    rows = [(np.diag(unit[i] + unit[i - 1] / 2), "==", 1.0) for i in range(12)]
    sdp = ps.SDP(half + half.T, rows)
    unreachable = ps.LowRank(tolerance=1e-300, rank=1, max_iterations=40)

    answer = unreachable.run(sdp, np.inf)

    _, _, objective, _ = answer.history[np.argmin(answer.gaps)]
    assert objective == pytest.approx(ps.solve(sdp, "ipm").objective, rel=1e-6)
