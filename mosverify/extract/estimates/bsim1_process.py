"""The process files of a BSIM1 fit: one for the card, or one for each of its bins."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mosverify.cards.card import Card
from mosverify.cards.process_file import FORMAT, ROWS, ProcessFile, Worst, contents, other_convention
from mosverify.data.screening.device_types import device_type
from mosverify.extract.estimates.bsim1_checks import LEAST_DEVICES
from mosverify.extract.task.state import FitTask, Miniset, State
from mosverify.models.bsim1 import MODEL
from mosverify.models.bsim1.scaling import in_card_terms
from mosverify.spice.card_header import FittedRange
from mosverify.transistor import Array, Points


@dataclass(frozen=True)
class Development:
    files: list[ProcessFile]
    refusals: list[str]
    """Why a card or a bin has none."""
    rejected: dict[str, str]
    """The reason, by the label of each device that failed a check."""


def develop(card: Card, job: FitTask, state: State, die: str | None) -> Development:
    kept = job.screening.kept
    kind = f"{card.polarity.upper()}MOS {device_type(kept, job.screening.vdd)}"
    # A refit of an existing card takes no device alone, so none has failed a check.
    tried = state.minisets or {i: Miniset({}) for i in range(len(kept))}
    files, refusals = [], []
    for piece, sizes in zip(card.pieces(), card.edges.ranges(), strict=True):
        inside = [s for s in kept if sizes.touches(s.w, s.l)]
        good = [(kept[i], miniset) for i, miniset in tried.items() if kept[i] in inside and not miniset.rejected]
        if len(good) < LEAST_DEVICES:
            refusals.append(
                f"Too few good devices ({len(good)}) for {piece.name} ({kind}), "
                f"so it has no process file: that takes {LEAST_DEVICES}."
            )
            continue
        alone = [(s, miniset.values) for s, miniset in good if miniset.fitted]
        points = Points.of(w=[s.w for s, _ in alone], l=[s.l for s, _ in alone])
        table = {name: np.array([values[name] for _, values in alone]) for name in MODEL.miniset_names}
        w, l, temp = ((min(column), max(column)) for column in zip(*((s.w, s.l, s.temp) for s in inside), strict=True))
        heading: dict[str, Any] = {"format": FORMAT, "name": piece.name, "device_type": kind, "die": die}
        limits = FittedRange(w=w, l=l, temp=temp, vdd=job.screening.vdd)
        worst = _worst(piece, points, table) if alone else {}
        files.append(ProcessFile(**heading, **contents(piece.values), fitted_range=limits, worst=worst))
    return Development(files, refusals, {kept[i].label: m.rejected for i, m in tried.items() if m.rejected})


def _worst(card: Card, sizes: Points, alone: dict[str, Array]) -> dict[str, Worst]:
    """Section A.2.10: for each parameter, the device that the process file serves least well."""
    measured, lines = (
        other_convention(in_card_terms(table, card.values, sizes), table["PHI"])
        for table in (alone, MODEL.minisets(card.values, sizes, clipped=False))
    )
    worst = {}
    for row, name in ROWS.items():
        deviation = abs(measured[name] - lines[name])
        size = np.sqrt(np.mean(measured[name] ** 2)) or abs(lines[name]).max() or 1
        i = int(np.argmax(deviation))
        worst[row] = Worst(
            w=sizes.w[i],
            l=sizes.l[i],
            alone=measured[name][i],
            from_file=lines[name][i],
            error=100 * deviation[i] / size,
        )
    return worst
