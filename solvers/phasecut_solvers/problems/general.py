"""The general SDP, which is also the interface that every kind of problem keeps.

A kind with more structure is a subclass in a file of its own. It overrides what it can do better.
The back ends, checks and formats use only the members that are declared here.
"""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from ..numerics import KINDS, Array, Cone, ConeProgram, Pair, frozen, program_from_rows, step_flops
from ..proofs import Status
from ..reductions import Presolved, presolve, presolve_in_cliques, with_patterns
from ..support import UnsupportedError, require_choice, require_positive
from .answer import Answer
from .assembly import assembled
from .certificate import Certificate
from .checking import checked, zero_factors
from .declaring import in_own_sense
from .formulations import FORMULATIONS, DualForm, Formulation, PrimalForm
from .given import Given, GivenFloats
from .origin import Origin

if TYPE_CHECKING:
    import cvxpy as cp

    from ..relaxations import Relaxation
    from .solution import Solution


class Posed(NamedTuple):
    """The problem that a back end is given, and how its answer is to be checked."""

    problem: SDP
    #: The presolve on whose program an answer is checked, unless the problem needs none.
    presolved: Presolved | None = None
    #: Whether `problem` is that program.
    is_presolved: bool = False

    @property
    def summary(self) -> str:
        """What presolve has done to `problem`, in words."""
        return self.presolved.summary if self.presolved and self.is_presolved else ""


