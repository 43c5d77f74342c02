"""Each job by turns with an earlier release: is any fit worse, or any job slower?"""

import argparse
import json
import os
import tempfile
from pathlib import Path

from common import DATA, FOLDERS, LIBRARIES, MEASURED, ROOT, manifest, oxide, released, require_data, timed

LAST_RELEASE = "d8a13fa"
ERRORS = ("id", "sub", "gm", "gds")
FITS = [(folder, model) for folder in FOLDERS for model in ("psp", "bsim4", "mm9")]
FITS += [("sky130_pfet_5v", model) for model in ("mm7", "bsim1", "level1")]
SKY130 = LIBRARIES / "sky130/sky130.lib", "--device", "sky130_fd_pr__nfet_01v8", "--compat", "hspice"
THREE_CORNERS = "--section", "tt", "--section", "ss", "--section", "ff"
SPEC = """format = 1
vdd = 3.3
sizes = { minimum = [0.5e-6, 0.35e-6], short = [10e-6, 0.35e-6], large = [10e-6, 10e-6] }
n = { vth_large = { min = 0.3, max = 0.9 } }
"""


def other_jobs(out: Path) -> dict[str, list[object]]:
    """In an order in which each finds the files of those before it."""
    card, kit, baseline = out / "demo/nch.json", out / "corners/corners.lib", ("--baseline", out / "baseline.json")
    statistical = kit, "--device", "nch", "--section", "tt", "--section", "tt_mm", "--section", "mc", "--no-cache"
    (out / "spec.toml").write_text(SPEC)
    return {
        "demo": ["demo"],
        "inspect": ["inspect", MEASURED / "ihp_pmos_lv"],
        "verify": ["verify", card],
        "compare": ["compare", MEASURED / "sky130_nfet_1v8", "--lib", *SKY130, "--section", "tt"],
        "corners": ["corners", out / "demo/data", "--params", card, "--avt", 6, "--abeta", 1],
        "accept": ["accept", out / "spec.toml", "--lib", kit, "--n", "nch", "--section", "mc", "--samples", 500],
        "check": ["check", *SKY130, *THREE_CORNERS, "--no-cache"],
        "check, statistical": ["check", *statistical],
        "snapshot": ["snapshot", *statistical, *baseline],
        "regress": ["regress", *statistical, *baseline],
        "discover": ["discover", LIBRARIES / "gf180mcu"],
        "cmc": ["cmc", DATA / "cmc_qa/bsim3/pmos"],
        "measure": ["measure", "--simulate"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", default=LAST_RELEASE, help="a commit")
    parser.add_argument("--only", default="", help="the jobs whose names hold this")
    given = parser.parse_args()
    require_data()
    sources = released(given.release), ROOT
    print(f"| Job | Time s | CPU s | Over {given.release}: time | CPU | {' | '.join(ERRORS)} |\n" + "|---" * 9 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["MOSVERIFY_CACHE"] = str(Path(scratch, "cache"))
        folders = [Path(scratch, name) for name in ("then", "now")]
        jobs = []
        for source, out in zip(sources, folders, strict=True):
            out.mkdir()
            timed("demo", "-o", out / "demo", source=source)  # it compiles what later runs find in the cache
            fits = {
                f"{folder} {model}": [
                    *("extract", MEASURED / folder, "--model", model, "--name", "dut"),
                    *manifest(folder),
                    *oxide(folder),
                ]
                for folder, model in FITS
            }
            jobs.append(other_jobs(out) | fits)
        for name in (name for name in jobs[0] if given.only in name):
            then, now = (
                timed(*words[name], "-o", out / name, source=source)
                for words, out, source in zip(jobs, folders, sources, strict=True)
            )
            if now.status != then.status or now.status > 1:
                raise SystemExit(f"{name} ended with status {now.status}, and in the release with {then.status}.")
            ratios = [now.seconds / then.seconds, now.cpu_seconds / then.cpu_seconds]
            if jobs[0][name][0] == "extract":
                before, after = (json.loads((out / name / "result.json").read_text())["cards"][0] for out in folders)
                ratios += [after["errors"]["mean"][error] / before["errors"]["mean"][error] for error in ERRORS]
            cells = [f"{now.seconds:.1f}", f"{now.cpu_seconds:.1f}", *(f"{ratio:.2f}" for ratio in ratios)]
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
