"""The `phasecut-study` command."""

import hashlib
import json
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from joblib import cpu_count
from typer import Argument, Option

import phasecut_solvers as ps
from phasecut_solvers.backends import is_command
from phasecut_solvers.batches import describe_machine, progress_bar
from phasecut_solvers.cli import (
    Json,
    Seed,
    check_outputs,
    new_app,
    run,
    say,
    show_json,
    warn,
    working,
)
from phasecut_solvers.formats import SDPA_SUFFIXES
from phasecut_solvers.solving import installed_names, resolve, split_solvers
from phasecut_solvers.support import atomic, require_choice, require_positive

from .benchmarks import GROUPS, Bench, measure_unit
from .corpus import LARGE_SUFFIXES, Corpus, find_files, load_corpus, load_pictures
from .designs import DESIGNS, INFEASIBLE, NO_INTERIOR, Named, StudyPlan
from .poses import POSE_SUFFIXES, read_poses, rotation_averaging
from .reuse import reusable
from .table import run_study

app = new_app("Studies of tightness and of solvers, the paper's experiments, and a short course.")

Audio = Annotated[
    Path | None,
    Option(help="A folder of recordings, searched recursively; else synthetic signals."),
]
# The options that only some studies take: for each, its help and those studies.
_LIMITED_OPTIONS = {
    "solver": ("Repeatable; by default all installed.", ("tightness", "solvers")),
    "sdpa": ("A folder of SDPA files.", ("solvers",)),
    "gset": ("A folder of Gset graphs.", ("solvers",)),
    "large": ("A folder of harder problems, as SDPA or SeDuMi files.", ("solvers",)),
    "poses": ("A folder of pose graphs, as g2o files.", ("solvers",)),
    "degenerate": ("A folder of SDPs with no interior, as SDPA or SeDuMi files.", ("solvers",)),
    "infeasible": ("A folder of infeasible SDPs, as SDPA or SeDuMi files.", ("solvers",)),
    "music": ("A folder of music, reported beside --audio.", ("sources",)),
    "images": ("A folder of PNG photographs.", ("sources",)),
    "reuse": (
        "A study, or a folder of them, whose runs need not be repeated.",
        ("tightness", "fraction", "length", "noise"),
    ),
}
# Compiling QICS's kernels, or timing Clarabel out, would take most of a quick run's minute.
_QUICK_SOLVERS = ("ipm", "bcd", "lowrank", "scs", "scs-native")
# A quick run leaves out the files' problems above this size.
_QUICK_SIZE = 250

# For each option that names a folder of problems: their family, their suffixes and their reader.
_FOLDERS: dict[str, tuple[str, tuple[str, ...], Callable[[Path], ps.SDP]]] = {
    "sdpa": ("SDPA files", SDPA_SUFFIXES, ps.read_sdpa),
    "gset": ("graphs", (".txt", ""), partial(ps.read, kind="graph")),
    "large": ("harder problems", LARGE_SUFFIXES, ps.read),
    "poses": ("pose graphs", POSE_SUFFIXES, lambda path: rotation_averaging(read_poses(path))),
    "degenerate": (NO_INTERIOR, LARGE_SUFFIXES, ps.read),
    "infeasible": (INFEASIBLE, LARGE_SUFFIXES, ps.read),
}


def _applies(option: str, study: str) -> bool:
    _, studies = _LIMITED_OPTIONS[option]
    return study in studies


def _option(option: str, study: str | None = None) -> Any:
    """One of `_LIMITED_OPTIONS`, which the help leaves out for a study that does not take it."""
    help_text, _ = _LIMITED_OPTIONS[option]
    return Option(help=help_text, hidden=study is not None and not _applies(option, study))


def _read_folder(option: str, folder: Path | None) -> tuple[list[Named], str | None]:
    """The problems in an option's folder, and a digest of their files."""
    if folder is None:
        return [], None
    family, suffixes, read = _FOLDERS[option]
    problems, digest = [], hashlib.sha256()
    for path in find_files(folder, suffixes, f"--{option}"):
        try:
            problems.append(Named(family, path.relative_to(folder).as_posix(), read(path)))
            digest.update(path.read_bytes())
        except (ps.InputError, OSError) as error:
            warn(f"Skipped {error}")
    return problems, f"{len(problems)} problems, sha256 {digest.hexdigest()[:16]}"


