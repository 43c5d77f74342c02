"""Measured and simulated curves of one device, drawn as those of the equivalent n-channel device."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from mosverify.constants import ROOM_TEMPERATURE
from mosverify.data.capacitors import Capacitor
from mosverify.data.device import Device
from mosverify.data.screening.screen import Screening
from mosverify.data.sweeps import Sweeps
from mosverify.report.document import Block, Gallery, Plot
from mosverify.report.panels import MUTED, Dots, Drawn, Guide, Panel, Polyline
from mosverify.report.size_map import size_map
from mosverify.transistor import Array, Indices, Mask

KINDS = {
    "id-vg": "|Id| (A)",
    "log-id": "|Id| (A)",
    "id-vd": "|Id| (A)",
    "gm": "gm (S)",
    "gm-id": "gm / Id (1/V)",
    "gds": "gds (S)",
}
BY_DRAIN = ("id-vd", "gds")
_LOGARITHMIC = ("log-id", "gds")
_MAX_CURVES = 7
_MAX_DOTS = 45


@dataclass(frozen=True)
class Playback:
    """Dots are measured and lines are simulated. Grey dots were left out by the screening."""

    sweeps: Sweeps
    simulated: Array | None = None
    usable: Mask | None = None
    measured: bool = True
    _curves: dict[str, list[tuple[str, Indices]]] = field(default_factory=dict, init=False, repr=False)

    def panel(self, kind: str, title: str = "") -> Panel:
        s, log, curves = self.sweeps, kind in _LOGARITHMIC, self.curves(kind)
        marks: list[Drawn] = []
        errors: list[Drawn] = [Guide(y=0)]
        colours, lowest, top = dict[str, int](), np.inf, 0.0
        for label, at in curves:
            x, colour = self.swept(kind)[at], colours.setdefault(label, len(colours))
            used = self._used[at]
            data, model = (_shown(kind, x, current, at, used) for current in (s.current, self.simulated))
            if self.simulated is not None:
                marks.append(Polyline(x, model, colour, label))
                top = np.fmax.reduce(model, initial=top)
            if self.measured:
                dots = np.arange(len(at)) % math.ceil(len(at) / _MAX_DOTS) == 0
                marks.append(Dots(x[dots & used], data[dots & used], colour, label))
                if not used.all():
                    marks.append(Dots(x[dots & ~used], data[dots & ~used], MUTED, shape="dot", size=0.45))
                lowest, top = np.fmin.reduce(data[used], initial=lowest), np.fmax.reduce(data, initial=top)
                judged = used if kind in ("log-id", "gm-id") else used & s.on[at]
                errors.append(Polyline(x, _error(kind, np.where(judged, data, np.nan), model), colour, label))
        swept = self._x_label(kind)
        strip = Panel(swept, f"Error ({'dec' if log else '%'})", errors, legend=False)
        bottom = max(lowest / 30 if np.isfinite(lowest) else 0, top * 1e-11)
        return Panel(
            swept, KINDS[kind], marks, title, log="y" if log else "",
            y_range=(bottom, 2 * top) if log and top else (None, None),
            residual=strip if self.measured and self.simulated is not None else None,
        )  # fmt: skip

    def _x_label(self, kind: str) -> str:
        s = self.sweeps
        swept, held, values = ("Vds", "Vsb", s.vsb) if kind in BY_DRAIN else ("Vgs", "Vds", s.vds)
        biases = " and ".join(dict.fromkeys(f"{abs(values[at[-1]]):g}" for _, at in self.curves(kind)))
        return f"{_sign(s.device)}{swept} (V) at |{held}| = {biases} V"

    def lines(self, kind: str, current: Array) -> list[Array]:
        """What the panel shows of these forward currents, curve by curve."""
        x, used = self.swept(kind), self._used
        return [_shown(kind, x[at], current, at, used[at]) for _, at in self.curves(kind)]

    def measured_points(self, kind: str) -> tuple[Indices, Array]:
        """The usable points of the panel, and their heights in it."""
        at = np.concatenate([at for _, at in self.curves(kind)])
        y = np.concatenate(self.lines(kind, self.sweeps.current))
        keep = self._used[at] & np.isfinite(y)
        return at[keep], y[keep]

    @cached_property
    def _used(self) -> Mask:
        return np.ones(len(self.sweeps.vgs), bool) if self.usable is None else self.usable

    def swept(self, kind: str) -> Array:
        return self.sweeps.vds if kind in BY_DRAIN else self.sweeps.vgs

    def curves(self, kind: str) -> list[tuple[str, Indices]]:
        if kind not in self._curves:
            self._curves[kind] = self._choose(kind)
        return self._curves[kind]

    def _choose(self, kind: str) -> list[tuple[str, Indices]]:
        """Output curves at the least body bias; transfer curves at the least Vds, the greatest, or both."""
        s = self.sweeps
        if kind in BY_DRAIN:
            sweeps = [at[s.direction[at] == s.direction[at[-1]]] for _, at in s.each("vd")]
            least = min((abs(s.vsb[at[-1]]) for at in sweeps), default=0)
            sweeps = sorted((at for at in sweeps if abs(s.vsb[at[-1]]) == least), key=lambda at: s.vgs[at[-1]])
            sweeps = [at for at in sweeps if s.on[at].any()] or sweeps
            return [(f"|Vgs| {s.vgs[at[-1]]:.3g} V", at) for at in _spread(sweeps, _MAX_CURVES)]
        drains = sorted({vds for _, vds in s.transfers})
        wanted = {"log-id": drains[:1] + drains[-1:], "gm-id": drains[-1:]}.get(kind, drains[:1])
        families = ([at for (_, bias), at in s.transfers.items() if bias == vds] for vds in dict.fromkeys(wanted))
        most = 3 if kind == "log-id" else _MAX_CURVES
        return [(f"|Vsb| {s.vsb[at[-1]]:.3g} V", at) for family in families for at in _spread(family, most)]


def _sign(device: Device) -> str:
    """What stands before a voltage's name, as a pMOS is drawn like an nMOS."""
    return "-" if device.polarity == "p" else ""


