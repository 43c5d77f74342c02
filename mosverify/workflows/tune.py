"""`tune`."""

import dataclasses
import os
import shlex
import time
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from mosverify.cards.bins import Edges
from mosverify.cards.card import Card
from mosverify.catalog import load_card
from mosverify.data.device import ReadOptions
from mosverify.data.screening.screen import Screen, Screening, matches
from mosverify.errors import InputError
from mosverify.extract.engine.fitting import Method
from mosverify.extract.task.overrides import Overrides
from mosverify.extract.task.recipe import FORMAT, SHIPPED, Recipe, locate, read_recipe
from mosverify.extract.task.state import FitTask
from mosverify.files import publish, read_bytes
from mosverify.models.base import Compiled
from mosverify.report.curves import representatives
from mosverify.report.document import Report
from mosverify.transistor import Points
from mosverify.tuner.history import RECIPE_FILE, START_FILE, History
from mosverify.tuner.page import Page
from mosverify.tuner.server import serving
from mosverify.tuner.tuning import MAX_SHOWN, Tuning
from mosverify.workflows.extract import Extraction, extract
from mosverify.workflows.result import PathLike, Result, check_folder
from mosverify.workflows.sources import read_data, screen_each


def _until_interrupted(address: str) -> None:
    print(f"Open {address}\nEach step is kept as you make it. Ctrl-C stops the server.", flush=True)
    with suppress(KeyboardInterrupt):
        while True:
            time.sleep(3600)


def tune(
    params: PathLike,
    data: PathLike | Sequence[PathLike],
    out: PathLike,
    *,
    devices: Sequence[str] = (),
    recipe: PathLike | None = None,
    port: int = 0,
    reading: ReadOptions | None = None,
    screening: Screen | None = None,
    wait: Callable[[str], object] = _until_interrupted,
) -> Result[Extraction] | None:
    """Serve a page on loopback on which a card is adjusted with sliders and small fits.

    Parameters
    ----------
    params : path
        The parameter file to start from. It is never changed.
    data : path or list of paths
        Measurement files, or folders of them.
    out : path
        The folder for the steps, and for what Save writes: the output of `extract`, `start.json` and `recipe.toml`.
        The steps that it holds from an earlier call are taken up.
    devices : list of str, optional
        Names of the devices to show first, up to 8; `*` is a wildcard. By default, the extreme sizes and temperatures.
    recipe : path, optional
        The recipe that gives the sliders' groups and ranges. By default the model's shipped one.
    port : int, default 0
        The port on 127.0.0.1. With 0 the system chooses a free one.
    reading : ReadOptions, optional
    screening : Screen, optional
        As for `extract`.
    wait : function, optional
        It is given the page's address, and the server stops when it returns. By default it prints the address and
        waits for Ctrl-C.

    Returns
    -------
    Result or None
        That of the last Save, or None if there was none.

    Raises
    ------
    InputError
        For bad files, a card with bins, a port in use, or an `out` that holds `params` or another card's steps.

    Examples
    --------
    >>> workflows.tune("out/nch.json", "out/data", "tuned", wait=lambda address: print(address[:17]))
    http://127.0.0.1:
    """
    source, folder = Path(params), Path(out)
    files = [Path(path) for path in ([data] if isinstance(data, str | os.PathLike) else data)]
    check_folder(out)
    card = load_card(source)
    if folder.resolve() in (source.parent.resolve(), source.resolve().parent):
        raise InputError(f"Saving into {folder} would overwrite {source} and its report. Choose another folder.")
    if card.bins:
        raise InputError(
            f"{source} has bins, which `tune` cannot adjust. Tune a card without, then bin it with --start."
        )
    if reading and reading.polarity not in (None, card.polarity):
        raise InputError(f"{card.name} is {card.polarity}-channel. Leave out --polarity.")
    reading, user = replace(reading or ReadOptions(), polarity=card.polarity), screening or Screen()
    group = _devices_of(card, files, reading, user)
    shown, saved = _shown(group, devices), list[Result[Extraction]]()
    compiled = _compiled_model(card)
    model = str(folder / next(iter(compiled))) if compiled else card.model.name

    def save(history: History) -> Report:
        """By replaying the recipe, so that what is saved is what the recipe gives."""
        start, steps = folder / START_FILE, folder / RECIPE_FILE
        words = ["mosverify", "extract", *files, "--model", model, "--name", card.name, "--start", start]
        words += ["--recipe", steps, *_options(reading), *_options(user), "-o", "replayed"]
        publish(folder, {**history.files(shlex.join(map(str, words))), **compiled})
        saved.append(
            extract(
                files, folder, model=model, name=card.name, recipe=steps, start=start, reading=reading, screening=user
            )
        )
        if saved[-1].data.cards[0].fit.card.values != history.card.values:
            raise InputError(
                f"Saved in {folder}, but the fits came out otherwise than on this page: the data or the options have "
                "changed since they were made. See report.html there."
            )
        return saved[-1].report

    tuning = Tuning(card, _task(card, group, recipe), folder, save)
    with closing(tuning), serving(partial(Page, tuning, shown), port) as address:
        wait(address)
    return saved[-1] if saved else None


def _devices_of(card: Card, files: Sequence[Path], reading: ReadOptions, user: Screen) -> Screening:
    group, *others = screen_each(read_data(files, reading), reading, user).values()
    if others:
        raise InputError("The data holds devices of several types, such as depletion ones. Name the files of one type.")
    if not group.kept:
        raise InputError(f"Screening left no device to tune on ({group.reasons}). Overrule it with --keep.")
    card.check_sizes(Points.join([s.sweeps.points[0] for s in group.kept]))
    return group


def _shown(group: Screening, patterns: Sequence[str]) -> list[int]:
    for pattern in patterns:
        if not any(matches(s.device, [pattern]) for s in group.kept):
            raise InputError(f'No usable device matches "{pattern}". `mosverify inspect` lists their names.')
    chosen = [i for i, s in enumerate(group.kept) if matches(s.device, patterns)]
    if len(chosen) > MAX_SHOWN:
        raise InputError(f"{len(chosen)} devices match, and the page shows up to {MAX_SHOWN}. Narrow --device.")
    return chosen or representatives([s.sweeps for s in group.kept])


def _task(card: Card, group: Screening, recipe: PathLike | None) -> FitTask:
    """A user's own model may have no recipe."""
    if recipe or (SHIPPED / f"{card.model.name}.toml").is_file():
        steps = read_recipe(locate(card.model, Path(recipe) if recipe else None), card.model)
    else:
        steps = Recipe.model_validate({"format": FORMAT, "title": "", "stage": []})
    return Method(card.model, steps, None, Overrides(), card.values, Edges(), None).task(group)[0]


def _compiled_model(card: Card) -> dict[str, bytes]:
    """The file that the parameter file of a user's own model names, which must lie beside it."""
    name, form = card.model.reference(card.name), card.model.form
    return {name: read_bytes(form.osdi)} if isinstance(form, Compiled) and name.endswith(".osdi") else {}


def _options(settings: ReadOptions | Screen) -> list[str]:
    """As the command line spells them."""
    words = []
    for name, value in dataclasses.asdict(settings).items():
        flag = f"--{name.replace('_', '-')}"
        for each in value if isinstance(value, list | tuple) else [value]:
            words += [] if each is None or each is False else [flag] if each is True else [f"{flag}={each}"]
    return words
