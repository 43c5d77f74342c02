"""Local workers, the cache, and a Dask cluster on loopback."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import psutil
import pytest
from planted import corners, device, library
from support import needs_ngspice

from mosverify.errors import SetupError
from mosverify.files import cache_directory
from mosverify.progress import quiet
from mosverify.simulators import cache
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


def test_dask_matches_the_local_result_also_when_a_worker_is_killed(jobs, tmp_path):
    distributed = pytest.importorskip("distributed")
    local, _ = run_jobs(jobs, None, False, quiet)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, local_directory=tmp_path, **loopback) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert same(local[:2], run_jobs(jobs[:2], cluster.scheduler_address, False, quiet)[0])
        victim, _ = client.run(os.getpid).values()

        def kill_one(task, done, total):
            if done == 2:
                os.kill(victim, signal.SIGKILL)

        assert same(local, run_jobs(jobs, cluster.scheduler_address, False, kill_one)[0])
        assert victim not in client.run(os.getpid).values()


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
