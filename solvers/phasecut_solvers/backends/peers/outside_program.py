"""Any program that reads an SDPA file and writes a solution, as a back end."""

import hashlib
import math
import os
import re
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Self

from ...formats import SDPA_LACKS, SolutionReader, ray_in, read_solution_file, sdpa_lines
from ...numerics import ConeProgram
from ...problems import SDP, Answer, Shape, Status
from ...support import InputError, blas_of_program
from ..back_end import Progress, Solver, check_options
from .command_words import Command, anchored, checked_command, filled, main_file, words_of
from .launching import Ending, launch
from .standard_form import Raw, StandardForm, standard_formulation

# Paths are kept short, since some programs have little room for one. DSDP 5.8 crashes on long ones.
_PROBLEM, _SOLUTION = "p.dat-s", "s.out"
# By CSDP's exit code. Any other means that it got stuck.
_CLAIMS_OF_CSDP: dict[int | None, Status] = {
    0: Status.OPTIMAL,
    1: Status.INFEASIBLE,
    2: Status.UNBOUNDED,
    3: Status.INACCURATE,
    4: Status.ITERATION_LIMIT,
}
_LAST_WORD_OF_CSDP = re.compile(r"^(?:(?:Partial )?Success: SDP|Failure: return code).*", re.M)
_ITERATION = re.compile(r"^ *iter(?:ations?)? *[:=] *(\d{1,9})\b", re.M | re.I)
# So much of the last line that it has printed goes into the message.
_QUOTED_CHARACTERS = 200
# A program that is told the limit gets this share of it and so many seconds more, to write its
# point. That is within what `solve` and a race allow.
_GRACE_SHARE, _GRACE_SECONDS = 0.1, 0.4
# What `{time_limit}` stands for where there is none: eleven days.
_NO_LIMIT = 1e6
# For the clock: what writing or reading one number of a file costs, in flops.
_FLOPS_PER_NUMBER = 3e4


@dataclass(frozen=True)
class Program(Solver):
    """Any program that reads an SDPA file, and writes a solution in CSDP's or SDPA's format.

    Its time includes writing the problem and reading the answer. At a time limit it is stopped,
    with every process that it has started, and gives no point.

    Parameters
    ----------
    command : str or list of str
        Such as "mysolver {problem} {solution}". No shell runs it. It may also hold `{tolerance}`,
        which a race then sets, and `{time_limit}`, in seconds.
    name : str, optional
        By default that of the script or the program.
    tolerance : float
        What `{tolerance}` stands for outside a race.
    formulation : {"as-written", "rescaled", "reduced", "dual"}, optional
        As for `SDPA`.
    files : mapping, optional
        The text of each file of parameters, by its name. It may hold the same placeholders. The
        program then runs in a new folder with these files, and otherwise in the current one.
    fallbacks : list of commands, optional
        Those with its settings for hard problems. A race tries them where it falls short.
    reader : callable, optional
        For a solution in another format. It takes the file's path, and returns the list of the
        blocks of X, and the y for which Σ yᵢ Fᵢ - F₀ is semidefinite.
    version : str, optional
        For a comparison's record. By default that is a digest of the script or the program.
    """

    command: Command
    _: KW_ONLY
    name: str = ""
    tolerance: float = 1e-8
    formulation: str | None = None
    files: Mapping[str, str] = field(default_factory=dict, hash=False)
    fallbacks: Sequence[Command] = ()
    reader: SolutionReader | None = None
    version: str = ""

    handles_general = True
    keeps_time = True
    _phasecut_problem_file = _PROBLEM

    def __post_init__(self) -> None:
        check_options(self.tolerance, None, self.formulation)
        _check_files(self.files)
        if isinstance(self.fallbacks, str):
            raise InputError("fallbacks: expected a list of commands, got one text")
        if not (self.reader is None or callable(self.reader)):
            raise InputError(f"reader: expected a function of a path, got {self.reader!r}")
        if not isinstance(self.name, str):
            raise InputError(f"name: expected a text, got {self.name!r}")
        command = checked_command(self.command)
        object.__setattr__(self, "command", command)  # it is frozen
        object.__setattr__(self, "name", self.name or main_file(command).stem)
        object.__setattr__(self, "fallbacks", tuple(map(checked_command, self.fallbacks)))

    def unavailable(self) -> str | None:
        """Say why the program cannot be started, and otherwise return None."""
        word = words_of(str(self.command))[0]
        if shutil.which(word):
            return None
        if not os.path.dirname(word):
            hint = f"; for the file in this folder, write ./{word}" if os.path.isfile(word) else ""
            return f"not installed: there is no program {word!r} on the PATH{hint}"
        fault = "is not an executable file" if os.path.exists(word) else "does not exist"
        return f"not installed: {os.path.abspath(word)} {fault}"

    def with_tolerance(self, tolerance: float) -> Self:
        """A copy that runs to this accuracy, or itself if it has no `{tolerance}`."""
        return super().with_tolerance(tolerance) if _is_told(self, "tolerance") else self

    def memory(self, sdp: SDP) -> float:
        """What we need for its files. What the program itself needs is unknown."""
        shape = self._phasecut_shape(sdp)
        return 150 * _entries_of_x(shape) + 120 * shape.entries

    def run(self, sdp: SDP, time_limit: float) -> Answer:
        """Write the standard form, run the program, and return its answer in the terms of `sdp`."""
        progress = Progress(time_limit)
        form = StandardForm(sdp, SDPA_LACKS, self.formulation)
        return form.answer_of(self._phasecut_solve, progress)

    def _phasecut_solve(self, program: ConeProgram, progress: Progress) -> Raw:
        with tempfile.TemporaryDirectory(prefix="p") as name:
            folder = Path(name).absolute()
            with (folder / self._phasecut_problem_file).open("w", encoding="ascii") as file:
                file.writelines(sdpa_lines(program))
            seconds = progress.remaining()
            words = _prepared(self, folder, seconds)
            if _is_told(self, "time_limit"):
                seconds += _GRACE_SHARE * seconds + _GRACE_SECONDS
            progress.built()
            try:
                ending = launch(words, folder if self.files else None, seconds)
            except OSError as error:
                hint = "if it is a script, does its first line name an interpreter that exists?"
                message = f"{words[0]} cannot be started ({error.strerror}); {hint}"
                return Raw(Status.FAILED, None, None, 0, message)
            return _result(self, ending, folder / _SOLUTION, program, progress.expired())

    def _phasecut_formulation(self, sdp: SDP) -> str:
        return standard_formulation(sdp, self.formulation)

    def _phasecut_longest_step(self, sdp: SDP) -> float:
        return flops_of_files(self._phasecut_shape(sdp))

    def _phasecut_warm_up(self, warm_up_problem: SDP) -> None:
        """Each run starts the program anew, so only our own code can be warmed up."""
        list(sdpa_lines(StandardForm(warm_up_problem, SDPA_LACKS, self.formulation).program))

    def _phasecut_fallbacks(self) -> dict[str, Solver]:
        return {str(each): replace(self, command=each, fallbacks=()) for each in self.fallbacks}

    def _phasecut_blas(self) -> str:
        return blas_of_program(str(main_file(str(self.command))))

    def _phasecut_version(self) -> str:
        path = main_file(str(self.command)).absolute()
        with suppress(OSError):
            return str(self.version) or _digest(path, path.stat().st_mtime_ns)
        return ""


