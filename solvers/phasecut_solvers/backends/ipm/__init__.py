"""Our interior-point method: one loop in `path`, and a Newton system for each kind of problem."""

from .digit_effort import DIGITS_OF_DOUBLES, LONGEST_RUN, duration_in_words, seconds_in_digits
from .interior_point import IPM, proof_in_digits
from .path import ROUGH_ERROR, Iterate, Lengths, NewtonSystem, Pace, central_path, feasible_iterate
from .steps import advance, step_to_boundary
