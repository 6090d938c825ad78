"""Write api.md from the docstrings of the public names: python docs/make_api.py"""

import ast
import enum
import inspect
import textwrap
from pathlib import Path
from typing import Any

import phasecut_inpaint
import phasecut_solvers


def _call(name: str, function: Any) -> str:
    """The signature as it is written in the source, without annotations."""
    node = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    assert isinstance(node, ast.FunctionDef)
    node.args.args = [argument for argument in node.args.args if argument.arg != "self"]
    for argument in node.args.args + node.args.kwonlyargs:
        argument.annotation = None
    return f"{name}({ast.unparse(node.args)})"


def _entry(name: str, value: Any) -> str:
    heading, members = name, []
    if inspect.isfunction(value):
        heading = _call(name, value)
    elif issubclass(value, enum.Enum):
        members = [f"- `{member.value}`" for member in value]
    else:
        is_backend = issubclass(value, phasecut_solvers.Solver)
        if is_backend and value is not phasecut_solvers.Solver:
            options = inspect.signature(value).parameters.values()
            heading += f"({', '.join(str(o.replace(annotation=o.empty)) for o in options)})"
        else:
            for key, member in vars(value).items():
                if key not in vars(value).get("listed", [key]):
                    continue
                if not key.startswith("_") and inspect.isfunction(member):
                    members.append(f"- `{_call(key, member)}`: {_summary(member)}")
                elif not key.startswith("_") and type(member).__name__.endswith("property"):
                    members.append(f"- `{key}`: {_summary(member)}")
    parts = [
        f"### {name}",
        f"```text\n{heading}\n\n{inspect.getdoc(value)}\n```",
        "\n".join(members),
    ]
    return "\n\n".join(filter(None, parts))


def _summary(member: Any) -> str:
    return inspect.cleandoc(member.__doc__).splitlines()[0]


def reference() -> str:
    """The text of api.md."""
    parts = ["# API reference", "Written from the docstrings by `python docs/make_api.py`."]
    for package in (phasecut_inpaint, phasecut_solvers):
        parts += [f"## {package.__name__}", str(inspect.getdoc(package))]
        for name in sorted(package.__all__, key=str.lower):
            if getattr(package, name).__module__.startswith(package.__name__):
                parts.append(_entry(name, getattr(package, name)))
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(reference(), encoding="utf-8")