def flops_of_files(shape: Shape) -> float:
    """What it takes to write a problem of this shape, and to read its solution."""
    return _FLOPS_PER_NUMBER * (_entries_of_x(shape) + shape.entries)


def _entries_of_x(shape: Shape) -> float:
    """A second-order cone is written as a matrix."""
    return shape.power(2) + sum(float(order) ** 2 for order in shape.second_orders)


@cache
def _digest(path: Path, time_of_change: int) -> str:
    """A file's digest. The time only makes the cache miss once the file has changed."""
    with path.open("rb") as file:
        return f"sha256:{hashlib.file_digest(file, 'sha256').hexdigest()[:12]}"


def _check_files(files: Mapping[str, str]) -> None:
    if not isinstance(files, Mapping) or not all(isinstance(each, str) for each in files.values()):
        raise InputError("files: expected a mapping from each file's name to its text")
    for name in files:
        if name in (_PROBLEM, _SOLUTION, "", "..") or Path(str(name)).name != name:
            raise InputError(
                f"files: {name!r} must be a name with no folder, and not {_PROBLEM} or {_SOLUTION}"
            )


def _is_told(backend: Program, placeholder: str) -> bool:
    """Whether its command or one of its files holds this placeholder."""
    return any(f"{{{placeholder}}}" in text for text in (backend.command, *backend.files.values()))


def _prepared(backend: Program, folder: Path, seconds: float) -> list[str]:
    """Write its files of parameters into the folder, and return the words of its command."""
    as_it_sees_it = Path() if backend.files else folder
    values = {
        "problem": str(as_it_sees_it / backend._phasecut_problem_file),
        "solution": str(as_it_sees_it / _SOLUTION),
        "tolerance": f"{backend.tolerance:.6g}",
        "time_limit": f"{_NO_LIMIT if math.isinf(seconds) else seconds:.3f}",
    }
    for name, text in backend.files.items():
        (folder / name).write_text(filled(text, values), "utf-8")
    program, *words = words_of(str(backend.command))
    if backend.files:  # it will run elsewhere
        words = [anchored(word, backend.files) for word in words]
    program = os.path.abspath(shutil.which(program) or program)
    return [program, *(filled(word, values) for word in words)]


def _result(backend: Program, ending: Ending, path: Path, program: ConeProgram, late: bool) -> Raw:
    """What a program has written and claims, or else why it has given no point."""
    iterations = int([0, *_ITERATION.findall(ending.output)][-1])
    if ending.code is None:
        return Raw(Status.TIME_LIMIT, None, None, iterations, "stopped at the time limit")
    of_csdp = _LAST_WORD_OF_CSDP.findall(ending.output)
    last_line = ["", *(of_csdp or ending.output.strip().splitlines())][-1].strip()
    last_line = last_line[-_QUOTED_CHARACTERS:]
    try:
        if not path.exists():
            raise InputError("it wrote no solution")
        found = read_solution_file(path, program, backend.reader)
    except InputError as error:
        cause = str(error).replace(f"{path}:", "its solution cannot be used:")
        message = _joined(ending.fault, cause, last_line and f"its last words: {last_line}")
        return Raw(Status.TIME_LIMIT if late else Status.FAILED, None, None, iterations, message)

    if found.claim is not None:
        claim, word = found.claim, ending.fault
    elif of_csdp or backend.name == "csdp":  # any other program's exit code 1 may be a crash
        claim, word = _CLAIMS_OF_CSDP.get(ending.code, Status.STALLED), last_line
    else:
        unless_late = Status.STALLED if ending.code else Status.OPTIMAL
        claim = ray_in(found, program) or (Status.TIME_LIMIT if late else unless_late)
        word = _joined(ending.fault, last_line)
    message = _joined(word, "" if found.x is None and claim.has_no_optimum else found.remark)
    return Raw(claim, found.x, found.y, iterations, message)


def _joined(*clauses: str) -> str:
    return "; ".join(filter(None, clauses))
