"""From a user's CVXPY model to an SDP, and back."""

from .solve_methods import register_with_cvxpy

__all__ = ["register_with_cvxpy"]
