"""When it fails: the tightness transition, an ambiguous pair, and noise."""

import marimo

app = marimo.App()


@app.cell
def _():
    import marimo as mo
    import numpy as np
    import pandas as pd
    from matplotlib.figure import Figure

    import phasecut_inpaint as pc
    import phasecut_solvers as ps

    return Figure, mo, np, pc, pd, ps


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    # 5. When it fails

    **Claim.** The relaxation stops being tight between a third and a half missing. Past that point its
    rounding is still a start worth refining. Some signals are ambiguous however short the gap, and the
    verdict does not hide that.

    ## Counting

    A real signal's magnitudes are symmetric, so they are about $L/2$ equations, and more than $L/2$
    missing samples leave a continuum of exact fits. The paper proves that one gap with $d < (L - 1)/3$
    determines almost every signal.

    The relaxation has more unknowns than the problem. Let $A$ map $w = [z, 1]$ to the spectrum, with rows
    $a_k^H$. With exact magnitudes, the optima are the matrices

    $$W \succeq 0, \qquad W_{d+1, d+1} = 1, \qquad a_k^H W a_k = b_k^2 \;\text{ for all } k.$$

    The truth $ww^T$ is one. It is the only one if some combination of the equations is semidefinite and
    vanishes on $w$ alone:

    $$S = \sum_k y_k\, \mathrm{Re}(a_k a_k^H) + t\, e e^T \succeq 0, \qquad \ker S = \mathrm{span}(w).$$

    $Sw = 0$ takes $d$ of the $L/2$ degrees of freedom in $y$. Those that remain must make $S$ definite
    elsewhere, and they run out before $d$ reaches $L/2$.
    """)


@app.cell
def _(Figure, pc, pd, ps):
    L = 128

    def trial(percent, seed):
        clean = pc.synthetic_speech(L, seed=seed)
        gap = slice(30, 30 + round(L * percent / 100))
        problem = pc.relax(*pc.degrade(clean, gap))
        solution = ps.solve(problem)
        rounded = pc.round_to_signal(solution)
        refined = pc.gauss_newton(problem, rounded)
        return {
            "missing (%)": percent,
            "proved tight": ps.tightness(solution).verdict == "tight",
            "rounding above 60 dB": pc.ser(clean, rounded.signal, gap) > 60,
            "refined above 60 dB": pc.ser(clean, refined.signal, gap) > 60,
        }

    _trials = [trial(percent, seed) for percent in range(20, 55, 5) for seed in range(12)]
    counts = pd.DataFrame(_trials).groupby("missing (%)").sum()
    assert counts["proved tight"][20] == 12, "tight with a fifth missing"
    assert counts["proved tight"][50] == 0, "never with half missing"
    assert counts["refined above 60 dB"].sum() > counts["rounding above 60 dB"].sum()

    _figure = Figure(figsize=(7, 3.8), layout="constrained")
    _axes = _figure.subplots()
    for _name, _style in zip(counts, ("o-", "s--", "D-."), strict=True):
        _axes.plot(counts[_name], _style, label=_name)
    _axes.axvline(100 / 3, color="0.4", linestyle=":", label="the theorem's one third")
    _axes.set(xlabel="missing samples (%)", ylabel="of 12 synthetic signals")
    _axes.set_title("Refinement reaches further than the proof")
    _axes.legend()
    _figure
    return (L,)


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    ## The exceptions

    Take $a$ on the gap, and any $s$ whose spectrum is at right angles to that of $a$ in every bin. Then

    $$|\Phi(s + a)|^2 = |\Phi s|^2 + |\Phi a|^2 = |\Phi(s - a)|^2,$$

    so $s + a$ and $s - a$ share their magnitudes and their known samples. The relaxation returns a mixture
    that includes both, and its band shows where they differ.
    """)


