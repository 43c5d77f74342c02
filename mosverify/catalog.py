"""Models by name or by file, and parameter files by path."""

import importlib
import pkgutil
import re
from pathlib import Path

from mosverify import models
from mosverify.cards.card import Card, read_card
from mosverify.errors import InputError, unknown
from mosverify.models.base import Model


def model_names() -> list[str]:
    """A model is shipped when it has a recipe."""
    recipes = {path.stem for path in (Path(__file__).parent / "extract" / "recipes").glob("*.toml")}
    return sorted(module.name for module in pkgutil.iter_modules(models.__path__) if module.name in recipes)


def find_model(name: str, directory: Path = Path()) -> Model:
    """A shipped model, one of ngspice's own such as `level49`, or a `.va` or `.osdi` file as seen from `directory`."""
    if name.lower() in model_names():
        return importlib.import_module(f"mosverify.models.{name.lower()}").MODEL
    if level := re.fullmatch(r"level([1-9][0-9]?)", name.lower()):
        from mosverify.simulators.levels import ngspice_model

        return ngspice_model(int(level[1]))
    from mosverify.models import compiled

    if name.lower().endswith(compiled.SUFFIXES):
        return compiled.load(directory / name)
    raise InputError(f"{unknown('model', name, model_names())} Or name a .va or .osdi file, or a level like level49.")


def load_card(path: Path) -> Card:
    if path.suffix.lower() == ".toml":
        from mosverify.cards.process_file import read_process_file

        return read_process_file(path)
    return read_card(path, find_model)
