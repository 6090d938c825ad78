"""When it fails: the tightness transition, an ambiguous pair, and refinement."""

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
    # 5. When it fails

    A real signal has $L/2$ distinct magnitudes, so they determine at most half of it. The
    paper proves that under a third, almost every signal is determined.

    **Claim.** The relaxation stops being tight between those two limits. Past that point its rounding
    is still a start worth refining. And some signals are ambiguous however short the gap, which the
    verdict does not hide.
    """)
    return


@app.cell
def _(np, pc, ps):
    L = 128
    percents = np.arange(20, 55, 5)

    def trial(percent, seed):
        clean = pc.synthetic_speech(L, seed=seed)
        gap = slice(30, 30 + round(L * percent / 100))
        problem = pc.relax(*pc.degrade(clean, gap))
        solution = ps.solve(problem)
        rounded = pc.round_to_signal(solution)
        refined = pc.gauss_newton(problem, rounded)
        return (
            ps.tightness(solution).verdict == "tight",
            pc.ser(clean, rounded.signal, gap) > 60,
            pc.ser(clean, refined.signal, gap) > 60,
        )

    tight, rounded_exactly, refined_exactly = np.mean(
        [[trial(percent, seed) for seed in range(12)] for percent in percents], axis=1
    ).T
    return percents, refined_exactly, rounded_exactly, tight


@app.cell
def _(percents, plt, refined_exactly, rounded_exactly, tight):
    assert tight[0] == 1, "tight with a fifth missing"
    assert tight[-1] == 0, "never with half missing"
    assert refined_exactly.sum() > rounded_exactly.sum(), "refinement reaches further"

    _figure, _axes = plt.subplots(figsize=(7, 3.8), layout="constrained")
    _axes.plot(percents, 100 * tight, "o-", color="#0072B2", label="proved tight")
    _axes.plot(
        percents, 100 * rounded_exactly, "s--", color="#D55E00", label="rounding above 60 dB"
    )
    _axes.plot(percents, 100 * refined_exactly, "D-", color="#009E73", label="refined above 60 dB")
    _axes.axvline(100 / 3, color="0.4", linestyle=":", label="the theorem's one third")
    _axes.set(xlabel="missing samples (%)", ylabel="of 12 synthetic signals (%)")
    _axes.legend()
    plt.gca()
    return


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    "Almost every" has exceptions. These two signals share their magnitudes and their known samples,
    with a gap that the theorem covers. The relaxation returns a mixture that includes both, and its
    band shows where they differ.
    """)
    return


@app.cell
def _(np, pc, plt):
    short_gap = slice(20, 30)
    one, other = pc.ambiguous_pair(64, short_gap)
    assert pc.theorem_covers(64, short_gap)
    assert np.allclose(np.abs(np.fft.fft(one)), np.abs(np.fft.fft(other)))
    assert np.flatnonzero(~np.isclose(one, other)).tolist() == list(range(20, 30))

    report = pc.inspect(pc.relax(*pc.degrade(one, short_gap)))
    assert report.tightness.verdict == "loose"
    assert report.tightness.rank > 1

    _figure, _axes = plt.subplots(figsize=(7, 3.5), layout="constrained")
    _low, _high = report.mean - report.band, report.mean + report.band
    _axes.fill_between(range(64), _low, _high, color="#E69F00", alpha=0.4, label="left undecided")
    _axes.plot(one, "o-", color="#0072B2", markersize=3, label="one signal")
    _axes.plot(other, "s--", color="#D55E00", markersize=3, label="the other")
    _axes.set(xlabel="sample", xlim=(10, 40))
    _axes.legend()
    plt.gca()
    return


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    ## Exercises

    **1.** What does `pc.inpaint` say about this pair?

    <details><summary>Solution</summary>

    <p>It finds a signal that fits exactly, but the verdict warns that the fit proves nothing.</p>

    ```python
    result = pc.inpaint(*pc.degrade(one, short_gap))
    assert (result.fit, result.tightness.verdict) == ("exact", "loose")
    ```

    </details>

    **2.** Can a result be an exact fit, and right, while the verdict is "loose"?

    <details><summary>Solution</summary>

    <p>Yes. "Loose" is about the relaxation: it has optima of higher rank. Between about 38 and 48 %
    missing, <code>pc.inpaint</code> often finds the true signal by search, and reports <code>fit="exact"</code>, but the
    relaxation cannot prove that no other signal fits.</p>

    </details>
    """)
    return


if __name__ == "__main__":
    app.run()
