"""Measured and simulated curves of one device, drawn as those of the equivalent n-channel device."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mosverify.data.capacitors import Capacitor
from mosverify.data.sweeps import Sweeps
from mosverify.report.figures import COLOURS, MUTED, finish, panels
from mosverify.transistor import Array, Indices, Mask

KINDS = {
    "id-vg": "|Id| (A)",
    "log-id": "|Id| (A)",
    "id-vd": "|Id| (A)",
    "gm": "gm (S)",
    "gm-id": "gm / Id (1/V)",
    "gds": "gds (S)",
}
_BY_DRAIN = ("id-vd", "gds")
_MAX_CURVES = 7
_MAX_DOTS = 45
_MAX_CAPACITORS = 12


@dataclass(frozen=True)
class Playback:
    """Dots are measured and lines are simulated. Grey dots were left out by the screening."""

    sweeps: Sweeps
    simulated: Array | None = None
    usable: Mask | None = None
    measured: bool = True

    def draw(self, axes: Axes, kind: str) -> None:
        s, log, lowest = self.sweeps, kind in ("log-id", "gds"), np.inf
        curves, colours = self.curves(kind), dict[str, str]()
        for label, at in curves:
            x, legend = (s.vds if kind in _BY_DRAIN else s.vgs)[at], None if label in colours else label
            colour = colours.setdefault(label, COLOURS[len(colours) % len(COLOURS)])
            used = np.ones(len(at), bool) if self.usable is None else self.usable[at]
            data, model = (_shown(kind, x, current, at, used) for current in (s.current, self.simulated))
            if self.measured:
                dots = np.arange(len(at)) % -(-len(at) // _MAX_DOTS) == 0
                axes.plot(x[dots & used], data[dots & used], "o", ms=3, mfc="none", mew=0.7, color=colour)
                axes.plot(x[dots & ~used], data[dots & ~used], ".", ms=2, color=MUTED)
                lowest = np.fmin(lowest, np.nanmin(data[used], initial=np.inf))
            axes.plot(x, model, color=colour, linewidth=1.1, label=legend)
        if log and (top := axes.dataLim.y1) > 0:
            axes.set_ylim(max(lowest / 30 if np.isfinite(lowest) else 0, top * 1e-11), top * 2)
        held, values = ("Vsb", s.vsb) if kind in _BY_DRAIN else ("Vds", s.vds)
        biases = " and ".join(dict.fromkeys(f"{abs(values[at[-1]]):g}" for _, at in curves))
        swept = f"{'-' * (s.device.polarity == 'p')}V{'d' if kind in _BY_DRAIN else 'g'}s (V) at |{held}| = {biases} V"
        finish(axes, swept, KINDS[kind], log="y" if log else "", legend=True)

    def curves(self, kind: str) -> list[tuple[str, Indices]]:
        """Output curves at the least body bias; transfer curves at the least Vds, the greatest, or both."""
        s = self.sweeps
        if kind in _BY_DRAIN:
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


def _spread(curves: list[Indices], most: int) -> list[Indices]:
    return [curves[i] for i in np.linspace(0, len(curves) - 1, min(most, len(curves))).round().astype(int)]


def _shown(kind: str, x: Array, current: Array | None, at: Indices, used: Mask) -> Array:
    if current is None or (kind[0] == "g" and (len(at) < 2 or not np.diff(x).all())):
        return np.full(len(at), np.nan)
    y = current[at]
    if kind == "gm-id":
        return np.gradient(np.log(np.where(used & (y > 0), y, np.nan)), x)
    y = np.gradient(y, x) if kind in ("gm", "gds") else y
    return np.where(y > 0, y, np.nan) if kind in ("log-id", "gds") else y


def device_figure(playback: Playback, kinds: Sequence[str] = tuple(KINDS)) -> Figure:
    """Kinds that the device has no curves for are left out."""
    kinds = [kind for kind in kinds if playback.curves(kind)] or kinds[:1]
    figure, axes = panels(len(kinds), height=2.8)
    for panel, kind in zip(axes, kinds, strict=True):
        playback.draw(panel, kind)
    device = playback.sweeps.device
    axes[0].set_title(f"{device.size}, {device.temp:g} °C", fontsize=9.5, loc="left", y=1.0)
    return figure


def capacitor_figure(capacitors: Sequence[Capacitor], simulated: Sequence[Array] = ()) -> Figure:
    figure, axes = panels(min(len(capacitors), _MAX_CAPACITORS), columns=4, height=2.6)
    for i, (panel, c) in enumerate(zip(axes, capacitors, strict=False)):
        panel.plot(c.vgs, c.capacitance, "o", ms=2.5, mfc="none", mew=0.6, color=COLOURS[0])
        if simulated:
            order = np.argsort(c.vgs)
            panel.plot(c.vgs[order], simulated[i][order], color=COLOURS[1], linewidth=1.1)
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