class SDP:
    """Minimise Σⱼ ⟨Cⱼ, Xⱼ⟩ subject to Σⱼ ⟨Aᵢⱼ, Xⱼ⟩ = bᵢ (or ≤, ≥) and every Xⱼ ⪰ 0.

    ⟨A, X⟩ is tr(A X). `from_cvxpy` and `read` build one too. If the constraints are X[0, 0] = 1,
    X[1, 1] = 1 and so on, and nothing else, then the result is a `UnitDiagonalSDP`.

    Parameters
    ----------
    cost : matrix, or sequence with one entry per block
        A symmetric or Hermitian matrix, dense or sparse, makes a semidefinite block, which is
        complex if any of its data is. A vector makes a block of non-negative variables.
    constraints : sequence of (A, sense, b)
        A is a matrix, a sequence like `cost` with None for zero, or a mapping from block numbers.
        The sense is "==", "<=" or ">=".
    free : sequence of int
        The numbers of the vector blocks whose variables may have either sign.
    maximize : bool
        `Solution.value` is then the maximum, and `Solution.objective` its negative.
    """

    #: The members that the reference lists, and that later releases keep.
    listed: ClassVar[tuple[str, ...]] = ("size", "is_complex", "scale", "program", "to_cvxpy")

    #: What a report calls `residuals.gap`.
    name_of_the_error: ClassVar = "largest error"
    #: Whether `posed` can give a back end anything but the problem as it stands.
    has_presolve: ClassVar = True
    #: Whether its bounds can be proved only from points inside the cones, which `ipm` may find.
    needs_inner_points: ClassVar = True

    origin = Origin()
    #: How many of the last constraints are inequalities. Their slacks are the last cone.
    inequalities = 0
    #: What `Relaxation.attached_to` has said that it stands for.
    attached_relaxation: Relaxation | None = None
    #: `given`, where `program` alone does not show it, so that an archive must keep it.
    other_given: Given | None = None
    #: What its SDPA file states, where `program` may have other equations for diag U = 1.
    program_as_read: ConeProgram | None = None

    def __init__(
        self,
        cost: Any,
        constraints: Iterable[tuple[Any, str, float]] = (),
        *,
        free: Sequence[int] = (),
        maximize: bool = False,
    ) -> None:
        stated, self._program, self.inequalities = assembled(cost, constraints, free, maximize)
        if self._program.errors is not None:  # some matrix was not quite Hermitian
            self.given = self.other_given = GivenFloats(stated.rows, stated.rhs)
        if maximize:
            self.origin = Origin(source="model", sign=-1.0)
        for kind in SDP.__subclasses__() if type(self) is SDP else ():
            if (special := kind._in_place_of(self)) is not None:
                # `__init__` cannot return another object, so this one turns into it.
                self.__class__, self.__dict__ = kind, vars(special)
                break

    @classmethod
    def _in_place_of(cls, sdp: SDP) -> SDP | None:
        """The problem of this kind whose standard form is that of `sdp` row for row, or None."""
        return None

    def __repr__(self) -> str:
        counts = Counter(self.program.cones[: len(self.names)])
        blocks = []
        for cone, count in counts.items():
            block = f"{cone.kind} {cone.order}"
            blocks.append(block if count == 1 else f"{count} × {block}")
        equalities = len(self.program.rhs) - self.inequalities
        return (
            f"SDP({', '.join(blocks)}; {equalities} equalities, {self.inequalities} inequalities)"
        )

    def __str__(self) -> str:
        return str((self.relaxation and self.relaxation.in_mathematics()) or repr(self))

    def _repr_html_(self) -> str | None:
        outline = self.relaxation and self.relaxation.in_mathematics()
        return outline.as_html() if outline else None

    @property
    def size(self) -> int:
        """The sum of the orders of the semidefinite blocks."""
        return sum(cone.order for cone in self.program.cones if cone.is_matrix)

    @property
    def is_complex(self) -> bool:
        """Whether any block is complex Hermitian."""
        return any(cone.kind == "hermitian" for cone in self.program.cones)

    @property
    def scale(self) -> float:
        """The size that the data suggest for the objective: 1, or less for small data."""
        return self.program.units.objective

    @property
    def program(self) -> ConeProgram:
        """The standard form, minimise cᵀx with A x = b: `cones`, `c`, `constraints` and `rhs`."""
        return self._program

    def to_cvxpy(self, formulation: str = "as-written") -> cp.Problem:
        """The SDP as a plain `cvxpy.Problem`.

        One that came from a model keeps that model's sense and value. Any other is minimised.

        Parameters
        ----------
        formulation : {"as-written", "dual", "rescaled", "reduced"}
            All have the same optimal value. "rescaled" needs a unit-diagonal problem, and
            "reduced" is a smaller form that only some problems offer.
        """
        name = self.chosen_formulation(formulation)
        problem = self.formulations[name].declare(normalised=False).problem
        if self.origin.source == "model" or self.origin.parent is not None:
            return in_own_sense(problem, self.origin)
        return problem

    # What the other folders ask of a problem.

    @property
    def relaxation(self) -> Relaxation | None:
        """What it is known to stand for: a graph's cut, say, or a lifted model."""
        return self.attached_relaxation

    @cached_property
    def given(self) -> Given | None:
        """The user's exact numbers, or None if `program` holds only what we have rounded."""
        program = self.program
        is_exact = program.errors is None or not program.errors.count_nonzero()
        return GivenFloats(program.rows, program.rhs) if is_exact else None

    @property
    def given_floats(self) -> Array:
        """The floats behind `given`, or else those of `program`."""
        return self.given.floats(self.program) if self.given else self.program.table.value.data

    def with_given(self, given: Given | None) -> Self:
        """A copy that knows these exact numbers, or knows that there are none."""
        other = copy.copy(self)
        other.given = other.other_given = given
        return other

    def refusal_by(self, *, handles_general: bool, handles_complex: bool) -> str | None:
        """Why a back end with these abilities cannot take it, or None if it can."""
        if self.is_complex and not handles_complex:
            return "takes real problems only, and this is complex"
        if not handles_general:
            return (
                "takes only problems with diag U = 1, and no bounds, cuts or other constraints; "
                "use ipm or lowrank"
            )
        return None

    @cached_property
    def presolved(self) -> Presolved:
        """Its program after presolve, with whole matrices."""
        return presolve(self.program, self.origin.has_natural_units)

    @cached_property
    def sparse_program(self) -> ConeProgram:
        """Its program with patterns for any large sparse matrices, or else `program` itself."""
        return with_patterns(self.program)

    @cached_property
    def sparse_presolved(self) -> Presolved:
        """Its `sparse_program` after presolve, for a back end that works on factors."""
        if self.sparse_program is self.program:
            return self.presolved
        return presolve(self.sparse_program)

    @cached_property
    def in_cliques(self) -> Presolved | None:
        """Its `sparse_program` after presolve and split into cliques, or None unless that pays."""
        return presolve_in_cliques(self.sparse_program)

    def posed(self, *, takes_patterns: bool, presolve: bool) -> Posed:
        """What a back end is given.

        A large sparse matrix stays whole for one that `takes_patterns`, and works on its factor.
        For any other, presolve splits it into cliques where that pays.
        """
        if takes_patterns:
            presolved = self.sparse_presolved
        else:
            presolved = (self.in_cliques if presolve else None) or self.presolved
        if presolve:
            return self.posed_as(presolved)
        return Posed(SDP.of_program(presolved.original) if takes_patterns else self, presolved)

    def posed_as(self, presolved: Presolved) -> Posed:
        """The program of this presolve, with the inequalities that are left stated as such."""
        program = presolved.program
        last = len(program.cones) - 1
        has_slacks = (
            self.inequalities > 0
            and last > 0
            and program.cones[last].kind == "nonnegative"
            and presolved.original_block(last) == len(self.program.cones) - 1
        )
        problem = SDP.of_program(program, program.cones[last].order if has_slacks else 0)
        return Posed(problem, presolved, is_presolved=True)

    def certify(self, answer: Answer, posed: Posed | None = None) -> tuple[Pair, Certificate]:
        """Return an answer as a pair of this problem, and what it proves. No solver is run.

        By default the answer is to the problem as it stands.
        """
        certificate = Certificate(origin=self.origin, size=self.objective_size)
        program = self.sparse_program
        pair = Pair(None, None)
        if answer.point is not None or Status(answer.status).has_no_optimum:
            _, presolved, is_presolved = posed or Posed(self)
            presolved = presolved or self.presolved
            program = presolved.original
            blank = replace(certificate, size=self.fitted_size(presolved))
            pair, certificate = checked(answer, presolved, blank, is_presolved=is_presolved)
        if pair.x is None:
            pair = pair._replace(x=np.zeros(program.starts[-1]), factors=zero_factors(program))
        if pair.y is None:
            pair = pair._replace(y=np.zeros(len(program.rhs)))
        return pair, certificate

    @property
    def objective_size(self) -> float:
        """The size that the data show for the user's objective, but at most 1."""
        return min(1.0, abs(self.origin.sign) * self.scale)

    def fitted_size(self, presolved: Presolved | None = None) -> float:
        """`objective_size`, or less: the fit of units sees a small one even beside large data."""
        worth = (presolved or self.presolved).axis_worth.max()
        return min(self.objective_size, abs(self.origin.sign) * float(worth))

    def as_kind_of(self, original: SDP) -> SDP:
        """This SDP, which was imported from the original's own model, with what that one knows.

        A general one has other variables than the original, and so stays as it is.
        """
        return self

    def dimacs_errors(self, solution: Solution, answer: Answer) -> tuple[float, ...]:
        """The six errors of the DIMACS challenge, of the answer that became this solution."""
        return solution.dimacs_errors

    def program_at(self, pair: Pair) -> ConeProgram:
        """The program in whose layout a pair of this problem is held."""
        return self.sparse_program if pair.factors else self.program

    @cached_property
    def step_flops(self) -> float:
        """What one interior-point step on its standard form is expected to take."""
        return step_flops(self.program)

    @cached_property
    def matrix_orders(self) -> dict[int, int]:
        """The order of each semidefinite block, by the block's number."""
        return {k: cone.order for k, cone in enumerate(self.program.cones) if cone.is_matrix}

    @property
    def names(self) -> tuple[str, ...]:
        """The names of its blocks. The slacks of inequalities are not counted as one."""
        count = len(self.program.cones)
        if self.inequalities:
            count -= 1
        return self.origin.names or tuple(f"X{number + 1}" for number in range(count))

    @property
    def formulations(self) -> Mapping[str, Formulation]:
        """The ways to state it, by name."""
        data = self.program, self.names, self.inequalities
        return {"as-written": PrimalForm(*data), "dual": DualForm(*data)}

    def chosen_formulation(self, wanted: str | None, *preferred: str) -> str:
        """The name `wanted`, once it is checked; or if that is None, the first preferred one."""
        offered = self.formulations
        if wanted is None:
            return next(name for name in preferred if name in offered)
        require_choice("formulation", wanted, FORMULATIONS)
        if wanted not in offered:
            needed = "a problem with a smaller form" if wanted == "reduced" else "diag U = 1"
            raise UnsupportedError(
                f"formulation: {wanted!r} needs {needed}; this one has {', '.join(offered)}"
            )
        return wanted

    def warm_up_problem(self) -> SDP:
        """A tiny problem of the same kind, on which a back end can load and compile its code."""
        cost = warm_up_cost(self.is_complex)
        return SDP(cost, [(np.eye(len(cost)), "<=", 1.0)])

    def to_arrays(self) -> tuple[str, dict[str, Array]]:
        """Its kind and its data, for an archive."""
        program = self.program
        errors = {}
        if program.errors is not None:
            table = sp.coo_array(program.errors)
            errors = {"errors": table.data, "errors.places": np.array(table.coords)}
        return "general", errors | {
            "cones": np.array([(KINDS.index(cone.kind), cone.order) for cone in program.cones]),
            "rows": program.rows.row,
            "columns": program.rows.col,
            "entries": program.rows.data,
            "rhs": program.rhs,
            "inequalities": np.array(self.inequalities),
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array], size: int) -> SDP:
        """The problem that `to_arrays` stored. Damaged data raise a `ValueError`."""
        cones = [Cone(KINDS[kind], order) for kind, order in arrays["cones"].tolist()]
        rhs = finite(arrays, "rhs")
        entries = finite(arrays, "entries"), (arrays["rows"], arrays["columns"])
        rows = sp.coo_array(entries, (len(rhs) + 1, sum(cone.dimension for cone in cones)))
        program = program_from_rows(cones, rows, rhs)
        if "errors" in arrays:
            errors = finite(arrays, "errors"), tuple(arrays["errors.places"])
            shape = rows.shape[0], rows.shape[1] + 1
            program = replace(program, errors=sp.csr_array(errors, shape))
        return SDP.of_program(program, int(arrays["inequalities"]))

    @staticmethod
    def of_program(program: ConeProgram, inequalities: int = 0) -> SDP:
        """The general SDP with this standard form."""
        sdp = object.__new__(SDP)
        sdp._program = program
        sdp.inequalities = inequalities
        return sdp

    def with_zero_tolerance(self, tolerance: float | None) -> Self:
        """A copy whose solutions have this `zero_tolerance`, or itself if that is None."""
        if tolerance is None:
            return self
        require_positive("zero_tolerance", tolerance, or_zero=True)
        return self.with_origin(replace(self.origin, zero_tolerance=float(tolerance)))

    def with_origin(self, origin: Origin) -> Self:
        """A copy that has another origin, and shares all else."""
        other = copy.copy(self)
        other.origin = origin
        return other


def warm_up_cost(is_complex: bool) -> Array:
    """The cost of a problem that takes no time: the adjacency matrix of a ring of seven nodes."""
    ring = np.roll(np.eye(7), 1, axis=1) * (1 + 1j if is_complex else 1)
    return ring + ring.conj().T


def finite(
    arrays: Mapping[str, Array], name: str, rows: int | None = None, dimensions: int = 1
) -> Array:
    """A stored array, once it is known to be finite and of the right shape."""
    array = arrays[name]
    if array.ndim != dimensions or rows not in (None, len(array)) or not np.isfinite(array).all():
        raise ValueError(f"{name} has the wrong shape or is not finite")
    return frozen(array)
