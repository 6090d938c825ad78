"""Redraw a study from its table: one self-contained page, and each figure as PNG and PDF."""

import base64
from collections.abc import Callable, Iterator
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import pandas as pd

from phasecut_solvers import InputError
from phasecut_solvers.support import atomic, require_choice

from . import exhibits_paper, exhibits_solvers, exhibits_tightness
from .charts import Exhibit
from .table import read_header, read_rows

_EXHIBITS: dict[str, Callable[[pd.DataFrame], Iterator[Exhibit]]] = {
    "tightness": exhibits_tightness.tightness,
    "solvers": exhibits_solvers.solvers,
    "fraction": exhibits_paper.fraction,
    "length": exhibits_paper.length,
    "noise": exhibits_paper.noise,
}
_NO_RESULT = ("timeout", "memory", "crash", "error", "refused", "unavailable", "unsupported")


def write_report(folder: Path) -> Path:
    """Write `report.html` for the study in `folder`, or for every study directly under it."""
    own = folder / "study.json"
    studies = [own] if own.exists() else sorted(folder.glob("*/study.json"))
    if not studies:
        raise InputError(f"{folder}: holds no study.json, and no folder with one")
    sections = [_section(path.parent) for path in studies]
    sections.sort(key=lambda section: list(_EXHIBITS).index(section["settings"]["study"]))
    source = files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    page = jinja2.Environment(autoescape=True).from_string(source).render(sections=sections)
    with atomic(folder / "report.html") as temporary:
        temporary.write_text(page, encoding="utf-8")
    return folder / "report.html"


def _section(folder: Path) -> dict[str, Any]:
    header, rows = read_header(folder), read_rows(folder)
    require_choice(f"{folder / 'study.json'}: study", header["settings"].get("study"), _EXHIBITS)
    rows["percent"] = (100 * rows["fraction"]).round(6)
    exhibits = _EXHIBITS[header["settings"]["study"]](rows) if len(rows) else ()
    return header | {
        "finished": rows["task"].nunique(),
        "failures": rows.loc[rows["status"].isin(_NO_RESULT), "status"].value_counts().to_dict(),
        "exhibits": [(exhibit, _save(folder, exhibit)) for exhibit in exhibits],
    }


def _save(folder: Path, exhibit: Exhibit) -> str:
    """Write the figure's files, and give the PNG in base 64."""
    stem = "".join(c for c in exhibit.name if c.isalnum() or c == "-")
    # Journals ask for TrueType rather than Type 3 fonts. No date keeps a redraw identical.
    with atomic(folder / f"{stem}.pdf") as pdf, matplotlib.rc_context({"pdf.fonttype": 42}):
        exhibit.figure.savefig(pdf, metadata={"CreationDate": None})
    with atomic(folder / f"{stem}.png") as png:
        exhibit.figure.savefig(png, dpi=120)
        return base64.b64encode(png.read_bytes()).decode()
