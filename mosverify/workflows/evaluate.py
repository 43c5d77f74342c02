"""`eval`."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mosverify.cards.card import Card
from mosverify.cards.unused import unused
from mosverify.catalog import load_card
from mosverify.constants import ZERO_CELSIUS
from mosverify.data.readers.facts import LARGEST
from mosverify.data.readers.headings import PARAMETER
from mosverify.data.readers.tidy import read_columns
from mosverify.errors import InputError
from mosverify.instance import INSTANCE_PARAMETERS
from mosverify.models.junction_sizes import with_junction_sizes
from mosverify.models.left_out import instance_defaults
from mosverify.transistor import Array, Points
from mosverify.workflows.result import PathLike


@dataclass(frozen=True)
class Evaluation:
    """Equal-length columns by name: the points, then the model's answers."""

    columns: dict[str, Array]
    warnings: tuple[str, ...] = ()
    layout: tuple[str, ...] = ()
    """The columns that hold instance parameters beside w and l."""

    def to_csv(self) -> str:
        """With every digit. An instance parameter that a point leaves out has an empty cell."""
        texts = [
            ["" if x != x and name in self.layout else str(x) for x in (column + 0.0).tolist()]
            for name, column in self.columns.items()
        ]
        return "".join(",".join(row) + "\n" for row in [list(self.columns), *zip(*texts, strict=True)])


def evaluate(params: PathLike, points: PathLike | Points) -> Evaluation:
    """Currents, charges, capacitances, noise at 1 kHz and the operating point of a card, without a simulator.

    Parameters
    ----------
    params : path
        A parameter file, `NAME.json`.
    points : path or Points
        A CSV file with the columns `w`, `l` (m), `vd` and `vg` (V). It may also have `vs`, `vb` (V, default 0),
        `temp` (°C, default 27), `m`, `nf` (default 1), `ad`, `as` (m²), `pd`, `ps`, `sa`, `sb`, `sd` (m), and any
        other instance parameter of the model. One that is left out means what it means on the card.

    Returns
    -------
    Evaluation
        `columns` holds the points and the answers, in SI units. `warnings` names points outside the fitted range,
        and columns that change nothing.

    Raises
    ------
    InputError
        If a file cannot be read, or a point has a value that no transistor can have.

    Examples
    --------
    >>> points = workflows.Points.of(w=10e-6, l=1e-6, vg=3, vd=3, m=[1, 2])
    >>> one, two = workflows.evaluate("out/nch.json", points).columns["id"]
    >>> print(round(two / one, 6))
    2.0
    """
    card, ignored = load_card(Path(params)), list[str]()
    if not isinstance(points, Points):
        points = _read_points(card, Path(points), ignored)
    check_points(card, points)
    table, warnings = card.table(points), card.outside_fit(points) + unused(card, points)
    if unknown := [name for name in ignored if name.lower() not in table]:
        warnings.append(f"These columns were ignored: {', '.join(unknown)}.")
    shown = with_junction_sizes(points, card.diffusion_length)
    layout = [*(name for name in INSTANCE_PARAMETERS if name in shown.layout), *sorted(shown.layout)]
    shown = replace(shown, layout={name: shown.layout[name] for name in layout})
    return Evaluation(shown.columns() | table, tuple(warnings), tuple(shown.layout))


def _read_points(card: Card, path: Path, ignored: list[str]) -> Points:
    declared = [
        name for name in instance_defaults(card.model, card.values, card.polarity) if name not in INSTANCE_PARAMETERS
    ]
    layout = [*list(INSTANCE_PARAMETERS)[2:], *declared, *(PARAMETER + name for name in declared)]
    columns = read_columns(path, ["w", "l", "vd", "vg"], ["temp", "vs", "vb", *layout], ignored, may_be_empty=layout)
    return Points.of(**{name.removeprefix(PARAMETER): column for name, column in columns.items()})


def check_points(card: Card, points: Points) -> None:
    sized = (points.w > 0) & (points.l > 0) & (points.w < LARGEST["w"]) & (points.l < LARGEST["l"])
    if not (sound := sized & (points.temp > -ZERO_CELSIUS)).all():
        first = int(sound.argmin())
        raise InputError(
            f"Point {first + 1} ({points.describe(first)}) needs sizes above 0, in metres like 0.35u, "
            "and a temperature above 0 K."
        )
    for instance, indices in points.instances():
        instance.check(place := f"Point {indices.min() + 1}")
        for name in (name for name, x in instance.items() if x >= LARGEST.get(name, np.inf)):
            unit = "square metres, like 0.4p" if INSTANCE_PARAMETERS[name].metres == 2 else "metres, like 0.35u"
            raise InputError(f"{place}: {name} is {instance[name]:g}, which no transistor has. Give it in {unit}.")
    card.check_sizes(points)
