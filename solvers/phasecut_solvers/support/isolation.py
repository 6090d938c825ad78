"""Call a function in a child process, so that a hang, crash or memory blow-up is a result.

The library execnet starts the child and carries the messages. Each reply is a kind, a content and
the child's peak memory. The kinds are "started", then any number of "gap" with a duality gap, and
last "value", "error" or "memory".
"""

import math
import os
import pickle
import shlex
import shutil
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self

import cloudpickle
import execnet
import psutil

from .process import flush_output
from .watching import watcher, watching

Failure = Literal["timeout", "memory", "crash", "error"]

# How long the parent waits for a reply before it looks at the child's time and memory again.
_POLL_SECONDS = 0.02
# The child's own processes are listed, and its duality gap is reported, once in this time.
_REPORT_SECONDS = 0.2
# How long the child may take to import its modules and unpack a request.
_START_UP_SECONDS = 120.0
# How much of the end of its log is quoted when a child crashes.
_QUOTED_CHARACTERS = 200
_LIBRARIES_WITH_THREADS = ("OPENBLAS", "OMP", "MKL", "NUMBA", "RAYON")
# What the child runs. Its output goes to the log, before any start-up code can print.
_PROGRAM = f"""
import os, signal, site, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)  # after Ctrl-C, the parent stops it
channel.send(os.getpid())
sys.path[:], environment, log = channel.receive()
os.environ.update(environment)
os.dup2(os.open(log, os.O_WRONLY), 1)
os.dup2(1, 2)
site.main()
from {__name__} import serve
serve(channel)
"""


@dataclass(frozen=True)
class Outcome:
    """What became of a call. `memory` is the growth of the child's peak resident size, in bytes."""

    value: Any
    failure: Failure | None
    message: str
    seconds: float
    memory: float


class _Child:
    """A process that imports from the same path as we do."""

    def __init__(self, threads: int | None) -> None:
        # A child that is killed cannot clean up, so it gets a temporary folder that we remove.
        self.scratch = tempfile.mkdtemp(prefix="phasecut-")
        self.log = Path(self.scratch, "log")
        self.log.touch()
        self.printed = 0
        environment = {"TMPDIR": self.scratch}
        if threads is not None:
            names = [f"{library}_NUM_THREADS" for library in _LIBRARIES_WITH_THREADS]
            environment |= dict.fromkeys([*names, "VECLIB_MAXIMUM_THREADS"], str(threads))
        how = execnet.XSpec("popen//execmodel=main_thread_only")
        how.python = shlex.join([sys.executable, "-P", "-S"])
        self.group = execnet.Group([how])
        self.channel = self.group[0].remote_exec(_PROGRAM)
        self.process = psutil.Process(self.channel.receive())
        self.channel.send(([*map(os.path.abspath, sys.path)], environment, str(self.log)))

    def output(self) -> str:
        """All that it has printed. Another thread may have closed it, and then that is nothing."""
        with suppress(OSError):
            return self.log.read_text(errors="replace")
        return ""

    def last_words(self) -> str:
        """Describe a crash by the exit code, and the end of its output or of a `.log` it left."""
        code, text = None, self.output()
        with suppress(psutil.Error):
            code = self.process.wait(_REPORT_SECONDS)
        with suppress(OSError):
            text += "".join(p.read_text(errors="replace") for p in Path(self.scratch).glob("*.log"))
        return f"exit code {code} {text.strip()[-_QUOTED_CHARACTERS:]}".strip()


