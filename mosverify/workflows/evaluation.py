"""`eval`."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mosverify.catalog import load_card
from mosverify.data.tidy import read_columns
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
    card = load_card(Path(params))
    if not isinstance(points, Points):
        columns = read_columns(Path(points), ["w", "l", "vd", "vg"], ["temp", "vs", "vb", "m"])
        if np.any(columns.pop("m", 1) != 1):
            raise InputError(f"{points} has a multiplier m, and the answers are for one device. Remove that column.")
        points = Points.of(**columns)
    for i in np.flatnonzero(~((points.w > 0) & (points.l > 0) & (points.temp > -ZERO_CELSIUS)))[:1]:
        raise InputError(f"Point {i + 1} ({points.describe(int(i))}) needs sizes above 0 and a temperature above 0 K.")
    card.check_sizes(points)
    return Evaluation(points.columns() | card.table(points), tuple(card.outside_fit(points)))
