"""Made-up processes, from thin-oxide CMOS to thin films, through `extract`: does each model give a card that works?

The data is simulated by the charge-based model below, which is none of those that are fitted.
"""

import argparse
import json
import math
import statistics
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from common import timed
from numpy.typing import NDArray

Array = NDArray[np.float64]

PROCESSES = 60
MODELS = ("psp", "bsim4", "mm9")
GOOD_MEDIAN = {"psp": 5.0, "bsim4": 5.0}
"""% of the drain current, over all processes."""
POOR_CARD = 20.0
"""Likewise, of one card. Above it the verdict must say so."""

_COLUMNS = "Model", "Terminals", "Processes", "Median id %", "Worst", "Poor", "Not physical", "Faults", "CPU s"
_THERMAL_VOLTAGE = 0.02586
_OXIDE_PERMITTIVITY = 3.453e-11
_SURFACE_POTENTIAL = 0.8
# W and L over the least of each: a large device, the other corners, and then rows of lengths and widths.
_SIZES = (20, 20), (20, 1), (1, 20), (1, 1), (20, 4), (4, 20), (4, 4), (20, 2), (2, 20), (20, 8), (8, 20), (2, 2)


@dataclass(frozen=True)
class Process:
    """In SI units, and as if n-channel. Three terminals make it a thin film, and four bulk silicon."""

    seed: int
    polarity: int
    terminals: int
    tox: float
    vdd: float
    sizes: tuple[tuple[float, float], ...]
    vth: float
    body_factor: float
    slope_factor: float
    mobility: float
    mobility_exponent: float
    """A thin film's mobility rises with the gate drive, as its traps fill."""
    mobility_loss: float
    """By the gate field, at the supply."""
    edge_loss: float
    """What both W and L lose, as a share of the least of each."""
    roll_off: float
    """The threshold that the shortest device loses."""
    dibl: float
    """Likewise, for each volt on its drain."""
    length_modulation: float
    contact_resistance: float
    """Of each contact, in Ω m."""
    drain_leak: float
    """A conductance; likewise `gate_leak`, which is that of a pad."""
    gate_leak: float
    relative_noise: float
    noise_floor: float


def made_up(seed: int) -> Process:
    """The oxide grows with the seed, from 1.5 to 300 nm. All else is drawn."""
    random = np.random.default_rng(seed)

    def between(low: float, high: float) -> float:
        return math.exp(random.uniform(math.log(low), math.log(high)))

    tox = 1.5e-9 * 200 ** (seed / (PROCESSES - 1))
    vdd = float(f"{np.clip(tox * between(1.5e8, 5e8), 0.7, 80):.2g}")
    polarity = 1 if random.random() < 0.5 else -1
    film = random.random() < 0.2 + 0.6 * seed / PROCESSES  # they are most common on thick oxides
    length = float(f"{tox * (between(60, 300) if film else between(30, 100)):.2g}")
    width = float(f"{length * between(1.5, 6):.2g}")
    mobility = between(1e-4, 6e-3) if film else between(0.02, 0.06) / (1 if polarity > 0 else 3)
    body_factor = 0.0 if film else min(between(0.2, 0.5) * (tox / 3e-9) ** 0.3, 2.5)
    vth = vdd * random.uniform(-0.15, 0.3) if film else min(0.4 * vdd, between(0.3, 0.5) * vdd**0.4)
    on_resistance = length * tox / (mobility * _OXIDE_PERMITTIVITY * (vdd - vth))  # of the shortest device, in Ω m
    return Process(
        seed=seed,
        polarity=polarity,
        terminals=3 if film else 4,
        tox=tox,
        vdd=vdd,
        sizes=tuple((w * width, l * length) for w, l in _SIZES[: random.integers(1, len(_SIZES) + 1)]),
        vth=vth,
        body_factor=body_factor,
        slope_factor=1.1 + vdd * between(0.03, 0.3) if film else between(1.02, 1.2),
        mobility=mobility,
        mobility_exponent=random.uniform(0, 0.4) if film else 0.0,
        mobility_loss=between(0.03, 0.3) if film else between(0.2, 0.8),
        edge_loss=random.uniform(0, 0.15),
        roll_off=random.uniform(0, 0.08) * vdd**0.5,
        dibl=between(0.005, 0.06) / vdd**0.5,
        length_modulation=between(0.02, 0.1),
        contact_resistance=on_resistance * between(0.02, 0.3),
        drain_leak=between(1e-13, 1e-9) / vdd,
        gate_leak=between(1e-13, 1e-8) / vdd,
        relative_noise=between(5e-4, 5e-3),
        noise_floor=between(1e-13, 1e-10),
    )


