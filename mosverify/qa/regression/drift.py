"""What moved between a baseline and a library, beside the parameters that changed."""

import math
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mosverify.instance import Instance
from mosverify.qa.grid import Grid, layout_text, nearest_to_room
from mosverify.qa.regression.snapshot import GATE_STEPS, MUST_SOLVE, SETTINGS, Parameters, Record
from mosverify.qa.rules.statistical import sigma_text
from mosverify.quantities import merit
from mosverify.simulators.ngspice import ignored_text
from mosverify.spice.draws import fixed
from mosverify.spice.expressions import number
from mosverify.spice.loaded import LibraryDevice
from mosverify.transistor import TERMINALS, Array

TOLERANCE = 1e-3
LEAST_TOLERANCE = 1e-5
_NOISE_FLOOR = 1e-32  # A²/Hz
_ROUNDING = 3e-5  # of the ratio of two stored currents
_LEAKAGE_SHARE = 1e-6  # of the largest current at a point: the solver's own error in the other terminals


@dataclass(frozen=True)
class Move:
    """The worst point of one instance, and how its figures of merit moved at room temperature."""

    w: float
    l: float
    bin: str
    quantity: str
    temp: float
    bias: str
    before: float
    after: float
    """Not a number where a point could not be simulated."""
    change: float
    """Relative; for a capacitance, to the largest at that point."""
    points: int
    vth_shift: float
    idsat_change: float
    layout: dict[str, float] = field(default_factory=dict)
    """The instance's parameters other than W and L."""
    size: str = field(default="", repr=False)
    grid: str = field(default="dc", repr=False)
    index: tuple[int, ...] = field(default=(), repr=False)
    """In the values of its instance on `grid`: temperature, bias, and the rest."""


@dataclass(frozen=True)
class SigmaMove:
    """A standard deviation of the Monte Carlo runs: in volts for Vth, and as a fraction for Idsat."""

    size: str
    layout: dict[str, float]
    quantity: str
    kind: str
    """`mismatch` among the instances of one run, or the `total` over all runs."""
    before: float
    after: float

    def __str__(self) -> str:
        first, second = (sigma_text(x, self.quantity) for x in (self.before, self.after))
        place = " ".join([self.size, layout_text(Instance(self.layout))]).strip()
        return f"{self.kind} sigma of {self.quantity}{place and f' at {place}'}: {first} → {second}"


@dataclass(frozen=True)
class Change:
    owner: str
    """The model, element or scope."""
    parameter: str
    before: str | None
    after: str | None
    place: str

    def __str__(self) -> str:
        return f"{self.parameter} of {self.owner}: {self.before or 'absent'} → {self.after or 'absent'}"


@dataclass(frozen=True)
class Drift:
    device: str
    section: str
    passed: bool
    sizes: int
    moved: tuple[Move, ...]
    parameters: tuple[Change, ...]
    problems: tuple[str, ...]
    before: Record | None = field(default=None, repr=False)
    after: Record | None = field(default=None, repr=False)
    sigmas: tuple[SigmaMove, ...] = ()

    @classmethod
    def not_compared(cls, device: str, section: str, why: str) -> "Drift":
        return cls(device, section, passed=False, sizes=0, moved=(), parameters=(), problems=(why,))

    @property
    def label(self) -> str:
        return f"{self.device} ({self.section})" if self.section else self.device


def counterpart(device: LibraryDevice, records: Sequence[Record], alone: bool) -> Record | None:
    """A device that is `alone` in the run and in the baseline is compared whatever its section."""
    same = [record for record in records if record.device.lower() == device.name.lower()]
    exact = [record for record in same if record.section == device.section]
    return next(iter(exact or (same if alone and len(same) == 1 else [])), None)


