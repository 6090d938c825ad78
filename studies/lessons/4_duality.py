"""Duality: a bound, a certificate, and checking one by hand."""

import marimo

app = marimo.App()


@app.cell
def _():
    import marimo as mo
    import matplotlib.pyplot as plt
    import numpy as np

    import phasecut_inpaint as pc
    import phasecut_solvers as ps

    return mo, np, pc, plt, ps


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    # 4. Duality

    For any vector $\nu$ and any feasible $U$, with the *slack* $Z = M - \mathrm{Diag}\,\nu$,

    $$\mathrm{tr}(MU) = \sum_k \nu_k + \mathrm{tr}(ZU) \ge \sum_k \nu_k + n \min(0, \lambda_{\min}(Z)).$$

    **Claim.** Every $\nu$ gives a lower bound, and the best one meets the optimum. If $Z$ then has a
    single null vector, that vector is the only solution. One eigendecomposition checks all this,
    with no trust in the solver.

    We add a little noise, so that the optimum is not simply zero.
    """)
    return


@app.cell
def _(np, pc, ps):
    _clean = np.random.default_rng(0).standard_normal(32)
    problem = pc.relax(*pc.degrade(_clean, slice(10, 12), snr=20))
    M, n = problem.cost, problem.size
    solution = ps.solve(problem)
    solution
    return M, n, problem, solution


@app.cell
def _(M, n, np, solution):
    def bound(nu):
        return nu.sum() + n * min(0, np.linalg.eigvalsh(M - np.diag(nu))[0])

    _rng = np.random.default_rng(0)
    _guesses = [
        solution.dual + 10 ** _rng.uniform(-6, 0) * _rng.standard_normal(n) for _ in range(300)
    ]
    assert all(bound(nu) <= solution.objective for nu in _guesses), "weak duality"
    assert np.isclose(bound(solution.dual), solution.objective, rtol=1e-6), "strong duality"
    return (bound,)


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    Now the certificate, by hand. A feasible point whose cost meets the bound is a global optimum of
    the original, non-convex problem.
    """)
    return


@app.cell
def _(M, bound, n, np, problem, ps, solution):
    slack_values, _vectors = np.linalg.eigh(M - np.diag(solution.dual))
    null_vector = _vectors[:, 0] * np.sqrt(n)

    assert abs(slack_values[0]) < 1e-9, "Z is semidefinite, and singular"
    assert slack_values[1] > 1e-6, "with one null vector only"
    assert np.allclose(np.abs(null_vector), 1, atol=1e-4), "which is a vector of phases"
    assert np.isclose(problem.objective(null_vector), bound(solution.dual), rtol=1e-5)
    ps.tightness(solution)
    return (slack_values,)


@app.cell
def _(n, np, plt, slack_values, solution):
    _figure, (_path, _slack) = plt.subplots(1, 2, figsize=(10, 3.5), layout="constrained")
    _steps = np.array(solution.history)
    _path.plot(_steps[:, 0], _steps[:, 2], "o-", color="#0072B2", label="objective")
    _path.plot(_steps[:, 0], _steps[:, 3], "s-", color="#D55E00", label="lower bound")
    _path.set_ylim(-8 * solution.objective, 10 * solution.objective)
    _path.set(xlabel="interior-point iteration", title="The optimum is caught between the two")
    _path.legend()
    _slack.semilogy(1 + np.arange(n), np.maximum(slack_values, 1e-16), "o", color="#009E73")
    _slack.set(xlabel="eigenvalue of Z, smallest first", title="One null vector")
    plt.gca()
    return


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    ## Exercises

    **1.** Given only a candidate $\tilde u$, which $\nu$ could certify it?

    <details><summary>Solution</summary>

    <p>Z ũ = 0 forces νₖ = Re(ūₖ (M ũ)ₖ), so there is one to try.</p>

    ```python
    nu = (null_vector.conj() * (M @ null_vector)).real
    assert np.isclose(bound(nu), solution.objective, rtol=1e-2)
    ```

    </details>

    **2.** With exact magnitudes the optimum is 0, and $\nu = 0$ proves it. Does that show tightness?

    <details><summary>Solution</summary>

    <p>No. The slack is then M itself, which has d + 1 null vectors, whether or not other optima
    exist. Uniqueness shows in the direction from which ν approaches zero, and that is what
    <code>ps.tightness</code> examines.</p>

    </details>
    """)
    return


if __name__ == "__main__":
    app.run()
