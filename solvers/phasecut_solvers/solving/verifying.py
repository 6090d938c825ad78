"""Hold an exact answer against the checker. Only what that accepts becomes a bound."""

from dataclasses import replace

from ..problems import SDP, Certificate, ExactFindings, Proved, Residuals


def exactly_certified(sdp: SDP, exact: ExactFindings, in_floats: Certificate) -> Certificate:
    """The certificate of an exact answer, whose nearest floats have this one.

    It has a note only if the proof was not taken, to say why.
    """
    from ..exact import ProofError, RationalProgram, check

    if not exact.proof:
        return in_floats
    program = RationalProgram(sdp, is_as_typed=exact.is_as_typed)
    if not program.is_given:
        note = "we have rounded this problem's data, so its bounds are proved from floats"
        return replace(in_floats, note=note)
    # An SDPA file's objective is minus ours, on either side.
    try:
        low, high = check(program.statement, exact.proof | {"side": str(program.party)})
    except ProofError as error:
        return replace(in_floats, note=f"the checker has refused its exact proof, since {error}")
    certificate = replace(in_floats, proved=Proved(-high, -low), note="")
    if exact.objective is None or exact.dual_objective is None:
        return certificate
    residuals = Residuals(0.0, 0.0, 0.0, exact.error)
    return replace(
        certificate,
        objective=exact.objective,
        dual_objective=exact.dual_objective,
        residuals=residuals,
    )
