"""Problems and solutions on disk."""

from .archive import SOLUTION_FACTS, load, save
from .arrays import MAX_BYTES, MAX_VALUES, npy_bytes, read_npy
from .cells import as_text, is_absent, is_data, is_number
from .matlab import MatFile, new_mat, read_mat
from .sdpa import read_sdpa, write_sdpa
from .sources import PROBLEM_SUFFIXES, SDPA_SUFFIXES, Source, open_source

__all__ = [
    "MAX_BYTES",
    "MAX_VALUES",
    "PROBLEM_SUFFIXES",
    "SDPA_SUFFIXES",
    "SOLUTION_FACTS",
    "MatFile",
    "Source",
    "as_text",
    "is_absent",
    "is_data",
    "is_number",
    "load",
    "new_mat",
    "npy_bytes",
    "open_source",
    "read_mat",
    "read_npy",
    "read_sdpa",
    "save",
    "write_sdpa",
]
