"""Known curves, written in the layouts of real labs with every choice drawn at random, and read back."""

import itertools
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT

from mosverify.data.device import VOLTAGES, ReadOptions
from mosverify.data.readers import easyexpert, load
from mosverify.errors import InputError


@dataclass
class Family:
    """Gate sweeps of a square-law transistor at one drain voltage, for each of some body biases."""

    vg: list[float]
    vd: float
    vb: list[float]

    def points(self):
        return [
            (self.vd, vg, 0.0, vb, float(f"{1e-4 * self.vd * (vg - 0.5 * self.vd + 0.2 * vb) ** 2:.5e}"))
            for vb, vg in itertools.product(self.vb, self.vg)
        ]


@st.composite
def families(draw, least=2, most=4):
    way, step, back = (
        draw(st.sampled_from([1, -1])),
        draw(st.sampled_from([0.02, 0.25, 1])),
        draw(st.sampled_from([0.5, 1])),
    )
    vg = [way * round(2 + step * i, 9) for i in range(draw(st.integers(4, 12)))]
    return Family(
        vg,
        way * draw(st.sampled_from([0.05, 0.1, 1])),
        [0.0 - way * back * i for i in range(draw(st.integers(least, most)))],
    )


separators = st.sampled_from([",", "\t", ";", " "])
encodings = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp932"])


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    def read(lines, separator=",", encoding="utf-8", name="t.txt", reader=load.read, **options):
        file = tmp_path_factory.mktemp("layout") / name
        texts = (line if isinstance(line, str) else separator.join(map(str, line)) for line in lines)
        file.write_bytes("".join(f"{text}\r\n" for text in texts).encode(encoding))
        (device,) = reader([file], ReadOptions(1e-5, 1e-6, **options)).devices
        return [p for c in device.curves for p in zip(*(c[name].tolist() for name in (*VOLTAGES, "id")), strict=True)]

    return read


STEPPED = [
    "{name}= {0} to {1} in {2} step",
    "{name} = {0}V to {1}V in {milli}mV step",
    "{name}: {0} V to {1} V, step {2} V",
    "{name} from {0} to {1} step {2}",
    "{name} = {0}..{1} V ({2} V steps)",
    "{name}: start={0} stop={1} step={2}",
    "{name} = {listed} V",
]


@given(
    families(), st.sampled_from(STEPPED), st.sampled_from(["VB", "Vsub", "V_BS"]), separators, encodings, st.booleans()
)
def test_a_step_in_the_title(read, family, form, name, separator, encoding, in_cells):
    step, listed = family.vb[1], ", ".join(map(str, family.vb))
    title = form.format(0, family.vb[-1], step, name=name, milli=1000 * step, listed=listed)
    rows = [(i, vg, vd, current) for i, (vd, vg, _, _, current) in enumerate(family.points(), 1)]
    lines = [
        title.replace(",", "").split() if in_cells else title,
        ("NO.", "VG", "VD", "ID"),
        ("", "V", "V", "A"),
        *rows,
    ]
    assert read(lines, separator, encoding) == family.points()


@given(families(), separators, st.sampled_from([("V_DS =", "{}"), ("Vd", "{}", "V"), ("Drain voltage: {} V",)]))
def test_conditions_below_each_block(read, family, separator, footer):
    lines = []
    for vb in family.vb:
        lines += [("V_G", "I_DS"), *((p[1], p[4]) for p in family.points() if p[3] == vb), "", ("V_BS =", vb)]
    lines += [[cell.format(family.vd) for cell in footer], ("Repeats", 3)]
    assert read(lines, separator) == family.points()


@given(families(1, 1), st.sampled_from([0, 1, 2]), st.sampled_from(["Vsubs", "Vb"]), encodings, st.booleans())
def test_an_application_test(read, family, size, name, encoding, tagged):
    family.vb = [-np.sign(family.vd).item() * size + 0.0]
    tag = ["TestParameter"] * tagged
    lines = [
        ("Setup title", "Id-Vg"),
        (*tag, "Name", "Gate", "Vd", name),
        (*tag, "Value", "SMU1:HR", family.vd, *family.vb),
    ]
    lines += [("Vgate", "Idrain"), *((p[1], p[4]) for p in family.points())]
    assert read(lines, encoding=encoding) == family.points()


@given(families(), st.permutations(range(5)), separators, st.sampled_from([None, "X Y Z U Q", "units"]))
def test_columns_without_usable_names(read, family, order, separator, header):
    names, scale = ["vd", "vg", "-", "vb", "id"], [1, 1, 1, 1, 1e6 if header == "units" else 1]
    rows = [[f"{point[i] * scale[i]:.6g}" for i in order] for point in family.points()]
    above = (
        [[f"C{i}({'uA' if i == 4 else 'V'})" for i in order]]
        if header == "units"
        else [header.split()]
        if header
        else []
    )
    assert read([*above, *rows], separator, columns=",".join(names[i] for i in order)) == family.points()


