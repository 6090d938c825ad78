"""Find, copy and open the notebooks of the course."""

import ast
import subprocess
import sys
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

from phasecut_solvers import InputError
from phasecut_solvers.backends import missing_package
from phasecut_solvers.support import atomic

_MARIMO = (sys.executable, "-m", "marimo")


@dataclass(frozen=True)
class Lesson:
    """A marimo notebook in the installed package."""

    name: str
    title: str
    path: Path


def lessons() -> list[Lesson]:
    """The six lessons in order, then the explorer."""
    folder = Path(str(files("phasecut_studies.lessons")))
    return [
        Lesson(path.stem, ast.get_docstring(ast.parse(path.read_bytes())) or "", path)
        for path in sorted(folder.glob("[!_]*.py"))
    ]


def find(name: str) -> Lesson:
    """A lesson by its name, its number, or its name without the number."""
    for lesson in (known := lessons()):
        if name.removesuffix(".py") in (lesson.name, *lesson.name.split("_", 1)):
            return lesson
    raise InputError(
        f"lesson: unknown name {name!r}; choose from {', '.join(x.name for x in known)}"
    )


def _require(*modules: str) -> None:
    for module in modules:
        if hint := missing_package(module, module):
            raise InputError(f"{module} is {hint}")


def copy(lesson: Lesson, folder: Path, *, jupyter: bool = False) -> Path:
    """Copy a lesson into `folder`. An existing file may hold a student's work, so it stays."""
    target = folder / (lesson.name + (".ipynb" if jupyter else ".py"))
    if target.exists():
        raise InputError(f"{target}: already exists; move it away to get a fresh copy")
    if jupyter:
        _require("marimo", "nbformat")
        if lesson.name == "explorer":
            raise InputError("explorer: its sliders need marimo, so it has no Jupyter form")
    folder.mkdir(parents=True, exist_ok=True)
    with atomic(target) as temporary:
        if not jupyter:
            temporary.write_bytes(lesson.path.read_bytes())
            return target
        export = [*_MARIMO, "export", "ipynb", "--sort", "top-down", lesson.path, "-o", temporary]
        if (
            done := subprocess.run(list(map(str, export)), capture_output=True, text=True)
        ).returncode:
            raise InputError(f"marimo could not export {lesson.name}: {done.stderr.strip()[-300:]}")
    return target


def launch(lesson: Lesson) -> int:
    """Run the explorer as an app, or edit a copy of a lesson in the current folder."""
    _require("marimo")
    if lesson.name == "explorer":
        return subprocess.call([*_MARIMO, "run", str(lesson.path)])
    if not (own := Path(lesson.path.name)).exists():
        copy(lesson, Path())
    return subprocess.call([*_MARIMO, "edit", str(own)])
