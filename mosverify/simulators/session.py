"""Warm ngspice processes, with a time limit on every command. Only `Deck` uses them."""

import contextlib
import ctypes.util
import os
import pickle
import queue
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
import weakref
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import IO, Any

from mosverify.cores import cores, stop_if_abandoned
from mosverify.errors import SetupError, SimulatorError
from mosverify.files import read_bytes
from mosverify.osdi.compiler import sample_osdi
from mosverify.simulators.limits import hung, time_limit
from mosverify.spice.library import MODES, Compat

INSTALL_HINT = "Run scripts/setup.sh, or install the packages ngspice and libngspice0 (version 44 or later)."
_START_LIMIT = 60.0
_IDLE_SECONDS = 30.0
_MAX_LOADS = 500  # ngspice leaks memory with each circuit
_LINGERING = "scale scalm cshunt_value"  # options that ngspice would keep for the next circuit
_OTHER_BSIM4 = """BSIM4 4.5 and 4.8 skip their checks of a model that is named like the last one that they checked
.model mosverify_a nmos level=54 version=4.5
.model mosverify_b nmos level=54 version=4.8
ma d d 0 0 mosverify_a w=1u l=1u
mb d d 0 0 mosverify_b w=1u l=1u
vd d 0 0
.end
"""


@dataclass(frozen=True)
class Abilities:
    version: str
    osdi: bool
    """Whether it loads the compiled models that we make."""


class _Session:
    """One process. It cannot unload an OSDI file, or leave a compatibility mode."""

    def __init__(self, library: str) -> None:
        self.library, self.models = library, list[bytes]()
        self.compat: Compat | None = None
        self.circuit, self.load_log, self.loads, self.last_used = "", list[str](), 0, time.monotonic()
        self.directory = Path(tempfile.mkdtemp(prefix="mosverify-"))
        (self.directory / "other.cir").write_text(_OTHER_BSIM4)
        # HOME points here so that no personal .spiceinit changes a result.
        environment = os.environ | dict.fromkeys(("HOME", "USERPROFILE"), str(self.directory))
        environment |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        environment |= {"NGSPICE_LIBRARY_PATH": library, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        environment.pop("SPICE_USERINIT_DIR", None)
        worker = Path(__file__).with_name("ngspice_worker.py")
        with (self.directory / "stderr").open("wb") as stderr:
            self.process = subprocess.Popen(
                [sys.executable, "-P", str(worker), str(self.directory), str(2 * _IDLE_SECONDS)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=stderr,
                cwd=self.directory,
                env=environment,
                start_new_session=True,
            )
        self.close = weakref.finalize(self, _stop, self.process, self.directory)
        self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=_listen, args=(self.process.stdout, self._replies), daemon=True).start()
        # No transient run as the last resort for an operating point: it can take minutes, and is not exact.
        self.tell("set num_threads=1", "optran 1 1 1 0 0 0")

    def load(self, text: str) -> None:
        (self.directory / "deck.cir").write_text(text, encoding="ascii", errors="replace")
        self.circuit, self.loads = text, self.loads + 1
        # Random numbers start afresh, so that no earlier circuit changes a result.
        self.load_log = self.ask([("setseed 1", ()), ("source deck.cir", ())], time_limit())[0]

    def unload(self) -> bool:
        """False if what the last circuit left behind has crashed the process."""
        with contextlib.suppress(SimulatorError):
            if self.circuit:
                self.tell("remcirc", f"unset {_LINGERING}", "source other.cir", "op", "destroy all", "remcirc")
        self.circuit = ""
        return self.close.alive

    def load_osdi(self, content: bytes) -> str:
        """What ngspice says against it, if anything. It gets a copy, because a path is never put into a command."""
        with tempfile.NamedTemporaryFile(suffix=".osdi", dir=self.directory, delete=False) as copy:
            copy.write(content)
        said = " ".join(self.tell(f"osdi ./{Path(copy.name).name}"))
        return said if re.search("(?i)error|couldn't|can't|no such command|only supports", said) else ""

    def tell(self, *commands: str) -> list[str]:
        return self.ask([(command, ()) for command in commands], _START_LIMIT)[0]

    def ask(self, commands: Sequence[tuple[str, Sequence[str]]], seconds: float) -> tuple[list[str], list[Any]]:
        """What ngspice printed, and the named vectors after each command. Each command may take `seconds`."""
        assert self.process.stdin
        reply: Any = 0
        try:
            with contextlib.suppress(OSError):  # a worker that is gone may have said why
                pickle.dump([(command, list(names)) for command, names in commands], self.process.stdin)
                self.process.stdin.flush()
            while isinstance(reply, int):
                what = f"`{commands[reply][0][:40]}`" if commands else "a run"
                reply = self._next_reply(what, seconds)
            if reply is None:
                raise SimulatorError(f"ngspice crashed during {what} ({self._death()}).")
            if isinstance(reply, str):
                raise SetupError(f"The ngspice library cannot be loaded ({reply[:200]}). {INSTALL_HINT}")
        except BaseException:
            self.close()
            raise
        return reply

    def _next_reply(self, what: str, seconds: float) -> Any:
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            stop_if_abandoned()
            with contextlib.suppress(queue.Empty):
                return self._replies.get(timeout=min(left, 0.1))
        raise hung("ngspice", what, seconds)

    def _death(self) -> str:
        status, last = self.process.wait(_START_LIMIT), ""
        cause = signal.strsignal(-status) if status < 0 else f"exit status {status}"
        with contextlib.suppress(OSError):
            last = (self.directory / "stderr").read_text(errors="replace").strip().rpartition("\n")[2]
        return f"{cause}: {last[:200]}" if last else str(cause)


def _listen(pipe: IO[bytes], replies: "queue.SimpleQueue[Any]") -> None:
    """In a thread, because Windows cannot wait on a pipe with a time limit. None marks the end."""
    with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError), pipe:
        while True:
            replies.put(pickle.load(pipe))
    replies.put(None)


