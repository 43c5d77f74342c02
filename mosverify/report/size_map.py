"""Devices on the W-L plane, coloured by a figure such as their error."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mosverify.constants import ROOM_TEMPERATURE
from mosverify.data.device import Device
from mosverify.report.document import Plot, cell_text
from mosverify.report.panels import Dots, Panel
from mosverify.transistor import Array

_DOT = np.array([0.065, 0.075])
"""The room that a dot takes, as a fraction of the L and the W axis."""


def by_temperature(temperatures: Sequence[float]) -> dict[str, list[int]]:
    """The places of each temperature, to the nearest degree, under its label."""
    rounded = np.round(temperatures) + 0.0
    return {f"{temp:g} °C": np.flatnonzero(rounded == temp).tolist() for temp in np.unique(rounded)}


def size_map(name: str, devices: Sequence[Device], values: Sequence[float], scale: str, links: Sequence[str]) -> Plot:
    """A panel for each temperature, room temperature first. A click on a device opens the plot that `links` names."""
    caption = f"{scale} over W and L. Click a device to see its curves. Those of about one size are moved apart."
    caption += " Grey ones were left out, or have no figure." * bool(np.isnan(values).any())
    columns = min(max(len(by_temperature([d.temp for d in devices])), 2), 4)
    return Plot(name, caption, partial(_panels, devices, values, scale, links), columns)


def _panels(devices: Sequence[Device], values: Sequence[float], scale: str, links: Sequence[str]) -> list[Panel]:
    places, shown = np.log10([(d.l * 1e6, d.w * 1e6) for d in devices]), np.array(values, float)
    spans = np.maximum(np.ptp(places, axis=0), 0.5) * 1.25
    groups = sorted(
        by_temperature([d.temp for d in devices]).items(),
        key=lambda g: abs(devices[g[1][0]].temp - ROOM_TEMPERATURE) > 5,
    )
    for _, at in groups:
        places[at] = _apart(places[at] / spans / _DOT) * spans * _DOT
    (x0, y0), (x1, y1) = 10 ** (places.min(axis=0) - 0.08 * spans), 10 ** (places.max(axis=0) + 0.08 * spans)
    # One bad device must not wash out the others.
    known = shown[np.isfinite(shown)]
    limits = (known.min(), np.percentile(known, 95, method="higher")) if len(known) else (None, None)
    panels = []
    for title, at in groups:
        names = [f"{devices[i].label}, {devices[i].size}. {scale}: {cell_text(float(shown[i]))}" for i in at]
        dots = Dots(*10 ** places[at].T, size=2.7, values=shown[at], names=names, links=[links[i] for i in at])
        panels.append(
            Panel("L (µm)", "W (µm)", [dots], title, log="xy", x_range=(x0, x1), y_range=(y0, y1), scale_range=limits)
        )
    return [*panels[:-1], replace(panels[-1], scale=scale)]


def _apart(places: Array) -> Array:
    """A dot that would hide another moves to the nearest free place. The unit is a dot's size."""
    steps = np.arange(len(places) * 4 + 8)
    spiral = 0.45 * np.sqrt(steps)[:, None] * np.column_stack([np.cos(2.4 * steps), np.sin(2.4 * steps)])
    placed = places.copy()
    for i in range(1, len(places)):
        free = (p for p in places[i] + spiral if np.hypot(*(placed[:i] - p).T).min() >= 0.7)
        placed[i] = next(free, places[i])
    return placed
