"""A device as IC-CAP MDM files."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from mosverify.constants import ZERO_CELSIUS
from mosverify.data.device import VOLTAGES, Curve, Device
from mosverify.transistor import Array, sign

# The meter's high and low terminal for each capacitance, and for a diode's current.
_METER_NODES = {"cgg": "G B", "cgc": "G S", "cgd": "G D", "cjd": "B D", "cjs": "B S", "ijd": "B D", "ijs": "B S"}


def files(device: Device, prefix: str, values: Mapping[str, str] | None = None) -> dict[str, str]:
    """The text of each file by its name, `prefix~device~setup~temperature.mdm`. `values` go into the headers.

    An MDM file holds one full grid of voltages, so the curves are dealt into as many files as that takes.
    """
    die = f"_x{device.die[0]}y{device.die[1]}" if device.die else ""
    stem = f"{file_name_part(prefix)}~{file_name_part(device.name)}{die}"
    temperature = "" if math.isnan(device.temp) else f"~{device.temp + ZERO_CELSIUS:.0f}K"
    alike: dict[tuple[object, ...], list[Curve]] = {}
    for curve in device.curves:
        key = curve.swept, curve[curve.swept].tobytes(), *curve.columns, *curve.compliance.items()
        alike.setdefault(key, []).append(curve)
    texts: dict[str, str] = {}
    for grid in (grid for curves in alike.values() for grid in _grids(curves)):
        setup = (
            f"dc_id{grid[0].swept}"
            if grid[0].kind == "iv"
            else f"{'di' if grid[0].reading[0] == 'i' else 'c'}_{grid[0].reading}"
        )
        names = (f"{stem}~{setup}{f'_{n}' if n > 1 else ''}{temperature}.mdm" for n in itertools.count(1))
        lines = [*_header(grid, _values(device) | dict(values or {})), *(line for c in grid for line in _block(c))]
        texts[next(name for name in names if name not in texts)] = "\n".join(lines) + "\n"
    return texts


def file_name_part(text: str) -> str:
    return re.sub(r"[^\w+-]", "_", text)[:60]


def _outputs(curve: Curve) -> list[str]:
    return [name for name in curve.columns if name not in VOLTAGES]


def _held(curve: Curve) -> dict[str, float]:
    return {name: float(curve[name][0]) for name in VOLTAGES if name != curve.swept}


def _steps(curves: Sequence[Curve]) -> dict[str, list[float]]:
    """The values of each held voltage, the one that changes most often first."""
    held = {name: [_held(curve)[name] for curve in curves] for name in _held(curves[0])}
    by_pace = sorted(held, key=lambda name: -np.count_nonzero(np.diff(held[name])))
    return {name: list(dict.fromkeys(held[name])) for name in by_pace}


def _grids(curves: Sequence[Curve]) -> Iterator[Sequence[Curve]]:
    """The longest runs of curves that step through every combination of their held voltages."""
    while curves:
        count = next(count for count in range(len(curves), 0, -1) if _is_grid(curves[:count]))
        yield curves[:count]
        curves = curves[count:]


def _is_grid(curves: Sequence[Curve]) -> bool:
    steps = dict(reversed(_steps(curves).items()))
    if math.prod(map(len, steps.values())) != len(curves):
        return False
    return list(itertools.product(*steps.values())) == [tuple(_held(c)[name] for name in steps) for c in curves]


def _values(device: Device) -> dict[str, str]:
    numbers = {"TEMP": device.temp, "MAIN.W": device.w, "MAIN.L": device.l, "MAIN.NF": 1, "MAIN.M": device.m}
    numbers |= {f"MAIN.{name.upper()}": x for name, x in device.instance.items()}
    if device.polarity:
        numbers["TYPE"] = sign(device.polarity)
    if device.tox:
        numbers["OXIDE_THICKNESS"] = device.tox
    if device.die:
        numbers["DIE_X"], numbers["DIE_Y"] = device.die
    values = {name: _number(value) for name, value in numbers.items() if not math.isnan(value)}
    texts = {"WAFER": device.wafer, "PAIR": device.pair}
    return values | {"DEVICE_NAME": device.name} | {name: text for name, text in texts.items() if text}


def _header(grid: Sequence[Curve], values: Mapping[str, str]) -> Iterator[str]:
    first = grid[0]
    yield from ("! VERSION = 6.00", "BEGIN_HEADER", " ICCAP_INPUTS")
    for order, (name, volts) in enumerate(({first.swept: first[first.swept]} | _steps(grid)).items(), 1):
        limit = _number(first.compliance.get(first.reading if first.kind == "junction" else f"i{name[1]}", 0))
        yield f"  {name} V {name[1].upper()} GROUND DEFAULT {limit} {_sweep(order, np.array(volts))}"
    yield " ICCAP_OUTPUTS"
    for name in _outputs(first):
        mode = f"{name[0].upper()} {_METER_NODES[name]}" if name in _METER_NODES else f"I {name[1].upper()} GROUND"
        yield f"  {name} {mode} DEFAULT M"
    yield " ICCAP_VALUES"
    for name, value in values.items():
        yield f'  {name} "{"".join(letter if letter.isprintable() else " " for letter in value)}"'
    yield "END_HEADER"


def _sweep(order: int, volts: Array) -> str:
    if len(volts) == 1 and order > 1:
        return f"CON {_number(volts[0])}"
    if len(volts) > 1 and np.ptp(steps := np.diff(volts)) < 1e-9 < abs(steps[0]):
        return f"LIN {order} {_number(volts[0])} {_number(volts[-1])} {len(volts)} {steps.mean():.9g}"
    return f"LIST {order} {len(volts)} {' '.join(map(_number, volts))}"


def _block(curve: Curve) -> Iterator[str]:
    yield from ("", "BEGIN_DB")
    yield from (f" ICCAP_VAR {name} {_number(volts)}" for name, volts in _held(curve).items())
    # IC-CAP takes only numbers in a table, so the letters go into comments.
    yield from (f" ! STATUS {name} {letters}" for name, letters in curve.status.items())
    names = [curve.swept, *_outputs(curve)]
    yield " #" + " ".join(f"{name:13}" for name in names).rstrip()
    for row in zip(*(curve[name].tolist() for name in names), strict=True):
        yield "  " + " ".join(f"{_number(value):13}" for value in row).rstrip()
    yield "END_DB"


def _number(value: float) -> str:
    """The shortest text that reads back as the same float."""
    return repr(float(value) + 0.0).removesuffix(".0")
