import pkgutil
import subprocess
import sys

import pytest
from support import run
from typer.testing import CliRunner

from mosverify.cli import commands
from mosverify.cli.main import app

COMMANDS = [module.name for module in pkgutil.iter_modules(commands.__path__)]


@pytest.mark.parametrize("command", COMMANDS)
def test_each_help_has_an_example_that_uses_only_real_options(command):
    text = CliRunner().invoke(app, [command, "--help"]).output
    example, options = text.partition("Example:")[2].split("Options:")
    assert f"mosverify {command}" in example
    assert [word for word in example.split() if word.startswith("--") and word.rstrip(".,)") not in options] == []


def test_help_imports_no_heavy_library():
    code = "import sys, mosverify.cli.main; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60).stdout.split()
    assert "typer" in loaded
    assert {"numpy", "matplotlib", "lmfit", "pydantic", "numba", "pyvisa"}.isdisjoint(loaded)


def test_an_ascii_terminal_gets_the_result(demo, tmp_path):
    done = run("inspect", demo / "data", "-o", tmp_path, env={"PYTHONIOENCODING": "ascii"})
    assert done.returncode == 0 and "PASSED" in done.stdout
