"""The raw files of ngspice and LTspice as tables. spicelib decodes them; here their traces get our names."""

import logging
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from mosverify.data.curves import terminal_name
from mosverify.data.readers import headings
from mosverify.data.readers.sheets import Row, Sheet, check_rows
from mosverify.errors import FileError
from mosverify.files import read_bytes
from mosverify.transistor import Array

_NODE = re.compile(r"v\(([^,]+)\)")
_PIN_CURRENT = re.compile(r"i([dgsb])\(m\w*\)|ix\(\w+:(\w+)\)|(?:i\()?@[\w.]+\[i([dgsb])\]\)?")
_SOURCE_CURRENT = re.compile(r"i\((v\w+)\)|(v\w+)#branch")


def is_raw(start: str) -> bool:
    return start.startswith("Title:") and "No. Variables:" in start


def read(path: Path, channels: Mapping[str, str]) -> list[Sheet]:
    """A sheet for each plot. A line's number is that of its point."""
    sheets, plots = [], _plots(path)
    for number, (analysis, traces) in enumerate(plots, 1):
        names, signs = _headings(list(traces), channels)
        if not analysis.lower().startswith(("dc", "operating point")):
            names[:] = map(headings.Unwanted, traces)
        table = (np.column_stack(list(traces.values())) * signs + 0.0).tolist()
        rows = [Row(0, names), *(Row(line, list(map(repr, row))) for line, row in enumerate(table, 1))]
        sheets.append(Sheet(path, rows, f"Run {number}" if len(plots) > 1 else ""))
    return sheets


def _plots(path: Path) -> list[tuple[str, dict[str, Array]]]:
    from spicelib.raw.raw_read import RawRead

    logging.getLogger("spicelib.RawRead").disabled = True
    content = read_bytes(path)
    wide = content[1:2] == b"\0"  # LTspice writes UTF-16
    start = content[:5000].decode("utf-16-le" if wide else "latin-1", "replace")
    dialect = "ltspice" if wide or "ltspice" in start.lower() else "ngspice"
    try:
        with tempfile.TemporaryDirectory() as scratch:
            copy = Path(scratch, "copy.raw")
            copy.write_bytes(_safe_for_spicelib(_as_one_run(content, wide), wide))
            plots = RawRead(copy, dialect=dialect, verbose=False).plots
            check_rows(path, sum(plot.nPoints for plot in plots))
            tables = []
            for plot in plots:
                names = list(plot.get_raw_property("Variables"))  # not its aliases, which spicelib would run as code
                plot.read_trace_data(names)
                tables.append((plot.get_plot_name(), {name: _real(plot.get_trace(name).data) for name in names}))
            return tables
    except FileError:
        raise
    except Exception as error:  # spicelib lets through whatever a damaged file leads to
        cause = " ".join(str(error).split())[:100].replace(str(copy), path.name)
        raise FileError(path, f"this raw file is truncated or damaged ({cause}). Write it again.") from None


def _as_one_run(content: bytes, wide: bool) -> bytes:
    """For a stepped run spicelib wants LTspice's log. The traces show each step's voltages without it."""
    flag, blank = (text.encode("utf-16-le" if wide else "ascii") for text in (" stepped", " " * 8))
    return content[:5000].replace(flag, blank) + content[5000:]


def _safe_for_spicelib(content: bytes, wide: bool) -> bytes:
    """spicelib never returns from a text plot unless an empty line follows exactly the values that it promises."""
    text = "\n".join(map(str.rstrip, content.decode("utf-16-le" if wide else "latin-1", "replace").split("\n")))
    if not re.search(r"(?im)^values:$", text):
        return content
    plots = []
    for plot in re.split(r"(?m)^(?=Title:)", text)[1:]:
        header, values = re.split(r"(?im)^values:\n", plot)
        counts = dict(re.findall(r"(?m)^No\. (Variables|Points): *(\d+)\s*$", header))
        lines = [line for line in values.split("\n") if line.strip()]
        if len(lines) != int(counts["Variables"]) * int(counts["Points"]) or header.lower().count("no. points") > 1:
            raise ValueError(f"{len(lines)} values for {counts['Points']} points")
        plots.append(f"{header}Values:\n" + "\n".join(lines) + "\n\n")
    return "".join(plots).encode("ascii", "replace")


def _real(values: Array) -> Array:
    """LTspice keeps single precision, in which 0.1 V would read as 0.10000000149."""
    return values.astype(str).astype(float) if values.dtype == np.float32 else np.real(values).astype(float)


def _headings(traces: list[str], channels: Mapping[str, str]) -> tuple[list[str], Array]:
    """Our name for each trace that has one, and the sign that makes a current one into the transistor."""
    meanings = [_meaning(trace.lower(), channels) for trace in traces]
    names, signs = list(traces), np.ones(len(traces))
    for i in sorted(range(len(traces)), key=lambda i: meanings[i][0]):
        _, name, sign = meanings[i]
        if name and name not in names:
            names[i], signs[i] = name, sign
        elif not name or name[0] == "V":
            names[i] = traces[i] if traces[i].lower().startswith("i") else headings.Unwanted(traces[i])
    return names, signs


def _meaning(trace: str, channels: Mapping[str, str]) -> tuple[int, str, int]:
    """Its rank among traces of one meaning, our name for it or nothing, and its sign."""

    def named(kind: str, word: str) -> str:
        word = word if headings.terminal(word, channels) else word.removesuffix("1")
        quantity = headings.quantity(word, channels) or ""
        terminal = headings.terminal(word, channels) or terminal_name(quantity or "?")[1:]
        return f"{kind}_{terminal}" if terminal in ("d", "g", "s", "b") else ""

    if match := _PIN_CURRENT.fullmatch(trace):
        return 0, named("I", match[1] or match[2] or match[3]), 1
    if match := _SOURCE_CURRENT.fullmatch(trace):
        source = match[1] or match[2]
        if source.startswith("vi") and (ammeter := named("I", source[1:])):
            return 1, ammeter, 1
        return 2, named("I", source), -1  # SPICE counts a source's current into its plus terminal
    node = _NODE.fullmatch(trace)
    return (0, named("V", node[1]), 1) if node else (1, named("V", trace) if trace[:1] == "v" else "", 1)
