"""Magnitudes as people have them: windowed, as a spectrogram, of an image, rounded or noisy."""

import itertools
import math
import tempfile
import time
import warnings
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

import phasecut_inpaint as pc
from phasecut_inpaint.restoration.measurements import printed_error
from phasecut_inpaint.signals import spectrogram, synthetic_picture
from phasecut_inpaint.transforms import window_array
from phasecut_solvers.numerics import Array
from phasecut_solvers.support import peak_resident_size

from ..corpus import Corpus, DamagedFrame, load_pictures
from ..framings import (
    RESTORED_ABOVE,
    FramingOutcome,
    library_framing,
    random_framing,
    restored_by_advice,
)
from ..problems import inexact, stft_case
from ..sources import RATE
from .harness import Bench, Line, isolated


def _windowed(cases: list[DamagedFrame], window: str, n_fft: int | None) -> list[float]:
    sers = []
    for case in cases:
        options: dict[str, Any] = {"window": window, "n_fft": n_fft}
        result = pc.inpaint(*pc.degrade(case.clean, case.missing, **options), **options)
        sers.append(pc.ser(case.clean, result.signal, case.missing & ~result.hidden))
    return sers


def windows(bench: Bench) -> Iterator[Line]:
    """L = 1024 with 25 % missing, scored on the samples that the window shows."""
    for kind, each in bench.sounds():
        for window, n_fft in itertools.product(("hamming", "hann"), (None, 2048)):
            sers = np.array(isolated(_windowed, each.cases(1024, 0.25), window, n_fft))
            what = f"{kind}, {window}"
            if n_fft:
                what += f", padded to {n_fft}"
            yield what, f"{np.sum(sers > 40)}/{len(sers)} above 40 dB"


def _from_spectrograms(cases: list[DamagedFrame], methods: tuple[str, ...]) -> Array:
    """(methods, 3, cases) SER, seconds and expected SER."""
    runs = []
    for method, case in itertools.product(methods, cases):
        began = time.perf_counter()
        result = case.restore(method=method)
        runs.append((case.ser(result.signal), time.perf_counter() - began, result.expected_ser))
    return np.array(runs, float).reshape(len(methods), -1, 3).swapaxes(1, 2)


def stft(bench: Bench) -> Iterator[Line]:
    """Hann 512 with a hop of 128, in single precision."""
    for (kind, each), gap in itertools.product(bench.sounds(), (320, 1600, 4000)):
        cases = [stft_case(each.corpus, index, gap) for index in range(each.frames)]
        auto, griffin_lim = isolated(_from_spectrograms, cases, ("auto", "gl"))
        sers, seconds, _ = auto
        theirs, _, _ = griffin_lim
        yield (
            f"{kind}, gap of {gap}",
            f"{np.sum(sers > 40)}/{len(sers)} above 40 dB, median "
            f"{np.median(seconds) / bench.unit:.2f} units; fast Griffin-Lim {np.sum(theirs > 40)}, "
            f"median {np.median(theirs):.1f} dB",
        )


def estimated(bench: Bench) -> Iterator[Line]:
    """The spectrograms of `stft`, with log-normal noise on each bin."""
    methods = "auto", "am", "gl", "janssen"
    for (kind, each), gap, noise in itertools.product(bench.sounds(), (320, 800), (1, 3)):
        cases = [stft_case(each.corpus, index, gap, noise) for index in range(each.frames)]
        runs = isolated(_from_spectrograms, cases, methods)
        medians = ", ".join(
            f"{method} {np.median(sers):.1f}"
            for method, (sers, _, _) in zip(methods, runs, strict=True)
        )
        auto_sers, _, auto_expected = runs[0]
        near = np.sum(np.abs(auto_expected - auto_sers) <= 6)
        yield (
            f"{kind}, gap of {gap}, {noise} dB per bin",
            f"median SER {medians} dB; expected SER within 6 dB on {near}/{len(cases)}",
        )


def _restore_files(folder: Path, gaps: list[slice]) -> tuple[float, list[Array], float]:
    """Seconds, the restored gaps, and the peak of a process that does nothing else."""
    damaged, magnitudes = (np.load(folder / name) for name in ("signal.npy", "stft.npy"))
    for span in gaps:
        damaged[:, span] = np.nan
    began = time.perf_counter()
    restored = pc.inpaint_stft(damaged, magnitudes, hop=128).signal
    return time.perf_counter() - began, [restored[:, span] for span in gaps], peak_resident_size()


