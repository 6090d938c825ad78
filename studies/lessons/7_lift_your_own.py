"""Lift your own problem: Shor's relaxation of any quadratic model."""

import marimo

app = marimo.App()


@app.cell
def _():
    import cvxpy as cp
    import marimo as mo
    import numpy as np
    import pandas as pd
    from matplotlib.figure import Figure

    import phasecut_solvers as ps

    return Figure, cp, mo, np, pd, ps


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    # 7. Lift your own problem

    **Claim.** Any problem whose cost and constraints are quadratic lifts to an SDP. Its optimum is a
    proved bound, and a rounded point that meets it is a global solution.

    ## Shor's relaxation

    A quadratic in $x$ is a quadratic form in $w = [x, 1]$:

    $$x^T Q x + 2 q^T x + r = w^T \hat Q w, \qquad \hat Q = \begin{pmatrix} Q & q \\ q^T & r \end{pmatrix}.$$

    So with $W = ww^T$, a problem with any number of quadratic constraints, convex or not, is linear in
    $W$. Dropping the rank leaves

    $$\min_W \; \mathrm{tr}(\hat Q_0 W) \quad \text{subject to} \quad \mathrm{tr}(\hat Q_i W) \le 0, \qquad W = \begin{pmatrix} X & x \\ x^T & 1 \end{pmatrix} \succeq 0.$$

    By Schur's complement the last constraint is $X \succeq xx^T$. Read $x$ as the mean of a random point,
    and $X - xx^T$ as its covariance. The relaxation asks for a distribution that meets the constraints
    *on average*.

    ## One constraint: always exact

    Minimise an indefinite quadratic over the unit ball, as a trust-region method must. Write it as it
    stands, although CVXPY could not solve it.
    """)


@app.cell
def _(cp, np, ps):
    _rng = np.random.default_rng(0)
    _half, q = _rng.standard_normal((6, 6)), _rng.standard_normal(6)
    Q = _half + _half.T

    x = cp.Variable(6, name="x")
    ball = cp.Problem(cp.Minimize(cp.quad_form(x, Q) + 2 * q @ x), [cp.sum_squares(x) <= 1])
    assert not ball.is_dcp()

    _solution = ps.solve(ps.lift(ball))
    point = ps.round_solution(_solution)
    assert point.feasible
    assert point.gap < 1e-6, "the point meets the bound"
    ps.tightness(_solution)


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    ## Many constraints: exact for good data

    Now detect signs $s_i = \pm 1$ from $y = Hs + \text{noise}$, by least squares:

    $$\min_s \; \| Hs - y \|^2 \quad \text{subject to} \quad s_i^2 = 1.$$

    That is NP-hard in general. As in lesson 2, data that come from a true solution, with little noise,
    give a cost that has a dual certificate.
    """)


@app.cell
def _(Figure, cp, np, pd, ps):
    def detection(noise, seed):
        rng = np.random.default_rng(seed)
        H, truth = rng.standard_normal((24, 12)), rng.choice([-1, 1], 12)
        s = cp.Variable(12, name="s")
        y = H @ truth + noise * rng.standard_normal(24)
        model = cp.Problem(cp.Minimize(cp.sum_squares(H @ s - y)), [cp.square(s) == 1])
        solution = ps.solve(ps.lift(model))
        return {
            "noise": noise,
            "proved optimal": ps.tightness(solution).cost_tight,
            "signs right": np.array_equal(ps.round_solution(solution)[s], truth),
        }

    _trials = [detection(noise, seed) for noise in (0.1, 0.5, 1, 2, 4) for seed in range(10)]
    counts = pd.DataFrame(_trials).groupby("noise").sum()
    assert counts["proved optimal"][0.1] == 10
    assert counts["proved optimal"][4] < 3

    _figure = Figure(figsize=(6.5, 3.6), layout="constrained")
    _axes = _figure.subplots()
    for _name, _style in zip(counts, ("o-", "s--"), strict=True):
        _axes.plot(counts[_name], _style, label=_name)
    _axes.set(xlabel="standard deviation of the noise", ylabel="of 10 problems")
    _axes.set_title("The proof gives out before the answer does")
    _axes.legend()
    _figure


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    ## Exercises

    **1.** Prove that the relaxation is exact if every $Q_i$ is positive semidefinite.

    /// details | Solution

    $X \succeq xx^T$ gives $x^T Q_i x \le \mathrm{tr}(Q_i X)$. So the mean $x$ is feasible, and costs no more
    than $W$.
    ///

    **2.** Prove that $x$ is a global minimum on the ball if $(Q + \lambda I) x = -q$ and
    $Q + \lambda I \succeq 0$, for some $\lambda \ge 0$ with $\lambda (1 - \|x\|^2) = 0$. Check it for our point.

    /// details | Solution

    The Lagrangian $x^T (Q + \lambda I) x + 2 q^T x - \lambda$ is then convex, and least at $x$. It lies under
    the cost all over the ball, and equals it at $x$.

    ```python
    best = point[x]
    multiplier = -best @ (Q @ best + q)
    assert np.allclose((Q + multiplier * np.eye(6)) @ best, -q, atol=1e-5)
    assert np.linalg.eigvalsh(Q)[0] + multiplier >= -1e-6
    ```
    ///

    **3.** Maximise $t^2$ over $-1 \le t \le 1$. Why is the relaxation unbounded, and what mends it?

    /// details | Solution

    Linear constraints touch only the mean, and leave the variance free. The same set written as
    $t^2 \le 1$ bounds it. A relaxation belongs to a *formulation*, and not to a feasible set.

    ```python
    t = cp.Variable(name="t")
    mended = ps.lift(cp.Problem(cp.Maximize(cp.square(t)), [cp.square(t) <= 1]))
    assert abs(ps.solve(mended).value - 1) < 1e-7
    ```
    ///

    **4.** Lift lesson 2's problem from its non-convex form.

    /// details | Solution

    ```python
    import phasecut_inpaint as pc

    paper = pc.relax(*pc.degrade(pc.synthetic_speech(16), slice(5, 8), snr=20))
    u = cp.Variable(17, complex=True)
    phases = cp.Problem(cp.Minimize(cp.quad_form(u, paper.cost)), [cp.abs(u) == 1])
    assert np.isclose(ps.solve(ps.lift(phases)).value, ps.solve(paper).objective, rtol=1e-5)
    ```
    ///
    """)


if __name__ == "__main__":
    app.run()
