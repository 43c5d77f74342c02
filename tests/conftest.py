import os
import tempfile

import filelock
import pytest
from hypothesis import settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# One cache for the whole run, never the user's own.
if "PYTEST_XDIST_WORKER" not in os.environ:
    _CACHE = tempfile.TemporaryDirectory(prefix="mosverify-tests-")
    os.environ["MOSVERIFY_CACHE"] = _CACHE.name

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """The folder that `mosverify demo` wrote, shared by all workers. Do not change it."""
    from support import run

    base = tmp_path_factory.getbasetemp()
    out = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "demo ü" / "out"
    with filelock.FileLock(out.parent.with_suffix(".lock")):
        if not (out / "result.json").exists():
            done = run("demo", "-o", out)
            assert done.returncode == 0, done.stdout + done.stderr
    return out
