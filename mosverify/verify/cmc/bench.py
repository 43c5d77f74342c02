"""One variant of one test in ngspice. Every bias is an instance of its own, so a deck is loaded once."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mosverify.cards.templating import fill
from mosverify.files import read_text
from mosverify.simulators.deck import Analysis, Deck
from mosverify.transistor import Array
from mosverify.verify.cmc.spec import QaTest

# Those of ngspice's own runner for these suites.
OPTIONS = {"gmin": 1e-15, "abstol": 1e-14, "reltol": 1e-8}
MULTIPLIER = 100
SCALE = 1e-6
_BATCH = {"dc": 64, "ac": 16, "noise": 4}


@dataclass(frozen=True)
class Columns:
    """As in a reference file: the sweep, then the outputs."""

    names: tuple[str, ...]
    rows: Array
    printed: Array | None = None
    """The outputs as ngspice's own runner derives them, from currents that it prints to 6 or 7 digits."""


def unsupported(case: QaTest, variant: str) -> str | None:
    if any(letter == "n" and len(pins) > 1 for letter, *pins in case.outputs):
        return "ngspice gives no correlation of two noise currents"
    if variant == "shrink" or (variant == "scale" and _letter(case) != "m"):
        return f"ngspice has no {variant} option for this device"
    return None


def simulate(osdi: tuple[Path, ...], case: QaTest, variant: str, grounded: bool = False) -> Columns | str:
    """In the terms of the standard variant: flips, polarity and the multiplier are undone. Or why there are none.

    `grounded` moves all voltages so that the first output's pin is at 0 V. Rounding in its series resistor then
    no longer swamps a small current.
    """
    biases, size = case.biases(), _BATCH[case.kind]
    applied = (
        [{pin: round(v - bias[case.outputs[0][1]], 12) for pin, v in bias.items()} for bias in biases]
        if grounded
        else biases
    )
    batches = [_batch(osdi, case, variant, applied[i : i + size]) for i in range(0, len(biases), size)]
    if ignored := sorted(batches[0][2]):
        return f"ngspice ignores the parameters {', '.join(ignored)}"
    values, frequencies = np.concatenate([batch[0] for batch in batches], axis=1), batches[0][1]
    pin = next(iter(case.swept), None) or next(p for p in case.pins if p not in (*case.stepped, *case.floating))
    x = frequencies if len(frequencies) > 1 else np.array([[bias[pin]] for bias in biases])
    names = (
        f"{'V' if pins[0] in case.floating else 'I'}({pins[0]})" if case.kind == "dc" else f"{letter}({','.join(pins)})"
        for letter, *pins in case.outputs
    )
    sweep = np.broadcast_to(x, values.shape[:3]).reshape(-1, 1)
    rows = np.hstack([sweep, values.reshape(len(sweep), -1)])
    return Columns(
        ("Freq" if len(frequencies) > 1 else f"V({pin})", *names),
        rows,
        _as_printed(case, values, frequencies).reshape(len(sweep), -1),
    )


def can_be_grounded(case: QaTest) -> bool:
    """A built-in MOSFET has no path to ground of its own."""
    return case.kind == "dc" and _letter(case) == "m" and len(case.pins) == 4 and not case.floating


def _as_printed(case: QaTest, values: Array, frequencies: Array) -> Array:
    digits = np.vectorize(lambda x: float(f"{x:.5e}" if x < 0 else f"{x:.6e}"))  # the sign takes a digit's place
    printed = values.copy()
    for k, (letter, *pins) in enumerate(case.outputs):
        if letter == "c":
            factor = 2 * np.pi * (1 if pins[0] == pins[1] else -1)
            printed[..., k] = digits(values[..., k] * factor * frequencies) / (factor * digits(frequencies))
    return printed


