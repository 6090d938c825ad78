"""Run an outside program within a time limit, and leave none of its processes behind."""

import os
import subprocess
import threading
from contextlib import suppress
from pathlib import Path
from typing import IO, NamedTuple

import psutil

from ...support import descendants, kill_all, watcher

# Only so many of the last bytes of its output are kept, however much it prints.
_BYTES_KEPT = 2**16
# A process that has escaped us may hold the output open, so we wait only so long for its end.
_SECONDS_FOR_OUTPUT = 0.2
_SIGKILL = 9


class Ending(NamedTuple):
    """How a program ended, and the last of what it printed. `code` is None if we stopped it."""

    code: int | None
    output: str

    @property
    def fault(self) -> str:
        """Its exit code in words, or nothing if that is 0."""
        if name := getattr(self.code, "name", ""):  # psutil names what has killed a process
            return f"it was killed by {name}"
        return f"it ended with exit code {self.code}" if self.code else ""


def launch(words: list[str], folder: Path | None, seconds: float) -> Ending:
    """Run a command, with no shell, in this folder or else in the current one."""
    process = psutil.Popen(
        words,
        cwd=folder,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        bufsize=0,
        start_new_session=True,
    )
    output = bytearray()
    is_late = threading.Event()

    def stop_at_the_limit() -> None:
        is_late.set()
        _stop(process)

    # A wait with a timeout would poll, and so add up to 50 ms to the program's time.
    timer = threading.Timer(min(seconds, threading.TIMEOUT_MAX), stop_at_the_limit)
    arguments = process.stdout, output, watcher().verbose
    listener = threading.Thread(target=_listen, args=arguments, daemon=True)
    try:
        listener.start()
        timer.start()
        code = process.wait()
    finally:  # also after Ctrl-C, which does not reach another session
        timer.cancel()
        _stop(process)
        process.wait()
    listener.join(_SECONDS_FOR_OUTPUT)
    return Ending(None if is_late.is_set() else code, bytes(output).decode(errors="replace"))


def _listen(stream: IO[bytes], output: bytearray, is_verbose: bool) -> None:
    """Keep the end of what a program prints, and pass all of it on to a verbose log."""
    with stream:
        while piece := stream.read(_BYTES_KEPT):
            output += piece
            del output[:-_BYTES_KEPT]
            if is_verbose:
                print(piece.decode(errors="replace"), end="", flush=True)  # noqa: T201


def _stop(process: psutil.Popen) -> None:
    """Kill its descendants, which may have left its group, and its group, which holds orphans."""
    family = [process, *descendants(process)] if process.returncode is None else []
    if os.name == "posix":
        with suppress(OSError):
            os.killpg(process.pid, _SIGKILL)
    kill_all(family)
