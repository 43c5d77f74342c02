import dataclasses
import os
import pkgutil
import subprocess
import sys

import pytest
from support import run
from typer.testing import CliRunner

from mosverify.cli import commands
from mosverify.cli.main import app
from mosverify.workflows import ReadOptions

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


def test_a_fault_of_ours_has_status_3_one_line_and_its_traceback_in_a_file(tmp_path):
    code = (
        "import sys; from mosverify import workflows; from mosverify.cli.main import main\n"
        "workflows.doctor = lambda out: {}['two\\nlines']\n"
        "sys.argv[1:] = ['doctor']; main()"
    )
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60, env=environment)
    (line,), (file,) = done.stderr.splitlines(), tmp_path.iterdir()
    assert done.returncode == 3 and "fault in mosverify" in line and line.endswith(str(file))
    assert "Traceback" in file.read_text() and "KeyError" in file.read_text()


def test_a_second_value_of_an_option_is_refused(tmp_path):
    done = run("compare", "data", "--lib", "a.lib", "--device", "nch", "--device", "pch", "-o", tmp_path)
    assert done.returncode == 2 and "--device is given 2 times" in done.stderr


@pytest.mark.parametrize("command", ["compare", "convert", "corners", "extract", "inspect", "plot", "tune"])
def test_every_command_that_reads_data_takes_every_reading_option(command):
    text = CliRunner().invoke(app, [command, "--help"]).output
    flags = [f"--{field.name.replace('_', '-')} " for field in dataclasses.fields(ReadOptions)]
    assert [flag for flag in flags if flag not in text] == []
