"""From a user's CVXPY model to an SDP, and back."""

from .forms import read_model
from .importing import declared_in, from_cvxpy
from .interrupting import OutOfTimeError
from .lifting import lift
from .model_variables import values_by_name
from .solve_methods import cvxpy_solver, register_with_cvxpy
from .squares import SquareConstraints, sum_of_squares
