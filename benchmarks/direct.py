"""Direct evaluation against a warm ngspice, on one card and the measured biases. Usage: direct.py [NAME.json]...

Without arguments, PSP and BSIM4 are fitted first. Times are CPU time, so that using more cores gains nothing.
"""

import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import psutil
from common import MEASURED, method, require_data
from threadpoolctl import threadpool_limits

from mosverify.cards.card import Card
from mosverify.catalog import load_card
from mosverify.data.readers.load import load
from mosverify.data.screening.screen import screen
from mosverify.models.base import Evaluator
from mosverify.progress import quiet
from mosverify.simulators import ngspice
from mosverify.simulators.warm import Warm
from mosverify.transistor import Points
from mosverify.verify.crosscheck import spice_device

FOLDER, REPEATS = "ihp_pmos_hv", 5


def cpu_seconds(job: Callable[[], object], repeats: int = REPEATS) -> float:
    """The least of some runs, after one that warms up. The workers count too."""

    def used() -> float:
        return time.process_time() + sum(sum(child.cpu_times()[:2]) for child in psutil.Process().children())

    times = []
    for _ in range(repeats + 1):
        start = used()
        job()
        times.append(used() - start)
    return min(times[1:])


def compare(card: Card, points: Points) -> None:
    direct = cpu_seconds(lambda: card.currents(points))
    with Warm(spice_device(card), ngspice.OPTIONS) as spice:
        warm = cpu_seconds(lambda: spice.currents(points))
        found, expected = spice.currents(points)[:, 0], card.currents(points)[:, 0]
    difference = np.max(abs(found - expected) / (abs(expected) + 1e-6))

    evaluator = card.model.evaluator("id", card.polarity, points[::8])
    steps = {name: 1e-5 * abs(x) for name, x in card.values.items() if x and not card.model.parameters[name].integer}
    reduced = cpu_seconds(lambda: evaluator.jacobian(card.values, steps), 1)
    plain = cpu_seconds(lambda: Evaluator.jacobian(evaluator, card.values, steps), 1)
    micro = 1e6 / len(points)
    print(
        f"| {card.model.name} | {direct * micro:.2f} | {warm * micro:.2f} | {warm / direct:.1f} | {difference:.0e} "
        f"| {len(steps)} | {plain / reduced:.1f} |",
        flush=True,
    )


def main() -> None:
    require_data()
    screening = screen(load([MEASURED / FOLDER]).devices)
    points = Points.join([s.sweeps.points for s in screening.kept])
    cards = [load_card(Path(name)) for name in sys.argv[1:]]
    cards = cards or [method(model, FOLDER).fit("x", screening, quiet).card for model in ("psp", "bsim4")]
    print(f"{len(points)} points of {FOLDER}\n")
    print("| Model | Direct µs | Warm ngspice µs | Ratio | Id differs by | Parameters | Plain / reduced Jacobian |")
    print("|---|---|---|---|---|---|---|")
    with threadpool_limits(1):
        for card in cards:
            compare(card, points)


if __name__ == "__main__":
    main()
