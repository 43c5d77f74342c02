"""The error on sizes that the fit did not see, beside the foundry's card on the same devices.

scorers/cross_validate.py deals all sizes but the four extremes into three folds, and scores each with a card that
`mosverify extract` fitted without it. Each cell is the mean (median) over the devices.
"""

import argparse
import json
import statistics
import sys
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import foundries
from common import FOLDERS, manifest, oxide, require_data, scored

ERRORS = ("id", "sub", "gm", "gds")
Rows = dict[tuple[str, float, float, float], dict[str, Any]]


def devices(file: Path, score: Callable[[], dict[str, Any]]) -> Rows:
    """The errors of each device that could be simulated. They are kept in `file`, and taken from it if it is there."""
    if not file.exists():
        file.write_text(json.dumps(score()))
    rows = json.loads(file.read_text())["devices"]
    return {(row["name"], row["w"], row["l"], row["temp"]): row for row in rows if row["ran"]}


def cross_validated(folder: str, model: str) -> dict[str, Any]:
    program = ["--program", Path(sys.executable).with_name("mosverify")]
    return scored("cross_validate", folder, "--model", model, *program, *manifest(folder), "--", *oxide(folder))


def cells(rows: Sequence[dict[str, Any]]) -> str:
    columns = ([row[error] for row in rows if row[error] is not None] for error in ERRORS)
    return " | ".join(f"{statistics.mean(column):#.3g} ({statistics.median(column):#.3g})" for column in columns)


def table(folder: str, ours: dict[str, Rows], foundry: Rows | None) -> list[str]:
    """Where the foundry's card can be run, every card is also scored on just the devices that it covers."""
    held_out = next(iter(ours.values()))
    covered = [key for key in held_out if foundry and key in foundry]
    lines = []
    if foundry is None:
        count, errors = foundries.IHP_DEVICES[folder], foundries.IHP_CURRENTS[folder]
        lines.append(f"foundry's, quoted | all {count} | {errors} |")
    else:
        lines.append(f"foundry's | {len(covered)} | {cells([foundry[key] for key in covered])} |")
        for model, rows in ours.items():
            pairs = [(rows[key]["id"], foundry[key]["id"]) for key in covered if rows[key]["id"] is not None]
            worse = sum(own > theirs for own, theirs in pairs)
            lines.append(f"{model} | {len(covered)} | {cells([rows[key] for key in covered])} | {worse}")
    if len(covered) < len(held_out):
        lines += [f"{model} | {len(rows)} | {cells(list(rows.values()))} |" for model, rows in ours.items()]
    return [f"| {f'`{folder}`' * (i == 0)} | {line} |" for i, line in enumerate(lines)]


def main(scratch: Path) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", default=FOLDERS, help="default: all six")
    parser.add_argument("--model", action="append", help="may be repeated; default: psp and bsim4")
    parser.add_argument(
        "--keep", type=Path, default=scratch, help="a folder for the scores; those in it are used again"
    )
    given = parser.parse_args()
    require_data()
    given.keep.mkdir(parents=True, exist_ok=True)
    print("| Folder | Card | Devices | id % | sub dec | gm % | gds dec | Worse in id |\n" + "|---" * 8 + "|")
    for folder in given.folders:
        ours = {
            model: devices(given.keep / f"{model}_{folder}.json", partial(cross_validated, folder, model))
            for model in given.model or ("psp", "bsim4")
        }
        foundry = None
        if folder in foundries.SKY130:
            foundry = devices(given.keep / f"foundry_{folder}.json", partial(foundries.sky130, folder))
        print("\n".join(table(folder, ours, foundry)), flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
