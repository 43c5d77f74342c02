"""`eval`."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mosverify.cards.card import Card
from mosverify.catalog import load_card
from mosverify.data.readers.facts import LARGEST
from mosverify.data.readers.tidy import read_columns
from mosverify.errors import InputError
from mosverify.transistor import ZERO_CELSIUS, Array, Points
from mosverify.workflows.result import PathLike


@dataclass(frozen=True)
class Evaluation:
    """Equal-length columns by name: the points, then the model's answers."""

    columns: dict[str, Array]
    warnings: tuple[str, ...] = ()

    def to_csv(self) -> str:
        rows = (np.column_stack(list(self.columns.values())) + 0.0).tolist()
        return "".join(",".join(map(str, row)) + "\n" for row in [list(self.columns), *rows])


def evaluate(params: PathLike, points: PathLike | Points) -> Evaluation:
    """Currents, charges, noise at 1 kHz and the operating point, without a simulator.

    `points` is a `Points`, or a CSV file with the columns w, l, vd and vg, and perhaps temp, vs and vb.
    """
    card, ignored = load_card(Path(params)), list[str]()
    if not isinstance(points, Points):
        columns = read_columns(Path(points), ["w", "l", "vd", "vg"], ["temp", "vs", "vb", "m"], ignored)
        if np.any(columns.pop("m", 1) != 1):
            raise InputError(f"{points} has a multiplier m, and the answers are for one device. Remove that column.")
        points = Points.of(**columns)
    check_points(card, points)
    table, warnings = card.table(points), card.outside_fit(points)
    if unknown := [name for name in ignored if name.lower() not in table]:
        warnings.append(f"These columns were ignored: {', '.join(unknown)}.")
    return Evaluation(points.columns() | table, tuple(warnings))


def check_points(card: Card, points: Points) -> None:
    sized = (points.w > 0) & (points.l > 0) & (points.w < LARGEST["w"]) & (points.l < LARGEST["l"])
    if not (sound := sized & (points.temp > -ZERO_CELSIUS)).all():
        first = int(sound.argmin())
        raise InputError(
            f"Point {first + 1} ({points.describe(first)}) needs sizes above 0, in metres like 0.35u, "
            "and a temperature above 0 K."
        )
    card.check_sizes(points)
