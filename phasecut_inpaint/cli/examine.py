"""`phasecut solvers`, `phasecut inspect` and `phasecut compare`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import phasecut_solvers as ps
from phasecut_solvers.checks import NAMES
from phasecut_solvers.formats import PROBLEM_SUFFIXES, SDPA_SUFFIXES, as_text, open_source
from phasecut_solvers.numerics import Array
from phasecut_solvers.reports import DEFAULT_TIERS
from phasecut_solvers.support import atomic

from ..problem import relax
from ..signals import MAX_SER
from . import inputs as opt
from .outputs import (
    FIGURE_SUFFIXES,
    FigureFile,
    Overwrite,
    check_outputs,
    save_figure,
    solution_json,
    tightness_json,
)
from .terminal import Json, number, say, show_json, show_table, working

SourceFile = Annotated[
    Path,
    Argument(
        help="A saved problem or solution (.npz), an SDPA file (.dat-s), a cost matrix (.npy), "
        "or, with --magnitudes, a signal with a gap."
    ),
]
_SDPA_NOTE = "SDPA files maximise, so the file's own optimum is the negative of the objective."


def solvers(json: Json = False) -> None:
    """List the back ends, and what each can do.

    Example: phasecut solvers --json
    """
    listing = ps.list_solvers()
    if json:
        show_json([asdict(info) for info in listing])
        return
    show_table(
        ["name", "available", "problems", "time limit", "what it is"],
        [
            (
                info.name,
                info.problem or "yes",
                "real, complex" if info.handles_complex else "real",
                "keeps its own" if info.keeps_time else "stopped from outside",
                info.summary,
            )
            for info in listing
        ],
    )


def _open(
    source: Path, options: opt.SignalOptions
) -> tuple[ps.UnitDiagonalSDP | ps.Solution, Array | None]:
    """The problem, and the true signal if one is given."""
    if options.magnitudes is not None:
        cut = options.load(source)
        assert cut.magnitudes is not None
        return relax(cut.samples, cut.magnitudes, cut.missing, norm=options.norm), cut.clean
    if source.suffix.lower() not in PROBLEM_SUFFIXES or options.gap or options.frame:
        raise ps.InputError(
            f"{source}: a signal needs --magnitudes; a problem file ends in one of "
            f"{', '.join(PROBLEM_SUFFIXES)}"
        )
    clean = None
    if options.reference is not None:
        clean = (
            opt.SignalOptions(channel=options.channel, header=options.header)
            .load(options.reference)
            .samples
        )
    return open_source(source), clean


def inspect(
    source: SourceFile,
    solver: Annotated[str | None, Option(help="See `phasecut solvers`; by default ipm.")] = None,
    time_limit: Annotated[
        float | None, Option(help="Seconds, for the solve and its report.")
    ] = None,
    figure: FigureFile = None,
    save: Annotated[Path | None, Option(help="Save the problem and its solution (.npz).")] = None,
    export: Annotated[
        Path | None, Option(help="Write the problem as an SDPA file (.dat-s).")
    ] = None,
    magnitudes: opt.MagnitudesFile = None,
    gap: opt.Gaps = None,
    frame: opt.FrameSpan = None,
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
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Solve one problem, and report on its rank, its bound and whether it is tight.

    Example: phasecut inspect mcp100.dat-s --solver lowrank --figure rank.png
    """
    options = opt.SignalOptions.among(locals())
    outputs = [(figure, FIGURE_SUFFIXES), (save, (".npz",)), (export, SDPA_SUFFIXES)]
    check_outputs(outputs, [source, magnitudes], overwrite)
    with working("Solving"):
        report = ps.inspect(_open(source, options)[0], solver, time_limit=time_limit)
        if figure is not None:
            save_figure(figure, report.figure())
        if save is not None:
            ps.save(save, report.solution)
        if export is not None:
            ps.write_sdpa(export, report.solution.sdp)
    if json:
        names = ("effective_rank", "rounded_costs", "theorem_covers", "band")
        facts = {name: getattr(report, name) for name in names}
        facts |= {name: getattr(report, name)[:20] for name in ("raw_spectrum", "slack_spectrum")}
        facts |= {"solution": solution_json(report.solution)}
        show_json(facts | {"tightness": tightness_json(report.tightness)})
        return
    say(str(report))
    if source.suffix.lower() in SDPA_SUFFIXES:
        say(_SDPA_NOTE)


