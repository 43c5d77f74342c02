"""Progress bars and results on a terminal."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NoReturn

import rich.box
import rich.progress
import rich.table
import typer
from rich.console import Console
from rich.text import Text

from mosverify.report.document import Cell, Mark, Table, cell_text

if TYPE_CHECKING:
    from mosverify.progress import Progress
    from mosverify.workflows.result import Result

_MAX_ROWS = 25
_SECONDS_A_LINE = 30


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Shown on standard error: a bar on a terminal, and elsewhere a line now and then."""
    console = Console(stderr=True)
    if not console.is_terminal:
        yield _progress_lines()
        return
    columns = (
        rich.progress.TextColumn("{task.description}", markup=False),
        rich.progress.BarColumn(),
        rich.progress.MofNCompleteColumn(),
        rich.progress.TimeElapsedColumn(),
    )
    with rich.progress.Progress(*columns, console=console, transient=True) as bar:
        line = bar.add_task("Starting", total=None)
        yield lambda task, done, total: bar.update(line, description=printable(task), completed=done, total=total)


def _progress_lines() -> Progress:
    last = time.monotonic()

    def progress(task: str, done: int, total: int) -> None:
        nonlocal last
        if time.monotonic() - last > _SECONDS_A_LINE:
            last = time.monotonic()
            print(printable(f"{task}: {done} of {total}"), file=sys.stderr, flush=True)

    return progress


def show(result: Result[Any], failure_status: int = 1) -> NoReturn:
    """Print the report's summary and then the verdict, and exit with its status."""
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 160
    for block in result.report.summary:
        if isinstance(block, Table):
            console.print(_table(block), "")
        elif isinstance(block, str):
            console.print(printable(block), soft_wrap=True)
    verdict = result.verdict
    for check in verdict.checks:
        heading = Text(printable(check.heading), "bold green" if check.passed else "bold red")
        console.print(Text.assemble(heading, printable(verdict.line_of(check))), soft_wrap=True)
        for remark in check.remarks:
            console.print(printable(f"  {remark}"), soft_wrap=True)
    for page in result.files:
        if page.name == "report.html":
            console.print(printable(f"Report: {page}"), soft_wrap=True)
    colour = "green" if verdict.status == "PASSED" else "yellow" if verdict.passed else "red"
    status = Text(f"{verdict.status}: ", f"bold {colour}")
    console.print(Text.assemble(status, printable(verdict.conclusion)), soft_wrap=True)
    raise typer.Exit(0 if verdict.passed else failure_status)


def _table(table: Table) -> rich.table.Table:
    hidden = len(table.rows) - _MAX_ROWS
    drawn = rich.table.Table(
        title=Text(printable(table.title), "bold"),
        caption=f"{hidden} more rows are in the report." if hidden > 0 else None,
        title_justify="left",
        caption_justify="left",
        box=rich.box.SIMPLE_HEAD,
        show_edge=False,
        min_width=len(table.title),
    )
    for i, name in enumerate(table.columns):
        numeric = any(isinstance(row[i], int | float) for row in table.rows)
        drawn.add_column(_cell(name), justify="right" if numeric else "left", overflow="fold")
    for row in table.rows[:_MAX_ROWS]:
        drawn.add_row(*map(_cell, row))
    return drawn


def _cell(cell: Cell) -> Text:
    return Text(printable(cell_text(cell)), ("green" if cell.good else "red") if isinstance(cell, Mark) else "")


def printable(text: str) -> str:
    """A name from a file must not send escape codes to the terminal."""
    return "".join(letter if letter.isprintable() or letter == "\n" else "?" for letter in text)
