"""`mosverify extract` side by side with the first release, and with and without --cross-validate.

The runs take turns, and each figure is the least of its rounds. The first release fits neither junctions nor leakage.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from common import MEASURED, ROOT, Cost, oxide, released, require_data, timed


def extract(folder: str, model: str, source: Path, *more: str) -> Cost:
    with tempfile.TemporaryDirectory() as out:
        options = ["--model", model, "--name", "dut", *oxide(folder), *more]
        cost = timed("extract", MEASURED / folder, *options, "-o", out, source=source)
    if cost.status:
        sys.exit(f"extract with {model} from {source} ended with status {cost.status}.")
    return cost


def least(costs: tuple[Cost, ...]) -> Cost:
    return Cost(0, *(min(getattr(cost, name) for cost in costs) for name in ("seconds", "megabytes", "cpu_seconds")))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", default="ihp_pmos_lv")
    parser.add_argument("--model", action="append", help="may be repeated; default: psp and mm9")
    parser.add_argument("--rounds", type=int, default=2, help="default 2, as the first may have to compile")
    given = parser.parse_args()
    require_data()
    runs = {"first release": (released(),), "now": (ROOT,), "now, `--cross-validate`": (ROOT, "--cross-validate")}
    print("| Model | Run | Time s | CPU s | Peak MB | Time over the row above |\n" + "|---" * 6 + "|")
    for model in given.model or ("psp", "mm9"):
        rounds = [[extract(given.folder, model, *run) for run in runs.values()] for _ in range(given.rounds)]
        costs = list(map(least, zip(*rounds, strict=True)))
        for i, (name, cost) in enumerate(zip(runs, costs, strict=True)):
            ratio = f"{cost.seconds / costs[i - 1].seconds:.2f}" if i else ""
            figures = f"{cost.seconds:.1f} | {cost.cpu_seconds:.1f} | {cost.megabytes:.0f}"
            print(f"| {model * (i == 0)} | {name} | {figures} | {ratio} |", flush=True)


if __name__ == "__main__":
    main()
