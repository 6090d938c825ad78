"""`phasecut demo`."""

import time
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ..methods import inpaint
from ..signals import MAX_SER, degrade, ser, synthetic_speech
from .outputs import FIGURE_SUFFIXES, check_outputs, save_figure
from .terminal import Json, Seed, number, say, show_json, show_table, working

# The name of each run, then its frame length, method and solver.
_RUNS = {
    "AM": (1024, "am", None),
    "CR + AM": (1024, "cr+am", "bcd"),
    "exact relaxation": (1024, "cr", "ipm"),
    "auto": (1024, "auto", None),
    "SCS on a small frame": (64, "cr", "scs"),
}
_DRAWN = ("AM", "CR + AM", "exact relaxation")


def demo(
    figure: Annotated[Path, Option(help="Where to save the figure.")] = Path("phasecut-demo.png"),
    seed: Seed = 0,
    json: Json = False,
) -> None:
    """Remove 30 % of a synthetic speech-like frame, and restore it in several ways.

    Example: phasecut demo --seed 3 --figure demo.pdf
    """
    from ..plots import restoration_figure

    check_outputs([(figure, FIGURE_SUFFIXES)])
    rows: list[dict[str, Any]] = []
    results = {}
    with working("Starting") as label:
        for name, (length, method, solver) in _RUNS.items():
            label(name)
            clean = synthetic_speech(length, seed=seed)
            gap = slice(round(0.35 * length), round(0.35 * length) + round(0.3 * length))
            began = time.perf_counter()
            results[name] = result = inpaint(*degrade(clean, gap), method=method, solver=solver)
            rows.append(
                {
                    "name": name,
                    "length": length,
                    "solver": result.solution and result.solution.solver,
                    "formulation": result.solution and result.solution.formulation,
                    "ser": min(ser(clean, result.signal, gap), MAX_SER),
                    "rank": result.tightness.rank,
                    "verdict": result.tightness.verdict,
                    "time": time.perf_counter() - began,
                }
            )
        label("Drawing")
        title = f"A synthetic speech-like frame (seed {seed}) with 30 % of its samples missing"
        drawn = {name: results[name] for name in _DRAWN}
        save_figure(figure, restoration_figure(synthetic_speech(seed=seed), drawn, title))
    if json:
        show_json({"signal": "synthetic", "seed": seed, "figure": figure, "runs": rows})
        return
    say(f"{title}. CR + AM is the paper's method:\nten sweeps of BCD, then AM.\n")
    forms = {
        "name": "",
        "length": "d",
        "solver": "",
        "formulation": "",
        "ser": ".1f",
        "rank": "d",
        "verdict": "",
        "time": ".2f",
    }
    show_table(
        ["method", "L", "solver", "formulation", "SER (dB)", "rank", "verdict", "time (s)"],
        [[number(row[key], form) for key, form in forms.items()] for row in rows],
    )
    say(f"\nAbove 20 dB counts as recovered. Wrote {figure}")
