"""A table of runs in a CSV file, which grows as they finish, and so survives a kill."""

import csv
import io
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

from filelock import FileLock, Timeout

from ..formats import as_stored_text, from_stored_text
from ..support import InputError, atomic, decoded, naming, readable, writable

Row = dict[str, Any]

# A larger file is no table of ours, and is not read into memory.
_MAX_BYTES = 500e6
_FLAGS = {"true": True, "false": False, "": None}


@dataclass(frozen=True)
class Schema:
    """The layout of one kind of table.

    Attributes
    ----------
    kind : str
        What a message calls it, such as "study".
    version : int
        The newest `format_version` of a row.
    columns : mapping
        Each column's type: str, float or bool. A kill may cut the last one short unnoticed.
    key : sequence of str
        The columns that say which run a row is. A later row replaces an earlier one of its run.
    added_later : mapping
        The columns that earlier versions lack, and the cell that stands for each there.
    """

    kind: str
    version: int
    columns: Mapping[str, type]
    key: Sequence[str] = ()
    added_later: Mapping[str, str] = field(default_factory=dict)

    def key_of(self, row: Row) -> tuple[str, ...]:
        """Which run this is, in a form that storing does not change."""
        return tuple(cell_of(row.get(name)) for name in self.key)


def cell_of(value: Any) -> str:
    """A value as one line that loses no digit, and that no spreadsheet takes for a formula."""
    if isinstance(value, str):
        return as_stored_text(
            " ".join(value.splitlines()).encode(errors="backslashreplace").decode()
        )
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    return str(value).removesuffix(".0")


def _value_of(cell: str, kind: type | None) -> Any:
    """What `cell_of` was given. A column of the user's own has no kind, and stays as it is."""
    if kind is float:
        text = cell.replace("\N{MINUS SIGN}", "-").strip() or "nan"
        return int(text) if text.isdecimal() else float(text)
    if kind is bool:
        return _FLAGS[cell.strip().lower()]
    return from_stored_text(cell) if kind is str else cell


def stored_rows(path: Path, schema: Schema) -> list[Row]:
    """The rows of a file, in its own order of columns, without a last one that was cut short."""
    data = readable(path, _MAX_BYTES).read_bytes()
    with naming(path):
        text = decoded(data).rstrip("\x1a")  # DOS ends a text with Ctrl-Z
        try:
            rows = list(_parsed(text, schema))
        except (csv.Error, ValueError) as error:
            raise InputError(f"not the table of this {schema.kind} ({error})") from None
        newest = max((row["format_version"] for row in rows), default=0)
        if newest > schema.version:
            raise InputError(f"format version {newest} needs a newer release")
    return rows


def _parsed(text: str, schema: Schema) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=None))
    lines = [(reader.line_num, cells) for cells in reader if "".join(cells).strip()]
    header = [name.strip() for name in lines[0][1]] if lines else []
    while header and not header[-1]:
        header.pop()
    for name in (*schema.columns, *header):
        if header.count(name) > 1 or (name not in header and name not in schema.added_later):
            raise ValueError(f"line 1 must have one column {name!r} between commas")
    absent = {name: cell for name, cell in schema.added_later.items() if name not in header}
    names = [*header, *absent]
    kinds = [schema.columns.get(name) for name in names]
    least_cells = 1 + max(k for k, name in enumerate(header) if name in schema.columns)

    for number, cells in lines[1:]:
        may_be_cut = number == lines[-1][0] and not text.endswith(("\n", "\r"))
        if may_be_cut and len(cells) < least_cells:
            return
        if "".join(cells[len(header) :]).strip():
            raise ValueError(f"line {number} has more cells than line 1")
        cells = [*cells, *[""] * len(header)][: len(header)] + list(absent.values())
        row = {}
        for name, cell, kind in zip(names, cells, kinds, strict=True):
            try:
                row[name] = _value_of(cell, kind)
            except (KeyError, ValueError):
                raise ValueError(f"line {number} has {cell[:30]!r} as its {name}") from None
        yield row


def _write(file: IO[str], rows: Iterable[Row], names: Sequence[str], own: Sequence[str]) -> None:
    cells = (
        [row.get(name, "") if name in own else cell_of(row.get(name)) for name in names]
        for row in rows
    )
    csv.writer(file, lineterminator="\n").writerows(cells)
    file.flush()
    os.fsync(file.fileno())


def _opened(path: Path, mode: str) -> IO[str]:
    return path.open(mode, encoding="utf-8", errors="surrogateescape", newline="")


def write_rows(
    path: Path, rows: Iterable[Row], names: Sequence[str], own: Sequence[str] = ()
) -> None:
    """Replace a file by these columns of these rows. The user's `own` stay as they were read."""
    with atomic(path) as temporary, _opened(temporary, "w") as file:
        csv.writer(file, lineterminator="\n").writerow(names)
        _write(file, rows, names, own)


class Journal:
    """The `rows` so far by their keys, and their file if they have one.

    `header` lists the columns as that file had them. Those that its owner has added are kept.
    """

    def __init__(self, schema: Schema, path: Path | None) -> None:
        self.schema, self._path = schema, path
        stored = stored_rows(path, schema) if path is not None and path.exists() else []
        self.rows = {schema.key_of(row): row for row in stored}
        self.header = list(stored[0] if stored else schema.columns)
        self._own = [name for name in self.header if name not in schema.columns]
        self._names = [*schema.columns, *self._own]
        self._has_grown = False

    def find(self, run: Row) -> Row | None:
        """The row of this run, if there is one."""
        return self.rows.get(self.schema.key_of(run))

    def append(self, rows: Sequence[Row]) -> None:
        """Keep these rows, and wait until they are on disk."""
        is_first, self._has_grown = not self._has_grown, True
        if is_first:  # the file may have fewer columns, another encoding, or half a last line
            self.save()
        for row in rows:
            row.setdefault("format_version", self.schema.version)
            replaced = self.find(row) or {}
            row |= {name: replaced[name] for name in self._own if name in replaced}
            self.rows[self.schema.key_of(row)] = row
        if self._path is not None:
            with _opened(self._path, "a") as file:
                _write(file, rows, self._names, self._own)

    def save(self) -> None:
        """Write every row as it now stands. A file that has gained none is left as it is."""
        if self._path is not None and self._has_grown:
            write_rows(self._path, self.rows.values(), self._names, self._own)


@contextmanager
def reserved(path: Path, kind: str) -> Iterator[None]:
    """Keep others from a table, or raise at once if one has it. A kill frees the lock."""
    target = writable(path)
    try:
        lock = FileLock(target.with_name(f".{target.name}.lock")).acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"{path}: another {kind} is writing it; wait for that, or choose another output"
        ) from None
    with lock:
        yield


@contextmanager
def open_journal(path: Path | None, schema: Schema) -> Iterator[Journal]:
    """Begin a table or resume it. Without a path, it is kept in memory alone."""
    if path is None:
        yield Journal(schema, None)
        return
    with reserved(path, schema.kind):
        journal = Journal(schema, path)
        try:
            yield journal
        finally:
            journal.save()