@app.cell
def _(Figure, np, pc):
    short_gap = slice(20, 30)
    one, other = pc.ambiguous_pair(64, short_gap)
    assert pc.theorem_covers(64, short_gap)
    assert np.allclose(np.abs(np.fft.fft(one)), np.abs(np.fft.fft(other)))

    _report = pc.inspect(pc.relax(*pc.degrade(one, short_gap)))
    assert _report.tightness.verdict == "loose"

    _figure = Figure(figsize=(7, 3.5), layout="constrained")
    _axes = _figure.subplots()
    _low, _high = _report.mean - _report.band, _report.mean + _report.band
    _axes.fill_between(range(64), _low, _high, color="#E69F00", alpha=0.4, label="left undecided")
    _axes.plot(one, "o-", color="#0072B2", markersize=3, label="one signal")
    _axes.plot(other, "s--", color="#D55E00", markersize=3, label="the other")
    _axes.set(
        xlabel="sample",
        ylabel="amplitude",
        xlim=(10, 40),
        title="Two signals that no method can tell apart",
    )
    _axes.legend()
    _figure


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    ## Noise

    Noise ends tightness almost at once, but a certificate still proves something. Let $T$ be the top
    block of $S$, and $z_0$ the gap that minimises $w^T S w$. If each magnitude is off by at most $e_k$,
    the true gap $z$ has

    $$(z - z_0)^T T (z - z_0) \le \sum_k y_k \big( (b_k + \mathrm{sign}(y_k)\, e_k)^2 - |X_k(z_0)|^2 \big).$$

    The right side grows like $e$, so the proved error grows like $\sqrt e$.
    """)


@app.cell
def _(L, np, pc, pd):
    _clean, _gap = pc.synthetic_speech(L), slice(40, 70)
    _rows = {}
    for _decimals in (3, 5, 7):
        _rounded = np.round(np.abs(np.fft.rfft(_clean)), _decimals)
        _result = pc.inpaint(_clean, _rounded, _gap, error=0.5 * 10.0**-_decimals)
        _rows[_decimals] = _result.proved_ser, pc.ser(_clean, _result.signal, _gap)
    sers = pd.DataFrame(_rows, index=["proved SER (dB)", "true SER (dB)"]).T.rename_axis(
        "decimals kept"
    )
    assert (sers["proved SER (dB)"] < sers["true SER (dB)"]).all()
    sers.round(1)


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    ## Exercises

    **1.** Prove that such an $S$ makes $ww^T$ the only optimum.

    /// details | Solution

    Any optimum $W$ meets the same equations as $ww^T$, so $\mathrm{tr}(SW) = w^T S w = 0$. Both are
    semidefinite, so the range of $W$ lies in $\ker S$. Its last entry then fixes $W = ww^T$.
    ///

    **2.** Prove that a problem with two exact fits has a loose relaxation.

    /// details | Solution

    The equations are linear in $W$, so the average of $w_1 w_1^T$ and $w_2 w_2^T$ meets them. Both vectors
    end in 1, so they are not parallel, and the average has rank two.
    ///

    **3.** What does `pc.inpaint` say about the ambiguous pair?

    /// details | Solution

    It finds a signal that fits exactly, and warns that this proves nothing.

    ```python
    result = pc.inpaint(*pc.degrade(one, short_gap))
    assert (result.fit, result.tightness.verdict) == ("exact", "loose")
    assert "other signals may fit" in result.summary
    ```
    ///

    **4.** Can a result be an exact fit, and right, while the verdict is "loose"?

    /// details | Solution

    Yes. "Loose" is about the relaxation, whose other optima need not have rank one.

    ```python
    clean, gap = pc.synthetic_speech(L), slice(30, 87)
    result = pc.inpaint(*pc.degrade(clean, gap), solver="ipm")
    assert result.tightness.verdict == "loose" and pc.ser(clean, result.signal, gap) > 60
    ```
    ///
    """)


if __name__ == "__main__":
    app.run()
