"""What `inspect` and `compare` accept as a problem, and the problems of a folder."""

import hashlib
import re
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..formats import read_stored
from ..modelling import from_cvxpy
from ..problems import SDP, Solution
from ..support import InputError

#: An SDP, a solution, a `cvxpy.Problem`, a NetworkX graph or a path.
Source = Any


def open_source(source: Source, kind: str | None = None) -> SDP | Solution:
    """The problem or solution that a source stands for."""
    if isinstance(source, SDP | Solution):
        return source
    cvxpy = sys.modules.get("cvxpy")  # whoever has a model has imported it
    if cvxpy is not None and isinstance(source, cvxpy.Problem):
        return from_cvxpy(source)
    return read_stored(source, kind, insist=False)


def open_problem(source: Source, kind: str | None = None) -> SDP:
    """The problem that a source stands for. Of a solution, that is the problem that it solves."""
    opened = open_source(source, kind)
    return opened.sdp if isinstance(opened, Solution) else opened


def problems_in(
    folder: Path, kind: str | None, skip: Path | None
) -> Iterator[tuple[dict[str, str], SDP]]:
    """Each problem under a folder, with its name and digest. Other files are named and skipped."""
    found = False
    for path in sorted(path for path in folder.rglob("*") if not path.is_dir()):
        relative = path.relative_to(folder)
        is_hidden = any(part.startswith(".") for part in relative.parts)
        if is_hidden or (skip is not None and path.resolve() == skip.resolve()):
            continue
        try:
            if not path.is_file():
                raise InputError(f"{path}: it is a link to nothing, or no ordinary file")
            sdp = open_problem(path, kind)
        except (InputError, OSError) as error:
            warnings.warn(_printable(f"Skipped {error}"), stacklevel=4)
            continue
        found = True
        digest = hashlib.sha256(path.read_bytes() + (kind or "").encode())
        yield {"problem": _printable(relative.as_posix()), "digest": digest.hexdigest()[:16]}, sdp
    if not found:
        raise InputError(f"{folder}: holds no problem that can be read")


def _printable(name: str) -> str:
    """A file's name with its control characters, and any bytes that are no UTF-8, escaped."""
    text = name.encode(errors="surrogateescape").decode(errors="backslashreplace")
    return re.sub("[\x00-\x1f\x7f]", lambda control: f"\\x{ord(control[0]):02x}", text)