def compare(
    device: LibraryDevice, before: Record, after: Record, tolerance: float, dropped: Collection[str] = ()
) -> Drift:
    """`dropped` are the parameters that this ngspice accepts and leaves without effect."""
    with np.errstate(all="ignore"):
        moved = sorted(
            _moves(device, before, after, tolerance), key=lambda move: -np.nan_to_num(abs(move.change), nan=1e99)
        )
    problems = []
    if before.polarity != after.polarity:
        problems.append(f"It was {before.polarity}-channel, and is {after.polarity}-channel.")
    if abs(before.vdd - after.vdd) > 1e-9 and device.vdd_source.given:
        problems.append(f"The baseline was taken at {before.vdd:g} V, not at {after.vdd:g} V. Take it again.")
    sizes = before.grids["dc"].sizes
    if new := [each.name for each in device.bins if not any(each.holds(*size) for size in sizes)]:
        problems.append(f"The baseline has no size in {len(new)} of the bins, such as {new[0]}. Take it again.")
    parameters, sigmas = after.parameters, tuple(_sigmas(device, before, after))
    if not before.is_complete:
        parameters = _as_in_format_1(parameters, before.parameters, device.is_random)
    changes = tuple(_changes(device, before.parameters, parameters))
    if added := parameters[SETTINGS].keys() - before.parameters.get(SETTINGS, {}).keys():
        problems.append(f"It now sets the temperature of the user's circuit: {min(added)}.")
    if unknown := after.ignored & {change.parameter for change in changes if change.after}:
        problems.append(ignored_text(unknown))
    if untested := _reached(changes, before.parameters, parameters, dropped):
        problems.append(
            f"This ngspice drops {', '.join(untested).upper()}, so the change was not tested. "
            "Other simulators will show it."
        )
    return Drift(
        device=device.name,
        section=device.section,
        passed=not (moved or problems or sigmas),
        sizes=len(sizes),
        moved=tuple(moved),
        parameters=changes,
        problems=tuple(problems),
        before=before,
        after=after,
        sigmas=sigmas,
    )


def _reached(changes: Sequence[Change], before: Parameters, after: Parameters, names: Collection[str]) -> list[str]:
    """Those of `names` that changed, or whose expression reads a parameter that did."""
    reached = {change.parameter for change in changes}
    reads = [
        (name, set(re.findall(r"[a-z_]\w*", text)))
        for parameters in (before, after)
        for texts in parameters.values()
        for name, text in texts.items()
        if names and number(text) is None
    ]
    while more := {name for name, words in reads if words & reached} - reached:
        reached |= more
    return sorted(reached.intersection(names))


def compared(record: Record, kind: str) -> tuple[Array, Array, Array]:
    """The values of one grid, what a change is measured against, and the change that is only the solver's."""
    values, grid = record.values[kind], record.grids[kind]
    if kind == "one-sigma":
        centre = np.array([gate_sweeps(record, i)[1].ravel() for i in range(len(values))])[:, None, :, None]
        response = np.where(abs(centre) > 1e-9, values[..., :1] / centre - 1, 0 * values[..., :1])
        largest = np.nan_to_num(abs(response)).max(axis=2, keepdims=True) + 0 * response
        return response, np.maximum(largest, _ROUNDING), np.array(_ROUNDING)
    if grid.frequencies:
        return values, np.maximum(abs(values), _NOISE_FLOOR), np.array(_NOISE_FLOOR)
    floor, largest = 1e-20 if grid.driven else 1e-12, abs(values).max(axis=tuple(range(3, values.ndim)), keepdims=True)
    scale = largest + 0 * values if grid.driven else abs(values)
    return values, np.maximum(scale, floor), floor + _LEAKAGE_SHARE * largest


def _moves(device: LibraryDevice, before: Record, after: Record, tolerance: float) -> Iterator[Move]:
    """The worst point of each instance. Its noise and sigmas are named only if its currents have stayed."""
    worst: dict[Instance, tuple[tuple[bool, float], Move]] = {}
    counts: Counter[Instance] = Counter()
    places = {instance: i for i, instance in enumerate(before.grids["dc"].instances)}
    for kind, grid in before.grids.items():
        (old, scale, floor), (new, _, _) = compared(before, kind), compared(after, kind)
        excess = np.nan_to_num(abs(new - old) / (tolerance * scale + floor), nan=np.inf, posinf=np.inf)
        if kind not in MUST_SOLVE:
            excess[np.isnan(old) & np.isnan(new)] = 0
        for i in np.flatnonzero(excess.reshape(len(excess), -1).max(axis=1) > 1):
            instance, at = grid.instances[i], (int(i), *map(int, np.unravel_index(excess[i].argmax(), excess[i].shape)))
            counts[instance] += int((excess[i] > 1).reshape(*excess.shape[1:3], -1).any(axis=2).sum())
            rank = kind not in ("noise", "one-sigma"), float(excess[at])
            if instance in worst and worst[instance][0] >= rank:
                continue
            (vth0, idsat0), (vth1, idsat1) = (_figures(each, places.get(instance)) for each in (before, after))
            move = Move(
                w=instance.w,
                l=instance.l,
                bin=device.bin_at(instance.w, instance.l),
                quantity=_quantity(kind, grid, at[3:]),
                temp=grid.temps[at[1]],
                bias=grid.describe(at[2]),
                before=float(old[at]),
                after=float(new[at]),
                change=float((new[at] - old[at]) / scale[at] * (np.sign(old[at]) or 1)),
                points=0,
                vth_shift=vth1 - vth0,
                idsat_change=float(idsat1 / idsat0 - 1),
                layout=instance.layout,
                size=device.size_label(instance.w, instance.l),
                grid=kind,
                index=at[1:],
            )
            worst[instance] = rank, move
    return (replace(move, points=counts[instance]) for instance, (_, move) in worst.items())


