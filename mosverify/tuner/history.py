"""The accepted steps of a tuning. Each is on disk before it counts, and all of them together are a recipe."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import tomli_w

from mosverify.cards.card import Card, checked_values
from mosverify.errors import InputError
from mosverify.extract.engine import run as engine
from mosverify.extract.engine.checkpoints import Checkpoints
from mosverify.extract.task.recipe import FORMAT, Recipe, Setting, Stage, Step
from mosverify.extract.task.state import FitTask, State, StepRecord
from mosverify.files import Strict, publish, read_json, validate
from mosverify.progress import quiet

STEPS_FILE, START_FILE, RECIPE_FILE = "steps.json", "start.json", "recipe.toml"
_TITLE = "Tuned by hand"
_LAST = Step(title="Errors after tuning", action="check", targets={"id": 1, "sub": 1, "gm": 1, "gds": 1})


class Accepted(Strict):
    """A step with its outcome, as `steps.json` stores it."""

    step: Step
    settings: dict[str, Setting]
    """The scale and bounds of the parameters that it fitted."""
    values: dict[str, float]
    anchors: dict[str, float]
    """What it changed of the engine's `State`."""


class _StepsFile(Strict):
    format: Literal[1]
    start: str
    """SHA-256 of the start card."""
    steps: list[Accepted]


class _InMemory(Checkpoints):
    """Lets the engine go on from a state, so that it runs only the newest step."""

    def __init__(self, state: State) -> None:
        self.state = state

    def restore(self, job: FitTask) -> State:
        return self.state

    def save(self, job: FitTask, state: State) -> None:
        pass


class History:
    """It takes up the steps that `folder` holds from an earlier tuning of the same card."""

    def __init__(self, start: Card, task: FitTask, folder: Path) -> None:
        self.start, self.task, self.folder = start, task, folder
        described = json.dumps([start.model.name, start.polarity, sorted(start.values.items())])
        self._digest = hashlib.sha256(described.encode()).hexdigest()
        self.steps = self._stored()
        self.undone: list[Accepted] = []

    def _stored(self) -> list[Accepted]:
        path = self.folder / STEPS_FILE
        if not path.exists():
            return []
        stored = validate(_StepsFile, read_json(path), path)
        if stored.start != self._digest:
            raise InputError(f"{path} holds the steps of tuning another card. Choose another folder, or move the file.")
        for accepted in stored.steps:
            checked_values(self.start.model, accepted.values, path)
        return stored.steps

    def state(self) -> State:
        """Where the engine stands after the steps."""
        state = self.task.initial_state()
        for accepted in self.steps:
            state.values |= accepted.values
            state.anchors |= accepted.anchors
            state.records.append(StepRecord(_TITLE, accepted.step.title))
        return state

    @property
    def card(self) -> Card:
        return replace(self.start, values=self.state().values)

    def run(self, step: Step, settings: Mapping[str, Setting]) -> tuple[Accepted, StepRecord]:
        """What the engine makes of one more step. It counts once it is given to `accept`."""
        before, trial = self.state(), Accepted(step=step, settings=dict(settings), values={}, anchors={})
        task = replace(self.task, recipe=_recipe([*self.steps, trial]))
        after, _ = engine.run(task, quiet, _InMemory(self.state()))
        changes = {name: _changed(getattr(before, name), getattr(after, name)) for name in ("values", "anchors")}
        return trial.model_copy(update=changes), after.records[-1]

    def accept(self, step: Accepted) -> None:
        self._store([*self.steps, step])
        self.undone.clear()

    def undo(self) -> None:
        last = self.steps[-1:]
        self._store(self.steps[:-1])
        self.undone += last

    def redo(self) -> None:
        self._store([*self.steps, *self.undone[-1:]])
        del self.undone[-1:]

    def _store(self, steps: list[Accepted]) -> None:
        if (self.folder / STEPS_FILE).exists() and self._stored() != self.steps:
            raise InputError(f"Another `tune` has written to {self.folder}. Start this one again to take up its steps.")
        content = _StepsFile(format=1, start=self._digest, steps=steps).model_dump_json(indent=1, exclude_defaults=True)
        publish(self.folder, {STEPS_FILE: content + "\n"})
        self.steps = steps

    def files(self, command: str) -> dict[str, str]:
        """The start card and the recipe, which names the `command` that replays it."""
        recipe = _recipe(self.steps, _LAST).model_dump(exclude_defaults=True)
        comment = "".join(letter if letter.isprintable() else "?" for letter in command)
        return {START_FILE: self.start.to_json(), RECIPE_FILE: f"# Replay: {comment}\n{tomli_w.dumps(recipe)}"}


def _recipe(steps: list[Accepted], *more: Step) -> Recipe:
    settings = {name: setting for accepted in steps for name, setting in accepted.settings.items()}
    stage = Stage(title=_TITLE, step=[*(accepted.step for accepted in steps), *more])
    content: dict[str, Any] = {"format": FORMAT, "title": _TITLE, "parameters": settings, "stage": [stage]}
    return Recipe(**content)


def _changed(before: Mapping[str, float], after: Mapping[str, float]) -> dict[str, float]:
    return {name: float(value) for name, value in after.items() if value != before.get(name)}
