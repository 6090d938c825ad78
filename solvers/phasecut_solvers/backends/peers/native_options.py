"""Options that a peer knows by its own names, such as SDPA's `lambdaStar`.

Each is given to the peer in the type that the peer reads, and is refused if that would change its
value. It replaces what we would have set, except that the shorter of two time limits holds.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import field
from typing import Any, ClassVar

from ...support import InputError, naming, require_positive, writable
from ..back_end import Solver, check_options, installed_version

# The peers keep a whole number in 32 bits.
_LARGEST_WHOLE = 2**31 - 1
_IN_WORDS = {
    float: "a number",
    int: "a whole number of 32 bits",
    bool: "true or false",
    str: "text",
}


def options_field() -> Any:
    """The field `options` of a peer's dataclass. It can be given only by name."""
    return field(default_factory=dict, kw_only=True, hash=False)


def types_of(defaults: Mapping[str, Any]) -> dict[str, type]:
    """The type of each option, as its default shows it."""
    return {name: type(default) for name, default in defaults.items()}


class Peer(Solver):
    """A solver from outside this project, with `options` of its own."""

    tolerance: float
    options: Mapping[str, Any]
    formulation: str | None

    handles_general = True
    #: Its own names for our `tolerance`, for our `max_iterations`, and for its time limit.
    _phasecut_tolerances: tuple[str, ...] = ()
    _phasecut_iterations = ""
    _phasecut_seconds = ""
    #: Its options that name a file to write, each with the values that name none.
    _phasecut_paths: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    #: What pip calls it.
    _phasecut_distribution = ""

    def __post_init__(self) -> None:
        most, default = (getattr(each, "max_iterations", None) for each in (self, type(self)))
        check_options(self.tolerance, most, self.formulation)
        if not isinstance(self.options, Mapping):
            raise InputError(f"options: expected a mapping of names, got {self.options!r}")
        if self._phasecut_iterations in self.options and most != default:
            raise InputError(
                f"solver: give max_iterations or {self._phasecut_iterations}, not both"
            )
        if self._phasecut_seconds in self.options:
            name = self._phasecut_seconds
            require_positive(f"solver: {self.name}'s {name}", self.options[name])
        if self.options and not self.unavailable():
            self._phasecut_settings()

    def _phasecut_types(self) -> Mapping[str, type]:
        """The type of each of its own options, or nothing if it alone can tell."""
        return {}

    def _phasecut_settings(self, seconds: float = math.inf) -> dict[str, Any]:
        """What it is told for a run of so many seconds, in its own names."""
        settings: dict[str, Any] = dict.fromkeys(self._phasecut_tolerances, float(self.tolerance))
        if self._phasecut_iterations:
            most = int(getattr(self, "max_iterations", _LARGEST_WHOLE))
            settings[self._phasecut_iterations] = min(most, _LARGEST_WHOLE)
        types = self._phasecut_types() if self.options else {}
        for name, value in self.options.items():
            if types and name not in types:
                raise InputError(
                    f"solver: {self.name} has no option {name!r}; choose from tolerance, "
                    f"max_iterations, formulation, or its own: {', '.join(sorted(types))}"
                )
            settings[name] = _as_type(f"{self.name}'s {name}", value, types.get(name, object))
            if name in self._phasecut_paths and value not in self._phasecut_paths[name]:
                with naming(f"solver: {self.name}'s {name}"):
                    _require_writable(value)
        seconds = min(seconds, settings.pop(self._phasecut_seconds, math.inf))
        if self._phasecut_seconds and math.isfinite(seconds):
            settings[self._phasecut_seconds] = seconds
        return settings

    def _phasecut_changes_for(self, fallback: Mapping[str, Any]) -> Mapping[str, Any] | None:
        """A peer's fallbacks are among its own options."""
        is_free = self.options.keys().isdisjoint(fallback)
        return {"options": {**self.options, **fallback}} if is_free else None

    def _phasecut_version(self) -> str:
        return self._phasecut_stated_version or installed_version(self._phasecut_distribution)


def _require_writable(path: str) -> None:
    """Open the file as the peer will, since a peer that cannot goes on without it."""
    try:
        target = writable(path)
        is_new = not target.exists()
        open(path, "a").close()
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror})") from None
    if is_new:
        target.unlink(missing_ok=True)


def _as_type(name: str, value: Any, kind: type) -> Any:
    """The same value in this type. A NaN equals nothing, so it is refused too."""
    if kind not in _IN_WORDS:
        return value
    with suppress(TypeError, ValueError, OverflowError):
        if kind(value) == value and (kind is not int or abs(value) <= _LARGEST_WHOLE):
            return kind(value)
    raise InputError(f"solver: {name} must be {_IN_WORDS[kind]}, got {value!r}")
