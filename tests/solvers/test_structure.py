"""The FFT kernels against the dense matrices that they stand for."""

import numpy as np
import pytest

from phasecut_solvers.backends.ipm import reduced_schur as schur
from phasecut_solvers.problems import PhaseCutSDP


@pytest.fixture(params=[(12, [3, 4, 5]), (13, [0, 1, 12]), (14, [2, 7, 8, 11])], ids=str)
def setting(request):
    length, gap = request.param
    rng = np.random.default_rng(length)
    missing = np.isin(np.arange(length), gap)
    sdp = PhaseCutSDP(rng.standard_normal(length), abs(np.fft.fft(rng.random(length))), missing)
    dft = np.fft.fft(np.eye(length), norm="ortho")
    rows = np.column_stack([dft[:, missing], dft @ sdp.reduced.known])[: length // 2 + 1]
    return sdp, dft, np.einsum("ki,kj->kij", rows, rows.conj()).real, rng


def test_the_cost_is_the_papers(setting):
    sdp, dft, _, rng = setting
    hole, length = dft[:, sdp.missing], len(dft)
    m = np.column_stack([(hole @ hole.conj().T - np.eye(length)) * sdp.magnitudes, dft @ sdp.known])
    np.testing.assert_allclose(sdp.cost, m.conj().T @ m, atol=1e-12)
    factor = rng.standard_normal((sdp.size, 6)).view(complex)
    np.testing.assert_allclose(sdp.apply(factor), sdp.cost @ factor, atol=1e-12)
    assert sdp.objective(factor) == pytest.approx(np.linalg.norm(m @ factor) ** 2)


@pytest.mark.parametrize("dense_entries", [0, 10**6])
def test_the_reduced_maps(setting, monkeypatch, dense_entries):
    sdp, _, A, rng = setting
    monkeypatch.setattr(schur, "_DENSE_ENTRIES", dense_entries)
    monkeypatch.setattr(schur, "_BATCH_SAMPLES", 45)
    form, y = sdp.reduced, rng.standard_normal(len(A))
    X, Y = (m + m.T for m in rng.standard_normal((2, *A.shape[1:])))
    corner = np.diag(np.eye(len(X))[-1])
    np.testing.assert_allclose(form.powers(X), np.einsum("kij,ij->k", A, X), atol=1e-12)
    slack = np.einsum("k,kij->ij", form.counts * y, A) + 2 * corner
    np.testing.assert_allclose(form.slack(y, 2.0), slack, atol=1e-12)
    A = np.concatenate([A, corner[None]])
    expected = np.einsum("kab,bc,lcd,da->kl", A, X, A, Y)
    np.testing.assert_allclose(schur.SchurBuilder(form)(X, Y), expected, atol=1e-12)


def test_the_normal_matrix_matches_a_numerical_jacobian(setting):
    sdp, _, _, rng = setting
    form = sdp.reduced
    fill, weights = rng.standard_normal(len(form.gap)), rng.random(len(form.magnitudes))
    steps = 1e-6 * np.eye(len(fill))
    J = (
        np.array([abs(form.spectrum(fill + h)) - abs(form.spectrum(fill - h)) for h in steps])
        / 2e-6
    )
    u = form.spectrum(fill) / abs(form.spectrum(fill))
    np.testing.assert_allclose(
        form.normal_matrix(weights, u), J * (form.counts * weights) @ J.T, atol=1e-7
    )


@pytest.mark.parametrize("size", [1e-6, 1e-2, 1, 100])
def test_any_dual_is_repaired_to_a_feasible_one(setting, size):
    sdp, _, _, rng = setting
    repaired = sdp.feasible_dual(size * rng.standard_normal(sdp.size))[0]
    lowest = np.linalg.eigvalsh(sdp.cost - np.diag(repaired))[0]
    assert lowest >= -1e-12 * max(sdp.scale, abs(repaired).max())
