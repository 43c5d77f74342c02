"""A plan is checked in full before any instrument is opened."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from mosverify.data.readers.mdm_writer import file_name_part
from mosverify.errors import InputError
from mosverify.files import read_toml, validate
from mosverify.measure.analyzer import rated_current
from mosverify.measure.plan import AnalyzerSettings, Plan, PlannedDevice

MAX_SITES = 100_000


def read_plan(path: Path, analyzer: str | None = None) -> Plan:
    """`analyzer` replaces the plan's kind of analyzer."""
    plan = validate(Plan, read_toml(path), path)
    if analyzer:
        settings = validate(AnalyzerSettings, plan.analyzer.model_dump() | {"kind": analyzer}, "--analyzer")
        plan = plan.model_copy(update={"analyzer": settings})
    if problems := list(_problems(plan)):
        raise InputError(f"{path}: {'; '.join(problems[:8])}.")
    return plan


def _problems(plan: Plan) -> Iterator[str]:
    limits = plan.limits
    for name, volts in (("vdd", plan.vdd), ("body_bias", plan.body_bias or 0)):
        if volts > limits.volts:
            yield f"{name} = {volts:g} V is over limits.volts = {limits.volts:g} V"
    rating = rated_current(max(plan.vdd, plan.body_bias or 0))
    if max(limits.compliance.values()) > rating:
        yield f"limits: an SMU gives at most {rating:g} A at these voltages"
    if 2 * limits.leakage > min(limits.gate, limits.bulk, limits.drain):
        yield "limits: leakage must be at most half of each compliance, or no short can be seen"
    if len(plan.dies) * len(plan.device) > MAX_SITES:
        yield f"the plan is over the limit of {MAX_SITES:,} devices on a wafer"
    if plan.mode == "single" and len(plan.dies) * len(plan.device) > 1:
        yield 'mode "single" takes one die and one device; use "hand-probes" for more'
    if plan.has_prober and not plan.prober:
        yield f'mode "{plan.mode}" needs a [prober] table'
    yield from _address_problems(plan)
    if plan.prober and not all(1e-5 <= size <= 0.3 for size in plan.prober.pitch):
        yield 'prober > pitch: give two sizes with their unit, like ["5mm", "4.2mm"]'
    yield from (f"die {x},{y} is listed twice" for (x, y), count in Counter(plan.dies).items() if count > 1)
    names = Counter(file_name_part(device.name).lower() for device in plan.device)
    yield from (f'two devices would be saved as "{name}"; rename one' for name, count in names.items() if count > 1)
    for device in plan.device:
        yield from (f'device "{device.name}": {problem}' for problem in _device_problems(plan, device))
    yield from _pair_problems(plan)
    for defect in plan.simulation.defects:
        if defect.die not in plan.dies or defect.device not in (device.name for device in plan.device):
            yield f'simulation: there is no device "{defect.device}" on die {defect.die[0]},{defect.die[1]}'


def _pair_problems(plan: Plan) -> Iterator[str]:
    for name in dict.fromkeys(device.pair for device in plan.device if device.pair):
        members = [device for device in plan.device if device.pair == name]
        if len(members) != 2:
            yield f'pair "{name}" is given to {len(members)} of the devices; give it to two'
        elif len({(device.instance, device.type, device.threshold) for device in members}) > 1:
            yield f'pair "{name}": "{members[0].name}" and "{members[1].name}" must have the same size, layout and type'


def _address_problems(plan: Plan) -> Iterator[str]:
    addresses = [connection.address for connection in (plan.analyzer, plan.prober) if connection]
    if len(set(addresses)) < len(addresses):
        yield "the analyzer and the prober have the same address"
    if plan.analyzer.on_socket and plan.analyzer.kind in ("hp4145", "hp4155"):
        yield f"analyzer: an {plan.analyzer.kind} needs serial polls, which a SOCKET lacks; use an INSTR address"


def _device_problems(plan: Plan, device: PlannedDevice) -> Iterator[str]:
    if not (device.smu or plan.smu):
        yield "no wiring; add smu = { d = 1, g = 2, s = 3, b = 4 }"
        return
    smus, most = list(plan.wiring(device).smus.values()), 10 if plan.analyzer.kind == "b1500" else 4
    if len(set(smus)) < len(smus) or max(smus) > most:
        yield f"each terminal needs an SMU of its own, from 1 to {most}"
    if not (plan.has_prober and plan.prober):
        return
    if device.position is None:
        yield "the prober needs its position"
    elif any(abs(offset) >= pitch for offset, pitch in zip(device.position, plan.prober.pitch, strict=True)):
        yield 'its position is outside the die; give it with a unit, like ["400u", "0"]'
    elif (
        plan.mode == "automatic" and (first := next(d for d in plan.device if d.position == device.position)) != device
    ):
        yield f'it has the position of "{first.name}"; to switch between them, use mode "semi-automatic"'
