"""A short summary in Markdown, for a pull request."""

import re
from collections.abc import Sequence

from mosverify.report.document import Cell, cell_text
from mosverify.verdict import Verdict

_MAX_ROWS = 20


def text(plain: str) -> str:
    """Names from a library must not become markup, links or mentions."""
    safe = "".join(letter if letter.isprintable() else " " for letter in plain)
    return re.sub(r"([\\`*_\[\]<>|~&#$])", r"\\\1", safe).replace("@", "@\u200b").replace("://", ":\u200b//")


def summary(
    title: str, verdict: Verdict, columns: Sequence[str], rows: Sequence[Sequence[Cell]], notes: Sequence[str]
) -> bytes:
    def line(cells: Sequence[Cell]) -> str:
        return "| " + " | ".join(text(cell_text(cell)) for cell in cells) + " |"

    parts = [f"### {text(title)}: {verdict.status}", text(verdict.text)]
    if rows:
        parts.append("\n".join([line(columns), "|---" * len(columns) + "|", *map(line, rows[:_MAX_ROWS])]))
    if len(rows) > _MAX_ROWS:
        parts.append(f"{len(rows) - _MAX_ROWS} more rows are in report.html.")
    return ("\n\n".join([*parts, *map(text, notes[:5])]) + "\n").encode()
