"""Back ends by name: ours, plug-ins, and whatever else CVXPY has installed."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import entry_points

from ..support import InputError
from .base import Solver
from .bcd import BCD
from .ipm import IPM
from .lowrank import LowRank
from .peers import QICS, SCS, SDPA, Clarabel, Cvxpy, NativeSCS, cvxpy_sdp_solvers

ENTRY_POINT_GROUP = "phasecut.solvers"

_BUILT_IN: dict[str, Callable[[], Solver]] = {
    backend.name: backend for backend in (IPM, BCD, LowRank, SCS, NativeSCS, Clarabel, QICS, SDPA)
}


@dataclass(frozen=True)
class SolverInfo:
    """One line of `phasecut solvers`. `problem` says why it cannot run here, or is None."""

    name: str
    summary: str
    handles_complex: bool
    keeps_time: bool
    problem: str | None


def _names() -> list[str]:
    plug_ins = [point.name.lower() for point in entry_points(group=ENTRY_POINT_GROUP)]
    return list(dict.fromkeys([*_BUILT_IN, *plug_ins, *map(str.lower, cvxpy_sdp_solvers())]))


def _by_name(name: str) -> Solver:
    if name in _BUILT_IN:
        return _BUILT_IN[name]()
    for point in entry_points(group=ENTRY_POINT_GROUP):
        if point.name.lower() == name:
            try:
                backend = point.load()()
            except Exception as error:
                raise InputError(f"solver: plug-in {name} failed to load: {error!r}") from error
            if not isinstance(backend, Solver):
                raise InputError(f"solver: plug-in {name} is not a phasecut_solvers.Solver")
            return backend
    if name not in (names := _names()):
        raise InputError(f"solver: unknown name {name!r}; choose from {', '.join(names)}")
    return Cvxpy(name)


def create(solver: str | Solver) -> Solver:
    """The back end that a name or an instance stands for, whether or not it is installed."""
    backend = _by_name(solver.lower()) if isinstance(solver, str) else solver
    if not isinstance(backend, Solver):
        raise InputError(f"solver: expected a name or a Solver instance, got {solver!r}")
    return backend


def resolve(solver: str | Solver) -> Solver:
    """The same back end, once it is known to be ready to run."""
    backend = create(solver)
    if problem := backend.unavailable():
        raise InputError(f"solver: {backend.name} is {problem}")
    return backend


def list_solvers() -> list[SolverInfo]:
    """Every back end that `solve` knows by name, whether or not it is installed."""
    listing = []
    for name in _names():
        try:
            backend = _by_name(name)
        except InputError as error:
            listing.append(SolverInfo(name, "", False, False, str(error)))
            continue
        summary = (type(backend).__doc__ or "").strip().partition("\n")[0]
        abilities = backend.handles_complex, backend.keeps_time
        listing.append(SolverInfo(name, summary, *abilities, backend.unavailable()))
    return listing


def installed_names() -> list[str]:
    """The names of the back ends that can run here."""
    return [info.name for info in list_solvers() if info.problem is None]
