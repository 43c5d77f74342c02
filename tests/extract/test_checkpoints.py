"""A checkpoint serves the same fit, and no other."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import synthetic
from support import ROOT

from mosverify.cards.bins import Edges
from mosverify.catalog import find_model
from mosverify.data.capacitors import Capacitor
from mosverify.data.screening.screen import screen
from mosverify.extract.engine.checkpoints import Checkpoints
from mosverify.extract.engine.fitting import Method
from mosverify.extract.task.overrides import Overrides
from mosverify.extract.task.recipe import locate, read_recipe
from mosverify.transistor import Points


def task():
    model, (device,) = find_model("mm9"), synthetic.devices(synthetic.mm9(), [(10, 10)])
    capacitor = Capacitor(device, "cgg", Points.of(w=1e-5, l=1e-5, vg=[0, 1, 2]), np.array([1e-13, 2e-13, 4e-13]))
    method = Method(model, read_recipe(locate(model, None), model), 7.5e-9, Overrides(), None, Edges())
    return method.task(replace(screen([device]), capacitors=(capacitor,)))[0]


def changed(value, path, new):
    """A copy with `new` at the end of a path of field names. Of a tuple it takes the only item."""
    if not path:
        return new
    if isinstance(value, tuple):
        return (changed(value[0], path, new),)
    return replace(value, **{path[0]: changed(getattr(value, path[0]), path[1:], new)})


@pytest.mark.parametrize(
    ("path", "new"),
    [
        ("capacitors.points.temp", np.full(3, 125.0)),
        ("capacitors.points.vb", np.full(3, -1.0)),
        ("capacitors.quantity", "cgc"),
        ("specimens.floor", 1e-7),
        ("specimens.user_floor", 1e-7),
        ("specimens.leakage_floors", {"ig": 1e-7}),
        ("specimens.sweeps.device.die", (3, 4)),
    ],
)
def test_a_checkpoint_is_not_taken_for_other_data(tmp_path, monkeypatch, path, new):
    monkeypatch.setenv("MOSVERIFY_CACHE", str(tmp_path))
    job = task()
    Checkpoints().save(job, job.initial_state())
    assert Checkpoints().restore(task()) == job.initial_state()
    assert Checkpoints().restore(replace(job, screening=changed(job.screening, path.split("."), new))) is None


def test_another_process_finds_the_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setenv("MOSVERIFY_CACHE", str(tmp_path))
    script = "from test_checkpoints import *; job = task(); Checkpoints().save(job, job.initial_state())"
    folders = os.pathsep.join(map(str, (ROOT, ROOT / "tests", ROOT / "tests" / "extract")))
    subprocess.run([sys.executable, "-c", script], env=os.environ | {"PYTHONPATH": folders}, check=True, timeout=120)
    assert Checkpoints().restore(task()) == task().initial_state()
