"""Cones, the standard form, polynomials, sparse patterns, factorisations and spectra."""

from .cancelling import NOISE, RESIDUE, decimal_places, product, vanishing
from .cliques import NO_PARENT, Clique, clique_tree, merged
from .cones import KINDS, Cone, flat_row, starts_of
from .coupling import Coupling
from .effort import step_flops
from .equations import Projector, redundancy, suspected_repeats
from .factored import (
    Factors,
    closely_factored_part,
    on_patterns,
    unfactored_part,
    whole_blocks,
    whole_vector,
    with_factors,
)
from .factorisation import (
    Unaffordable,
    factorise,
    factorise_if_affordable,
    fills_in,
    is_proved_definite,
)
from .inexact import (
    ROUNDED_UP,
    Inexact,
    accurate_sums,
    enclosed_product,
    entries_of,
    last_bits,
    matrix_with,
    no_errors,
    plain_rounding,
    power_of_two_above,
    quotient,
    root_from_below,
    stacked_rows,
    times,
    two_product,
    two_sum,
)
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
from .monomials import (
    ONE,
    Terms,
    all_products,
    count_monomials,
    degrees_of,
    distinct_rows,
    monomials_up_to,
    padded,
    places_among,
    without_squared_signs,
)
from .named import Monomial, NamedPolynomial, as_tuples, monomial_text, squares_of, substitution
from .pattern import Pattern
from .polynomials import Polynomials
from .program import ConeProgram, program_from_rows, program_of
from .reduction import Chain, Pair, Reduction
from .spectra import (
    DENSE_SPECTRUM,
    affords_gram_spectrum,
    affords_lapack,
    lanczos,
    lowest_eigenvalue,
    lowest_eigenvalues,
    lowest_ritz_pairs,
    lowest_sparse_eigenvalues,
    row_sums,
    semidefinite_within,
    top_ritz_vector,
)
from .thresholds import RANK_MARGIN, are_positive, numerical_rank, rank_threshold
