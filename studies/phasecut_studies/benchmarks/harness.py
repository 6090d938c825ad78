"""What every group of measurements is given, and the unit of time."""

import math
import statistics
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from phasecut_solvers.support import Sandbox

from ..corpus import Corpus, DamagedFrame

#: A race is to this checked error, unless it names another, and each run gets so many seconds.
TIER = 1e-6
RACE_SECONDS = 60.0
#: A short measurement is made so many times, since the machine's speed varies.
REPEATS = 3


@dataclass(frozen=True)
class Bench:
    """What every group of measurements is given. `unit` is in seconds."""

    corpus: Corpus
    frames: int
    sdplib: Path | None
    unit: float
    gset: Path | None = None
    music: Corpus | None = None
    images: Path | None = None
    #: An outside program of the Mixing method.
    mixing: Path | None = None
    #: A folder of harder problems, and one of pose graphs.
    large: Path | None = None
    poses: Path | None = None
    #: Outside programs for SDPs with a low-rank optimum.
    sdplr: Path | None = None
    lorads: Path | None = None
    #: Folders of box QPs and of the Biq Mac library, and the outside program BiqBin.
    boxqp: Path | None = None
    biqmac: Path | None = None
    biqbin: Path | None = None
    #: Folders of SDPs with no interior, of infeasible ones, and of MINLPLib's polynomial models.
    degenerate: Path | None = None
    infeasible: Path | None = None
    minlplib: Path | None = None

    def sounds(self) -> Iterator[tuple[str, Self]]:
        """A named bench for speech, and one for any music, with two fifths as many frames."""
        yield "speech", self
        if self.music is not None:
            yield "music", replace(self, corpus=self.music, frames=math.ceil(0.4 * self.frames))

    def cases(
        self, length: int, fraction: float, snr: float | None = None, share: float = 1
    ) -> list[DamagedFrame]:
        """This share of the frames, and at least one."""
        count = max(1, round(share * self.frames))
        return [self.corpus.case(index, length, fraction, snr) for index in range(count)]


Line = tuple[str, str]  # what was measured, and the figure


def share(outcomes: list[bool]) -> str:
    """How many of the outcomes are true, as a count and in per cent."""
    return f"{sum(outcomes)}/{len(outcomes)} ({100 * sum(outcomes) / max(len(outcomes), 1):.1f} %)"


def isolated(function: Callable[..., Any], *arguments: Any, threads: int | None = 1) -> Any:
    """Call a function in a fresh process."""
    with Sandbox(threads) as sandbox:
        outcome = sandbox.call(function, *arguments)
    if outcome.failure is not None:
        raise RuntimeError(f"the benchmark failed: {outcome.message}")
    return outcome.value


def _ten_products() -> float:
    matrix = np.random.default_rng(0).standard_normal((1025, 2050)).view(complex)
    product = np.empty_like(matrix)
    times = []
    for _ in range(12):
        began = time.perf_counter()
        np.matmul(matrix, matrix, out=product)
        times.append(time.perf_counter() - began)
    return 10 * statistics.median(times)


def measure_unit() -> float:
    """The seconds that ten complex 1025×1025 matrix products take on one thread."""
    return float(isolated(_ten_products))
