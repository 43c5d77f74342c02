"""What the benchmarks share: where their data is, how a command is timed, and the independent scorers."""

import contextlib
import io
import json
import os
import subprocess
import sys
import tarfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil
from lay_out import LAID_OUT

from mosverify.cards.bins import Edges
from mosverify.catalog import find_model
from mosverify.extract.engine.fitting import Method
from mosverify.extract.task.overrides import Overrides
from mosverify.extract.task.recipe import locate, read_recipe
from mosverify.files import cache_directory

FIRST_RELEASE = "0f1d291"
ROOT = Path(__file__).resolve().parents[1]
HERE = ROOT / "benchmarks"
_BESIDE = ROOT.parent / "shared" / "data"  # where the tests look
DATA = Path(os.environ.get("MOSVERIFY_DATA") or (LAID_OUT if LAID_OUT.is_dir() else _BESIDE)).resolve()
MEASURED, LIBRARIES = DATA / "measured", DATA / "libraries"
FOLDERS = ("ihp_nmos_lv", "ihp_pmos_lv", "ihp_pmos_hv", "sky130_nfet_1v8", "sky130_nfet_5v", "sky130_pfet_5v")
TOX = {"sky130_nfet_5v": 11.6e-9, "sky130_pfet_5v": 11.6e-9, "sky130_nfet_1v8": 4.1e-9}
"""For the folders without C-V data."""
TIME_LIMIT = 1800


@dataclass(frozen=True)
class Cost:
    status: int
    seconds: float
    megabytes: float
    """The peak resident memory of the program and its workers together, with shared pages counted once."""
    cpu_seconds: float


def released(commit: str = FIRST_RELEASE) -> Path:
    """A folder with a release's source, from the git history. It runs on the packages of this one."""
    folder = cache_directory("releases") / commit
    if not (folder / "mosverify").is_dir():
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return folder


def timed(*arguments: object, source: Path = ROOT) -> Cost:
    """Run mosverify as a user would, in a process of its own. `source=released()` runs that release.

    Its progress and its errors are shown.
    """
    start, peak, before = time.perf_counter(), 0, os.times()
    process = psutil.Popen(
        [sys.executable, "-P", "-m", "mosverify", *map(str, arguments)],
        stdout=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": str(source)},
    )
    while process.poll() is None:
        if time.perf_counter() - start > TIME_LIMIT:
            process.terminate()
        try:
            peak = max(peak, sum(p.memory_full_info().pss for p in (process, *process.children(recursive=True))))
        except psutil.Error:
            continue  # a worker ended while it was counted
        with contextlib.suppress(psutil.TimeoutExpired):
            process.wait(0.2)
    cpu = sum(os.times()[2:4]) - sum(before[2:4])
    return Cost(process.returncode, time.perf_counter() - start, peak / 2**20, cpu)


def manifest(folder: str) -> list[object]:
    """The option that gives what a folder's files lack or get wrong, if there is any such thing."""
    file = HERE / "manifests" / f"{folder}.csv"
    return ["--manifest", file] if file.exists() else []


def oxide(folder: str) -> list[object]:
    return ["--tox", TOX[folder]] if folder in TOX else []


def scored(scorer: str, folder: str, *arguments: object) -> dict[str, Any]:
    """What a script of `scorers` finds on a folder of measurements. They share no code with mosverify."""
    command = [sys.executable, HERE / "scorers" / f"{scorer}.py", MEASURED / folder, "--json", *arguments]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(list(map(str, command)), stdout=subprocess.PIPE, env=environment, timeout=TIME_LIMIT)
    if not done.stdout:  # status 1 alone means that the card does not cover some device
        sys.exit(f"{scorer}.py gave no figures for {folder}.")
    return json.loads(done.stdout)


def method(name: str, folder: str, recipe: Path | None = None) -> Method:
    model = find_model(name)
    return Method(model, read_recipe(locate(model, recipe), model), TOX.get(folder), Overrides(), None, Edges())


def require_data() -> None:
    if not MEASURED.is_dir():
        sys.exit("This benchmark needs data. Run benchmarks/lay_out.py, or set MOSVERIFY_DATA; see docs/benchmarks.md.")
    print(f"{os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}\n")
