"""Magnitudes from real sources: who restores best, and whether `auto` knows how well."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from phasecut_inpaint.restoration.drawing import style_of_method
from phasecut_solvers.figures import plain, tidy

from ..summaries import median
from .charts import Exhibit, count_of, page, per_point, span

_PLAIN_FITS = ["AM", "Griffin–Lim"]
_LOOKS = {
    "auto": style_of_method("auto"),
    "AM": style_of_method("AM"),
    "Griffin–Lim": style_of_method("CR"),
    "Janssen": style_of_method("Janssen"),
    "pasted copy": style_of_method("CR + AM"),
}
# In dB: `auto` is behind from this far under a plain fit, and too hopeful from this excess.
_BEHIND, _TOO_HOPEFUL = 3.0, 6.0
_PROBLEM = ["part", "magnitudes", "signal"]


def sources(rows: pd.DataFrame) -> Iterator[Exhibit]:
    """The methods side by side, and then `auto`'s estimate of its own accuracy."""
    of_auto = rows[rows["method"] == "auto"]
    if len(of_auto):
        yield _methods(rows)
        yield _expectation(of_auto)


def _by_problem(rows: pd.DataFrame) -> pd.DataFrame:
    """A line per problem and a column per method. A run with no result is infinitely bad."""
    rows = rows.assign(ser=rows["ser"].fillna(-np.inf))
    sers = rows.pivot_table("ser", _PROBLEM, "method", aggfunc="first", sort=False)
    sers = sers.reindex(columns=list(_LOOKS))
    # Janssen's method uses no magnitudes, and was run once for all sources.
    sers["Janssen"] = sers.groupby(["part", "signal"])["Janssen"].transform("first")
    return sers.assign(lead=sers["auto"] - sers[_PLAIN_FITS].max(axis=1)).reset_index()


def _methods(rows: pd.DataFrame) -> Exhibit:
    problems = _by_problem(rows)
    parts = dict(list(problems.groupby("part", sort=False)))
    heights = [part["magnitudes"].nunique() for part in parts.values()]
    sounds, holograms = (rows[(rows["part"] == "holograms") == side] for side in (False, True))
    setting = f"One gap of {span(sounds['length'])} samples, with frames of 512 at a hop of 128"
    if len(holograms):
        setting += f"; specimens {span(holograms['length'])} pixels wide"
    setting += f"; {per_point(rows, 'part', 'magnitudes', 'method', what='problems')}"
    figure, body = page(setting, 0.5 + 0.3 * sum(heights) + 0.45 * len(parts))
    panels = body.subplots(len(parts), squeeze=False, height_ratios=heights).ravel()
    lines, handles = [], {}
    for axes, (name, part) in zip(panels, parts.items(), strict=True):
        cells = dict(list(part.groupby("magnitudes", sort=False)))
        for place, (source, cell) in enumerate(cells.items()):
            line = {"signals": name, "magnitudes": source} | dict.fromkeys(_LOOKS, "–")
            for offset, (method, look) in enumerate(_LOOKS.items()):
                if cell[method].notna().any():
                    value, low, high = median(cell[method].dropna())
                    height = place + 0.15 * (offset - 2)
                    axes.plot([low, high], [height, height], color=look["color"], linewidth=1)
                    (handles[method],) = axes.plot(value, height, **look, markersize=4, ls="")
                    line[method] = f"{value:.1f}"
            line["auto's lead"] = f"{cell['lead'].median():+.1f}"
            lines.append(line | {"behind": count_of(cell["lead"] < -_BEHIND)})
        tidy(axes, ylim=(len(cells) - 0.5, -0.5))
        axes.set_yticks(range(len(cells)), [plain(str(source)) for source in cells], fontsize=8.5)
        axes.set_title(plain(str(name)), fontsize=9)
    body.supxlabel("median SER (dB)", fontsize=9)
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=5, frameon=False)
    leads = problems.groupby(["part", "magnitudes"])["lead"].median()
    return Exhibit(
        "methods",
        f"auto's median lead over the better of AM and Griffin–Lim is {span(leads.round(1))} dB, "
        f"and it is more than {_BEHIND:g} dB behind on {count_of(problems['lead'] < -_BEHIND)} "
        "problems",
        "Lines are distribution-free 95 % intervals. Janssen uses no magnitudes. The pasted copy "
        "takes the gap's samples from the lossy file itself, which needs that file and its delay. "
        "The table gives median SERs in dB. The lead is the median, over problems, of auto's SER "
        f"less the better plain fit's, and the last column counts leads under -{_BEHIND:g} dB.",
        figure,
        pd.DataFrame(lines),
    )


def _expectation(rows: pd.DataFrame) -> Exhibit:
    rows = rows.assign(hope=rows["expected_ser"] - rows["ser"])
    figure, body = page("Each dot is one problem that auto gave an estimate for", 3.0)
    parts = list(rows.groupby("part", sort=False))
    panels = body.subplots(1, len(parts), squeeze=False, sharex=True, sharey=True).ravel()
    for axes, (name, part) in zip(panels, parts, strict=True):
        axes.plot(part["ser"], part["expected_ser"], ".", color=_LOOKS["auto"]["color"], ms=3)
        axes.axline((0, 0), slope=1, color="0.4", linewidth=0.8, label="right")
        axes.axline(
            (0, _TOO_HOPEFUL), slope=1, color="0.4", lw=0.8, ls=":", label="6 dB too hopeful"
        )
        tidy(axes)
        axes.set_title(plain(str(name)), fontsize=9)
    panels[-1].legend(frameon=False, fontsize=8, loc="lower right")
    body.supxlabel("SER (dB)", fontsize=9)
    body.supylabel("expected_ser (dB)", fontsize=9)
    lines = [
        {"signals": name, "magnitudes": source, "given": count_of(cell["hope"].notna())}
        | {"too hopeful": count_of(cell["hope"].dropna() > _TOO_HOPEFUL)}
        | {"median excess": f"{cell['hope'].median():+.1f}" if cell["hope"].notna().any() else "–"}
        for name, part in parts
        for source, cell in part.groupby("magnitudes", sort=False)
    ]
    return Exhibit(
        "expectation",
        f"expected_ser is given for {count_of(rows['hope'].notna())} problems, and is more than "
        f"{_TOO_HOPEFUL:g} dB too hopeful on {int((rows['hope'] > _TOO_HOPEFUL).sum())}",
        "It is None where nothing shows what errors the gap's magnitudes have. Where neighbouring "
        "bins err alike it is lowered by a fixed margin. The excess is the estimate less the SER.",
        figure,
        pd.DataFrame(lines),
    )
