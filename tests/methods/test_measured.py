import json
import subprocess
import sys

import pytest
import synthetic
from support import ROOT, SHARED, needs_osdi, needs_shared

from mosverify.cards import render
from mosverify.data.device import ReadOptions
from mosverify.data.readers.load import load
from mosverify.files import publish


@needs_shared
@needs_osdi
@pytest.mark.parametrize(
    ("model", "folder", "tox", "average", "limits"),
    [
        ("bsim1", "sky130_nfet_5v", 11.6e-9, "median", {"id": 11.6, "sub": 0.325, "gm": 6.9, "gds": 0.2}),
        ("mm7", "sky130_pfet_5v", 11.6e-9, "median", {"id": 10.8, "sub": 0.31, "gm": 5.7, "gds": 0.18}),
        ("bsim4", "sky130_nfet_1v8", 4.1e-9, "median", {"id": 4.8, "sub": 0.131, "gm": 3.1, "gds": 0.148}),
        ("psp", "ihp_pmos_lv", None, "mean", {"id": 3.6, "sub": 0.09, "gm": 2.1, "gds": 0.075}),
    ],
)
def test_measured_devices_are_fitted_within_the_target(tmp_path, model, folder, tox, average, limits):
    """The limits are up to 6 % above what was measured, since another processor ends a fit a little differently."""
    data = SHARED / "data/measured" / folder
    manifest = ROOT / "benchmarks/manifests" / f"{folder}.csv" if model == "bsim4" else None  # for its SA and SB
    card = synthetic.fit(load([data], ReadOptions(manifest=manifest)).devices, model, tox=tox).card
    publish(tmp_path, render.files(card))
    command = [sys.executable, SHARED / "tools/score_card.py", data, "--lib", tmp_path / "x.lib", "--device", "x"]
    command += ["--json", *(argument for osdi in tmp_path.glob("*.osdi") for argument in ("--osdi", osdi))]
    command += ["--manifest", manifest] if manifest else []
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, check=True)
    errors = json.loads(done.stdout)[average]
    assert {name: errors[name] for name, limit in limits.items() if not errors[name] <= limit} == {}
