"""A fit leaves its caller's process as it was, however its threads overlap."""

import subprocess
import sys

import pytest
import synthetic
from support import needs_ngspice

SCRIPT = """
import sys, warnings
from concurrent.futures import ThreadPoolExecutor
import numpy, scipy.linalg, threadpoolctl
from mosverify import workflows

def extract(**options):
    workflows.extract(sys.argv[1], model="level1", name="x", tox=7.5e-9, **options)

def state():
    blas = threadpoolctl.ThreadpoolController().select(user_api="blas").info()
    return list(warnings.filters), [library["num_threads"] for library in blas], numpy.geterr()

extract()  # some packages add a filter when they are imported
threadpoolctl.threadpool_limits(2)
before = state()
for _ in range(3):
    {work}
    assert state() == before, (state(), before)
"""


@needs_ngspice
@pytest.mark.parametrize(
    "work", ["extract(cross_validate=True)", "list(ThreadPoolExecutor(3).map(lambda _: extract(), range(3)))"]
)
def test_warnings_and_blas_threads_are_as_before(tmp_path, work):
    data = synthetic.save(tmp_path / "data", synthetic.devices(synthetic.mm9(), steps=20))
    command = [sys.executable, "-c", SCRIPT.format(work=work), data]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stderr) == (0, "")
