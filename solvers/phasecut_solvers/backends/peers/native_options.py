"""Options that a peer knows by its own names, such as SDPA's `lambdaStar`."""

import copy
from collections.abc import Collection, Mapping
from dataclasses import field
from typing import Any

from ...support import InputError
from ..base import Solver, check_options


def options_field() -> Any:
    """The field `options` of a peer's dataclass. It can be given only by name."""
    return field(default_factory=dict, kw_only=True, hash=False)


class Peer(Solver):
    """A solver from outside this project. Its `options` are passed on to it as they are."""

    options: Mapping[str, Any]
    formulation: str | None

    handles_general = True
    #: Sets of its own options, each of which its manual offers for hard problems.
    _phasecut_fallback_options: tuple[Mapping[str, Any], ...] = ()

    def __post_init__(self) -> None:
        check_options(self.tolerance, getattr(self, "max_iterations", None), self.formulation)
        if not isinstance(self.options, Mapping):
            raise InputError(f"options: expected a mapping of names, got {self.options!r}")
        known = self._phasecut_native_names() if self.options and not self.unavailable() else ()
        for name, value in self.options.items():
            if known and name not in known:
                raise InputError(
                    f"solver: {self.name} has no option {name!r}; choose from tolerance, "
                    f"max_iterations, formulation, or its own: {', '.join(sorted(known))}"
                )
            if known and isinstance(value, str) and not self._phasecut_takes_text(name):
                raise InputError(f"solver: {self.name}'s {name} must be a number, got {value!r}")

    def _phasecut_takes_text(self, name: str) -> bool:
        """Whether this option of its own may be text. If in doubt, the peer itself will tell."""
        return True

    def _phasecut_native_names(self) -> Collection[str]:
        """The names of its own options, or none if it alone can tell."""
        return ()

    def _phasecut_fallbacks(self) -> dict[str, Solver]:
        """A set is left out if the user has chosen any of its options."""
        copies: dict[str, Solver] = {}
        for fallback in self._phasecut_fallback_options:
            if self.options.keys().isdisjoint(fallback):
                other = copy.copy(self)
                object.__setattr__(other, "options", {**self.options, **fallback})  # it is frozen
                copies[",".join(f"{name}={value:g}" for name, value in fallback.items())] = other
        return copies
