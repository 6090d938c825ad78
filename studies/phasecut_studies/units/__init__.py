"""Problems with known answers, in disguises that must not change those answers."""

from .comparing import FAULTS, SETTLED, Judgement, contradicts_exact_arithmetic, judge
from .disguised_cases import Case, exact_sample, families, general_solvers, sample
from .exact import fractions, projected
