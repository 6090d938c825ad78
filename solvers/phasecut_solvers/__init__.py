"""Solve, certify and judge unit-diagonal SDPs: minimise tr(M U) with diag U = 1 and U ⪰ 0.

The names in `__all__` are the public interface. The modules behind them are not.
"""

from .backends.base import Solver
from .backends.bcd import BCD
from .backends.ipm import IPM
from .backends.lowrank import LowRank
from .backends.qics import QICS
from .backends.scs_native import NativeSCS
from .backends.sdpa import SDPA
from .backends.via_cvxpy import SCS, Clarabel, Cvxpy
from .conformance import check_conformance
from .cvxpy_methods import register_with_cvxpy
from .errors import InputError, TooLargeError
from .problem import UnitDiagonalSDP
from .registry import list_solvers
from .rounding import round_solution
from .sdpa_format import read_sdpa, write_sdpa
from .solution import Answer, Solution, Status, Step
from .solving import solve
from .storage import load, save
from .verdict import Tightness, Verdict, tightness

__all__ = [
    "BCD",
    "IPM",
    "QICS",
    "SCS",
    "SDPA",
    "Answer",
    "Clarabel",
    "Cvxpy",
    "InputError",
    "LowRank",
    "NativeSCS",
    "Solution",
    "Solver",
    "Status",
    "Step",
    "Tightness",
    "TooLargeError",
    "UnitDiagonalSDP",
    "Verdict",
    "check_conformance",
    "list_solvers",
    "load",
    "read_sdpa",
    "register_with_cvxpy",
    "round_solution",
    "save",
    "solve",
    "tightness",
    "write_sdpa",
]
