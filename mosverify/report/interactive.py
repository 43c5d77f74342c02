"""A panel as the arguments of BokehJS's `figure` and its glyph methods.

`templates/report.js` builds the plot from them in the browser, for a report and for the tuner alike. So writing a
report neither imports Bokeh nor builds plots that no one opens. `{"new": "Span", ...}` stands for that Bokeh model.
"""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from mosverify.report.panels import MUTED, SHADES, Boxes, Dots, Guide, Panel, Polyline, Span, colour_of, ink, shades
from mosverify.transistor import Array

Arguments = dict[str, Any]

_LEAST_POSITIVE = float(np.finfo(np.float32).tiny)  # a page holds its numbers in single precision
_MARKERS = {"ring": "circle", "dot": "circle", "cross": "cross", "up": "triangle", "down": "inverted_triangle"}
_PREFIXED = """const size = Math.abs(tick), k = Math.floor(Math.log10(size) / 3 + 1e-9)
if ((size >= 0.01 && size < 1e4) || !(k >= -6 && k <= 4)) return String(+tick.toPrecision(6))
return +(tick / 1000 ** k).toPrecision(6) + "afpnµm kMGT"[k + 6]"""

STYLE: Arguments = {
    "figure": {"tools": "pan,box_zoom,wheel_zoom,reset,save", "active_drag": "box_zoom", "min_border_left": 62},
    "toolbar": {"logo": None, "autohide": True},
    "title": {"text_font_size": "12px", "text_font_style": "normal"},
    "axis": {"axis_label_text_font_style": "normal", "axis_label_text_font_size": "12px", "minor_tick_line_alpha": 0},
    "formatter": {"new": "CustomJSTickFormatter", "code": _PREFIXED},
    "legend": {
        "label_text_font_size": "10px", "glyph_width": 12, "glyph_height": 11, "label_height": 11, "spacing": 0,
        "padding": 3, "margin": 4, "background_fill_alpha": 0.7, "border_line_alpha": 0,
        "stylesheets": [":host, * { pointer-events: none !important; }"],  # the points under it stay in reach
    },
    "glyphs": {
        "quad": {"line_width": 1},
        "text": {"text_align": "center", "text_baseline": "middle", "text_font_size": "10px"},
        "multi_line": {},
        "scatter": {"line_width": 0.9},
    },
    "tooltips": {
        "quad": [["", "@hint"]],
        "multi_line": [["", "@hint"], ["x", "$snap_x"], ["y", "$snap_y"]],
        "scatter": [["", "@hint"], ["x", "@x"], ["y", "@y"]],
    },
    "hover": {"line_policy": "nearest", "visible": False},
    "data_only": ["hint", "link"],
}  # fmt: skip
"""What all panels share. Each column of a glyph, but for `data_only`, sets the property of its name."""


def arguments(panel: Panel) -> Arguments:
    """All marks of one kind make one glyph, which is what keeps Bokeh quick."""
    glyphs: dict[str, dict[str, list[Any]]] = {"quad": {}, "text": {}, "multi_line": {}, "scatter": {}}
    legend: dict[str, tuple[str, int]] = {}
    counts = dict.fromkeys(glyphs, 0)
    for mark in panel.marks:
        if isinstance(mark, Guide):
            continue
        for method, count, columns in _rows(mark, panel):
            if mark.label and count and panel.legend:
                legend.setdefault(plain(mark.label), (method, counts[method]))
            counts[method] += count
            for name, column in columns.items():
                glyphs[method].setdefault(name, []).append(column)
    joined = {
        method: {name: _joined(parts) for name, parts in columns.items()}
        for method, columns in glyphs.items()
        if counts[method]
    }
    return {
        "title": plain(panel.title),
        "x": _axis(panel, "x"),
        "y": _axis(panel, "y"),
        "glyphs": joined,
        "legend": [[label, *row] for label, row in legend.items()],
        "corner": panel.emptiest_corner() if legend else "top_left",
        "layouts": _layouts(panel),
        "residual": panel.residual and arguments(panel.residual),
    }