@given(families(), st.integers(0, 99), st.sampled_from([2e-5, 1e-3]), st.booleans())
def test_meter_readings_become_their_settings(read, family, seed, noise, gate_too):
    chance = np.random.default_rng(seed)

    def reading(volts):
        return f"{volts * 0.9985 + noise * chance.uniform(-1, 1):.7f}"

    rows = [(reading(vd), reading(vg) if gate_too else vg, vb, current) for vd, vg, _, vb, current in family.points()]
    found = read([("Vd", "Vg", "Vb", "Id"), *rows], reader=load.load)
    assert len({point[0] for point in found}) == 1 and len({point[1] for point in found}) == len(family.vg)
    assert np.array(found) == pytest.approx(np.array(family.points()), rel=3e-3, abs=1e-3)


TENTHS = [round(0.1 * i, 9) for i in range(20)]
UNEVEN = {
    "short last step": [*TENTHS, 1.98],
    "last step short by a millivolt": [*TENTHS, 1.999],
    "short first step": [0.012, *TENTHS[1:]],
    "both ends short": [0.001, *TENTHS[1:], 1.998],
    "three points": [0, 1, 1.98],
    "two step sizes": [*TENTHS[:11], 1.098, 1.196, 1.294, 1.392],
    "log steps": np.geomspace(1, 1.5, 6).round(6).tolist(),
    "log steps to the millivolt": np.geomspace(1, 1.2, 9).round(3).tolist(),
}


def gate_voltages(read, *sweeps):
    """What `load` makes of gate sweeps, each at a body bias of its own."""
    rows = [(0.05, vg, -body, 1e-5 * vg + 1e-9) for body, sweep in enumerate(sweeps) for vg in sweep]
    return [point[1] for point in read([("Vd", "Vg", "Vb", "Id"), *rows], reader=load.load)]


@pytest.mark.parametrize("sweeps", [1, 3])
@pytest.mark.parametrize("name", UNEVEN)
def test_exact_settings_in_uneven_steps_stay_as_written(read, name, sweeps):
    assert gate_voltages(read, *[UNEVEN[name]] * sweeps) == UNEVEN[name] * sweeps


def test_exact_sweeps_that_end_a_little_apart_stay_as_written(read):
    assert gate_voltages(read, [*TENTHS, 2], [*TENTHS, 1.99]) == [*TENTHS, 2, *TENTHS, 1.99]


@pytest.mark.parametrize("digits", [3, 6])
@pytest.mark.parametrize(("settings", "sweeps"), [(TENTHS, 1), (TENTHS, 3), (UNEVEN["short last step"], 3)])
def test_readings_of_a_sweep_become_its_settings(read, settings, sweeps, digits):
    noise = np.random.default_rng(0).uniform(-8e-4, 8e-4, (sweeps, len(settings)))
    readings = (np.array(settings) + noise).round(digits)
    assert gate_voltages(read, *readings.tolist()) == settings * sweeps


@given(
    families(), st.sampled_from(["GROUND", "S", "D", "B"]), st.sampled_from(["v{}", "V{}x"]), st.sampled_from([0, 0.5])
)
def test_mdm_sources_by_their_nodes(read, family, below, form, source):
    """The gate is forced against any other node, and the whole transistor may be lifted."""
    family.vb, (vg, vd, vs, vb) = family.vb[-1:], map(form.format, range(1, 5))
    lifted = [(*(round(volts + source, 9) for volts in point[:4]), point[4]) for point in family.points()]
    under = {"GROUND": 0, "D": lifted[0][0], "S": source, "B": lifted[0][3]}[below]
    lines = ["BEGIN_HEADER", "ICCAP_INPUTS", f"{vg} V G {below} SMU1 0.1 LIST 1 {len(lifted)}"]
    lines += [f"{vd} V D S SMU2 0.1 CON {family.vd}", f"{vs} V S GROUND SMU3 0.1 CON {source}"]
    lines += [f"{vb} V B S SMU4 0.1 CON {family.vb[0]}", "ICCAP_OUTPUTS", "i2 I D GROUND SMU2 B", "END_HEADER"]
    lines += ["BEGIN_DB", f"#{vg} i2", *(f"{round(p[1] - under, 9)} {p[4]}" for p in lifted), "END_DB"]
    assert read(lines, name="t.mdm") == lifted


