"""How a card does on sizes that it was not fitted to. Usage: held_out.py MODEL FOLDER... [--recipe FILE]

All sizes but the four corners are dealt into folds. Each fold is scored by a card fitted without it.
"""

import argparse
import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import MEASURED, method, require_data

from mosverify.data.readers.load import load
from mosverify.data.screening.screen import screen
from mosverify.progress import quiet
from mosverify.verify.score import score, summarise

FOLDS = 3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("folders", nargs="+")
    parser.add_argument("--recipe", type=Path)
    given = parser.parse_args()
    require_data()
    print("| Folder | Model | Devices | Sizes | id % | sub dec | gm % | gds dec |\n|---|---|---|---|---|---|---|---|")
    for folder in given.folders:
        screening, how = screen(load([MEASURED / folder]).devices), method(given.model, folder, given.recipe)
        sizes = sorted({(s.l, s.w) for s in screening.kept})
        ends = {sizes[(np.log(sizes) @ way).argmax()] for way in itertools.product((-1, 1), repeat=2)}
        inner = [size for size in sizes if size not in ends]
        whole, fitted, unseen = how.fit("x", screening, quiet).card, [], []
        for fold in range(FOLDS):
            out = [s for s in screening.kept if (s.l, s.w) in inner[fold::FOLDS]]
            card = how.fit(
                "x", replace(screening, specimens=tuple(s for s in screening.kept if s not in out)), quiet
            ).card
            unseen += score(card, [s.sweeps for s in out])
            fitted += score(whole, [s.sweeps for s in out])
        for word, summary in (("fitted", summarise(fitted)), ("held out", summarise(unseen))):
            cells = " | ".join(f"{summary.mean[m]:.3g} ({summary.median[m]:.3g})" for m in summary.mean)
            print(f"| {folder} | {given.model} | {summary.devices} | {word} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
