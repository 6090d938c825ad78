import json
import os
import signal
import subprocess
import sys
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
import soundfile

import phasecut_inpaint as pc
import phasecut_solvers as ps
from phasecut_solvers.batches import Runner
from phasecut_solvers.reports import shifted_geometric_mean
from phasecut_studies import summaries
from phasecut_studies.corpus import Corpus
from phasecut_studies.designs import DESIGNS
from phasecut_studies.exhibits.charts import reach
from phasecut_studies.sources import SOURCES
from phasecut_studies.table import read_rows, run_study
from phasecut_studies.tasks import Backend, Methods, Task, perform

RESULTS = ["task", "method", "source", "status", "ser"]


def small_tasks(time_limit=60):
    work = Methods(("CR", "CR + AM"), "cr", "bcd")
    return [
        Task({"signal": i}, Corpus((), 0).case(i, 32, 0.25), work, time_limit) for i in range(6)
    ]


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    run_study(folder := tmp_path_factory.mktemp("study"), {}, small_tasks(), workers=1)
    return folder


@pytest.fixture
def undrawn(monkeypatch):
    """A study ends without its figures, which take longer than a few runs. `report` draws them."""
    monkeypatch.setattr("phasecut_studies.cli.report", lambda folder: None)


@pytest.mark.slow
def test_rows_do_not_depend_on_the_workers(reference, tmp_path):
    run_study(tmp_path, {}, small_tasks(), workers=2)
    pd.testing.assert_frame_equal(read_rows(tmp_path)[RESULTS], read_rows(reference)[RESULTS])


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_rows(reference, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster:
        run_study(tmp_path, {}, small_tasks(), workers=1, scheduler=cluster.scheduler_address)
    pd.testing.assert_frame_equal(read_rows(tmp_path)[RESULTS], read_rows(reference)[RESULTS])


def test_a_half_written_task_is_run_again(reference, tmp_path):
    (tmp_path / "study.json").write_bytes((reference / "study.json").read_bytes())
    lines = (reference / "rows.csv").read_text().splitlines(keepends=True)
    (tmp_path / "rows.csv").write_text("".join(lines[:6]) + lines[6][:25])
    counts = []
    run_study(tmp_path, {}, small_tasks(), workers=1, progress=counts.append)
    assert counts == [2, 3, 4, 5, 6]
    pd.testing.assert_frame_equal(read_rows(tmp_path)[RESULTS], read_rows(reference)[RESULTS])


def test_a_timed_out_run_is_a_row_and_a_failure(tmp_path):
    work = Methods(("CR",), "cr", ps.BCD(sweeps=10**9))
    run_study(tmp_path, {}, [Task({}, Corpus((), 0).case(0, 32, 0.25), work, 0.1)], workers=1)
    rows = read_rows(tmp_path)
    assert (rows["status"].tolist(), summaries.recovery(rows).value) == (["timeout"], 0)


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_study_leaves_no_worker_and_resumes(command, undrawn, stop):
    line = "length --quick --signals 4 --workers 2"
    process = subprocess.Popen(
        [sys.executable, "-m", "phasecut_studies", *line.split()],
        stderr=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    table = Path("study-length/rows.csv")
    while process.poll() is None and not (table.exists() and table.read_text().count("\n") > 3):
        time.sleep(0.02)
    workers = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(stop)
    assert b"Traceback" not in process.communicate()[1]
    assert process.returncode == (130 if stop == signal.SIGINT else -stop)
    assert workers
    for _ in range(200):
        if not (alive := [w for w in workers if w.is_running() and w.status() != "zombie"]):
            break
        time.sleep(0.05)
    assert alive == []

    assert "other settings (seed is 0, not 1)" in command(f"phasecut-study {line} --seed 1")[2]
    assert command(f"phasecut-study {line}")[0] == 0
    rows = pd.read_csv(table)
    assert len(rows) == len(rows.drop_duplicates(["task", "method"])) == 4 * 2 * 3 * 3


@pytest.mark.slow
def test_a_run_of_another_study_is_not_repeated(command, undrawn):
    def rows_of(line, name):
        assert command(f"phasecut-study {line} --quick --signals 1 -o {name}")[0] == 0
        return read_rows(Path(name))

    first = rows_of("fraction", "all/first")
    first_times = set(first["time"])
    reused = rows_of("length --reuse all", "second")
    taken = reused[reused["time"].isin(first_times)]
    assert (set(taken["length"]), len(taken), len(reused)) == ({128}, 9, 18)
    pd.testing.assert_frame_equal(reused[RESULTS], rows_of("length", "third")[RESULTS])
    assert not rows_of("length --reuse all --seed 1", "other")["time"].isin(first_times).any()


@pytest.mark.slow
def test_a_timed_run_gets_a_process_of_its_own():
    class Telling(ps.IPM):
        def run(self, sdp, time_limit):
            return replace(super().run(sdp, time_limit), message=str(os.getpid()))

    sdp = ps.UnitDiagonalSDP(1 - np.eye(3))
    tasks = [Task({}, sdp, Backend("a", Telling(), fresh=f), 30) for f in (False, False, True)]
    with Runner() as runner:
        jobs = [partial(perform, 0, task) for task in tasks]
        first, second, third = (rows[0]["message"] for rows in runner.results(jobs))
    assert first == second != third


def test_a_title_follows_the_rows():
    rows = pd.DataFrame({"percent": np.repeat([10, 20, 30], 10)})
    assert reach(rows, pd.Series([True] * 19 + [False] * 11)) == 20
    assert reach(rows, pd.Series([True] * 18 + [False] * 2 + [True] * 10)) == 10
    assert reach(rows, pd.Series([False] * 2 + [True] * 28)) == 0


@pytest.mark.slow
def test_recordings_are_found_and_unreadable_ones_named(command, undrawn):
    Path("audio/deep").mkdir(parents=True)
    soundfile.write("audio/=x.WAV", pc.synthetic_speech(4000), 16_000)
    Path("audio/deep/broken.flac").write_text("not audio")
    code, _, err = command("phasecut-study fraction --quick --signals 1 --audio audio")
    assert (code, "broken.flac" in err) == (0, True)
    assert set(pd.read_csv("study-fraction/rows.csv")["source"]) == {"'=x.WAV"}


def test_the_report_shows_in_a_browser(command, undrawn, browser):
    Path("sdpa").mkdir()
    ps.write_sdpa("sdpa/triangle.dat-s", ps.UnitDiagonalSDP(1 - np.eye(3)))
    few = "--quick --signals 1 --solver ipm --solver lowrank"
    assert command(f"phasecut-study tightness {few} -o all/a")[0] == 0
    Path("graphs").mkdir()
    Path("graphs/path.txt").write_text("3 2\n1 2\n2 3\n")
    assert command(f"phasecut-study solvers {few} --sdpa sdpa --gset graphs -o all/b")[0] == 0
    assert read_rows(Path("all/b"))["objective"].iloc[-1] == pytest.approx(-2, abs=1e-5)
    header = json.loads(Path("all/b/study.json").read_text())
    header["machine"]["processor"] = "<b id='injected'>"
    Path("all/b/study.json").write_text(json.dumps(header))
    assert command("phasecut-study report all")[0] == 0

    browser.get(Path("all/report.html").resolve().as_uri())
    images = browser.find_elements("tag name", "img")
    assert len(images) == len(list(Path("all").glob("*/*.pdf"))) == 16
    assert all(image.get_property("naturalWidth") > 500 for image in images)
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    text = browser.find_element("tag name", "body").text
    assert "<b id='injected'>" in text
    opening = text.partition("Signals:")[0]
    assert "This report shows" in opening
    assert f"From a quick run only: {images[0].get_attribute('alt')}" in opening


@pytest.mark.slow
def test_the_study_of_sources_gives_each_method_the_same_problems(command, undrawn):
    assert command("phasecut-study sources --quick --signals 1 -o sources")[0] == 0
    rows = read_rows(Path("sources"))
    assert set(rows["status"]) == {"done"}
    sers = rows.pivot_table("ser", "magnitudes", "method")[["auto", "AM", "Griffin–Lim"]]
    assert (len(sers), sers.notna().all(axis=None)) == (len(SOURCES) + 1, True)


@pytest.mark.parametrize("name", DESIGNS)
def test_the_published_tables_are_whole(root, name):
    folder = root / "studies/results" / name
    tasks = json.loads((folder / "study.json").read_text())["tasks"]
    assert read_rows(folder)["task"].unique().tolist() == list(range(tasks))


def test_the_published_results_stay_small(root):
    files = [path for path in (root / "studies/results").rglob("*") if path.is_file()]
    files = [path for path in files if path.suffix != ".pdf"]  # which git ignores
    assert 1e6 < sum(path.stat().st_size for path in files) < 8e6


def test_statistics_against_known_values():
    assert summaries.rate(pd.Series([True] * 8 + [False] * 2)) == pytest.approx(
        (80, 49.0, 94.3), abs=0.1
    )
    assert summaries.median(pd.Series(np.arange(1.0, 21))) == (10.5, 6, 15)
    rows = pd.DataFrame(
        {"gap": [0, 0, 1.0], "time": [1.0, 4, 0.1], "tier": 1e-6, "time_limit": 16.0}
    )
    assert shifted_geometric_mean(summaries.charged_time(rows), 0) == pytest.approx(4)
    rows = rows.assign(source="a", length=1, signal=0, method=["ipm", "scs", "bcd"])
    assert summaries.performance_ratios(rows).tolist() == [1, 4, np.inf]
    with_auto = rows.assign(method=["auto", "scs", "bcd"])
    assert summaries.performance_ratios(with_auto).tolist() == [1, 1, np.inf]


@pytest.mark.slow
def test_the_benchmark_reports_what_it_measures_in_the_released_format(command, root):
    report = json.loads(command("phasecut-study benchmark agreement --frames 1 --json")[1])
    released = json.loads((root / "tests/released/benchmark_v1.json").read_text())
    assert (report["version"], report.keys()) == (released["version"], released.keys())
    assert report["figures"][0].keys() == released["figures"][0].keys()
    assert report["unit_seconds"] > 0
    assert float(report["figures"][0]["measured"].split()[2].rstrip(";")) < 1e-5


@pytest.mark.slow
def test_a_study_that_ends_stops_its_own_workers_alone():
    def children():
        return {p.pid for p in psutil.Process().children() if p.status() != "zombie"}

    before, job = children(), partial(perform, 0, small_tasks()[0])
    with Runner() as long:
        list(long.results([job]))
        with_long = children()
        with Runner() as short:
            list(short.results([job]))
        assert children() == with_long > before
    assert children() == before
