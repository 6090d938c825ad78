"""What `auto` adds to the paper: Douglas-Rachford, propagation, Gauss-Newton and the posterior."""

from .newton import gauss_newton
from .posterior import posterior_mean
from .reflections import douglas_rachford
from .rounds import Search, propagate

__all__ = ["Search", "douglas_rachford", "gauss_newton", "posterior_mean", "propagate"]
