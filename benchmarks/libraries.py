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
FEW, MANY = 4, 16


def made_up(folder: Path, count: int) -> list[object]:
    """So many BSIM4 devices, no two alike."""
    file = folder / f"{count}.lib"
    lines = [f".model n{i} nmos level=54 version=4.8 toxe=4n vth0={0.4 + i / 1000}\n" for i in range(count)]
    file.write_text("".join(lines))
    return [file, "--device", "*"]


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
        job("discover gf180mcu", "discover", LIBRARIES / "gf180mcu")
        job("check all of gf180mcu", "check", out / "devices.toml", "--no-cache")
        baseline = ["--baseline", f"{scratch}/baseline.json", "--no-cache"]
        job("snapshot nmos_3p3", "snapshot", *GF180, *baseline)
        job("regress nmos_3p3", "regress", *GF180, *baseline)
        few, many = (job(f"check {n} devices", "check", *made_up(Path(scratch), n), "--no-cache") for n in (FEW, MANY))
        for polarity in ("nmos", "pmos"):
            job(f"cmc bsim3/{polarity}", "cmc", DATA / f"cmc_qa/bsim3/{polarity}/qaSpec")
    for name, cost, other in (
        ("nfet_01v8 over the first release", new, old),
        (f"{MANY} devices over {FEW}", many, few),
    ):
        wall, cpu = cost.seconds / other.seconds, cost.cpu_seconds / other.cpu_seconds
        print(f"{name}: {wall:.2f} of the time, {cpu:.2f} of the CPU")


if __name__ == "__main__":
    main()
