"""Measured and simulated curves of one device, drawn as those of the equivalent n-channel device."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mosverify.data.capacitors import Capacitor
from mosverify.data.sweeps import Sweeps
from mosverify.models.base import gate_capacitance
from mosverify.report.figures import COLOURS, MUTED, finish, panels
from mosverify.transistor import Array, Indices, Mask, Transistor

KINDS = ("id-vg", "log-id", "id-vd", "gm", "gds")
_MAX_CURVES = 7
_MAX_DOTS = 45


@dataclass(frozen=True)
class Playback:
    """Dots are measured and lines are simulated. Grey dots were left out by the screening."""

    sweeps: Sweeps
    simulated: Array | None = None
    usable: Mask | None = None
    measured: bool = True

    @property
    def title(self) -> str:
        return f"{self.sweeps.device.size}, {self.sweeps.device.temp:g} °C"

    def draw(self, axes: Axes, kind: str, title: str = "") -> None:
        s, by_gate = self.sweeps, kind in ("id-vg", "log-id", "gm")
        log, slope = kind in ("log-id", "gds"), kind in ("gm", "gds")
        lowest = np.inf
        for i, (label, at) in enumerate(self._curves(kind)):
            x, colour = (s.vgs if by_gate else s.vds)[at], COLOURS[i % len(COLOURS)]
            data, model = (_shown(x, y, at, slope, log) for y in (s.current, self.simulated))
            if self.measured:
                dots = np.arange(len(at)) % -(-len(at) // _MAX_DOTS) == 0
                used = np.ones(len(at), bool) if self.usable is None else self.usable[at]
                axes.plot(x[dots & used], data[dots & used], "o", ms=2.8, mfc="none", mew=0.7, color=colour)
                axes.plot(x[dots & ~used], data[dots & ~used], ".", ms=2, color=MUTED)
                lowest = np.fmin(lowest, np.nanmin(data[used], initial=np.inf))
            axes.plot(x, model, color=colour, linewidth=1.1, label=label)
        quantity = {"gm": "gm (S)", "gds": "gds (S)"}.get(kind, "|Id| (A)")
        if log and axes.lines and (top := axes.dataLim.y1) > 0:
            axes.set_ylim(max(lowest / 30 if np.isfinite(lowest) else 0, top * 1e-11), top * 2)
        flipped = "-" if s.device.polarity == "p" else ""
        finish(axes, f"{flipped}V{'g' if by_gate else 'd'}s (V)", quantity, title, "y" if log else "", legend=True)

    def _curves(self, kind: str) -> list[tuple[str, Indices]]:
        s = self.sweeps
        if kind in ("id-vd", "gds"):
            sweeps = [at for _, at in s.each("vd") if len(at) > 1]
            least = min((abs(s.vsb[at[-1]]) for at in sweeps), default=0)
            sweeps = sorted((at for at in sweeps if abs(s.vsb[at[-1]]) == least), key=lambda at: s.vgs[at[-1]])
            sweeps = [at for at in sweeps if s.on[at].any()] or sweeps
            return _spread([(f"|Vgs| {s.vgs[at[-1]]:g}", at[s.direction[at] == s.direction[at[-1]]]) for at in sweeps])
        drains = sorted({vds for _, vds in s.transfers})
        wanted = dict.fromkeys(drains[:1] + (drains[-1:] if kind == "log-id" else []))
        families = (
            [(f"|Vds| {vds:g}, |Vsb| {vsb:g}", at) for (vsb, bias), at in s.transfers.items() if bias == vds]
            for vds in wanted
        )
        return [curve for family in families for curve in _spread(family, _MAX_CURVES // len(wanted))]


def _spread(curves: list[tuple[str, Indices]], most: int = _MAX_CURVES) -> list[tuple[str, Indices]]:
    return [curves[i] for i in np.linspace(0, len(curves) - 1, min(most, len(curves))).round().astype(int)]


def _shown(x: Array, current: Array | None, at: Indices, slope: bool, log: bool) -> Array:
    if current is None or (slope and (len(at) < 2 or not np.diff(x).all())):
        return np.full(len(at), np.nan)
    y = np.gradient(current[at], x) if slope else current[at]
    return np.where(y > 0, y, np.nan) if log else y


def device_figure(playback: Playback, kinds: Sequence[str] = KINDS) -> Figure:
    """One row of panels. Kinds that the device has no curves for are left out."""
    kinds = [kind for kind in kinds if playback._curves(kind)] or kinds[:1]
    figure, axes = panels(len(kinds), columns=max(len(kinds), 3), height=2.9)
    for i, (panel, kind) in enumerate(zip(axes, kinds, strict=True)):
        playback.draw(panel, kind, playback.title if i == 0 else "")
        if kind in ("gm", "gds") and len(kinds) == len(KINDS) and (legend := panel.get_legend()):
            legend.remove()  # it repeats that of the current
    return figure


def capacitor_figure(capacitors: Sequence[Capacitor], transistor: Transistor | None) -> Figure:
    figure, axes = panels(len(capacitors), columns=4, height=2.6)
    for panel, c in zip(axes, capacitors, strict=True):
        panel.plot(c.vgs, c.capacitance, "o", ms=2.5, mfc="none", mew=0.6, color=COLOURS[0])
        if transistor:
            order = np.argsort(c.vgs)
            simulated = gate_capacitance(transistor.capacitances(c.points), c.quantity)
            panel.plot(c.vgs[order], simulated[order], color=COLOURS[1], linewidth=1.1)
        flipped = "-" if c.device.polarity == "p" else ""
        finish(panel, f"{flipped}Vgs (V)", f"{c.quantity.capitalize()} (F)", f"{c.device.size}, {c.device.temp:g} °C")
    return figure


def representatives(sweeps: Sequence[Sweeps]) -> list[int]:
    """The corners of the size range at room temperature, then the short device at its coldest and hottest."""
    w, l, temp = np.array([(s.device.w, s.device.l, s.device.temp) for s in sweeps]).T
    w, l, away = np.log(w), np.log(l), 100 * abs(temp - 27)
    wide = np.minimum(w, np.log(10e-6))  # wider than this adds nothing
    wishes = [wide + l - away, wide - 3 * l - away, l - 3 * w - away, -w - 3 * l - away]
    wishes += [wide - 3 * l - 100 * temp, wide - 3 * l + 100 * temp]
    return list(dict.fromkeys(int(np.argmax(wish)) for wish in wishes))
