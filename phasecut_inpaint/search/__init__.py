"""What `auto` adds to the paper: propagation, Gauss-Newton and the posterior mean."""

from .newton import gauss_newton
from .posterior import posterior_mean
from .propagation import DEFAULT_ROUNDS, propagate, search

__all__ = ["DEFAULT_ROUNDS", "gauss_newton", "posterior_mean", "propagate", "search"]
