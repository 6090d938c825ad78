"""Lift and relax: the model line by line in CVXPY, and why it can be exact."""

import marimo

app = marimo.App()


@app.cell
def _():
    import cvxpy as cp
    import marimo as mo
    import numpy as np
    import pandas as pd
    from matplotlib.figure import Figure

    import phasecut_inpaint as pc
    import phasecut_solvers as ps

    return Figure, cp, mo, np, pc, pd, ps


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    # 2. Lift and relax

    **Claim.** Lifting turns the search for phases into a convex problem, and with a short gap its
    solution gives the signal. The shape of the feasible set does not explain that. A dual certificate
    does.

    ## From phases to a matrix

    Lesson 1 wrote the loss as $\| x - \Phi^H \mathrm{Diag}(b)\, u \|^2$. The missing samples can cancel
    their own rows, which leaves the rows of the known ones. With $\tilde u = [u, 1]$, of length
    $n = L + 1$,

    $$\| \Phi_v^H \mathrm{Diag}(b)\, u - x_v \|^2 = \tilde u^H M \tilde u, \qquad M = G^H G, \quad G = [\Phi_v^H \mathrm{Diag}(b), \; -x_v].$$

    *Lift:* the cost $\tilde u^H M \tilde u = \mathrm{tr}(MU)$ is linear in $U = \tilde u \tilde u^H$, and

    $$U = \tilde u \tilde u^H \text{ with } |\tilde u_k| = 1 \iff U \succeq 0, \quad \mathrm{diag}\, U = 1, \quad \mathrm{rank}\, U = 1.$$

    *Relax:* only the rank is not convex, so drop it. That is PhaseCut, a semidefinite program (SDP):

    $$\min_U \; \mathrm{tr}(MU) \quad \text{subject to} \quad \mathrm{diag}\, U = 1, \quad U \succeq 0.$$
    """)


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
    *Round:* take the top eigenvector of $U$, divide by its last entry, and transform back.
    """)


@app.cell
def _(M, Phi, U, b, missing, np, optimum, pc, pd, x):
    eigenvalues, eigenvectors = np.linalg.eigh(U.value)
    u = eigenvectors[:-1, -1] / eigenvectors[-1, -1]
    restored = (Phi.conj().T @ (b * u)).real

    problem = pc.relax(x, b, missing, norm="ortho")
    assert np.allclose(M, problem.cost), "the library builds the same M"
    assert abs(optimum) < 1e-5, "exact magnitudes can be fitted exactly"
    assert eigenvalues[-1] > 0.99 * eigenvalues.sum(), "U has rank one, to the solver's accuracy"
    assert pc.ser(x, restored, missing) > 30
    pd.DataFrame({"true sample": x, "restored sample": restored})[missing].round(3)


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    ## A tempting explanation

    For real matrices of order 3 we can draw the feasible set, the *elliptope*. Its rank-one points are
    corners, and a linear cost is often least at a corner.
    """)


@app.cell
def _(Figure, np):
    # Its surface: three unit vectors in a plane, at angles 0, s and t.
    _s, _t = np.meshgrid(np.linspace(0, np.pi, 40), np.linspace(0, 2 * np.pi, 80))
    _corners = np.array([(p, q, p * q) for p in (1, -1) for q in (1, -1)])
    _figure = Figure(figsize=(6, 5.5))
    _axes = _figure.add_subplot(projection="3d")
    _axes.plot_surface(np.cos(_s), np.cos(_t), np.cos(_s - _t), cmap="cividis", alpha=0.75)
    _axes.scatter(*_corners.T, color="#D55E00", s=70, depthshade=False, label="rank one")
    _axes.set(
        xlabel="U[0, 1]", ylabel="U[0, 2]", zlabel="U[1, 2]", title="The elliptope has four corners"
    )
    _axes.set(xticks=[-1, 0, 1], yticks=[-1, 0, 1], zticks=[-1, 0, 1])
    _axes.view_init(20, -20)
    _axes.legend()
    _figure


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    Does that explain our result? Try random costs, up to our own order of 17.
    """)


