"""Local workers, the cache, and a Dask cluster on loopback."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest
from planted import corners, device, library
from support import ended, needs_ngspice, needs_osdi, run

from mosverify.errors import SetupError
from mosverify.files import cache_directory
from mosverify.osdi.compiler import SAMPLE, compile_text
from mosverify.progress import quiet
from mosverify.qa.statistics.monte_carlo import Runs
from mosverify.simulators import cache
from mosverify.simulators.deck import Analysis, Deck
from mosverify.simulators.jobs import Job
from mosverify.simulators.library import load_device
from mosverify.simulators.workers import run_jobs
from mosverify.transistor import Points

pytestmark = needs_ngspice


@pytest.fixture
def jobs(tmp_path, monkeypatch):
    monkeypatch.setenv("MOSVERIFY_CACHE", str(tmp_path / "cache"))
    spice, gates = load_device(library(tmp_path, device())).spice, np.linspace(0, 1.2, 20)
    return [Job(spice, Points.of(w=2e-6, l=[[1e-6], [2e-6]], vg=gates, vd=0.1 * i), "g" * (i % 2)) for i in range(1, 9)]


def same(first, second):
    return all(np.array_equal(a.values, b.values) for a, b in zip(first, second, strict=True))


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Started with the manual's commands, on free ports of loopback. Yields its address and its workers' parent."""
    pytest.importorskip("distributed")
    folder, dask = tmp_path_factory.mktemp("dask"), Path(sys.executable).with_name("dask")
    loopback, started = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"], []
    quietly = {"stderr": subprocess.DEVNULL, "cwd": folder, "env": os.environ | {"TMPDIR": str(folder)}}
    try:
        started += [psutil.Popen([dask, "scheduler", *loopback, "--port", "0", "--scheduler-file", "at"], **quietly)]
        while not ((folder / "at").exists() and (text := (folder / "at").read_text()).endswith("}")):
            assert started[0].poll() is None
            time.sleep(0.1)
        address = json.loads(text)["address"]
        started += [psutil.Popen([dask, "worker", address, *loopback, "--nworkers", "2", "--nthreads", "1"], **quietly)]
        yield address, started[1]
    finally:
        for process in [each for parent in started for each in (parent, *parent.children(recursive=True))]:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        for process in started:
            process.wait()


def test_check_and_regress_on_a_cluster_match_the_local_results(cluster, tmp_path):
    old, new = (
        library(tmp_path, corners(tt=f"'agauss({vth}, 0.01, 1)'"), name=f"{vth}.lib").file for vth in (0.4, 0.45)
    )
    options = "--device", "dut", "--section", "tt", "--no-cache"
    baseline = tmp_path / "old.snapshot.json"
    assert run("snapshot", old, *options, "--scheduler", cluster[0], "--baseline", baseline).returncode == 0
    for command, status in ((["check", old], 0), (["regress", new, "--baseline", baseline], 1)):
        results = []
        for where in ([], ["--scheduler", cluster[0]]):
            assert run(*command, *options, *where, "-o", tmp_path / "out").returncode == status
            results.append(json.loads((tmp_path / "out" / "result.json").read_text()))
        assert results[0] == results[1]


@needs_osdi
def test_a_deck_takes_its_compiled_model_to_the_cluster(cluster):
    text = "Sample\nv1 a 0 2\nn1 a 0 one\n.model one mosverify_sample\n.end\n"
    deck = Deck(text, [Analysis("op", ["v1#branch"])], (compile_text(SAMPLE),))
    runs = Runs(deck, seeds=[1], read=np.ravel, columns=1, runs_a_job=1)
    (answer,), _ = run_jobs([runs], cluster[0], use_cache=False, progress=quiet)
    assert answer.values[0] == pytest.approx([-2])


def test_the_jobs_of_a_dask_worker_that_is_killed_go_to_another(cluster, jobs):
    import distributed

    with distributed.Client(cluster[0], set_as_default=False) as client:
        client.wait_for_workers(2, timeout=60)
        victim = psutil.Process(min(client.run(os.getpid).values()))
    assert victim in cluster[1].children(recursive=True)

    def kill_one(task, done, total):
        if done == 2:
            victim.kill()

    many = [replace(job, points=job.points.having(temp=temp)) for temp in range(8) for job in jobs]
    assert same(run_jobs(many, None, False, quiet)[0], run_jobs(many, cluster[0], False, kill_one)[0])
    assert ended([victim])


def test_a_scheduler_that_has_stopped_is_named(jobs, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setenv("MOSVERIFY_TIME_LIMIT", "0.5")
    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        address = cluster.scheduler_address
        with pytest.raises(SetupError, match="no workers"):
            run_jobs(jobs, address, False, quiet)
    with pytest.raises(SetupError, match="No Dask scheduler answers"):
        run_jobs(jobs, address, False, quiet)


def test_two_runs_share_the_cache_and_a_damaged_entry_is_simulated_again(jobs, monkeypatch):
    with ThreadPoolExecutor(2) as pool:
        (first, _), (second, _) = pool.map(lambda _: run_jobs(jobs, None, True, quiet), range(2))
    next(cache_directory("jobs").iterdir()).write_bytes(b"PK\x03\x04 cut short")
    monkeypatch.setattr(cache, "MAX_BYTES", 5000)
    third, work = run_jobs(jobs, None, True, quiet)
    assert same(first, second) and same(first, third) and (work.jobs, work.cached) == (8, 7)
    assert 0 < sum(path.stat().st_size for path in cache_directory("jobs").iterdir()) <= 5000


def test_ctrl_c_leaves_no_worker_and_no_file(tmp_path):
    sections = {f"c{i}": 0.3 + i / 1000 for i in range(30)}
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    command = ["check", library(tmp_path, corners(**sections)).file, "--device", "dut", "-o", tmp_path / "out"]
    program = psutil.Popen(
        [sys.executable, "-m", "mosverify", *command, *(f"--section={name}" for name in sections)],
        env=os.environ | {"TMPDIR": str(scratch), "MOSVERIFY_CACHE": str(tmp_path / "cache")},
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a shell's background job ignores it
    )
    while not (list(tmp_path.glob("cache/jobs/*.npz")) and (workers := program.children())):
        assert program.poll() is None
        time.sleep(0.05)
    program.send_signal(signal.SIGINT)
    assert b"Traceback" not in program.communicate(timeout=60)[1]
    assert program.returncode == 130 and not any(worker.is_running() for worker in workers)
    assert not [*scratch.iterdir(), *tmp_path.glob("out/*"), *tmp_path.glob("cache/jobs/*.part")]


def test_a_warm_worker_forgets_the_last_deck_s_scale(jobs):
    plain = jobs[1]
    scaled = replace(plain.device, definitions=f".option scale=1e-6\n{plain.device.definitions}", unit=1e-6)
    first, second, third = (job.run().values for job in (plain, replace(plain, device=scaled), plain))
    assert np.array_equal(first, third) and second == pytest.approx(first, rel=1e-9)
