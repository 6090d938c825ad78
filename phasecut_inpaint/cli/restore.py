"""`phasecut degrade` and `phasecut inpaint`."""

import shlex
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument, Option

from phasecut_solvers import InputError
from phasecut_solvers.support import atomic, clock, require_choice, require_positive

from .. import methods, signals
from ..files import ARRAY_SUFFIXES, SUFFIXES, Recording
from ..signals import MAX_SER
from . import inputs as opt
from .outputs import Overwrite, check_outputs, solution_json, tightness_json
from .terminal import Json, Seed, Verbose, say, show_json, warn, working

Output = Annotated[Path, Option("--output", "-o", help="The signal to write.")]


def degrade(
    clean: Annotated[
        Path, Argument(help="A recording: WAV, FLAC, AIFF, Ogg, MP3, NPY, MAT or CSV.")
    ],
    output: Output,
    magnitudes: Annotated[Path, Option("--magnitudes", "-m", help="The magnitudes to write.")],
    gap: opt.Gaps = None,
    fraction: Annotated[
        float | None, Option(min=0, max=1, help="Instead of --gap: cut this share, at random.")
    ] = None,
    frame: opt.FrameSpan = None,
    snr: Annotated[
        float | None, Option(help="Add noise to the magnitudes, at this SNR in dB.")
    ] = None,
    seed: Seed = 0,
    channel: opt.Channel = None,
    rate: opt.Rate = None,
    decimal: opt.Decimal = None,
    blank_lines: opt.BlankLines = None,
    header: opt.Header = None,
    variable: opt.Variable = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Cut a gap in a frame of a recording; write the damaged signal and the frame's magnitudes.

    Example: phasecut degrade speech.flac --frame 0:1024 --gap 300:600 -o damaged.flac -m b.npy
    """
    options = opt.SignalOptions.among(locals() | {"magnitudes": None})
    check_outputs([(output, SUFFIXES), (magnitudes, ARRAY_SUFFIXES)], [clean], overwrite)
    if (gap is None) == (fraction is None) or not 0 < (1 if fraction is None else fraction) <= 1:
        raise InputError("give either --gap START:STOP or a --fraction above 0")
    cut = options.load(clean)
    cut.recording.check_writable(output)
    if fraction is not None:
        count = max(1, round(fraction * len(cut.span)))
        first = np.random.default_rng(seed).integers(len(cut.span) - count + 1)
        missing = cut.missing.copy()
        missing[first : first + count] = True
        cut = replace(cut, missing=missing)
    spectrum = signals.degrade(cut.samples, cut.missing, snr=snr, seed=seed)[1]
    damaged = cut.filled(np.zeros(cut.missing.sum()))[0]
    with atomic(output) as signal_file:
        damaged.write(signal_file)
        with atomic(magnitudes) as magnitudes_file:
            Recording(spectrum[:, None], variable="magnitudes").write(magnitudes_file)

    edges = cut.span.start + np.flatnonzero(np.diff(cut.missing, prepend=False, append=False))
    gaps = [f"{start}:{stop}" for start, stop in edges.reshape(-1, 2)]
    span = f"{cut.span.start}:{cut.span.stop}"
    if json:
        show_json(
            {"output": output, "magnitudes": magnitudes, "frame": span, "gaps": gaps, "snr": snr}
        )
        return
    words = ["phasecut", "inpaint", str(output), "-m", str(magnitudes), "--frame", span]
    words += [word for text in gaps for word in ("--gap", text)]
    words += [] if channel is None else ["--channel", str(channel)]
    words += ["--reference", str(clean), "-o", str(output.with_stem("restored"))]
    say(f"Zeroed {cut.missing.sum()} of the frame's {len(cut.span)} samples. To restore them:")
    say(f"  {shlex.join(words)}")


def inpaint(
    damaged: Annotated[
        Path, Argument(help="The signal: WAV, FLAC, AIFF, Ogg, MP3, NPY, MAT or CSV.")
    ],
    output: Output,
    magnitudes: opt.MagnitudesFile = None,
    gap: opt.Gaps = None,
    frame: opt.FrameSpan = None,
    bounds: opt.Limits = None,
    declip: opt.Declip = False,
    reference: opt.Reference = None,
    method: Annotated[str, Option(help=f"One of {', '.join(methods.METHODS)}.")] = "auto",
    solver: Annotated[
        str | None, Option(help="Such as ipm, the default, or bcd:sweeps=100.")
    ] = None,
    rounding: Annotated[str, Option(help="eigenvector, randomized or mean.")] = "eigenvector",
    noise: Annotated[
        float | None, Option(help="The noise's standard deviation per magnitude; else estimated.")
    ] = None,
    time_limit: Annotated[float | None, Option(help="Seconds for solving and searching.")] = None,
    seed: Seed = 0,
    channel: opt.Channel = None,
    rate: opt.Rate = None,
    norm: opt.Norm = "backward",
    scale: opt.Scale = "linear",
    shifted: opt.Shifted = False,
    gain: opt.Gain = 1.0,
    trust_magnitudes: opt.Trust = False,
    decimal: opt.Decimal = None,
    blank_lines: opt.BlankLines = None,
    header: opt.Header = None,
    variable: opt.Variable = None,
    magnitudes_variable: opt.MagnitudesVariable = None,
    verbose: Verbose = False,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Restore the missing samples of a file: those in each --gap, and any NaN or empty cells.

    Example: phasecut inpaint damaged.flac -m b.npy --frame 0:1024 --gap 300:600 -o restored.flac
    """
    options = opt.SignalOptions.among(locals())
    check_outputs([(output, SUFFIXES)], [damaged, magnitudes, reference], overwrite)
    require_choice("--method", method, methods.METHODS)
    if magnitudes is None and method not in methods.BASELINES:
        raise InputError(
            f"--magnitudes: method {method} needs this file; "
            f"--method {' and --method '.join(methods.BASELINES)} need none"
        )
    if time_limit is not None:
        require_positive("--time-limit", time_limit)
    if noise is not None:
        require_positive("--noise", noise, or_zero=True)
    with (
        working("Restoring", verbose),
        clock.limited(time_limit),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always", methods.MagnitudeWarning)
        cut = options.load(damaged)
        cut.recording.check_writable(output)
        result = methods.inpaint(
            cut.samples,
            cut.magnitudes,
            cut.missing,
            method=method,
            solver=solver,
            norm=norm,
            rounding=rounding,
            noise=noise,
            time_limit=time_limit,
            bounds=cut.bounds,
            seed=seed,
        )
        tightness = result.tightness
    for warning in caught:
        if warning.category is not methods.MagnitudeWarning or not (
            cut.doubted or trust_magnitudes or not cut.missing.any()
        ):
            warn(f"Warning: {warning.message}")
    restored, clipped = cut.filled(result.signal[cut.missing])
    if declip and clipped and output.suffix.lower() != ".flac":
        warn(
            "Note: the restored peaks pass full scale, so the output holds floating-point samples."
        )
        cut = replace(cut, recording=cut.recording.as_floats())
        restored, clipped = cut.filled(result.signal[cut.missing])
    with atomic(output) as temporary:
        restored.write(temporary)

    ser = None
    if cut.clean is not None and cut.missing.any():
        ser = min(
            signals.ser(cut.clean, replace(cut, recording=restored).samples, cut.missing), MAX_SER
        )
    if not cut.missing.any():
        (warn if json else say)(
            f"Nothing is missing, so {output} is a copy. Mark samples with --gap."
        )
        if not json:
            return
    if clipped:
        warn(f"Warning: {clipped} restored samples lay beyond full scale, and were clipped.")
    if json:
        facts = {name: getattr(result, name) for name in ("method", "fit", "loss", "noise", "time")}
        facts |= {"output": output, "missing": cut.missing.sum(), "clipped": clipped, "ser": ser}
        facts |= {
            "solution": solution_json(result.solution),
            "tightness": tightness_json(tightness),
        }
        show_json(facts)
        return
    say(str(result))
    if ser is not None:
        say(f"SER on the gap: {ser:.1f} dB" + " (every sample exact)" * (ser == MAX_SER))
    say(f"Wrote {output}")
