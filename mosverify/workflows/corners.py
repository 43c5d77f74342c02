"""`corners`."""

import os
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mosverify.cards import dialects
from mosverify.cards.card import Card
from mosverify.cards.instance_line import check_scale
from mosverify.cards.kit import LIBRARY, START_UP_FILES, Kit
from mosverify.catalog import load_card
from mosverify.data.device import Dataset, ReadOptions
from mosverify.data.screening.screen import Screen
from mosverify.errors import InputError, unknown
from mosverify.extract.corners import variation
from mosverify.extract.corners.library import CornerCards, Limits, missing_from, process_of, remarks_on, sections_of
from mosverify.files import publish, read_bytes
from mosverify.osdi.compiler import can_compile
from mosverify.progress import Progress, quiet
from mosverify.qa.acceptance.envelope import envelope
from mosverify.qa.statistics.monte_carlo import Sampling
from mosverify.report.corners import report
from mosverify.simulators.library import load_devices
from mosverify.simulators.ngspice import Ngspice
from mosverify.simulators.session import abilities
from mosverify.spice.library import Library, is_statistical
from mosverify.statistics.process import Process
from mosverify.verify import corners as checking
from mosverify.verify import spread
from mosverify.verify.corners import CardCorners, Corners
from mosverify.workflows.result import PathLike, Result, check_folder, conclude
from mosverify.workflows.sources import Data, data_checks, read_data, screen_for


def corners(
    data: Data,
    out: PathLike | None = None,
    *,
    params: PathLike | Sequence[PathLike],
    sigma: float = 3.0,
    vth: float | None = None,
    idsat: float | None = None,
    move: Sequence[str] = (),
    die: str | None = None,
    reading: ReadOptions | None = None,
    screening: Screen | None = None,
    progress: Progress = quiet,
    avt: float | Sequence[float] | None = None,
    abeta: float | Sequence[float] | None = None,
    samples: int = 300,
    seed: int = 1,
    scheduler: str | None = None,
    scale: float = 1.0,
    dialect: str | Sequence[str] = (),
) -> Result[Corners]:
    """Write `corners.lib`, with corners, mismatch and Monte Carlo, and check it in ngspice.

    Parameters
    ----------
    data : path or sequence of paths
        Measurement files or folders. It may be empty with `vth` and `idsat`, or with `avt` or `abeta`.
    out : path, optional
        The folder for the library, its compiled models, `.spiceinit`, xschem symbols and the report.
    params : path or sequence of paths
        One typical `NAME.json`, or an n- and a p-channel one.
    sigma : float, default 3
        Standard deviations from typical to a corner.
    vth, idsat : float, optional
        Stated ± limits of the wide, short device, in V and %. Give both or neither.
    move : sequence of str
        The parameters to move, in place of the model's usual ones. A user's own model needs them.
    die : str, optional
        Use only this die, as "X,Y".
    reading : ReadOptions, optional
        What the files do not say, such as a manifest that names pairs.
    screening : Screen, optional
        Devices to keep or drop.
    progress : callable, optional
        Called with a line of text, the number of parts done and the total.
    avt, abeta : float or sequence of float, optional
        Pelgrom's coefficients for the difference of a pair, in mV·µm and %·µm: one for all cards, or one for each
        of `params`. 0 turns one off. Without them they are found from pairs or repeated devices, if there are any.
    samples : int, default 300
        Monte Carlo samples for the check of `tt_mm` and `mc`.
    seed : int, default 1
        Of that check.
    scheduler : str, optional
        The address of a Dask cluster to run it on.
    scale : float, default 1
        The unit of length of the decks that will use the library, in metres: 1e-6 for `.option scale=1u`.
    dialect : str or sequence of str
        Also write the library for "vacask", "gnucap", "hspice", "spectre" or "xyce".

    Returns
    -------
    Result
        Its `data.cards` holds each card's corners and `variation`, and `data.monte_carlo` each sigma and centre
        beside what was asked. It has passed if all those agree, and the corners are in order and hold the data.

    Raises
    ------
    InputError
        For a negative coefficient, a pair of unlike devices, or too few devices. No file is then replaced.
    SetupError
        If ngspice is missing.

    Examples
    --------
    >>> result = workflows.corners([], params="out/nch.json", vth=0.08, idsat=12, avt=6, abeta=1, samples=40)
    >>> result.passed, result.data.sections
    (True, ['tt', 'ss', 'ff', 'tt_mm', 'mc'])
    """
    check_folder(out)
    given = [load_card(Path(path)) for path in ([params] if isinstance(params, str | os.PathLike) else params)]
    cards, limits, sampling = _n_first(given), _limits(sigma, vth, idsat), Sampling(samples, seed, scheduler, progress)
    stated = variation.stated_coefficients(avt, abeta, len(cards))[:: 1 if cards[0] is given[0] else -1]
    also = _other_dialects([dialect] if isinstance(dialect, str) else dialect)
    check_scale(scale)
    needs_data = data or not (limits or stated[0] != (None, None))
    dataset = read_data(data, reading, die, out) if needs_data else Dataset((), ())
    devices = dataset.devices
    (screening or Screen()).check(devices)
    groups = [screen_for(card, card.polarity, devices, screening) if devices else None for card in cards]
    variations = variation.find_variation(groups, stated)
    if stated[0] == (None, None):
        variations = [
            variation.if_it_can_vary(card, of_card, move) for card, of_card in zip(cards, variations, strict=True)
        ]
    cornered = []
    for i, (card, group, of_card) in enumerate(zip(cards, groups, variations, strict=True)):
        progress(f"Moving {card.name}", i, len(cards))
        cornered.append(CornerCards.of(card, group, of_card, sigma, limits, move))

    process, origin = process_of(cornered, sigma, limits)
    basis = f"at Vth +-{limits[0]:g} V and Idsat +-{limits[1]:g} %" if limits else f"at {sigma:g} sigma" * bool(devices)
    remarks = remarks_on(cornered, basis, origin)
    kit = Kit(sections_of(cornered, process, move), remarks, not (abilities().osdi and can_compile()), scale)
    files = kit.files(also) | {
        f"{c.name}_{x}{x}.json": c.to_json() for m in cornered for x, c in m.cards.items() if x != "t"
    }

    progress("Simulating the corners", 0, 1)
    checked, monte_carlo = _simulate(kit, files, cornered, process, sigma, sampling)
    counts = [card.envelope.devices for card in checked if card.envelope]
    least = (checking.ENOUGH if limits else checking.least_fraction(sigma, min(counts))) if counts else None
    notes = remarks + missing_from(kit)
    for name in (name for name in START_UP_FILES if out is not None and _is_users_own(Path(out, name))):
        files[f"{name}.mosverify"] = files.pop(name)
        notes.append(f"Your own {name} was kept. Add the lines of {name}.mosverify to it.")
    outcome = Corners(
        list(kit.sections),
        basis,
        limits,
        least,
        checked,
        origin,
        variation.correlations(variations),
        monte_carlo,
        notes,
    )
    checks = [*checking.judged(outcome), *data_checks(dataset, filter(None, groups))]
    return conclude("corners", outcome, checks, report(outcome), out, files)