def _study_command(name: str) -> Callable[..., None]:
    """The command of one study. All share their options, and hide those that do not apply."""
    design = DESIGNS[name]

    def command(
        out: Annotated[Path, Option("--out", "-o", help="The study's folder.")] = Path(
            f"study-{name}"
        ),
        audio: Audio = None,
        seed: Seed = 0,
        quick: Annotated[
            bool, Option("--quick", help="A small version, in under a minute.")
        ] = False,
        signals: Annotated[
            int | None, Option(min=1, help=f"Signals per cell; by default {design.signals}.")
        ] = None,
        time_limit: Annotated[
            float | None, Option(help=f"Seconds per run; by default {design.time_limit:g}.")
        ] = None,
        solver: Annotated[list[str] | None, _option("solver", name)] = None,
        sdpa: Annotated[Path | None, _option("sdpa", name)] = None,
        gset: Annotated[Path | None, _option("gset", name)] = None,
        large: Annotated[Path | None, _option("large", name)] = None,
        poses: Annotated[Path | None, _option("poses", name)] = None,
        degenerate: Annotated[Path | None, _option("degenerate", name)] = None,
        infeasible: Annotated[Path | None, _option("infeasible", name)] = None,
        music: Annotated[Path | None, _option("music", name)] = None,
        images: Annotated[Path | None, _option("images", name)] = None,
        reuse: Annotated[Path | None, _option("reuse", name)] = None,
        workers: Annotated[
            int | None,
            Option(min=1, help=f"By default one{'' if design.is_timed else ' per core'}."),
        ] = None,
        scheduler: Annotated[str | None, Option(help="The address of a Dask scheduler.")] = None,
    ) -> None:
        folders = {"sdpa": sdpa, "gset": gset, "large": large, "poses": poses}
        folders |= {"degenerate": degenerate, "infeasible": infeasible}
        others = {"music": music, "images": images, "reuse": reuse, "solver": solver}
        for option, value in (folders | others).items():
            if value and not _applies(option, name):
                raise ps.InputError(f"--{option}: does not apply to {name}")
        if time_limit is None:
            time_limit = 1.0 if quick and name == "solvers" else design.time_limit
        require_positive("--time-limit", time_limit)
        names = [
            each if ":" in each or is_command(each) else resolve(each).name
            for each in split_solvers(solver or ())
        ]
        if _applies("solver", name) and not names:
            names = list(_QUICK_SOLVERS) if quick else installed_names()
            if name == "solvers" and not quick:
                names.insert(0, "auto")
        sdps, digests = [], {}
        for key, folder in folders.items():
            problems, digests[key] = _read_folder(key, folder)
            sdps += problems
        plan = StudyPlan(
            corpus=load_corpus(audio, seed, warn, held_out=design.is_held_out),
            signals=signals or (2 if quick else design.signals),
            quick=quick,
            time_limit=time_limit,
            solvers=tuple(names),
            sdps=tuple(item for item in sdps if not quick or item.sdp.size <= _QUICK_SIZE),
            music=None if music is None else load_corpus(music, seed, warn, option="--music"),
            pictures=load_pictures(images),
        )
        settings: dict[str, Any] = {
            "study": name,
            "audio": plan.corpus.fingerprint(),
            **digests,
            "seed": seed,
            "quick": quick,
            "signals": plan.signals,
            "time_limit": time_limit,
        }
        if name == "sources":
            settings["music"] = plan.music and plan.music.fingerprint()
            settings["images"] = Corpus(plan.pictures, seed).fingerprint("pictures")
        workers = workers or (1 if design.is_timed else cpu_count())
        _run(out, settings | {"solvers": names}, plan, reuse, workers=workers, scheduler=scheduler)

    command.__doc__ = (
        f"{design.tasks.__doc__}\n\nRun it again to resume. Example: phasecut-study {name} --quick"
    )
    return command


def _run(
    out: Path, settings: dict[str, Any], plan: StudyPlan, reuse: Path | None, **running: Any
) -> None:
    name = settings["study"]
    tasks = list(DESIGNS[name].tasks(plan))
    say(f"{name}: {len(tasks)} runs, up to {plan.signals} signals a cell ({settings['audio']})")
    taken = [] if reuse is None else list(reusable(reuse, settings, tasks))
    with progress_bar(name, len(tasks)) as progress:
        run_study(out, settings, tasks, progress=progress, taken=taken, **running)
    report(out)


for _name in DESIGNS:
    app.command(_name)(_study_command(_name))


@app.command()
def report(
    folder: Annotated[Path, Argument(help="A study's folder, or a folder of them.")],
) -> None:
    """Redraw the page and the figures from the stored rows.

    Example: phasecut-study report study-tightness
    """
    from .report import write_report

    with working("Drawing"):
        page = write_report(folder)
    say(f"Wrote {page}")


