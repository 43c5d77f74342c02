import json
import subprocess
import sys

import pytest
import synthetic
from support import SHARED, needs_osdi, needs_shared

from mosverify.cards import render
from mosverify.data.load import load
from mosverify.files import publish


@needs_shared
@needs_osdi
@pytest.mark.parametrize("model, folder, limit", [("bsim1", "sky130_nfet_5v", 20), ("mm7", "sky130_pfet_5v", 15)])
def test_measured_devices_are_fitted_within_the_target(tmp_path, model, folder, limit):
    data = SHARED / "data/measured" / folder
    card = synthetic.fit(load([data]).devices, model, tox=11.6e-9).card
    publish(tmp_path, render.files(card))
    command = [sys.executable, SHARED / "tools/score_card.py", data, "--lib", tmp_path / "x.lib", "--device", "x"]
    command += ["--json", *(argument for osdi in tmp_path.glob("*.osdi") for argument in ("--osdi", osdi))]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, check=True)
    assert json.loads(done.stdout)["median"]["id"] <= limit
