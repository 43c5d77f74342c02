"""Options that always come together are declared once, as the arguments of a function."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, get_args


@dataclass(frozen=True)
class OptionGroup:
    """A command's argument of the type `Annotated[Any, OptionGroup(build)]` gets what `build` makes of its options."""

    build: Callable[..., Any]


def expanded(command: Callable[..., Any]) -> Callable[..., Any]:
    """The command as typer needs it, with the options of each group in the place of the group's argument."""
    groups, parameters = {}, list[inspect.Parameter]()
    for name, parameter in inspect.signature(command).parameters.items():
        group = next((mark for mark in get_args(parameter.annotation) if isinstance(mark, OptionGroup)), None)
        if group:
            groups[name] = expanded(group.build)
        parameters += inspect.signature(groups[name]).parameters.values() if group else [parameter]

    @functools.wraps(command)
    def run(**given: Any) -> Any:
        for name, build in groups.items():
            given[name] = build(**{option: given.pop(option) for option in inspect.signature(build).parameters})
        return command(**given)

    run.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in parameters])  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in parameters}
    return run
