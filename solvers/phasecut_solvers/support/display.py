"""Two-column tables of facts, for `print` and for notebooks."""

from collections.abc import Mapping
from dataclasses import dataclass
from html import escape

_LEFT = 'style="text-align:left;padding:2px 8px"'


def text_table(facts: Mapping[str, str]) -> str:
    """The facts as aligned lines."""
    width = max(map(len, facts))
    return "\n".join(f"{name:<{width}}  {value}" for name, value in facts.items())


def html_table(title: str, facts: Mapping[str, str]) -> str:
    """The facts as an HTML table, all text escaped."""
    rows = "".join(
        f"<tr><th {_LEFT}>{escape(name)}</th><td {_LEFT}>{escape(value)}</td></tr>"
        for name, value in facts.items()
    )
    return f"<table><caption {_LEFT}><b>{escape(title)}</b></caption>{rows}</table>"


def html_folded(html: str) -> str:
    """HTML that a notebook shows only once its heading, "Details", is clicked."""
    return f"<details><summary>Details</summary>{html}</details>"


@dataclass(frozen=True, repr=False)
class Details:
    """Everything that a report has to say. Print it, or leave it as a notebook cell's value."""

    title: str
    facts: Mapping[str, str]

    def __repr__(self) -> str:
        return text_table(self.facts)

    def _repr_html_(self) -> str:
        return html_table(self.title, self.facts)


def counted(number: int, thing: str) -> str:
    """Write a number with its noun, as in "1 redundant equation" or "3 redundant equations"."""
    return f"{number} {thing}" if number == 1 else f"{number} {thing}s"