def _stop(process: subprocess.Popen[bytes], directory: Path) -> None:
    process.kill()
    process.wait()
    with contextlib.suppress(OSError):
        process.stdin and process.stdin.close()
    shutil.rmtree(directory, ignore_errors=True)


@cache
def _pool(_process: int) -> tuple[list[_Session], threading.Lock]:
    """The idle sessions, the last used last. A forked copy of the program starts its own."""
    return [], threading.Lock()


@contextlib.contextmanager
def borrowed(osdi: Sequence[Path] = (), compat: Compat | None = None, circuit: str = "") -> Iterator[_Session]:
    """A session with exactly these models and this mode. It holds the `circuit` if one does, and otherwise none."""
    library, models, (idle, lock) = _library(), [read_bytes(path) for path in osdi], _pool(os.getpid())
    with lock:
        idle[:] = [s for s in idle if time.monotonic() - s.last_used < _IDLE_SECONDS and s.process.poll() is None]
        fit = [
            s
            for s in idle
            if s.library == library and s.compat in (None, compat) and s.models == models[: len(s.models)]
        ]
        session = max(fit[::-1], key=lambda s: (len(s.models), s.compat == compat, s.circuit == circuit), default=None)
        idle[:] = [s for s in idle if s is not session]
    ready = session and (session.circuit, session.models, session.compat) == (circuit, models, compat)
    if not (session and (ready or session.unload())):
        session = _Session(library)
    try:
        if compat and not session.compat:
            session.tell(f"set ngbehavior={MODES[compat]}a")  # `a`: for all of the deck, which includes no file
            session.compat = compat
        for path, content in list(zip(osdi, models, strict=True))[len(session.models) :]:
            if said := session.load_osdi(content):
                raise _cannot_load(path, said)
            session.models.append(content)
        yield session
    except BaseException:
        session.close()
        raise
    session.last_used = time.monotonic()
    with lock:
        idle += [session] * (session.close.alive and session.loads < _MAX_LOADS)
        del idle[: -cores() - 1]  # a session that nothing refers to is closed


def _cannot_load(path: Path, said: str) -> Exception:
    if "no such command" in said:
        return SetupError(f"This ngspice has no OSDI, so it cannot run Verilog-A models. {INSTALL_HINT}")
    if "only supports" in said:
        return SetupError(f"This ngspice is too old for the OSDI version of {path.name}. {INSTALL_HINT}")
    return SimulatorError(f"ngspice cannot load {path}. Compile it again with OpenVAF. It says: {said}")


@cache
def _system_library() -> str | None:
    return ctypes.util.find_library("ngspice")


def _library() -> str:
    library = os.environ.get("NGSPICE_LIBRARY_PATH") or _system_library()
    if not library:
        raise SetupError(f"ngspice is not installed: libngspice was not found. {INSTALL_HINT}")
    return str(Path(library).resolve()) if os.sep in library else library


def abilities() -> Abilities:
    """Raises `SetupError` where there is no working ngspice."""
    return _abilities(_library())


@cache
def _abilities(_library: str) -> Abilities:
    """A version number does not tell which OSDI files ngspice takes, so it is given one."""
    sample = sample_osdi()
    with borrowed() as session:
        version = re.search(r"ngspice-(\S+)", " ".join(session.tell("version -s")))
        refusal = session.load_osdi(read_bytes(sample)) if sample else "no such" in " ".join(session.tell("osdi"))
    return Abilities(version[1] if version else "unknown", not refusal)
