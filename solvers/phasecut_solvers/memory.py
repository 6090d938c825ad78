"""Refuse a solve that cannot fit, before it starts."""

from contextlib import suppress
from pathlib import Path

import psutil

from .backends.base import Solver
from .backends.ipm import IPM
from .backends.lowrank import LowRank
from .errors import TooLargeError
from .problem import UnitDiagonalSDP

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_memory() -> float:
    """Bytes that a solve can take: what is free, within a container's limit if there is one."""
    available = float(psutil.virtual_memory().available)
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            available = min(available, float(Path(path).read_text()))
    return available


def require_bytes(needed: float, subject: str, advice: str) -> None:
    """Raise `TooLargeError` if `needed` exceeds the memory available."""
    if needed > 1e8 and needed > (available := available_memory()):
        raise TooLargeError(
            f"{subject} would need about {_size(needed)} of memory, "
            f"and {_size(available)} is available. {advice}"
        )


def require_room(sdp: UnitDiagonalSDP, backend: Solver) -> None:
    """Raise `TooLargeError` if the back end's estimate exceeds the memory available."""
    if (needed := backend.memory(sdp)) <= 1e8:
        return
    advice = "No back end fits; use a smaller problem."
    for other in (LowRank(), IPM()):
        if other.memory(sdp) <= available_memory():
            advice = f"Use solver '{other.name}', which needs {_size(other.memory(sdp))}."
    require_bytes(needed, f"solver: {backend.name}, on this problem of size {sdp.size},", advice)


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"
