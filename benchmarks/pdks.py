"""`discover` and `check` on three whole PDKs, from an empty cache, and how the time grows with the devices."""

import argparse
import json
import os
import tempfile
from collections import Counter
from pathlib import Path

from common import Cost, timed
from wheels import PDKS, fetched

CORNERS = ["--section", "tt", "--section", "ss", "--section", "ff"]
FEW, MANY = 8, 64


def job(name: str, out: Path, *arguments: object) -> Cost:
    cost = timed(*arguments, "-o", out)
    verdict = json.loads((out / "result.json").read_text())["verdict"] if cost.status < 2 else "did not run"
    figures = f"{cost.seconds:8.1f}{cost.cpu_seconds:8.1f}{cost.megabytes:6.0f}"
    print(f"{name:24}{figures}  {verdict.partition(' Wrote')[0]}", flush=True)
    return cost


def whole_pdk(name: str, tree: Path, out: Path) -> None:
    job(f"discover {name}", out / "found", "discover", tree)
    job(f"check {name}", out / "checked", "check", out / "found" / "devices.toml", *CORNERS)
    findings = json.loads((out / "checked" / "result.json").read_text())["findings"]
    errors = {(each["rule"], each["device"]) for each in findings if each["severity"] == "error"}
    devices = Counter(rule for rule, _ in errors)
    print("  devices with errors:", ", ".join(f"{rule} {count}" for rule, count in devices.most_common()))


def made_up(count: int, out: Path) -> Cost:
    """So many BSIM4 devices in one file, no two alike."""
    file = out / f"{count}.lib"
    lines = [f".model n{i} nmos level=54 version=4.8 toxe=4n vth0={0.4 + i / 1000}\n" for i in range(count)]
    file.write_text("".join(lines))
    return job(f"check {count} made-up", out / str(count), "check", file, "--device", "*", "--no-cache")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=[*PDKS, "growth"], action="append")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="for the lists and the reports")
    arguments = parser.parse_args()
    chosen = arguments.only or [*PDKS, "growth"]
    trees = {name: fetched(name) for name in PDKS if name in chosen}
    print(f"{os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}\n\n{'Job':24}{'Seconds':>8}{'CPU':>8}{'MB':>6}")
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["MOSVERIFY_CACHE"] = f"{scratch}/cache"
        for name, tree in trees.items():
            whole_pdk(name, tree, (arguments.keep or Path(scratch)) / name)
        if "growth" in chosen:
            few, many = (made_up(count, Path(scratch)) for count in (FEW, MANY))
            print(f"{MANY // FEW} times the devices: {many.seconds / few.seconds:.1f} times the time")


if __name__ == "__main__":
    main()
