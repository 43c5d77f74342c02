"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import shutil

import pytest
from support import ROOT, needs_osdi, run

from mosverify import workflows
from mosverify.catalog import find_model
from mosverify.extract.recipe import read_recipe
from mosverify.qa.specification import read_specification

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


@pytest.fixture
def folder(demo, tmp_path, monkeypatch):
    shutil.copytree(demo, tmp_path / "out")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@needs_osdi
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_examples_run(page, folder):
    names = {}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    assert names["workflows"] is workflows


@needs_osdi
@pytest.mark.parametrize("page", ["tutorial.md", "corners.md"])
def test_commands_pass(page, folder):
    lines = [line for block in blocks(ROOT / "docs" / page, "sh") for line in block.splitlines()]
    for line in lines[page == "tutorial.md" :]:  # its first line is the demo itself
        done = run(*shlex.split(line)[1:])
        assert done.returncode == 0, (line, done.stdout, done.stderr)


def test_example_files_read(tmp_path):
    for page in ("recipes", "corners"):
        (tmp_path / page).write_text(blocks(ROOT / "docs" / f"{page}.md", "toml")[0])
    assert read_recipe(tmp_path / "recipes", find_model("mm9")).stage[-1].title == "For analog use"
    assert read_specification(tmp_path / "corners").circuit["ring_frequency"].max == 300


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings]


def test_the_api_page_names_everything_public():
    text = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in workflows.__all__ if f"`{name}" not in text] == []
    assert [name for name in workflows.__all__ if not getattr(workflows, name).__doc__] == []