def _rows(mark: Polyline | Dots | Boxes, panel: Panel) -> list[tuple[str, int, Arguments]]:
    """The glyph methods that draw a mark, each with the number of rows and their columns."""
    colour = colour_of(mark)
    if isinstance(mark, Polyline):
        x, y = _floats(mark.x), _floats(mark.y)
        line = {"xs": x, "ys": y, "line_color": colour, "line_width": 1.4 * mark.width, "line_dash": mark.dash}
        rows = [("multi_line", 1, {name: [cell] for name, cell in (line | {"hint": mark.label}).items()})]
        return rows + (_rows(Dots(x, y, colour, mark.label, shape="dot"), panel) if mark.dots else [])
    places = (mark.x, mark.y) if isinstance(mark, Dots) else (mark.left, mark.right, mark.bottom, mark.top)
    edges = np.broadcast_arrays(*map(_floats, places))
    count = len(edges[0])
    fills = [] if mark.values is None else shades(mark.values, *panel.shade_range())
    hints = list(mark.names) or [mark.label] * count
    if isinstance(mark, Dots):
        columns: Arguments = {
            "x": edges[0],
            "y": edges[1],
            "marker": [_MARKERS[mark.shape]] * count,
            "size": [round(4.5 * mark.size, 1)] * count,
            "line_color": [MUTED if fills else colour] * count,
            "fill_color": fills or ["#00000000" if mark.shape == "ring" else colour] * count,
            "hint": hints,
            "link": list(mark.links) or [""] * count,
        }
        return [("scatter", count, columns)]
    fills = fills or [colour + "40"] * count
    columns = dict(zip(("left", "right", "bottom", "top"), edges, strict=True))
    boxes: list[tuple[str, int, Arguments]] = [
        ("quad", count, columns | {"fill_color": fills, "line_color": [colour] * count, "hint": hints})
    ]
    centres = {"x": (edges[0] + edges[1]) / 2, "y": (edges[2] + edges[3]) / 2}
    texts = {"text": list(mark.texts), "text_color": list(map(ink, fills))}
    return boxes + ([("text", count, centres | texts)] if mark.texts else [])


def _floats(values: Any) -> Array:
    return np.asarray(values, float).reshape(-1)


def _joined(parts: Sequence[Any]) -> Any:
    return np.concatenate(parts) if isinstance(parts[0], np.ndarray) else [cell for part in parts for cell in part]


def _axis(panel: Panel, name: str) -> Arguments:
    """The x or y axis, with a range for each scale that its values allow, so that the reader can switch."""
    ticks, asked = getattr(panel, f"{name}_ticks"), getattr(panel, f"{name}_range")
    values = panel.coordinates(name)
    positive = values[values > _LEAST_POSITIVE]
    scale = "log" if name in panel.log and len(positive) else "linear"
    ranges = {"linear": _padded(values, asked if scale == "linear" else (None, None))}
    if len(positive) and not (ticks and scale == "linear"):
        ends = [math.log10(end) if scale == "log" and end and end > 0 else None for end in asked]
        ranges["log"] = [10**end for end in _padded(np.log10(positive), (ends[0], ends[1]), 0.3)]
    labels = [[float(at), plain(text)] for at, text in (ticks or {}).items()]
    fixed = {"linear": labels, "log": labels or _few_decades(*ranges.get("log", (1, 1)))}
    return {"label": plain(getattr(panel, name)), "scale": scale, "ranges": ranges, "ticks": fixed}


def _few_decades(low: float, high: float) -> list[list[Any]]:
    """Ticks at 1, 2 and 5, where Bokeh would space them as on a linear axis."""
    if not 5 < high / low < 100:
        return []
    first = math.floor(math.log10(low))
    return [[digit * 10.0**power, None] for power in range(first, first + 3) for digit in (1, 2, 5)]


def _padded(values: Array, asked: Span, alone: float = 0.0) -> list[float]:
    """The range of the values with a margin, but for an end that is `asked` for. A lone value gets `alone`."""
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
    margin = 0.05 * (high - low) or alone or 0.1 * abs(low) or 1.0
    ends = zip((low - margin, high + margin), asked, strict=True)
    return [padded if end is None or not math.isfinite(end) else float(end) for padded, end in ends]


def _layouts(panel: Panel) -> list[tuple[Arguments, str]]:
    """The guides and the colour bar, each with its side of the plot."""
    layouts: list[tuple[Arguments, str]] = []
    for guide in (mark for mark in panel.marks if isinstance(mark, Guide)):
        line = {"new": "Span", "line_color": colour_of(guide), "line_dash": guide.dash}
        for dimension, at in (("height", guide.x), ("width", guide.y)):
            if at is not None and math.isfinite(at):
                layouts.append((line | {"dimension": dimension, "location": float(at)}, "center"))
    if panel.scale:
        low, high = panel.shade_range()
        mapper = {"new": "LinearColorMapper", "palette": list(SHADES), "low": low, "high": high}
        bar = {"new": "ColorBar", "color_mapper": mapper, "title": plain(panel.scale), "width": 9, "padding": 4}
        layouts.append((bar | {"title_text_font_style": "normal", "title_text_font_size": "12px"}, "right"))
    return layouts


def plain(text: str) -> str:
    """Users' text, so that Bokeh does not read it as mathematics."""
    return re.sub(r"\$(?=\$)|\\(?=[(\[])", "\\g<0>\u200b", text)
