import json
import subprocess
import sys

import pytest
import synthetic
from support import SHARED, needs_osdi, needs_shared

from mosverify.cards import render
from mosverify.data.readers.load import load
from mosverify.files import publish


@needs_shared
@needs_osdi
@pytest.mark.parametrize(
    ("model", "folder", "tox", "average", "limits"),
    [
        ("bsim1", "sky130_nfet_5v", 11.6e-9, "median", {"id": 20}),
        ("mm7", "sky130_pfet_5v", 11.6e-9, "median", {"id": 15}),
        ("bsim4", "sky130_nfet_1v8", 4.1e-9, "median", {"id": 9, "sub": 0.445, "gm": 12.9, "gds": 0.225}),
        ("psp", "ihp_pmos_lv", None, "mean", {"id": 3.6, "sub": 0.09, "gm": 3.3, "gds": 0.08}),
    ],
)
def test_measured_devices_are_fitted_within_the_target(tmp_path, model, folder, tox, average, limits):
    data = SHARED / "data/measured" / folder
    card = synthetic.fit(load([data]).devices, model, tox=tox).card
    publish(tmp_path, render.files(card))
    command = [sys.executable, SHARED / "tools/score_card.py", data, "--lib", tmp_path / "x.lib", "--device", "x"]
    command += ["--json", *(argument for osdi in tmp_path.glob("*.osdi") for argument in ("--osdi", osdi))]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, check=True)
    errors = json.loads(done.stdout)[average]
    assert {name: errors[name] for name, limit in limits.items() if not errors[name] <= limit} == {}
