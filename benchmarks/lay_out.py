"""Lay out the benchmarks' data from clones of the public repositories that sources.toml names.

The files are read from each clone's history at the named commit, so it does not matter what is checked out.
A repository without a clone is passed over. Without any, the commands that clone them are printed.
"""

import argparse
import shutil
import subprocess
import sys
import tomllib
from collections import defaultdict
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath
from typing import Any

HERE = Path(__file__).resolve().parent
LAID_OUT = HERE / "data"
SKY130_DEVICES = {"nfet_01v8": "pm3", "nfet_g5v0d10v5": "corner", "pfet_g5v0d10v5": "corner"}
"""With the kind of file that defines each in one corner."""

Tree = dict[str, dict[str, str]]
"""For each file name, the paths that have it and their git hashes."""


def git(clone: Path, *arguments: str) -> bytes:
    done = subprocess.run(["git", "--git-dir", clone / ".git", *arguments], capture_output=True)
    if done.returncode:
        sys.exit(f"{clone}: {done.stderr.decode().strip()}\nIt must be a clone with its history: not --depth 1.")
    return done.stdout


def tree(clone: Path, commit: str, under: str) -> Tree:
    found: Tree = defaultdict(dict)
    for entry in git(clone, "ls-tree", "-r", "-z", "--full-tree", commit, "--", under).decode().split("\0")[:-1]:
        about, path = entry.split("\t", 1)
        found[PurePosixPath(path).name][path] = about.split()[2]
    return found


def choose(files: Tree, listed: dict[str, str], pattern: str | None) -> tuple[dict[str, str], list[str]]:
    """The git hash to write under each name, and the listed names whose content is not the one that was benchmarked."""
    more = [name for name in files if pattern and fnmatchcase(name, pattern)]
    chosen, changed = {}, []
    for name, start in (dict.fromkeys(more, "") | listed).items():
        hashes = [own for path, own in files[PurePosixPath(name).name].items() if f"/{path}".endswith(f"/{name}")]
        if not hashes:
            raise FileNotFoundError(name)
        same = [own for own in hashes if own.startswith(start)]
        chosen[name] = (same or hashes)[0]
        changed += [name] * (not same)
    return chosen, changed


def lay_out(clone: Path, commit: str, folder: dict[str, Any], lists: Path, out: Path, all_sizes: bool) -> None:
    lines = (lists / f"{folder['list']}.txt").read_text().splitlines()
    listed = {name: start for start, name in (line.split(" ", 1) for line in lines)}
    try:
        pattern = folder.get("all_sizes") if all_sizes else None
        chosen, changed = choose(tree(clone, commit, folder["under"]), listed, pattern)
    except FileNotFoundError as error:
        sys.exit(f"{clone} has no {error} below {folder['under']} at {commit}.")
    into = out / folder["into"]
    shutil.rmtree(into, ignore_errors=True)  # an earlier run may have had more sizes
    for name, own in chosen.items():
        (into / name).parent.mkdir(parents=True, exist_ok=True)
        (into / name).write_bytes(git(clone, "cat-file", "blob", own))
    print(f"{into}: {len(chosen)} files")
    for name in changed:
        print(f"  {name} differs from the file that the published figures were measured on.")


def sky130_library() -> str:
    """SKY130's own library loads every device of the process. This one loads three."""
    lines = ["* Three SKY130 transistors. Give sizes in microns, and run ngspice in its HSPICE mode."]
    for corner in ("tt", "ss", "ff"):
        lines += [f".lib {corner}", ".option scale=1.0u"]
        lines += [f".param sky130_fd_pr__{device}__dlc_rotweak=0" for device in SKY130_DEVICES]
        lines.append('.include "cells/lod.spice"')
        for device, kind in SKY130_DEVICES.items():
            parts = (f"{corner}.{kind}", "mismatch.corner")
            lines += [f'.include "cells/sky130_fd_pr__{device}__{part}.spice"' for part in parts]
        lines.append(f".endl {corner}")
    return "\n".join(lines) + "\n"


def claim(out: Path) -> None:
    """Folders in `out` get replaced, so it must be new or this script's own. The mark also keeps it out of git."""
    mark, text = out / ".gitignore", "# Laid out by benchmarks/lay_out.py\n*\n"
    if out.exists() and any(out.iterdir()) and not (mark.is_file() and mark.read_text() == text):
        sys.exit(f"{out} holds files that this script did not write. Choose another folder with -o.")
    out.mkdir(parents=True, exist_ok=True)
    mark.write_text(text)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clones", type=Path, help="the folder that holds the clones, under their own names")
    parser.add_argument("-o", "--out", type=Path, default=LAID_OUT, help="default: benchmarks/data")
    parser.add_argument("--all-sizes", action="store_true", help="every published size, not only those listed")
    parser.add_argument("--sources", type=Path, default=HERE / "sources.toml", help="with `lists` beside it")
    given = parser.parse_args()
    found = False
    for repository in tomllib.loads(given.sources.read_text())["repository"]:
        clone = given.clones / repository["url"].rpartition("/")[2]
        if not clone.is_dir():
            print(f"Passed over. To get it: git clone --no-checkout {repository['url']} {clone}")
            continue
        found = True
        claim(given.out)
        for folder in repository["folder"]:
            lay_out(clone, repository["commit"], folder, given.sources.parent / "lists", given.out, given.all_sizes)
    if not found:
        sys.exit(f"{given.clones} holds none of the clones.")
    if (given.out / "libraries/sky130/cells").is_dir():
        (given.out / "libraries/sky130/sky130.lib").write_text(sky130_library())


if __name__ == "__main__":
    main()
