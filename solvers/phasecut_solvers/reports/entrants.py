"""The solvers of a comparison or a study: their labels, and which of their stored runs count."""

from collections.abc import Sequence
from typing import TypeGuard

from ..backends import Solver
from ..batches import Row
from ..solving import create, distinguishing_text
from ..support import InputError

#: These say more of the machine than of the solver, so a resumed table tries them again.
TRIED_AGAIN = ("unavailable", "refused", "memory", "crash", "error")

Solvers = Sequence[str | Solver] | str | Solver


def label_of(backend: Solver) -> str:
    """A back end's name with what tells it from its namesakes, as in "bcd:sweeps=100"."""
    return f"{backend.name}:{distinguishing_text(backend)}".removesuffix(":")


def listed(solvers: Solvers) -> list[str | Solver]:
    """One solver or several, as a list."""
    return [solvers] if isinstance(solvers, str | Solver) else list(solvers)


def labels_among(again: Solvers, backends: Sequence[Solver]) -> list[str]:
    """The labels of these solvers, each of which must be one of the back ends."""
    labels = [label_of(backend) for backend in backends]
    wanted = [each if each in labels else label_of(create(each)) for each in listed(again)]
    for label in wanted:
        if label not in labels:
            raise InputError(
                f"again: {label} is none of the solvers; choose from {', '.join(labels)}"
            )
    return [str(label) for label in wanted]


def require_distinct(backends: Sequence[Solver]) -> None:
    """Raise if two back ends would have the same rows in a stored table."""
    names = [label_of(backend) for backend in backends]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"solvers: two are called {name}; give each a name of its own")


def still_stands(stored: Row | None, label: str, again: Sequence[str]) -> TypeGuard[Row]:
    """Whether a solver has a stored run that need not be made again. `again` holds labels."""
    return stored is not None and stored["status"] not in TRIED_AGAIN and label not in again
