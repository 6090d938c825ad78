"""`phasecut degrade`."""

import shlex
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument, Option

from phasecut_solvers.numerics import Array
from phasecut_solvers.support import InputError, atomic

from .. import signals
from ..files import ARRAY_SUFFIXES, IMAGE_FORMATS, SUFFIXES, Recording
from ..measurements import window_array
from . import options as opt
from .frame import Frame, with_gaps
from .inputs import SignalOptions
from .outputs import Output, Overwrite, check_outputs
from .terminal import Json, Seed, say, show_json


def degrade(
    clean: Annotated[
        Path, Argument(help="A signal: WAV, FLAC, AIFF, Ogg, MP3, NPY, MAT, CSV, PNG or TIFF.")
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
    mask: opt.Mask = None,
    window: opt.WindowName = None,
    n_fft: opt.FftLength = None,
    hop: Annotated[
        int | None,
        Option(help="Write the whole file's spectrogram, with this hop, as librosa would."),
    ] = None,
    image: opt.IsImage = False,
    channel: opt.Channel = None,
    rate: opt.Rate = None,
    decimal: opt.Decimal = None,
    blank_lines: opt.BlankLines = None,
    header: opt.Header = None,
    variable: opt.Variable = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Cut a gap in a recording or an image; write the damaged signal and its magnitudes.

    Example: phasecut degrade speech.flac --frame 0:1024 --gap 300:600 -o damaged.flac -m b.npy
    """
    options = SignalOptions.among(locals() | {"magnitudes": None})
    is_image = image or clean.suffix.lower() in IMAGE_FORMATS
    kinds = (".npy", ".mat") if is_image or hop else ARRAY_SUFFIXES
    check_outputs([(output, SUFFIXES), (magnitudes, kinds)], [clean, *options.inputs], overwrite)
    if bool(gap or mask) == (fraction is not None) or fraction == 0:
        raise InputError("give either --gap START:STOP or a --mask, or else a --fraction above 0")
    cut = options.load(clean)
    cut.recording.check_writable(output)
    gaps = list(gap or ())
    if fraction is not None:
        gaps = [_random_gap(cut, fraction, seed)]
        cut = with_gaps(cut, gaps, None)
    spectrum = _magnitudes(cut, options, snr, seed)
    damaged = cut.filled(np.zeros(cut.missing.sum()))[0]
    with atomic(output) as signal_file:
        damaged.write(signal_file)
        with atomic(magnitudes) as magnitudes_file:
            table = spectrum.reshape(len(spectrum), -1)
            Recording(table, shape=spectrum.shape, variable="magnitudes").write(magnitudes_file)

    span = f"{cut.span.start}:{cut.span.stop}"
    if not (is_image or mask):
        lost = np.atleast_2d(cut.missing).any(axis=0)
        edges = cut.span.start + np.flatnonzero(np.diff(lost, prepend=False, append=False))
        gaps = [f"{start}:{stop}" for start, stop in edges.reshape(-1, 2)]
    if json:
        show_json(
            {"output": output, "magnitudes": magnitudes, "frame": span, "gaps": gaps, "snr": snr}
        )
        return
    words = ["phasecut", "inpaint", str(output), "--spectrogram" if hop else "-m", str(magnitudes)]
    words += ["--frame", span] * (not (is_image or hop)) + ["--image"] * image
    flags: list[tuple[str, object]] = [("--gap", text) for text in gaps]
    flags += [("--mask", mask), ("--channel", channel)]
    flags += [("--window", window), ("--n-fft", n_fft), ("--hop", hop), ("--reference", clean)]
    words += [word for flag, value in flags if value is not None for word in (flag, str(value))]
    say(f"Zeroed {cut.missing.sum()} of {cut.missing.size} samples. To restore them:")
    say(f"  {shlex.join([*words, '-o', str(output.with_stem('restored'))])}")


def _random_gap(cut: Frame, fraction: float, seed: int) -> str:
    """A span, or a rectangle of the image's own proportions."""
    rng, spans = np.random.default_rng(seed), []
    sizes = [len(cut.span)] if cut.recording.image is None else cut.missing.shape[:2]
    for size in sizes:
        count = max(1, round(fraction ** (1 / len(sizes)) * size))
        first = cut.span.start + rng.integers(size - count + 1)
        spans.append(f"{first}:{first + count}")
    return ",".join(spans)


def _magnitudes(cut: Frame, options: SignalOptions, snr: float | None, seed: int) -> Array:
    window, samples = options.convention.window, cut.samples
    if options.hop:
        if not np.isfinite(samples).all():
            raise InputError("clean: holds NaN or infinite samples")
        n_fft = options.n_fft or 4 * options.hop
        spectrogram = signals.spectrogram(samples, options.hop, window_array(window, (n_fft,)))
        return signals.with_noise(spectrogram, snr, seed).astype(np.float32)
    layers = np.moveaxis(samples, -1, 0) if samples.ndim == 3 else [samples]
    spectra = [
        signals.degrade(
            x, np.zeros(x.shape, bool), snr=snr, seed=seed + k, window=window, n_fft=options.n_fft
        )[1]
        for k, x in enumerate(layers)
    ]
    return np.stack(spectra, axis=-1) if samples.ndim == 3 else spectra[0]
