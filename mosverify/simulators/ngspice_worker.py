"""The process that holds libngspice, which is one global and can crash or hang.

It reads pickled lists of (command, vector names), and answers each list with (log lines, vectors). While it works it
sends the place of the next command now and then, to show that it has not hung.
"""

import logging
import os
import pickle
import queue
import shutil
import sys
import threading
import time
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

_ANALYSES = ("op", "dc", "ac", "tran", "noise")
_PULSE = 0.02  # seconds


def main(idle_seconds: float) -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # compiled models print past the library's own channel
    requests: queue.SimpleQueue[list[tuple[str, list[str]]]] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests,), daemon=True).start()

    def reply(message: object) -> None:
        pickle.dump(message, replies)
        replies.flush()

    logging.disable()  # PySpice logs harmless lines as errors; the parent reads the lines themselves
    from PySpice.Spice.NgSpice.Shared import NgSpiceShared, ffi

    try:
        spice = NgSpiceShared.new_instance()
    except (OSError, AttributeError) as error:
        reply(str(error))
        _end()
    library = spice._ngspice_shared

    def vectors(names: list[str]) -> Any:
        """One table where they are alike, which is much quicker to send."""
        columns = []
        for name in names:
            info = library.ngGet_Vec_Info(name.encode())
            if not info or not info.v_length:
                columns.append(("", b""))
            elif info.v_realdata:
                columns.append(("f8", ffi.buffer(info.v_realdata, 8 * info.v_length)[:]))
            else:
                columns.append(("c16", ffi.buffer(info.v_compdata, 16 * info.v_length)[:]))
        if len({(kind, len(data)) for kind, data in columns}) == 1 and columns[0][0]:
            return np.frombuffer(bytearray().join(data for _, data in columns), columns[0][0]).reshape(len(names), -1)
        return [np.frombuffer(bytearray(data), kind) if kind else None for kind, data in columns]

    while True:
        try:
            commands = requests.get(timeout=idle_seconds)
        except queue.Empty:
            _end()
        log, results, last = [], [], time.monotonic()
        for place, (command, names) in enumerate(commands):
            if time.monotonic() - last > _PULSE:
                reply(place)
                last = time.monotonic()
            spice.clear_output()
            if command.partition(" ")[0] in _ANALYSES:  # no earlier result may stand in for one that fails
                library.ngSpice_Command(b"destroy all")
            library.ngSpice_Command(command.encode())  # `exec_command` raises on any warning
            log += spice._stdout + spice._stderr
            results.append(vectors(names))
        reply((log, results))


def _listen(requests: "queue.SimpleQueue[Any]") -> None:
    """The pipe closes when the parent ends, however it ends."""
    try:
        with os.fdopen(0, "rb") as pipe:
            while True:
                requests.put(pickle.load(pipe))
    finally:
        _end()


def _end() -> NoReturn:
    shutil.rmtree(_SCRATCH, ignore_errors=True)
    os._exit(0)


if __name__ == "__main__":
    _SCRATCH = Path(sys.argv[1])
    main(float(sys.argv[2]))
