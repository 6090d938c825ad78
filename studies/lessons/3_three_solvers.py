"""Solve it three ways, and see why a solver's rank is not the relaxation's."""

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
    # 3. Solve it three ways

    SCS is a first-order splitting method. BCD, the paper's, updates one column of $U$ at a time.
    An interior-point method follows a path through the inside of the feasible set.

    **Claim.** On one and the same problem, whose only optimum has rank one, each solver shows a
    higher rank until it has converged. That rank describes the solver, not the relaxation.
    """)
    return


@app.cell
def _(pc, ps):
    clean = pc.synthetic_speech(48, seed=0)
    problem = pc.relax(*pc.degrade(clean, slice(18, 30)))

    efforts = {
        "SCS": {n: ps.SCS(1e-9, n, "rescaled") for n in (5, 50, 500, 2000)},
        "BCD": {n: ps.BCD(sweeps=n) for n in (1, 10, 100, 1000)},
        "interior point": {n: ps.IPM(max_iterations=n) for n in (2, 6, 12, 30)},
    }
    solutions = {
        name: {n: ps.solve(problem, solver) for n, solver in solvers.items()}
        for name, solvers in efforts.items()
    }
    return (solutions,)


@app.cell
def _(np, plt, ps, solutions):
    _figure, _panels = plt.subplots(1, 3, figsize=(10, 3.5), sharey=True, layout="constrained")
    for _axes, (_name, _runs) in zip(_panels, solutions.items(), strict=True):
        for _shade, (_n, _solution) in enumerate(_runs.items()):
            _shares = np.maximum(ps.tightness(_solution).spectrum[:10], 1e-12)
            _color = plt.get_cmap("cividis_r")(0.15 + _shade / 3.5)
            _axes.semilogy(1 + np.arange(len(_shares)), _shares, "o-", color=_color, label=_n)
        _axes.set(title=_name, xlabel="eigenvalue of the weighted U")
        _axes.legend(title="most iterations", fontsize=8)
    _panels[0].set_ylabel("share of the trace")
    plt.gca()
    return


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    The lesser eigenvalues fall only like the square root of the duality gap. So the library ties
    its rank threshold to the gap that it can certify, and draws no conclusion from an early stop.
    """)
    return


@app.cell
def _(ps, solutions):
    final = ps.tightness(solutions["interior point"][30])
    assert final.verdict == "tight"
    for _runs in solutions.values():
        _judged = [ps.tightness(solution) for solution in _runs.values()]
        assert _judged[0].rank > 1, "an early iterate has a high rank"
        assert _judged[-1].eigenvalue_ratio < _judged[0].eigenvalue_ratio / 10, (
            "which then collapses"
        )
        assert all(each.verdict != "loose" for each in _judged), (
            "and is never held against the relaxation"
        )
    final
    return


@app.cell
def _(ps, solutions):
    ps.tightness(solutions["BCD"][10])
    return


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    ## Exercises

    **1.** Check the square-root law: solve with `ps.IPM(tolerance=t)` for several `t`, and fit the slope
    of the eigenvalue ratio against the gap.

    <details><summary>Solution</summary>

    ```python
    runs = [ps.solve(problem, ps.IPM(tolerance=t)) for t in (1e-6, 1e-8, 1e-10, 1e-12)]
    gaps = [run.residuals.gap for run in runs]
    ratios = [ps.tightness(run).eigenvalue_ratio for run in runs]
    assert 0.4 < np.polyfit(np.log(gaps), np.log(ratios), 1)[0] < 0.6
    ```

    <p>The optimum is an exact fit, so the cost grows only quadratically away from it.</p>

    </details>

    **2.** Suppose a relaxation has many optima. Which does an interior-point method end at?

    <details><summary>Solution</summary>

    <p>One of the highest rank, since its path stays inside the set and ends in the middle of the
    optimal face. So rank one from it is evidence of uniqueness. Rank one from <code>lowrank</code>, which can
    end at any optimum, is not.</p>

    </details>
    """)
    return


if __name__ == "__main__":
    app.run()
