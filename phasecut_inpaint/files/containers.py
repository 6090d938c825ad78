"""What libsndfile keeps to itself about an audio file: is it whole, and how is it laid out?"""

import struct
from collections.abc import Iterator

# A writer that cannot seek leaves a length of at least this, meaning "unknown".
_STREAMED = 0x7F000000
_BYTE_ORDERS = {b"RIFF": "<", b"RF64": "<", b"BW64": "<", b"RIFX": ">", b"FORM": ">"}
_EXTENSIBLE = b"\xfe\xff"


def _chunks(data: bytes | bytearray) -> Iterator[tuple[bytes, int, int]]:
    """The name, start and stated size of each chunk of a WAV or AIFF file."""
    order, start = _BYTE_ORDERS.get(bytes(data[:4])), 20
    while order and start <= len(data):
        name, size = struct.unpack_from(f"{order}4sI", data, start - 8)
        yield name, start, size
        start += size + size % 2 + 8


def is_cut_off(data: bytes) -> bool:
    """Whether a WAV, RF64, AIFF or Ogg file ends before its samples do."""
    if data.startswith(b"OggS"):
        return not _ends_its_stream(data)
    long_size = None
    for name, start, size in _chunks(data):
        if name == b"ds64" and start + 16 <= len(data):
            (long_size,) = struct.unpack_from("<Q", data, start + 8)
        elif name in (b"data", b"SSND"):
            if size == 0xFFFFFFFF and long_size is not None:
                return bool(start + long_size > len(data))
            return size < _STREAMED and start + size > len(data)
    return False


def _ends_its_stream(data: bytes) -> bool:
    start, ended = 0, False
    while data.startswith(b"OggS", start) and start + 27 <= len(data):
        table = start + 27 + data[start + 26]
        ended = bool(data[start + 5] & 4)
        start = table + sum(data[start + 27 : table])
    return ended and start <= len(data)


def mp3_states_its_length(data: bytes) -> bool:
    """Whether the first frame is a Xing or Info frame. Otherwise the length is an estimate."""
    tag = sum(byte << 7 * (3 - i) for i, byte in enumerate(data[6:10])) + 10
    first = data[tag if data.startswith(b"ID3") else 0 :][:64]
    return b"Xing" in first or b"Info" in first


def _extension(data: bytes | bytearray) -> slice | None:
    for name, start, size in _chunks(data):
        if name == b"fmt " and size >= 40 and data[start : start + 2] == _EXTENSIBLE:
            return slice(start + 18, start + 40)
    return None


def speaker_layout(data: bytes) -> bytes:
    """The valid bits, channel mask and sub-format of an extensible WAV file; otherwise nothing."""
    return data[where] if (where := _extension(data)) else b""


def with_speaker_layout(data: bytes, layout: bytes) -> bytes:
    """The same file with this layout in its header, if it has a place for one."""
    if not layout or (where := _extension(data)) is None:
        return data
    return data[: where.start] + layout + data[where.stop :]
