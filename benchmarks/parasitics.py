"""Junctions, capacitances and leakage of PSP and BSIM4 cards on IHP's folders, and a ring with and without junctions.

Usage: parasitics.py [FOLDER]. The cards are kept in FOLDER, and those that it already holds are used as they are.
They are scored by the independent score_parasitics.py.
"""

import json
import sys
import tempfile
from pathlib import Path

from common import MEASURED, manifest, require_data, scored, timed
from foundries import IHP_PARASITICS

from mosverify import workflows

FOLDERS = {"ihp_nmos_lv": "nch", "ihp_pmos_lv": "pch", "ihp_pmos_hv": "pch"}
FIGURES = ("cj", "jfwd", "jrev", "cgc", "cgg", "ig", "ib", "off", "gidl")
UNITS = {"c": "%"}
RING = """format = 1
title = "IHP 1.2 V"
vdd = 1.2
[sizes]
minimum = [0.15e-6, 0.13e-6]
short = [10e-6, 0.13e-6]
large = [10e-6, 10e-6]
inverter = [1e-6, 0.13e-6]
[ring]
stages = 11
"""


def extracted(folder: str, model: str, out: Path) -> str:
    name = FOLDERS[folder]
    if not (out / f"{name}.lib").exists():
        options = [*manifest(folder), "--model", model, "--name", name, "-o", out]
        if status := timed("extract", MEASURED / folder, *options).status:
            sys.exit(f"extract of {folder} with {model} ended with status {status}.")
    card = ["--lib", out / f"{name}.lib", "--device", name, *(f"--osdi={file}" for file in out.glob("*.osdi"))]
    summary = scored("score_parasitics", folder, *card)["summary"]
    cells = [f"{summary[figure]['mean']:#.3g}" if figure in summary else "" for figure in FIGURES]
    return f"| | {model} | {' | '.join(cells)} | {max(figure['false'] for figure in summary.values()):.1f} |"


def ring_period(cards: Path, model: str, junctions: bool) -> float:
    """In ps. Without its diffusion length, a card gives an instance of W and L alone no junction."""
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch)
        for folder, name in list(FOLDERS.items())[:2]:
            content = json.loads((cards / f"{model}_{folder}" / f"{name}.json").read_text())
            if not junctions:
                del content["diffusion_length"]
                content["parameters"] |= {"SWJUNCAP": 0} if model == "psp" else {"CJSWGS": 0}
            (out / f"{name}.json").write_text(json.dumps(content))
            workflows.render(out / f"{name}.json", out / name)
        (out / "both.lib").write_text('.include "nch/nch.lib"\n.include "pch/pch.lib"\n')
        (out / "ring.toml").write_text(RING)
        result = workflows.accept(
            out / "ring.toml", file=out / "both.lib", n="nch", p="pch", osdi=list(out.glob("nch/*.osdi"))
        )
    return 1e6 / next(figure.value for figure in result.data.figures if figure.name == "ring_frequency")


def main(cards: Path) -> None:
    require_data()
    print("| Folder | Card | " + " | ".join(f"{f} {UNITS.get(f[0], 'dec')}" for f in FIGURES) + " | false % |")
    print("|---" * 12 + "|")
    for folder in FOLDERS:
        print(f"| `{folder}` | foundry's | {IHP_PARASITICS[folder]} | |")
        for model in ("psp", "bsim4"):
            print(extracted(folder, model, cards / f"{model}_{folder}"), flush=True)
    print("\n| 11-stage ring, 1 and 2 µm by 0.13 µm, 1.2 V | With junctions, ps | Without, ps |\n|---|---|---|")
    for model in ("psp", "bsim4"):
        print(f"| {model} | {ring_period(cards, model, True):.0f} | {ring_period(cards, model, False):.0f} |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else temporary).resolve())
