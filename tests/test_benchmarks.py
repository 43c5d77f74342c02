"""The script that lays out the benchmarks' data, on made-up clones, and the table of held-out errors."""

import json
import os
import subprocess
import sys

import pytest
from support import ROOT

SOURCES = """
[[repository]]
url = "https://example.invalid/lab/wafers"
commit = "{commit}"
folder = [{{ into = "measured/n", list = "n", under = "meas", all_sizes = "n~*.mdm" }}]

[[repository]]
url = "https://example.invalid/lab/models"
commit = "HEAD"
folder = []
"""
PUBLISHED = {
    "meas/a/n~w1 (µ).mdm": "one\r\n",
    "meas/a/n~w2.mdm": "an older copy",
    "meas/b/n~w2.mdm": "two",
    "meas/b/n~w3.mdm": "three",
    "meas/b/n~w3.png": "a picture",
    "meas/b/p~w1.mdm": "another family",
    "other/n~w4.mdm": "not below meas",
}


def git(clone, *arguments):
    command = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "core.autocrlf=false"]
    return subprocess.run([*command, *arguments], cwd=clone, check=True, capture_output=True, text=True).stdout.strip()


def script(name, *arguments, **environment):
    command = [sys.executable, ROOT / "benchmarks" / name, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, env=os.environ | environment)


@pytest.fixture
def place(tmp_path):
    """A clone whose checkout has moved on from the named commit, and a list of two of its three sizes."""
    clone = tmp_path / "clones" / "wafers"
    for name, text in PUBLISHED.items():
        (clone / name).parent.mkdir(parents=True, exist_ok=True)
        (clone / name).write_bytes(text.encode())
    git(clone, "init")
    git(clone, "add", ".")
    git(clone, "commit", "-m", "Publish")
    (tmp_path / "sources.toml").write_text(SOURCES.format(commit=git(clone, "rev-parse", "--short", "HEAD")))
    (tmp_path / "lists").mkdir()
    lines = [
        f"{git(clone, 'hash-object', path)[:8]} {path[7:]}\n" for path in ("meas/a/n~w1 (µ).mdm", "meas/b/n~w2.mdm")
    ]
    (tmp_path / "lists" / "n.txt").write_text("".join(lines))
    git(clone, "rm", "-r", "meas")
    git(clone, "commit", "-m", "Withdraw")
    return tmp_path


def lay_out(place, *more):
    done = script("lay_out.py", place / "clones", "-o", place / "data", "--sources", place / "sources.toml", *more)
    return done, {file.name: file.read_bytes().decode() for file in place.glob("data/measured/n/*")}


def test_the_listed_sizes_come_from_the_named_commit(place):
    listed = {"n~w1 (µ).mdm": "one\r\n", "n~w2.mdm": "two"}
    assert lay_out(place, "--all-sizes")[1] == listed | {"n~w3.mdm": "three"}
    done, files = lay_out(place)
    assert (done.returncode, files) == (0, listed)
    assert "differs" not in done.stdout
    assert "git clone --no-checkout https://example.invalid/lab/models" in done.stdout


def test_a_changed_file_is_named_and_a_missing_one_stops_it(place):
    (place / "lists" / "n.txt").write_text("00000000 n~w3.mdm\n")
    assert "n~w3.mdm differs" in lay_out(place)[0].stdout
    (place / "lists" / "n.txt").write_text("00000000 n~w4.mdm\n")
    done, files = lay_out(place)
    assert done.returncode == 1 and "has no n~w4.mdm below meas" in done.stderr
    assert files == {"n~w3.mdm": "three"}


def test_someone_elses_folder_is_left_alone(place):
    (place / "data/measured/n").mkdir(parents=True)
    (place / "data/measured/n/mine.mdm").write_text("mine")
    done, files = lay_out(place)
    assert (done.returncode, files) == (1, {"mine.mdm": "mine"})


def test_the_foundry_is_compared_on_the_held_out_devices_that_it_covers(tmp_path):
    def save(card, errors):
        rows = [
            {"name": name, "w": 1, "l": 1, "temp": 27, "ran": bool(x)} | dict.fromkeys(("id", "sub", "gm", "gds"), x)
            for name, x in errors.items()
        ]
        (tmp_path / f"{card}_sky130_nfet_5v.json").write_text(json.dumps({"devices": rows}))

    save("psp", {"a": 2, "b": 8, "uncovered": 20})
    save("foundry", {"a": 6, "b": 7, "uncovered": None, "never held out": 99})
    (tmp_path / "measured").mkdir()
    done = script("held_out.py", "sky130_nfet_5v", "--model", "psp", "--keep", tmp_path, MOSVERIFY_DATA=str(tmp_path))
    rows = [[cell.strip() for cell in line.split("|")] for line in done.stdout.splitlines()[-3:]]
    assert [(*row[2:5], row[8]) for row in rows] == [
        ("foundry's", "2", "6.50 (6.50)", ""),
        ("psp", "2", "5.00 (5.00)", "1"),
        ("psp", "3", "10.0 (8.00)", ""),
    ]
