"""Whether planted mismatch and die-to-die spread come back, on simulated wafers of 40 pairs at each of 5 sizes.

    python benchmarks/matching.py [SEEDS]

The first wafer goes the whole way, through `measure` and `corners`. For the others, only the linear gate sweep is taken
from the simulated wafer, with its noise, and goes through the same screening and estimators.
"""

import sys
import tempfile
from dataclasses import astuple, replace
from pathlib import Path

import numpy as np

from mosverify import workflows
from mosverify.cards.card import Card
from mosverify.catalog import find_model
from mosverify.data.device import Device
from mosverify.data.screening.screen import screen
from mosverify.data.simulated import bias_plan
from mosverify.extract.corners.variation import CardVariation, find_variation
from mosverify.measure.plan import Plan
from mosverify.measure.plan_checks import read_plan
from mosverify.measure.simulated.wafer import Planted, Wafer
from mosverify.statistics.variance import Interval

NAMES = ("A_VT (mV·µm)", "A_β (%·µm)", "Vth from die to die (V)", "Gain from die to die (%)")
MICRONS = ((3, 1.2), (4, 2), (20, 1.2), (10, 10), (20, 20))
DEVICES = [
    f'{{ name = "n{i}{side}", pair = "n{i}", type = "n", w = "{w}u", l = "{l}u" }}'
    for i, (w, l) in enumerate(MICRONS)
    for side in "ab"
]
PLAN = f"""format = 1
mode = "hand-probes"
process = "Simulated"
lot = "1"
wafer = "1"
operator = "none"
vdd = 5
temperature = 27
tox = "25n"
model = "level1"
dies = {[[x, y] for x in range(8) for y in range(5)]}
smu = {{ d = 1, g = 2, s = 3, b = 4 }}
device = [{", ".join(DEVICES)}]
limits = {{ volts = 5, drain = "20mA" }}
analyzer = {{ kind = "b1500", address = "GPIB0::17::INSTR" }}
simulation = {{ avt = 10, abeta = 1.5, die_vth = 0.01, die_gain = 2 }}
"""


def estimates(variation: CardVariation) -> list[Interval]:
    listed = [variation.measured.avt, variation.measured.abeta, variation.die_vth, variation.die_gain]
    return [interval or Interval(np.nan, np.nan, np.nan) for interval in listed]


def without_instruments(plan: Plan, seed: int) -> CardVariation:
    wafer = Wafer(plan.model_copy(update={"simulation": plan.simulation.model_copy(update={"seed": seed})}), Path())
    curve, devices = bias_plan("n", plan.vdd)[0], []
    for site in plan.sites():
        wafer.under_probes = site
        amperes = wafer.answer({1: curve["vd"], 2: curve["vg"]}, {1: 1.0, 2: 1.0})[1][0]
        curves = (replace(curve, columns=curve.columns | {"id": amperes}),)
        devices.append(Device(site.device.name, site.device.instance, 27, curves, "n", site.die, pair=site.device.pair))
    return find_variation([screen(devices)], [(None, None)])[0]


def main(seeds: int) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder, model = Path(scratch), find_model("mm9")
        (folder / "plan.toml").write_text(PLAN)
        plan = read_plan(folder / "plan.toml")
        planted = astuple(Planted.of(plan))[:4]
        (folder / "nch.json").write_text(Card("nch", model, "n", model.defaults("n")).to_json())
        workflows.measure(folder / "plan.toml", folder / "wafer", simulate=True)
        result = workflows.corners(folder / "wafer", params=folder / "nch.json")
    print(result.report.verdict, "\n\n| Figure | Planted | Found | 95 % interval |\n|---|---|---|---|")
    for name, truth, found in zip(NAMES, planted, estimates(result.data.cards[0].variation), strict=True):
        print(f"| {name} | {truth:g} | {found.value:.3g} | {found.low:.3g} to {found.high:.3g} |", flush=True)
    runs = np.array([[astuple(x) for x in estimates(without_instruments(plan, seed))] for seed in range(1, seeds + 1)])
    print(f"\n| Figure | Mean of {seeds} wafers over planted | Intervals that hold it (%) |\n|---|---|---|")
    for name, truth, (value, low, high) in zip(NAMES, planted, runs.transpose(1, 2, 0), strict=True):
        print(f"| {name} | {value.mean() / truth:.3f} | {100 * np.mean((low <= truth) & (truth <= high)):.0f} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100)
