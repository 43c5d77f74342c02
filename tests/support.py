"""What many tests share."""

import os
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

ROOT = Path(__file__).parent.parent
REFERENCE = ROOT / "reference_data" / "expected"
SHARED = ROOT.parent / "shared"

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="needs the third-party data in ../shared")


def needs(available, what):
    """Skip on a machine without a tool, but never in CI."""
    return pytest.mark.skipif(not available and os.environ.get("CI") != "true", reason=f"needs {what}")


def _ngspice():
    from mosverify.errors import SetupError
    from mosverify.simulators.session import abilities

    try:
        return abilities()
    except SetupError:
        return None


_NGSPICE = _ngspice()
needs_ngspice = needs(_NGSPICE, "libngspice")
needs_osdi = needs(_NGSPICE and _NGSPICE.osdi, "ngspice with OSDI")


def run(*arguments, env=None, timeout=300, cwd=None):
    """The real program, in a process of its own."""
    command = [sys.executable, "-m", "mosverify", *map(str, arguments)]
    done = subprocess.run(
        command, capture_output=True, text=True, timeout=timeout, env=os.environ | (env or {}), cwd=cwd
    )
    if done.returncode == 3:  # a fault of ours, with the name of its traceback's file last
        pytest.fail(done.stderr + Path(done.stderr.rpartition(" in ")[2].strip()).read_text())
    assert "Traceback" not in done.stderr, done.stderr
    return done


def ended(processes, seconds=20):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        if not any(map(_alive, processes)):
            return True
        time.sleep(0.05)
    return False


def _alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
