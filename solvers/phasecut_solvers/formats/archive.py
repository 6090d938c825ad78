"""Store problems and solutions on disk, as NumPy .npz archives.

The member "header" is JSON, and holds the format's version and every scalar. The other members are
arrays. Nothing is pickled, so opening a stranger's file runs no code of theirs.
"""

import json
import warnings
import zipfile
import zlib
from importlib.metadata import entry_points
from typing import Any

import numpy as np

from ..numerics import Array
from ..problems import (
    SDP,
    SOURCES,
    Origin,
    Parent,
    Solution,
    UnitDiagonalSDP,
    given_from,
    stored_given,
)
from ..relaxations import Cut, FirstOrder, HigherOrder, stored_part
from ..support import InputError, PathLike, atomic, naming, readable
from .arrays import npy_array
from .stored_solution import solution_from, stored_solution

FORMAT = "phasecut"
VERSION = 4
#: Neither a file nor what it unpacks to may be larger, so that a damaged one cannot fill memory.
MAX_ARCHIVE_BYTES = 4e9

_ORIGIN_FIELDS = (
    *("source", "sign", "offset", "offset_error", "dualised", "has_natural_units"),
    *("names", "note", "zero_tolerance", "question", "lost_relaxation", "is_certificate"),
)
#: Another package names its kinds of problem and of relaxation by entry points of this group.
ENTRY_POINT_GROUP = "phasecut.kinds"
# The class that reads each of our own kinds.
_KINDS: dict[str, Any] = {
    "general": SDP,
    "dense": UnitDiagonalSDP,
    "sparse": UnitDiagonalSDP,
    "graph": Cut,
    "lifted": FirstOrder,
    "moments": HigherOrder,
}


def save(path: PathLike, value: SDP | Solution) -> None:
    """Store a problem, or a solution together with its problem. The usual suffix is .npz.

    A `Relaxation` of your own is code, and is not stored: attach it again after `load`.
    """
    sdp = value.sdp if isinstance(value, Solution) else value
    if not isinstance(sdp, SDP):
        raise InputError(
            f"value: expected a problem or a solution, got {type(value).__name__}; the path comes "
            "first, as in save(path, solution)"
        )
    header, arrays = _stored_problem(sdp)
    if isinstance(value, Solution):
        header["solution"], own_arrays = stored_solution(value)
        arrays |= own_arrays
    header = {"format": FORMAT, "version": VERSION} | header
    with atomic(path) as temporary, temporary.open("wb") as file:
        np.savez(file, header=json.dumps(header), **arrays)


def _stored_problem(sdp: SDP) -> tuple[dict[str, Any], dict[str, Any]]:
    """A problem's part of the header, and its arrays, with those of what it relaxes."""
    kind, arrays = sdp.to_arrays()
    origin = {name: getattr(sdp.origin, name) for name in _ORIGIN_FIELDS}
    header = {"size": sdp.size, "problem": kind, "origin": origin}
    parent = sdp.origin.parent
    if parent is not None:
        parents_header, parents_arrays = _stored_problem(parent.sdp)
        origin["parent"] = [parents_header, *parent[1:]]
        arrays |= {f"parent.{name}": array for name, array in parents_arrays.items()}
    if sdp.other_given is not None:
        arrays |= stored_given(sdp.other_given, sdp.program)
    relaxation = sdp.attached_relaxation
    if relaxation is not None and relaxation.name_in_archives:
        header["relaxation"] = relaxation.name_in_archives
        arrays |= relaxation.arrays_to_store()
    elif relaxation is not None:
        origin["lost_relaxation"] = name = type(relaxation).__name__
        warnings.warn(
            f"save: the SDP is stored without its {name}; attach that again", stacklevel=3
        )
    return header, arrays


def load(path: PathLike) -> SDP | Solution:
    """Read what `save` wrote. Nothing in the file is ever executed."""
    file = readable(path, MAX_ARCHIVE_BYTES)
    with naming(path):
        return from_archive(npz_members(file))


def npz_members(file: Any) -> dict[str, Array]:
    """The arrays of a .npz file or stream."""
    try:
        with zipfile.ZipFile(file) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_ARCHIVE_BYTES:
                raise InputError(
                    f"it unpacks to over the limit of {MAX_ARCHIVE_BYTES / 1e9:.0f} GB"
                )
            return {
                name.removesuffix(".npy"): npy_array(archive.read(name))
                for name in archive.namelist()
            }
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError) as error:
        raise InputError(f"damaged, cut off, or not a saved problem ({error})") from None


def from_archive(arrays: dict[str, Array]) -> SDP | Solution:
    """The problem or solution that these members hold."""
    try:
        header = json.loads(str(arrays["header"])) if "header" in arrays else {}
        if header.get("format") != FORMAT:
            raise InputError("not a problem or solution saved by phasecut-inpaint")
        if header["version"] > VERSION:
            raise InputError(f"format version {header['version']} needs a newer release")
        sdp = _problem(header, arrays)
        if "solution" not in header:
            return sdp
        return solution_from(sdp, header["solution"], arrays, header["version"])
    except InputError:
        raise
    except (ArithmeticError, AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"damaged, cut off, or not a saved problem ({error})") from None


def _problem(header: dict[str, Any], arrays: dict[str, Array]) -> SDP:
    """The problem that `_stored_problem` stored."""
    origin = dict(header.get("origin", {}))
    origin["names"] = tuple(origin.get("names", ()))
    if "parent" in origin:
        parents_header, *rest = origin["parent"]
        parent = _problem(parents_header, stored_part(arrays, "parent"))
        origin["parent"] = Parent(parent, *rest)

    relaxation = header.get("relaxation")
    # Version 2 named a relaxation as the source, and showed a lift only by its arrays.
    if origin.get("source", "") not in SOURCES:
        relaxation = origin.pop("source")
    elif relaxation is None and "unrelaxed.rows" in arrays:
        relaxation = "lifted"

    sdp = _reader(header["problem"]).from_arrays(arrays, header["size"])
    sdp = sdp.with_origin(Origin(**origin))
    if "given.places" in arrays:
        sdp = sdp.with_given(given_from(arrays, sdp.program))
    if relaxation is not None:
        sdp = _reader(relaxation).from_arrays(sdp, arrays).attached_to(sdp)
    return sdp


def _reader(kind: str) -> Any:
    """The class that reads this kind of problem or relaxation: ours, or another package's."""
    if kind in _KINDS:
        return _KINDS[kind]
    for point in entry_points(group=ENTRY_POINT_GROUP, name=kind):
        return point.load()
    raise InputError(f"it holds a problem of the kind {kind!r}, which no installed package defines")
