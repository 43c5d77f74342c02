"""Direct calls of PSP and BSIM4, side by side with the first release and with ngspice. Usage: direct.py

Both versions evaluate cards that the release stored. Times are the least CPU time of several runs, so that using more
cores gains nothing.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

from mosverify.catalog import load_card
from mosverify.models.base import Evaluator
from mosverify.transistor import Points, sign

CASES = {
    "PSP": ("psp.json", {}),
    "PSP with junctions and leakage": (
        "psp.json",
        {"SWJUNCAP": 3, "SWIGATE": 1, "IGINVLW": 1, "IGOVW": 1, "SWGIDL": 1, "AGIDLW": 1},
    ),
    "BSIM4": ("bsim4_binned.json", {}),
}
ROUNDS, REPEATS = 3, 5


def cpu_seconds(job: Callable[[], object], repeats: int = REPEATS) -> float:
    """After one run that warms up. The workers count too."""

    def used() -> float:
        return time.process_time() + sum(sum(child.cpu_times()[:2]) for child in psutil.Process().children())

    times = []
    for _ in range(repeats + 1):
        start = used()
        job()
        times.append(used() - start)
    return min(times[1:])


def case(folder: Path, name: str):
    """The card, and transfer curves of four sizes at two temperatures."""
    card = load_card(folder / CASES[name][0])
    card, (w, l, temp, vb, vd, vg) = (
        replace(card, values=card.values | CASES[name][1]),
        np.ix_([1e-6, 1e-5], [5e-7, 5e-6], [27, 85], [0, -0.6], np.linspace(0.05, 1.2, 10), np.linspace(0, 1.2, 50)),
    )
    way = sign(card.polarity)
    return card, Points.of(w=w, l=l, temp=temp, vd=way * vd, vg=way * vg, vb=way * vb)


def measure(folder: Path, name: str) -> dict[str, float]:
    """In whichever version is on the path."""
    card, points = case(folder, name)
    model, values, polarity = card.model, card.values, card.polarity
    evaluator = model.evaluator("id", polarity, points[::7])
    fitted = [key for key, x in values.items() if x and not model.parameters[key].integer and not key.startswith("SW")]
    steps = {key: 1e-5 * abs(values[key]) for key in fitted}
    return {
        "point": cpu_seconds(lambda: model.currents(values, polarity, points)) / len(points),
        "jacobian": cpu_seconds(lambda: evaluator.jacobian(values, steps), 2),
        "plain": cpu_seconds(lambda: Evaluator.jacobian(evaluator, values, steps), 1),
        "sum": float(abs(model.currents(values, polarity, points)).sum()),
    }


def in_ngspice(folder: Path, name: str) -> float:
    from mosverify.simulators.ngspice import Ngspice
    from mosverify.verify.crosscheck import spice_device

    card, points = case(folder, name)
    spice = Ngspice(spice_device(card))
    return cpu_seconds(lambda: spice.currents(points), 3) / len(points)


def main() -> None:
    from common import FIRST_RELEASE, ROOT, released

    folder = ROOT / "tests" / "released" / FIRST_RELEASE

    def run(source: Path, name: str) -> dict[str, float]:
        environment = os.environ | {"PYTHONPATH": str(source), "OPENBLAS_NUM_THREADS": "1"}
        command = [sys.executable, "-P", __file__, str(folder), name]
        return json.loads(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout)

    print("| Card | Release µs | Now µs | Ratio | ngspice µs | Jacobian, of the release's | Of plain differences |")
    print("|---|---|---|---|---|---|---|")
    for name in CASES:
        rounds = [[run(source, name) for source in (released(), ROOT)] for _ in range(ROUNDS)]
        old, new = ({key: min(each[key] for each in runs) for key in runs[0]} for runs in zip(*rounds, strict=True))
        if abs(new["sum"] / old["sum"] - 1) > 1e-9:
            sys.exit(f"{name}: the currents differ from those of the release.")
        print(
            f"| {name} | {old['point'] * 1e6:.2f} | {new['point'] * 1e6:.2f} | {new['point'] / old['point']:.2f} "
            f"| {in_ngspice(folder, name) * 1e6:.1f} | {new['jacobian'] / old['jacobian']:.2f} "
            f"| {new['jacobian'] / new['plain']:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    print(json.dumps(measure(Path(sys.argv[1]), sys.argv[2]))) if sys.argv[1:] else main()
