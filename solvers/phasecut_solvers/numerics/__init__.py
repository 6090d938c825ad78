"""Linear algebra: dense helpers, proofs of definiteness, and spectra."""

from .cliques import NO_PARENT, Clique, clique_tree, elimination_flops, merged
from .cones import KINDS, Cone, flat_row
from .coupling import Coupling
from .equations import CANCELLED, Projector, redundancy
from .layout import Layout, Stack, axis_count
from .linalg import (
    EPSILON,
    Array,
    cholesky,
    cholesky_inverse,
    cholesky_solve,
    conjugate_gradients,
    frozen,
    gram_spectrum,
    hermitian_part,
    inner,
    phases,
    psd_factor,
    row_inner,
    unit_rows,
)
from .program import ConeProgram, program_from_rows
from .spectra import (
    DENSE_SPECTRUM,
    affords_gram_spectrum,
    affords_lapack,
    is_semidefinite,
    lanczos,
    lowest_eigenvalue,
    lowest_eigenvalues,
    row_sums,
    top_ritz_vector,
)

__all__ = [
    "CANCELLED",
    "DENSE_SPECTRUM",
    "EPSILON",
    "KINDS",
    "NO_PARENT",
    "Array",
    "Clique",
    "Cone",
    "ConeProgram",
    "Coupling",
    "Layout",
    "Projector",
    "Stack",
    "affords_gram_spectrum",
    "affords_lapack",
    "axis_count",
    "cholesky",
    "cholesky_inverse",
    "cholesky_solve",
    "clique_tree",
    "conjugate_gradients",
    "elimination_flops",
    "flat_row",
    "frozen",
    "gram_spectrum",
    "hermitian_part",
    "inner",
    "is_semidefinite",
    "lanczos",
    "lowest_eigenvalue",
    "lowest_eigenvalues",
    "merged",
    "phases",
    "program_from_rows",
    "psd_factor",
    "redundancy",
    "row_inner",
    "row_sums",
    "top_ritz_vector",
    "unit_rows",
]
