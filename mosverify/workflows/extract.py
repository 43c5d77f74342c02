"""`extract`: the main job."""

import hashlib
import importlib.metadata
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from mosverify import __version__
from mosverify.cards import render
from mosverify.cards.bins import Edges
from mosverify.cards.card import Card, check_name
from mosverify.cards.model_line import read_model_line
from mosverify.catalog import find_model, load_card
from mosverify.data.device import ReadOptions
from mosverify.data.screening.screen import Screen, Screening
from mosverify.errors import InputError, SimulatorError
from mosverify.extract.checkpoints import Checkpoints
from mosverify.extract.fitting import Fit, Method
from mosverify.extract.recipe import locate, read_recipe
from mosverify.extract.state import Overrides
from mosverify.files import read_bytes, validate
from mosverify.models.base import Model, Values
from mosverify.progress import Progress, quiet
from mosverify.report import extraction as pages
from mosverify.simulators.session import abilities
from mosverify.transistor import Polarity
from mosverify.verify.assessment import Assessment, assess
from mosverify.workflows.evaluate import Evaluation
from mosverify.workflows.render import left_over
from mosverify.workflows.result import PathLike, Result, check_folder, conclude
from mosverify.workflows.sources import Data, Simulated, by_die, check_oxide, read_data, screen_each
from mosverify.workflows.supplements import read_noise, supplement


@dataclass(frozen=True)
class Extraction:
    model: str
    cards: list[Assessment]
    """One for each polarity in the data, then those of single dies."""
    notes: list[str]
    supplements: Mapping[str, Any] = field(default_factory=dict)


def extract(
    data: Data,
    out: PathLike | None = None,
    *,
    model: PathLike,
    name: str,
    recipe: PathLike | None = None,
    tox: float | None = None,
    start: PathLike | None = None,
    repeat: int | None = None,
    overrides: Overrides | None = None,
    bin_l: Sequence[float] = (),
    bin_w: Sequence[float] = (),
    die: str | None = None,
    each_die: bool = False,
    noise: Sequence[PathLike] = (),
    reading: ReadOptions | None = None,
    screening: Screen | None = None,
    progress: Progress = quiet,
) -> Result[Extraction]:
    """Fit `model` to the data, write the card `name` into `out`, and verify it in ngspice.

    Data of both polarities gives the cards NAME_n and NAME_p. `start` is a parameter file or SPICE card
    to refit. `bin_l` and `bin_w` are sizes at which to split the card into bins. If ngspice fails after
    the fit, everything is still written, and then `SimulatorError` is raised.
    """
    check_name(name)
    check_folder(out)
    check_oxide(tox)
    found = find_model(str(model))
    steps = read_recipe(locate(found, Path(recipe) if recipe else None), found, repeat)
    edges = validate(Edges, {"l": sorted(bin_l), "w": sorted(bin_w)}, "The bin edges")
    checkpoints = Checkpoints()
    method = Method(found, steps, tox, (overrides or Overrides()).spelt(found, steps), None, edges, checkpoints)
    osdi = abilities().osdi  # a missing simulator is named now, not after the fit

    progress("Reading", 0, 1)
    spectra = read_noise(found, [Path(path) for path in noise])
    if isinstance(data, Simulated) and {"op_vgs", "op_vds"} <= (facts := method.overrides.facts).keys():
        data = replace(data, through=(abs(facts["op_vgs"]), abs(facts["op_vds"])))
    dataset = read_data(data, reading, die)
    groups = screen_each(dataset, reading, screening)
    if osdi:  # likewise a missing compiler
        render.osdi_file(Card(name, found, "n", {}))
    fits, notes = _fit_all(name, groups, method, start, each_die, progress)
    added = supplement(name, fits, spectra)
    cards, files, inputs = [], dict(added.files), _hashes([*dataset.files, *map(Path, noise)])
    for i, fit in enumerate(added.fits):
        progress(f"Verifying {fit.card.name}", i, len(added.fits))
        fit = replace(fit, card=_with_provenance(fit.card, inputs))
        files |= render.files(fit.card, osdi) | _miniset_file(fit)
        cards.append(assess(fit))

    progress("Writing the report", 0, 1)
    notes = [*dataset.notes, *notes, *left_over(out, [card.name for card in cards], files)]
    report = pages.report(name, cards, notes, added.summary, added.sections)
    result = conclude("extract", Extraction(found.name, cards, notes, added.data), report, out, files)
    checkpoints.clear()
    for card in cards:
        if card.simulator_error:
            raise SimulatorError(card.simulator_error + (f" The fit is saved in {out}, not verified." if out else ""))
    return result


def _fit_all(
    name: str, groups: dict[str, Screening], method: Method, start: PathLike | None, each_die: bool, progress: Progress
) -> tuple[list[Fit], list[str]]:
    """The pooled fit of each polarity, then each die's. A part without usable devices does not stop the rest."""
    if each_die and not by_die([s.device for group in groups.values() for s in group.specimens]):
        raise InputError("The data names no dies. Leave out --by-die.")
    pooled, single, notes = [], [], []
    for ending, screened in groups.items():
        if not screened.kept and any(group.kept for group in groups.values()):
            notes.append(f"{name}{ending} was not fitted: screening left no device ({screened.reasons}).")
            continue
        own = replace(method, start=_start(Path(start), method.model, screened.polarity) if start else None)
        card_name = name + ending
        pooled.append(own.fit(card_name, screened, progress))
        dies = by_die([s.device for s in screened.specimens]) if each_die else {}
        for die, devices in dies.items():
            part = replace(screened, specimens=tuple(s for s in screened.specimens if s.device in devices))
            suffix = re.sub(r"[^A-Za-z0-9]", "_", die.replace("-", "m"))
            try:
                single.append(replace(own.fit(f"{card_name}_die_{suffix}", part, progress), die=die))
            except InputError as error:
                notes.append(f"Die {die} gave no {screened.polarity}-channel card. {error}")
    return pooled + single, notes


def _start(path: Path, model: Model, polarity: Polarity) -> Values:
    if path.suffix.lower() not in (".json", ".toml"):
        return read_model_line(path, model, polarity)
    card = load_card(path)
    if (card.model.parameters.keys(), card.polarity) != (model.parameters.keys(), polarity):
        raise InputError(
            f"{path} is a {card.polarity}-channel card of {card.model.title}, so it cannot start a "
            f"{polarity}-channel fit of {model.title}. Check --model and --polarity."
        )
    return card.values


def _hashes(files: Sequence[Path]) -> dict[str, str]:
    """By name, without the folders that all files share: those belong to one machine."""
    shared = os.path.commonpath([file.resolve().parent for file in files] or [Path()])
    return {f.resolve().relative_to(shared).as_posix(): hashlib.sha256(read_bytes(f)).hexdigest() for f in files}


def _with_provenance(card: Card, inputs: dict[str, str]) -> Card:
    versions = {"mosverify": __version__} | {name: importlib.metadata.version(name) for name in ("lmfit", "numpy")}
    return replace(card, provenance=card.provenance.model_copy(update={"inputs": inputs, "versions": versions}))


def _miniset_file(fit: Fit) -> dict[str, str]:
    sizes, table = fit.minisets()
    columns = {"w": sizes.w, "l": sizes.l, "temp": sizes.temp, **table}
    return {f"{fit.card.name}_minisets.csv": Evaluation(columns).to_csv()} if table else {}