@given(st.sampled_from([1.8, 5, -3.3]), st.integers(6, 30), st.sampled_from([1, -1]))
def test_a_source_on_any_supply_is_refused(read, supply, count, sign):
    drain = np.linspace(0, supply, count)
    rows = [(vd, vg * supply, sign * 1e-4 * (1 - vg) * np.tanh(3 - 3 * vd / supply)) for vg in (0, 0.5) for vd in drain]
    with pytest.raises(InputError, match=f"vanishes at Vd = {supply:g} V"):
        read([("Vd", "Vg", "Id"), *rows])


@pytest.mark.parametrize(
    "title", ["Vb = 0 ~ -1 V", "Vb = 0, -1, -2, -3 V", "V4 = 0 to -1 in -1 step", "VB= 0 to -1", "Vb = 0 - 1 V"]
)
def test_a_moving_voltage_that_cannot_be_placed_is_refused_and_never_zero(read, title):
    with pytest.raises(InputError, match=r"does not fit|--terminals b=v4"):
        read([title, "Vg,Vd,Id", *["1,1,1e-6", "2,1,4e-6", "3,1,9e-6"] * 2])


@pytest.mark.parametrize(
    "lines",
    [
        ["# Vb -1", "# Vd [mV] = 100", "Vg,Id"],
        ["body bias -1 V, 25 °C", "Drain: 0.1 V", "Vg,Id"],
        ["Vd,Vsub,Operator no.", "0.1,-1,7", "Vg,Id"],
        ["Vd = 0.1 V, 25 °C", "Substrate = -1V", "Vg,Id"],
    ],
)
def test_a_voltage_in_other_words_is_not_lost(read, lines):
    assert read([*lines, "1,1e-6", "2,4e-6"]) == [(0.1, 1, 0, -1, 1e-6), (0.1, 2, 0, -1, 4e-6)]


@pytest.mark.parametrize(
    "lines",
    [
        ["Vg,Vd,Id,Remark", "1,1,1e-6,Vb=0V", "2,1,4e-6,", "1,1,1e-6,Vb=-1V", "2,1,3e-6,"],
        ["VB 0 to -1 in -1 step", "Vg,Vd,Id", "1,1,1e-6", "2,1,4e-6", "1,1,1e-6", "Vg,Vd,Id", "2,1,3e-6"],
    ],
)
def test_steps_in_a_remark_or_across_a_repeated_header(read, lines):
    assert [point[3] for point in read(lines)] == [0, 0, -1, -1]


def test_a_unit_under_the_wrong_heading_and_a_gate_sweep_from_the_supply_are_named(read):
    with pytest.raises(InputError, match='"VG" has the unit A'):
        read(["VD,VG,ID", "V,A,V", "1,1,1e-6", "1,2,4e-6"])
    with pytest.raises(InputError, match="source seems to be on the supply"):
        read(["Vg,Vd,Id", *(f"{vg},4.9,{-1e-5 * max(4 - vg, 0)}" for vg in range(6))], polarity="p")


@pytest.mark.parametrize("value", ["1-", "(1)", "#REF!"])
def test_a_test_voltage_that_is_no_number_is_refused(read, value):
    with pytest.raises(InputError, match=r"gives vsubs as .* not a number"):
        read(["Name,Vd,Vsubs", f"Value,0.1,{value}", "Vg,Id", "1,1e-6", "2,4e-6"])


def test_a_damaged_first_row_is_not_taken_for_headings(read):
    with pytest.raises(InputError, match='line 1: "oops" in column'):
        read(["1,1,oops", "2,1,4e-6", "3,1,9e-6"], columns="vg,vd,id")


def test_the_remedy_for_an_unknown_voltage_works(read):
    lines = ["V4 = 0 to -1 in -1 step", "Vg,Vd,Id", *["1,1,1e-6", "2,1,4e-6"] * 2]
    assert [point[3] for point in read(lines, terminals="b=v4")] == [0, 0, -1, -1]


def test_the_set_up_of_a_refused_file_is_not_read_again_for_each_row(read, monkeypatch):
    calls, setup = [], easyexpert.setup
    monkeypatch.setattr(easyexpert, "setup", lambda rows: calls.append(1) or setup(rows))
    record = ["SetupTitle, x", *(f"TestParameter, Note{i}, 1" for i in range(50)), "DataName, X, Y"]
    with pytest.raises(InputError, match="no column is a drain current"):
        read([*record, *(f"DataValue, {i}, 1e-6" for i in range(2000))] * 2)
    assert len(calls) < 10


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap needs Linux")
def test_a_short_fuzz_run_ends_in_results_and_clear_errors():
    command = [sys.executable, ROOT / "scripts" / "fuzz.py", "--cases", "490"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    assert [line.split()[2] for line in done.stdout.splitlines()] == ["read", "refused"] * 7
