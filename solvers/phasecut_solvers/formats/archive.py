"""Problems and solutions on disk: a NumPy .npz archive with a JSON header, and no pickle."""

import json
import zipfile
import zlib
from dataclasses import asdict
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..numerics import Array, frozen
from ..problems import PhaseCutSDP, Residuals, Solution, Status, Step, UnitDiagonalSDP
from ..support import InputError, PathLike, atomic, readable

FORMAT = "phasecut"
VERSION = 1
_MAX_BYTES = 4e9

_PLAIN_FIELDS = (
    "objective",
    "lower_bound",
    "solver",
    "formulation",
    "message",
    "iterations",
    "build_time",
    "solve_time",
)
SOLUTION_FACTS = (*_PLAIN_FIELDS, "status", "claimed_status")


def save(path: PathLike, value: UnitDiagonalSDP | Solution) -> None:
    """Store a problem, or a solution together with its problem. The usual suffix is .npz."""
    sdp = value.sdp if isinstance(value, Solution) else value
    if not isinstance(sdp, UnitDiagonalSDP):
        raise InputError(f"value: expected a problem or a solution, got {type(value).__name__}")
    header: dict[str, Any] = {"format": FORMAT, "version": VERSION, "size": sdp.size}
    arrays: dict[str, Any]
    if isinstance(sdp, PhaseCutSDP):
        header["problem"] = "inpainting"
        arrays = {"known": sdp.known, "magnitudes": sdp.magnitudes, "missing": sdp.missing}
    elif sp.issparse(sdp._matrix):
        header["problem"] = "sparse"
        cost = sdp._matrix.tocoo()
        arrays = {"rows": cost.row, "columns": cost.col, "entries": cost.data}
    else:
        header["problem"] = "dense"
        arrays = {"cost": sdp.cost}
    if isinstance(value, Solution):
        header["solution"] = {name: getattr(value, name) for name in SOLUTION_FACTS}
        header["solution"]["residuals"] = asdict(value.residuals)
        arrays |= {"factor": value.factor, "dual": value.dual, "history": np.array(value.history)}
    with atomic(path) as temporary, temporary.open("wb") as file:
        np.savez(file, header=json.dumps(header), **arrays)


def load(path: PathLike) -> UnitDiagonalSDP | Solution:
    """Read what `save` wrote. Nothing in the file is ever executed."""
    file = readable(path, _MAX_BYTES)
    try:
        with zipfile.ZipFile(file) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MAX_BYTES:
                raise InputError(f"it unpacks to over the limit of {_MAX_BYTES / 1e9:.0f} GB")
        with np.load(file, allow_pickle=False) as arrays:
            header = json.loads(str(arrays["header"])) if "header" in arrays else {}
            if header.get("format") != FORMAT:
                raise InputError("not a problem or solution saved by phasecut-inpaint")
            if header["version"] > VERSION:
                raise InputError(f"format version {header['version']} needs a newer release")
            sdp = _problem(header, arrays)
            return _solution(sdp, header["solution"], arrays) if "solution" in header else sdp
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (
        zipfile.BadZipFile, zlib.error, AttributeError, EOFError, KeyError, TypeError, ValueError
    ) as error:  # fmt: skip
        raise InputError(f"{path}: damaged, cut off, or not a saved problem ({error})") from None


def _checked(arrays: Any, name: str, rows: int, dimensions: int = 1) -> Array:
    array = arrays[name]
    if array.ndim != dimensions or len(array) != rows or not np.isfinite(array).all():
        raise ValueError(f"{name} has the wrong shape or is not finite")
    return frozen(array)


def _problem(header: dict[str, Any], arrays: Any) -> UnitDiagonalSDP:
    size = header["size"]
    if header["problem"] == "inpainting":
        names = ("known", "magnitudes", "missing")
        return PhaseCutSDP(*(_checked(arrays, name, size - 1) for name in names))
    if header["problem"] == "sparse":
        positions = arrays["rows"], arrays["columns"]
        return UnitDiagonalSDP(sp.coo_array((arrays["entries"], positions), (size, size)))
    return UnitDiagonalSDP(arrays["cost"])


def _solution(sdp: UnitDiagonalSDP, facts: dict[str, Any], arrays: Any) -> Solution:
    return Solution(
        sdp=sdp,
        factor=_checked(arrays, "factor", sdp.size, 2),
        dual=_checked(arrays, "dual", sdp.size),
        residuals=Residuals(**facts["residuals"]),
        status=Status(facts["status"]),
        claimed_status=Status(facts["claimed_status"]),
        history=tuple(Step(int(row[0]), *row[1:]) for row in arrays["history"].tolist()),
        **{name: facts[name] for name in _PLAIN_FIELDS},
    )
