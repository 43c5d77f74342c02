"""Accuracy, time and memory of `mosverify extract`, for every model on every folder that it suits.

Usage: accuracy.py [MODEL...]. Cards are scored by the independent score_card.py, over all devices, bad ones too.
"""

import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from common import MEASURED, SHARED, TIME_LIMIT, TOX, require_data, timed

FIVE_VOLT = ["sky130_nfet_5v", "sky130_pfet_5v"]
ALL = ["ihp_nmos_lv", "ihp_pmos_lv", "ihp_pmos_hv", "sky130_nfet_1v8", *FIVE_VOLT]
SUITED = {"psp": ALL, "bsim4": ALL, "mm9": ALL, "mm7": FIVE_VOLT, "bsim1": FIVE_VOLT, "level1": FIVE_VOLT}


def foundry(folder: str) -> str:
    row = re.search(rf"^\| `{folder}` \(me.*?\| ([^|]+) \|(.*)$", (SHARED / "README.md").read_text(), re.M)
    assert row
    return f"| | foundry's {row[1]} |{row[2]} | |"


def extracted(folder: str, model: str, average: str) -> str:
    with tempfile.TemporaryDirectory() as out:
        oxide = ["--tox", TOX[folder]] if folder in TOX else []
        cost = timed("extract", MEASURED / folder, "--model", model, "--name", "x", *oxide, "-o", out)
        if cost.status:
            sys.exit(f"extract of {folder} with {model} ended with status {cost.status}.")
        command = [
            sys.executable,
            SHARED / "tools" / "score_card.py",
            MEASURED / folder,
            "--lib",
            "x.lib",
            "--device",
            "x",
        ]
        command += [word for file in Path(out).glob("*.osdi") for word in ("--osdi", file)]
        scored = subprocess.run([*command, "--json"], cwd=out, stdout=subprocess.PIPE, check=True, timeout=TIME_LIMIT)
    errors = " | ".join(f"{value:#.3g}" for value in json.loads(scored.stdout)[average].values())
    return f"| | {model} | {errors} | {cost.seconds:.0f} | {cost.megabytes:.0f} |"


def main() -> None:
    require_data()
    with tempfile.TemporaryDirectory() as out:
        timed("doctor")  # fills the caches of fonts and compiled code, as any first run does
        timed("demo", "-o", out)
    print("| Folder | Card | id % | sub dec | gm % | gds dec | Time s | Peak MB |\n|---|---|---|---|---|---|---|---|")
    for folder in ALL:
        average = "mean" if folder.startswith("ihp") else "median"
        print(foundry(folder).replace("| |", f"| `{folder}` ({average}) |", 1))
        for model in sys.argv[1:] or SUITED:
            if folder in SUITED[model]:
                print(extracted(folder, model, average), flush=True)


if __name__ == "__main__":
    main()
