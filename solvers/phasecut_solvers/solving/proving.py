"""`prove`: bounds in rationals, with a proof that someone else can check."""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from fractions import Fraction
from typing import TYPE_CHECKING, Any, ClassVar

from ..backends import (
    DIGITS_OF_DOUBLES,
    IPM,
    proof_in_digits,
    require_feasible_size,
    seconds_in_digits,
)
from ..problems import SDP, Identity
from ..proofs import Exact
from ..relaxations import ReadableLift
from ..support import (
    InputError,
    PathLike,
    TooLargeError,
    atomic,
    clock,
    html_table,
    read_bytes,
    require_positive,
    text_table,
    watcher,
    watching,
)

if TYPE_CHECKING:
    from ..exact import RationalProgram

# By default a proof aims for so many digits, for so many seconds beyond what doubles may need.
_USUAL_DIGITS, _USUAL_SECONDS = 20, 30.0
# What they need is only estimated, so they get this many times as long.
_CAUTION = 10
# A printed bound has at most so many digits. `Proof.interval` has them all.
_MOST_DIGITS_SHOWN = 60


@dataclass(frozen=True, eq=False)
class Proof:
    """Limits on an optimum that hold in exact arithmetic, and that the checker has accepted.

    Attributes
    ----------
    interval : (Fraction, Fraction)
        In the terms of your model or file. An end that is not proved is infinite. Both ends are the
        same infinity if the problem is infeasible or unbounded.
    data : str
        Which numbers it is about.
    message : str
        What it found, such as a duality gap, or why it fell short.
    identity : Identity or None
        For a lift: the exact identity that shows its bound.
    """

    listed: ClassVar = ("status", "save", "save_problem")

    interval: tuple[Exact, Exact]
    data: str
    message: str
    maximises: bool = field(repr=False)
    #: Whose optimum it is about: "problem", "dual problem", or for a lift "model".
    subject: str = field(repr=False)
    #: What the checker was given: a `RationalProgram`, or a model's polynomials as JSON data.
    program: Any = field(repr=False)
    document: dict[str, Any] = field(repr=False)
    identity: Identity | None = field(default=None, repr=False)

    @property
    def status(self) -> str:
        """One of "infeasible", "unbounded", "bounded" and "unproved".

        It is "bounded" if both ends are finite. For a lift, the end that its identity shows is
        enough.
        """
        low, high = self.interval
        if low == high and math.isinf(low):
            return "unbounded" if (low > 0) == self.maximises else "infeasible"
        needed = [high if self.maximises else low] if self.subject == "model" else [low, high]
        return "bounded" if all(isinstance(end, Fraction) for end in needed) else "unproved"

    def save(self, path: PathLike) -> None:
        """Write the proof as JSON, which `phasecut verify` checks."""
        from ..exact import MAX_BYTES

        text = json.dumps(self.document, separators=(",", ":"))
        if len(text) > MAX_BYTES:
            raise TooLargeError(
                f"the proof is over the {MAX_BYTES // 10**6} MB that the checker reads"
            )
        with atomic(path) as temporary:
            temporary.write_text(text, "ascii")

    def save_problem(self, path: PathLike) -> None:
        """Write its problem exactly: a lift's polynomials as JSON, or else an SDPA file."""
        text = json.dumps(self.program) if self.subject == "model" else self.program.sdpa_text()
        with atomic(path) as temporary:
            temporary.write_text(text, "ascii")

    def facts(self) -> dict[str, str]:
        """What `print` shows."""
        facts = {"proved": self._in_words(), "data": self.data, "message": self.message}
        return {name: text for name, text in facts.items() if text}

    def _in_words(self) -> str:
        whose = self.subject
        if self.status in ("infeasible", "unbounded"):
            return f"the {whose} is {self.status}"
        optimum = f"the {whose}'s {'maximum' if self.maximises else 'minimum'}"
        low, high = self.interval
        if low == high:
            return f"{optimum} is {low}"
        size, width = float(max(high, -low)), float(high - low)
        shared = math.log10(size) - math.log10(width) if 0 < width < math.inf else 0
        digits = int(min(max(shared + 3, 10), _MOST_DIGITS_SHOWN))
        ends = (low, "at least", ROUND_FLOOR), (high, "at most", ROUND_CEILING)
        clauses = [
            f"{words} {Context(digits, rounding).divide(*end.as_integer_ratio()):g}"
            for end, words, rounding in ends
            if isinstance(end, Fraction)
        ]
        return f"{optimum} is {' and '.join(clauses)}" if clauses else "nothing"

    def __str__(self) -> str:
        return text_table(self.facts())

    def _repr_html_(self) -> str:
        return html_table("Proof", self.facts())


