"""A signal file of any format, as columns of samples that can be written back unchanged."""

import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from phasecut_solvers import InputError
from phasecut_solvers.formats import MatFile, new_mat, npy_bytes, read_mat, read_npy
from phasecut_solvers.numerics import Array
from phasecut_solvers.support import PathLike, atomic, rehearsal

from ...transforms import LEAST_IMAGE_SIDE, MOST_IMAGE_CHANNELS
from . import audio
from .images import IMAGE_FORMATS, Tags, encode_image, read_image
from .tables import Table, delimited, read_table

TABLE_SUFFIXES = (".csv", ".tsv", ".txt")
ARRAY_SUFFIXES = (".npy", ".mat", *TABLE_SUFFIXES)
#: These hold an array of any shape.
MATRIX_SUFFIXES = (".npy", ".mat", *IMAGE_FORMATS)
SUFFIXES = (*audio.FORMATS, *ARRAY_SUFFIXES, *IMAGE_FORMATS)


def suffix_of(path: PathLike, allowed: tuple[str, ...] = SUFFIXES) -> str:
    """The lower-case suffix, which must be one of those allowed."""
    suffix = Path(path).suffix.lower()
    if suffix not in allowed:
        message = f"{path}: the name must end in one of {', '.join(allowed)}"
        if suffix in audio.LOSSY:
            message += ", since coding it would change the known samples"
        raise InputError(message)
    return suffix


@dataclass(frozen=True)
class Recording:
    """The samples of a file, and what else of that file an output must keep.

    Attributes
    ----------
    samples : (samples, channels) array
        For an image, its pixels row by row.
    rate : int, optional
        The samples per second.
    encoding : Encoding, optional
        How an audio file stores its samples.
    shape : tuple of int, optional
        The shape in which an array or an image was stored.
    table : Table, optional
        The whole table, with its header and its other columns.
    variable : str
        The array's name in a .mat file.
    mat : MatFile, optional
        The whole .mat file, with its other variables.
    image : Tags, optional
        The tags of an image's file. It is None for a signal.
    source : path, optional
        The file that was read.
    """

    samples: Array
    rate: int | None = None
    encoding: audio.Encoding | None = None
    shape: tuple[int, ...] | None = None
    table: Table | None = None
    variable: str = "signal"
    mat: MatFile | None = None
    image: Tags | None = None
    source: PathLike | None = None

    @property
    def colours(self) -> int:
        """The number of channels, without the opacity or the extra band of a PNG or TIFF."""
        count = self.samples.shape[1]
        if self.image is not None and self.image.has_extra_band:
            return count - 1
        return count

    def channel(self, path: PathLike, index: int | None) -> int:
        """The index of the channel to work on. The user must give it where there are several."""
        count = self.samples.shape[1]
        if index is None and self.table is not None and self.table.doubt:
            raise InputError(
                f"{path}: {self.table.doubt}. Choose with --channel, or, if those cells are the "
                "samples, remove their units and thousands separators"
            )
        if index is None and count == 1:
            return 0
        if index is None or not 0 <= index < count:
            raise InputError(
                f"{path}: has {count} channels or value columns; choose with --channel, from 0 "
                f"to {count - 1}"
            )
        return index

    def rounded(self, values: Array) -> tuple[Array, int]:
        """The nearest values that the sample type holds, and how many had to be clipped."""
        bits = audio.PCM_BITS.get(self.encoding.subtype) if self.encoding else None
        if bits is not None:  # integers that were read as floats, with full scale at 1
            scale = 2.0 ** (bits - 1)
            low, high = -int(scale), int(scale) - 1
        elif self.samples.dtype.kind != "f":
            scale = 1.0
            limits = np.iinfo(self.samples.dtype)
            low, high = limits.min, limits.max
        else:
            return values, 0
        levels = np.rint(values * scale)
        clipped = int(np.count_nonzero((levels < low) | (levels > high)))
        return np.clip(levels, low, high) / scale, clipped

    def as_floats(self) -> Self:
        """The recording with exactly the same samples as floats, which are never clipped."""
        encoding = None
        if self.encoding is not None:
            # A single-precision float holds integers of up to 24 bits exactly.
            subtype = "DOUBLE" if self.encoding.subtype == "PCM_32" else "FLOAT"
            encoding = replace(self.encoding, subtype=subtype)
        return replace(self, samples=self.samples.astype(float), encoding=encoding, mat=None)

    def check_writable(self, path: PathLike) -> None:
        """Raise unless the format can hold the samples exactly, and the disk has room."""
        with rehearsal(path) as temporary:
            temporary.write_bytes(self._encoded(path)[0])

    def write(self, path: PathLike) -> None:
        """Write in the format that the suffix names, whole or not at all."""
        with atomic(path) as temporary:
            temporary.write_bytes(self.contents(path))

    def contents(self, path: PathLike) -> bytes:
        """The bytes to write at this path. A warning names the tags that they lack."""
        data, lost = self._encoded(path)
        if lost:
            warnings.warn(f"{path} lacks these of the input: {', '.join(lost)}.", stacklevel=1)
        return data

    def _encoded(self, path: PathLike) -> tuple[bytes, list[str]]:
        """The bytes of a file, and the tags that they lack. It raises if no copy of those stays."""
        suffix = suffix_of(path)
        if self.image is not None and suffix not in MATRIX_SUFFIXES:
            raise InputError(f"{suffix} cannot hold an image")
        if self.image is None and suffix in IMAGE_FORMATS:
            raise InputError(f"{suffix} cannot hold a signal")

        if self.image is not None and suffix in IMAGE_FORMATS:
            data, lost = encode_image(suffix, self._as_array(), self.image)
        elif suffix in audio.FORMATS:
            if self.rate is None:
                raise InputError("audio needs a sample rate; pass --rate")
            floats, encoding = self._as_audio()
            data, lost = audio.encode_audio(suffix, floats, self.rate, encoding)
        else:
            return self._array_bytes(suffix), []
        if lost and self.source and os.path.exists(path) and os.path.samefile(path, self.source):
            raise InputError(f"replacing it would lose {', '.join(lost)}; choose another output")
        return data, lost

    def _array_bytes(self, suffix: str) -> bytes:
        """The bytes of a .npy or .mat file, or of a table."""
        if suffix == ".npy":
            return npy_bytes(self._as_array())
        if suffix == ".mat" and self.mat is not None:
            return self.mat.with_array(self._as_array())
        if suffix == ".mat":
            return new_mat({self.variable: self._as_array()})
        if self.table is not None:
            return self.table.with_samples(self.samples, suffix)
        return delimited(self.samples.tolist(), suffix).encode()

    def _as_array(self) -> Array:
        """The samples in their stored shape. If they had none, a single channel is a vector."""
        length, channel_count = self.samples.shape
        if not self.shape:
            return self.samples if channel_count > 1 else self.samples[:, 0]
        has_channels_in_rows = self.image is None and self.shape[0] != length
        array = self.samples.T if has_channels_in_rows else self.samples
        return array.reshape(self.shape)

    def _as_audio(self) -> tuple[Array, audio.Encoding]:
        """The samples as floats, and an audio encoding that holds them exactly."""
        if self.encoding is not None:
            return self.samples, self.encoding
        type_name = self.samples.dtype.name
        if type_name in ("int16", "int32"):
            bits = 8 * self.samples.itemsize
            return self.samples / 2.0 ** (bits - 1), audio.Encoding(f"PCM_{bits}")
        if type_name == "float32":
            return self.samples, audio.Encoding("FLOAT")
        return self.samples.astype(float), audio.Encoding("DOUBLE")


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
    """Read a signal or an image, in the format that its suffix names.

    `variable` and `variable_option` go to `read_mat`, and the next four options to `read_table`.
    With `image`, an array in a .npy or .mat file is an image, and not a signal's channels.
    """
    suffix = suffix_of(path, (*SUFFIXES, *audio.LOSSY))
    if image or suffix in IMAGE_FORMATS:
        return _read_as_image(path, variable)
    if suffix in (*audio.FORMATS, *audio.LOSSY):
        samples, rate, encoding = audio.read_audio(path)
        return Recording(samples, rate, encoding, source=path)
    if suffix in TABLE_SUFFIXES:
        table = read_table(path, decimal=decimal, blank_lines=blank_lines, header=header, fits=fits)
        if table.doubt:
            warnings.warn(f"{path}: {table.doubt}.", stacklevel=1)
        return Recording(table.samples, table=table)
    if suffix == ".npy":
        return _from_array(path, read_npy(path))
    array, name, mat = read_mat(path, variable, variable_option)
    return replace(_from_array(path, array), variable=name, mat=mat)


