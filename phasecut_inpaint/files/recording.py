"""A signal file of any format, as columns of samples that can be written back unchanged."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from phasecut_solvers import InputError
from phasecut_solvers.formats import MatFile, new_mat, npy_bytes, read_mat, read_npy
from phasecut_solvers.numerics import Array
from phasecut_solvers.support import PathLike, rehearsal

from . import audio
from .images import IMAGE_FORMATS, encode_image, read_image
from .tables import Table, read_table, write_table

TABLE_SUFFIXES = (".csv", ".tsv", ".txt")
ARRAY_SUFFIXES = (".npy", ".mat", *TABLE_SUFFIXES)
#: These hold an array of any shape.
MATRIX_SUFFIXES = (".npy", ".mat", *IMAGE_FORMATS)
SUFFIXES = (*audio.FORMATS, *ARRAY_SUFFIXES, *IMAGE_FORMATS)


def suffix_of(path: PathLike, allowed: tuple[str, ...] = SUFFIXES) -> str:
    """The lower-case suffix, which must be one of those allowed."""
    if (suffix := Path(path).suffix.lower()) not in allowed:
        lossy = ", since coding it would change the known samples" * (suffix in audio.LOSSY)
        raise InputError(f"{path}: the name must end in one of {', '.join(allowed)}{lossy}")
    return suffix


@dataclass(frozen=True)
class Recording:
    """(samples, channels) values, and what else of their file an output must keep."""

    samples: Array
    rate: int | None = None
    encoding: audio.Encoding | None = None  # of an audio file
    shape: tuple[int, ...] | None = None  # of an array
    table: Table | None = None
    variable: str = "signal"
    mat: MatFile | None = None
    #: For an image, whose samples are its pixels row by row: the tags of its file.
    image: dict[str, Any] | None = None

    @property
    def colours(self) -> int:
        """The channels, without the opacity of a PNG or TIFF."""
        count = self.samples.shape[1]
        return count - bool(self.image and self.image.get("opacity"))

    def channel(self, path: PathLike, index: int | None) -> int:
        """The channel to work on. It must be named where there are several."""
        count = self.samples.shape[1]
        if (index is None and count > 1) or not 0 <= (index or 0) < count:
            raise InputError(
                f"{path}: has {count} channels or value columns; choose with --channel, from 0 "
                f"to {count - 1}"
            )
        return index or 0

    def rounded(self, values: Array) -> tuple[Array, int]:
        """These values on the grid of the sample type, and how many had to be clipped."""
        samples, clipped = self.samples, 0
        bits = audio.PCM_BITS.get(self.encoding.subtype) if self.encoding else None
        if bits or samples.dtype.kind != "f":
            if bits is None:
                scale, low, high = 1.0, np.iinfo(samples.dtype).min, np.iinfo(samples.dtype).max
            else:
                scale = 2.0 ** (bits - 1)
                low, high = -int(scale), int(scale) - 1
            levels = np.rint(values * scale)
            clipped = int(np.count_nonzero((levels < low) | (levels > high)))
            values = np.clip(levels, low, high) / scale
        return values, clipped

    def as_floats(self) -> Self:
        """The same samples exactly, in a type that has no full scale."""
        encoding = self.encoding and audio.Encoding(
            "DOUBLE" if self.encoding.subtype == "PCM_32" else "FLOAT"
        )
        return replace(self, samples=self.samples.astype(float), encoding=encoding, mat=None)

    def check_writable(self, path: PathLike) -> None:
        """Raise unless the format can hold the samples exactly, and the disk has room."""
        with rehearsal(path) as temporary:
            self.write(temporary)

    def _as_audio(self) -> tuple[Array, audio.Encoding]:
        kind = self.samples.dtype.name
        if self.encoding is not None:
            return self.samples, self.encoding
        if kind in ("int16", "int32"):
            return self.samples / 2.0 ** (int(kind[3:]) - 1), audio.Encoding(f"PCM_{kind[3:]}")
        if kind == "float32":
            return self.samples, audio.Encoding("FLOAT")
        return self.samples.astype(float), audio.Encoding("DOUBLE")

    def write(self, path: Path) -> None:
        """Write in the format that the suffix names."""
        suffix, samples = suffix_of(path), self.samples
        shape = self.shape or (samples.shape if samples.shape[1] > 1 else (len(samples),))
        is_image = self.image is not None
        array = (samples if is_image or shape[0] == len(samples) else samples.T).reshape(shape)
        if suffix not in (MATRIX_SUFFIXES if is_image else (*audio.FORMATS, *ARRAY_SUFFIXES)):
            raise InputError(f"{suffix} cannot hold {'an image' if is_image else 'a signal'}")
        if suffix in IMAGE_FORMATS:
            path.write_bytes(encode_image(suffix, array, self.image or {}))
        elif suffix in audio.FORMATS:
            if self.rate is None:
                raise InputError("audio needs a sample rate; pass --rate")
            floats, encoding = self._as_audio()
            path.write_bytes(audio.encode_audio(suffix, floats, self.rate, encoding))
        elif suffix == ".npy":
            path.write_bytes(npy_bytes(array))
        elif suffix == ".mat":
            path.write_bytes(
                self.mat.with_array(array) if self.mat else new_mat({self.variable: array})
            )
        else:
            table = Table(samples, None, list(range(samples.shape[1])))
            if self.table is not None:
                table = replace(self.table, cells=self.table.cells.copy())
                table.cells[:, table.value_columns] = samples
            write_table(path, table, "\t" if suffix == ".tsv" else ",")


def read_recording(
    path: PathLike,
    *,
    variable: str | None = None,
    variable_option: str = "--variable",
    decimal: str | None = None,
    blank_lines: str | None = None,
    header: str | None = None,
    fits: Callable[[int], bool] | None = None,
    image: bool = False,
) -> Recording:
    """Read any signal. Most options are those of `read_mat` and `read_table`."""
    suffix = suffix_of(path, (*SUFFIXES, *audio.LOSSY))
    if image or suffix in IMAGE_FORMATS:
        return _as_image(path, variable)
    if suffix in (*audio.FORMATS, *audio.LOSSY):
        return Recording(*audio.read_audio(path))
    if suffix in TABLE_SUFFIXES:
        table = read_table(path, decimal=decimal, blank_lines=blank_lines, header=header, fits=fits)
        return Recording(table.cells[:, table.value_columns], table=table)
    if suffix == ".npy":
        return _from_array(path, read_npy(path))
    array, name, mat = read_mat(path, variable, variable_option)
    return replace(_from_array(path, array), variable=name, mat=mat)


def read_matrix(path: PathLike, variable: str | None, option: str) -> Array:
    """An array of any shape, such as a spectrogram, or an image's magnitudes or mask."""
    suffix = suffix_of(path, MATRIX_SUFFIXES)
    if suffix in IMAGE_FORMATS:
        return read_image(path)[0]
    return _real(path, read_npy(path) if suffix == ".npy" else read_mat(path, variable, option)[0])


