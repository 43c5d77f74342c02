"""Time and memory of `check`, `snapshot`, `regress` and `cmc` on foundry libraries, from an empty cache."""

import json
import os
import tempfile
from pathlib import Path

from common import SHARED, require_data, timed

LIBRARIES = SHARED / "data" / "libraries"
SKY130 = [LIBRARIES / "sky130/sky130.lib", "--device", "sky130_fd_pr__nfet_01v8", "--compat", "hspice"]
SKY130 += ["--section", "tt", "--section", "ss", "--section", "ff"]
GF180 = [LIBRARIES / "gf180mcu/sm141064.ngspice", "--include", LIBRARIES / "gf180mcu/design.ngspice"]
GF180 += ["--device", "nmos_3p3", "--section", "typical"]


def main() -> None:
    require_data()
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["MOSVERIFY_CACHE"] = f"{scratch}/cache"
        baseline = ["--baseline", f"{scratch}/baseline.json", "--no-cache"]
        jobs = [
            ("check nfet_01v8, 3 corners", 60, ["check", *SKY130]),
            ("the same, from the cache", None, ["check", *SKY130]),
            ("snapshot nmos_3p3", None, ["snapshot", *GF180, *baseline]),
            ("regress nmos_3p3", None, ["regress", *GF180, *baseline]),
            ("cmc bsim3/nmos", 3, ["cmc", SHARED / "data/cmc_qa/bsim3/nmos/qaSpec"]),
            ("cmc bsim3/pmos", None, ["cmc", SHARED / "data/cmc_qa/bsim3/pmos/qaSpec"]),
        ]
        print(f"{'Job':28}{'Seconds':>8}{'Target':>8}{'MB':>6}  Verdict")
        for i, (name, target, arguments) in enumerate(jobs):
            out = Path(scratch, str(i))
            cost = timed(*arguments, "-o", out)
            verdict = json.loads((out / "result.json").read_text())["verdict"] if cost.status < 2 else "did not run"
            print(f"{name:28}{cost.seconds:8.1f}{target or '':>8}{cost.megabytes:6.0f}  {verdict.replace(scratch, '')}")


if __name__ == "__main__":
    main()
