"""Solve, certify and judge unit-diagonal SDPs: minimise tr(M U) with diag U = 1 and U ⪰ 0.

The names in `__all__` are the public interface. The modules behind them are not.
"""

from .backends import (
    BCD,
    IPM,
    QICS,
    SCS,
    SDPA,
    Clarabel,
    Cvxpy,
    LowRank,
    NativeSCS,
    Solver,
    check_conformance,
    list_solvers,
    solve,
)
from .checks import Tightness, Verdict, round_solution, tightness
from .formats import load, read_sdpa, save, write_sdpa
from .modelling import register_with_cvxpy
from .problems import Answer, Solution, Status, Step, UnitDiagonalSDP
from .reports import Inspection, compare, comparison_figure, inspect
from .support import InputError, TooLargeError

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
    "Inspection",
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
    "compare",
    "comparison_figure",
    "inspect",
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
