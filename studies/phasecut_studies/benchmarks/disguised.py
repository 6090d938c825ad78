"""Is the answer the same, and true, in any units? `units.judge` says what counts as false."""

from collections import Counter
from collections.abc import Iterator

from ..units import (
    FAULTS,
    Case,
    Judgement,
    contradicts_exact_arithmetic,
    exact_sample,
    general_solvers,
    judge,
    sample,
)
from .claiming import CASES_PER_FRAME, FAULTS_SHOWN
from .harness import Bench, Line, isolated, share


def _judged(cases: list[Case], solver: str) -> list[Judgement]:
    return [judge(*case.build(), solver) for case in cases]


def units(bench: Bench) -> Iterator[Line]:
    """Problems with known answers, rescaled and padded, through "auto" and each back end."""
    cases = sample(CASES_PER_FRAME * bench.frames)
    solvers = ["auto", *general_solvers()]
    for solver in solvers:
        judged = dict(zip(cases, isolated(_judged, cases, solver), strict=True))
        counts = Counter(fault for each in judged.values() for fault in each.faults)
        false = ", ".join(f"{fault} {counts[fault]}" for fault in FAULTS)
        whole = [not each.lacks for each in judged.values()]
        feasible = [each for each in judged.values() if each.is_feasible]
        proved = [each.is_proved for each in feasible]
        optimal = [each.status == "optimal" for each in feasible]
        yield (
            f"{solver}, {len(cases)} disguised problems",
            f"false: {false}; the whole true answer on {share(whole)}; of the strictly feasible, "
            f"both bounds proved on {share(proved)}, and optimal {share(optimal)}",
        )
        faulty = [case for case, each in judged.items() if each.faults]
        for case in faulty[:FAULTS_SHOWN]:
            yield f"{solver}, {case!r}", f"false: {judged[case].faults}"

    cases = exact_sample(bench.frames)
    outcomes = isolated(lambda: [contradicts_exact_arithmetic(case, solvers) for case in cases])
    for solver in solvers:
        tested = [outcome[solver] for outcome in outcomes if outcome[solver] is not None]
        yield (
            f"{solver}, against exact rational enclosures",
            f"{sum(tested)} of {len(tested)} proved intervals contradicted",
        )
