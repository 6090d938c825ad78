"""Who is watching the solve in this thread: a verbose log, and a progress line."""

import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

# A solve that takes longer than this many seconds shows a line, and renews it so often.
_QUIET_SECONDS, _RENEWAL_SECONDS = 3.0, 0.5

#: The seconds and the error at each step of a run.
Course = Sequence[tuple[float, float]]
#: From a run's seconds and its course, whether to leave it now.
LeavingRule = Callable[[float, Course], bool]


class Watcher(NamedTuple):
    """Where a running solve reports its progress.

    Attributes
    ----------
    verbose : bool
        Whether to print the iteration log.
    on_gap : callable or None
        Called with the duality gap as the solver iterates.
    on_news : callable or None
        Called with a line of text about a long step, such as a search.
    leaves : callable or None
        Says when a back end is to stop before its time is up.
    """

    verbose: bool = False
    on_gap: Callable[[float], None] | None = None
    on_news: Callable[[str], None] | None = None
    leaves: LeavingRule | None = None
    #: What a unit of the running solver's objective is worth to the caller; NaN if that varies.
    worth: float = 1.0


_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


def watcher() -> Watcher:
    """Return the watcher of this thread, or a silent one if none has been set."""
    return _watcher.get() or Watcher()


@contextmanager
def watching(**changes: Any) -> Iterator[None]:
    """Change these fields of the watcher within the block."""
    token = _watcher.set(watcher()._replace(**changes))
    try:
        yield
    finally:
        _watcher.reset(token)


def tell(news: str) -> None:
    """Report on a long step, to the log and to the progress line."""
    current = watcher()
    if current.verbose:
        print(news, flush=True)  # noqa: T201
    if current.on_news is not None:
        current.on_news(news)


@contextmanager
def progress_if_long() -> Iterator[None]:
    """On a terminal, show what a long solve is doing, unless someone is watching it already."""
    current = watcher()
    if (
        current.verbose
        or current.on_gap
        or current.on_news
        or not (sys.stderr and sys.stderr.isatty())
    ):
        yield
        return
    began, is_over = time.perf_counter(), threading.Event()
    latest = {"solver": "", "error": ""}

    def show() -> None:
        wait, width = _QUIET_SECONDS, 0
        while not is_over.wait(wait):
            line = f"solving for {time.perf_counter() - began:.0f} s{''.join(latest.values())}"
            wait, width = _RENEWAL_SECONDS, max(width, len(line))
            print(f"\r{line:<{width}}", end="", file=sys.stderr, flush=True)  # noqa: T201
        if width:
            print(f"\r{'':<{width}}\r", end="", file=sys.stderr, flush=True)  # noqa: T201

    def on_news(news: str) -> None:
        subject = news.partition(":")[0]
        if subject != "presolve":
            latest.update(solver=f", {subject:.40}", error="")

    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    try:
        with watching(
            on_news=on_news, on_gap=lambda gap: latest.update(error=f", error {gap:.0e}")
        ):
            yield
    finally:
        is_over.set()
        thread.join()