class Sandbox:
    """A child process that serves calls one at a time, and is replaced when one fails.

    It contains accidents, not attacks. Functions travel by cloudpickle, so a class defined in a
    notebook works, and a script needs no `__main__` guard.
    """

    def __init__(self, threads: int | None = None) -> None:
        self._threads = threads
        self._child: _Child | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Stop the child and its descendants, and remove their temporary files."""
        child, self._child = self._child, None
        if child is not None:
            kill_all([*descendants(child.process), child.process])
            child.group.terminate(timeout=_REPORT_SECONDS)
            shutil.rmtree(child.scratch, ignore_errors=True)

    def call(
        self,
        function: Callable[..., Any],
        *arguments: Any,
        time_limit: float = math.inf,
        memory_limit: float = math.inf,
        deadline: float = math.inf,
    ) -> Outcome:
        """Run `function(*arguments)`.

        `time_limit` counts from when the child has imported and unpacked, and `deadline` from now.
        """
        end = time.perf_counter() + deadline
        is_watched = watcher().on_gap is not None
        try:
            request = cloudpickle.dumps((function, arguments, watcher().verbose, is_watched))
        except (TypeError, pickle.PicklingError) as error:  # such as a lock or an open file
            message = f"it cannot be sent to a process of its own: {error}"
            return Outcome(None, "error", message, 0.0, 0.0)
        child = self._child = self._child or _Child(self._threads)
        try:
            with suppress(OSError):  # the wait reports a dead child
                child.channel.send(request)
            outcome = _outcome(child, time_limit, memory_limit, end)
        except BaseException:
            self.close()
            raise
        if outcome.failure not in (None, "error"):
            self.close()
        return outcome


def _outcome(child: _Child, seconds: float, memory: float, end: float) -> Outcome:
    """Read the child's replies until its call ends or passes a limit.

    `seconds` and `memory` count from the reply "started". `end` is a reading of the clock.
    """
    start = listed = time.perf_counter()
    deadline = start + _START_UP_SECONDS
    baseline, growth = math.inf, 0.0  # no growth counts before the call has started
    processes = [child.process]
    while True:
        try:
            kind, content, peak = child.channel.receive(_POLL_SECONDS)
        except execnet.TimeoutError:
            kind, content, peak = "waiting", None, 0.0
        except EOFError:
            kind, content, peak = "crash", child.last_words(), 0.0
        except execnet.RemoteError as error:  # such as a panic in Rust
            kind, content, peak = "crash", str(error).strip().splitlines()[-1], 0.0
        now = time.perf_counter()
        if watcher().verbose and (fresh := child.output()[child.printed :]):
            child.printed += len(fresh)
            print(fresh, end="", flush=True)  # noqa: T201
        if kind == "started":
            start, deadline, baseline = now, now + seconds, peak
        if kind == "gap" and (on_gap := watcher().on_gap):
            on_gap(content)
        if now > listed + _REPORT_SECONDS:  # a solver may be a program of its own
            processes, listed = [child.process, *descendants(child.process)], now
        with suppress(psutil.Error):
            peak = peak or sum(each.memory_info().rss for each in processes)
        growth = max(growth, peak - baseline)

        if kind == "value":
            try:
                return Outcome(pickle.loads(content), None, "", now - start, growth)
            except Exception as error:
                kind, content = "error", f"the reply cannot be unpickled: {error!r}"
        elif kind in ("waiting", "gap") and growth > memory:
            kind, content = "memory", f"stopped above {memory / 1e6:.0f} MB"
        elif kind in ("waiting", "gap") and now > min(deadline, end):
            kind, content = "timeout", f"stopped after {now - start:.1f} s"
        if kind not in ("waiting", "gap", "started"):
            return Outcome(None, kind, content, now - start, growth)


def peak_resident_size() -> float:
    """The peak resident size of this process in bytes on Linux; elsewhere, the present one."""
    with suppress(OSError, IndexError):
        status = Path("/proc/self/status").read_text()
        kilobytes = status.split("VmHWM:")[1].split()[0]
        return 1024.0 * int(kilobytes)
    return float(psutil.Process().memory_info().rss)


def descendants(process: psutil.Process) -> list[psutil.Process]:
    """Every process that this one has started, directly or not."""
    with suppress(psutil.Error):
        return process.children(recursive=True)
    return []


def kill_all(processes: list[psutil.Process]) -> None:
    """Kill those of these processes that are still there."""
    for process in processes:
        with suppress(psutil.Error):
            process.kill()


def _end_with_the_parent(channel: execnet.Channel, scratch: str) -> None:
    """Wait in the child until its parent has gone, and then clean up as the parent would have."""
    with suppress(EOFError):
        channel.waitclose()
    kill_all(descendants(psutil.Process()))
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(1)


def serve(channel: execnet.Channel) -> None:
    """Run in the child: answer requests one at a time, until the parent has gone."""
    threading.Thread(target=_end_with_the_parent, args=(channel, os.environ["TMPDIR"])).start()
    last_report = -math.inf

    def reply(kind: str, content: Any = None) -> None:
        channel.send((kind, content, peak_resident_size()))

    def report_duality_gap(gap: float) -> None:
        nonlocal last_report
        if time.perf_counter() > last_report + _REPORT_SECONDS:
            last_report = time.perf_counter()
            reply("gap", float(gap))

    for request in channel:
        try:
            function, arguments, verbose, is_watched = pickle.loads(request)
            with suppress(OSError):
                Path("/proc/self/clear_refs").write_text("5")  # resets the peak, on Linux
            reply("started")
            with watching(verbose=verbose, on_gap=report_duality_gap if is_watched else None):
                value = function(*arguments)
            flush_output()
            peak = peak_resident_size()  # before the reply takes memory of its own
            channel.send(("value", cloudpickle.dumps(value), peak))
        except (Exception, SystemExit) as error:
            kind = "memory" if isinstance(error, MemoryError) else "error"
            reply(kind, f"{type(error).__name__}: {error}")
