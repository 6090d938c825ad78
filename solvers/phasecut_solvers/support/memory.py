"""How much memory is free, and the refusal of work that cannot fit."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import numpy as np
import psutil

from .errors import TooLargeError

#: The files that hold the root cgroup's limit, in versions 2 and 1.
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_MEMBERSHIP = "/proc/self/cgroup"
# Beside each limit: the file of its usage, and the part of that which is a cache that can go.
_USAGE = {
    "memory.max": ("memory.current", "inactive_file"),
    "memory.limit_in_bytes": ("memory.usage_in_bytes", "total_inactive_file"),
}
# Less than this is taken for granted, to spare small problems the look-up.
_ALWAYS_AVAILABLE_BYTES = 1e8
# This holds the arrays of one step on a matrix of order 500, beyond which arithmetic rules.
_KEPT_BYTES = 2**24


def available_memory() -> float:
    """Bytes that a solve can take: what is free on the machine, and in each enclosing cgroup."""
    available = float(psutil.virtual_memory().available)
    for limit in _cgroup_limits():
        with suppress(OSError, ValueError):  # no such cgroup, or a limit of "max"
            unused = float(limit.read_text()) - _in_use(limit)
            available = min(available, max(unused, 0.0))
    return available


def _cgroup_limits() -> Iterator[Path]:
    """Yield the files that may hold a memory limit, of this process's cgroup or one around it.

    A cgroup (control group) is how Linux limits the resources of a container or a batch job.
    """
    groups = {Path()}
    with suppress(OSError):
        for line in Path(_MEMBERSHIP).read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                innermost = Path(group.lstrip("/"))
                groups |= {innermost, *innermost.parents}
    for root_limit in map(Path, _CONTAINER_LIMITS):
        for folder in groups:
            yield root_limit.parent / folder / root_limit.name


def _in_use(limit: Path) -> float:
    """Return the bytes that count against this limit, less the file cache that can be given up."""
    usage, cache = _USAGE[limit.name]
    used = 0.0
    with suppress(OSError, ValueError):
        used = float(limit.with_name(usage).read_text())
        lines = limit.with_name("memory.stat").read_text().splitlines()
        statistics = dict(line.split() for line in lines)  # each line is a name and a number
        used -= float(statistics.get(cache, 0))
    return used


def fits(needed: float) -> bool:
    """Whether this many bytes are available."""
    return needed <= _ALWAYS_AVAILABLE_BYTES or needed <= available_memory()


def require_bytes(needed: float, subject: str, advice: str) -> None:
    """Raise `TooLargeError` if `needed` exceeds the memory available."""
    if not fits(needed):
        raise TooLargeError(
            f"{subject} would need about {in_words(needed)} of memory, "
            f"and {in_words(available_memory())} is available. {advice}"
        )


def keep_freed_memory() -> None:
    """Let each step of a solve reuse the pages of the last, and not ask the system for new ones.

    The C library of Linux keeps up to twice the largest block that was ever freed, so we free one.
    It is never written to, and costs nothing. That saves a fifth of a short solve.
    """
    np.empty(_KEPT_BYTES, np.uint8)


def in_words(count: float) -> str:
    """A number of bytes, in MB or GB."""
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"


def forget_cached(value: object) -> None:
    """Free an object's cached properties, except plain numbers. They are computed again on use."""
    for name, held in list(vars(value).items()):
        is_cached = isinstance(getattr(type(value), name, None), cached_property)
        if is_cached and not isinstance(held, int | float):
            del vars(value)[name]
