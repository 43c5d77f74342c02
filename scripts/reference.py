"""Write docs/commands.md and docs/python.md from the program's options and the public docstrings."""

import inspect
import re
import textwrap
from pathlib import Path
from typing import Any

import typer

from mosverify import workflows
from mosverify.cli.main import app

DOCS = Path(__file__).resolve().parents[1] / "docs"
NOTICE = "<!-- Written by scripts/reference.py. Edit the code, and run that again. -->"


def plain(text: str) -> str:
    """As one line of Markdown, with nothing outside backticks taken for markup."""
    return re.sub(r"(`[^`]*`)|([*|<])", lambda found: found[1] or f"&#{ord(found[2])};", " ".join(text.split()))


def option_row(option: Any) -> str:
    if option.param_type_name == "argument":
        name = option.metavar or option.name.upper()
    else:
        name = ", ".join(sorted(option.opts + option.secondary_opts, key=len))
        name += "" if option.is_flag else f" {option.metavar or 'VALUE'}"
    default = "" if option.default in (None, "") or isinstance(option.default, bool) else f" Default: {option.default}."
    name = "<code>" + plain(name) + "</code>" if "|" in name else f"`{name}`"
    return f"| {name} | {plain(option.help or '')}{' Required.' if option.required else default} |"


def command_section(name: str, command: Any) -> str:
    about, _, examples = command.help.replace("\b\n", "").partition("\n\nExample:\n")
    rows = "\n".join(option_row(option) for option in command.params if not option.hidden)
    table = f"\n\n| Argument | Meaning |\n|---|---|\n{rows}" if rows else ""
    return f"## {name}\n\n{plain(about)}\n\n```sh\n{textwrap.dedent(examples)}\n```{table}"


def docstring_part(heading: str, body: str) -> str:
    """One section of a docstring in numpy's style."""
    if heading == "Examples":
        return f"```pycon\n{body}\n```"
    entries = re.findall(r"^(\S.*)((?:\n .*)*)", body, re.M)
    lines = []
    for head, text in entries:
        name, _, kind = head.partition(" : ")
        lines.append(f"- `{name}`{f' ({plain(kind)})' * bool(kind)}{f': {plain(text)}' * bool(text)}")
    return f"**{heading}**\n\n" + "\n".join(lines)


def signature(name: str, function: Any) -> str:
    arguments = [own.replace(annotation=own.empty) for own in inspect.signature(function).parameters.values()]
    text = re.sub(r"<function (\w+) at \w+>", r"\1", f"{name}{inspect.Signature(arguments)}")
    return f"```\n{textwrap.fill(text, 88, subsequent_indent='    ')}\n```"


def python_section(name: str, public: Any) -> str:
    about, *rest = re.split(r"\n\n(\w+)\n-+\n", inspect.getdoc(public) or "")
    call = [signature(name, public)] if inspect.isfunction(public) else []
    parts = [f"## {name}", *call, *map(plain, about.split("\n\n"))]
    return "\n\n".join([*parts, *map(docstring_part, rest[::2], rest[1::2])])


def index(names: list[str]) -> str:
    return " · ".join(f"[{name}](#{name.lower()})" for name in names)


def pages() -> dict[str, str]:
    commands = typer.main.get_command(app).commands
    names = sorted(workflows.__all__, key=lambda name: (name[0].isupper(), name.endswith("Error"), name))
    parts = {
        "commands.md": [
            "# Commands",
            "`mosverify COMMAND --help` prints the same. Sizes and other quantities take suffixes, as in `0.35u` or "
            "`7.5n`. All commands share one [exit status](api.md#exit-status).",
            index(list(commands)),
            *(command_section(name, command) for name, command in commands.items()),
        ],
        "python.md": [
            "# Python reference",
            "These are the names in `mosverify.workflows`; [Scripts and stored files](api.md) introduces them. The "
            "examples run after `from mosverify import workflows`, where `mosverify demo -o out` has been run.",
            index(names),
            *(python_section(name, getattr(workflows, name)) for name in names),
        ],
    }
    return {name: "\n\n".join([title, NOTICE, *rest]) + "\n" for name, (title, *rest) in parts.items()}


if __name__ == "__main__":
    for file, content in pages().items():
        (DOCS / file).write_text(content, encoding="utf-8")
