"""The general SDP: its kernels, its solver and its checks."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import phasecut_solvers as ps
from phasecut_solvers.backends.ipm import traces
from phasecut_solvers.backends.ipm.schur import DenseSchur
from phasecut_solvers.numerics.cones import Cone, flat_row


def hermitian(rng, order, is_complex, density=1.0):
    half = rng.standard_normal((order, order)) + (
        1j * rng.standard_normal((order, order)) if is_complex else 0
    )
    half *= rng.random((order, order)) < density
    return half + half.conj().T


def planted(seed, bounded=False):
    """Blocks of every kind, with an optimum of known value and ranks (2, 1)."""
    rng = np.random.default_rng(seed)
    X, Z = [], []
    for order, rank, is_complex in ((6, 2, False), (4, 1, True)):
        Q = np.linalg.eigh(hermitian(rng, order, is_complex))[1]
        X.append(Q[:, :rank] @ Q[:, :rank].conj().T)
        Z.append(np.eye(order) - X[-1])
    X, Z = [*X, np.array([1.0, 0]), np.array([-2.0])], [*Z, np.array([0, 1.0]), np.zeros(1)]
    rows = [
        [hermitian(rng, 6, False), hermitian(rng, 4, True), *np.split(rng.standard_normal(3), [2])]
        for _ in range(11)
    ]
    if bounded:
        rows[0] = [np.eye(6), np.eye(4), np.ones(2), np.zeros(1)]
    y = np.append(rng.standard_normal(8), [-1.0, 1.0, 0.0])
    b = np.array([sum(np.vdot(A, x).real for A, x in zip(row, X, strict=True)) for row in rows])
    b[-1] += 1
    cost = [z + sum(w * row[j] for w, row in zip(y, rows, strict=True)) for j, z in enumerate(Z)]
    senses = ["=="] * 8 + ["<=", ">=", "<="]
    return cost, list(zip(rows, senses, b, strict=True)), b @ y


@pytest.mark.parametrize("seed", range(6))
def test_a_planted_optimum_is_found_with_its_ranks_at_any_scale(seed):
    cost, constraints, optimum = planted(seed)
    big, small = 10.0 ** np.random.default_rng(seed).integers(-6, 7, 2)
    constraints = [
        ([sp.csr_array(row[0]), *row[1:]], sense, b * small) for row, sense, b in constraints
    ]
    report = ps.inspect(
        ps.SDP([-big * c for c in cost], constraints * (1 + seed % 2), free=[3], maximize=True)
    )
    assert report.solution.status == "optimal"
    assert report.solution.value == pytest.approx(-optimum * big * small, rel=1e-7)
    assert [(block.rank, block.strictly_complementary) for block in report.blocks] == [
        (2, True),
        (1, True),
    ]
    assert report.tightness.verdict == "loose"
    assert [np.shape(block) for block in report.solution.blocks] == [(6, 6), (4, 4), (2,), (1,)]


@pytest.mark.parametrize("seed", range(4))
def test_bounds_hold_wherever_a_solver_stops(seed):
    cost, constraints, optimum = planted(seed, bounded=True)
    sdp, proved = ps.SDP(cost, constraints, free=[3]), 0
    for backend in [ps.IPM(max_iterations=k) for k in (1, 3, 6, 9)] + [
        ps.NativeSCS(max_iterations=k) for k in (30, 300)
    ]:
        solution = ps.solve(sdp, backend)
        assert solution.lower_bound <= optimum + 1e-12 <= solution.upper_bound + 2e-12
        assert solution.status != "optimal" or solution.value == pytest.approx(optimum, rel=1e-5)
        proved += np.isfinite(solution.lower_bound)
    assert proved >= 4


def test_ipm_ends_at_the_highest_rank():
    report = ps.inspect(ps.SDP(np.diag([1.0, 1, 1, 2]) + 0j, [(np.eye(4), "==", 1)]))
    assert (report.tightness.rank, report.tightness.verdict) == (3, "loose")


class Says(ps.Solver):
    handles_general = True

    def __init__(self, **answer):
        self.answer = answer

    def run(self, sdp, time_limit):
        return ps.Answer(**self.answer)


@pytest.mark.parametrize("claim", ["infeasible", "unbounded"])
def test_a_claim_without_a_certificate_is_not_believed(claim):
    sdp = ps.SDP(np.eye(2), [(np.eye(2), "==", 1)])
    liar = Says(status=claim, point=-np.eye(2).ravel(), dual=np.ones(1))
    assert (ps.solve(sdp, liar).status, ps.solve(sdp, liar).claimed_status) == ("failed", claim)


def test_small_errors_that_move_the_value_are_not_optimal():
    # Minimise x₀ with 1e-6 x₀ = 1e-6 and x₁ = 1. Half of x₀ misses by 5e-7, and halves the value.
    sdp = ps.SDP(
        np.array([1.0, 0]), [(np.array([1e-6, 0]), "==", 1e-6), (np.array([0, 1.0]), "==", 1)]
    )
    solution = ps.solve(
        sdp, Says(status="optimal", point=np.array([0.5, 1]), dual=np.array([5e5, 0]))
    )
    assert (solution.dimacs_errors[0] < 1e-6, solution.status) == (True, "inaccurate")
    assert solution.lower_bound <= 1 <= solution.upper_bound


def test_an_unproved_side_is_named():
    # The two constraints differ by uᵀX u = 0, which leaves no point inside the cone.
    u = np.array([0.1, 0.7, -0.3])
    hidden_face = [(np.outer(u, u) + np.eye(3), "==", 1), (np.eye(3), "==", 1)]
    solution = ps.solve(ps.SDP(np.diag([1.0, 2, 3]), hidden_face))
    assert solution.interval[1] == np.inf
    assert "the upper bound is unproved" in solution.facts()["status"]


@pytest.mark.parametrize("pair_flops", [0.0, 30.0, 1e9])
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("count", [1, 5])
def test_every_schur_formula_gives_the_traces(monkeypatch, count, is_complex, pair_flops):
    monkeypatch.setattr(traces, "_PAIR_FLOPS", pair_flops)
    monkeypatch.setattr(traces, "_BATCH", 40)
    rng, cone = np.random.default_rng(0), Cone("hermitian" if is_complex else "symmetric", 7)
    densities = [0.03, 1, 0, 0.02, 0.2, 0.04, 0.5, 0.01]
    A = np.array([[hermitian(rng, 7, is_complex, d) for _ in range(count)] for d in densities])
    X, Y = np.array([[hermitian(rng, 7, is_complex) for _ in range(count)] for _ in "XY"])
    rows = sp.block_array(
        [[flat_row(block, cone.width) for block in row] for row in A], format="csr"
    )
    schur = np.zeros((8, 8))
    traces.schur_plan(cone, rows, is_dense=True)(DenseSchur(schur), X, Y)
    np.testing.assert_allclose(
        schur, np.einsum("ikab,kbc,jkcd,kda->ij", A, X, A, Y, optimize=True).real, atol=1e-10
    )


@pytest.mark.parametrize(
    "name", ["control1", "gpp100", "theta1", "truss5", "arch0", "infd1", "infp1"]
)
def test_sdplib(shared, name):
    solution = ps.solve(ps.read(shared / "sdplib" / f"{name}.dat-s"))
    assert solution.status == {"infd1": "infeasible", "infp1": "unbounded"}.get(name, "optimal")
    if solution.status == "optimal":
        published = pd.read_csv(shared / "sdplib/optima.csv", index_col=0)["published"][name]
        assert (solution.value, solution.bound) == pytest.approx([float(published)] * 2, rel=2e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([],), "at least one block|square"),
        ((np.eye(2), [(np.eye(3), "==", 1)]), "constraint 0, block 0: has shape"),
        ((np.eye(2), [(np.eye(2), "<", 1)]), "sense"),
        ((np.eye(2), [(np.eye(2), "==", np.inf)]), "not finite"),
        ((np.eye(2), [(np.triu(np.ones((2, 2))), "==", 1)]), "symmetric"),
        ((np.eye(2), [np.eye(2)]), r"\(A, sense, b\)"),
        (([np.eye(2), np.ones(2)], [(np.eye(2), "==", 1)]), "each of 2 blocks"),
        (([np.eye(2), np.ones(2)], [({2: np.eye(2)}, "==", 1)]), "no block 2"),
    ],
)
def test_bad_data_names_its_place(arguments, message):
    with pytest.raises(ps.InputError, match=message):
        ps.SDP(*arguments)


def test_ipm_ends_at_a_step_that_misses_its_equations_by_more_than_its_error(monkeypatch):
    def ruined(system, step, _):
        return step._replace(x=step.x + 1) if system.error < 0.5 else step

    monkeypatch.setattr("phasecut_solvers.backends.ipm.cone_system.GeneralSystem._refined", ruined)
    solution = ps.solve(ps.SDP(np.diag([3.0, 1.0]), [(np.eye(2), "==", 1)]), "ipm")
    assert solution.claimed_status == "stalled"
    assert solution.gaps[-1] < 0.5 < min(solution.gaps[:-1])
