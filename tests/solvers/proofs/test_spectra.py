"""Bounds and spectra against dense LAPACK, on every path through the code."""

import numpy as np
import pytest
import scipy.sparse as sp

import phasecut_inpaint as pc
import phasecut_solvers as ps
from phasecut_solvers.numerics import factorisation, spectra
from phasecut_solvers.problems import Repair
from phasecut_solvers.problems.slack import StoredSlack
from phasecut_solvers.support import clock

KINDS = ["random", "complex", "torus", "twins", "near twins", "isolated", "star", "empty"]


def graph(kind, seed):
    rng = np.random.default_rng(seed)

    def random(size, degree):
        weights = sp.random_array((size, size), density=degree / size / 2, random_state=rng)
        return weights + weights.T

    if kind == "random":
        return random(150, 5)
    if kind == "complex":
        half = random(120, 3) + 1j * sp.triu(random(120, 3), 1)
        return half + half.conj().T
    if kind == "torus":
        ring = sp.eye_array(11, k=1) + sp.eye_array(11, k=-10)
        return sp.kronsum(ring + ring.T, ring + ring.T)
    if kind in ("twins", "near twins"):  # each eigenvalue twelve times, or in a tight cluster
        part, jitter = random(12, 4), 1e-7 * (kind == "near twins")
        return sp.block_diag([part * (1 + jitter * k) for k in range(12)])
    if kind == "isolated":
        return sp.block_diag([random(60, 4), sp.csr_array((70, 70))])
    spokes = sp.coo_array((np.ones(129) * (kind == "star"), ([0] * 129, range(1, 130))), (130, 130))
    return spokes + spokes.T


@pytest.fixture(params=["lapack", "dense core", "sparse rounds"])
def path(request, monkeypatch, kind):
    if request.param != "lapack":
        # A star has a cluster wider than the block, on which the iteration hands over to LAPACK.
        for name in ("DENSE_BOUND", "DENSE_SPECTRUM", "_DENSE_AT_NEED")[
            : 2 if kind == "star" else 3
        ]:
            monkeypatch.setattr(spectra, name, 0)
        monkeypatch.setattr("phasecut_solvers.checks.matrix_reading.DENSE_SPECTRUM", 0)
    if request.param == "sparse rounds":
        monkeypatch.setattr(factorisation, "_ROUND_FLOPS", 2e3)
        monkeypatch.setattr(factorisation, "_ENTRY_FLOPS", 1.0)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", KINDS)
def test_bounds_and_spectra_agree_with_lapack(path, kind, seed):
    cost = sp.csr_array(graph(kind, seed))
    near_optimal = ps.solve(ps.UnitDiagonalSDP(cost), ps.IPM(1e-7)).dual
    noise = np.random.default_rng(seed).standard_normal(len(near_optimal))
    for dual in (0 * noise, near_optimal + 1e-5, near_optimal + 1e-3 * noise):
        slack = cost - sp.diags_array(dual)
        truth = np.linalg.eigvalsh(slack.toarray())
        for matrix in (slack, slack.toarray())[: 2 - seed]:
            bound = spectra.lowest_eigenvalue(matrix).bound
            assert truth[0] - 2e-6 * abs(truth[0]) - 1e-11 <= bound <= truth[0] + 1e-14
            values = spectra.lowest_eigenvalues(matrix, 15)
            np.testing.assert_allclose(values, truth[:15], atol=1e-7)


@pytest.mark.parametrize("kind", KINDS)
def test_sparse_and_dense_input_give_the_same_true_report(path, kind):
    cost = sp.csr_array(graph(kind, 2))
    reports = [pc.inspect(ps.UnitDiagonalSDP(given)) for given in (cost, cost.toarray())]
    assert len({(r.tightness.verdict, r.tightness.rank) for r in reports}) == 1
    rough = ps.solve(ps.UnitDiagonalSDP(cost), ps.LowRank(1e-3))
    for report in (*reports, pc.inspect(rough)):
        truth = np.linalg.eigvalsh(cost.toarray() - np.diag(report.solution.dual))
        assert truth[0] >= -1e-14
        np.testing.assert_allclose(report.slack_spectrum, truth[:40], atol=1e-7)
    assert rough.lower_bound <= reports[0].solution.objective


@pytest.mark.parametrize("lacking", ["memory", "time"])
@pytest.mark.parametrize("kind", KINDS[:5])
def test_without_a_factorisation_the_bound_is_weaker_and_says_so(monkeypatch, kind, lacking):
    sdp = ps.UnitDiagonalSDP(graph(kind, 0))
    optimum = ps.solve(sdp).objective
    monkeypatch.setattr(spectra, "DENSE_BOUND", 0)
    target = (factorisation, "fits") if lacking == "memory" else (clock, "affords")
    monkeypatch.setattr(*target, lambda _: False)
    solution = ps.solve(sdp, ps.LowRank(1e-4))
    assert (solution.status != "optimal", "weak" in solution.message) == (True, True)
    assert np.linalg.eigvalsh(sdp.cost - np.diag(solution.dual))[0] >= -1e-14
    assert solution.lower_bound < optimum


def test_a_bound_above_the_objective_is_a_failed_check(monkeypatch):
    monkeypatch.setattr(StoredSlack, "repaired", lambda _, dual: Repair(dual + 1e-6))
    solution = ps.solve(ps.UnitDiagonalSDP(1 - np.eye(3)), "ipm")
    assert (solution.status, solution.interval) == ("failed", (-np.inf, np.inf))
    assert "check failed" in str(solution)


def test_mcp100_has_five_null_vectors(shared):
    report = pc.inspect(shared / "sdplib/mcp100.dat-s")
    assert report.tightness.rank == 5
    np.testing.assert_allclose(report.slack_spectrum[:6], [0] * 5 + [0.0133], atol=5e-5)


def test_what_has_not_converged_is_not_shown(monkeypatch):
    monkeypatch.setattr(spectra, "DENSE_SPECTRUM", 0)
    monkeypatch.setattr(spectra, "_DENSE_AT_NEED", 0)
    matrix = sp.diags_array(np.append(0, np.linspace(1, 1.001, 200)), format="csr")
    assert spectra.lowest_eigenvalues(matrix, 10) == pytest.approx([0], abs=1e-12)


@pytest.mark.parametrize("solver", ["lowrank", "bcd:rank=8,sweeps=30"])
def test_a_sparse_proof_allows_only_for_its_own_rounding(solver):
    """The allowance for a dense factorisation would grow with the cube of the order."""
    ring = sp.eye_array(3000, k=1) + sp.eye_array(3000, k=-2999)
    solution = ps.solve(ps.UnitDiagonalSDP(ring + ring.T), solver)
    assert solution.lower_bound <= -6000  # an even ring can be cut whole
    assert 0 < solution.dual.sum() - solution.lower_bound < 1e-9
