"""1,000 Monte Carlo samples of one device's acceptance figures: `accept` beside a plain ngspice loop.

    python benchmarks/monte_carlo.py CARD.json [SAMPLES]

The loop reloads the deck for each sample, sweeps the three devices together on the same grid of gate voltages as
`accept`, and works out the same eight figures. Both must find the same sigmas, within their sampling error.
"""

import json
import math
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import TIME_LIMIT, timed

from mosverify import workflows
from mosverify.catalog import load_card
from mosverify.data.monitors import ACCEPTANCE_UNITS

SPEC = """format = 1
vdd = {vdd}
sizes = {{ minimum = [{w0}, {l0}], short = [{w1}, {l0}], large = [{w1}, {l1}] }}
library = {{ file = "corners.lib", sections = ["mc"], n = "{name}" }}
"""
THRESHOLD = """let gm = deriv(i(v{meter}))
let peak = vecmax(gm)
let at = gm eq peak
let const.{name} = mean(at * (v(g) - i(v{meter}) / peak)) / mean(at) - 0.025"""
LOOP = """A plain Monte Carlo loop
.lib corners.lib mc
.options gmin=1e-15 reltol=1e-5
vg g 0 0 ac 1
vd d 0 0.05
vb b 0 0
v1 d d1 0
v2 d d2 0
v3 d d3 0
v4 g g3 0
x1 d1 g 0 0 {name} w={w0} l={l0}
x2 d2 g 0 0 {name} w={w1} l={l0}
x3 d3 g3 0 b {name} w={w1} l={l1}
.save v(g) i(v1) i(v2) i(v3) i(v4)
.control
set num_threads=1
setseed 1
{declared}
repeat {samples}
reset
{sweep}
{minimum}
{short}
{large}
let const.beta = peak / 0.05 * {l1} / {w1}
alter vb = {half}
{sweep}
{second}
alter vb = {full}
{sweep}
{third}
alter vb = 0
alter vd = {vdd}
dc vg 0 {vdd} {vdd}
let const.on = i(v2)[1] / {w1}
let const.off = i(v2)[0] / {w1} * 1e6
alter vd = 0
alter vg = {vdd}
ac lin 1 1k 1k
let const.cox = imag(i(v4)) / (2e3 * pi) / {w1} / {l1}
destroy all
let body = {x0} * t3 + {x1} * t4 + {x2} * t5
let half = beta / 2 * 1e6
let mobility = beta / cox * 1e4
echo sample $&t1 $&t2 $&t3 $&on $&off $&body $&half $&mobility
end
.endc
.end
"""


def plain_loop(folder: Path, sizes: dict[str, object], vdd: float, samples: int) -> tuple[np.ndarray, float, float]:
    """The figures of each sample, and the seconds of wall and CPU time."""
    roots = np.sqrt(0.7 + vdd * np.array([0, 0.25, 0.6]))
    slope = dict(zip(("x0", "x1", "x2"), (roots - roots.mean()) / (3 * roots.var()), strict=True))
    meters = {"minimum": 1, "short": 2, "large": 3, "second": 3, "third": 3}
    deck = LOOP.format(
        **sizes, **{key: f"({x})" for key, x in slope.items()},
        **{key: THRESHOLD.format(meter=meter, name=f"t{i}") for i, (key, meter) in enumerate(meters.items(), 1)},
        declared="\n".join(f"let {name} = 0" for name in ["t1", "t2", "t3", "t4", "t5", "beta", "on", "off", "cox"]),
        sweep=f"dc vg {-0.2 * vdd} {vdd + 1e-6} {1.2 * vdd / 240}", half=-0.25 * vdd, full=-0.6 * vdd, samples=samples,
    )  # fmt: skip
    (folder / "loop.cir").write_text(deck)
    start, before = time.perf_counter(), sum(os.times()[2:4])
    done = subprocess.run(["ngspice", "-b", "loop.cir"], cwd=folder, capture_output=True, text=True, timeout=TIME_LIMIT)
    rows = [line.split() for line in re.findall(r"(?m)^sample (.*)", done.stdout)]
    if len(rows) != samples or any(len(row) != len(ACCEPTANCE_UNITS) for row in rows):
        sys.exit(f"The plain loop failed:\n{done.stderr[:2000]}")
    return np.array(rows, float), time.perf_counter() - start, sum(os.times()[2:4]) - before


def main(params: Path, samples: int) -> None:
    card = load_card(params)
    span = card.valid_range()
    if card.polarity != "n":
        sys.exit("The plain loop is written for an n-channel card.")
    sizes = {"name": card.name, "vdd": span.vdd, "w0": span.w[0], "w1": span.w[1], "l0": span.l[0], "l1": span.l[1]}
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        workflows.corners([], folder, params=params, vth=0.05, idsat=15, avt=4, abeta=1, samples=20)
        (folder / "spec.toml").write_text(SPEC.format(**sizes))
        ours = timed("accept", folder / "spec.toml", "--samples", samples, "-o", folder / "out")
        figures = json.loads((folder / "out" / "result.json").read_text())["figures"]
        plain, seconds, cpu_seconds = plain_loop(folder, sizes, span.vdd, samples)
    print(f"{samples} samples of {card.model.title}; {os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}\n")
    print("| Figure | Mean, accept | Mean, loop | Sigma, accept | Sigma, loop |\n|---|---|---|---|---|")
    for figure, column in zip(figures, plain.T, strict=True):
        numbers = figure["mean"], column.mean(), figure["sigma"], column.std(ddof=1)
        print(f"| {figure['name']} | {' | '.join(f'{x:.4g}' for x in numbers)} |")
        # The off-current is too far from normal for this test, and the body factor does not vary.
        if figure["name"] not in ("ioff", "gamma") and abs(math.log(numbers[2] / numbers[3])) > 4.5 / math.sqrt(
            samples
        ):
            sys.exit("The two sigmas disagree.")
    print("\n| | Wall (s) | CPU (s) |\n|---|---|---|")
    print(
        f"| accept | {ours.seconds:.1f} | {ours.cpu_seconds:.1f} |\n| plain loop | {seconds:.1f} | {cpu_seconds:.1f} |"
    )
    print(f"| ratio | {ours.seconds / seconds:.2f} | {ours.cpu_seconds / cpu_seconds:.2f} |")


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 1000)