def recording(bench: Bench) -> Iterator[Line]:
    """Stereo at 16 kHz, ten minutes by default, with gaps of 20 ms in both channels."""
    excerpts = [bench.corpus.frame(index, RATE)[1] for index in range(24 * bench.frames)]
    clean = np.array(excerpts, np.float32).reshape(2, -1)
    magnitudes = spectrogram(clean, 128, window_array("hann", (512,)))
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "signal.npy"), clean)
        np.save(Path(folder, "stft.npy"), magnitudes)
        for count in (2 * bench.frames, 20 * bench.frames):
            starts = ((np.arange(count) + 0.37) * clean.shape[1] / count).astype(int)
            gaps = [slice(start, start + RATE // 50) for start in starts]
            took, restored, peak = isolated(_restore_files, Path(folder), gaps)
            truths = np.array([clean[:, span] for span in gaps])
            good = np.sum((truths - restored) ** 2, (1, 2)) <= 1e-4 * np.sum(truths**2, (1, 2))
            yield (
                f"{bench.frames / 5:g} minutes, {count} gaps",
                f"{good.sum()} above 40 dB in {took / bench.unit:.1f} units; peak {peak / 1e6:.0f} "
                f"MB, {peak / (clean.nbytes + magnitudes.nbytes):.2f} times the inputs",
            )


def _picture(pixels: Array, fraction: float, is_round: bool) -> tuple[float, float, float]:
    """The SER, seconds and peak bytes of restoring a hole near the centre."""
    y, x = np.abs(np.indices(pixels.shape) - 0.47 * len(pixels))
    reach = np.hypot(x, y) if is_round else np.maximum(x, y)
    hole = reach <= np.quantile(reach, fraction)
    problem = pc.degrade(pixels, hole)
    began = time.perf_counter()
    restored = pc.inpaint(*problem).signal
    return pc.ser(pixels, restored, hole), time.perf_counter() - began, peak_resident_size()


def images(bench: Bench) -> Iterator[Line]:
    """The centre of each photograph, with a square or a round hole."""
    pictures = dict(load_pictures(bench.images))
    for name, pixels in (pictures or {"synthetic": synthetic_picture(512)}).items():
        for size, fraction, is_round in ((256, 0.35, False), (256, 0.35, True), (512, 0.25, False)):
            top, left = (np.array(pixels.shape) - size) // 2
            if min(top, left) >= 0:
                centre = pixels[top : top + size, left : left + size].astype(float)
                ser, seconds, peak = isolated(_picture, centre, fraction, is_round)
                shape = ", round" if is_round else ""
                yield (
                    f"{name}, {size}×{size}, {100 * fraction:.0f} %{shape}",
                    f"{ser:.0f} dB in {seconds / bench.unit:.2f} units, peak {peak / 1e6:.0f} MB",
                )


def _four_digits(cases: list[DamagedFrame]) -> Array:
    """(2, cases) the true and the proved SER, which is 0 where there is none."""
    sers = []
    for case in cases:
        stored = np.array([float(f"{value:.4g}") for value in np.abs(np.fft.rfft(case.clean))])
        printed = printed_error(stored)
        result = pc.inpaint(case.damaged, stored, error=printed and printed.error)
        sers.append((case.ser(result.signal), result.proved_ser or 0))
    return np.transpose(sers)


def _margins(count: int) -> list[float]:
    """By how many dB the true SER is above the proved one, on each problem with a proof."""
    margins = []
    with warnings.catch_warnings(action="ignore", category=pc.MagnitudeWarning):
        for clean, restore in map(inexact, range(count)):
            result = restore()
            if result.proved_ser is not None:
                margins.append(pc.ser(clean, result.signal, result.missing) - result.proved_ser)
    return margins


def proofs(bench: Bench) -> Iterator[Line]:
    """`proved_ser` on rounded magnitudes, and against the truth on small problems."""
    for kind, each in bench.sounds():
        true, proved = isolated(_four_digits, each.cases(1024, 0.25))
        yield (
            f"{kind}, four digits, L = 1024, 25 %",
            f"median proved {np.median(proved):.1f} dB ({proved.min():.0f} to {proved.max():.0f}), "
            f"true {np.median(true):.1f} dB",
        )
    count = 40 * bench.frames
    margins = np.array(isolated(_margins, count))
    yield (
        f"{count} small problems",
        f"{len(margins)} proved, {np.sum(margins < 0)} above the true SER; "
        f"the closest is {margins.min():.2g} dB under it",
    )


def _misjudged(cases: list[DamagedFrame]) -> list[float]:
    """By how many dB each case's expected SER is above its true one."""
    excesses = []
    for case in cases:
        result = pc.inpaint(*case.arguments)
        excesses.append((result.expected_ser or np.inf) - case.ser(result.signal))
    return excesses


def expectation(bench: Bench) -> Iterator[Line]:
    """`expected_ser` at L = 1024 with 25 % missing, at magnitude SNRs of 0, 10, … 60 dB."""
    for kind, each in bench.sounds():
        cases = [
            each.corpus.case(k, 1024, 0.25, 10 * (k % 7))
            for k in range(7 * math.ceil(0.4 * each.frames))
        ]
        errors = np.array(isolated(_misjudged, cases))
        by_level = " ".join(map(str, np.sum(np.abs(errors.reshape(-1, 7)) <= 6, axis=0)))
        yield kind, f"{np.sum(np.abs(errors) <= 6)}/{len(cases)} within 6 dB; by SNR {by_level}"


def _in_framings(corpus: Corpus, kind: str, count: int) -> list[FramingOutcome]:
    outcomes = []
    for index in range(count):
        rng = np.random.default_rng([corpus.seed, index])
        _, signal = corpus.frame(index, 12_000)
        start = int(rng.integers(3000, 9000))
        if kind == "random":
            framed = random_framing(signal, rng)
        else:
            framed = library_framing(signal, rng, kind)
        outcomes.append(restored_by_advice(signal, slice(start, start + 120), framed))
    return outcomes


def framings(bench: Bench) -> Iterator[Line]:
    """Exact spectrograms in random framings, and from SciPy and librosa with random options."""
    counts = {"random": 4 * bench.frames, "scipy": 2 * bench.frames}
    if find_spec("librosa"):
        counts["librosa"] = bench.frames
    for kind, count in counts.items():
        outcomes = isolated(_in_framings, bench.corpus, kind, count)
        restored = [each for each in outcomes if each.ser > RESTORED_ABOVE]
        silent = sum(each.ser <= RESTORED_ABOVE and not each.is_doubted for each in outcomes)
        yield (
            f"{kind}, a gap of 120",
            f"{len(restored)}/{count} above {RESTORED_ABOVE:.0f} dB, of which "
            f"{sum(each.advice > 0 for each in restored)} by following advice; "
            f"{silent} wrong without a warning",
        )
