"""Lift and relax: the elliptope, and the model line by line in CVXPY."""

import marimo

app = marimo.App()


@app.cell
def _():
    import cvxpy as cp
    import marimo as mo
    import matplotlib.pyplot as plt
    import numpy as np

    import phasecut_inpaint as pc

    return cp, mo, np, pc, plt


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    # 2. Lift and relax

    If we knew the phases $u$, the signal would be $\Phi^H \mathrm{Diag}(b)\, u$. Asking that it match
    the known samples $x_v$ is a quadratic cost $\tilde u^H M \tilde u$ in $\tilde u = [u, 1]$, over
    entries of modulus one.

    *Lift:* the cost is linear in $U = \tilde u \tilde u^H$. *Relax:* keep $\mathrm{diag}\, U = 1$ and
    $U \succeq 0$, and forget that $U$ has rank one. What remains is convex.

    **Claim.** The relaxed set has corners at the rank-one points, so a linear cost is often least
    at one. With a short gap, solving the relaxation returns the signal.

    For real $3 \times 3$ matrices we can draw the set: the *elliptope*.
    """)
    return


@app.cell
def _(b, np, plt):
    # Its surface: three unit vectors in a plane, at angles 0, s and t.
    _s, _t = np.meshgrid(np.linspace(0, np.pi, 40), np.linspace(0, 2 * np.pi, 80))
    _axes = plt.figure(figsize=(6, 5.5)).add_subplot(projection="3d")
    _axes.plot_surface(np.cos(_s), np.cos(_t), np.cos(_s - _t), cmap="cividis", alpha=0.75)
    corners = np.array([(a, b, a * b) for a in (1, -1) for b in (1, -1)])
    _axes.scatter(*corners.T, color="#D55E00", s=70, depthshade=False, label="rank one")
    _axes.set(xlabel="U[0, 1]", ylabel="U[0, 2]", zlabel="U[1, 2]")
    _axes.set(xticks=[-1, 0, 1], yticks=[-1, 0, 1], zticks=[-1, 0, 1])
    _axes.view_init(20, -20)
    _axes.legend()
    plt.gca()
    return (corners,)


@app.cell
def _(corners, np):
    # Minimise random linear costs over points of the surface, corners included.
    _s, _t = (angle.ravel() for angle in np.meshgrid(*[np.linspace(0, 2 * np.pi, 121)] * 2))
    _surface = np.column_stack([np.cos(_s), np.cos(_t), np.cos(_s - _t)])
    _costs = np.random.default_rng(0).standard_normal((500, 3))
    _at_corner = np.isclose((_costs @ _surface.T).min(axis=1), (_costs @ corners.T).min(axis=1))
    assert _at_corner.mean() > 0.75
    {"share of costs that are least at a corner": float(_at_corner.mean())}
    return


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    Now the real thing: $M = G^H G$ with $G = [\Phi_v^H \mathrm{Diag}(b), -x_v]$.
    """)
    return


@app.cell
def _(cp, np):
    L = 16
    x = np.random.default_rng(1).standard_normal(L)
    missing = np.isin(np.arange(L), [5, 6, 7])

    Phi = np.fft.fft(np.eye(L), norm="ortho")
    b = np.abs(Phi @ x)
    G = np.column_stack([Phi[:, ~missing].conj().T @ np.diag(b), -x[~missing]])
    M = G.conj().T @ G

    U = cp.Variable((L + 1, L + 1), hermitian=True)
    objective = cp.Minimize(cp.real(cp.trace(M @ U)))
    constraints = [cp.real(cp.diag(U)) == 1, U >> 0]
    optimum = cp.Problem(objective, constraints).solve(solver="SCS", eps=1e-8)
    return M, Phi, U, b, missing, optimum, x


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    Round: take the top eigenvector, divide by its last entry, and transform back.
    """)
    return


@app.cell
def _(M, Phi, U, b, missing, np, optimum, pc, x):
    assert abs(optimum) < 1e-5, "exact magnitudes can be fitted exactly"
    eigenvalues, eigenvectors = np.linalg.eigh(U.value)
    u = eigenvectors[:-1, -1] / eigenvectors[-1, -1]
    restored = (Phi.conj().T @ (b * u)).real

    assert eigenvalues[-1] > 0.99 * eigenvalues.sum(), "U has rank one, to the solver's accuracy"
    assert pc.ser(x, restored, missing) > 30
    assert np.allclose(M, pc.relax(x, b, missing, norm="ortho").cost), (
        "the library builds the same M"
    )
    {"true gap": x[missing].round(3).tolist(), "restored": restored[missing].round(3).tolist()}
    return


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    ## Exercises

    **1.** Why is $\tilde u$ one entry longer than $u$?

    <details><summary>Solution</summary>

    <p>The misfit Φᵥᴴ Diag(b) u − xᵥ has a constant term, and a trace tr(MU)
    has no place for one. The last entry carries it. U cannot see a common phase of all entries,
    which is why rounding divides by that entry.</p>

    </details>

    **2.** Let the library declare the model, add a constraint that says the signal's sum is positive,
    and solve.

    <details><summary>Solution</summary>

    <p>The sum's sign is the phase of bin 0, which <code>U[0, L]</code> holds.</p>

    ```python
    model = pc.relax(x, b, missing, norm="ortho").to_cvxpy()
    (lifted,) = model.variables()
    signed = cp.Problem(model.objective, [*model.constraints, lifted[0, L] == 1])
    assert (signed.solve(solver="SCS") < 1e-3) == (x.sum() > 0)
    ```

    </details>
    """)
    return


if __name__ == "__main__":
    app.run()
