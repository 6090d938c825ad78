"""What an SDP can stand for, and how its matrix is rounded to a point of that problem."""

from .ansatz import Ansatz, Hypothesis, Slot, identity_of, monomials_in
from .boxes import box_of, implied_limits, rescaling, to_unit_box
from .extraction import MomentMatrix
from .first_order import FirstOrder
from .grouping import Size, lifted_coordinates, linked, require_solvable, size_at_order
from .higher_order import HigherOrder
from .interface import SIDES, Relaxation, ReportExtras
from .lifted import Lifted
from .lifted_matrix import LiftedMatrix
from .local_search import refined, refined_phases
from .lookup import as_first_order, relaxation_of, relaxation_to_round, round_solution
from .provenance import Provenance
from .quadratic import Quadratic, non_hermitian_part, rows_of_forms
from .readable import ReadableLift
from .shor import Cuts, shor_relaxation
from .smooth_search import local_minimum
from .stored_arrays import stored_part
from .strengthening import with_box_products
from .thin_factors import ROUNDINGS, Rounding
from .unit_vectors import Cut, UnitVectors
from .unrelaxed import EQUATION, IN_CONE, INEQUALITY, Placement, Polynomial, Unrelaxed
from .written import Written