def channel_current(p: Process, w: float, l: float, vgs: Array, vds: Array, vsb: Array) -> Array:
    """Without the contacts: drift and diffusion between the charges at the two ends, as in the EKV model."""
    least_w, least_l = (size / large for size, large in zip(p.sizes[0], _SIZES[0], strict=True))
    shortness, w, l = least_l / l, w - p.edge_loss * least_w, l - p.edge_loss * least_l
    depletion = np.sqrt(_SURFACE_POTENTIAL + vsb)
    vth = p.vth + p.body_factor * (depletion - math.sqrt(_SURFACE_POTENTIAL))
    vth -= (p.roll_off + p.dibl * vds) * shortness**1.5
    bulk_charge = 1 + p.body_factor / (2 * depletion)
    knee = 2 * p.slope_factor * bulk_charge * _THERMAL_VOLTAGE

    def drive(channel_voltage: Array | float) -> Array:
        return knee * np.logaddexp(0, (vgs - vth - bulk_charge * channel_voltage) / knee)

    at_source = drive(0.0)
    mobility = p.mobility * ((at_source + knee) / p.vdd) ** p.mobility_exponent
    mobility /= 1 + p.mobility_loss * at_source / p.vdd
    critical = 1e5 * l / mobility  # the voltage at which the carriers reach 1e5 m/s
    vdsat = critical * (np.sqrt(1 + 2 * at_source / bulk_charge / critical) - 1) + 2 * knee
    inner = vds / (1 + (vds / vdsat) ** 6) ** (1 / 6)
    square_law = (at_source**2 - drive(inner) ** 2) / (2 * bulk_charge)
    shortening = 1 + p.length_modulation * shortness**0.7 * np.log1p((vds - inner) / (0.1 * p.vdd))
    return mobility * _OXIDE_PERMITTIVITY / p.tox * w / l * square_law * shortening / (1 + inner / critical)


def drain_current(p: Process, w: float, l: float, vgs: Array, vds: Array, vsb: Array) -> Array:
    """With a resistor in each contact, by bisection."""
    resistance = p.contact_resistance / w
    low, high = np.zeros_like(vds), np.minimum(channel_current(p, w, l, vgs, vds, vsb), vds / (2 * resistance))
    for _ in range(40):
        current = (low + high) / 2
        drop = current * resistance
        too_low = channel_current(p, w, l, vgs - drop, vds - 2 * drop, vsb + drop) > current
        low, high = np.where(too_low, current, low), np.where(too_low, high, current)
    return (low + high) / 2


def sweeps(p: Process) -> dict[str, Array]:
    """For each file, the rows Vgs, Vds and Vsb."""
    linear, gates = max(0.05, 0.02 * p.vdd), np.linspace(-0.4 * p.vdd if p.terminals == 3 else 0, p.vdd, 51)
    body_biases = [min(p.vdd, 5) * share for share in (0.5, 1)] if p.terminals == 4 else []
    transfer = [(gates, linear, vsb) for vsb in (0, *body_biases)] + [(gates, p.vdd, 0)]
    output = [(share * p.vdd, np.linspace(0, p.vdd, 26), 0) for share in (0.55, 0.7, 0.85, 1)]
    return {
        name: np.hstack([np.broadcast_arrays(*curve) for curve in curves])
        for name, curves in (("idvg", transfer), ("idvd", output))
    }


def write(p: Process, folder: Path) -> None:
    """Two CSV files for each size, and a manifest. Each device has its own mismatch."""
    random = np.random.default_rng([p.seed, 1])
    folder.mkdir(parents=True, exist_ok=True)

    def measured(current: Array) -> Array:
        return random.normal(current, np.hypot(p.relative_noise * current, p.noise_floor))

    for number, (w, l) in enumerate(p.sizes):
        shift, gain = random.normal(0, p.tox / math.sqrt(w * l)), random.normal(1, 0.02 if p.terminals == 3 else 0.005)
        for name, (vgs, vds, vsb) in sweeps(p).items():
            drain = gain * drain_current(p, w, l, vgs - shift, vds, vsb) + p.drain_leak * (vds + vsb)
            columns = {"Vg": vgs, "Vd": vds, "Id": measured(drain), "Ig": measured(p.gate_leak * vgs)}
            if p.terminals == 4:
                columns["Vb"] = -vsb
            table = p.polarity * np.column_stack(list(columns.values())) + 0.0
            np.savetxt(folder / f"t{number}_{name}.csv", table, "%.6g", ",", header=",".join(columns), comments="")
    rows = [f"t{number}_*,{w * 1e6:.6g},{l * 1e6:.6g}\n" for number, (w, l) in enumerate(p.sizes)]
    (folder / "manifest.csv").write_text("file,W (um),L (um)\n" + "".join(rows))


