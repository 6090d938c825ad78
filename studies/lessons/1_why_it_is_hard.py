"""Why it is hard: the loss over two missing samples, and a local minimum."""

import marimo

app = marimo.App()


@app.cell
def _():
    import marimo as mo
    import matplotlib.pyplot as plt
    import numpy as np

    import phasecut_inpaint as pc

    return mo, np, pc, plt


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    # 1. Why it is hard

    We know most samples of a signal $x$, and the magnitudes $b = |\Phi x|$ of its Fourier
    transform. The missing samples should minimise the loss $\| \, |\Phi x| - b \, \|^2$.

    **Claim.** The loss is not convex, even with only two samples missing. Alternating
    minimization (AM) never raises it, and yet can stop at the wrong signal.
    """)
    return


@app.cell
def _(np, pc):
    clean = np.array([2.0, -1.5, 0.3, 0.9, -0.4, 0.2, 0.5, -0.6])
    gap = [0, 1]
    damaged, magnitudes = pc.degrade(clean, gap)
    problem = pc.relax(damaged, magnitudes)

    def loss(first, second):
        signals = np.tile(clean, (*np.shape(first), 1))
        signals[..., 0], signals[..., 1] = first, second
        return np.sum((np.abs(np.fft.fft(signals)) - magnitudes) ** 2, axis=-1) / len(clean)

    return clean, gap, loss, problem


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    AM takes the phases of the present signal, gives them the right magnitudes, and puts the known
    samples back. Run it from two starts, one iteration at a time.
    """)
    return


@app.cell
def _(clean, gap, loss, np, pc, plt, problem):
    def am_path(start):
        path = [np.array(start)]
        for _ in range(200):
            path.append(pc.alternate(problem, path[-1], max_iterations=1).signal[gap])
        return np.array(path)

    lucky, unlucky = am_path([3.0, 1.0]), am_path([-3.0, -0.5])

    _first, _second = np.meshgrid(*[np.linspace(-3.5, 3.5, 200)] * 2)
    _figure, _axes = plt.subplots(figsize=(6.5, 5))
    _levels = _axes.contourf(_first, _second, np.sqrt(loss(_first, _second)), 25, cmap="cividis")
    _figure.colorbar(_levels, label="root of the loss")
    _axes.plot(*lucky.T, "o-", color="white", markersize=3, label="AM from one start")
    _axes.plot(*unlucky.T, "s-", color="#D55E00", markersize=3, label="AM from another")
    _axes.plot(*clean[gap], "*", color="#56B4E9", markersize=16, label="the truth")
    _axes.set(xlabel="first missing sample", ylabel="second missing sample")
    _axes.legend(facecolor="0.7")
    plt.gca()
    return lucky, unlucky


@app.cell
def _(clean, gap, loss, lucky, np, unlucky):
    for _path in (lucky, unlucky):
        assert np.all(np.diff(loss(*_path.T)) <= 1e-12), "AM never raises the loss"
    assert np.allclose(lucky[-1], clean[gap], atol=1e-6), "one run finds the truth"

    # The other stops where the loss is well above zero, and higher all around.
    _angles = np.linspace(0, 2 * np.pi, 100)
    _ring = unlucky[-1] + 0.05 * np.column_stack([np.cos(_angles), np.sin(_angles)])
    assert loss(*_ring.T).min() > loss(*unlucky[-1]) > 0.1
    {"loss at the truth": float(loss(*lucky[-1])), "loss in the trap": float(loss(*unlucky[-1]))}
    return


@app.cell(hide_code=True)
def _(mo):
    mo.md(r"""
    ## Exercises

    **1.** Set every known sample to zero. Where are the global minima now?

    <details><summary>Solution</summary>

    <p>There are four. Neither a change of sign nor a reversal alters the magnitudes, so (2, −1.5),
    (−1.5, 2) and their negatives all fit. The known samples are what breaks this tie, and the
    trap is what remains of one of those twins.</p>

    </details>

    **2.** From what share of random starts does AM find the truth?

    <details><summary>Solution</summary>

    ```python
    starts = np.random.default_rng(0).uniform(-3.5, 3.5, (200, 2))
    share = np.mean([pc.alternate(problem, start).loss < 1e-6 for start in starts])
    assert 0.2 < share < 0.9
    ```

    <p>Restarts are enough here. With hundreds of missing samples the traps multiply, and we want a
    method that needs no start.</p>

    </details>
    """)
    return


if __name__ == "__main__":
    app.run()
