"""Today's errors as waivers, so that on an old PDK only new ones fail."""

import json
import math
import tomllib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

from mosverify.errors import InputError
from mosverify.files import read_text
from mosverify.qa.rules.findings import Finding
from mosverify.qa.rules.settings import Waiver
from mosverify.qa.rules.table import OF_THE_WHOLE_DEVICE
from mosverify.sizes import rounded

_MARGIN = 1.1  # another version of the simulator may give a little more
_HEADING = """
# The errors that `mosverify check` found when it wrote these waivers. One that grows past `up_to`, or shows in another
# bin or corner, fails again. Remove each waiver when its fault is mended.
"""


def waivers_for(findings: Iterable[Finding]) -> tuple[Waiver, ...]:
    """One for each device, rule and bin with an error that is not waived yet."""
    places = defaultdict(list)
    for each in findings:
        if each.severity == "error" and each.waiver is None and each.rule != "stale-waiver":
            places[each.device, each.rule, "" if each.rule in OF_THE_WHOLE_DEVICE else each.bin].append(each)
    waivers = []
    for (device, rule, bin_name), cases in places.items():
        worst = max(cases, key=lambda each: each.magnitude)
        waiver = Waiver(
            rule=rule,
            device=device,
            bin=(bin_name or "*",),
            section=tuple(sorted({each.section or "*" for each in cases})),
            quantity=tuple(sorted({each.quantity or "*" for each in cases})),
            up_to=rounded(_MARGIN * worst.magnitude, 3) if math.isfinite(worst.magnitude) else None,
            reason=f"Known: {worst.message}",
        )
        waivers.append(waiver)
    return tuple(waivers)


def limits_file(waivers: Sequence[Waiver], earlier: Path | None) -> str:
    """The text of the `earlier` limits, comments and all, with the waivers after it."""
    lines = [read_text(earlier).rstrip() if earlier else "format = 1"]
    lines += [_HEADING.rstrip()] if waivers else []
    for waiver in waivers:
        given = waiver.model_dump(exclude_defaults=True)
        lines += ["", "[[waivers]]", *(f"{key} = {_toml(given[key])}" for key in sorted(given, key="reason".__eq__))]
    text = "\n".join(lines) + "\n"
    try:
        tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        raise InputError(f"Waivers cannot be added to {earlier}. Write its own as [[waivers]] tables.") from None
    return text


def _toml(value: object) -> str:
    value = value[0] if isinstance(value, tuple) and len(value) == 1 else value
    return json.dumps(value, ensure_ascii=False).replace("\x7f", " ")