def read_matrix(path: PathLike, variable: str | None, option: str) -> Array:
    """An array of any shape, such as a spectrogram, or an image's magnitudes or mask."""
    suffix = suffix_of(path, MATRIX_SUFFIXES)
    if suffix in IMAGE_FORMATS:
        pixels, _ = read_image(path)
        return pixels
    if suffix == ".npy":
        return _real(path, read_npy(path))
    array, _, _ = read_mat(path, variable, option)
    return _real(path, array)


def _read_as_image(path: PathLike, variable: str | None) -> Recording:
    """The image in a PNG, TIFF, .mat or .npy file."""
    suffix = suffix_of(path, MATRIX_SUFFIXES)
    if suffix in IMAGE_FORMATS:
        return _from_pixels(path, *read_image(path))
    if suffix == ".mat":
        pixels, name, mat = read_mat(path, variable, "--variable")
        return replace(_from_pixels(path, pixels, Tags()), variable=name, mat=mat)
    return _from_pixels(path, read_npy(path), Tags())


def _from_pixels(path: PathLike, pixels: Array, tags: Tags) -> Recording:
    """A recording of (H, W) or (H, W, channels) pixels, with one column for each channel."""
    is_grey = pixels.ndim == 2
    has_channels = pixels.ndim == 3 and 1 <= pixels.shape[2] <= MOST_IMAGE_CHANNELS
    if not (is_grey or has_channels) or min(pixels.shape[:2]) < LEAST_IMAGE_SIDE:
        raise InputError(
            f"{path}: an image has shape (H, W) or (H, W, channels), not {pixels.shape}"
        )
    height, width = pixels.shape[:2]
    samples = _real(path, pixels).reshape(height * width, -1)
    return Recording(samples, shape=pixels.shape, image=tags, source=path)


def _real(path: PathLike, array: Array) -> Array:
    """The array, once it is known to hold real numbers. Booleans become 0 and 1."""
    if array.dtype == bool:
        array = array.astype(np.uint8)
    if array.dtype.kind not in "iuf":
        hint = "; take the absolute value of a spectrum" if array.dtype.kind == "c" else ""
        raise InputError(f"{path}: holds {array.dtype} values, and real numbers are needed{hint}")
    return array


def _from_array(path: PathLike, array: Array) -> Recording:
    """A recording of a vector, or of a matrix with its channels along the shorter axis."""
    array = _real(path, array)
    if array.ndim not in (1, 2) or array.size == 0:
        raise InputError(f"{path}: expected a vector or a few channels, got shape {array.shape}")
    columns = array.reshape(len(array), -1)
    if columns.shape[0] < columns.shape[1]:
        columns = columns.T
    return Recording(columns, shape=array.shape)
