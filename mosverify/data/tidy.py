"""Tidy CSV: one row a point, one column a quantity, in SI units."""

import csv
import io
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mosverify.data import filenames
from mosverify.data.device import VOLTAGES, Curve, Device
from mosverify.errors import InputError, at_line
from mosverify.files import read_text
from mosverify.transistor import Array


def read_columns(path: Path, required: Sequence[str], optional: Sequence[str] = ()) -> dict[str, Array]:
    """The named numeric columns of a table; other columns are ignored."""
    rows = [(i, row) for i, row in enumerate(csv.reader(io.StringIO(read_text(path))), 1) if any(row)]
    names = [name.strip().lower() for name in rows[0][1]] if rows else []
    if missing := [name for name in required if name not in names]:
        raise InputError(f"{path} has no column {', '.join(missing)}. Add it to the first line.")
    columns: dict[str, list[float]] = {name: [] for name in (*required, *optional) if name in names}
    for number, row in rows[1:]:
        if len(row) != len(names):
            raise at_line(path, number, f"{len(row)} cells for {len(names)} columns. Is the file truncated?")
        for name, column in columns.items():
            cell = row[names.index(name)]
            try:
                column.append(float(cell))
            except ValueError:
                raise at_line(path, number, f'"{cell}" in column "{name}" is not a number.') from None
    return {name: np.array(column) for name, column in columns.items()}


def read(path: Path) -> list[Device]:
    table = read_columns(path, ["vd", "vg", "id"], ["vs", "vb", "ig", "is", "ib", "w", "l", "temp", "m"])
    count = len(table["id"])
    table = {"vs": np.zeros(count), "vb": np.zeros(count)} | table
    facts = {name: table.pop(name, None) for name in ("w", "l", "temp", "m")}
    devices, start = [], 0
    while start < count:
        swept = next((v for v in VOLTAGES if start + 1 < count and table[v][start + 1] != table[v][start]), "vg")
        held = [table[v] for v in VOLTAGES if v != swept] + [f for f in facts.values() if f is not None]
        end = next((i for i in range(start, count) if any(c[i] != c[start] for c in held)), count)
        curve = Curve("iv", swept, {name: column[start:end] for name, column in table.items()}, path)
        w, l, temp, m = (math.nan if f is None else float(f[start]) for f in facts.values())
        devices.append(Device(filenames.structure(path), w, l, temp, (curve,), 1 if math.isnan(m) else m))
        start = end
    return devices