def _spread(curves: list[Indices], most: int) -> list[Indices]:
    return [curves[i] for i in np.linspace(0, len(curves) - 1, min(most, len(curves))).round().astype(int)]


def _shown(kind: str, x: Array, current: Array | None, at: Indices, used: Mask) -> Array:
    if current is None:
        return np.full(len(at), np.nan)
    y = current[at]
    if kind == "gm-id":
        return _slope(np.log(np.where(used & (y > 0), y, np.nan)), x)
    y = _slope(y, x) if kind in ("gm", "gds") else y
    return np.where(y > 0, y, np.nan) if kind in _LOGARITHMIC else y


def _slope(y: Array, x: Array) -> Array:
    """As `numpy.gradient`, whose checks would take half of the time of a report."""
    steps = x[1:] - x[:-1]
    if not (len(steps) and steps.all()):
        return np.full(len(x), np.nan)
    secants = (y[1:] - y[:-1]) / steps
    inner = (secants[:-1] * steps[1:] + secants[1:] * steps[:-1]) / (steps[1:] + steps[:-1])
    return np.concatenate([secants[:1], inner, secants[-1:]])


def _error(kind: str, data: Array, model: Array) -> Array:
    """As the scores take it: gm over its curve's peak, and logarithmic plots in decades."""
    with np.errstate(all="ignore"):
        if kind in _LOGARITHMIC:
            return np.log10(model / data)
        return 100 * (model - data) / (np.fmax.reduce(abs(data)) if kind in ("gm", "gm-id") else data)


def device_figure(playback: Playback, kinds: Sequence[str] = tuple(KINDS)) -> list[Panel]:
    """Kinds that the device has no curves for are left out."""
    kinds, device = [kind for kind in kinds if playback.curves(kind)] or kinds[:1], playback.sweeps.device
    title = f"{device.size}, {device.temp:g} °C"
    return [playback.panel(kind, title if kind == kinds[0] else "") for kind in kinds]


def measured_curves(screening: Screening, prefix: str = "") -> list[Block]:
    """Without a card: a map of the thresholds that leads to the curves of every device."""
    shown = screening.kept or list(screening.specimens)
    order = dict.fromkeys([*(shown[i] for i in representatives([s.sweeps for s in shown])), *screening.specimens])
    plots = []
    for number, s in enumerate(order, 1):
        caption = f"{s.label}, {s.device.size}" + ("" if s.kept else f": left out, {s.reason}")
        playback = Playback(s.sweeps, usable=s.usable if s.kept else None)
        plots.append(Plot(f"{prefix}curves-{number}", caption, partial(device_figure, playback)))
    if not all(s.device.is_sized for s in order):
        return [Gallery(plots)]
    devices, thresholds = [s.device for s in order], [s.figures.vth if s.kept else np.nan for s in order]
    return [size_map(f"{prefix}map", devices, thresholds, "Vth (V)", [plot.name for plot in plots]), Gallery(plots)]


def capacitor_figure(capacitors: Sequence[Capacitor], simulated: Sequence[Array] = ()) -> list[Panel]:
    panels = []
    for i, c in enumerate(capacitors):
        marks: list[Drawn] = [Dots(c.vgs, c.capacitance, size=0.8)]
        if simulated:
            order = np.argsort(c.vgs)
            marks.append(Polyline(c.vgs[order], simulated[i][order], 1))
        x, y = f"{_sign(c.device)}Vgs (V)", f"{c.quantity.capitalize()} (F)"
        panels.append(Panel(x, y, marks, f"{c.device.size}, {c.device.temp:g} °C"))
    return panels


def representatives(sweeps: Sequence[Sweeps]) -> list[int]:
    """The corners of the size range at room temperature, then the short device at its coldest and hottest."""
    w, l, temp = np.array([(s.device.w, s.device.l, s.device.temp) for s in sweeps]).T
    w, l = np.log(w), np.log(l)
    wide = np.minimum(w, np.log(10e-6))  # wider than this adds nothing
    off_room = 100 * abs(temp - ROOM_TEMPERATURE)  # weighted so that temperature decides before size
    scores = {
        "large": wide + l - off_room,
        "short": wide - 3 * l - off_room,
        "narrow": l - 3 * w - off_room,
        "small": -w - 3 * l - off_room,
        "short and cold": wide - 3 * l - 100 * temp,
        "short and hot": wide - 3 * l + 100 * temp,
    }
    return list(dict.fromkeys(int(np.argmax(score)) for score in scores.values()))
