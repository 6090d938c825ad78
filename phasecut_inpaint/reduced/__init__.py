"""The paper's semidefinite program (SDP) as our solvers get it, and a smaller equivalent.

None of this is in the paper. Read the modules in this order:

- `cost` applies the paper's M by the FFT, for any linear measurement.
- `inpainting` says what that SDP relaxes, so that a solution can be rounded and judged.
- `reduced_form` holds the same SDP at order d + 1 for d missing samples, and defines the letters
  that the other modules use. `reduced_formulation` hands it to solvers, and `sdp` joins all four.
- `newton` and `fourier_schur` solve the reduced form by the interior-point method.
- `reduced_slack` proves lower bounds, and `spread` proves that all best fits lie close together.
- `direct_proof` certifies an exact fit without a solve. `error_bound` and `box` prove how far the
  true signal can be from it.
- `sample_limits` and `bounded` add limits on the values of the missing samples.
- `estimate` holds a candidate signal, `as_printed` declares the paper's own model, and
  `band_figure` draws a panel of the report.
"""

from .bounded import BoundedInpainting, bounded_relaxation
from .direct_proof import certify_fit
from .error_bound import Ball, confine
from .estimate import (
    EXACT,
    ROUNDING_LOSS,
    Estimate,
    estimate_from,
    fill_of,
    has_reference,
    is_exact,
)
from .fourier_schur import path_flops
from .inpainting import Inpainting
from .reduced_form import ReducedForm
from .sample_limits import Bounds, Limits, fill_bounds, gap_bounds, within
from .sdp import PhaseCutSDP
