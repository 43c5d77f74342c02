"""Time and memory of the commands on libraries, from an empty cache, beside the first release."""

import json
import os
import tempfile
from pathlib import Path

from common import DATA, LIBRARIES, ROOT, Cost, released, require_data, timed

SKY130 = [LIBRARIES / "sky130/sky130.lib", "--device", "sky130_fd_pr__nfet_01v8", "--compat", "hspice"]
SKY130 += ["--section", "tt", "--section", "ss", "--section", "ff"]
GF180 = [LIBRARIES / "gf180mcu/sm141064.ngspice", "--include", LIBRARIES / "gf180mcu/design.ngspice"]
GF180 += ["--device", "nmos_3p3", "--section", "typical"]


def main() -> None:
    require_data()
    print(f"{'Job':40}{'Seconds':>8}{'CPU':>8}{'MB':>6}  Verdict")
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "out")

        def job(name: str, *arguments: object, source: Path = ROOT) -> Cost:
            cost = timed(*arguments, "-o", out, source=source)
            verdict = json.loads((out / "result.json").read_text())["verdict"] if cost.status < 2 else "did not run"
            figures = f"{cost.seconds:8.1f}{cost.cpu_seconds:8.1f}{cost.megabytes:6.0f}"
            print(f"{name:40}{figures}  {verdict.replace(scratch, '')[:70]}", flush=True)
            return cost

        release = released()
        os.environ["MOSVERIFY_CACHE"] = f"{scratch}/cache"
        old = job("check nfet_01v8, first release", "check", *SKY130, "--no-cache", source=release)
        new = job("check nfet_01v8", "check", *SKY130)
        job("the same, from the cache", "check", *SKY130)
        baseline = ["--baseline", f"{scratch}/baseline.json", "--no-cache"]
        job("snapshot nmos_3p3", "snapshot", *GF180, *baseline)
        job("regress nmos_3p3", "regress", *GF180, *baseline)
        for polarity in ("nmos", "pmos"):
            job(f"cmc bsim3/{polarity}", "cmc", DATA / f"cmc_qa/bsim3/{polarity}/qaSpec")
    wall, cpu = new.seconds / old.seconds, new.cpu_seconds / old.cpu_seconds
    print(f"nfet_01v8 over the first release: {wall:.2f} of the time, {cpu:.2f} of the CPU")


if __name__ == "__main__":
    main()
