"""The `mosverify` program. Command modules import their workflow when run, so `--help` is quick."""

import importlib
import inspect
import io
import os
import pkgutil
import signal
import sys
import tempfile
import traceback
from collections import Counter
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperCommand

from mosverify import __version__
from mosverify.cli import commands
from mosverify.cli.option_groups import expanded
from mosverify.errors import MosverifyError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"mosverify {__version__}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """From MOSFET measurements to a verified model card. Start with: mosverify demo -o out

    Exit status: 0 passed, 1 a check failed, 2 bad input or missing set-up, 3 a fault in mosverify.
    """


class _Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Left to itself, typer lets the last of two values win without a word."""
        given = Counter(self.make_parser(ctx).parse_args(args=list(args))[2])
        for option, count in given.items():
            if count > 1 and not (option.multiple or getattr(option, "is_flag", False)):
                ctx.fail(f"{option.opts[0]} is given {count} times, and takes one value. Keep one.")
        return super().parse_args(ctx, args)


for _module in pkgutil.iter_modules(commands.__path__):
    _command = getattr(importlib.import_module(f"{commands.__name__}.{_module.name}"), _module.name)
    # "\b" keeps the lines of an example as they are written.
    _help = (inspect.getdoc(_command) or "").replace("\n\nExample", "\n\n\b\nExample")
    app.command(cls=_Command, help=_help)(expanded(_command))


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are small; threads only compete
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal may lack µ and °
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # clean up as for Ctrl-C
    try:
        app(prog_name="mosverify")
    except MosverifyError as error:
        _leave(2, f"Error: {error}")
    except Exception as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        _leave(3, f"Internal error: this is a fault in mosverify, not a failed check ({cause}). {_saved_traceback()}")


def _leave(status: int, message: str) -> NoReturn:
    from mosverify.cli.printing import printable

    print(printable(message.expandtabs(4)), file=sys.stderr)
    sys.exit(status)


def _saved_traceback() -> str:
    """Where the traceback of the present exception is, or else the traceback itself."""
    text = f"mosverify {__version__}, Python {sys.version} on {sys.platform}\n{sys.argv}\n\n{traceback.format_exc()}"
    try:
        handle, path = tempfile.mkstemp(".txt", "mosverify-fault-")
        with os.fdopen(handle, "w", encoding="utf-8", errors="backslashreplace") as file:
            file.write(text)
    except OSError:
        return f"Please report it:\n{text}"
    return f"Please report it with the traceback in {path}"
