"""Sphinx's settings for the manual, which `make docs` builds."""

import enum
import inspect
import re
import sys
from importlib.metadata import version as installed
from typing import Any

from sphinx.application import Sphinx

import phasecut_solvers as ps

project = html_title = "phasecut-inpaint"
release = installed(project)
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
html_theme = "furo"
html_static_path = html_css_files = ["site.css"]
html_show_copyright = html_copy_source = False

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the lessons are exported with their outputs

default_role = "code"  # docstrings mark code as Markdown does
autodoc_typehints = "none"
autodoc_preserve_defaults = True
add_module_names = False
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"


def skip_unlisted(app: Sphinx, _: str, name: str, value: Any, skip: bool, __: Any) -> bool:
    """A class's `listed` names its public members. A back end has only its options."""
    page = app.env.current_document
    package = sys.modules[page.autodoc_module]
    if (owner := getattr(package, page.autodoc_class or "", None)) is None:
        return skip or not value.__module__.startswith(package.__name__)
    if issubclass(owner, enum.Enum):
        return not isinstance(value, owner)
    is_back_end = issubclass(owner, ps.Solver) and owner is not ps.Solver
    return skip or is_back_end or name not in vars(owner).get("listed", [name])


def mend_docstring(app: Sphinx, kind: str, name: str, value: Any, _: Any, lines: list[str]) -> None:
    """Undo what is read into plain text: a type before a colon, and a substitution in |x|."""
    if lines and lines[0].startswith("Alias for field"):  # a named tuple's
        lines.clear()
    if kind == "property":
        lines[:] = inspect.cleandoc(value.__doc__).splitlines()
    lines[:] = [re.sub(r"(`[^`]*`)|\|", lambda found: found[1] or r"\|", line) for line in lines]


def drop_private_fields(*arguments: Any) -> tuple[str, None] | None:
    """A dataclass's signature shows them."""
    signature = arguments[-2]
    return (re.sub(r", _\w+=[^,)]*", "", signature), None) if signature else None


def setup(app: Sphinx) -> None:
    """Sphinx calls this."""
    app.connect("autodoc-skip-member", skip_unlisted)
    app.connect("autodoc-process-docstring", mend_docstring, priority=600)  # after Napoleon
    app.connect("autodoc-process-signature", drop_private_fields)
