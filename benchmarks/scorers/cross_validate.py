#!/usr/bin/env python3
"""Score `mosverify extract` on sizes that it did not see, through its command line and score_card.py.

    cross_validate.py DATA_DIR --model M [--few] [--manifest CSV] [--program PATH] [--json] [-- options for extract]

The sizes, all but the four extremes, are dealt into three folds. Each fold is scored by a card that was fitted
without any transistor of its sizes. C-V and junction files are always given to the fit. The figures are those
of score_card.py, over the held-out devices, less the ones in ODD.

With --few, one card is fitted to the I-V files of the four extreme sizes at 27 °C, and scored on all other sizes.
"""

import argparse
import itertools
import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

sys.dont_write_bytecode = True
from score_card import METRICS, load  # noqa: E402

FOLDS = 3
ODD = r"26\d\d_|8389_11_12|8063_8_9|8063_3_4|8364_6_5"  # the faulty SKY130 structures; see docs/benchmarks.md


def folds(devices):
    sizes = sorted({(l, w) for _, w, l, _ in devices})
    ends = {sizes[(np.log(sizes) @ way).argmax()] for way in itertools.product((-1, 1), repeat=2)}
    inner = [size for size in sizes if size not in ends]
    return [inner[fold::FOLDS] for fold in range(FOLDS)]


def linked(folder, files):
    folder.mkdir()
    for file in files:
        (folder / file.name).symlink_to(file.resolve())
    return folder


def size_in_name(file):
    """Of SKY130's arrays of parallel devices, which score_card.py passes over."""
    found = re.search(r"_w([\dp]+)u_l([\dp]+)u_", file.name)
    return found and tuple(float(size.replace("p", ".")) * 1e-6 for size in found.groups()[::-1])


def held_out(args, options, devices, sizes, scratch):
    names = {c["file"] for (_, w, l, _), curves in devices.items() if (l, w) in sizes for c in curves}
    files = sorted(Path(args.data).glob("*.mdm"))
    given = [f for f in files if f.name not in names and size_in_name(f) not in sizes]
    if args.few:
        room = {c["file"] for (*_, temp), curves in devices.items() if temp == 27 for c in curves}
        given = [f for f in given if f.name in room]
    seen = linked(scratch / "seen", given)
    unseen = linked(scratch / "unseen", [f for f in files if f.name in names])
    out, manifest = scratch / "card", ["--manifest", args.manifest] * bool(args.manifest)
    fit = [args.program, "extract", seen, "--model", args.model, "--name", "dut", "-o", out, *manifest, *options]
    done = subprocess.run(fit, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"extract exited {done.returncode}: {(done.stderr or done.stdout).strip()[-300:]}")
    osdi = [part for file in out.glob("*.osdi") for part in ("--osdi", file)]
    scorer = [sys.executable, Path(__file__).with_name("score_card.py"), unseen, "--json", *osdi, *manifest]
    scored = subprocess.run([*scorer, "--lib", out / "dut.lib", "--device", "dut"], capture_output=True, text=True)
    if scored.returncode:
        sys.exit("the card does not simulate on every held-out device")
    return json.loads(scored.stdout)["devices"]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data")
    parser.add_argument("--model", required=True)
    parser.add_argument("--few", action="store_true")
    parser.add_argument("--manifest")
    parser.add_argument("--program", default="mosverify")
    parser.add_argument("--json", action="store_true", help="print every device, as JSON")
    own = list(itertools.takewhile(lambda word: word != "--", sys.argv[1:]))
    args, options = parser.parse_args(own), sys.argv[len(own) + 2 :]
    devices, rows = load(args.data), []
    if args.few:
        devices = {key: curves for key, curves in devices.items() if not re.match(ODD, key[0])}
    for sizes in [list(itertools.chain(*folds(devices)))] if args.few else folds(devices):
        with tempfile.TemporaryDirectory() as scratch:
            rows += held_out(args, options, devices, sizes, Path(scratch))
    rows = [row for row in rows if not re.match(ODD, row["name"])]
    columns = {m: [row[m] for row in rows if row[m] is not None] for m in METRICS}
    mean, median = ({m: float(f(column)) for m, column in columns.items()} for f in (np.mean, np.median))
    if args.json:
        print(json.dumps({"devices": rows, "mean": mean, "median": median}))
    else:
        figures = "  ".join(f"{m} {mean[m]:.3g} ({median[m]:.3g})" for m in METRICS)
        print(f"{len(rows)} held-out devices, mean (median):  {figures}")


if __name__ == "__main__":
    main()