@app.cell
def _(np, pd, ps):
    def rank_one_count(order, is_complex):
        count = 0
        for normals in np.random.default_rng(order).standard_normal((100, 2, order, order)):
            half = normals[0] + 1j * normals[1] if is_complex else normals[0]
            solution = ps.solve(ps.UnitDiagonalSDP(half + half.conj().T))
            count += ps.tightness(solution).rank == 1
        return count

    counts = pd.DataFrame(
        {
            f"{field} costs, rank one of 100": {
                n: rank_one_count(n, field == "complex") for n in (3, 8, 17)
            }
            for field in ("real", "complex")
        }
    ).rename_axis("order n")
    assert (counts.loc[3] > 75).all()
    assert (counts.loc[17] < [3, 20]).all()
    counts


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    It does not. At our size a random real cost almost never picks a rank-one point, and a complex one
    seldom does. Our cost is special.

    ## The real reason

    Suppose that some real $\nu$ makes $Z = M - \mathrm{Diag}\, \nu$ positive semidefinite, with
    $Z \tilde u = 0$ and no other null vector. Then every feasible $U$ has

    $$\mathrm{tr}(MU) = \sum_k \nu_k + \mathrm{tr}(ZU) \ge \sum_k \nu_k = \tilde u^H M \tilde u,$$

    with equality only if the range of $U$ lies in the null space of $Z$. So $\tilde u \tilde u^H$ is the
    only optimum. Such a $\nu$ is a *dual certificate*. Magnitudes that come from a signal with a short
    gap give a cost that has one, or a sequence that tends to one; lesson 4 says more. Here is one for
    slightly noisy magnitudes.
    """)


@app.cell
def _(np, pc, pd, ps, x):
    _noisy = pc.relax(*pc.degrade(x, [5], snr=40))
    _nu = ps.solve(_noisy).dual
    _values = np.linalg.eigvalsh(_noisy.cost - np.diag(_nu))
    assert abs(_values[0]) < 1e-6 * _values[1], "one null vector, and no other"
    pd.DataFrame(
        {"eigenvalue of Z": [f"{v:.1e}" for v in _values[:4]]}, index=["1st", "2nd", "3rd", "4th"]
    )


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    ## Exercises

    **1.** Prove that the relaxation's optimum is a lower bound on the loss, and that a rank-one optimum
    solves the original problem.

    /// details | Solution

    Each $\tilde u$ gives a feasible $\tilde u \tilde u^H$ of the same cost, so the minimum over the larger
    set is no higher. If it is reached at $U = w w^H$, then $|w_k|^2 = U_{kk} = 1$, and $w / w_n$ is a
    vector of phases that meets the bound.
    ///

    **2.** Why is $\tilde u$ one entry longer than $u$?

    /// details | Solution

    The misfit has a constant term, and a trace has no place for one. The last entry carries it. $U$
    cannot see a phase that all entries share, which is why rounding divides by that entry.
    ///

    **3.** Prove that a feasible $U$ has $|U_{jk}| \le 1$, with equality for all $j, k$ only at rank one.

    /// details | Solution

    Write $U = VV^H$. The rows of $V$ are unit vectors and $U_{jk}$ is their inner product, so Cauchy and
    Schwarz give the bound, with equality exactly where two rows are parallel.
    ///

    **4.** Let the library declare the model, add the constraint that the signal's sum is positive, and
    solve.

    /// details | Solution

    The sum's sign is the phase of bin 0, which `U[0, L]` holds.

    ```python
    model = problem.to_cvxpy()
    (lifted,) = model.variables()
    signed = cp.Problem(model.objective, [*model.constraints, lifted[0, L] == 1])
    assert (ps.inspect(signed).solution.value < 1e-6) == (x.sum() > 0)
    ```
    ///
    """)


if __name__ == "__main__":
    app.run()