@dataclass(frozen=True)
class Outcome:
    """Of one model on one process."""

    error: float
    """The mean error of the drain current in %; infinite without a card."""
    left_out: int
    """Devices that were not fitted."""
    physical: bool
    cpu_seconds: float
    fault: str
    """What must never happen, if it did."""

    def __str__(self) -> str:
        remarks = [f"{self.left_out} left out" * bool(self.left_out), "not physical" * (not self.physical), self.fault]
        return ", ".join([f"{self.error:.1f} %", *filter(None, remarks)])


def extracted(p: Process, model: str, folder: Path) -> Outcome:
    data, out = folder / "data", folder / model
    write(p, data)
    options = "--model", model, "--name", "dut", "--tox", p.tox, "--terminals", p.terminals
    cost = timed("extract", data, *options, "-o", out)
    if cost.status not in (0, 1):
        return Outcome(math.inf, len(p.sizes), False, cost.cpu_seconds, f"exit status {cost.status}")
    result = json.loads((out / "result.json").read_text())
    verdicts = [card["verdict"] for card in result["cards"]]  # the screening may see several types of device
    error = max(verdict["mean_error"] for verdict in verdicts)
    fits = [check["result"] for check in result["verdict_checks"] if check["name"].startswith("Fit")]
    faults = {
        "ngspice does not confirm the card": not all(verdict["spice_agrees"] for verdict in verdicts),
        "a poor fit passed": not error <= POOR_CARD and "failed" not in fits,
    }
    fault = "; ".join(words for words, happened in faults.items() if happened)
    left_out = len(p.sizes) - sum(verdict["fitted_devices"] for verdict in verdicts)
    return Outcome(error, left_out, all(verdict["physical"] for verdict in verdicts), cost.cpu_seconds, fault)


def summary(model: str, kind: str, outcomes: list[Outcome]) -> str:
    errors = [outcome.error for outcome in outcomes]
    cells = (
        model,
        kind,
        len(outcomes),
        f"{statistics.median(errors):.1f}",
        f"{max(errors):.1f}",
        sum(error > POOR_CARD for error in errors),
        sum(not outcome.physical for outcome in outcomes),
        sum(bool(outcome.fault) for outcome in outcomes),
        f"{statistics.median(outcome.cpu_seconds for outcome in outcomes):.0f}",
    )
    return f"| {' | '.join(map(str, cells))} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", nargs="*", type=int, default=range(PROCESSES), help="by default all")
    parser.add_argument("--model", action="append", help=f"by default {', '.join(MODELS)}")
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the data and the cards")
    given = parser.parse_args()
    outcomes: dict[str, dict[Process, Outcome]] = {model: {} for model in given.model or MODELS}
    with tempfile.TemporaryDirectory() as scratch:
        for p in map(made_up, given.seeds):
            print(f"Seed {p.seed}: {p.tox * 1e9:.3g} nm, {p.vdd:g} V, {p.terminals} terminals, {len(p.sizes)} sizes")
            for model, by_process in outcomes.items():
                by_process[p] = extracted(p, model, Path(given.keep or scratch, str(p.seed)))
                print(f"  {model}: {by_process[p]}", flush=True)

    print(f"\n| {' | '.join(_COLUMNS)} |\n" + "|---" * len(_COLUMNS) + "|")
    failures = []
    for model, by_process in outcomes.items():
        print(summary(model, "all", list(by_process.values())))
        for terminals in sorted({p.terminals for p in by_process}):
            print(summary("", str(terminals), [each for p, each in by_process.items() if p.terminals == terminals]))
        failures += [f"{model}, seed {p.seed}: {each.fault}." for p, each in by_process.items() if each.fault]
        if not statistics.median(each.error for each in by_process.values()) < GOOD_MEDIAN.get(model, math.inf):
            failures.append(f"{model}: the median error is not under {GOOD_MEDIAN.get(model, math.inf):g} %.")
    if failures:
        raise SystemExit("\n".join(failures))


if __name__ == "__main__":
    main()
