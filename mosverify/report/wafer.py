"""Wafer maps: one square a die, coloured by a figure."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from mosverify.report.document import cell_text
from mosverify.report.panels import BAD, MUTED, Boxes, Panel

Die = tuple[int, int]

_MOST_COLUMNS_WITH_TEXT = 9


@dataclass(frozen=True)
class WaferMap:
    title: str
    """With the unit, such as "Vth (V)"."""
    values: Mapping[Die, float]
    """NaN for a die without a figure, which is drawn grey."""
    faults: Mapping[Die, str] = field(default_factory=dict)
    """A die named here gets a red frame, and its word below its figure."""


def wafer_maps(maps: Sequence[WaferMap]) -> list[Panel]:
    return [_panel(wafer) for wafer in maps]


def _panel(wafer: WaferMap) -> Panel:
    values = dict.fromkeys(wafer.faults, math.nan) | dict(wafer.values)
    corners = np.array(list(values) or [(0, 0)])
    span = int(np.ptp(corners, axis=0).max()) + 1
    labelled = span <= _MOST_COLUMNS_WITH_TEXT

    def boxes(dies: Sequence[Die], edge: str) -> Boxes:
        (x, y), die_values = np.reshape(dies, (-1, 2)).T, [float(values[die]) for die in dies]
        figures, faults = list(map(cell_text, die_values)), [wafer.faults.get(die, "") for die in dies]
        names = [
            f"Die {die[0]},{die[1]}: {text} {fault}" for die, text, fault in zip(dies, figures, faults, strict=True)
        ]
        texts = [
            f"{text}\n{fault}" if fault and span <= 5 else text for text, fault in zip(figures, faults, strict=True)
        ]
        return Boxes(
            x - 0.46, x + 0.46, y - 0.46, y + 0.46, edge, values=die_values, names=names, texts=texts * labelled
        )

    marks = [boxes([die for die in values if die not in wafer.faults], MUTED), boxes(list(wafer.faults), BAD)]
    x0, y0 = (corners.min(axis=0) + corners.max(axis=0) - span) / 2
    x_ticks, y_ticks = ({float(i): str(i) for i in np.unique(column)[:: -(-span // 10)]} for column in corners.T)
    return Panel(
        "Die X", "Die Y", marks, wafer.title, x_range=(x0, x0 + span), y_range=(y0, y0 + span),
        x_ticks=x_ticks, y_ticks=y_ticks, scale="" if labelled else wafer.title,
    )  # fmt: skip
