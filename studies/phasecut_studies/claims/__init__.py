"""Ill-conditioned and ill-posed problems whose answers are known exactly, and a judge of claims."""

from .cases import FAMILIES, ExactCase, sample
from .collecting import claims_of
from .judging import FAULTS, false_claims
from .published import INFEASIBLE, from_file, known_of, read_minlplib
from .runs import JudgedRun, back_ends, run, runs_of
from .truth import ExactTruth, KnownProblem, Range