def _n_first(cards: Sequence[Card]) -> list[Card]:
    if sorted(card.polarity for card in cards) not in (["n"], ["p"], ["n", "p"]):
        raise InputError("Give --params once, or twice for one n-channel and one p-channel card.")
    if len({card.name.lower() for card in cards}) < len(cards):
        raise InputError(f'Both cards are named {cards[0].name}. Change "name" in one of the parameter files.')
    return sorted(cards, key=lambda card: card.polarity)


def _limits(sigma: float, vth: float | None, idsat: float | None) -> Limits | None:
    if not 0 < sigma <= 10:
        raise InputError(f"--sigma is {sigma:g}. Give a number above 0, up to 10.")
    if vth is None and idsat is None:
        return None
    if not (vth and idsat and 0 < vth < 5 and 0 < idsat < 90):
        raise InputError("Stated limits need both --vth (in volts, above 0) and --idsat (in %, between 0 and 90).")
    return vth, idsat


def _other_dialects(names: Sequence[str]) -> list[str]:
    known = ["ngspice", *dialects.FILE_NAMES]
    for name in (name for name in names if name.lower() not in known):
        raise InputError(unknown("dialect", name, known))
    return [name for name in known[1:] if name in map(str.lower, names)]


def _is_users_own(path: Path) -> bool:
    return path.is_file() and b"Written by mosverify" not in read_bytes(path)


def _simulate(
    kit: Kit,
    files: Mapping[str, str | bytes],
    cornered: Sequence[CornerCards],
    process: Process | None,
    sigma: float,
    sampling: Sampling,
) -> tuple[list[CardCorners], list[spread.SpreadCheck]]:
    """The library is read back from its file, as a user's simulator would."""
    names, checked, subjects = [card.name for card in kit.cards], [], []
    with tempfile.TemporaryDirectory(prefix="mosverify-") as folder:
        publish(Path(folder), files)
        loaded = {
            section: load_devices(Library(Path(folder, LIBRARY), names[0], [section]), names)
            for section in kit.sections
        }
        for i, each in enumerate(cornered):
            fixed = {name: Ngspice(devices[i].spice) for name, devices in loaded.items() if not is_statistical(name)}
            checked.append(_checked(each, fixed, sigma))
            if "tt_mm" in loaded and each.variation.used:
                drawn = {section: of_section[i].at_random() for section, of_section in loaded.items()}
                subjects.append(spread.Subject(each.cards["t"], each.variation.used, drawn))
        for i, each in enumerate(cornered):
            if subjects and each.group and each.group.kept:
                sizes = [s.device.instance for s in each.group.kept]
                checked[i] = replace(checked[i], cloud=spread.cloud(subjects, i, sizes, process, sampling))
        return checked, spread.prove(subjects, process, sampling) if subjects else []


def _checked(cornered: CornerCards, spice: Mapping[str, Ngspice], sigma: float) -> CardCorners:
    card, group = cornered.cards["t"], cornered.group
    if "ss" not in spice:
        return CardCorners(card.name, card.polarity, {}, {}, [], None, group, cornered.variation)
    shifts, measured = checking.corner_shifts(card, spice), None
    if group and group.kept:
        allowed = None if cornered.mismatch is None else sigma * np.sqrt(cornered.mismatch)
        measured = envelope(group.kept, group.vdd, {name: spice[name] for name in ("tt", "ss", "ff")}, "tt", allowed)
    return CardCorners(
        name=card.name,
        polarity=card.polarity,
        moved=checking.moved_parameters(cornered.cards),
        shifts=shifts,
        order_faults=checking.order_faults(card, spice) + checking.skew_faults(card, shifts),
        envelope=measured,
        screening=group,
        variation=cornered.variation,
        physical_faults=cornered.physical_faults,
    )