def prove(
    sdp: SDP, *, digits: int | None = None, time_limit: float | None = None, verbose: bool = False
) -> Proof:
    """Prove limits on the optimum in exact arithmetic, or that there is none.

    The data are taken exactly: an SDPA file's decimals, or else your floats. For a lift the proof
    is about your model: an identity between its polynomials, and a feasible point.

    Parameters
    ----------
    sdp : SDP
    digits : int, optional
        To how many the limits should agree. By default it aims for 20, but keeps what doubles give
        if more would take over about a minute.
    time_limit : float, optional
        Seconds, after which it returns what is proved so far. One exact step may overrun it.
    verbose : bool
        Print each face and each iteration.

    Returns
    -------
    Proof
        If it has fallen short, its `message` says why.

    Raises
    ------
    TooLargeError
        With an estimate, if it would take hours.
    """
    from ..exact import RationalProgram
    from .polynomial_proofs import about_polynomials, why_not_about_polynomials

    if not isinstance(sdp, SDP):
        raise InputError(
            f"sdp: expected an SDP, got {type(sdp).__name__}; wrap a CVXPY problem in "
            "`from_cvxpy`, or a path in `read`"
        )
    if time_limit is not None:
        require_positive("time_limit", time_limit)
    seconds = time_limit
    if digits is None and time_limit is None:
        seconds = _USUAL_SECONDS + _CAUTION * seconds_in_digits(sdp, DIGITS_OF_DOUBLES)
    require_feasible_size(IPM(digits=DIGITS_OF_DOUBLES if digits is None else digits), sdp)
    digits = digits or _USUAL_DIGITS
    lifted, remark = sdp.relaxation, ""
    with clock.limited(seconds), watching(verbose=verbose or watcher().verbose):
        if isinstance(lifted, ReadableLift) and lifted.problem.placements:
            if not (obstacle := why_not_about_polynomials(lifted)):
                problem, document, identity, message = about_polynomials(sdp, lifted, digits)
                data = "your polynomials, with short decimals and fractions read as they were typed"
                proof = _checked_identity(problem, document, data)
                return replace(proof, identity=identity, message=message)
            remark = f"the proof is about the SDP, since {obstacle}"
        program = RationalProgram(sdp)
        document, message = proof_in_digits(program, digits)
        return _checked(program, document, "; ".join(filter(None, [remark, message])))


def verify(problem: PathLike, path: PathLike, read: Callable[[PathLike], SDP]) -> Proof:
    """The proof in a file, once its checker has accepted it. `read` opens a problem that is an SDP.

    Raises
    ------
    ValueError
        Saying why it does not hold.
    """
    from ..exact import ProofError, RationalProgram, polynomial_checker

    document = _json_in(path, "a proof")
    if isinstance(document, dict) and document.get("format") == polynomial_checker.FORMAT:
        polynomials = _json_in(problem, "a problem of polynomials")
        proof = _checked_identity(polynomials, document, "the polynomials of the problem's file")
    else:
        is_of_floats = isinstance(document, dict) and document.get("numbers") == "floats"
        proof = _checked(RationalProgram(read(problem), in_floats=is_of_floats), document, "")
    if proof.interval == (-math.inf, math.inf):
        raise ProofError("the proof claims nothing")
    return proof


def _json_in(path: PathLike, kind: str) -> Any:
    from ..exact import MAX_BYTES

    data = read_bytes(path, MAX_BYTES)
    try:
        return json.loads(data)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: damaged, cut off, or not {kind} ({error})") from None


def _checked_identity(problem: Any, document: dict[str, Any], data: str) -> Proof:
    from ..exact import ProofError, polynomial_checker

    try:
        interval = polynomial_checker.check(problem, document)
    except polynomial_checker.IdentityError as error:
        raise ProofError(str(error)) from None
    maximises = problem["sense"] == "maximize"
    return Proof(interval, data, "", maximises, "model", problem, document)


def _checked(program: RationalProgram, document: dict[str, Any], message: str) -> Proof:
    from ..exact import check

    low, high = check(program.statement, document)
    origin = program.sdp.origin
    is_own = document["side"] == program.party
    subject = "problem" if is_own else "dual problem"
    interval, data = origin.limits_of(-high, -low), program.data_in_words()
    return Proof(interval, data, message, origin.maximises == is_own, subject, program, document)
