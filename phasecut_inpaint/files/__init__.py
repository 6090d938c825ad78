"""Reading and writing the files that users have."""

from .audio import FORMATS, LOSSY, read_audio
from .recording import ARRAY_SUFFIXES, SUFFIXES, Recording, read_recording, suffix_of
from .spans import parse_span

__all__ = [
    "ARRAY_SUFFIXES",
    "FORMATS",
    "LOSSY",
    "SUFFIXES",
    "Recording",
    "parse_span",
    "read_audio",
    "read_recording",
    "suffix_of",
]
