"""WAV, FLAC and AIFF, read and written without changing a bit."""

import re
from pathlib import Path

import numpy as np
import soundfile

from phasecut_solvers import InputError
from phasecut_solvers.fileio import PathLike, readable
from phasecut_solvers.linalg import Array

from .arrays import MAX_BYTES, MAX_VALUES

FORMATS = {".wav": "WAV", ".flac": "FLAC", ".aif": "AIFF", ".aiff": "AIFF"}
PCM_BITS = {"PCM_U8": 8, "PCM_S8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
_FLOATS = {"FLOAT": "float32", "DOUBLE": "float64"}


def read_audio(path: PathLike) -> tuple[Array, int, str]:
    """(samples, channels) floats with full scale at 1, the rate, and the sample type."""
    try:
        with readable(path, MAX_BYTES).open("rb") as stream, soundfile.SoundFile(stream) as sound:
            if sound.subtype not in PCM_BITS | _FLOATS:
                raise InputError(f"{path}: {sound.subtype} samples are lossy; convert to PCM first")
            if sound.frames * sound.channels > MAX_VALUES:
                raise InputError(f"{path}: holds over the limit of {MAX_VALUES:,} samples")
            # libsndfile shortens a cut-off file silently, and says so only in its log.
            claim = re.search(r"(?:data|SSND) : (\d+) \(should be (\d+)\)", sound.extra_info)
            samples = sound.read(dtype=_FLOATS.get(sound.subtype, "float64"), always_2d=True)
            streamed = claim is not None and int(claim[1]) >= 0x7FFF0000  # length left unwritten
            if (claim and not streamed and int(claim[1]) > int(claim[2])) or len(
                samples
            ) < sound.frames:
                raise InputError(f"{path}: cut off; it holds fewer samples than its header says")
            if len(samples) == 0:
                raise InputError(f"{path}: holds no samples")
            return samples, sound.samplerate, sound.subtype
    except soundfile.SoundFileError as error:
        cause = getattr(error, "error_string", error)
        raise InputError(f"{path}: cut off, or not readable as audio ({cause})") from None


def storable_subtype(path: PathLike, subtype: str) -> str:
    """The sample type in which this file's format holds `subtype` exactly."""
    container = FORMATS[Path(path).suffix.lower()]
    for candidate in ("PCM_U8", "PCM_S8") if PCM_BITS.get(subtype) == 8 else (subtype,):
        if soundfile.check_format(container, candidate):
            return candidate
    raise InputError(f"{path}: {container} cannot hold {subtype} samples exactly; use .wav")


def write_audio(path: Path, samples: Array, rate: int, subtype: str) -> None:
    """Write floats that already lie on the sample type's grid."""
    if subtype in PCM_BITS:  # as integers, so that no scaling convention can round them
        samples = (samples * 2.0**31).astype(np.int32)
    container = FORMATS[path.suffix.lower()]
    with path.open("wb") as stream:
        soundfile.write(stream, samples, rate, storable_subtype(path, subtype), format=container)
