"""The five studies, each as a seeded list of tasks."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import phasecut_solvers as ps

from .corpus import Corpus
from .tasks import Backend, Methods, Task

FRACTIONS = tuple(percent / 100 for percent in range(5, 55, 5))

PAPER = Methods(("CR", "CR + AM"), "cr", "bcd")
AUTO = Methods(("auto",), "auto")
ALL_METHODS = (
    Methods(("AM",), "am"),
    PAPER,
    Methods(("SPAIN",), "spain"),
    Methods(("Janssen",), "janssen"),
    Methods(("exact relaxation", "exact + AM"), "cr", "ipm"),
    AUTO,
)


@dataclass(frozen=True)
class Plan:
    """Everything that decides a study's tasks."""

    corpus: Corpus
    signals: int
    quick: bool
    time_limit: float
    solvers: tuple[str, ...]
    sdps: tuple[tuple[str, ps.SDP], ...] = ()

    def pick(self, full: Any, quick: Any) -> Any:
        """A setting of the full study, or its small stand-in for `--quick`."""
        return quick if self.quick else full

    def grid(
        self,
        works: Sequence[Methods | Backend],
        lengths: Sequence[int],
        fractions: Sequence[float],
        *,
        snrs: Sequence[float | None] = (None,),
        mask: str = "gap",
        share: float = 1.0,
        **labels: Any,
    ) -> Iterator[Task]:
        """Every work on the same problems: this share of the signals, in each cell."""
        signals = range(math.ceil(share * self.signals))
        for signal, length, fraction, snr in itertools.product(signals, lengths, fractions, snrs):
            case = self.corpus.case(signal, length, fraction, snr, mask)
            cell = {"length": length, "fraction": fraction, "snr": snr, "mask": mask}
            cell |= {"signal": signal, "source": case.source}
            for work in works:
                yield Task(cell | labels, case, work, self.time_limit)


def tightness(plan: Plan) -> Iterator[Task]:
    """Where the relaxation stops being tight, and what each solver makes of that."""
    fractions = plan.pick(FRACTIONS, (0.15, 0.3, 0.45))
    short, lengths = plan.pick((128, (128, 256)), (24, (24,)))
    exact = [Backend("ipm", "ipm")]
    yield from plan.grid(exact, (*lengths, 2 * lengths[-1]), fractions, part="relaxation")
    yield from plan.grid(exact, lengths, fractions, mask="scattered", part="relaxation")
    yield from plan.grid(exact, [short], fractions, snrs=(80, 40), part="relaxation")

    # Our back ends and SCS take every problem. The slower peers take a few signals, and Clarabel,
    # whose time grows like d⁶, only their short gaps.
    fast = [name for name in plan.solvers if name in ("ipm", "bcd", "lowrank", "scs")]
    works = [Backend(name, name) for name in fast]
    works += [Backend("scs, 5 iterations", ps.SCS(max_iterations=5))] * ("scs" in fast)
    peers = [Backend(name, name) for name in plan.solvers if name not in fast]
    hard = fractions[1::3]
    for task in itertools.chain(
        plan.grid(works, lengths, fractions, part="solvers"),
        plan.grid(peers, lengths, fractions, share=0.08, part="solvers"),
        plan.grid(works + peers, [short], hard, snrs=[40], share=0.2, part="solvers"),
        plan.grid(works + peers, [short], hard, mask="scattered", share=0.2, part="solvers"),
    ):
        name, count = task.work.names[0], task.labels["length"] * task.labels["fraction"]
        # A first-order solver spends any time that it is given.
        seconds = task.time_limit / (20 if name in ("lowrank", "scs", "scs-native") else 1)
        if name != "clarabel" or count <= 40:
            yield Task(task.labels, task.problem, task.work, seconds)

    tiers = plan.pick((1e-3, 1e-5, 1e-7, 1e-9), (1e-3, 1e-6))
    tiered = [Backend(name, name, tier) for name in plan.solvers for tier in tiers]
    for task in plan.grid(tiered, [plan.pick(48, 16)], [0.25], share=0.2, part="accuracy"):
        yield Task(task.labels, task.problem, task.work, task.time_limit / 4)

    for sweeps in plan.pick((1, 3, 10, 30, 100, 300, 1000, 3000), (1, 10, 100)):
        share = 1.0 if sweeps <= 1000 else 0.4
        work = Methods(PAPER.names, "cr", ps.BCD(sweeps=sweeps))
        for task in plan.grid([work], [short], [0.3], share=share, part="sweeps", sweeps=sweeps):
            yield Task(task.labels, task.problem, work, task.time_limit * 5)


def solvers(plan: Plan) -> Iterator[Task]:
    """Every back end to a certified gap of 1e-6, on inpainting problems and SDPA files."""
    works = [Backend(name, name, 1e-6) for name in plan.solvers]
    yield from plan.grid(works, plan.pick((32, 64, 128, 256), (16, 24)), [0.3], part="inpainting")
    for (name, sdp), work in itertools.product(plan.sdps, works):
        yield Task({"part": "SDPA files", "source": name}, sdp, work, plan.time_limit)


def fraction(plan: Plan) -> Iterator[Task]:
    """The paper's first experiment: recovery against the missing fraction."""
    frame = [plan.pick(1024, 128)]
    yield from plan.grid(ALL_METHODS, frame, plan.pick(FRACTIONS[:-1], (0.1, 0.3, 0.45)))
    # With half missing, `auto` spends its whole budget on every signal.
    yield from plan.grid(ALL_METHODS, frame, [0.5], share=0.5)


def length(plan: Plan) -> Iterator[Task]:
    """The paper's second experiment: recovery over length and missing fraction."""
    works = (PAPER, AUTO)
    yield from plan.grid(
        works, plan.pick((128, 256, 512), (64, 128)), plan.pick(FRACTIONS, (0.1, 0.3, 0.45))
    )
    if not plan.quick:  # ten sweeps cost L³, so the long frames get fewer signals and fractions
        yield from plan.grid(works, [1024], FRACTIONS[:-1], share=0.5)
        yield from plan.grid(works, [2048], (0.1, 0.2, 0.3, 0.35), share=1 / 3)
        yield from plan.grid(works, [4096], (0.2, 0.3), share=0.15)


def noise(plan: Plan) -> Iterator[Task]:
    """The paper's third experiment: SER against the SNR of the magnitudes."""
    snrs = plan.pick((0, 5, 10, 20, 30, 40), (0, 20, 40))
    return plan.grid(ALL_METHODS, [plan.pick(1024, 128)], [0.25], snrs=snrs)


@dataclass(frozen=True)
class Design:
    """A study, with its default number of signals and its time limit per run in seconds."""

    tasks: Callable[[Plan], Iterator[Task]]
    signals: int
    time_limit: float


DESIGNS = {
    "tightness": Design(tightness, 25, 10.0),
    "solvers": Design(solvers, 5, 10.0),
    "fraction": Design(fraction, 100, 120.0),
    "length": Design(length, 100, 600.0),
    "noise": Design(noise, 100, 120.0),
}
