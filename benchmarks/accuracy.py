"""The error of each model on the devices that it was fitted to, with the time and memory of `mosverify extract`.

scorers/score_card.py scores every device, also those that the screening left out. The figure is the mean for IHP, and
the median for SKY130, whose folders hold faulty structures. held_out.py has the sterner test, and the foundries' cards.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from common import FOLDERS, MEASURED, manifest, oxide, require_data, scored, timed

FIVE_VOLT = FOLDERS[-2:]
SUITED = {"psp": FOLDERS, "bsim4": FOLDERS, "mm9": FOLDERS, "mm7": FIVE_VOLT, "bsim1": FIVE_VOLT, "level1": FIVE_VOLT}


def extracted(folder: str, model: str, average: str, out: Path) -> str:
    options = ["--model", model, "--name", "dut", *manifest(folder), *oxide(folder)]
    cost = timed("extract", MEASURED / folder, *options, "-o", out)
    if cost.status:
        sys.exit(f"extract of {folder} with {model} ended with status {cost.status}.")
    card = ["--lib", out / "dut.lib", "--device", "dut", *(f"--osdi={file}" for file in out.glob("*.osdi"))]
    score = scored("score_card", folder, *card, *manifest(folder))
    if not all(device["ran"] for device in score["devices"]):
        sys.exit(f"The {model} card of {folder} does not simulate on every device.")
    errors = " | ".join(f"{value:#.3g}" for value in score[average].values())
    return f"{model} | {errors} | {cost.seconds:.0f} | {cost.megabytes:.0f}"


def main(scratch: Path) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", default=FOLDERS, help="default: all six")
    parser.add_argument("--model", action="append", help="may be repeated; default: all that suit a folder")
    parser.add_argument("--keep", type=Path, default=scratch, help="a folder for the cards")
    given = parser.parse_args()
    require_data()
    timed("doctor")  # these two fill the caches of compiled code, as any first run does
    timed("demo", "-o", scratch / "demo")
    print("| Folder | Card | id % | sub dec | gm % | gds dec | Time s | Peak MB |\n" + "|---" * 8 + "|")
    for folder in given.folders:
        average = "mean" if folder.startswith("ihp") else "median"
        for i, model in enumerate(given.model or [model for model in SUITED if folder in SUITED[model]]):
            row = extracted(folder, model, average, given.keep / f"{model}_{folder}")
            print(f"| {f'`{folder}` ({average})' * (i == 0)} | {row} |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
