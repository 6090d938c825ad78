"""Linear algebra: dense helpers, proofs of definiteness, and spectra."""

from .factorisation import clique_orders
from .linalg import (
    Array,
    cholesky,
    cholesky_inverse,
    cholesky_solve,
    frozen,
    gram_spectrum,
    hermitian_part,
    inner,
    phases,
    psd_factor,
    row_inner,
    unit_rows,
)
from .spectra import (
    DENSE_SPECTRUM,
    affords_gram_spectrum,
    affords_lapack,
    lowest_eigenvalue,
    lowest_eigenvalues,
    row_sums,
    top_ritz_vector,
)

__all__ = [
    "DENSE_SPECTRUM",
    "Array",
    "affords_gram_spectrum",
    "affords_lapack",
    "cholesky",
    "cholesky_inverse",
    "cholesky_solve",
    "clique_orders",
    "frozen",
    "gram_spectrum",
    "hermitian_part",
    "inner",
    "lowest_eigenvalue",
    "lowest_eigenvalues",
    "phases",
    "psd_factor",
    "row_inner",
    "row_sums",
    "top_ritz_vector",
    "unit_rows",
]
