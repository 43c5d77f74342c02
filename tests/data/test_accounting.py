"""Every number in a table is used, or is counted with its reason."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mosverify import workflows
from mosverify.data.device import ReadOptions
from mosverify.errors import InputError

GATES = np.arange(12) / 4
CURRENT = 1e-5 * np.logaddexp(0, 4 * (GATES - 1)) ** 1.3


def table(columns, separator=","):
    rows = zip(*(np.broadcast_to(column, len(GATES)).tolist() for column in columns.values()), strict=True)
    return "".join(separator.join(map(str, row)) + "\n" for row in [columns, *rows])


def sweep(**more):
    return table({"Vd": 0.1, "Vg": GATES, "Id": CURRENT, **more})


def inspected(folder, **files):
    for name, text in files.items():
        (folder / f"{name}.csv").write_text(text)
    return workflows.inspect(folder)


@st.composite
def tables(draw):
    """The text of one table, the readings in it, those that cannot be used, and its other numbers."""
    steps, separator = draw(st.integers(1, 3)), draw(st.sampled_from([",", ";", "\t"]))
    form = draw(st.sampled_from(["Id (Vd={0}V)", "ID{0}", "DrainI({0})"]))
    columns, lost, others = {"Vg": GATES}, 0, 0
    for step in range(1, steps + 1):
        cells = (CURRENT * step).astype(object)
        gaps = draw(st.sets(st.integers(1, len(GATES) - 1), max_size=3))
        cells[list(gaps)] = draw(st.sampled_from(["NaN", "#REF", "9.91e37", "---"]))
        columns[form.format(step)] = cells
        columns |= {} if "=" in form else {f"VD{step}" if form[1] == "D" else f"DrainV({step})": step}
        lost += len(gaps)
    if stray := draw(st.sampled_from(["", "Id_back", "Id (mA/mm)", "Run 7"])):
        columns[stray] = CURRENT**1.2 * 10
    for name in draw(st.sets(st.sampled_from(["Time", "gm", "Index"]))):
        columns[name], others = np.gradient(CURRENT) if name == "gm" else GATES * 4, others + len(GATES)
    text, unused = table(columns, separator), len(GATES) * bool(stray)
    if draw(st.booleans()):
        text, others = text + table({"Vg": GATES, "Ig": 1e-12 * GATES**2}, separator), others + 2 * len(GATES)
    return text, steps * len(GATES) + unused, lost + unused, others


@settings(max_examples=80, deadline=None, derandomize=True)
@given(st.lists(tables(), min_size=1, max_size=3), st.sampled_from([[], ["vg<0.1"]]))
def test_used_and_counted_readings_add_up_to_those_written(tmp_path_factory, written, leave_out):
    folder = tmp_path_factory.mktemp("tables")
    for i, (text, *_) in enumerate(written):
        (folder / f"t{i}.csv").write_text(text)
    found = workflows.convert(folder, reading=ReadOptions(leave_out=leave_out))
    readings, lost, others = np.sum([counts for _, *counts in written], axis=0)
    tally = found.readings
    assert tally.used == found.to_csv().count("\n") - 1
    assert tally.used + sum(tally.left_out.values()) == tally.total == readings
    assert sum(tally.left_out.values()) - tally.left_out.get("on request", 0) == lost
    assert sum(tally.other_numbers.values()) == others


@pytest.mark.parametrize("name", ["Id2", "Id_rev", "Drain current 2nd", "B", ""])
def test_an_unused_drain_current_is_a_warning(tmp_path, name):
    result = inspected(tmp_path, t=sweep(**{name: CURRENT**1.2 * 10}))
    assert result.passed and result.verdict.status == "WARNING"
    assert result.verdict.checks[-1].coverage == "12 of 24 readings"


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("|Id|", CURRENT),
        ("Id (A/um)", CURRENT / 20),
        ("I4", -CURRENT),
        ("gm", np.gradient(CURRENT)),
        ("dId/dVg", np.gradient(CURRENT)),
        ("SQRT_ID", CURRENT**0.5),
        ("Delay", GATES * 1e-4),
        ("IDSAT", 1e-4),
        ("I2", 1e-12 * GATES**2),
    ],
)
def test_a_column_that_is_no_further_drain_current_is_only_counted(tmp_path, name, values):
    result = inspected(tmp_path, t=sweep(**{name: values}))
    assert result.verdict.status == "PASSED" and result.data.readings.other_numbers == {"in other columns": 12}


@pytest.mark.parametrize("heading", ["Vg,Ig", "x,y"])
def test_a_table_of_something_else_does_not_lengthen_the_one_above(tmp_path, heading):
    other = table(dict(zip(heading.split(","), (GATES, 1e-12 * GATES**2), strict=True)))
    result = inspected(tmp_path, t_Vd1V=table({"Vg": GATES, "Id": CURRENT}) + other)
    assert result.data.readings.used == 12
    assert result.verdict.status == ("PASSED" if heading == "Vg,Ig" else "WARNING")


def test_a_file_that_is_passed_over_is_a_warning_only_if_it_may_hold_currents(tmp_path):
    result = inspected(tmp_path, a=sweep(), chuck=table({"Time": GATES, "Kelvin": 300 + GATES**2}))
    assert result.verdict.status == "PASSED" and sum(result.data.readings.other_numbers.values()) == 24
    result = inspected(tmp_path, b=table({"V1": GATES, "Amps": CURRENT}))
    assert result.verdict.status == "WARNING" and "b.csv" in result.verdict.text


def double_sweep():
    gates = np.append(GATES, GATES[-2::-1])
    rows = [f"{vd},{vg},{1e-6 * vd * (1 + i)}" for vd in (1, 2) for i, vg in enumerate(gates)]
    return "\n".join(["Vd,Vg,Id", *rows, ""])


@pytest.mark.parametrize(
    ("texts", "count", "kept"),
    [
        (["reverse"], 22, lambda vd, vg, i: i <= 12e-6 * vd),
        (["a.csv, forward"], 24, lambda vd, vg, i: i > 12e-6 * vd),
        (["a,idvg,vd=2"], 23, lambda vd, vg, i: vd == 1),
        (["a*,Vg>1,vgs<=1500mV"], 8, lambda vd, vg, i: not 1 < vg <= 1.5),
        (["a,vd=1", "a,vg=0"], 25, lambda vd, vg, i: vd == 2 and vg > 0),
    ],
)
def test_points_are_left_out_on_request(tmp_path, texts, count, kept):
    (tmp_path / "a.csv").write_text(double_sweep())
    (tmp_path / "b.csv").write_text(sweep())
    found = workflows.convert(tmp_path, reading=ReadOptions(leave_out=texts))
    a, b = found.devices
    assert found.readings.left_out == {"on request": count} and len(b.curves[0]) == 12
    rows = [row for c in a.curves for row in zip(c["vd"], c["vg"], c["id"], strict=True)]
    assert len(rows) == 46 - count and all(kept(vd, vg, round(i, 12)) for vd, vg, i in rows)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("vd>9", "matches no point"),
        ("vd>x", "not a number"),
        ("1<vg<2", "cannot be read"),
        ("vg>-1", "no point is left"),
    ],
)
def test_a_request_that_cannot_be_meant_is_refused(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(sweep())
    with pytest.raises(InputError, match=message):
        workflows.convert(tmp_path, reading=ReadOptions(leave_out=[text]))