def _quantity(kind: str, grid: Grid, at: tuple[int, ...]) -> str:
    if kind == "one-sigma":
        return "effect of the draws on Id"
    if grid.frequencies:
        return f"noise at {grid.frequencies[at[0]]:g} Hz"
    return f"C{TERMINALS[at[0]]}{grid.driven[at[1]]}" if grid.driven else f"I{TERMINALS[at[0]]}"


def differ_significantly(before: float, after: float, degrees_of_freedom: int) -> bool:
    """Whether two sigmas, each from samples with so many degrees of freedom, differ by over four standard errors."""
    if math.isnan(before) or math.isnan(after) or not (before and after):
        return math.isnan(before) != math.isnan(after) or bool(before) != bool(after)
    return abs(math.log(after / before)) > 4 / math.sqrt(degrees_of_freedom)


def _sigmas(device: LibraryDevice, before: Record, after: Record) -> Iterator[SigmaMove]:
    """A library that draws in another order gets other samples, so only a significant change counts here."""
    old, new = ({(each.instance, each.quantity): each for each in record.spreads} for record in (before, after))
    for key, spread in (old | new).items():
        for kind, degrees in (("mismatch", spread.runs * (spread.copies - 1)), ("total", spread.runs - 1)):
            first, second = (getattr(each.get(key), kind, 0.0) for each in (old, new))
            if differ_significantly(first, second, degrees):
                size = device.size_label(spread.instance.w, spread.instance.l)
                yield SigmaMove(size, spread.instance.layout, spread.quantity, kind, first, second)
                break


def gate_sweeps(record: Record, size: int) -> tuple[Array, Array]:
    """Vgs, and Id in the linear region and in saturation, at room temperature."""
    grid = record.grids["dc"]
    room = grid.temps.index(nearest_to_room(grid.temps)[0])
    return grid.volts[:GATE_STEPS, 1], record.values["dc"][size, room, : 2 * GATE_STEPS, 0].reshape(2, -1)


def _figures(record: Record, size: int | None) -> tuple[float, np.float64]:
    if size is None:
        return math.nan, np.float64(math.nan)
    vgs, (linear, saturated) = gate_sweeps(record, size)
    return merit.model_threshold(vgs, linear), saturated[-1]


def _as_in_format_1(parameters: Parameters, old: Parameters, is_random: bool) -> Parameters:
    """It held each random draw as its centre, and so none of the parameters that only a draw reads."""
    kept = {owner: {name: fixed(text) for name, text in texts.items()} for owner, texts in parameters.items()}
    if is_random and ".param" in kept:
        kept[".param"] = {name: text for name, text in kept[".param"].items() if name in old.get(".param", {})}
    return kept | {SETTINGS: {}}


def _changes(device: LibraryDevice, before: Parameters, after: Parameters) -> Iterator[Change]:
    for owner in before | after:
        old, new = before.get(owner, {}), after.get(owner, {})
        if owner == ".param":  # one that is no longer read shows in the line that read it
            old = {name: text for name, text in old.items() if name in new}
        if old == new:
            continue
        if not (old and new):
            yield Change(owner, "definition", "present" if old else None, "present" if new else None, "")
            continue
        for name in old | new:
            if _value(old.get(name)) != _value(new.get(name)):
                yield Change(owner, name, old.get(name), new.get(name), _place(device, owner, name, new.get(name)))


def _value(text: str | None) -> object:
    """Another spelling of the same number is no change."""
    plain = (text or "").strip("'{}").replace(" ", "")
    return plain if (value := number(plain)) is None else value


def _place(device: LibraryDevice, owner: str, name: str, text: str | None) -> str:
    setting = [s for s in device.statements if text and s.parameters.get(name) == text]
    named = [s for s in setting if owner.split()[0] in (s.keyword, *s.words[:1])]
    return next((statement.place_of(name) for statement in named or setting), "")
