"""How well a card predicts: the size terms that it has, each device's scatter, and the error on held-out sizes."""

from functools import partial

import numpy as np

from mosverify.extract.engine.fitting import Status
from mosverify.extract.task.state import Scatter
from mosverify.report.document import Block, Plot, Rows, Table
from mosverify.report.panels import Dots, Drawn, Guide, Panel, Polyline
from mosverify.report.scores import HEADINGS
from mosverify.verify.assessment import Assessment

_OFFSETS = {
    "threshold": ("Threshold (mV)", 1e3),
    "gain": ("Gain (%)", 1e2),
    "dibl": ("More threshold at Vds = Vdd (mV)", 1e3),
    "body": ("More threshold at Vsb = Vdd (mV)", 1e3),
}


def details(card: Assessment, prefix: str) -> list[Block]:
    return [*_size_terms(card), *_scatter(card, prefix), *_held_out(card, prefix)]


def _size_terms(card: Assessment) -> list[Block]:
    offered = {name for record in card.steps if record.step and record.solution for name in record.step.size_terms}
    status = [estimate.status for estimate in card.parameters if estimate.name in offered]
    carried = status.count(Status.FITTED) + status.count(Status.ON_A_BOUND)
    return [f"The data carries {carried} of the recipe's {len(offered)} size terms."] if offered else []


def _scatter(card: Assessment, prefix: str) -> list[Block]:
    if len(card.scatter) < 2:
        return []
    caption = (
        "Each structure's own offset from the card, which is the line at 0. The fit kept these out of the card. "
        "They are drawn toward 0 by their prior, so they are no measure of mismatch: `corners` takes that from pairs."
    )
    rows: Rows = [
        (s.structure, s.w * 1e6, s.l * 1e6, *(factor * s.offsets[name] for name, (_, factor) in _OFFSETS.items()))
        for s in card.scatter
    ]
    columns = ("Structure", "W (µm)", "L (µm)", *(heading for heading, _ in _OFFSETS.values()))
    return [
        Plot(f"{prefix}scatter", caption, partial(_scatter_panels, card.scatter), 4),
        Table("Scatter of each structure", columns, rows, folded=True),
    ]


def _scatter_panels(scatter: list[Scatter]) -> list[Panel]:
    axes = {
        "1/√(W L) (1/µm)": ([1e-6 / np.sqrt(s.w * s.l * s.m) for s in scatter], ""),
        "L (µm)": ([s.l * 1e6 for s in scatter], "x"),
    }
    return [
        Panel(
            label,
            _OFFSETS[name][0],
            [
                Guide(y=0, colour=1),
                Dots(x, [_OFFSETS[name][1] * s.offsets[name] for s in scatter], names=[s.structure for s in scatter]),
            ],
            log=log,
        )
        for name in ("threshold", "gain")
        for label, (x, log) in axes.items()
    ]


def _held_out(card: Assessment, prefix: str) -> list[Block]:
    if not card.held_out_devices:
        return []
    fitted = {device.sweeps: device.errors["id"] for device in card.devices}
    unseen = card.held_out_devices
    x, y = [fitted[device.sweeps] for device in unseen], [device.errors["id"] for device in unseen]
    ends = [0, float(np.nanmax([0, *x, *y]))]
    marks: list[Drawn] = [
        Polyline(ends, ends, 1, "the same", dash="dashed"),
        Dots(x, y, names=[device.label for device in unseen]),
    ]
    panel = Panel("Id error when fitted (%)", "Id error when held out (%)", marks)
    rows: Rows = [(d.label, d.w * 1e6, d.l * 1e6, *d.errors.values()) for d in unseen]
    return [
        Plot(f"{prefix}held-out", "Each device under a card that was fitted without its size.", lambda: [panel]),
        Table("Errors of each held-out device", ("Device", "W (µm)", "L (µm)", *HEADINGS.values()), rows, folded=True),
    ]