def _batch(
    osdi: tuple[Path, ...], case: QaTest, variant: str, biases: list[dict[str, float]]
) -> tuple[Array, Array, set[str]]:
    """Shape (temperatures, biases, frequencies, outputs); the frequencies; the parameters that ngspice ignored."""
    lanes = list(dict.fromkeys(pins[-1] for _, *pins in case.outputs)) if case.kind == "ac" else [""]
    default = 1.0 if case.kind == "noise" else 1 / (2 * math.pi)
    spacing, steps, low, high = case.frequencies or ("lin", 1, default, default)
    sweep = f"{spacing} {steps} {low!r} {high!r}" if low < high else f"lin 1 {low!r} {low!r}"
    outputs = [(i, pins) for i in range(len(biases)) for _, *pins in case.outputs]
    if case.kind == "noise":
        # A sweep leaves the integrated noise as the newest plot.
        fetch = Analysis("setplot previous" if low < high else "echo", ["frequency", "onoise_spectrum"])
        nodes = [f"{'' if pin in case.floating else 'out_'}{pin}_{i}_" for i, (pin,) in outputs]
        runs = [each for node in nodes for each in (Analysis(f"noise v({node}) vin {sweep}"), fetch)]
    else:
        names = [
            f"{pin}_{i}_" if pin in case.floating else f"v{pin}_{i}_{''.join(driven)}#branch"
            for i, (pin, *driven) in outputs
        ]
        runs = [Analysis("op" if case.kind == "dc" else f"ac {sweep}", ["frequency", *names])]
    analyses = [each for t in case.temperatures for each in (Analysis(f"option temp={t!r}"), *runs)]
    output = Deck(_deck(case, variant, biases, lanes), analyses, osdi).run()
    vectors = [vector for rows in output.vectors for vector in rows[1:]]
    frequencies = next((rows[0].real for rows in output.vectors if len(rows) and rows[0] is not None), np.array([low]))
    raw = np.array([np.full(len(frequencies), np.nan) if vector is None else vector for vector in vectors])
    raw = raw.reshape(len(case.temperatures), len(biases), len(case.outputs), -1)
    columns = [_output(case, variant, output, raw[:, :, k], frequencies) for k, output in enumerate(case.outputs)]
    return np.stack(columns, axis=-1), frequencies, output.ignored


def _output(case: QaTest, variant: str, output: tuple[str, ...], raw: np.ndarray, frequencies: Array) -> Array:
    letter, *pins = output
    count, polarity = MULTIPLIER if variant == "m" else 1, -1 if variant.endswith("_P") else 1
    floating = pins[0] in case.floating
    if case.kind == "dc":
        return polarity * (raw if floating else -raw / count)
    if case.kind == "noise":
        return raw.real**2 * (count if floating else 1 / count)
    admittance = -raw / count
    if letter == "c":
        return admittance.imag / (2 * np.pi * frequencies) * (1 if pins[0] == pins[1] else -1)
    return admittance.real if letter == "g" else admittance.imag / admittance.real


def _deck(case: QaTest, variant: str, biases: list[dict[str, float]], lanes: list[str]) -> str:
    polarity = "p" if variant.endswith("_P") else "n"
    exchange = dict(zip(case.symmetric, case.symmetric[::-1], strict=True)) if variant.startswith("Flip") else {}
    instance = dict(case.instance)
    if variant == "m":
        instance["m"] = MULTIPLIER * instance.get("m", 1)
    if variant == "scale":
        instance = {name: value / SCALE ** case.powers.get(name, 0) for name, value in instance.items()}
    selection = case.selection.get(polarity, "")
    if case.verilog_a and not re.match(r"\w+( |$)", selection):
        module = re.search(r"(?m)^\s*module\s+(\w+)", read_text(case.verilog_a))
        selection = f"{module[1] if module else ''} {selection}"
    return fill(
        "cmc.cir.j2",
        case=case,
        letter=_letter(case),
        selection=selection,
        order=[exchange.get(pin, pin) for pin in case.pins],
        instance=instance,
        biases=[{pin: -v if polarity == "p" else v for pin, v in bias.items()} for bias in biases],
        lanes=lanes,
        options=OPTIONS | ({"scale": SCALE} if variant == "scale" else {}),
    )


def _letter(case: QaTest) -> str:
    return "n" if case.verilog_a else case.letter
