"""One time limit for everything that a call does, however deep.

A limit sets two deadlines. Iterations stop at the first, the limit itself. Finishing and checking
may go on to the second, which is placed so that the call returns within 1.5 × limit + 2 s. A step
that cannot be interrupted asks beforehand whether it can be afforded.
"""

import math
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache

import numpy as np

_deadlines: ContextVar[tuple[float, float]] = ContextVar("deadlines", default=(math.inf, math.inf))


@contextmanager
def limited(seconds: float | None, finish: float | None = None) -> Iterator[None]:
    """Limit the block, in this thread, to `seconds` of work, and to `finish` seconds in all.

    An enclosing limit still holds.
    """
    seconds = math.inf if seconds is None else seconds
    finish = 1.4 * seconds + 1.4 if finish is None else finish
    now, (work, end) = time.perf_counter(), _deadlines.get()
    token = _deadlines.set((min(work, now + seconds), min(end, now + finish)))
    try:
        yield
    finally:
        _deadlines.reset(token)


@contextmanager
def overtime() -> Iterator[None]:
    """Let a finishing step iterate past the limit, for up to half of the time that is spare."""
    (work, end), now = _deadlines.get(), time.perf_counter()
    token = _deadlines.set((max(work, (now + end) / 2), end))
    try:
        yield
    finally:
        _deadlines.reset(token)


def share(parts: int) -> AbstractContextManager[None]:
    """Limit the block to one of so many equal shares of what is left."""
    return limited(remaining() / parts, spare() / parts)


def remaining() -> float:
    """Seconds left for iterating. Negative once the limit has passed."""
    return _deadlines.get()[0] - time.perf_counter()


def limit_left() -> float | None:
    """What remains, as a `time_limit` to hand on: None if there is none, and never zero."""
    return None if math.isinf(left := remaining()) else max(left, 1e-3)


def expired() -> bool:
    """Whether iterations must stop."""
    return remaining() <= 0


def spare() -> float:
    """Seconds left for finishing and checking."""
    return _deadlines.get()[1] - time.perf_counter()


def affords(flops: float) -> bool:
    """Whether this much dense arithmetic can be finished in time."""
    return math.isinf(left := spare()) or seconds_for(flops) < left


def seconds_for(flops: float) -> float:
    """A cautious estimate of what this much dense arithmetic takes here."""
    return flops / _rate()


@cache
def _rate() -> float:
    """Flops a second: half those of a matrix product, as factorisations are slower."""
    matrix, best = np.ones((200, 200)), math.inf
    for _ in range(5):
        began = time.perf_counter()
        np.matmul(matrix, matrix)
        best = min(best, time.perf_counter() - began)
    return 200.0**3 / best
