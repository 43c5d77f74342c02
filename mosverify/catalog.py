"""Models by name, and parameter files by path."""

import importlib
import pkgutil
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
    if name.lower() not in model_names():
        raise InputError(unknown("model", name, model_names()))
    return importlib.import_module(f"mosverify.models.{name.lower()}").MODEL


def load_card(path: Path) -> Card:
    return read_card(path, find_model)
