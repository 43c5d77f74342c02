"""A recipe: the TOML file that says what is fitted to which data, in which order."""

from collections.abc import Iterable, Iterator, Mapping
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Any, Literal

import pydantic

from mosverify.errors import InputError, unknown
from mosverify.extract.solver.minimizer import MinimizerName
from mosverify.files import Strict, read_toml, validate
from mosverify.models.base import Model
from mosverify.quantities.table import QUANTITIES

FORMAT = 1
SHIPPED = Path(__file__).parent.parent / "recipes"
_MAX_BASES = 16
_REGULARIZATION = pydantic.AliasChoices("regularization", "pull")  # the second is its older name

Formula = float | str
"""A number, or an expression in the facts of the data."""


class Setting(Strict):
    """How one parameter is fitted."""

    start: Formula | None = None
    scale: Formula | None = None
    """A large but plausible change."""
    min: Formula | None = None
    max: Formula | None = None
    log: bool = False
    sets: list[str] = []
    """Makes this a variable of the recipe, whose value goes to these parameters of the model."""


class Step(Strict):
    title: str
    action: str = "fit"
    needs: Formula = 1.0
    devices: Formula = 1.0
    points: Formula = 1.0
    targets: dict[str, pydantic.PositiveFloat] = {}
    parameters: list[str] = []
    match: list[str] = []
    """For a `rules` step: the miniset parameters that the card must reproduce."""
    values: dict[str, Formula] = {}
    iterations: int = pydantic.Field(default=30, ge=1, le=10_000)
    tolerance: pydantic.PositiveFloat = 1e-3
    """The fit ends when an iteration gains less than this share of the error."""
    points_per_device: pydantic.PositiveInt | None = None
    minimizer: MinimizerName | None = None
    scatter: bool = False
    """Give each measured structure offsets of its own, which stay out of the card."""
    size_terms: list[str] = []
    """With `scatter`: the parameters that go back to their start, for good, unless the data carries them."""
    unmeasured: list[str] = []
    """For a `physical` step: parameters that the rules may move although `needs` finds no data for them."""
    regularization: Formula | None = pydantic.Field(default=None, validation_alias=_REGULARIZATION)
    """In place of the recipe's. It may use `error`: the step's weighted error at its start."""

    def weighted(self, errors: Mapping[str, float]) -> float:
        """The sum of errors by target, each in its target's unit."""
        return sum(self.targets[t] * x / (100 if QUANTITIES[t].unit == "%" else 1) for t, x in errors.items())


class Stage(Strict):
    title: str
    each_device: bool = False
    from_scratch: bool = False
    """Skipped when the fit starts from an existing card."""
    leakage: bool = False
    """It fits junctions, leakage or noise, and leaves the channel as it is. Cross-validation passes over it."""
    repeat: int = pydantic.Field(default=1, ge=1, le=100)
    step: list[Step]


class Recipe(Strict):
    format: Literal[1]
    title: str
    repeat: int = pydantic.Field(default=1, ge=1, le=100)
    regularization: pydantic.NonNegativeFloat = pydantic.Field(default=1e-5, validation_alias=_REGULARIZATION)
    """The error that it costs to move a parameter one `scale` from its start."""
    minimizer: MinimizerName = "lmfit"
    facts: dict[str, Formula] = {}
    lists: dict[str, list[str]] = {}
    needs: dict[str, list[str]] = {}
    """For each condition on the process facts, the parameters that no step fits without it. `*` is a wildcard."""
    parameters: dict[str, Setting] = {}
    miniset: dict[str, Setting] = {}
    stage: list[Stage]

    def expand(self, names: Iterable[str]) -> list[str]:
        """With each "@list" replaced by its members."""
        for name in names:
            if name.startswith("@") and name[1:] not in self.lists:
                raise InputError(unknown("list", name[1:], self.lists))
        return list(dict.fromkeys(n for name in names for n in (self.lists[name[1:]] if name[:1] == "@" else [name])))

    def spelling(self, model: Model, name: str) -> str:
        """The proper spelling of a variable of this recipe, or of a parameter of the model."""
        return name if self.parameters.get(name, Setting()).sets else model.spelling(name)

    def sequence(self, from_scratch: bool) -> Iterator[tuple[Stage, Step, str]]:
        """Every step to run, with its title. A second round starts from the first one's card."""
        for lap in range(self.repeat):
            for stage in self.stage:
                if stage.from_scratch and (lap or not from_scratch):
                    continue
                for turn in range(stage.repeat):
                    suffix = (f", pass {turn + 1}" if stage.repeat > 1 else "") + (f", round {lap + 1}" if lap else "")
                    for step in stage.step:
                        yield stage, step, step.title + suffix


