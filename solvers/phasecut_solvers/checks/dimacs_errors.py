"""The six DIMACS errors of a general SDP, in the units that its data came in.

They are for comparison with the literature (Mittelmann, 2003). No status rests on them, since a
change of units can make them as small or as large as one likes.
"""

import numpy as np

from ..numerics import Array, ConeProgram, Factors, unfactored_part


def general_dimacs_errors(
    program: ConeProgram, x: Array, y: Array, factors: Factors = ()
) -> tuple[float, ...]:
    """Return the six errors of the pair (x, y), in their usual order.

    That is: primal residual, primal cone violation, dual residual, dual cone violation, duality
    gap and complementarity. The slack is z = c - Aᵀy by definition, so the dual residual is only
    what z holds at the free variables, where it should be zero.
    """
    units = program.units
    free = program.columns("free")
    z = program.slack(y)
    primal_value = program.c @ x
    dual_value = program.rhs @ y
    value_size = units.objective + abs(primal_value) + abs(dual_value)
    errors = (
        np.linalg.norm(program.constraints @ x - program.rhs) / units.rhs,
        program.layout.violations(unfactored_part(program, x, factors)).max() / units.rhs,
        np.linalg.norm(z[free]) / units.cost,
        program.layout.violations(z).max() / units.cost,
        (primal_value - dual_value) / value_size,
        x[~free] @ z[~free] / value_size,
    )
    return tuple(float(error) + 0.0 for error in errors)  # adding zero turns -0.0 into 0.0
