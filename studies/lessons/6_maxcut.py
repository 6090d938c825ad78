"""The same idea elsewhere: MaxCut and Goemans-Williamson, in your own CVXPY model."""

import marimo

app = marimo.App()


@app.cell
def _():
    import cvxpy as cp
    import marimo as mo
    import matplotlib.pyplot as plt
    import numpy as np

    import phasecut_solvers as ps

    return cp, mo, np, plt, ps


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    # 6. The same idea elsewhere

    Split a graph's vertices in two so as to cut the most edges. With signs $s_i = \pm 1$ and the
    Laplacian $\Lambda$, the cut is $s^T \Lambda s / 4$. Signs are real phases, so lifting and relaxing
    give the same kind of SDP as before.

    **Claim** (Goemans and Williamson). The SDP bounds the best cut from above, and a random hyperplane
    through its vectors cuts, on average, at least 0.878 of that bound.
    """)
    return


@app.cell
def _(np):
    n = 16
    _upper = np.triu(np.random.default_rng(0).random((n, n)) < 0.35, 1)
    adjacency = (_upper + _upper.T).astype(float)
    laplacian = np.diag(adjacency.sum(axis=1)) - adjacency

    def cut(signs):
        return np.sum((signs @ laplacian) * signs, axis=-1) / 4

    # The graph is small enough to try every split.
    best_cut = cut(1 - 2 * (np.arange(2**n)[:, None] >> np.arange(n) & 1)).max()
    return best_cut, cut, laplacian, n


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    The model is plain CVXPY. One call makes our back ends available to it.
    """)
    return


@app.cell
def _(cp, laplacian, n, np, ps):
    U = cp.Variable((n, n), symmetric=True)
    model = cp.Problem(cp.Maximize(cp.trace(laplacian @ U) / 4), [cp.diag(U) == 1, U >> 0])

    ps.register_with_cvxpy()
    values = {"Clarabel": float(model.solve(solver="CLARABEL"))}
    for _method in ("phasecut.bcd", "phasecut.lowrank", "phasecut.ipm"):
        values[_method] = model.solve(method=_method)
    assert np.allclose(list(values.values()), values["Clarabel"], rtol=1e-5), "all four agree"
    sdp_bound, lifted = model.value, U.value
    values
    return lifted, sdp_bound


@app.cell
def _(best_cut, cut, lifted, n, np, plt, sdp_bound):
    _values, _vectors = np.linalg.eigh(lifted)
    _factor = _vectors * np.sqrt(np.maximum(_values, 0))
    cuts = cut(np.sign(np.random.default_rng(0).standard_normal((5000, n)) @ _factor.T))

    assert cuts.max() <= best_cut <= sdp_bound
    assert cuts.mean() >= 0.878 * sdp_bound

    _figure, _axes = plt.subplots(figsize=(7, 3.5), layout="constrained")
    _axes.bar(*np.unique(cuts, return_counts=True), color="#56B4E9", label="random hyperplanes")
    _axes.axvline(0.878 * sdp_bound, color="0.3", linestyle=":", label="0.878 of the bound")
    _axes.axvline(best_cut, color="#009E73", linestyle="--", label="best cut")
    _axes.axvline(sdp_bound, color="#D55E00", label="SDP bound")
    _axes.set(xlabel="edges cut", ylabel="of 5000 draws")
    _axes.legend()
    plt.gca()
    return


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    ## Exercises

    **1.** Where does 0.878 come from?

    <details><summary>Solution</summary>

    <p>Vectors at an angle θ are separated with probability θ / π, and add
    (1 − cos θ)/2 to the SDP. The ratio is never below 0.878.</p>

    ```python
    theta = np.linspace(0.01, np.pi, 10_000)
    assert abs(np.min(theta / np.pi / ((1 - np.cos(theta)) / 2)) - 0.8786) < 1e-4
    ```

    </details>

    **2.** Is the relaxation tight for a ring of six vertices? Of five?

    <details><summary>Solution</summary>

    <p>An even ring can have all its edges cut, which meets the bound. An odd one cannot.</p>

    ```python
    for size, verdict in ((6, "tight"), (5, "loose")):
        ring = np.roll(np.eye(size), 1, axis=1)
        assert ps.tightness(ps.solve(ps.UnitDiagonalSDP(ring + ring.T))).verdict == verdict
    ```

    </details>
    """)
    return


if __name__ == "__main__":
    app.run()