def _as_image(path: PathLike, variable: str | None) -> Recording:
    more: dict[str, Any] = {"image": {}}
    if (suffix := suffix_of(path, MATRIX_SUFFIXES)) in IMAGE_FORMATS:
        pixels, tags = read_image(path)
        more["image"] = tags | {"opacity": pixels.shape[2:] in ((2,), (4,))}
    elif suffix == ".mat":
        pixels, more["variable"], more["mat"] = read_mat(path, variable, "--variable")
    else:
        pixels = read_npy(path)
    if (
        pixels.ndim not in (2, 3)
        or min(pixels.shape[:2]) < 3
        or pixels.shape[2:] > (4,)
        or not pixels.size
    ):
        raise InputError(
            f"{path}: an image has shape (H, W) or (H, W, channels), not {pixels.shape}"
        )
    return Recording(
        _real(path, pixels).reshape(len(pixels) * pixels.shape[1], -1), shape=pixels.shape, **more
    )


def _real(path: PathLike, array: Array) -> Array:
    array = array.astype(np.uint8) if array.dtype == bool else array
    if array.dtype.kind not in "iuf":
        hint = "; take the absolute value of a spectrum" if array.dtype.kind == "c" else ""
        raise InputError(f"{path}: holds {array.dtype} values, and real numbers are needed{hint}")
    return array


def _from_array(path: PathLike, array: Array) -> Recording:
    array = _real(path, array)
    if array.ndim not in (1, 2) or array.size == 0:
        raise InputError(f"{path}: expected a vector or a few channels, got shape {array.shape}")
    columns = array.reshape(len(array), -1)
    return Recording(columns if len(columns) >= columns.shape[1] else columns.T, shape=array.shape)
