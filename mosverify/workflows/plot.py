"""`plot`."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from mosverify.cards.card import Card
from mosverify.catalog import load_card
from mosverify.constants import ROOM_TEMPERATURE
from mosverify.data.device import Device, ReadOptions
from mosverify.data.readers.tidy import read_columns
from mosverify.data.screening.screen import Screen, matches, screen
from mosverify.data.simulated import bias_plan, blank_devices, replay
from mosverify.data.sweeps import Sweeps
from mosverify.errors import InputError, unknown
from mosverify.files import publish, read_text
from mosverify.models.traced import TracedModel
from mosverify.report import scaling
from mosverify.report.curves import KINDS, Playback, device_figure
from mosverify.report.figures import draw, image
from mosverify.transistor import Points
from mosverify.verify.score import score, screened
from mosverify.workflows.evaluate import check_points
from mosverify.workflows.result import PathLike
from mosverify.workflows.sources import Data, read_data

_SHOW = ("both", "measured", "simulated")


@dataclass(frozen=True)
class Picture:
    figure: Figure
    errors: dict[str, float]
    """Of the card against the measured device, as `compare` gives them."""
    warnings: list[str]


def plot(
    params: PathLike,
    out: PathLike | None = None,
    *,
    kind: str = "id-vd",
    data: Data = (),
    device: str | None = None,
    w: float | None = None,
    l: float | None = None,
    temp: float | None = None,
    show: str = "both",
    against: str = "l",
    reading: ReadOptions | None = None,
) -> Picture:
    """Draw one plot of a card: the curves of a device, or a parameter against size.

    Parameters
    ----------
    params : path
        The parameter file.
    out : path, optional
        A .png or .svg file to write.
    kind : str, default "id-vd"
        "id-vg", "log-id", "id-vd", "gm", "gm-id" or "gds" for the curves of one device. Any other name is that of a
        miniset parameter, which is drawn against 1/Leff or 1/Weff.
    data : path or list of paths, optional
        Measurements to show. Without them, give `w` and `l`.
    device : str, optional
        The name of the measured device; `*` is a wildcard.
    w, l : float, optional
        Drawn width and length, in m. They choose the measured device or, without data, the size to draw.
    temp : float, optional
        In °C. By default, the temperature nearest to 27 °C.
    show : str, default "both"
        "measured", "simulated" or "both".
    against : str, default "l"
        "l" or "w", for a miniset parameter.
    reading : ReadOptions, optional
        What the data files leave out.

    Returns
    -------
    Picture
        The matplotlib `figure`, the `errors` against the measured device, and `warnings` on leaving the fitted range.

    Raises
    ------
    InputError
        For a bad file or choice, or unless exactly one device matches.

    Examples
    --------
    >>> picture = workflows.plot("out/nch.json", "output.svg", w=5e-6, l=0.5e-6)
    >>> picture.figure.axes[0].get_ylabel(), picture.warnings
    ('|Id| (A)', [])
    """
    if out and Path(out).suffix.lower() not in (".png", ".svg"):
        raise InputError(f"{out} must end in .png or .svg.")
    for word, given, choices in (("choice of --show", show, _SHOW), ("size", against.lower(), ("l", "w"))):
        if given not in choices:
            raise InputError(unknown(word, given, choices))
    card = load_card(Path(params))
    if kind.lower() not in KINDS:
        picture = Picture(_parameter(card, Path(params), kind, against.lower()), {}, [])
    elif data:
        measured = read_data(data, reading or ReadOptions(w, l, temp)).devices
        picture = _playback(card, _choose(card, measured, device, w, l, temp), kind.lower(), show)
    elif w and l and show != "measured":
        size = Points.of(w=w, l=l, temp=card.valid_range().usual_temp if temp is None else temp)
        check_points(card, size)
        plan = bias_plan(card.polarity, card.valid_range().vdd, steps=120)
        picture = _playback(card, replay(card, blank_devices(size, card.polarity, plan))[0], kind.lower(), "simulated")
        picture.errors.clear()
    else:
        raise InputError("Name measurement files, or give --w and --l to draw the card alone.")
    picture.figure.set_size_inches(6.4, 4.6)
    picture.figure.axes[0].set_position((0.12, 0.11, 0.85, 0.82))
    if out:
        publish(Path(out).parent, {Path(out).name: image(picture.figure, Path(out).suffix[1:].lower(), dpi=150)})
    return picture


def _choose(
    card: Card, measured: Sequence[Device], name: str | None, w: float | None, l: float | None, temp: float | None
) -> Device:
    devices = [d for d in measured if d.of_kind("iv") and d.polarity == card.polarity]
    wanted = {"w": w, "l": l, "temp": temp}
    chosen = [
        d
        for d in devices
        if matches(d, [name or "*"])
        and all(x is None or np.isclose(getattr(d, k), x, 1e-3, 0) for k, x in wanted.items())
    ]
    if temp is None:
        nearest = min((abs(d.temp - ROOM_TEMPERATURE) for d in chosen), default=0)
        chosen = [d for d in chosen if abs(d.temp - ROOM_TEMPERATURE) == nearest]
    if len(chosen) != 1:
        listed = "; ".join(f"{d.label} ({d.size})" for d in (chosen or devices)[:8])
        raise InputError(
            f"{len(chosen)} {card.polarity}-channel devices match. Choose one with --device, --w, --l or --temp, "
            f"for instance: {listed or 'there are none'}."
        )
    return chosen[0]


def _playback(card: Card, device: Device, kind: str, show: str) -> Picture:
    sweeps = Sweeps.of(device)
    card.check_sizes(sweeps.points[:1])
    scored = screened(score(card, [sweeps])[0], Screen())
    usable = None if show == "simulated" else screen([device]).specimens[0].usable
    playback = Playback(sweeps, None if show == "measured" else scored.simulated, usable, show != "simulated")
    if not playback.curves(kind):
        raise InputError(f"{device.label} has no curves for {kind}. Choose another --kind.")
    return Picture(draw(device_figure(playback, [kind])), dict(scored.errors), card.outside_fit(sweeps.points))


def _parameter(card: Card, params: Path, kind: str, axis: str) -> Figure:
    """The points come from the NAME_minisets.csv that `extract` wrote beside the parameter file."""
    names = {name.upper(): name for name in card.model.miniset_names} if isinstance(card.model, TracedModel) else {}
    if kind.upper() not in names:
        raise InputError(unknown("kind of plot", kind, [*KINDS, *names.values()]))
    name, file = names[kind.upper()], params.with_name(f"{card.name}_minisets.csv")
    table = {column: np.zeros(0) for column in ("w", "l", "temp", name)}
    if file.is_file() and name in read_text(file).partition("\n")[0].split(","):
        columns = read_columns(file, ["w", "l", "temp", name.lower()])
        table = dict(zip(table, (columns[column.lower()] for column in table), strict=True))
    fitted = table.pop(name)
    return draw(scaling.parameter_figure(card, axis, Points.of(**table), {name: fitted}))
