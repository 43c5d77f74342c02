"""The process that holds libngspice, which is one global and can crash or hang.

It reads pickled (command, vector names) requests, and answers each with (log lines, vectors).
"""

import logging
import os
import pickle
import threading
import time

import numpy as np


def main() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # compiled models print past the library's own channel
    threading.Thread(target=_exit_with_parent, args=(os.getppid(),), daemon=True).start()
    logging.disable()  # PySpice logs harmless lines as errors; the parent reads the lines themselves
    from PySpice.Spice.NgSpice.Shared import NgSpiceShared, ffi

    try:
        spice = NgSpiceShared.new_instance()
    except (OSError, AttributeError) as error:
        pickle.dump(str(error), replies)
        replies.flush()
        return
    library = spice._ngspice_shared

    def vector(name: str) -> np.ndarray | None:
        info = library.ngGet_Vec_Info(name.encode())
        if info == ffi.NULL or not info.v_length:
            return None
        data, kind = (info.v_realdata, float) if info.v_realdata else (info.v_compdata, complex)
        return np.frombuffer(ffi.buffer(data, info.v_length * np.dtype(kind).itemsize), kind).copy()

    requests = os.fdopen(0, "rb")
    while requests.peek(1):
        command, names = pickle.load(requests)
        spice.clear_output()
        library.ngSpice_Command(command.encode())  # `exec_command` raises on any warning
        log = spice._stdout + spice._stderr
        pickle.dump((log, [vector(name) for name in names]), replies)
        replies.flush()


def _exit_with_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)


if __name__ == "__main__":
    main()
