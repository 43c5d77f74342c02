"""A warm ngspice in a process of its own, with a time limit on every command."""

import contextlib
import ctypes.util
import os
import pickle
import re
import select
import shutil
import signal
import subprocess
import sys
import tempfile
import weakref
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Self

import numpy as np

from mosverify.errors import SetupError, SimulatorError
from mosverify.files import read_bytes
from mosverify.simulators.device import hung, time_limit

INSTALL_HINT = "Run scripts/setup.sh, or install the packages ngspice and libngspice0 (version 42 or later)."
_START_LIMIT = 60.0
_FATAL = re.compile(r"(?i)^\s*(fatal\b|error\b|.*circuit not parsed|.*cannot recover)")


@dataclass(frozen=True)
class Abilities:
    version: str
    osdi: bool


class Session:
    """Use it in a `with` block. OSDI files cannot be unloaded, so they are given at the start."""

    def __init__(self, osdi: Sequence[Path] = (), hspice: bool = False) -> None:
        self.log: list[str] = []
        """Every line that ngspice printed since the last `load`."""
        library = _library()
        self.directory = Path(tempfile.mkdtemp(prefix="mosverify-"))
        # HOME points here so that no personal .spiceinit changes a result.
        environment = os.environ | {"NGSPICE_LIBRARY_PATH": library, "HOME": str(self.directory)}
        environment |= {
            "OMP_NUM_THREADS": "1",
            "OPENBLAS_NUM_THREADS": "1",
            "PYTHONPATH": os.pathsep.join(sys.path),
        }
        environment.pop("SPICE_USERINIT_DIR", None)
        with (self.directory / "stderr").open("wb") as stderr:
            self.process = subprocess.Popen(
                [sys.executable, "-P", str(Path(__file__).with_name("ngspice_worker.py"))],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=stderr,
                cwd=self.directory,
                env=environment,
                start_new_session=True,
            )
        self.close = weakref.finalize(self, _stop, self.process, self.directory)
        self._ask("set num_threads=1", (), _START_LIMIT)
        # No transient run as the last resort for an operating point: it can take minutes, and is not exact.
        self._ask("optran 1 1 1 0 0 0", (), _START_LIMIT)
        if hspice:
            self.run("set ngbehavior=hsa")
        for i, path in enumerate(osdi):
            # A copy under a plain name, because a path is never put into a command.
            (self.directory / f"model{i}.osdi").write_bytes(read_bytes(path))
            if said := self._ask(f"osdi ./model{i}.osdi", (), _START_LIMIT)[0]:
                self._check_osdi(path, said)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def load(self, deck: str) -> None:
        """Replace the circuit. `deck` must hold no `.control` block from a user's file."""
        (self.directory / "deck.cir").write_text(deck, encoding="ascii", errors="replace")
        if self.log:
            self.run("destroy all")
            self.run("remcirc")
        self.log = []
        self.run("source deck.cir")
        if any(map(_FATAL.match, self.log)):
            raise SimulatorError(f"ngspice cannot read the circuit. It says: {self.last_words()}")

    def run(self, command: str, vectors: Sequence[str] = ()) -> list[np.ndarray | None]:
        """Run a command, then fetch vectors from the newest plot; None for those that it lacks."""
        log, values = self._ask(command, vectors, time_limit())
        self.log += log
        return values

    def analyse(self, command: str, vectors: Sequence[str]) -> list[np.ndarray | None]:
        """As `run`, and no earlier result can stand in for an analysis that fails."""
        self.run("destroy all")
        return self.run(command, vectors)

    def abilities(self) -> Abilities:
        version, osdi = (" ".join(self._ask(command, (), _START_LIMIT)[0]) for command in ("version -s", "osdi"))
        match = re.search(r"ngspice-(\S+)", version)
        return Abilities(match[1] if match else "unknown", "no such command" not in osdi)

    def last_words(self) -> str:
        """What ngspice has said since the last `load`, from its first word of a fault."""
        lines = [" ".join(line.split()) for line in self.log if line.strip()]
        first = next((i for i, line in enumerate(lines) if re.search("(?i)error|fatal|could not", line)), -3)
        return " ".join(line[:160] for line in list(dict.fromkeys(lines[first:]))[:5])

    def _check_osdi(self, path: Path, said: list[str]) -> None:
        text = " ".join(said)
        if "no such command" in text:
            raise SetupError(f"This ngspice has no OSDI, so it cannot run Verilog-A models. {INSTALL_HINT}")
        if re.search("(?i)error|couldn't|can't", text):
            raise SimulatorError(f"ngspice cannot load {path}. Compile it again with OpenVAF. It says: {text}")

    def _ask(self, command: str, vectors: Sequence[str], seconds: float) -> tuple[list[str], list[np.ndarray | None]]:
        requests, replies = self.process.stdin, self.process.stdout
        assert requests and replies
        try:
            with contextlib.suppress(BrokenPipeError):  # a worker that is gone may have said why
                pickle.dump((command, list(vectors)), requests)
                requests.flush()
            if not select.select([replies], [], [], seconds)[0]:
                raise hung("ngspice", f"`{command[:40]}`", seconds)
            reply = pickle.load(replies)
        except (EOFError, pickle.UnpicklingError):
            message = self._death()
            self.close()
            raise SimulatorError(f"ngspice crashed during `{command[:40]}` ({message}).") from None
        except BaseException:
            self.close()
            raise
        if isinstance(reply, str):
            self.close()
            raise SetupError(f"The ngspice library cannot be loaded ({reply[:200]}). {INSTALL_HINT}")
        return reply

    def _death(self) -> str:
        status = self.process.wait(_START_LIMIT)
        cause = signal.strsignal(-status) if status < 0 else f"exit status {status}"
        last = (self.directory / "stderr").read_text(errors="replace").strip().rpartition("\n")[2]
        return f"{cause}: {last[:200]}" if last else str(cause)


def _stop(process: subprocess.Popen[bytes], directory: Path) -> None:
    process.kill()
    with contextlib.suppress(BrokenPipeError), process:
        pass  # leaving the block closes the pipes and waits
    shutil.rmtree(directory, ignore_errors=True)


@cache
def _system_library() -> str | None:
    return ctypes.util.find_library("ngspice")


def _library() -> str:
    found = os.environ.get("NGSPICE_LIBRARY_PATH") or _system_library()
    if not found:
        raise SetupError(f"ngspice is not installed: libngspice was not found. {INSTALL_HINT}")
    return str(Path(found).resolve()) if os.sep in found else found


def abilities() -> Abilities:
    """Raises `SetupError` where there is no working ngspice."""
    return _abilities(_library())


@cache
def _abilities(library: str) -> Abilities:
    with Session() as session:
        return session.abilities()
