"""What knows no mathematics: errors, the clock, memory, processes, files and tables of facts."""

from . import clock
from .blas import blas_of_program, loaded_blas
from .display import Details, counted, html_folded, html_table, text_table
from .errors import (
    InputError,
    TooLargeError,
    UnsupportedError,
    numbers,
    real_vector,
    require_choice,
    require_count,
    require_flag,
    require_positive,
)
from .fileio import (
    PathLike,
    atomic,
    decoded,
    naming,
    read_bytes,
    read_lines,
    readable,
    rehearsal,
    text_lines,
    writable,
)
from .isolation import Outcome, Sandbox, descendants, kill_all, peak_resident_size
from .jit import LANES, compiled, is_quick_to_load
from .memory import (
    available_memory,
    fits,
    forget_cached,
    in_words,
    keep_freed_memory,
    require_bytes,
)
from .process import (
    all_threads,
    is_interruption,
    one_thread,
    output_to,
    quiet_peers,
    thread_count,
    threads_for,
)
from .watching import Course, LeavingRule, progress_if_long, tell, watcher, watching
