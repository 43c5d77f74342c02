"""The manual's commands and examples run, its reference pages are current, and its links lead somewhere."""

import doctest
import inspect
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer
from support import ROOT, SHARED, needs_osdi, needs_shared

from mosverify import workflows
from mosverify.catalog import find_model
from mosverify.cli.main import app
from mosverify.extract.task.recipe import read_recipe
from mosverify.qa.acceptance.specification import read_specification

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(DOCS.glob("*.md"))]
CALLABLE = [name for name in workflows.__all__ if not name.endswith("Error")]


def blocks(page, language):
    return re.findall(rf"^(?<!-->\n)```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


@pytest.fixture
def folder(demo, tmp_path, monkeypatch):
    shutil.copytree(demo, tmp_path / "out")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def follow(page, folder):
    """Type a page's commands into one shell. Its `text` blocks must be among what they print, with ... for anything."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-e", "-c", "".join(blocks(page, "sh"))],
        cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True, timeout=900,
    )  # fmt: skip
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    for line in "".join(blocks(page, "text")).splitlines():
        assert re.search(".*".join(map(re.escape, line.split("..."))), " ".join(done.stdout.split())), line
    named = re.findall(r"`((?:out|reports|qa)/[\w/]+\.\w+)`", page.read_text())
    assert [name for name in named if not any(folder.rglob(name))] == []
    return done.stdout


@pytest.fixture
def checkout(tmp_path):
    for name in ("examples", "benchmarks/manifests"):
        shutil.copytree(ROOT / name, tmp_path / name)
    return tmp_path


@needs_osdi
@pytest.mark.parametrize("page", ["csv-to-card.md", "pdk-in-ci.md", "wafer.md"])
def test_a_task_runs_as_typed(page, checkout):
    follow(DOCS / page, checkout)


@needs_osdi
@needs_shared
def test_ihps_data_becomes_a_library(checkout):
    (checkout / "benchmarks" / "data").symlink_to(SHARED / "data")
    printed = follow(DOCS / "ihp-library.md", checkout)
    mean, sigma = (float(re.search(rf"{word}\(switching\) = (\S+)", printed)[1]) for word in ("mean", "stddev"))
    assert mean == pytest.approx(0.6, abs=0.03)  # a balanced inverter switches near half of 1.2 V
    assert 0.0058 < sigma < 0.011  # by hand, the stated mismatch alone gives 5.8 mV; with the process it is 8.3 mV


@needs_osdi
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_examples_run(page, folder):
    names = {}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    assert names["workflows"] is workflows


@needs_osdi
@pytest.mark.parametrize("name", CALLABLE)
def test_docstring_examples_run(name, folder):
    public = getattr(workflows, name)
    names = {"workflows": workflows, name: public}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(public), names, name, None, None)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert tried and not failed


@pytest.mark.parametrize("name", [name for name in CALLABLE if name.islower()])
def test_a_docstring_names_every_argument(name):
    function = getattr(workflows, name)
    heads = " ".join(re.findall(r"^(\w[\w, ]*)(?: : .*)?$", inspect.getdoc(function), re.M))
    assert set(inspect.signature(function).parameters) - set(re.findall(r"\w+", heads)) == set()


def test_every_command_in_the_manual_has_such_options():
    commands, seen = typer.main.get_command(app).commands, set()
    for page in PAGES:
        text = page.read_text().replace("\\\n", "")
        for line in re.findall(r"^[ -]*mosverify ([a-z]+(?: .*)? --?\w.*)$", text, re.M):
            name, *words = shlex.split(line, comments=True)
            known = {word for option in commands[name].params for word in option.opts + option.secondary_opts}
            assert {word for word in words if re.match("--?[a-z]", word)} <= known, (page.name, line)
            seen.add(name)
    assert {"extract", "corners", "check", "measure"} <= seen


def test_example_files_read(tmp_path):
    for page in ("recipes", "corners"):
        (tmp_path / page).write_text(blocks(DOCS / f"{page}.md", "toml")[0])
    assert read_recipe(tmp_path / "recipes", find_model("mm9")).stage[-1].title == "For analog use"
    assert read_specification(tmp_path / "corners").circuit["ring_frequency"].max == 300


def test_the_tasks_quote_their_files_truly():
    assert blocks(DOCS / "wafer.md", "toml") == [(ROOT / "examples/plan.toml").read_text()]
    for quoted, name in zip(blocks(DOCS / "csv-to-card.md", "csv"), ("t1_idvg", "manifest"), strict=True):
        assert quoted in (ROOT / f"examples/csv/{name}.csv").read_text()


def test_the_readme_quotes_the_benchmarks():
    figures = [re.findall(r"\| (\d+\.\d+) ", page.read_text()) for page in (ROOT / "README.md", DOCS / "benchmarks.md")]
    assert figures[0] and set(figures[0]) <= set(figures[1])


def test_the_reference_pages_are_current():
    pages = runpy.run_path(str(ROOT / "scripts/reference.py"))["pages"]()
    stale = [name for name, text in pages.items() if (DOCS / name).read_text() != text]
    assert stale == [], "Run python scripts/reference.py"


def test_the_architecture_page_has_the_layers_in_their_order():
    layers = re.search(r"^layers = \[(.*?)\]", (ROOT / "pyproject.toml").read_text(), re.M | re.S)[1]
    table = (DOCS / "architecture.md").read_text().partition("## Packages")[2].partition("\n## ")[0]
    assert re.findall(r"\w+", " ".join(re.findall(r"^\| (`.*?) \|", table, re.M))) == re.findall(r"\w+", layers)[::-1]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings]


def test_the_site_builds_without_a_warning(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    assert "Pelgrom" in (tmp_path / "search/search_index.json").read_text()