def locate(model: Model, recipe: Path | None) -> Path:
    if recipe is not None:
        return _file_or_shipped(str(recipe), Path())
    if not (shipped := SHIPPED / f"{model.name}.toml").is_file():
        raise InputError(f"{model.title} has no shipped recipe. Write one, and pass it with --recipe.")
    return shipped


def _file_or_shipped(name: str, folder: Path) -> Path:
    shipped = {path.stem: path for path in SHIPPED.glob("*.toml")}
    return folder / name if (folder / name).is_file() else shipped.get(name, folder / name)


def _with_base(path: Path, extending: tuple[Path, ...] = ()) -> dict[str, Any]:
    """The file's content laid over that of the recipe, or list of recipes, which it `extends`."""
    content, merged = read_toml(path), dict[str, Any]()
    if "pull" in content and "regularization" not in content:  # so that it replaces the base's value
        content["regularization"] = content.pop("pull")
    bases = content.pop("extends", [])
    for name in bases if isinstance(bases, list) else [bases]:
        base_path = _file_or_shipped(str(name), path.parent)
        if base_path.resolve() in (*extending, path.resolve()) or len(extending) >= _MAX_BASES:
            raise InputError(f"{path} extends itself, or lies over {_MAX_BASES} recipes deep. Remove an `extends`.")
        merged = _laid_over(merged, _with_base(base_path, (*extending, path.resolve())))
        validate(Recipe, merged, base_path, FORMAT)
    return _laid_over(merged, content)


def _laid_over(base: dict[str, Any], content: dict[str, Any]) -> dict[str, Any]:
    """Tables are merged, and the base's stages come first."""
    merged = base | content
    for key, value in content.items():
        if isinstance(value, dict | list) and type(value) is type(base.get(key)):
            merged[key] = base[key] | value if isinstance(value, dict) else base[key] + value
    return merged


def read_recipe(path: Path, model: Model, repeat: int | None = None) -> Recipe:
    """The recipe, with card parameters under the model's own spellings."""
    recipe = validate(Recipe, _with_base(path) | ({} if repeat is None else {"repeat": repeat}), path, FORMAT)
    spelt = partial(recipe.spelling, model)

    def checked(step: Step, stage: Stage) -> Step:
        for target in step.targets:
            if target not in QUANTITIES:
                raise InputError(unknown("target", target, QUANTITIES))
        if step.action in ("fit", "check", "physical") and not step.targets:
            raise InputError(f'The step "{step.title}" has no targets. Add, for instance, targets = {{ id = 1 }}.')
        name = str if stage.each_device else spelt
        parameters = list(dict.fromkeys(map(name, recipe.expand(step.parameters))))
        if step.size_terms and not step.scatter:
            raise InputError(
                f'The step "{step.title}" has size_terms, which are judged against scatter. Add scatter = true.'
            )
        if step.scatter and (stage.each_device or step.action not in ("fit", "physical")):
            raise InputError(f'The step "{step.title}" does not fit the card, so it has no use for scatter. Remove it.')
        terms = [p for p in parameters if any(fnmatchcase(p, term) for term in recipe.expand(step.size_terms))]
        values = {name(key): formula for key, formula in step.values.items()}
        return step.model_copy(
            update={
                "parameters": parameters,
                "values": values,
                "size_terms": terms,
                "unmeasured": list(map(name, recipe.expand(step.unmeasured))),
                "match": recipe.expand(step.match),
            }
        )

    try:
        stages = [s.model_copy(update={"step": [checked(step, s) for step in s.step]}) for s in recipe.stage]
        parameters = {
            spelt(name): setting.model_copy(update={"sets": [model.spelling(tied) for tied in setting.sets]})
            for name, setting in recipe.parameters.items()
        }
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return recipe.model_copy(update={"stage": stages, "parameters": parameters})
