"""How close a card comes to the truth, on simulated wafers with a known card and known mismatch.

Usage: known_wafer.py [WAFERS]. Each wafer has one device of each size. This release and the first one both fit it, and
both cards are compared with the true one, free of mismatch, at sizes between the measured ones.
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import ROOT, released, timed

from mosverify.cards.card import Card
from mosverify.catalog import find_model, load_card
from mosverify.data.readers import mdm_writer
from mosverify.data.simulated import bias_plan, blank_devices, replay
from mosverify.data.sweeps import Sweeps
from mosverify.files import publish
from mosverify.transistor import Points
from mosverify.verify.score import score, summarise

TRUE = {
    "TR": 27, "TOXO": 7e-9, "TOXOVO": 7e-9, "VFBO": -0.95, "NSUBO": 2.5e23, "UO": 0.035, "LAP": 3e-8, "WOT": 4e-8,
    "RSW1": 400, "CTO": 0.1, "THESATL": 0.35, "CFL": 2e-3, "ALPL": 5e-3, "VFBL": -0.02, "VFBW": 0.01, "FBET1": 0.1,
}  # fmt: skip
MEASURED = [(w, l) for w in (0.3, 0.5, 1, 10) for l in (0.35, 0.5, 1, 10)]
BETWEEN = [(w, l) for w in (0.38, 0.7, 3) for l in (0.42, 0.7, 3)]
THRESHOLD_SIGMA, GAIN_SIGMA = 6e-3, 0.01  # of one device of 1 µm²


def devices(card: Card, microns: list[tuple[float, float]]) -> list:
    w, l = 1e-6 * np.array(microns).T
    return replay(card, blank_devices(Points.of(w=w, l=l), "n", bias_plan("n", 3.3, 30)))


def main() -> None:
    truth = Card("x", find_model("psp"), "n", TRUE)
    typical = [Sweeps.of(device) for device in devices(truth, BETWEEN)]
    print("Simulated data. Mean error of the drain current against the true card, in %.\n")
    print("| Wafer | First release | This release |\n|---|---|---|")
    for seed in range(int(sys.argv[1]) if sys.argv[1:] else 3):
        random, errors = np.random.default_rng(seed), []
        with tempfile.TemporaryDirectory() as scratch:
            for size in MEASURED:
                shift, gain = random.normal(0, [THRESHOLD_SIGMA, GAIN_SIGMA]) / np.sqrt(np.prod(size))
                own = replace(truth, values=TRUE | {"VFBO": TRUE["VFBO"] + shift, "UO": TRUE["UO"] * (1 + gain)})
                publish(Path(scratch, "data"), mdm_writer.files(devices(own, [size])[0], "simulated"))
            for i, source in enumerate((released(), ROOT)):
                out = Path(scratch, str(i))
                options = "--model", "psp", "--name", "x", "--tox", "7n", "-o", out
                if timed("extract", Path(scratch, "data"), *options, source=source).status:
                    sys.exit("extract failed.")
                errors.append(summarise(score(load_card(out / "x.json"), typical)).mean["id"])
        print(f"| {seed + 1} | {errors[0]:.2f} | {errors[1]:.2f} |", flush=True)


if __name__ == "__main__":
    main()
