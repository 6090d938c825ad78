"""The back ends, their interface and registry, and `solve`."""

from .base import Solver, missing_package
from .bcd import BCD
from .conformance import check_conformance
from .ipm import IPM
from .lowrank import LowRank
from .peers import QICS, SCS, SDPA, Clarabel, Cvxpy, NativeSCS
from .registry import create, installed_names, list_solvers, resolve
from .solving import admit, check, solve, timed_run

__all__ = [
    "BCD",
    "IPM",
    "QICS",
    "SCS",
    "SDPA",
    "Clarabel",
    "Cvxpy",
    "LowRank",
    "NativeSCS",
    "Solver",
    "admit",
    "check",
    "check_conformance",
    "create",
    "installed_names",
    "list_solvers",
    "missing_package",
    "resolve",
    "solve",
    "timed_run",
]
