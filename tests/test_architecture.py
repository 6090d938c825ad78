import ast
import tomllib

import pytest

LAYERS = {
    "phasecut_solvers": "solvers/phasecut_solvers",
    "phasecut_inpaint": "phasecut_inpaint",
    "phasecut_studies": "studies/phasecut_studies",
}


def imported(folder):
    for path in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.level == 0:
                yield node.module.split(".")[0]


@pytest.mark.parametrize("level", range(3))
def test_imports_point_one_way(root, level):
    names = list(LAYERS)
    used = set(imported(root / LAYERS[names[level]])) & set(names)
    assert used == set(names[:level])


def test_the_solvers_know_no_audio(root):
    assert "soundfile" not in set(imported(root / LAYERS["phasecut_solvers"]))


def test_every_package_is_shipped(root):
    shipped = tomllib.loads((root / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {
        ".".join([name, *path.parent.relative_to(root / folder).parts])
        for name, folder in LAYERS.items()
        for path in (root / folder).rglob("__init__.py")
    }
    assert set(shipped) == found | {"phasecut_studies.lessons"}
