"""The back ends, their interface and registry, and `solve`."""

from .base import Solver, missing_package
from .bcd import BCD
from .choosing import Attempt, Auto, Choice, in_turn
from .conformance import check_conformance
from .ipm import (
    IPM,
    Iterate,
    Lengths,
    NewtonSystem,
    Pace,
    advance,
    central_path,
    feasible_iterate,
    step_to_boundary,
)
from .lowrank import LowRank
from .peers import CSDP, QICS, SCS, SDPA, Clarabel, Cvxpy, NativeSCS
from .registry import (
    aimed_at,
    configured,
    create,
    distinguishing_text,
    installed_names,
    list_solvers,
    options_text,
    resolve,
    split_solvers,
)
from .running import Run, check, timed_run
from .solving import (
    admit,
    blas_of,
    fallbacks_of,
    formulation_of,
    load_for,
    read_out,
    solve,
    unsolved,
    warm_up,
)

__all__ = [
    "BCD",
    "CSDP",
    "IPM",
    "QICS",
    "SCS",
    "SDPA",
    "Attempt",
    "Auto",
    "Choice",
    "Clarabel",
    "Cvxpy",
    "Iterate",
    "Lengths",
    "LowRank",
    "NativeSCS",
    "NewtonSystem",
    "Pace",
    "Run",
    "Solver",
    "admit",
    "advance",
    "aimed_at",
    "blas_of",
    "central_path",
    "check",
    "check_conformance",
    "configured",
    "create",
    "distinguishing_text",
    "fallbacks_of",
    "feasible_iterate",
    "formulation_of",
    "in_turn",
    "installed_names",
    "list_solvers",
    "load_for",
    "missing_package",
    "options_text",
    "read_out",
    "resolve",
    "solve",
    "split_solvers",
    "step_to_boundary",
    "timed_run",
    "unsolved",
    "warm_up",
]
