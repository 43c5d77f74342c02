"""What a device's name, its model and its header say of its supply and range."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mosverify.spice.card_header import CardHeader, FittedRange
from mosverify.spice.library import Library
from mosverify.spice.loading import Loader


@pytest.mark.parametrize(
    ("name", "parameters", "volts", "guessed"),
    [
        ("nmos_3p3", "vto=0.6 tox=8n", 3.3, False),
        ("nmos_6p0", "vto=0.7 tox=15n", 6, False),
        ("nfet_03v3_nvt", "vto=0.05 tox=11.6n", 3.3, False),
        ("tft_2v0", "vto=0.5 tox=30n", 2, False),
        ("nmos_0p9", "vto=0.35 tox=1.2n", 0.9, False),
        ("nmos_0p6", "vto=0.7 tox=14n", 5, True),
        ("nmos_1p2", "vto=0.8 tox=25n", 5, True),
        ("nmos_0p8", "vto=0.75", 3.3, True),
        ("nfet_0v6", "vto=0.7 tox=4n", 1.8, True),
        ("nmos_5p0", "vto=0.4 tox=2.5n", 1.2, True),
    ],
)
def test_a_supply_in_a_name_is_taken_unless_the_oxide_or_the_threshold_contradicts_it(
    tmp_path, name, parameters, volts, guessed
):
    (tmp_path / "a.lib").write_text(f".model {name} nmos level=1 {parameters}\n")
    (device,) = Loader().corners(Library(tmp_path / "a.lib", name))
    assert (device.vdd, device.vdd_source.guessed) == (volts, guessed)


sizes = st.tuples(*[st.floats(1e-8, 1e-3)] * 2)


@given(sizes, sizes, st.tuples(*[st.floats(-273, 500)] * 2), st.floats(0.1, 100), st.sampled_from([(), ("sa", "sb")]))
def test_a_header_reads_as_it_was_written(w, l, temp, vdd, unused):
    fitted = FittedRange(w=w, l=l, temp=temp, vdd=vdd)
    comment = "".join(f"* {line}\n" for line in ["Some words.", *CardHeader(fitted, unused).lines()])
    assert CardHeader.read(comment) == CardHeader(fitted.rounded(), unused)


@pytest.mark.parametrize("data", ["w=1u", "w=0,1 l=1,1 temp=0,0 vdd=1", "w=1,1 l=1,1 temp=-300,0 vdd=1", "vdd=nan"])
def test_a_damaged_header_states_no_range(data):
    assert CardHeader.read(f"* mosverify: {data}").fitted is None
