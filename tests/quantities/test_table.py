"""The one table of quantities: against numpy's own slopes, a closed form, and an independent scoring script."""

import importlib.util
import math
from dataclasses import replace

import numpy as np
import pytest
import synthetic
from support import SHARED, needs_shared

from mosverify.data.readers.load import load
from mosverify.data.screening.screen import screen
from mosverify.data.sweeps import Sweeps
from mosverify.extract.task.targets import Residuals, transistor_samples
from mosverify.models import psp
from mosverify.quantities import merit
from mosverify.quantities.rows import transistor_rows
from mosverify.transistor import Points
from mosverify.verify.score import score, summarise


class Psp:
    def __init__(self, polarity="n", **values):
        self.polarity, self.values = polarity, values

    def currents(self, points):
        return psp.MODEL.currents(self.values, self.polarity, points)


@needs_shared
@pytest.mark.parametrize("folder, polarity", [("ihp_nmos_lv", "n"), ("sky130_pfet_5v", "p")])
def test_the_score_equals_the_independent_scripts(folder, polarity):
    spec = importlib.util.spec_from_file_location("score_card", SHARED / "tools" / "score_card.py")
    script = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(script)
    folder, card = SHARED / "data" / "measured" / folder, Psp(polarity, TOXO=5e-9)
    for (_, w, l, temp), curves in list(script.load(folder).items())[::9]:
        (device,) = load(sorted({folder / curve["file"] for curve in curves})).devices
        bias = {f"v{pin}": np.concatenate([curve[f"v{pin}"] for curve in curves]) for pin in "dgsb"}
        simulated = card.currents(Points.of(w=w, l=l, temp=temp, **bias))[:, 0]
        expected = script.errors(w, l, curves, simulated, 1e-10 if "is" in curves[0] else 2e-8)
        (found,) = score(card, [Sweeps.of(device)])
        for name, error in expected.items():
            assert found.errors[name] == pytest.approx(math.nan if error is None else error, rel=1e-9, nan_ok=True)


def test_a_slope_is_numpys_on_an_uneven_sweep():
    (device,) = synthetic.devices(synthetic.mm9("p"), [(10, 2)])
    kept = np.sort(np.random.default_rng(1).choice(len(device.curves[0]), 25, replace=False))
    s = Sweeps.of(replace(device, curves=(replace(c := device.curves[0], columns={k: c[k][kept] for k in c.columns}),)))
    rows = transistor_rows("gm", s, np.arange(25), np.ones(25, bool), 0)
    assert rows.measured == pytest.approx(np.gradient(s.column("id"), s.points.vg)[s.on], rel=1e-9)


def test_gm_over_id_ignores_a_factor_and_sees_a_slope():
    (device,) = synthetic.devices(synthetic.mm9("n"), [(10, 2)])
    s = Sweeps.of(device)
    rows = transistor_rows("gm_id", s, np.arange(len(s.vgs)), s.scored(), 0)
    assert rows.rms(3 * s.column("id")) == pytest.approx(0, abs=1e-9)
    steep = rows[rows.size == rows.measured]  # Id^1.1 has 1.1 times the gm/Id
    assert steep.rms(abs(s.column("id")) ** 1.1) == pytest.approx(10)


def test_a_step_and_the_score_give_one_error_on_the_same_points():
    card = synthetic.mm9("n")
    screening = screen(synthetic.devices(card, [(10, 10), (10, 0.5)]))
    other = replace(card, values=card.values | {"VTOR": card.values["VTOR"] + 0.03})
    targets = dict.fromkeys(("id", "sub"), 1.0)
    samples = [x for s in screening.kept for x in transistor_samples(s, s.usable, list(targets), None)]
    problem = Residuals(samples, targets, lambda reading, points: card.model.evaluator(reading, "n", points))
    mean = summarise(score(other, [s.sweeps for s in screening.kept])).mean
    assert problem.errors(other.values) == pytest.approx({name: mean[name] for name in targets}, rel=1e-6)
    assert [d.label for d in problem.devices] == [s.label for s in screening.kept] * 2


def test_the_jacobian_of_every_channel_target_is_that_of_its_residuals():
    card = synthetic.mm9("p")
    (specimen,) = screen(synthetic.devices(card, [(10, 1)])).kept
    targets = dict.fromkeys(("id", "sub", "gm", "gds", "gm_id"), 1.0)
    for budget in (None, 150):
        samples = transistor_samples(specimen, specimen.usable, list(targets), budget)
        problem = Residuals(samples, targets, lambda reading, points: card.model.evaluator(reading, "p", points))
        up, down = (problem.residuals(card.values | {"VTOR": card.values["VTOR"] + h}) for h in (1e-6, -1e-6))
        assert set(problem.targets) == set(targets)
        assert problem.jacobian(card.values, {"VTOR": 1e-6})[0] == pytest.approx((up - down) / 2e-6, abs=1e-4)


@pytest.mark.parametrize("temp", [-40, 125])
def test_the_threshold_does_not_depend_on_the_grid(temp):
    def threshold(gates):
        points = Points.of(w=5e-6, l=0.4e-6, temp=temp, vg=gates, vd=merit.LINEAR_VDS)
        return merit.model_threshold(gates, Psp(TOXO=7e-9, MUEO=1.5, RSW1=800).currents(points)[:, 0])

    fine = threshold(np.arange(-0.5, 3.3, 0.002))
    for gates in (merit.threshold_gates(3.3), merit.threshold_gates(1.8), np.linspace(-0.66, 3.3, 61)):
        assert threshold(gates) == pytest.approx(fine, abs=5e-4)
    assert threshold(np.linspace(-0.66, 3.3, 25)) == pytest.approx(fine, abs=4e-3)  # plain slopes: 15 to 35 mV
    assert math.isnan(threshold(np.linspace(0, fine, 30)))
