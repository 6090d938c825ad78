"""The back ends, and their interface."""

from .back_end import Solver, missing_package
from .bcd import BCD, sweep
from .hooks import (
    blas_of,
    fallbacks_of,
    formulation_of,
    is_exact,
    load_for,
    longest_step_of,
    require_feasible_size,
    takes_patterns,
    version_of,
    warm_up,
)
from .ipm import (
    DIGITS_OF_DOUBLES,
    IPM,
    LONGEST_RUN,
    ROUGH_ERROR,
    Iterate,
    Lengths,
    NewtonSystem,
    Pace,
    advance,
    central_path,
    duration_in_words,
    feasible_iterate,
    proof_in_digits,
    seconds_in_digits,
    step_to_boundary,
)
from .lowrank import LowRank, has_only_fixed_blocks
from .peers import (
    CSDP,
    QICS,
    SCS,
    SDPA,
    Clarabel,
    Cvxpy,
    NativeSCS,
    Peer,
    Program,
    StandardForm,
    cvxpy_sdp_solvers,
    is_command,
)
