"""The Coalition's rules for when two results match."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mosverify.errors import InputError
from mosverify.simulators.deck import DeckRefused
from mosverify.transistor import Array
from mosverify.verify.cmc import bench, lines
from mosverify.verify.cmc.bench import Columns
from mosverify.verify.cmc.spec import QaTest

RULES = {"dc": (1e-13, 6, 1e-6), "ac": (1e-20, 6, 1e-6), "noise": (1e-30, 5, 1e-5)}
"""For each kind of test: the floor, the digits, and the relative error."""
_IDENTICAL = 1e-12


@dataclass(frozen=True)
class CaseResult:
    """The standard variant is compared with the reference file, and the others with the standard one."""

    test: str
    variant: str
    kind: str
    passed: bool
    problem: str = ""
    """Why nothing could be compared."""
    values: int = 0
    differing: int = 0
    as_printed: int = 0
    """Values that miss the limit, but equal the reference once rounded as it was."""
    worst: float = 0.0
    """The largest relative error among the values that differ."""
    largest_gap: float = 0.0
    worst_point: str = ""


def relative_errors(a: Array, b: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.where(a == b, 0, abs(a - b) / (0.5 * (abs(a) + abs(b) + abs(a - b))))


def matching(a: Array, b: Array, kind: str) -> np.ndarray:
    """Both under the floor, or within one in the last digit that counts, or within the relative error."""
    floor, digits, relative = RULES[kind]
    with np.errstate(all="ignore"):
        unit = 10.0 ** (np.floor(np.log10(np.minimum(abs(a), abs(b)))) - digits)  # of the digit after the last
        in_digits = (a * b > 0) & (abs(np.round(a / unit) - np.round(b / unit)) <= 10)
    return (np.maximum(abs(a), abs(b)) < floor) | in_digits | (relative_errors(a, b) < relative)


def read_reference(path: Path) -> Columns:
    table = list(lines.each(path))
    if len(table) < 2:
        raise InputError(f"{path} holds no results. Is the file whole?")
    names, rows = tuple(table[0].text.split()), table[1:]
    for row in (row for row in rows if len(row.text.split()) != len(names)):
        raise row.error(f"this row does not have the header's {len(names)} columns. Is the file whole?")
    try:
        return Columns(names, np.array([row.text.split() for row in rows], float))
    except ValueError:  # again, slowly, to name the place
        return Columns(names, np.array([list(map(row.value, row.text.split())) for row in rows]))


def run_case(case: QaTest, references: Path, osdi: tuple[Path, ...]) -> list[CaseResult]:
    file, grounded = references / f"{case.name}.standard", bench.can_be_grounded(case)
    reference = read_reference(file) if file.exists() else f"{file} does not exist"
    standard = _simulate(osdi, case, "standard", False)
    first = _compare(case, "standard", reference, standard)
    if grounded and len(case.variants) > 1:
        standard = _simulate(osdi, case, "standard", True)
    return [first, *(_compare(case, v, standard, _simulate(osdi, case, v, grounded)) for v in case.variants[1:])]


def _simulate(osdi: tuple[Path, ...], case: QaTest, variant: str, grounded: bool) -> Columns | str:
    """The results, or why there are none."""
    try:
        return bench.unsupported(case, variant) or bench.simulate(osdi, case, variant, grounded)
    except DeckRefused as refusal:
        return str(refusal)


def _compare(case: QaTest, variant: str, expected: Columns | str, simulated: Columns | str) -> CaseResult:
    if isinstance(simulated, str) or isinstance(expected, str):
        return CaseResult(
            case.name, variant, case.kind, False, simulated if isinstance(simulated, str) else str(expected)
        )
    if problem := _mismatch(expected, simulated):
        return CaseResult(case.name, variant, case.kind, False, problem)
    a, b = expected.rows[:, 1:], simulated.rows[:, 1:]
    wrong, errors = ~matching(a, b, case.kind), np.nan_to_num(relative_errors(a, b), nan=np.inf)
    as_printed = np.zeros(wrong.shape, bool)
    if variant == "standard" and simulated.printed is not None:
        as_printed = wrong & (relative_errors(a, simulated.printed) < _IDENTICAL)
        wrong &= ~as_printed
    row, column = np.unravel_index(np.where(wrong, errors, -1).argmax(), wrong.shape)
    place = _place(case, simulated, int(row))
    point = f"{simulated.names[column + 1]} at {place}: {b[row, column]:.7g}, not {a[row, column]:.7g}"
    return CaseResult(
        case.name, variant, case.kind, not wrong.any(), "", wrong.size, int(wrong.sum()), int(as_printed.sum()),
        float(errors[wrong].max(initial=0)), float(abs(a - b)[wrong].max(initial=0)), point if wrong.any() else "",
    )  # fmt: skip


def _mismatch(expected: Columns, simulated: Columns) -> str | None:
    def spelt(names: Sequence[str]) -> str:
        return " ".join(names).lower()

    if spelt(expected.names) != spelt(simulated.names):
        return f"the reference has the columns {spelt(expected.names)}, and the test gives {spelt(simulated.names)}"
    if len(expected.rows) != len(simulated.rows):
        return f"the reference has {len(expected.rows)} rows, and the test gives {len(simulated.rows)}"
    if not np.allclose(expected.rows[:, 0], simulated.rows[:, 0], rtol=1e-4, atol=1e-9):
        return f"the reference has other values of {simulated.names[0]}"
    return None


def _place(case: QaTest, simulated: Columns, row: int) -> str:
    biases = case.biases()
    t, k, _ = np.unravel_index(
        row, (len(case.temperatures), len(biases), len(simulated.rows) // len(biases) // len(case.temperatures))
    )
    volts = [f"V({pin}) = {biases[k][pin]:g} V" for pin in (*case.stepped, *case.swept)]
    frequency = [f"{simulated.rows[row, 0]:.4g} Hz"] if simulated.names[0] == "Freq" else []
    return ", ".join([f"{case.temperatures[t]:g} °C", *volts, *frequency])