@app.command()
def benchmark(
    groups: Annotated[
        list[str] | None, Argument(help=f"Any of {', '.join(GROUPS)}; by default all.")
    ] = None,
    audio: Audio = None,
    sdpa: Annotated[Path | None, _option("sdpa")] = None,
    gset: Annotated[Path | None, _option("gset")] = None,
    music: Annotated[Path | None, _option("music")] = None,
    images: Annotated[Path | None, _option("images")] = None,
    mixing: Annotated[Path | None, Option(help="A program of the Mixing method, to race.")] = None,
    large: Annotated[Path | None, _option("large")] = None,
    poses: Annotated[Path | None, _option("poses")] = None,
    sdplr: Annotated[Path | None, Option(help="The program SDPLR, to race.")] = None,
    lorads: Annotated[Path | None, Option(help="The program LoRADS, to race.")] = None,
    frames: Annotated[int, Option(min=1, help="Frames per figure.")] = 50,
    seed: Seed = 0,
    out: Annotated[
        Path | None, Option("--out", "-o", help="Also save the figures (.json).")
    ] = None,
    as_json: Json = False,
    boxqp: Annotated[Path | None, Option(help="A folder of box QPs, with optima.csv.")] = None,
    biqmac: Annotated[Path | None, Option(help="A folder of Biq Mac, with optima.csv.")] = None,
    biqbin: Annotated[Path | None, Option(help="The program BiqBin, to race.")] = None,
    degenerate: Annotated[Path | None, _option("degenerate")] = None,
    infeasible: Annotated[Path | None, _option("infeasible")] = None,
    minlplib: Annotated[Path | None, Option(help="A folder of MINLPLib models (.jsonl).")] = None,
) -> None:
    """Measure speed, memory and recovery, on the held-out half of the recordings.

    Keep the machine otherwise idle. Example: phasecut-study benchmark speed --frames 10
    """
    for group in groups or ():
        require_choice("group", group, GROUPS)
    check_outputs([(out, (".json",))])
    corpus = load_corpus(audio, seed, warn, held_out=True)
    songs = None if music is None else load_corpus(music, seed, warn, option="--music")
    bench = Bench(
        corpus=corpus,
        frames=frames,
        sdplib=sdpa,
        unit=measure_unit(),
        gset=gset,
        music=songs,
        images=images,
        mixing=mixing,
        large=large,
        poses=poses,
        sdplr=sdplr,
        lorads=lorads,
        boxqp=boxqp,
        biqmac=biqmac,
        biqbin=biqbin,
        degenerate=degenerate,
        infeasible=infeasible,
        minlplib=minlplib,
    )
    tell = warn if as_json else say
    tell(f"One unit is {bench.unit:.2f} s here; signals: {corpus.fingerprint()}")
    lines = []
    for group in groups or GROUPS:
        with working(group):
            for what, figure in GROUPS[group](bench):
                tell(f"{group}: {what}: {figure}")
                lines.append({"group": group, "what": what, "measured": figure})
    document = {
        "format": "phasecut-benchmark",
        "version": 1,
        "unit_seconds": bench.unit,
        "audio": corpus.fingerprint(),
        "frames": frames,
        "seed": seed,
        "machine": describe_machine(),
        "figures": lines,
    }
    if out is not None:
        with atomic(out) as temporary:
            temporary.write_text(json.dumps(document, indent=2) + "\n", encoding="utf-8")
    if as_json:
        show_json(document)


@app.command()
def lessons(
    name: Annotated[str | None, Argument(help="A lesson's number or name; else list them.")] = None,
    copy: Annotated[
        Path | None, Option(help="Copy it into this folder, instead of opening it.")
    ] = None,
    jupyter: Annotated[
        bool, Option("--jupyter", help="With --copy: as a Jupyter notebook.")
    ] = False,
) -> None:
    """List the course's notebooks, or copy one into the current folder and open it.

    Example: phasecut-study lessons 2 --copy . --jupyter
    """
    from . import course

    if name is None and copy is None:
        for lesson in course.lessons():
            say(f"{lesson.name:<24}{lesson.title}")
    elif copy is not None:
        everything = [x for x in course.lessons() if not (jupyter and x.name == "explorer")]
        for lesson in everything if name is None else [course.find(name)]:
            say(f"Wrote {course.copy(lesson, copy, jupyter=jupyter)}")
    elif jupyter or name is None:
        raise ps.InputError("--jupyter: needs --copy FOLDER")
    else:
        sys.exit(course.launch(course.find(name)))


def main() -> None:
    """The console script."""
    run(app)
