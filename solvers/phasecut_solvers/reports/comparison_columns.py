"""The columns of a comparison, and the form in which its file keeps them."""

from collections.abc import Sequence
from pathlib import Path

from ..batches import Schema
from ..problems import DIMACS
from ..support import InputError

#: Before this version of a row, its interval was not always proved. This one added `settings`.
PROVED_SINCE = 3

#: The columns of one problem's table.
COLUMNS = (
    *("solver", "formulation", "tier", "reached", "claimed_status", "status"),
    *("objective", "lower_bound", "gap", *DIMACS),
    *("rank", "eigenvalue_ratio", "verdict", "ser"),
    *("iterations", "build_time", "solve_time", "peak_memory_mb"),
    *("message", "options", "value", "low", "high", "blas", "settings", "presolve"),
    *("best_low", "best_high", "best_status", "distance", "repeats", "version", "machine", "date"),
)
_FOLDER_COLUMNS = ("format_version", "problem", "digest", "size", "time_limit", "threads")
_TEXT = (
    *("problem", "digest", "solver", "options", "formulation", "claimed_status", "status"),
    *("verdict", "message", "blas", "settings", "best_status", "version", "machine", "date"),
)
#: The stored table of a folder.
SCHEMA = Schema(
    kind="comparison",
    version=3,
    columns=dict.fromkeys((*_FOLDER_COLUMNS, *COLUMNS), float)
    | dict.fromkeys(_TEXT, str)
    | dict.fromkeys(("reached", "presolve"), bool),
    key=("digest", "problem", "solver", "options", "tier", "time_limit", "threads", "presolve"),
    added_later={
        **dict.fromkeys(("low", "high", "blas", "settings", "distance"), ""),
        **dict.fromkeys(("version", "machine", "date"), ""),
        **{"best_low": "-inf", "best_high": "inf", "best_status": "unproved"},
        **{"presolve": "False", "repeats": "1"},
    },
)


def require_replaceable(path: Path, columns: Sequence[str]) -> None:
    """Raise if a file stands here, unless it is empty or a table of only these columns."""
    if path.exists():
        with path.open("rb") as file:
            header = file.readline(2 * len(",".join(columns))).decode(errors="replace").strip()
            names = header.split(",")
            if header and not (names[:3] == list(columns[:3]) and set(names) <= set(columns)):
                raise InputError(
                    f"{path}: it holds something else than one problem's comparison, which would "
                    "be lost; choose another output"
                )
