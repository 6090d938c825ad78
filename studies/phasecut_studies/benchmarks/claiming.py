"""Is every claim true of problems that invite a false one? `claims.false_claims` is the judge."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from phasecut_solvers.support import Sandbox

from ..claims import (
    FAMILIES,
    FAULTS,
    INFEASIBLE,
    ExactCase,
    JudgedRun,
    KnownProblem,
    Range,
    back_ends,
    from_file,
    known_of,
    read_minlplib,
    run,
    runs_of,
    sample,
)
from ..corpus import LARGE_SUFFIXES, find_files
from .harness import RACE_SECONDS, Bench, Line, share

#: A group that looks for false claims takes so many cases for each of `--frames`.
CASES_PER_FRAME = 8
#: It prints at most so many of the faulty ones in a row.
FAULTS_SHOWN = 5
# The time limit of each solve in `illposed`.
_SECONDS = 2.0

Problems = Iterator[tuple[str, KnownProblem]]


def _false(runs: list[JudgedRun]) -> str:
    counts = Counter(fault for each in runs for fault in each.faults)
    return "false: " + ", ".join(f"{fault} {counts[fault]}" for fault in FAULTS)


def _proved(runs: list[JudgedRun]) -> str:
    """How often there was a claim to judge, since a check that proves nothing is never wrong."""
    statuses = Counter(each.status for each in runs)
    return (
        f"a proved status on {share([each.is_decided for each in runs])}, a finite bound on "
        f"{sum(each.has_bound for each in runs)}, attained on "
        f"{sum(each.is_attained for each in runs)}; "
        + ", ".join(f"{count} {status}" for status, count in statuses.most_common())
    )


def _faulty(runs: Mapping[str, JudgedRun]) -> list[Line]:
    return [(name, f"false: {each.faults}") for name, each in runs.items() if each.faults]


def _runs_of(case: ExactCase, solvers: list[str]) -> dict[str, JudgedRun]:
    return runs_of(case.build(), solvers)


def claims(bench: Bench) -> Iterator[Line]:
    """Problems with exactly known answers, through "auto" and every general back end."""
    cases, solvers = sample(CASES_PER_FRAME * bench.frames), back_ends()
    runs: dict[ExactCase, dict[str, JudgedRun]] = {}
    with Sandbox(1) as sandbox:
        for case in cases:
            seconds = RACE_SECONDS * len(solvers)
            outcome = sandbox.call(_runs_of, case, solvers, time_limit=seconds)
            runs[case] = outcome.value or dict.fromkeys(solvers, JudgedRun.crashed(outcome.message))
    for solver in solvers:
        own = {f"{solver}, {case!r}": runs[case][solver] for case in cases}
        done = list(own.values())
        yield f"{solver}, {len(cases)} problems", f"{_false(done)}; {_proved(done)}"
        for fault in FAULTS:
            yield from _faulty({k: v for k, v in own.items() if fault in v.faults})[:FAULTS_SHOWN]
    for family in FAMILIES:
        if done := [runs[case]["auto"] for case in cases if case.family == family]:
            yield f"auto, {family}", _proved(done)


def _files(folder: Path, option: str) -> Iterator[tuple[str, Path]]:
    for path in find_files(folder, LARGE_SUFFIXES, option):
        yield path.name.partition(".")[0], path


def _degenerate(folder: Path, option: str) -> Problems:
    return ((name, from_file(path, known_of(name))) for name, path in _files(folder, option))


def _known_degenerate(folder: Path, option: str) -> Problems:
    files = _files(folder, option)
    return ((name, from_file(path, truth)) for name, path in files if (truth := known_of(name)))


def _infeasible(folder: Path, option: str) -> Problems:
    return ((name, from_file(path, INFEASIBLE)) for name, path in _files(folder, option))


def minlplib_models(folder: Path, option: str) -> Problems:
    """The models of every .jsonl file in a folder."""
    for path in find_files(folder, (".jsonl",), option):
        yield from read_minlplib(path)


def illposed(bench: Bench) -> Iterator[Line]:
    """Published collections by the default settings, with 2 s for each solve."""
    collections: list[tuple[str, Path | None, Callable[[Path, str], Problems]]] = [
        ("--degenerate", bench.degenerate, _degenerate),
        ("--sdpa", bench.sdplib, _known_degenerate),
        ("--infeasible", bench.infeasible, _infeasible),
        ("--minlplib", bench.minlplib, minlplib_models),
    ]
    for option, folder, problems in collections:
        if folder is None:
            yield f"problems of {option}", f"skipped: no {option}"
            continue
        runs: dict[str, JudgedRun] = {}
        known = 0
        with Sandbox(1) as sandbox:
            for name, posed in list(problems(folder, option)):
                outcome = sandbox.call(run, posed, "auto", _SECONDS, time_limit=RACE_SECONDS)
                runs[name] = outcome.value or JudgedRun.crashed(outcome.message)
                known += posed.truth.optimum != Range()
        done = list(runs.values())
        what = f"{len(done)} problems of {option}, {known} with a known answer"
        yield what, f"{_false(done)}; {_proved(done)}"
        yield from _faulty(runs)