def compare(
    source: SourceFile,
    solver: Annotated[
        list[str] | None, Option(help="Repeatable, or comma-separated; by default all installed.")
    ] = None,
    tier: Annotated[
        list[float] | None, Option(help="A gap to reach. Repeatable; by default 1e-3 and 1e-6.")
    ] = None,
    own_settings: Annotated[
        bool, Option("--own-settings", help="No tiers: run each solver once, with its defaults.")
    ] = False,
    time_limit: Annotated[float, Option(help="Seconds per row.")] = 10.0,
    memory_limit: Annotated[float | None, Option(help="Megabytes per run.")] = None,
    threads: Annotated[int, Option(min=1, help="Threads for every solver.")] = 1,
    output: Annotated[Path | None, Option("--output", "-o", help="Save the table (.csv).")] = None,
    figure: FigureFile = None,
    reference: opt.Reference = None,
    magnitudes: opt.MagnitudesFile = None,
    gap: opt.Gaps = None,
    frame: opt.FrameSpan = None,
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
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Run several solvers on one problem, each isolated and checked, at matched accuracy.

    Example: phasecut compare mcp100.dat-s --solver ipm,lowrank,scs --tier 1e-4 --figure race.png
    """
    options = opt.SignalOptions.among(locals())
    outputs = [(output, (".csv",)), (figure, FIGURE_SUFFIXES)]
    check_outputs(outputs, [source, magnitudes, reference], overwrite)
    if own_settings and tier:
        raise ps.InputError("give either --tier or --own-settings")
    with working("Reading") as label:
        problem, clean = _open(source, options)
        table = ps.compare(
            problem,
            [name.strip() for names in solver for name in names.split(",")] if solver else None,
            tiers=() if own_settings else tier or DEFAULT_TIERS,
            reference=clean,
            time_limit=time_limit,
            memory_limit=None if memory_limit is None else memory_limit * 1e6,
            threads=threads,
            progress=label,
        )
    table["ser"] = table["ser"].clip(upper=MAX_SER)
    if output is not None:
        with atomic(output) as temporary:
            safe = {
                name: table[name].map(as_text, na_action="ignore")
                for name in ("solver", "formulation", "message")
            }
            table.assign(**safe).to_csv(temporary, index=False)
    if figure is not None:
        save_figure(figure, ps.comparison_figure(table))
    rows = table.astype(object).where(table.notna(), None).to_dict("records")
    if json:
        show_json(rows)
        return

    def show(columns: dict[str, str]) -> None:
        headings = [name.replace("_", " ") for name in columns]
        show_table(
            headings, [[number(row[c], form) for c, form in columns.items()] for row in rows]
        )
        say("")

    run = {"solver": "", "formulation": "", "tier": ".0e"}
    show(run | {"claimed_status": "", "status": "", "objective": ".8g", "lower_bound": ".8g"})
    quality = {"gap": ".0e", "rank": "d", "verdict": ""} | ({} if clean is None else {"ser": ".1f"})
    show(run | quality | {"build_time": ".3f", "solve_time": ".3f", "peak_memory_mb": ".0f"})
    show(run | dict.fromkeys(NAMES, ".0e"))
    for row in rows:
        if row["gap"] is None:
            say(f"{row['solver']}: {row['status']}: {row['message']}")
    if source.suffix.lower() in SDPA_SUFFIXES:
        say(_SDPA_NOTE)
