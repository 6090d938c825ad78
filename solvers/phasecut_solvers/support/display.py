"""Two-column tables of facts, for `print` and for notebooks."""

from collections.abc import Mapping
from html import escape


def text_table(facts: Mapping[str, str]) -> str:
    """The facts as aligned lines."""
    width = max(map(len, facts))
    return "\n".join(f"{name:<{width}}  {value}" for name, value in facts.items())


def html_table(title: str, facts: Mapping[str, str]) -> str:
    """The facts as an HTML table, all text escaped."""
    left = 'style="text-align:left;padding:2px 8px"'
    rows = "".join(
        f"<tr><th {left}>{escape(name)}</th><td {left}>{escape(value)}</td></tr>"
        for name, value in facts.items()
    )
    return f"<table><caption {left}><b>{escape(title)}</b></caption>{rows}</table>"
