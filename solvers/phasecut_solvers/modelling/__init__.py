"""From a user's CVXPY model to an SDP, and back."""

from .importing import from_cvxpy
from .lifting import lift
from .solve_methods import register_with_cvxpy

__all__ = ["from_cvxpy", "lift", "register_with_cvxpy"]
