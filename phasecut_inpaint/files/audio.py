"""Audio files. WAV, FLAC and AIFF are read and written without changing a bit."""

import io
from dataclasses import dataclass

import numpy as np
import soundfile

from phasecut_solvers import InputError
from phasecut_solvers.formats import MAX_BYTES, MAX_VALUES
from phasecut_solvers.numerics import Array
from phasecut_solvers.support import PathLike, readable

from . import containers

FORMATS = {".wav": "WAV", ".flac": "FLAC", ".aif": "AIFF", ".aiff": "AIFF"}
#: These are only read: coding them again would change the known samples.
LOSSY = (".ogg", ".oga", ".opus", ".mp3")
PCM_BITS = {"PCM_U8": 8, "PCM_S8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}

# libsndfile gives an unknown length as about the largest count that it has.
_UNKNOWN_LENGTH = 2**62
_BLOCK_VALUES = 2**20


@dataclass(frozen=True)
class Encoding:
    """How a file stores its samples, in libsndfile's names. Lossy ones are decoded to "FLOAT"."""

    subtype: str
    container: str = ""
    speaker_layout: bytes = b""


class _Stream(soundfile.SoundFile):
    """Read from start to end. Seeking fails in a FLAC file that does not state its length."""

    def seekable(self) -> bool:
        return False


def read_audio(path: PathLike) -> tuple[Array, int, Encoding]:
    """(samples, channels) floats with full scale at 1, the rate, and the encoding."""
    data = readable(path, MAX_BYTES).read_bytes()
    try:
        with _Stream(io.BytesIO(data)) as sound:
            exact = sound.subtype in (*PCM_BITS, "DOUBLE")
            stated = sound.frames if sound.frames < _UNKNOWN_LENGTH else 0
            if sound.format == "MP3" and not containers.mp3_states_its_length(data):
                stated = 0
            blocks, count, size = [], 0, max(_BLOCK_VALUES // sound.channels, 1)
            while max(count, stated) * sound.channels <= MAX_VALUES:
                blocks.append(sound.read(size, "float64" if exact else "float32", always_2d=True))
                count += len(blocks[-1])
                if len(blocks[-1]) < size:
                    break
            else:
                raise InputError(f"{path}: holds over the limit of {MAX_VALUES:,} samples")
            subtype = sound.subtype if exact else "FLOAT"
            layout = containers.speaker_layout(data) if subtype == sound.subtype else b""
            rate, encoding = sound.samplerate, Encoding(subtype, sound.format, layout)
    except soundfile.SoundFileError as error:
        raise InputError(f"{path}: cut off, or not readable as audio ({_cause(error)})") from None
    if count < stated or containers.is_cut_off(data):  # libsndfile shortens such a file silently
        raise InputError(f"{path}: cut off; it holds fewer samples than its header says")
    if count == 0:
        raise InputError(f"{path}: holds no samples")
    return np.concatenate(blocks), rate, encoding


def _cause(error: Exception) -> str:
    return str(getattr(error, "error_string", error)).rstrip(".")


def encode_audio(suffix: str, samples: Array, rate: int, encoding: Encoding) -> bytes:
    """A file of floats that already lie on the sample type's grid.

    It is built in memory, since libsndfile does not report every failure to write.
    """
    container = FORMATS[suffix]
    if container == "WAV" and encoding.container in ("WAVEX", "RF64"):
        container = encoding.container
    subtypes = ("PCM_U8", "PCM_S8") if PCM_BITS.get(encoding.subtype) == 8 else (encoding.subtype,)
    subtype = next((s for s in subtypes if soundfile.check_format(container, s)), None)
    if subtype is None:
        raise InputError(f"{container} cannot hold {encoding.subtype} samples exactly; use .wav")
    if subtype in PCM_BITS:  # as integers, so that no scaling convention can round them
        samples = (samples * 2.0**31).astype(np.int32)
    stream = io.BytesIO()
    try:
        soundfile.write(stream, samples, rate, subtype, format=container)
    except (soundfile.SoundFileError, OverflowError) as error:
        raise InputError(
            f"{container} cannot hold {samples.shape[1]} channels at {rate} Hz ({_cause(error)}); "
            f"use {'.npy' if suffix == '.wav' else '.wav'}"
        ) from None
    return containers.with_speaker_layout(stream.getvalue(), encoding.speaker_layout)
